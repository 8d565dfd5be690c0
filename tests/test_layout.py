"""Imports run one way, and the light entry points stay light."""

import ast
import subprocess
import sys
from collections import Counter

import pytest

from tests.reference import ROOT

PACKAGE = ROOT / "youden_tasks"
# A module may import its own layer and those before it.
LAYERS = [
    {"errors", "progress", "visible"},
    {"locations"},
    {"stats"},
    {"settings"},
    {"data"},
    {"ingest"},
    {"study_file"},
    {"analysis"},
    {"running"},
    {"store"},
    {"rules"},
    {"report"},
    {"paper", "dashboard"},
    {"keywords"},
    {"direct", "results", "estimation", "simulation"},
    {"pipeline"},
    {"terminal"},
    {"cli"},
    {"__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports():
    for path in PACKAGE.rglob("*.py"):
        home = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((home, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((home, [*node.module.split("."), alias.name]) for alias in node.names)


def test_imports_run_one_way():
    backward = {
        (home, parts[1])
        for home, parts in imports()
        if parts[0] == "youden_tasks" and LEVEL.get("".join(parts[1:2]), 0) > LEVEL[home]
    }
    assert not backward


def test_only_the_pipeline_imports_prefect():
    assert {home for home, parts in imports() if parts[0].startswith("prefect")} == {"pipeline"}


def test_stats_needs_no_tables_or_files():
    used = {parts[0] for home, parts in imports() if home == "stats"}
    assert used - sys.stdlib_module_names == {"numpy", "scipy", "cachetools", "youden_tasks"}
    assert not used & {"pathlib", "os", "io"}


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import youden_tasks.cli", "numpy polars pydantic prefect matplotlib"),
        (
            "import youden_tasks as yt; yt.estimate([1, 2, 3, 5], [2, 4, 6, 7]); yt.analyze",
            "prefect matplotlib scipy.stats scipy.optimize",
        ),
    ],
)
def test_entry_points_import_no_more_than_they_need(code, heavy):
    listing = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", listing], text=True).split()
    assert not set(heavy.split()) & set(loaded)


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py"))
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(names).items() if count > 1] == []
