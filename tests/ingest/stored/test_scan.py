"""Parquet read in pieces gives what it gives when it is held whole."""

import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import youden_tasks as yt
from tests.ingest.support import cohorts_of, is_stored
from youden_tasks.analysis.plan import Plan
from youden_tasks.analysis.tables import ANALYSIS_TABLES
from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest import loading
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.ingest.stored import parquet_file, pieces, tables
from youden_tasks.locations import locate
from youden_tasks.progress import Progress

N = 60
ROLES = {"id": "patient", "outcome": "ill", "case": "yes"}


def people(n=N, seed=0):
    rng = np.random.default_rng(seed)
    ill = rng.choice(["yes", "no", None], n, p=[0.48, 0.48, 0.04]).tolist()
    return pl.DataFrame(
        {
            "patient": [f"PATIENT-{at}" for at in range(n)],
            "site": rng.choice(["north", "south", "west"], n),
            "ill": ill,
            "age": rng.normal(50, 5, n) + 15 * (np.array(ill) == "yes"),
            "weight_of_row": rng.uniform(1, 2, n),
        }
    )


def plain(n_markers=34, n=N, seed=1, prefix="m"):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(size=(n_markers, n))
    values[rng.random(values.shape) < 0.05] = np.nan
    return pl.DataFrame({f"{prefix}{at}": own for at, own in enumerate(values)}, nan_to_null=True)


def odd(n=N):
    """A marker of each kind that takes more than reading, or that draws a note."""
    rng = np.random.default_rng(2)

    def numbers():
        return rng.lognormal(size=n).round(2)

    def texts(*words, mark="."):
        return [*words, *(str(each).replace(".", mark) for each in numbers())][:n]

    return pl.DataFrame(
        {
            "crp": numbers(),
            "Status": rng.choice(["Valid", "< LOD", "Invalid"], n),
            "her2": numbers(),
            "her2 status": rng.choice(["positive", "negative"], n),
            "il6": numbers(),
            "il6 LOD": np.full(n, 2.0),
            "single": numbers().astype(np.float32),
            "whole": rng.poisson(5, n),
            "truth": rng.random(n) < 0.5,
            "grade": pl.Series(rng.choice(["low", "high"], n), dtype=pl.Enum(["low", "high"])),
            "limits": texts("<0.1", "<0.9", "<0.1", ">20", "NA"),
            "crossed": texts(*["<5", ">3"] * 30),
            "commas": texts(mark=","),
            "in_doubt": ["1,234", "2,345"] * (n // 2),
            "coded": np.r_[-999, numbers()[1:]],
            "zeros": np.r_[np.zeros(9), 100 + numbers()[9:]],
            "comment": rng.choice(["fine", "late", "lost"], n),
            "sticker": 70_000_000 + rng.integers(0, 10_000, n),
            "kind": pl.Series(rng.choice(["1.5", "2"], n), dtype=pl.Categorical),
            "drawn": pl.Series(np.arange(n)).cast(pl.Datetime("ms", "Europe/Zurich")),
            "waited": pl.Series(np.arange(n) ** 2).cast(pl.Duration("ms")),
            "nothing": pl.Series([None] * n),
            "row": np.arange(n),
            "QC warning": rng.choice(["PASS", "WARN"], n),
            "empty": pl.Series([None] * n, dtype=pl.Float64),
        }
    )


def wide(folder, *frames):
    for at, frame in enumerate(frames):
        frame.write_parquet(folder / f"part{at}.parquet", row_group_size=25)
    return {"data": str(folder / "*.parquet")}


def matrix(folder, subjects, *panels):
    subjects.write_csv(folder / "samples.csv")
    turned = (
        each.transpose(include_header=True, header_name="probe", column_names=subjects["patient"])
        for each in panels
    )
    return wide(folder, *turned) | {"layout": "matrix", "samples": str(folder / "samples.csv")}


@pytest.fixture(autouse=True)
def few_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "_FEWEST_PIECES", 4)
    # Only the messy tables are as wide.
    monkeypatch.setattr(parquet_file, "_COLUMNS_WORTH_AN_INDEX", 50)


@pytest.fixture
def both(monkeypatch):
    """What `work` gives with the data held whole, and then in pieces."""

    def run(work):
        whole = work()
        monkeypatch.setattr(loading, "_MOST_HELD", 0)
        return whole, work()

    return run


def assert_same(both, **settings):
    study = yt.Study(**ROLES | settings)
    whole, stored = both(lambda: load_dataset(study))
    assert stored.notes == whole.notes
    assert stored.balance == whole.balance
    assert (is_stored(whole), is_stored(stored)) == (False, True)
    assert stored.digest() == whole.digest()
    assert stored.values.grades == whole.values.grades
    sent = pickle.loads(pickle.dumps(stored))
    for held, read in zip(cohorts_of(whole), cohorts_of(sent), strict=True):
        np.testing.assert_equal(vars(read.limits), vars(held.limits))
        for name in ("name", "markers", "values", "is_case"):
            np.testing.assert_array_equal(getattr(read, name), getattr(held, name))
    return {note.kind for note in stored.notes}


MESSY = {"exclude": "in_doubt"}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"cohort": "site", "covariates": "age", "lod": 0.3, "missing": -999},
        {"lod": "LOD", "where": {"site": ["north", "west"]}},
        {"balance": "age", "subject_weight": "weight_of_row"},
        {"markers": ["m3*", "LIMITS", "in_doubt", "il6", "crp"]},
        {
            "cohort": "site",
            "exclude": ["m1", "in_doubt"],
            "marker": {
                "M2": {"lod": 1.0},
                "zeros": {"missing": 0},
                "comment": {"levels": ["fine", "late", "lost"]},
                "sum": {"weights": {"m1": 1, "m30": 2}},
                "unknown": {"weights": {"m2": 1, "m4": 2}},
            },
        },
    ],
)
def test_a_messy_wide_table(both, tmp_path, settings):
    frame = pl.concat([people(), plain(), odd()], how="horizontal")
    settings = MESSY | settings
    kinds = assert_same(both, **wide(tmp_path, frame), **settings)
    if settings == MESSY:
        assert kinds >= {"may_be_label", "zeros_apart", "crossed_limits", "failed_qc", "under_lod"}


def test_the_decimal_mark_is_that_of_the_whole_file(both, tmp_path):
    frame = pl.concat([people(), plain(), odd().select("commas", "in_doubt")], how="horizontal")
    assert "decimal_comma" in assert_same(both, **wide(tmp_path, frame))


def test_large_numbers_are_counts_if_the_whole_table_has_many(both, tmp_path):
    counts = {f"count{at}": odd()["sticker"] + at for at in range(12)}
    frame = people().with_columns(**counts)
    assert "may_be_label" not in assert_same(both, **wide(tmp_path, frame))


def test_a_long_table_is_suspected_though_its_columns_are_read_apart(both, tmp_path):
    frame = people(n=20).hstack(plain(3, n=20)).unpivot(["m0", "m1", "m2"], index=people().columns)
    frame = frame.hstack(plain(8))
    assert "may_be_long" in assert_same(both, **wide(tmp_path, frame), id=None)


def test_more_notes_of_a_kind_than_are_shown(both, tmp_path):
    frame = people().hstack(plain(130))
    assert "censored_below" in assert_same(both, **wide(tmp_path, frame), lod=0.5)


def test_files_with_other_subjects_and_not_quite_the_same_markers(both, tmp_path):
    frame = people().hstack(plain())
    files = frame[:30].drop("m7", "m20"), frame[30:].rename({"m5": "M5"}).drop("m9")
    assert "absent_columns" in assert_same(both, **wide(tmp_path, *files), cohort="site")


def test_files_with_other_markers_of_the_same_subjects(both, tmp_path):
    subjects = people().select("patient", "ill")
    files = subjects.hstack(plain(9)), subjects.hstack(plain(9, prefix="x")).reverse()
    assert_same(both, **wide(tmp_path, *files))


@pytest.mark.parametrize("is_in_order", [True, False])
def test_very_many_such_files_are_one_table_if_their_rows_agree(
    both, tmp_path, monkeypatch, is_in_order
):
    monkeypatch.setattr(tables, "_MOST_JOINED_BY_ID", 0)
    panels = plain(9), plain(60, seed=2, prefix="x"), odd().select("crp", "Status", "limits")
    files = [people().select("patient", "ill", "site").hstack(each) for each in panels]
    files[1] = files[1] if is_in_order else files[1].reverse()
    settings = {"cohort": "site", "marker": {"sum": {"weights": {"m1": 1, "x1": 1}}}}
    study = yt.Study(**ROLES, **wide(tmp_path, *files), **settings)
    whole, stored = both(lambda: load_dataset(study))
    assert replace(stored, values=stored.values.held()).digest() == whole.digest()
    assert any(note.kind == "absent_columns" for note in stored.notes) != is_in_order


@pytest.mark.parametrize("rule", ["first", "last", "mean", "independent", "clustered"])
def test_repeats_that_only_a_late_piece_shows(both, tmp_path, rule):
    first = people().hstack(plain())
    again = first[:20].select(*people().columns, pl.col("m32", "m33") * 2)
    frame = pl.concat([first, again], how="diagonal")
    assert "repeats" in assert_same(both, **wide(tmp_path, frame), cohort="site", repeats=rule)


@pytest.mark.parametrize("n_files", [1, 2])
def test_a_matrix(both, tmp_path, n_files):
    panels = [plain(prefix=prefix, seed=ord(prefix)) for prefix in "ab"[:n_files]]
    settings = {"cohort": "site", "upper_limit": 4.0, "marker": {"sum": {"weights": {"a1": 2}}}}
    assert_same(both, **matrix(tmp_path, people(), *panels), **settings)


def test_a_matrix_with_nameless_and_repeated_rows(both, tmp_path):
    settings = matrix(tmp_path, people(), plain())
    table = pl.read_parquet(tmp_path / "part0.parquet")
    names = table["probe"].scatter([3, 20], None).scatter([5], "m30")
    wide(tmp_path, table.drop("probe").hstack([names]))
    kinds = assert_same(both, **settings, marker_column="probe", exclude="m30")
    assert "missing_marker" in kinds


def test_a_partitioned_folder_with_follow_up(both, tmp_path):
    people().hstack(plain()).write_parquet(tmp_path / "labs", partition_by="site")
    assert_same(both, data=str(tmp_path / "labs"), cohort="site", follow_up="age", horizon=55)


def test_a_matrix_of_text_with_the_outcome_in_a_row(both, tmp_path):
    panel = plain().cast(pl.String).hstack([people()["ill"], *odd().select("limits", "commas")])
    assert_same(both, **matrix(tmp_path, people(), panel) | {"samples": None})


@pytest.mark.system
@pytest.mark.parametrize("n_markers", [20, 60])
def test_a_bucket(both, tmp_path, bucket, n_markers):
    wide(tmp_path, people().hstack(plain(n_markers)))
    locate(f"{bucket}/panel.parquet").write_bytes((tmp_path / "part0.parquet").read_bytes())
    assert_same(both, data=f"{bucket}/panel.parquet")


def test_every_result_table_is_the_same(both, tmp_path):
    frame = people(150).hstack(plain(5, 150)).hstack(odd(150).select("limits", "grade"))
    settings = {
        **ROLES,
        "cohort": "site",
        "covariates": "age",
        "methods": ["rank_drm", "empirical", "binormal"],
        "min_specificity": 0.8,
        "marker": {"m1": {"cutoff": ">= 1"}},
        "top": 2,
        "leading": 2,
        "n_resamples": 50,
    }
    data = wide(tmp_path, frame)["data"]
    whole, stored = both(lambda: yt.analyze(data, **settings))
    for name in ("validation", "adjusted", "curves", "comparisons", "operating_points"):
        assert getattr(whole, name).height
    for name in ANALYSIS_TABLES:
        pair = (getattr(each, name).drop("run_id") for each in (whole, stored))
        assert_frame_equal(*pair, check_exact=True)


@pytest.mark.parametrize(
    ("change", "settings"),
    [
        ({"m20": pl.Series(["ND", *["1.5", "2.5"] * 30][:N])}, {}),
        ({"patient": pl.Series([f"P{at // 2}" for at in range(N)])}, {"markers": ["m5"]}),
        ({}, {"outcome": "il"}),
        ({}, {"markers": "m333"}),
        ({}, {"max_markers": 10}),
        ({"words": pl.Series(["a", "b"] * 30)}, {"markers": "wor*"}),
    ],
)
def test_wrong_input_gets_the_same_error(both, tmp_path, change, settings):
    data = wide(tmp_path, people().hstack(plain()).with_columns(**change))

    def refusal():
        with pytest.raises(InputError) as caught:
            load_dataset(yt.Study(**ROLES | data | settings))
        return str(caught.value)

    whole, stored = both(refusal)
    assert stored == whole


def test_the_limit_on_values_is_on_those_held_at_once(tmp_path):
    study = yt.Study(**ROLES, **wide(tmp_path, people().hstack(plain())), max_values=10 * N)
    assert len(load_dataset(study).values.markers) == 36
    few = load_dataset(study.model_copy(update={"markers": ("m3", "m30")}))
    assert not is_stored(few)
    assert len(few.values.read()) == 2
    wide(
        tmp_path, people().hstack(plain().select(pl.all().cast(pl.String).str.replace(r"\.", ",")))
    )
    with pytest.raises(InputError, match=r"markers that are held.*Raise max_values"):
        load_dataset(study)


def test_rows_that_are_left_out_count_toward_a_piece(tmp_path):
    settings = {"where": {"site": "north"}, "markers": "m*", "max_values": 5 * N}
    study = yt.Study(**ROLES, **wide(tmp_path, people().hstack(plain())), **settings)
    assert np.bincount(load_dataset(study).values.source.pieces).max() <= 5


def test_jobs_hold_no_value_or_id_and_keep_their_keys_when_rows_are_shuffled(tmp_path):
    frame = people().hstack(plain())
    study = yt.Study(**ROLES, **wide(tmp_path, frame), max_values=10 * N, cohort="site")
    jobs = Plan(load_dataset(study), study).first_jobs()
    sent = pickle.dumps(jobs)
    assert b"PATIENT" not in sent
    assert not any(value.tobytes() in sent for value in frame["m0"].drop_nulls().to_numpy())
    wide(tmp_path, frame.sample(fraction=1, shuffle=True, seed=1))
    assert [job.key() for job in Plan(load_dataset(study), study).first_jobs()] == [
        job.key() for job in jobs
    ]


@pytest.mark.parametrize("n_markers", [20, 60])
def test_a_file_that_changes_or_goes_is_noticed(tmp_path, n_markers):
    frame = people().hstack(plain(n_markers))
    study = yt.Study(**ROLES, **wide(tmp_path, frame), max_values=10 * N)
    values = load_dataset(study).values
    assert values.read().size
    wide(tmp_path, frame.with_columns(m7=pl.col("m7") + 1))
    with pytest.raises(SourceUnavailableError, match="changed during the run"):
        values.read()

    class Rewriting(Progress):
        def advance(self, count=1):
            (tmp_path / "part0.parquet").touch()

    with pytest.raises(SourceUnavailableError, match="changed while"):
        load_dataset(study, progress=Rewriting())
    (tmp_path / "part0.parquet").unlink()
    with pytest.raises(SourceUnavailableError, match="out of reach"):
        values.read()
