"""The top of the leaderboard: for the terminal, as text for a prompt and as HTML for a notebook."""

from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import NamedTuple

import polars as pl

from youden_tasks.analysis.leaderboard import SIGNIFICANCE
from youden_tasks.ingest.design.wording import describe_design
from youden_tasks.ingest.problems import counted, listed
from youden_tasks.report.cohorts import cohorts_section
from youden_tasks.report.cutoffs import TwoCutoffs, asked_for, two_cutoffs_of
from youden_tasks.report.glossary import ranking_title, requirement, why_counts_differ
from youden_tasks.report.notes import is_selection_note, plain_notes_in, split_notes
from youden_tasks.report.numbers import format_count, format_level, format_p, format_quantity
from youden_tasks.report.report_data import (
    ReportData,
    Row,
    cautions_of,
    warnings_of,
)
from youden_tasks.report.subjects import sizes_of
from youden_tasks.settings import study_name

_MOST_ROWS, _FEWEST_ROWS_OF_A_COHORT, _MOST_COHORTS = 10, 3, 6
_MOST_CAUTIONS = _MOST_REASONS = 3
_MOST_PUBLISHED = 6


class CohortBrief(NamedTuple):
    """`before` and `after` are the lines above and below the table, whose first row is headings."""

    caption: str
    before: list[str]
    table: list[tuple[str, ...]]
    warnings: list[str]
    after: list[str]


class Brief(NamedTuple):
    """`warnings` are those that do not stand under a cohort's table."""

    title: str
    cohorts: list[CohortBrief]
    across: list[str]
    remarks: list[str]
    warnings: list[str]
    n_notes: int
    n_failed: int

    def as_text(self) -> str:
        lines = [self.title]
        for cohort in self.cohorts:
            widths = [max(map(len, column)) for column in zip(*cohort.table, strict=True)]
            lines += ["", cohort.caption, *cohort.before]
            lines += ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in cohort.table]
            lines += [*cohort.warnings, *cohort.after]
        return "\n".join([*lines, "", *self._closing()])

    def as_html(self) -> str:
        """Plain markup, which takes the notebook's own table style and theme."""

        def tagged(tag: str, *texts: str) -> str:
            return "".join(f'<{tag} style="text-align:left">{escape(t)}</{tag}>' for t in texts)

        def table(rows: list[tuple[str, ...]]) -> str:
            cells = (tagged("td" if place else "th", *row) for place, row in enumerate(rows))
            return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"

        parts = (
            f"{tagged('p', cohort.caption, *cohort.before)}{table(cohort.table)}"
            f"<b>{tagged('div', *cohort.warnings)}</b>{tagged('div', *cohort.after)}"
            for cohort in self.cohorts
        )
        # The classes keep MathJax away from dollar signs in names.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{tagged("h4", self.title)}'
            f"{''.join(parts)}<small>{tagged('div', *self._closing())}</small></div>"
        )

    def _closing(self) -> Iterator[str]:
        yield from [*self.across, *self.remarks, *self.warnings]
        if self.n_notes:
            yield f"See .data_notes for {counted(self.n_notes, 'note')} on how the data were read."
        if self.n_failed:
            yield f"{counted(self.n_failed, 'estimate')} failed; .estimates gives the reasons."


def brief(data: ReportData, *, is_narrow: bool = False) -> Brief:
    """`is_narrow` leaves out the intervals of sensitivity and specificity."""
    n_rows = max(_MOST_ROWS // len(data.cohorts), _FEWEST_ROWS_OF_A_COHORT)
    shown = list(data.cohorts.values())[:_MOST_COHORTS]
    tops = [data.at_ranking_cutoff(rows.head(n_rows).filter(status="ok")) for rows in shown]
    cohorts = [_cohort(data, rows, top, is_narrow) for rows, top in zip(shown, tops, strict=True)]
    top = pl.concat(tops)
    said = {warning for text in top["warnings"] for warning in split_notes(text)}
    return Brief(
        title=study_name(data.study),
        cohorts=cohorts,
        across=list(_across(data)) if data.has_cohorts else [],
        remarks=list(_remarks(data, top)),
        warnings=[f"Warning: {warning}" for warning in data.warnings if warning not in said],
        n_notes=len(plain_notes_in(data.data_notes)),
        n_failed=data.count("estimates", status="failed"),
    )


def _cohort(data: ReportData, rows: pl.DataFrame, top: pl.DataFrame, narrow: bool) -> CohortBrief:
    name, n_analysed, leaders = rows["cohort"][0], rows["rank"].count(), top.to_dicts()
    caption = (
        f"{counted(n_analysed, 'marker')} analysed{f' in {name}' * data.has_cohorts} with "
        f"{rows['method'][0]}; {rows['is_significant'].sum():,} better than chance "
        f"(q < {SIGNIFICANCE})."
    )
    after = [f"{ranks}: {caution}" for caution, ranks in _by_note(leaders, cautions_of).items()]
    if len(after) > _MOST_CAUTIONS + 1:
        rest = counted(len(after) - _MOST_CAUTIONS, "more caution")
        after[_MOST_CAUTIONS:] = [f"The leaderboard's notes have {rest}."]
    if any(row["is_overstated"] for row in leaders) and not leaders[0]["may_be_lucky"]:
        after.insert(0, "* Allowing for luck. Expect fewer right calls than were counted here.")
    warnings, is_first = _by_note(leaders, warnings_of), name == next(iter(data.cohorts))
    return CohortBrief(
        caption=caption,
        before=list(_lead(data, rows, leaders[0])) if leaders else [],
        table=_table(data, leaders, narrow) if leaders else [],
        warnings=[f"{ranks}: Warning: {warning}" for warning, ranks in warnings.items()],
        after=[
            *after,
            *(_targets(data, leaders[0]) if leaders and is_first else ()),
            *_published(data, name),
            *_without_estimate(rows),
        ],
    )


def _lead(data: ReportData, rows: pl.DataFrame, best: Row) -> Iterator[str]:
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
    def share(row: Row, name: str) -> str:
        estimate = "" if row["may_be_lucky"] else format_quantity(row, name, not is_narrow)
        return f"{estimate} {format_count(row, name, '/')}".strip()

    def j(row: Row) -> str:
        if row["is_overstated"]:
            return f"{format_quantity(row, 'j_corrected')}*"
        return format_quantity(row, "j")

    def rule(row: Row) -> str:
        return row["rule"] or f"{row['marker']}: no cutoff"

    columns = {"#": [f"{row['rank']}{'!' * bool(row['warnings'])}" for row in leaders]}
    columns["Positive if"] = list(map(rule, leaders))
    if data.study.rank_by == "auc":
        columns["AUC"] = [format_quantity(row, "auc", not is_narrow) for row in leaders]
    if leaders[0]["may_be_lucky"]:
        if leaders[0]["j_corrected"] is not None:
            columns["J, corrected"] = [format_quantity(row, "j_corrected") for row in leaders]
        columns["J here"] = [format_quantity(row, "j", with_interval=False) for row in leaders]
        for heading, name in (("Cases found", "sensitivity"), ("Controls cleared", "specificity")):
            columns[heading] = [format_count(row, name, "/") for row in leaders]
    else:
        columns["Best J" if data.ranking_target else "J"] = list(map(j, leaders))
        for name in ("sensitivity", "specificity"):
            columns[name.title()] = [share(row, name) for row in leaders]
    columns["q"] = [format_p(row["q_value"]) for row in leaders]
    return [tuple(columns), *zip(*columns.values(), strict=True)]


def _by_note(leaders: Sequence[Row], notes_of: Callable[[Row], list[str]]) -> dict[str, str]:
    """Each note, with the ranks of the rows that have it."""
    ranks: dict[str, list[str]] = {}
    for row in leaders:
        for note in notes_of(row):
            ranks.setdefault(note, []).append(f"#{row['rank']}")
    return {note: listed(own, _MOST_ROWS) for note, own in ranks.items()}


def _targets(data: ReportData, best: Row) -> Iterator[str]:
    aims = asked_for(data, best)
    for point in (point for aim in aims for point in aim.rows):
        aim = requirement(point["criterion"], point["target"])
        # The table shows the cutoff that ranks the markers.
        if point["assured"] or (point["criterion"], point["target"]) != data.ranking_target:
            has_shares = not best["may_be_lucky"] and point["rule"] != best["rule"]
            outcome = _outcome(point, has_shares)
            yield f"#{best['rank']}, {'assured ' * point['assured']}{aim}: {outcome}"
    for pair in two_cutoffs_of(aims)[:1]:
        yield f"#{best['rank']}, {pair.targets}: {_undecided(pair, best)}"


def _undecided(pair: TwoCutoffs, best: Row) -> str:
    if pair.meets_both:
        return "one cutoff meets both."

    def left(group: str) -> str:
        count = f"{pair.between[f'n_{group}_between']:,}/{best[f'n_{group}']:,}"
        share = format_quantity(pair.between, f"{group}_between")
        return f"{count} {group}" if best["may_be_lucky"] else f"{share} of {group} ({count})"

    cases, controls = left("cases"), left("controls")
    return (
        f"rule out if {best['marker']}{pair.when_ruled_out}, and rule in if "
        f"{pair.rule_in['rule']}. That leaves {cases} and {controls} undecided."
    )


def _published(data: ReportData, cohort: str) -> Iterator[str]:
    if any(marker.cutoff is not None for marker in data.study.marker.values()):
        rows = data.scan("validation").filter(source_kind="fixed", cohort=cohort).collect()
        for row in rows.head(_MOST_PUBLISHED).to_dicts():
            yield f"Published: {_outcome(row)}"
            yield from (f"  {note}" for note in split_notes(row["notes"]))
        if rows.height > _MOST_PUBLISHED:
            yield f"The table validation has {rows.height - _MOST_PUBLISHED:,} more."


def _outcome(row: Row, has_shares: bool = True) -> str:
    if row["status"] != "ok" or row["rule"] is None:
        return " ".join(filter(None, (row["rule"] and f"{row['rule']}:", row["reason"])))
    if not has_shares:
        found, cleared = (format_count(row, name, "/") for name in ("sensitivity", "specificity"))
        return f"{row['rule']} found {found} cases and cleared {cleared} controls here."
    found, cleared = (
        f"{format_quantity(row, name, False)} of {group} ({format_count(row, name, '/')})"
        for name, group in (("sensitivity", "cases"), ("specificity", "controls"))
    )
    return f"{row['rule']} finds {found} and clears {cleared}."


def _without_estimate(rows: pl.DataFrame) -> Iterator[str]:
    skipped = rows["marker", "reason"].filter(rows["status"] != "ok")
    reasons = skipped.group_by("reason", maintain_order=True).agg("marker")
    for reason, markers in reasons.head(_MOST_REASONS).rows():
        yield f"No estimate for {listed(markers, 3)}: {reason}"
    if others := reasons["marker"][_MOST_REASONS:].list.len().sum():
        yield f"No estimate for {counted(int(others), 'more marker')}: see the leaderboard."


def _across(data: ReportData) -> Iterator[str]:
    """Name the best marker over all cohorts, as the report does, and say how far they agree."""
    section = cohorts_section(data)
    if (best := section.best_pooled) and (pooled := best.pooled):
        doubt = "" if best.beats_chance else ", but that may be chance"
        yield (
            f"{best.marker} does best across cohorts{doubt}: its pooled out-of-bag J is "
            f"{format_quantity(pooled, 'j')}. Cases lie {pooled['direction']} than controls in "
            f"{pooled['n_agreeing']} of {counted(pooled['n_cohorts'], 'cohort')}."
        )
    yield from (f"Warning: {warning}" for warning in section.direction_warnings)


def _remarks(data: ReportData, top: pl.DataFrame) -> Iterator[str]:
    if len(data.cohorts) > _MOST_COHORTS:
        yield f"The leaderboard has {counted(len(data.cohorts) - _MOST_COHORTS, 'more cohort')}."
    yield from describe_design(data.study)
    if top.is_empty():
        return
    ranges = f"Ranges are {format_level(data.study.confidence_level)} intervals."
    has_shares = not top.group_by("cohort").first()["may_be_lucky"].all()
    yield " ".join(filter(None, (ranges, why_counts_differ(data.study) if has_shares else None)))
    if data.study.cost_ratio and not data.ranking_target:
        yield f"A missed case counts as {data.study.cost_ratio:g} times as costly as a false alarm."
    if data.study.direction == "auto":
        yield "Directions that were not given were inferred from the data."
    uncorrected = [row["notes"] for row in top.to_dicts() if data.needs_selection_note(row)]
    if any(is_selection_note(note) for text in uncorrected for note in split_notes(text)):
        yield "The best of several markers is flattered by having been chosen."
