"""Whatever changes a job's result must change its key, or the cache would be stale."""

import pytest

from tests.pipeline.studies import subjects, write_study
from youden_tasks.analysis.jobs import run_together
from youden_tasks.analysis.plan import Plan
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.study_file import load_study


def rows_of(job):
    return {name: frame.write_csv() for name, frame in run_together([job])[0].items()}


@pytest.fixture(scope="module")
def jobs_with(tmp_path_factory):
    frame = subjects(n_markers=1, sites=["north"])
    path = write_study(tmp_path_factory.mktemp("keys"), frame)

    def plan(**settings):
        study = load_study(path, **{"methods": ["empirical", "drm"], "n_resamples": 20} | settings)
        return {job.label: job for job in Plan(load_dataset(study), study).first_jobs()}

    return plan


@pytest.mark.parametrize(
    "setting",
    [
        {"seed": 1},
        {"n_resamples": 21},
        {"confidence_level": 0.9},
        {"direction": "higher"},
        {"case": "no"},
        {"lod": 0.5},
        {"lod": 1e-9},
        {"upper_limit": 9},
        {"prevalence": 0.1},
        {"prevalence": 0.1, "cost_ratio": 2},
        {"marker": {"m0": {"direction": "lower"}}},
        {"marker": {"m0": {"cutoff": 2, "unit": "U/L"}}},
        {"primary": "empirical"},
        {"options": {"drm": {"basis": "log"}}},
        {"options": {"drm": {"region": "logit"}}},
    ],
    ids=str,
)
def test_a_setting_changes_the_key_or_leaves_the_result_alone(jobs_with, setting):
    before, after = jobs_with(), jobs_with(**setting)
    for label, job in after.items():
        assert job.key() != before[label].key() or rows_of(job) == rows_of(before[label]), label


def test_settings_for_how_the_work_is_done_change_no_key(jobs_with):
    plans = jobs_with(), jobs_with(workers=3, runner="processes", out="elsewhere")
    assert len({tuple(job.key() for job in plan.values()) for plan in plans}) == 1
