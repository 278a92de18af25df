#include "inference/results.h"

void results_set_subject(const Results *results, int population, int rule, DtrTable *table)
{
    const Regimes *regimes = results->comparison->regimes;
    const OutcomeQuestion *question = results->rules.study->question;
    table_set_text(table, "regime", regimes->label[rule]);
    table_set(table, "threshold", regimes->threshold[rule]);
    table_set(table, "sort_key", rule);
    table_set_text(table, "subgroup", question_subgroup(question, population));
    table_set_text(table, "subgroup_by", question_grouping(question, population));
    table_set_text(table, "outcome", question_outcome(question, population)->name);
}

void results_add_row(DtrContext *ctx, const Results *results, size_t cell, DtrTable *table)
{
    const Comparison *comparison = results->comparison;
    CellPlace place = cell_place(results->rules.study, cell);
    context_poll(ctx);
    table_add_row(ctx, table);
    table_set(table, "horizon", comparison->options.horizons.value[place.horizon]);
    results_set_subject(results, place.measure->population, place.rule, table);
    table_set_text(table, "measure", place.measure->name);
}

void results_set_estimate(DtrTable *table, const CellEstimate *estimate)
{
    interval_set_columns(table, "estimate", "ci_lower", "ci_upper", estimate->value_interval);
    table_set(table, "std_error", estimate->value_interval.std_error);
    interval_set_columns(table, "difference", "difference_lower", "difference_upper",
                         estimate->difference_interval);
}

/* Lists one population's cells at one horizon, and returns the end of the list. */
static size_t *list_cells(const Study *study, int horizon, int population, size_t *cells)
{
    const MeasurePlan *plan = &study->measures;
    int first = 0, end = plan->n_measures;
    while (plan->measures[first].population < population)
        first++;
    while (plan->measures[end - 1].population > population)
        end--;
    for (int k = 0; k < plan->n_rules; k++)
        for (int m = first; m < end; m++)
            *cells++ = study_block(study, horizon, m) + (size_t)k;
    return cells;
}

const size_t *results_order_rows(DtrContext *ctx, const Study *study)
{
    size_t *cells = NEW(ctx, size_t, study_cells(study)), *next = cells;
    int n_outcomes = study->question->n_outcomes;
    for (int first = 0; first < study->measures.n_populations; first += n_outcomes)
        for (int h = 0; h < study->n_horizons; h++) {
            for (int population = first; population < first + n_outcomes; population++)
                next = list_cells(study, h, population, next);
            context_poll(ctx);
        }
    return cells;
}

/* A curve has failed where a threshold has an estimate of its own and no smoothed one. */
static int count_failed_smooths(const Results *results)
{
    const Study *study = results->rules.study;
    size_t n_rules = (size_t)study->measures.n_rules;
    int failed = 0;
    for (size_t block = 0; block < study_cells(study); block += n_rules) {
        CellPlace place = cell_place(study, block);
        if (place.measure->smooths < 0)
            continue;
        const CellEstimate *own =
            results->estimates + study_block(study, place.horizon, place.measure->smooths);
        bool missing = false;
        for (size_t k = 0; k < n_rules; k++)
            missing |= isnan(results->estimates[block + k].value.pooled.estimate) &&
                       !isnan(own[k].value.pooled.estimate) &&
                       !replicates_withhold(results->replicates, block + k);
        failed += missing;
    }
    return failed;
}

void results_count_failures(const Results *results)
{
    Comparison *comparison = results->comparison;
    comparison->failed_smooths = count_failed_smooths(results);
    for (size_t cell = 0; cell < study_cells(results->rules.study); cell++)
        comparison->variances_not_positive +=
            results->estimates[cell].value.undetermined || results->estimates[cell].difference.undetermined;
}

/* Intention to treat asks only for a change at time zero, which usual care may then undo. */
static const char *estimand_of(const Cohort *cohort, const Strategy *strategy)
{
    bool sustained = false, as_observed = strategy->n_demands == 0;
    for (const Demand *demand = strategy->demands; demand < strategy->demands + strategy->n_demands;
         demand++) {
        bool at_zero = !demand->when && !demand->by_marker &&
                       (demand->process.kind == PROCESS_START) == (cohort->users != USERS_CURRENT);
        bool lasts = cohort_treatment_form(cohort, demand->process.treatment) == TREATMENT_LASTING;
        sustained |= !demand->after_named && (!at_zero || lasts || !demand_ends_with_grace(demand));
        as_observed |= demand->times > 0;
    }
    return as_observed ? "neither" : sustained ? "per protocol" : "intention to treat";
}

void results_estimates(DtrContext *ctx, const Results *results, const Standing *standings,
                       const FailedChecks *failed_checks)
{
    const Study *study = results->rules.study;
    Comparison *comparison = results->comparison;
    DtrTable *table = comparison->estimates = table_create(ctx, study_kind(study)->shape);
    const char **notes = results_notes(ctx, results, standings, failed_checks);
    for (size_t row = 0; row < study_cells(study); row++) {
        size_t cell = results->cell_of_row[row];
        CellPlace place = cell_place(study, cell);
        const CellEstimate *estimate = &results->estimates[cell];
        results_add_row(ctx, results, cell, table);
        table_set_text(table, "starts_when", comparison->regimes->starts_when[place.rule]);
        table_set_text(table, "in_words", comparison->regimes->words[place.rule]);
        table_set_text(table, "estimand",
                       estimand_of(comparison->cohort, comparison->regimes->strategy[place.rule]));
        results_set_estimate(table, estimate);
        /* A table takes only the columns that its shape has. */
        interval_set_columns(table, "ratio", "ratio_lower", "ratio_upper", estimate->ratio_interval);
        interval_set_columns(table, "risk_ratio", "risk_ratio_lower", "risk_ratio_upper",
                             estimate->ratio_interval);
        table_set(table, "events", study->counts.events[cell_group(study, place)]);
        if (results->unweighted)
            interval_set_columns(table, "unweighted_estimate", "unweighted_lower", "unweighted_upper",
                                 results->unweighted[cell].value_interval);
        if (results->plain)
            interval_set_columns(table, "plain_estimate", "plain_lower", "plain_upper",
                                 results->plain[cell].value_interval);
        table_set(table, "missing_information", estimate->value.pooled.missing_information);
        table_set(table, "followers", results->rules.followers[cell_group(study, place)]);
        table_set(table, "effective_n", results->rules.effective_n[cell_group(study, place)]);
        table_set_text(table, "standing", standings[cell].standing);
        table_set(table, "win_share", standings[cell].win_share);
        table_set_text(table, "note", notes[cell]);
        if (isnan(estimate->value.pooled.estimate))
            context_note(ctx, "some estimates are NULL, and the column \"note\" says why");
    }
}
