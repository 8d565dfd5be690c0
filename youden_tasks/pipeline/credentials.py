"""What a flow is given in Prefect's blocks: credentials, and sources whose URLs are secret."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from prefect.blocks.core import Block
from prefect.blocks.system import Secret

from youden_tasks.errors import InputError
from youden_tasks.ingest.readers.dataframes import SAMPLES_FRAME, is_frame
from youden_tasks.pipeline.server import environment, prefect_server


@contextmanager
def prefect_credentials(*blocks: Block | str) -> Iterator[None]:
    """Read the data and write the results with the credentials that Prefect's blocks hold.

    Within the ``with`` statement they are environment variables of this process and of its
    children. They are not stored, logged, or sent to workers on other machines.

    Parameters
    ----------
    *blocks : Block or str
        Blocks, or their names such as ``"secret/warehouse"``. Each is a ``Secret`` whose value
        maps variables to values, such as ``{"PGPASSWORD": ...}``, or prefect-aws's
        ``AwsCredentials`` or ``MinIOCredentials``.

    Raises
    ------
    InputError
        If a block does not exist, or is of another kind.

    See Also
    --------
    analyze_study : Takes the same blocks as `credentials`.

    Examples
    --------
    >>> import os
    >>> from prefect.blocks.system import Secret
    >>> from youden_tasks.pipeline import prefect_credentials
    >>> with prefect_credentials(Secret(value={"PGPASSWORD": "example"})):
    ...     os.environ["PGPASSWORD"]
    'example'
    """
    variables = {name: value for block in blocks for name, value in _block_variables(block).items()}
    with environment(variables):
        yield


def _block_variables(given: Block | str) -> Mapping[str, str | None]:
    """Return the environment variables that a block, or the block of that name, stands for."""
    block = _load_block(given) if isinstance(given, str) else given
    if hasattr(block, "get_boto3_session"):
        return _aws_variables(block)
    if isinstance(block, Secret) and isinstance(values := block.get(), Mapping):
        return {str(name): None if value is None else str(value) for name, value in values.items()}
    raise InputError(
        f"This {type(block).__name__} cannot serve as credentials. Give AwsCredentials, or a "
        'Secret that maps variables to values: {"PGPASSWORD": "..."}. A Secret that holds a '
        "database's whole URL goes in data."
    )


def _load_block(name: str) -> Any:
    try:
        with prefect_server():
            return Block.load(name)
    except (ValueError, KeyError):
        # The text is not repeated, in case it is the secret itself and not its block's name.
        raise InputError(
            "The credentials name no block that can be loaded here. Write its type and name, as in "
            "secret/warehouse (`prefect block ls` lists them), and install its type's package."
        ) from None


def _aws_variables(block: Any) -> dict[str, str | None]:
    """Return the AWS_* environment variables for one of prefect-aws's blocks."""
    session = block.get_boto3_session()
    variables = {}
    if credentials := session.get_credentials():
        keys = credentials.get_frozen_credentials()
        variables["AWS_ACCESS_KEY_ID"] = keys.access_key
        variables["AWS_SECRET_ACCESS_KEY"] = keys.secret_key
        variables["AWS_SESSION_TOKEN"] = keys.token
    if session.region_name:
        variables |= dict.fromkeys(("AWS_REGION", "AWS_DEFAULT_REGION"), session.region_name)
    if endpoint := block.aws_client_parameters.endpoint_url:
        variables["AWS_ENDPOINT_URL"] = endpoint
    return variables


def frame_in(source: Any) -> Any:
    """Return the `data` or `samples` argument if it is a frame, and otherwise None."""
    return source if is_frame(source) and not isinstance(source, Secret) else None


def settings_for(data: Any, samples: Any) -> dict[str, Any]:
    """Return the settings that these arguments replace, so that no run records an unread file."""
    settings: dict[str, Any] = {}
    if frame_in(data) is not None:
        settings |= {"data": (), "table": None, "query": None, "sheet": None}
    elif data is not None:
        settings["data"] = _revealed(data)
    if samples is not None:
        settings["samples"] = _revealed(samples) if frame_in(samples) is None else SAMPLES_FRAME
    return settings


def _revealed(source: Any) -> Any:
    """Return the URL that a Secret holds, or any other source as it is."""
    if not isinstance(source, Secret):
        return source
    if not isinstance(location := source.get(), str):
        raise InputError(
            "A Secret in data or samples must hold a URL. One that maps variables to values goes "
            "in credentials."
        )
    return location
