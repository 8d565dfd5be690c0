"""Making a fixed rule from a run's tables and settings, whichever release stored them."""

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, NamedTuple, cast

import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.panels import panel_rule
from youden_tasks.data.rule import (
    OPPOSITE,
    CutoffRule,
    FixedRule,
    Normalization,
    Operator,
    Reading,
    RuleOut,
    RuleSource,
    Term,
)
from youden_tasks.data.values import NORMALIZED_UNITS
from youden_tasks.errors import InputError, NotApplicableError, unknown_name
from youden_tasks.ingest.names import matching_names
from youden_tasks.settings import Study, study_name
from youden_tasks.settings.data import MarkerSettings
from youden_tasks.settings.methods import RANKING_CRITERIA
from youden_tasks.settings.panels import panels_of

Row = dict[str, Any]
# The name of the cutoff for all cohorts together.
_ALL = "all"
# The share of the values that may lie beyond either end of a rule's range.
_TAIL = 0.01


class Wanted(NamedTuple):
    """Which of a run's rules to lock. The fields are the arguments of `Results.rule`."""

    marker: str | None = None
    cohort: str | None = None
    contrast: str | None = None
    min_sensitivity: float | None = None
    min_specificity: float | None = None
    assured: bool = False


def lock_rule(tables: Tables, study: Study, wanted: Wanted) -> FixedRule:
    """Return one of a run's rules, with all that is needed to apply it to new samples."""
    contrast = _only("contrast", wanted.contrast, tables["leaderboard"]["contrast"])
    tables = {
        name: rows.filter(contrast=contrast) if "contrast" in rows.columns else rows
        for name, rows in tables.items()
    }
    cohort = study.discovery if wanted.cohort is None else str(wanted.cohort)
    if panels := matching_names(wanted.marker or "", panels_of(study)):
        cohort = _only("cohort", cohort, tables["leaderboard"]["cohort"])
        points = _panel_points(tables["panels"].filter(cohort=cohort, panel=panels[0]), wanted)
        leader = points.row(0, named=True)
        chosen_by, rows = _cutoff_rows({"operating_points": points[1:]}, study, leader, wanted)
    elif _means_all_cohorts(tables, cohort, wanted):
        leader = _common_row(tables, wanted.marker)
        chosen_by, rows = "youden, for all cohorts together", [leader]
    else:
        cohort = _only("cohort", cohort, tables["leaderboard"]["cohort"])
        leader = _row_of(tables["leaderboard"].filter(cohort=cohort), wanted.marker)
        chosen_by, rows = _cutoff_rows(tables, study, leader, wanted)
    rule_in, rule_out = _cutoff_of(rows[0]), _cutoff_of(rows[-1])
    pair = RuleOut(operator=OPPOSITE[rule_out.operator], cutoff=rule_out.cutoff)
    counts = {name: rows[0].get(name) for name in ("tp", "fp", "specificity")}
    counts |= {name: rows[-1].get(name) for name in ("tn", "fn", "sensitivity")}
    source = RuleSource(
        study=study_name(study),
        run_id=leader["run_id"],
        contrast=contrast,
        cohort=leader["cohort"],
        chosen_by=chosen_by,
        last_date=_last_date(tables),
        n_cases=leader["n_cases"],
        n_controls=leader["n_controls"],
        **counts,
    )
    return FixedRule(
        name=leader["marker"],
        operator=cast(Operator, rule_in.operator),
        cutoff=rule_in.cutoff,
        rule_out=pair if len(rows) > 1 else None,
        reading=_reading(study),
        source=source,
        normalize=_normalization(tables, study),
        **_score(tables, study, leader),
    )


def _only(kind: str, name: str | None, names: pl.Series) -> str:
    """Return the cohort or contrast that is named, or else the only one."""
    known = names.unique(maintain_order=True).to_list()
    if name is None and len(known) > 1:
        raise InputError(f"Say which {kind}'s rule to lock. Available: {', '.join(known)}.")
    if name is not None and name not in known:
        raise InputError(unknown_name(kind, name, known))
    return known[0] if name is None else name


def _panel_points(rows: pl.DataFrame, wanted: Wanted) -> pl.DataFrame:
    """Give a panel's rows of `panels` the columns by which a marker's cutoffs are locked."""
    if wanted.assured:
        raise InputError("A panel has no assured cutoffs. Validate it in new subjects instead.")
    if rows["status"][0] != "ok":
        raise NotApplicableError(f"{rows['panel'][0]} has no cutoff to lock. {rows['reason'][0]}")
    return rows.with_columns(
        marker="panel",
        cutoff_rounded="cutoff",
        operator=pl.lit(">"),
        direction=pl.lit("higher"),
        method=pl.lit("a panel, with cross-validated shares"),
        assured=False,
    )


def _means_all_cohorts(tables: Tables, cohort: str | None, wanted: Wanted) -> bool:
    """Tell whether the cutoff for all cohorts together is wanted, and the run has such cutoffs."""
    has_target = wanted.min_sensitivity or wanted.min_specificity or wanted.assured
    is_a_cohort = cohort is not None and (
        cohort != _ALL or cohort in tables["leaderboard"]["cohort"]
    )
    return not (has_target or is_a_cohort) and tables["consensus"]["operator"].count() > 0


def _common_row(tables: Tables, marker: str | None) -> Row:
    """Return a marker's row of `consensus`, or the best one's, with the sizes of all cohorts."""
    row = _row_of(tables["consensus"].sort("j", descending=True, nulls_last=True), marker)
    cohorts = tables["leaderboard"].filter(marker=row["marker"])
    sizes = {name: cohorts[name].sum() for name in ("n_cases", "n_controls")}
    return row | sizes | {"cohort": _ALL, "unit": cohorts["unit"][0]}


def _row_of(board: pl.DataFrame, marker: str | None) -> Row:
    """Return a marker's row of a table that is best first, or else its first row."""
    if marker is not None:
        names = matching_names(marker, board["marker"].to_list())
        if len(names) != 1:
            raise InputError(unknown_name("marker", marker, board["marker"]))
        board = board.filter(marker=names[0])
    return board.row(0, named=True)


def _cutoff_rows(
    tables: Tables, study: Study, leader: Row, wanted: Wanted
) -> tuple[str, list[Row]]:
    """Return how the cutoff is chosen, and its row; for a pair the rule-in and the rule-out row."""
    targets = {name: getattr(wanted, name) for name in ("min_specificity", "min_sensitivity")}
    targets = {name: target for name, target in targets.items() if target is not None}
    if not targets and (criterion := RANKING_CRITERIA.get(study.rank_by)):
        targets = {criterion: getattr(study, criterion)[0]}
    if not targets and wanted.assured:
        raise InputError("An assured cutoff needs min_sensitivity or min_specificity.")
    if not targets:
        return f"youden, by {leader['method']}", [leader]
    rows = [_point(tables, leader, *target, wanted.assured) for target in targets.items()]
    chosen_by = " and ".join(f"{criterion} {target:g}" for criterion, target in targets.items())
    rule_in, rule_out = (_cutoff_of(row).highest_below for row in (rows[0], rows[-1]))
    has_grey_zone = rule_in < rule_out if rows[0]["direction"] == "lower" else rule_in > rule_out
    # Without a grey zone, the rule-in cutoff meets both targets.
    return chosen_by + (", assured" if wanted.assured else ""), rows if has_grey_zone else rows[:1]


def _point(tables: Tables, leader: Row, criterion: str, target: float, assured: bool) -> Row:
    """Return the marker's row of `operating_points` for one target."""
    points = tables["operating_points"]
    if points.width:
        place = {"cohort": leader["cohort"], "marker": leader["marker"]}
        points = points.filter(**place, criterion=criterion, assured=assured)
    stored = points["target"].to_list() if points.width else []
    if target not in stored:
        has = f" It has {', '.join(f'{share:g}' for share in stored)}." if stored else ""
        raise InputError(
            f"This run has no cutoff of {leader['marker']} for {criterion} = {target}.{has} "
            "Run the study again with that setting, which is a share such as 0.95."
        )
    return points.row(stored.index(target), named=True)


def _cutoff_of(row: Row) -> CutoffRule:
    """Return the operator and cutoff of a row. Older runs stored only a direction and a cutoff."""
    if row["status"] != "ok" or row["cutoff"] is None:
        raise NotApplicableError(f"{row['marker']} has no cutoff to lock. {row['reason'] or ''}")
    if row["operator"]:
        return CutoffRule(row["marker"], row["operator"], row["cutoff_rounded"])
    cutoff = row["cutoff"] if row["cutoff_rounded"] is None else row["cutoff_rounded"]
    is_lower = row["direction"] == "lower"
    # A rule such as "detectable" was stored as the last number under the limit.
    limit = math.nextafter(row["cutoff"], math.inf)
    if limit == float(f"{limit:.10g}"):
        return CutoffRule(row["marker"], "<" if is_lower else ">=", limit)
    return CutoffRule(row["marker"], "<=" if is_lower else ">", cutoff)


def _score(tables: Tables, study: Study, leader: Row) -> Mapping[str, Any]:
    """Return the fields of a rule that say what its score is made of."""
    if "panel" in leader:
        return _panel_score(tables, study, leader)
    marker = leader["marker"]
    settings = _marker_settings(study, marker)
    histograms = tables["distributions"].filter(marker=marker)
    if leader["cohort"] != _ALL:
        histograms = histograms.filter(cohort=leader["cohort"])
    ranges = [ends for bins in histograms.partition_by("cohort") if (ends := _usual_range(bins))]
    usual_range = (min(ranges)[0], max(high for _, high in ranges)) if ranges else None
    if settings.ratio:
        kind = "ratio"
        terms = [_term(tables, study, part) for part in settings.ratio]
    elif settings.weights:
        kind = "sum"
        terms = [
            _term(tables, study, part, coefficient=settings.weights[part])
            for part in sorted(settings.weights)
        ]
    else:
        term = _term(tables, study, marker)
        return {"terms": [term], "usual_range": None if term.grades else usual_range}
    limits = {"lod": settings.lod, "upper_limit": settings.upper_limit}
    return {
        "score": kind,
        "terms": terms,
        "unit": leader["unit"],
        "usual_range": usual_range,
        **limits,
    }


def _panel_score(tables: Tables, study: Study, row: Row) -> Mapping[str, Any]:
    """Return a panel's intercept and terms. Those of markers read them as the study did."""
    rule = panel_rule(row, tables["panel_terms"].filter(cohort=row["cohort"], panel=row["panel"]))
    terms = []
    for term in rule.terms:
        if _marker_settings(study, term.marker).parts:
            raise NotApplicableError(
                f"The panel {rule.name} has the combination {term.marker} in it, which a locked "
                "rule cannot hold. List its parts among the panel's markers instead."
            )
        if term.category is None and term.marker in tables["leaderboard"]["marker"]:
            term = _term(tables, study, **term.model_dump(exclude_unset=True))
        terms.append(term)
    return {"score": "panel", "intercept": rule.intercept, "terms": terms}


def _marker_settings(study: Study, marker: str) -> MarkerSettings:
    names = matching_names(marker, study.marker)
    return study.marker[names[0]] if names else MarkerSettings()


def _term(tables: Tables, study: Study, marker: str, **shape: Any) -> Term:
    """Return the term that reads a marker as the study did. `shape` is its part in a score."""
    settings = _marker_settings(study, marker)
    rows = tables["leaderboard"].filter(marker=marker)
    grades = settings.levels or _stored_grades(tables, marker)
    limits: dict[str, Any] = {}
    for name in () if grades else ("lod", "upper_limit"):
        of_marker, general = getattr(settings, name), getattr(study, name)
        limits[name] = general if of_marker is None and isinstance(general, float) else of_marker
    # A term's unit is that of the cells, before they are normalised.
    in_results = None if study.normalize else next(iter(rows["unit"].drop_nulls()), None)
    unit = settings.unit or in_results
    return Term(
        marker=marker,
        unit=unit,
        convert=settings.convert,
        grades=grades,
        missing=settings.missing,
        **limits,
        **shape,
    )


def _normalization(tables: Tables, study: Study) -> Normalization | None:
    """Return how the study scaled each sample, and over which markers."""
    if not study.normalize:
        return None
    board = tables["leaderboard"]
    markers = set(board.filter(unit=NORMALIZED_UNITS[study.normalize])["marker"])
    # The parts of a combination count, even those that have no row of their own.
    for name, settings in study.marker.items():
        parts = list(settings.parts) if name in board["marker"] else []
        markers |= {part for part in parts if not matching_names(part, board["marker"].to_list())}
    general = {name: getattr(study, name) for name in ("lod", "upper_limit")}
    return Normalization(
        by=study.normalize,
        markers=tuple(sorted(markers)),
        terms=tuple(_term(tables, study, name) for name in study.marker if name in markers),
        **{name: limit for name, limit in general.items() if isinstance(limit, float)},
    )


def _stored_grades(tables: Tables, marker: str) -> tuple[str, ...]:
    """Return the grades that a marker had from its column's type, and not from the settings."""
    board = tables["leaderboard"].filter(marker=marker)
    if "grades" in board.columns and board["grades"].count():
        return tuple(board["grades"].drop_nulls()[0].split("\n"))
    # Older runs have them only in their leading markers' histograms.
    bins = tables["distributions"].filter(marker=marker)
    return tuple(bins["label"].drop_nulls().unique(maintain_order=True))


def _usual_range(bins: pl.DataFrame) -> tuple[float, float] | None:
    """Return the edges of the bins that hold the middle 98%, rounded outwards to one digit.

    A histogram's own ends are subjects' values. Only a run's leading markers have one.
    """
    size = pl.col("n_controls") + pl.col("n_cases")
    up_to, total = size.cum_sum(), size.sum()
    measured = bins.filter(kind="measured").sort("bin")
    middle = measured.filter(up_to > _TAIL * total, up_to - size < (1 - _TAIL) * total)
    if middle.is_empty():
        return None
    low = Context(1, ROUND_FLOOR).plus(Decimal(repr(middle["low"][0])))
    high = Context(1, ROUND_CEILING).plus(Decimal(repr(middle["high"][-1])))
    return (float(low), float(high)) if low < high and math.isfinite(high - low) else None


def _reading(study: Study) -> Reading:
    """Return the study's settings for reading. A limit that is a number belongs to the terms."""
    settings = {name: getattr(study, name, None) for name in Reading.model_fields}
    in_words = {name: value for name, value in settings.items() if _is_words(name, value)}
    return Reading.model_validate(in_words)


def _is_words(name: str, value: object) -> bool:
    """Tell whether a setting is one text, or a list of texts other than several outcomes."""
    return isinstance(value, str) or (isinstance(value, tuple) and name != "outcome")


def _last_date(tables: Tables) -> Any:
    """Return the last day on which a sample of the contrast was taken, if the run knows it."""
    contrasts = tables["contrasts"]
    return contrasts["last_date"].max() if "last_date" in contrasts.columns else None
