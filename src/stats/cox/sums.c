/*
 * S0, the jumps and the log-likelihood of sums.h. A row adds w_i r_i where it enters the risk sets and takes
 * it away where it leaves, so one sweep over the event times gives every S0: nothing costs rows x times.
 *
 * Taking away loses accuracy when a risk set is tiny beside a later one. The sweep notices that, and the sums
 * are then made on a binary tree over the times, which only adds.
 */
#include "stats/cox/sums.h"

#include <math.h>
#include <string.h>

#include "stats/vector.h"

#define ROWS_PER_POLL (64 * COX_BLOCK_ROWS)
/* A risk sum below this share of a later one has lost too many digits. */
#define LEAST_SHARE_OF_PEAK 1e-6

CoxSums *cox_sums_create(DtrContext *ctx, const CoxData *data, CoxFit *fit)
{
    CoxSums *sums = NEW(ctx, CoxSums, 1);
    size_t n_times = (size_t)data->n_times;
    sums->ctx = ctx;
    sums->data = data;
    sums->to = data->to;
    for (int64_t i = 0; i < data->n_rows; i++)
        sums->n_events += data->event[i] && cox_row_counts(data, i);
    sums->event_row = NEW(ctx, int32_t, sums->n_events + 1);
    for (int32_t i = 0, found = 0; i < data->n_rows; i++) {
        sums->event_row[found] = i;
        found += data->event[i] && cox_row_counts(data, i);
    }
    sums->event_row[sums->n_events] = (int32_t)data->n_rows; /* ends each search of the list */
    if (data->patterns) {
        sums->unit_weighted_risk = NEW(ctx, double, data->patterns->table[PATTERNS_FIXED].n);
        sums->entry_risk = fit->unit_risk;
        sums->ridge_risk = fit->ridge_risk;
        sums->entry_residual = NEW(ctx, double, patterns_entries(data->patterns));
        sums->block = NEW(ctx, double, (size_t)data->n_columns *COX_BLOCK_ROWS);
    } else {
        sums->case_weight = NEW(ctx, double, data->n_rows);
    }
    sums->risk = fit->risk;
    sums->n_tied = NEW(ctx, int32_t, n_times);
    sums->event_weight = NEW(ctx, double, n_times);
    sums->event_risk_sum = NEW(ctx, double, n_times);
    sums->risk_sum = NEW(ctx, double, n_times);
    sums->jump = fit->jump;
    sums->baseline_odds = fit->baseline_odds;
    sums->efron_correction = NEW(ctx, double, n_times);
    sums->running = NEW(ctx, double, 2 * n_times + 2);
    if (data->ties == COX_GROUPED)
        cox_grouped_index(sums);
    return sums;
}

void cox_sums_set_counts(CoxSums *sums, const int32_t *count)
{
    const CoxData *data = sums->data;
    const int32_t *from = data->from, *to = data->to;
    const int32_t *unit = data->patterns ? data->patterns->table[PATTERNS_FIXED].of_row : data->unit;
    sums->count = count;
    for (int64_t i = 0; !data->patterns && i < data->n_rows; i++)
        sums->case_weight[i] = (count ? count[unit[i]] : 1) * (from[i] < to[i]);
    if (data->weight)
        vector_multiply(sums->case_weight, sums->case_weight, data->weight, data->n_rows);

    memset(sums->n_tied, 0, (size_t)data->n_times * sizeof *sums->n_tied);
    memset(sums->event_weight, 0, (size_t)data->n_times * sizeof(double));
    int64_t all_copies = 0;
    for (int32_t e = 0; e < sums->n_events; e++) {
        int32_t row = sums->event_row[e];
        double case_weight = cox_row_weight(sums, row);
        int copies = (count ? count[unit[row]] : 1) * (case_weight > 0);
        sums->n_tied[to[row] - 1] += copies;
        sums->event_weight[to[row] - 1] += case_weight;
        all_copies += copies;
        if (sums->tied_place)
            sums->tied_weight[sums->tied_place[e]] = case_weight;
    }
    sums->mean_event_weight =
        all_copies ? vector_sum(sums->event_weight, data->n_times) / (double)all_copies : 1;
}

int cox_block_rows(const CoxSums *sums, int64_t first)
{
    if (first % ROWS_PER_POLL == 0 && first > 0)
        context_poll(sums->ctx);
    int64_t left = sums->data->n_rows - first;
    return left < COX_BLOCK_ROWS ? (int)left : COX_BLOCK_ROWS;
}

VECTOR_CLONES static void multiply_unless_zero(const double *case_weight, const double *risk, int n,
                                               double *weighted_risk)
{
    int i = 0;
    for (; i + N_LANES <= n; i += N_LANES) {
        Lanes factor = LANES_AT(case_weight + i);
        LANES_AT(weighted_risk + i) =
            (Lanes)((LaneBits)(factor * LANES_AT(risk + i)) & (LaneBits)(factor != 0));
    }
    for (; i < n; i++)
        weighted_risk[i] = case_weight[i] != 0 ? case_weight[i] * risk[i] : 0;
}

static void multiply_factors(CoxFactors rows, int n, double *restrict product)
{
    for (int i = 0; i < n; i++)
        product[i] = rows.of_unit[rows.unit[i]] * rows.of_pattern[rows.pattern[i]];
}

void cox_block_weighted_risks(const CoxSums *sums, int64_t first, int n, double *weighted_risk)
{
    if (sums->data->patterns)
        multiply_factors(cox_factors(sums, first, sums->unit_weighted_risk), n, weighted_risk);
    else
        multiply_unless_zero(sums->case_weight + first, sums->risk + first, n, weighted_risk);
}

const double *cox_block_columns(const CoxSums *sums, int64_t first, int n, int64_t *stride)
{
    const CoxData *data = sums->data;
    *stride = data->patterns ? n : data->n_rows;
    if (!data->patterns)
        return data->n_columns ? data->x + first : NULL;
    patterns_expand(data->patterns, first, n, sums->block);
    return sums->block;
}

void cox_sums_fill_risks(CoxSums *sums)
{
    for (int64_t first = 0; sums->data->patterns && first < sums->data->n_rows; first += COX_BLOCK_ROWS)
        multiply_factors(cox_factors(sums, first, sums->entry_risk), cox_block_rows(sums, first),
                         sums->risk + first);
    if (sums->data->ties == COX_LOGISTIC)
        cox_odds_fill_hazards(sums);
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
            cox_tree_add(running, n_times + from[i], n_times + to[i], value[i]);
        return;
    }
    if (n_times > COX_CACHED_TIMES) {
        for (int i = 0; i < n; i++) {
            __builtin_prefetch(running + to[i + COX_FETCH_AHEAD < n ? i + COX_FETCH_AHEAD : i], 1);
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

/* cox_block_weighted_risks, then add_spans. */
static void add_spans_at_once(CoxSums *sums, int64_t first, int n, double *restrict weighted_risk)
{
    const int32_t *from = sums->data->from + first, *to = sums->to + first;
    CoxFactors rows = cox_factors(sums, first, sums->unit_weighted_risk);
    double *restrict running = sums->running;
    for (int i = 0; i < n; i++) {
        double own = weighted_risk[i] = rows.of_unit[rows.unit[i]] * rows.of_pattern[rows.pattern[i]];
        running[2 * (int64_t)from[i]] += own;
        running[2 * (int64_t)to[i] + 1] += own;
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

void cox_sums_over_risk_sets(CoxSums *sums, int column, double *totals)
{
    const CoxData *data = sums->data;
    double value[COX_BLOCK_ROWS];
    begin_spans(sums);
    for (int64_t first = 0; first < data->n_rows; first += COX_BLOCK_ROWS) {
        int n = cox_block_rows(sums, first);
        cox_block_weighted_risks(sums, first, n, value);
        if (column >= 0 && data->patterns) {
            PatternColumn x = patterns_column(data->patterns, column);
            for (int i = 0; i < n; i++)
                value[i] *= x.entries[x.of_row[first + i]];
        } else if (column >= 0) {
            vector_multiply(value, value, data->x + column * data->n_rows + first, n);
        }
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

/* The k-th of the tied events faces the risk sum less k / d of their own. */
VECTOR_CLONES static void efron_jump(CoxSums *sums, int32_t t)
{
    int64_t n_tied = sums->n_tied[t], k = 0;
    double each = 1 / (double)n_tied, share = sums->event_risk_sum[t] * each, total = sums->risk_sum[t];
    Lanes rank = {0, 1, 2, 3}, jumps = {0}, corrections = {0};
    for (; k < n_tied; k += N_LANES) {
        Lanes part = (Lanes)((LaneBits)(1 / (total - rank * share)) & (LaneBits)(rank < (double)n_tied));
        jumps += part;
        corrections += rank * part;
        rank += N_LANES;
    }
    double mean_weight = sums->event_weight[t] * each;
    sums->jump[t] = mean_weight * LANES_SUM(jumps);
    sums->efron_correction[t] = mean_weight * each * LANES_SUM(corrections);
}

static void set_jumps(CoxSums *sums)
{
    const CoxData *data = sums->data;
    if (sweep_lost_accuracy(sums)) {
        sums->on_tree = true;
        cox_sums_over_risk_sets(sums, -1, sums->risk_sum);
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
            sums->efron_correction[t] = 0;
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
        double share = sums->event_risk_sum[t] / sums->risk_sum[t] / (double)n_terms, logs = 0, product = 1;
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

VECTOR_CLONES static void count_units(const int32_t *count, const double *restrict risk, int32_t n,
                                      double *restrict weighted_risk)
{
    for (int32_t i = 0; i < n; i++)
        weighted_risk[i] = count ? count[i] * risk[i] : risk[i];
}

/* Sets the risks of rows that have no patterns; returns the events' part of the log-likelihood if wanted. */
static double set_block_risks(CoxSums *sums, const double *coef, int64_t first, int n, const int32_t *event)
{
    double log_risk[COX_BLOCK_ROWS], numerators = 0;
    int64_t stride;
    const double *x = cox_block_columns(sums, first, n, &stride);
    vector_combine(log_risk, x, stride, sums->data->n_columns, coef, n);
    for (; event && *event < first + n; event++)
        numerators += sums->case_weight[*event] * log_risk[*event - first];
    vector_exp(sums->risk + first, log_risk, n);
    return numerators;
}

static double pattern_numerators(const CoxSums *sums)
{
    double sum = 0;
    for (int32_t e = 0; e < sums->n_events; e++) {
        double case_weight = cox_row_weight(sums, sums->event_row[e]);
        sum += case_weight > 0 ? case_weight * log(cox_row_risk(sums, sums->event_row[e])) : 0;
    }
    return sum;
}

void cox_sums_set_coef(CoxSums *sums, const double *coef, double *loglik)
{
    const CoxData *data = sums->data;
    const int32_t *event = sums->event_row;
    double weighted_risk[COX_BLOCK_ROWS], numerators = 0;
    context_poll(sums->ctx);
    if (data->patterns) {
        const PatternTable *fixed = &data->patterns->table[PATTERNS_FIXED];
        pattern_table_risks(fixed, coef, sums->entry_risk);
        pattern_table_risks(&data->patterns->table[PATTERNS_VARYING], coef, sums->entry_risk + fixed->n);
        if (data->ridge)
            cox_ridge_apply(sums, coef + data->n_columns);
        count_units(sums->count, sums->entry_risk, fixed->n, sums->unit_weighted_risk);
    }
    sums->on_tree = false;
    begin_spans(sums);
    memset(sums->event_risk_sum, 0, (size_t)data->n_times * sizeof(double));
    for (int64_t first = 0; first < data->n_rows; first += COX_BLOCK_ROWS) {
        int n = cox_block_rows(sums, first);
        for (const int32_t *coming = event; data->n_times > COX_CACHED_TIMES && *coming < first + n; coming++)
            __builtin_prefetch(sums->event_risk_sum + data->to[*coming] - 1, 1);
        if (!data->patterns)
            numerators += set_block_risks(sums, coef, first, n, loglik ? event : NULL);
        if (cox_passes_at_once(sums)) {
            add_spans_at_once(sums, first, n, weighted_risk);
        } else {
            cox_block_weighted_risks(sums, first, n, weighted_risk);
            add_spans(sums, first, n, weighted_risk);
        }
        for (; *event < first + n; event++)
            sums->event_risk_sum[data->to[*event] - 1] += weighted_risk[*event - first];
    }
    if (data->ties == COX_LOGISTIC) {
        cox_odds_set_baselines(sums, loglik);
        return;
    }
    finish_spans(sums, sums->risk_sum);
    set_jumps(sums);
    if (loglik && data->ties == COX_GROUPED)
        *loglik = cox_grouped_loglik(sums);
    else if (loglik)
        *loglik = (data->patterns ? pattern_numerators(sums) : numerators) - sum_log_denominators(sums);
}
