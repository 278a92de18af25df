/* The columns of the estimates and of the analyses built on them. */
#include "inference/comparison.h"

static const TableColumn estimates_columns[] = {
    HORIZON_COLUMN,
    {"regime", CELL_TEXT, "The rule: its name or text, a threshold, never, immediate or usual care.",
     HOLDS_PLAIN},
    {"threshold", CELL_NUMBER, "The rule's threshold, if it has one.", HOLDS_PLAIN},
    {"sort_key", CELL_INTEGER, "Orders the rules from 0: the continuum, and then the others as written.",
     HOLDS_PLAIN},
    {"measure", CELL_TEXT,
     "mortality; a quantile of the marker with death as the worst outcome; their smoothed forms; or "
     "survivor_mean, which is not a causal quantity.",
     HOLDS_PLAIN},
    {"estimate", CELL_NUMBER, "The measure if the whole cohort had followed the rule.", HOLDS_ESTIMATE},
    ERROR_COLUMNS,
    {"difference", CELL_NUMBER, "The estimate minus that of the reference rule.", HOLDS_ESTIMATE},
    {"difference_lower", CELL_NUMBER, "Lower confidence limit of the difference.", HOLDS_ESTIMATE},
    {"difference_upper", CELL_NUMBER, "Upper confidence limit of the difference.", HOLDS_ESTIMATE},
    {"risk_ratio", CELL_NUMBER, "Mortality divided by that of the reference rule.", HOLDS_ESTIMATE},
    {"risk_ratio_lower", CELL_NUMBER, "Lower confidence limit of the risk ratio.", HOLDS_ESTIMATE},
    {"risk_ratio_upper", CELL_NUMBER, "Upper confidence limit of the risk ratio.", HOLDS_ESTIMATE},
    {"unweighted_estimate", CELL_NUMBER, "The measure among the rule's followers, with confounding left in.",
     HOLDS_ESTIMATE},
    {"unweighted_lower", CELL_NUMBER, "Lower confidence limit of the unweighted estimate.", HOLDS_ESTIMATE},
    {"unweighted_upper", CELL_NUMBER, "Upper confidence limit of the unweighted estimate.", HOLDS_ESTIMATE},
    {"missing_information", CELL_NUMBER, "The share of the estimate's variance that is due to imputation.",
     HOLDS_SUMMARY},
    {"followers", CELL_INTEGER, "Patients whose treatment agreed with the rule up to the horizon.",
     HOLDS_COUNT},
    {"effective_n", CELL_NUMBER, "The effective sample size of the weighted followers.", HOLDS_COUNT},
    {"standing", CELL_TEXT,
     "best, if it is better than every other ranked rule; worse, if than the one with the best estimate; or "
     "else tied. "
     "Given for the smoothed measures, or with fewer than five thresholds for mortality and the quantiles. "
     "NULL for a rule that fails a check on its weights.",
     HOLDS_PLAIN},
    AFTER_STANDING_COLUMNS,
};
const TableShape estimates_shape =
    TABLE_SHAPE("estimates", "The comparison: a row for each horizon, rule and measure.", estimates_columns);

static const TableColumn best_columns[] = {
    HORIZON_COLUMN,
    {"measure", CELL_TEXT, "The measure by which the rules are ranked.", HOLDS_PLAIN},
    {"regime", CELL_TEXT, "The rule that is better than every other ranked rule; NULL if none clearly is.",
     HOLDS_PLAIN},
    {"threshold", CELL_NUMBER, "Its threshold, if it has one.", HOLDS_PLAIN},
    {"estimate", CELL_NUMBER, "The leader's estimate.", HOLDS_ESTIMATE},
    {"win_share", CELL_NUMBER, "The share of resamples in which the leader comes first.", HOLDS_PLAIN},
    {"best_threshold", CELL_NUMBER, "The ranked threshold with the best estimate, which may lead by chance.",
     HOLDS_PLAIN},
    {"tied_from", CELL_TEXT,
     "On the continuum, the latest-triggered rule that cannot be told from the leader.", HOLDS_PLAIN},
    {"tied_to", CELL_TEXT, "The earliest-triggered rule that cannot be told from the leader.", HOLDS_PLAIN},
    {"tied_threshold_min", CELL_NUMBER, "The least threshold that cannot be told from the leader.",
     HOLDS_PLAIN},
    {"tied_threshold_max", CELL_NUMBER, "The greatest threshold that cannot be told from the leader.",
     HOLDS_PLAIN},
    {"tied_rules", CELL_INTEGER, "How many other rules cannot be told from the leader.", HOLDS_PLAIN},
    {"explanation", CELL_TEXT, "The row in plain sentences.", HOLDS_PLAIN},
    {"leader", CELL_TEXT, "The ranked rule with the best estimate, which may lead by chance.", HOLDS_PLAIN},
    {"ranked_rules", CELL_INTEGER,
     "How many rules are ranked: they have an estimate, and pass the checks on weights.", HOLDS_PLAIN},
    {"caveat", CELL_TEXT, "Why the ranking is not to be relied on; NULL if there is no such reason.",
     HOLDS_PLAIN},
    SUBGROUP_COLUMN,
    OUTCOME_COLUMN,
};
const TableShape best_shape =
    TABLE_SHAPE("best", "The best rule, if there is one, for each horizon and measure.", best_columns);

static const TableColumn sensitivity_columns[] = {
    {"analysis", CELL_TEXT, "truncation, dropout, calibration, tipping_point or e_value.", HOLDS_PLAIN},
    {"scenario", CELL_TEXT,
     "What was assumed: for truncation, none, 1%/99% or 5%/95%; in dtr.risks, none, 99% or 95%.",
     HOLDS_PLAIN},
    {"lost_hazard", CELL_NUMBER, "The factor on the death hazard of patients after they are lost.",
     HOLDS_PLAIN},
    {"lost_shift", CELL_NUMBER, "What is added to the imputed marker of lost patients, in its own units.",
     HOLDS_PLAIN},
    HORIZON_COLUMN,
    RULE_COLUMNS,
    {"measure", CELL_TEXT, "As in estimates.", HOLDS_PLAIN},
    {"estimate", CELL_NUMBER, "The estimate under the scenario.", HOLDS_ESTIMATE},
    ERROR_COLUMNS,
    {"difference", CELL_NUMBER, "The estimate minus that of the reference rule, under the scenario.",
     HOLDS_ESTIMATE},
    {"difference_lower", CELL_NUMBER, "Lower confidence limit of the difference.", HOLDS_ESTIMATE},
    {"difference_upper", CELL_NUMBER, "Upper confidence limit of the difference.", HOLDS_ESTIMATE},
    {"risk_ratio", CELL_NUMBER, "For e_value: mortality or risk, divided by that of the reference rule.",
     HOLDS_ESTIMATE},
    {"e_value", CELL_NUMBER,
     "The risk ratio that an unmeasured confounder needs with both treatment and outcome to explain it "
     "away.",
     HOLDS_ESTIMATE},
    {"e_value_limit", CELL_NUMBER,
     "The same for the confidence limit nearer to 1; 1 if the interval holds 1.", HOLDS_ESTIMATE},
    {"explanation", CELL_TEXT, "The row in a plain sentence.", HOLDS_PLAIN},
    SUBGROUP_COLUMN,
    OUTCOME_COLUMN,
    {"note", CELL_TEXT, "The failed checks that bear on the row.", HOLDS_PLAIN},
};
const TableShape sensitivity_shape =
    TABLE_SHAPE("sensitivity",
                "How far the results move under other assumptions. A tipping_point row stands for each "
                "difference that is "
                "significant, with NULL lost_hazard if it stays so over the whole grid.",
                sensitivity_columns);
