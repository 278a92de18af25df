/*
 * The score and the information of Cox's model, in the notation of sums.h. A row's expected events are
 * e_i = w_i r_i x the jumps over its span, less Efron's correction if it ends in an event. Then
 *
 *   score       = sum_i x_i (w_i event_i - e_i),   a sum of martingale residuals,
 *   information = sum_i e_i x_i x_i' - sum_t W m_t m_t',   with m_t the mean of x over the risk set, by w r.
 *
 * cox_sums_score makes the sums over rows, and CoxMeans the sum over times, with its form for ties.
 */
#include "stats/cox/sums.h"

#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

#define BLOCK_TIMES 200
#define PREFETCH_ROWS 12
#define PREFETCH_VALUES 24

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

static void block_expected(const CoxSums *sums, int64_t first, int n, double *restrict weighted_risk,
                           double *restrict expected)
{
    const int32_t *from = sums->data->from + first, *to = sums->to + first;
    const double *running = sums->running;
    int64_t n_times = sums->data->n_times;
    if (cox_passes_at_once(sums)) {
        CoxFactors rows = cox_factors(sums, first, sums->unit_weighted_risk);
        for (int i = 0; i < n; i++) {
            weighted_risk[i] = rows.of_unit[rows.unit[i]] * rows.of_pattern[rows.pattern[i]];
            expected[i] = weighted_risk[i] * (running[to[i]] - running[from[i]]);
        }
        return;
    }
    cox_block_weighted_risks(sums, first, n, weighted_risk);
    if (sums->on_tree)
        for (int i = 0; i < n; i++)
            expected[i] = weighted_risk[i] * tree_sum(running, n_times + from[i], n_times + to[i]);
    else
        for (int i = 0; i < n; i++) {
            if (n_times > COX_CACHED_TIMES && i + COX_FETCH_AHEAD < n)
                __builtin_prefetch(running + to[i + COX_FETCH_AHEAD]);
            expected[i] = weighted_risk[i] * (running[to[i]] - running[from[i]]);
        }
}

/* A row's residual is its expected less its observed events. Returns the block's number of events. */
static int block_residuals(const CoxSums *sums, int64_t first, int n, const int32_t *event,
                           const double *time_weight, double *expected, double *residual)
{
    const CoxData *data = sums->data;
    double weighted_risk[COX_BLOCK_ROWS], observed[COX_BLOCK_ROWS];
    int n_events = 0;
    for (const int32_t *coming = event; data->n_times > COX_CACHED_TIMES && *coming < first + n; coming++)
        __builtin_prefetch(sums->efron_correction + data->to[*coming] - 1);
    block_expected(sums, first, n, weighted_risk, expected);
    for (; event[n_events] < first + n; n_events++) {
        int32_t row = event[n_events], t = data->to[row] - 1;
        double weight = time_weight ? time_weight[t] : 1;
        observed[n_events] = weight * cox_row_weight(sums, row);
        if (data->ties == COX_GROUPED) {
            GroupedEvent own = cox_grouped_event(cox_row_risk(sums, row) * sums->jump[t]);
            expected[row - first] += observed[n_events] * own.information;
            observed[n_events] *= own.score + own.information;
        } else {
            expected[row - first] -= weight * weighted_risk[row - first] * sums->efron_correction[t];
        }
    }
    memcpy(residual, expected, (size_t)n * sizeof(double));
    for (int e = 0; e < n_events; e++)
        residual[event[e] - first] -= observed[e];
    return n_events;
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
    double expected[COX_BLOCK_ROWS], residual[COX_BLOCK_ROWS];
    if (p == 0 && !data->ridge)
        return;
    memset(score, 0, (size_t)p * sizeof(double));
    if (gram)
        memset(gram, 0, (size_t)p * (size_t)p * sizeof(double));
    if (data->patterns)
        memset(sums->entry_residual, 0, patterns_entries(data->patterns) * sizeof(double));
    accumulate_jumps(sums, time_weight);
    for (int64_t first = 0; first < data->n_rows; first += COX_BLOCK_ROWS) {
        int n = cox_block_rows(sums, first);
        if (data->ties == COX_LOGISTIC)
            cox_odds_block(sums, first, n, expected, residual);
        else
            event += block_residuals(sums, first, n, event, time_weight, expected, residual);
        /* This comes first, since it reads the columns in long runs, and leaves them in the cache. */
        add_residuals(sums, first, n, residual, score);
        for (int i = 0; data->patterns && sums->unit_information && i < n; i++)
            sums->unit_information[data->patterns->table[PATTERNS_FIXED].of_row[first + i]] += expected[i];
        if (gram) {
            int64_t stride;
            const double *x = cox_block_columns(sums, first, n, &stride);
            context_poll(sums->ctx);
            vector_add_gram(gram, x, stride, p, expected, n);
        }
    }
    if (data->patterns)
        patterns_add_dots(data->patterns, sums->entry_residual, score);
    vector_scale(score, -1, score, p);
}

/*
 * The part of the information that comes from the risk sets' means.
 *
 * With m and e the sums of w r x over a risk set and over its events, both divided by the risk sum,
 * the k-th of d tied events has the mean r (m - f e), where f = k / d and r is the risk sum over that event's
 * denominator. Summed over k, the squares are a (m - e b / a)^2 + (c - b^2 / a) e^2, where a, b and c are the
 * sums of r^2, f r^2 and f^2 r^2. So ties of any size cost two rows of a cross-product.
 *
 * Under grouped ties a time has one mean, in which its events count by their information.
 */
struct CoxMeans {
    int64_t n_rows;    /* one for each event time, then one for each time with ties */
    int32_t *time;     /* of each row */
    int32_t *tied_row; /* for each event time; 0 without ties */
    double *weight;
    int width;              /* the number of columns, made up to whole lanes by repeating the last */
    const double **columns; /* of the block of rows in hand */
    double *table;          /* by rows, with a spare one before */
    double *block;          /* some of its rows, by columns */
};

static bool has_ties(const CoxSums *sums, int32_t t)
{
    return sums->data->ties != COX_BRESLOW && sums->n_tied[t] > (sums->data->ties == COX_EFRON);
}

CoxMeans *cox_means_create(const CoxSums *sums)
{
    DtrContext *ctx = sums->ctx;
    int32_t n_times = sums->data->n_times;
    CoxMeans *means = NEW(ctx, CoxMeans, 1);
    means->tied_row = NEW(ctx, int32_t, n_times);
    means->n_rows = n_times;
    for (int32_t t = 0; t < n_times; t++)
        if (has_ties(sums, t))
            means->tied_row[t] = (int32_t)means->n_rows++;
    means->time = NEW(ctx, int32_t, means->n_rows);
    for (int32_t t = 0; t < n_times; t++) {
        means->time[t] = t;
        if (means->tied_row[t])
            means->time[means->tied_row[t]] = t;
    }
    int p = sums->data->n_columns;
    means->width = (p + N_LANES - 1) / N_LANES * N_LANES;
    means->columns = NEW(ctx, const double *, means->width);
    means->table = NEW(ctx, double, (means->n_rows + 1) * means->width) + means->width;
    means->block = NEW(ctx, double, (size_t)p *BLOCK_TIMES);
    means->weight = NEW(ctx, double, means->n_rows);

    return means;
}

/* Returns b / a. */
static double weigh_ties(CoxMeans *means, const CoxSums *sums, int32_t t)
{
    double n_tied = (double)sums->n_tied[t], share = sums->event_risk_sum[t] / sums->risk_sum[t];
    double a = 0, b = 0, c = 0, each = 1 / n_tied;
    for (int64_t k = 0; k < sums->n_tied[t]; k++) {
        double f = (double)k * each, left = 1 - f * share, square = 1 / (left * left);
        a += square;
        b += f * square;
        c += f * f * square;
    }
    double mean_weight = sums->event_weight[t] * each;
    int32_t row = means->tied_row[t];
    means->weight[t] = mean_weight * a;
    means->weight[row] = mean_weight * (c - b * b / a);
    return b / a;
}

static double *table_row(const CoxMeans *means, int64_t row)
{
    return means->table + row * means->width;
}

/* A row takes all its columns to two places in the table, so it costs two cache misses at any width. */
VECTOR_CLONES static void add_rows(const CoxMeans *means, const CoxSums *sums, int64_t first, int n,
                                   const double *weighted_risks)
{
    const CoxData *data = sums->data;
    const double *const *columns = means->columns;
    for (int k = 0; k < n; k++) {
        int64_t i = first + k;
        if (i + PREFETCH_ROWS < data->n_rows) {
            __builtin_prefetch(table_row(means, data->from[i + PREFETCH_ROWS] - 1));
            __builtin_prefetch(table_row(means, data->to[i + PREFETCH_ROWS] - 1));
        }
        /* The columns are more streams than the processor follows by itself. */
        for (int j = 0; k % 8 == 0 && k + PREFETCH_VALUES < n && j < data->n_columns; j++)
            __builtin_prefetch(columns[j] + k + PREFETCH_VALUES);
        double weighted_risk = weighted_risks[k];
        if (weighted_risk == 0)
            continue;
        int32_t last = data->to[i] - 1, tied_row = means->tied_row[last] * (data->event[i] != 0);
        double *before = table_row(means, data->from[i] - 1), *latest = table_row(means, sums->to[i] - 1);
        for (int j = 0, width = means->width; j < width; j += N_LANES) {
            Lanes part = weighted_risk *
                         (Lanes){columns[j][k], columns[j + 1][k], columns[j + 2][k], columns[j + 3][k]};
            LANES_AT(before + j) -= part;
            LANES_AT(latest + j) += part;
        }
        if (!tied_row)
            continue;
        double *tied = table_row(means, tied_row), tied_share = 1;
        if (data->ties == COX_GROUPED) {
            double hazard = cox_row_risk(sums, i) * sums->jump[last];
            tied_share = cox_grouped_event(hazard).information / hazard;
        }
        for (int j = 0; j < means->width; j++)
            tied[j] += tied_share * (weighted_risk * columns[j][k]);
    }
}

static void sum_over_risk_sets(const CoxMeans *means, CoxSums *sums)
{
    const CoxData *data = sums->data;
    if (!sums->on_tree) {
        for (int32_t t = data->n_times - 2; t >= 0; t--)
            vector_axpy(table_row(means, t), 1, table_row(means, t + 1), means->width);
        return;
    }
    double *totals = NEW(sums->ctx, double, data->n_times);
    for (int j = 0; j < data->n_columns; j++) {
        context_poll(sums->ctx);
        cox_sums_over_risk_sets(sums, j, totals);
        for (int32_t t = 0; t < data->n_times; t++)
            table_row(means, t)[j] = totals[t];
    }
    context_free(sums->ctx, totals);
}

static void finish_grouped_time(CoxMeans *means, const CoxSums *sums, int32_t t)
{
    double *mean = table_row(means, t);
    vector_axpy(mean, 1, table_row(means, means->tied_row[t]), means->width);
    vector_scale(mean, sums->jump_information[t] > 0 ? sums->jump[t] / sums->jump_information[t] : 0, mean,
                 means->width);
    means->weight[t] = sums->jump_information[t];
}

static void finish_time(CoxMeans *means, const CoxSums *sums, int32_t t)
{
    if (sums->data->ties == COX_GROUPED && means->tied_row[t]) {
        finish_grouped_time(means, sums, t);
        return;
    }
    double *mean = table_row(means, t), scale = sums->n_tied[t] ? 1 / sums->risk_sum[t] : 0;
    vector_scale(mean, scale, mean, means->width);
    means->weight[t] = sums->event_weight[t];
    if (means->tied_row[t]) {
        double *of_events = table_row(means, means->tied_row[t]);
        vector_scale(of_events, scale, of_events, means->width);
        vector_axpy(mean, -weigh_ties(means, sums, t), of_events, means->width);
    }
}

void cox_means_update(CoxMeans *means, CoxSums *sums)
{
    const CoxData *data = sums->data;
    if (data->n_columns == 0 || data->ties == COX_LOGISTIC)
        return;
    memset(table_row(means, -1), 0, (size_t)(means->n_rows + 1) * (size_t)means->width * sizeof(double));
    for (int64_t first = 0, stride; first < data->n_rows; first += COX_BLOCK_ROWS) {
        int n = cox_block_rows(sums, first);
        double weighted_risks[COX_BLOCK_ROWS];
        const double *x = cox_block_columns(sums, first, n, &stride);
        for (int j = 0; j < means->width; j++)
            means->columns[j] = x + (j < data->n_columns ? j : data->n_columns - 1) * stride;
        cox_block_weighted_risks(sums, first, n, weighted_risks);
        add_rows(means, sums, first, n, weighted_risks);
    }
    sum_over_risk_sets(means, sums);
    for (int32_t t = 0; t < data->n_times; t++) {
        context_poll_at(sums->ctx, t);
        finish_time(means, sums, t);
    }
}

void cox_means_subtract(const CoxMeans *means, const CoxSums *sums, const double *time_weight, double *gram)
{
    if (sums->data->ties == COX_LOGISTIC) {
        cox_odds_subtract_means(sums, gram);
        return;
    }
    double weight[BLOCK_TIMES];
    int p = sums->data->n_columns;
    for (int64_t first = 0; p > 0 && first < means->n_rows; first += BLOCK_TIMES) {
        int64_t n = means->n_rows - first < BLOCK_TIMES ? means->n_rows - first : BLOCK_TIMES;
        context_poll(sums->ctx);
        for (int64_t i = 0; i < n; i++) {
            weight[i] = -means->weight[first + i] * (time_weight ? time_weight[means->time[first + i]] : 1);
            const double *row = table_row(means, first + i);
            for (int j = 0; j < p; j++)
                means->block[j * n + i] = row[j];
        }
        vector_add_gram(gram, means->block, n, p, weight, n);
    }
    matrix_mirror(p, gram);
}
