#include "stats/cox_sums.h"

#include <math.h>
#include <string.h>

#include "stats/cox_grouped.h"
#include "stats/vector.h"

/* Rows are taken in blocks that stay in the nearest cache from one loop to the next. */
#define BLOCK_ROWS 1024
#define ROWS_PER_POLL 65536
/* A risk sum below this share of a later one has lost too many digits. */
#define LEAST_SHARE_OF_PEAK 1e-6

#define FETCH_AHEAD 32

CoxSums *cox_sums_create(DtrContext *ctx, const CoxData *data)
{
    CoxSums *sums = NEW(ctx, CoxSums, 1);
    size_t n_times = (size_t)data->n_times;
    sums->ctx = ctx;
    sums->data = data;
    sums->to = data->to;
    for (int64_t i = 0; i < data->n_rows; i++)
        sums->n_events += data->event[i] && data->from[i] < data->to[i];
    sums->event_row = NEW(ctx, int64_t, sums->n_events + 1);
    for (int64_t i = 0, found = 0; i < data->n_rows; i++) {
        sums->event_row[found] = i;
        found += data->event[i] && data->from[i] < data->to[i];
    }
    sums->event_row[sums->n_events] = data->n_rows; /* ends each search of the list */
    sums->multiple = NEW(ctx, double, data->n_rows);
    sums->risk = NEW(ctx, double, data->n_rows);
    sums->n_tied = NEW(ctx, int64_t, n_times);
    sums->event_weight = NEW(ctx, double, n_times);
    sums->event_mass = NEW(ctx, double, n_times);
    sums->risk_sum = NEW(ctx, double, n_times);
    sums->jump = NEW(ctx, double, n_times);
    sums->relief = NEW(ctx, double, n_times);
    sums->running = NEW(ctx, double, 2 * n_times + 2);
    if (data->ties == COX_GROUPED)
        cox_grouped_index(sums);
    return sums;
}

void cox_sums_free(CoxSums *sums)
{
    DtrContext *ctx = sums->ctx;
    if (sums->first_tied) {
        context_free(ctx, sums->to);
        context_free(ctx, sums->first_tied);
        context_free(ctx, sums->tied_row);
        context_free(ctx, sums->jump_information);
    }
    const void *blocks[] = {sums->event_row,    sums->multiple,   sums->n_tied,
                            sums->event_weight, sums->event_mass, sums->risk_sum,
                            sums->relief,       sums->running,    sums};
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++)
        context_free(ctx, blocks[i]);
}

void cox_sums_set_counts(CoxSums *sums, const int32_t *count)
{
    const CoxData *data = sums->data;
    const int32_t *from = data->from, *to = data->to, *unit = data->unit;
    for (int64_t i = 0; i < data->n_rows; i++)
        sums->multiple[i] = (count ? count[unit[i]] : 1) * (from[i] < to[i]);
    if (data->weight)
        vector_multiply(sums->multiple, sums->multiple, data->weight, data->n_rows);

    memset(sums->n_tied, 0, (size_t)data->n_times * sizeof(int64_t));
    memset(sums->event_weight, 0, (size_t)data->n_times * sizeof(double));
    int64_t all_copies = 0;
    for (int64_t e = 0; e < sums->n_events; e++) {
        int64_t row = sums->event_row[e];
        int copies = (count ? count[unit[row]] : 1) * (sums->multiple[row] > 0);
        sums->n_tied[to[row] - 1] += copies;
        sums->event_weight[to[row] - 1] += sums->multiple[row];
        all_copies += copies;
    }
    sums->unit_weight = all_copies ? vector_sum(sums->event_weight, data->n_times) / (double)all_copies : 1;
}

static int block_rows(const CoxSums *sums, int64_t first)
{
    if (first % ROWS_PER_POLL == 0 && first > 0)
        context_poll(sums->ctx);
    int64_t left = sums->data->n_rows - first;
    return left < BLOCK_ROWS ? (int)left : BLOCK_ROWS;
}

VECTOR_CLONES static void block_masses(const CoxSums *sums, int64_t first, int n, double *mass)
{
    const double *multiple = sums->multiple + first, *risk = sums->risk + first;
    int i = 0;
    for (; i + N_LANES <= n; i += N_LANES) {
        Lanes factor = LANES_AT(multiple + i);
        LANES_AT(mass + i) = (Lanes)((LaneBits)(factor * LANES_AT(risk + i)) & (LaneBits)(factor != 0));
    }
    for (; i < n; i++)
        mass[i] = cox_row_mass(sums, first + i);
}

/* In the tree, time t is leaf n_times + t, and node k spans nodes 2 k and 2 k + 1. */
static void tree_add(double *tree, int64_t low, int64_t high, double value)
{
    for (; low < high; low /= 2, high /= 2) {
        if (low % 2)
            tree[low++] += value;
        if (high % 2)
            tree[--high] += value;
    }
}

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

static void begin_spans(CoxSums *sums)
{
    size_t n_times = (size_t)sums->data->n_times;
    size_t per_time = sums->on_tree || n_times <= COX_CACHED_TIMES ? 2 : 1;
    memset(sums->running, 0, per_time * (n_times + 1) * sizeof(double));
}

static void add_spans(CoxSums *sums, int64_t first, int n, const double *value)
{
    const int32_t *from = sums->data->from + first, *to = sums->to + first;
    int64_t n_times = sums->data->n_times;
    double *running = sums->running;
    if (sums->on_tree) {
        for (int i = 0; i < n; i++)
            tree_add(running, n_times + from[i], n_times + to[i], value[i]);
        return;
    }
    if (n_times > COX_CACHED_TIMES) {
        for (int i = 0; i < n; i++) {
            __builtin_prefetch(running + to[i + FETCH_AHEAD < n ? i + FETCH_AHEAD : i], 1);
            running[from[i]] -= value[i];
            running[to[i]] += value[i];
        }
        return;
    }
    /* Starts and ends are kept apart, or each of a patient's rows would wait on the one before. */
    for (int i = 0; i < n; i++) {
        double change = value[i];
        running[2 * (int64_t)from[i]] += change;
        running[2 * (int64_t)to[i] + 1] += change;
    }
}

/* The sweep runs backward, the way in which risk sets mostly grow. */
static void finish_spans(CoxSums *sums, double *totals)
{
    int64_t n_times = sums->data->n_times;
    double *running = sums->running;
    if (sums->on_tree) {
        for (int64_t node = 2; node < 2 * n_times; node++)
            running[node] += running[node / 2];
        memcpy(totals, running + n_times, (size_t)n_times * sizeof(double));
        return;
    }
    double total = 0;
    for (int64_t t = n_times - 1; t >= 0; t--) {
        total += n_times > COX_CACHED_TIMES ? running[t + 1] : running[2 * t + 3] - running[2 * t + 2];
        totals[t] = total;
    }
}

void cox_sums_over_risk_sets(CoxSums *sums, const double *column, double *totals)
{
    double value[BLOCK_ROWS];
    begin_spans(sums);
    for (int64_t first = 0; first < sums->data->n_rows; first += BLOCK_ROWS) {
        int n = block_rows(sums, first);
        block_masses(sums, first, n, value);
        if (column)
            vector_multiply(value, value, column + first, n);
        add_spans(sums, first, n, value);
    }
    finish_spans(sums, totals);
}

static bool sweep_lost_accuracy(const CoxSums *sums)
{
    double peak = 0;
    for (int32_t t = sums->data->n_times - 1; t >= 0; t--) {
        double total = sums->risk_sum[t];
        if (total > peak)
            peak = total;
        else if (total < LEAST_SHARE_OF_PEAK * peak && sums->n_tied[t] > 0)
            return true;
    }
    return false;
}

/* The k-th of the tied events faces the risk sum less k shares of their mass. */
VECTOR_CLONES static void efron_jump(CoxSums *sums, int32_t t)
{
    int64_t n_tied = sums->n_tied[t], k = 0;
    double each = 1 / (double)n_tied, share = sums->event_mass[t] * each, total = sums->risk_sum[t];
    Lanes rank = {0, 1, 2, 3}, jumps = {0}, reliefs = {0};
    for (; k < n_tied; k += N_LANES) {
        Lanes part = (Lanes)((LaneBits)(1 / (total - rank * share)) & (LaneBits)(rank < (double)n_tied));
        jumps += part;
        reliefs += rank * part;
        rank += N_LANES;
    }
    double mean_weight = sums->event_weight[t] * each;
    sums->jump[t] = mean_weight * LANES_SUM(jumps);
    sums->relief[t] = mean_weight * each * LANES_SUM(reliefs);
}

static void set_jumps(CoxSums *sums)
{
    const CoxData *data = sums->data;
    if (sweep_lost_accuracy(sums)) {
        sums->on_tree = true;
        cox_sums_over_risk_sets(sums, NULL, sums->risk_sum);
    }
    if (data->ties != COX_BRESLOW) {
        memset(sums->event_mass, 0, (size_t)data->n_times * sizeof(double));
        for (int64_t e = 0; e < sums->n_events; e++) {
            if (data->n_times > COX_CACHED_TIMES && e + FETCH_AHEAD < sums->n_events)
                __builtin_prefetch(sums->event_mass + data->to[sums->event_row[e + FETCH_AHEAD]] - 1, 1);
            sums->event_mass[data->to[sums->event_row[e]] - 1] += cox_row_mass(sums, sums->event_row[e]);
        }
    }
    if (data->ties == COX_GROUPED) {
        cox_grouped_set_jumps(sums);
        return;
    }
    for (int32_t t = 0; t < data->n_times; t++) {
        if (data->ties == COX_EFRON && sums->n_tied[t] > 1) {
            efron_jump(sums, t);
        } else {
            sums->jump[t] = sums->event_weight[t] / (sums->n_tied[t] ? sums->risk_sum[t] : 1);
            sums->relief[t] = 0;
        }
    }
}

static double sum_log_denominators(const CoxSums *sums)
{
    double sum = 0;
    for (int32_t t = 0; t < sums->data->n_times; t++) {
        if (sums->n_tied[t] == 0)
            continue;
        int64_t n_terms = sums->data->ties == COX_EFRON ? sums->n_tied[t] : 1;
        double share = sums->event_mass[t] / sums->risk_sum[t] / (double)n_terms, logs = 0, product = 1;
        for (int64_t k = 1; k < n_terms; k++) {
            product *= 1 - (double)k * share;
            if (product < 1e-200 || k == n_terms - 1) {
                logs += log(product);
                product = 1;
            }
        }
        sum += sums->event_weight[t] * (log(sums->risk_sum[t]) + logs / (double)n_terms);
    }
    return sum;
}

void cox_sums_set_coef(CoxSums *sums, const double *coef, double *loglik)
{
    const CoxData *data = sums->data;
    const int64_t *event = sums->event_row;
    double block[BLOCK_ROWS], numerators = 0;
    context_poll(sums->ctx);
    sums->on_tree = false;
    begin_spans(sums);
    for (int64_t first = 0; first < data->n_rows; first += BLOCK_ROWS) {
        int n = block_rows(sums, first);
        vector_combine(block, data->n_columns ? data->x + first : NULL, data->n_rows, data->n_columns, coef,
                       n);
        for (; loglik && *event < first + n; event++)
            numerators += sums->multiple[*event] * block[*event - first];
        vector_exp(sums->risk + first, block, n);
        block_masses(sums, first, n, block);
        add_spans(sums, first, n, block);
    }
    finish_spans(sums, sums->risk_sum);
    set_jumps(sums);
    if (loglik)
        *loglik =
            data->ties == COX_GROUPED ? cox_grouped_loglik(sums) : numerators - sum_log_denominators(sums);
}

void cox_sums_set_risks(CoxSums *sums, const double *risk)
{
    memcpy(sums->risk, risk, (size_t)sums->data->n_rows * sizeof(double));
    sums->on_tree = false;
    cox_sums_over_risk_sets(sums, NULL, sums->risk_sum);
    set_jumps(sums);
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

static void block_expected(const CoxSums *sums, int64_t first, int n, double *expected)
{
    const int32_t *from = sums->data->from + first, *to = sums->to + first;
    const double *running = sums->running;
    int64_t n_times = sums->data->n_times;
    block_masses(sums, first, n, expected);
    if (sums->on_tree)
        for (int i = 0; i < n; i++)
            expected[i] *= tree_sum(running, n_times + from[i], n_times + to[i]);
    else
        for (int i = 0; i < n; i++) {
            if (n_times > COX_CACHED_TIMES && i + FETCH_AHEAD < n)
                __builtin_prefetch(running + to[i + FETCH_AHEAD]);
            expected[i] *= running[to[i]] - running[from[i]];
        }
}

void cox_sums_score(CoxSums *sums, const double *time_weight, double *score, double *gram)
{
    const CoxData *data = sums->data;
    const int64_t *event = sums->event_row;
    int p = data->n_columns;
    double expected[BLOCK_ROWS], observed[BLOCK_ROWS];
    if (p == 0)
        return;
    memset(score, 0, (size_t)p * sizeof(double));
    if (gram)
        memset(gram, 0, (size_t)p * (size_t)p * sizeof(double));
    accumulate_jumps(sums, time_weight);
    for (int64_t first = 0; first < data->n_rows; first += BLOCK_ROWS) {
        int n = block_rows(sums, first), n_events = 0;
        for (const int64_t *coming = event; data->n_times > COX_CACHED_TIMES && *coming < first + n; coming++)
            __builtin_prefetch(sums->relief + data->to[*coming] - 1);
        block_expected(sums, first, n, expected);
        for (; event[n_events] < first + n; n_events++) {
            int64_t row = event[n_events];
            int32_t t = data->to[row] - 1;
            double weight = time_weight ? time_weight[t] : 1;
            if (data->ties == COX_GROUPED) {
                GroupedEvent own = cox_grouped_event(sums->risk[row] * sums->jump[t]);
                expected[row - first] += weight * sums->multiple[row] * own.information;
                observed[n_events] = weight * sums->multiple[row] * (own.score + own.information);
                continue;
            }
            expected[row - first] -= weight * cox_row_mass(sums, row) * sums->relief[t];
            observed[n_events] = weight * sums->multiple[row];
        }
        if (gram) {
            context_poll(sums->ctx);
            vector_add_gram(gram, data->x + first, data->n_rows, p, expected, n);
        }
        for (int e = 0; e < n_events; e++)
            expected[*event++ - first] -= observed[e];
        vector_add_dots(score, data->x + first, data->n_rows, p, expected, n);
    }
    vector_scale(score, -1, score, p);
}
