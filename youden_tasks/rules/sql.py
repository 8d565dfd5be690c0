"""A rule as one SQL expression, in the SQL that DuckDB, SQLite and PostgreSQL share.

They share no regular expressions and no cast that may fail, so a cell is cast only once its text
has the shape of a number. Each step of the reading is a subquery that names its results.
"""

import math
from collections.abc import Iterable

from youden_tasks.data.rule import CutoffRule, FixedRule, Term
from youden_tasks.data.values import TITRE
from youden_tasks.errors import InputError
from youden_tasks.ingest.markers.numbers import MISSING_TEXTS, Vocabulary, codes
from youden_tasks.ingest.names import label_key
from youden_tasks.stats.core.assay_limits import in_single_precision

# One subquery: the expression of each of its names.
_Step = dict[str, str]
_DIGITS = "'0123456789'"
_SIGNS = {"below": ("<=", "<", "≤"), "above": (">=", ">", "≥")}
_WORDS = {
    "below": ("<lod", "< lod", "<loq", "< loq", "<lloq", "< lloq", "blq", "bql", "bdl"),
    "above": (">uloq", "> uloq", ">loq", "> loq", "alq", "aql"),
}


def rule_as_sql(rule: FixedRule, vocabulary: Vocabulary) -> str:
    """Return an expression of the rule's columns that gives its call, or NULL."""
    if rule.normalize:
        raise InputError(
            f"This rule divides each sample by its {rule.normalize.by} over "
            f"{len(rule.normalize.markers):,} markers, which one SQL expression does not do. Use "
            "apply, or normalise the data first and lock a rule on those."
        )
    of_terms = [_reading_steps(term, f"t{at}", vocabulary) for at, term in enumerate(rule.terms, 1)]
    steps = [
        {name: expression for step in alike for name, expression in step.items()}
        for alike in zip(*of_terms, strict=True)
    ]
    scored = "t1"
    if rule.score != "marker":
        scored = "score"
        steps.append({"score_kind": "'number'", "score": _score(rule)})
        steps.append(_censored("score", rule.lod, rule.upper_limit))
    source = ""
    for number, step in enumerate(steps, 1):
        columns = ",\n    ".join(f"{expression} AS {name}" for name, expression in step.items())
        # Without the OFFSET, planners copy each step into every use of it, and run out of memory.
        source = f"\n  FROM (SELECT {columns}{source} LIMIT 1 OFFSET 0) AS step{number}"
    return f"(SELECT {_call(rule, scored)}{source})"


def _reading_steps(term: Term, name: str, vocabulary: Vocabulary) -> list[_Step]:
    """Return the steps from a term's column to its value `name`, and to `name`_kind.

    The kind is number, below, above or missing, and NULL for a cell that cannot be read. A
    censored cell's value is its limit, if it has one.
    """
    column = '"' + term.marker.replace('"', '""') + '"'
    cell, text, kind = f"{name}_cell", f"{name}_text", f"{name}_kind"
    first = {cell: column, text: f"COALESCE(LOWER(TRIM(CAST({column} AS TEXT))), '')"}
    gaps = [*vocabulary.missing, *term.missing]
    # Elsewhere a gap and a cell that cannot be read both give no call.
    usual_gaps = sorted(MISSING_TEXTS) if term.if_missing is not None else []
    if term.category is not None:
        value = _case([(_is_label(text, term.category), "1")], "0")
        second = {kind: "'number'", name: value}
    elif term.grades:
        grades = [(_is_label(text, grade), str(at)) for at, grade in enumerate(term.grades)]
        kinds = [(_among(text, term.missing), "'missing'")]
        kinds += [(is_grade, "'number'") for is_grade, _ in grades]
        kinds.append((_among(text, gaps + usual_gaps), "'missing'"))
        second = {kind: _case(kinds), name: _case(grades)}
    else:
        return [
            first,
            *_number_steps(name, gaps, usual_gaps, vocabulary, term.unit == TITRE),
            _censored(name, term.lod, term.upper_limit),
        ]
    passed_on = {kind: kind, name: name}
    return [first, second, passed_on, passed_on, passed_on]


def _number_steps(
    name: str, gaps: list[str], usual_gaps: list[str], vocabulary: Vocabulary, is_titre: bool
) -> list[_Step]:
    """Return the steps that split a text such as `<0.5` into its kind and its number."""
    cell, text, digits, kind = (f"{name}_{part}" for part in ("cell", "text", "digits", "kind"))
    words = {"below": vocabulary.below, "above": vocabulary.above}
    sides = {
        mark: side
        for side, signs in _SIGNS.items()
        for mark in (*signs, *words[side])
        if mark not in ("", "-", "+") and not codes([mark])
    }
    marked = {
        mark: f"SUBSTR({text}, 1, {len(mark)}) = {_text(mark)}"
        for mark in sorted(sides, key=len, reverse=True)
    }
    after_mark = [(test, f"TRIM(SUBSTR({text}, {len(mark) + 1}))") for mark, test in marked.items()]
    side = _case([(test, _text(sides[mark])) for mark, test in marked.items()], "'number'")
    split = {cell: cell, text: text, kind: side, digits: _case(after_mark, text)}
    if is_titre:
        rest = split[digits]
        split[digits] = _case(
            [(f"SUBSTR({rest}, 1, 2) IN ('1:', '1/')", f"SUBSTR({rest}, 3)")], rest
        )

    # A column of numbers is cast itself, since its text may have fewer digits.
    cast = _case([(f"{kind} = 'number'", _as_double(cell))], _as_double(digits))
    cast = _as_double(digits) if is_titre else cast
    parsed = {text: text, kind: kind, name: _case([(_is_number(digits), cast)])}

    kinds: list[tuple[str | None, str]] = []
    is_code = []
    for meaning, listed in {"missing": gaps, **words}.items():
        numbers = [tie for code in codes(listed).values() for tie in _ties(code)]
        if numbers:
            is_code.append(f"{kind} = 'number' AND {name} IN ({', '.join(numbers)})")
            kinds.append((is_code[-1], _text(meaning)))
        kinds.append((_among(text, [*listed, *_WORDS.get(meaning, ())]), _text(meaning)))
    kinds += [(f"{name} IS NOT NULL", kind), (_among(text, usual_gaps), "'missing'")]
    value = _case([(test, "NULL") for test in is_code], name)
    return [split, parsed, {kind: _case(kinds), name: value}]


def _is_number(text: str) -> str:
    """Return the test that a text is a number such as -1, .5 or 2.5e-07."""
    exponent = f"LTRIM(LTRIM(LTRIM(LTRIM({text}, '+-'), {_DIGITS}), '.'), {_DIGITS})"
    return (
        f"RTRIM({exponent}, {_DIGITS}) IN ('', 'e', 'e+', 'e-')"
        f" AND SUBSTR(LTRIM({text}, '+-.'), 1, 1) NOT IN ('', 'e')"
        f" AND RTRIM({text}, 'e+-') = {text}"
        f" AND SUBSTR({text}, 2, 1) NOT IN ('+', '-')"
        f" AND REPLACE({text}, '..', '') = {text}"
    )


def _censored(name: str, lod: float | None, upper_limit: float | None) -> _Step:
    """Return the step that censors numbers at these limits, and gives them to cells with none."""
    kind = f"{name}_kind"
    kinds, values = [], []
    for side, limit, beyond in (("below", lod, "<"), ("above", upper_limit, ">")):
        if limit is not None:
            is_at = f"{kind} = 'number' AND {name} IN ({', '.join(_ties(limit))})"
            is_beyond = f"{kind} = 'number' AND {name} {beyond} {_number(limit)}"
            has_none = f"{kind} = '{side}' AND {name} IS NULL"
            kinds += [(is_at, kind), (is_beyond, _text(side))]
            values.append((f"{is_at} OR {is_beyond} OR {has_none}", _number(limit)))
    return {kind: _case(kinds, kind), name: _case(values, name)}


def _score(rule: FixedRule) -> str:
    """Return the sum or the ratio of the terms."""
    parts = [_term_value(term, f"t{at}") for at, term in enumerate(rule.terms, 1)]
    if rule.score == "ratio":
        return f"{_as_double(parts[0])} / NULLIF({parts[1]}, 0)"
    products = [
        f"{_number(term.coefficient)} * {part}"
        for term, part in zip(rule.terms, parts, strict=True)
    ]
    return "\n    + ".join([_as_double(_number(rule.intercept)), *products])


def _term_value(term: Term, name: str) -> str:
    """Return what a term's coefficient multiplies, as `Term.value` does."""
    kind = f"{name}_kind"
    stand_ins = {"missing": term.if_missing, "below": term.if_below, "above": term.if_above}
    branches = [
        (f"{kind} = '{meaning}'", _number(stand_in))
        for meaning, stand_in in stand_ins.items()
        if stand_in is not None
    ]
    branches.append((f"{kind} IS NULL OR {kind} = 'missing'", "NULL"))
    for side, end, beyond in (("below", term.low, "<"), ("above", term.high, ">")):
        if end is not None:
            has_no_limit = f"{kind} = '{side}' AND {name} IS NULL"
            branches.append((f"{name} {beyond} {_number(end)} OR {has_no_limit}", _number(end)))
    value = _case(branches, name)
    return f"LN({_as_double(value)})" if term.log else value


def _call(rule: FixedRule, name: str) -> str:
    """Return the expression that calls the score `name`."""
    is_positive, is_not_positive = _sides(rule.cutoff_rules[0], name)
    is_not_negative, is_negative = _sides(rule.cutoff_rules[-1], name)
    branches = [(is_positive, "'positive'"), (is_negative, "'negative'")]
    if rule.rule_out:
        branches.append((f"({is_not_positive}) AND ({is_not_negative})", "'undecided'"))
    return "CASE" + "".join(f"\n    WHEN {test} THEN {call}" for test, call in branches) + " END"


def _sides(rule: CutoffRule, name: str) -> tuple[str, str]:
    """Return the tests that a score is known to be positive, and negative."""
    kind = f"{name}_kind"
    cutoff = _number(rule.cutoff)
    is_tie = f"{name} IN ({', '.join(_ties(rule.cutoff))})"
    if rule.operator in (">", "<="):
        lower, higher = f"({name} < {cutoff} OR {is_tie})", f"{name} > {cutoff} AND NOT {is_tie}"
    else:
        lower, higher = f"{name} < {cutoff} AND NOT {is_tie}", f"({name} > {cutoff} OR {is_tie})"
    is_below = (
        f"{kind} = 'number' AND {lower} OR {kind} = 'below' AND COALESCE({name} <= {cutoff}, TRUE)"
    )
    is_above = (
        f"{kind} = 'number' AND {higher} OR {kind} = 'above' AND COALESCE({name} >= {cutoff}, TRUE)"
    )
    return (is_below, is_above) if rule.direction == "lower" else (is_above, is_below)


def _case(branches: Iterable[tuple[str | None, str]], otherwise: str = "NULL") -> str:
    """Return a CASE of these tests and results, without the branches that have no test."""
    whens = "".join(f" WHEN {test} THEN {result}" for test, result in branches if test)
    return f"CASE{whens} ELSE {otherwise} END" if whens else otherwise


def _among(text: str, words: Iterable[str]) -> str | None:
    """Return the test that a text in lower case is one of `words`; None if there are none."""
    # SQLite lowers only ASCII letters, so other words come in their usual forms too.
    forms = [
        f"LOWER({_text(form)})" if not word.isascii() else _text(form.lower())
        for word in map(str.strip, words)
        for form in (word, word.lower(), word.upper(), word.capitalize())
    ]
    return f"{text} IN ({', '.join(dict.fromkeys(forms))})" if forms else None


def _is_label(text: str, label: str) -> str | None:
    """Return the test that a text is this grade or category, where 1, 1.0 and true are alike."""
    key = label_key(label)
    spellings = [label, key, f"{key}.0"] if key.isdecimal() else [label]
    truth = {"0": ["false"], "1": ["true"]}.get(key, [])
    return _among(text, spellings + truth)


def _ties(number: float) -> list[str]:
    """Return a number, and what a column of 32-bit floats holds for it if that differs."""
    single = float(in_single_precision(number))
    return [_number(tie) for tie in dict.fromkeys((number, single)) if not math.isnan(tie)]


def _number(number: float) -> str:
    """Write a number with an exponent, without which DuckDB would take it for a decimal."""
    digits = repr(float(number))
    return digits if "e" in digits else f"{digits}e0"


def _text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _as_double(expression: str) -> str:
    return f"CAST({expression} AS DOUBLE PRECISION)"
