import numpy as np
import pytest
from numpy.testing import assert_allclose

from youden_tasks.stats.core.contract import Points
from youden_tasks.stats.numerics.optimum import best_rule, climb, maximise


def test_maximise_finds_each_peak_or_the_nearer_end():
    peaks = np.array([[0.3], [-1.9], [1.999], [5.0], [-7.0]])
    found = maximise(lambda x: -np.cosh(x - peaks), np.linspace(-2, 2, 9))
    assert_allclose(found, [0.3, -1.9, 1.999, 2, -2], atol=1e-7)


def test_maximise_passes_over_a_lower_peak_and_undefined_points():
    def objective(x):
        return np.where(x < -3, np.nan, np.exp(-((x + 2) ** 2)) + 2 * np.exp(-4 * (x - 3.1) ** 2))

    assert maximise(objective, np.linspace(-5, 5, 21)) == pytest.approx(3.1, abs=1e-7)


def test_climb_goes_uphill_even_from_a_convex_stretch():
    starts = np.array([-1.4, 1.0, 4.0, 5.0, 8.0])
    found = climb(lambda x, _: (np.cos(x), -np.sin(x)), starts, np.full(5, 0.5), (-2, 8.5))
    assert_allclose(found, np.pi / 2 * np.array([1, 1, 1, 5, 5]), atol=1e-9)


@pytest.mark.parametrize(
    ("cost_weight", "cutoffs"), [(1, [1, np.inf]), (9, [np.inf, np.inf]), (0.1, [-np.inf, -np.inf])]
)
def test_a_cutoff_must_beat_calling_everyone_or_no_one_positive(cost_weight, cutoffs):
    candidate = Points(np.array([1.0, 2.0]), np.array([0.7, 0.4]), np.array([0.8, 0.5]))
    assert best_rule([candidate], cost_weight).cutoff.tolist() == cutoffs
