"""What the terminal shows of a run, and of the catalogue."""

from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from youden_tasks.visible import visible

if TYPE_CHECKING:
    from youden_tasks.store.summary import RunSummary

# These let the summary of an ordinary study fit a screen of 24 lines.
_MOST_ROWS = 5
_MOST_NOTES = 3
# From this many columns there is room for the intervals and counts of sensitivity and specificity.
_WIDE = 120


class _EscapingConsole(Console):
    """A console on which no name can move the cursor or turn the text round."""

    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(visible(text), **options)


def plain_console() -> Console:
    """Return a console that reads no markup, and does not fold a log file to 80 columns."""
    console = _EscapingConsole(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 160
    return console


def show_run(summary: "RunSummary", console: Console) -> None:
    import polars as pl

    from youden_tasks.ingest.problems import counted
    from youden_tasks.ingest.subjects.exclusions import EXCLUSION_KINDS
    from youden_tasks.report.brief import brief
    from youden_tasks.report.notes import plain_notes_in
    from youden_tasks.report.report_data import StudyData

    data = StudyData.of_run(summary)
    summed_up = brief(data, is_narrow=console.width < _WIDE, most_rows=_MOST_ROWS)
    for line, is_alarm in summed_up.tried:
        console.print(line, style="bold red" if is_alarm else "bold", soft_wrap=True)
    for cohort in summed_up.cohorts:
        console.print(f"\n{cohort.caption}", style="bold", soft_wrap=True)
        _show_lines(console, cohort.before)
        if cohort.table:
            console.print(_leaders_table(*cohort.table))
        _show_lines(console, cohort.warnings, "bold red")
        _show_lines(console, cohort.after)
    # Who was left out matters more than which columns were.
    is_exclusion = pl.col("kind").is_in(list(EXCLUSION_KINDS))
    notes = plain_notes_in(data.data_notes.sort(~is_exclusion, maintain_order=True))
    if len(notes) > _MOST_NOTES:
        rest = counted(len(notes) - _MOST_NOTES + 1, "more note")
        notes[_MOST_NOTES - 1 :] = [f"The report has {rest} on how the data were read."]
    if summed_up.across:
        _show_lines(console, ["", *summed_up.across], "bold")
    _show_lines(console, summed_up.remarks)
    _show_lines(console, [f"Note: {note}" for note in (*notes, *summary.notes)], "yellow")
    _show_lines(console, summed_up.warnings, "bold red")
    if summary.n_flagged:
        flagged = counted(summary.n_flagged, "flagged change")
        console.print(f"{flagged}: see the report.", style="yellow")
    failed = f", {summary.tasks_failed:,} failed" if summary.tasks_failed else ""
    tasks = f"{summary.tasks_computed:,} computed, {summary.tasks_cached:,} cached{failed}"
    console.print(f"Tasks:    {tasks}")
    console.print(f"Database: {summary.database}", soft_wrap=True)
    console.print(f"Report:   {summary.report}", style="bold", soft_wrap=True)


def show_catalogue(console: Console) -> None:
    from youden_tasks.stats.catalogue import METHOD_NAMES, get_method

    for method in map(get_method, METHOD_NAMES):
        console.print(f"{method.name}: {method.summary}", style="bold", soft_wrap=True)
        takes = {
            "censored values": method.takes_censored,
            "pooled specimens": method.takes_pooled,
            "costs": method.takes_costs,
        }
        facts = {
            "ci": ", ".join(method.intervals),
            "region": ", ".join(method.regions),
            "options": ", ".join(method.options),
            "takes": ", ".join(what for what, taken in takes.items() if taken),
            "sources": "; ".join(method.sources),
        }
        for name, text in facts.items():
            if text:
                console.print(f"  {name:<8} {text}", soft_wrap=True)
    console.print("\nThe first ci and the first region that apply are the defaults.")


def _show_lines(console: Console, lines: list[str], style: str | None = None) -> None:
    for line in lines:
        console.print(line, style=style, soft_wrap=True)


def _leaders_table(headings: tuple[str, ...], *rows: tuple[str, ...]) -> Table:
    """Lay out a cohort's leaders. Only the rules and the headings may take two lines."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        is_rule = heading == "Positive if"
        lines = heading if is_rule else heading.replace("s ", "s\n")
        table.add_column(lines, overflow="fold", no_wrap=not is_rule)
    for row in rows:
        table.add_row(*row)
    return table
