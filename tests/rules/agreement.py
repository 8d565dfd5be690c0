"""Random rules and awkward cells, on which `apply` and a database must agree."""

import numpy as np
import polars as pl

import youden_tasks as yt
from youden_tasks.data.rule import OPPOSITE, FixedRule, Term

NAMES = ['a"; DROP TABLE t; --', "IL-6 α's", "t1_kind", "^score$", "select", "CA 19.9\\"]
GRADES = ("none", "Trace", "1+", "it's MÜCH", "3")
# Few of these have an exact form in 32 bits.
NUMBERS = [-0.3, 0.0, 0.1, 0.3, 0.7, 1.1, 2.5, 7.0, 1e-7, 1e21]
ODD_CELLS = [None, "", "NA", " 0.7 ", "+.3", "7.", "1E-7", "-99", "ND", "*0.3", "BLQ", ">ULOQ"]
NO_NUMBERS = [
    "clotted",
    "1.2.3",
    "1-2",
    "--1",
    "1e",
    "e5",
    "1..2",
    "<x",
    "inf",
    "1e5.",
    "-.",
    "<1e",
]


def cells_of(rng, storage, size, odd=True):
    """Return a column of numbers, of 32-bit numbers, of texts with limits, or of grades."""
    if storage == "grades":
        words = [*GRADES, None, *(["TRACE", "3.0", "NA", "4+"] if odd else [])]
        return pl.Series([words[at] for at in rng.integers(len(words), size=size)])
    if storage == "text":
        texts = [f"{mark}{number}" for mark in ("", "", "<", "> ", "≤") for number in NUMBERS]
        texts += ODD_CELLS + NO_NUMBERS
        if not odd:
            # A study cannot order cells such as <7 and >0.1.
            texts = [*map(str, NUMBERS), None, "<0.1", "<0.3", "≤0.7", "> 1.1", ">2.5", ">7"]
        return pl.Series([texts[at] for at in rng.integers(len(texts), size=size)])
    numbers = pl.Series(rng.choice([*NUMBERS, -99, np.nan], size), nan_to_null=True)
    return numbers.cast(pl.Float32) if storage == "float32" else numbers


def random_case(seed, size=150):
    """Return a rule of any kind, and a frame that it can be applied to."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    score = ("marker", "sum", "marker", "ratio", "marker", "panel")[seed % 6]
    columns, terms = {}, []
    for name in rng.permutation(NAMES).tolist()[: {"marker": 1, "ratio": 2}.get(score, 3)]:
        storage = pick("float64", "float32", "text", "text", "grades")
        columns[name] = cells_of(rng, storage, size)
        term = {"lod": pick(None, 0.1, 0.7), "upper_limit": pick(None, 1.1, 7.0)}
        term = {"grades": GRADES} if storage == "grades" else term
        if score in ("sum", "panel"):
            term["coefficient"] = pick(-1.0, 0.5, 2.0)
        if score == "panel" and storage == "grades" and pick(True, False):
            term = {"category": pick(*GRADES), "coefficient": 1.5}
        elif score == "panel":
            term |= {"low": 0.2, "high": 3.0, "log": pick(True, False)}
            term |= {"if_missing": pick(None, 0.9), "if_below": pick(None, 0.25)}
        terms.append(Term(marker=name, missing=pick((), ("2.5",)), **term))
    low, high = sorted(rng.choice([0.1, 0.3, 0.7, 1.0, 1.1, 2.5], 2, replace=False).tolist())
    operator, other = pick((">", ">="), (">=", ">"), ("<", "<="), ("<=", "<"), (">", ">"))
    cutoff, second = (high, low) if ">" in operator else (low, high)
    rule = FixedRule(
        name="rule",
        score=score,
        operator=operator,
        cutoff=cutoff,
        rule_out=pick(None, {"operator": OPPOSITE[other], "cutoff": second}),
        lod=pick(None, 0.7) if score in ("sum", "ratio") else None,
        terms=terms,
        reading=pick(
            {"missing": ["-99"], "below_limit": ["ND", "*"]}, {"below_limit": ["-99", ""]}
        ),
    )
    return yt.Rule(rule), pl.DataFrame({"at": np.arange(size), **columns})


def calls_in(connection, rule, frame, placeholder="?"):
    """Store the frame through a DB-API connection, and return what the rule's SQL gives."""
    kinds = {pl.String: "TEXT", pl.Float32: "REAL", pl.Float64: "DOUBLE PRECISION"}
    columns = [
        '"{}" {}'.format(name.replace('"', '""'), kinds.get(dtype, "INTEGER"))
        for name, dtype in frame.schema.items()
    ]
    connection.execute("DROP TABLE IF EXISTS t")
    connection.execute(f"CREATE TABLE t ({', '.join(columns)})")
    row = f"({', '.join([placeholder] * frame.width)})"
    cells = [cell for row in frame.rows() for cell in row]
    connection.execute(f"INSERT INTO t VALUES {', '.join([row] * frame.height)}", cells)
    rows = connection.execute(f'SELECT {rule.to_sql()} FROM t ORDER BY "at"').fetchall()
    return [call for (call,) in rows]
