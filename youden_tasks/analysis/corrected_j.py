"""The leaderboard's `j_corrected`, which alone of its estimates depends on the other markers."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from youden_tasks.analysis.config import config_of, directions_of
from youden_tasks.analysis.method_rows import values_with_limits
from youden_tasks.data.dataset import DataNote
from youden_tasks.settings import Study, primary_method
from youden_tasks.stats.best_of_many.posterior import FEWEST_MARKERS, Evidence, corrected_j
from youden_tasks.stats.catalogue import get_method


def with_corrected_j(
    board: pl.DataFrame, estimates_of: Callable[[str], pl.DataFrame], study: Study
) -> pl.DataFrame:
    """Add `j_corrected` and its limits to a board that has enough markers.

    `estimates_of` gives a method's rows, in the board's order.
    """
    method = primary_method(study)
    # The correction runs the method a thousand times, which only a vectorised one does quickly.
    method = method if get_method(method).vectorised else "empirical"
    estimates = board if method == primary_method(study) else estimates_of(method)
    evidence = Evidence(
        j=estimates["j"].to_numpy(),
        auc=board["auc"].to_numpy(),
        errors=board["angle_error"].to_numpy(),
        n0=board["n_effective_controls"].to_numpy(),
        n1=board["n_effective_cases"].to_numpy(),
        is_inferred=np.array(directions_of(study, board["marker"].to_list())) == "auto",
    )
    is_known = np.isfinite(evidence).all(axis=0)
    if _obstacle(study) or is_known.sum() < FEWEST_MARKERS:
        return board
    corrected = np.full((3, board.height), np.nan)
    corrected[:, is_known] = corrected_j(evidence.select(is_known), method, config_of(study))
    corrected[:, (board["status"] != "ok").to_numpy()] = np.nan
    return board.with_columns(**values_with_limits("j_corrected", *corrected))


def correction_notes(boards: Sequence[pl.DataFrame], study: Study) -> Iterator[DataNote]:
    """Yield a note that says why, if a study that has enough markers gets no correction."""
    obstacle = _obstacle(study)
    if obstacle and any(board["rank"].count() >= FEWEST_MARKERS for board in boards):
        message = f"J is not corrected for being the best of many, because {obstacle}."
        yield DataNote("no_corrected_j", None, 1, message)


def _obstacle(study: Study) -> str | None:
    """Return the reason why the study's settings rule out the correction, if they do."""
    if study.pool_size > 1:
        return "the correction does not hold for pooled values"
    if config_of(study).has_costs:
        return "under cost_ratio the cutoff is not the one that maximises J"
    return None
