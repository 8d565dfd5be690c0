"""Cutoffs from elsewhere, applied unchanged to each cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.config import directions_of
from youden_tasks.analysis.jobs import Execute, Job, placed
from youden_tasks.analysis.leaderboard import ranking_points
from youden_tasks.analysis.plan import Plan
from youden_tasks.analysis.rows import (
    Columns,
    count_columns,
    cutoffs_of,
    frame_of,
    note_on_unknown,
    printed_columns,
    ratio_columns,
    share_columns,
    size_columns,
    values_with_limits,
    with_notes,
)
from youden_tasks.data.contrast import Contrast, ContrastValues
from youden_tasks.data.dataset import Dataset
from youden_tasks.data.rule import CutoffRule
from youden_tasks.data.values import Grades
from youden_tasks.errors import InputError, unknown_name
from youden_tasks.settings import Study, primary_method
from youden_tasks.settings.data import PublishedCutoff, number_in, published_cutoffs
from youden_tasks.settings.methods import RANKING_CRITERIA
from youden_tasks.stats.core.assay_limits import in_single_precision
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.conventions import FEWEST
from youden_tasks.stats.core.ranks import Ranks
from youden_tasks.stats.core.sampling import Share
from youden_tasks.stats.cutoffs import CASES, CONTROLS, Splits
from youden_tasks.stats.measures.predictive import ratios_from_counts, with_limits
from youden_tasks.stats.numerics.intervals import sum_interval

_SOURCE = ("marker", "status", "reason", "direction", "cutoff")
# What only some kinds of source fill in.
_BLANK = {
    **dict.fromkeys(("source", "sign", "as_published", "notes", "reason"), pl.String),
    "number": pl.Float64,
    "is_bare": pl.Boolean,
}


def other_cohorts(dataset: Dataset, study: Study) -> dict[Contrast, Contrast]:
    """Return, for each contrast, the one whose cutoffs are tried on it, if there is one.

    That is the discovery cohort's, or else that of all the other cohorts together.
    """
    sources, by_name = {}, dataset.by_name()
    for contrast in dataset.contrasts:
        others = [other for other in by_name[contrast.name] if other is not contrast]
        if study.discovery is not None:
            others = [other for other in others if other.cohort == study.discovery]
        if len(others) == 1:
            sources[contrast] = others[0]
        elif others:
            sources[contrast] = Contrast.merged(f"all but {contrast.cohort}", others)
    return sources


def validations(
    dataset: Dataset,
    sources: Mapping[Contrast, Tables],
    boards: Mapping[Contrast, pl.DataFrame],
    study: Study,
    execute: Execute,
) -> Sequence[Tables]:
    """Count the published cutoffs in each contrast, and those that its entry in `sources` gives."""
    published = {}
    for name, cohorts in dataset.by_name().items():
        deciding = [part for part in cohorts if part.cohort == study.discovery] or cohorts
        given = published_trials([boards[part] for part in deciding], study, dataset.values.grades)
        published[name] = given.with_columns(source_kind=pl.lit("fixed"), status=pl.lit("ok"))
    trials = {}
    for contrast in dataset.contrasts:
        parts = [pl.DataFrame(schema=_BLANK), published[contrast.name]]
        if contrast in sources:
            kind = pl.lit("others" if study.discovery is None else "cohort")
            source = pl.lit(study.discovery, pl.String)
            chosen = _chosen_cutoffs(sources[contrast], study)
            parts.append(chosen.with_columns(source_kind=kind, source=source))
        rows = pl.concat(parts, how="diagonal_relaxed")
        trials[contrast] = rows.with_columns(pl.col("cutoff").fill_nan(None))
    if study.pool_size > 1:
        reason = "Counts of pooled values would overstate what the cutoff does for individuals."
        refusal = {"status": pl.lit("not_applicable"), "reason": pl.lit(reason)}
        return [
            placed({"validation": rows.with_columns(**refusal)}, contrast)
            for contrast, rows in trials.items()
        ]
    jobs = _validation_jobs(dataset, trials, study)
    return execute(jobs) if jobs else []


def _validation_jobs(
    dataset: Dataset, trials: Mapping[Contrast, pl.DataFrame], study: Study
) -> list[Job]:
    """Make the jobs that count what the cutoffs of `trials` do in their contrasts."""
    tried = set(pl.concat(rows["marker"] for rows in trials.values()))
    values = dataset.values.named([name for name in dataset.values.markers if name in tried])
    batches = Plan(dataset, study, values).batches(vectorised=True, is_quick=True)
    markers = pl.Series([batch.markers for batch, _ in batches], dtype=pl.List(pl.String))
    places = pl.DataFrame({"marker": markers}).with_row_index("batch").explode("marker")
    config = Config(confidence_level=study.confidence_level)
    jobs: list[Job] = []
    for contrast, rows in trials.items():
        by_batch = places.join(rows, on="marker", maintain_order="left_right")
        for batch_trials in by_batch.partition_by("batch"):
            batch, directions = batches[batch_trials["batch"][0]]
            jobs.append(
                ValidationJob(batch, contrast, directions, batch_trials.drop("batch"), config)
            )
    return jobs


def _chosen_cutoffs(frames: Tables, study: Study) -> pl.DataFrame:
    """Return each marker's cutoff among a contrast's rows: the one that `rank_by` ranks it at."""
    if study.rank_by in RANKING_CRITERIA:
        points = ranking_points(frames, study)
        return points.select(*_SOURCE, "criterion", "target")
    rows = frames["estimates"].filter("is_default", method=primary_method(study))
    return rows.select(*_SOURCE, criterion=pl.lit("youden"))


_INFERRED = "The direction was inferred from the data; declare it to test the rule as given."
_SCHEMA = {
    **dict.fromkeys(("marker", "direction", "sign", "as_published", "notes"), pl.String),
    **dict.fromkeys(("cutoff", "number"), pl.Float64),
    "is_bare": pl.Boolean,
}


def check_published(study: Study, grades: Grades) -> None:
    """Refuse a published cutoff that is no number, or no grade of its marker."""
    for marker, settings in study.marker.items():
        for rule in published_cutoffs(settings.cutoff):
            _cutoff_number(rule, marker, grades)


def published_trials(boards: Sequence[pl.DataFrame], study: Study, grades: Grades) -> pl.DataFrame:
    """List the published rules. A bare number's direction is declared, or the `boards` vote."""
    named = [name for name, settings in study.marker.items() if published_cutoffs(settings.cutoff)]
    boards = [board.filter(pl.col("marker").is_in(named)) for board in boards]
    markers = boards[0]["marker"].to_list()
    rows = []
    for marker, asked, vote in zip(
        markers, directions_of(study, markers), _votes_for_lower(boards), strict=True
    ):
        is_lower = vote > 0 if asked == "auto" else asked == "lower"
        for given in published_cutoffs(study.marker[marker].cutoff):
            sign = given.sign or ("<=" if is_lower else ">")
            rule = CutoffRule(marker, sign, _cutoff_number(given, marker, grades))
            note = _INFERRED if asked == "auto" and not given.sign else None
            texts = marker, rule.direction, sign, f"{sign} {given.value}", note
            rows.append((*texts, rule.highest_below, rule.cutoff, not given.sign))
    trials = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    return trials.unique(["marker", "direction", "cutoff"], keep="first", maintain_order=True)


def _votes_for_lower(boards: Sequence[pl.DataFrame]) -> np.ndarray:
    """Sum each marker's votes for `lower` over the cohorts, whose values may not be merged."""
    evidence = (pl.col("j") + 1e-9) / (1 / pl.col("n_controls") + 1 / pl.col("n_cases"))
    vote = (evidence * (2 * pl.col("lower") - 1)).fill_nan(0).fill_null(0)
    return np.sum([board.select(vote).to_series().to_numpy() for board in boards], axis=0)


def _cutoff_number(rule: PublishedCutoff, marker: str, grades: Grades) -> float:
    """Return the rule's value on the marker's scale, which counts grades from 0."""
    number = number_in(rule.value)
    if marker not in grades:
        if number is None:
            raise InputError(
                f"The cutoff of {marker!r} cannot be {f'{rule.sign} {rule.value}'!r}. "
                "Write the number with a decimal point and no unit."
            )
        return number
    for position, word in enumerate(grades[marker]):
        if word.casefold() == rule.value.casefold() or number_in(word) == number is not None:
            return float(position)
    raise InputError(
        f"Setting cutoff: {unknown_name(f'{marker} level', rule.value, grades[marker])}"
    )


@dataclass(frozen=True, eq=False)
class ValidationJob(Job):
    """Counts what cutoffs do. `trials` are rows of `validation` that lack only their numbers.

    A published cutoff has its `number`, and `is_bare` if it came without a sign.
    """

    trials: pl.DataFrame = field(repr=False)
    config: Config

    @property
    def method(self) -> str:
        return "validation"

    def _data_digest(self) -> bytes:
        return super()._data_digest() + self.trials.write_csv().encode()

    def compute(self, seen: ContrastValues) -> Tables:
        trials = self._trials_of(seen.markers)
        tried = trials["row"].to_list()
        if not tried:
            return {}
        values = seen.values[tried]
        limits = seen.limits.select(tried)
        number = trials["number"].to_numpy()[:, None]
        # A file of 32-bit floats holds 0.7 as a little less, which "0.7 or more" must still take.
        np.copyto(values, number, where=values == in_single_precision(number))
        # The limit words the rule, even in a cohort where no value lies under it.
        is_case, sampling = seen.contrast.is_case, seen.contrast.sampling
        block = Block.of_ranks(Ranks(values, limits), np.arange(len(is_case)), is_case, sampling)
        block = replace(block, lod=limits.common(values)[0])
        splits = Splits(block, np.arange(len(block)), *cutoffs_of(trials))
        counted = size_columns(block) | printed_columns(splits) | count_columns(splits)
        counted["n_equal"] = np.count_nonzero(values == number, axis=1)
        rows = trials.hstack(frame_of(counted | _accuracy_columns(splits, self.config.z)))
        rows = _with_status_and_notes(rows).with_columns(
            cutoff_rounded=pl.coalesce("number", "cutoff_rounded")
        )
        return {"validation": rows.drop("row", "number", "is_bare", "n_equal")}

    def refused(self, markers: Sequence[str], reason: str) -> Tables:
        return {"validation": self._trials_of(markers).with_columns(reason=pl.lit(reason))}

    def _trials_of(self, names: Sequence[str]) -> pl.DataFrame:
        """Return the trials of these markers, each with its marker's `row` among them."""
        markers = pl.DataFrame({"marker": names}).with_row_index("row")
        return markers.join(self.trials, on="marker", maintain_order="left_right")


def _accuracy_columns(splits: Splits, z: float) -> Columns:
    """Return J, the shares and the likelihood ratios at these cutoffs, with limits and sizes."""
    has_cutoff = ~np.isnan(splits.cutoffs)
    shares, columns = [], {}
    for group, name in ((CASES, "cases"), (CONTROLS, "controls")):
        value, size = splits.share(group)
        shares.append(Share(np.where(has_cutoff & (size >= FEWEST), value, np.nan), size))
        columns[f"n_effective_{name}"] = np.where(has_cutoff, size, np.nan)
    sensitivity, specificity = (with_limits(share, z) for share in shares)
    j = np.array([sensitivity[0] + specificity[0], *sum_interval(sensitivity, specificity)]) - 1
    return {
        **columns,
        **values_with_limits("j", *np.clip(j, -1, 1)),
        **share_columns(sensitivity, specificity),
        **ratio_columns(ratios_from_counts(shares[0], shares[1], z)),
    }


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
        pl.when(pl.col("is_bare") & (pl.col("n_equal") > 0)).then(_note_on_equals()),
        pl.when(pl.col("number").is_not_null() & (pl.col("j_high") < 0)).then(pl.lit(backward)),
        note_on_unknown(),
    )


def _note_on_equals() -> pl.Expr:
    """Return the note on how values that equal a cutoff without a sign were counted."""
    count = pl.col("n_equal")
    is_lower = pl.col("direction") == "lower"
    return pl.format(
        '{} the cutoff, and {} as {}. For the other reading, write the rule with its sign: "{}".',
        pl.when(count == 1)
        .then(pl.lit("1 value equals"))
        .otherwise(pl.format("{} values equal", count)),
        pl.when(count == 1).then(pl.lit("counts")).otherwise(pl.lit("count")),
        pl.when(is_lower).then(pl.lit("positive")).otherwise(pl.lit("negative")),
        pl.col("as_published").str.replace("^<=", "<").str.replace("^>", ">="),
    )
