"""Checking that every column which the settings name is there."""

from collections.abc import Sequence

from youden_tasks.errors import InputError
from youden_tasks.ingest.names import name_key
from youden_tasks.ingest.problems import Findings
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.settings import Study

# The settings whose columns describe a subject, and so may be in a samples table.
OF_A_SUBJECT = (
    *("outcome", "cohort", "samples_id", "follow_up", "subject_weight", "date"),
    *("covariates", "balance", "where"),
)
# A column may have several of these roles.
_SHARED = (
    {"covariates", "balance"},
    {"id", "samples_id"},
    {"date", "covariates"},
    {"date", "balance"},
)


def named_columns(study: Study) -> list[tuple[str, str]]:
    """(setting, column) for each column that has a role other than marker."""
    single: tuple[str, ...] = ("outcome", "id", "samples_id", "cohort", "follow_up")
    single += ("subject_weight", "date")
    if study.layout == "long":
        single += ("marker_column", "value_column", "lod", "upper_limit")
    named = [(setting, getattr(study, setting)) for setting in single]
    for setting in ("covariates", "balance", "where"):
        named += [(setting, name) for name in getattr(study, setting)]
    return [(setting, name) for setting, name in named if isinstance(name, str)]


def check_columns(origin: Origin, study: Study, findings: Findings) -> set[str]:
    """Report the columns that are absent or ambiguous, and return the settings concerned."""
    faulty = set()
    roles: dict[str, str] = {}
    for setting, name in named_columns(study):
        try:
            found = [table.find(name, setting) for table in _holders(origin, setting, name, study)]
            other = roles.setdefault(found[0], setting)
            if other != setting and setting != "where" and {other, setting} not in _SHARED:
                raise InputError(f"The column {name!r} cannot be both {other} and {setting}.")
        except InputError as error:
            findings.problem("Columns", f"{error}{_advice(origin, setting, name, study)}")
            faulty.add(setting)
    return faulty


def _holders(origin: Origin, setting: str, name: str, study: Study) -> Sequence[SourceTable]:
    """The tables that must have this column."""
    if origin.samples is None:
        return origin.tables
    if setting == "id" and not study.samples_id:
        return [*origin.tables, origin.samples]
    if setting == "id":
        return origin.tables if origin.id_in_data(study) == name else [origin.samples]
    if setting == "samples_id" or (setting in OF_A_SUBJECT and origin.in_samples(name)):
        return [origin.samples]
    return origin.tables


def _advice(origin: Origin, setting: str, name: str, study: Study) -> str:
    if study.layout == "matrix" and not origin.samples:
        return " Name the table that describes the samples with the setting samples."
    if setting == "id" and origin.samples and origin.tables[0].has(name):
        return " If the samples table has another name for the id, give that in samples_id."
    if setting == "id" and origin.samples and origin.samples.has(name) and study.layout == "wide":
        return ' If the data have a column for each sample, set layout = "matrix".'
    names = origin.tables[0].columns
    if len(names) == 1 and name_key(name) in name_key(next(iter(names))):
        return " The separator was not recognised; state it in a first line such as sep=;"
    return ""
