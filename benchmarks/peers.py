"""What a user would write without us, on values [marker, subject]. NaN is missing."""

import numpy as np
from rapidstats import Bootstrap
from sklearn.metrics import roc_curve

from benchmarks.harness import seconds

_RAPIDSTATS_MARKERS = 4


def roc_curve_loop(values: np.ndarray, is_case: np.ndarray) -> list[tuple[float, float]]:
    """scikit-learn's J and cutoff, without intervals."""
    found = []
    for marker in values:
        present = ~np.isnan(marker)
        false_rates, true_rates, cutoffs = roc_curve(is_case[present], marker[present])
        best = np.argmax(true_rates - false_rates)
        found.append((true_rates[best] - false_rates[best], cutoffs[best]))
    return found


def sort_and_sum(values: np.ndarray, is_case: np.ndarray) -> list[float]:
    """The floor: one sort and one running sum a marker, blind to ties and missing values."""
    steps = np.where(is_case, -1 / is_case.sum(), 1 / (~is_case).sum())
    # NaN would put numpy's sort on a slow path.
    return [steps[np.argsort(np.fmin(marker, np.inf))].cumsum().max() for marker in values]


def gather_and_sum(orders: np.ndarray, is_case: np.ndarray) -> list[float]:
    """An atlas's floor: one gather and one running sum a marker, whose order is already known."""
    steps = np.where(is_case, -1 / is_case.sum(), 1 / (~is_case).sum())
    return [steps.take(order).cumsum().max() for order in orders]


def rapidstats_seconds(values: np.ndarray, is_case: np.ndarray) -> float:
    """Its compiled bootstrap of J alone, on all cores: timed on a few markers, and scaled up."""
    some, bootstrap = values[:_RAPIDSTATS_MARKERS], Bootstrap(iterations=1000, seed=0)

    def work() -> None:
        for marker in some:
            present = ~np.isnan(marker)
            bootstrap.max_ks(is_case[present], marker[present])

    return seconds(work) * len(values) / len(some)
