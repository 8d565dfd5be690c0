"""Prefect's settings where the user has made no choice: no telemetry, and patience at start-up."""

import os
import sys


def set_prefect_defaults() -> None:
    """Put them in the environment, where the servers and workers of users' own flows see them."""
    # Prefect reads this one as it is imported.
    os.environ.setdefault("DO_NOT_TRACK", "1")

    from prefect.settings import Settings

    server = Settings().server
    defaults = {}
    if "analytics_enabled" not in server.model_fields_set:
        defaults["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
    if "startup_timeout_seconds" not in server.ephemeral.model_fields_set:
        # The first start makes a database, and may have to compile Prefect to bytecode.
        defaults["PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS"] = "300"
    os.environ.update(defaults)
    if defaults and (context := sys.modules.get("prefect.context")):
        context.refresh_global_settings_context()
