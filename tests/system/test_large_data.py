"""Dask workers on Parquet that the flow does not hold. A low max_values makes it count as large."""

import numpy as np
import pytest

from tests.pipeline.studies import ID_PREFIX, assert_same_results, last_counts, subjects
from tests.system.test_dask import start_cluster
from tests.system.wiretap import wiretap
from youden_tasks.direct import run_direct
from youden_tasks.locations import locate
from youden_tasks.progress import Progress
from youden_tasks.study_file import load_study

pytestmark = pytest.mark.system
SETTINGS = """
id = "patient"
outcome = "ill"
case = "yes"
cohort = "site"
n_resamples = 50
leading = 2
max_values = 400
"""
MARKERS = ["m0", "m1", "m2", "m3"]


def write_study(folder, place, layout):
    frame, settings = subjects(110, len(MARKERS)), SETTINGS
    table = frame
    if layout == "matrix":
        frame.drop(MARKERS, "site").write_csv(folder / "samples.csv")
        table = frame[MARKERS].transpose(include_header=True, column_names=frame["patient"])
        settings = settings.replace('cohort = "site"', 'samples = "samples.csv"')
    table.write_parquet(folder / "copy.parquet")
    locate(f"{place}/labs.parquet").write_bytes((folder / "copy.parquet").read_bytes())
    study = folder / "study.toml"
    study.write_text(f'data = "{place}/labs.parquet"\nlayout = "{layout}"\n{settings}')
    return study, frame


def run_on_two_workers(machine, study, **workers_variables):
    """What the flow sent to the cluster."""
    port, _ = start_cluster(machine, **workers_variables)
    with wiretap(port) as (relay, sent):
        machine.run("youden", "run", study, "--dask-address", f"tcp://127.0.0.1:{relay}")
    in_memory = load_study(study, out=study.parent / "direct", workers=1, max_values=10**6)
    assert_same_results(study.parent / "results", run_direct(in_memory, Progress()).out)
    traffic = b"".join(sent)
    assert b"rank_drm, empirical on m0" in traffic
    assert ID_PREFIX.encode() not in traffic
    return traffic


def n_values_in(traffic, frame):
    return sum(np.float64(value).tobytes() in traffic for value in frame["m0"])


def test_workers_read_their_own_markers_of_a_matrix(connected, tmp_path):
    study, frame = write_study(tmp_path, tmp_path, "matrix")
    assert n_values_in(run_on_two_workers(connected, study), frame) == 0
    assert last_counts(tmp_path / "results") == (2 * len(MARKERS), 0, 0)


def test_workers_read_their_own_columns_from_a_bucket(bucket, connected, tmp_path):
    study, frame = write_study(tmp_path, bucket, "wide")
    # The cutoffs that validation tries may equal a value.
    assert n_values_in(run_on_two_workers(connected, study), frame) <= 2


def test_the_flow_sends_the_values_to_workers_that_lack_credentials(bucket, connected, tmp_path):
    study, frame = write_study(tmp_path, bucket, "wide")
    traffic = run_on_two_workers(connected, study, AWS_ACCESS_KEY_ID="", AWS_SECRET_ACCESS_KEY="")
    assert n_values_in(traffic, frame) == frame.height
