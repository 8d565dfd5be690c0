"""The paper's files, read back as a journal and a word processor would read them."""

import base64
import io
import re
from xml.etree import ElementTree

import docx
import polars as pl
import pytest
from click.testing import CliRunner
from fontTools.ttLib import TTFont
from PIL import Image
from pypdf import PdfReader

import youden_tasks as yt
from tests.paper.studies import HOSTILE, clinic, store
from youden_tasks.cli import youden
from youden_tasks.paper.export import export_paper
from youden_tasks.paper.figures import paper_figures
from youden_tasks.paper.flow_diagram import diagram_of
from youden_tasks.paper.focus import Focus
from youden_tasks.paper.tables import paper_tables
from youden_tasks.report.report_data import StudyData

ROW = pl.int_range(pl.len())
FRAME = clinic(names=("antigen", *HOSTILE)).with_columns(
    state=pl.when(ROW < 3).then(None).when(ROW < 8).then(pl.lit("unclear")).otherwise("state"),
    antigen=pl.when(ROW % 30 != 20).then("antigen"),
)
SHOWN = FRAME.filter(pl.col("state").is_in(["ill", "well"]))


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper") / "results"
    return store(FRAME, out, subgroups="sex", marker={"antigen": {"cutoff": ">= 30"}})


@pytest.fixture(scope="module")
def paper(out):
    result = CliRunner().invoke(youden, ["export", str(out), "--paper"], catch_exceptions=False)
    assert "paper.docx" in result.output
    return out / "paper"


def svg_texts(paper, name):
    [path] = paper.glob(f"figure-*-{name}.svg")
    return [text.text for text in ElementTree.parse(path).iterfind(".//{*}text")]


def focus_on(frame, markers=(), **settings):
    results = yt.analyze(frame, outcome="state", case="ill", control="well", **settings)
    return Focus(StudyData(results._tables(), results.study).of_contrast(), markers)


def test_each_figure_has_a_columns_width_and_carries_its_fonts(paper):
    pictures = sorted(paper.glob("*.png"))
    names = [path.stem.split("-", 2)[2] for path in pictures]
    assert names == ["flow", "markers", "roc", "marker-antigen", "validation", "subgroups"]
    for name, path in zip(names, pictures, strict=True):
        millimetres = 89 if name == "roc" else 183
        with Image.open(path) as picture:
            assert picture.info["dpi"] == pytest.approx((300, 300), abs=0.01)
            assert picture.width == pytest.approx(millimetres / 25.4 * 300, abs=1)
        [page] = PdfReader(path.with_suffix(".pdf")).pages
        assert page.mediabox.width == pytest.approx(millimetres / 25.4 * 72, abs=0.1)
        for font in page["/Resources"]["/Font"].values():
            assert "/FontFile2" in font["/DescendantFonts"][0]["/FontDescriptor"]
        assert re.search("Sensitivity|AUC|Excluded", page.extract_text())
        woff = re.search(r"font/woff;base64,([^)]+)", path.with_suffix(".svg").read_text())[1]
        assert ord("e") in TTFont(io.BytesIO(base64.b64decode(woff))).getBestCmap()


def test_the_flow_diagram_is_a_count_by_hand(paper):
    tested = SHOWN.drop_nulls("antigen")
    positive, negative = (
        tested.filter(pl.col("antigen") >= 30),
        tested.filter(pl.col("antigen") < 30),
    )
    columns = [
        f"Cases (n = {part.filter(state='ill').height}) "
        f"Controls (n = {part.filter(state='well').height})"
        for part in (positive, negative)
    ]
    text = " ".join(svg_texts(paper, "flow"))
    for expected in (
        "eligibility n = 240 Excluded (n = 8) no outcome (n = 3) neither case nor control (n = 5)",
        "included n = 232 No value of the marker (n = 8) Index test antigen n = 224",
        f"positive antigen ≥ 30 n = {positive.height} Index test negative n = {negative.height}",
        " Reference standard ".join(columns),
    ):
        assert expected in text


def test_the_word_file_has_the_reports_methods_and_the_tables_numbers(out, paper):
    document = docx.Document(paper / "paper.docx")
    results = yt.load_results(out)
    opening = document.paragraphs[2].text
    assert len(opening) > 50
    assert opening in results.report_html()
    assert len(document.inline_shapes) == 6
    tables = [[[cell.text for cell in row.cells] for row in t.rows] for t in document.tables]
    n_cases = SHOWN.filter(state="ill").height
    assert tables[0][1] == ["Subjects analysed", str(n_cases), str(232 - n_cases), "232"]
    best = results.leaderboard.row(0, named=True)
    assert tables[1][1][0].startswith(f"antigen\n> {best['cutoff_rounded']:g} (")
    assert tables[1][1][1].startswith(f"{best['auc']:.2f}\n({best['auc_low']:.2f} to ")
    assert f"[{best['tp']}/{best['tp'] + best['fn']}]" in tables[1][1][2]
    point = results.operating_points.filter(marker="antigen", target=0.9).row(0, named=True)
    assert tables[3][1][0] == "To rule out: sensitivity ≥ 90%"
    assert tables[3][2][3] == f"{point['partial_auc']:#.3g}"


def test_the_figures_say_where_a_rule_comes_from(paper):
    assert {"Specified beforehand", "antigen ≥ 30"} <= set(svg_texts(paper, "validation"))


def test_hostile_names_stay_text(paper):
    results_table = docx.Document(paper / "paper.docx").tables[1]
    in_word = [row.cells[0].text.split("\n")[0] for row in results_table.rows]
    for names in (in_word, svg_texts(paper, "markers")):
        assert set(HOSTILE[:3]) < set(names)
        assert any(name.startswith("../up") and name.isprintable() for name in names)


def test_chosen_markers_get_figures_under_safe_names(out, tmp_path, caplog):
    (tmp_path / "figure-9-old.png").touch()
    paths = export_paper(out, str(tmp_path), markers=[HOSTILE[1]])
    assert tmp_path / "figure-3-marker-frac-x-and-y.pdf" in paths
    assert any(text.startswith(f"{HOSTILE[1]}: AUC 0.") for text in svg_texts(tmp_path, "roc"))
    assert "figure-9-old.png" in caplog.text


def test_an_edited_word_file_is_not_replaced(out, paper, tmp_path):
    document = docx.Document(paper / "paper.docx")
    document.core_properties.last_modified_by = "an author"
    document.save(tmp_path / "paper.docx")
    with pytest.raises(yt.InputError, match="has been edited"):
        export_paper(out, str(tmp_path))
    assert [path.name for path in tmp_path.iterdir()] == ["paper.docx"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--paper", "--marker", "antigne"], "Did you mean 'antigen'"),
        (["--paper", "--contrast", "liver"], "no contrast 'liver'"),
        (["--paper", "--format", "csv"], "cannot go with --format"),
        (["--marker", "antigen"], "need --paper"),
    ],
)
def test_wrong_flags_are_explained(out, flags, message):
    with pytest.raises(yt.InputError, match=message):
        CliRunner().invoke(youden, ["export", str(out), *flags], catch_exceptions=False)


def test_a_validation_cohort_gets_the_discovery_cohorts_rule():
    frame = clinic()
    focus = focus_on(frame, cohort="site", discovery="north", n_resamples=20)
    cutoff = focus.rows[0]["cutoff"]
    positive = frame.filter(pl.col("antigen") > cutoff, site="south")
    (result, groups), _ = diagram_of(focus, "south").branches
    assert result[-1] == f"n = {positive.height}"
    assert groups[1] == f"Cases (n = {positive.filter(state='ill').height})"
    rows = paper_tables(focus)[1].rows
    assert [row for row in rows if len(row) == 1] == [["Cohort north (discovery)"]]


def test_roc_curves_are_overlaid_in_a_notebook(out):
    results = yt.load_results(out)
    aucs = dict(results.leaderboard["marker", "auc"].rows())
    names = ["antigen", HOSTILE[1]]
    figure = results.plot(names)
    figure.savefig(io.BytesIO())
    [legend] = figure.legends
    for name, text in zip(names, legend.get_texts(), strict=True):
        assert text.get_text().startswith(f"{name}: AUC {aucs[name]:.2f} (")
    curve = results.curves.filter(marker="antigen")
    assert figure.axes[0].lines[-1].get_ydata().tolist() == curve["sensitivity"].to_list()
    with pytest.raises(yt.InputError, match="1 to 6 ROC curves"):
        results.plot([])


def test_a_panel_is_reported_by_its_cross_validated_figures():
    focus = focus_on(clinic(), panel={"pair": {"markers": ["antigen", "albumin"]}}, n_resamples=20)
    row = focus.data.scan("panels").collect().row(0, named=True)
    accuracy, terms = (table for table in paper_tables(focus) if "panels" in table.caption)
    assert accuracy.rows[1][1].startswith(f"{row['auc']:.2f}\n({row['auc_low']:.2f} to ")
    assert accuracy.rows[2][0] == "Best single candidate\nantigen"
    assert [cells[0] for cells in terms.rows[1:]] == ["Intercept", "ln(antigen)", "ln(albumin)"]
    figures = {drawn.name: drawn.figure for drawn in paper_figures(focus, focus.data)}
    rival = figures["panel-pair"].legends[0].get_texts()[1].get_text()
    assert rival.startswith(f"Best single candidate: AUC {row['auc_best_marker']:.2f}")


def test_a_locked_pair_leaves_some_inconclusive(tmp_path):
    targets = {"min_sensitivity": 0.98, "min_specificity": 0.98}
    results = yt.analyze(clinic(), outcome="state", case="ill", n_resamples=20, **targets)
    results.rule("antigen", **targets).save(tmp_path / "rule.toml")
    usual = results.operating_points.filter(marker="antigen", assured=False, target=0.98)
    low, high = usual["cutoff"].sort()
    new = clinic(seed=1)
    focus = focus_on(new, rules=str(tmp_path / "rule.toml"), n_resamples=20)
    zones = (
        pl.col("antigen") > high,
        pl.col("antigen").is_between(low, high, "right"),
        pl.col("antigen") <= low,
    )
    for (result, groups), zone in zip(diagram_of(focus, "all").branches, zones, strict=True):
        assert result[-1] == f"n = {new.filter(zone).height}"
        assert groups[1] == f"Cases (n = {new.filter(zone, state='ill').height})"
