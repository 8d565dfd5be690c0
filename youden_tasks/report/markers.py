"""The section of each leading marker."""

import json
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl
from markupsafe import Markup

from youden_tasks.report.drawing.covariates import covariate_panels, describe_profile
from youden_tasks.report.drawing.marker import MarkerData, marker_panels
from youden_tasks.report.drawing.svg import SvgPanels
from youden_tasks.report.selection import Row, Selection, split_notes
from youden_tasks.stats.catalogue import METHOD_NAMES

_REGION_QUANTITIES = ("sensitivity", "specificity", "ppv", "npv", "lr_positive", "lr_negative")


class MethodRows(NamedTuple):
    """One method's rows of a table, and the notes on them that the section has not yet given."""

    method: str
    rows: list[Row]
    notes: list[str]


@dataclass(frozen=True)
class MarkerSection:
    row: Row
    panels: dict[str, Markup]
    # The region that the ROC panel shades.
    shaded_region: Row | None
    n_regions: int
    estimates: list[MethodRows]
    regions: list[MethodRows]
    tests: list[Row]
    parameters: list[MethodRows]
    covariate_panels: list[Markup]
    profiles: list[Row]
    profile_notes: list[str]


def marker_sections(selection: Selection, svg: SvgPanels) -> list[MarkerSection]:
    return [_section(selection, row, svg) for row in selection.leaders.iter_rows(named=True)]


def _section(selection: Selection, row: Row, svg: SvgPanels) -> MarkerSection:
    def rows(table: str) -> pl.DataFrame:
        return selection.rows_of(row, table)

    data = MarkerData(row, rows("distributions"), rows("curves"), rows("region_points"))
    estimates = sorted(rows("estimates").to_dicts(), key=lambda found: not found["is_default"])
    by_estimate = _by_method(estimates, row["method"], said=split_notes(row["notes"]))
    said = [note for found in estimates for note in split_notes(found["notes"])]
    diagnostics = rows("diagnostics").to_dicts()
    tests = [found for found in diagnostics if _is_test(found)]
    parameters = [found for found in diagnostics if not _is_test(found)]
    profiles = _profiles(rows("adjusted"))
    return MarkerSection(
        row=row,
        panels={name: svg.render(draw, data) for name, draw in marker_panels(data).items()},
        n_regions=len(data.regions),
        shaded_region=data.regions[0].row(0, named=True) if data.regions else None,
        estimates=by_estimate,
        regions=_by_method(_with_extents(rows("regions"), data.region_points), row["method"], said),
        tests=[test for group in _by_method(tests, row["method"], []) for test in group.rows],
        parameters=_by_method(parameters, row["method"], []),
        covariate_panels=[svg.render(*panel) for panel in covariate_panels(rows("adjusted"))],
        profiles=profiles,
        profile_notes=_new_notes(profiles, said),
    )


def _by_method(rows: list[Row], primary: str, said: list[str]) -> list[MethodRows]:
    groups: dict[str, list[Row]] = {name: [] for name in (primary, *METHOD_NAMES)}
    for row in rows:
        groups[row["method"]].append(row)
    return [MethodRows(name, rows, _new_notes(rows, said)) for name, rows in groups.items() if rows]


def _new_notes(rows: list[Row], said: list[str]) -> list[str]:
    notes = dict.fromkeys(note for row in rows for note in split_notes(row.get("notes")))
    return [note for note in notes if note not in said]


def _is_test(diagnostic: Row) -> bool:
    return diagnostic["name"].endswith("p_value") and diagnostic["value"] is not None


def _with_extents(regions: pl.DataFrame, points: pl.DataFrame) -> list[Row]:
    """Each region with the least and the most that it allows of each quantity."""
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
    """The rows with a readable `label`, in the order of their values and not of their JSON."""
    profiles = [(json.loads(row["profile"]), row) for row in adjusted.to_dicts()]
    profiles.sort(
        key=lambda pair: sorted(pair[0].items(), key=lambda item: not isinstance(item[1], str))
    )
    return [{**row, "label": describe_profile(profile)} for profile, row in profiles]
