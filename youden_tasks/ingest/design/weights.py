"""What the steps of a design share: the weights so far, and the warning that they are uneven."""

import numpy as np
import polars as pl

from youden_tasks.ingest.problems import Findings
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Bools, Floats
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.weights import cluster_weights, effective_subjects, subject_totals

# Half of a group's weight is too much for so few subjects, if they are so small a part of it.
_FEW_SUBJECTS, _SMALL_PART = 25, 0.1


def weights_so_far(rows: pl.DataFrame) -> Floats:
    """The `weight`, with each subject's divided among its samples in a group."""
    shares = cluster_weights(rows["subject"].to_numpy(), rows["is_case"].to_numpy())
    return rows["weight"].to_numpy() * shares


def design_weights(rows: pl.DataFrame) -> Floats:
    """Each group's weights add up to its subjects, so that pooled cohorts count by their size."""
    weights = weights_so_far(rows)
    places = rows.select("cohort", "is_case", "subject").with_row_index("at")
    for group in places.partition_by("cohort", "is_case"):
        members, size = group["at"].to_numpy(), group["subject"].n_unique()
        own = weights[members] / weights[members].max()
        weights[members] = own * (size / np.sort(own).sum())
    return weights


def in_cohort(name: str, study: Study) -> str:
    return f" in the cohort {name}" if study.cohort else ""


def note_dominant_weights(
    sampling: Sampling, is_case: Bools, place: str, findings: Findings
) -> None:
    for group, members in (("controls", ~is_case), ("cases", is_case)):
        weights, subjects = sampling.weights[members], sampling.subjects[members]
        totals = subject_totals(weights, subjects)
        heavy = 1 + int(np.searchsorted(np.cumsum(totals), totals.sum() / 2))
        size = effective_subjects(weights, subjects)
        if heavy <= min(_FEW_SUBJECTS, _SMALL_PART * len(totals)):
            message = (
                f"Half of the weight of the {len(totals):,} {group}{place} rests on {heavy} of "
                f"them, so together they tell as much as {size:.0f} would. A single value may "
                "move a cutoff, and the intervals may be too narrow."
            )
            findings.note("dominant_weights", None, heavy, message)
