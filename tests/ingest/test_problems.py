from youden_tasks.ingest.problems import InputLog, warning_lines, warnings_by_column

PANEL = {f"m{at:03}": at + 1 for at in range(200)}


def test_a_warning_is_kept_for_every_marker_and_shown_once():
    log = InputLog()
    log.note_each("zeros_apart", PANEL, lambda name: f"{name} has zeros.")
    log.note_each("censored_below", PANEL, lambda name: f"{name} is censored.")
    log.note("may_repeat", None, 3, "Subjects may repeat.")
    assert warnings_by_column(log.notes) == {name: [f"{name} has zeros."] for name in PANEL}
    panel, repeats = warning_lines(log.notes)
    assert panel.startswith("m199 has zeros. The same holds for 199 other columns: m000, m001")
    assert repeats == "Subjects may repeat."
    assert sum(note.kind == "censored_below" for note in log.notes) == 51


def test_a_few_warnings_are_each_shown_in_full():
    log = InputLog()
    log.note_each("zeros_apart", {"a": 1, "b": 2, "c": 0}, lambda name: f"{name} has zeros.")
    assert warning_lines(log.notes) == ["a has zeros.", "b has zeros."]
