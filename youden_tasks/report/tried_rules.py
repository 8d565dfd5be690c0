"""What locked, published and discovery rules achieved. They lead every summary.

Such a rule was fixed before it met the subjects that are counted, so nothing flatters it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from youden_tasks.analysis.leaderboard import SIGNIFICANCE
from youden_tasks.ingest.problems import counted
from youden_tasks.report.cutoffs import grey_zone, opposite_condition
from youden_tasks.report.notes import cautions_in
from youden_tasks.report.numbers import format_count, format_p, format_quantity
from youden_tasks.report.report_data import Row, StudyData

_MOST_RULES = 6
# A smaller loss of sensitivity or specificity may be the luck of the rule's own study.
_MATERIAL_LOSS = 0.1
_TITLES = {"locked": "Locked rule", "fixed": "Published rule", "cohort": "Discovery rule"}
_SHARES = ("sensitivity", "specificity")
# The two rows of a pair share these, and so do a rule's rows in all cohorts and tables.
_RULE = ["contrast", "source_kind", "source", "marker", "lone_rule"]
_LONE_RULE = pl.when(pl.col("role").is_null()).then("rule").alias("lone_rule")


class RuleInCohort(NamedTuple):
    """A rule's row of `validation` in one cohort. For a pair, `row` is the one that rules in."""

    row: Row
    rule_out: Row | None


class TriedRule(NamedTuple):
    """One rule, with what it achieved in each cohort. `alarms` are reasons not to rely on it."""

    title: str
    trials: list[RuleInCohort]
    # For a pair: such as "x <= 4", and "between 4 and 9 U/L".
    when_ruled_out: str | None
    grey_zone: str | None
    alarms: list[str]
    cautions: list[str]

    @property
    def row(self) -> Row:
        return self.trials[0].row


class TriedRules(NamedTuple):
    """The first few rules: those that monitoring has flagged, then locked and published ones."""

    shown: list[TriedRule]
    n_more: int


def tried_rules(data: StudyData) -> TriedRules:
    """Sum up the study's given rules, and those of the discovery cohort's best marker."""
    rows = _validation_rows(data)
    if rows.is_empty():
        return TriedRules([], 0)
    flags = _standing_flags(data)
    groups = rows.partition_by(_RULE, as_dict=True)

    def importance(key: tuple) -> tuple[bool, int, bool]:
        _, source_kind, *_, lone_rule = key
        return key not in flags, list(_TITLES).index(source_kind), lone_rule is None

    keys = sorted(groups, key=importance)
    shown = [_tried_rule(data, groups[key], flags.get(key, [])) for key in keys[:_MOST_RULES]]
    return TriedRules(shown, len(keys) - len(shown))


def _validation_rows(data: StudyData) -> pl.DataFrame:
    """Return the rows of the given rules, and of each contrast's best discovery marker."""
    table = data.scan("validation").with_columns(_LONE_RULE)
    rows = table.filter(pl.col("source_kind").is_in(["locked", "fixed"]))
    if data.study.discovery:
        is_best = (pl.col("rank") == 1) & (pl.col("cohort") == data.study.discovery)
        bests = data.board_where(is_best).lazy().select("contrast", "marker")
        tried = table.filter(source_kind="cohort").drop_nulls("rule")
        tried = tried.join(bests, on=["contrast", "marker"], how="semi", maintain_order="left")
        rows = pl.concat([rows, tried])
    return rows.collect()


def _standing_flags(data: StudyData) -> dict[tuple, list[str]]:
    """Return, by rule, the last reason for each flag of monitoring that still stands."""
    periods = data.scan("monitoring").with_columns(_LONE_RULE).sort("period_start")
    watched = periods.group_by(*_RULE, "cohort", "role", maintain_order=True).agg(
        pl.last("has_moved"), pl.col("reason").filter("flagged").last()
    )
    flags: dict[tuple, list[str]] = {}
    for row in watched.filter("has_moved").drop_nulls("reason").collect().to_dicts():
        flag = f"Monitoring has flagged it{_place(data, row)}. {row['reason']}"
        flags.setdefault(tuple(row[name] for name in _RULE), []).append(flag)
    return flags


def _place(data: StudyData, row: Row) -> str:
    """Word a row's cohort and its cutoff of a pair, as far as there is a choice."""
    role = f" at the {row['role'].replace('_', '-')} cutoff" if row["role"] else ""
    return role + (f" in {row['cohort']}" if data.has_cohorts else "")


def _tried_rule(data: StudyData, rows: pl.DataFrame, flags: list[str]) -> TriedRule:
    """Sum up one rule from its `rows` of `validation`."""
    trials = []
    for of_cohort in rows.partition_by("cohort"):
        *others, last = of_cohort.sort(pl.col("role") == "rule_in").to_dicts()
        trials.append(RuleInCohort(last, others[0] if others else None))
    row, rule_out = trials[0]
    title = _TITLES[row["source_kind"]]
    title += f" from {row['source']}" if row["source"] else ""
    title += f" for {row['contrast']}" if data.has_contrasts else ""
    when_ruled_out = zone = None
    if rule_out:
        units = data.board_where(pl.col("marker") == row["marker"])["unit"]
        unit, grades = next(iter(units), None), tuple(data.grades.get(row["marker"], ()))
        when_ruled_out = f"{row['marker']} {opposite_condition(rule_out, unit, grades)}"
        zone = grey_zone(rule_out, row, unit, grades)
    alarms = [*flags, *_shortfalls(data, rows), *_subgroup_gaps(data, row)]
    return TriedRule(title, trials, when_ruled_out, zone, alarms, cautions_in(*rows.to_dicts()))


def _shortfalls(data: StudyData, rows: pl.DataFrame) -> Iterator[str]:
    """Say where a rule may be useless, or does clearly worse than when it was made."""
    for row in rows.filter(pl.col("role").is_null(), status="ok").to_dicts():
        if row["j_low"] is not None and row["j_low"] <= 0:
            j = format_quantity(row, "j")
            yield f"It may be no better than a coin toss{_place(data, row)}: its J is {j}."
        for name in _SHARES:
            source, high = row[f"source_{name}"], row[f"{name}_high"]
            if (
                None not in (source, high)
                and high < source
                and row[name] <= source - _MATERIAL_LOSS
            ):
                yield (
                    f"Its {name}{_place(data, row)} is {format_quantity(row, name, False)}, "
                    f"against {source:.0%} where it was made."
                )


def _subgroup_gaps(data: StudyData, rule: Row) -> Iterator[str]:
    """Name the worst and the best subgroup wherever a share differs by more than chance.

    The p-values are held to SIGNIFICANCE over the number of this rule's tests (Bonferroni).
    """
    table = data.scan("subgroups").with_columns(_LONE_RULE).drop_nulls("level")
    levels = table.filter(pl.col(name).eq_missing(rule[name]) for name in _RULE).collect()
    tests = [
        (group, name, p_value)
        for group in levels.partition_by("cohort", "role", "column_name")
        for name in _SHARES
        if (p_value := group[f"{name}_p_value"][0]) is not None
    ]
    for group, name, p_value in tests:
        if p_value < SIGNIFICANCE / len(tests):
            worst, *_, best = group.drop_nulls(name).sort(name).to_dicts()
            yield (
                f"Its {name}{_place(data, worst)} is {format_quantity(worst, name, False)} "
                f"({format_count(worst, name)}) where {worst['column_name']} is {worst['level']}, "
                f"and {format_quantity(best, name, False)} where it is {best['level']} "
                f"(p {'< 0.001' if p_value < 0.001 else '= ' + format_p(p_value)})."
            )


def describe_trial(trial: RuleInCohort) -> str:
    """Say what a rule or a pair did in one cohort, in words that follow the rule."""
    row, rule_out = trial
    if row["status"] != "ok" or row["sensitivity"] is None:
        if not row["n"]:
            return f"cannot be counted. {row['reason'] or ''}".strip()
        share = f"{row['positive_share']:.0%} of {counted(row['n'], 'sample')}"
        return f"calls {share} positive. {row['reason'] or ''}".strip()
    if not rule_out:
        cases, controls = _share_of(row, "sensitivity"), _share_of(row, "specificity")
        return f"finds {cases} and clears {controls}."
    cases, controls = (
        f"{format_quantity(row, f'{group}_between')} of {group}" for group in ("cases", "controls")
    )
    return (
        f"wrongly rules out {rule_out['fn']:,} of {rule_out['tp'] + rule_out['fn']:,} cases, and "
        f"wrongly rules in {row['fp']:,} of {row['fp'] + row['tn']:,} controls. It leaves {cases} "
        f"and {controls} undecided."
    )


def _share_of(row: Row, name: str) -> str:
    """Write such as "82% (69 to 90%) of cases (41/50)"."""
    group = "cases" if name == "sensitivity" else "controls"
    return f"{format_quantity(row, name)} of {group} ({format_count(row, name, '/')})"


def describe_common_cutoff(pooled: Row) -> str | None:
    """Say what a marker's one cutoff for all cohorts achieves, from its row of `consensus`."""
    if not pooled["rule"] or pooled["sensitivity"] is None:
        return None
    shares = " and ".join(f"a {name} of {format_quantity(pooled, name)}" for name in _SHARES)
    opening = f"One cutoff for all cohorts, {pooled['rule']}, has {shares}."
    if pooled["serves_each"] is None:
        return opening
    if pooled["serves_each"]:
        return f"{opening} No cohort is shown to differ."
    spans = " and ".join(
        f"{name} from {pooled[f'{name}_least']:.0%} to {pooled[f'{name}_greatest']:.0%}"
        for name in _SHARES
    )
    worst = pooled["weakest_cohort"]
    return f"{opening} It does not serve all alike: {spans}, and it does worst in {worst}."
