/* What a run was asked, and what it used. */
#include <inttypes.h>
#include <math.h>

#include "base/text_buffer.h"
#include "diagnostics/checks.h"

static const TableColumn columns[] = {
    {"started_at", CELL_TEXT, "When the run began.", HOLDS_PLAIN},
    {"seconds", CELL_NUMBER, "How long it took, up to saving.", HOLDS_PLAIN},
    {"run_by", CELL_TEXT, "The role that ran it.", HOLDS_PLAIN},
    {"patients", CELL_INTEGER, "Patients analysed.", HOLDS_COUNT},
    {"failed_checks", CELL_INTEGER, "Rows of checks with the verdict fail.", HOLDS_PLAIN},
    {"marker", CELL_TEXT, "The column that is the outcome, and that plain thresholds apply to.", HOLDS_PLAIN},
    {"covariates", CELL_TEXT, "The covariates.", HOLDS_PLAIN},
    {"thresholds", CELL_TEXT, "The thresholds, ascending.", HOLDS_PLAIN},
    {"horizons", CELL_TEXT, "The horizons, in days.", HOLDS_PLAIN},
    {"quantiles", CELL_TEXT, "The quantiles of the outcome.", HOLDS_PLAIN},
    {"method", CELL_TEXT, "dtr or hu_hogan.", HOLDS_PLAIN},
    {"direction", CELL_TEXT, "Whether treatment is triggered below or above the threshold.", HOLDS_PLAIN},
    {"better", CELL_TEXT, "Whether a higher or lower marker is the better outcome.", HOLDS_PLAIN},
    {"grace", CELL_NUMBER, "Days after the trigger within which treatment must start.", HOLDS_PLAIN},
    {"unmeasured_at_entry", CELL_TEXT, "wait or treat: what a rule on the marker does with none at entry.",
     HOLDS_PLAIN},
    {"reference", CELL_TEXT, "The rule that differences are taken from.", HOLDS_PLAIN},
    {"weighted", CELL_BOOLEAN, "Whether the estimates are weighted.", HOLDS_PLAIN},
    {"truncation_lower", CELL_NUMBER, "The quantile that smaller weights were raised to; 0 for none.",
     HOLDS_PLAIN},
    {"truncation_upper", CELL_NUMBER, "The quantile that larger weights were lowered to; 1 for none.",
     HOLDS_PLAIN},
    {"ties", CELL_TEXT, "efron, breslow or grouped, in the models of treatment; NULL if they differ.",
     HOLDS_PLAIN},
    {"outcome_window", CELL_TEXT, "For each horizon, the days either side in which a measurement counts.",
     HOLDS_PLAIN},
    {"align_outcomes", CELL_BOOLEAN, "Whether measurements were moved along the fitted curve to the horizon.",
     HOLDS_PLAIN},
    {"weight_model", CELL_TEXT,
     "The formulas used for starting and stopping treatment; NULL if not weighted.", HOLDS_PLAIN},
    {"marker_model", CELL_TEXT, "The formula used for the marker's mean; NULL if nothing was imputed.",
     HOLDS_PLAIN},
    {"random_effects", CELL_TEXT, "The formula used for the marker's random effects.", HOLDS_PLAIN},
    {"variance_model", CELL_TEXT, "The formula used for the marker's residual variance.", HOLDS_PLAIN},
    {"death_model", CELL_TEXT, "The formula used for death.", HOLDS_PLAIN},
    {"marker_scale", CELL_TEXT, "The scale used for the marker: identity, sqrt or log.", HOLDS_PLAIN},
    {"joint_fit", CELL_TEXT, "two_step or likelihood.", HOLDS_PLAIN},
    {"knots", CELL_INTEGER, "The most knots that the curve along the thresholds may have.", HOLDS_PLAIN},
    {"imputations", CELL_INTEGER, "Imputations of the missing outcomes.", HOLDS_PLAIN},
    {"bootstraps", CELL_INTEGER, "Resamples of the patients; 0 for no intervals.", HOLDS_PLAIN},
    {"inference", CELL_TEXT, "rubin or bootstrap.", HOLDS_PLAIN},
    {"level", CELL_NUMBER, "The confidence level of the intervals.", HOLDS_PLAIN},
    {"seed", CELL_TEXT, "The seed of all random draws.", HOLDS_PLAIN},
    {"notes", CELL_TEXT, "The notices of the run, one a line.", HOLDS_PLAIN},
    {"arguments", CELL_TEXT, "The arguments as passed, one a line. Other columns show what was then used.",
     HOLDS_PLAIN},
    {"repeat_sql", CELL_TEXT, "A query that repeats the run, without saving it.", HOLDS_PLAIN},
    {"dtr_version", CELL_TEXT, "The version of the extension.", HOLDS_PLAIN},
    {"server_version", CELL_TEXT, "The version of PostgreSQL.", HOLDS_PLAIN},
    {"format_version", CELL_INTEGER, "The version of the layout in which the run was saved.", HOLDS_PLAIN},
    {"quadrature_points", CELL_INTEGER, "Points for each random effect, if joint_fit is likelihood.",
     HOLDS_PLAIN},
    {"rules", CELL_TEXT, "The rules that were written out, one a line.", HOLDS_PLAIN},
    {"continuum", CELL_TEXT, "The one of them that names the threshold.", HOLDS_PLAIN},
    {"eligible", CELL_TEXT, "The condition that set time zero; NULL if that is entry.", HOLDS_PLAIN},
    {"analysis", CELL_TEXT,
     "compare or risks: the function that was run. NULL, from version 1.0, is compare.", HOLDS_PLAIN},
    {"outcomes", CELL_TEXT, "The outcomes of dtr.risks, one a line, with any formula used.", HOLDS_PLAIN},
    {"subgroups", CELL_TEXT, "The covariates and conditions that make the subgroups of dtr.risks.",
     HOLDS_PLAIN},
    {"dropout", CELL_TEXT, "impute or weight: how the lost are dealt with.", HOLDS_PLAIN},
    {"dropout_model", CELL_TEXT, "The formula used for being lost; NULL if the lost are imputed.",
     HOLDS_PLAIN},
    {"deaths_recorded", CELL_BOOLEAN, "Whether the cohort has a column of deaths.", HOLDS_PLAIN},
    {"lookback", CELL_NUMBER, "Days before time zero in which a measurement counts as the value then.",
     HOLDS_PLAIN},
    {"study_end", CELL_TEXT, "When the data were cut, as it was given.", HOLDS_PLAIN},
    {"min_count", CELL_INTEGER,
     "If set, counts of patients are rounded to multiples of it and NULL below it, and all else that could "
     "give them away is rounded or NULL too.",
     HOLDS_PLAIN},
    {"calibrate", CELL_BOOLEAN, "Whether the weights are calibrated. NULL, from version 1.0, is false.",
     HOLDS_PLAIN},
    {"clauses", CELL_BOOLEAN,
     "Whether rules have names or clauses, so that never and immediate were not added.", HOLDS_PLAIN},
    {"treatments", CELL_TEXT, "Those of dtr.with_treatments, one a line.", HOLDS_PLAIN},
    {"users", CELL_TEXT, "new, starting, current or all, as in dtr.with_treatments.", HOLDS_PLAIN},
    {"labels", CELL_TEXT, "The comments on the columns, one a line: the name, a tab and the label.",
     HOLDS_PLAIN},
    {"cluster", CELL_TEXT, "The column of dtr.with_clusters, whose groups the resamples drew whole.",
     HOLDS_PLAIN},
    {"washout", CELL_NUMBER, "The days of enrolment that time zero needs; NULL without dtr.with_enrolment.",
     HOLDS_PLAIN},
    {"trial_every", CELL_NUMBER, "With dtr.with_trials, the days from one opening to the next.", HOLDS_PLAIN},
    {"trials", CELL_INTEGER, "How many trials were asked for at most; NULL for no limit.", HOLDS_PLAIN},
    {"person_trials", CELL_INTEGER, "How many the patients entered in all.", HOLDS_COUNT},
};
const TableShape runs_shape =
    TABLE_SHAPE("runs", "Every saved run, with what is needed to repeat it.", columns);

static void set_joined(DtrTable *table, const char *column, TextBuffer joined)
{
    table_set_text(table, column, joined.length > 0 ? joined.text : NULL);
}

static void set_numbers(DtrContext *ctx, DtrTable *table, const char *column, NumberList numbers)
{
    TextBuffer joined = text_buffer(ctx);
    for (int i = 0; i < numbers.n; i++)
        text_append_item(&joined, ", ", context_format(ctx, "%.15g", numbers.value[i]));
    set_joined(table, column, joined);
}

static void set_question(DtrContext *ctx, DtrTable *table, const Comparison *comparison)
{
    const Options *options = &comparison->options;
    const Cohort *cohort = comparison->cohort;
    TextBuffer covariates = text_buffer(ctx);
    for (int v = COHORT_MARKER + 1; v < cohort->n_variables; v++)
        text_append_item(&covariates, ", ", cohort->variables[v].name);

    table_set(table, "patients", cohort_patients(cohort)->n);
    if (cohort->patients) {
        table_set(table, "trial_every", cohort->trials.every);
        table_set(table, "trials", cohort->trials.most > 0 ? (double)cohort->trials.most : NAN);
        table_set(table, "person_trials", cohort->n);
    }
    table_set_text(table, "marker", cohort_has_marker(cohort) ? cohort->variables[COHORT_MARKER].name : NULL);
    set_joined(table, "covariates", covariates);
    table_set_text(table, "eligible", cohort->eligible);
    if (cohort->has_enrolment)
        table_set(table, "washout", cohort->washout);
    table_set_text(table, "cluster", cohort->cluster_column);
    set_numbers(ctx, table, "thresholds", options->rules.thresholds);
    set_numbers(ctx, table, "horizons", options->horizons);
    table_set_text(table, "direction", comparison->regimes->above ? "above" : "below");
    table_set(table, "grace", options->rules.grace);
    table_set_text(table, "unmeasured_at_entry", options->rules.treat_unmeasured ? "treat" : "wait");
    table_set_text(table, "reference", comparison->regimes->label[comparison->reference]);
}

static void set_marker_outcome(DtrContext *ctx, DtrTable *table, const Comparison *comparison)
{
    const Options *options = &comparison->options;
    NumberList windows = {options->horizons.n, NEW(ctx, double, (size_t)options->horizons.n)};
    for (int h = 0; h < windows.n; h++)
        windows.value[h] = outcome_window(options->horizons.value[h], options->outcomes.window);
    set_numbers(ctx, table, "quantiles", options->quantiles);
    set_numbers(ctx, table, "outcome_window", windows);
    table_set(table, "align_outcomes", options->outcomes.align && comparison->joint);
    table_set_text(table, "better", options->higher_is_better ? "higher" : "lower");
    table_set(table, "imputations", options->imputations);
    table_set_text(table, "inference", options->inference == INFERENCE_RUBIN ? "rubin" : "bootstrap");
}

static void set_named_outcomes(DtrContext *ctx, DtrTable *table, const OutcomeQuestion *question)
{
    TextBuffer outcomes = text_buffer(ctx);
    for (int o = 0; o < question->n_outcomes; o++) {
        text_append_item(&outcomes, "\n", question->outcomes[o].name);
        if (question->outcomes[o].is_modelled)
            text_append_item(&outcomes, " ~ ", question->outcomes[o].formula);
    }
    set_joined(table, "outcomes", outcomes);
    table_set_text(table, "subgroups", question->subgroups_text);
}

static void set_rules(DtrContext *ctx, DtrTable *table, const Comparison *comparison)
{
    const RuleOptions *rules = &comparison->options.rules;
    TextBuffer written = text_buffer(ctx);
    for (int w = 0; w < rules->n_written; w++)
        text_append_item(&written, "\n", rules->written[w]);
    set_joined(table, "rules", written);
    table_set_text(table, "continuum", comparison->regimes->continuum);
    table_set(table, "clauses", comparison->regimes->never < 0);
}

static void set_treatments(DtrContext *ctx, DtrTable *table, const Cohort *cohort)
{
    static const char *const users[] = {"new", "starting", "current", "all"};
    TextBuffer names = text_buffer(ctx);
    for (int treatment = 0; treatment < cohort->n_treatments; treatment++)
        text_append_item(&names, "\n", cohort_treatment_name(cohort, treatment));
    set_joined(table, "treatments", names);
    table_set_text(table, "users", users[cohort->users]);
}

static void set_estimator(DtrContext *ctx, DtrTable *table, const Options *options)
{
    table_set_text(table, "method", options->method == METHOD_DTR ? "dtr" : "hu_hogan");
    table_set(table, "weighted", options->weights.weighted);
    table_set(table, "calibrate", options->weights.calibrate);
    table_set(table, "truncation_lower", options->weights.truncation[0]);
    table_set(table, "truncation_upper", options->weights.truncation[1]);
    table_set(table, "knots", options->knots);
    table_set(table, "bootstraps", options->bootstraps);
    table_set(table, "level", options->level);
    if (options->min_count > 0)
        table_set(table, "min_count", options->min_count);
    table_set_text(table, "seed", context_format(ctx, "%" PRId64, options->seed));
}

static void set_joint_model(DtrTable *table, const JointOptions *used)
{
    table_set_text(table, "marker_model", used->marker_model);
    table_set_text(table, "random_effects", used->random_effects);
    table_set_text(table, "variance_model", used->variance_model);
    table_set_text(table, "death_model", used->death_model);
    table_set_text(table, "marker_scale", joint_scale_name(used->scale));
    table_set_text(table, "joint_fit", used->method == JOINT_TWO_STEP ? "two_step" : "likelihood");
    if (used->method != JOINT_TWO_STEP)
        table_set(table, "quadrature_points", used->quadrature_points);
}

/* NULL if the processes chose differently, so that a repeat chooses again. */
static const char *ties_used(const Comparison *comparison)
{
    static const char *const names[] = {"efron", "breslow", "grouped", "logistic"};
    if (!comparison->plan->weighted)
        return names[comparison->options.weights.ties];
    const RatioPlan *treatment = &comparison->plan->treatment;
    for (int m = 1; m < ratio_n_models(treatment); m++)
        if (treatment->models[m].data.ties != treatment->models->data.ties)
            return NULL;
    return names[treatment->models->data.ties];
}

DtrTable *run_record_table(DtrContext *ctx, const Comparison *comparison, const DtrTable *checks)
{
    DtrTable *table = table_create(ctx, &runs_shape);
    table_add_row(ctx, table);
    set_question(ctx, table, comparison);
    table_set_text(table, "analysis", comparison->options.kind->name);
    if (comparison->options.kind->needs_marker)
        set_marker_outcome(ctx, table, comparison);
    else
        set_named_outcomes(ctx, table, comparison->study->question);
    set_rules(ctx, table, comparison);
    set_treatments(ctx, table, comparison->cohort);
    set_estimator(ctx, table, &comparison->options);
    table_set_text(table, "ties", ties_used(comparison));
    table_set_text(table, "weight_model",
                   comparison->plan->weighted ? comparison->options.weights.formula : NULL);
    const HazardModel *dropout = diagnostic_model_of(comparison->plan, PROCESS_DROPOUT);
    table_set_text(table, "dropout",
                   dropout                             ? "weight"
                   : comparison->options.kind->imputes ? "impute"
                                                       : NULL);
    table_set_text(table, "dropout_model", dropout ? dropout->formula : NULL);
    if (comparison->joint)
        set_joint_model(table, joint_options_used(comparison->joint));
    table_set(table, "failed_checks", checks_with_verdict(selection_all(ctx, checks), VERDICT_FAIL).n);
    TextBuffer notes = text_buffer(ctx);
    for (const DtrNote *note = ctx->notes; note; note = note->next)
        text_append_item(&notes, "\n", note->text);
    set_joined(table, "notes", notes);
    return table;
}
