#include "harness.h"

#include <math.h>
#include <string.h>

#include "stats/cox/cox.h"
#include "stats/random.h"
#include "stats/spline.h"

static CoxData empty_data(DtrContext *ctx, int n_rows, int n_columns, int n_times)
{
    return (CoxData){.n_rows = n_rows,
                     .n_columns = n_columns,
                     .n_times = n_times,
                     .time = NEW(ctx, double, n_times),
                     .from = NEW(ctx, int32_t, n_rows),
                     .to = NEW(ctx, int32_t, n_rows),
                     .event = NEW(ctx, uint8_t, n_rows),
                     .x = NEW(ctx, double, (size_t)n_rows *n_columns),
                     .unit = NEW(ctx, int32_t, n_rows)};
}

static void set_row(CoxData *data, int row, int from, int to, bool event, double x)
{
    data->from[row] = from;
    data->to[row] = to;
    data->event[row] = event;
    data->unit[row] = row;
    data->x[row] = x;
}

/* Not yet prepared. Column 0 has an effect, column 1 is 0 or 1, and the rest are noise. */
static CoxData random_data(DtrContext *ctx, int n_rows, int n_columns, int n_times)
{
    Random random;
    random_init(&random, n_rows, RANDOM_SIMULATION, 0);
    CoxData data = empty_data(ctx, n_rows, n_columns, n_times);
    for (int i = 0; i < n_rows; i++) {
        double x = random_normal(&random), length = 0.3 * random_exponential(&random) * exp(-0.7 * x);
        int from = i % 2 ? (int)(random_uniform(&random) * n_times) : 0;
        double to = from + 1 + floor(length * n_times);
        set_row(&data, i, from, (int)fmin(to, n_times), to <= n_times && i % 3, x);
        for (int j = 1; j < n_columns; j++)
            data.x[j * n_rows + i] = j == 1 ? random_uniform(&random) < 0.3 : random_normal(&random);
    }
    return data;
}

static int32_t *resample(DtrContext *ctx, const CoxData *data, int index)
{
    Random random;
    int32_t *count = NEW(ctx, int32_t, data->n_rows);
    random_init(&random, 1, RANDOM_RESAMPLE, (uint64_t)index);
    random_counts(&random, (int32_t)data->n_rows, count);
    return count;
}

/* The counts add up to the number of rows. The copy keeps the original's centering. */
static CoxData copy_rows(DtrContext *ctx, const CoxData *data, const int32_t *count)
{
    int n = (int)data->n_rows, row = 0;
    CoxData copy = empty_data(ctx, n, data->n_columns, data->n_times);
    copy.ties = data->ties;
    copy.center = data->center;
    copy.spread = data->spread;
    for (int i = 0; i < n; i++) {
        for (int k = 0; k < count[i]; k++, row++) {
            set_row(&copy, row, data->from[i], data->to[i], data->event[i], 0);
            for (int j = 0; j < data->n_columns; j++)
                copy.x[j * n + row] = data->x[j * n + i];
        }
    }
    return copy;
}

/* Efron's log-likelihood, straight from its definition. */
static double plain_loglik(const CoxData *data, const double *coef)
{
    long double loglik = 0;
    for (int t = 0; t < data->n_times; t++) {
        long double at_risk = 0, failing = 0;
        int n_tied = 0;
        for (int i = 0; i < data->n_rows; i++) {
            long double log_risk = 0;
            for (int j = 0; j < data->n_columns; j++)
                log_risk += coef[j] * data->x[j * data->n_rows + i];
            if (data->from[i] <= t && t < data->to[i])
                at_risk += expl(log_risk);
            if (data->event[i] && data->to[i] - 1 == t) {
                failing += expl(log_risk);
                loglik += log_risk;
                n_tied++;
            }
        }
        for (int k = 0; k < n_tied; k++)
            loglik -= logl(at_risk - failing * k / n_tied);
    }
    return (double)loglik;
}

/* Moving along a column of the variance by h lowers a maximum by h^2 variance / 2, either way. */
static void check_is_maximum(const CoxData *data, const CoxFit *fit)
{
    int p = data->n_columns;
    double top = plain_loglik(data, fit->coef);
    CHECK(fit->converged);
    CHECK_CLOSE(fit->loglik, top, 1e-11);
    for (int j = 0; j < p; j++) {
        for (int sign = -1; sign <= 1; sign += 2) {
            double moved[8], h = sign * 1e-3 / sqrt(fit->variance[j * p + j]);
            for (int k = 0; k < p; k++)
                moved[k] = fit->coef[k] + h * fit->variance[j * p + k];
            CHECK_CLOSE(top - plain_loglik(data, moved), 0.5e-6, 1e-3);
        }
    }
}

/* With r = exp(coef), the likelihood is r / (2 r + 1) x 1 / (r + 1), which is greatest at r^2 = 1 / 2. */
TEST(three_rows_by_hand)
{
    CoxData data = empty_data(ctx, 3, 1, 2);
    set_row(&data, 0, 0, 1, true, 1);
    set_row(&data, 1, 0, 2, true, 0);
    set_row(&data, 2, 0, 2, false, 1);
    cox_prepare(ctx, &data);
    CoxFit *fit = cox_fit(ctx, &data, NULL, NULL);
    double r = sqrt(0.5);
    CHECK_CLOSE(fit->coef[0], log(r), 1e-7);
    CHECK_CLOSE(fit->null_loglik, -log(6), 1e-14);
    CHECK_CLOSE(1 / fit->variance[0], 2 * r / pow(2 * r + 1, 2) + r / pow(r + 1, 2), 1e-7);
    CHECK_CLOSE(fit->risk[1] * fit->jump[0], 1 / (2 * r + 1), 1e-7);
    CHECK_CLOSE(fit->risk[1] * fit->jump[1], 1 / (r + 1), 1e-7);
}

TEST(baseline_of_two_tied_events_among_three_with_no_columns)
{
    CoxData data = empty_data(ctx, 3, 1, 2);
    for (int i = 0; i < 3; i++)
        set_row(&data, i, 0, 1, i < 2, 0);
    data.n_columns = 0;
    cox_prepare(ctx, &data);
    CoxFit *efron = cox_fit(ctx, &data, NULL, NULL);
    CHECK(efron->converged);
    CHECK_CLOSE(efron->jump[0], 1.0 / 3 + 1.0 / 2, 1e-15);
    CHECK(efron->jump[1] == 0);
    const CoxFit *refit = cox_refit(ctx, cox_refitter(ctx, &data, efron), (int32_t[]){3, 0, 1});
    CHECK_CLOSE(refit->jump[0], 1.0 / 4 + 1.0 / 3 + 1.0 / 2, 1e-15);
    data.ties = COX_BRESLOW;
    CHECK_CLOSE(cox_fit(ctx, &data, NULL, NULL)->jump[0], 2.0 / 3, 1e-15);
}

TEST(no_events_drop_every_column)
{
    CoxData data = empty_data(ctx, 2, 1, 0);
    data.x[1] = 1;
    cox_prepare(ctx, &data);
    CoxFit *fit = cox_fit(ctx, &data, NULL, NULL);
    CHECK(fit->converged && fit->state[0] == COX_DROPPED && fit->loglik == 0 && fit->risk[1] == 1);
    CHECK(cox_refit(ctx, cox_refitter(ctx, &data, fit), (int32_t[]){2, 0})->converged);
    CoxHazardsTest tests[2];
    cox_test_hazards(ctx, &data, fit, (int[]){0}, 1, tests);
    CHECK(isnan(tests[0].p) && isnan(tests[1].p));
}

TEST(fit_maximises_the_plain_likelihood)
{
    CoxData data = random_data(ctx, 700, 5, 40);
    cox_prepare(ctx, &data);
    check_is_maximum(&data, cox_fit(ctx, &data, NULL, NULL));
}

TEST(risks_that_span_thirty_orders_of_magnitude_lose_nothing)
{
    CoxData data = random_data(ctx, 300, 2, 30);
    for (int i = 0; i < 300; i++) {
        int era = i % 3;
        data.from[i] = era * 10 + data.from[i] / 3;
        data.to[i] = era * 10 + (data.to[i] + 2) / 3;
        data.x[i] += era == 1 ? 200 : 0;
    }
    cox_prepare(ctx, &data);
    CoxFit *fit = cox_fit(ctx, &data, NULL, NULL);
    CHECK(fit->coef[0] * 200 > log(1e30));
    check_is_maximum(&data, fit);
}

TEST(later_collinear_columns_are_dropped)
{
    CoxData data = random_data(ctx, 200, 5, 20);
    for (int i = 0; i < 200; i++) {
        data.x[2 * 200 + i] = 0.1;
        data.x[3 * 200 + i] = 1e6 * (data.x[i] - 3 * data.x[200 + i]);
    }
    cox_prepare(ctx, &data);
    CoxFit *fit = cox_fit(ctx, &data, NULL, NULL);
    for (int j = 0; j < 5; j++)
        CHECK(fit->state[j] == (j == 2 || j == 3 ? COX_DROPPED : COX_ESTIMATED));
    CHECK(fit->converged && fit->coef[3] == 0 && fit->variance[3 * 5 + 3] == 0);
}

static void check_refit(DtrContext *ctx, const CoxData *data, CoxRefitter *refitter, const int32_t *count)
{
    CoxData copy = copy_rows(ctx, data, count);
    CoxFit *copied = cox_fit(ctx, &copy, NULL, NULL), *counted = cox_fit(ctx, data, count, NULL);
    const CoxFit *refit = cox_refit(ctx, refitter, count);
    int p = data->n_columns;
    CHECK(copied->converged && refit->converged);
    CHECK_CLOSE(counted->loglik, copied->loglik, 1e-12);
    for (int j = 0; j < p; j++)
        if (copied->state[j] == COX_ESTIMATED)
            CHECK(fabs(refit->coef[j] - copied->coef[j]) < 3e-4 * sqrt(copied->variance[j * p + j]));
    int last = (int)data->n_rows - 1;
    while (count[last] == 0)
        last--;
    for (int t = 0; t < data->n_times; t++)
        CHECK_CLOSE(refit->jump[t] * refit->risk[last], copied->jump[t] * copied->risk[data->n_rows - 1],
                    3e-4);

    double *coef = context_copy(ctx, refit->coef, p, sizeof(double));
    double *jump = context_copy(ctx, refit->jump, data->n_times, sizeof(double));
    cox_refit(ctx, refitter, resample(ctx, data, 999));
    refit = cox_refit_at(ctx, refitter, count, coef);
    for (int t = 0; t < data->n_times; t++)
        CHECK(refit->jump[t] == jump[t]);
}

TEST(counts_equal_copied_rows)
{
    for (CoxTies ties = COX_EFRON; ties <= COX_BRESLOW; ties++) {
        CoxData data = random_data(ctx, 900, 6, 150);
        data.ties = ties;
        cox_prepare(ctx, &data);
        CoxRefitter *refitter = cox_refitter(ctx, &data, cox_fit(ctx, &data, NULL, NULL));
        for (int index = 0; index < 10; index++)
            check_refit(ctx, &data, refitter, resample(ctx, &data, index));
    }
}

static void dense_row(void *state, int32_t row, double *values)
{
    const CoxData *data = state;
    for (int j = 0; j < data->n_columns; j++)
        values[j] = data->x[j * data->n_rows + row];
}

static void unit_row(void *state, int32_t unit, double *values)
{
    dense_row(state, 3 * unit, values);
}

/* Gives each unit three rows, in which columns 0 and 3 are fixed; returns the same data as patterns. */
static CoxData as_patterns(DtrContext *ctx, CoxData *dense, bool rounded)
{
    int32_t n = (int32_t)dense->n_rows;
    for (int32_t i = 0; i < n; i++) {
        dense->unit[i] = i / 3;
        dense->to[i] = dense->to[i] > dense->from[i] ? dense->to[i] : dense->from[i] + (dense->from[i] == 0);
        dense->from[i] -= dense->from[i] == dense->to[i];
        dense->x[i] = dense->x[i - i % 3];
        dense->x[3 * n + i] = dense->x[3 * n + i - i % 3];
        dense->x[2 * n + i] = rounded ? fmin(fmax(round(dense->x[2 * n + i]), -1), 1) : dense->x[2 * n + i];
    }
    dense->weight = NULL;
    CoxData data = *dense;
    Patterns patterns = patterns_begin(ctx, 4, (uint8_t[]){0, 1, 1, 0});
    PatternTable *fixed = &patterns.table[PATTERNS_FIXED], *varying = &patterns.table[PATTERNS_VARYING];
    fixed->n = n / 3;
    pattern_table_fill(ctx, fixed, (RowMaker){unit_row, dense});
    fixed->of_row = dense->unit;
    pattern_table_find(ctx, varying, n, (RowMaker){dense_row, dense});
    pattern_table_fill(ctx, varying, (RowMaker){dense_row, dense});
    CHECK(varying->n == (rounded ? 6 : n));
    data.patterns = context_copy(ctx, &patterns, 1, sizeof patterns);
    data.x = NULL;
    data.unit = NULL;
    return data;
}

static void check_patterns(DtrContext *ctx, CoxData dense, bool rounded)
{
    CoxData data = as_patterns(ctx, &dense, rounded);
    cox_prepare(ctx, &dense);
    cox_prepare(ctx, &data);
    const int32_t *count = resample(ctx, &dense, 1);
    const CoxFit *whole = cox_fit(ctx, &data, NULL, NULL), *expected = cox_fit(ctx, &dense, count, NULL);
    const CoxFit *fit = cox_fit(ctx, &data, count, NULL);
    const CoxFit *refit = cox_refit(ctx, cox_refitter(ctx, &data, whole), count);
    CHECK(fit->converged && refit->converged);
    CHECK_CLOSE(fit->loglik, expected->loglik, 1e-12);
    CoxHazardsTest tests[2][2];
    cox_test_hazards(ctx, &data, whole, (int[4]){0}, 1, tests[0]);
    cox_test_hazards(ctx, &dense, whole, (int[4]){0}, 1, tests[1]);
    CHECK_CLOSE(tests[0][0].chisq, tests[1][0].chisq, 1e-7);
    for (int j = 0; j < 4; j++) {
        CHECK_CLOSE(data.spread[j], dense.spread[j], 1e-12);
        CHECK_CLOSE(fit->coef[j], expected->coef[j], 1e-8);
        CHECK_CLOSE(fit->variance[j * 4 + j], expected->variance[j * 4 + j], 1e-8);
        CHECK(fabs(refit->coef[j] - expected->coef[j]) < 3e-4 * sqrt(expected->variance[j * 4 + j]));
    }
    for (int64_t row = 0; row < data.n_rows; row += 97)
        CHECK_CLOSE(fit->risk[row] * fit->jump[5], expected->risk[row] * expected->jump[5], 1e-7);
}

TEST(patterns_fit_as_their_rows_written_out)
{
    for (CoxTies ties = COX_EFRON; ties <= COX_GROUPED; ties++) {
        CoxData dense = random_data(ctx, 2400, 4, 60);
        dense.ties = ties;
        check_patterns(ctx, dense, ties != COX_BRESLOW);
    }
}

TEST(patterns_may_be_too_many_to_look_for)
{
    check_patterns(ctx, random_data(ctx, 69000, 4, 20000), false);
}

TEST(patterns_lose_nothing_where_risks_span_thirty_orders_of_magnitude)
{
    CoxData dense = random_data(ctx, 900, 4, 30);
    for (int i = 0; i < 900; i++) {
        int era = i / 3 % 3;
        dense.from[i] = era * 10 + dense.from[i] / 3;
        dense.to[i] = era * 10 + (dense.to[i] + 2) / 3;
        dense.to[i] += dense.to[i] == dense.from[i];
        dense.x[i] += era == 1 ? 600 : 0;
    }
    check_patterns(ctx, dense, true);
}

/* Column 2 marks three rows with one event, and column 3 marks three rows with none. */
TEST(rare_categories_may_lose_their_events_and_rows)
{
    CoxData data = random_data(ctx, 400, 4, 30);
    for (int i = 0; i < 400; i++) {
        data.x[2 * 400 + i] = i < 3;
        data.x[3 * 400 + i] = i >= 3 && i < 6;
        if (i < 6)
            set_row(&data, i, 0, 10 + i, i == 0, data.x[i]);
    }
    cox_prepare(ctx, &data);
    CoxFit *whole = cox_fit(ctx, &data, NULL, NULL);
    CHECK(whole->converged && whole->state[2] == COX_ESTIMATED && whole->state[3] == COX_INFINITE);
    CHECK(whole->state[0] == COX_ESTIMATED && whole->coef[3] < -10);
    /* Each of Newton's own steps would move it by 1. */
    CHECK(whole->iterations < -whole->coef[3] - 3);
    CoxRefitter *refitter = cox_refitter(ctx, &data, whole);
    for (int index = 0; index < 60; index++)
        check_refit(ctx, &data, refitter, resample(ctx, &data, index));
}

TEST(a_rough_fit_gives_up_only_if_it_cannot_win)
{
    CoxData data = random_data(ctx, 400, 4, 30);
    for (int i = 0; i < 400; i++)
        data.x[3 * 400 + i] = i % 6 == 0; /* these have no events */
    cox_prepare(ctx, &data);
    const CoxFit *exact = cox_fit(ctx, &data, NULL, NULL);
    const double zero[4] = {0};
    const CoxFit *near = cox_fit_roughly(ctx, &data, zero, NULL, exact->loglik - 0.1);
    CHECK(near->converged && near->loglik > exact->loglik - 0.1);
    const CoxFit *beaten = cox_fit_roughly(ctx, &data, zero, NULL, exact->loglik + 20);
    CHECK(!beaten->converged && beaten->iterations < near->iterations);
}

static double smooth_df(DtrContext *ctx, double bend)
{
    Spline spline;
    spline_init(&spline, (double[]){-2, -1.4, -0.8, -0.3, 0.3, 0.8, 1.4, 2}, 8, false);
    double roughness[49], columns[7];
    spline_roughness(&spline, roughness);
    Random random;
    random_init(&random, 1, RANDOM_SIMULATION, 0);
    CoxData data = empty_data(ctx, 2000, 7, 100);
    for (int i = 0; i < 2000; i++) {
        double x = 4 * random_uniform(&random) - 2;
        double to = 1 + floor(50 * random_exponential(&random) / exp(0.5 * x + bend * sin(3 * x)));
        set_row(&data, i, 0, (int)fmin(to, 100), to <= 100, 0);
        spline_evaluate(&spline, x, columns);
        for (int j = 0; j < 7; j++)
            data.x[j * 2000 + i] = columns[j];
    }
    cox_prepare(ctx, &data);
    SmoothTerm smooth = {.first_column = 0, .n_columns = 7, .roughness = roughness};
    CoxFit *fit = cox_fit_smooth(ctx, &data, NULL, &smooth, 1);
    CHECK(fit->converged);
    CHECK_CLOSE(fit->penalty[8], fit->penalty[0] / roughness[0] * roughness[8], 1e-15);
    CHECK_CLOSE(cox_fit(ctx, &data, NULL, fit->penalty)->loglik, fit->loglik, 1e-8);
    double df = 7;
    for (int i = 0; i < 7 * 7; i++)
        df -= fit->variance[i] * fit->penalty[i];
    return df;
}

TEST(chosen_penalty_keeps_a_line_straight_and_lets_a_wave_bend)
{
    double line = smooth_df(ctx, 0), wave = smooth_df(ctx, 1);
    CHECK(line > 0.99 && line < 2.5);
    CHECK(wave > 6 && wave < 7);
}

/* Past some number of event times, risk sums are kept in another layout. Here each of n rows ends in an
 * event. */
TEST(many_event_times_give_nelson_and_aalens_steps)
{
    enum { N = 40000 };
    CoxData data = {.n_rows = N,
                    .n_times = N,
                    .time = NEW(ctx, double, N),
                    .from = NEW(ctx, int32_t, N),
                    .to = NEW(ctx, int32_t, N),
                    .event = NEW(ctx, uint8_t, N)};
    for (int32_t i = 0; i < N; i++) {
        int32_t end = (int32_t)((int64_t)i * 7919 % N);
        data.time[i] = i;
        data.from[i] = end < 100 ? 0 : end - 100;
        data.to[i] = end + 1;
        data.event[i] = 1;
    }
    cox_prepare(ctx, &data);
    const CoxFit *fit = cox_fit(ctx, &data, NULL, NULL);
    int wrong = 0;
    for (int32_t t = 0; t < N; t++)
        wrong += fabs(fit->jump[t] * fmin(101, N - t) - 1) > 1e-12;
    CHECK(wrong == 0);
}
