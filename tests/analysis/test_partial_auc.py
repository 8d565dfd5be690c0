"""The leaders' partial AUCs, against pROC and against copies of the subjects."""

import numpy as np
import polars as pl
import pytest

import youden_tasks as yt
from tests.reference import ROOT

# From pROC 1.18.0 in R 4.2.2, for each marker m, focus f and target t:
#   d <- read.csv("data/wdbc.csv"); d$coarse <- round(d$mean_texture / 4)
#   r <- roc(d$diagnosis, d[[m]], levels = c("benign", "malignant"),
#            direction = if (m == "smoothness_error") ">" else "<")
#   auc(r, partial.auc = c(1, t), partial.auc.focus = f, partial.auc.correct = FALSE)  # and TRUE
PROC = [
    ("worst_perimeter", "sensitivity", 0.8, 0.176158501136, 0.933773614268),
    ("worst_perimeter", "sensitivity", 0.95, 0.0352779979916, 0.849005107607),
    ("worst_perimeter", "specificity", 0.8, 0.181055441044, 0.947376225123),
    ("worst_perimeter", "specificity", 0.95, 0.0404121082395, 0.90166264861),
    ("mean_smoothness", "sensitivity", 0.8, 0.0737963109772, 0.649434197159),
    ("mean_smoothness", "sensitivity", 0.95, 0.00963347603192, 0.585984369558),
    ("mean_smoothness", "specificity", 0.8, 0.0531235135564, 0.592009759879),
    ("mean_smoothness", "specificity", 0.95, 0.00415372359636, 0.529781780475),
    ("coarse", "sensitivity", 0.8, 0.0804506104329, 0.667918362313),
    ("coarse", "sensitivity", 0.95, 0.00911950596764, 0.580712881719),
    ("coarse", "specificity", 0.8, 0.0567048338968, 0.601957871936),
    ("coarse", "specificity", 0.95, 0.00309726440694, 0.51894630161),
    ("smoothness_error", "sensitivity", 0.8, 0.0322736641827, 0.534093511618),
    ("smoothness_error", "sensitivity", 0.95, 0.00346836847947, 0.522752497225),
    ("smoothness_error", "specificity", 0.8, 0.0157866920353, None),
    ("smoothness_error", "specificity", 0.95, 0.00125455842714, 0.500046753099),
]
AREAS = ("partial_auc", "partial_auc_standardized")
QUICK = {"outcome": "diagnosis", "case": "malignant", "primary": "empirical", "n_resamples": 20}


@pytest.fixture(scope="module")
def wdbc():
    table = pl.read_csv(ROOT / "data/wdbc.csv")
    table = table.with_columns(coarse=(pl.col("mean_texture") / 4).round())
    return table.select("diagnosis", *dict.fromkeys(row[0] for row in PROC))


def test_they_equal_those_of_proc(wdbc):
    targets = {"min_sensitivity": [0.8, 0.95], "min_specificity": [0.8, 0.95]}
    points = yt.analyze(wdbc, **QUICK, **targets).operating_points
    for marker, focus, target, *expected in PROC:
        rows = points.filter(marker=marker, criterion=f"min_{focus}", target=target)
        assert rows[AREAS].rows() == [pytest.approx(expected, abs=1e-11)] * 2


def test_leaders_get_them_unasked_and_other_rows_do_not(wdbc):
    unasked = yt.analyze(wdbc, **QUICK, leading=1).operating_points
    at_95 = unasked.filter(criterion="min_specificity", target=0.95)
    assert at_95["partial_auc"].to_list() == pytest.approx([PROC[3][3]] * 2)
    asked = yt.analyze(wdbc, **QUICK, leading=1, min_specificity=0.95).operating_points
    with_area = asked.drop_nulls("partial_auc")["marker", "criterion"]
    assert with_area.unique().rows() == [("worst_perimeter", "min_specificity")]


def test_a_weight_counts_as_so_many_copies(wdbc):
    weights = np.random.default_rng(0).integers(1, 5, wdbc.height)
    weighted = yt.analyze(wdbc.with_columns(w=weights), **QUICK, subject_weight="w")
    copied = yt.analyze(wdbc[np.repeat(np.arange(wdbc.height), weights)], **QUICK)
    areas = [results.operating_points[AREAS].to_numpy() for results in (weighted, copied)]
    assert np.isfinite(areas[0][:, 0]).sum() == 32
    np.testing.assert_allclose(*areas, atol=1e-9)


def test_the_report_shows_them_beside_the_target(wdbc):
    page = yt.analyze(wdbc, **QUICK, leading=1).report_html()
    assert "partial AUC 0.0404, standardised 0.90" in page
    assert "McClish DK (1989)" in page
