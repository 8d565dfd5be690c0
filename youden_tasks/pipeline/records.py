"""What a run leaves in Prefect beside its log: events, assets and artifacts.

`@materialize` fixes a task's assets where it is defined. Ours follow from the study, so the running
task adds them to its own context, and Prefect reports them when the task ends.
"""

import asyncio
import hashlib
import logging
import os
import re
import time
import uuid
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import httpx
import polars as pl
from prefect import get_client
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.assets import Asset
from prefect.context import AssetContext
from prefect.events import Event, Resource
from prefect.events.clients import get_events_client
from prefect.events.related import related_resources_from_run_context
from prefect.utilities.asyncutils import run_coro_as_sync

from youden_tasks.ingest.readers.dataframes import SAMPLES_FRAME
from youden_tasks.report.report_data import StudyData
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import MAIN
from youden_tasks.store.folder import OutputFolder
from youden_tasks.store.runs import flagged_changes
from youden_tasks.store.summary import RunSummary
from youden_tasks.visible import visible, visible_text

_log = logging.getLogger(__name__)


FLAGGED_EVENT = "youden.changes.flagged"
TEMPORARY_EVENT = "youden.results.temporary"
_MOST_CHANGES = 20
# A server stores its events every five seconds, unless it is set otherwise.
_SECONDS_TO_STORE = 30
_SECONDS_BETWEEN_LOOKS = 0.5
# Prefect's limits on an asset's key, and on the resources of one event.
_FORBIDDEN = re.compile(r"""[\s\0#?&%"'<>\[\]{}|\\^`]""")
_LONGEST_KEY = 512
_MOST_SOURCES = 50
_URL = re.compile(r"(?P<scheme>\w+)[\w+.-]*://(?:.*@)?(?P<place>[^?]*)")
# An underscore within a word is no markup.
_MARKUP = re.compile(r"[\\`*\[\]<>&|~#$]|(?<![^\W_])_|_(?![^\W_])")
# What `youden init` calls every study file, and what a frame's study is called.
_NO_NAME = "study"
# The rows and columns of the leaderboard's artifact.
_MOST_ROWS = 200
_SHOWN = ("cohort", "rank", "marker", "status", "rule")
_ROUNDED = ("j", "j_low", "j_high", "sensitivity", "specificity", "auc", "j_corrected")


def announce_changes(summary: RunSummary) -> bool:
    """Send the run's flagged changes, if any, as an event. Return False if it did not arrive."""
    if not summary.n_flagged:
        return True
    changes = flagged_changes(summary, _MOST_CHANGES).to_dicts()
    return send_event(FLAGGED_EVENT, summary, n_flagged=summary.n_flagged, changes=changes)


def send_event(name: str, summary: RunSummary, **payload: Any) -> bool:
    """Send an event, and tell whether the server stored it. `emit_event` would not wait."""
    event = Event(
        # The same event has the same id, by which a receiver can tell that it came twice.
        id=uuid.uuid5(uuid.NAMESPACE_URL, f"{name}/{summary.run_id}"),
        event=name,
        occurred=datetime.now(UTC),  # type: ignore[arg-type]
        resource=Resource(
            {
                "prefect.resource.id": f"youden.study.{study_key(summary)}",
                "prefect.resource.name": summary.study,
            }
        ),
        payload={"run_id": summary.run_id, "report": str(summary.report), **payload},
    )
    try:
        run_coro_as_sync(_deliver(event))
    except Exception as error:
        _log.warning("The results are published, but Prefect did not take %s: %s", name, error)
        return False
    return True


async def _deliver(event: Event) -> None:
    """Send an event, related to the current flow run, and wait until the server has stored it."""
    async with get_client() as client, get_events_client(checkpoint_every=1) as events:
        event.related = await related_resources_from_run_context(client)
        await events.emit(event)
        # The client's checkpoint is only a ping, which a server that drops the event answers too.
        query = {"filter": {"id": {"id": [str(event.id)]}}, "limit": 1}
        deadline = time.monotonic() + _SECONDS_TO_STORE
        while not (await client.request("POST", "/events/filter", json=query)).json()["events"]:
            if time.monotonic() > deadline:
                raise TimeoutError(f"it had not stored the event after {_SECONDS_TO_STORE} s")
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)


def declare_assets(study: Study) -> None:
    """Say that the running task makes the study's database from its sources."""
    if context := AssetContext.get():
        # A frame is not among them: Prefect passes on the assets of the task that made it.
        sources = {asset_at(source, study.table) for source in study.data[:_MOST_SOURCES]}
        if study.samples and study.samples != SAMPLES_FRAME:
            sources.add(asset_at(study.samples))
        context.direct_asset_dependencies |= sources
        context.downstream_assets.add(asset_at(OutputFolder(study.out).database))
        context.materialized_by = "youden-tasks"
        context.update_tracked_assets()


def describe_database(summary: RunSummary) -> None:
    """Attach the run's id, status, flags and report to the database's asset."""
    if AssetContext.get():
        about = {"run_id": summary.run_id, "status": summary.status, "n_flagged": summary.n_flagged}
        asset_at(summary.database).add_metadata(about | {"report": str(summary.report)})


def asset_at(location: object, table: str | None = None) -> Asset:
    """Return the asset at a path or URL, without the URL's driver, user, password and options."""
    if url := _URL.match(str(location)):
        key = f"{url['scheme'].lower().replace('_', '')}://{url['place']}"
    else:
        key = f"file://{Path(str(location)).expanduser().absolute().as_posix()}"
    key = _FORBIDDEN.sub("_", f"{key}/{table}" if table else key)
    if len(key) > _LONGEST_KEY:
        key = f"{key[: _LONGEST_KEY - 7]}-{short_digest(key)}"
    return Asset(key=key)


def slug(name: str) -> str:
    """Return the name in lower case, digits and dashes. Names in other scripts stay distinct."""
    words = re.findall(r"[a-z0-9]+", name.lower())
    if not words or not name.isascii():
        words.append(short_digest(name))
    return "-".join(words)


def short_digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:6]


def study_key(summary: RunSummary) -> str:
    """Return the study's name in Prefect. Studies with no name are told apart by their `out`."""
    key = slug(summary.study)
    return f"{key}-{short_digest(str(summary.out))}" if key == _NO_NAME else key


def leave_artifacts(summary: RunSummary, leaderboard: pl.DataFrame) -> None:
    """Show the run's summary and its leaderboard in Prefect's UI."""
    data = StudyData.of_run(summary)
    try:
        create_markdown_artifact(
            _summary_page(summary, data.warnings),
            key=f"summary-{study_key(summary)}",
            description=f"Run {summary.run_id}: its report, warnings and flagged changes.",
        )
        _leave_leaderboard(summary, data, leaderboard.height)
    except httpx.HTTPError as error:
        _log.warning("The results are published, but Prefect did not take an artifact: %s", error)


def _summary_page(summary: RunSummary, warnings: list[str]) -> str:
    """Write in Markdown where the results are, the warnings, and the flagged changes."""
    changes = [
        f"{row['marker']} in {_place_of(row)}: {row['reason']}"
        for row in flagged_changes(summary, _MOST_CHANGES).to_dicts()
    ]
    if n_more := summary.n_flagged - len(changes):
        changes.append(f"The report has {n_more:,} more.")
    sections = {
        "Results": [f"Report: {summary.report}", f"Database: {summary.database}", *summary.notes],
        "Warnings": warnings,
        "Flagged changes": changes,
    }
    return "\n\n".join(
        f"## {title}\n\n" + "\n".join(f"- {_as_markdown(line)}" for line in lines or ["None."])
        for title, lines in sections.items()
    )


def _place_of(row: dict[str, Any]) -> str:
    """Name a row's cohort, and its contrast if the study has several."""
    return row["cohort"] if row["contrast"] == MAIN else f"{row['cohort']} ({row['contrast']})"


def _as_markdown(text: str) -> str:
    """Write text on one line, so that Markdown shows it as it is and finds no link or markup."""
    return _MARKUP.sub(r"\\\g<0>", visible(text).replace("\n", " "))


def _leave_leaderboard(summary: RunSummary, data: StudyData, n_rows: int) -> None:
    """Show each cohort's best markers, without the shares of those that may be lucky."""
    order = data.board.select(
        pl.arg_sort_by("rank", "contrast", "cohort", nulls_last=True)
    ).to_series()
    leaders = data.at_ranking_cutoff(data.board[order.head(_MOST_ROWS)])
    shares = pl.when(~pl.col("may_be_lucky")).then(pl.col("sensitivity", "specificity"))
    rows = (
        leaders.sort("contrast", "cohort", "rank", nulls_last=True)
        .with_columns(shares)
        .select(
            "contrast",
            *_SHOWN,
            pl.col(*_ROUNDED).round(3),
            pl.col("q_value", "q_value_overall").round_sig_figs(2),
        )
    )
    create_table_artifact(
        rows.with_columns(visible_text(pl.col(pl.String))).to_dicts(),
        key=f"leaderboard-{study_key(summary)}",
        description=(
            f"Run {summary.run_id}: {rows.height:,} of {n_rows:,} rows. A marker that may owe its "
            "place to luck is given without sensitivity and specificity."
        ),
    )
