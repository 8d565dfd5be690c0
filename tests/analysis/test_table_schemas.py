import polars as pl
import pytest
from pandera.errors import SchemaError

from youden_tasks.analysis.columns import TableSchema, label, number, share, text

TABLE = TableSchema(
    name="sample",
    comment="",
    key=("marker",),
    columns=(
        text("marker", "", required=True),
        label("status", "", "ok", "failed"),
        share("j", ""),
        number("cutoff", ""),
    ),
)
ROWS = {"marker": ["a", "b"], "status": ["ok", None], "j": [1.0, None], "cutoff": [None, -1e308]}


def test_allowed_values_and_nulls_pass():
    assert TABLE.validate(pl.DataFrame(ROWS)).to_dict(as_series=False) == ROWS


@pytest.mark.parametrize(
    ("column", "value"),
    [
        *(("marker", each) for each in ("a", None)),
        ("status", "fine"),
        *(("j", each) for each in (1.01, -0.01, float("nan"))),
        *(("cutoff", each) for each in (float("inf"), float("nan"))),
    ],
)
def test_one_wrong_value_is_refused(column, value):
    with pytest.raises(SchemaError):
        TABLE.validate(pl.DataFrame(ROWS | {column: [ROWS[column][0], value]}))
