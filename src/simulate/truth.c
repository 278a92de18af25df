/* What dtr.compare estimates, found by making every simulated patient follow each rule. */
#include "simulate/simulate.h"

#include "outcomes/marker/outcome.h"
#include "stats/sort.h"

static const TableColumn truth_columns[] = {
    {"horizon", CELL_NUMBER, "Days after entry."},
    {"regime", CELL_TEXT, "The rule that every patient followed."},
    {"threshold", CELL_NUMBER, "Its threshold."},
    {"measure", CELL_TEXT, "Named as in the estimates."},
    {"truth", CELL_NUMBER, "The measure among the simulated patients."},
};
static const TableShape truth_shape = TABLE_SHAPE("truth", "True outcomes under each rule.", truth_columns);

/* The outcomes of the survivors at one horizon, out of n patients. */
typedef struct {
    int32_t n, n_alive;
    double *value;
} Survivors;

static void run_rule(DtrContext *ctx, const Clinic *clinic, const SimulatedRule *rule, const Options *options,
                     Survivors *survivors)
{
    const NumberList *horizons = &options->horizons;
    SimulatedPatient patient;
    for (int h = 0; h < horizons->n; h++)
        survivors[h].n_alive = 0;
    for (int32_t i = 0; i < survivors->n; i++) {
        context_poll_at(ctx, i);
        simulate_patient(clinic, rule, i, &patient);
        for (int h = 0; h < horizons->n; h++) {
            double window = outcome_window(horizons->value[h], options->outcomes.window);
            double outcome = simulate_outcome(clinic, &patient, horizons->value[h], window);
            if (!isnan(outcome))
                survivors[h].value[survivors[h].n_alive++] = outcome;
        }
    }
}

/* Deaths rank below every count, and above every HbA1c or LDL. */
static double composite_quantile(const Clinic *clinic, const Survivors *sorted, double share)
{
    int32_t rank = (int32_t)fmax(ceil(share * sorted->n - 1e-9) - 1, 0);
    if (clinic_has_adults(clinic->traits))
        return rank < sorted->n_alive ? sorted->value[rank] : NAN;
    rank -= sorted->n - sorted->n_alive;
    return rank >= 0 ? sorted->value[rank] : 0;
}

/* Mortality, each quantile, then the survivors' mean. */
static void summarise(DtrContext *ctx, const Clinic *clinic, const NumberList *quantiles,
                      Survivors *survivors, double *measures)
{
    sort_values(ctx, survivors->value, survivors->n_alive);
    double sum = 0;
    for (int32_t i = 0; i < survivors->n_alive; i++)
        sum += survivors->value[i];
    measures[0] = (double)(survivors->n - survivors->n_alive) / survivors->n;
    for (int q = 0; q < quantiles->n; q++)
        measures[1 + q] = composite_quantile(clinic, survivors, quantiles->value[q]);
    measures[1 + quantiles->n] = survivors->n_alive > 0 ? sum / survivors->n_alive : NAN;
}

static const char *measure_name(DtrContext *ctx, const NumberList *quantiles, int measure)
{
    if (measure == 0 || measure > quantiles->n)
        return measure == 0 ? "mortality" : "survivor_mean";
    double share = quantiles->value[measure - 1];
    return share == 0.5 ? "median" : context_format(ctx, "p%.12g", 100 * share);
}

static DtrTable *tabulate(DtrContext *ctx, const Options *options, const Regimes *regimes,
                          const double *truth)
{
    DtrTable *table = table_create(ctx, &truth_shape);
    for (int h = 0; h < options->horizons.n; h++)
        for (int r = 0; r < regimes->n; r++)
            for (int m = 0; m < options->quantiles.n + 2; m++) {
                context_poll(ctx);
                table_add_row(ctx, table);
                table_set(table, "horizon", options->horizons.value[h]);
                table_set_text(table, "regime", regimes->label[r]);
                table_set(table, "threshold", regimes->threshold[r]);
                table_set_text(table, "measure", measure_name(ctx, &options->quantiles, m));
                table_set(table, "truth", *truth++);
            }
    return table;
}

DtrTable *simulate_truth(DtrContext *ctx, const Clinic *clinic, int32_t n, const Options *options)
{
    const NumberList *horizons = &options->horizons;
    if (number_list_last(horizons) > SIMULATION_END) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "horizons cannot include %g", number_list_last(horizons));
        context_hint(ctx, "The simulation ends at %d days.", SIMULATION_END);
        return NULL;
    }
    SimulatedRule rule;
    if (!simulate_rules(ctx, clinic, &options->rules, &rule))
        return NULL;
    const Regimes *regimes = rule.regimes;
    double last = number_list_last(horizons);
    rule.last_day = fmin(last + outcome_window(last, options->outcomes.window), SIMULATION_END);
    size_t n_measures = (size_t)options->quantiles.n + 2, n_rows = n_measures * horizons->n * regimes->n;
    if (!context_afford(ctx, 8.0 * n * (horizons->n + 2) + 200.0 * (double)n_rows, "the simulation",
                        "Lower n, or give fewer horizons."))
        return NULL;

    double *truth = NEW(ctx, double, n_rows);
    Survivors *survivors = NEW(ctx, Survivors, horizons->n);
    for (int h = 0; h < horizons->n; h++)
        survivors[h] = (Survivors){.n = n, .value = NEW(ctx, double, n)};
    for (int r = 0; r < regimes->n; r++) {
        rule.index = r;
        run_rule(ctx, clinic, &rule, options, survivors);
        for (int h = 0; h < horizons->n; h++)
            summarise(ctx, clinic, &options->quantiles, &survivors[h],
                      truth + ((size_t)h * regimes->n + r) * n_measures);
    }
    return tabulate(ctx, options, regimes, truth);
}
