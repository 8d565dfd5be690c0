"""What names say: when two spellings are the same, and what a column's name suggests it holds."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from itertools import islice

import polars as pl

from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.problems import InputLog, listed, quoted

# Terminal colours, control characters that are no white space, and marks without a width.
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0-\x08\x0e-\x1b\x7f\u200b\u200e\u200f\u2060\ufeff]")
_WHOLE_NUMBER = re.compile(r"(-?\d+)[.,]0{1,2}|(-?\d+)\.0+")
_SPARE_SPACE = re.compile(r"(?<!\d) | (?!\d)")
# As a word processor replaces them.
_TYPED = str.maketrans("‘’“”‐–—−", "''\"\"----")
_TRUTH = {"true": "1", "false": "0"}
_MOST_COLUMNS = 20
_NUMBER = r"( ?(id|no|nr|num|number|name|code))?"
_UNIT = r"(days?|weeks?|months?|mos?|years?|yrs?|y|d)"
_GROUPS = re.compile(
    r"(\w+ )?(plate|batch|site|cent(er|re)|run|chip|slide|lot|hospital|clinic|lab|laboratory"
    rf"|instrument|scanner|operator|region|country|race|ethnicity){_NUMBER}"
)
_PERSON = re.compile(
    rf"((patient|subject|baseline) )?age( (at|in) .*| {_UNIT}| group| band)?( ch1)?|ridageyr"
    r"|(sex|gender)( at birth| code| ch1)?|(is )?(fe)?male|riagendr"
)
_FOLLOW_UP = re.compile(
    rf"({_UNIT} (of )?)?(follow ?up|fu|fup|surv|survival|overall survival|event|censor(ing)?)"
    rf" ?(time|duration|{_UNIT})( (in )?{_UNIT})?"
    rf"|({_UNIT} (of )?)?follow ?up|(time|{_UNIT}) (to|until) .*|tte( .*)?|t2e|stime|lenfol"
    rf"|(os|pfs|dfs|rfs|dss|efs) ?(time|{_UNIT})"
)
_TIME = re.compile(rf"time( (in )?{_UNIT})?|days|weeks|months|years|survival")
_WEIGHT = re.compile(
    r"(sampling|survey|design|case cohort|ipw?) ?(weight|wt|wgt)s?|pweight|wt(mec|int|saf)\w+"
)
# Spares a screen's hundreds of thousands of names the closer look.
_ANY = re.compile(
    r"plate|batch|site|cent|run|chip|slide|lot|hosp|clinic|lab|instr|scan|oper|region|country"
    r"|race|ethn|age|sex|gend|male|follow|fu|surv|event|censor|time|day|week|mo|year|yr|tte|t2e"
    r"|lenfol|weight|wt|wgt",
    re.IGNORECASE,
)


def tidy(name: str) -> str:
    """Return `name` without padding, line breaks and invisible characters."""
    if not (name.isascii() and name.isprintable()):
        name = _INVISIBLE.sub("", unicodedata.normalize("NFC", name))
    return " ".join(name.split())


def label_key(label: str) -> str:
    """Return a key that is the same for `Case` and `case `, and for `1`, `1.0` and `true`."""
    key = tidy(label)
    key = key if key.isascii() else unicodedata.normalize("NFKC", key).translate(_TYPED)
    # Turkish pairs I with a dotless i, and i with a dotted capital.
    key = key.casefold().replace("i\u0307", "i").replace("\u0131", "i")
    if key.endswith(".") and key.count(".") == 1:
        key = key[:-1] or key
    whole = _WHOLE_NUMBER.fullmatch(key)
    return (whole[1] or whole[2]) if whole else _TRUTH.get(key, key)


def name_key(name: str) -> str:
    """Return a key shared by `Sample ID` and `sample_id`, but not by `IL 1 2` and `IL12`."""
    return _SPARE_SPACE.sub("", label_key(name.replace("_", " ")))


def matching_names(wanted: str, names: Collection[str]) -> list[str]:
    """Return the name itself if it is there, else those that differ only in spelling."""
    if wanted in names:
        return [wanted]
    key = name_key(wanted)
    return [name for name in names if name_key(name) == key]


def find_name(wanted: str, names: Collection[str], kind: str, context: str) -> str:
    """Return the one name that `wanted` means, or raise an error that opens with `context`."""
    matches = matching_names(wanted, names)
    if not matches:
        raise InputError(f"{context}: {unknown_name(kind, wanted, names)}")
    if len(matches) > 1:
        choices = " or ".join(map(repr, matches))
        raise InputError(f"{context}: {wanted!r} could be {choices}. Spell it exactly.")
    return matches[0]


def label_keys(labels: pl.Series) -> pl.Series:
    spellings = labels.drop_nulls().unique().to_list()
    keys = [label_key(spelling) for spelling in spellings]
    return labels.replace(spellings, keys) if spellings else labels


def unify_labels(
    labels: pl.Series, column: str, log: InputLog, preferred: Iterable[str] = ()
) -> pl.Series:
    """Give every label one spelling: that of the settings, else the commonest."""
    counts = labels.drop_nulls().alias("label").value_counts().rows()
    spellings: dict[str, list[tuple[str, int]]] = {}
    for label, count in sorted(counts, key=lambda pair: (-pair[1], pair[0])):
        spellings.setdefault(label_key(label), []).append((label, count))
    chosen = {key: tidy(alike[0][0]) for key, alike in spellings.items()}
    chosen |= {label_key(label): label for label in preferred}
    changes = {label: chosen[key] for key, alike in spellings.items() for label, _ in alike}
    variants = [pair for alike in spellings.values() if len(alike) > 1 for pair in alike]
    variants = [(label, count) for label, count in variants if changes[label] != label]
    readings = listed(f"{quoted(label)} as {quoted(changes[label])}" for label, _ in variants)
    total = sum(count for _, count in variants)
    log.note("label_spelling", column, total, f"In {column}, read {readings}.")
    return labels.replace(changes) if changes else labels


def describe_labels(labels: pl.Series) -> str:
    """List the labels with their counts, unless they are so many that they may be ids."""
    counts = labels.drop_nulls().alias("label").value_counts()
    if counts.height > 50 or may_identify(labels):
        return f"{counts.height:,} different values"
    ordered = counts.sort("count", "label", descending=[True, False]).rows()
    return listed((f"{quoted(label)} ({count:,})" for label, count in ordered), 20) or "no values"


def known_ids(ids: pl.Series) -> pl.Series:
    """Return the ids without invisible characters, and with null for words such as NA."""
    if len(odd := ids.filter(ids.str.contains("[^ -~]|  ")).unique()):
        ids = ids.replace(odd, [tidy(text) or None for text in odd])
    return ids.replace(dict.fromkeys(("NA", "N/A", "NaN", "null", "NULL", "#N/A", ".", "?", "-")))


def r_name(text: str) -> str:
    """Return a name as R's `make.names` rewrites it: `1-a` gives `X1.a`."""
    is_valid_start = re.match(r"[^\W\d_]|\.(?!\d)", text)
    return re.sub(r"[^\w.]", ".", text if is_valid_start else f"X{text}")


def may_identify(labels: pl.Series) -> bool:
    """Tell whether the labels are so varied that they may be subjects' ids."""
    present = labels.drop_nulls()
    return present.n_unique() > max(5, present.len() / 2)


_ID_NAME = re.compile(
    r"(subject|subj|usubj|patient|pat|pt|participant|person|individual|donor|animal|sample"
    r"|specimen|record|case|study|hospital|hosp|lab|row|obs|observation|serial|accession)"
    r"( ?(id|no|nr|num|number|code|identifi(er|cation)|bar ?code)){0,2}"
    r"|id|id .*|.* id|index|mrn|pid|uid|eid|rid|seqn|bar ?code|(.* )?nr|.*nummer|(nhs )?number|s no"
    r"|(\w+ )?(file|chart|reg|registration|sl|sr|admission) (no|num|number)|chart"
    r"|.*(编码|编号|編號|住院号|病案号|病历号|序号|番号|번호)"
    r"|(unnamed|index level) \d+|"
)
_DATE_NAME = re.compile(r"year|month|day|dob|timestamp|(.* )?date( .*)?|(birth ?year|yob)")
# Numbers that say where a sample stood, or how to reach a person.
_LABEL_NAME = re.compile(
    r"(.* )?(bar ?code( ?[12] ?d)?|phone|telephone|telefon|tel|fax|zip|zip ?code|post(al)? ?code"
    r"|ssn|passport|identifier|identification)( (no|nr|number|\d))?"
    r"|(\w+ )?(mobile|cell ?phone|contact|account|insurance|room|bed|order|injection|production)"
    r" (no|nr|number)|mobile|.*(电话|手机|电话号码|手机号|联系方式|邮编|身份证号?|条码|条形码)"
    r"|((sample|plate|source) )?(well|position|rack|box|tube|vial|lane|subarray|visit)"
    r" ?(position|pos|location|index|id|no|nr|num|number)?|(run|injection|acquisition) order"
    r"|(sample|injection) volume|dilution( factor)?|code"
)


def first_like(pattern: str, names: Iterable[str]) -> str | None:
    return next((name for name in names if re.search(pattern, name, re.I)), None)


def is_id_name(name: str) -> bool:
    # In capitals, this is the prothrombin time and not a patient.
    return name != "PT" and bool(_ID_NAME.fullmatch(words_of(name)))


def is_personal_name(name: str) -> bool:
    """Tell whether an id column's name suggests people, and not samples."""
    words = ("subj", "pat", "participant", "person", "individual", "donor", "animal", "mrn")
    return any(word in name.casefold() for word in words)


def is_label_name(name: str) -> bool:
    return bool(_LABEL_NAME.fullmatch(words_of(name)))


def is_date_name(name: str) -> bool:
    return bool(_DATE_NAME.fullmatch(words_of(name)))


def words_of(name: str) -> str:
    """Split a name into lower-case words: `hospID` and `Hosp_id` both give `hosp id`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).casefold()


def design_names(names: Iterable[str]) -> list[str]:
    """Return the first few names that suggest confounders, follow-up or sampling weights."""
    tests = may_confound, may_be_time, names_sampling_weight
    fitting = (name for name in filter(_ANY.search, names) if any(test(name) for test in tests))
    return list(islice(fitting, _MOST_COLUMNS))


def names_groups(name: str) -> bool:
    """Tell whether a name is that of a plate, batch or site, whose numbers are labels."""
    # Each of Olink's panels has a `Plate ID (its name)`.
    return bool(_GROUPS.fullmatch(words_of(name.partition(" (")[0])))


def may_confound(name: str) -> bool:
    return names_groups(name) or bool(_PERSON.fullmatch(words_of(name)))


def names_follow_up(name: str) -> bool:
    return bool(_FOLLOW_UP.fullmatch(words_of(name)))


def names_sampling_weight(name: str) -> bool:
    """Tell whether a name is that of a sampling weight. A bare `weight` is a body's."""
    return bool(_WEIGHT.fullmatch(words_of(name)))


def may_be_time(name: str) -> bool:
    """Tell whether a name suggests follow-up, or is as vague as `time`."""
    return names_follow_up(name) or bool(_TIME.fullmatch(words_of(name)))
