/* How long patients keep to each rule, on a grid of times. */
#include <math.h>

#include "diagnostics/tables.h"
#include "stats/sort.h"

#define GRID_STEPS 30

static const TableColumn columns[] = {
    RULE_COLUMNS,
    {"time", CELL_NUMBER, "Days since entry: an even grid, the end of the grace period and the horizons.",
     HOLDS_PLAIN},
    {"following", CELL_NUMBER, "The chance of not having left the rule by then (Kaplan-Meier).", HOLDS_SHARE},
};
const TableShape compliance_shape =
    TABLE_SHAPE("compliance", "The chance that usual care still agrees with each rule, over time.", columns);

static int grid_times(DtrContext *ctx, const Options *options, double **times)
{
    const NumberList *horizons = &options->horizons;
    double last = number_list_last(horizons);
    double step = last > GRID_STEPS ? ceil(last / GRID_STEPS) : last / GRID_STEPS;
    double *grid = NEW(ctx, double, (size_t)(GRID_STEPS + 2 + horizons->n));
    int n = 0;
    for (int i = 0; i < GRID_STEPS; i++)
        grid[n++] = fmin(i * step, last);
    /* Most of a curve's fall comes at once, when the grace period of those triggered at entry ends. */
    grid[n++] = fmin(options->rules.grace, last);
    grid[n++] = fmin(options->rules.grace - fmin(1, options->rules.grace / GRID_STEPS), last);
    for (int h = 0; h < horizons->n; h++)
        grid[n++] = horizons->value[h];
    sort_values(ctx, grid, n);
    *times = grid;
    return (int)sort_unique(grid, n);
}

DtrTable *compliance_curves_table(DtrContext *ctx, const Comparison *comparison)
{
    double *times;
    int n_times = grid_times(ctx, &comparison->options, &times);
    int n_rules = comparison->regimes->n;
    double *following = NEW(ctx, double, (size_t)n_times *(size_t)n_rules);
    adherence_survival(ctx, &comparison->plan->adherence, ADHERENCE_KAPLAN_MEIER, NULL, n_times, times,
                       following);
    DtrTable *table = table_create(ctx, &compliance_shape);
    for (int rule = 0; rule < n_rules; rule++)
        for (int t = 0; t < n_times; t++) {
            table_add_row(ctx, table);
            diagnostic_set_rule(table, comparison->regimes, rule);
            table_set(table, "time", times[t]);
            table_set(table, "following", following[t * n_rules + rule]);
        }
    return table;
}
