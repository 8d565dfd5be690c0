"""Files as particular systems and habits make them, and the mistakes that go with them."""

import duckdb
import pytest

from tests.ingest.support import (
    CLEAN,
    HEADER,
    ROWS,
    assert_clean,
    cohorts_of,
    counts_of,
    load,
    refusal,
    text_of,
    values_of,
    with_marker,
    write,
)


def events():
    rows = [["id", "event", "site", *HEADER[1:]]]
    for subject, diagnosis, *values in ROWS:
        rows.append([subject, "enrolment", "Bern", diagnosis, "", "", ""])
        rows.append([subject, "baseline", "", "", *values])
        rows.append([subject, "week 4", "", "", "1", "2", "3"])
    return text_of(rows)


@pytest.mark.parametrize("cohort", [None, "site"])
def test_an_outcome_given_at_enrolment_holds_for_later_events(tmp_path, cohort):
    path = write(tmp_path, events())
    dataset = load(path, id="id", cohort=cohort, where={"event": ["enrolment", "baseline"]})
    assert_clean(dataset)
    assert counts_of(dataset, "outcome_from_other_row") == [6]
    assert "repeated values" in refusal(path, id="id", cohort=cohort)
    assert "Keep the rows that have it" in refusal(path, id="id", where={"event": "baseline"})


def test_a_long_table_may_give_the_outcome_once(tmp_path):
    rows = [
        [row[0], "" if at > 2 else row[1], HEADER[at], row[at]] for row in ROWS for at in (2, 3, 4)
    ]
    path = write(tmp_path, text_of([["id", "diagnosis", "test", "value"], *rows]))
    assert_clean(load(path, layout="long", id="id", marker_column="test", value_column="value"))


def test_no_outcome_is_taken_from_another_cohort_or_a_blank_id(tmp_path):
    text = (
        "id,site,diagnosis,x\n1,A,ill,1.5\n2,A,healthy,2.5\n1,B,,9\n,A,ill,3.5\n,A,,9\n2,,ill,9\n"
    )
    dataset = load(write(tmp_path, text), id="id", cohort="site")
    assert [cohort.name for cohort in cohorts_of(dataset)] == ["A"]
    assert values_of(dataset) == {"x": [1.5, 2.5, 3.5]}


def test_means_under_each_group_are_no_subjects(tmp_path):
    def summary(group):
        return [[name, group, "5", "6", "7"] for name in (f"Mean {group}", "SD")]

    rows = [HEADER, *ROWS[:3], *summary("healthy"), *ROWS[3:], *summary("ill")]
    dataset = load(write(tmp_path, text_of(rows)))
    assert_clean(dataset)
    assert counts_of(dataset, "footer_rows") == [4]


@pytest.mark.parametrize("subject", ["SD", "SUM-149", "Meaney"])
def test_an_id_that_looks_like_a_summary_stays(tmp_path, subject):
    assert_clean(load(write(tmp_path, CLEAN.replace("P-b", subject))))


@pytest.mark.parametrize("order", [(0, 1, 3, 2, 4), (0, 2, 1, 3, 4)])
def test_a_pasted_table_with_columns_in_another_order_is_refused(tmp_path, order):
    pasted = [[row[at] for at in order] for row in (HEADER, *ROWS[4:])]
    path = write(tmp_path, text_of([HEADER, *ROWS[:4], *pasted]))
    assert "row 6 is a second header" in refusal(path, control="healthy")


def test_a_column_may_be_called_like_its_label(tmp_path):
    assert_clean(load(write(tmp_path, CLEAN.replace("diagnosis", "ill")), outcome="ill"))


def test_counts_with_a_point_for_thousands_are_not_taken_for_decimals(tmp_path):
    path = write(tmp_path, with_marker(["987", "640", "1.234", "12.500"]))
    assert "setting decimal" in refusal(path)
    assert values_of(load(path, decimal=",")) == {"x": [987, 640, 1234, 12500]}
    assert values_of(load(path, decimal=".")) == {"x": [987, 640, 1.234, 12.5]}


def test_the_samples_may_be_another_table_of_the_database(tmp_path):
    path = tmp_path / "study.duckdb"
    settings = {"table": "labs", "samples": path, "id": "id"}
    with duckdb.connect(path) as database:
        whole = database.read_csv(str(write(tmp_path, CLEAN)))
        whole.select("* EXCLUDE diagnosis").create("labs")
        whole.select("id, diagnosis").create("patients")
    assert_clean(load(path, **settings))
    with duckdb.connect(path) as database:
        database.sql("CREATE TABLE old AS FROM patients")
    assert "has old, patients" in refusal(path, **settings)


def test_the_id_column_may_be_spaced_otherwise_in_the_samples(tmp_path):
    data = write(tmp_path, text_of([["SampleID", *HEADER[2:]], *([r[0], *r[2:]] for r in ROWS)]))

    def samples(name):
        return write(tmp_path, text_of([[name, "diagnosis"], *(r[:2] for r in ROWS)]), "s.csv")

    assert_clean(load(data, id="SampleID", samples=samples("Sample ID")))
    assert "samples_id" in refusal(data, id="SampleID", samples=samples("tube"))
    assert '"matrix"' in refusal(data, id="tube", samples=samples("tube"))


@pytest.mark.parametrize(("glob", "names"), [("*[g/L]", ["ALB [g/L]"]), ("IL[68]", ["IL6"])])
def test_brackets_in_a_glob_are_first_taken_as_written(tmp_path, glob, names):
    path = write(tmp_path, "diagnosis,ALB [g/L],LDL,IL6\nill,1,2,3\nhealthy,4,5,6\n")
    assert list(values_of(load(path, markers=[glob]))) == names


def test_a_web_page_is_named_as_such(tmp_path):
    assert "HTML or XML" in refusal(write(tmp_path, "<html>\n<table>\n<tr>", "labs.xls"))


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"lod": {"CK": 1}}, "marker.NAME.lod"),
        ({"lod": "CK=1"}, "marker.NAME.lod"),
        ({"marker": "CK"}, "use markers"),
        ({"confidence_level": 95}, "share"),
        ({"markers": [{"id": "P-a"}] * 9}, "cannot be a dict"),
    ],
)
def test_a_wrong_setting_gets_one_line_with_the_way_out(settings, advice):
    [line] = refusal("labs.csv", **settings).splitlines()
    assert advice in line
    assert "P-a" not in line
