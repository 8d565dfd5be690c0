"""A fixed rule's calls, worked out by hand."""

import math

import numpy as np
import pytest

from youden_tasks.data.rule import Call, FixedRule, Term, bounds_within

NAN, INF = math.nan, math.inf


def bounds(values, own_limits=None, lod=None, upper_limit=None):
    own_limits = None if own_limits is None else np.array(own_limits, float)
    return bounds_within(np.array(values, float), lod, upper_limit, own_limits)


def called(rule, **inputs):
    return [Call(code).name.lower() for code in rule.calls(inputs).call]


def test_a_censored_value_is_called_only_where_its_side_is_known():
    rule = FixedRule(name="x", operator=">=", cutoff=0.7, terms=[Term(marker="x")])
    values = bounds([np.float32(0.7), 0.69, -INF, -INF, INF, INF, NAN], [0, 0, 0.7, 1, 0.7, 0.5, 0])
    assert called(rule, x=values) == [
        *("positive", "negative", "negative", "side_unknown", "positive", "side_unknown", "missing")
    ]


def test_a_pair_leaves_a_grey_zone():
    pair = {"operator": "<", "cutoff": 1, "rule_out": {"operator": ">=", "cutoff": 3}}
    rule = FixedRule(name="x", terms=[Term(marker="x")], **pair)
    assert called(rule, x=bounds([0.5, 1, 2.9, 3, INF])) == [
        *("positive", "undecided", "undecided", "negative", "negative")
    ]
    with pytest.raises(ValueError, match="no score that is positive"):
        FixedRule(name="x", terms=[Term(marker="x")], **pair | {"cutoff": 4})


def test_a_ratio_puts_censored_parts_at_their_limits():
    terms = [Term(marker="a"), Term(marker="b")]
    rule = FixedRule(name="r", score="ratio", operator=">", cutoff=1, terms=terms)
    a, b = bounds([-INF, 3, -INF, NAN], [4, 0, NAN, 0]), bounds([2, 0, 1, 1])
    assert called(rule, a=a, b=b) == ["positive", "zero_denominator", "limit_unknown", "missing"]
    assert rule.calls({"a": a, "b": b}).score.least[0] == 2


def test_a_panel_holds_logs_and_fills_its_terms():
    terms = [
        Term(marker="a", coefficient=2, log=True, low=1, high=100, if_missing=10, if_below=2),
        Term(marker="sex", coefficient=-1, category="F", reference="M"),
    ]
    rule = FixedRule(name="p", score="panel", operator=">", cutoff=0, intercept=-3, terms=terms)
    inputs = {"a": bounds([0, 500, NAN, -INF]), "sex": np.array(["F", "M", None, "F"], object)}
    expected = [-4, 2 * math.log(100) - 3, 2 * math.log(10) - 3, 2 * math.log(2) - 4]
    assert rule.calls(inputs).score.least == pytest.approx(expected)
