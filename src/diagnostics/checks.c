/* What each check means, and what to do about it. */
#include "diagnostics/checks.h"

#include <math.h>

static const TableColumn columns[] = {
    {"check_name", CELL_TEXT, "What was checked.", HOLDS_PLAIN},
    {"verdict", CELL_TEXT, "pass; caution, worth a look; or fail, which also drew a warning.", HOLDS_PLAIN},
    {"horizon", CELL_NUMBER, "The horizon that the row is about; NULL if it is about all.", HOLDS_PLAIN},
    RULE_COLUMNS,
    {"model", CELL_TEXT,
     "The model that the row is about: initiation, or start or stop and a treatment; dropout, marker, death "
     "or structural.",
     HOLDS_PLAIN},
    {"term", CELL_TEXT,
     "The model's term, or GLOBAL for all together; for balance, the worst covariate; for "
     "trigger_positivity, what the rule asks; for events, after_last_contact and negative_control, the "
     "outcome.",
     HOLDS_NAME},
    {"value", CELL_NUMBER, "The figure that the finding explains; for proportional hazards, the p-value.",
     HOLDS_FINDING},
    {"chi_square", CELL_NUMBER, "For proportional hazards: the score statistic, as R's cox.zph.",
     HOLDS_SUMMARY},
    {"df", CELL_NUMBER, "Its degrees of freedom.", HOLDS_PLAIN},
    {"finding", CELL_TEXT, "What was found, in a sentence.", HOLDS_FINDING},
    {"advice", CELL_TEXT, "What to do.", HOLDS_PLAIN},
};
const TableShape checks_shape =
    TABLE_SHAPE("checks", "Whether the data, the weights and the models bear the estimates out.", columns);

const CheckDescription check_descriptions[N_CHECKS] = {
    [CHECK_EXCLUSIONS] = {"exclusions", TOPIC_RECORDS, "Exclusions that remove many deaths or events",
                          "Correct what dtr.problems lists. If records go on after an event that is not "
                          "fatal, name it in events, not in death."},
    [CHECK_CODED_VALUE] =
        {"coded_value", TOPIC_RECORDS, "A value that looks like a code",
         "If it stands for unknown, make it NULL in a view, with nullif(). If it stands for "
         "undetectable, give the limit of detection."},
    [CHECK_MIXED_UNITS] = {"mixed_units", TOPIC_RECORDS, "Values that may be in two units",
                           "If they are in two units, convert one of them in a view."},
    [CHECK_TIME_UNIT] =
        {"time_unit", TOPIC_RECORDS, "Times that may not be days",
         "State time_unit in dtr.cohort, even if it is 'days'. Horizons and grace are always days."},
    [CHECK_GRACE] = {"grace", TOPIC_RECORDS, "A grace period that reaches the horizon",
                     "Give a shorter grace or a later horizon, both in days."},
    [CHECK_MEASURED] =
        {"measured", TOPIC_RECORDS, "Many patients are never measured",
         "Check that the ids match, or keep to the measured with eligible, such as 'cd4 IS NOT NULL'."},
    [CHECK_LEFT_OUT] = {"left_out", TOPIC_RECORDS, "Many patients are left out",
                        "Correct the records that dtr.problems lists or, if you mean to leave those patients "
                        "out, do so in a view."},
    [CHECK_IMMORTAL_TIME] =
        {"immortal_time", TOPIC_RECORDS, "A cohort that seems selected on treatment (immortal time)",
         "Keep those who never started, with an outer join: SELECT * FROM patients LEFT JOIN (SELECT "
         "patient_id, min(start) AS treatment FROM prescriptions GROUP BY 1) AS s USING (patient_id);",
         .bars_ranking = true},
    [CHECK_AFTER_LAST_CONTACT] =
        {"after_last_contact", TOPIC_RECORDS,
         "Outcomes recorded long after last contact, which overstate the risk",
         "If a registry gives everyone's outcomes, follow everyone to its end: SELECT patient_id, treatment, "
         "death, registry_end AS last_contact FROM patients; if not, make those after last contact NULL.",
         .bars_ranking = true},
    [CHECK_FOLLOW_UP] = {"follow_up", TOPIC_DATA, "Few patients are followed up to the horizon",
                         "Choose an earlier horizon."},
    [CHECK_DEATHS] = {"deaths", TOPIC_DATA, "Few deaths are recorded",
                      "Do not rank the rules by mortality without more patients or a later horizon."},
    [CHECK_EVENTS] =
        {"events", TOPIC_DATA, "An outcome with few events, or none",
         "Do not rank the rules by it without more patients, a later horizon or a composite outcome."},
    [CHECK_STARTS] = {"starts", TOPIC_DATA, "Few changes of treatment, for the size of their model",
                      "Use fewer terms in weight_model, or more patients."},
    [CHECK_IMPUTED_SHARE] =
        {"imputed_share", TOPIC_DATA, "Many outcomes are imputed",
         "Choose an earlier horizon or a wider outcome_window, and read the sensitivity to "
         "drop-out."},
    [CHECK_MARKER_ON_TREATMENT] =
        {"marker_on_treatment", TOPIC_DATA,
         "Rules whose marker cannot be estimated, as nobody is measured on treatment",
         "Add the measurements made after the start of treatment to the visits."},
    [CHECK_EFFECTIVE_SIZE] =
        {"effective_size", TOPIC_WEIGHTS, "Too small an effective sample size",
         "Usual care seldom agrees with these rules: try an earlier horizon, or rules nearer to practice."},
    [CHECK_POSITIVITY] =
        {"positivity", TOPIC_WEIGHTS, "Rules that some kinds of patient hardly ever follow",
         "Their estimates rest on a few heavy weights, and may be biased, with too narrow intervals. Narrow "
         "the eligibility, or try an earlier horizon. calibrate => true lessens the error, and in dtr.risks "
         "so does an outcome model, such as 'death ~ .'."},
    [CHECK_TRIGGER_POSITIVITY] =
        {"trigger_positivity", TOPIC_WEIGHTS, "Rules that ask for what usual care hardly ever does",
         "Those patients vanish from the rule: try rules nearer to practice, or \"times as often\"."},
    [CHECK_LATER_VISITS] =
        {"later_visits", TOPIC_WEIGHTS, "Grace periods whose later visits the weights cannot plan for",
         "Shorten the grace period. If treatment changes only at irregular visits, no timing can promise a "
         "change by a deadline. Ask "
         "for "
         "it at a visit, as in 'start when time >= 120 AND since(cd4) = 0 within 0; may start when true', or "
         "write 'start 3 times as often'."},
    [CHECK_WEIGHT_TAIL] =
        {"weight_tail", TOPIC_WEIGHTS, "Heavy-tailed weights",
         "A few patients carry these estimates: see how far truncation moves them before relying on them."},
    [CHECK_WEIGHT_CALIBRATION] =
        {"weight_calibration", TOPIC_WEIGHTS, "Weights that do not add up to the cohort",
         "Some kinds of patient never follow these rules, or weight_model misses what "
         "drives treatment: review it."},
    [CHECK_BALANCE] = {"balance", TOPIC_WEIGHTS, "Followers unlike the cohort at entry",
                       "Add the unbalanced covariate to weight_model, with a spline or an interaction if it "
                       "is there, and truncate less."},
    [CHECK_FOLLOW_UP_BALANCE] = {"follow_up_balance", TOPIC_WEIGHTS,
                                 "Weights that gain or lose some kind of patient along follow-up",
                                 "weight_model misses how that variable drives treatment: add a step, such "
                                 "as I(x < 350) * since(x)."},
    [CHECK_CALIBRATED_BALANCE] = {"calibrated_balance", TOPIC_WEIGHTS,
                                  "Imbalance that calibration cannot mend",
                                  "The followers are too few, or too unlike the others: try an earlier "
                                  "horizon or rules nearer to practice."},
    [CHECK_NEGATIVE_CONTROL] = {"negative_control", TOPIC_WEIGHTS, "An effect on a negative control",
                                "If it fails, suspect a confounder that the weights leave out."},
    [CHECK_FOLLOWER_DEATHS] = {"follower_deaths", TOPIC_DATA, "Few deaths among a rule's followers",
                               "Read these rules' mortality by its interval, not by its estimate."},
    [CHECK_INFORMATIVE_DROPOUT] = {"informative_dropout", TOPIC_DROPOUT,
                                   "Imputation misjudges the deaths of the lost",
                                   "Use dropout => 'weight', which sees time-varying covariates and events."},
    [CHECK_STUDY_END] = {"study_end", TOPIC_DROPOUT, "Last contacts that pile up before the data end",
                         "Give dtr.cohort a study_end early enough that all in care were seen after it, or "
                         "choose an earlier horizon."},
    [CHECK_LAST_VISIT] = {"last_visit", TOPIC_DROPOUT, "Last contacts that are last visits",
                          "Set last_contact to the last day on which a death would have been recorded."},
    [CHECK_DROPOUT_POSITIVITY] =
        {"dropout_positivity", TOPIC_DROPOUT, "Some kinds of patient are nearly always lost",
         "Nobody stands for them: choose an earlier horizon, or give study_end if their records were cut."},
    [CHECK_DROPOUT_TAIL] =
        {"dropout_tail", TOPIC_DROPOUT, "Heavy-tailed weights for drop-out",
         "A few who stay carry the estimates: choose an earlier horizon, or a simpler dropout_model."},
    [CHECK_DROPOUT_CALIBRATION] = {"dropout_calibration", TOPIC_DROPOUT,
                                   "Weights for drop-out that do not add up to the cohort",
                                   "Some kinds of patient never stay, or dropout_model is wrong: review it."},
    [CHECK_DROPOUT_BALANCE] =
        {"dropout_balance", TOPIC_DROPOUT, "Weights for drop-out that gain or lose some kind of patient",
         "Add that variable to dropout_model, with a step or an interaction if it is there."},
    [CHECK_DROPOUT_CALIBRATED_BALANCE] =
        {"dropout_calibrated_balance", TOPIC_DROPOUT, "Imbalance from drop-out that calibration cannot mend",
         "Those who stay are too few, or too unlike the lost: choose an earlier horizon."},
    [CHECK_PROPORTIONAL_HAZARDS] =
        {"proportional_hazards", TOPIC_MODELS, "An effect that changes over time",
         "Look for a missing covariate or spline in that model's formula, or choose an earlier horizon."},
    [CHECK_SHRINKAGE] = {"shrinkage", TOPIC_MODELS, "More weak predictors than the events can adjust for",
                         "If they also predict the outcome, confounding remains. Group them, as in a "
                         "comorbidity score, leave "
                         "out those that cannot affect the outcome, or use more patients."},
    [CHECK_MODELLED_RISK] =
        {"modelled_risk", TOPIC_MODELS, "A modelled risk that the followers' own outcomes contradict",
         "Prefer the weighted risk, or add to the outcome's formula what sets that rule's followers apart."},
    [CHECK_RESIDUAL_TREND] = {"residual_trend", TOPIC_MODELS, "A course of the marker that its model misses",
                              "Use ns(time, 3) and ns(time_treated, 3), or more knots, in marker_model."},
    [CHECK_RESIDUAL_SPREAD] = {"residual_spread", TOPIC_MODELS,
                               "Scatter of the marker that changes over time",
                               "Add time or treated to variance_model, or try another marker_scale."},
    [CHECK_RESIDUAL_SHAPE] = {"residual_shape", TOPIC_MODELS, "Skewed or outlying marker values",
                              "Look for wrong units or typing errors, or try another marker_scale."},
    [CHECK_CONVERGENCE] = {"convergence", TOPIC_FITTING, "A model that could not be fitted",
                           "Use fewer terms in that model; for the structural model, fewer knots."},
    [CHECK_INFINITE_COEFFICIENTS] =
        {"infinite_coefficients", TOPIC_FITTING,
         "A coefficient that may be infinite, and that the analysis does not allow for",
         "Some group has no events, or only events: merge rare categories or drop "
         "the term."},
    [CHECK_FAILED_RESAMPLES] = {"failed_resamples", TOPIC_FITTING, "Resamples that could not be fitted",
                                "The intervals leave them out and may be too narrow: use simpler models."},
    [CHECK_INTERVAL_VARIANCE] = {"interval_variance", TOPIC_FITTING,
                                 "Estimates with no interval, as their variance is not positive",
                                 "Use more bootstraps."},
};

static const char *const verdict_names[] = {"pass", "caution", "fail"};

Verdict checks_verdict(bool fails, bool needs_caution)
{
    if (fails)
        return VERDICT_FAIL;
    return needs_caution ? VERDICT_CAUTION : VERDICT_PASS;
}

void checks_set_verdict(DtrTable *checks, int64_t row, CheckKind kind, Verdict verdict)
{
    TableCell *cells = table_row(checks, row);
    cells[table_column(checks, "verdict")].text = verdict_names[verdict];
    cells[table_column(checks, "advice")].text =
        verdict == VERDICT_PASS ? "Nothing to do." : check_descriptions[kind].advice;
}

void checks_add(const Checklist *list, CheckKind kind, Verdict verdict, double value, const char *finding)
{
    table_add_row(list->ctx, list->table);
    table_set_text(list->table, "check_name", check_descriptions[kind].name);
    table_set_text(list->table, "model", list->model);
    table_set(list->table, "horizon", list->horizon ? *list->horizon : NAN);
    if (list->rule)
        diagnostic_set_rule(list->table, list->comparison->regimes, *list->rule);
    table_set(list->table, "value", value);
    table_set_text(list->table, "finding", finding);
    checks_set_verdict(list->table, list->table->n_rows - 1, kind, verdict);
}

Selection checks_with_verdict(Selection checks, Verdict verdict)
{
    return selection_with_text(checks, "verdict", verdict_names[verdict]);
}
