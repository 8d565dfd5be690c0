"""Real files, as their authors saved them."""

import numpy as np
import pytest

from tests.ingest.support import cohorts_of, load
from tests.reference import reference_file

HCV_CASES = ["1=Hepatitis", "2=Fibrosis", "3=Cirrhosis"]
HCV_CONTROLS = ["0=Blood Donor", "0s=suspect Blood Donor"]


@pytest.mark.parametrize(
    ("name", "outcome", "case", "control", "sizes", "n_markers", "first"),
    [
        ("ovarian_lu2020.xlsx", "TYPE", 0, [], [178, 171], 49, "AFP"),
        ("hcv.csv", "Category", HCV_CASES, HCV_CONTROLS, [540, 75], 11, "Age"),
        ("coimbra.csv", "Classification", 2, [], [52, 64], 9, "Age"),
        ("dmd_with_missing.csv", "carrier", 1, [], [134, 75], 5, "age"),
    ],
)
def test_groups_and_markers(name, outcome, case, control, sizes, n_markers, first):
    [cohort] = cohorts_of(load(reference_file(name), outcome=outcome, case=case, control=control))
    assert np.bincount(cohort.is_case).tolist() == sizes
    assert (len(cohort.markers), cohort.markers[0]) == (n_markers, first)


def test_the_ovarian_workbooks_censored_cells():
    dataset = load(
        reference_file("ovarian_lu2020.xlsx"), outcome="TYPE", case=0, markers=["CA19-9", "CA125"]
    )
    [cohort] = cohorts_of(dataset)
    assert (cohort.limits.stated[0, 0], cohort.limits.stated[1, 1]) == (0.6, 5000)
    assert np.isneginf(cohort.values[0]).any()
    assert np.isposinf(cohort.values[1]).any()
