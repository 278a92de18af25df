#include "harness.h"

#include <gsl/gsl_math.h>

#include "stats/mixed/parts.h"
#include "stats/mixed/quadrature.h"
#include "stats/random.h"

/* Groups of equal size. The fixed, random and variance columns are the first of 1, t, t x t and 2 t. */
typedef struct {
    const double *response;
    int size, n_fixed, n_random;
    double time_unit;
    double columns[4];
} Panel;

static void panel_row(void *state, int32_t group, int32_t index, MixedRow *row)
{
    Panel *panel = state;
    double time = index * panel->time_unit;
    memcpy(panel->columns, (double[]){1, time, time * time, 2 * time}, sizeof panel->columns);
    memcpy(row->fixed, panel->columns, (size_t)panel->n_fixed * sizeof(double));
    memcpy(row->random, panel->columns, (size_t)panel->n_random * sizeof(double));
    row->variance = panel->columns;
    row->response = panel->response[group * panel->size + index];
}

static MixedData panel_data(DtrContext *ctx, const double *response, int n_groups, int size, int n_fixed,
                            int n_random)
{
    static const uint8_t varies[] = {0, 1, 1, 1};
    Panel panel = {response, size, n_fixed, n_random, 1, {0}};
    int32_t *sizes = NEW(ctx, int32_t, n_groups);
    for (int group = 0; group < n_groups; group++)
        sizes[group] = size;
    return (MixedData){.n_groups = n_groups,
                       .n_fixed = n_fixed,
                       .n_random = n_random,
                       .n_variance = 1,
                       .size = sizes,
                       .varies = varies,
                       .row = panel_row,
                       .state = context_copy(ctx, &panel, 1, sizeof panel)};
}

/* Random intercepts and slopes, and an error whose log variance grows by `growth` at each of six visits. */
static double *random_lines(DtrContext *ctx, int n_groups, double growth)
{
    Random random;
    random_init(&random, 1, RANDOM_SIMULATION, 0);
    double *response = NEW(ctx, double, 6 * n_groups);
    for (int group = 0; group < n_groups; group++) {
        double intercept = 10 + 2 * random_normal(&random), slope = 1 + random_normal(&random) / 2;
        for (int t = 0; t < 6; t++)
            response[6 * group + t] = intercept + slope * t + exp(growth * t / 2) * random_normal(&random);
    }
    return response;
}

static double std_error(const MixedFit *fit, int parameter)
{
    const double *row = fit->spread + parameter * fit->n_parameters;
    return sqrt(small_dot(fit->n_parameters, row, row));
}

/* Means 2, 6 and 10: the mean squares are 2 within and 32 between, so the variances are 2 and 15. */
TEST(balanced_groups_give_the_analysis_of_variance)
{
    MixedData data = panel_data(ctx, (double[]){1, 3, 5, 7, 9, 11}, 3, 2, 1, 1);
    const MixedFit *fit = mixed_fit(ctx, &data, NULL, MIXED_PRECISE);
    REQUIRE(fit);
    CHECK_CLOSE(fit->estimate[0], 6, 1e-12);
    CHECK_CLOSE(std_error(fit, 0), sqrt(32.0 / 6), 1e-6);
    CHECK_CLOSE(fabs(fit->estimate[1]), sqrt(15), 1e-6);
    CHECK_CLOSE(exp(fit->estimate[2]), 2, 1e-6);
    CHECK_CLOSE(fit->deviance, 5 * (1 + log(2 * M_PI)) + 3 * log(2) + 2 * log(32) + log(6), 1e-10);

    MixedParameters parameters = mixed_parameters(fit, fit->estimate);
    MixedEffects effects;
    mixed_effects(fit, &parameters, 2, &effects);
    CHECK_CLOSE(effects.mean[0], 4 * 15.0 / 16, 1e-6);
    CHECK_CLOSE(fabs(effects.root.at[0][0]), sqrt(15.0 / 16), 1e-6);
}

/* The means are equal, so all 28 of the squares are the residual's, on 5 degrees of freedom. */
TEST(a_variance_of_zero_is_found_and_its_draws_stay_small)
{
    MixedData data = panel_data(ctx, (double[]){4, 6, 3, 7, 2, 8}, 3, 2, 1, 1);
    const MixedFit *fit = mixed_fit(ctx, &data, NULL, MIXED_PRECISE);
    REQUIRE(fit);
    CHECK_CLOSE(fit->estimate[1], 0, 1e-5);
    CHECK_CLOSE(exp(fit->estimate[2]), 28.0 / 5, 1e-6);
    CHECK(std_error(fit, 1) > 0 && std_error(fit, 1) < sqrt(28.0 / 5));
}

TEST(a_start_at_a_variance_of_zero_is_left)
{
    MixedData data = panel_data(ctx, (double[]){1, 3, 5, 7, 9, 11}, 3, 2, 1, 1);
    data.start = (double[]){0};
    const MixedFit *fit = mixed_fit(ctx, &data, NULL, MIXED_PRECISE);
    REQUIRE(fit);
    CHECK_CLOSE(fabs(fit->estimate[1]), sqrt(15), 1e-6);
}

TEST(terms_that_cannot_be_estimated_are_dropped)
{
    MixedData data = panel_data(ctx, random_lines(ctx, 20, 0), 20, 6, 4, 4);
    const MixedFit *fit = mixed_fit(ctx, &data, NULL, MIXED_PRECISE);
    REQUIRE(fit);
    CHECK(!fit->dropped[2] && fit->dropped[3] && fit->estimate[3] == 0 && std_error(fit, 3) == 0);
    CHECK(fit->scale[2] > 0 && fit->scale[3] == 0);

    data = panel_data(ctx, random_lines(ctx, 20, 0), 60, 2, 2, 2);
    fit = mixed_fit(ctx, &data, NULL, MIXED_PRECISE);
    CHECK(fit && fit->scale[0] > 0 && fit->scale[1] == 0);
}

TEST(an_exact_fit_or_a_single_group_is_an_error)
{
    MixedData data = panel_data(ctx, (double[]){1, 1, 5, 5, 9, 9}, 3, 2, 1, 1);
    CHECK(!mixed_fit(ctx, &data, NULL, MIXED_PRECISE) && ctx->error.kind == DTR_NOT_CONVERGED);
    data = panel_data(ctx, (double[]){1, 2, 4}, 1, 3, 1, 1);
    CHECK(!mixed_fit(ctx, &data, NULL, MIXED_PRECISE) && ctx->error.kind == DTR_TOO_LITTLE_DATA);
}

TEST(the_unit_of_time_changes_nothing)
{
    MixedData data = panel_data(ctx, random_lines(ctx, 50, 0.3), 50, 6, 2, 2);
    data.n_variance = 2;
    const MixedFit *days = mixed_fit(ctx, &data, NULL, MIXED_PRECISE);
    ((Panel *)data.state)->time_unit = 86400;
    const MixedFit *seconds = mixed_fit(ctx, &data, NULL, MIXED_PRECISE);
    REQUIRE(days && seconds);
    for (int k = 0; k < days->n_parameters; k++)
        CHECK_CLOSE(seconds->estimate[k] * (k == 1 || k == 6 ? 86400 : 1), days->estimate[k], 1e-6);
}

TEST(a_growing_variance_is_recovered)
{
    MixedData data = panel_data(ctx, random_lines(ctx, 400, 0.3), 400, 6, 2, 2);
    data.n_variance = 2;
    const MixedFit *fit = mixed_fit(ctx, &data, NULL, MIXED_PRECISE);
    REQUIRE(fit);
    CHECK(fabs(fit->estimate[5]) < 3 * std_error(fit, 5));
    CHECK(fabs(fit->estimate[6] - 0.3) < 3 * std_error(fit, 6) && std_error(fit, 6) < 0.04);
}

TEST(derivatives_of_the_covariance_match_differences)
{
    enum { SIZE = 6 };
    MixedData data = panel_data(ctx, random_lines(ctx, 10, 0), 10, 6, 2, 3);
    MixedWork work = {.data = &data,
                      .fit = mixed_fit(ctx, &data, NULL, MIXED_ROUGH),
                      .evaluations_left = 100,
                      .expected = NEW(ctx, double, MIXED_BLOCK *SIZE),
                      .expected_total = 5000,
                      .expected_df = 60};
    REQUIRE(work.fit);
    for (int k = 0; k < 10 * SIZE; k++) {
        int group = k / SIZE;
        work.expected[k % SIZE * MIXED_BLOCK + group] =
            (group + 1) * mixed_group_products(work.fit, group)[k % SIZE];
    }
    double root[SIZE] = {1.5, 0.3, 0.8, -0.2, 0.1, 0.4}, gradient[SIZE], hessian[SIZE * SIZE], step = 1e-5;
    mixed_covariance_objective(ctx, &work, root, gradient, hessian);
    for (int k = 0; k < SIZE; k++) {
        double above[SIZE], below[SIZE], unused[SIZE * SIZE];
        root[k] += step;
        double rise = mixed_covariance_objective(ctx, &work, root, above, unused);
        root[k] -= 2 * step;
        rise -= mixed_covariance_objective(ctx, &work, root, below, unused);
        root[k] += step;
        CHECK_CLOSE(gradient[k], rise / (2 * step), 1e-6);
        for (int l = 0; l < SIZE; l++)
            CHECK_CLOSE(hessian[k * SIZE + l], (above[l] - below[l]) / (2 * step), 1e-5);
    }
}

/* The moments of a standard normal: E x^4 y^2 = 3. */
TEST(quadrature_is_exact_for_polynomials)
{
    for (int points = 3; points <= 31; points += 14) {
        Quadrature rule = quadrature_normal(ctx, 2, points);
        double moment = 0;
        for (int node = 0; node < rule.n_nodes; node++) {
            double x = rule.node[node], y = rule.node[rule.n_nodes + node];
            moment += exp(rule.log_weight[node] - (x * x + y * y) / 2) * pow(x, 4) * y * y;
        }
        CHECK_CLOSE(moment, 3, 1e-12);
    }
}
