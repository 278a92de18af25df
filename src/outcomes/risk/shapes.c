/* The columns of what dtr.risks finds. */
#include "inference/comparison.h"

#define GROUPING_COLUMN                                                                                      \
    {                                                                                                        \
        "subgroup_by", CELL_TEXT, "The covariate or condition that makes the subgroups.", HOLDS_PLAIN        \
    }

static const TableColumn risks_columns[] = {
    SUBGROUP_COLUMN,
    HORIZON_COLUMN,
    OUTCOME_COLUMN,
    RULE_COLUMNS,
    {"measure", CELL_TEXT,
     "risk, with death and any event after \"before\" competing; restricted_mean, the horizon less the area "
     "under the risk curve; "
     "hazard_ratio, against the reference; smoothed_risk, along the thresholds; or modelled_risk. Of a "
     "state, share and days; of starts, mean.",
     HOLDS_PLAIN},
    {"estimate", CELL_NUMBER, "The measure if everyone had followed the rule, and nobody were lost.",
     HOLDS_ESTIMATE},
    ERROR_COLUMNS,
    {"difference", CELL_NUMBER, "The estimate minus that of the reference rule; NULL for a hazard ratio.",
     HOLDS_ESTIMATE},
    {"difference_lower", CELL_NUMBER, "Lower confidence limit of the difference.", HOLDS_ESTIMATE},
    {"difference_upper", CELL_NUMBER, "Upper confidence limit of the difference.", HOLDS_ESTIMATE},
    {"ratio", CELL_NUMBER, "The estimate divided by that of the reference rule.", HOLDS_ESTIMATE},
    {"ratio_lower", CELL_NUMBER, "Lower confidence limit of the ratio.", HOLDS_ESTIMATE},
    {"ratio_upper", CELL_NUMBER, "Upper confidence limit of the ratio.", HOLDS_ESTIMATE},
    {"unweighted_estimate", CELL_NUMBER, "The measure among the rule's followers, with confounding left in.",
     HOLDS_ESTIMATE},
    {"unweighted_lower", CELL_NUMBER, "Lower confidence limit of the unweighted estimate.", HOLDS_ESTIMATE},
    {"unweighted_upper", CELL_NUMBER, "Upper confidence limit of the unweighted estimate.", HOLDS_ESTIMATE},
    {"followers", CELL_INTEGER,
     "Patients at risk at time zero whose treatment agreed with the rule up to the horizon.", HOLDS_COUNT},
    {"effective_n", CELL_NUMBER,
     "The effective sample size of the weighted followers, without those censored before "
     "both the outcome and the horizon.",
     HOLDS_COUNT},
    {"events", CELL_INTEGER,
     "Outcomes by the horizon in patients who were then following the rule; or the followers who are in the "
     "state there, or have had a start.",
     HOLDS_COUNT},
    {"standing", CELL_TEXT,
     "best, tied or worse, as in estimates. Given for smoothed_risk, or with fewer than five thresholds for "
     "risk; not for treatment or a negative control.",
     HOLDS_PLAIN},
    AFTER_STANDING_COLUMNS,
    GROUPING_COLUMN,
};
const TableShape risks_shape =
    TABLE_SHAPE("risks", "What dtr.risks found: a row for each subgroup, horizon, outcome, rule and measure.",
                risks_columns);

static const TableColumn curves_columns[] = {
    SUBGROUP_COLUMN,
    OUTCOME_COLUMN,
    RULE_COLUMNS,
    {"time", CELL_NUMBER, "Days after entry: even steps from 0, and each horizon.", HOLDS_PLAIN},
    {"risk", CELL_NUMBER, "The risk up to and including then; NULL if the next horizon has no estimate.",
     HOLDS_ESTIMATE},
    {"ci_lower", CELL_NUMBER, "Lower confidence limit of the risk at this one time.", HOLDS_ESTIMATE},
    {"ci_upper", CELL_NUMBER, "Upper confidence limit of the risk at this one time.", HOLDS_ESTIMATE},
    {"at_risk", CELL_INTEGER,
     "Patients who reach that time in follow-up, following the rule and free of the outcome; unweighted.",
     HOLDS_COUNT},
    {"events", CELL_INTEGER, "Outcomes so far in patients who were following the rule; unweighted.",
     HOLDS_COUNT},
    {"note", CELL_TEXT, "The failed checks that bear on the row.", HOLDS_PLAIN},
    {"modelled_risk", CELL_NUMBER, "The same risk by the outcome's model; NULL if it has none.",
     HOLDS_ESTIMATE},
    {"modelled_lower", CELL_NUMBER, "Lower confidence limit of the modelled risk.", HOLDS_ESTIMATE},
    {"modelled_upper", CELL_NUMBER, "Upper confidence limit of the modelled risk.", HOLDS_ESTIMATE},
};
const TableShape curves_shape =
    TABLE_SHAPE("curves", "The risk curves of dtr.risks: a row for each subgroup, outcome, rule and time.",
                curves_columns);

static const TableColumn subgroup_tests_columns[] = {
    HORIZON_COLUMN,
    OUTCOME_COLUMN,
    RULE_COLUMNS,
    {"contrast", CELL_TEXT, "difference or ratio: how the rule's risk is set against the reference's.",
     HOLDS_PLAIN},
    {"chi_square", CELL_NUMBER, "Wald's statistic, with the covariance of the resamples.", HOLDS_SUMMARY},
    {"df", CELL_INTEGER, "One less than the number of subgroups tested.", HOLDS_PLAIN},
    {"p_value", CELL_NUMBER, "Small if the rule's effect differs between the subgroups.", HOLDS_SUMMARY},
    {"note", CELL_TEXT,
     "Why there is no test, which subgroups it leaves out, and the failed checks that bear on it.",
     HOLDS_WORDS},
    GROUPING_COLUMN,
};
const TableShape subgroup_tests_shape =
    TABLE_SHAPE("subgroup_tests", "Whether a rule's effect on a risk differs between the subgroups.",
                subgroup_tests_columns);
