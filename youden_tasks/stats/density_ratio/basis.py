"""The basis Q(t) of the log density ratio, and the candidates to choose it from."""

import re
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np

from youden_tasks.errors import unknown_name
from youden_tasks.stats.arrays import Floats

Terms = tuple[str, ...]

AUTO = "auto"
TERMS = ("x", "x2", "log", "log2")
# Below this share of its length, what a term adds to the others is mostly rounding error.
_COLLINEAR = 1e-8


def parse_basis(given: Any) -> Terms | str:
    """Read "auto", a list of terms, or terms in one text such as "x+log"."""
    if not isinstance(given, str | list | tuple) or not given:
        raise ValueError(f"Give {AUTO!r}, or one or more of {', '.join(TERMS)}.")
    names = [str(n).strip() for n in (re.split("[,+]", given) if isinstance(given, str) else given)]
    if names == [AUTO]:
        return AUTO
    for name in names:
        if name == AUTO:
            raise ValueError(f"{AUTO!r} chooses the terms, so it must stand alone.")
        if name not in TERMS:
            raise ValueError(unknown_name("term", name, (*TERMS, AUTO)))
    return tuple(term for term in TERMS if term in names)


def takes_logarithms(terms: Terms) -> bool:
    return "log" in terms or "log2" in terms


def depends_on_units(terms: Terms) -> bool:
    """(log kx)² contains a multiple of log x, which only a `log` term can absorb."""
    return "log2" in terms and "log" not in terms


def candidate_terms(values: Floats) -> list[Terms]:
    """The subsets of Liu et al. (2026, Table 5) that suit these values, smallest first."""
    usable = TERMS if (values > 0).all() else ("x", "x2")
    subsets = (terms for size in range(len(usable)) for terms in combinations(usable, size + 1))
    return [terms for terms in subsets if not depends_on_units(terms)]


@dataclass(frozen=True, eq=False)
class Basis:
    """An intercept and `terms`, recombined to be well conditioned in any units.

    Recombining changes θ but not the model, nor anything that is reported.
    """

    terms: Terms
    centre: float
    spread: float
    mixing: Floats

    @classmethod
    def of(cls, terms: Terms, values: Floats) -> Self | None:
        """The basis for these sorted distinct values; None if they cannot tell its terms apart."""
        size = len(terms) + 1
        if values.size < size:
            return None
        low, centre, high = values[[values.size // 4, values.size // 2, -1 - values.size // 4]]
        plain = cls(terms, centre, high - low, np.eye(size))
        with np.errstate(over="ignore", invalid="ignore"):
            rows = plain.at(values).T
            # Rows of equal length keep an outlier from setting the scale for all the others.
            lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        if not np.isfinite(lengths).all():
            return None
        triangle = np.linalg.qr(rows / lengths / np.sqrt(values.size), mode="r")
        if (np.abs(np.diag(triangle)) <= _COLLINEAR * np.linalg.norm(triangle, axis=0)).any():
            return None
        return replace(plain, mixing=np.linalg.inv(triangle).T)

    @property
    def name(self) -> str:
        return "+".join(self.terms)

    @property
    def size(self) -> int:
        return len(self.terms) + 1

    def at(self, t: Floats) -> Floats:
        """Q(t): [term, value]."""
        return self.mixing @ [np.ones(t.shape), *(self._term(name, t)[0] for name in self.terms)]

    def slope_at(self, t: Floats) -> Floats:
        """dQ/dt: [term, value]."""
        return self.mixing @ [np.zeros(t.shape), *(self._term(name, t)[1] for name in self.terms)]

    def _term(self, name: str, t: Floats) -> tuple[Floats, Floats]:
        """A term and its derivative. A square is centred only where the linear term absorbs it."""
        if name in ("x", "x2"):
            if "x" in self.terms:
                inner, slope = (t - self.centre) / self.spread, np.full(t.shape, 1 / self.spread)
            else:
                unit = abs(self.centre) + self.spread
                inner, slope = t / unit, np.full(t.shape, 1 / unit)
        else:
            inner, slope = np.log(t / self.centre if "log" in self.terms else t), 1 / t
        return (inner**2, 2 * inner * slope) if name.endswith("2") else (inner, slope)
