import json
import tomllib

import jsonschema
import pytest

from schemas.generate import ROOT, generated


@pytest.mark.parametrize("path", generated())
def test_generated_file_is_current(path):
    assert (ROOT / path).read_text(encoding="utf-8") == generated()[path], "run `make schemas`"


def study_schema():
    return json.loads((ROOT / "schemas/study.schema.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", sorted(ROOT.glob("data/*.toml")), ids=lambda path: path.name)
def test_study_files_fit_the_schema(path):
    errors = jsonschema.Draft202012Validator(study_schema()).iter_errors
    assert not list(errors(tomllib.loads(path.read_text(encoding="utf-8"))))


def test_schema_takes_one_label_or_several_and_no_unknown_setting():
    is_valid = jsonschema.Draft202012Validator(study_schema()).is_valid
    assert is_valid({"outcome": "ill", "case": 1, "control": ["no", 0], "where": {"visit": 1}})
    assert not is_valid({"outcome": "ill", "n_resample": 10})
