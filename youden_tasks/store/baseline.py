"""The run that a new one is compared with, and what else than the data may set them apart."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from youden_tasks.store.provenance import METHODS, differing_settings, versions
from youden_tasks.store.run_folder import RunFolder

_DESIGN = ("repeats", "date", "balance", "follow_up", "horizon", "competing", "subject_weight")
_WARNING = "Results can move though the data have not."


class Baseline(NamedTuple):
    run: RunFolder | None
    notes: tuple[str, ...]


def find_baseline(
    earlier: Sequence[RunFolder], settings: dict[str, Any], unannounced: Collection[str]
) -> Baseline:
    """The study's last run with no failure, passing over any whose changes were not announced.

    Against such a run those changes would look like none, and nobody would ever hear of them.
    """
    notes = []
    if earlier and (other := earlier[-1].manifest.study) != settings["name"]:
        notes.append(f"The run before in this folder was of another study, {other!r}.")
    passed_over = []
    for run in reversed(earlier):
        if run.manifest.study != settings["name"] or run.manifest.status != "ok":
            continue
        if run.manifest.run_id in unannounced:
            passed_over.append(run.manifest.run_id)
            continue
        if passed_over:
            notes.append(
                f"Run {passed_over[0]} stopped before it had announced its changes, so this run is "
                "compared with an earlier one."
            )
        return Baseline(run, (*notes, *_other_causes(run, settings)))
    return Baseline(None, tuple(notes))


def _other_causes(baseline: RunFolder, settings: dict[str, Any]) -> list[str]:
    notes = []
    names = differing_settings(settings, baseline.settings)
    if design := [name for name in names if name in _DESIGN]:
        notes.append(f"The design differs from the last run's: {', '.join(design)}. {_WARNING}")
    if others := [name for name in names if name not in _DESIGN]:
        notes.append(f"The settings differ from the last run's: {', '.join(others)}.")
    now, before = versions(), baseline.manifest.versions
    release = f"youden-tasks {before['youden-tasks']}"
    if now[METHODS] != before.get(METHODS):
        notes.append(f"The last run used another version of the methods, in {release}. {_WARNING}")
    elif now["youden-tasks"] != before["youden-tasks"]:
        notes.append(f"The last run was made by {release}.")
    return notes
