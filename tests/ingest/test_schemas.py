import numpy as np
import pytest
from pandera.errors import SchemaError
from youden_tasks.ingest.cohort import Cohort
from youden_tasks.ingest.schemas import validate_cohort

from youden_tasks.stats.core.assay_limits import AssayLimits

INF, NAN = np.inf, np.nan


def cohort(values, lod, upper_limit):
    table, is_case = np.array([[NAN] * 3, values]), np.array([True, False, True])
    limits = np.array([-INF, lod]), np.array([INF, upper_limit])
    return Cohort("all", ("empty", "x"), table, is_case, AssayLimits.of(*limits))


@pytest.mark.parametrize("values", [[1, NAN, 5], [-INF, 1, INF], [-INF] * 3, [INF, NAN, INF]])
def test_values_may_be_missing_at_a_limit_or_censored(values):
    sound = cohort(values, 1.0, 5.0)
    assert validate_cohort(sound) is sound
    np.testing.assert_array_equal(sound.values[1], values)


@pytest.mark.parametrize(
    ("values", "lod", "upper_limit", "rule"),
    [
        ([-INF, 0.5, 2], 1.0, INF, "beyond a limit"),
        ([NAN, 6, INF], -INF, 5.0, "beyond a limit"),
        ([NAN] * 3, 2.0, 1.0, "in order"),
    ],
)
def test_a_broken_cohort_is_refused(values, lod, upper_limit, rule):
    with pytest.raises(SchemaError, match=rule):
        validate_cohort(cohort(values, lod, upper_limit))
