"""What the tasks hand to one another.

They are plain classes because Prefect searches every dataclass, tuple and dict that a task takes
for futures, item by item, and a screen has a great many items.
"""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime

import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.jobs import Job, label_of, run_together
from youden_tasks.analysis.plan import Plan
from youden_tasks.data.dataset import Dataset
from youden_tasks.errors import InputError, unknown_name
from youden_tasks.settings import Study, method_names, study_name
from youden_tasks.store.cache import CODE_DIGEST, Cache
from youden_tasks.store.folder import OutputFolder
from youden_tasks.store.provenance import RunStart
from youden_tasks.store.summary import TaskStatus

# The jobs of one task, by their keys in the cache.
KeyedJobs = Mapping[str, Job]


class Batch:
    """One method on some markers of one cohort: what `run_method` takes.

    It holds no subject identifier, and no values of other markers.

    Attributes
    ----------
    label : str
        The method, the markers and the cohort. It becomes the name of the task run.

    Examples
    --------
    >>> from youden_tasks.pipeline import load_cohorts
    >>> load_cohorts("data/wdbc.toml").batches("empirical")[0].label
    'empirical on area_error in all'
    """

    def __init__(
        self,
        jobs: KeyedJobs,
        cache: Cache | None = None,
        compute: Callable[[Sequence[Job]], list[Tables]] = run_together,
        *,
        cached: Mapping[str, Tables] | None = None,
        flow_can_send: bool = False,
    ) -> None:
        """Hold one job, or for the flow's own tasks all that share the markers' sort.

        `cached` are results that the flow has read already. With `flow_can_send`, a worker that
        cannot read the values says so, and does not fail.
        """
        self._jobs = jobs
        self.label = label_of(list(jobs.values()))
        self._cache = cache
        self._compute = compute
        self._cached = cached or {}
        self._flow_can_send = flow_can_send
        self._code_digest = CODE_DIGEST

    def __repr__(self) -> str:
        return f"<Batch: {self.label}>"


class BatchResult:
    """A batch's rows of the result tables: what `run_method` returns.

    Attributes
    ----------
    label : str
        That of the batch.
    status : {"computed", "cached", "failed"}
        ``"failed"`` if any of its markers broke the method. The others' rows are whole.
    tables : mapping of str to DataFrame
        The rows by table, before ranking and before all that needs other batches.

    Examples
    --------
    >>> from youden_tasks.pipeline import load_cohorts, run_method
    >>> result = run_method(load_cohorts("data/wdbc.toml").batches("empirical")[0])
    >>> result.tables["estimates"]["marker"][0]
    'area_error'
    """

    def __init__(self, key: str, job: Job, status: TaskStatus, tables: Tables) -> None:
        self.label = job.label
        self.status = status
        self.tables = tables
        self._key = key

    def __repr__(self) -> str:
        return f"<BatchResult: {self.label}, {self.status}>"


class OutOfReach:
    """A worker's answer when it cannot read a batch's values from where they lie."""

    def __init__(self, reason: str) -> None:
        self.reason = reason


class Cohorts:
    """A study's settings and its validated data: what `load_cohorts` returns.

    Attributes
    ----------
    study : Study
        The settings.
    names : tuple of str
        The cohorts' names, sorted. Without the setting `cohort` there is one, ``"all"``.
    markers : tuple of str
        The markers that will be analysed.

    Examples
    --------
    >>> from youden_tasks.pipeline import load_cohorts
    >>> load_cohorts("data/wdbc.toml")
    <Cohorts of Wisconsin breast cancer; cohorts: 1, markers: 30>
    """

    def __init__(self, study: Study, dataset: Dataset, started_at: datetime) -> None:
        self.study = study
        self.names = dataset.cohorts
        self.markers = dataset.values.markers
        self._dataset = dataset
        self._started_at = started_at
        self._cache = Cache(OutputFolder(study.out).cache, refresh=study.refresh)
        self._analyses: dict[str | None, Analysis] = {}  # by the task run that publishes it

    def batches(self, method: str | None = None) -> list[Batch]:
        """Return the work for `run_method`.

        Work that depends on the ranking, such as the methods limited by `top`, is not among it.

        Parameters
        ----------
        method : str, optional
            One of the study's methods. If unset: all of them.

        Returns
        -------
        list of Batch
            For ``run_method.map``.

        Raises
        ------
        InputError
            If the study does not run that method.

        Examples
        --------
        >>> from youden_tasks.pipeline import load_cohorts
        >>> len(load_cohorts("data/wdbc.toml").batches("empirical"))
        30
        """
        if method is not None and method not in method_names(self.study):
            raise InputError(unknown_name("method in this study", method, method_names(self.study)))
        jobs = Plan(self._dataset, self.study).first_jobs()
        return [
            Batch({job.key(): job}, self._cache) for job in jobs if method in (None, job.method)
        ]

    def __repr__(self) -> str:
        sizes = f"cohorts: {len(self.names):,}, markers: {len(self.markers):,}"
        return f"<Cohorts of {study_name(self.study)}; {sizes}>"


class Analysis:
    """The result tables of a run that is not yet published: what `analyze_cohorts` returns.

    Attributes
    ----------
    tables : mapping of str to DataFrame
        The tables of `youden_tasks.Results`, by name.
    leaderboard : DataFrame
        The first of them: each marker in each cohort by the primary method, best first.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> from youden_tasks.pipeline import analyze_cohorts, load_cohorts
    >>> study = yt.Study(
    ...     data="data/wdbc.csv", outcome="diagnosis", case="malignant", markers="mean_radius"
    ... )
    >>> analyze_cohorts(load_cohorts(study)).tables["estimates"]["status"].unique().item()
    'ok'
    """

    def __init__(
        self, start: RunStart, tables: Tables, statuses: Sequence[TaskStatus], keys: set[str]
    ) -> None:
        self.tables = tables
        self._start = start
        self._statuses = statuses
        self._keys = keys

    @property
    def leaderboard(self) -> pl.DataFrame:
        return self.tables["leaderboard"]

    def __repr__(self) -> str:
        return f"<Analysis {self._start.run_id}>"
