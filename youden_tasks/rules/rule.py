"""The public face of a locked rule."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from youden_tasks.data.rule import FixedRule
from youden_tasks.data.rule_file import read_rule, rule_in_words, write_rule
from youden_tasks.errors import InputError, NotApplicableError
from youden_tasks.ingest.markers.numbers import Vocabulary
from youden_tasks.rules.applying import Application
from youden_tasks.rules.new_samples import SampleReader
from youden_tasks.rules.sql import rule_as_sql
from youden_tasks.stats.fixed_rules import size_to_confirm


class SampleSize(NamedTuple):
    """How many cases and controls a validation needs."""

    n_cases: int
    n_controls: int


@dataclass(frozen=True, repr=False)
class Rule:
    """A locked rule: it calls new samples positive or negative, and nothing in it is fitted again.

    `Results.rule` and `load_rule` make it. It holds no subject's data. docs/rule-files.md
    describes its file.

    Attributes
    ----------
    name : str
        Its marker, combination or panel.
    markers : tuple of str
        All that it reads.
    operator, cutoff : str, float
        A sample is positive if ``score operator cutoff`` holds.
    rule_out : (str, float) or None
        For a pair, the operator and cutoff by which a sample is negative.
    source : dict
        The study, run, contrast and cohort that it came from, and its counts and shares there.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> results = yt.analyze("data/wdbc.toml", markers="mean_radius")
    >>> rule = results.rule(min_sensitivity=0.95, min_specificity=0.95)
    >>> rule.operator, rule.rule_out[0], rule.source["n_cases"]
    ('>', '<=', 212)
    """

    _fixed: FixedRule

    @property
    def name(self) -> str:
        return self._fixed.name

    @property
    def markers(self) -> tuple[str, ...]:
        return self._fixed.markers

    @property
    def operator(self) -> str:
        return self._fixed.operator

    @property
    def cutoff(self) -> float:
        return self._fixed.cutoff

    @property
    def rule_out(self) -> tuple[str, float] | None:
        pair = self._fixed.rule_out
        return (pair.operator, pair.cutoff) if pair else None

    @property
    def source(self) -> Mapping[str, Any]:
        return self._fixed.source.model_dump()

    def save(self, path: str | os.PathLike[str]) -> Path | str:
        """Write the rule to a TOML file, which every later release can read.

        Parameters
        ----------
        path : str or path
            A file, or a URL in a bucket. It is replaced if it exists.

        Returns
        -------
        pathlib.Path or str
            The same path or URL.

        Examples
        --------
        >>> import youden_tasks as yt
        >>> yt.analyze("data/wdbc.toml", markers="mean_radius").rule().save("rule.toml").name
        'rule.toml'
        """
        written = write_rule(self._fixed, path)
        return written if isinstance(written, Path) else str(written)

    def apply(self, data: Any, **settings: Any) -> pl.DataFrame:
        """Call new samples, which need no outcome. Nothing is written or logged.

        Parameters
        ----------
        data : frame, path or list of paths
            Whatever `analyze` reads: a frame, files, or a database's URL.
        **settings
            The settings of a study that say how to read, such as `sheet`, `table`, `layout`,
            `samples` or `missing`. If unset: as in the study that the rule came from.

        Returns
        -------
        DataFrame
            The rows, with `score`, `call` and `reason`; for a long table or a matrix, a row with
            each sample's id. `call` is positive, negative, undecided, or null with a `reason`.

        Raises
        ------
        InputError
            If the data lack a marker, or state another unit for it.

        Warns
        -----
        UserWarning
            If values lie far outside those that the rule was made on, or cannot be read.

        See Also
        --------
        write_calls : The same into a file, also for Parquet larger than memory.

        Examples
        --------
        >>> import youden_tasks as yt
        >>> rule = yt.analyze("data/wdbc.toml", markers="mean_radius").rule()
        >>> rule.apply({"mean_radius": ["19.5", "<10", "<20"]})["call"].to_list()
        ['positive', 'negative', None]
        """
        application = Application(self._fixed, data, settings)
        calls = application.frame()
        _warn(application.warnings())
        return calls

    def write_calls(self, data: Any, to: str | os.PathLike[str], **settings: Any) -> dict[str, int]:
        """Write what `apply` returns to a file. Wide Parquet passes through a piece at a time.

        Parameters
        ----------
        data, **settings
            As for `apply`.
        to : str or path
            A .csv, .tsv or .parquet file, on a disk or in a bucket. It is replaced once all
            samples are called.

        Returns
        -------
        dict
            How many samples are `negative`, `positive` and `undecided`, and have `none` of these.

        Examples
        --------
        >>> import youden_tasks as yt
        >>> rule = yt.analyze("data/wdbc.toml", markers="mean_radius").rule()
        >>> sum(rule.write_calls("data/wdbc.csv", "calls.parquet").values())
        569
        """
        application = Application(self._fixed, data, settings)
        application.write(to)
        _warn(application.warnings())
        return application.counts()

    def to_sql(self) -> str:
        """The rule as one SQL expression, for DuckDB, SQLite and PostgreSQL alike.

        Returns
        -------
        str
            An expression that gives 'positive', 'negative', 'undecided' or NULL. It needs a column
            named as each of `markers`, of numbers or of texts such as ``<0.5``.

        Raises
        ------
        InputError
            If the rule was made on normalised values.

        Warns
        -----
        UserWarning
            If the study took its limits or units from columns, which the expression does not read.

        Examples
        --------
        >>> import duckdb
        >>> import youden_tasks as yt
        >>> rule = yt.analyze("data/wdbc.toml", markers="mean_radius").rule()
        >>> duckdb.sql(f"SELECT {rule.to_sql()} FROM (SELECT 19.5 AS mean_radius)").fetchall()
        [('positive',)]
        """
        reading = self._fixed.reading
        if column := reading.lod or reading.upper_limit:
            advice = "Give it each value that lies beyond its limit as text, such as <0.5."
            _warn([f"The SQL does not read the limits in {column}. {advice}"])
        if any(term.convert for term in self._fixed.terms):
            _warn(["The SQL converts no units. Give it each marker in the unit of the rule."])
        return rule_as_sql(self._fixed, Vocabulary.of(SampleReader(self._fixed, {}).study))

    def sample_size(
        self, margin: float = 0.1, power: float = 0.9, *, confidence_level: float = 0.95
    ) -> SampleSize:
        """How many subjects would confirm the rule's sensitivity and specificity.

        Parameters
        ----------
        margin : float, default 0.1
            A share is confirmed if its lower limit lies no more than this under the rule's own.
        power : float, default 0.9
            The chance of confirming each share, if the rule is as good as where it was made.
        confidence_level : float, default 0.95
            That of the two-sided interval.

        Returns
        -------
        n_cases, n_controls : int
            A named tuple. The subjects must be independent, and have a call.

        Raises
        ------
        NotApplicableError
            If the rule states no shares, or one that is no greater than `margin`.

        Examples
        --------
        >>> import youden_tasks as yt
        >>> rule = yt.analyze("data/wdbc.toml", markers="mean_radius").rule()
        >>> rule.sample_size(margin=0.05).n_cases > 3 * rule.sample_size(margin=0.1).n_cases
        True
        """
        shares = {"margin": margin, "power": power, "confidence_level": confidence_level}
        for name, share in shares.items():
            if not 0 < share < 1:
                raise InputError(f"{name} cannot be {share}. It is a share: write 0.1 for 10%.")
        sizes = []
        for name in ("sensitivity", "specificity"):
            at_source = getattr(self._fixed.source, name)
            if at_source is None or at_source <= margin:
                raise NotApplicableError(
                    f"The rule's source states no {name} above the margin of {margin:g}."
                )
            sizes.append(int(size_to_confirm(at_source, margin, power, 1 - confidence_level)))
        return SampleSize(*sizes)

    def __repr__(self) -> str:
        return f"<Rule: {rule_in_words(self._fixed)}>"

    def __str__(self) -> str:
        return rule_in_words(self._fixed)


def load_rule(path: str | os.PathLike[str]) -> Rule:
    """Read a rule that `Rule.save` or ``youden lock`` wrote.

    Parameters
    ----------
    path : str or path
        A file, or a URL in a bucket.

    Returns
    -------
    Rule

    Raises
    ------
    InputError
        If the file is absent or damaged, or has a format that only a later release reads.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> rule = yt.analyze("data/wdbc.toml", markers="mean_radius").rule()
    >>> yt.load_rule(rule.save("rule.toml")) == rule
    True
    """
    return Rule(read_rule(path))


def _warn(messages: list[str]) -> None:
    """Give each warning as if from the line that called the rule's method."""
    for message in messages:
        warnings.warn(message, stacklevel=3)
