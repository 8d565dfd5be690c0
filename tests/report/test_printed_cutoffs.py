"""Every cutoff that is shown is read back as text, and the subjects are counted again from it."""

import io
import operator
import re
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import numpy as np
import polars as pl
import pytest
from rich.console import Console

import youden_tasks as yt
from tests.report.studies import Page
from youden_tasks.direct import run_direct
from youden_tasks.progress import Progress
from youden_tasks.terminal.display import show_run

GRADES = ["none", "mild", "moderate", "severe"]
MARKERS = ["whole", "tenths", "narrow", "large", "falling", "limited", "grade"]
# With these there are enough markers for a corrected J, which changes what is shown.
USELESS = [f"useless{letter}" for letter in "abcdefgh"]
SIGNS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
NAME = rf"\b(?:{'|'.join(MARKERS + USELESS)})\b"
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
# Neither "q < 0.05" nor "<0.001" is a cutoff.
CONDITION = rf"(?<!q )(?:[<>]=? (?:{NUMBER}|{'|'.join(GRADES)})|(?:not )?detectable \(. {NUMBER}\))"
LOD = 2.0
# The note on a bare number suggests this rule, which was not applied.
OTHER_READING = '">= 60"'
SETTINGS = [
    {"min_sensitivity": [0.7, 0.8], "min_specificity": 0.8, "methods": ["empirical", "binormal"]},
    {"min_specificity": 0.75, "rank_by": "sensitivity"},
    {"cohort": "site", "discovery": "a", "primary": "empirical"},
    {"cohort": "site", "prevalence": 0.3, "cost_ratio": 2, "leading": 3},
    {"subject_weight": "weight", "markers": MARKERS + USELESS, "leading": 2},
]


def random_study(seed):
    """Values for which one digit too few moves a subject."""
    rng = np.random.default_rng(seed)
    ill = np.arange(4 * rng.integers(12, 25)) % 2

    def draw():
        return rng.normal(rng.uniform(0.8, 2) * ill)

    return pl.DataFrame(
        {
            "ill": ill,
            "site": np.resize(["a", "a", "b", "b"], ill.size),
            "whole": np.round(60 + 12 * draw()),
            "tenths": np.round(np.exp(draw()), 1),
            "narrow": 7.4 + 1e-4 * draw(),
            "large": np.round(250_000 + 40 * draw()),
            "falling": np.round(-3 * draw(), 2),
            "limited": np.round(np.exp(draw()), 2),
            "grade": np.array(GRADES)[np.clip(np.round(draw() + 0.5), 0, 3).astype(int)],
            **{name: np.round(rng.normal(50, 9, ill.size)) for name in USELESS},
            "weight": rng.uniform(1, 3, ill.size),
        }
    )


def positives(rows, marker, condition):
    """How many cases and how many controls the printed condition calls positive."""
    values = rows[marker].to_numpy()
    if "detectable" in condition:
        is_detectable = values >= float(re.search(NUMBER, condition)[0])
        is_positive = is_detectable != condition.startswith("not")
    elif marker == "grade":
        sign, word = condition.split()
        is_positive = SIGNS[sign](np.array(list(map(GRADES.index, values))), GRADES.index(word))
    else:
        sign, number = condition.split()
        is_positive = SIGNS[sign](values, float(number))
    is_case = rows["ill"].to_numpy() == 1
    return int((is_positive & is_case).sum()), int((is_positive & ~is_case).sum())


def recounted(rows, marker, condition):
    """As the counts are printed: cases found of all cases, and controls cleared of all controls."""
    (tp, fp), n_cases = positives(rows, marker, condition), rows["ill"].sum()
    n_controls = rows.height - n_cases
    return [(tp, n_cases), (n_controls - fp, n_controls)]


def common_shares(cohorts, marker, condition):
    """Sensitivity and specificity in all cohorts together, each weighing n0·n1/(n0 + n1)."""
    counts = np.array([recounted(rows, marker, condition) for rows in cohorts.values()])
    right, sizes = counts[..., 0], counts[..., 1]
    return np.average(right / sizes, axis=0, weights=sizes.prod(axis=1) / sizes.sum(axis=1))


def undecided(rows, marker, ruled_out, ruled_in):
    decided = np.add(*(positives(rows, marker, each) for each in (ruled_out, ruled_in)))
    sizes = [rows["ill"].sum(), (1 - rows["ill"]).sum()]
    return list(zip(sizes - decided, sizes, strict=True))


def counts_in(text):
    return [(int(part), int(whole)) for part, whole in re.findall(r"(\d+)/(\d+)", text)]


class Tree(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self._builder = TreeBuilder()
        self.feed(html[html.index("<main>") : html.index("</main>") + len("</main>")])
        self.root = self._builder.close()

    def handle_starttag(self, tag, attributes):
        self._builder.start(tag, dict(attributes))
        if tag in ("br", "input"):
            self._builder.end(tag)

    def handle_endtag(self, tag):
        self._builder.end(tag)

    def handle_data(self, data):
        self._builder.data(data)


def text_of(element):
    return " ".join(" ".join(element.itertext()).split())


@pytest.fixture(scope="module", params=range(len(SETTINGS)))
def run(request, tmp_path_factory):
    frame, folder = random_study(request.param), tmp_path_factory.mktemp("printed")
    frame.write_csv(folder / "labs.csv")
    marker = {
        "whole": {"cutoff": [">= 66", 60], "direction": "higher"},
        "falling": {"cutoff": "< -2"},
        "limited": {"lod": LOD},
        "grade": {"levels": GRADES},
    }
    settings = {"outcome": "ill", "case": 1, "markers": MARKERS, "marker": marker, "workers": 1}
    settings |= {"n_resamples": 20, "out": folder / "out", **SETTINGS[request.param]}
    summary = run_direct(yt.Study(data=folder / "labs.csv", **settings), Progress())
    cohorts = {site: frame.filter(site=site) for site in "ab"} if "cohort" in settings else {}
    return summary, cohorts or {"all": frame}


def stored_positives(summary, cohorts):
    """For each cohort and marker, every split of its subjects that some stored cutoff makes."""
    results, splits = yt.load_results(summary.out), {}
    for table in (results.estimates, results.operating_points, results.validation):
        for row in table.drop_nulls("cutoff").iter_rows(named=True):
            rows, marker = cohorts[row["cohort"]], row["marker"]
            values = rows[marker]
            values = values.replace_strict(GRADES, range(4)) if marker == "grade" else values
            sign = ">" if row["direction"] == "higher" else "<="
            found = positives(rows.with_columns(x=values), "x", f"{sign} {row['cutoff']!r}")
            splits.setdefault((row["cohort"], marker), set()).add(found)
    return splits


def check(cohorts, stored, cohort, marker, condition, counts=None):
    rows = cohorts[cohort]
    assert positives(rows, marker, condition) in stored[cohort, marker], (marker, condition)
    # Under the limit of detection a value's side is unknown, and it is left out of the counts.
    if counts and not (marker == "limited" and float(re.search(NUMBER, condition)[0]) < LOD):
        assert counts == recounted(rows, marker, condition), (marker, condition)


@pytest.mark.parametrize("where", ["terminal", "print"])
def test_the_summaries_counts_follow_from_their_printed_cutoffs(run, where):
    summary, cohorts = run
    if where == "terminal":
        console = Console(file=io.StringIO(), width=160, markup=False)
        show_run(summary, console)
        text = console.file.getvalue()
    else:
        text = repr(yt.load_results(summary.out))
    stored, cohort, n_read = stored_positives(summary, cohorts), "all", 0
    for line in text.splitlines():
        if found := re.search(r"(?:analysed|,) in (\w)\b", line):
            cohort = found[1]
        rules = re.findall(f"({NAME}) ({CONDITION})", line)
        n_read += len(rules)
        match rules:
            case [(marker, condition)] if line.lstrip().startswith("One cutoff for all"):
                shown = [int(percent) for percent in re.findall(r"of (\d+)%", line)]
                shares = common_shares(cohorts, marker, condition)
                assert shown == pytest.approx(100 * shares, abs=0.5)
            case [(marker, condition)]:
                assert len(counts_in(line)) == 2
                check(cohorts, stored, cohort, marker, condition, counts_in(line))
            case [(marker, ruled_out), (_, ruled_in)]:
                assert counts_in(line) == undecided(cohorts[cohort], marker, ruled_out, ruled_in)
    assert n_read == len(re.findall(CONDITION, text.replace(OTHER_READING, ""))) >= 6


def test_the_reports_counts_follow_from_its_printed_cutoffs(run):
    summary, cohorts = run
    html, stored = summary.report.read_text(encoding="utf-8"), stored_positives(summary, cohorts)
    root, read = Tree(html).root, set()

    def verify(cohort, marker, condition, counts, *opposites):
        check(cohorts, stored, cohort, marker, condition, counts)
        read.update([condition, *opposites])

    board = Page(html).packed_leaderboard()
    for row in pl.DataFrame(board).filter(pl.col("rule") != "").iter_rows(named=True):
        counts = counts_in(f"{row['sensitivity_count']} {row['specificity_count']}")
        verify(row["cohort"], row["marker"], row["rule"].strip(), counts)

    cohort = "all"
    for part in root.find(".//section[@id='markers']"):
        cohort = text_of(part) if part.tag == "h3" else cohort
        if part.get("class") == "card marker":
            check_section(part, cohorts[cohort], lambda *found, c=cohort: verify(c, *found))

    for section in ("cohorts", "published"):
        for body in root.findall(f".//section[@id='{section}']//table[@class='grouped']/tbody"):
            for row in body.findall("tr[th]"):
                rule = re.search(f"({NAME}) ({CONDITION})", text_of(row[0])) or rule  # noqa: F821
                cohort = "all" if "all" in cohorts else text_of(row[1])[0]
                cells = [int(text_of(cell)) for cell in row.findall("td[@data-count]")]
                counts = counts_in(text_of(row))
                if cells:
                    tp, fn, fp, tn = cells
                    counts = [(tp, tp + fn), (tn, tn + fp)]
                verify(cohort, *rule.groups(), counts)

    for finding in root.findall(".//section[@id='findings']/div/article"):
        cohort = "all" if "all" in cohorts else text_of(finding.find("h3"))[0]
        best = text_of(finding.find(".//div[@class='best']"))
        counts = re.sub(r"(?:Counted:|found|cleared) (\d+) of ", r"\1/", best)
        for text in (counts, *map(text_of, finding.findall(".//tbody/tr[th]"))):
            verify(cohort, *re.search(f"({NAME}) ({CONDITION})", text).groups(), counts_in(text))
        assert len(counts_in(counts)) == 2

    for row in yt.load_results(summary.out).consensus.drop_nulls("rule").iter_rows(named=True):
        condition = re.search(CONDITION, row["rule"])[0]
        shares = common_shares(cohorts, row["marker"], condition)
        assert [row["sensitivity"], row["specificity"]] == pytest.approx(shares)
        read.add(condition)

    # Any other mention repeats a cutoff that has been read.
    assert set(re.findall(CONDITION, text_of(root).replace(OTHER_READING, ""))) <= read
    assert len(read) > 20


def check_section(section, rows, verify):
    marker = re.search(NAME, text_of(section.find("summary")))[0]
    tp, fn, fp, tn = (int(text_of(td)) for td in section.findall(".//div[@class='counts']//td"))
    heading = next(
        h for h in section.iter() if h.tag in ("h3", "h4") and marker + " " in text_of(h)
    )
    verify(marker, re.search(CONDITION, text_of(heading))[0], [(tp, tp + fn), (tn, tn + fp)])
    for row in section.iter("tr"):
        text = text_of(row)
        match re.findall(CONDITION, text):
            case [condition]:
                assert counts_in(text) or "meets both" in text
                verify(marker, condition, counts_in(text))
            case [ruled_out, ruled_in]:
                assert counts_in(text) == undecided(rows, marker, ruled_out, ruled_in)
                verify(marker, ruled_in, None, ruled_out)


@pytest.mark.parametrize("seed", range(6))
def test_an_estimates_counts_follow_from_its_printed_cutoffs(seed):
    rows = random_study(100 + seed)
    targets = {"min_sensitivity": 0.8, "min_specificity": 0.8}
    for marker in MARKERS[:-1]:
        groups = (rows.filter(ill=ill)[marker].to_numpy() for ill in (0, 1))
        text = str(yt.estimate(*groups, direction="auto", **targets))
        headline, *others = text.split("min_s")
        sign = ">" if "higher values" in headline else "<="
        cutoff = re.search(f"cutoff +({NUMBER})", headline)[1]
        assert counts_in(headline) == recounted(rows, marker, f"{sign} {cutoff}")
        for part in (headline, *others):
            (condition,) = re.findall(CONDITION, part)
            assert counts_in(part) == recounted(rows, marker, condition)
        assert len(others) == 4
