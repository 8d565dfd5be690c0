"""Remakes a table of docs/screening-evidence.md: how often the intervals of `consensus` cover."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import erf, expit, logit, ndtri

from benchmarks.seeded_tables import remake
from youden_tasks.analysis.consensus import consensus
from youden_tasks.analysis.rows import summarised
from youden_tasks.stats import driver
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config, make_request

_MEAN_AUC = 0.8
_N_MARKERS = 1000
_GROUP_SIZES = (30, 200)
_SPREADS = (0, 0.25, 0.5, 0.75)
_COHORT_COUNTS = (2, 3, 5, 8)


def _shifts(rng: np.random.Generator, spread: float, count: int) -> np.ndarray:
    """Draw true differences of the groups' means, whose logit of the AUC has this SD."""
    return np.sqrt(2) * ndtri(expit(rng.normal(logit(_MEAN_AUC), spread, count)))


def _board(rng: np.random.Generator, size: int, spread: float) -> pl.DataFrame:
    """Simulate a cohort with `size` subjects a group, and return what the pooling reads of it."""
    is_case = np.arange(2 * size) >= size
    block = Block.of(rng.normal(np.outer(_shifts(rng, spread, _N_MARKERS), is_case)), is_case)
    config = Config(n_resamples=50, seed=int(rng.integers(2**31)))
    result = driver.run(make_request("empirical", {}, config), block, "auto")
    _, summary = summarised(result, block, config, "auto")
    return summary.with_row_index("marker")


def _coverage(rng: np.random.Generator) -> Iterator[list[str]]:
    """Yield a row for each size of cohort and spread, with a column for each number of cohorts."""
    directions = ["auto"] * _N_MARKERS
    yield ["Each cohort", "Spread", *(f"{count} cohorts" for count in _COHORT_COUNTS)]
    for size in _GROUP_SIZES:
        for spread in _SPREADS:
            true_j = erf(_shifts(rng, spread, 10**6) / np.sqrt(8)).mean()
            covers = {
                "auc": pl.lit(_MEAN_AUC).is_between("auc_low", "auc_high").mean(),
                "j": pl.lit(true_j).is_between("j_low", "j_high").mean(),
            }
            boards = [_board(rng, size, spread) for _ in range(max(_COHORT_COUNTS))]
            pooled = (consensus(boards[:k], directions, Config()) for k in _COHORT_COUNTS)
            shares = (table.select(**covers).row(0) for table in pooled)
            yield [f"{size} + {size}", f"{spread}", *(f"{auc:.0%}; {j:.0%}" for auc, j in shares)]


if __name__ == "__main__":
    remake("screening-evidence.md", {"pooling": _coverage})
