"""Every Monday, watch a study's locked rules and score the rows that wait for a call.

The study file names a database in `data`, and has `rules` and `date`. To start the schedule:

    python watch.py study.toml "SELECT * FROM labs WHERE reported IS NULL" calls
"""

import sys
from pathlib import PurePath

from prefect import flow

from youden_tasks.pipeline import (
    RunSummary,
    analyze_cohorts,
    apply_rule,
    load_cohorts,
    publish_results,
    require_lasting_output,
    write_report,
)


@flow(name="score-and-watch")
def score_and_watch(study: str, new_rows: str, calls: str) -> RunSummary:
    """Watch the rules in all the study's rows, and then score the new ones.

    A move is sent as the event youden.changes.flagged. Watching comes first, so that a marker
    which has vanished is flagged before it fails the scoring.

    Args:
        study: The study file.
        new_rows: A SELECT on the study's database. Its rows need no outcome.
        calls: A folder, or a URL in a bucket, for each run's calls. Keep it apart from `out`.
    """
    cohorts = load_cohorts(study)
    settings = cohorts.study
    require_lasting_output(settings.out)
    summary = publish_results(cohorts, analyze_cohorts(cohorts))
    write_report(summary)
    for rule in settings.rules:
        file = f"{calls}/{PurePath(rule).stem}-{summary.run_id}.csv"
        apply_rule(rule, settings.data[0], to=file, query=new_rows)
    summary.raise_for_status()
    return summary


if __name__ == "__main__":
    parameters = dict(zip(("study", "new_rows", "calls"), sys.argv[1:], strict=True))
    score_and_watch.serve("weekly", cron="0 6 * * 1", parameters=parameters, limit=1)
