"""Encodings, separators, quotes and what surrounds a table."""

import bz2
import gzip
import lzma
import os

import pytest

from tests.ingest.support import (
    CLEAN,
    HEADER,
    ROWS,
    assert_clean,
    counts_of,
    load,
    notes_of,
    refusal,
    text_of,
    values_of,
    with_marker,
    write,
)
from youden_tasks.errors import InputError, SourceUnavailableError

TABLE = [HEADER, *ROWS]
LINES = CLEAN.splitlines(keepends=True)


def with_comments(*comments):
    cells = ["comment", *comments, *["none"] * 6]
    return "".join(f"{line[:-1]},{cell}\n" for line, cell in zip(LINES, cells, strict=False))


AS_CLEAN = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": text_of(TABLE, "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "no final newline": CLEAN.rstrip(),
    "semicolons": text_of(TABLE, ";"),
    "tabs": text_of(TABLE, "\t"),
    "bars": text_of(TABLE, "|"),
    "spaces": text_of(TABLE, " "),
    "aligned": "".join("".join(cell.rjust(12) for cell in row) + "\n" for row in TABLE),
    "sep line": "sep=;\r\n" + text_of(TABLE, ";"),
    "sep line with a rare separator": "sep=~\n" + text_of(TABLE, "~"),
    "all quoted": "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in TABLE),
    "padded quotes": "".join(", ".join(f'"{cell}"' for cell in row) + " \n" for row in TABLE),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators under the header": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "trailing separator in the header": CLEAN.replace("\n", ",\n", 1),
    "line break in a cell": with_comments('"two\nlines, and ""quotes"""'),
    "stray quotes": with_comments('5" tube', 'a 7" tube'),
    "padding with NUL": with_comments("fasting\0\0"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "header case": CLEAN.replace("diagnosis", " Diagnosis "),
}


@pytest.mark.parametrize("form", AS_CLEAN)
def test_a_form_is_read_as_its_clean_twin(tmp_path, form):
    assert_clean(load(write(tmp_path, AS_CLEAN[form], "labs.txt")))


NOTED = {
    "titles": ("Trial 7, export\n\nDate:,2021-03-04\n" + CLEAN, "title_rows", 2),
    "padded titles": ("Trial 7,,,,\n,,,,\n" + CLEAN, "title_rows", 1),
    "a title that names the outcome": ("Grouped by,diagnosis\n" + CLEAN, "title_rows", 1),
    "group names": ("Subject,,Blood,,\n" + CLEAN, "title_rows", 1),
    "units": (LINES[0] + ",,mmol/L,1/µL,%\n" + "".join(LINES[1:]), "header_rows", 1),
    "names on two rows": (
        "id,diagnosis,Blood,,\n,,glucose,platelets,delta\n" + "".join(LINES[1:]),
        "header_rows",
        1,
    ),
    "the header again": ("".join([*LINES[:4], LINES[0], *LINES[4:]]), "header_rows", 1),
    "row names from R": (
        text_of([HEADER[1:], *([str(at), *row[1:]] for at, row in enumerate(ROWS, 1))]),
        "header_rows",
        1,
    ),
    "empty rows": ("".join([*LINES[:3], "\n,,,,\n  \n", *LINES[3:], ",,,,\n"]), "empty_rows", 3),
    "empty column": (text_of([[*row[:2], "", *row[2:]] for row in TABLE]), "empty_columns", 1),
    "footnotes": (CLEAN + "\n* fasting, in the morning\nConfidential\n", "footer_rows", 2),
    "a summary": (CLEAN + "\nSummary\ngroup,n\nhealthy,3\nill,3\n", "footer_rows", 4),
    "padded footnote": (CLEAN + "Values in mmol/L,,,,\n", "footer_rows", 1),
    "totals": (CLEAN + "Total,6,32.7,21666.75,-2.2\nSD,,1,2,3\n", "footer_rows", 2),
    "totals under the outcome": (CLEAN + ",Mean,5.4,3611,-0.3\n", "footer_rows", 1),
    "empty first header cell": (CLEAN.removeprefix("id"), "unnamed_columns", 1),
}


@pytest.mark.parametrize("form", NOTED)
def test_what_surrounds_the_table_is_skipped_and_counted(tmp_path, form):
    content, kind, count = NOTED[form]
    dataset = load(write(tmp_path, content))
    assert_clean(dataset)
    assert counts_of(dataset, kind) == [count]


def test_a_last_subject_called_max_is_no_statistic(tmp_path):
    assert_clean(load(write(tmp_path, CLEAN.replace("P-f", "Max") + "\x1f\n")))


def test_a_last_subject_with_few_values_is_no_footnote(tmp_path):
    dataset = load(write(tmp_path, CLEAN + "\nthe last patient seen,ill,,,\n"))
    assert dataset.contrasts[0].is_case.sum() == 4


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe µg", "cp1252"), ("Глюкоза в плазме крови натощак", "cp1251")],
)
def test_a_legacy_encoding_is_recognised_and_noted(tmp_path, name, encoding):
    dataset = load(write(tmp_path, CLEAN.replace("glucose", name).encode(encoding)))
    assert name in dataset.values.markers
    assert encoding in notes_of(dataset, "encoding")[0].message


def test_the_setting_encoding_settles_it(tmp_path):
    path = write(tmp_path, CLEAN.replace("glucose", "żelazo").encode("cp1250"))
    assert "żelazo" in load(path, encoding="cp1250").values.markers
    assert "no encoding 'polish'" in refusal(path, encoding="polish")


def test_a_stray_windows_byte_spoils_no_other_name(tmp_path):
    content = with_comments("caf?").replace("glucose", "Größe").encode().replace(b"?", b"\xe9")
    assert "Größe" in load(write(tmp_path, content)).values.markers


BROKEN = {
    "empty": ("", "labs.csv is empty"),
    "only separators": (",,\n,,\n", "labs.csv is empty"),
    "header alone": (LINES[0], "header (row 1) but no rows"),
    "two of one name": (CLEAN.replace("delta", "glucose "), "columns 3, 5 ('glucose')"),
    "short row": (CLEAN.replace("5.125,", ""), "row 3: 4 fields where the header has 5"),
    "long row": (CLEAN.replace("5.125", "5,125"), "row 3: 6 fields where the header has 5"),
    "long row that ends empty": (CLEAN.replace("5.125,987,0.0012", "5,125,987,"), "row 3: 6"),
    "every row long": (LINES[0] + "".join(LINES[1:]).replace("\n", ",1\n"), "6 fields"),
    "row numbers count titles": ("Title\n\n" + CLEAN.replace("5.125,", ""), "row 5: 4 fields"),
    "cut off": (CLEAN[:-9], "row 7: 3 fields where the header has 5. The file seems cut off"),
    "cut off in the id": (CLEAN + "P-", "row 8: 1 field"),
    "quotes that swallow a row": (with_comments('"', '"'), "line 2: a quote"),
    "cut-off archive": (gzip.compress(CLEAN.encode())[:-12], "cannot be unpacked"),
    "unknown bytes": (bytes(range(256)), "is not text"),
}


@pytest.mark.parametrize("form", BROKEN)
def test_a_broken_file_is_refused_with_the_place(tmp_path, form):
    content, message = BROKEN[form]
    assert message in refusal(write(tmp_path, content))


def test_only_a_fresh_broken_file_is_worth_another_try(tmp_path):
    path = write(tmp_path, CLEAN[:-9])
    with pytest.raises(SourceUnavailableError):
        load(path)
    os.utime(path, (0, 0))
    with pytest.raises(InputError) as caught:
        load(path)
    assert not isinstance(caught.value, SourceUnavailableError)


def test_a_late_fraction_after_whole_numbers(tmp_path):
    cells = [*["80"] * 1500, "97.5"]
    assert values_of(load(write(tmp_path, with_marker(cells))))["x"] == list(map(float, cells))


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["血糖", "血小板", "差值"], "gbk"),
        (["血糖", "血小板數", "白蛋白"], "big5"),
        (["血糖値", "けっしょうばん", "アルブミン"], "shift_jis"),
        (["혈당", "혈소판", "알부민"], "euc_kr"),
        (["Glucose à jeun", "Plaquettes µL", "Température °C"], "cp1252"),
    ],
)
def test_a_few_words_tell_the_encoding(tmp_path, names, encoding):
    text = CLEAN.replace("glucose,platelets,delta", ",".join(names))
    assert list(load(write(tmp_path, text.encode(encoding))).values.markers) == names


def test_the_settings_words_tell_the_encoding(tmp_path):
    path = write(tmp_path, CLEAN.replace("diagnosis", "rozpoznanieł").encode("cp1250"))
    assert len(load(path, outcome="rozpoznanieł").contrasts[0].is_case) == 6
