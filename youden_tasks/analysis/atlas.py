"""What a large atlas leaves to each contrast's leading markers: the bootstrap of `empirical`."""

from collections.abc import Iterator

import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.rows import stacked
from youden_tasks.data.dataset import DataNote, Dataset
from youden_tasks.settings import Study, primary_method

# With so many pairs of marker and contrast, a study takes long enough to be worth sparing.
_PAIRS_OF_A_LARGE_ATLAS = 10_000


def is_large_atlas(dataset: Dataset) -> bool:
    n_contrasts = len(dataset.by_name())
    return n_contrasts > 1 and n_contrasts * len(dataset.values.markers) >= _PAIRS_OF_A_LARGE_ATLAS


def spared_contrasts(dataset: Dataset, study: Study) -> set[str]:
    """Name the contrasts in which only the leaders are bootstrapped.

    One with several cohorts is not, since `consensus` pools every marker's out-of-bag J.
    """
    asked = {*study.methods, *study.options, primary_method(study)}
    if not is_large_atlas(dataset) or asked & {"empirical", "all"}:
        return set()
    return {name for name, cohorts in dataset.by_name().items() if len(cohorts) == 1}


def n_bootstrapped(study: Study) -> int:
    """Return how many of a spared contrast's best markers get the bootstrap."""
    return max(study.leading, study.top or 0)


def with_bootstrap(
    rows: Tables, board: pl.DataFrame, of_leaders: Tables
) -> tuple[Tables, pl.DataFrame]:
    """Put the leaders' bootstrapped rows into a contrast's `rows` and its leaderboard."""
    better = of_leaders["estimates"]
    is_replaced = (pl.col("method") == "empirical") & pl.col("marker").is_in([*better["marker"]])
    estimates = stacked(
        {"estimates": part} for part in (rows["estimates"].remove(is_replaced), better)
    )
    # A job that failed gave no summary.
    if "summary" in of_leaders:
        board = board.update(of_leaders["summary"].select("marker", "j_out_of_bag"), on="marker")
    return {**rows, **estimates}, board


def sparing_notes(dataset: Dataset, study: Study) -> Iterator[DataNote]:
    """Yield the note that says what was left to the leaders, if anything was."""
    if spared := spared_contrasts(dataset, study):
        message = (
            f"In this large atlas, only each contrast's {n_bootstrapped(study):,} best markers get "
            "the intervals of the method empirical, and an out-of-bag J. For every marker to get "
            "them, name empirical in the setting methods."
        )
        yield DataNote("leaders_only", None, len(spared), message)
