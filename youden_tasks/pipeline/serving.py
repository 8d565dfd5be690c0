"""`youden serve`: deploy a study file, and run it on a schedule."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings
from prefect.types.entrypoint import EntrypointType
from pydantic import ValidationError

from youden_tasks.analysis.study import check_plan
from youden_tasks.errors import InputError, SourceUnavailableError, unknown_name
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.locations import locate
from youden_tasks.pipeline.child_process import api_url
from youden_tasks.pipeline.flow import analyze_study
from youden_tasks.pipeline.preflight import SERVED_SETTINGS, as_study, check_settings
from youden_tasks.pipeline.privacy import shown_parameter
from youden_tasks.pipeline.records import short_digest, slug
from youden_tasks.pipeline.server import check_reachable, environment, local_server
from youden_tasks.settings import study_name

_USUAL_PORT = 4200
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def serve_study(
    path: str | Path,
    *,
    cron: str | None = None,
    interval: str | float | None = None,
    timezone: str | None = None,
    port: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    announce: Callable[[str], None] = print,
) -> None:
    """Deploy the study file and run it on schedule, until Ctrl-C or SIGTERM.

    Each run is a new process, which reads the study and the data afresh.
    """
    place = locate(path)
    path = str(place.absolute() if isinstance(place, Path) else place)
    schedule = parse_schedule(cron, interval, timezone)
    study = as_study(path, overrides)
    check_settings(study)
    with suppress(SourceUnavailableError):
        check_plan(load_dataset(study), study)

    # The server keeps a deployment's parameters, so ids and passwords go another way.
    flags = dict(overrides or {})
    private = {key: value for key, value in flags.items() if shown_parameter(key, value) != value}
    public = {key: value for key, value in flags.items() if key not in private}

    # Many studies are called "study", and one must not take over another's deployment.
    name = f"{slug(study_name(study))}-{short_digest(path)}"
    with (
        suppress(KeyboardInterrupt),
        _scheduling_server(port or _USUAL_PORT) as ui_url,
        environment({SERVED_SETTINGS: json.dumps(private, default=str)}),
    ):
        announce(f"Prefect's UI: {ui_url}")
        announce(f"Serving {analyze_study.name}/{name} ({schedule.timezone}). Ctrl-C stops it.")
        analyze_study.serve(
            name=name,
            schedules=[schedule],
            parameters={"study": path, "overrides": public},
            entrypoint_type=EntrypointType.MODULE_PATH,
            # Not global_limit: if the server dies together with a run, that slot is never freed.
            limit=1,
            print_starting_message=False,
        )


@contextmanager
def _scheduling_server(port: int) -> Iterator[str | None]:
    """Use the user's server, or start one that has a scheduler, and yield the address of its UI."""
    settings = get_current_settings()
    if settings.api.url:
        check_reachable()
        yield settings.ui_url
        return
    with local_server("full", port) as server:
        address = server.address()
        with temporary_settings({PREFECT_API_URL: api_url(address)}):
            yield address


def parse_schedule(
    cron: str | None, interval: str | float | None, timezone: str | None
) -> CronSchedule | IntervalSchedule:
    """Return Prefect's schedule for the flags --cron or --interval, and --timezone."""
    timezone = timezone or "UTC"
    if timezone != "UTC" and timezone not in (known := available_timezones()):
        raise InputError(unknown_name("timezone", timezone, sorted(known), most=5))
    if (cron is None) == (interval is None):
        raise InputError('Give one schedule: --cron "0 6 * * 1" or --interval 12h.')
    if cron is None:
        # Counted from a fixed Monday, or Prefect would start the clock again with each deployment.
        anchor = datetime(2024, 1, 1, tzinfo=UTC if timezone == "UTC" else ZoneInfo(timezone))
        every = _parse_interval(str(interval))
        return IntervalSchedule(interval=every, anchor_date=anchor, timezone=timezone)
    try:
        return CronSchedule(cron=cron, timezone=timezone)
    except ValidationError:
        raise InputError(
            f"{cron!r} is not a cron schedule. Give the minute, hour, day of the month, month and "
            'day of the week in quotes: "0 6 * * 1" is Mondays at 06:00.'
        ) from None


def _parse_interval(text: str) -> timedelta:
    match = re.fullmatch(r"(\d{1,8}(?:\.\d+)?) ?([smhdw]?)", text.strip())
    if not match or (seconds := float(match[1]) * _SECONDS[match[2]]) < 1:
        raise InputError(
            f"The interval cannot be {text!r}. Give a second or more: 90, 30m, 12h, 1d or 2w."
        )
    return timedelta(seconds=seconds)
