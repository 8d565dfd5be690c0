"""GEO, Olink and SomaScan, in invented files of the makers' forms."""

import gzip

import pytest

from tests.ingest.support import (
    BELOW,
    counts_of,
    load,
    notes_of,
    refusal,
    text_of,
    values_of,
    write,
    write_workbook,
)

IDS = ["S1", "S2", "S3", "S4"]
LABELS = ["healthy", "ill", "healthy", "ill"]
A, B = [1.5, 2.5, 3.5, 4.5], [8.25, 7.25, 6.25, 5.25]


@pytest.fixture
def samples(tmp_path):
    rows = [["tube", "diagnosis"], *zip(IDS, LABELS, strict=True)]
    return write(tmp_path, text_of(rows), "samples.csv")


def lines(rows):
    return text_of([list(map(str, row)) for row in rows], "\t")


def series(probes=(("p1", *A), ("AFFX-BioB", *A), ("p2", *B[:3], "null"))):
    return lines(
        [
            ["!Series_title", "Invented, for a test"],
            [],
            ["!Sample_title", "a", "b", "c", "d"],
            ["!Sample_geo_accession", *IDS],
            # The third sample lacks an age, so its other characteristic has moved up.
            ["!Sample_characteristics_ch1", "age: 50", "age: 61", "state: healthy", "age: 70"],
            ["!Sample_characteristics_ch1", "state: healthy", "state: ill", "", "State: ill"],
            ["!series_matrix_table_begin"],
            ["ID_REF", *IDS],
            *probes,
            ["!series_matrix_table_end"],
        ]
    )


def test_a_series_matrix_has_its_characteristics_as_columns(tmp_path):
    dataset = load(write(tmp_path, gzip.compress(series().encode())), outcome="state")
    assert values_of(dataset) == {"p1": A, "p2": [*B[:3], None]}
    assert dataset.contrasts[0].is_case.tolist() == [False, True, False, True]
    ages = load(write(tmp_path, series()), outcome="state", markers="age")
    assert values_of(ages) == {"age": [50, 61, None, 70]}


@pytest.mark.parametrize("layout", ["wide", "matrix"])
def test_a_series_matrix_with_a_samples_table(tmp_path, samples, layout):
    assert values_of(load(write(tmp_path, series()), samples=samples, layout=layout))["p1"] == A


def test_the_advice_on_a_series_without_values_works(tmp_path):
    path = write(tmp_path, series(()), "series.txt")
    assert 'samples_id = "title"' in refusal(path, outcome="state")
    counts = write(tmp_path, lines([["gene", "a", "b", "c", "d"], ["g1", *A]]))
    followed = load(counts, layout="matrix", samples=path, samples_id="title", outcome="state")
    assert values_of(followed) == {"g1": A}


def test_a_cut_off_series_is_refused(tmp_path):
    assert "cut off" in refusal(write(tmp_path, series()[:-30]), outcome="state")


def olink(first=A, limits=(("LOD", 2, 0.5, 0.5),), missing=0.25):
    return [
        ["Invented", "Olink NPX Manager"],
        ["NPX data"],
        ["Panel", "Heart", "Heart", "Heart", "Heart", "Heart"],
        ["Assay", "IL6", "IL6", "Inc Ctrl 1", "Plate ID", "QC Warning"],
        ["Uniprot ID", "P05231", "P05231", "-"],
        ["OlinkID", "OID00001", "OID00002", "OID00003"],
        [],
        *zip(IDS, first, B, A, "aabb", ["Pass", "Pass", "Pass", "Warning"], strict=True),
        ["IPC 1", 9.5, 9.5, 9.5, "a", "Pass"],
        [],
        *limits,
        ["Missing Data freq.", missing, 0, 0],
    ]


@pytest.mark.parametrize("is_sheet", [True, False])
def test_olinks_wide_sheet(tmp_path, samples, is_sheet):
    path = write(tmp_path, lines(olink()))
    dataset = load(write_workbook(path, data=olink()) if is_sheet else path, samples=samples)
    assert values_of(dataset) == {"IL6 (OID00001)": A, "IL6 (OID00002)": B}
    for kind in ("control_samples", "flagged_rows", "under_lod", "unmatched_ids"):
        assert counts_of(dataset, kind) == [1]


def test_olinks_limits_hold_for_their_plates(tmp_path, samples):
    limits = [("Plate LOD", 1, 0, 0, "a"), ("Plate LOD", 4, 0, 0, "b")]
    path = write_workbook(tmp_path / "npx", data=olink([5.5, 6.5, 3.5, 4.5], limits))
    dataset = load(path, samples=samples, lod="LOD", marker_column="OlinkID")
    assert values_of(dataset) == {"OID00001": [5.5, 6.5, BELOW, 4.5], "OID00002": B}


def test_olinks_nan_may_mean_under_the_lod(tmp_path, samples):
    path = write_workbook(tmp_path / "npx", data=olink(["NaN", *A[1:]]))
    assert counts_of(load(path, samples=samples), "may_be_censored") == [1]
    followed = load(path, samples=samples, below_limit="NaN")
    assert values_of(followed)["IL6 (OID00001)"] == [BELOW, *A[1:]]
    assert not notes_of(followed, "may_be_censored")


def adat(kind="Sample"):
    described = ["SampleId", "SampleType", "NormScale", "RowCheck", "diagnosis"]
    gap = [""] * len(described)
    rows = zip(IDS, ["PASS"] * 3 + ["FLAG"], LABELS, A, B, strict=True)
    return lines(
        [
            ["!Checksum", "0"],
            ["^HEADER"],
            ["^COL_DATA"],
            ["!Name", "SeqId", "Target", "Type", "ColCheck"],
            ["^ROW_DATA"],
            ["!Name", *described],
            ["^TABLE_BEGIN"],
            [*gap, "SeqId", "1-1", "2-2", "3-3"],
            [*gap, "Target", "CRP", "ALB", "HCE1"],
            [*gap, "Type", "Protein", "Protein", "Hybridization Control Elution"],
            [*gap, "ColCheck", "PASS", "FLAG", "PASS"],
            described,
            ["C1", "Calibrator", 1.1, "PASS", "ill", "", 9.5, 9.5, 9.5],
            *([name, kind, 1.1, qc, label, "", a, b, 7.5] for name, qc, label, a, b in rows),
        ]
    )


def test_somascans_controls_are_no_subjects_or_markers(tmp_path):
    dataset = load(write(tmp_path, adat()))
    assert values_of(dataset) == {"CRP": A, "ALB": B}
    assert counts_of(dataset, "control_samples") == counts_of(dataset, "flagged_rows") == [1]
    assert [note.column_name for note in notes_of(dataset, "failed_qc")] == ["ALB"]
    assert list(values_of(load(write(tmp_path, adat()), marker_column="SeqId"))) == ["1-1", "2-2"]


def test_an_adat_file_that_is_cut_off_or_has_only_controls(tmp_path):
    assert "cut off" in refusal(write(tmp_path, adat()[:-10]))
    assert "only controls" in refusal(write(tmp_path, adat("QC")))
