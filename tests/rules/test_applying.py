"""Applying a rule to new samples, in every layout and from every entry point."""

import polars as pl
import pytest
from click.testing import CliRunner

import youden_tasks as yt
from youden_tasks.cli import youden
from youden_tasks.data.rule import FixedRule, Term
from youden_tasks.rules import applying

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LONG = {"layout": "long", "id": "id", "marker_column": "test", "value_column": "value"}


def crp_rule(**fields):
    terms = [Term(marker="CRP", unit="mg/L")]
    return yt.Rule(FixedRule(name="CRP", operator=">", cutoff=5, terms=terms, **fields))


def panel(**reading):
    terms = [
        Term(marker="a", if_missing=1),
        Term(marker="b", coefficient=10),
        Term(marker="age", coefficient=100),
        Term(marker="sex", coefficient=1000, category="F", reference="M"),
    ]
    fields = {"operator": ">", "cutoff": 1000, "terms": terms, "reading": reading}
    return yt.Rule(FixedRule(name="p", score="panel", **fields))


def test_the_rows_stay_as_they_were_and_each_gap_has_a_reason(tmp_path):
    file = tmp_path / "new.csv"
    file.write_text("Export\n\nid;crp [mg/l];Score\n007;5,1;a\n007;<2;b\n;<8;c\n9;;d\n10;clot;e\n")
    with pytest.warns(UserWarning, match="CRP has 1 cell that cannot be read"):
        calls = crp_rule().apply(file)
    assert calls.columns == ["id", "crp [mg/l]", "Score_input", "score", "call", "reason"]
    assert calls.select("id", "score", "call", "reason").rows() == [
        ("007", 5.1, "positive", None),
        ("007", None, "negative", None),
        (None, None, None, "CRP is censored, and may lie on either side of the cutoff."),
        ("9", None, None, "CRP is missing."),
        ("10", None, None, "The cell of CRP cannot be read."),
    ]


def test_every_layout_gives_the_same_scores(recwarn):
    about = pl.DataFrame({"id": ["s2", "s1"], "age": [4, 3], "sex": ["m", "f"]})
    wide = pl.DataFrame({"id": ["s1", "s2"], "a": [7, None], "b": [2, 5]})
    long = wide.unpivot(index="id", variable_name="test").drop_nulls()
    matrix = pl.DataFrame({"gene": ["b", "a"], "s1": [2, 7], "s2": [5, None]})
    for calls in (
        panel().apply(wide, id="id", samples=about),
        panel(**LONG).apply(long.join(about, on="id", maintain_order="left")),
        panel(**LONG).apply(wide.join(about, on="id", maintain_order="left")),
        panel().apply(long, samples=about, **LONG),
        panel(layout="matrix", id="id").apply(matrix, samples=about),
    ):
        assert calls.select("id", "score").rows() == [("s1", 1327), ("s2", 451)]
    assert {str(warning.message)[-20:] for warning in recwarn} == {"missing ones: a (1)."}


def test_a_long_table_pairs_markers_only_by_id_and_date():
    long = pl.DataFrame({"id": 1, "test": list("abab"), "value": [1, 2, 3, 4], "day": [1, 2, 2, 1]})
    long = long.with_columns(age=0, sex=pl.lit("M"))
    assert panel(**LONG).apply(long, date="day")["score"].to_list() == [41, 23]
    with pytest.raises(yt.InputError, match=r"a marker repeats.*date"):
        panel(**LONG).apply(long)


def test_a_status_and_a_limit_beside_a_value_censor_it():
    new = {"CRP": [9, 3, 3], "CRP qualifier": ["<", "=", "="], "CRP LOD": [1, 6, 4]}
    calls = crp_rule(reading={"lod": "LOD"}).apply(new)
    assert calls["call"].to_list() == [None, None, "negative"]


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        ({"CPR": [1]}, {}, "no marker 'CRP'"),
        ({"CRP (mg/dL)": [1]}, {}, "in mg/dL, and the rule was made in mg/L"),
        ({"CRP": [1], "CRP unit": ["mg/dL"]}, {}, "in mg/dL, and the rule"),
        ({"id": [1], "test": ["crp"], "value": [1], "unit": ["nmol/L"]}, LONG, "in nmol/L, and"),
        ({"id": [1], "test": ["Na"], "value": [1]}, LONG, "no marker 'CRP'"),
        ({"CRP": ["1,234"]}, {}, "Set decimal"),
        ({"CRP": [1]}, {"shet": 1}, "Did you mean 'sheet'"),
    ],
)
def test_wrong_input_is_refused(data, settings, message):
    with pytest.raises(yt.InputError, match=message):
        crp_rule().apply(data, **settings)


def test_values_unlike_the_studys_draw_a_warning():
    rule = crp_rule(usual_range=(1, 20), source={"n_controls": 100, "tn": 80})
    rule.apply({"CRP": [0.5, 3, 60]})
    for values, message in [
        ([3, 400], "1 of 2 values far outside"),
        ([3, 30] * 10, "10 of 20 values outside"),
        ([2] * 100, "all lie on one side"),
    ]:
        with pytest.warns(UserWarning, match=message):
            rule.apply({"CRP": values})


def test_parquet_in_pieces_gives_what_it_gives_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(applying, "_MOST_ROWS_IN_A_PIECE", 7)
    for site, values in {"a": [float(at) for at in range(30)], "b": ["<1", "8", None] * 5}.items():
        (tmp_path / f"new/site={site}").mkdir(parents=True)
        pl.DataFrame({"CRP": values}).write_parquet(tmp_path / f"new/site={site}/0.parquet")
    counts = crp_rule().write_calls(tmp_path / "new", tmp_path / "calls.parquet", max_values=20)
    assert counts == {"negative": 11, "positive": 29, "undecided": 0, "none": 5}
    assert pl.read_parquet(tmp_path / "calls.parquet").equals(crp_rule().apply(tmp_path / "new"))


def test_an_error_in_a_late_piece_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(applying, "_MOST_ROWS_IN_A_PIECE", 7)
    new = tmp_path / "new.parquet"
    pl.DataFrame({"CRP": 1.0, "CRP unit": ["mg/L"] * 20 + ["g/L"]}).write_parquet(new)
    with pytest.raises(yt.InputError, match="g/L"):
        crp_rule().write_calls(new, tmp_path / "calls.csv")
    with pytest.raises(yt.InputError, match="holds the samples"):
        crp_rule().write_calls(new, new)
    assert list(tmp_path.iterdir()) == [new]


def test_the_command_writes_no_formula(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    crp_rule().save("rule.toml")
    (tmp_path / "new.csv").write_text("id,CRP\n=1+1,-1.5\n-2+3,ND\n++,9\n")
    command = "apply rule.toml new.csv --to calls.csv --below-limit ND"
    said = CliRunner().invoke(youden, command, catch_exceptions=False).output
    assert "3 samples: 2 negative, 1 positive." in said
    assert (tmp_path / "calls.csv").read_text().splitlines()[1:] == [
        *("'=1+1,-1.5,-1.5,negative,", "'-2+3,ND,,negative,", "++,9,9.0,positive,")
    ]
