"""Remakes the tables of docs/panel-evidence.md: how well a panel holds in new subjects."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.panel_scenarios import SCENARIOS, PanelScenario
from benchmarks.seeded_tables import remake
from youden_tasks.stats.panels.cross_validation import PanelRequest, PanelResult, fit_panel
from youden_tasks.stats.panels.formula import Formula

_REQUEST = PanelRequest(size=5, min_specificity=(0.9,))
# Replicates, by the subjects in each group and the number of markers.
_SIZES = {(30, 5): 33, (30, 2000): 33, (100, 200): 33, (500, 5): 33, (500, 2000): 9}
_HEADINGS = [f"{n} + {n}, {n_markers:,} markers" for n, n_markers in _SIZES]
_NEW_SUBJECTS = 10_000
_FIGURES = (
    "J",
    "Sensitivity",
    "Specificity",
    "AUC",
    "Sensitivity at `min_specificity = 0.9`",
    "Specificity there",
)


class Replicate(NamedTuple):
    """What one study showed. `errors` and `is_covered` have an entry for each of _FIGURES."""

    errors: np.ndarray
    is_covered: np.ndarray
    half_width: float
    claims_gain: bool
    true_gain: float


def true_figures(
    scenario: PanelScenario, rng: np.random.Generator, result: PanelResult
) -> tuple[np.ndarray, float]:
    """Return the final rule's _FIGURES in new subjects, and the best single marker's J there."""
    who, weights = scenario.population(rng, _NEW_SUBJECTS)
    panel, single = result.panel.formula, result.best_marker.model.formula
    names = sorted({term.name for term in panel.terms + single.terms} - {"age"})
    values = dict(zip(names, scenario.values(rng, who, list(map(int, names))), strict=True))
    values["age"] = who.age
    cases, controls = (weights * group / (weights @ group) for group in (who.is_case, ~who.is_case))

    def shares(formula: Formula, cutoff: float) -> tuple[float, float]:
        is_positive = formula.score(values, len(weights)) > cutoff
        return cases @ is_positive, controls @ ~is_positive

    levels = np.unique(panel.score(values, len(weights)), return_inverse=True)[1]
    at_level = np.bincount(levels, controls)
    auc = cases @ (at_level.cumsum() - at_level / 2)[levels]
    usual = shares(panel, panel.cutoff)
    figures = [sum(usual) - 1, *usual, auc, *shares(panel, result.targets[0].cutoff)]
    return np.array(figures), sum(shares(single, single.cutoff)) - 1


def replicate(
    scenario: PanelScenario, n_each: int, n_markers: int, seed: int, number: int
) -> Replicate:
    """Draw one study, and compare what its cross-validation said with the truth."""
    rng = np.random.default_rng(
        [seed, [*SCENARIOS.values()].index(scenario), n_each, n_markers, number]
    )
    result = fit_panel(request=_REQUEST, **scenario.study(rng, n_each, n_markers))
    truth, single_j = true_figures(scenario, rng, result)
    usual, at_target = result.panel.accuracy, result.targets[0].accuracy
    value, low, high = np.transpose([usual.j, *usual[:2], result.panel.auc, *at_target[:2]])
    is_covered = (low <= truth + 1e-9) & (truth - 1e-9 <= high)
    claims_gain = result.best_marker.is_beaten
    return Replicate(
        value - truth, is_covered, (high - low)[0] / 2, claims_gain, truth[0] - single_j
    )


@cache
def _grid(seed: int) -> dict[str, list[Replicate]]:
    """Simulate each scenario at each size. Every field gains a first axis of replicates."""

    def replicates(scenario: PanelScenario, size: tuple[int, int]) -> Replicate:
        studies = [replicate(scenario, *size, seed, number) for number in range(_SIZES[size])]
        return Replicate(*map(np.array, zip(*studies, strict=True)))

    return {
        name: [replicates(scenario, size) for size in _SIZES]
        for name, scenario in SCENARIOS.items()
    }


def _shared_grid(rng: np.random.Generator) -> dict[str, list[Replicate]]:
    """Return the one simulation that serves all the tables of a seed."""
    return _grid(int(rng.integers(2**32)))


def _mean_and_error(values: np.ndarray) -> str:
    return f"{values.mean():+.3f} ± {values.std(ddof=1) / len(values) ** 0.5:.3f}"


def _j_table(rng: np.random.Generator) -> Iterator[list[str]]:
    yield ["Scenario", *_HEADINGS]
    for name, sizes in _shared_grid(rng).items():
        cells = (
            f"{_mean_and_error(s.errors[:, 0])}; {s.is_covered[:, 0].mean():.0%}" for s in sizes
        )
        yield [name, *cells]
    widths = [[size.half_width.mean() for size in sizes] for sizes in _shared_grid(rng).values()]
    yield ["Mean half-width", *(f"{width:.3f}" for width in np.mean(widths, axis=0))]


def _figures_table(rng: np.random.Generator) -> Iterator[list[str]]:
    settings = [size for sizes in _shared_grid(rng).values() for size in sizes]
    errors = np.array([setting.errors.mean(axis=0) for setting in settings])
    covered = np.array([setting.is_covered.mean(axis=0) for setting in settings])
    yield ["Figure", "Mean error", "Worst", "Mean coverage", "Worst"]
    for name, error, share in zip(_FIGURES, errors.T, covered.T, strict=True):
        worst = max(error, key=abs)
        yield [
            name,
            f"{error.mean():+.3f}",
            f"{worst:+.3f}",
            f"{share.mean():.1%}",
            f"{share.min():.0%}",
        ]


def _gains_table(rng: np.random.Generator) -> Iterator[list[str]]:
    yield ["Scenario", *_HEADINGS]
    for name, sizes in _shared_grid(rng).items():
        yield [name, *(f"{s.true_gain.mean():+.3f}; {s.claims_gain.mean():.0%}" for s in sizes)]


def _studies_table(rng: np.random.Generator) -> Iterator[list[str]]:
    from benchmarks.panel_studies import best_panel, lasso_j, public_studies

    yield ["Study", "Markers", "Best single marker", "At most 5", "At most 10", "Lasso"]
    seed = int(rng.integers(2**32))
    rows = []
    for name, values, is_case in public_studies():
        five, ten = (best_panel(values, is_case, size, seed) for size in (5, 10))
        models = ten.best_marker.model, five.panel, ten.panel
        rows.append(
            [*(model.accuracy.j.value for model in models), lasso_j(values, is_case, ten.folds)]
        )
        yield [name, f"{len(values):,}", *(f"{j:.3f}" for j in rows[-1])]
    yield ["Mean", "", *(f"{j:.3f}" for j in np.mean(rows, axis=0))]


if __name__ == "__main__":
    simulated = {"j": _j_table, "figures": _figures_table, "gains": _gains_table}
    remake("panel-evidence.md", simulated | {"studies": _studies_table})
