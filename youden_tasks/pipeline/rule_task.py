"""The task that applies a locked rule. Prefect learns how many samples it called, and no more."""

import os
from typing import Any

import polars as pl
from prefect import task

from youden_tasks.ingest.problems import counted
from youden_tasks.pipeline.logs import run_log
from youden_tasks.pipeline.method_task import task_options
from youden_tasks.pipeline.privacy import revealed
from youden_tasks.rules.applying import Application
from youden_tasks.rules.rule import Rule, load_rule


@task(name="apply-rule", task_run_name="Apply the rule", **task_options(first_delay=5))
def apply_rule(
    rule: Rule | str | os.PathLike[str],
    data: Any,
    to: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> pl.DataFrame | dict[str, int]:
    """Call new samples with a locked rule: a Prefect task.

    The calls go to the caller or into `to`. They are not cached, persisted or logged, even in a
    flow that persists its results. Warnings go to the run's log.

    Parameters
    ----------
    rule : Rule, str or path
        A `youden_tasks.Rule`, or the path or URL of its file.
    data : frame, str or Secret
        The samples, as for `load_cohorts`. They need no outcome.
    to : str or path, optional
        A .csv, .tsv or .parquet file for the calls, on a disk or in a bucket.
    **settings
        How to read the data, as for `youden_tasks.Rule.apply`.

    Returns
    -------
    DataFrame or dict
        The rows with `score`, `call` and `reason`; or, with `to`, the number of each call.

    Raises
    ------
    InputError
        At once if the rule or the data are wrong. A source that is locked, half written or out of
        reach is first tried again.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> from youden_tasks.pipeline import apply_rule
    >>> rule = yt.analyze("data/wdbc.toml", markers="mean_radius").rule()
    >>> apply_rule(rule, "data/wdbc.csv")["call"][0]
    'positive'
    """
    rule = rule if isinstance(rule, Rule) else load_rule(rule)
    settings = {name: revealed(value) for name, value in settings.items()}
    application = Application(rule._fixed, revealed(data), settings)
    calls = None
    if to is None:
        calls = application.frame()
    else:
        application.write(to)
    for message in application.warnings():
        run_log().warning("%s", message)
    counts = application.counts()
    run_log().info("Applied %s to %s.", rule.name, counted(sum(counts.values()), "sample"))
    return counts if calls is None else calls
