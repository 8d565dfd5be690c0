"""How Sphinx builds the manual. `make docs` stops at any warning."""

import inspect
from importlib import import_module
from importlib.metadata import version as installed_version

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.logging import getLogger

project = "youden-tasks"
release = installed_version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "furo"
html_show_copyright = False
html_title = f"{project} {release}"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
# The docstrings put names between single backticks.
default_role = "literal"

_log = getLogger(__name__)
_PUBLIC_MODULES = ("youden_tasks", "youden_tasks.pipeline")


def _members(cls: type) -> list[str]:
    """Return a class's public methods and properties, without those of other libraries."""
    return [
        name
        for base in cls.__mro__
        if base.__module__.startswith("youden_tasks")
        for name, member in vars(base).items()
        if not name.startswith(("_", "model_"))
        and (inspect.isroutine(member) or isinstance(member, property))
    ]


def _entry(module: str, name: str) -> str:
    """Return the directive that documents one public name."""
    thing = getattr(import_module(module), name)
    if inspect.isclass(thing):
        members = ", ".join(_members(thing))
        options = f"   :members: {members}\n   :undoc-members:\n" if members else ""
        # A class with private parameters is made by the library alone, so they are not shown.
        is_returned = any(key.startswith("_") for key in getattr(thing, "__dataclass_fields__", ()))
        return f".. autoclass:: {name}{'()' if is_returned else ''}\n{options}"
    if callable(thing):
        return f".. autofunction:: {name}\n"
    return f".. data:: {name}\n\n" + "".join(
        f"   {line}\n" for line in (inspect.getdoc(thing) or "").splitlines()
    )


def _fill_api_reference(app: Sphinx, page: str, source: list[str]) -> None:
    """Append every public name to the page api.md, so that none can be forgotten."""
    for module in _PUBLIC_MODULES if page == "api" else ():
        entries = "\n".join(_entry(module, name) for name in import_module(module).__all__)
        source[0] += f"\n## `{module}`\n\n```{{eval-rst}}\n.. module:: {module}\n\n{entries}```\n"


def _check_api_reference(app: Sphinx, env: BuildEnvironment) -> None:
    """Warn of each public name, method or property that the reference lacks."""
    for module in _PUBLIC_MODULES:
        for name in import_module(module).__all__:
            thing = getattr(import_module(module), name)
            members = _members(thing) if inspect.isclass(thing) else []
            for entry in (name, *(f"{name}.{member}" for member in members)):
                if f"{module}.{entry}" not in env.domains["py"].objects:
                    _log.warning("The API reference lacks %s.%s", module, entry)


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("env-check-consistency", _check_api_reference)
    app.connect("source-read", _fill_api_reference)
