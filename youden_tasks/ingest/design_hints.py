"""Warnings and suggestions for a study whose data call for a design that it does not state."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from youden_tasks.data.contrast import Contrast
from youden_tasks.errors import InputError
from youden_tasks.ingest.design import in_cohort, numbers_groups
from youden_tasks.ingest.measurements import number_subjects
from youden_tasks.ingest.names import (
    design_names,
    matching_names,
    may_be_time,
    may_confound,
    names_follow_up,
    names_sampling_weight,
)
from youden_tasks.ingest.problems import InputLog
from youden_tasks.ingest.readers.source_table import SourceTable, as_text
from youden_tasks.ingest.subjects.covariates import covariate_columns, read_covariate
from youden_tasks.ingest.subjects.origin import Origin, named_columns
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Ints
from youden_tasks.stats.weights import differs_clearly, group_means

# The chance of a needless warning about a column, over all cohorts.
_FALSE_ALARMS = 0.005
# Fewer distinct times than this are a schedule of visits.
_FEWEST_TIMES = 10
# A column with one of these roles may still be a confounder.
_NO_DESIGN = ("where", "subgroups")


def note_design_hints(
    origin: Origin,
    records: pl.DataFrame,
    contrasts: Sequence[Contrast],
    study: Study,
    studies: Mapping[str, Study],
    log: InputLog,
) -> None:
    """Warn of columns in which a contrast's groups differ, and of times of follow-up."""
    columns = {name: records[column] for name, column in covariate_columns(study).items()}
    taken = [name for setting, name in named_columns(study) if setting not in _NO_DESIGN]
    # A lone marker such as age cannot be confounded by itself.
    taken += study.markers if len(study.markers) == 1 else ()
    unnamed = dict(_design_columns(origin, records, taken, study))
    columns |= {name: cells for name, cells in unnamed.items() if may_confound(name)}
    subjects: Ints = np.arange(records.height)
    if columns and study.repeats in ("clustered", "independent"):
        subjects = number_subjects(records)
    for name, cells in columns.items():
        cells = as_text(cells) if numbers_groups(name, cells, records.height) else cells
        for contrast, one in studies.items():
            by_cohort = [part for part in contrasts if part.name == contrast and not part.refusal]
            if not matching_names(name, one.balance):
                with log.of_contrast(contrast, len(studies) == 1) as notes:
                    _note_confounder(name, cells, subjects, by_cohort, study, notes)
    times = [name for name, cells in unnamed.items() if _is_follow_up(name, cells)]
    for name in times if not any(one.follow_up for one in studies.values()) else ():
        message = (
            f"{name} looks like a time of follow-up. If it is one, it is no marker, and those who "
            f'were lost early are no true controls: set follow_up = "{name}" and horizon.'
        )
        log.note("may_be_follow_up", name, 1, message)


def suggest_design(table: SourceTable, taken: Sequence[str]) -> Iterator[tuple[str, Any, str]]:
    """Yield (setting, value, explanation) for `youden init`, from columns not `taken`."""
    origin = Origin([table])
    columns = dict(_design_columns(origin, origin.all_rows(), taken, Study(outcome="unknown")))
    alike = [name for name, cells in columns.items() if may_confound(name) and cells.n_unique() > 1]
    if alike:
        yield "balance", alike, "Weight cases and controls to be alike in these columns."
    for name in [name for name, cells in columns.items() if _is_follow_up(name, cells)][:1]:
        middle = float(f"{np.nanmedian(columns[name].to_numpy()):.1g}")
        yield "follow_up", name, "The time to the event or to the last contact, if it is that."
        yield "horizon", middle, "With follow_up: cases are those with the event by this time."
    for name in [name for name in columns if names_sampling_weight(name)][:1]:
        yield "subject_weight", name, "Sampling weights, if this is a survey or case-cohort sample."


def _design_columns(
    origin: Origin, records: pl.DataFrame, taken: Collection[str], study: Study
) -> Iterator[tuple[str, pl.Series]]:
    """Yield the name and cells of each column, not `taken`, whose name bears on a design."""
    tables = filter(None, (origin.samples, origin.tables[0]))
    names = dict.fromkeys(name for table in tables for name in design_names(table.columns))
    # The cells come table by table.
    rows = records.with_row_index("at").sort("part", maintain_order=True)
    for name in names:
        if matching_names(name, taken):
            continue
        try:
            cells = read_covariate(origin.column(name, "balance", rows), name, study, InputLog())
        except InputError:
            # No setting asks for this column, so it may be as untidy as it likes.
            continue
        yield name, cells.gather(rows["at"].arg_sort())


def _is_follow_up(name: str, cells: pl.Series) -> bool:
    """Tell whether a column's name and numbers look like times of follow-up."""
    if not (may_be_time(name) and cells.dtype.is_float()):
        return False
    fewest = 3 if names_follow_up(name) else _FEWEST_TIMES
    return cells.drop_nulls().n_unique() >= fewest and (cells > 0).sum() > cells.count() / 2


def _note_confounder(
    name: str,
    cells: pl.Series,
    subjects: Ints,
    contrasts: Sequence[Contrast],
    study: Study,
    log: InputLog,
) -> None:
    """Warn if cases and controls clearly differ in this column, in any cohort."""
    for contrast in contrasts:
        in_contrast = cells.gather(contrast.samples)
        known = in_contrast.is_not_null().to_numpy()
        column = in_contrast.drop_nulls().to_numpy()
        is_case = contrast.is_case[known]
        weights = contrast.sampling.weights[known] if contrast.sampling else np.ones(len(column))
        alpha = _FALSE_ALARMS / len(contrasts)
        if differs_clearly(column, is_case, weights, subjects[contrast.samples][known], alpha):
            means = ""
            # The mean of two codes, such as those of sex, would tell the reader little.
            if column.dtype != object and in_contrast.drop_nulls().n_unique() > 2:
                [controls], [cases] = group_means(column, is_case, weights)[0]
                means = f" (a mean of {cases:.3g} against {controls:.3g})"
            place = in_cohort(contrast.cohort, study)
            message = (
                f"Cases and controls differ in {name}{place}{means}, so a "
                f"marker that only follows {name} will look real. To compare like with like, add "
                f"{name} to the setting balance."
            )
            log.note("may_be_confounded", name, 1, message, cohort=contrast.cohort)
            return
