"""`youden check`: what was understood of a study, and what would run."""

from collections.abc import Sequence

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from youden_tasks.analysis.config import request_of
from youden_tasks.analysis.plan import Plan
from youden_tasks.data.dataset import Dataset
from youden_tasks.ingest.design import describe_design
from youden_tasks.ingest.problems import (
    WARNING_KINDS,
    InputLog,
    as_toml,
    counted,
    listed,
    warning_lines,
)
from youden_tasks.locations import without_secrets
from youden_tasks.pipeline.preflight import checked_dataset
from youden_tasks.settings import Study, method_names, primary_method, study_name
from youden_tasks.settings.contrasts import MAIN
from youden_tasks.stats.weights import effective_subjects

_MOST_ROWS, _MOST_IDS = 60, 30


def check_study(study: Study, console: Console) -> None:
    """Print what was understood, or raise InputError with every problem. Only this shows ids."""
    log = InputLog()
    try:
        dataset = checked_dataset(study, log)
        _show_groups(dataset, study, console)
        _show_design(dataset, study, console)
        _show_markers(dataset, console)
        notes = [note.message for note in dataset.notes if note.kind not in WARNING_KINDS]
        _show_section(console, "Data notes", notes or ["None."])
        _show_section(console, "Would run", _describe_what_would_run(dataset, study))
    finally:
        for title, ids in log.identifiers.items():
            _show_section(console, title, [listed(ids, _MOST_IDS)])
    if warnings := warning_lines(dataset.notes):
        _show_section(console, "Warnings", warnings)
        verdict = f"The study can run, but has {counted(len(warnings), 'warning')}."
        console.print(f"\n{verdict}", style="bold yellow")
    else:
        console.print("\nNo problems found.", style="bold green")


def _show_groups(dataset: Dataset, study: Study, console: Console) -> None:
    """Show who the cases and controls of each contrast are, and how many each cohort has."""
    facts = [f"{'Data:':<9} {listed(map(without_secrets, study.data), 3)} ({study.layout} layout)"]
    for name, one in list(dataset.studies.items())[:_MOST_ROWS]:
        groups = _groups_in_words(one)
        if name == MAIN:
            facts += [f"{f'{title}:':<9} {words}" for title, words in groups.items()]
        else:
            parts = [f"{title.lower()} if {words}" for title, words in groups.items()]
            parts += [f"only {as_toml(one.where)}"] if one.where else []
            parts += [f"by {one.follow_up} = {one.horizon:g}"] if one.follow_up else []
            facts.append(f"Contrast {name}: {'; '.join(parts)}")
    _show_section(console, f"Study {study_name(study)}", facts)
    rows = []
    for contrast in dataset.contrasts[:_MOST_ROWS]:
        n_cases = int(contrast.is_case.sum())
        n_controls = len(contrast.is_case) - n_cases
        smaller = "controls" if n_controls < n_cases else "cases"
        remark = f"too few {smaller} for an estimate" if min(n_controls, n_cases) < 3 else ""
        rows.append((_place(contrast.name, contrast.cohort, study), n_controls, n_cases, remark))
    title = counted(len(dataset.cohorts), "cohort")
    heading = "Cohort"
    if list(dataset.studies) != [MAIN]:
        title, heading = f"{counted(len(dataset.studies), 'contrast')} in {title}", "Contrast"
    _show_table(console, title, (heading, "Controls", "Cases", ""), rows)
    _show_number_left_out(console, len(dataset.contrasts))


def _groups_in_words(study: Study) -> dict[str, str]:
    """Say, under each group's title, which labels of one contrast's outcome it has."""
    groups = {"Cases": study.case, "Controls": study.control}
    if study.follow_up:
        groups = {"Event": study.case, "No event": study.control, "Competing": study.competing}
    return {
        title: f"{study.outcome} is {listed(map(repr, labels))}"
        for title, labels in groups.items()
        if labels
    }


def _place(contrast: str, cohort: str, study: Study) -> str:
    """Name a contrast in a cohort, leaving out whichever the study has no choice of."""
    if contrast == MAIN:
        return cohort
    return f"{contrast} in {cohort}" if study.cohort else contrast


def _show_design(dataset: Dataset, study: Study, console: Console) -> None:
    plain = ["Two independent groups, with one sample a subject and equal weights."]
    _show_section(console, "Design", describe_design(next(iter(dataset.studies.values()))) or plain)
    sizes = []
    for contrast in dataset.contrasts:
        if design := contrast.sampling:
            for title, group in (("controls", ~contrast.is_case), ("cases", contrast.is_case)):
                weights, subjects = design.weights[group], design.subjects[group]
                effective = round(effective_subjects(weights, subjects))
                sizes.append(
                    (
                        _place(contrast.name, contrast.cohort, study),
                        title,
                        len(weights),
                        len(set(subjects)),
                        effective,
                    )
                )
    if sizes:
        headers = ("Cohort", "Group", "Samples", "Subjects", "Worth, at equal weights")
        _show_table(console, "Weights", headers, sizes[:_MOST_ROWS])
        _show_number_left_out(console, len(sizes))
    differences = [
        (
            _place(contrast, cohort, study),
            name if level is None else f"{name} = {level}",
            *map(_signed_text, pair),
        )
        for cohort, name, level, *pair, contrast in dataset.balance[:_MOST_ROWS]
    ]
    if differences:
        title = "Cases minus controls, in standard deviations"
        _show_table(console, title, ("Cohort", "Column", "Before", "After"), differences)
        _show_number_left_out(console, len(dataset.balance))


def _signed_text(difference: float) -> str:
    return "none" if np.isnan(difference) else f"{difference:+z.2f}"


def _show_markers(dataset: Dataset, console: Console) -> None:
    markers = dataset.values.markers
    analysed = np.unique(np.concatenate([contrast.samples for contrast in dataset.contrasts]))
    shown = dataset.values.select(range(len(markers))[:_MOST_ROWS]).read()[:, analysed]
    rows = []
    for marker, values in zip(markers[:_MOST_ROWS], shown, strict=True):
        measured = values[np.isfinite(values)]
        span = f"{measured.min():.6g} to {measured.max():.6g}" if measured.size else "none"
        beyond = (np.count_nonzero(values == side) for side in (-np.inf, np.inf))
        rows.append((marker, measured.size, np.count_nonzero(np.isnan(values)), *beyond, span))
    headers = ("Marker", "Measured", "Missing", "Censored below", "Censored above", "Values")
    _show_table(console, counted(len(markers), "marker"), headers, rows)
    _show_number_left_out(console, len(markers))


def _show_number_left_out(console: Console, n_rows: int) -> None:
    if n_rows > _MOST_ROWS:
        console.print(f"  … and {n_rows - _MOST_ROWS:,} more.")


def _describe_what_would_run(dataset: Dataset, study: Study) -> list[str]:
    lines = []
    for method in method_names(study):
        request = request_of(study, method)
        facts = [f"ci {', '.join(request.ci)}"]
        if request.region:
            facts.append(f"region {', '.join(request.region)}")
        if method == primary_method(study):
            facts.append("ranks the leaderboard")
        elif study.top and method != "empirical":
            facts.append(f"only on each cohort's best {counted(study.top, 'marker')}")
        lines.append(f"{method}: {'; '.join(facts)}")
    if study.covariates:
        lines.append(f"Estimates adjusted for {listed(study.covariates)}")
    if len(dataset.cohorts) > 1:
        source = study.discovery or "the other cohorts"
        lines.append(f"Cutoffs from {source} tried on each cohort, and a consensus of the cohorts")
    n_jobs = len(Plan(dataset, study).first_jobs())
    tasks = counted(n_jobs, "task") + (" before top" if study.top else "")
    return [
        *lines,
        f"Direction {study.direction}, {study.confidence_level * 100:g}% intervals, "
        f"{study.n_resamples:,} resamples, seed {study.seed}",
        f"{tasks}, with results in {without_secrets(study.out)}",
    ]


def _show_section(console: Console, title: str, lines: Sequence[str]) -> None:
    console.print(f"\n{title}", style="bold")
    for line in lines:
        console.print(f"  {line}", soft_wrap=True)


def _show_table(
    console: Console, title: str, headers: Sequence[str], rows: Sequence[Sequence[object]]
) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 2))
    for header, cell in zip(headers, rows[0], strict=True):
        is_text = isinstance(cell, str)
        table.add_column(header, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, str) else f"{cell:,}" for cell in row))
    _show_section(console, title, [])
    console.print(table)
