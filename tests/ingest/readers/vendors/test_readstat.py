"""SAS, SPSS and Stata. Nothing but SAS can write a .sas7bdat, so its transport file stands in."""

import polars as pl
import pytest

from tests.ingest.support import cohorts_of, counts_of, load, notes_of, refusal, values_of, write

pyreadstat = pytest.importorskip("pyreadstat")

CODED = pl.DataFrame(
    {
        "dx": [0.0, 0, 0, 1, 1, 1],
        "x": [1.5, 2.5, 77, 4.5, 5.5, 6.5],
        "region": [1.0, 2, 3, 1, 2, 3],
    }
)
LABELS = {"dx": {0: "healthy", 1: "ill"}, "region": {1: "north", 2: "west", 3: "east"}}


def saved(tmp_path, kind, frame=CODED, **keywords):
    path = tmp_path / "export"
    getattr(pyreadstat, f"write_{kind}")(frame, str(path), **keywords)
    return path


@pytest.mark.parametrize("kind", ["sav", "dta"])
@pytest.mark.parametrize("case", ["ill", 1])
def test_a_label_or_its_code_marks_the_cases(tmp_path, kind, case):
    path = saved(tmp_path, kind, variable_value_labels=LABELS)
    [cohort] = cohorts_of(load(path, outcome="dx", case=case))
    assert cohort.is_case.tolist() == [False] * 3 + [True] * 3
    # The codes of regions are in no order.
    assert cohort.markers == ("x",)
    by_region = load(path, outcome="dx", case=case, cohort="region")
    assert [cohort.name for cohort in cohorts_of(by_region)] == ["east", "north", "west"]


@pytest.mark.parametrize("declared", [77, {"lo": 70, "hi": 99}])
def test_declared_missing_values_are_honoured(tmp_path, declared):
    dataset = load(saved(tmp_path, "sav", missing_ranges={"x": [declared]}), outcome="dx", case=1)
    assert values_of(dataset)["x"] == [1.5, 2.5, None, 4.5, 5.5, 6.5]
    assert counts_of(dataset, "missing_code") == [1]


def test_a_label_that_means_missing_is_a_warning_until_it_is_declared(tmp_path):
    path = saved(tmp_path, "sav", variable_value_labels={"x": {77: "not measured"}})
    assert counts_of(load(path, outcome="dx", case=1), "may_be_missing") == [1]
    followed = load(path, outcome="dx", case=1, marker={"x": {"missing": 77}})
    assert not notes_of(followed, "may_be_missing")


@pytest.mark.parametrize(("word", "encoding"), [("décédé", "cp1252"), ("阳性组", "gb18030")])
def test_a_transport_file_states_no_encoding(tmp_path, word, encoding):
    frame = CODED.with_columns(dx=pl.Series(["absent"] * 3 + ["??????"] * 3))
    content = saved(tmp_path, "xport", frame).read_bytes()
    path = write(tmp_path, content.replace(b"??????", word.encode(encoding)))
    for settings in ({}, {"encoding": encoding}):
        assert load(path, outcome="dx", case=word, **settings).contrasts[0].is_case.sum() == 3
    assert "not valid ascii" in refusal(path, outcome="dx", case=word, encoding="ascii")


@pytest.mark.parametrize("kind", ["sav", "dta", "xport", "por"])
@pytest.mark.parametrize("n_lost", [160, 333])
def test_a_cut_off_file_is_refused(tmp_path, kind, n_lost):
    content = saved(tmp_path, kind, pl.concat([CODED] * 20)).read_bytes()
    assert "cut off" in refusal(write(tmp_path, content[:-n_lost]), outcome="dx", case=1)
