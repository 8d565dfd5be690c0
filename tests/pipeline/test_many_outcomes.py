"""The cache of a study with many outcomes, through the flow."""

import pytest

from tests.analysis.test_atlas import SETTINGS, simulated
from tests.pipeline.studies import assert_same_results, counts
from youden_tasks import Study
from youden_tasks.analysis import atlas
from youden_tasks.direct import run_direct
from youden_tasks.pipeline import analyze_study
from youden_tasks.progress import Progress

pytestmark = pytest.mark.usefixtures("api")


@pytest.mark.parametrize("runner", [None, pytest.param("dask", marks=pytest.mark.system)])
def test_a_new_disease_computes_only_itself(tmp_path, monkeypatch, runner):
    monkeypatch.setattr(atlas, "_PAIRS_OF_A_LARGE_ATLAS", 0)
    frame, path = simulated(), tmp_path / "atlas.parquet"
    study = Study(data=path, out=tmp_path / "out", runner=runner, **SETTINGS)
    # A contrast's jobs: two methods on the one batch, its leaders' bootstrap, and their curves.
    frame.drop("dx_1").write_parquet(path)
    assert counts(analyze_study(study)) == (2 * 4, 0, 0)
    frame.write_parquet(path)
    assert counts(analyze_study(study)) == (4, 2 * 4, 0)
    afresh = run_direct(Study(data=path, out=tmp_path / "afresh", **SETTINGS), Progress())
    assert_same_results(study.out, afresh.out)
