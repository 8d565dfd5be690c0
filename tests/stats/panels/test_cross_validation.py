"""Whole panels: their coefficients, their choices, and that no fold sees its held-out samples."""

import numpy as np
import polars as pl
import pytest

from tests.reference import ROOT
from youden_tasks.data.hashing import hashes_of
from youden_tasks.errors import InsufficientDataError
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.panels.cross_validation import PanelRequest, fit_panel
from youden_tasks.stats.panels.formula import Predictor
from youden_tasks.stats.panels.shortlist import CandidateBatch


class Batches:
    """Markers named by their rows, a few at a time, with a count of the passes."""

    def __init__(self, values, step=1000, lod=-np.inf):
        self.values, self.step, self.n_passes = values, step, 0
        self.names = [f"m{row}" for row in range(len(values))]
        self.limits = np.tile([[lod], [np.inf]], len(values))

    def __iter__(self):
        self.n_passes += 1
        for start in range(0, len(self.values), self.step):
            rows = slice(start, start + self.step)
            yield CandidateBatch(self.names[rows], self.values[rows], self.limits[:, rows])


def fit(values, is_case, size=None, *, lod=-np.inf, targets=((), ()), **design):
    request = PanelRequest(size, *targets)
    return fit_panel(Batches(values, lod=lod), is_case, np.arange(len(is_case)), request, **design)


def study(n_each, n_markers, shifts=(), seed=0):
    is_case = np.arange(2 * n_each) % 2 == 1
    values = np.random.default_rng(seed).normal(size=(n_markers, 2 * n_each))
    values[: len(shifts)] += np.outer(shifts, is_case)
    return values, is_case


def names(model):
    return [term.name for term in model.formula.terms]


def test_named_markers_get_the_coefficients_of_glm():
    """The values are from R 4.2.2:

    d <- read.csv("data/wdbc.csv"); y <- d$diagnosis == "malignant"; i <- seq_along(y) - 1
    w <- 1 + i %% 3; w <- w / ave(w, y, FUN = sum)
    term <- function(x, f) {
      ends <- unlist(tapply(x, y, function(g) {
        g <- sort(g); k <- ceiling(0.01 * (length(g) - 1)); g[c(1 + k, length(g) - k)] }))
      x <- f(pmin(pmax(x, min(ends)), max(ends)))
      replace(x, is.na(x), weighted.mean(x, w, na.rm = TRUE)) }
    site <- c("a", "a", "b", "c")[1 + i %% 4]
    area <- term(replace(d$mean_area, i %% 10 == 0, NA), log)
    texture <- term(pmax(d$mean_texture, 15), log)
    smooth <- term(-d$worst_smoothness, identity)
    print(coef(glm(y ~ site + area + texture + smooth, quasibinomial, weights = w,
                   control = list(epsilon = 1e-14))), digits = 12)
    """
    table = pl.read_csv(ROOT / "data/wdbc.csv")
    rows = np.arange(len(table))
    area, texture, smoothness = table["mean_area", "mean_texture", "worst_smoothness"].to_numpy().T
    values = [
        np.where(rows % 10, area, np.nan),
        np.where(texture < 15, -np.inf, texture),
        -smoothness,
    ]
    batch = CandidateBatch(
        ["area", "texture", "smooth"],
        np.array(values),
        np.array([[-np.inf, 15, -np.inf], [np.inf] * 3]),
    )
    formula = fit_panel(
        [batch],
        (table["diagnosis"] == "malignant").to_numpy(),
        rows,
        PanelRequest(),
        sampling=Sampling(1.0 + rows % 3, rows),
        baseline=[Predictor("site", np.array(list("aabc"), object)[rows % 4])],
    ).panel.formula
    expected = [-109.691384907, 0.779307997, 1.106085400, 11.033847302, 7.856164292, -110.013618454]
    assert formula.ridge == 0
    assert [formula.intercept, *formula.coefficients] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("size", [None, 3])
def test_a_fold_learns_nothing_from_its_held_out_samples(size):
    values, is_case = study(40, 300 if size else 4, [1, 1, 1])
    values = np.exp(values)
    values[:, ::9] = np.nan
    before = fit(values, is_case, size)
    witness, *others = np.flatnonzero(before.folds[0] == 0)
    values[:, others] = np.random.default_rng(1).normal(0, 50, (len(values), len(others)))
    after = fit(values, is_case, size)
    for old, new in (
        (before.panel, after.panel),
        (before.best_marker.model, after.best_marker.model),
    ):
        assert new.held_out_scores[0, witness] == old.held_out_scores[0, witness]
        assert new.formula != old.formula


def test_noise_looks_good_only_in_its_own_subjects():
    results = [fit(*study(30, 500, seed=seed), size=5) for seed in range(6)]
    assert np.mean([result.apparent.j for result in results]) > 0.3
    assert np.mean([result.panel.accuracy.j.value for result in results]) < 0.12
    assert not any(result.best_marker.is_beaten for result in results)


def test_three_real_markers_are_found_and_beat_the_best_of_them():
    result = fit(*study(250, 300, [1, 1, 1]), size=3)
    assert result.panel.chosen == {"m0": 1, "m1": 1, "m2": 1}
    # Three independent shifts of 1 are one of √3.
    assert result.panel.accuracy.j.low < 0.6135 < result.panel.accuracy.j.high
    assert result.panel.auc.low < 0.8897 < result.panel.auc.high
    assert result.best_marker.is_beaten


def test_a_lone_marker_stays_alone():
    result = fit(*study(200, 300, [2]), size=5)
    assert names(result.panel) == names(result.best_marker.model) == ["m0"]
    assert not result.best_marker.is_beaten


def test_a_marker_that_only_corrects_for_dilution_is_found_among_thousands():
    values, is_case = study(200, 2000, [2.5])
    values[[0, -1]] += np.random.default_rng(1).normal(0, 2, 400)
    formula = fit(np.exp(values), is_case, size=2).panel.formula
    assert [(term.name, term.is_logged) for term in formula.terms] == [
        ("m0", True),
        ("m1999", True),
    ]
    assert formula.coefficients[1] / formula.coefficients[0] == pytest.approx(-0.8, abs=0.1)


@pytest.mark.parametrize("shift", [0, 1.5])
def test_only_a_marker_with_news_beats_the_baseline(shift):
    values, is_case = study(200, 100, [1.5, shift])
    age = values[0].copy()
    values[0] += np.random.default_rng(1).normal(0, 0.3, 400)
    result = fit(values, is_case, size=2, baseline=[Predictor("age", age)])
    assert names(result.panel)[0] == "age"
    assert names(result.baseline.model) == ["age"]
    assert result.baseline.is_beaten == (shift > 0)


def test_the_cutoff_leaves_0_where_a_spike_of_values_breaks_the_model():
    values = np.repeat([0.0, -10, 0.5, 3], [160, 40, 190, 10])[None]
    assert fit(values, np.arange(400) >= 200).panel.accuracy.j.value == 1


def test_the_formula_gives_the_apparent_figures_and_meets_the_targets_by_weight():
    values, is_case = study(200, 3, [1, 1])
    weights = np.where(values[0] > 0, 3.0, 1.0)
    design = Sampling(weights, np.arange(400))
    result = fit(values, is_case, targets=((0.95,), (0.9,)), sampling=design)
    formula = result.panel.formula
    score = formula.score({f"m{row}": values[row] for row in range(3)}, 400)

    def shares(cutoff):
        is_right = (score > cutoff) == is_case
        return [np.average(is_right, weights=weights * group) for group in (is_case, ~is_case)]

    assert result.apparent[:2] == pytest.approx(shares(formula.cutoff))
    for group, target in enumerate(result.targets):
        assert target.apparent[:2] == pytest.approx(shares(target.cutoff))
        assert target.share <= shares(target.cutoff)[group] < target.share + 0.01
        assert target.accuracy[group].value == pytest.approx(target.share, abs=0.03)


def test_folds_keep_a_subjects_samples_together():
    values, is_case = study(20, 200)
    subjects = np.arange(40).repeat(5)
    design = Sampling(np.full(200, 0.2), subjects)
    result = fit(values[:, subjects], is_case[subjects], size=5, sampling=design)
    assert (result.folds == result.folds[:, ::5].repeat(5, axis=1)).all()
    assert np.bincount(result.folds[0, is_case[subjects]]).tolist() == [10] * 10
    assert result.panel.accuracy.j.low < 0


def test_neither_the_order_of_rows_nor_the_batches_change_anything():
    rng = np.random.default_rng(2)
    values, is_case = study(60, 70, [1, 1, 1])
    values = np.where(rng.random(values.shape) < 0.1, np.nan, values.round(1))
    subjects, weights = rng.permutation(120) // 2, rng.uniform(1, 2, 120)
    sex = rng.choice(np.array(["f", "m", None], object), 120)

    def outcome(rows, numbers, step):
        batches = Batches(values[:, rows], step)
        result = fit_panel(
            batches,
            is_case[rows],
            hashes_of(batches.values, batches.names)[0],
            PanelRequest(3, min_specificity=(0.9,)),
            sampling=Sampling(weights[rows], numbers[subjects[rows]]),
            baseline=[Predictor("sex", sex[rows])],
        )
        assert batches.n_passes == 3
        scores = result.panel.held_out_scores[:, rows.argsort()].tolist()
        return result.panel.formula, result.panel.auc, result.targets, result.baseline.gain, scores

    assert outcome(np.arange(120), np.arange(60), 70) == outcome(
        rng.permutation(120), rng.permutation(60), 9
    )


@pytest.mark.parametrize("size", [None, 5])
def test_empty_constant_repeated_and_separating_markers_stop_nothing(size):
    values, is_case = study(20, 5, [20])
    values[1:] = values[0], np.full(40, np.nan), np.full(40, 0.1), np.full(40, -np.inf)
    result = fit(values, is_case, size, lod=-9)
    assert set(names(result.panel)) <= {"m0", "m1"}
    assert result.panel.formula.ridge > 0
    assert result.panel.accuracy.j.value == 1


@pytest.mark.parametrize(
    ("n_each", "n_markers", "size", "message"),
    [
        (9, 3, 2, "at least 10 subjects in each group.* has 9"),
        (12, 30, 7, "7 terms is too large.* has 12.* at most 6"),
        (12, 7, None, "7 terms is too large"),
        (200, 60, None, "60 terms is too large.* at most 50"),
        (12, 0, 2, "no candidate"),
    ],
)
def test_too_few_subjects_or_too_large_a_panel_is_refused(n_each, n_markers, size, message):
    with pytest.raises(InsufficientDataError, match=message):
        fit(*study(n_each, n_markers), size)


def test_a_baseline_of_many_categories_and_candidates_that_never_vary_are_refused():
    values, is_case = study(12, 3)
    plate = Predictor("plate", np.array([f"p{row // 2}" for row in range(24)], object))
    with pytest.raises(InsufficientDataError, match="11 of them the baseline's"):
        fit(values, is_case, baseline=[plate])
    with pytest.raises(InsufficientDataError, match="values that vary"):
        fit(np.ones((3, 24)), is_case, size=2)
