"""Remakes two tables of docs/screening-evidence.md: how far large samples' shortcuts err."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.special import ndtri

from benchmarks.known_designs import DESIGNS, plain
from benchmarks.pages import write_table
from youden_tasks.stats import driver
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config, make_request
from youden_tasks.stats.core.ranks import levels_of
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.measures import ks
from youden_tasks.stats.measures.paired import PairedSamples
from youden_tasks.stats.methods import empirical
from youden_tasks.stats.models.empirical import weighted

_PAGE = Path(__file__).parents[1] / "docs" / "screening-evidence.md"
# So many, that chance alone moves a limit by only about 0.04 of a standard error.
_CONFIG = Config(n_resamples=10_000)
_SWITCHES = (
    (empirical, "MOST_VALUES"),
    (weighted, "MOST_VALUES"),
    (weighted, "MOST_WEIGHTED_VALUES"),
    (ks, "_MOST_EXACT_PAIRS"),
)
_NOISES = np.repeat([0.6, 1.4, 30], 4)
# The step to which values are rounded, and the share that is censored.
_TIES = {
    "No ties": (1e-9, 0),
    "About 1,500 values": (0.0035, 0),
    "About 100": (0.06, 0),
    "About 20": (0.3, 0),
    "25% censored": (1e-9, 0.25),
    "60%": (1e-9, 0.6),
    "95%": (1e-9, 0.95),
}
_STUDIES = {
    "600 + 600": (plain, 600, 600, 1e-9),
    "600 + 600, tied": (plain, 600, 600, 0.25),
    "3,000 + 3,000": (plain, 3000, 3000, 1e-9),
    "5,880 + 120": (plain, 5880, 120, 1e-9),
    "200 + 80, `subject_weight`": (DESIGNS["`subject_weight`"], 200, 80, 1e-9),
    "130 + 130, `balance`": (DESIGNS["`balance`, age"], 130, 130, 1e-9),
    "600 + 600, `balance`": (DESIGNS["`balance`, age"], 600, 600, 1e-9),
    "80 + 80, `clustered`": (DESIGNS["`clustered`, correlation 0.3"], 80, 80, 1e-9),
    "250 + 250, `clustered`": (DESIGNS["`clustered`, correlation 0.3"], 250, 250, 1e-9),
}


def _both_ways(work: Callable[[], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """As the product does it, and with every subject drawn and every path counted."""
    with ExitStack() as stack:
        for module, name in _SWITCHES:
            stack.enter_context(patch.object(module, name, 10**12))
        exact = work()
    return work(), exact


def _empirical(block: Block) -> np.ndarray:
    """[marker, (J, cutoff, sensitivity, specificity, out-of-bag J), (low, high)]."""
    result = driver.run(make_request("empirical", {}, _CONFIG), block)
    [out_of_bag] = (each.values for each in result.diagnostics if each.name == "j_out_of_bag")
    return np.hstack([result.estimates.numbers[:, :, 1:], np.tile(out_of_bag[:, None, None], 2)])


def _compared(values: np.ndarray, is_case: np.ndarray, sampling: Sampling) -> np.ndarray:
    samples = PairedSamples(is_case, sampling)
    markers = [samples.marker(each) for each in levels_of(values)]
    pairs = zip(markers[::2], markers[1::2], strict=True)
    return np.array([samples.j_difference(a, b, _CONFIG)[1:3] for a, b in pairs])


def _moved(found: np.ndarray, exact: np.ndarray, limits: np.ndarray) -> str:
    """The mean size of a move, in the standard errors that the `limits` imply."""
    return f"{np.nanmean(np.abs(found - exact) * 2 * _CONFIG.z / np.diff(limits)):.3f}"


def _bootstraps(rng: np.random.Generator) -> Iterator[list[str]]:
    yield ["Subjects", "J", "Cutoff", "Shares", "`j_out_of_bag`", "`comparisons`"]
    for name, (design, n0, n1, step) in _STUDIES.items():
        study = design(rng, n0, n1)
        values = np.round(study.values(rng, _NOISES) / step / _NOISES[:, None])
        block = Block.of(values, study.is_case, sampling=study.sampling)
        found, exact = _both_ways(partial(_empirical, block))
        ours, theirs = _both_ways(partial(_compared, values, study.is_case, study.sampling))
        yield [
            name,
            *(_moved(found[:, at], exact[:, at], exact[:, at]) for at in (0, 1, slice(2, 4))),
            _moved(found[:, 4], exact[:, 4], exact[:, 0]),
            _moved(ours, theirs, theirs),
        ]


def _tests(rng: np.random.Generator) -> Iterator[list[str]]:
    yield ["Subjects", *_TIES]
    for n0, n1 in ((1100, 1000), (19_600, 400)):
        is_case, cells = np.arange(n0 + n1) >= n0, []
        shifts = np.linspace(1, 6, 24) * np.sqrt(1 / n0 + 1 / n1)
        for step, censored in _TIES.values():
            values = np.maximum(rng.normal(np.outer(shifts, is_case)), ndtri(censored))
            block = Block.of(np.round(values / step), is_case)
            found, exact = _both_ways(partial(ks.p_values, block, True))
            cells.append(f"{np.mean(np.abs(ndtri(found / 2) - ndtri(exact / 2))[exact < 0.2]):.3f}")
        yield [f"{n0:,} + {n1:,}", *cells]


def main() -> None:
    for name, table in (("large tests", _tests), ("large bootstraps", _bootstraps)):
        write_table(_PAGE, name, list(table(np.random.default_rng(0))))


if __name__ == "__main__":
    main()
