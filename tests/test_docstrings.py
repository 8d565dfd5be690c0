"""Every public name is documented with an example, the examples run, and keywords have types."""

import doctest
import inspect
import shutil
import subprocess
import sys

import pytest

import youden_tasks as yt
from tests.reference import ROOT


@pytest.mark.parametrize("name", yt.__all__)
def test_the_examples_run(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(getattr(yt, name), name, globs={}):
        runner.run(test)
    assert runner.tries
    assert not runner.failures


@pytest.mark.parametrize("function", [yt.analyze, yt.estimate, yt.simulate])
def test_the_help_names_every_parameter(function):
    names = {*inspect.signature(function).parameters}
    if function is yt.analyze:
        names |= {*yt.Study.model_fields}
    lines = [line for line in inspect.getdoc(function).splitlines() if not line.startswith(" ")]
    listed = {name for line in lines for name in line.split(" : ")[0].strip("*").split(", ")}
    assert names <= listed


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda: yt.estimate([1, 2, 3], [2, 3, 4], n_resample=50), yt.InputError),
        (lambda: yt.analyze("labs.csv", outcome="ill", n_resample=50), yt.InputError),
        (lambda: yt.simulate("normal_0.5", n_resample=50), TypeError),
    ],
)
def test_a_mistyped_keyword_suggests_the_real_one(call, error):
    with pytest.raises(error, match="Did you mean 'n_resamples'"):
        call()


@pytest.mark.system
def test_a_type_checker_knows_the_keywords():
    program = """import youden_tasks as yt
yt.analyze("labs.csv", outcome="ill", case=[1, 2], markers="CK", where={"visit": 1}, lod=3)
yt.analyze("labs.csv", outcome="ill", n_resample=50)
yt.analyze("labs.csv", outcome="ill", direction="up")
"""
    command = [sys.executable, "-m", "mypy", "--config-file=", "--follow-imports=silent", "-c"]
    said = subprocess.run([*command, program], cwd=ROOT, capture_output=True, text=True).stdout
    assert [line.split(":")[1] for line in said.splitlines() if ": error" in line] == ["3", "4"]
