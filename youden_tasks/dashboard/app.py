"""A dashboard over results.duckdb. It only selects and shows: every number is the run's own.

It imports nothing of youden_tasks, so that it can be copied and changed:

    streamlit run app.py --server.address 127.0.0.1 --browser.gatherUsageStats false \\
        -- results/results.duckdb

Streamlit reads most text as Markdown. So whatever comes from the data goes through `escaped`.
"""

import html
import json
import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime
from itertools import groupby, zip_longest
from pathlib import Path
from typing import Any

import duckdb
import streamlit as st

Row = dict[str, Any]
Database = duckdb.DuckDBPyConnection

SECONDS_BETWEEN_LOOKS = 3
MOST_MATCHES = 100
MOST_RUNS = 100
# Each table's newest column among those that are shown.
NEEDED = {
    ("leaderboard", "contrast"),
    ("curves", "ppv"),
    ("subgroups", "level"),
    ("monitoring", "has_moved"),
    ("panels", "formula"),
}
AT_PLACE = "contrast = $contrast AND cohort = $cohort AND marker = $marker"
ORIGINS = {
    "locked": "locked",
    "fixed": "published",
    "cohort": "discovery cohort",
    "others": "other cohorts",
    "refitted": "this cohort",
}
SHARES = ("sensitivity", "specificity")
ACCENT, ALARM = "#0a6b73", "#d55e00"
STYLE = """<style>
.results { overflow-x: auto }
.results table { border-collapse: collapse; font-size: 0.9rem }
.results th, .results td {
    padding: 0.3rem 1.2rem 0.3rem 0; text-align: left; vertical-align: top;
    border-bottom: 1px solid #8884; white-space: pre-line }
dl.results-figures { display: flex; flex-wrap: wrap; gap: 0.4rem 1.6rem; margin: 0; padding: 0 }
.results-figures dt { font-size: 0.85rem; font-weight: 600 }
.results-figures dd { margin: 0; overflow-wrap: anywhere }
.results time { white-space: nowrap }
.results-text { overflow-wrap: anywhere; margin: 0; white-space: pre-line }
.results-note { overflow-wrap: anywhere; font-size: 0.85rem; opacity: 0.75; margin: 0 }
.results-alarm { border-left: 4px solid #d55e00; padding-left: 0.7rem; white-space: pre-line }
[data-testid="stMainBlockContainer"] { padding-top: 2.5rem }
</style>"""


def main(path: Path) -> None:
    st.set_page_config("Youden results", layout="wide")
    st.html(STYLE)
    rerun_when_replaced(path, version_of(path))
    if not path.is_file():
        show_alarm(
            f"There is no {path} yet. Run a study with --out {path.parent}, and its results will "
            "appear here."
        )
        return
    # A new database in memory each time: connect(path) would go on reading a replaced file.
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        if problem := attach(database, path):
            show_alarm(f"{problem} To make it again from the runs: youden rebuild {path.parent}")
        else:
            show_results(database)


def version_of(path: Path) -> tuple[int, int] | None:
    """Return something that changes when the file is replaced; None while there is none."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


@st.fragment(run_every=SECONDS_BETWEEN_LOOKS)
def rerun_when_replaced(path: Path, shown: tuple[int, int] | None) -> None:
    if version_of(path) != shown:
        st.rerun()


def attach(database: Database, path: Path) -> str | None:
    """Open the file for reading. Return what is wrong with it, if anything is."""
    quoted = str(path).replace("'", "''")
    try:
        database.execute(f"ATTACH '{quoted}' AS results (READ_ONLY); USE results")
    except duckdb.Error as error:
        return f"{path} cannot be read ({error})."
    columns = database.execute("SELECT table_name, column_name FROM duckdb_columns()").fetchall()
    if missing := sorted(".".join(column) for column in NEEDED - set(columns)):
        return f"{path} is from an earlier release, and lacks {', '.join(missing)}."
    return None


def fetch(database: Database, sql: str, **parameters: Any) -> list[Row]:
    result = database.execute(sql, parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def show_results(database: Database) -> None:
    [run] = fetch(database, "FROM runs ORDER BY run_number DESC LIMIT 1")
    watched = watched_rules(database)
    # Containers keep the tabs in one place, so that the open one stays open when notes come and go.
    with st.container():
        show_run(run)
        if n_moved := sum(rule["has_moved"] for rule in watched):
            show_alarm(f"Watched rules that have moved: {n_moved} of {len(watched)}.")
    with st.container():
        if place := choose_marker(database):
            [marker] = fetch(database, f"FROM leaderboard WHERE {AT_PLACE}", **place)
            show_marker(marker)
    tabs = st.tabs(["Cutoff", "Validation", "Subgroups", "History", "Panels", "Watched rules"])
    if place:
        with tabs[0]:
            show_cutoffs(database, place, marker)
            show_note(about_prevalence(json.loads(run["settings"]).get("prevalence")))
        with tabs[1]:
            show_validation(database, place)
        with tabs[2]:
            show_subgroups(database, place)
        with tabs[3]:
            show_history(database, place, run["study"])
        with tabs[4]:
            show_panels(database, place)
    with tabs[5]:
        show_watched(database, watched)


def show_run(run: Row) -> None:
    days = (datetime.now(UTC).replace(tzinfo=None) - run["finished_at"]).days
    age = f", {days:,} days ago" if days > 1 else ""
    show_text(run["study"], "h2")
    show_note(f"Run {run['run_number']}, finished {run['finished_at']:%Y-%m-%d %H:%M} UTC{age}.")
    if run["tasks_failed"]:
        show_alarm(f"Failed tasks in this run: {run['tasks_failed']:,}. Some results are missing.")


def choose_marker(database: Database) -> dict[str, str] | None:
    """Let the reader pick a contrast, a cohort and a marker. None if no marker matches."""
    place: dict[str, str] = {}
    with st.container(horizontal=True):
        for column in ("contrast", "cohort"):
            chosen = " AND ".join(["true", *(f"{name} = ${name}" for name in place)])
            sql = f"SELECT DISTINCT {column} FROM leaderboard WHERE {chosen} ORDER BY 1"
            names = [row[column] for row in fetch(database, sql, **place)]
            place[column] = choose(column.capitalize(), names) if len(names) > 1 else names[0]
        part = st.text_input("Find a marker", placeholder="Any part of its name").strip()
        matches = fetch(
            database,
            f"""SELECT marker, count(*) OVER () AS n_matches FROM leaderboard
            WHERE contrast = $contrast AND cohort = $cohort
                AND contains(lower(marker), lower($part))
            ORDER BY lower(marker) <> lower($part), rank NULLS LAST, marker LIMIT {MOST_MATCHES}""",
            **place,
            part=part,
        )
        names = [row["marker"] for row in matches]
        # In another cohort or run, the chosen marker may no longer be among the best.
        key = f"Marker {part}"
        if (kept := st.session_state.get(key)) is not None and kept not in names:
            sql = f"SELECT marker FROM leaderboard WHERE {AT_PLACE}"
            names += [row["marker"] for row in fetch(database, sql, **place, marker=kept)]
        if names:
            label = f"Marker, best first ({len(names):,} of {matches[0]['n_matches']:,})"
            return place | {"marker": choose(label, names, key)}
    show_text(f"No marker has “{part}” in its name.")
    return None


def choose(label: str, names: Sequence[str], key: str | None = None) -> str:
    return st.selectbox(label, names, format_func=printable, key=key or label)


def show_marker(marker: Row) -> None:
    """Show a marker's row of the leaderboard, with all of its notes."""
    show_text(marker["marker"], "h3")
    if marker["status"] != "ok":
        show_alarm(f"It has no estimate. {marker['reason']}")
        return
    cells = {
        "Rank": marker["rank"],
        "Rule fitted here": marker["rule"],
        "AUC": number(marker, "auc"),
        "Youden index J": number(marker, "j"),
        "q-value": p_value(marker["q_value"]),
    }
    if marker["j_corrected"] is not None:
        cells["J, corrected for selection"] = number(marker, "j_corrected")
    if marker["q_value_overall"] not in (None, marker["q_value"]):
        cells["q, over the whole study"] = p_value(marker["q_value_overall"])
    show_figures(cells)
    if (marker["q_value"] or 0) >= 0.05:
        show_alarm("This marker does not beat chance, given the number of markers tested.")
    notes, kinds = ((marker[name] or "").splitlines() for name in ("notes", "note_kinds"))
    for note, kind in zip_longest(notes, kinds):
        if kind == "input":
            show_alarm(note)
        else:
            show_note(note)


def show_cutoffs(database: Database, place: Row, marker: Row) -> None:
    curve = fetch(database, f"FROM curves WHERE {AT_PLACE} ORDER BY point", **place)
    points = [row for row in curve if row["cutoff"] is not None and row["tp"] is not None]
    if points:
        explore_cutoffs(curve, points, marker)
    elif curve:
        show_text("This run stored no counts along the curve. Run the study again.")
    elif marker["tp"] is None:
        show_text("This marker has no cutoffs to count at.")
    else:
        show_text(
            "Only the leading markers have a curve in this run. To move this marker’s cutoff, run "
            "the study with all_curves = true, or --all-curves."
        )
        show_counts(marker)


@st.fragment
def explore_cutoffs(curve: list[Row], points: list[Row], marker: Row) -> None:
    """Show a slider over the stored cutoffs. Moving it reruns this function alone."""

    def distance(at: int) -> tuple[bool, float]:
        point = points[at]
        counts_differ = (point["tp"], point["fp"]) != (marker["tp"], marker["fp"])
        return counts_differ, abs(point["cutoff"] - (marker["cutoff"] or 0))

    left, right = st.columns([3, 2], gap="large")
    with left:
        at = min(range(len(points)), key=distance)
        if len(points) > 1:
            at = st.select_slider(
                "Cutoff",
                range(len(points)),
                value=at,
                format_func=lambda at: repr(points[at]["cutoff_rounded"]).removesuffix(".0"),
                key=repr([marker[name] for name in ("run_id", "contrast", "cohort", "marker")]),
            )
        show_counts(points[at])
        show_note(
            "These are the study’s own subjects, so a cutoff picked here will do worse in new "
            "ones. Under a design the percentages are weighted, and the counts are not."
        )
    with right:
        st.vega_lite_chart(roc_chart(curve, points[at]), width="stretch")


def show_counts(point: Row) -> None:
    """Show a rule's 2×2 table, its shares and its predictive values."""
    show_text(f"Positive when {point['rule']}", "h4")
    rows = [("Positive", point["tp"], point["fp"]), ("Negative", point["fn"], point["tn"])]
    show_table(["", "Cases", "Controls"], rows)
    if point["n_unknown"]:
        show_note(f"Left out are {point['n_unknown']:,} censored values of unknown side.")
    header = ["Sensitivity", "Specificity", "PPV", "NPV"]
    show_table(header, [[percent(point, name.lower()) for name in header]])


def about_prevalence(prevalence: float | None) -> str:
    if prevalence is None:
        return "Predictive values depend on how common the disease is: run with --prevalence."
    return f"PPV and NPV are the predictive values at a prevalence of {100 * prevalence:g}%."


def roc_chart(curve: list[Row], chosen: Row) -> Row:
    """Describe the ROC curve, with a dot at the chosen point, in Vega-Lite."""
    values = [
        {name: row[name] for name in (*SHARES, "point")} | {"is_chosen": row is chosen}
        for row in curve
    ]
    return {
        "data": {"values": values},
        "height": 360,
        "encoding": {
            "x": share_axis("specificity", "Specificity", reverse=True),
            "y": share_axis("sensitivity", "Sensitivity"),
        },
        "layer": [
            {"mark": {"type": "line", "color": ACCENT}, "encoding": {"order": {"field": "point"}}},
            {
                "transform": [{"filter": "datum.is_chosen"}],
                "mark": {"type": "circle", "size": 160, "color": ALARM, "opacity": 1},
            },
        ],
    }


def share_axis(field: str, title: str, reverse: bool = False) -> Row:
    return {
        "field": field,
        "type": "quantitative",
        "title": title,
        "scale": {"domain": [0, 1], "reverse": reverse},
        "axis": {"format": ".0%", "tickCount": 5},
    }


def show_validation(database: Database, place: Row) -> None:
    rows = fetch(
        database,
        "FROM validation WHERE contrast = $contrast AND marker = $marker",
        contrast=place["contrast"],
        marker=place["marker"],
    )
    if not rows:
        show_text("No cutoff of this marker was tried. That needs cohorts, or a given rule.")
        return
    show_table(
        ["Rule", "From", "Tried in", "Sensitivity", "Specificity", "J", "PPV", "NPV", "Notes"],
        [
            [
                *(row["rule"], origin(row), row["cohort"], *counted_shares(row), number(row, "j")),
                *(percent(row, "ppv"), percent(row, "npv"), row["reason"] or row["notes"] or ""),
            ]
            for row in rows
        ],
    )


def show_subgroups(database: Database, place: Row) -> None:
    rows = fetch(database, f"FROM subgroups WHERE {AT_PLACE}", **place)
    if not rows:
        show_text("With the setting subgroups, the given rules and the leading markers have some.")
        return
    show_table(
        ["Rule", "From", "Subgroup", "Sensitivity", "Specificity", "p, sens.", "p, spec."],
        [
            [
                *(row["rule"], origin(row), f"{row['column_name']}: {row['level'] or 'unknown'}"),
                *counted_shares(row),
                *("" if row["position"] else p_value(row[f"{name}_p_value"]) for name in SHARES),
            ]
            for row in rows
        ],
    )
    show_note("Each p-value tests that the subgroups of one column do not differ.")


def show_history(database: Database, place: Row, study: str) -> None:
    rows = fetch(
        database,
        f"""SELECT history.*, run_number, finished_at FROM history JOIN runs USING (study, run_id)
        WHERE study = $study AND {AT_PLACE} ORDER BY run_number DESC LIMIT {MOST_RUNS}""",
        **place,
        study=study,
    )
    for change in fetch(database, f"FROM changes WHERE flagged AND {AT_PLACE}", **place):
        show_alarm(change["reason"])
    show_table(
        ["Run", "Finished (UTC)", "Rank", "Rule", "J", "AUC", "Cases", "Controls"],
        [
            [
                *(row["run_number"], f"{row['finished_at']:%Y-%m-%d %H:%M}", row["rank"]),
                *(row["rule"] or row["reason"], number(row, "j"), number(row, "auc")),
                *(row["n_cases"], row["n_controls"]),
            ]
            for row in rows
        ],
    )


def show_panels(database: Database, place: Row) -> None:
    """Show the cohort's panels, whichever marker is chosen."""
    cohort = {name: place[name] for name in ("contrast", "cohort")}
    sql = "FROM panels WHERE contrast = $contrast AND cohort = $cohort ORDER BY panel, point"
    panels = fetch(database, sql, **cohort)
    if not panels:
        show_text("There is no panel. That needs the setting panel_size, or a table [panel.NAME].")
        return
    for name, of_panel in groupby(panels, lambda row: row["panel"]):
        rows = list(of_panel)
        show_text(f"Panel {name}", "h5")
        show_text(rows[0]["reason"] or f"Score = {rows[0]['formula']}")
        show_table(
            ["Aim", "Positive above", "Sensitivity", "Specificity", "J", "AUC"],
            [
                [
                    f"{row['criterion']} {row['target']:g}" if row["point"] else "Greatest J",
                    "–" if row["cutoff"] is None else f"{row['cutoff']:.5g}",
                    *(percent(row, share) for share in SHARES),
                    number(row, "j"),
                    number(row, "auc"),
                ]
                for row in rows
            ],
        )
    show_note("These figures are cross-validated, so they are what to expect in new subjects.")


def watched_rules(database: Database) -> list[Row]:
    """Return each watched rule's state in each cohort; those that have moved come first."""
    return fetch(
        database,
        """SELECT contrast, cohort, rule, source_kind, source, role,
            max(period_start) AS last_period, bool_and(is_reference) AS is_waiting,
            coalesce(arg_max(has_moved, period_start), false) AS has_moved,
            arg_max(reason, period_start) FILTER (flagged) AS last_flag
        FROM monitoring GROUP BY ALL ORDER BY has_moved DESC, contrast, rule, cohort, source""",
    )


def show_watched(database: Database, rules: list[Row]) -> None:
    if not rules:
        show_text("No rule is watched. That needs the setting date, and a given rule.")
        return
    has_contrasts = len({rule["contrast"] for rule in rules}) > 1
    by_name = {}
    for rule in rules:
        contrast = f" for {rule['contrast']}" if has_contrasts else ""
        by_name[f"{rule['rule']} ({origin(rule)}){contrast} in {rule['cohort']}"] = rule
    show_table(
        ["Rule", "Last period", "State", "Last flag"],
        [
            [name, rule["last_period"], state_of(rule), rule["last_flag"]]
            for name, rule in by_name.items()
        ],
    )
    rule = by_name[choose("Periods of", list(by_name))]
    keys = ("contrast", "cohort", "rule", "source_kind", "source", "role")
    same = " AND ".join(f"{key} IS NOT DISTINCT FROM ${key}" for key in keys)
    sql = f"FROM monitoring WHERE {same} ORDER BY period_start DESC"
    periods = fetch(database, sql, **{key: rule[key] for key in keys})
    st.vega_lite_chart(periods_chart(periods), width="stretch")
    show_table(
        ["Period", "Samples", "Called positive", "Sensitivity", "Specificity", "Remark"],
        [
            [
                *(row["period_start"], row["n"], percent(row, "positive_share")),
                *counted_shares(row),
                "Reference" if row["is_reference"] else row["reason"] or "",
            ]
            for row in periods
        ],
    )


def state_of(rule: Row) -> str:
    if rule["is_waiting"]:
        return "Not yet watched: all periods are the reference"
    return "Moved" if rule["has_moved"] else "Steady"


def periods_chart(periods: list[Row]) -> Row:
    """Describe each period's share of positive calls, with its interval, in Vega-Lite."""
    values = []
    for row in periods:
        state = "Reference" if row["is_reference"] else "Moved" if row["has_moved"] else "Steady"
        shares = {name: row[name] for name in row if "positive_share" in name}
        values.append({"start": str(row["period_start"]), "state": state, **shares})
    states = {"domain": ["Reference", "Steady", "Moved"], "range": ["#8a96a2", ACCENT, ALARM]}
    title = "Called positive"
    return {
        "data": {"values": values},
        "height": 260,
        "encoding": {
            "x": {"field": "start", "type": "temporal", "scale": {"type": "utc"}, "title": None},
            "color": {"field": "state", "scale": states, "title": None},
        },
        "layer": [
            {
                "mark": "rule",
                "encoding": {
                    "y": share_axis("positive_share_low", title),
                    "y2": {"field": "positive_share_high"},
                },
            },
            {
                "mark": {"type": "circle", "size": 70, "opacity": 1},
                "encoding": {"y": share_axis("positive_share", title)},
            },
        ],
    }


def origin(row: Row) -> str:
    """Say where a rule comes from, and which of a pair it is."""
    role = (row["role"] or "").replace("_", " ")
    return ", ".join(filter(None, (ORIGINS[row["source_kind"]], row["source"], role)))


def counted_shares(row: Row) -> list[str]:
    """Write a row's sensitivity and specificity, each over its counts."""
    counts = (row["tp"], row["fn"]), (row["tn"], row["fp"])
    return [
        "–" if row[name] is None else f"{percent(row, name)}\n{right:,} of {right + wrong:,}"
        for name, (right, wrong) in zip(SHARES, counts, strict=True)
    ]


def percent(row: Row, name: str) -> str:
    return number(row, name, ".1%")


def number(row: Row, name: str, style: str = ".3f") -> str:
    """Write a row's quantity, with its interval if it has one."""
    value, low, high = (row[name + end] for end in ("", "_low", "_high"))
    if value is None:
        return "–"
    if low is None or high is None:
        return f"{value:{style}}"
    return f"{value:{style}} ({low:{style}}\u00a0to\u00a0{high:{style}})"


def p_value(value: float | None) -> str:
    return "–" if value is None else "<0.001" if value < 0.001 else f"{value:.3g}"


def printable(text: str) -> str:
    """Spell out control characters, and the marks that would turn the text round."""
    return "".join(
        letter if letter.isprintable() or letter in "\n\u00a0" else ascii(letter).strip("'")
        for letter in text
    )


def escaped(value: Any) -> str:
    """Turn any value into HTML that shows it as text."""
    if isinstance(value, date):
        return f"<time>{value}</time>"
    text = "–" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
    return html.escape(printable(text))


def show_text(text: str, tag: str = "p") -> None:
    st.html(f'<{tag} class="results-text">{escaped(text)}</{tag}>')


def show_note(text: str) -> None:
    st.html(f'<p class="results-note">{escaped(text)}</p>')


def show_alarm(text: str) -> None:
    st.html(f'<div class="results-alarm" role="alert">{escaped(text)}</div>')


def show_figures(figures: Row) -> None:
    """Show named figures side by side, in as many lines as a narrow screen needs."""
    items = "".join(
        f"<div><dt>{escaped(name)}</dt><dd>{escaped(value)}</dd></div>"
        for name, value in figures.items()
    )
    st.html(f'<dl class="results-figures">{items}</dl>')


def show_table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    def line(cells: Iterable[Any], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escaped(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line(row, "td") for row in rows)
    st.html(f'<div class="results"><table>{line(header, "th")}{body}</table></div>')


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results/results.duckdb"))
