"""The tables that an analysis gives. Their names and columns are a public contract."""

import polars as pl

from youden_tasks.analysis.columns import (
    Column,
    TableSchema,
    columns_with_limits,
    count,
    day,
    flag,
    label,
    number,
    share,
    text,
)

SIGNED = (-1, 1)

RUN_ID = text("run_id", "The run that made this row", required=True)
COHORT = text("cohort", "The cohort; 'all' when the study has none", required=True)
MARKER = text("marker", "The marker", required=True)
CONTRAST = text(
    "contrast", "Who is compared with whom; 'main' when the study has one contrast", required=True
)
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
NOTE_KINDS = text(
    "note_kinds",
    "The kind of each line of notes: input (a warning on the data), caution, routine (most rows "
    "have it), selection (it was picked among many) or meets_both",
)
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


_TARGET = share("target", "The sensitivity or specificity that the criterion requires")
_BETWEEN = (
    count("n_controls_between", "Controls that are neither ruled out nor ruled in"),
    count("n_cases_between", "Cases that are neither ruled out nor ruled in"),
    share("controls_between", "Share of controls that are neither ruled out nor ruled in"),
    share("cases_between", "Share of cases that are neither ruled out nor ruled in"),
)

OPERATING_POINTS = TableSchema(
    "operating_points",
    "Cutoffs for a required sensitivity or specificity, and the one closest to the ROC corner",
    ("contrast", "cohort", "marker", "criterion", "target", "assured"),
    (
        *PLACE,
        label(
            "criterion",
            "min_sensitivity (rules out), min_specificity (rules in) or closest",
            *("min_sensitivity", "min_specificity", "closest"),
            required=True,
        ),
        _TARGET,
        flag("assured", "True: keeps the target in new subjects. False: reaches it in these"),
        *STATUS,
        DIRECTION,
        CUTOFF,
        CUTOFF_ROUNDED,
        RULE,
        *TWO_BY_TWO,
        *SHARES,
        *PREDICTIVE_VALUES,
        *LIKELIHOOD_RATIOS,
        share("paired_target", "The other criterion's target in this row's two-cutoff rule"),
        flag("meets_both", "True if one cutoff meets both targets, so that no one is between"),
        *_BETWEEN,
        NOTES,
        OPERATOR,
        N_UNKNOWN,
        CONTRAST,
        NOTE_KINDS,
        share("partial_auc", "A leader's area under the ROC curve, from the target up to 100%"),
        share(
            "partial_auc_standardized",
            "partial_auc rescaled so that chance is 0.5 and perfection 1; null if under chance",
        ),
    ),
)

CURVES = TableSchema(
    "curves",
    "The empirical ROC curve of each leading marker, thinned when long; with all_curves, of all",
    ("contrast", "cohort", "marker", "point"),
    (
        *PLACE,
        POINT,
        DIRECTION,
        number(
            "cutoff", "The cutoff; null at the two ends, which call everyone or no one positive"
        ),
        SENSITIVITY,
        SPECIFICITY,
        *columns_with_limits(SENSITIVITY)[1:],
        *columns_with_limits(SPECIFICITY)[1:],
        CUTOFF_ROUNDED,
        RULE,
        *TWO_BY_TWO,
        OPERATOR,
        N_UNKNOWN,
        CONTRAST,
        *PREDICTIVE_VALUES,
    ),
)

_SOURCE = text("source", "The discovery cohort or the locked rule's file, if that is the source")
_ROLE = label(
    "role", "rule_out or rule_in, for the two rows of a pair; else null", "rule_out", "rule_in"
)
_N = count("n", "Samples that a given rule classifies, with or without an outcome")
_POSITIVE_SHARE = share("positive_share", "Share of the n samples that the rule calls positive")
_N_POSITIVE = count("n_positive", "Samples that the rule calls positive")
# With the marker, these tell one fixed rule from another.
RULE_KEY = ("source_kind", "source", "role", "operator", "cutoff_rounded")

VALIDATION = TableSchema(
    "validation",
    "A cutoff from elsewhere, applied unchanged to a cohort",
    ("contrast", "marker", "source_kind", "cohort", "source", "role", "direction", "cutoff"),
    (
        RUN_ID,
        MARKER,
        label(
            "source_kind",
            "cohort: the discovery cohort; others: all other cohorts together; fixed: the user; "
            "locked: a rule file",
            *("cohort", "others", "fixed", "locked"),
            required=True,
        ),
        _SOURCE,
        COHORT,
        *STATUS,
        DIRECTION,
        CUTOFF,
        RULE,
        *columns_with_limits(J),
        *SHARES,
        *TWO_BY_TWO,
        *SIZES,
        N_UNKNOWN,
        NOTES,
        label(
            "criterion",
            "How the source chose the cutoff: youden, or as rank_by says; null if it is fixed",
            *("youden", "min_sensitivity", "min_specificity"),
        ),
        _TARGET,
        CUTOFF_ROUNDED,
        *PREDICTIVE_VALUES,
        *LIKELIHOOD_RATIOS,
        *EFFECTIVE_SIZES,
        OPERATOR,
        _ROLE,
        *_BETWEEN,
        share("source_sensitivity", "The sensitivity where the cutoff was chosen, if it is known"),
        share("source_specificity", "The specificity where the cutoff was chosen, if it is known"),
        *(
            count(
                f"n_{group}_needed",
                f"The {group} needed to show, with 90% power, that {name} is within 0.1 of the "
                "source's",
            )
            for group, name in (("controls", "specificity"), ("cases", "sensitivity"))
        ),
        _N,
        _N_POSITIVE,
        _POSITIVE_SHARE,
        number("n_effective", "Independent, equally weighted samples that would be as precise"),
        CONTRAST,
        NOTE_KINDS,
    ),
)

SUBGROUPS = TableSchema(
    "subgroups",
    "Each given rule and each leading marker's rule, counted in the subgroups of a cohort",
    ("contrast", "cohort", "marker", *RULE_KEY, "column_name", "position"),
    (
        RUN_ID,
        COHORT,
        MARKER,
        label(
            "source_kind",
            "As in validation, or refitted: chosen on this very cohort",
            *("locked", "fixed", "cohort", "others", "refitted"),
            required=True,
        ),
        _SOURCE,
        _ROLE,
        RULE,
        OPERATOR,
        CUTOFF_ROUNDED,
        text("column_name", "The column that makes the subgroups", required=True),
        text("level", "The subgroup; null for those without a value, whom the tests leave out"),
        count("position", "The subgroup's place among the column's, from 0"),
        *TWO_BY_TWO,
        N_UNKNOWN,
        *SIZES,
        *SHARES,
        *columns_with_limits(J),
        share("sensitivity_p_value", "Test that sensitivity is the same in the column's subgroups"),
        share("specificity_p_value", "Test that specificity is the same in the column's subgroups"),
        *EFFECTIVE_SIZES,
        CONTRAST,
    ),
)

MONITORING = TableSchema(
    "monitoring",
    "Each given rule in each period, against its reference; empty without the setting date",
    ("contrast", "cohort", "marker", *RULE_KEY, "period_start"),
    (
        RUN_ID,
        COHORT,
        MARKER,
        label("source_kind", "locked or fixed, as in validation", "locked", "fixed", required=True),
        _SOURCE,
        _ROLE,
        RULE,
        OPERATOR,
        CUTOFF_ROUNDED,
        day("period_start", "The period's first day; a week starts on Monday"),
        flag("is_reference", "True for a period before the watch began"),
        _N,
        count("n_uncalled", "Samples that are missing or censored, and so get no call"),
        _N_POSITIVE,
        *columns_with_limits(_POSITIVE_SHARE),
        share("outcome_share", "Share of the n samples whose outcome is known"),
        *TWO_BY_TWO,
        *SHARES,
        share("reference_positive_share", "The positive_share that the periods are compared with"),
        share("reference_sensitivity", "The sensitivity that the periods are compared with"),
        share("reference_specificity", "The specificity that the periods are compared with"),
        flag("flagged", "True in the period that first shows a move from the reference"),
        text("flagged_for", "The shares that moved, separated by commas"),
        text("reason", "What moved and by how much, or that it is back"),
        flag("has_moved", "True from a flag on, until every share is back"),
        CONTRAST,
    ),
)


_METHOD = text("method", "The estimator", required=True)
_REGION_METHOD = text("region_method", "How the joint region was built", required=True)
_AUC = share("auc", "Area under the ROC curve, in this direction")
_QUANTITIES = (*columns_with_limits(J), *columns_with_limits(CUTOFF), *SHARES)

# A column that is added to a table goes at its end, so that the others keep their places.
LEADERBOARD = TableSchema(
    "leaderboard",
    "Each marker in each cohort, by the primary method",
    ("contrast", "cohort", "marker"),
    (
        *PLACE,
        count(
            "rank",
            "Place among the cohort's ok markers: by rank_by, then by j and name. A marker with "
            "missing values that may be chance follows those that beat it",
        ),
        *STATUS,
        _METHOD,
        text("ci_method", "How the intervals were built"),
        text(
            "unit",
            "The marker's unit, if the study or the data give one; titre where 40 means 1:40",
        ),
        DIRECTION,
        *_QUANTITIES,
        RULE,
        *TWO_BY_TWO,
        *SIZES,
        count("n_missing", "Subjects without a value"),
        count("n_censored", "Values below the detection limit or above the upper limit"),
        *columns_with_limits(_AUC),
        *PREDICTIVE_VALUES,
        share("p_value", "Kolmogorov-Smirnov test of J = 0; two-sided if direction was inferred"),
        share("q_value", "Benjamini-Hochberg adjusted p-value within the cohort"),
        number("j_out_of_bag", "Mean J of resampled cutoffs on the subjects left out", SIGNED),
        NOTES,
        *columns_with_limits(
            share("j_corrected", "J corrected for chance among the cohort's markers (ten or more)")
        ),
        *LIKELIHOOD_RATIOS,
        *EFFECTIVE_SIZES,
        CUTOFF_ROUNDED,
        OPERATOR,
        N_UNKNOWN,
        share(
            "q_value_overall", "Benjamini-Hochberg adjusted p-value over all contrasts and cohorts"
        ),
        CONTRAST,
        text("grades", "A graded marker's words, lowest first, one on each line; the first is 0"),
        NOTE_KINDS,
    ),
)

ESTIMATES = TableSchema(
    "estimates",
    "Each method and interval, for each marker in each cohort",
    ("contrast", "cohort", "marker", "method", "ci_method"),
    (
        *PLACE,
        _METHOD,
        text("ci_method", "How the intervals were built", required=True),
        flag("is_default", "True for one row of each method: its preferred interval"),
        *STATUS,
        DIRECTION,
        *_QUANTITIES,
        NOTES,
        CUTOFF_ROUNDED,
        RULE,
        *TWO_BY_TWO,
        OPERATOR,
        N_UNKNOWN,
        CONTRAST,
        NOTE_KINDS,
    ),
)

REGIONS = TableSchema(
    "regions",
    "Joint confidence regions for sensitivity and specificity, with their centres",
    ("contrast", "cohort", "marker", "method", "region_method"),
    (
        *PLACE,
        _METHOD,
        _REGION_METHOD,
        *STATUS,
        DIRECTION,
        share("area", "The region's area in the unit square"),
        CUTOFF,
        SENSITIVITY,
        SPECIFICITY,
        NOTES,
        CONTRAST,
        NOTE_KINDS,
    ),
)

REGION_POINTS = TableSchema(
    "region_points",
    "The boundary of each joint region",
    ("contrast", "cohort", "marker", "method", "region_method", "point"),
    (
        *PLACE,
        _METHOD,
        _REGION_METHOD,
        POINT,
        SENSITIVITY,
        SPECIFICITY,
        PPV,
        NPV,
        LR_POSITIVE,
        LR_NEGATIVE,
        CONTRAST,
    ),
)

DIAGNOSTICS = TableSchema(
    "diagnostics",
    "Fitted parameters and checks of each method's assumptions",
    ("contrast", "cohort", "marker", "method", "name"),
    (
        *PLACE,
        _METHOD,
        text("name", "The diagnostic; the names of tests end in p_value", required=True),
        number("value", "Its value, if a number"),
        text("value_text", "Its value, if text"),
        CONTRAST,
    ),
)

ADJUSTED = TableSchema(
    "adjusted",
    "Covariate-adjusted estimates, at chosen covariate values",
    ("contrast", "cohort", "marker", "profile"),
    (
        *PLACE,
        text("profile", "The covariate values, as JSON; {} when there is no fit", required=True),
        *STATUS,
        DIRECTION,
        *_QUANTITIES,
        NOTES,
        CONTRAST,
        NOTE_KINDS,
    ),
)

DISTRIBUTIONS = TableSchema(
    "distributions",
    "Histograms of each leading marker",
    ("contrast", "cohort", "marker", "bin"),
    (
        *PLACE,
        count("bin", "The bin's place from low to high, from 0"),
        label("kind", "below or above a limit, or measured", "below", "measured", "above"),
        label("scale", "The scale on which measured bins are equally wide", "linear", "log"),
        number("low", "Lower edge; null below the detection limit"),
        number("high", "Upper edge; null above the upper limit"),
        count("n_controls", "Controls in the bin"),
        count("n_cases", "Cases in the bin"),
        text("label", "The bin's word, for a graded marker"),
        CONTRAST,
    ),
)

COMPARISONS = TableSchema(
    "comparisons",
    "Paired differences between a cohort's leading markers, on the subjects that have both",
    ("contrast", "cohort", "marker_a", "marker_b"),
    (
        RUN_ID,
        COHORT,
        text("marker_a", "The marker with the better rank", required=True),
        text("marker_b", "The other marker", required=True),
        *STATUS,
        *columns_with_limits(
            number("j_difference", "Empirical J of marker_a minus marker_b's, unweighted")
        ),
        share("j_difference_p_value", "Two-sided test of equal J, by resampling subjects"),
        *columns_with_limits(number("auc_difference", "AUC of marker_a minus that of marker_b")),
        share("auc_difference_p_value", "Two-sided paired DeLong test of equal AUC"),
        *SIZES,
        CONTRAST,
    ),
)

CONSENSUS = TableSchema(
    "consensus",
    "Each marker pooled over cohorts by random effects; empty for a study of one cohort",
    (
        "contrast",
        "marker",
    ),
    (
        RUN_ID,
        MARKER,
        *STATUS,
        DIRECTION,
        *columns_with_limits(
            number("j", "Pooled out-of-bag J, signed by the common direction", SIGNED)
        ),
        *columns_with_limits(_AUC),
        share("i_squared", "Share of the variation in j that is due to differences of cohorts"),
        share("heterogeneity_p_value", "Cochran's test that j is the same in all cohorts"),
        count("n_cohorts", "Cohorts that were pooled"),
        count("n_agreeing", "Cohorts whose own data favour the common direction"),
        number("cutoff", "One cutoff for all cohorts, each with cases and controls weighted alike"),
        CUTOFF_ROUNDED,
        OPERATOR,
        RULE,
        *SHARES,
        *(
            share(f"{name}_{end}", f"The {end} {name} of the common cutoff in any cohort")
            for name in ("sensitivity", "specificity")
            for end in ("least", "greatest")
        ),
        text("weakest_cohort", "The cohort in which the common cutoff has its lowest J"),
        share("cutoff_p_value", "Test that its sensitivity and specificity are alike in all"),
        flag("serves_each", "False if that test shows, at 5%, that the cohorts differ"),
        CONTRAST,
    ),
)

BALANCE = TableSchema(
    "balance",
    "How alike cases and controls are in each column of the balance setting",
    ("contrast", "cohort", "column_name", "level"),
    (
        RUN_ID,
        COHORT,
        text("column_name", "The column", required=True),
        text("level", "One level of a categorical column; null for a numeric one"),
        number("difference_before", "Standardised difference, cases minus controls, as sampled"),
        number("difference_after", "The same difference after weighting"),
        CONTRAST,
    ),
)

DATA_NOTES = TableSchema(
    "data_notes",
    "Everything in the input that was skipped, excluded or reinterpreted",
    (),
    (
        RUN_ID,
        text("kind", "The kind of finding", required=True),
        text("column_name", "The column or marker concerned, if one"),
        count("count", "How many cells, rows or columns"),
        text("message", "The finding in words", required=True),
        text("contrast", "The contrast concerned; null if it is all of several"),
        label(
            "severity",
            "warning if it puts results in doubt, else info",
            "warning",
            "info",
            required=True,
        ),
        text("cohort", "The cohort concerned; null if the note is on the data as a whole"),
    ),
)

CONTRASTS = TableSchema(
    "contrasts",
    "Who the cases and the controls of each contrast are",
    ("contrast",),
    (
        RUN_ID,
        CONTRAST,
        text("outcome", "The column of outcomes", required=True),
        text("case_labels", "The labels of its cases, or with follow_up of its events"),
        text("control_labels", "The labels of its controls"),
        text("settings", "The settings in which contrasts may differ, as JSON", required=True),
        Column("last_date", pl.Date(), "With date, the last day on which a sample was taken"),
    ),
)

_OF_A_PANEL = (RUN_ID, COHORT, text("panel", "The panel's name", required=True))


def _rival_columns(name: str, words: str) -> tuple[Column, ...]:
    """Return the columns that compare a panel with a simpler model, in the same folds."""
    figures = (
        number(f"j_{name}", f"Cross-validated J of {words}", SIGNED),
        share(f"auc_{name}", f"Cross-validated AUC of {words}"),
        number(f"j_over_{name}", f"j less j_{name}", SIGNED),
        number(f"auc_over_{name}", f"auc less auc_{name}", SIGNED),
    )
    return (
        text(name, f"What {words} is, when fitted on everyone; only where point is 0"),
        flag(f"beats_{name}", "Whether the gain in AUC is beyond chance, and that in J positive"),
        *(column for figure in figures for column in columns_with_limits(figure)),
    )


PANELS = TableSchema(
    "panels",
    "Each panel's cross-validated figures: at its own cutoff, and at each target that is set",
    ("contrast", "cohort", "panel", "point"),
    (
        *_OF_A_PANEL,
        count("point", "0 for the panel's own cutoff; the targets follow"),
        label(
            "criterion",
            "What the cutoff is chosen for: youden, min_sensitivity or min_specificity",
            *("youden", "min_sensitivity", "min_specificity"),
        ),
        share("target", "The required sensitivity or specificity"),
        *STATUS,
        text("formula", "The score, to five digits; panel_terms has it in full"),
        number("intercept", "The score's constant"),
        number("cutoff", "A score above this is positive"),
        *columns_with_limits(number("j", "Cross-validated Youden index", SIGNED)),
        *columns_with_limits(share("sensitivity", "Cross-validated sensitivity")),
        *columns_with_limits(share("specificity", "Cross-validated specificity")),
        *columns_with_limits(share("auc", "Cross-validated area under the ROC curve")),
        number("j_apparent", "J in the subjects that it was fitted on, which flatter it", SIGNED),
        *(
            share(f"{name}_apparent", f"The {name} in those same subjects")
            for name in ("sensitivity", "specificity", "auc")
        ),
        *_rival_columns("best_marker", "the best single candidate"),
        *_rival_columns("baseline", "the baseline alone"),
        count("n_markers", "Markers in the formula, beside the baseline"),
        count("n_candidates", "Markers that it could choose from"),
        count("n_controls", "Controls' samples, with or without every value"),
        count("n_cases", "Cases' samples, with or without every value"),
        count("n_repeats", "How often the subjects were dealt into ten folds"),
        number("ridge", "The penalty on standardised coefficients; 0 for maximum likelihood"),
        CONTRAST,
    ),
)
PANEL_TERMS = TableSchema(
    "panel_terms",
    "The terms of each panel's formula, and then the markers that only some folds chose",
    ("contrast", "cohort", "panel", "position"),
    (
        *_OF_A_PANEL,
        count("position", "The term's place, from 1; markers come in the order of their choice"),
        text("marker", "The marker, or the baseline's column", required=True),
        flag("in_baseline", "Whether it belongs to the baseline"),
        share("chosen_share", "The share of the folds whose own panel had it"),
        number("coefficient", "What multiplies the transformed value; null if not in the formula"),
        label(
            "transformation",
            "none; log, the natural one; or category, which is 1 in that category and else 0",
            *("none", "log", "category"),
        ),
        number("low", "A lower value counts as this, before any logarithm"),
        number("high", "A higher value counts as this"),
        number("if_missing", "A missing value counts as this"),
        number("if_below", "A value censored below counts as this"),
        number("if_above", "A value censored above counts as this"),
        text("category", "The category in which the term is 1"),
        text("reference", "The commonest category; a missing or unknown one counts as it"),
        CONTRAST,
    ),
)
PANEL_CURVES = TableSchema(
    "panel_curves",
    "The ROC curves of held-out scores: each panel's, and its rivals'",
    ("contrast", "cohort", "panel", "model", "point"),
    (
        *_OF_A_PANEL,
        label("model", "panel, best_marker or baseline", "panel", "best_marker", "baseline"),
        POINT,
        SENSITIVITY,
        SPECIFICITY,
        CONTRAST,
    ),
)

ANALYSIS_TABLES = {
    table.name: table
    for table in (
        LEADERBOARD,
        ESTIMATES,
        REGIONS,
        REGION_POINTS,
        DIAGNOSTICS,
        ADJUSTED,
        CURVES,
        DISTRIBUTIONS,
        COMPARISONS,
        VALIDATION,
        CONSENSUS,
        DATA_NOTES,
        OPERATING_POINTS,
        BALANCE,
        CONTRASTS,
        SUBGROUPS,
        MONITORING,
        PANELS,
        PANEL_TERMS,
        PANEL_CURVES,
    )
}
