"""Serve the app on loopback, with everything turned off by which Streamlit contacts other hosts."""

from importlib.util import find_spec
from pathlib import Path

from youden_tasks.errors import InputError
from youden_tasks.store.folder import Out, OutputFolder

# Flags win over the user's own configuration of Streamlit.
_FLAGS = (
    "--server.address=127.0.0.1",
    # A page from elsewhere must not reach the results, even under a name that points here.
    "--server.allowedHosts=127.0.0.1",
    "--server.allowedHosts=localhost",
    "--server.enableCORS=true",
    "--browser.gatherUsageStats=false",
    # Otherwise it asks for an e-mail address, and sends that on.
    "--server.headless=true",
    "--server.fileWatcherType=none",
    "--client.toolbarMode=minimal",
    "--client.showErrorLinks=false",
    "--runner.magicEnabled=false",
    "--theme.primaryColor=#0a6b73",
)


def serve_dashboard(out: Out, port: int | None = None) -> None:
    """Show a results folder in the browser, until stopped. Its first run may be yet to come."""
    database = OutputFolder(out).database
    if not isinstance(database, Path):
        raise InputError(
            f"The dashboard reads a folder on a disk. Download {database} into one, and name that."
        )
    if not find_spec("streamlit"):
        raise InputError(
            "The dashboard needs the dashboard extra: pip install '.[dashboard]' in the checkout."
        )
    from streamlit import net_util
    from streamlit.web.cli import main

    # When a foreign page calls, Streamlit asks other hosts for this machine's addresses, to see
    # whether the page is its own. No setting stops that.
    for name in ("get_external_ip", "get_internal_ip"):
        setattr(net_util, name, lambda: None)
    app = Path(__file__).with_name("app.py")
    flags = _FLAGS if port is None else (*_FLAGS, f"--server.port={port}")
    main(["run", str(app), *flags, "--", str(database.absolute())], standalone_mode=False)
