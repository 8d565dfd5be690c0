"""The dashboard in headless Chromium, served by the command from an environment of its own.

Streamlit brings pandas and pyarrow, which the other tests show that nothing needs. So
`make test-system` makes that environment, and names its Python in YOUDEN_DASHBOARD_PYTHON.
"""

import os
import shutil
import subprocess
from contextlib import contextmanager
from urllib.parse import urlsplit

import duckdb
import polars as pl
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.paper.studies import HOSTILE, clinic, store
from tests.reference import ROOT
from tests.servers import _wait_for, free_port
from tests.system.test_browser import FLAGS

pytestmark = pytest.mark.system

PYTHON = os.environ.get("YOUDEN_DASHBOARD_PYTHON", str(ROOT / ".venv/dashboard/bin/python"))
NAMES = ("antigen", *HOSTILE)
SETTINGS = {
    **{"cohort": "site", "subgroups": "sex", "date": "day", "monitor_from": "2024-07-01"},
    **{"marker": {"antigen": {"cutoff": ">= 30"}}, "prevalence": 0.1, "name": HOSTILE[2]},
    **{"all_curves": True, "leading": 1, "panel_size": 2},
}
PATIENCE = 60_000


@contextmanager
def dashboard(out):
    """Serve `out`, and open it. Fails on any dialog, script error or request to another host."""
    port = free_port()
    command = [PYTHON, "-m", "youden_tasks", "dashboard", str(out), "--port", str(port)]
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    with subprocess.Popen(command, cwd=ROOT) as server, sync_playwright() as playwright:
        try:
            _wait_for(port, server)
            browser = playwright.chromium.launch(executable_path=next(found, None), args=FLAGS)
            page, events = browser.new_page(), []
            page.set_default_timeout(PATIENCE)
            for event in ("pageerror", "dialog"):
                page.on(event, lambda detail: events.append(detail))
            page.route(
                lambda url: urlsplit(url).netloc != f"127.0.0.1:{port}",
                lambda route: (events.append(route.request.url), route.abort()),
            )
            page.goto(f"http://127.0.0.1:{port}")
            yield page
            sockets = psutil.Process(server.pid).net_connections()
            assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
            assert events == []
            assert not page.get_by_test_id("stException").count()
        finally:
            server.kill()


def sees(page, text):
    expect(page.get_by_text(text).filter(visible=True).first).to_be_visible(timeout=PATIENCE)


def find(page, name):
    page.get_by_label("Find a marker").fill(name)
    page.get_by_label("Find a marker").press("Enter")


def assert_counted(page, frame, marker):
    """The 2×2 table and the PPV on the page are those of the rule on the page."""
    rule = page.locator("h4").inner_text().removeprefix(f"Positive when {marker} ")
    operator, cutoff = rule.split()
    is_positive = (frame[marker] > float(cutoff)) == (operator == ">")
    is_ill = frame["state"] == "ill"
    counts = [
        (call & group).sum() for call in (is_positive, ~is_positive) for group in (is_ill, ~is_ill)
    ]
    tp, fp, fn, tn = counts
    cells = page.locator("table:has-text('Negative') td").all_inner_texts()
    assert cells == ["Positive", str(tp), str(fp), "Negative", str(fn), str(tn)]
    found, alarms = 0.1 * tp / (tp + fn), 0.9 * fp / (fp + tn)
    sees(page, f"{found / (found + alarms):.1%} (")


def test_an_analyst_moves_a_cutoff_and_sees_each_new_run(tmp_path):
    out = tmp_path / "results"
    frame = clinic(400, names=NAMES)
    with dashboard(out) as page:
        sees(page, "Run a study with --out")
        store(frame, out, **SETTINGS)
        sees(page, "Run 1, finished")
        expect(page.locator("h2")).to_have_text(HOSTILE[2])

        for name in HOSTILE[:3]:
            find(page, name[:6].upper())
            sees(page, f"Positive when {name}")
            expect(page.locator("h3")).to_have_text(name)
        assert not page.locator("img, .katex, strong").count()
        before = page.locator("h4").inner_text()
        page.get_by_role("slider").press("ArrowRight")
        expect(page.locator("h4")).not_to_have_text(before, timeout=PATIENCE)
        expect(page.get_by_test_id("stApp")).to_have_attribute(
            "data-test-script-state", "notRunning"
        )
        assert_counted(page, frame.filter(site="north"), HOSTILE[2])
        find(page, "../up")
        expect(page.locator("h3")).to_contain_text(r"\u202e", timeout=PATIENCE)
        find(page, "no such thing")
        sees(page, "No marker has")

        find(page, "antigen")
        expect(page.locator("h3")).to_have_text("antigen", timeout=PATIENCE)
        shown = {"Validation": "published", "Subgroups": "sex: female", "Panels": "Score = "}
        for tab, text in shown.items():
            page.get_by_role("tab", name=tab).click()
            sees(page, text)
        is_late = pl.col("day").dt.month() > 9
        drifted = frame.with_columns(pl.col("antigen") * pl.when(is_late).then(5).otherwise(1))
        store(drifted, out, **SETTINGS)
        sees(page, "Watched rules that have moved: 2 of 2")
        page.get_by_role("tab", name="History").click()
        runs = page.locator("table:has-text('Finished') td:first-child")
        expect(runs).to_have_text(["2", "1"], timeout=PATIENCE)
        page.get_by_role("tab", name="Watched rules").click()
        sees(page, "antigen >= 30 (published) in north")

        # As an earlier release wrote it.
        with duckdb.connect(tmp_path / "old.duckdb") as old:
            old.execute("CREATE TABLE leaderboard (marker VARCHAR)")
        (tmp_path / "old.duckdb").replace(out / "results.duckdb")
        sees(page, "is from an earlier release")
        sees(page, "youden rebuild")


def test_streamlit_is_set_to_contact_no_one(tmp_path):
    """Asked about a foreign page, as it is while it serves, it opens no socket."""
    script = """
import sys
from streamlit import config
from streamlit.web import bootstrap
from streamlit.web.server.server_util import is_url_from_allowed_origins
from youden_tasks.dashboard.server import serve_dashboard

def forbid(event, arguments):
    if event.startswith("socket."):
        sys.exit(f"It tried {event}.")

def in_place_of_serving(*arguments):
    sys.addaudithook(forbid)
    print(config.get_option("browser.gatherUsageStats"), is_url_from_allowed_origins("http://a.test"))

bootstrap.run = in_place_of_serving
serve_dashboard(sys.argv[1])
"""
    printed = subprocess.check_output([PYTHON, "-c", script, tmp_path], cwd=ROOT, text=True)
    assert printed.split() == ["False", "False"]
