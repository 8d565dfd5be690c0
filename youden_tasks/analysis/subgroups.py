"""The rows of `subgroups`: fixed rules counted by sex, age band, stage or site."""

from collections.abc import Iterator

import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.config import config_of
from youden_tasks.analysis.counting import RULE_COLUMNS, Applied, Counted, stacked_shares
from youden_tasks.analysis.rows import frame_of
from youden_tasks.data.contrast import Contrast
from youden_tasks.data.dataset import SampleSheet
from youden_tasks.ingest.subjects.subgroups import in_order, subgroup_column
from youden_tasks.settings import Study
from youden_tasks.settings.rules import subgroup_names
from youden_tasks.stats.fixed_rules import p_values_of_equal


def subgroup_rows(
    applied: Applied, contrast: Contrast, sheet: SampleSheet, study: Study
) -> Iterator[Tables]:
    """Yield the rows of each subgroup, for rules that are `applied` to a contrast's samples."""
    rules = applied.rules.select(RULE_COLUMNS.names())
    z = config_of(study).z
    for name in subgroup_names(study) if rules.height else ():
        cells = sheet.rows[subgroup_column(name)].gather(contrast.samples)
        levels = in_order(cells.unique().to_list(), study.bands.get(name))
        counted = {
            level: Counted.of(applied.sides, contrast, cells.eq_missing(level).to_numpy())
            for level in levels
        }
        tested = [counts for level, counts in counted.items() if level is not None]
        tests = {
            f"{share}_p_value": p_values_of_equal(
                stacked_shares([getattr(counts, share) for counts in tested])
            )
            for share in ("sensitivity", "specificity")
            if tested
        }
        for position, (level, counts) in enumerate(counted.items()):
            rows = rules.hstack(frame_of(counts.columns(z) | tests)).with_columns(
                column_name=pl.lit(name), level=pl.lit(level, pl.String), position=position
            )
            yield {"subgroups": rows}
