"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
import types

import numpy as np
import pytest

import youden_tasks as yt
from tests.reference import ROOT
from youden_tasks.stats import catalogue

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "data/README.md"])


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)
    return [(language, code) for language, code in found if language in languages]


@pytest.mark.parametrize(
    ("page", "languages", "expected"),
    [
        ("README.md", ["python"], "rank_drm with 95% wald intervals"),
        ("docs/report.md", ["python"], "worst_perimeter"),
        ("docs/examples.md", ["python", "sh"], "antigen > "),
    ],
)
def test_the_examples_run(page, languages, expected, tmp_path, monkeypatch, capfd):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    for language, code in blocks(page, *languages):
        if language == "python":
            exec(code, {})
            continue
        for _, *arguments in map(shlex.split, code.splitlines()):
            subprocess.run([sys.executable, "-m", "youden_tasks", *arguments], check=True)
    assert expected in capfd.readouterr().out


def test_the_new_method_of_the_architecture_page_works(monkeypatch):
    module = types.ModuleType("youden_tasks.stats.methods.medians")
    [(_, code)] = blocks("docs/architecture.md", "python")
    exec(code, vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(catalogue, "METHOD_NAMES", (*catalogue.METHOD_NAMES, "medians"))
    found = yt.estimate(np.arange(21), np.arange(21) + 10, method="medians", n_resamples=50)
    assert found.cutoff.low < found.cutoff.value == 15 < found.cutoff.high


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}
