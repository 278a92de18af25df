/* The columns of what dtr.risks finds. */
#include "estimate/comparison.h"

static const TableColumn risks_columns[] = {
    SUBGROUP_COLUMN,
    HORIZON_COLUMN,
    OUTCOME_COLUMN,
    RULE_COLUMNS,
    {"measure", CELL_TEXT,
     "risk, with death competing; restricted_mean, the horizon less the area under the risk curve; "
     "hazard_ratio, against the reference; or smoothed_risk, along the thresholds."},
    {"estimate", CELL_NUMBER, "The measure if everyone had followed the rule, and nobody were lost."},
    {"std_error", CELL_NUMBER, "Standard error of the estimate."},
    {"ci_lower", CELL_NUMBER, "Lower confidence limit of the estimate."},
    {"ci_upper", CELL_NUMBER, "Upper confidence limit of the estimate."},
    {"difference", CELL_NUMBER, "The estimate minus that of the reference rule; NULL for a hazard ratio."},
    {"difference_lower", CELL_NUMBER, "Lower confidence limit of the difference."},
    {"difference_upper", CELL_NUMBER, "Upper confidence limit of the difference."},
    {"ratio", CELL_NUMBER, "The estimate divided by that of the reference rule."},
    {"ratio_lower", CELL_NUMBER, "Lower confidence limit of the ratio."},
    {"ratio_upper", CELL_NUMBER, "Upper confidence limit of the ratio."},
    {"unweighted_estimate", CELL_NUMBER, "The measure among the rule's followers, with confounding left in."},
    {"unweighted_lower", CELL_NUMBER, "Lower confidence limit of the unweighted estimate."},
    {"unweighted_upper", CELL_NUMBER, "Upper confidence limit of the unweighted estimate."},
    {"followers", CELL_INTEGER,
     "Patients at risk at time zero whose treatment agreed with the rule up to the horizon."},
    {"effective_n", CELL_NUMBER,
     "The number of equally weighted patients that the followers are worth, without those censored before "
     "the horizon."},
    {"events", CELL_INTEGER, "Outcomes by the horizon in patients who were then following the rule."},
    {"standing", CELL_TEXT,
     "best, tied or worse, as in estimates. Given for smoothed_risk, or with fewer than five thresholds for "
     "risk; not for treatment."},
    {"win_share", CELL_NUMBER, "The share of resamples in which this rule comes first among those ranked."},
    {"note", CELL_TEXT, "Why a value is missing, or how to read it."},
    {"starts_when", CELL_TEXT,
     "The rule's condition in plain words; NULL for never, immediate and usual care."},
};
const TableShape risks_shape =
    TABLE_SHAPE("risks", "What dtr.risks found: a row for each subgroup, horizon, outcome, rule and measure.",
                risks_columns);

static const TableColumn curves_columns[] = {
    SUBGROUP_COLUMN,
    OUTCOME_COLUMN,
    RULE_COLUMNS,
    {"time", CELL_NUMBER, "Days after entry: even steps from 0, and each horizon."},
    {"risk", CELL_NUMBER, "The risk up to and including then; NULL if the next horizon has no estimate."},
    {"ci_lower", CELL_NUMBER, "Lower confidence limit of the risk at this one time."},
    {"ci_upper", CELL_NUMBER, "Upper confidence limit of the risk at this one time."},
    {"at_risk", CELL_INTEGER,
     "Patients who reach that time in follow-up, following the rule and free of the outcome; unweighted."},
    {"events", CELL_INTEGER, "Outcomes so far in patients who were following the rule; unweighted."},
};
const TableShape curves_shape =
    TABLE_SHAPE("curves", "The risk curves of dtr.risks: a row for each subgroup, outcome, rule and time.",
                curves_columns);

static const TableColumn subgroup_tests_columns[] = {
    HORIZON_COLUMN,
    OUTCOME_COLUMN,
    RULE_COLUMNS,
    {"contrast", CELL_TEXT, "difference or ratio: how the rule's risk is set against the reference's."},
    {"chi_square", CELL_NUMBER, "Wald's statistic, with the covariance of the resamples."},
    {"df", CELL_INTEGER, "One less than the number of subgroups tested."},
    {"p_value", CELL_NUMBER, "Small if the rule's effect differs between the subgroups."},
    {"note", CELL_TEXT, "Why there is no test, or which subgroups it leaves out."},
};
const TableShape subgroup_tests_shape =
    TABLE_SHAPE("subgroup_tests", "Whether a rule's effect on a risk differs between the subgroups.",
                subgroup_tests_columns);
