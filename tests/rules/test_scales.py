"""A rule carries the scale that it was made on: normalised values, converted units and titres."""

import duckdb
import numpy as np
import polars as pl
import pytest

import youden_tasks as yt

ROLES = {"outcome": "state", "case": "ill", "methods": "empirical", "primary": "empirical"}
STATES = ["well"] * 6 + ["ill"] * 6


def analyze(frame, **settings):
    return yt.analyze(frame, **ROLES, n_resamples=100, **settings)


@pytest.mark.parametrize("normalize", ["total", "median"])
def test_a_normalised_rule_scales_new_samples(tmp_path, normalize):
    rng = np.random.default_rng(0)
    counts = rng.poisson([[50], [200], [400], [600], [900]], (5, 12)).astype(float)
    counts[0, 6:] *= 3
    frame = pl.DataFrame({"state": STATES, **dict(zip("abcde", counts, strict=True))})
    analyze(frame, normalize=normalize).rule("a").save(path := tmp_path / "rule.toml")
    rule = yt.load_rule(path)
    deeper = frame.with_columns(pl.exclude("state") * 10, other=1e6)
    calls = rule.apply(deeper)
    sizes = counts.sum(axis=0) / 1e6 if normalize == "total" else np.median(counts, axis=0)
    np.testing.assert_allclose(calls["score"], counts[0] / sizes)
    assert calls["call"].to_list() == ["negative"] * 6 + ["positive"] * 6
    with pytest.raises(yt.InputError, match="lacks e"):
        rule.apply(frame.drop("e"))
    with pytest.raises(yt.InputError, match="one SQL expression does not"):
        rule.to_sql()
    with pytest.raises(yt.InputError, match="Set normalize"):
        analyze(frame, rules=path)
    with pytest.raises(yt.InputError, match="only one of them has other"):
        analyze(deeper, rules=path, normalize=normalize)
    tried = analyze(deeper, rules=path, normalize=normalize, exclude="other").validation
    assert tried.select("tp", "tn").rows() == [(6, 6)]


def test_a_rule_converts_the_units_that_its_study_did():
    frame = pl.DataFrame({"id": range(12), "state": STATES, "value": np.arange(1.0, 13)})
    frame = frame.with_columns(test=pl.lit("crp"), u=pl.lit("mg/dL"))
    layout = {"layout": "long", "id": "id", "marker_column": "test", "value_column": "value"}
    marker = {"crp": {"unit": "mg/dL", "convert": {"mg/L": 0.1}}}
    rule = analyze(frame, **layout, unit_column="u", marker=marker).rule()
    new = {"id": [1, 2], "test": ["crp"] * 2, "value": [50, 80], "u": ["mg/L"] * 2}
    assert rule.apply(new).select("score", "call").rows() == [(5, "negative"), (8, "positive")]
    with pytest.raises(yt.InputError, match="nmol/L"):
        rule.apply(new | {"u": ["nmol/L"] * 2})


def test_a_titres_rule_reads_titres_in_python_and_in_sql():
    titres = ["<1:10", "1:10", "1:20"] * 2 + ["1:80", "1:160", ">1:640"] * 2
    rule = analyze(pl.DataFrame({"state": STATES, "ana": titres})).rule()
    assert "ana > 1:20" in str(rule)
    expected = ["negative"] * 6 + ["positive"] * 6
    assert rule.apply({"ana": titres})["call"].to_list() == expected
    query = f"SELECT {rule.to_sql()} FROM (SELECT UNNEST(?) AS ana)"
    assert sorted(call for (call,) in duckdb.execute(query, [titres]).fetchall()) == expected
