"""All that a program may rely on, a line each: `python tests/releases/surface.py > VERSION.txt`.

Record it once for each release, and never again: later releases are tested against the file.
"""

import dataclasses
import inspect
import json
from collections.abc import Mapping
from pathlib import Path

import click

import youden_tasks as yt
from youden_tasks import cli, pipeline
from youden_tasks.stats.catalogue import METHOD_NAMES, get_method

SCHEMAS = Path(yt.__file__).parents[1] / "schemas"


def surface():
    return sorted({*_python(), *_commands(), *_settings(), *_columns(), *_methods(), *_estimate()})


def _python():
    for module in (yt, pipeline):
        for name in module.__all__:
            yield from _members(f"{module.__name__}.{name}", getattr(module, name))
    # What the tasks return is public through its members alone.
    values = inspect.getmodule(pipeline.run_method.fn).Batch.__module__
    for name in ("Cohorts", "Analysis", "Batch", "BatchResult"):
        yield from _members(name, getattr(__import__(values, fromlist=[name]), name))


def _members(name, thing):
    yield f"python {name}"
    if isinstance(thing, Mapping):
        yield from (f"python {name}[{key!r}]" for key in thing)
        return
    if not inspect.isclass(thing):
        yield from _arguments(name, getattr(thing, "fn", thing))
        return
    for base in thing.__mro__:
        if base.__module__ == "builtins":
            yield f"python {name} is {base.__name__}"
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    assigned = getattr(getattr(thing.__init__, "__code__", None), "co_names", ())
    source = inspect.getsource(thing)
    own = {*(field.name for field in fields), *(n for n in assigned if f"self.{n} =" in source)}
    for member in (own | {*vars(thing)}) - {"model_config"}:
        if not member.startswith("_"):
            yield f"python {name}.{member}"
            if inspect.isfunction(method := getattr(thing, member, None)):
                yield from _arguments(f"{name}.{member}", method)


def _arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind == each.POSITIONAL_OR_KEYWORD:
            yield f"python {name}({each.name} at {place})"
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"python {name}({each.name}{default})"


def _commands():
    for name, command in cli.youden.commands.items():
        for parameter in command.get_params(click.Context(command)):
            yield from (f"command {name} {flag}" for flag in parameter.opts)
            opening = f"command {name} {parameter.opts[0]}"
            choices = getattr(parameter.type, "choices", ())
            yield from (f"{opening} takes {choice}" for choice in choices)
            if isinstance(parameter.default, str):
                yield f"{opening} = {parameter.default!r}"


def _settings():
    schema = json.loads((SCHEMAS / "study.schema.json").read_text("utf-8"))
    tables = {
        f"{table}.NAME.": schema["$defs"][f"{table.title()}Settings"]
        for table in ("marker", "contrast", "panel")
    }
    for prefix, model in ({"": schema} | tables).items():
        for name, setting in model["properties"].items():
            yield f"setting {prefix}{name} = {setting.get('default')!r}"
            for kind in setting.get("anyOf", [setting]):
                yield from (f"setting {prefix}{name} takes {each}" for each in kind.get("enum", ()))


def _columns():
    for table, about in json.loads((SCHEMAS / "tables.json").read_text("utf-8"))["tables"].items():
        for place, (name, column) in enumerate(about["columns"].items()):
            yield f"column {table}.{name} {column['type']}"
            yield f"column {table}.{name} at {place}"
            yield from (f"column {table}.{name} takes {word}" for word in column.get("one_of", ()))
    simulated = yt.simulate("normal_0.5", n_samples=2, workers=1)
    yield from (f"column simulation.{name} {kind}" for name, kind in simulated.schema.items())
    yield from (f"column simulation.{name} at {at}" for at, name in enumerate(simulated.columns))


def _estimate():
    """The parts of an estimate whose types have no public name."""
    estimate = yt.estimate(range(20), range(10, 30), min_sensitivity=0.8)
    for place, name in enumerate(estimate.counts._fields):
        yield f"python Estimate.counts.{name} at {place}"
    for place, (name, kind) in enumerate(estimate.operating_points.schema.items()):
        yield f"column Estimate.operating_points.{name} {kind} at {place}"


def _methods():
    for method in map(get_method, METHOD_NAMES):
        for kind in ("intervals", "regions", "options"):
            yield from (f"method {method.name} {kind} {name}" for name in getattr(method, kind))


if __name__ == "__main__":
    print(*surface(), sep="\n")
