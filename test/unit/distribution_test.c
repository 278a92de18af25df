/* The sums over runs and the structural solver, against the plain way: a row for each copy and group. */
#include "harness.h"

#include "stats/curve.h"
#include "stats/random.h"
#include "stats/sort.h"
#include "stats/structural.h"

enum { N_RUNS = 150, N_FIXED = 90, N_GROUPS = 7 };

typedef struct {
    RunWeights weights;
    double value[N_RUNS];
} Example;

static int draw_below(Random *random, int n)
{
    return (int)(random_uniform(random) * n);
}

/* By its number, an example has tied values or not, one row of scales or three, and deaths at either end. */
static Example *example_create(DtrContext *ctx, int number)
{
    Random random;
    random_init(&random, number, RANDOM_SIMULATION, 0);
    Example *example = NEW(ctx, Example, 1);
    GroupSpan *span = NEW(ctx, GroupSpan, N_RUNS);
    int32_t *scale_row = NEW(ctx, int32_t, N_RUNS);
    RunWeights *weights = &example->weights;
    *weights = (RunWeights){.n_groups = N_GROUPS,
                            .span = span,
                            .count = NEW(ctx, double, N_RUNS),
                            .ratio = NEW(ctx, double, N_RUNS),
                            .scale_row = number & 2 ? scale_row : NULL,
                            .scale = NEW(ctx, double, 3 * N_GROUPS),
                            .floor = NEW(ctx, double, N_GROUPS),
                            .ceiling = NEW(ctx, double, N_GROUPS)};
    for (int i = 0; i < 3 * N_GROUPS; i++)
        weights->scale[i] = 0.2 + random_uniform(&random);
    for (int run = 0; run < N_RUNS; run++) {
        int first = draw_below(&random, 2) * draw_below(&random, N_GROUPS);
        span[run] = (GroupSpan){(uint16_t)first, (uint16_t)(first + draw_below(&random, N_GROUPS - first))};
        weights->count[run] = draw_below(&random, 3);
        weights->ratio[run] = exp(random_normal(&random));
        scale_row[run] = draw_below(&random, 3);
        double value = 10 + first + 3 * random_normal(&random);
        example->value[run] = number & 1 ? round(value) : value;
        if (draw_below(&random, 12) == 0)
            example->value[run] = number & 4 ? INFINITY : -INFINITY;
    }
    return example;
}

static const Distribution *example_distribution(DtrContext *ctx, Example *example)
{
    RankFrame *frame = NEW(ctx, RankFrame, 1);
    ranking_frame_init(ctx, frame, N_RUNS, N_FIXED, example->value);
    Ranking ranking = ranking_at(frame, NEW(ctx, char, ranking_bytes(frame)));
    memcpy(ranking.drawn_value, example->value + N_FIXED, (N_RUNS - N_FIXED) * sizeof(double));
    ranking_sort(ctx, frame, &ranking);
    Distribution *distribution = distribution_create(ctx, frame, N_GROUPS);
    distribution_weigh(ctx, distribution, &example->weights);
    distribution_complete(ctx, distribution, &ranking);
    return distribution;
}

static double weight_in(const Example *example, int run, int group)
{
    const RunWeights *weights = &example->weights;
    return run_covers(weights, run, group) ? weights->count[run] * run_weight(weights, run, group) : 0;
}

static double weight_up_to(const Example *example, int group, double value)
{
    double sum = 0;
    for (int run = 0; run < N_RUNS; run++)
        sum += example->value[run] <= value ? weight_in(example, run, group) : 0;
    return sum;
}

TEST(summaries_equal_those_of_the_rows)
{
    for (int number = 0; number < 16; number++) {
        Example *example = example_create(ctx, number);
        runs_truncate(ctx, &example->weights, N_RUNS, number & 8 ? (double[]){0.1, 0.8} : (double[]){0, 1});
        const Distribution *distribution = example_distribution(ctx, example);
        double quantiles[N_GROUPS];
        distribution_quantiles(distribution, 0.3, quantiles);
        for (int group = 0; group < N_GROUPS; group++) {
            double total = weight_up_to(example, group, INFINITY), living = 0, sum = 0, quantile = INFINITY;
            for (int run = 0; run < N_RUNS; run++) {
                double value = example->value[run];
                living += isfinite(value) ? weight_in(example, run, group) : 0;
                sum += isfinite(value) ? weight_in(example, run, group) * value : 0;
                if (weight_up_to(example, group, value) >= 0.3 * total)
                    quantile = fmin(quantile, value);
            }
            CHECK_CLOSE(distribution_total(distribution, group) * distribution_factor(distribution, group),
                        total, 1e-12);
            CHECK_CLOSE(1 - distribution_infinite_share(distribution, group), living / total, 1e-12);
            CHECK_CLOSE(distribution_mean(distribution, group), sum / living, 1e-12);
            CHECK(quantiles[group] == quantile);
        }
    }
}

TEST(a_count_truncates_as_that_many_copies)
{
    for (int number = 0; number < 4; number++) {
        RunWeights *weights = &example_create(ctx, number)->weights, plain = *weights;
        runs_truncate(ctx, weights, N_RUNS, (double[]){0.05, 0.95});
        for (int group = 0; group < N_GROUPS; group++) {
            double copies[2 * N_RUNS];
            int n = 0;
            for (int run = 0; run < N_RUNS; run++)
                for (int copy = 0; run_covers(&plain, run, group) && copy < plain.count[run]; copy++)
                    copies[n++] = run_weight(&plain, run, group);
            sort_values(ctx, copies, n);
            CHECK_CLOSE(weights->floor[group], sort_quantile(copies, n, 0.05), 1e-12);
            CHECK_CLOSE(weights->ceiling[group], sort_quantile(copies, n, 0.95), 1e-12);
        }
    }
}

static double loss_of(const Example *example, const CurveProblem *problem, const double *height)
{
    double loss = 0;
    for (int group = 0; group < N_GROUPS; group++)
        for (int run = 0; run < N_RUNS; run++) {
            double residual =
                fmin(fmax(example->value[run], problem->lowest), problem->highest) - height[group];
            loss += weight_in(example, run, group) * residual * (problem->tau - (residual < 0));
        }
    return loss;
}

/* The loss is convex, so a curve is its minimum if no small move lowers it. */
TEST(no_move_improves_the_fitted_curve)
{
    CurveBasis basis;
    curve_basis_init(ctx, &basis, (double[]){1, 2, 3, 4, 6, 7, 9}, N_GROUPS, 3);
    CurveSolver *solver = curve_solver(ctx, &basis);
    Random random;
    random_init(&random, 1, RANDOM_SIMULATION, 1);
    for (int number = 0; number < 24; number++) {
        Example *example = example_create(ctx, number);
        double own[N_GROUPS], curve[N_GROUPS + 3], moved[N_GROUPS];
        CurveProblem problem = {example_distribution(ctx, example), 0, 0.07 + 0.037 * number, own, -10, 40};
        distribution_quantiles(problem.distribution, problem.tau, own);
        REQUIRE(curve_fit_quantile(ctx, solver, &problem, curve));
        double least = loss_of(example, &problem, curve);
        int better = 0;
        for (int trial = 0; trial < 400; trial++) {
            memcpy(moved, curve, sizeof moved);
            for (int j = 0; j < basis.n_columns; j++) {
                double step = 1e-3 * random_normal(&random);
                for (int group = 0; group < N_GROUPS; group++)
                    moved[group] += step * basis.columns[j * curve_width(&basis) + group];
            }
            better += loss_of(example, &problem, moved) < least * (1 - 1e-12);
        }
        CHECK(better == 0);
    }
}

/* Two knots make a line. Three of the four medians lie on y = 2 x, and outweigh the other. */
TEST(a_line_ignores_an_outlying_threshold)
{
    const double threshold[] = {1, 2, 3, 4, -INFINITY, -INFINITY, INFINITY}, y[] = {2, 4, 50, 8, 1, 7, 9};
    const double weight[] = {1, 1, 1, 1, 1, 2, 1};
    StructuralFit fit;
    REQUIRE(structural_fit(ctx, 7, y, threshold, weight, 0.5, 2, &fit));
    CHECK_CLOSE(structural_predict(&fit, 3), 6, 1e-12);
    CHECK_CLOSE(structural_predict(&fit, -INFINITY), 7, 0);
    CHECK_CLOSE(structural_predict(&fit, INFINITY), 9, 0);
    CHECK_CLOSE(fit.objective, (44 + 6) / 2.0, 1e-12);
}

TEST(equal_values_give_a_flat_curve)
{
    double threshold[60], y[60], weight[60];
    for (int level = 0; level < 2; level++) {
        for (int i = 0; i < 60; i++) {
            threshold[i] = i % 12;
            y[i] = 5 * level;
            weight[i] = 1;
        }
        StructuralFit fit;
        REQUIRE(structural_fit(ctx, 60, y, threshold, weight, 0.5, 4, &fit));
        CHECK_CLOSE(structural_predict(&fit, 3.5), 5 * level, 1e-12);
    }
}
