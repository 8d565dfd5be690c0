"""The report in headless Chromium. Without a browser these tests fail; they never skip."""

import csv
import io
import re
import shutil
from contextlib import contextmanager
from xml.etree import ElementTree

import duckdb
import matplotlib.image
import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright
from pypdf import PdfReader

from tests.report.studies import AWKWARD_NAMES, analyzed, diseases, in_cohorts
from youden_tasks.report import html

pytestmark = pytest.mark.system

# These keep Chromium itself off the network.
FLAGS = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
LONG_NAME = "_".join(["carbohydrate_antigen"] * 6)
FORMULAS = ("=1+1", "+1", "-1+cmd", "@SUM(A1)")
SHIFTS = {
    **dict.fromkeys(FORMULAS, 0.5),
    **dict.fromkeys([*AWKWARD_NAMES, LONG_NAME], 2),
    **{f"gene{number}": number / 40 for number in range(30)},
}
ROWS = "#board tbody tr"


@pytest.fixture(scope="module")
def results():
    frame = in_cohorts(SHIFTS, "north", "south").with_columns(flat=1.5)
    # The zeros draw a warning, and the settings fill the widest tables.
    frame = frame.with_columns(frame[LONG_NAME].scatter(range(0, 160, 13), 0))
    marker = {LONG_NAME: {"cutoff": ">= 11"}}
    return analyzed(frame, cohort="site", marker=marker, prevalence=0.1, min_specificity=0.9)


@pytest.fixture(scope="module")
def opened(results, tmp_path_factory):
    """Opens the report, and fails on any console message, error, dialog or further request."""
    address = results.write_report(tmp_path_factory.mktemp("report") / "report.html").as_uri()
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=next(filter(None, found), None), args=FLAGS
        )

        @contextmanager
        def open_report(address=address, **options):
            page, events = browser.new_page(**options), []
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda detail: events.append(detail))
            page.on("request", lambda request: events.append(request.url))
            page.goto(address)
            yield page
            page.close()
            assert set(events) == {address}

        yield open_report
        browser.close()


@pytest.fixture
def page(opened):
    with opened() as page:
        expect(page.locator("#board .save")).to_be_visible(timeout=30_000)
        yield page


def column(page, field):
    return page.locator(f"{ROWS} [data-field={field}]").all_text_contents()


def whole_column(page, field):
    cells = column(page, field)
    while (onward := page.locator("[name=next]")).is_enabled():
        onward.click()
        cells += column(page, field)
    return cells


def test_paging_reaches_every_marker_and_names_stay_text(page, results):
    assert sorted(whole_column(page, "marker")) == sorted(results.leaderboard["marker"])
    assert page.locator("img").count() == 0
    assert page.locator("script:not([type])").count() == 1
    assert set(AWKWARD_NAMES) <= set(page.locator("svg text").all_text_contents())


@pytest.mark.parametrize(
    ("heading", "orders"),
    [("q", ["q_value", "q_value DESC"]), ("AUC", ["auc DESC", "auc"])],
)
def test_a_heading_sorts_both_ways_as_the_database_does(page, results, heading, orders):
    board = results.leaderboard
    assert board.filter(pl.col("q_value") < 0.001)["q_value"].n_unique() > 5
    for order in orders:
        page.locator("th button").get_by_text(heading, exact=True).click()
        query = f"SELECT marker FROM board ORDER BY {order} NULLS LAST, rank NULLS LAST, cohort"
        expected = duckdb.connect().from_arrow(board.__arrow_c_stream__()).query("board", query)
        assert whole_column(page, "marker") == [name for (name,) in expected.fetchall()]


def saved(page, place, kind):
    with page.expect_download() as download:
        page.locator(place).get_by_role("button", name=f"as {kind}").first.click()
    assert download.value.suggested_filename.endswith(kind.lower())
    assert not set(download.value.suggested_filename) & set("/<>$*")
    return download.value.path()


def test_a_figure_is_saved_with_its_legend(page, results):
    svg = ElementTree.parse(saved(page, ".compared figure >> nth=0", "SVG")).getroot()
    assert {node.tag.split("}")[1] for node in svg.iter()} <= {"svg", "g", "rect", "path", "text"}
    for name in results.leaderboard.filter(cohort="north")["marker"].head(3):
        assert f"{name}, AUC 0." in "".join(svg.itertext())
    ranking = ElementTree.parse(saved(page, ".overview", "SVG")).getroot()
    assert {"Better than chance", "Corrected J, with its interval"} <= set(ranking.itertext())
    with saved(page, "#marker-1", "PNG").open("rb") as file:
        pixels = matplotlib.image.imread(file)
    assert pixels.shape[1] > 2000
    assert 0.02 < (pixels[..., :3] < 0.9).any(axis=2).mean() < 0.6


def test_a_table_is_saved_whole_and_formulas_stay_text(page, results):
    def rows_saved(place):
        with saved(page, place, "CSV").open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    page.get_by_label("Cohort", exact=True).select_option("south")
    south = results.leaderboard.filter(cohort="south").to_dicts()
    for row, stored in zip(rows_saved("#board"), south, strict=True):
        assert row["Marker"] == ("'" if stored["marker"] in FORMULAS else "") + stored["marker"]
        if stored["rank"]:
            assert float(row["Youden J low"]) == pytest.approx(stored["j_low"], abs=0.0051)
            assert row["Sensitivity count"] == f"{stored['tp']} of {stored['tp'] + stored['fn']}"
    best = results.leaderboard.row(0, named=True)
    cases = {"Counted": "Cases", "Positive": str(best["tp"]), "Negative": str(best["fn"])}
    assert rows_saved("#marker-1 .counts")[0] == cases


def test_the_printed_leaderboard_has_headings_on_every_page_and_names_its_filter(page):
    page.get_by_label("Find a marker", exact=True).fill("gene")
    page.add_style_tag(content="section:not(#leaderboard) { display: none }")
    pages = [sheet.extract_text() for sheet in PdfReader(io.BytesIO(page.pdf(height="12cm"))).pages]
    with_rows = [text for text in pages if re.search(r"gene\d", text)]
    assert len(with_rows) > 1
    assert all("Positive when" in " ".join(text.split()) for text in with_rows)
    assert any("Rows 1 to 20 of 60. Filtered: “gene”." in text for text in pages)


def test_after_back_the_filters_and_the_table_agree(page):
    page.get_by_label("Find a marker", exact=True).fill("gene")
    page.get_by_role("button", name="AUC").click()
    page.locator("[name=next]").click()
    shown = column(page, "marker")
    page.goto("about:blank")
    page.go_back()
    expect(page.locator("#board [role=status]")).to_have_text("Rows 21 to 40 of 60.")
    expect(page.get_by_label("Find a marker", exact=True)).to_have_value("gene")
    assert column(page, "marker") == shown


def test_paging_keeps_the_focus_and_shows_the_first_new_row(page):
    onward = page.locator("[name=next]")
    onward.focus()
    for _ in range(6):
        page.keyboard.press("Enter")
        expect(page.locator(ROWS).first).to_be_in_viewport()
        expect(onward).to_be_focused()
        expect(onward).to_be_in_viewport()
    expect(page.locator("#board [role=status]")).to_have_text("Rows 81 to 84 of 84.")


def test_the_heat_map_is_saved_as_a_picture(opened, tmp_path):
    settings = {"outcome": "kind", "case": (), "control": "well", "each_case": True, "leading": 1}
    results = analyzed(diseases(), **settings)
    with opened(results.write_report(tmp_path / "report.html").as_uri()) as page:
        texts = list(ElementTree.parse(saved(page, "#heat_map", "SVG")).getroot().itertext())
        with saved(page, "#heat_map", "PNG").open("rb") as file:
            assert matplotlib.image.imread(file).shape[1] > 1500
    for best in results.leaderboard.filter(pl.col("q_value_overall") < 0.05, rank=1).to_dicts():
        assert {best["contrast"], best["marker"]} <= set(texts)
        assert f"{best['j']:.2f}" in "".join(texts)
    assert "<b>gut" in texts


def test_a_contrast_opens_from_the_overview_and_back_returns(opened, tmp_path, monkeypatch):
    monkeypatch.setattr(html, "_MOST_PAGES", 2)
    settings = {"outcome": "kind", "case": (), "control": "well", "each_case": True, "leading": 2}
    report = analyzed(diseases(), **settings).write_report(tmp_path / "report.html")
    with opened(report.as_uri(), viewport={"width": 360, "height": 740}) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.locator("#contrasts").get_by_role("link", name="liver").click()
        expect(page.locator("h1")).to_have_text("liver")
        page.locator(f"{ROWS} a").nth(1).click()
        page.reload()
        expect(page.locator("#marker-2 svg").first).to_be_visible()
        expect(page.locator("h1")).to_have_text("liver")
        page.go_back()
        page.go_back()
        page.locator("#contrasts").get_by_role("link", name="<b>gut").click()
        assert set(column(page, "contrast")) == {"<b>gut"}


def test_filters_combine(page, results):
    page.get_by_label("Find a marker", exact=True).fill("GENE2")
    page.get_by_label("Cohort", exact=True).select_option("south")
    page.get_by_label("Which markers").select_option("significant")
    wanted = results.leaderboard.filter(
        pl.col("marker").str.starts_with("gene2"), pl.col("q_value") < 0.05, cohort="south"
    )
    assert 0 < wanted.height < 11
    assert column(page, "marker") == wanted.sort("rank")["marker"].to_list()
    page.get_by_label("Find a marker", exact=True).fill("^.*$")
    assert column(page, "marker") == ["^.*$"]
    page.get_by_label("Which markers").select_option("unranked")
    expect(page.locator("#board [role=status]")).to_have_text("No marker matches.")
    page.get_by_label("Find a marker", exact=True).fill("")
    expect(page.locator(ROWS)).to_contain_text(["constant"])


def test_a_rows_warning_shows_without_a_click(page):
    page.get_by_label("Find a marker", exact=True).fill(LONG_NAME)
    for warning in page.locator(f"{ROWS} .warnings").all():
        expect(warning).to_be_visible()
    assert ["is 0 in 13 cells" in text for text in column(page, "warnings")] == [True, True]


def test_the_script_draws_the_same_first_page_as_the_markup_holds(page, opened):
    with opened(java_script_enabled=False) as plain:
        expect(plain.locator("#board .filters")).to_be_hidden()
        assert plain.locator(ROWS).count() == 20
        assert plain.locator(ROWS).all_inner_texts() == page.locator(ROWS).all_inner_texts()


def test_a_link_unfolds_its_marker(page):
    link = page.locator(f"{ROWS} a").nth(8)
    figure = page.locator(f"{link.get_attribute('href')} svg").first
    expect(figure).to_be_hidden()
    link.click()
    expect(figure).to_be_in_viewport()


def test_print_unfolds_everything_and_folds_it_again(page):
    folded = page.locator("details:not([open])")
    count = folded.count()
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert folded.count() == 0
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert folded.count() == count > 0


def test_nothing_is_wider_than_a_phone(opened):
    with opened(viewport={"width": 360, "height": 740}) as page:
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
