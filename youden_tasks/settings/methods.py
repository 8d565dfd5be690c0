"""Settings for the statistics and for running them. `estimate` needs only `MethodSettings`."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from youden_tasks.settings.fields import Direction, Settings, Text, Texts, as_list
from youden_tasks.stats.catalogue import METHOD_NAMES

_Share = Annotated[float, Field(gt=0, lt=1)]
_Shares = Annotated[
    tuple[_Share, ...],
    BeforeValidator(as_list, json_schema_input_type=_Share | list[_Share]),
    AfterValidator(lambda shares: tuple(dict.fromkeys(shares))),
]
# The setting whose first target gives the cutoff, for a ranking by the other share.
RANKING_CRITERIA = {"sensitivity": "min_specificity", "specificity": "min_sensitivity"}


class MethodSettings(Settings):
    """Methods and intervals"""

    methods: Texts = ()
    """Method names, or all, which also runs every ci and region. If unset: rank_drm, empirical."""
    primary: str | None = None
    """The method of the leaderboard; always run. If unset: rank_drm, or gamma for pooled values."""
    direction: Direction = "auto"
    """Tell whether cases are higher or lower than controls; auto infers it for each marker."""
    pool_size: int = Field(1, ge=1)
    """Each value is the mean of this many specimens."""
    prevalence: float | None = Field(None, gt=0, lt=1)
    """The share of cases where the test will be used. It adds predictive values."""
    cost_ratio: float | None = Field(None, gt=0)
    """The cost of a missed case over that of a false alarm. It needs prevalence."""
    min_sensitivity: _Shares = ()
    """Sensitivities to require, each of which gets a cutoff. If unset: 0.9, 0.95 for leaders."""
    min_specificity: _Shares = ()
    """Specificities to require, each of which gets a cutoff. If unset: 0.9, 0.95 for leaders."""
    confidence_level: float = Field(0.95, ge=0.5, lt=1)
    """The level of every interval and region."""
    n_resamples: int = Field(1000, ge=20)
    """Resamples or pivot draws for each interval."""
    max_resamples: int = Field(1_000_000, ge=1)
    """Refuse an n_resamples above this."""
    seed: int = Field(0, ge=0)
    """The seed of all resampling."""
    options: dict[str, dict[str, Any]] = {}
    """Settings for single methods, by name: ci, region and the method's own options."""

    def _contradictions(self) -> Iterator[str]:
        yield from super()._contradictions()
        if self.cost_ratio is not None and self.prevalence is None:
            yield "cost_ratio needs prevalence: give the share of cases in practice."
        if self.pool_size > 1 and (self.min_sensitivity or self.min_specificity):
            yield (
                "min_sensitivity and min_specificity count individuals, so they cannot go with "
                "pool_size. Leave them out."
            )
        if self.n_resamples > self.max_resamples:
            yield (
                f"n_resamples is over the limit of {self.max_resamples:,}; "
                "raise max_resamples if you mean it."
            )
        for method in dict.fromkeys([*method_names(self), *self.options]):
            if method in self.options or method not in METHOD_NAMES:
                # Imported here, so that most studies are checked without a numerical library.
                from youden_tasks.stats.core.contract import make_request

                make_request(method, self.options.get(method, {}))


class RankingSettings(MethodSettings):
    """Ranking and validation"""

    rank_by: Literal["j", "auc", "sensitivity", "specificity"] = "j"
    """What ranks the markers. Sensitivity is at the first min_specificity, and the reverse."""
    top: int | None = Field(None, ge=1)
    """Run the methods beyond primary and empirical only on each cohort's N best markers."""
    leading: int = Field(10, ge=0)
    """How many of a cohort's best markers get curves, comparisons and a section: at most 10,000."""
    all_curves: bool = False
    """Give every marker rows in curves, at about two dozen cutoffs, as a dashboard needs."""
    discovery: Text | None = None
    """The cohort whose cutoffs are tried on the others. If unset: each gets that of the rest."""

    def _contradictions(self) -> Iterator[str]:
        yield from super()._contradictions()
        criterion = RANKING_CRITERIA.get(self.rank_by)
        if criterion and not getattr(self, criterion):
            yield f'rank_by = "{self.rank_by}" needs {criterion}, such as 0.95.'
        if self.all_curves and self.pool_size > 1:
            yield "Pooled values have no ROC curve, so all_curves cannot go with pool_size."
        if self.rank_by == "auc" and self.pool_size > 1:
            yield 'Pooled values have no AUC, so rank_by = "auc" cannot go with pool_size.'


def primary_method(settings: MethodSettings) -> str:
    return settings.primary or ("gamma" if settings.pool_size > 1 else "rank_drm")


def method_names(settings: MethodSettings) -> tuple[str, ...]:
    """Return the methods that a study runs, the primary one first."""
    asked = settings.methods or (() if settings.pool_size > 1 else ("rank_drm", "empirical"))
    named = [name for name in asked if name != "all"]
    rest = METHOD_NAMES if "all" in asked else ()
    return tuple(dict.fromkeys([primary_method(settings), *rest, *named]))


class RunSettings(Settings):
    """Running and storing"""

    name: Text | None = None
    """The study's name in history and changes. If unset: the study file's, else the data's."""
    out: Text = "results"
    """The folder, or URL in a bucket, for the runs, results.duckdb and report.html."""
    workers: int | None = Field(None, ge=1)
    """Tasks that run at once. If unset: one for each core."""
    batch_size: int | None = Field(None, ge=1)
    """About how many markers a task takes; it changes no result. If unset: chosen by their size."""
    runner: Literal["threads", "processes", "dask"] | None = None
    """What runs the tasks. If unset: threads for little work, processes for much."""
    dask_address: str | None = None
    """The address of a Dask scheduler. If unset, the dask runner starts a local cluster."""
    retries: int = Field(2, ge=0)
    """Further tries of a task that failed for a reason that may pass."""
    refresh: bool = False
    """Ignore the cache, and compute everything again."""
    stop_on: Texts = ()
    """Kinds of data note that stop the run with exit status 2, or "warnings" for every warning."""
    max_markers: int = Field(1_000_000, ge=1)
    """Refuse data with more markers than this."""
    max_values: int = Field(500_000_000, ge=1)
    """Refuse to hold more values than this at once. Wide or matrix Parquet is read in pieces."""
