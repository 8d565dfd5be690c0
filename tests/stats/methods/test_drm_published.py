"""The density ratio model against Yuan et al. (2021), Liu et al. (2026) and R's YoudenDRM."""

import numpy as np
import pytest

import youden_tasks as yt
from tests.reference import groups, peer_values
from tests.stats.fitting import fit, lognormal
from youden_tasks.stats.methods.drm import (
    METHOD,
    cutoff_standard_error,
    j_standard_error,
)
from youden_tasks.stats.numerics.intervals import logit_interval


def printed(interval, digits=2):
    return tuple(round(number, digits) for number in (interval.value, interval.low, interval.high))


@pytest.mark.parametrize(
    ("marker", "j", "cutoff", "statistic", "p_value"),
    [
        ("CK", (0.59, 0.48, 0.69), (61.13, 54.59, 67.68), 0.211, 0.912),
        ("LD", (0.55, 0.45, 0.65), (198.56, 190.34, 206.78), 0.377, 0.291),
        ("PK", (0.49, 0.38, 0.59), (15.54, 14.65, 16.43), 0.346, 0.507),
        ("H", (0.36, 0.26, 0.48), (87.74, 86.09, 89.39), 0.339, 0.676),
    ],
)
def test_yuan_tables_9_and_10(marker, j, cutoff, statistic, p_value):
    result = yt.estimate(*groups("dmd", marker), method="drm", basis="x")
    assert result.ci_method == "wald"
    assert printed(result.j) == j
    assert printed(result.cutoff) == cutoff
    assert round(result.diagnostics["goodness_of_fit"], 3) == statistic
    # Three Monte Carlo errors of a difference between two p-values of 1,000 resamples.
    error = 3 * np.sqrt(2 * p_value * (1 - p_value) / 1000)
    assert result.diagnostics["goodness_of_fit_p_value"] == pytest.approx(p_value, abs=error)


def test_creatine_kinase_with_a_detection_limit():
    result = yt.estimate(*groups("dmd", "CK"), method="drm", basis="x", lod=30)
    assert printed(result.j, 4) == (0.5840, 0.4725, 0.6876)
    assert printed(result.cutoff) == (60.53, 53.45, 67.61)


BASES = {"x": "x", "logx": "log", "x_logx": "x+log", "logx_log2x": "log+log2"}
MARKERS = [("dmd", name) for name in ("CK", "LD", "PK", "H")]
MARKERS += [("asah", "s100b"), ("asah", "ndka"), ("elas", "elas")]
PEER_FITS = [(*marker, basis, None) for marker in MARKERS for basis in BASES]
PEER_FITS += [("suicide", "dsi", "x", None), *(("dmd", "CK", basis, 30) for basis in BASES)]


@pytest.mark.parametrize(("dataset", "marker", "basis", "lod"), PEER_FITS)
def test_every_figure_of_youdendrm(dataset, marker, basis, lod):
    # YoudenDRM's standard errors under a limit were corrected for unequal groups.
    peer, suffix = ("YoudenDRM-patched", f"_llod={lod}") if lod else ("YoudenDRM", "")
    expected = peer_values(peer, dataset, marker, f"drm_q={basis}{suffix}")
    options = {"basis": BASES[basis]}
    result = fit(
        "drm", *groups(dataset, marker), lod=lod or -np.inf, options=options, n_resamples=1
    )
    point, model, z = result.point, result.model, result.config.z

    values = model.tally.values
    terms = {"x": values, "log": np.log(values + (values == 0))}
    terms["log2"] = terms["log"] ** 2
    plain = np.column_stack([np.ones(values.size), *map(terms.get, model.basis.terms)])
    alpha, *beta = np.linalg.lstsq(plain, model.theta[0] @ model.design)[0]
    j_error = j_standard_error(result)
    found = {
        "alpha": alpha,
        **dict(zip(["beta"] if len(beta) == 1 else ["beta_1", "beta_2"], beta, strict=True)),
        "gof_qin_zhang_delta0_derived": result.diagnostics["goodness_of_fit"],
        "J": point.j,
        "J_se": j_error,
        "J_wald_lo": point.j - z * j_error,
        "J_wald_hi": point.j + z * j_error,
        **dict(zip(["J_logit_lo", "J_logit_hi"], logit_interval(point.j, j_error, z), strict=True)),
        "c": point.cutoff,
        "c_se": cutoff_standard_error(result),
        **dict(zip(["c_lo", "c_hi"], METHOD.intervals["wald"](result).cutoff, strict=True)),
        "sens_derived": point.sensitivity,
        "spec_derived": point.specificity,
    }
    assert len(expected) >= 14
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-3, abs=1e-5)


def test_liu_table_4_lognormal_at_j_03():
    """Liu et al. report 95.2% coverage and a mean area of 0.0394 at 50 + 50."""
    covered, areas = [], []
    for seed in range(400):
        sample = lognormal(50, 50, shift=0.77, seed=seed)
        region = METHOD.regions["logit"](
            fit("drm", *sample, options={"basis": "log"}, n_resamples=1)
        )
        covered.append(region.contains(sensitivity=0.65, specificity=0.65))
        areas.append(region.area)
    assert np.mean(covered) == pytest.approx(0.952, abs=3 * np.sqrt(0.952 * 0.048 / 400))
    assert np.mean(areas) == pytest.approx(0.0394, rel=0.02)
