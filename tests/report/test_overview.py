"""The report and the summary of a study with several contrasts."""

import base64
import re
import zlib

import numpy as np
import polars as pl
import pytest

import youden_tasks as yt
from tests.report.studies import Page, diseases
from youden_tasks.report import html

SETTINGS = {"outcome": "kind", "control": "well", "n_resamples": 50, "leading": 1}


@pytest.fixture(scope="module")
def results():
    return yt.analyze(diseases(), each_case=True, **SETTINGS)


def pages_of(report):
    packed = re.findall(r'data-page="([^"]*)">([^<]*)<', report)
    return {name: Page(zlib.decompress(base64.b64decode(text)).decode()) for name, text in packed}


def test_the_overview_tells_a_marker_of_one_disease_from_one_of_being_ill(results):
    page = Page(results.report_html())
    text = page.text("contrasts")
    assert page.sections[:2] == ["contrasts", "heat_map"]
    assert "crp moves the same way in most contrasts" in text
    assert re.search(r"liver against well alt > [\d.]+ in this contrast only", text)
    assert re.search(r"<b>gut against well crp > [\d.]+ also in 2 other contrasts", text)
    assert "rare against well Too little data" in text
    n_coloured = sum(tag == "td" and "style" in attributes for tag, attributes in page.elements)
    assert n_coloured == np.sum(results.leaderboard["q_value_overall"].to_numpy() < 0.05)


def test_a_contrast_s_page_is_that_of_its_own_study(results):
    alone = Page(yt.analyze(diseases(), case="liver", **SETTINGS).report_html())
    part = pages_of(results.report_html())["contrast-3"]
    assert "(kind: liver)" in part.text("header")
    for page in (part, Page(results.report_html(contrast="liver"))):
        assert page.text("leaderboard", "markers") == alone.text("leaderboard", "markers")
        assert page.text("subjects") == alone.text("subjects")


def test_contrasts_beyond_the_pages_lead_to_the_leaderboard(results, monkeypatch):
    monkeypatch.setattr(html, "_MOST_PAGES", 1)
    page = Page(results.report_html())
    assert len(pages_of(page.html)) == 1
    assert "The database has every result" in page.text("contrasts")
    assert ("a", {"href": "#leaderboard", "data-contrast": "<b>gut"}) in page.elements
    assert len(page.packed_leaderboard()["contrast"]) == results.leaderboard.height


def test_print_gives_a_line_to_each_contrast(results):
    lines = repr(results).splitlines()
    for best in results.leaderboard.filter(pl.col("rank") == 1).to_dicts():
        assert (
            sum(line.startswith(best["contrast"]) and best["rule"] in line for line in lines) == 1
        )
    assert any(line.startswith("No estimate for rare") for line in lines)


def test_plot_asks_which_contrast(results):
    assert results.plot(contrast="heart").get_suptitle().startswith("troponin")
    with pytest.raises(yt.InputError, match="Say which contrast"):
        results.plot()
    with pytest.raises(yt.InputError, match="heart"):
        results.plot(contrast="hart")
