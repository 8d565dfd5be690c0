import numpy as np
import pytest
from pandera.errors import SchemaError

from youden_tasks.data.values import validate_values
from youden_tasks.stats.core.assay_limits import AssayLimits, measured_range

INF, NAN = np.inf, np.nan


def validated(values, lod, upper_limit):
    table = np.array([[NAN] * 3, values])
    limits = AssayLimits.of(np.array([-INF, lod]), np.array([INF, upper_limit]))
    validate_values(("empty", "x"), limits, measured_range(table))
    return table[1]


@pytest.mark.parametrize("values", [[1, NAN, 5], [-INF, 1, INF], [-INF] * 3, [INF, NAN, INF]])
def test_values_may_be_missing_at_a_limit_or_censored(values):
    np.testing.assert_array_equal(validated(values, 1.0, 5.0), values)


@pytest.mark.parametrize(
    ("values", "lod", "upper_limit", "rule"),
    [
        ([-INF, 0.5, 2], 1.0, INF, "beyond a limit"),
        ([NAN, 6, INF], -INF, 5.0, "beyond a limit"),
        ([NAN] * 3, 2.0, 1.0, "in order"),
    ],
)
def test_values_beyond_their_limits_are_refused(values, lod, upper_limit, rule):
    with pytest.raises(SchemaError, match=rule):
        validated(values, lod, upper_limit)
