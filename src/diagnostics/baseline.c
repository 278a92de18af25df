/* The cohort at entry and its follow-up: Table 1 of Hu and Hogan. It has each patient once, in their first
 * trial. */
#include <math.h>

#include <gsl/gsl_statistics_double.h>

#include "diagnostics/tables.h"
#include "stats/coarse.h"
#include "stats/sort.h"

static const TableColumn columns[] = {
    {"section", CELL_TEXT, "entry, for the marker and covariates at entry; or follow_up.", HOLDS_PLAIN},
    {"variable", CELL_TEXT, "The column, or the aspect of follow-up, that the row describes.", HOLDS_NAME},
    {"level", CELL_TEXT, "The category that is counted; NULL for a number.", HOLDS_NAME},
    {"horizon", CELL_NUMBER, "Days after entry up to which events are counted; NULL if no limit applies.",
     HOLDS_PLAIN},
    {"patients", CELL_INTEGER, "Patients in the category or with the event; for a number, with a value.",
     HOLDS_SIZE},
    {"share", CELL_NUMBER, "Those patients as a share of the cohort; NULL for a number.", HOLDS_SHARE},
    {"mean", CELL_NUMBER, "Mean of the known values.", HOLDS_MEAN},
    {"std_dev", CELL_NUMBER, "Their standard deviation.", HOLDS_SPREAD},
    {"lower_quartile", CELL_NUMBER, "Their first quartile.", HOLDS_SUMMARY},
    {"median", CELL_NUMBER, "Their median.", HOLDS_SUMMARY},
    {"upper_quartile", CELL_NUMBER, "Their third quartile.", HOLDS_SUMMARY},
    {"missing_share", CELL_NUMBER, "The share of the cohort with no value of the variable at entry.",
     HOLDS_SHARE},
};
const TableShape baseline_shape = TABLE_SHAPE("baseline", "The cohort at entry, and its follow-up.", columns);

typedef struct {
    DtrContext *ctx;
    const Cohort *cohort;
    DtrTable *table;
    double *values; /* room for one of each patient */
    double horizon; /* of the rows in hand, or NaN */
    int min_count;
} Baseline;

static void add_row(const Baseline *baseline, const char *section, const char *variable, double patients)
{
    context_poll(baseline->ctx);
    table_add_row(baseline->ctx, baseline->table);
    table_set_text(baseline->table, "section", section);
    table_set_text(baseline->table, "variable", variable);
    table_set(baseline->table, "horizon", baseline->horizon);
    table_set(baseline->table, "patients", patients);
}

static void add_count(const Baseline *baseline, const char *section, const char *variable, double patients)
{
    add_row(baseline, section, variable, patients);
    table_set(baseline->table, "share", patients / baseline->cohort->n);
}

/* Describes the first n of baseline->values. */
static void add_number(const Baseline *baseline, const char *section, const char *variable, int32_t n)
{
    add_row(baseline, section, variable, n);
    if (n == 0)
        return;
    sort_values(baseline->ctx, baseline->values, n);
    table_set(baseline->table, "mean", gsl_stats_mean(baseline->values, 1, (size_t)n));
    if (n > 1)
        table_set(baseline->table, "std_dev", gsl_stats_sd(baseline->values, 1, (size_t)n));
    table_set(baseline->table, "lower_quartile", sort_quantile(baseline->values, n, 0.25));
    table_set(baseline->table, "median", sort_quantile(baseline->values, n, 0.5));
    table_set(baseline->table, "upper_quartile", sort_quantile(baseline->values, n, 0.75));
}

static int32_t count_onsets(const Baseline *baseline, const CohortVariable *event, double after, double until)
{
    int32_t count = 0;
    for (int32_t i = 0; i < baseline->cohort->n; i++)
        count += event->onset[i] > after && event->onset[i] <= until;
    return count;
}

static void add_variable(const Baseline *baseline, const CohortVariable *variable)
{
    int32_t known = diagnostic_entry_values(baseline->cohort, variable, baseline->values);
    double missing_share = (double)(baseline->cohort->n - known) / baseline->cohort->n;
    if (variable->n_levels == 0) {
        add_number(baseline, "entry", variable->name, known);
        table_set(baseline->table, "missing_share", missing_share);
        return;
    }
    int32_t *counts = NEW(baseline->ctx, int32_t, (size_t)variable->n_levels);
    for (int32_t i = 0; i < known; i++)
        counts[(int)baseline->values[i]]++;
    for (int level = 0; level < variable->n_levels; level++) {
        add_count(baseline, "entry", variable->name, counts[level]);
        table_set_text(baseline->table, "level", variable->levels[level]);
        table_set(baseline->table, "missing_share", missing_share);
    }
}

static void add_horizon(Baseline *baseline, double horizon, FlowCounts counts)
{
    baseline->horizon = horizon;
    add_count(baseline, "follow_up", "started treatment", counts.starts.patients);
    for (int v = 0; v < baseline->cohort->n_variables; v++) {
        const CohortVariable *variable = &baseline->cohort->variables[v];
        if (variable->event)
            add_count(baseline, "follow_up", context_format(baseline->ctx, "new %s", variable->name),
                      count_onsets(baseline, variable, 0, horizon));
    }
    add_count(baseline, "follow_up", "died", counts.deaths.patients);
    add_count(baseline, "follow_up", "lost to follow-up", counts.losses.patients);
    if (baseline->cohort->ends_with_study)
        add_count(baseline, "follow_up", "reached study_end", counts.ended.patients);

    if (!cohort_has_marker(baseline->cohort))
        return;
    const Trials *trials = &baseline->cohort->trials;
    const CohortVariable *marker = &cohort_patients(baseline->cohort)->variables[COHORT_MARKER];
    for (int32_t i = 0; i < baseline->cohort->n; i++) {
        int32_t first = cohort_latest(marker, i, trials_record_time(trials, i, 0));
        int32_t latest = cohort_latest(marker, i, trials_record_time(trials, i, horizon));
        baseline->values[i] = latest < 0 ? 0 : latest - (first < 0 ? marker->first[i] : first) + 1;
    }
    add_number(baseline, "follow_up", "marker measurements per patient", baseline->cohort->n);
    /* These values differ by horizon, so the row's name cannot tell whether a few stand apart. */
    if (baseline->min_count > 0 &&
        isnan(coarse_unit_of_codes(baseline->values, baseline->cohort->n, baseline->min_count))) {
        table_set(baseline->table, "mean", NAN);
        table_set(baseline->table, "std_dev", NAN);
    }
}

DtrTable *baseline_table(DtrContext *ctx, const Comparison *comparison)
{
    Comparison first_trials = *comparison;
    const Cohort *cohort = first_trials.cohort = cohort_of_first_trials(ctx, comparison->cohort);
    Baseline baseline = {ctx,
                         cohort,
                         table_create(ctx, &baseline_shape),
                         NEW(ctx, double, (size_t)cohort->n),
                         NAN,
                         comparison->options.min_count};
    for (int v = cohort_has_marker(cohort) ? COHORT_MARKER : COHORT_MARKER + 1; v < cohort->n_variables;
         v++) {
        const CohortVariable *variable = &cohort->variables[v];
        if (variable->event)
            add_count(&baseline, "entry", variable->name, count_onsets(&baseline, variable, -INFINITY, 0));
        else
            add_variable(&baseline, &cohort_patients(cohort)->variables[v]);
    }
    for (int32_t i = 0; i < cohort->n; i++)
        baseline.values[i] = cohort->last_contact[i];
    add_number(&baseline, "follow_up", BASELINE_DAYS, cohort->n);
    for (int horizon = 0; horizon < comparison->options.horizons.n; horizon++)
        add_horizon(&baseline, comparison->options.horizons.value[horizon],
                    flow_of_cohort(&first_trials, horizon));
    context_free(ctx, baseline.values);
    return baseline.table;
}
