#include "harness.h"

#include "stats/quantile/regression.h"
#include "stats/random.h"

#define WIDTH (SAMPLE_REST + 2)

/* Rows of y, weight, 1, x. With few levels, most rows are tied. */
static Sample random_line(DtrContext *ctx, int n, int levels, int seed)
{
    Random random;
    random_init(&random, seed, RANDOM_SIMULATION, 0);
    double *values = NEW(ctx, double, ((size_t)n * WIDTH));
    for (int i = 0; i < n; i++) {
        double *row = values + (size_t)i * WIDTH, x = i < 2 ? i : floor(levels * random_uniform(&random));
        row[SAMPLE_KEY] = floor(x / 2 + levels * random_exponential(&random));
        row[SAMPLE_WEIGHT] = seed % 2 ? 1 : random_exponential(&random);
        row[SAMPLE_REST] = 1;
        row[SAMPLE_REST + 1] = x;
    }
    Sample sample = {n, WIDTH, values, NULL};
    sample_sort(ctx, &sample, false);
    return sample;
}

static double loss_of_line(const Sample *sample, double tau, double intercept, double slope)
{
    double loss = 0;
    for (int i = 0; i < sample->n_rows; i++) {
        const double *row = sample_row(sample, i);
        double residual = row[SAMPLE_KEY] - intercept - slope * row[SAMPLE_REST + 1];
        loss += row[SAMPLE_WEIGHT] * residual * (tau - (residual < 0));
    }
    return loss;
}

/* Some best line passes through two of the points. */
static double least_loss_over_pairs(const Sample *sample, double tau)
{
    double least = INFINITY;
    for (int i = 0; i < sample->n_rows; i++) {
        for (int j = 0; j < i; j++) {
            const double *a = sample_row(sample, i), *b = sample_row(sample, j);
            double run = a[SAMPLE_REST + 1] - b[SAMPLE_REST + 1];
            if (run == 0)
                continue;
            double slope = (a[SAMPLE_KEY] - b[SAMPLE_KEY]) / run;
            least = fmin(least, loss_of_line(sample, tau, a[SAMPLE_KEY] - slope * a[SAMPLE_REST + 1], slope));
        }
    }
    return least;
}

TEST(small_problems_match_a_search_of_every_vertex)
{
    for (int seed = 0; seed < 400; seed++) {
        Sample sample = random_line(ctx, 2 + seed % 23, seed % 3 ? 3 : 1000, seed);
        double tau = (1 + seed % 7) / 8.0;
        QuantileFit fit;
        REQUIRE(quantile_regression(ctx, &sample, tau, &fit));
        double least = least_loss_over_pairs(&sample, tau);
        CHECK_CLOSE(1 + loss_of_line(&sample, tau, fit.coef[0], fit.coef[1]), 1 + least, 1e-11);
        CHECK_CLOSE(1 + fit.objective, 1 + least, 1e-11);
    }
}

/* These are large enough to be screened twice over. The loss is convex, so a local minimum is the least. */
TEST(no_nearby_line_beats_a_screened_fit)
{
    for (int seed = 0; seed < 8; seed++) {
        Sample sample = random_line(ctx, 20000, seed & 2 ? 4 : 100000, seed);
        double tau = seed & 4 ? 0.5 : 0.99, scale = seed & 2 ? 4 : 100000;
        QuantileFit fit;
        REQUIRE(quantile_regression(ctx, &sample, tau, &fit));
        for (int turn = 0; turn < 36; turn++) {
            double angle = turn * M_PI / 18, slope = fit.coef[1] + 1e-4 * sin(angle);
            double intercept = fit.coef[0] + 1e-4 * scale * (cos(angle) / 3 - sin(angle) / 2);
            CHECK(loss_of_line(&sample, tau, intercept, slope) >= fit.objective * (1 - 1e-12));
        }
    }
}
