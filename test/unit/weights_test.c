#include "harness.h"

#include "stats/random.h"
#include "inference/options.h"

enum { N = 250, VISITS = 6 };

static Cohort *cohort_of(DtrContext *ctx, const int32_t *source, int32_t n)
{
    CohortVariable *marker = NEW(ctx, CohortVariable, 1);
    *marker = (CohortVariable){.name = "cd4",
                               .varying = true,
                               .value = NEW(ctx, double, (size_t)n *VISITS),
                               .first = NEW(ctx, int32_t, n + 1),
                               .time = NEW(ctx, double, (size_t)n *VISITS)};
    Cohort *cohort = NEW(ctx, Cohort, 1);
    *cohort = (Cohort){.n = n,
                       .treatment = NEW(ctx, double, n),
                       .death = NEW(ctx, double, n),
                       .last_contact = NEW(ctx, double, n),
                       .n_variables = 1,
                       .variables = marker};
    for (int32_t i = 0, at = 0; i < n; marker->first[++i] = at) {
        Random random;
        random_init(&random, 1, RANDOM_SIMULATION, (uint64_t)source[i]);
        double end = cohort->last_contact[i] = floor(200 * random_exponential(&random));
        /* Some start with no measurement, so that every coefficient is finite. */
        double start = floor(150 * random_exponential(&random));
        for (int visit = source[i] % 7 == 0; visit < VISITS && 40 * visit <= end; visit++, at++) {
            marker->time[at] = 40 * visit;
            marker->value[at] = 100 + 500 * random_uniform(&random);
            if (random_uniform(&random) * marker->value[at] < 100)
                start = fmin(start, marker->time[at] + floor(8 * random_exponential(&random)));
        }
        cohort->treatment[i] = start <= end ? start : INFINITY;
        cohort->death[i] = INFINITY;
    }
    return cohort;
}

static WeightPlan *plan_of(DtrContext *ctx, const Cohort *cohort, Method method)
{
    Options options;
    options_default(&options, method);
    options.rules.thresholds =
        (NumberList){3, context_copy(ctx, (double[]){200, 350, 500}, 3, sizeof(double))};
    options.horizons = (NumberList){1, context_copy(ctx, (double[]){130}, 1, sizeof(double))};
    options.weights.formula = "sqrt(cd4) + since(cd4, 1, 11)";
    WeightPlan *plan = NEW(ctx, WeightPlan, 1);
    return weights_plan(ctx, cohort, regimes_build(ctx, cohort, &options.rules), &options.horizons,
                        &options.weights, plan)
               ? plan
               : NULL;
}

/* Sums the weights by rule and by the patient who was copied. */
static double *weights_by_source(DtrContext *ctx, const WeightPlan *plan, const int32_t *count,
                                 const int32_t *source)
{
    Weigher *weigher = weigher_create(ctx, plan, false);
    /* An exact fit, since a refit stops within 1e-4 standard errors of the maximum. */
    const CoxFit *fit = cox_fit(ctx, &weights_model(plan, 0)->data, count, NULL);
    CHECK(weights_refit_at(ctx, weigher, count, fit->coef));
    HorizonWeights *weights = weigher->horizon;
    runs_truncate(ctx, &weights->runs, weights->n_runs, (double[]){0.05, 0.95});
    double *sums = NEW(ctx, double, 5 * N);
    for (int32_t run = 0; run < weights->n_runs; run++)
        for (int k = weights->runs.span[run].first; k <= weights->runs.span[run].last; k++)
            sums[k * N + source[weights->patient[run]]] +=
                weights->runs.count[run] * run_weight(&weights->runs, run, k);
    return sums;
}

TEST(a_count_of_k_weighs_as_k_copies_of_a_patient)
{
    int32_t count[N], originals[N], copies[N], n_copies = 0;
    Random random;
    random_init(&random, 1, RANDOM_RESAMPLE, 0);
    random_counts(&random, N, count);
    for (int32_t i = 0; i < N; i++) {
        originals[i] = i;
        for (int copy = 0; copy < count[i]; copy++)
            copies[n_copies++] = i;
    }
    for (Method method = METHOD_DTR; method <= METHOD_HU_HOGAN; method++) {
        const WeightPlan *counted = plan_of(ctx, cohort_of(ctx, originals, N), method);
        const WeightPlan *copied = plan_of(ctx, cohort_of(ctx, copies, N), method);
        REQUIRE(counted && copied);
        const double *actual = weights_by_source(ctx, counted, count, originals);
        const double *expected = weights_by_source(ctx, copied, NULL, copies);
        int weighted = 0;
        for (int i = 0; i < 5 * N; i++) {
            CHECK_CLOSE(actual[i], expected[i], 1e-8);
            weighted += expected[i] > 0;
        }
        CHECK(weighted > 0);
    }
}
