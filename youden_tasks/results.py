"""A whole study from Python, with its results in memory."""

import os
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.study import analyze_dataset, check_plan
from youden_tasks.analysis.tables import ANALYSIS_TABLES
from youden_tasks.errors import InputError, NotApplicableError, unknown_name
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.ingest.readers.dataframes import SAMPLES_FRAME, is_frame
from youden_tasks.keywords import Keywords
from youden_tasks.progress import progress_bar
from youden_tasks.report.brief import brief
from youden_tasks.report.report_data import ReportData, Row, StudyData
from youden_tasks.running.local import LocalWork
from youden_tasks.settings import Study, settings_by_topic
from youden_tasks.store.folder import Out, OutputFolder
from youden_tasks.store.provenance import RunStart, utc_now
from youden_tasks.store.runs import runs_up_to, table_parts
from youden_tasks.study_file import load_study, merged_settings
from youden_tasks.visible import visible

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from youden_tasks.rules.rule import Rule


def analyze(data: Any, **settings: Unpack[Keywords]) -> "Results":
    """Analyse every marker in every cohort, in this process, and write nothing.

    Parameters
    ----------
    data : frame, path, list of paths, or Study
        A polars, pandas or Arrow frame, lazy or not; data files or a Delta table, on a disk or in a
        bucket; a database's URL; a study file (``.toml``); or a `Study`.
    outcome : str
        The column that tells cases from controls. Required, unless `data` is a study that has it.
    case : label or list of labels
        The values of `outcome` that mean a case. They are never guessed.
    **settings
        Any setting of a study file; see Other Parameters. They override those that `data` holds.
        `samples` may be a frame too.

    Returns
    -------
    Results
        The result tables as polars frames, with ``plot`` and ``write_report``.

    Other Parameters
    ----------------
    {settings}

    Raises
    ------
    InputError
        If the settings or the data are wrong. The message names the place and the way out. A
        marker that a method cannot take raises nothing: its row has a `status` and a `reason`.

    See Also
    --------
    estimate : One marker, from two arrays.
    youden_tasks.pipeline.analyze_study : The same as a Prefect flow, which stores its results.

    Notes
    -----
    `direction` is ``"auto"`` by default, because a screen holds markers that rise and markers that
    fall. In `estimate` it is ``"higher"``.

    References
    ----------
    .. [1] Youden WJ (1950). Index for rating diagnostic tests. Cancer 3, 32–35.

    Examples
    --------
    >>> import polars as pl
    >>> import youden_tasks as yt
    >>> labs = pl.DataFrame({
    ...     "diagnosis": ["benign"] * 6 + ["malignant"] * 6,
    ...     "antigen": [3.1, 4.0, 4.4, 5.2, 6.0, 7.9, 5.5, 6.8, 8.2, 9.4, 12.0, 15.3],
    ...     "albumin": [44, 41, 39, 46, 42, 43, 38, 36, 40, 35, 37, 34],
    ... })
    >>> results = yt.analyze(labs, outcome="diagnosis", case="malignant", primary="empirical")
    >>> results.leaderboard.select("rank", "rule", "tp", "fp").row(0)
    (1, 'albumin <= 38.5', 5, 0)
    """
    samples_frame = None
    if is_frame(settings.get("samples")):
        samples_frame = settings["samples"]
        settings["samples"] = SAMPLES_FRAME
    study, frame = _study_and_frame(data, dict(settings))
    run_id = RunStart.at(utc_now()).run_id
    with progress_bar("Reading the data") as bar, LocalWork(study, bar) as work:
        dataset = load_dataset(study, frame, samples_frame=samples_frame, progress=bar)
        check_plan(dataset, study)
        tables = analyze_dataset(dataset, study, work.execute, run_id, bar)
    return Results(study=study, **tables)


def load_results(out: Out, run_id: str | None = None) -> "Results":
    """Read a stored run's results, from a folder or a bucket.

    Parameters
    ----------
    out : str or path
        The folder or URL that the run had as its setting `out`.
    run_id : str, optional
        One of the folder's runs. If unset: the latest.

    Returns
    -------
    Results
        As from `analyze`. A column or table that an earlier release lacked is null or empty.

    Raises
    ------
    InputError
        If there is no such run, or a file of it is damaged.

    Examples
    --------
    >>> import subprocess, sys
    >>> import youden_tasks as yt
    >>> command = "youden_tasks run data/wdbc.toml --markers mean_radius --out radius --direct"
    >>> _ = subprocess.run([sys.executable, "-m", *command.split()], capture_output=True)
    >>> yt.load_results("radius").leaderboard["marker"].to_list()
    ['mean_radius']
    """
    run = runs_up_to(OutputFolder(out), run_id)[-1]
    tables = {name: run.table(name) for name in ANALYSIS_TABLES}
    return Results(study=run.study(), _run=next(table_parts([run], "runs")).collect(), **tables)


def _settings_help() -> str:
    """Return the entries on the settings for the docstring of `analyze`."""
    entries = []
    for name in (name for names in settings_by_topic().values() for name in names):
        about = Study.model_fields[name]
        if name not in ("data", "outcome", "case"):
            is_unset = about.default in (None, (), {})
            default = "optional" if is_unset else f"default {about.default!r}"
            entries += [f"{name} : {default}", textwrap.indent(about.description or "", " " * 4)]
    return textwrap.indent("\n".join(entries), " " * 4).lstrip()


analyze.__doc__ = analyze.__doc__ and analyze.__doc__.replace("{settings}", _settings_help())


def _study_and_frame(data: Any, settings: dict[str, Any]) -> tuple[Study, Any]:
    """Return the study that `analyze` was given, and its frame if the data are one."""
    if isinstance(data, Study):
        return Study(**merged_settings(data.model_dump(exclude_unset=True), settings)), None
    if isinstance(data, str | os.PathLike) and str(data).lower().endswith(".toml"):
        return load_study(data, **settings), None
    if data is None or is_frame(data):
        return Study(**settings), data
    return Study(data=data, **settings), None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results:
    """A study's result tables as polars frames, with the columns that results.duckdb has.

    `analyze` and `load_results` make it. A number that does not exist is null, and the row's
    `reason` or `notes` says why. docs/results.md describes every column.

    Attributes
    ----------
    study : Study
        The settings that were used.
    leaderboard : DataFrame
        Each marker in each cohort by the primary method, best first. Start here.
    estimates, diagnostics : DataFrame
        Each method and interval; their fitted parameters and checks of assumptions.
    regions, region_points : DataFrame
        Joint regions for sensitivity and specificity, and their boundaries.
    adjusted : DataFrame
        Estimates at given values of the covariates.
    curves, distributions, comparisons : DataFrame
        The leading markers' ROC curves, histograms and paired differences.
    validation, consensus : DataFrame
        Cutoffs tried in other cohorts; each marker pooled over the cohorts.
    operating_points : DataFrame
        The cutoffs that reach a required sensitivity or specificity.
    balance : DataFrame
        How alike the groups are in the `balance` columns, before and after weighting.
    subgroups, monitoring : DataFrame
        Given and leading rules by subgroup; given rules by period, with their flags.
    panels, panel_terms, panel_curves : DataFrame
        Each panel's cross-validated figures, its formula's terms, and its held-out ROC curves.
    contrasts : DataFrame
        Who the cases and the controls of each contrast are.
    data_notes : DataFrame
        Everything in the input that was skipped, excluded or reinterpreted.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> results = yt.analyze("data/wdbc.csv", outcome="diagnosis", case="malignant")
    >>> results.leaderboard.select("n_controls", "n_cases").row(0)
    (357, 212)
    """

    study: Study
    leaderboard: pl.DataFrame
    estimates: pl.DataFrame
    regions: pl.DataFrame
    region_points: pl.DataFrame
    diagnostics: pl.DataFrame
    adjusted: pl.DataFrame
    curves: pl.DataFrame
    distributions: pl.DataFrame
    comparisons: pl.DataFrame
    validation: pl.DataFrame
    consensus: pl.DataFrame
    data_notes: pl.DataFrame
    # With defaults, so that a call which names only the tables above keeps working.
    operating_points: pl.DataFrame = field(default_factory=pl.DataFrame)
    balance: pl.DataFrame = field(default_factory=pl.DataFrame)
    contrasts: pl.DataFrame = field(default_factory=pl.DataFrame)
    subgroups: pl.DataFrame = field(default_factory=pl.DataFrame)
    monitoring: pl.DataFrame = field(default_factory=pl.DataFrame)
    panels: pl.DataFrame = field(default_factory=pl.DataFrame)
    panel_terms: pl.DataFrame = field(default_factory=pl.DataFrame)
    panel_curves: pl.DataFrame = field(default_factory=pl.DataFrame)
    # A stored run's row of `runs`, so that its report describes the release that made it.
    _run: pl.DataFrame | None = None

    def plot(
        self,
        marker: str | Sequence[str] | None = None,
        cohort: str | None = None,
        contrast: str | None = None,
    ) -> "Figure":
        """The report's figures for one of a cohort's leading markers, by default its best.

        Parameters
        ----------
        marker : str or list of str, optional
            One of the cohort's `leading` best markers. A list of up to six gives their ROC curves
            in one plot, with their names and AUCs; with `all_curves` they may be any markers.
        cohort : str, optional
            Needed when there are several cohorts and none is the `discovery` cohort.
        contrast : str, optional
            Needed when there are several contrasts.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it; elsewhere, call its ``savefig``.

        Raises
        ------
        InputError
            If a name is unknown, or the marker is not among the leaders.
        NotApplicableError
            If the marker has no estimate.

        Examples
        --------
        >>> import youden_tasks as yt
        >>> results = yt.analyze("data/wdbc.toml", markers="mean_*")
        >>> results.plot("mean_radius").savefig("radius.png")
        >>> results.plot(["mean_radius", "mean_texture"]).savefig("roc.pdf")
        """
        from youden_tasks.report.figures import NamedCurve, marker_figure, roc_figure

        data = self._report_data().of_contrast(contrast)
        if not isinstance(marker, str | None):
            rows = [_leader(data, name, cohort, curve_suffices=True) for name in marker]
            return roc_figure(
                [NamedCurve(row["marker"], row, data.rows_of(row, "curves")) for row in rows]
            )
        row = _leader(data, marker, cohort)
        tables = ("distributions", "curves", "region_points", "adjusted")
        return marker_figure(row, *(data.rows_of(row, table) for table in tables))

    def rule(
        self,
        marker: str | None = None,
        *,
        cohort: str | None = None,
        contrast: str | None = None,
        min_sensitivity: float | None = None,
        min_specificity: float | None = None,
        assured: bool = False,
    ) -> "Rule":
        """Lock one of the study's rules, to save it or to apply it to new samples.

        Parameters
        ----------
        marker : str, optional
            A marker, a combination or a panel. If unset: the best marker.
        cohort : str, optional
            Whose cutoff. If unset: the `discovery` cohort's, or else the cutoff for all cohorts
            together, which ``"all"`` names too.
        contrast : str, optional
            Needed when the study has several.
        min_sensitivity, min_specificity : float, optional
            Take the cutoff for this target from `operating_points`. Both give a rule-out and a
            rule-in cutoff. If unset: the cutoff by which the markers were ranked.
        assured : bool, default False
            Take the cutoffs that keep these targets in new subjects.

        Returns
        -------
        Rule

        Raises
        ------
        InputError
            If the marker, cohort, contrast or target is not among the results.
        NotApplicableError
            If the marker has no such cutoff.

        Examples
        --------
        >>> import youden_tasks as yt
        >>> yt.analyze("data/wdbc.toml", markers="mean_radius", primary="empirical").rule()
        <Rule: mean_radius > 15.04>
        """
        from youden_tasks.rules.locking import Wanted, lock_rule
        from youden_tasks.rules.rule import Rule

        wanted = Wanted(marker, cohort, contrast, min_sensitivity, min_specificity, assured)
        return Rule(lock_rule(self._tables(), self.study, wanted))

    def report_html(self, contrast: str | None = None) -> str:
        """The report, as one self-contained page.

        Parameters
        ----------
        contrast : str, optional
            One of several contrasts, whose page then stands alone.

        Returns
        -------
        str
            HTML that loads nothing from elsewhere.

        Examples
        --------
        >>> import youden_tasks as yt
        >>> "mean_radius" in yt.analyze("data/wdbc.toml", markers="mean_radius").report_html()
        True
        """
        from youden_tasks.report.html import render_report

        return render_report(self._tables(), self.study, contrast)

    def write_report(self, path: str | os.PathLike[str], contrast: str | None = None) -> Path:
        """Write the report to a file.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.
        contrast : str, optional
            As for `report_html`.

        Returns
        -------
        pathlib.Path
            The same path.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> import youden_tasks as yt
        >>> yt.analyze("data/wdbc.toml", markers="mean_radius").write_report("radius.html").name
        'radius.html'
        """
        Path(path).write_bytes(self.report_html(contrast).encode())
        return Path(path)

    def __repr__(self) -> str:
        return visible(brief(self._report_data()).as_text())

    def _repr_html_(self) -> str:
        return visible(brief(self._report_data()).as_html())

    def _tables(self) -> Tables:
        tables = {name: getattr(self, name) for name in ANALYSIS_TABLES}
        return tables if self._run is None else tables | {"runs": self._run}

    def _report_data(self) -> StudyData:
        return StudyData(self._tables(), self.study)


def _leader(
    data: ReportData, marker: str | None, cohort: str | None, curve_suffices: bool = False
) -> Row:
    """Return the board's row of the marker to plot, or raise an error that says why it has none."""
    cohorts = data.cohorts
    cohort = data.study.discovery if cohort is None else str(cohort)
    if cohort is None and data.has_cohorts:
        raise InputError(
            f"Say which cohort to plot, with cohort=. Available: {', '.join(cohorts)}."
        )
    if cohort is not None and cohort not in cohorts:
        raise InputError(unknown_name("cohort", cohort, cohorts))
    rows = data.board if cohort is None else cohorts[cohort]
    named = rows if marker is None else rows.filter(marker=marker)
    if named.is_empty():
        raise InputError(unknown_name("marker", str(marker), rows["marker"]))
    row = named.row(0, named=True)
    if row["status"] != "ok":
        raise NotApplicableError(f"{row['marker']} has no estimate to plot. {row['reason']}")
    if not (row["anchor"] or (curve_suffices and data.study.all_curves)):
        raise InputError(
            f"{row['marker']} has rank {row['rank']:,}, and curves are kept for the best "
            f"{data.study.leading} only. Analyse again with leading={row['rank']}, or with "
            f"markers=[{row['marker']!r}]."
        )
    return row
