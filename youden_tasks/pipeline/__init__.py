"""The Prefect flow, and the tasks from which users compose their own."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from youden_tasks.pipeline.dispatch import analyze_cohorts
    from youden_tasks.pipeline.flow import (
        analyze_study,
        load_cohorts,
        publish_results,
        write_report,
    )
    from youden_tasks.pipeline.lasting_output import require_lasting_output
    from youden_tasks.pipeline.method_task import run_method
    from youden_tasks.pipeline.privacy import prefect_credentials
    from youden_tasks.pipeline.rule_task import apply_rule
    from youden_tasks.pipeline.server import prefect_server
    from youden_tasks.store.summary import RunFailedError, RunSummary

__all__ = [
    "RunFailedError",
    "RunSummary",
    "analyze_cohorts",
    "analyze_study",
    "apply_rule",
    "load_cohorts",
    "prefect_credentials",
    "prefect_server",
    "publish_results",
    "require_lasting_output",
    "run_method",
    "write_report",
]

# Imported on first use, so that wrong input is refused before Prefect has loaded.
_HOMES = {
    "RunFailedError": "store.summary",
    "RunSummary": "store.summary",
    "analyze_cohorts": "pipeline.dispatch",
    "analyze_study": "pipeline.flow",
    "apply_rule": "pipeline.rule_task",
    "load_cohorts": "pipeline.flow",
    "prefect_credentials": "pipeline.privacy",
    "prefect_server": "pipeline.server",
    "publish_results": "pipeline.flow",
    "require_lasting_output": "pipeline.lasting_output",
    "run_method": "pipeline.method_task",
    "write_report": "pipeline.flow",
}

# Prefect reads this as it is imported. The server's own switch is in server.py.
os.environ.setdefault("DO_NOT_TRACK", "1")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES[name].startswith("pipeline."):
        import_module("youden_tasks.pipeline.server")  # sets the server's defaults
    return getattr(import_module(f"youden_tasks.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
