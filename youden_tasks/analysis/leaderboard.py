"""One contrast's markers, ranked, with J corrected for being the best of many."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.config import config_of, directions_of
from youden_tasks.analysis.rows import (
    MARKER_FACTS,
    SUMMARY_NUMBERS,
    limit_names,
    ratio_columns,
    values_with_limits,
    with_notes,
)
from youden_tasks.data.dataset import DataNote
from youden_tasks.settings import Study, primary_method
from youden_tasks.settings.methods import RANKING_CRITERIA
from youden_tasks.stats.best_of_many import FEWEST_MARKERS, Evidence, corrected_j
from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.result import NOTE_SEPARATOR
from youden_tasks.stats.measures.ks import q_values
from youden_tasks.stats.measures.predictive import ratios_of_method

# A marker beats chance under this q-value, and any other test rejects under this p-value.
SIGNIFICANCE = 0.05
BEATS_CHANCE = (pl.col("q_value") < SIGNIFICANCE).fill_null(False)
LACKS_VALUES = (pl.col("n_missing") > 0).fill_null(False)
_HELD_BACK = "It lacks values and may be chance, so it ranks below the markers that beat chance."


def leaderboard(
    names: Sequence[str], frames: Tables, warnings: Mapping[str, list[str]], study: Study
) -> pl.DataFrame:
    """Return a row for each marker, in the order of `names`, with its rank and summary.

    `warnings` are those of ingestion, by marker.
    """
    markers = pl.DataFrame({"marker": names})

    def in_order(rows: pl.DataFrame) -> pl.DataFrame:
        return markers.join(rows, on="marker", how="left", maintain_order="left")

    def columns_of(name: str, schema: Mapping[str, type[pl.DataType]]) -> pl.DataFrame:
        # A job that failed gave none of these.
        rows = frames.get(name, pl.DataFrame(schema={"marker": str, **schema}))
        return in_order(rows.unique("marker")).select(list(schema))

    def estimates_of(method: str) -> pl.DataFrame:
        return in_order(frames["estimates"].filter("is_default", method=method))

    board = estimates_of(primary_method(study)).with_columns(
        *columns_of("summary", dict.fromkeys(SUMMARY_NUMBERS, pl.Float64))
    )
    board = board.with_columns(*columns_of("facts", MARKER_FACTS))
    board = board.with_columns(q_value=q_values(board["p_value"].to_numpy()))
    board = _with_corrected_j(_with_ratios(board, study), estimates_of, study)

    if study.rank_by in RANKING_CRITERIA:
        merit = in_order(ranking_points(frames, study))[study.rank_by]
    else:
        merit = board[study.rank_by]
    return _with_ranking_notes(_ranked(board, merit), warnings, study)


def ranking_points(frames: Tables, study: Study) -> pl.DataFrame:
    """Return the operating points that `rank_by` means: the usual ones at the first target."""
    criterion = RANKING_CRITERIA[study.rank_by]
    target = getattr(study, criterion)[0]
    points = frames["operating_points"]
    return points.filter(criterion=criterion, target=target, assured=False)


def best_rows(board: pl.DataFrame, count: int) -> list[int]:
    """Return the row numbers of the `count` best markers, best first."""
    ranks = board.select("rank").with_row_index()
    return ranks.filter(pl.col("rank") <= count).sort("rank")["index"].to_list()


def with_sparse_held_back(by_merit: pl.DataFrame) -> pl.DataFrame:
    """Move each marker that lacks values and may be chance behind the last that beats chance.

    A few values part by luck far more easily than many, so their merit is not comparable.
    `by_merit` is best first, and has `beats_chance` and `lacks_values`. The rows that move get
    `is_held_back`; the others keep their order.
    """
    place = pl.int_range(pl.len())
    last_real = place.filter(pl.col("beats_chance")).max()
    is_held_back = pl.col("lacks_values") & ~pl.col("beats_chance") & (place < last_real)
    new_place = pl.when("is_held_back").then(last_real + 0.5).otherwise(place)
    marked = by_merit.with_columns(is_held_back=is_held_back.fill_null(False))
    return marked.sort(new_place, maintain_order=True)


def _with_ratios(board: pl.DataFrame, study: Study) -> pl.DataFrame:
    """Add the likelihood ratios of each marker's cutoff, with their limits."""
    sensitivity, specificity = (
        board.select(limit_names(name)).to_numpy().T for name in ("sensitivity", "specificity")
    )
    sizes = board.select("n_effective_controls", "n_effective_cases").to_numpy().T
    z = config_of(study).z
    ratios = ratios_of_method(primary_method(study), sensitivity, specificity, sizes, z)
    return board.with_columns(**ratio_columns(ratios))


def _ranked(board: pl.DataFrame, merit: pl.Series) -> pl.DataFrame:
    """Add `rank` and `is_held_back` to the markers that have an estimate, highest `merit` first."""
    # Rounded, so that markers with the same ranks are ordered by name and not by rounding error.
    keys = [-pl.col(name).fill_nan(None).round(12) for name in ("merit", "j")]
    rows = board.select(
        "marker", "status", "j", merit=merit, beats_chance=BEATS_CHANCE, lacks_values=LACKS_VALUES
    )
    by_merit = rows.filter(status="ok").sort(*keys, "marker", nulls_last=True)
    in_order = with_sparse_held_back(by_merit)
    ranks = in_order.select("marker", "is_held_back").with_row_index("rank", 1)
    return board.join(ranks, on="marker", how="left", maintain_order="left")


def _with_ranking_notes(
    board: pl.DataFrame, warnings: Mapping[str, list[str]], study: Study
) -> pl.DataFrame:
    """Add the notes on each rank, after ingestion's warnings, which put the whole row in doubt."""
    count = board["rank"].count()
    chosen = pl.col("rank") <= np.clip(study.leading, 1, count // 2)
    flattered = (
        f"Among the best of {count:,} markers, so flattered by having been chosen: expect less in "
        "new subjects."
    )
    joined = {marker: NOTE_SEPARATOR.join(texts) for marker, texts in warnings.items()}
    return with_notes(
        board,
        ("input", pl.col("marker").replace_strict(joined, default=None, return_dtype=pl.String)),
        pl.when("is_held_back").then(pl.lit(_HELD_BACK)),
        pl.col("both_tails"),
        pl.col("notes"),
        ("selection", pl.when(chosen).then(pl.lit(flattered))),
    )


def _with_corrected_j(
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
    is_known = np.asarray(np.isfinite(evidence).all(axis=0))
    if _obstacle_to_correction(study) or is_known.sum() < FEWEST_MARKERS:
        return board
    corrected = np.full((3, board.height), np.nan)
    corrected[:, is_known] = corrected_j(evidence.select(is_known), method, config_of(study))
    corrected[:, (board["status"] != "ok").to_numpy()] = np.nan
    return board.with_columns(**values_with_limits("j_corrected", *corrected))


def correction_notes(boards: Sequence[pl.DataFrame], study: Study) -> Iterator[DataNote]:
    """Yield a note that says why, if a study that has enough markers gets no correction."""
    obstacle = _obstacle_to_correction(study)
    if obstacle and any(board["rank"].count() >= FEWEST_MARKERS for board in boards):
        message = f"J is not corrected for being the best of many, because {obstacle}."
        yield DataNote("no_corrected_j", None, 1, message)


def _obstacle_to_correction(study: Study) -> str | None:
    """Return the reason why the study's settings rule out the correction, if they do."""
    if study.pool_size > 1:
        return "the correction does not hold for pooled values"
    if config_of(study).has_costs:
        return "under cost_ratio the cutoff is not the one that maximises J"
    return None
