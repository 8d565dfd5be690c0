"""A whole study: a dataset in, validated result tables out."""

from collections.abc import Iterator, Sequence

import polars as pl

from youden_tasks.analysis.atlas import (
    n_bootstrapped,
    spared_contrasts,
    sparing_notes,
    with_bootstrap,
)
from youden_tasks.analysis.columns import Tables, TableSchema
from youden_tasks.analysis.config import adjustment_config
from youden_tasks.analysis.curves import with_likelihood_ratios, without_leaders
from youden_tasks.analysis.data_notes import enforce_stop_on, notes_frame
from youden_tasks.analysis.given_rules import check_given_rules
from youden_tasks.analysis.jobs import Execute, Job
from youden_tasks.analysis.leaderboard import best_rows, correction_notes, leaderboard
from youden_tasks.analysis.leaders import rows_of_leaders
from youden_tasks.analysis.monitoring import monitoring_notes
from youden_tasks.analysis.operating_points import with_partial_aucs
from youden_tasks.analysis.panels import check_panels, fit_panels
from youden_tasks.analysis.plan import Plan
from youden_tasks.analysis.rows import (
    at_dilutions,
    grades_of,
    stacked,
    unit_of,
    unknown_side_notes,
    with_note_kinds,
    with_predictive_values,
    with_rules,
)
from youden_tasks.analysis.tables import ANALYSIS_TABLES, BALANCE
from youden_tasks.analysis.validation import Validation
from youden_tasks.data.contrast import Contrast
from youden_tasks.data.dataset import BalanceRow, DataNote, Dataset
from youden_tasks.data.values import TITRE
from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.problems import listed, warnings_by_column
from youden_tasks.progress import Progress
from youden_tasks.settings import Study, method_names
from youden_tasks.settings.contrasts import OF_A_CONTRAST
from youden_tasks.stats.catalogue import METHOD_NAMES
from youden_tasks.stats.measures.ks import q_values
from youden_tasks.stats.measures.predictive import likelihood_ratios, predictive_values

_ROWS_VALIDATED_AT_ONCE = 100_000
# These make 50 million comparisons in each cohort.
_MOST_LEADING = 10_000


def check_plan(dataset: Dataset, study: Study) -> None:
    """Refuse settings that name what is not there, or that the data cannot meet."""
    enforce_stop_on(dataset.notes, study)
    if min(study.leading, len(dataset.values.markers)) > _MOST_LEADING:
        raise InputError(
            f"The setting leading is over its limit of {_MOST_LEADING:,}: every pair of leading "
            "markers is compared. Lower it; every marker has its row in the leaderboard anyway."
        )
    cohorts = dataset.cohorts
    if study.discovery is not None and study.discovery not in cohorts:
        raise InputError(unknown_name("discovery cohort", study.discovery, cohorts))
    check_given_rules(dataset, study)
    check_panels(dataset, study)
    if "zero_spike" in study.options:
        from youden_tasks.analysis.adjusted import check_covariate_lists

        check_covariate_lists(study.covariates, adjustment_config(study).options)


def analyze_dataset(
    dataset: Dataset, study: Study, execute: Execute, run_id: str, progress: Progress
) -> dict[str, pl.DataFrame]:
    """Make every result table. Outside the jobs, only the leading markers' values are read.

    `execute` is called first for the ranking, and again for what `top` and `validation` need.
    """
    progress.begin("Analysing")
    frames = _all_rows(dataset, study, execute, progress)
    progress.begin("Making the tables")
    frames = {name: frames.get(name, pl.DataFrame()) for name in ANALYSIS_TABLES}
    progress.add(sum(frame.height for frame in frames.values()))
    tables = {}
    for name, table in ANALYSIS_TABLES.items():
        # Each frame is let go as soon as its table is made.
        tables[name] = _finished(table, frames.pop(name), study, dataset, run_id)
        progress.advance(tables[name].height)
    return tables


def _all_rows(
    dataset: Dataset, study: Study, execute: Execute, progress: Progress
) -> dict[str, pl.DataFrame]:
    """Run all the jobs, and return the rows of every table, not yet in their final form."""
    plan = Plan(dataset, study)
    validation = Validation(dataset, study, plan)
    jobs = [*plan.first_jobs(), *validation.first_jobs()]
    rows = _by_contrast(jobs, execute)
    markers = dataset.values.markers
    boards = {}
    for contrast in dataset.contrasts:
        warnings = warnings_by_column(dataset.notes, contrast.name)
        boards[contrast] = leaderboard(markers, rows[contrast], warnings, study)
    for contrast, more in _by_contrast(_bootstrap_jobs(dataset, boards, study), execute).items():
        rows[contrast], boards[contrast] = with_bootstrap(rows[contrast], boards[contrast], more)
    parts = [without_leaders(rows[one], boards[one], study.leading) for one in dataset.contrasts]
    if study.top is not None:
        parts += _by_contrast(_jobs_of_top(dataset, boards, study), execute).values()
    of_panels, panel_rules = fit_panels(dataset, study, execute)
    parts += [*of_panels, *validation.tables(rows, boards, execute, panel_rules)]

    progress.begin("Comparing the leading markers")
    parts += rows_of_leaders(dataset, boards, study, execute, progress)
    parts += [{"leaderboard": board} for board in boards.values()]
    by_name = {name: [boards[one] for one in same] for name, same in dataset.by_name().items()}
    parts += [
        _data_notes(dataset, by_name, study),
        _balance_table(dataset),
        _contrasts_table(dataset),
    ]

    frames = stacked(parts)
    q_value_overall = q_values(frames["leaderboard"]["p_value"].to_numpy())
    frames["leaderboard"] = frames["leaderboard"].with_columns(q_value_overall=q_value_overall)
    for name in ("estimates", "diagnostics"):
        if name in frames:
            frames[name] = frames[name].filter(pl.col("method").is_in(method_names(study)))
    if "partial_aucs" in frames:
        areas = frames.pop("partial_aucs")
        frames["operating_points"] = with_partial_aucs(frames["operating_points"], areas)
    if "curves" in frames and study.prevalence is not None:
        frames["curves"] = with_likelihood_ratios(frames["curves"])
    if "region_points" in frames:
        frames["region_points"] = _with_ratios(frames["region_points"], study.prevalence)
    return frames


def _by_contrast(jobs: Sequence[Job], execute: Execute) -> dict[Contrast, Tables]:
    """Run the jobs, and stack the rows of each contrast."""
    parts: dict[Contrast, list[Tables]] = {}
    for job, tables in zip(jobs, execute(jobs) if jobs else [], strict=True):
        parts.setdefault(job.contrast, []).append(tables)
    return {contrast: stacked(tables) for contrast, tables in parts.items()}


def _bootstrap_jobs(
    dataset: Dataset, boards: dict[Contrast, pl.DataFrame], study: Study
) -> list[Job]:
    """Return the jobs that a large atlas keeps for each contrast's leaders."""
    spared = spared_contrasts(dataset, study)
    return [
        Plan(dataset, study, dataset.values.select(best)).bootstrap_job(contrast)
        for contrast, board in boards.items()
        if contrast.name in spared and (best := best_rows(board, n_bootstrapped(study)))
    ]


def _jobs_of_top(dataset: Dataset, boards: dict[Contrast, pl.DataFrame], study: Study) -> list[Job]:
    """Return the further methods' jobs, on the `top` markers of each contrast."""
    jobs = []
    for contrast, board in boards.items():
        if best := best_rows(board, study.top or 0):
            jobs += Plan(dataset, study, dataset.values.select(best)).further_jobs(contrast)
    return jobs


def _data_notes(dataset: Dataset, boards: dict[str, list[pl.DataFrame]], study: Study) -> Tables:
    """Return ingestion's notes, and those that only each contrast's `boards` show."""
    notes = [*dataset.notes, *_unused_options(study), *sparing_notes(dataset, study)]
    notes += monitoring_notes(dataset, study)
    for name, of_cohorts in boards.items():
        of_results = [*_separation_notes(of_cohorts), *unknown_side_notes(of_cohorts)]
        notes += [note._replace(contrast=name) for note in of_results]
    notes += correction_notes([board for same in boards.values() for board in same], study)
    enforce_stop_on(notes, study)
    rows = notes_frame(notes)
    if len(boards) == 1:
        rows = rows.with_columns(contrast=pl.lit(next(iter(boards))))
    return {"data_notes": rows}


def _contrasts_table(dataset: Dataset) -> Tables:
    rows = [
        {
            "contrast": name,
            "outcome": study.outcome or "",
            "case_labels": ", ".join(study.case) or None,
            "control_labels": ", ".join(study.control) or None,
            "settings": study.model_dump_json(include=set(OF_A_CONTRAST)),
            "last_date": dataset.last_date(name),
        }
        for name, study in dataset.studies.items()
    ]
    return {"contrasts": pl.DataFrame(rows, infer_schema_length=None)}


def _balance_table(dataset: Dataset) -> Tables:
    """Make the table `balance` from the dataset's standardised differences."""
    schema = {name: BALANCE.schema[name] for name in BalanceRow._fields}
    return {"balance": pl.DataFrame(dataset.balance, schema=schema, orient="row").fill_nan(None)}


def _with_ratios(points: pl.DataFrame, prevalence: float | None) -> pl.DataFrame:
    """Add the likelihood ratios of each region's points, and with a prevalence PPV and NPV."""
    pair = points["sensitivity"].to_numpy(), points["specificity"].to_numpy()
    images = dict(zip(("lr_positive", "lr_negative"), likelihood_ratios(*pair), strict=True))
    if prevalence is not None:
        images["ppv"], images["npv"] = predictive_values(*pair, prevalence)
    return points.with_columns(**images)


def _unused_options(study: Study) -> Iterator[DataNote]:
    """Yield a note for each method that the study has options for, but does not run."""
    for name in study.options:
        if name not in method_names(study) and not (name == "zero_spike" and study.covariates):
            message = f"The options for {name} were not used, because it is not among the methods."
            yield DataNote("unused_options", None, 1, message)


def _separation_notes(boards: list[pl.DataFrame]) -> Iterator[DataNote]:
    """Yield a note on markers that separate the groups in every cohort: in one, chance may."""
    aucs = pl.concat(board.select("marker", "auc") for board in boards).drop_nans("auc")
    perfect = aucs.group_by("marker").min().filter(auc=1)["marker"].sort().to_list()
    if perfect:
        message = (
            f"The groups are perfectly separated by {listed(perfect)}. "
            "Such a column may restate the outcome; if so, leave it out with exclude."
        )
        column = perfect[0] if len(perfect) == 1 else None
        yield DataNote("separates_perfectly", column, len(perfect), message)


def _finished(
    table: TableSchema, frame: pl.DataFrame, study: Study, dataset: Dataset, run_id: str
) -> pl.DataFrame:
    """Give rows their table's columns and an order that owes nothing to batches; validate them."""
    if frame.height:
        grades = dataset.values.grades
        unit = unit_of(dataset.units)
        titres = [name for name in dataset.values.markers if dataset.units.get(name) == TITRE]
        frame = at_dilutions(frame, dataset.values.named(titres)) if titres else frame
        frame = with_rules(frame, unit, grades).with_columns(run_id=pl.lit(run_id))
        if table.name == "leaderboard":
            frame = frame.with_columns(unit=unit)
        frame = with_predictive_values(frame, study.prevalence)
        if "grades" in table.schema:
            frame = frame.with_columns(grades=grades_of(grades))
    frame = with_note_kinds(table.conform(frame))
    order: list[pl.Expr] = [pl.col(name) for name in table.key]
    if "rank" in frame.columns:
        order.insert(table.key.index("marker"), pl.col("rank"))
    if "method" in table.key:
        order[table.key.index("method")] = pl.col("method").cast(pl.Enum(METHOD_NAMES))
    if table.name == "adjusted":
        order.pop()  # The profiles keep the order of their grid.
    if order:
        rows = pl.arg_sort_by(order, nulls_last=True, maintain_order=True)
        places = frame.select(rows).to_series()
        # Column by column and in place, since a sorted copy of a screen's table is large.
        for at in range(frame.width):
            frame.replace_column(at, frame.to_series(at).gather(places))
    # In the order of the key, equal keys are neighbours. Slices that share a row will find them.
    is_by_key = len(order) == len(table.key) and "rank" not in frame.columns
    step = _ROWS_VALIDATED_AT_ONCE if is_by_key else frame.height + 1
    for first in range(0, frame.height + 1, step):
        table.validate(frame.slice(first, step + 1))
    return frame
