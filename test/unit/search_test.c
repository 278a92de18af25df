/* The search under the sanitizers, on small cohorts of awkward shapes. */
#include "harness.h"

#include "hazard/model.h"
#include "stats/random.h"

enum { N = 400, VISITS = 6, SITES = 70, UNTIL = 200 };

typedef struct {
    const char *name;
    double offset, scale; /* the marker is offset + scale x a uniform value */
    double due, not_due;  /* the chances of starting after a result in the lower half, and in the upper */
    int sites;
    bool timestamps;
    const char *limit; /* what the formula must hold; NULL if no limit can be found */
} Shape;

static void fill_patient(const Shape *shape, Cohort *cohort, int32_t i)
{
    CohortVariable *marker = &cohort->variables[0];
    Random random;
    random_init(&random, 1, RANDOM_SIMULATION, (uint64_t)i);
    int32_t at = marker->first[i];
    double start = INFINITY;
    for (int visit = i % 9 == 0; visit < VISITS; visit++, at++) {
        double level = floor(20 * random_uniform(&random)) / 20;
        marker->time[at] = 35 * visit + (shape->timestamps && visit > 0 ? random_uniform(&random) : 0);
        marker->value[at] = shape->offset + shape->scale * level;
        if (random_uniform(&random) < (level < 0.5 ? shape->due : shape->not_due))
            start = fmin(start, marker->time[at] + (shape->timestamps ? 3 * random_uniform(&random) : 0));
    }
    marker->first[i + 1] = at;
    cohort->treatment[i] = start;
    cohort->death[i] = INFINITY;
    cohort->last_contact[i] = UNTIL;
    cohort->entry[i] = 15000 + 3000 * random_uniform(&random);
    cohort->variables[1].value[i] = i % 50 == 0 ? NAN : (double)(i % shape->sites);
    cohort->variables[2].value[i] = NAN;
}

static Cohort *cohort_of(DtrContext *ctx, const Shape *shape)
{
    CohortVariable *variables = NEW(ctx, CohortVariable, 3);
    variables[0] = (CohortVariable){.name = "x",
                                    .varying = true,
                                    .value = NEW(ctx, double, (size_t)N *VISITS),
                                    .first = NEW(ctx, int32_t, N + 1),
                                    .time = NEW(ctx, double, (size_t)N *VISITS)};
    variables[1] = (CohortVariable){.name = "site",
                                    .n_levels = shape->sites,
                                    .levels = NEW(ctx, const char *, SITES),
                                    .value = NEW(ctx, double, N)};
    variables[2] = (CohortVariable){.name = "unknown", .value = NEW(ctx, double, N)};
    for (int level = 0; level < shape->sites; level++)
        variables[1].levels[level] = context_format(ctx, "site %d", level);
    Cohort *cohort = NEW(ctx, Cohort, 1);
    *cohort = (Cohort){.n = N,
                       .treatment = NEW(ctx, double, N),
                       .death = NEW(ctx, double, N),
                       .last_contact = NEW(ctx, double, N),
                       .entry = NEW(ctx, double, N),
                       .n_variables = 3,
                       .variables = variables};
    for (int32_t i = 0; i < N; i++)
        fill_patient(shape, cohort, i);
    return cohort;
}

TEST(every_shape_is_fitted_and_shows_its_limit)
{
    const Shape shapes[] = {
        {"plain", 0, 1000, 0.7, 0.05, 3, false, " 500"},
        {"timestamps", 0, 1000, 0.7, 0.05, 3, true, " 500"},
        {"negative", -3, 2, 0.7, 0.05, 1, false, " -2"},
        {"tiny", 0, 1e-8, 0.7, 0.05, 2, false, " 5e-09"},
        {"the most levels", 0, 1000, 0.7, 0.05, 64, false, " 500"},
        {"too many levels", 0, 1000, 0.7, 0.05, SITES, false, " 500"},
        {"constant", 7, 0, 0.3, 0.3, 3, false, NULL},
        {"all at once", 0, 1000, 1, 1, 3, false, NULL},
    };
    for (const Shape *shape = shapes; shape < shapes + sizeof shapes / sizeof *shapes; shape++) {
        HazardModel model;
        ModelOptions options = {.choose_ties = true};
        bool fitted =
            hazard_model_fit(ctx, &(Process){cohort_of(ctx, shape), PROCESS_START, UNTIL}, &options, &model);
        harness_check(fitted && (shape->limit ? strstr(model.formula, shape->limit) != NULL
                                              : !strstr(model.formula, "I(")),
                      context_format(ctx, "%s: %s", shape->name, fitted ? model.formula : ctx->error.message),
                      __FILE__, __LINE__);
    }
}

/* A marker in coarse steps leaves a gap at the limit, so a spline can stand in for it. */
TEST(a_guideline_that_is_never_broken_gives_chances_of_0_and_1)
{
    HazardModel model;
    const Cohort *cohort = cohort_of(ctx, &(Shape){"never broken", 0, 1000, 1, 0, 3, false, NULL});
    REQUIRE(hazard_model_fit(ctx, &(Process){cohort, PROCESS_START, UNTIL},
                             &(ModelOptions){.choose_ties = true}, &model));
    double worst = 0;
    for (int64_t row = 0; row < model.data.n_rows; row++) {
        double chance = -expm1(-model.fit->risk[row] * model.fit->jump[model.data.to[row] - 1]);
        worst = fmax(worst, fabs(chance - model.data.event[row]));
    }
    /* The weak prior holds the chances a little short of their ends. */
    CHECK(worst < 0.05);
}

static int n_reports;
static double last_share;

static void check_progress(DtrContext *ctx, const char *stage, double share)
{
    CHECK(strcmp(stage, "searching") == 0 && share > last_share && share < 0.5);
    last_share = share;
    n_reports++;
}

TEST(progress_moves_within_its_stage)
{
    HazardModel model;
    const Cohort *cohort = cohort_of(ctx, &(Shape){"plain", 0, 1000, 0.7, 0.05, 3, false, NULL});
    ctx->host.progress = check_progress;
    context_open_stage(ctx, "searching", 0.25, 0.5);
    REQUIRE(hazard_model_fit(ctx, &(Process){cohort, PROCESS_START, UNTIL},
                             &(ModelOptions){.choose_ties = true}, &model));
    /* The opening, the smooth formula and the limit. */
    CHECK(n_reports >= 3);
}

TEST(a_search_that_would_pass_the_memory_limit_is_refused)
{
    HazardModel model;
    const ModelOptions options = {.choose_ties = true};
    const Cohort *cohort = cohort_of(ctx, &(Shape){"long waits", 0, 1000, 0.2, 0.05, 3, true, NULL});
    DtrMark mark = context_mark(ctx);
    REQUIRE(hazard_model_fit(ctx, &(Process){cohort, PROCESS_START, UNTIL}, &options, &model));
    context_release(ctx, mark);
    ctx->memory_limit = ctx->peak_bytes * 2 / 3;
    ctx->peak_bytes = 0;
    CHECK(!hazard_model_fit(ctx, &(Process){cohort, PROCESS_START, UNTIL}, &options, &model));
    CHECK(ctx->error.kind == DTR_PAST_MEMORY && strstr(ctx->error.message, "the search for"));
    CHECK(ctx->peak_bytes <= ctx->memory_limit);
}
