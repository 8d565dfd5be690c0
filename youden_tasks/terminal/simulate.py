"""`youden simulate`: its flags, and what it prints.

Importing this loads no numerical library, so that --help is instant.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from youden_tasks.terminal.flags import settings_of

if TYPE_CHECKING:
    import polars as pl
    from rich.console import Console

_SCENARIO = ("population", "n_controls", "n_cases", "pool_size", "lod", "upper_limit", "method")
_MOST_SCENARIOS = 20
_LEGEND = (
    "Rows named achieved_ are scored against what the reported cutoff truly gives, the others "
    "against the best cutoff. rank_drm's sensitivity and specificity aim at the former. "
    "± is one Monte Carlo error."
)


class _List(click.ParamType):
    """Values separated by commas. The simulation's own checks convert them."""

    name = "list"

    def __init__(self, nothing: str | None = None) -> None:
        self._nothing = nothing

    def convert(self, value: Any, *_: Any, **__: Any) -> list[str | None]:
        parts = (part.strip() for part in str(value).split(","))
        return [None if part == self._nothing else part for part in parts]


_LIST, _LIMITS = _List(), _List(nothing="none")


@click.command()
@click.argument("populations", nargs=-1)
@click.option("--list", "only_list", is_flag=True, help="Show the named populations, and stop.")
@click.option("--n-controls", type=_LIST, help="Controls in a study, such as 50,150. If unset: 50.")
@click.option("--n-cases", type=_LIST, help="Cases, paired with the controls. If unset: as many.")
@click.option("--methods", type=_LIST, help="Names, or all. If unset: rank_drm; gamma for pools.")
@click.option("--ci", type=_LIST, help="Names, all, or none for speed. If unset: the default.")
@click.option("--region", type=_LIST, help="Joint regions, default or all. If unset: none.")
@click.option(
    "--options",
    multiple=True,
    metavar="METHOD.OPTION=VALUE",
    help="A setting of one method, such as drm.basis=log. May be repeated.",
)
@click.option("--direction", help="higher, lower or auto. If unset: higher.")
@click.option("--lod", type=_LIMITS, help="Lower limits of the assay; none for no limit.")
@click.option("--upper-limit", type=_LIMITS, help="Upper limits of the assay; none for no limit.")
@click.option("--pool-size", type=_LIST, help="Specimens averaged in each value. If unset: 1.")
@click.option("--prevalence", type=float, help="The share of cases in practice.")
@click.option("--cost-ratio", type=float, help="The cost of a missed case over a false alarm's.")
@click.option("--confidence-level", type=float, help="The level of the intervals. If unset: 0.95.")
@click.option("--n-resamples", type=int, help="Resamples for each interval. If unset: 1000.")
@click.option("--n-samples", type=int, help="Simulated studies for each row. If unset: 1000.")
@click.option("--target-length", type=float, help="Find the smallest study with this mean length.")
@click.option("--target-quantity", help="j, cutoff, sensitivity or specificity. If unset: j.")
@click.option("--seed", type=int, help="The seed of all sampling. If unset: 0.")
@click.option("--workers", type=int, help="Processes that run at once. If unset: the cores.")
@click.option("--out", default="simulation", help="The folder for the table. If unset: simulation.")
def simulate(
    populations: tuple[str, ...], only_list: bool, options: tuple[str, ...], **flags: Any
) -> None:
    """Measure the methods on simulated studies, or plan the size of a study.

    POPULATIONS are names or quoted globs, such as normal_0.5 or 'liu_*'; the number is the true J.
    Run a stopped simulation again, and it resumes.
    """
    if not populations and not only_list:
        raise click.UsageError("Name a population, such as normal_0.5; --list shows them all.")
    from youden_tasks.simulation import simulator
    from youden_tasks.terminal.display import plain_console

    if only_list:
        _show_populations(plain_console(), populations or ("*",))
        return
    given = {name: value for name, value in flags.items() if value is not None}
    table = simulator.simulate(populations, **settings_of({"options": options}), **given)
    _show_scenarios(plain_console(), table, planned="target_length" in given, out=flags["out"])


def _show_populations(console: "Console", patterns: Sequence[str]) -> None:
    from youden_tasks.simulation.populations import get_population, matching_names

    rows = []
    for name in matching_names(patterns):
        j, cutoff, *pair = get_population(name).truth()[:4]
        rows.append([name, f"{j:.3f}", _figure(cutoff, ".4g"), *(_figure(p, ".3f") for p in pair)])
    _show_table(console, ["population", "J", "cutoff", "sensitivity", "specificity"], rows)
    console.print("Where a name ends in its J, any other J may take its place: normal_0.45.")
    console.print("random_7 and random_tied_7 are drawn at random; any seed may replace the 7.")


def _show_scenarios(console: "Console", table: "pl.DataFrame", *, planned: bool, out: str) -> None:
    scenarios = table.partition_by(_SCENARIO, maintain_order=True)
    for scenario in scenarios[:_MOST_SCENARIOS]:
        first = scenario.row(0, named=True)
        console.print(_scenario_heading(first, planned), style="bold", soft_wrap=True)
        for rows in scenario.drop_nulls("ci_method").partition_by("ci_method", maintain_order=True):
            _show_interval(console, rows)
        for row in scenario.drop_nulls("region_method").iter_rows(named=True):
            _show_region(console, row)
        console.print(f" The test rejects J = 0 in {first['rejection_rate']:.1%} of samples.\n")
    if len(scenarios) > _MOST_SCENARIOS:
        console.print(f"{len(scenarios) - _MOST_SCENARIOS:,} more combinations are in the table.")
    console.print(_LEGEND, style="dim")
    console.print(f"Table: {Path(out) / 'simulation.csv'}", soft_wrap=True)


def _scenario_heading(row: dict[str, Any], planned: bool) -> str:
    design = [f"{row['n_controls']:,} controls and {row['n_cases']:,} cases"]
    if row["pool_size"] > 1:
        design.append(f"pools of {row['pool_size']}")
    design += [f"{name} {row[name]:g}" for name in ("lod", "upper_limit") if row[name] is not None]
    return (
        f"{row['method']} on {row['population']}{' needs' if planned else ':'} "
        f"{', '.join(design)} ({row['n_samples']:,} simulated samples)"
    )


def _show_interval(console: "Console", rows: "pl.DataFrame") -> None:
    """Print how one kind of interval did for each quantity, and how often it gave no answer."""
    from youden_tasks.stats.driver import NO_CI

    name = f"ci {rows['ci_method'][0]}"
    if (rows["n_no_estimate"] < rows["n_samples"]).any():
        forms = {"true_value": ".4g", "bias": "+.2g", "rmse": ".2g", "length": ".3g"}
        lines = []
        for row in rows.iter_rows(named=True):
            *point, length = (_figure(row[column], form) for column, form in forms.items())
            lines.append([row["quantity"], *point, _format_coverage(row), length])
        _show_table(console, [name, "true", "bias", "rmse", "coverage", "length"], lines)
    missing = rows["n_no_estimate" if rows["ci_method"][0] == NO_CI else "n_no_interval"]
    worst = rows.row(missing.arg_max() or 0, named=True)
    name += f", {worst['quantity']}" if missing.n_unique() > 1 else ""
    _show_unanswered(console, name, worst[missing.name], worst)


def _show_region(console: "Console", row: dict[str, Any]) -> None:
    name = f"region {row['region_method']}"
    if row["area"] is not None:
        console.print(f" {name}: coverage {_format_coverage(row)}, area {row['area']:.3g}")
    _show_unanswered(console, name, row["n_no_interval"], row)


def _show_unanswered(console: "Console", name: str, count: int, row: dict[str, Any]) -> None:
    """Print in how many simulated samples `name` gave no answer, and why, if in any."""
    if count:
        share = f"{count:,} of {row['n_samples']:,} samples"
        console.print(f" {name}: no answer in {share}. {row['reason'] or ''}", style="yellow")


def _format_coverage(row: dict[str, Any]) -> str:
    error = "" if row["coverage_se"] is None else f" ± {row['coverage_se']:.1%}"
    return _figure(row["coverage"], ".1%") + error


def _show_table(console: "Console", headers: list[str], rows: list[list[str]]) -> None:
    from rich.table import Table

    table = Table(box=None, header_style="italic")
    for place, header in enumerate(headers):
        table.add_column(header, justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console.print(table)


def _figure(value: float | None, form: str) -> str:
    """Format a number, or a dash for a missing one."""
    return "–" if value is None or math.isnan(value) else format(value, form)
