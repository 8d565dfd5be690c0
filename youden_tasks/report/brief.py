"""The top of the leaderboard: for the terminal, as text for a prompt and as HTML for a notebook."""

from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import NamedTuple

import polars as pl

from youden_tasks.analysis.leaderboard import SIGNIFICANCE
from youden_tasks.ingest.design import describe_design
from youden_tasks.ingest.problems import counted, listed
from youden_tasks.report.cohorts import cohorts_section
from youden_tasks.report.cutoffs import TwoCutoffs, asked_for, two_cutoffs_of
from youden_tasks.report.glossary import ranking_title, requirement, why_counts_differ
from youden_tasks.report.notes import notes_of, plain_notes_in
from youden_tasks.report.numbers import format_count, format_level, format_p, format_quantity
from youden_tasks.report.overview import overview, shown_rows
from youden_tasks.report.panels import lines_on_panels
from youden_tasks.report.report_data import ReportData, Row, StudyData, cautions_of, warnings_of
from youden_tasks.report.subjects import sizes_of
from youden_tasks.report.tried_rules import (
    TriedRules,
    describe_common_cutoff,
    describe_trial,
    tried_rules,
)
from youden_tasks.settings import study_name

_MOST_ROWS = 10
_FEWEST_ROWS_OF_A_COHORT = 3
_MOST_REASONS = 3
_MOST_COHORTS = 6
_STAR = "* Allowing for luck. Expect fewer right calls than were counted here."


class CohortBrief(NamedTuple):
    """A cohort's table of leaders, headings first, with the lines `before` and `after` it."""

    caption: str
    before: list[str]
    table: list[tuple[str, ...]]
    warnings: list[str]
    after: list[str]

    def called_refitted(self) -> "CohortBrief":
        return self._replace(caption=f"Refitted: {self.caption}")


class Brief(NamedTuple):
    """A study's short summary. Its `warnings` are those that stand under no cohort's table.

    `tried` has the lines on rules that were fixed beforehand, each with whether it is an alarm.
    """

    title: str
    tried: list[tuple[str, bool]]
    cohorts: list[CohortBrief]
    across: list[str]
    remarks: list[str]
    warnings: list[str]
    n_notes: int
    n_failed: int

    def as_text(self) -> str:
        lines = [self.title, *(line for line, _ in self.tried)]
        for cohort in self.cohorts:
            widths = [max(map(len, column)) for column in zip(*cohort.table, strict=True)]
            lines += ["", cohort.caption, *cohort.before]
            lines += ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in cohort.table]
            lines += [*cohort.warnings, *cohort.after]
        return "\n".join([*lines, "", *self._closing_lines()])

    def as_html(self) -> str:
        """Return plain markup, which takes the notebook's own table style and theme."""

        def elements(tag: str, *texts: str) -> str:
            return "".join(f'<{tag} style="text-align:left">{escape(t)}</{tag}>' for t in texts)

        def table(rows: list[tuple[str, ...]]) -> str:
            cells = (elements("td" if place else "th", *row) for place, row in enumerate(rows))
            return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"

        parts = (
            f"{elements('p', cohort.caption, *cohort.before)}{table(cohort.table)}"
            f"<b>{elements('div', *cohort.warnings)}</b>{elements('div', *cohort.after)}"
            for cohort in self.cohorts
        )
        # The classes keep MathJax away from dollar signs in names.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{elements("h4", self.title)}'
            f"{elements('div', *(line for line, _ in self.tried))}"
            f"{''.join(parts)}<small>{elements('div', *self._closing_lines())}</small></div>"
        )

    def _closing_lines(self) -> Iterator[str]:
        yield from [*self.across, *self.remarks, *self.warnings]
        if self.n_notes:
            yield f"See .data_notes for {counted(self.n_notes, 'note')} on how the data were read."
        if self.n_failed:
            yield f"{counted(self.n_failed, 'estimate')} failed; .estimates gives the reasons."


def brief(whole: StudyData, *, is_narrow: bool = False, most_rows: int = _MOST_ROWS) -> Brief:
    """Sum up a study. `is_narrow` gives sensitivity and specificity as bare percentages."""
    if whole.has_contrasts:
        return _brief_of_contrasts(whole, is_narrow)
    data = whole.of_contrast()
    tried = tried_rules(data)
    n_rows = max(most_rows // len(data.cohorts), _FEWEST_ROWS_OF_A_COHORT)
    if tried.shown:
        n_rows = 1 if data.has_cohorts else _FEWEST_ROWS_OF_A_COHORT
    shown = list(data.cohorts.values())[:_MOST_COHORTS]
    tops = [data.at_ranking_cutoff(rows.head(n_rows).filter(status="ok")) for rows in shown]
    said: set[str] = set()
    cohorts = [
        _cohort_brief(data, rows, list(top.to_dicts()), said, is_narrow)
        for rows, top in zip(shown, tops, strict=True)
    ]
    if tried.shown:
        cohorts = [
            cohort if name == data.study.discovery else cohort.called_refitted()
            for name, cohort in zip(data.cohorts, cohorts, strict=False)
            if cohort.table
        ]
    return Brief(
        title=study_name(data.study),
        tried=list(_lines_on_tried_rules(data, tried)),
        cohorts=cohorts,
        across=[*(_lines_across_cohorts(data) if data.has_cohorts else ()), *lines_on_panels(data)],
        remarks=list(_remarks_on_the_study(data, pl.concat(tops), is_narrow)),
        warnings=[f"Warning: {warning}" for warning in data.warnings if warning not in said],
        n_notes=len(plain_notes_in(data.data_notes)),
        n_failed=data.count("estimates", status="failed"),
    )


def _lines_on_tried_rules(data: StudyData, tried: TriedRules) -> Iterator[tuple[str, bool]]:
    """Say what each given or discovery rule achieved, and whether a line is an alarm."""
    for rule in tried.shown:
        subject = rule.row["rule"]
        if rule.when_ruled_out:
            pair = f"rule out if {rule.when_ruled_out}, and rule in if {subject}"
            yield f"{rule.title}: {pair}. The grey zone lies {rule.grey_zone}.", False
        for trial in rule.trials:
            cohort = trial.row["cohort"]
            if rule.when_ruled_out:
                opening = f"  In {cohort} it" if data.has_cohorts else "  It"
            else:
                opening = f"{rule.title}{f', in {cohort}' if data.has_cohorts else ''}: {subject}"
            yield f"{opening} {describe_trial(trial)}", False
        yield from ((f"  Warning: {alarm}", True) for alarm in rule.alarms)
        yield from ((f"  {caution}", False) for caution in rule.cautions)
    if tried.n_more:
        yield f"The table validation has {counted(tried.n_more, 'more rule')}.", False


def _brief_of_contrasts(data: StudyData, is_narrow: bool) -> Brief:
    """Sum up a study of several contrasts, with a line for each."""
    bests, general = overview(data, shown_rows(data))
    n_found = sum(best["n_real"] > 0 for best in bests)
    caption = (
        f"{counted(data.board['marker'].n_unique(), 'marker')} in {len(bests):,} contrasts; "
        f"{n_found:,} with a marker better than chance (overall q < {SIGNIFICANCE})."
    )
    lines = [_contrast_cells(best, data.has_cohorts, is_narrow) for best in bests]
    after = []
    if any(best["is_overstated"] for best in bests):
        after.append("* Allowing for luck.")
    if general:
        after.append(f"In most contrasts, so perhaps a sign of being ill: {listed(general)}.")
    reasons: dict[str, list[str]] = {}
    for best in bests:
        if best["status"] != "ok":
            reasons.setdefault(best["reason"], []).append(best["contrast"])
    after += [f"No estimate for {listed(names)}: {why}" for why, names in reasons.items()]
    table = [tuple(lines[0]), *(tuple(line.values()) for line in lines)]
    return Brief(
        title=study_name(data.study),
        tried=list(_lines_on_tried_rules(data, tried_rules(data))),
        cohorts=[CohortBrief(caption, [], table, [], after)],
        across=list(lines_on_panels(data)),
        remarks=[f"Ranked by {ranking_title(data.study)}."] if data.study.rank_by != "j" else [],
        warnings=[f"Warning: {warning}" for warning in data.warnings],
        n_notes=len(plain_notes_in(data.data_notes)),
        n_failed=data.count("estimates", status="failed"),
    )


def _contrast_cells(best: Row, has_cohorts: bool, is_narrow: bool) -> dict[str, str]:
    """Return a contrast's line by its headings, from the overview's row of its best marker."""
    j = format_quantity(best, "j_corrected" if best["is_overstated"] else "j", not is_narrow)
    if best["is_real"]:
        found_in = counted(best["reach"] - 1, "other") if best["reach"] > 1 else "no other"
    else:
        found_in = "may be chance" if best["rank"] else ""
    return {
        "Contrast": best["contrast"] + (f" in {best['cohort']}" if has_cohorts else ""),
        "Cases": f"{best['n_cases'] or 0:,}",
        "Positive if": best["rule"] or ("no cutoff" if best["rank"] else "no estimate"),
        "J": j + ("*" if best["is_overstated"] else ""),
        "AUC": format_quantity(best, "auc", with_interval=False),
        "q": format_p(best["q_value_overall"]),
        "Found in": found_in,
    }


def _cohort_brief(
    data: ReportData, rows: pl.DataFrame, leaders: list[Row], said: set[str], is_narrow: bool
) -> CohortBrief:
    """Sum up a cohort's `rows` of the board, leaving out the notes that were `said` already.

    Only the best marker's cautions are given, since its rule is the one that a reader may use.
    """
    name = rows["cohort"][0]
    place = f" in {name}" if data.has_cohorts else ""
    caption = (
        f"{counted(rows['rank'].count(), 'marker')} analysed{place} with {rows['method'][0]}; "
        f"{rows['is_significant'].sum():,} better than chance (q < {SIGNIFICANCE})."
    )
    after = _new_notes(leaders[:1], cautions_of, said)
    is_starred = any(row["is_overstated"] for row in leaders) and not leaders[0]["may_be_lucky"]
    if is_starred and _STAR not in said:
        after.insert(0, _STAR)
        said.add(_STAR)
    if leaders and name == next(iter(data.cohorts)):
        after += _lines_on_targets(data, leaders[0])
    return CohortBrief(
        caption=caption,
        before=list(_lines_above_table(data, rows, leaders[0])) if leaders else [],
        table=_table(data, leaders, is_narrow) if leaders else [],
        warnings=_new_notes(leaders, warnings_of, said, "Warning: "),
        after=[*after, *_lines_on_skipped_markers(rows)],
    )


def _lines_above_table(data: ReportData, rows: pl.DataFrame, best: Row) -> Iterator[str]:
    """Say whether the best marker may be lucky, the effective sizes, and what ranks the markers."""
    if best["may_be_lucky"] and not rows["is_significant"].any():
        yield "No marker is shown to separate cases from controls. Do not rely on these cutoffs."
    elif best["is_overstated"]:
        yield (
            f"Allowing for luck, the best has a J of about {format_quantity(best, 'j_corrected')}, "
            f"and not the {format_quantity(best, 'j', with_interval=False)} seen here. Expect "
            "fewer right calls in new subjects than were counted in these."
        )
    elif best["may_be_lucky"]:
        yield (
            "The best may owe its place to luck. Expect fewer right calls in new subjects than "
            "were counted in these."
        )
    sizes = sizes_of(rows)
    if describe_design(data.study) and sizes.n_effective_cases and sizes.n_effective_controls:
        yield (
            f"Effective size: {sizes.n_effective_cases:,.0f} cases and "
            f"{sizes.n_effective_controls:,.0f} controls, of {sizes.n_cases:,} and "
            f"{sizes.n_controls:,} samples."
        )
    if data.study.rank_by != "j":
        yield f"Ranked by {ranking_title(data.study)}."


def _table(data: ReportData, leaders: Sequence[Row], is_narrow: bool) -> list[tuple[str, ...]]:
    """Return the headings and a row of texts for each leader. A lucky one has no percentages."""

    def share_and_count(row: Row, name: str) -> str:
        if row["may_be_lucky"]:
            return format_count(row, name, "/")
        if is_narrow:
            return format_quantity(row, name, with_interval=False)
        return f"{format_quantity(row, name)} {format_count(row, name, '/')}".strip()

    def j_or_corrected(row: Row) -> str:
        if row["is_overstated"]:
            return f"{format_quantity(row, 'j_corrected')}*"
        return format_quantity(row, "j")

    columns = {"#": [f"{row['rank']}{'!' if row['warnings'] else ''}" for row in leaders]}
    columns["Positive if"] = [row["rule"] or f"{row['marker']}: no cutoff" for row in leaders]
    if leaders[0]["auc"] is not None:
        has_interval = data.study.rank_by == "auc" and not is_narrow
        columns["AUC"] = [format_quantity(row, "auc", has_interval) for row in leaders]
    if leaders[0]["may_be_lucky"]:
        if leaders[0]["j_corrected"] is not None:
            columns["J, corrected"] = [format_quantity(row, "j_corrected") for row in leaders]
        columns["J here"] = [format_quantity(row, "j", with_interval=False) for row in leaders]
        for heading, name in (("Cases found", "sensitivity"), ("Controls cleared", "specificity")):
            columns[heading] = [format_count(row, name, "/") for row in leaders]
    else:
        columns["Best J" if data.ranking_target else "J"] = list(map(j_or_corrected, leaders))
        for name in ("sensitivity", "specificity"):
            heading = f"{name.title()[:4]}." if is_narrow else name.title()
            columns[heading] = [share_and_count(row, name) for row in leaders]
    columns["q"] = [format_p(row["q_value"]) for row in leaders]
    return [tuple(columns), *zip(*columns.values(), strict=True)]


def _new_notes(
    leaders: list[Row], notes_in: Callable, said: set[str], heading: str = ""
) -> list[str]:
    """Return the leaders' notes that were not `said`, after their rows' ranks, and add them."""
    ranks: dict[str, list[str]] = {}
    for row in leaders:
        for note in notes_in(row):
            if note not in said:
                ranks.setdefault(note, []).append(f"#{row['rank']}")
    said.update(ranks)
    return [f"{listed(ranks[note], _MOST_ROWS)}: {heading}{note}" for note in ranks]


def _lines_on_targets(data: ReportData, best: Row) -> Iterator[str]:
    """Say what the best marker achieves at each required sensitivity and specificity.

    The assured cutoffs are left to the report.
    """
    aims = asked_for(data, best)
    for criterion, target, (point, *_) in aims:
        # The table shows the cutoff that ranks the markers.
        if target is not None and (criterion, target) != data.ranking_target:
            has_shares = not best["may_be_lucky"] and point["rule"] != best["rule"]
            outcome = _describe_calls(point, has_shares)
            yield f"#{best['rank']}, {requirement(criterion, target)}: {outcome}"
    for pair in two_cutoffs_of(data, best, aims)[:1]:
        yield f"#{best['rank']}, {pair.targets}: {_describe_two_cutoffs(pair, best)}"


def _describe_two_cutoffs(pair: TwoCutoffs, best: Row) -> str:
    if pair.between["meets_both"]:
        return "one cutoff meets both."

    def undecided(group: str) -> str:
        count = f"{pair.between[f'n_{group}_between']:,}/{best[f'n_{group}']:,}"
        share = format_quantity(pair.between, f"{group}_between")
        return f"{count} {group}" if best["may_be_lucky"] else f"{share} of {group} ({count})"

    cases, controls = undecided("cases"), undecided("controls")
    return (
        f"rule out if {best['marker']} {pair.when_ruled_out}, and rule in if "
        f"{pair.rule_in['rule']}. That leaves {cases} and {controls} undecided, "
        f"{pair.grey_zone}."
    )


def _describe_calls(row: Row, has_shares: bool) -> str:
    """Say how many cases a row's rule finds and how many controls it clears, or why it cannot."""
    if row["status"] != "ok" or row["rule"] is None:
        return " ".join(filter(None, (row["rule"] and f"{row['rule']}:", row["reason"])))
    if not has_shares:
        cases, controls = (format_count(row, name, "/") for name in ("sensitivity", "specificity"))
        return f"{row['rule']} found {cases} cases and cleared {controls} controls here."
    cases, controls = (
        f"{format_quantity(row, name, False)} of {group} ({format_count(row, name, '/')})"
        for name, group in (("sensitivity", "cases"), ("specificity", "controls"))
    )
    return f"{row['rule']} finds {cases} and clears {controls}."


def _lines_on_skipped_markers(rows: pl.DataFrame) -> Iterator[str]:
    skipped = rows["marker", "reason"].filter(rows["status"] != "ok")
    reasons = skipped.group_by("reason", maintain_order=True).agg("marker")
    for reason, markers in reasons.head(_MOST_REASONS).rows():
        yield f"No estimate for {listed(markers, 3)}: {reason}"
    if others := reasons["marker"][_MOST_REASONS:].list.len().sum():
        yield f"No estimate for {counted(int(others), 'more marker')}: see the leaderboard."


def _lines_across_cohorts(data: ReportData) -> Iterator[str]:
    """Name the best marker over all cohorts, as the report does, and say how far they agree."""
    section = cohorts_section(data)
    if (best := section.best_pooled) and (pooled := best.pooled):
        doubt = "" if best.beats_chance else ", but that may be chance"
        yield (
            f"{best.marker} does best across cohorts{doubt}: its pooled out-of-bag J is "
            f"{format_quantity(pooled, 'j')}. Cases lie {pooled['direction']} than controls in "
            f"{pooled['n_agreeing']} of {counted(pooled['n_cohorts'], 'cohort')}."
        )
        if not best.may_be_lucky and (common := describe_common_cutoff(pooled)):
            yield common
    yield from (f"Warning: {warning}" for warning in section.direction_warnings)


def _remarks_on_the_study(data: ReportData, top: pl.DataFrame, is_narrow: bool) -> Iterator[str]:
    """Say how to read the tables of the `top` rows: the design, intervals and costs."""
    if len(data.cohorts) > _MOST_COHORTS:
        yield f"The leaderboard has {counted(len(data.cohorts) - _MOST_COHORTS, 'more cohort')}."
    yield from describe_design(data.study)
    if top.is_empty():
        return
    ranges = f"Ranges are {format_level(data.study.confidence_level)} intervals."
    has_both = not is_narrow and not top.group_by("cohort").first()["may_be_lucky"].all()
    yield " ".join(filter(None, (ranges, why_counts_differ(data.study) if has_both else None)))
    if data.study.cost_ratio and not data.ranking_target:
        yield f"A missed case counts as {data.study.cost_ratio:g} times as costly as a false alarm."
    if any(notes_of(row, "selection") for row in top.to_dicts() if data.needs_selection_note(row)):
        yield "The best of several markers is flattered by having been chosen."
