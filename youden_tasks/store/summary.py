"""What a run reports about itself."""

from dataclasses import dataclass
from typing import Literal

from youden_tasks.analysis.columns import Tables
from youden_tasks.errors import RunError
from youden_tasks.locations import Location

TaskStatus = Literal["computed", "cached", "failed"]


@dataclass(frozen=True)
class RunSummary:
    """Where a run's results are, and how it went.

    Attributes
    ----------
    run_id : str
        The run, and the name of its folder in ``runs/``.
    study : str
        The study's name.
    out, database, report : path
        The output folder, and its results.duckdb and report.html. Each is a `pathlib.Path`, or in a
        bucket an object whose ``str`` is the URL and which has ``name``, ``is_file()``,
        ``read_bytes()`` and ``download(path)``.
    status : {"ok", "failed"}
        ``"failed"`` if any method task failed. The other results are published all the same.
    tasks_computed, tasks_cached, tasks_failed : int
        How many jobs ended in each way. A job is one method on one cohort's batch of markers, and
        one of Prefect's tasks may hold several.
    n_flagged : int
        The rows of `changes` that someone should act on.
    notes : tuple of str
        How the run differs in kind from the one before, such as in its settings.

    See Also
    --------
    youden_tasks.load_results : The run's tables.

    Examples
    --------
    >>> from youden_tasks.pipeline import analyze_study
    >>> summary = analyze_study("data/wdbc.toml", {"markers": "mean_radius", "out": "radius"})
    >>> summary.status, summary.n_flagged, summary.report.name
    ('ok', 0, 'report.html')
    """

    run_id: str
    study: str
    out: Location
    database: Location
    report: Location
    status: Literal["ok", "failed"]
    tasks_computed: int
    tasks_cached: int
    tasks_failed: int
    n_flagged: int
    notes: tuple[str, ...]

    def raise_for_status(self) -> None:
        """Fail the calling flow if a method task has failed.

        Raises
        ------
        RunFailedError
            If `status` is ``"failed"``.

        Examples
        --------
        >>> from youden_tasks.pipeline import load_cohorts, publish_results
        >>> import youden_tasks as yt
        >>> study = yt.Study(
        ...     data="data/wdbc.csv", outcome="diagnosis", case="malignant", markers="mean_radius"
        ... )
        >>> publish_results(load_cohorts(study), []).raise_for_status()
        """
        if self.status == "failed":
            raise RunFailedError(self)

    def __str__(self) -> str:
        return (
            f"Run {self.run_id} is in {self.out}. Method tasks: {self.tasks_computed:,} computed, "
            f"{self.tasks_cached:,} cached, {self.tasks_failed:,} failed. "
            f"Flagged changes: {self.n_flagged:,}."
        )


class RunFailedError(RunError):
    """A method task failed for good. The other results are published all the same.

    Attributes
    ----------
    summary : RunSummary
        Where they are. The rows that failed have the status ``failed``, and a `reason`.

    Examples
    --------
    >>> from youden_tasks.pipeline import RunFailedError, analyze_study
    >>> try:
    ...     summary = analyze_study("data/wdbc.toml", {"markers": "mean_radius"})
    ... except RunFailedError as error:
    ...     summary = error.summary
    >>> summary.database.is_file()
    True
    """

    def __init__(self, summary: RunSummary) -> None:
        super().__init__(summary)
        self.summary = summary


def task_status(tables: Tables) -> TaskStatus:
    """Return the status of a task that has just computed these tables."""
    statuses = (frame["status"] for frame in tables.values() if "status" in frame.columns)
    return "failed" if any((column == "failed").any() for column in statuses) else "computed"
