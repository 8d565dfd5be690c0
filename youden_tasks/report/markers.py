"""The section of each leading marker."""

import json
from collections.abc import Iterable
from functools import partial
from itertools import chain, filterfalse
from typing import NamedTuple

import polars as pl

from youden_tasks.report.cutoffs import Aim, TwoCutoffs, aims_of, two_cutoffs_of
from youden_tasks.report.drawing.charts import (
    covariate_plots,
    describe_profile,
    marker_plots,
    ordered_regions,
)
from youden_tasks.report.drawing.plot import Plot
from youden_tasks.report.glossary import construction_title, in_prose, method_title, requirement
from youden_tasks.report.notes import cautions_in
from youden_tasks.report.report_data import ReportData, Row, warnings_of
from youden_tasks.stats.catalogue import METHOD_NAMES

_REGION_QUANTITIES = ("sensitivity", "specificity", "ppv", "npv", "lr_positive", "lr_negative")


class MethodRows(NamedTuple):
    """One method's rows of a table, and the notes on them that the section has not yet given."""

    method: str
    rows: list[Row]
    notes: list[str]


class MarkerSection(NamedTuple):
    row: Row
    # The same marker at the cutoff that ranks it.
    ranked: Row
    aims: list[Aim]
    two_cutoffs: list[TwoCutoffs]
    plots: dict[str, Plot]
    # The region that the ROC plot shades.
    shaded_region: Row | None
    n_regions: int
    estimates: list[MethodRows]
    regions: list[MethodRows]
    tests: list[Row]
    parameters: dict[str, list[Row]]
    covariate_plots: dict[str, Plot]
    profiles: list[Row]
    profile_notes: list[str]
    # For each rule, the `_purpose` of the row that gives its percentages.
    first_purposes: dict[str, str]

    def repeats(self, row: Row) -> str | None:
        """Return the purpose of the row that gives this rule's percentages, if it is another.

        A fit and a count, or two targets, give one rule different percentages or intervals.
        """
        purpose = _purpose(row, self.row["method"])
        first = self.first_purposes.get(row["rule"], purpose)
        return None if first == purpose else first

    @property
    def has_repeating_methods(self) -> bool:
        return any(self.repeats(row) for group in self.estimates for row in group.rows)


def _purpose(row: Row, primary: str) -> str:
    """Say what chose the cutoff of an estimate or an operating point."""
    if "criterion" not in row:
        is_primary = row["method"] == primary
        return "the Youden index" if is_primary else f"the {method_title(row['method'])}"
    if row["target"] is None:
        return "the point closest to a perfect test"
    aim = requirement(row["criterion"], row["target"])
    return f"assured {aim}" if row["assured"] else aim


def marker_sections(data: ReportData) -> list[MarkerSection]:
    ranked = data.at_ranking_cutoff(data.leaders).to_dicts()
    return [_section(data, *rows) for rows in zip(data.leaders.to_dicts(), ranked, strict=True)]


def _section(data: ReportData, row: Row, ranked: Row) -> MarkerSection:
    """Gather a leader's section. `ranked` is its `row` of the board at the ranking cutoff."""
    rows = partial(data.rows_of, row)
    primary = row["method"]
    points = rows("region_points")
    estimates = sorted(data.rules_of(row, "estimates"), key=lambda fit: not fit["is_default"])
    said = [*cautions_in(row), *warnings_of(row)]
    aims = aims_of(data, row)
    diagnostics = _by_method(rows("diagnostics").to_dicts(), primary)
    outlines = ordered_regions(row, points)
    profiles = _profiles(rows("adjusted"))
    regions = _by_method(_with_extents(rows("regions"), points), primary)
    aimed = [point for aim in aims for point in aim.rows]
    ranking = [aim.rows[0] for aim in aims if (aim.criterion, aim.target) == data.ranking_target]
    by_method = _by_method(estimates, primary)
    first_purposes: dict[str, str] = {}
    for shown in (*ranking, row, *aimed, *chain(*by_method.values())):
        if shown["rule"] and shown["tp"] is not None:
            first_purposes.setdefault(shown["rule"], _purpose(shown, primary))
    return MarkerSection(
        row=row,
        ranked=ranked,
        aims=aims,
        two_cutoffs=two_cutoffs_of(data, row, aims),
        plots=marker_plots(row, rows("distributions"), rows("curves"), points),
        shaded_region=outlines[0].row(0, named=True) if outlines else None,
        n_regions=len(outlines),
        estimates=_with_notes(by_method, "ci_method", said),
        regions=_with_notes(regions, "region_method", said),
        tests=list(filter(_is_test, chain(*diagnostics.values()))),
        parameters={
            method: parameters
            for method in diagnostics
            if (parameters := list(filterfalse(_is_test, diagnostics[method])))
        },
        covariate_plots=covariate_plots(rows("adjusted")),
        profiles=profiles,
        profile_notes=[note for note in cautions_in(*profiles) if note not in said],
        first_purposes=first_purposes,
    )


def _by_method(rows: Iterable[Row], primary: str) -> dict[str, list[Row]]:
    """Group rows by their method, the primary one first."""
    groups: dict[str, list[Row]] = {name: [] for name in (primary, *METHOD_NAMES)}
    for row in rows:
        groups[row["method"]].append(row)
    return {name: group for name, group in groups.items() if group}


def _with_notes(groups: dict[str, list[Row]], column: str, said: list[str]) -> list[MethodRows]:
    """Give each method its notes not yet `said`. A note on only some rows names their `column`."""

    def headed(note: str, rows: list[Row]) -> str:
        names = [construction_title(row[column]) for row in rows if note in cautions_in(row)]
        is_general = len(names) == sum(row["status"] == "ok" for row in rows)
        return note if is_general else f"For {in_prose(names)}: {note}"

    return [
        MethodRows(
            name, rows, [headed(note, rows) for note in cautions_in(*rows) if note not in said]
        )
        for name, rows in groups.items()
    ]


def _is_test(diagnostic: Row) -> bool:
    """Tell whether a diagnostic is the p-value of an assumption check, and not a parameter."""
    return diagnostic["name"].endswith("p_value") and diagnostic["value"] is not None


def _with_extents(regions: pl.DataFrame, points: pl.DataFrame) -> list[Row]:
    """Return each region with the least and the most that it allows of each quantity."""
    if regions.is_empty():
        return []
    key = ("method", "region_method")
    quantities = pl.col(_REGION_QUANTITIES)
    extents = points.group_by(key).agg(
        quantities.min().name.suffix("_low"),
        # A null likelihood ratio on the boundary is an infinite one.
        pl.when(quantities.null_count() == 0).then(quantities.max()).name.suffix("_high"),
    )
    return list(regions.join(extents, on=key, how="left", maintain_order="left").to_dicts())


def _profiles(adjusted: pl.DataFrame) -> list[Row]:
    """Return the rows with a readable `label`, in the order of their covariates' values."""
    profiles = [(json.loads(row["profile"]), row) for row in adjusted.to_dicts()]
    profiles.sort(
        key=lambda pair: sorted(pair[0].items(), key=lambda item: not isinstance(item[1], str))
    )
    return [{**row, "label": describe_profile(profile)} for profile, row in profiles]
