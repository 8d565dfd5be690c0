"""A rule's file gives the rule back, or a clear error."""

import pytest

from youden_tasks.data.rule import FixedRule, Term
from youden_tasks.data.rule_file import read_rule, rule_as_toml, write_rule
from youden_tasks.errors import InputError

PANEL = FixedRule(
    name='a "panel"\n',
    score="panel",
    operator=">",
    cutoff=0.1 + 0.2,
    intercept=-1e-300,
    rule_out={"operator": "<=", "cutoff": -1},
    terms=[Term(marker="IL-6 [pg/µL]\\", log=True, low=0.5), Term(marker="sex", category="F")],
    reading={"below_limit": ["", "ND"]},
    source={"last_date": "2026-03-01", "tp": 4},
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_rule_survives_its_file_as_any_editor_saves_it(tmp_path, encoding):
    path = write_rule(PANEL, tmp_path / "rule.toml")
    path.write_text(path.read_text("utf-8") + "# A remark\n", encoding, newline="\r\n")
    assert read_rule(path) == PANEL


def test_no_cut_file_passes_for_another_rule(tmp_path):
    path, whole = tmp_path / "rule.toml", rule_as_toml(PANEL).encode().rstrip()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"rule\.toml"):
            read_rule(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2\nnovel = 1", "format 2.*Upgrade"),
        ("cutoff = -1.0", "cutoff = -2.0", "has changed since the rule was locked"),
        ("checksum =", "cutof = 1 #", "a rule has no entry cutof"),
        ("format = 1", "", "no rule file"),
    ],
)
def test_a_changed_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "rule.toml").write_text(rule_as_toml(PANEL).replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        read_rule(tmp_path / "rule.toml")
