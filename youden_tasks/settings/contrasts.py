"""A study's contrasts, each as the study that it would be by itself."""

from collections.abc import Callable, Sequence

from youden_tasks.errors import InputError
from youden_tasks.settings import Study
from youden_tasks.settings.fields import as_list

# The name of the contrast in a study with one outcome and no more said.
MAIN = "main"
# Beyond this, the tables of a screen would no longer fit in an ordinary machine's memory.
MOST_CONTRASTS = 1000
# The settings in which contrasts may differ.
OF_A_CONTRAST = (
    "outcome",
    "case",
    "control",
    "where",
    "follow_up",
    "horizon",
    "competing",
    "balance",
)


def outcome_of(study: Study) -> str:
    """Return the column of outcomes, or the first of several."""
    tables = (table.outcome for table in study.contrast.values())
    return as_list(study.outcome)[0] or next(filter(None, tables), "")


def follow_up_of(study: Study) -> str:
    """Return one contrast's column of times, or "" if it has none."""
    return as_list(study.follow_up)[0] or ""


def contrast_studies(
    study: Study, case_labels: Callable[[Study], Sequence[str]] | None = None
) -> dict[str, Study]:
    """Return each contrast's name, and a study with its one outcome and its own `where` only.

    Globs must have been replaced by their columns. `each_case` takes effect only with
    `case_labels`, which gives the labels that are cases in one outcome.
    """
    shared = study.model_copy(update={"contrast": {}, "each_case": False, "where": {}})
    studies = {}
    if isinstance(study.outcome, tuple):
        named = study.follow_up
        times = named if isinstance(named, tuple) else (named,) * len(study.outcome)
        for outcome, follow_up in zip(study.outcome, times, strict=True):
            studies[outcome] = shared.model_copy(
                update={"outcome": outcome, "follow_up": follow_up}
            )
    elif not study.contrast or (study.outcome and study.each_case):
        studies[MAIN] = shared
    if study.each_case and case_labels:
        studies = {
            label if len(studies) == 1 else f"{name}: {label}": one.model_copy(
                update={"case": (label,)}
            )
            for name, one in studies.items()
            for label in case_labels(one)
        }
    for name, table in study.contrast.items():
        given = table.model_dump(exclude_none=True)
        studies[name] = studies.get(name, shared).model_copy(update=given)
    return studies


def check_contrasts(studies: dict[str, Study]) -> None:
    """Refuse too many contrasts, and a table of one that leaves its columns open."""
    if len(studies) > MOST_CONTRASTS:
        raise InputError(
            f"The study has {len(studies):,} contrasts, and may have {MOST_CONTRASTS:,}. "
            "Narrow the setting outcome or case, or divide them among several studies."
        )
    for name, study in studies.items():
        for setting in ("outcome", "follow_up"):
            if isinstance(getattr(study, setting), tuple):
                raise InputError(
                    f"The study has several columns in {setting}, so the contrast {name!r} must "
                    f"name its own: set contrast.{name}.{setting}."
                )
        if study.follow_up and study.horizon is None:
            raise InputError(f"The contrast {name!r} has a follow_up, and so needs a horizon.")


def is_watching(study: Study) -> bool:
    """Tell whether given rules are watched, in samples without an outcome too."""
    return study._is_watching()
