"""The cells of the five papers' simulations that docs/validation.md repeats, and their figures.

They were chosen before any was run. One that disagrees stays here.
"""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Cell:
    """`figures` maps "quantity measure" to the printed number, as text to keep its last digit."""

    table: str
    population: str
    sizes: tuple[int, int]
    method: str
    options: dict[str, Any]
    figures: dict[str, str]
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Paper:
    n_samples: int
    cells: list[Cell]


def _intervals(j: str | None, cutoff: str | None) -> dict[str, str]:
    """From "coverage length" for each."""
    return {
        f"{quantity} {measure}": printed
        for quantity, pair in (("j", j), ("cutoff", cutoff))
        if pair
        for measure, printed in zip(("coverage", "length"), pair.split(), strict=True)
    }


def _yuan(
    table: str,
    population: str,
    sizes: tuple[int, int],
    method: str,
    options: dict[str, Any],
    j: str | None,
    cutoff: str | None,
    **settings: Any,
) -> Cell:
    figures = _intervals(j, cutoff)
    return Cell(table, f"yuan_{population}", sizes, method, options, figures, settings)


def _region(table: str, population: str, size: int, method: str, region: str, printed: str) -> Cell:
    options = {"region": region} | ({"basis": "log"} if method == "drm" else {})
    figures = dict(zip(("region coverage", "region area"), printed.split(), strict=False))
    return Cell(table, population, (size, size), method, options, figures)


def _wang(table: str, population: str, size: int, pool: int, ci: str, cutoff: str, j: str) -> Cell:
    method, settings = population.rpartition("_")[0], {"pool_size": pool}
    figures = _intervals(j, cutoff)
    return Cell(table, f"wang_{population}", (size, size), method, {"ci": ci}, figures, settings)


def _schisterman(population: str, size: int, method: str, bias: str, rmse: str) -> Cell:
    figures = {"j bias": bias, "j rmse": rmse}
    return Cell("I, II", f"schisterman_{population}", (size, size), method, {}, figures)


_X, _LOGS = {"basis": "x"}, {"basis": "log+log2"}
_OBSERVED, _DELTA = {"cutoff_at": "observed"}, {"ci": "delta"}
_BOOTSTRAP = "parametric_bootstrap"

# fmt: off
PAPERS = {
    "yuan": Paper(1000, [
        _yuan("5, 6", "gamma_0.4", (50, 50), "drm", _X, "0.954 0.28", "0.939 1.63"),
        _yuan("7, 8", "gamma_0.4", (150, 50), "drm", _X, "0.945 0.24", "0.955 1.52", lod=1.37),
        _yuan("19, 20", "lognormal_0.6", (100, 100), "drm", _LOGS, "0.962 0.18", "0.941 2.38"),
        _yuan("5, 6", "gamma_0.4", (100, 100), "empirical", _OBSERVED, "0.805 0.22", "0.966 3.80"),
        _yuan("7", "gamma_0.4", (100, 100), "boxcox", _DELTA, "0.940 0.20", None, lod=1.37),
        _yuan("6", "gamma_0.6", (100, 100), "boxcox", {"ci": "bootstrap"}, None, "0.921 1.70"),
        _yuan("5, 6", "gamma_0.6", (100, 100), "kernel", {}, "0.941 0.17", "0.909 2.73"),
        _yuan("5, 6", "gamma_0.4", (50, 50), "roc_glm", {}, "0.931 0.29", "0.915 3.13"),
        _yuan("5, 6", "gamma_0.4", (50, 50), "hcns", {}, "0.937 0.31", "0.970 4.87"),
    ]),
    "liu": Paper(1000, [
        _region("4", "liu_lognormal_0.3", 50, "drm", "logit", "0.952 0.0394"),
        _region("4", "liu_gamma_0.5", 100, "drm", "logit", "0.942 0.0162"),
        _region("4", "liu_beta_0.7", 50, "drm", "logit", "0.956 0.0223"),
        _region("4", "liu_lognormal_0.5", 50, "boxcox", "gpq", "0.876 0.0460"),
        _region("4", "liu_beta_0.7", 50, "boxcox", "delta", "0.732 0.0156"),
        _region("4", "liu_gamma_0.5", 50, "boxcox", "el", "0.930 0.0637"),
        _region("4", "liu_gamma_0.5", 50, "kernel", "smoothed_bootstrap", "0.821 0.0763"),
        _region("4", "liu_gamma_0.5", 50, "kernel", "el", "0.926 0.149"),
    ]),
    "adimari": Paper(10_000, [
        _region("1", "adimari_1", 50, "binormal", "el", "0.950"),
        _region("1", "adimari_1", 50, "binormal", "delta", "0.945"),
        _region("1", "adimari_1", 50, "binormal", "gpq", "0.935"),
        _region("3", "adimari_7", 50, "boxcox", "el", "0.929"),
        _region("3", "adimari_7", 50, "kernel", "smoothed_bootstrap", "0.908"),
        _region("4", "adimari_10", 50, "boxcox", "delta", "0.900"),
        _region("5", "adimari_13", 50, "boxcox", "el", "0.887"),
        _region("5", "adimari_13", 50, "kernel", "el", "0.948"),
    ]),
    "wang": Paper(10_000, [
        _wang("1", "gamma_1.5", 30, 1, "gpq", "0.9547 0.5153", "0.9523 0.3253"),
        _wang("1", "gamma_1.5", 30, 4, "gpq", "0.9602 0.4157", "0.9520 0.2464"),
        _wang("1", "gamma_0.5", 50, 2, "gpq", "0.9508 0.1824", "0.9514 0.2382"),
        _wang("2", "inverse_gaussian_1", 20, 1, "gpq", "0.9525 0.2448", "0.9543 0.3943"),
        _wang("4", "inverse_gaussian_1", 20, 4, "gpq", "0.9511 0.1419", "0.9552 0.2491"),
        _wang("3", "inverse_gaussian_3.5", 40, 2, "gpq", "0.9494 0.0575", "0.9481 0.2357"),
        _wang("2", "inverse_gaussian_2", 20, 1, _BOOTSTRAP, "0.9389 0.1350", "0.9111 0.4326"),
        _wang("4", "inverse_gaussian_1", 20, 4, _BOOTSTRAP, "0.8903 0.1108", "0.8886 0.2687"),
    ]),
    "schisterman": Paper(1000, [
        _schisterman("20_10_0.4", 100, "empirical", "0.0372", "0.0695"),
        _schisterman("20_10_0.4", 100, "zero_spike", "0.0048", "0.0552"),
        _schisterman("30_20_0.6", 200, "empirical", "0.0157", "0.0388"),
        _schisterman("30_20_0.6", 200, "zero_spike", "0.0019", "0.0333"),
        _schisterman("40_15_0.8", 100, "empirical", "0.0122", "0.0410"),
        _schisterman("40_15_0.8", 100, "zero_spike", "-0.0002", "0.0378"),
    ]),
}
# fmt: on
