"""Exports of instruments and their software, each in a small invented twin."""

import math
import tomllib

import duckdb
import numpy as np
import polars as pl
import pytest
from thrift.TSerialization import deserialize, serialize

import youden_tasks as yt
from tests.ingest.support import (
    ABOVE,
    BELOW,
    cohorts_of,
    counts_of,
    is_stored,
    load,
    notes_of,
    refusal,
    text_of,
    values_of,
    with_marker,
    write,
    write_workbook,
)
from youden_tasks.ingest.draft_study import draft_study
from youden_tasks.ingest.problems import warning_lines
from youden_tasks.ingest.stored import column_index

IDS = [f"K{at}" for at in range(8)]
LABELS = ["well"] * 4 + ["ill"] * 4
SAMPLES = pl.DataFrame({"sample": IDS, "diagnosis": LABELS})
VALUES = {
    "ALFA": [3.5, 1.25, 2.0, 4.5, 7.25, 6.5, 9.0, 5.5],
    "BETA": [41.5, 38.0, 44.25, 40.0, 33.5, 39.0, 31.0, 35.75],
    "GAMA": [0.5, 0.75, 0.25, 1.5, 0.125, 2.5, 1.0, 1.75],
}
MARKER_ROWS = [[name, *map(str, values)] for name, values in VALUES.items()]
WIDE = SAMPLES.with_columns(**{name: pl.Series(values) for name, values in VALUES.items()})
MATRIX = {"layout": "matrix", "samples_frame": SAMPLES}


def drafted(path, **settings):
    return tomllib.loads(draft_study(path, path.with_suffix(".toml"), **settings))


def rule_of(frame, **settings):
    settings = {"outcome": "diagnosis", "case": "ill", "methods": "empirical", **settings}
    board = yt.analyze(frame, primary="empirical", n_resamples=100, **settings).leaderboard
    return board.row(0, named=True)


def test_a_long_table_is_known_by_its_shape_whatever_its_names(tmp_path):
    long = WIDE.unpivot(index=SAMPLES.columns, variable_name="Was", value_name="Wieviel")
    long = long.rename({"sample": "Wer"}).with_columns(LOD=pl.lit(2.6))
    long.write_csv(path := tmp_path / "long.csv")
    columns = {"layout": "long", "id": "Wer", "marker_column": "Was", "value_column": "Wieviel"}
    [note] = notes_of(load(path), "may_be_long")
    assert 'layout = "long", id = "Wer", marker_column = "Was"' in note.message
    assert 'layout = "long"' in refusal(path, id="Wer")
    assert drafted(path).items() >= columns.items()
    assert [note.column_name for note in notes_of(load(path, **columns), "mostly_under_lod")] == [
        "GAMA"
    ]


@pytest.mark.parametrize(
    ("name", "words"), [("when", ["baseline", "week 4"]), ("visit", ["A", "B"])]
)
def test_visits_are_no_markers(name, words):
    visits = pl.concat(
        WIDE.with_columns(pl.col("ALFA") + at, pl.lit(word).alias(name))
        for at, word in enumerate(words)
    )
    assert not notes_of(load(frame=visits.drop("BETA", "GAMA")), "may_be_long")


def test_titres_are_numbers_and_their_rule_is_a_titre(tmp_path):
    cells = ["<1:10", "1:10", "1 : 20", "1:20", "1:80", "1/160", "1:80", ">1:1280"]
    path = write(tmp_path, with_marker(cells))
    assert values_of(load(path)) == {"x": [BELOW, 10, 20, 20, 80, 160, 80, ABOVE]}
    assert rule_of(path)["rule"] == "x > 1:20"


def test_times_are_no_titres_and_litres_no_flags(tmp_path):
    frame = WIDE.with_columns(
        lap=pl.Series(["1:40", "2:15", "1:20", "3:10"] * 2), drunk=pl.Series(["5 L", "2 L"] * 4)
    )
    assert values_of(load(frame=frame)) == VALUES


@pytest.mark.parametrize("mark", ".,")
def test_a_flag_beside_a_result_is_dropped_with_a_note(tmp_path, mark):
    cells = ["2.5 L", "4.5", "6.9 H", "7.25H", "12 (HH)", ">20 H"]
    dataset = load(write(tmp_path, with_marker([cell.replace(".", mark) for cell in cells])))
    assert values_of(dataset) == {"x": [2.5, 4.5, 6.9, 7.25, 12, ABOVE]}
    assert counts_of(dataset, "flagged_results") == [5]


def test_an_undetermined_ct_lies_above_the_others(tmp_path):
    rows = [["diagnosis", "x"], ["well", "Undetermined"], ["well", 36.5], ["ill", 28], ["ill", 27]]
    path = write_workbook(tmp_path / "ct.xlsx", results=rows)
    assert values_of(load(path)) == {"x": [ABOVE, 36.5, 28, 27]}
    assert counts_of(load(path, below_limit="undetermined"), "ct_below_limit") == [1]
    no_cts = write(tmp_path, with_marker(["Undetermined", "410", "280", "3"]))
    assert "Undetermined" in refusal(no_cts)


def test_a_skipped_column_like_measurements_is_always_named():
    words = {f"a{at}": pl.lit("remark") for at in range(60)}
    titres = {
        f"z{at}": pl.Series(["neg", "neg", "1:20", "1:40", "1:80"] * 2)[:8] for at in range(12)
    }
    [line] = warning_lines(load(frame=WIDE.with_columns(**words, **titres)).notes)
    assert all(name in line for name in titres)
    assert "'neg'" in line


def test_a_record_number_is_no_marker_and_a_grade_on_a_date_is():
    numbers = pl.Series([843, 651, 617, 898, 79, 516, 183, 264])
    frame = SAMPLES.with_columns(Scan_Number=numbers, pain_on_date=pl.Series([1, 2, 4, 3] * 2))
    assert list(values_of(load(frame=frame.with_columns(copy_number=numbers)))) == [
        "pain_on_date",
        "copy_number",
    ]


def test_turkish_capitals_are_the_same_labels():
    labels = pl.Series(["sağlıklı", "SAĞLIKLI"] * 2 + ["ileri", "İleri", "İLERİ", "ileri"])
    dataset = load(frame=WIDE.with_columns(diagnosis=labels), case="ileri", control="sağlıklı")
    assert cohorts_of(dataset)[0].is_case.tolist() == [False] * 4 + [True] * 4


def test_a_matrix_without_names_keeps_its_first_sample(tmp_path):
    rows = ([f"{value:e}" for value in values] for values in VALUES.values())
    path = write(tmp_path, text_of([IDS, *rows]))
    numbered = {f"marker {at}": values for at, values in enumerate(VALUES.values(), 1)}
    assert values_of(load(path, **MATRIX)) == numbered


@pytest.mark.parametrize("max_values", [16, 1000])
def test_an_index_in_the_last_column_names_the_markers(tmp_path, max_values):
    matrix = WIDE.select(list(VALUES)).transpose(column_names=IDS)
    matrix.with_columns(gene=pl.Series(list(VALUES))).write_parquet(path := tmp_path / "m.parquet")
    dataset = load(path, **MATRIX, max_values=max_values)
    assert values_of(dataset) == VALUES
    assert is_stored(dataset) == (max_values == 16)


def test_one_of_several_quantities_is_chosen(tmp_path):
    quantities = ["{} Intensity", "{} LFQ Intensity", "Coverage {} [%]"]
    header = ["Protein", *(words.format(sample) for words in quantities for sample in IDS)]
    rows = [[*row, *["1"] * 8, *row[1:]] for row in MARKER_ROWS]
    path = write(tmp_path, text_of([header, *rows], "\t"))
    offer = "value_column: 'Intensity', 'LFQ Intensity', 'Coverage * [%]'"
    assert offer in refusal(path, **MATRIX)
    for quantity in ("Intensity", "Coverage * [%]"):
        dataset = load(path, **MATRIX, value_column=quantity)
        assert values_of(dataset) == VALUES
        assert not notes_of(dataset, "unmatched_ids")


@pytest.mark.parametrize("in_matrix", [True, False])
def test_ids_that_r_has_rewritten_are_matched(tmp_path, in_matrix):
    ids = [[f"{at}-a" for at in range(8)], [f"X{at}.a" for at in range(8)]]
    path = write(
        tmp_path, text_of([["", "name", *ids[in_matrix]], *(["r", *row] for row in MARKER_ROWS)])
    )
    samples = SAMPLES.with_columns(sample=pl.Series(ids[not in_matrix]))
    dataset = load(path, layout="matrix", marker_column="name", samples_frame=samples)
    assert values_of(dataset) == VALUES
    assert counts_of(dataset, "rewritten_ids") == [8]


def test_a_failed_join_is_blamed_and_not_the_label():
    samples = SAMPLES.with_columns(sample=pl.Series([*IDS[:2], *"abcdef"]))
    data = {"frame": WIDE.drop("diagnosis"), "samples_frame": samples, "id": "sample"}
    assert refusal(**data).startswith("Only 2 ids of the data were found")
    assert refusal(**data, case="sick").startswith("There is no case label")


@pytest.mark.parametrize("roles_above", [True, False])
def test_two_header_rows_give_names_of_both(tmp_path, roles_above):
    roles = [["", ""], ["id", "diagnosis"]]
    header = [
        [*roles[roles_above], "ALFA", "", "BETA", ""],
        [*roles[not roles_above], *["Conc", "CV"] * 2],
    ]
    rows = [[*row[:3], 1, row[3], 2] for row in WIDE.rows()]
    values = values_of(load(write_workbook(tmp_path / "two.xlsx", one=[*header, *rows])))
    assert list(values) == ["ALFA Conc", "ALFA CV", "BETA Conc", "BETA CV"]
    assert values["BETA Conc"] == VALUES["BETA"]


def test_each_group_may_have_a_column_or_a_sheet(tmp_path):
    well, ill = [3.5, 1.25, 2, 4.5], [7.25, 6.5, 9]
    columns = text_of([["Well", "Ill"], *zip(map(str, well), [*map(str, ill), ""], strict=True)])
    sheets = {
        label: [["id", "value"], *([f"{label}{at}", value] for at, value in enumerate(values))]
        for label, values in (("Well", well), ("Ill", ill))
    }
    for path in (write(tmp_path, columns), write_workbook(tmp_path / "two.xlsx", **sheets)):
        dataset = load(path, outcome=drafted(path)["outcome"])
        assert values_of(dataset) == {"value": [*well, *ill]}
        assert cohorts_of(dataset)[0].is_case.tolist() == [False] * 4 + [True] * 3
        assert "each group has a" in refusal(path, case="sick")


def test_a_misnamed_outcome_does_not_make_groups_of_columns():
    frame = pl.DataFrame({"ill": [0, 0, 0, 1, 1, 1], "crp": [1, 2, 3, 4, 5, 6]})
    assert "no column 'diagnosis'" in refusal(frame=frame)


def mwtab(end="MS_METABOLITE_DATA_END"):
    factors = [f"diagnosis:{label} | Diet:lean, dry" for label in LABELS]
    described = zip(IDS, factors, strict=True)
    lines = [
        ["#METABOLOMICS WORKBENCH STUDY_ID:ST0"],
        ["PR:SUMMARY  ", 'Made up, with a 5" tube, for a test'],
        *(["SUBJECT_SAMPLE_FACTORS  ", "-", *pair, "Age=50; Plate=2"] for pair in described),
        ["MS_METABOLITE_DATA_START"],
        ["Samples", *IDS],
        ["Factors", *factors],
        *MARKER_ROWS,
        [end],
    ]
    return "".join("\t".join(line) + "\n" for line in lines)


def test_mwtab_gives_each_factor_a_column(tmp_path):
    path = write(tmp_path, mwtab(), "study.txt")
    assert values_of(load(path, where={"Diet": "lean, dry", "Plate": 2})) == VALUES
    results = write(tmp_path, text_of([["name", *IDS], *MARKER_ROWS]))
    assert values_of(load(results, layout="matrix", samples=str(path))) == VALUES
    assert "cut off" in refusal(write(tmp_path, mwtab(end="GAM"), "cut.txt"))


@pytest.mark.parametrize("settings", [{}, {"layout": "matrix"}, {"outcome": "Group"}])
def test_a_block_above_a_matrix_describes_its_samples(tmp_path, settings):
    rows = [
        ["A title"],
        ["", "", "", "SAMPLE NAME", *IDS],
        ["", "", "", "diagnosis", *LABELS],
        ["SORTORDER", "BIOCHEMICAL", "MASS", "Group     HMDB", *LABELS],
        *([at, name, 200.5, "", *values] for at, (name, values) in enumerate(VALUES.items())),
    ]
    assert values_of(load(write_workbook(tmp_path / "m.xlsx", one=rows), **settings)) == VALUES


def test_somascans_retired_and_other_species_reagents_are_left_out(tmp_path):
    fields = {
        "SeqId": ["1-1", "2-1", "3-1"],
        "Target": list(VALUES),
        "Type": ["Protein", "Deprecated", "Protein"],
        "Organism": ["Human", "Human", "Mouse"],
    }
    rows = [
        ["^HEADER"],
        ["!Name", "x"],
        ["^TABLE_BEGIN"],
        *(["", "", name, *cells] for name, cells in fields.items()),
        ["SampleId", "diagnosis", "", "", "", ""],
        *([*row[:2], "", *map(str, row[2:])] for row in WIDE.rows()),
    ]
    dataset = load(write(tmp_path, text_of(rows, "\t"), "a.adat"))
    assert list(values_of(dataset)) == ["ALFA"]
    assert counts_of(dataset, "other_reagents") == [2]


def test_a_format_is_named_after_any_length_of_comments(tmp_path):
    assert "Weka's ARFF" in refusal(
        write(tmp_path, "% a remark, and more\n" * 500 + "@relation x\n")
    )


def test_init_counts_the_labels_of_all_of_a_matrixs_samples(tmp_path):
    rows = [
        ["name", *(f"s{at}" for at in range(460))],
        ["diagnosis", *["well"] * 200, *["ill"] * 260],
    ]
    path = write(tmp_path, text_of([*rows, ["x", *(f"{at}.5" for at in range(460))]]))
    assert "'ill' (260), 'well' (200)" in draft_study(path, tmp_path / "study.toml")


def with_footer(path, change):
    """Rewrite a Parquet file's footer, to give it what polars and DuckDB do not write."""
    data = path.read_bytes()
    start = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    footer = deserialize(column_index._FileMetaData(), data[start:-8], column_index._PROTOCOL)
    change(footer)
    encoded = serialize(footer, column_index._PROTOCOL)
    path.write_bytes(data[:start] + encoded + len(encoded).to_bytes(4, "little") + b"PAR1")


def test_an_unused_parquet_column_may_have_any_type(tmp_path, capfd):
    path = tmp_path / "a.parquet"
    WIDE.write_csv(tmp_path / "a.csv")
    odd = "INTERVAL 3 DAY AS since, 1.5::DECIMAL(38, 2) AS sum"
    duckdb.sql(f"SELECT *, {odd} FROM '{tmp_path / 'a.csv'}'").write_parquet(str(path))
    assert values_of(load(path, exclude="sum")) == VALUES
    assert "panicked" not in capfd.readouterr().err

    def widen(footer):
        footer.schema[-1].precision = footer.schema[-1].logical_type.decimal.precision = 60

    with_footer(path, widen)
    assert values_of(load(path, exclude="sum")) == VALUES


@pytest.mark.skipif(pl.__version__.startswith("1."), reason="polars 1 reads periods as numbers")
def test_a_period_from_pandas_is_no_marker(tmp_path):
    path = tmp_path / "a.parquet"
    months = pl.Series(range(732, 740)).ext.to(pl.Extension("pandas.period", pl.Int64, "{}"))
    WIDE.with_columns(month_drawn=months).write_parquet(path)
    assert values_of(load(path)) == VALUES


def test_an_empty_row_group_is_passed_over(tmp_path):
    WIDE.write_parquet(path := tmp_path / "a.parquet")

    def add_empty_group(footer):
        chunks = np.tile([0, 15, 0, 15, 0, 5], (WIDE.width, 1))
        footer.row_groups.insert(0, column_index._row_group([b"x"] * WIDE.width, chunks, 0))

    with_footer(path, add_empty_group)
    assert (
        column_index.ColumnIndex.of(path).select(np.array([2])).read()["0"].to_list()
        == VALUES["ALFA"]
    )


def counts(n_markers=60, depth=3):
    """Simulated counts [marker, sample] of 12 controls and 12 cases, at two depths."""
    rng = np.random.default_rng(0)
    return rng.poisson(rng.lognormal(4, 1, (n_markers, 1)) * np.repeat([1, depth], 12)).astype(
        float
    )


def as_wide(table):
    columns = {f"g{at}": values for at, values in enumerate(table)}
    return pl.DataFrame({"diagnosis": ["well"] * 12 + ["ill"] * 12, **columns}, nan_to_null=True)


def test_samples_that_differ_as_a_whole_are_a_warning():
    [note] = notes_of(load(frame=as_wide(counts())), "unequal_samples")
    assert "normalize" in note.message
    some_real = counts(depth=1) * np.where(np.arange(60)[:, None] < 12, np.repeat([1, 3], 12), 1)
    assert not notes_of(load(frame=as_wide(some_real)), "unequal_samples")
    assert not notes_of(load(frame=as_wide(counts()), normalize="total"), "unequal_samples")


@pytest.mark.parametrize("max_values", [400, 10_000])
@pytest.mark.parametrize("normalize", ["total", "median"])
def test_each_sample_is_divided_by_its_own_measured_values(tmp_path, normalize, max_values):
    table = counts(n_markers=20)
    table[3, :5], table[4, 2:9], table[5, 0] = np.nan, 0, 1
    frame = as_wide(table).with_columns(__no_feature=pl.lit(1e6))
    frame.write_parquet(path := tmp_path / "counts.parquet")
    dataset = load(path, normalize=normalize, marker={"g5": {"lod": 2}}, max_values=max_values)
    assert is_stored(dataset) == (max_values == 400)
    table[5, 0] = BELOW
    measured = np.where(table > 0, table, np.nan)
    sizes = np.nansum(measured, 0) / 1e6 if normalize == "total" else np.nanmedian(measured, 0)
    np.testing.assert_allclose(dataset.values.read(), table / sizes, rtol=1e-11)
    limits = dataset.values.limits
    assert limits.stated[0, 5] == pytest.approx(2 / sizes[0]) or limits.of_values[5][
        0
    ] == pytest.approx(2 / sizes[0])


def test_logarithms_and_a_lone_marker_are_not_normalized():
    assert "below 0" in refusal(frame=WIDE.with_columns(pl.col("GAMA").log()), normalize="total")
    assert "at least 3" in refusal(frame=WIDE, markers="ALFA", normalize="median")


def test_values_and_limits_are_converted_to_the_markers_unit():
    cells = ["<0.5", "0.3", "3", "<5", "2", "20", "40", "3"]
    units = ["mg/dL", "mg/dl", "mg/L", "mg/L", "mg/dL", "mg/L", "mg/L", "mg/dL"]
    frame = SAMPLES.with_columns(test=pl.lit("crp"), result=pl.Series(cells), u=pl.Series(units))
    columns = {"id": "sample", "marker_column": "test", "value_column": "result"}
    study = {"layout": "long", "unit_column": "u", **columns}
    assert "marker.crp.convert" in refusal(frame=frame, **study)
    marker = {"crp": {"unit": "mg/dL", "convert": {"mg/L": 0.1}}}
    dataset = load(frame=frame, marker=marker, **study)
    assert values_of(dataset) == {"crp": [BELOW, 0.3, 0.3, BELOW, 2, 2, 4, 3]}
    assert math.isclose(np.nanmax(dataset.values.limits.of_values[0]), 0.5)
    best = rule_of(frame.with_columns(u=pl.lit("ng/L")), **study)
    assert best["unit"] == "ng/L"
    assert "ng/L" in best["rule"]
