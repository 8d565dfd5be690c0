"""What happens before any server starts."""

import os
import subprocess
import sys
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from prefect.settings import PREFECT_SERVER_EPHEMERAL_ENABLED, temporary_settings

from tests.pipeline.studies import write_study
from youden_tasks.errors import InputError
from youden_tasks.pipeline.preflight import run_flow
from youden_tasks.pipeline.records import slug
from youden_tasks.pipeline.serving import parse_schedule, serve_study
from youden_tasks.progress import Progress
from youden_tasks.study_file import load_study


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), (2.5, 2.5), ("30m", 1800), ("1.5h", 5400), ("1w", 604_800)]
)
def test_intervals(text, seconds):
    assert parse_schedule(None, text, None).interval == timedelta(seconds=seconds)


def test_an_interval_counts_from_a_fixed_monday_whenever_it_is_deployed():
    schedule = parse_schedule(None, "7d", "Europe/Oslo")
    assert schedule.anchor_date == datetime(2024, 1, 1, tzinfo=ZoneInfo("Europe/Oslo"))


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ({}, "Give one schedule"),
        ({"cron": "0 6 * * 1", "interval": "1d"}, "Give one schedule"),
        ({"cron": "mondays"}, "'mondays' is not a cron schedule"),
        ({"interval": "0"}, "interval cannot be '0'"),
        ({"interval": "1 month"}, "interval cannot be '1 month'"),
        ({"interval": "1d", "timezone": "Europe/Olso"}, "Did you mean 'Europe/Oslo'"),
        ({"interval": "1d", "overrides": {"outcome": "sick"}}, "sick"),
    ],
)
def test_serving_refuses_at_once_what_could_never_run(tmp_path, schedule, message):
    with pytest.raises(InputError, match=message):
        serve_study(write_study(tmp_path), **schedule)


def test_a_scheduler_address_is_not_ignored(tmp_path):
    study = load_study(write_study(tmp_path), runner="threads", dask_address="unused")
    with pytest.raises(InputError, match="dask_address needs runner = 'dask'"):
        run_flow(study, Progress())


def test_no_temporary_server_starts_against_the_users_wish(tmp_path):
    with (
        temporary_settings({PREFECT_SERVER_EPHEMERAL_ENABLED: False}),
        pytest.raises(InputError, match="forbid a temporary one"),
    ):
        run_flow(load_study(write_study(tmp_path)), Progress())


def test_slugs_suit_prefect_and_keep_other_scripts_apart():
    assert slug("Liver_panel / 2") == "liver-panel-2"
    assert slug("肝臓 1") != slug("心臓 1")
    assert slug("肝臓").isascii()
    assert slug("!!").isalnum()


@pytest.mark.parametrize(
    ("chosen", "expected"), [(False, "1 False false"), (True, "0 True None")], ids=["unset", "on"]
)
def test_telemetry_is_off_unless_the_user_chose(tmp_path, chosen, expected):
    """Only settings are read here: no server or flow runs that could send anything."""
    environment = {key: value for key, value in os.environ.items() if "PREFECT" not in key}
    environment |= {"PREFECT_HOME": str(tmp_path), "CI": "true"}
    del environment["DO_NOT_TRACK"]
    if chosen:
        environment["DO_NOT_TRACK"] = "0"
        (tmp_path / "prefect.toml").write_text("server.analytics_enabled = true")
    script = (
        "import os; from youden_tasks.pipeline import prefect_server;"
        "from prefect.settings import get_current_settings as s;"
        "print(os.getenv('DO_NOT_TRACK'), s().server.analytics_enabled,"
        "      os.getenv('PREFECT_SERVER_ANALYTICS_ENABLED'))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=environment, cwd=tmp_path, text=True
    )
    assert printed.strip() == expected
