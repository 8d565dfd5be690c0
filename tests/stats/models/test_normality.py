import numpy as np
import pytest
from scipy import stats

import youden_tasks as yt
from youden_tasks.stats.models.normal.two_normals import normality_p_value


def royston_p_value(values):
    """Royston's (1993) approximation to the Shapiro–Francia test."""
    size = values.size
    scores = stats.norm.ppf((np.arange(1, size + 1) - 3 / 8) / (size + 1 / 4))
    u, v = np.log(size), np.log(np.log(size))
    mean, sd = -1.2725 + 1.0521 * (v - u), 1.0308 - 0.26758 * (v + 2 / u)
    return stats.norm.sf(np.log(1 - np.corrcoef(values, scores)[0, 1] ** 2), mean, sd)


@pytest.mark.parametrize("size", [15, 60, 200])
def test_agrees_with_royston(size):
    for values in np.sort(np.random.default_rng(size).gamma(30, size=(10, size))):
        assert normality_p_value(values) == pytest.approx(royston_p_value(values), abs=0.04)


@pytest.mark.parametrize(("size", "lod", "limit"), [(40, -0.3, np.inf), (3000, -1.0, 1.5)])
def test_holds_its_level_with_censored_values(size, lod, limit):
    samples = np.sort(np.random.default_rng(1).normal(size=(600, size)))
    below, above = (round(size * share) for share in stats.norm.cdf([lod, limit]))
    samples[:, :below], samples[:, above:] = -np.inf, np.inf
    rejected = np.mean([normality_p_value(values) <= 0.1 for values in samples])
    assert rejected == pytest.approx(0.1, abs=0.04)


@pytest.mark.parametrize("direction", ["higher", "lower"])
@pytest.mark.parametrize("method", ["binormal", "boxcox", "zero_spike"])
def test_a_rejection_is_noted_and_names_the_group(method, direction):
    controls = 20 + stats.norm.ppf(np.linspace(0.005, 0.995, 100))

    def checked(cases):
        result = yt.estimate(controls, cases, method=method, direction=direction, n_resamples=20)
        notes = [note for note in result.notes if "the data reject" in note]
        return result.diagnostics["normality_cases_p_value"], notes

    p_value, notes = checked(controls + 1)
    assert p_value > 0.5
    assert not notes
    p_value, (note,) = checked(controls + np.tile([-5, 5], 50))
    assert p_value < 0.001
    assert "the cases (p = 0.0005)" in note
    assert "controls" not in note
