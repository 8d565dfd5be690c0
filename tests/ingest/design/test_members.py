import pickle

import numpy as np
import polars as pl
import pytest

from tests.ingest.design.support import DESIGNS, designed, people, visits
from tests.ingest.support import cohorts_of, counts_of, load, notes_of, refusal
from tests.reference import reference_file
from youden_tasks.data.contrast import ContrastValues
from youden_tasks.errors import InputError
from youden_tasks.ingest.subjects.exclusions import EXCLUSION_KINDS

ROW = pl.int_range(pl.len())


def with_cells(frame, column, rows, value):
    return frame.with_columns(pl.when(ROW.is_in(rows)).then(value).otherwise(column).alias(column))


def data_for(design):
    return visits() if "id" in DESIGNS[design] else people()


@pytest.mark.parametrize("design", DESIGNS)
def test_shuffled_rows_keep_the_digest_to_the_last_bit_of_the_weights(design):
    frame = data_for(design)
    one, other = (
        designed(frame.sample(fraction=1, shuffle=True, seed=seed), **DESIGNS[design])
        for seed in (1, 2)
    )
    assert one.contrasts[0].sampling is not None
    assert one.digest() == other.digest()
    assert one.balance == other.balance


def test_equal_weights_and_one_sample_each_are_no_design():
    frame = people().with_columns(wt=7.0)
    dataset = designed(frame, **DESIGNS["clustered"], subject_weight="wt")
    [cohort] = cohorts_of(dataset)
    assert cohort.sampling is None
    assert dataset.digest() == designed(frame).digest()


def test_weights_multiply_and_no_id_comes_along():
    frame = visits()
    dataset = designed(frame, **DESIGNS["clustered"], subject_weight="wt")
    [cohort] = cohorts_of(dataset)
    expected = frame.select(pl.col("wt") / pl.len().over("patient")).to_series().to_numpy()
    for group in (cohort.is_case, ~cohort.is_case):
        assert np.ptp((cohort.sampling.weights / expected)[group]) < 1e-12
    assert cohort.sampling.n_subjects == counts_of(dataset, "subjects")[0] == 300
    assert b"secret" not in pickle.dumps(dataset)


def test_balance_holds_under_all_the_other_weights():
    frame = visits().with_columns(copy="age")
    # Half of these subjects' samples fall on a plate that holds cases only.
    lone = (pl.col("diagnosis") == "ill") & (pl.col("days") < 300) & (ROW % 2 == 0)
    frame = frame.with_columns(plate=pl.when(lone).then(9).otherwise("plate"))
    dataset = designed(frame, **DESIGNS["all"], markers="copy")
    [cohort] = cohorts_of(dataset)
    age, weights = cohort.values[0], cohort.sampling.weights
    means = [np.average(age[g], weights=weights[g]) for g in (cohort.is_case, ~cohort.is_case)]
    assert means[0] == pytest.approx(means[1], abs=1e-6)
    assert "plate = 9" in notes_of(dataset, "no_overlap")[0].message
    assert [row.level for row in dataset.balance] == [None, "1", "2", "3", "4", "9"]
    assert all(abs(row.difference_after) < 1e-6 for row in dataset.balance)


def test_the_difference_before_is_in_standard_deviations():
    frame = people()
    ill, well = (frame.filter(diagnosis=label)["age"].to_numpy() for label in ("ill", "healthy"))
    expected = (ill.mean() - well.mean()) / np.sqrt((ill.var() + well.var()) / 2)
    [row] = designed(frame, balance="age").balance
    assert row.difference_before == pytest.approx(expected)


@pytest.mark.parametrize(("years", "has_values"), [(22, True), (100, False)])
def test_poor_overlap_is_said_and_none_gives_no_estimate(years, has_values):
    older = pl.col("age") + years * (pl.col("diagnosis") == "ill")
    dataset = designed(people().with_columns(older), balance="age")
    assert "overlap" in notes_of(dataset, "poor_overlap")[0].message
    seen = ContrastValues.read(dataset.values, dataset.contrasts[0])
    assert np.isfinite(seen.values).any() == has_values
    assert not notes_of(designed(people(), balance="age"), "poor_overlap")


def test_a_few_subjects_with_most_of_the_weight_are_said():
    frame = people().sort("diagnosis")
    assert not notes_of(designed(frame, subject_weight="wt"), "dominant_weights")
    dataset = designed(with_cells(frame, "wt", [0, 1], 500.0), subject_weight="wt")
    [note] = notes_of(dataset, "dominant_weights")
    assert (note.count, "controls" in note.message) == (2, True)


def test_those_read_are_those_excluded_and_those_analysed():
    frame = people().with_columns(arm=ROW % 10 > 0)
    for column, rows, value in [
        ("diagnosis", [1, 2], None),
        ("wt", [2, 3], None),
        ("wt", [4], 0.0),
        ("days", [5], None),
        ("days", [6, 7, 8], 0),
        ("age", list(range(9, 60)), None),
    ]:
        frame = with_cells(frame, column, rows, value)
    dataset = designed(pl.concat([frame, frame[::3]]), **DESIGNS["all"], where={"arm": True})
    counts = {kind: sum(counts_of(dataset, kind)) for kind in EXCLUSION_KINDS}
    assert list(filter(None, counts.values()))[:6] == [30, 2, 1, 1, 1, 3]
    assert sum(counts.values()) + counts_of(dataset, "subjects")[0] == 300
    assert notes_of(dataset, "incomplete_design")


def test_groups_at_the_horizon():
    frame = with_cells(people(), "diagnosis", list(range(30)), pl.lit("died"))
    dataset = designed(frame, **DESIGNS["follow_up"], competing="died")
    [cohort] = cohorts_of(dataset)
    n_lost = frame.filter(pl.col("days") < 600, diagnosis="healthy").height
    assert counts_of(dataset, "lost_to_follow_up") == [n_lost]
    assert cohort.is_case.sum() == frame.filter(pl.col("days") <= 600, diagnosis="ill").height
    assert len(cohort.is_case) == 300 - n_lost


def test_everyone_may_have_had_the_event_in_the_end():
    frame = people().with_columns(diagnosis=pl.lit("ill"))
    [cohort] = cohorts_of(designed(frame, **DESIGNS["follow_up"]))
    assert cohort.is_case.tolist() == (frame["days"] <= 600).to_list()


@pytest.mark.parametrize(
    ("marker", "sign", "auc"), [("bili", 1, 0.85732), ("albumin", -1, 0.75389), ("age", 1, 0.58064)]
)
def test_the_weights_give_the_aucs_of_scikit_survival(marker, sign, auc):
    """From `cumulative_dynamic_auc` of scikit-survival 0.28."""
    design = {"follow_up": "time", "horizon": 1825, "outcome": "status", "case": [1, 2]}
    [cohort] = cohorts_of(load(reference_file("pbc.csv"), markers=marker, **design))
    values, weights, is_case = sign * cohort.values[0], cohort.sampling.weights, cohort.is_case
    wins = (1 + np.sign(values[is_case, None] - values[~is_case])) / 2
    pairs = np.outer(weights[is_case], weights[~is_case])
    assert np.average(wins, weights=pairs) == pytest.approx(auc, abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"follow_up": "days", "horizon": 1495}, "cannot support a horizon of 1495"),
        ({"follow_up": "days", "horizon": 0.5}, "in the unit of 'days'"),
        ({"follow_up": "patient", "horizon": 5}, "must be numeric"),
        ({"follow_up": "days", "horizon": 600, "competing": "ill"}, "both case and competing"),
        ({"follow_up": "days", "horizon": 600, "competing": "dead"}, "no competing label"),
        ({"subject_weight": "real"}, "cannot be negative"),
        ({"balance": "patient"}, "too many for categories"),
        ({"balance": "diagnosis"}, "both outcome and balance"),
        ({"balance": "agee"}, "'age'"),
    ],
)
def test_a_design_that_cannot_work_is_refused(settings, said):
    message = refusal(frame=people(), markers="aged", **settings)
    assert said in message
    assert "secret" not in message


@pytest.mark.parametrize("settings", [{"follow_up": "days"}, {"horizon": 5}, {"competing": "died"}])
def test_half_a_design_is_refused(settings):
    with pytest.raises((InputError, ValueError), match="needs"):
        designed(people(), **settings)


def test_every_layout_gives_the_same_design():
    wide = visits(100).with_columns(tube="t" + ROW.cast(pl.String))
    described = wide.drop("real", "aged")
    long = wide.unpivot(["real", "aged"], index=described.columns)
    matrix = wide.select("real", "aged").transpose(include_header=True, column_names=wide["tube"])
    columns = {"layout": "long", "marker_column": "variable", "value_column": "value"}
    joined = {**DESIGNS["all"], "samples_id": "tube", "samples_frame": described}
    datasets = [
        designed(wide, **DESIGNS["all"]),
        designed(long, **DESIGNS["all"], **columns),
        designed(matrix, layout="matrix", **joined),
        designed(wide.select("tube", "real", "aged"), **joined),
        designed(long.select("tube", "variable", "value"), **joined, **columns),
    ]
    assert len({dataset.digest() for dataset in datasets}) == 1
