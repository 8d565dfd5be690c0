"""Whether the results will outlive the worker's folder or the container that they are made in."""

import os
import re
from contextlib import suppress
from pathlib import Path

import httpx
from prefect import get_client
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment

from youden_tasks.errors import InputError
from youden_tasks.locations import locate

# Where a process worker, `prefect flow-run execute` and `serve` put the code that they pull.
# Prefect deletes these folders, and tells a run of them in no other way than by their names.
_WORKERS_FOLDER = re.compile(
    r".*?/(tmp\w{8}prefect|prefect-flow-run-\w{8}|runner_storage/[0-9a-f-]{36})(?=/|$)"
)
# The types of work pool that start a container for each run.
_CONTAINER_POOL = re.compile(
    "docker|kubernetes|ecs|cloud-run|container|vertex|managed|modal|coiled"
)


def require_lasting_output(out: str | os.PathLike[str]) -> None:
    """Refuse an output folder that will be deleted when this deployment's run ends.

    A deployment of `analyze_study` itself does so unasked. In a flow of your own, which may copy
    the results to a safe place, `publish_results` only warns, so call this first if yours does not.

    Parameters
    ----------
    out : str or path
        The folder or URL for the results.

    Raises
    ------
    InputError
        If `out` lies in the temporary folder into which a worker pulled the code, or on the own
        disk of a container that was started for this run. Outside a deployment, never.

    Examples
    --------
    >>> from youden_tasks.pipeline import require_lasting_output
    >>> require_lasting_output("s3://lab-results/liver")
    """
    if problem := why_temporary(out):
        raise InputError(problem)


def why_temporary(out: str | os.PathLike[str]) -> str | None:
    """Return a message if `out` will be deleted when this deployment's run ends, else None."""
    if not isinstance(path := locate(out), Path) or not deployment.id:
        return None
    path = path.resolve()
    if folder := _WORKERS_FOLDER.match(path.as_posix()):
        place = f"the worker's temporary folder, {folder[0]}"
    elif _is_on_root_disk(path) and _CONTAINER_POOL.search(_work_pool_type()):
        place = "this run's container"
    else:
        return None
    return (
        f"The results in {path} will be deleted with {place}, and the history and the cache with "
        "them. Set out to a bucket (s3://...), or to an absolute path on a lasting disk."
    )


def _is_on_root_disk(path: Path) -> bool:
    """Tell whether the path lies on the same device as the root, and so on no mounted volume."""
    nearest = next(folder for folder in (path, *path.parents) if folder.exists())
    return nearest.stat().st_dev == Path(path.anchor).stat().st_dev


def _work_pool_type() -> str:
    """Return the type of this deployment's work pool, or "" if it has none or will not say."""
    # The run's API key need not be allowed to read these.
    with suppress(httpx.HTTPError, ObjectNotFound), get_client(sync_client=True) as client:
        if pool := client.read_deployment(deployment.id).work_pool_name:
            return client.read_work_pool(pool).type
    return ""
