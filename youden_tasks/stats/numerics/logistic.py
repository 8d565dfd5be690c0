"""Many logistic regressions at once, by Newton's method with step control."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from youden_tasks.stats.core.arrays import Bools, Floats

_MOST_STEPS = 60
_MOST_HALVINGS = 30
# On the Newton decrement, which is in units of log-likelihood whatever the design's scale.
_CONVERGED = 1e-12
# Steps this short need no likelihood to vouch for them: the curvature barely changes along them.
_SAFE_MOVE = 1.0


class LogisticFits(NamedTuple):
    coefficients: Floats  # [fit, term]
    probabilities: Floats  # [fit, row]
    information: Floats  # [fit, term, term], ridge included
    converged: Bools  # [fit]; false under separation, where no maximum exists


def fit_logistic(
    design: Floats,
    successes: Floats,
    trials: Floats,
    *,
    offset: ArrayLike = 0.0,
    ridge: ArrayLike = 0.0,
    start: ArrayLike = 0.0,
) -> LogisticFits:
    """Maximise Σ successes·η − trials·log(1 + e^η) − Σ ridge·θ²/2, with η = offset + θ'design.

    `design` is [term, row] when all fits share it, else [fit, term, row]; `successes` and `trials`
    are [fit, row], `offset` is a number or [fit]. Each fit stops by itself, so its result does not
    depend on its neighbours.
    """
    n_fits = len(successes)
    n_terms = design.shape[-2]
    penalty = np.broadcast_to(np.asarray(ridge, float), n_terms)
    theta = np.broadcast_to(np.asarray(start, float), (n_fits, n_terms)).copy()
    fits = LogisticFits(
        theta.copy(),
        np.empty(successes.shape),
        np.empty((n_fits, n_terms, n_terms)),
        np.zeros(n_fits, bool),
    )
    eta = _linear_predictor(design, theta) + np.reshape(offset, (-1, 1))
    active = np.arange(n_fits)
    for steps_left in range(_MOST_STEPS, -1, -1):
        p = expit(eta)
        expected = trials * p
        information = _information(design, expected * (1 - p)) + np.diag(penalty)
        score = _project(design, successes - expected) - penalty * theta
        step = _newton_steps(information, score)
        move = _linear_predictor(design, step)
        reach = np.abs(move * (trials > 0)).max(axis=1)
        flat = (step * score).sum(axis=1) < _CONVERGED
        done = flat | ~np.isfinite(reach) | (steps_left == 0)
        if done.any():
            # Under separation the likelihood flattens while the steps stay long.
            finished = theta, p, information, flat & (reach < 0.1)
            for result, value in zip(fits, finished, strict=True):
                result[active[done]] = value[done]
            if done.all():
                break
            active, theta, eta, step, move, reach, successes, trials = (
                array[~done] for array in (active, theta, eta, step, move, reach, successes, trials)
            )
            design = design[~done] if design.ndim == 3 else design
        risky = np.flatnonzero(reach > _SAFE_MOVE)
        if risky.size:
            state = (array[risky] for array in (theta, step, eta, move, successes, trials))
            length = _step_length(penalty, *state)
            step[risky] *= length
            move[risky] *= length
        theta += step
        eta += move
    return fits


def _step_length(
    penalty: Floats,
    theta: Floats,
    step: Floats,
    eta: Floats,
    move: Floats,
    successes: Floats,
    trials: Floats,
) -> Floats:
    """Halve each step until it raises the penalised likelihood: [fit, 1]."""

    def likelihood(length: Floats) -> Floats:
        at = eta + length * move
        softplus = np.maximum(at, 0) + np.log(1 + np.exp(-np.abs(at)))
        shrinkage = (penalty * (theta + length * step) ** 2).sum(axis=1) / 2
        return (successes * at - trials * softplus).sum(axis=1) - shrinkage

    length = np.ones((len(theta), 1))
    before = likelihood(0 * length)
    for _ in range(_MOST_HALVINGS):
        worse = likelihood(length) < before
        if not worse.any():
            break
        length[worse] /= 2
    return length


def expit(eta: Floats) -> Floats:
    """Return 1/(1 + e^−η), several times faster than scipy, which uses no vector instructions."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-eta))


def _linear_predictor(design: Floats, theta: Floats) -> Floats:
    return theta @ design if design.ndim == 2 else (theta[:, None, :] @ design)[:, 0]


def _project(design: Floats, rows: Floats) -> Floats:
    """Sum `rows` [fit, row] times each term of the design: [fit, term]."""
    return rows @ design.T if design.ndim == 2 else (design @ rows[:, :, None])[..., 0]


def _information(design: Floats, weights: Floats) -> Floats:
    """Return each fit's weighted products of the design's terms: [fit, term, term]."""
    if design.ndim == 3:
        return (design * weights[:, None, :]) @ design.mT
    n_terms = len(design)
    products = (design[:, None] * design).reshape(n_terms**2, -1)
    return (weights @ products.T).reshape(-1, n_terms, n_terms)


def _newton_steps(information: Floats, score: Floats) -> Floats:
    """Solve for the Newton steps; NaN for a fit whose information is singular."""
    try:
        return np.linalg.solve(information, score[..., None])[..., 0]
    except np.linalg.LinAlgError:
        regular = np.linalg.slogdet(information).sign != 0
        step = np.full(score.shape, np.nan)
        step[regular] = np.linalg.solve(information[regular], score[regular, :, None])[..., 0]
        return step
