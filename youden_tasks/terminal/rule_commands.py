"""The commands `youden lock` and `youden apply`."""

from collections.abc import Sequence
from typing import Any

import click

from youden_tasks.errors import InputError
from youden_tasks.terminal.flags import CommandWithSettings, settings_of


@click.command()
@click.argument("folder", default="results")
@click.option("--to", "target", default="rule.toml", show_default=True, help="The file to write.")
@click.option("--marker", help="A marker or a panel. If unset: the best marker.")
@click.option("--cohort", help="Whose cutoff. If unset: the discovery cohort's, or that of all.")
@click.option("--contrast", help="Needed if the study has several.")
@click.option("--min-sensitivity", type=float, help="Take the cutoff for this target.")
@click.option("--min-specificity", type=float, help="Likewise. Both give a pair with a grey zone.")
@click.option("--assured", is_flag=True, help="Take cutoffs that keep the targets in new subjects.")
@click.option("--run", "run_id", help="One of the folder's runs. If unset: the latest.")
@click.option("--replace", is_flag=True, help="Write over a file that holds another rule.")
def lock(folder: str, target: str, run_id: str | None, replace: bool, **wanted: Any) -> None:
    """Write one of a stored run's rules to a file."""
    from youden_tasks.data.rule_file import rule_as_toml
    from youden_tasks.locations import locate
    from youden_tasks.results import load_results

    rule = load_results(folder, run_id).rule(**wanted)
    path = locate(target)
    if not replace and path.is_file() and path.read_bytes() != rule_as_toml(rule._fixed).encode():
        raise InputError(f"{target} exists already. Name another file with --to, or add --replace.")
    rule.save(target)
    click.echo(f"Locked {rule}")
    source = rule.source
    if None not in (source["sensitivity"], source["specificity"]):
        click.echo(
            f"Where it was made, it had {source['sensitivity']:.0%} sensitivity and "
            f"{source['specificity']:.0%} specificity. New subjects may show less."
        )
    click.echo(f"Wrote {target}. Next: youden apply {target} NEW_SAMPLES --to calls.csv")


class _CommandThatReads(CommandWithSettings):
    """A command with a flag for each setting that says how new samples are read."""

    def takes(self, setting: str) -> bool:
        from youden_tasks.rules.new_samples import READING_SETTINGS

        return setting in READING_SETTINGS


@click.command(cls=_CommandThatReads)
@click.argument("rule", metavar="RULE.toml")
@click.argument("data", nargs=-1, required=True)
@click.option("--to", "target", required=True, help="A .csv, .tsv or .parquet file for the calls.")
def apply(rule: str, data: Sequence[str], target: str, **flags: Any) -> None:
    """Call new samples with a locked rule.

    The data need no outcome. They are read as the rule's study read its own, unless flags say
    otherwise. Exit status: 0 done, 2 wrong input (nothing is written), 1 anything else.
    """
    from youden_tasks.data.rule_file import read_rule, rule_in_words
    from youden_tasks.ingest.problems import counted
    from youden_tasks.rules.applying import Application

    application = Application(read_rule(rule), list(data), settings_of(flags))
    application.write(target)
    for message in application.warnings():
        click.echo(f"Warning: {message}", err=True)
    counts = application.counts()
    total = counted(sum(counts.values()), "sample")
    counts["without a call (see reason)"] = counts.pop("none")
    said = ", ".join(f"{count:,} {call}" for call, count in counts.items() if count)
    click.echo(f"{rule_in_words(application.rule)}\n{total}: {said}.\nWrote {target}")
