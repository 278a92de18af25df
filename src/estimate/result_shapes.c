/* The columns of the estimates and of the analyses built on them. */
#include "estimate/comparison.h"

static const TableColumn estimates_columns[] = {
    {"horizon", CELL_NUMBER, "Days after entry at which the outcome is judged."},
    {"regime", CELL_TEXT,
     "The rule for starting treatment: never, a threshold, immediate, a condition or usual care."},
    {"threshold", CELL_NUMBER, "The rule's threshold, if it has one."},
    {"sort_key", CELL_INTEGER, "Orders the rules from never, at 0, to immediate, and then as written."},
    {"measure", CELL_TEXT,
     "mortality; a quantile of the marker with death as the worst outcome; their smoothed forms; or "
     "survivor_mean, which is not a causal quantity."},
    {"estimate", CELL_NUMBER, "The measure if the whole cohort had followed the rule."},
    {"std_error", CELL_NUMBER, "Standard error of the estimate."},
    {"ci_lower", CELL_NUMBER, "Lower confidence limit of the estimate."},
    {"ci_upper", CELL_NUMBER, "Upper confidence limit of the estimate."},
    {"difference", CELL_NUMBER, "The estimate minus that of the reference rule."},
    {"difference_lower", CELL_NUMBER, "Lower confidence limit of the difference."},
    {"difference_upper", CELL_NUMBER, "Upper confidence limit of the difference."},
    {"risk_ratio", CELL_NUMBER, "Mortality divided by that of the reference rule."},
    {"risk_ratio_lower", CELL_NUMBER, "Lower confidence limit of the risk ratio."},
    {"risk_ratio_upper", CELL_NUMBER, "Upper confidence limit of the risk ratio."},
    {"unweighted_estimate", CELL_NUMBER, "The measure among the rule's followers, with confounding left in."},
    {"unweighted_lower", CELL_NUMBER, "Lower confidence limit of the unweighted estimate."},
    {"unweighted_upper", CELL_NUMBER, "Upper confidence limit of the unweighted estimate."},
    {"missing_information", CELL_NUMBER, "The share of the estimate's variance that is due to imputation."},
    {"followers", CELL_INTEGER, "Patients whose treatment agreed with the rule up to the horizon."},
    {"effective_n", CELL_NUMBER, "The number of equally weighted patients that the followers are worth."},
    {"standing", CELL_TEXT,
     "best, if it is better than every other ranked rule; worse, if than the one with the best estimate; or "
     "else tied. "
     "Given for the smoothed measures, or with fewer than five thresholds for mortality and the quantiles. "
     "NULL for a rule that fails a check on its weights."},
    {"win_share", CELL_NUMBER, "The share of resamples in which this rule comes first among those ranked."},
    {"note", CELL_TEXT, "Why a value is missing, or how to read it."},
    {"starts_when", CELL_TEXT,
     "The rule's condition in plain words; NULL for never, immediate and usual care."},
};
const TableShape estimates_shape =
    TABLE_SHAPE("estimates", "The comparison: a row for each horizon, rule and measure.", estimates_columns);

static const TableColumn best_columns[] = {
    {"horizon", CELL_NUMBER, "Days after entry at which the outcome is judged."},
    {"measure", CELL_TEXT, "The measure by which the rules are ranked."},
    {"regime", CELL_TEXT, "The rule that is better than every other ranked rule; NULL if none clearly is."},
    {"threshold", CELL_NUMBER, "Its threshold, if it has one."},
    {"estimate", CELL_NUMBER, "The leader's estimate."},
    {"win_share", CELL_NUMBER, "The share of resamples in which the leader comes first."},
    {"best_threshold", CELL_NUMBER, "The ranked threshold with the best estimate, which may lead by chance."},
    {"tied_from", CELL_TEXT, "The latest-starting rule that cannot be told from the leader."},
    {"tied_to", CELL_TEXT, "The earliest-starting rule that cannot be told from the leader."},
    {"tied_threshold_min", CELL_NUMBER, "The least threshold that cannot be told from the leader."},
    {"tied_threshold_max", CELL_NUMBER, "The greatest threshold that cannot be told from the leader."},
    {"tied_rules", CELL_INTEGER, "How many other rules cannot be told from the leader."},
    {"explanation", CELL_TEXT, "The row in plain sentences."},
    {"leader", CELL_TEXT, "The ranked rule with the best estimate, which may lead by chance."},
    {"ranked_rules", CELL_INTEGER,
     "How many rules are ranked: they have an estimate, and pass the checks on weights."},
    {"caveat", CELL_TEXT, "Why the ranking is not to be relied on; NULL if there is no such reason."},
    SUBGROUP_COLUMN,
    OUTCOME_COLUMN,
};
const TableShape best_shape =
    TABLE_SHAPE("best", "The best rule, if there is one, for each horizon and measure.", best_columns);

static const TableColumn sensitivity_columns[] = {
    {"analysis", CELL_TEXT, "truncation, dropout, tipping_point or e_value."},
    {"scenario", CELL_TEXT,
     "What was assumed: for truncation, none, 1%/99% or 5%/95%; in dtr.risks, none, 99% or 95%."},
    {"lost_hazard", CELL_NUMBER, "The factor on the death hazard of patients after they are lost."},
    {"lost_shift", CELL_NUMBER, "What is added to the imputed marker of lost patients, in its own units."},
    {"horizon", CELL_NUMBER, "Days after entry at which the outcome is judged."},
    {"regime", CELL_TEXT, "The rule for starting treatment."},
    {"threshold", CELL_NUMBER, "The rule's threshold, if it has one."},
    {"sort_key", CELL_INTEGER, "Orders the rules from never, at 0, to immediate, and then as written."},
    {"measure", CELL_TEXT, "As in estimates."},
    {"estimate", CELL_NUMBER, "The estimate under the scenario."},
    {"std_error", CELL_NUMBER, "Standard error of the estimate."},
    {"ci_lower", CELL_NUMBER, "Lower confidence limit of the estimate."},
    {"ci_upper", CELL_NUMBER, "Upper confidence limit of the estimate."},
    {"difference", CELL_NUMBER, "The estimate minus that of the reference rule, under the scenario."},
    {"difference_lower", CELL_NUMBER, "Lower confidence limit of the difference."},
    {"difference_upper", CELL_NUMBER, "Upper confidence limit of the difference."},
    {"risk_ratio", CELL_NUMBER, "For e_value: mortality or risk, divided by that of the reference rule."},
    {"e_value", CELL_NUMBER,
     "The risk ratio that an unmeasured confounder needs with both treatment and outcome to explain it "
     "away."},
    {"e_value_limit", CELL_NUMBER,
     "The same for the confidence limit nearer to 1; 1 if the interval holds 1."},
    {"explanation", CELL_TEXT, "The row in a plain sentence."},
    SUBGROUP_COLUMN,
    OUTCOME_COLUMN,
};
const TableShape sensitivity_shape =
    TABLE_SHAPE("sensitivity",
                "How far the results move under other assumptions. A tipping_point row stands for each "
                "difference that is "
                "significant, with NULL lost_hazard if it stays so over the whole grid.",
                sensitivity_columns);
