"""Remakes the tables of docs/design-coverage.md: what holds under each design."""

from collections.abc import Iterator

import numpy as np
import polars as pl

import youden_tasks as yt
from benchmarks.known_designs import DESIGNS, Design
from benchmarks.seeded_tables import remake
from youden_tasks.stats import driver
from youden_tasks.stats.core.contract import make_request
from youden_tasks.stats.measures.ks import p_values

_NOISES = (0.6, 1.4)
# Useless markers for each real one.
_USELESS_EACH = 3
_HEADER = ["Design", "J covered", "Cutoff covered", "Rejected, `auto`", "Rejected, `higher`"]


def _cells(design: Design, n0: int, n1: int, studies: int, each: int, rng) -> np.ndarray:
    """[column of the table, noise]. A study has `each` real markers of each noise."""
    noise, request = np.repeat(_NOISES, each), make_request("rank_drm", {})
    truth = np.repeat([design(rng, n0, n1).best(one) for one in _NOISES], each, axis=0)
    found = []
    for _ in range(studies):
        study = design(rng, n0, n1)
        estimates = driver.run(request, study.markers(rng, noise)).estimates
        # J and the cutoff come first. A marker without limits counts as not covered.
        _, low, high = estimates.numbers[estimates.marker.argsort(), :2].transpose(2, 0, 1)
        useless = study.markers(rng, noise.repeat(_USELESS_EACH), useless=True)
        rejected = [p_values(useless, two_sided) <= 0.05 for two_sided in (True, False)]
        outcomes = *((low <= truth) & (truth <= high)).T, *rejected
        found.append([one.reshape(len(_NOISES), -1).mean(axis=1) for one in outcomes])
    return 100 * np.mean(found, axis=0)


def _small(rng: np.random.Generator) -> Iterator[list[str]]:
    yield _HEADER
    for name, design in DESIGNS.items():
        cells = np.array([_cells(design, n, n, 250, 4, rng) for n in (40, 100, 300)])
        covered, rejected = cells[:, :2], cells[:, 2:].mean(axis=2)
        yield [
            name,
            *(f"{each.mean():.1f} ({each.min():.1f})" for each in covered.swapaxes(0, 1)),
            *(f"{each.mean():.1f} ({each.max():.1f})" for each in rejected.T),
        ]


def _large(rng: np.random.Generator) -> Iterator[list[str]]:
    yield _HEADER
    for name, design in DESIGNS.items():
        cells = _cells(design, 19_600, 400, 100, 2, rng)
        yield [name, *(f"{each:.1f}" for each in cells.mean(axis=1))]


def _discoveries(rng: np.random.Generator) -> Iterator[list[str]]:
    yield ["Setting", "False share of those with q < 0.05", "Real markers found"]
    ill, kind = np.arange(300) % 2, np.arange(1000)[:, None] % 50
    found: dict[str, list] = {"none": [], '`balance = ["age", "plate"]`': []}
    for screen in range(40):
        age, plate = rng.normal(50 + 10 * ill, 10), rng.binomial(3, 0.4 + 0.2 * ill)
        by_age, by_plate = (age - 55) / 12 + ((age - 55) / 20) ** 2, np.array([0, 1, 0.5, 2])[plate]
        means = np.select([kind == 0, kind <= 5, kind <= 10], [1.0 * ill, by_age, by_plate])
        markers = {f"m{at}": column for at, column in enumerate(rng.normal(means))}
        frame = pl.DataFrame({"ill": ill, "age": age, "plate": plate, **markers})
        settings = {"outcome": "ill", "case": 1, "markers": "m*", "n_resamples": 20, "leading": 0}
        # Without balance the answer is plain from a few screens.
        for name, balance in list(zip(found, [(), ("age", "plate")], strict=True))[screen >= 5 :]:
            board = yt.analyze(frame, balance=balance, primary="empirical", **settings).leaderboard
            is_real = (
                board.filter(pl.col("q_value") < 0.05)["marker"].str.slice(1).cast(int) % 50 == 0
            )
            found[name].append([(~is_real).mean() or 0, is_real.sum() / 20])
    for name, shares in found.items():
        yield [name, *(f"{each:.1%}" for each in np.mean(shares, axis=0))]


if __name__ == "__main__":
    remake("design-coverage.md", {"small": _small, "large": _large, "discoveries": _discoveries})
