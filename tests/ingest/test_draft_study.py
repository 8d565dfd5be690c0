"""`youden init` states only what the data confirm."""

import tomllib

import numpy as np
import polars as pl
import pytest

from tests.ingest.support import CLEAN, assert_clean, cohorts_of, write
from youden_tasks.errors import InputError
from youden_tasks.ingest.draft_study import draft_study
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.study_file import load_study

N = 12
IDS = [f"S{at:02}" for at in range(N)]
LABELS = ["well", "ill"] * (N // 2)


def numbers(size, seed=0):
    return np.random.default_rng(seed).uniform(1, 9, size).round(2)


@pytest.fixture
def drafted(tmp_path):
    """The draft's text, and what it states beside the paths."""

    def run(data, samples=None, **settings):
        pl.DataFrame(data).write_csv(tmp_path / "labs.csv")
        if samples is not None:
            pl.DataFrame(samples).write_csv(tmp_path / "people.csv")
            settings["samples"] = str(tmp_path / "people.csv")
        text = draft_study(tmp_path / "labs.csv", tmp_path / "study.toml", **settings)
        write(tmp_path, text, "study.toml")
        stated = tomllib.loads(text)
        return text, {key: stated[key] for key in stated.keys() - {"data", "samples"}}

    return run


def cohort_of(tmp_path, **settings):
    return cohorts_of(load_dataset(load_study(tmp_path / "study.toml", case="ill", **settings)))[0]


def test_a_draft_lists_the_labels_and_runs_once_case_is_chosen(tmp_path):
    draft = draft_study(write(tmp_path, CLEAN, 'raw/"labs".csv'), tmp_path / "study.toml")
    assert "diagnosis: 'healthy' (3), 'ill' (3)" in draft
    assert tomllib.loads(draft) == {"data": 'raw/"labs".csv', "outcome": "diagnosis"}
    with pytest.raises(InputError, match="never guessed"):
        load_dataset(load_study(write(tmp_path, draft, "study.toml")))
    chosen = draft.replace('# case = ""', 'case = "ill"')
    assert_clean(load_dataset(load_study(write(tmp_path, chosen, "study.toml"))))


def test_a_draft_keeps_the_settings_that_were_given(tmp_path):
    given = {"case": ["ill"], "seed": "4", "marker": {"delta": {"unit": "g"}}}
    draft = draft_study(write(tmp_path, CLEAN), tmp_path / "study.toml", **given)
    assert given.items() <= tomllib.loads(draft).items()


def test_a_draft_recognises_a_long_table(tmp_path):
    rows = "".join(f"S{at // 2},{'ab'[at // 4]},{'XY'[at % 2]},{at}.5\n" for at in range(8))
    path = write(tmp_path, f"USUBJID,ARM,LBTESTCD,LBSTRESC\n{rows}")
    draft = draft_study(path, tmp_path / "study.toml")
    study = load_study(write(tmp_path, draft, "study.toml"), outcome="ARM", case="b")
    assert load_dataset(study).values.markers == ("X", "Y")


def test_a_draft_shows_the_cells_to_settle(tmp_path):
    draft = draft_study(write(tmp_path, CLEAN.replace("4.75", "ND")), tmp_path / "study.toml")
    assert "To settle: In 'glucose'" in draft


def test_a_constant_column_or_a_row_number_is_no_id(drafted):
    data = {
        "STUDYID": "X1",
        "record_id": range(2 * N),
        "USUBJID": np.repeat(IDS, 2),
        "PARAMCD": ["A", "B"] * N,
        "AVAL": numbers(2 * N),
    }
    assert drafted(data)[1]["id"] == "USUBJID"


def test_the_values_are_where_the_samples_have_them(drafted, tmp_path):
    data = {
        "Sample": ["std1", "std2", "std3", "std4", *IDS] * 2,
        "Assay": np.repeat(["IL-6", "IL-8"], N + 4),
        "Concentration": [1, 10, 100, 1000, *[None] * N] * 2,
        "Calc. Conc. CV": numbers(2 * N + 8, 1),
        "Calc. Concentration": numbers(2 * N + 8),
    }
    _, stated = drafted(data, {"tube": IDS, "dx": LABELS})
    assert stated["value_column"] == "Calc. Concentration"
    assert (stated["id"], stated["samples_id"]) == ("Sample", "tube")
    assert cohort_of(tmp_path).values.tolist() == numbers(2 * N + 8).reshape(2, -1)[:, 4:].tolist()


def test_a_protein_that_is_measured_makes_no_long_table(drafted):
    data = {"diagnosis": LABELS, "protein": ["neg", "1+", "2+"] * 4, "value": numbers(N)}
    assert drafted(data)[1] == {"outcome": "diagnosis"}


@pytest.mark.parametrize(
    "names", [["sex"], ["smoking status"], ["age group"], ["Sample Type"], ["group", "diagnosis"]]
)
def test_a_doubtful_outcome_is_left_to_the_user(drafted, names):
    assert drafted({**dict.fromkeys(names, LABELS), "x": numbers(N)})[1] == {}


def test_a_markers_status_is_no_candidate_but_a_subjects_is(drafted):
    data = {"x": numbers(N), "x Status": ["Valid", "< LOD"] * 6, "y": numbers(N), "status": LABELS}
    text, stated = drafted(data)
    assert stated == {"outcome": "status"}
    assert "x Status:" not in text


def test_a_matrix_is_known_by_the_ids_in_its_header(drafted, tmp_path):
    columns = {name: numbers(3, at) for at, name in enumerate(IDS)}
    data = {"order": [1, 2, 3], "compound": ["urea", "urate", "lactate"], **columns}
    people = np.repeat([f"P{at}" for at in range(6)], 2)
    text, _ = drafted(data, {"patient": people, "tube": IDS, "dx": np.repeat(LABELS[:6], 2)})
    assert '# repeats = "clustered"' in text
    cohort = cohort_of(tmp_path, repeats="clustered")
    assert cohort.markers == ("urea", "urate", "lactate")
    assert len(set(cohort.sampling.subjects)) == 6


def test_designs_are_suggested_and_not_chosen(drafted):
    data = {
        "patient": np.repeat(IDS, 2),
        "outcome": np.repeat(LABELS, 2),
        "age": np.repeat(numbers(N) * 10, 2),
        "plate": [1, 2] * N,
        "followup_days": numbers(2 * N, 1) * 100,
        "sampling_weight": numbers(2 * N, 2),
        "PT": [11, 12, 13, 14, 15, 16, 17, 18] * 3,
    }
    text, stated = drafted(data)
    assert stated == {"id": "patient", "outcome": "outcome"}
    for line in (
        'repeats = "clustered"',
        'balance = ["age", "plate"]',
        'follow_up = "followup_days"',
        'subject_weight = "sampling_weight"',
    ):
        assert f"\n# {line}\n" in text


def test_a_fault_of_a_whole_panel_is_said_once(drafted):
    panel = {f"m{at}": [f"*{at}.5", *map(str, numbers(N - 1, at))] for at in range(60)}
    text, _ = drafted({"diagnosis": LABELS, **panel})
    assert text.count("To settle") == 1
    assert "60 markers" in text
    assert len(text.splitlines()) < 60


def test_a_matrix_may_number_its_samples(drafted):
    numbered = [str(1000 + 7 * at) for at in range(N)]
    data = {"gene": ["a", "b"], **{name: numbers(2, at) for at, name in enumerate(numbered)}}
    assert drafted(data, {"tube": numbered, "dx": LABELS})[1]["layout"] == "matrix"


def test_a_matrix_may_have_its_outcome_in_a_row(drafted, tmp_path):
    columns = {name: [LABELS[at], *map(str, numbers(2, at))] for at, name in enumerate(IDS)}
    _, stated = drafted({"Sample": ["Label", "urea", "urate"], **columns})
    assert stated == {"layout": "matrix", "outcome": "Label"}
    assert cohort_of(tmp_path).markers == ("urea", "urate")
