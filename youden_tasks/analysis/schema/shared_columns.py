"""The columns that several tables have in common."""

from youden_tasks.analysis.schema.columns import (
    columns_with_limits,
    count,
    label,
    number,
    share,
    text,
)

SIGNED = (-1, 1)

RUN_ID = text("run_id", "The run that made this row", required=True)
COHORT = text("cohort", "The cohort; 'all' when the study has none", required=True)
MARKER = text("marker", "The marker", required=True)
PLACE = (RUN_ID, COHORT, MARKER)
DIRECTION = label(
    "direction", "higher: value > cutoff is positive; lower: value <= cutoff is", "higher", "lower"
)
STATUS = (
    label(
        "status",
        "ok, not_applicable, insufficient_data or failed",
        *("ok", "not_applicable", "insufficient_data", "failed"),
        required=True,
    ),
    text("reason", "Why there is no estimate, or no cutoff"),
)
NOTES = text("notes", "Cautions about this row, one on each line")
POINT = count("point", "The point's place in drawing order, from 0")

J = number("j", "Youden index: sensitivity + specificity - 1 at the cutoff", SIGNED)
CUTOFF = number("cutoff", "The cutoff, in the marker's units")
CUTOFF_ROUNDED = number(
    "cutoff_rounded", "The cutoff with few digits; with operator it classifies as the cutoff does"
)
OPERATOR = label(
    "operator", "A value is positive if `value operator cutoff_rounded` holds", ">", ">=", "<", "<="
)
N_UNKNOWN = count(
    "n_unknown", "Censored values that may lie on either side of the cutoff; not in tp, fp, tn, fn"
)
RULE = text("rule", "Who is called positive; it classifies the subjects as the cutoff does")
SENSITIVITY = share("sensitivity", "Share of cases that the rule calls positive")
SPECIFICITY = share("specificity", "Share of controls that the rule calls negative")
SHARES = (*columns_with_limits(SENSITIVITY), *columns_with_limits(SPECIFICITY))

PPV = share("ppv", "Positive predictive value at the study's prevalence, if it gives one")
NPV = share("npv", "Negative predictive value at the study's prevalence, if it gives one")
PREDICTIVE_VALUES = (*columns_with_limits(PPV), *columns_with_limits(NPV))
LR_POSITIVE = number("lr_positive", "Positive likelihood ratio; null where it is infinite")
LR_NEGATIVE = number("lr_negative", "Negative likelihood ratio; null where it is infinite")
LIKELIHOOD_RATIOS = (*columns_with_limits(LR_POSITIVE), *columns_with_limits(LR_NEGATIVE))

TWO_BY_TWO = (
    count("tp", "Cases that the rule calls positive"),
    count("fp", "Controls that the rule calls positive"),
    count("tn", "Controls that the rule calls negative"),
    count("fn", "Cases that the rule calls negative"),
)
SIZES = (
    count("n_controls", "Controls with a value, censored ones included"),
    count("n_cases", "Cases with a value, censored ones included"),
)
EFFECTIVE_SIZES = tuple(
    number(
        f"n_effective_{group}",
        f"Independent, equally weighted {group} that would be as precise; n_{group} if no design",
    )
    for group in ("controls", "cases")
)
