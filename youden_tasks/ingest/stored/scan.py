"""The first reading of stored tables: each piece goes through what a whole table would."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from youden_tasks.ingest.assembly import assemble_cohorts
from youden_tasks.ingest.cohort import BalanceRow, Dataset
from youden_tasks.ingest.design.hints import note_design_hints
from youden_tasks.ingest.design.members import Members, apply_design
from youden_tasks.ingest.layouts.layout import Layout
from youden_tasks.ingest.layouts.measuring import check_marker_count, open_filled, usable_markers
from youden_tasks.ingest.markers.labels import few_are_large
from youden_tasks.ingest.markers.selection import MarkerChoice
from youden_tasks.ingest.measurements import Measurements, number_subjects
from youden_tasks.ingest.problems import Findings
from youden_tasks.ingest.readers.options import check_limit
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.stored.collecting import CohortCollector, locate_samples
from youden_tasks.ingest.stored.notes import PieceFindings
from youden_tasks.ingest.stored.pieces import divide
from youden_tasks.ingest.stored.tables import StoredTable
from youden_tasks.ingest.stored.values import ParquetValues
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.ingest.subjects.repeats import (
    Repeats,
    find_repeats,
    merged_records,
    rank_records,
    settle_repeats,
)
from youden_tasks.ingest.unequal_missing import missing_by_group, note_unequal_missing
from youden_tasks.progress import Progress
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Floats


@dataclass(eq=False)
class Scan:
    """The markers of `selection` in these `rows`, which were chosen from the tables' outlines."""

    tables: Sequence[StoredTable]
    samples: SourceTable | None
    study: Study
    rows: pl.DataFrame
    selection: MarkerChoice
    findings: Findings

    def whole(self) -> Layout:
        """With all the chosen markers, where they are few enough to hold."""
        layout = self._open(self.selection, self.findings)
        self._finish_reading()
        return layout

    def in_pieces(self, progress: Progress) -> Dataset:
        """Raises as `load_dataset` does."""
        findings, selection = self.findings, self.selection
        order = {name: at for at, name in enumerate([*selection.to_read, *selection.weights])}
        # A whole table gets its notes stage by stage, and the pieces keep that order.
        of_cells, of_design, of_limits = (PieceFindings(findings, order) for _ in range(3))
        pieces, usable, gathered = self._divide(selection), set[str](), None
        progress.add(len(pieces))
        for table in self.tables if self.study.layout == "wide" else ():
            for file in table.files:
                file.make_index()
        for piece in pieces:
            layout = self._open(piece, of_cells.next_piece())
            found = usable_markers(layout, self.rows, piece, lambda: self._few_are_large)
            usable.update(found.markers)
            if found.markers and "Repeats" not in findings.problems:
                with findings.collecting("Repeats"):
                    repeats = None if self.study.repeats == "error" else self._repeats
                    notes = of_design.next_piece()
                    found = settle_repeats(found, layout.origin, layout.study, notes, repeats)
            if found.markers and not findings.problems:
                gathered = gathered or self._design(found, layout, of_design)
                gathered.add(found, piece, of_limits.next_piece())
            del layout, found
            progress.advance()
        of_cells.hand_over()
        check_marker_count(len(usable), self.study, findings)
        findings.stop_at_problems()
        assert gathered
        of_design.hand_over()
        of_limits.hand_over()
        note_unequal_missing(pl.concat(gathered.missing), bool(self.study.cohort), findings)
        places = {selection.settings.get(name, name): at for name, at in order.items()}
        cohorts = tuple(collector.finish(places) for collector in gathered.collectors)
        self._finish_reading()
        return Dataset(cohorts, tuple(findings.notes), tuple(gathered.balance))

    def _open(self, piece: MarkerChoice, findings: Findings) -> Layout:
        for table in self.tables:
            table.release()
        tables = [table.piece(piece.to_read) for table in self.tables]
        # What opening has to say was said of the outlines.
        layout = open_filled(tables, self.samples, self.study, Findings())
        layout.findings = findings
        return layout

    def _finish_reading(self) -> None:
        for table in self.tables:
            table.release()
            for file in table.files:
                file.check_unchanged()

    def _divide(self, selection: MarkerChoice) -> list[MarkerChoice]:
        return divide(selection, self.tables, self.study.max_values)

    def _ahead(self) -> Iterator[tuple[Layout, MarkerChoice]]:
        """A reading of its own, for the rare questions that one piece cannot answer."""
        each_once = replace(self.selection, markers=self.selection.to_read, weights={})
        for piece in self._divide(each_once):
            yield self._open(piece, Findings()), piece

    @cached_property
    def _few_are_large(self) -> bool:
        found = (layout.measure(self.rows, piece.to_read) for layout, piece in self._ahead())
        return few_are_large(each.values for each in found)

    @cached_property
    def _repeats(self) -> Repeats:
        def read_pieces() -> Iterator[Floats]:
            for layout, piece in self._ahead():
                yield usable_markers(layout, self.rows, piece, lambda: self._few_are_large).values

        return find_repeats(self.rows, read_pieces, self.study)

    def _design(self, found: Measurements, layout: Layout, findings: Findings) -> "_Gathered":
        study, origin = layout.study, layout.origin
        membership, balance = apply_design(found.records, study, findings)
        note_design_hints(origin, found.records, membership, study, findings)
        is_merged = found.records.height < self.rows.height
        sources = (self._source(members, is_merged, origin, study) for members in membership)
        collectors = [CohortCollector(self.tables, source) for source in sources]
        return _Gathered(study, membership, balance, collectors)

    def _source(
        self, members: Members, is_merged: bool, origin: Origin, study: Study
    ) -> ParquetValues:
        """Describe where a cohort's samples lie, and how a task must merge them."""
        if not is_merged:
            return locate_samples(members, self.rows, False, origin, self.tables, study)
        if study.repeats == "error":
            merged = number_subjects(self.rows)
        else:
            merged = merged_records(self.rows, self._repeats, study)
        # The rows of one id are merged, and under some rules those are one sample's only.
        rows = self.rows.with_columns(id=merged)
        source = locate_samples(members, rows, True, origin, self.tables, study)
        ranks = rank_records(rows, study.repeats)[np.isin(merged, members.records)]
        return replace(source, ranks=ranks)


@dataclass(frozen=True)
class _Gathered:
    """The cohorts, which are the same in every piece, and their markers so far."""

    study: Study
    membership: list[Members]
    balance: list[BalanceRow]
    collectors: list[CohortCollector]
    missing: list[pl.DataFrame] = field(default_factory=list)

    def add(self, found: Measurements, piece: MarkerChoice, findings: Findings) -> None:
        cohorts = assemble_cohorts(found, self.membership, piece, self.study, findings)
        self.missing.append(missing_by_group(cohorts))
        names = list(piece.weights) or found.markers
        for collector, cohort in zip(self.collectors, cohorts, strict=True):
            collector.add(cohort, names)
        n_held = sum(collector.n_held for collector in self.collectors)
        source = "The markers that are held for their statuses, limits or words"
        check_limit(n_held, self.study.max_values, "max_values", source)
