"""Rules from elsewhere, counted unchanged in each cohort: as a whole, by subgroup and over time.

A rule from other cohorts travels as it is printed, so that `apply` and SQL give the same calls.
Every marker has one, and jobs count them. The few given rules are counted here, as the leaders are.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.common_cutoff import COMMON, common_columns, common_cutoff_jobs
from youden_tasks.analysis.config import config_of, directions_of
from youden_tasks.analysis.consensus import consensus
from youden_tasks.analysis.counting import (
    RULE_COLUMNS,
    Applied,
    Counted,
    between_columns,
    bounds_of,
)
from youden_tasks.analysis.given_rules import (
    IS_WATCHED,
    GivenRule,
    applied_rules,
    applies_in,
    called_positive,
    locked_rules,
    note_on_equals,
    published_rules,
    subjects_of,
    watched_cohorts,
)
from youden_tasks.analysis.jobs import Execute, Job, placed
from youden_tasks.analysis.leaderboard import best_rows, ranking_points
from youden_tasks.analysis.monitoring import has_dates, monitoring_rows
from youden_tasks.analysis.plan import Plan
from youden_tasks.analysis.rows import (
    frame_of,
    note_on_unknown,
    ratio_columns,
    stacked,
    unit_of,
    with_notes,
    with_rules,
)
from youden_tasks.analysis.subgroups import subgroup_rows
from youden_tasks.data.contrast import Contrast, ContrastValues
from youden_tasks.data.dataset import Dataset
from youden_tasks.settings import Study, primary_method
from youden_tasks.settings.methods import RANKING_CRITERIA
from youden_tasks.settings.rules import subgroup_names
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.conventions import FEWEST
from youden_tasks.stats.fixed_rules import size_to_confirm
from youden_tasks.stats.measures.predictive import ratios_from_counts

# A validation is large enough if it shows, with this power, that a share fell by less than this.
_MARGIN, _POWER = 0.1, 0.9
_POOLED = "Counts of pooled values would overstate what the cutoff does for individuals."
# A rule that is yet to be counted. `status` and `reason` are its source's.
_TRIAL = pl.Schema(
    {
        **RULE_COLUMNS,
        **dict.fromkeys(("status", "reason", "notes", "criterion"), pl.String()),
        **dict.fromkeys(("target", "source_sensitivity", "source_specificity"), pl.Float64()),
    }
)


class Validation:
    """Counts a study's fixed rules, once `first_jobs` and the cohorts' own have been run."""

    def __init__(self, dataset: Dataset, study: Study, plan: Plan) -> None:
        self._dataset, self._study, self._plan = dataset, study, plan
        self._sources = other_cohorts(dataset, study)
        self._common = {
            name: common_cutoff_jobs(plan, cohorts, study)
            for name, cohorts in dataset.by_name().items()
        }

    def first_jobs(self) -> list[Job]:
        """Return the jobs that fit cutoffs on several cohorts together. They share the sort."""
        merged = [one for one in self._sources.values() if one not in self._dataset.contrasts]
        jobs = [job for source in merged for job in self._plan.cutoff_jobs(source)]
        return jobs + [job for of_contrast in self._common.values() for job in of_contrast]

    def tables(
        self,
        rows: Mapping[Contrast, Tables],
        boards: Mapping[Contrast, pl.DataFrame],
        execute: Execute,
        further: Sequence[GivenRule] = (),
    ) -> Iterator[Tables]:
        """Yield the rows of `validation`, `consensus`, `subgroups` and `monitoring`.

        `rows` are the first jobs' results. `further` are rules that the run itself has made.
        """
        dataset, study = self._dataset, self._study
        pooled: dict[str, pl.DataFrame] = {}
        trials: dict[Contrast, pl.DataFrame] = {}
        for name, cohorts in dataset.by_name().items():
            if len(cohorts) > 1:
                directions = directions_of(study, dataset.values.markers)
                of_cohorts = [boards[contrast] for contrast in cohorts]
                pooled[name] = consensus(of_cohorts, directions, config_of(study))
                common = self._common_trials(name, rows, pooled[name])
                trials |= {one: pl.concat([self._trials(one, rows), common]) for one in cohorts}
        counted = self._counted(trials, execute)
        for name, table in pooled.items():
            of_cohorts = [counted[one] for one in counted if one.name == name]
            table = _with_common_cutoffs(table, of_cohorts, config_of(study))
            yield {"consensus": table.with_columns(contrast=pl.lit(name))}
        for of_cohort in counted.values():
            yield {"validation": of_cohort.filter(pl.col("source_kind") != COMMON)}
        yield from self._of_given_rules(boards, further)
        if subgroup_names(study) and study.pool_size == 1:
            for contrast in dataset.contrasts:
                yield from self._subgroups_of_leaders(contrast, rows, boards)

    def _trials(self, contrast: Contrast, rows: Mapping[Contrast, Tables]) -> pl.DataFrame:
        """Return the rules that other cohorts send to this one."""
        if contrast not in self._sources:
            return pl.DataFrame(schema=_TRIAL)
        discovery = self._study.discovery
        chosen = _chosen_cutoffs(rows[self._sources[contrast]], self._study)
        return self._as_printed(chosen, "others" if discovery is None else "cohort", discovery)

    def _common_trials(
        self, name: str, rows: Mapping[Contrast, Tables], pooled: pl.DataFrame
    ) -> pl.DataFrame:
        """Return each marker's common cutoff in the direction of its `pooled` row."""
        if not self._common[name] or "direction" not in pooled.columns:
            return pl.DataFrame(schema=_TRIAL)
        both_ways = rows[self._common[name][0].contrast]["common_cutoffs"]
        both_ways = pl.concat([pl.DataFrame(schema=_TRIAL), both_ways], how="diagonal_relaxed")
        chosen = both_ways.join(pooled, on=["marker", "direction"], how="semi")
        return self._as_printed(chosen.drop_nulls("cutoff_rounded"), COMMON)

    def _as_printed(self, rows: pl.DataFrame, kind: str, source: str | None = None) -> pl.DataFrame:
        """Turn rows with a fitted cutoff into trials of the rule that is printed for it."""
        blank = pl.DataFrame(schema={**_TRIAL, "detection_limit": pl.Float64})
        rows = pl.concat([blank, rows], how="diagonal_relaxed").drop("rule")
        rows = with_rules(rows, unit_of(self._dataset.units), self._dataset.values.grades)
        printed = rows["cutoff_rounded"].to_numpy()
        takes_equal_above = rows["operator"].is_in([">=", "<"]).fill_null(False).to_numpy()
        highest_below = np.where(takes_equal_above, np.nextafter(printed, -np.inf), printed)
        return rows.with_columns(
            cutoff=pl.Series(highest_below, nan_to_null=True),
            source_kind=pl.lit(kind),
            source=pl.lit(source, pl.String),
            notes=pl.lit(None, pl.String),
        ).select(_TRIAL.names())

    def _counted(
        self, trials: Mapping[Contrast, pl.DataFrame], execute: Execute
    ) -> dict[Contrast, pl.DataFrame]:
        """Count each contrast's trials in jobs, and return its rows."""
        if self._study.pool_size > 1:
            return {one: _refused_for_pools(rows, one) for one, rows in trials.items()}
        if not any(rows.height for rows in trials.values()):
            return {}
        batches = self._plan.batches(vectorised=True, is_quick=True)
        markers = pl.Series([batch.markers for batch, _ in batches], dtype=pl.List(pl.String))
        places = pl.DataFrame({"marker": markers}).with_row_index("batch").explode("marker")
        config = Config(confidence_level=self._study.confidence_level)
        jobs: list[Job] = []
        for contrast, rows in trials.items():
            by_batch = places.join(rows, on="marker", maintain_order="left_right")
            for of_batch in by_batch.partition_by("batch"):
                batch, directions = batches[of_batch["batch"][0]]
                jobs += [ValidationJob(batch, contrast, directions, of_batch.drop("batch"), config)]
        parts: dict[Contrast, list[Tables]] = {}
        for job, tables in zip(jobs, execute(jobs), strict=True):
            parts.setdefault(job.contrast, []).append(tables)
        return {contrast: stacked(tables)["validation"] for contrast, tables in parts.items()}

    def _of_given_rules(
        self, boards: Mapping[Contrast, pl.DataFrame], further: Sequence[GivenRule]
    ) -> Iterator[Tables]:
        """Yield all the rows of the locked rules, the published cutoffs and the `further` rules."""
        dataset, study = self._dataset, self._study
        known = [*locked_rules(dataset), *further]
        for name, cohorts in dataset.by_name().items():
            deciding = [one for one in cohorts if one.cohort == study.discovery] or cohorts
            rules = [given for given in known if given.contrast == name]
            rules += published_rules(dataset, name, [boards[one] for one in deciding], study)
            if rules:
                yield from _rows_of_given(rules, dataset, study)

    def _subgroups_of_leaders(
        self,
        contrast: Contrast,
        rows: Mapping[Contrast, Tables],
        boards: Mapping[Contrast, pl.DataFrame],
    ) -> Iterator[Tables]:
        """Yield the subgroups of a cohort's own leading rules, and of the discovery cohort's."""
        study = self._study
        source = self._sources.get(contrast)
        refitted = _chosen_cutoffs(rows[contrast], study).filter(pl.col("role").is_null())
        candidates = [(self._as_printed(refitted, "refitted"), boards[contrast])]
        if study.discovery is not None and source:
            candidates.append((self._trials(contrast, rows), boards[source]))
        for trials, board in candidates:
            leaders = self._dataset.values.select(best_rows(board, study.leading))
            trials = _with_rows(trials.drop_nulls("cutoff"), leaders.markers)
            if trials.height:
                applied = _applied(trials, ContrastValues.read(leaders, contrast))
                for tables in subgroup_rows(applied, contrast, self._dataset.sheet, study):
                    yield placed(tables, contrast)


def other_cohorts(dataset: Dataset, study: Study) -> dict[Contrast, Contrast]:
    """Return, for each contrast, the one whose cutoffs are tried on it, if there is one.

    That is the discovery cohort's, or else that of all the other cohorts together.
    """
    sources = {}
    by_name = dataset.by_name()
    for contrast in dataset.contrasts:
        others = [other for other in by_name[contrast.name] if other is not contrast]
        if study.discovery is not None:
            others = [other for other in others if other.cohort == study.discovery]
        if len(others) == 1:
            sources[contrast] = others[0]
        elif others:
            sources[contrast] = Contrast.merged(f"all but {contrast.cohort}", others)
    return sources


def _chosen_cutoffs(frames: Tables, study: Study) -> pl.DataFrame:
    """Return each marker's cutoff among a contrast's rows: the one that `rank_by` ranks it at.

    If the study requires both a sensitivity and a specificity, the pair for them follows.
    """
    if study.rank_by in RANKING_CRITERIA:
        rows = ranking_points(frames, study)
    else:
        rows = frames["estimates"].filter("is_default", method=primary_method(study))
        rows = rows.with_columns(criterion=pl.lit("youden"))
    rows = rows.with_columns(role=pl.lit(None, pl.String))
    if study.min_sensitivity and study.min_specificity:
        rows = pl.concat([rows, _pairs(frames["operating_points"], study)], how="diagonal_relaxed")
    return rows.rename({"sensitivity": "source_sensitivity", "specificity": "source_specificity"})


def _pairs(points: pl.DataFrame, study: Study) -> pl.DataFrame:
    """Return the rule-out and then the rule-in cutoff for the first targets, where both exist."""
    if "meets_both" not in points.columns:
        return points.clear()
    usual = points.filter(assured=False).drop_nulls("cutoff_rounded")
    rule_out = usual.filter(criterion="min_sensitivity", target=study.min_sensitivity[0])
    rule_in = usual.filter(criterion="min_specificity", target=study.min_specificity[0])
    # Where one cutoff meets both targets, the two would overlap. That one then does both jobs.
    rule_out = pl.concat(
        [
            rule_out.filter(~pl.col("meets_both")),
            rule_in.filter("meets_both").with_columns(
                criterion=pl.lit("min_sensitivity"), target=study.min_sensitivity[0]
            ),
        ]
    )
    parts = (
        rule_out.with_columns(role=pl.lit("rule_out")),
        rule_in.with_columns(role=pl.lit("rule_in")),
    )
    return pl.concat(parts).filter(pl.len().over("marker") == 2)


def _with_common_cutoffs(
    pooled: pl.DataFrame, counted: Sequence[pl.DataFrame], config: Config
) -> pl.DataFrame:
    """Add to `consensus` what the common cutoffs did, from each cohort's `counted` rows."""
    common = [rows.filter(source_kind=COMMON) for rows in counted if "j" in rows.columns]
    if not common or common[0].is_empty():
        return pooled
    return pooled.join(common_columns(common, config.z), on="marker", how="left")


def _with_rows(trials: pl.DataFrame, markers: Sequence[str]) -> pl.DataFrame:
    """Return the trials of these markers, each with its marker's `row` among them."""
    places = pl.DataFrame({"marker": markers}, {"marker": pl.String}).with_row_index("row")
    return places.join(trials, on="marker", maintain_order="left_right")


def _applied(trials: pl.DataFrame, seen: ContrastValues) -> Applied:
    """Apply each trial to the values of its `row`."""
    rows = trials["row"].to_numpy()
    bounds = bounds_of(seen.values[rows], seen.limits.select(rows.tolist()))
    return Applied.to_values(trials.drop("row"), bounds)


@dataclass(frozen=True, eq=False)
class ValidationJob(Job):
    """Counts what cutoffs do. `trials` are rows of `validation` that lack only their numbers."""

    trials: pl.DataFrame = field(repr=False)
    config: Config

    @property
    def method(self) -> str:
        return "validation"

    def _data_digest(self) -> bytes:
        return super()._data_digest() + self.trials.write_csv().encode()

    def compute(self, seen: ContrastValues) -> Tables:
        trials = _with_rows(self.trials, seen.markers)
        if trials.is_empty():
            return {}
        return {"validation": _validation_rows(_applied(trials, seen), seen.contrast, self.config)}

    def refused(self, markers: Sequence[str], reason: str) -> Tables:
        rows = _with_rows(self.trials, markers).drop("row")
        return {"validation": rows.with_columns(reason=pl.lit(reason))}


def _rows_of_given(rules: Sequence[GivenRule], dataset: Dataset, study: Study) -> Iterator[Tables]:
    """Count one contrast's given rules in each cohort: as a whole, by subgroup, and by period."""
    applied, scores = applied_rules(rules, dataset)
    for contrast, samples in watched_cohorts(dataset, rules[0].contrast):
        notes = pl.col("notes"), pl.lit(note_on_equals(applied.rules, scores, contrast.samples))
        here = applied._replace(rules=with_notes(applied.rules, *notes))
        here = here.where(applies_in(contrast.cohort))
        tried = here.where(pl.col("source_kind") != "refitted")
        if study.pool_size > 1:
            yield {"validation": _refused_for_pools(tried.rules, contrast)}
            continue
        subjects = subjects_of(dataset, samples, study)
        columns, positive = called_positive(tried.sides.of_samples(samples), subjects)
        rows = _validation_rows(tried.in_contrast(contrast), contrast, config_of(study))
        rows = rows.hstack(frame_of(columns | {"n_effective": positive.size}))
        parts: list[Tables] = [{"validation": _with_reasons_of_given(rows)}]
        parts += subgroup_rows(here.in_contrast(contrast), contrast, dataset.sheet, study)
        if has_dates(dataset):
            parts += monitoring_rows(here.where(IS_WATCHED), contrast, samples, dataset, study)
        yield placed(stacked(parts), contrast)


def _refused_for_pools(rows: pl.DataFrame, contrast: Contrast) -> pl.DataFrame:
    """Return the rows of `validation` for pooled values, which have no counts."""
    refused = rows.with_columns(status=pl.lit("not_applicable"), reason=pl.lit(_POOLED))
    return placed({"validation": refused}, contrast)["validation"]


def _validation_rows(applied: Applied, contrast: Contrast, config: Config) -> pl.DataFrame:
    """Return the rows of rules that are `applied` to a contrast's samples."""
    rules = pl.concat([pl.DataFrame(schema=_TRIAL), applied.rules], how="diagonal_relaxed")
    counted = Counted.of(applied.sides, contrast).without_fewer_than(FEWEST)
    columns = counted.columns(config.z) | between_columns(applied, contrast)
    columns |= ratio_columns(ratios_from_counts(counted.sensitivity, counted.specificity, config.z))
    for group, share in (("cases", "sensitivity"), ("controls", "specificity")):
        expected = rules[f"source_{share}"].to_numpy()
        # A published cutoff says nothing of its source, so the share that is seen here stands in.
        expected = np.where(np.isnan(expected), columns[share], expected)
        columns[f"n_{group}_needed"] = size_to_confirm(expected, _MARGIN, _POWER, config.alpha)
    has_cutoff = rules["cutoff"].is_not_null().to_numpy()
    for name in columns.keys() - {"n_controls", "n_cases"}:
        columns[name] = np.where(has_cutoff, columns[name], np.nan)
    return _with_status_and_notes(rules.hstack(frame_of(columns)))


def _with_status_and_notes(rows: pl.DataFrame) -> pl.DataFrame:
    """Give counted rows of `validation` their status, reason and notes."""
    no_cutoff, too_few = pl.col("cutoff").is_null(), pl.col("j").is_null()
    rows = rows.with_columns(
        # A source that failed is reported where it did, and is no failure of this job.
        status=pl.when(no_cutoff)
        .then(pl.col("status").replace(["ok", "failed"], "not_applicable"))
        .when(too_few)
        .then(pl.lit("insufficient_data"))
        .otherwise(pl.lit("ok")),
        reason=pl.when(no_cutoff)
        .then(pl.lit("The source gives no cutoff. ") + pl.col("reason"))
        .when(too_few)
        .then(pl.lit(f"A group has fewer than {FEWEST} subjects here that the rule can classify.")),
    )
    backward = "Here the rule does worse than chance. Check that it names the positive side."
    return with_notes(
        rows,
        pl.col("notes"),
        pl.when(IS_WATCHED & (pl.col("j_high") < 0)).then(pl.lit(backward)),
        note_on_unknown(),
    )


def _with_reasons_of_given(rows: pl.DataFrame) -> pl.DataFrame:
    """Say so where a given rule has no result because its marker or all outcomes are absent."""
    has_no_outcome = (pl.col("n") > 0) & (pl.col("n_cases") + pl.col("n_controls") == 0)
    return rows.with_columns(
        reason=pl.coalesce(
            pl.format("The data have no {}.", "vanished"),
            pl.when(has_no_outcome).then(pl.lit("No sample here has a usable outcome yet.")),
            "reason",
        )
    )
