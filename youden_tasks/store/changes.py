"""Which run a new one is compared with, what has changed since, and what someone should act on.

Most markers of a screen are useless, and their directions and cutoffs jump with every new subject.
So a change is flagged only where a result that people may rely on is in doubt, and what befell a
whole cohort is said in one row.
"""

from collections.abc import Collection, Sequence
from enum import IntEnum, auto
from typing import Any, NamedTuple

import polars as pl

from youden_tasks.store.provenance import METHODS, differing_settings, versions
from youden_tasks.store.runs import RunFolder
from youden_tasks.store.tables import CHANGES, COMPARED

_DESIGN_SETTINGS = (
    "repeats",
    "date",
    "balance",
    "follow_up",
    "horizon",
    "competing",
    "subject_weight",
)
_MAY_MOVE = "Results can move though the data have not."
# What befalls a whole cohort does so within one contrast.
_COHORT = ["contrast", "cohort"]
_KEY = [*_COHORT, "marker"]
_READ = (
    *COMPARED,
    *("rule", "rank", "q_value", "auc_low", "n_missing"),
    *("j_low", "j_high", "cutoff_low", "cutoff_high"),
)
# Another processor may change the last digits of a result.
_RELATIVE_NOISE = 1e-9
# A marker is watched if it is real, or among its cohort's leaders, in either run.
_REAL_UNDER_Q = 0.05
_LEADERS = 10
# A smaller move of J is not flagged, however narrow the intervals are.
_SMALLEST_MOVE_OF_J = 0.02
# The share of a cohort's subjects, or of a marker's values, whose loss is more than routine.
_LARGE_LOSS = 0.1


def find_baseline(
    earlier: Sequence[RunFolder], settings: dict[str, Any], unannounced: Collection[str]
) -> tuple[RunFolder | None, tuple[str, ...]]:
    """Return the study's last run with no failure, if any, and notes on how it differs in kind.

    A run whose changes were not announced is passed over, or nobody would ever hear of them.
    """
    notes = []
    if earlier and (other := earlier[-1].manifest.study) != settings["name"]:
        notes.append(f"The run before in this folder was of another study, {other!r}.")
    passed_over = []
    for run in reversed(earlier):
        if run.manifest.study != settings["name"] or run.manifest.status != "ok":
            continue
        if run.manifest.run_id in unannounced:
            passed_over.append(run.manifest.run_id)
            continue
        if passed_over:
            notes.append(
                f"Run {passed_over[0]} stopped before it had announced its changes, so this run is "
                "compared with an earlier one."
            )
        return run, (*notes, *_notes_on_differences(run, settings))
    return None, tuple(notes)


def _notes_on_differences(baseline: RunFolder, settings: dict[str, Any]) -> list[str]:
    """Say how the baseline's design, settings or code differ from this run's."""
    notes = []
    names = differing_settings(settings, baseline.settings)
    if design := [name for name in names if name in _DESIGN_SETTINGS]:
        notes.append(f"The design differs from the last run's: {', '.join(design)}. {_MAY_MOVE}")
    if others := [name for name in names if name not in _DESIGN_SETTINGS]:
        notes.append(f"The settings differ from the last run's: {', '.join(others)}.")
    now = versions()
    before = baseline.manifest.versions
    release = f"youden-tasks {before['youden-tasks']}"
    if now[METHODS] != before.get(METHODS):
        notes.append(f"The last run used another version of the methods, in {release}. {_MAY_MOVE}")
    elif now["youden-tasks"] != before["youden-tasks"]:
        notes.append(f"The last run was made by {release}.")
    return notes


class _Concern(IntEnum):
    """Why a row is flagged, the most important first."""

    REVERSED = auto()
    COHORT_UPSET = auto()
    RESULT_LOST = auto()
    J_MOVED = auto()
    CUTOFF_MOVED = auto()
    VALUES_LOST = auto()
    RESULT_GAINED = auto()
    COHORT_SHRANK = auto()


class _ChangeRemark(NamedTuple):
    """A sentence for `reason`: `words` are said where it `holds`, and a `concern` flags the row."""

    holds: pl.Expr
    words: pl.Expr
    concern: pl.Expr


def compare_leaderboards(
    now: pl.DataFrame,
    before: pl.DataFrame | pl.LazyFrame | None,
    run_id: str,
    notes: Sequence[str] = (),
    named: Collection[str] = (),
) -> pl.DataFrame:
    """Return the `changes` table, flagged rows first.

    Every row's reason ends with `notes`. The `named` markers are watched, however they rank.
    """
    if before is None:
        before = now.clear()
        remarks = [_remark(pl.lit(True), "The study has no earlier run without a failure.")]
    else:
        remarks = [*_on_results(), *_on_cohorts(), *_on_presence(), *_on_counts()]
    before = before.lazy()
    paired = _paired(now.lazy(), before, named)
    # What flags a row is said before what does not.
    what_changed = _sentences(
        *(pl.when(r.holds & r.concern.is_not_null()).then(r.words) for r in remarks),
        *(pl.when(r.holds & r.concern.is_null()).then(r.words) for r in remarks),
    )
    concerns = [pl.when(remark.holds).then(remark.concern) for remark in remarks]
    changes = paired.select(
        *(name for name in paired.collect_schema() if name in CHANGES.schema),
        run_id=pl.lit(run_id),
        run_id_before=pl.lit(before.select(pl.first("run_id")).collect().item(), pl.String),
        change=_kind_of_change(),
        what_changed=what_changed,
        concern=pl.min_horizontal(concerns),
    )
    flagged = pl.col("concern").is_not_null()
    strength = pl.when(flagged).then(-pl.max_horizontal("j", "j_before"))
    ordered = changes.sort("concern", strength, *_KEY, nulls_last=True).with_columns(
        flagged=flagged,
        priority=pl.when(flagged).then(flagged.cum_sum()),
        reason=_sentences(pl.col("what_changed"), *map(pl.lit, notes)),
    )
    return CHANGES.conform(ordered.collect())


def _sentences(*sentences: pl.Expr) -> pl.Expr:
    """Join the sentences that are not null; null if all are."""
    return pl.concat_str(sentences, separator=" ", ignore_nulls=True).replace("", None)


def _paired(now: pl.LazyFrame, before: pl.LazyFrame, named: Collection[str]) -> pl.LazyFrame:
    """Join the two leaderboards by their key, and mark the new, gone and watched rows."""
    paired = now.select(*_KEY, *_READ).join(
        before.select(*_KEY, pl.col(*_READ).name.suffix("_before")),
        on=_KEY,
        how="full",
        coalesce=True,
    )
    is_real = (pl.min_horizontal("q_value", "q_value_before") < _REAL_UNDER_Q).fill_null(False)
    is_leader = (pl.min_horizontal("rank", "rank_before") <= _LEADERS).fill_null(False)
    best = pl.col("marker").sort_by("rank", "rank_before", "marker", nulls_last=True).first()
    return paired.with_columns(
        is_new=_before("status").is_null(),
        is_gone=pl.col("status").is_null(),
        is_real_leader=is_real & is_leader,
        is_watched=is_real | is_leader | pl.col("marker").is_in(pl.lit([*named], pl.List(str))),
        speaks_for_cohort=pl.col("marker") == best.over(_COHORT),
    )


def _kind_of_change() -> pl.Expr:
    """Label each paired row as new, gone, changed or same."""
    differs = [
        _moved(name) | (pl.col(name).is_null() != _before(name).is_null())
        if name in ("j", "cutoff")
        else pl.col(name).ne_missing(_before(name))
        for name in COMPARED
    ]
    return (
        pl.when("is_new")
        .then(pl.lit("new"))
        .when("is_gone")
        .then(pl.lit("gone"))
        .when(pl.any_horizontal(differs))
        .then(pl.lit("changed"))
        .otherwise(pl.lit("same"))
    )


def _on_cohorts() -> list[_ChangeRemark]:
    """Return the remarks on whole cohorts. Each is made in the row of the cohort's best marker."""
    size, size_before = (
        (_n_values(suffix) + pl.col(f"n_missing{suffix}").fill_null(0)).max().over(_COHORT)
        for suffix in ("", "_before")
    )
    is_large = size_before - size >= _LARGE_LOSS * size_before
    stays = ~_whole_cohort("is_new") & ~_whole_cohort("is_gone")
    has_lost_result = (_before("status") == "ok") & pl.col("status").ne_missing("ok")
    n_unseen = (has_lost_result & ~pl.col("is_watched")).sum().over(_COHORT)
    remarks = [
        _remark(_whole_cohort("is_gone"), _whole("is_gone", "gone"), _Concern.COHORT_UPSET),
        _remark(_whole_cohort("is_new"), _whole("is_new", "new"), _Concern.RESULT_GAINED),
        _ChangeRemark(
            size < size_before,
            pl.format("The cohort lost subjects: it went from {} to {}.", size_before, size),
            pl.when(is_large).then(_Concern.COHORT_UPSET).otherwise(_Concern.COHORT_SHRANK),
        ),
        _remark(
            stays & (n_unseen > 0),
            pl.format("Of the cohort's weaker markers, {} lost their result.", n_unseen),
            _Concern.COHORT_SHRANK,
        ),
    ]
    for group in ("controls", "cases"):
        most, most_before = (
            count.filter(~pl.col("is_new") & ~pl.col("is_gone")).max().over(_COHORT)
            for count in (pl.col(f"n_{group}"), _before(f"n_{group}"))
        )
        # Subjects changed groups, or those who left were replaced in the other group.
        has_shrunk = (most < most_before) & (size >= size_before)
        words = f"The cohort has fewer {group} with values."
        remarks.append(_remark(has_shrunk, words, _Concern.COHORT_SHRANK))
    speaks = pl.col("speaks_for_cohort")
    return [remark._replace(holds=remark.holds & speaks) for remark in remarks]


def _on_presence() -> list[_ChangeRemark]:
    """Return the remarks on markers, results and cutoffs that have appeared or disappeared."""
    watched = pl.col("is_watched")
    status = pl.col("status")
    both_ok = (status == "ok") & (_before("status") == "ok")
    has = pl.col("cutoff").is_not_null()
    had = _before("cutoff").is_not_null()
    lost, gained = _Concern.RESULT_LOST, _Concern.RESULT_GAINED
    return [
        _remark(pl.col("is_new"), "New in this run.", gained, watched & ~_whole_cohort("is_new")),
        _remark(
            pl.col("is_gone"), "No longer in the data.", lost, watched & ~_whole_cohort("is_gone")
        ),
        _ChangeRemark(
            status != _before("status"),
            _went("status", "The status went"),
            pl.when(watched).then(pl.when(status == "ok").then(gained).otherwise(lost)),
        ),
        _remark(both_ok & had & ~has, "There is no longer a cutoff.", lost, watched),
        _remark(both_ok & has & ~had, "There is now a cutoff.", gained, watched),
    ]


def _on_counts() -> list[_ChangeRemark]:
    """Return the remarks on a marker's counts. A fall is said only where values went missing."""
    gone_missing = pl.min_horizontal(
        _n_values("_before") - _n_values(""), pl.col("n_missing") - _before("n_missing")
    )
    is_large = pl.col("is_watched") & (gone_missing >= _LARGE_LOSS * _n_values("_before"))
    remarks = []
    for name, group in (("n_controls", "Controls"), ("n_cases", "Cases")):
        fell = (pl.col(name) < _before(name)) & (gone_missing > 0)
        remarks += [
            _remark(pl.col(name) > _before(name), _went(name, f"{group} rose")),
            _remark(fell, _went(name, f"{group} fell"), _Concern.VALUES_LOST, is_large),
        ]
    return remarks


def _on_results() -> list[_ChangeRemark]:
    """Return the remarks on a direction that turned, and on a J or a cutoff that moved."""
    watched = pl.col("is_watched")
    turned = pl.col("direction") != _before("direction")
    # This needs no q-value, so it finds a real marker that a small study cannot prove.
    was_clear_both_ways = (pl.col("auc_low") > 0.5) & (_before("auc_low") > 0.5)
    is_reversal = was_clear_both_ways | pl.col("is_real_leader")
    reversal = pl.format(
        "The direction reversed: cases now lie {} than controls.", pl.col("direction")
    )
    j_left = _left_interval("j") & ((pl.col("j") - _before("j")).abs() >= _SMALLEST_MOVE_OF_J)
    cutoff_left = _left_interval("cutoff")
    j_moved = _j_moved_by()
    return [
        _remark(turned, reversal, _Concern.REVERSED, is_reversal),
        _remark(j_left, j_moved + ", outside the last interval.", _Concern.J_MOVED, watched),
        _remark(_moved("j") & ~j_left, j_moved + "."),
        # The cutoff of the other direction is another quantity, so it is no further concern.
        _remark(
            cutoff_left,
            "The cutoff moved outside the last interval.",
            _Concern.CUTOFF_MOVED,
            watched & ~turned,
        ),
        _remark(_moved("cutoff") & ~cutoff_left, "The cutoff moved."),
    ]


def _j_moved_by() -> pl.Expr:
    """Word the change in J, such as "J fell by 0.12"."""
    step = pl.col("j") - _before("j")
    amount = step.abs().round(2)
    verb = pl.when(step > 0).then(pl.lit("rose")).otherwise(pl.lit("fell"))
    by = pl.when(amount > 0).then(amount.cast(pl.String)).otherwise(pl.lit("under 0.01"))
    return pl.format("J {} by {}", verb, by)


def _left_interval(name: str) -> pl.Expr:
    """Tell whether each run's value of column `name` lies outside the other run's interval.

    One way round is not enough: a run with fewer subjects often leaves the last interval by chance.
    """

    def outside(value: pl.Expr, suffix: str) -> pl.Expr:
        # A missing limit leaves that side of the interval open.
        low, high = pl.col(f"{name}_low{suffix}"), pl.col(f"{name}_high{suffix}")
        return ((value < low) | (value > high)).fill_null(False)

    has_no_interval = pl.col(f"{name}_low").is_null() & pl.col(f"{name}_high").is_null()
    way_back = outside(_before(name), "") | has_no_interval
    return _moved(name) & outside(pl.col(name), "_before") & way_back


def _remark(
    holds: pl.Expr,
    words: str | pl.Expr,
    concern: _Concern | None = None,
    flagged_if: pl.Expr | bool = True,
) -> _ChangeRemark:
    """Make a remark from text or an expression. With a `concern`, it flags rows `flagged_if`."""
    flag = pl.when(flagged_if).then(pl.lit(int(concern) if concern else None, pl.Int32))
    return _ChangeRemark(holds, pl.lit(words) if isinstance(words, str) else words, flag)


def _whole(name: str, state: str) -> pl.Expr:
    """Word that the cohort is new or gone, or its contrast if `name` holds in all of that."""
    is_contrast = pl.col(name).all().over("contrast") & ~pl.col(name).all()
    what = pl.when(is_contrast).then(pl.lit("contrast")).otherwise(pl.lit("cohort"))
    return pl.format("The whole {} is " + state + ".", what)


def _whole_cohort(name: str) -> pl.Expr:
    """Tell whether the Boolean column `name` is true in every row of the cohort."""
    return pl.col(name).all().over(_COHORT)


def _n_values(suffix: str) -> pl.Expr:
    """Count a marker's controls and cases: now (suffix "") or in the baseline ("_before")."""
    return pl.col(f"n_controls{suffix}") + pl.col(f"n_cases{suffix}")


def _moved(name: str) -> pl.Expr:
    """Tell whether column `name` differs from the baseline's by more than rounding."""
    return ~pl.col(name).is_close(_before(name), rel_tol=_RELATIVE_NOISE)


def _before(name: str) -> pl.Expr:
    """Return the baseline's column `name`."""
    return pl.col(f"{name}_before")


def _went(name: str, opening: str) -> pl.Expr:
    """Word the change in column `name` as "<opening> from <before> to <now>"."""
    return pl.format(opening + " from {} to {}.", _before(name), pl.col(name))
