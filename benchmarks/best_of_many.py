"""Remakes the tables of docs/best-of-many.md: how near `j_corrected` comes for the leaders."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import erf, erfinv

from benchmarks.seeded_tables import remake
from youden_tasks.stats import driver
from youden_tasks.stats.best_of_many import Evidence, angle_errors, corrected_j
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config, Request
from youden_tasks.stats.measures.auc import auc_and_variance

_REQUEST = Request("rank_drm", ci=(), region=(), config=Config())
_VALUES_AT_ONCE = 500_000
# Controls and cases, up to the largest sizes that the correction counts as small.
_SMALL_SIZES = ((4, 4), (6, 6), (8, 8), (10, 10), (15, 15), (30, 5), (24, 24))
# In small groups the correction reads no fitted J, so only markers that could lead need one.
_CONTENDERS = 100


class Screen(NamedTuple):
    """Effects are stated for 50 + 50 subjects, and shrink with the standard error."""

    rng: np.random.Generator
    count: int
    is_case: np.ndarray

    @property
    def scale(self) -> float:
        return 5 * np.sqrt(1 / self.is_case.sum() + 1 / (~self.is_case).sum())

    def some_real(self, least: float = 0.1, most: float = 0.45) -> np.ndarray:
        return (
            self.scale
            * self.rng.uniform(least, most, self.count)
            * (np.arange(self.count) % 10 == 0)
        )

    def shifted(self, j: np.ndarray) -> np.ndarray:
        return self.rng.normal(np.outer(np.sqrt(8) * erfinv(j), self.is_case))


# Values [marker, subject], and each marker's true J.
Kind = Callable[[Screen], tuple[np.ndarray, np.ndarray]]


def _useless(screen: Screen) -> tuple[np.ndarray, np.ndarray]:
    return screen.shifted(j := np.zeros(screen.count)), j


def _a_tenth_real(screen: Screen) -> tuple[np.ndarray, np.ndarray]:
    return screen.shifted(j := screen.some_real()), j


def _a_tenth_strong(screen: Screen) -> tuple[np.ndarray, np.ndarray]:
    """Unlike the other kinds, this has the same effects at every size."""
    j = screen.rng.uniform(0.2, 0.8, screen.count) * (np.arange(screen.count) % 10 == 0)
    return screen.shifted(j), j


def _equally_good(screen: Screen) -> tuple[np.ndarray, np.ndarray]:
    return screen.shifted(j := np.full(screen.count, 0.25 * screen.scale)), j


def _correlated(screen: Screen) -> tuple[np.ndarray, np.ndarray]:
    """Correlation 0.5 within ten blocks, each of which has real markers and useless ones."""
    j, shared = screen.some_real(), screen.rng.normal(size=(10, len(screen.is_case)))
    own = screen.rng.normal(np.outer(4 * erfinv(j), screen.is_case))
    return own + shared[np.arange(screen.count) * 10 // screen.count], j


def _subgroup(screen: Screen) -> tuple[np.ndarray, np.ndarray]:
    """In a real marker, a share of the cases lies 3 SD higher."""
    j = screen.some_real()
    responds = screen.rng.random((screen.count, len(screen.is_case))) < j[:, None] / erf(3 / 8**0.5)
    return screen.rng.normal(3.0 * (responds & screen.is_case)), j


def _tied(screen: Screen) -> tuple[np.ndarray, np.ndarray]:
    """Values in steps of half an SD, with 16% to 84% of the controls under a limit."""
    j = screen.some_real()
    shift, lod = np.sqrt(8) * erfinv(j)[:, None], screen.rng.integers(-2, 3, (screen.count, 1)) / 2
    values, cuts = np.ceil(2 * screen.shifted(j)) / 2, lod + np.arange(8) / 2
    truth = (erf(cuts / 2**0.5) - erf((cuts - shift) / 2**0.5)).max(axis=1) / 2
    return np.maximum(values, lod), truth


def _lone(screen: Screen) -> tuple[np.ndarray, np.ndarray]:
    return screen.shifted(j := 0.7 * screen.scale * (np.arange(screen.count) == 0)), j


_KINDS: dict[str, Kind] = {
    "All useless": _useless,
    "A tenth real": _a_tenth_real,
    "All equally good": _equally_good,
    "Correlated in ten blocks": _correlated,
    "A subgroup of cases responds": _subgroup,
    "Ties and censoring": _tied,
}


def _evidence(values: np.ndarray, is_case: np.ndarray, n_fitted: int) -> Evidence:
    """Summarise `values` [marker, subject]. Only the `n_fitted` with the best AUC get their J."""

    def blocks(values: np.ndarray) -> Iterator[Block]:
        batches = np.array_split(values, 1 + values.size // _VALUES_AT_ONCE)
        return (Block.of(batch, is_case) for batch in batches)

    def fitted_j(block: Block) -> np.ndarray:
        estimates = driver.run(_REQUEST, block, "auto").estimates
        return estimates.numbers[estimates.marker.argsort(), 0, 0]

    auc, errors, n0, n1 = np.hstack(
        [
            [auc_and_variance(part)[0], angle_errors(part), part.n0, part.n1]
            for part in blocks(values)
        ]
    )
    best = np.argsort(-np.abs(auc - 0.5), kind="stable")[:n_fitted]
    j = np.zeros(len(values))
    j[best] = np.concatenate([fitted_j(block) for block in blocks(values[best])])
    return Evidence(j, auc, errors, n0, n1, is_inferred=np.ones(len(values), bool))


def _leaders(kind: Kind, screen: Screen, repeats: int, n_leaders: int = 10) -> np.ndarray:
    """Draw screens, and return [(truth, J, corrected J, low, high), screen, leader]."""
    is_small = tuple(np.bincount(screen.is_case)) in _SMALL_SIZES
    screens = []
    for _ in range(repeats):
        values, truth = kind(screen)
        evidence = _evidence(values, screen.is_case, _CONTENDERS if is_small else screen.count)
        corrected = corrected_j(evidence, "rank_drm", Config())
        # Many markers can share a J of 1, and their order must not give away the real ones.
        order = np.lexsort([screen.rng.random(screen.count), -evidence.j])
        screens.append(np.array([truth, evidence.j, *corrected])[:, order[:n_leaders]])
    return np.stack(screens, axis=1)


def _excess_and_coverage(leaders: np.ndarray) -> str:
    """Word the leaders' excess over the truth before and after the correction, and its coverage."""
    truth, j, corrected, low, high = leaders
    covered = np.mean((low <= truth + 1e-9) & (truth <= high))
    return f"{np.mean(j - truth):.3f} → {np.mean(corrected - truth):.3f}; {covered:.0%}"


def _by_kind(rng, n0: int, n1: int, repeats: dict[int, int]) -> Iterator[list[str]]:
    """Yield a row for each kind of screen. `repeats` is by the number of markers."""
    is_case = np.arange(n0 + n1) >= n0
    screens = [(Screen(rng, count, is_case), times) for count, times in repeats.items()]
    yield ["Screen", *(f"{count:,} markers" for count in repeats)]
    for name, kind in _KINDS.items():
        yield [name, *(_excess_and_coverage(_leaders(kind, *drawn)) for drawn in screens)]
    lone = (_leaders(_lone, screen, times // 2, n_leaders=1) for screen, times in screens)
    moves = (np.mean(corrected - j) for _, j, corrected, _, _ in lone)
    yield ["A lone strong marker moves by", *(f"{move:.3f}" for move in moves)]


def _by_size(rng, kind: Kind, n_leaders: int, repeats: dict[int, int]) -> Iterator[list[str]]:
    """Yield a row for each of the small sizes. `repeats` is by the number of markers."""
    yield ["Subjects", *(f"{count:,} markers" for count in repeats)]
    for n0, n1 in _SMALL_SIZES:
        is_case = np.arange(n0 + n1) >= n0
        leaders = (
            _leaders(kind, Screen(rng, count, is_case), times, n_leaders)
            for count, times in repeats.items()
        )
        yield [f"{n0} + {n1}", *map(_excess_and_coverage, leaders)]


if __name__ == "__main__":
    repeats = {200: 60, 2000: 40, 20_000: 20}
    tables = {
        "useless": partial(_by_size, kind=_useless, n_leaders=3, repeats=repeats),
        "real": partial(_by_size, kind=_a_tenth_strong, n_leaders=10, repeats=repeats),
        "small": partial(_by_kind, n0=50, n1=50, repeats={30: 200, 2000: 30, 20_000: 6}),
        "large": partial(_by_kind, n0=19_600, n1=400, repeats={200: 20}),
    }
    remake("best-of-many.md", tables)
