"""The report: one self-contained page, made from the result tables alone."""

from markupsafe import escape

from youden_tasks.analysis.table import Tables
from youden_tasks.settings import Study, study_name


def render_report(tables: Tables, study: Study) -> str:
    """The report's HTML. `tables` holds the analysis tables, and may hold `changes` and `runs`."""
    rules = tables["leaderboard"].sort("rank", nulls_last=True)["rule"].drop_nulls().head(25)
    items = "".join(f"<li>{escape(rule)}</li>" for rule in rules)
    return (
        f'<!doctype html><meta charset="utf-8"><h1>{escape(study_name(study))}</h1><ol>{items}</ol>'
    )
