/* Results about single patients, which are saved only on request. */
#include <math.h>

#include "diagnostics/tables.h"
#include "stats/sort.h"
#include "stats/random.h"

#define SHOWN_PATIENTS 9
#define ENOUGH_MEASUREMENTS 3
#define CURVE_STEPS 24

static const TableColumn weights_columns[] = {
    {"patient_id", CELL_PATIENT, "The patient's id, as text.", HOLDS_PRIVATE},
    HORIZON_COLUMN,
    RULE_COLUMNS,
    {"weight", CELL_NUMBER, "The weight that the estimates used, after any truncation.", HOLDS_PRIVATE},
};
const TableShape patient_weights_shape = TABLE_SHAPE(
    "patient_weights", "Patient-level data: the weight of each follower of each rule.", weights_columns);

static const TableColumn trajectories_columns[] = {
    {"patient_id", CELL_PATIENT, "The patient's id, as text.", HOLDS_PRIVATE},
    {"panel", CELL_INTEGER, "Numbers the sampled patients from 1. The report shows this, not the id.",
     HOLDS_PRIVATE},
    {"kind", CELL_TEXT, "measured or fitted, for the marker; treatment, death or last_contact, for events.",
     HOLDS_PRIVATE},
    {"time", CELL_NUMBER, "Days since entry.", HOLDS_PRIVATE},
    {"marker", CELL_NUMBER, "The marker in its own units; NULL for an event.", HOLDS_PRIVATE},
    {"treated", CELL_BOOLEAN, "Whether treatment had started earlier.", HOLDS_PRIVATE},
};
const TableShape patient_trajectories_shape =
    TABLE_SHAPE("patient_trajectories",
                "Patient-level data: the measurements and fitted curves of nine patients drawn at random.",
                trajectories_columns);

DtrTable *patient_weights_table(DtrContext *ctx, const Comparison *comparison, const WeightSummary *summaries)
{
    int n_horizons = comparison->options.horizons.n;
    double rows = 0;
    for (int i = 0; i < n_horizons * comparison->regimes->n; i++)
        rows += summaries[i].person_trials;
    /* A table grows by doubling. */
    if (!context_afford(ctx, 2 * rows * patient_weights_shape.n_columns * sizeof(TableCell),
                        "saving each patient's weights", "Leave out save_patients, or use fewer thresholds."))
        return NULL;
    Weighting weighting = comparison_weighting(comparison);
    DtrTable *table = table_create(ctx, &patient_weights_shape);
    for (int horizon = 0; horizon < n_horizons; horizon++) {
        const HorizonWeights *weights = &comparison->weights[horizon];
        for (int32_t run = 0; run < weights->n_runs; run++) {
            context_poll(ctx);
            GroupSpan span = weights->runs.span[run];
            for (int rule = span.first; rule <= span.last && weights->runs.count[run] > 0; rule++) {
                diagnostic_add_rule_row(ctx, table, &weighting, horizon, rule);
                table_set(table, "patient_id", weights->patient[run]);
                table_set(table, "weight", run_weight(&weights->runs, run, rule));
            }
        }
    }
    return table;
}

typedef struct {
    DtrContext *ctx;
    const Comparison *comparison;
    DtrTable *table;
    int32_t patient;
    int panel;
} Trajectory;

static void add_point(const Trajectory *trajectory, const char *kind, double time, double marker)
{
    DtrTable *table = trajectory->table;
    table_add_row(trajectory->ctx, table);
    table_set(table, "patient_id", trajectory->patient);
    table_set(table, "panel", trajectory->panel);
    table_set_text(table, "kind", kind);
    table_set(table, "time", time);
    table_set(table, "marker", marker);
    table_set(table, "treated", trajectory->comparison->cohort->treatment[trajectory->patient] < time);
}

static void add_curve(const Trajectory *trajectory, double end, double treatment)
{
    double times[CURVE_STEPS + 2], levels[CURVE_STEPS + 2];
    for (int i = 0; i <= CURVE_STEPS; i++)
        times[i] = end * i / CURVE_STEPS;
    times[CURVE_STEPS + 1] = fmin(treatment, end);
    sort_values(trajectory->ctx, times, CURVE_STEPS + 2);
    int n = (int)sort_unique(times, CURVE_STEPS + 2);
    joint_trajectory(trajectory->ctx, trajectory->comparison->joint, trajectory->patient, n, times, levels);
    for (int i = 0; i < n; i++)
        add_point(trajectory, "fitted", times[i], levels[i]);
}

static void add_trajectory(const Trajectory *trajectory, double until)
{
    const Cohort *cohort = trajectory->comparison->cohort;
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    int32_t i = trajectory->patient;
    for (int32_t at = marker->first[i]; at < marker->first[i + 1] && marker->time[at] <= until; at++)
        add_point(trajectory, "measured", marker->time[at], marker->value[at]);
    if (cohort->treatment[i] <= until)
        add_point(trajectory, "treatment", cohort->treatment[i], NAN);
    if (cohort->last_contact[i] <= until)
        add_point(trajectory, isfinite(cohort->death[i]) ? "death" : "last_contact", cohort->last_contact[i],
                  NAN);
    if (trajectory->comparison->joint)
        add_curve(trajectory, fmin(cohort->last_contact[i], until), cohort->treatment[i]);
}

/* Patients in random order, those with enough measurements to show a course first. */
static int32_t *shuffled_patients(DtrContext *ctx, const Comparison *comparison, double until)
{
    const Cohort *cohort = comparison->cohort;
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    Random random;
    random_init(&random, comparison->options.seed, RANDOM_SUBSAMPLE, 0);
    int32_t *order = NEW(ctx, int32_t, (size_t)cohort->n);
    double *keys = NEW(ctx, double, (size_t)cohort->n);
    for (int32_t i = 0; i < cohort->n; i++) {
        bool has_few = cohort_latest(marker, i, until) < marker->first[i] + ENOUGH_MEASUREMENTS - 1;
        keys[i] = random_uniform(&random) + has_few;
    }
    sort_order(ctx, keys, cohort->n, order);
    context_free(ctx, keys);
    return order;
}

DtrTable *patient_trajectories_table(DtrContext *ctx, const Comparison *comparison)
{
    double until = comparison->options.joint.until;
    DtrTable *table = table_create(ctx, &patient_trajectories_shape);
    if (comparison->cohort->patients)
        return table;
    int32_t *order = shuffled_patients(ctx, comparison, until);
    for (int i = 0; i < SHOWN_PATIENTS && i < comparison->cohort->n; i++)
        add_trajectory(&(Trajectory){ctx, comparison, table, order[i], i + 1}, until);
    context_free(ctx, order);
    return table;
}
