/* The score of Cox's model, and the part of its information that is a sum over rows. */
#include "stats/cox/sums.h"

#include <string.h>

#include "stats/cox/grouped.h"
#include "stats/vector.h"

/* Of the leaves from `low` to `high` - 1. */
static double tree_sum(const double *tree, int64_t low, int64_t high)
{
    double sum = 0;
    for (; low < high; low /= 2, high /= 2) {
        if (low % 2)
            sum += tree[low++];
        if (high % 2)
            sum += tree[--high];
    }
    return sum;
}

static void accumulate_jumps(CoxSums *sums, const double *time_weight)
{
    int64_t n_times = sums->data->n_times;
    double *running = sums->running, *steps = running + (sums->on_tree ? n_times : 1);
    if (time_weight)
        vector_multiply(steps, sums->jump, time_weight, n_times);
    else
        memcpy(steps, sums->jump, (size_t)n_times * sizeof(double));
    if (sums->on_tree) {
        for (int64_t node = n_times - 1; node > 0; node--)
            running[node] = running[2 * node] + running[2 * node + 1];
        return;
    }
    double total = running[0] = 0;
    for (int64_t t = 0; t < n_times; t++) {
        total += steps[t];
        steps[t] = total;
    }
}

static void block_expected(const CoxSums *sums, int64_t first, int n, double *restrict mass,
                           double *restrict expected)
{
    const int32_t *from = sums->data->from + first, *to = sums->to + first;
    const double *running = sums->running;
    int64_t n_times = sums->data->n_times;
    if (cox_passes_at_once(sums)) {
        CoxFactors rows = cox_factors(sums, first, sums->unit_mass);
        for (int i = 0; i < n; i++) {
            mass[i] = rows.of_unit[rows.unit[i]] * rows.of_pattern[rows.pattern[i]];
            expected[i] = mass[i] * (running[to[i]] - running[from[i]]);
        }
        return;
    }
    cox_block_masses(sums, first, n, mass);
    if (sums->on_tree)
        for (int i = 0; i < n; i++)
            expected[i] = mass[i] * tree_sum(running, n_times + from[i], n_times + to[i]);
    else
        for (int i = 0; i < n; i++) {
            if (n_times > COX_CACHED_TIMES && i + COX_FETCH_AHEAD < n)
                __builtin_prefetch(running + to[i + COX_FETCH_AHEAD]);
            expected[i] = mass[i] * (running[to[i]] - running[from[i]]);
        }
}

/* score += x' residual; with patterns, the entries' residuals are summed first. */
static void add_residuals(CoxSums *sums, int64_t first, int n, const double *residual, double *score)
{
    const CoxData *data = sums->data;
    if (!data->patterns) {
        vector_add_dots(score, data->x + first, data->n_rows, data->n_columns, residual, n);
        return;
    }
    CoxFactors rows = cox_factors(sums, first, NULL);
    double *of_unit = sums->entry_residual, *of_pattern = of_unit + data->patterns->table[PATTERNS_FIXED].n;
    for (int i = 0; i < n; i++) {
        double own = residual[i];
        of_unit[rows.unit[i]] += own;
        of_pattern[rows.pattern[i]] += own;
    }
}

void cox_sums_score(CoxSums *sums, const double *time_weight, double *score, double *gram)
{
    const CoxData *data = sums->data;
    const int32_t *event = sums->event_row;
    int p = data->n_columns;
    double mass[COX_BLOCK_ROWS], expected[COX_BLOCK_ROWS], observed[COX_BLOCK_ROWS];
    if (p == 0)
        return;
    memset(score, 0, (size_t)p * sizeof(double));
    if (gram)
        memset(gram, 0, (size_t)p * (size_t)p * sizeof(double));
    if (data->patterns)
        memset(sums->entry_residual, 0, patterns_entries(data->patterns) * sizeof(double));
    accumulate_jumps(sums, time_weight);
    for (int64_t first = 0; first < data->n_rows; first += COX_BLOCK_ROWS) {
        int n = cox_block_rows(sums, first), n_events = 0;
        for (const int32_t *coming = event; data->n_times > COX_CACHED_TIMES && *coming < first + n; coming++)
            __builtin_prefetch(sums->relief + data->to[*coming] - 1);
        block_expected(sums, first, n, mass, expected);
        for (; event[n_events] < first + n; n_events++) {
            int32_t row = event[n_events], t = data->to[row] - 1;
            double weight = time_weight ? time_weight[t] : 1;
            observed[n_events] = weight * cox_row_multiple(sums, row);
            if (data->ties == COX_GROUPED) {
                GroupedEvent own = cox_grouped_event(cox_row_risk(sums, row) * sums->jump[t]);
                expected[row - first] += observed[n_events] * own.information;
                observed[n_events] *= own.score + own.information;
            } else {
                expected[row - first] -= weight * mass[row - first] * sums->relief[t];
            }
        }
        if (gram) {
            int64_t stride;
            const double *x = cox_block_columns(sums, first, n, &stride);
            context_poll(sums->ctx);
            vector_add_gram(gram, x, stride, p, expected, n);
        }
        for (int e = 0; e < n_events; e++)
            expected[*event++ - first] -= observed[e];
        add_residuals(sums, first, n, expected, score);
    }
    if (data->patterns)
        patterns_add_dots(data->patterns, sums->entry_residual, score);
    vector_scale(score, -1, score, p);
}
