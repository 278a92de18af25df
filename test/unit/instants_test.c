/* The logistic models of time zero and of refills: their refits, their certain rows and their frozen rows. */
#include "harness.h"

#include "hazard/model.h"
#include "stats/cox/sums.h"
#include "stats/random.h"
#include "stats/vector.h"

enum { N = 300, MOST = 4 * N, N_DRUGS = 2, FILLS = 4, UNTIL = 200, MOST_COEFFICIENTS = 30 };

static Treatment no_episodes(DtrContext *ctx, const char *name)
{
    return (Treatment){name,
                       TREATMENT_REFILLS,
                       NEW(ctx, int32_t, MOST + 1),
                       NEW(ctx, double, MOST),
                       NEW(ctx, double, MOST),
                       NEW(ctx, int32_t, MOST + 1),
                       NEW(ctx, double, FILLS *MOST)};
}

static void add_episode(Treatment *drug, int32_t i, double start, double stop_chance, Random *random)
{
    int32_t n = drug->first[i], n_due = drug->first_due[i];
    if (isfinite(start)) {
        double stop = INFINITY, supply = 20 + floor(10 * random_uniform(random));
        for (int fill = 1; fill <= FILLS && isinf(stop); fill++) {
            drug->due[n_due++] = start + fill * supply;
            stop = random_uniform(random) < stop_chance ? start + fill * supply : stop;
        }
        drug->start[n] = start;
        drug->stop[n++] = stop;
    }
    drug->first[i + 1] = n;
    drug->first_due[i + 1] = n_due;
}

/* Everyone starts a or b at time zero, and some the other then or later. The marker is measured again on
 * day 15. */
static void add_patient(Cohort *cohort, int32_t original)
{
    Random random;
    random_init(&random, 1, RANDOM_SIMULATION, (uint64_t)original);
    int32_t i = cohort->n++;
    CohortVariable *x = cohort->variables;
    double *value = x->value + x->first[i], age = cohort->variables[1].value[i] = random_uniform(&random);
    value[0] = random_uniform(&random);
    value[1] = random_uniform(&random);
    x->time[x->first[i] + 1] = 15;
    x->first[i + 1] = x->first[i] + 2;
    cohort->death[i] = INFINITY;
    cohort->last_contact[i] = UNTIL;
    int first = random_uniform(&random) < 0.2 + 0.6 * age * age;
    double other = random_uniform(&random), second = other < 0.25  ? 0
                                                     : other < 0.6 ? floor(80 * other)
                                                                   : INFINITY;
    for (int drug = 0; drug < N_DRUGS; drug++)
        add_episode(&cohort->treatments[drug], i, drug == first ? 0 : second, 0.1 + 0.3 * value[1], &random);
}

/* With so many copies of each patient; with one of each if `count` is NULL. */
static Cohort *cohort_of(DtrContext *ctx, const int32_t *count)
{
    Cohort *cohort = NEW(ctx, Cohort, 1);
    *cohort = (Cohort){.treatment = NEW(ctx, double, MOST),
                       .death = NEW(ctx, double, MOST),
                       .last_contact = NEW(ctx, double, MOST),
                       .n_variables = 2,
                       .variables = NEW(ctx, CohortVariable, 2),
                       .n_treatments = N_DRUGS,
                       .treatments = NEW(ctx, Treatment, N_DRUGS),
                       .users = USERS_STARTING,
                       .instant = 1};
    cohort->variables[0] = (CohortVariable){.name = "x",
                                            .varying = true,
                                            .value = NEW(ctx, double, 2 * MOST),
                                            .first = NEW(ctx, int32_t, MOST + 1),
                                            .time = NEW(ctx, double, 2 * MOST)};
    cohort->variables[1] = (CohortVariable){.name = "age", .value = NEW(ctx, double, MOST)};
    cohort->treatments[0] = no_episodes(ctx, "a");
    cohort->treatments[1] = no_episodes(ctx, "b");
    for (int32_t i = 0; i < N; i++)
        for (int copy = 0; copy < (count ? count[i] : 1); copy++)
            add_patient(cohort, i);
    return cohort;
}

static bool fit(DtrContext *ctx, const int32_t *count, ProcessKind kind, int drug, const char *formula,
                HazardModel *model)
{
    return hazard_model_fit(ctx, &(Process){cohort_of(ctx, count), kind, UNTIL, drug},
                            &(ModelOptions){formula, .with_propensity = true}, model);
}

static Hazard hazard_of(DtrContext *ctx, const HazardModel *model, const CoxFit *of)
{
    return hazard_of_fit(model, of, NEW(ctx, double, model->data.n_times + 1));
}

static double hazard_by(const HazardModel *model, const Hazard *hazard, int32_t patient, double day)
{
    RowCursor rows = hazard_rows_of(hazard, patient);
    return hazard_between(hazard, &rows, 0, hazard_times_up_to(model, day));
}

/* Newton's step from the whole fit, by its variance and the score over all rows. */
static void check_one_step(DtrContext *ctx, const HazardModel *model, const int32_t *count,
                           const double *coef)
{
    double score[MOST_COEFFICIENTS];
    CoxSums *sums = cox_sums_create(ctx, &model->data, cox_fit_create(ctx, &model->data, NULL));
    cox_sums_set_counts(sums, count);
    cox_sums_set_coef(sums, model->fit->coef, NULL);
    cox_sums_score(sums, NULL, score, NULL);
    cox_penalise_score(model->fit, score);
    for (ptrdiff_t j = 0, p = model->data.n_columns; j < p; j++) {
        double step = vector_dot(model->fit->variance + j * p, score, p);
        CHECK_CLOSE(coef[j] - model->fit->coef[j], step, 1e-9);
        CHECK(fabs(step) * model->data.spread[j] <= 0.5);
    }
}

/* After a short step, or else near the maximum, the copied rows must give the hazards that all rows do. */
static void check_subsample(DtrContext *ctx, const HazardModel *model)
{
    int32_t count[N];
    for (int32_t i = 0; i < N; i++)
        count[i] = 3 * (i % 7 % 3 == 1);
    double coef[MOST_COEFFICIENTS];
    const CoxFit *refit = hazard_refit(ctx, hazard_refitter(ctx, model, true), count, coef);
    REQUIRE(refit);
    const CoxFit *exact = cox_fit(ctx, &model->data, count, NULL);
    double left = 0, whole_way = 0;
    for (int j = 0, p = exact->n_columns; j < p; j++) {
        left += pow(coef[j] - exact->coef[j], 2) / exact->variance[j * p + j];
        whole_way += pow(model->fit->coef[j] - exact->coef[j], 2) / exact->variance[j * p + j];
    }
    if (refit->iterations == 1)
        check_one_step(ctx, model, count, coef);
    else
        CHECK(left < 0.01 * whole_way);
    Hazard own = hazard_of(ctx, model, refit);
    Hazard of_all =
        hazard_of(ctx, model, hazard_refit_at(ctx, hazard_refitter(ctx, model, false), count, coef));
    for (int32_t i = 0; i < N; i++)
        for (int day = 0; count[i] > 0 && day <= UNTIL; day += UNTIL)
            CHECK_CLOSE(hazard_by(model, &own, i, day), hazard_by(model, &of_all, i, day), 1e-9);
}

static void check_counts(DtrContext *ctx, ProcessKind kind, int drug)
{
    int32_t count[N];
    for (int32_t i = 0; i < N; i++)
        count[i] = i % 4;
    HazardModel model, copied;
    REQUIRE(fit(ctx, NULL, kind, drug, "x + age", &model) && fit(ctx, count, kind, drug, "x + age", &copied));
    CHECK((model.at_zero != NULL) == (kind == PROCESS_START));
    check_subsample(ctx, &model);
    double coef[MOST_COEFFICIENTS];
    const CoxFit *refit = hazard_refit(ctx, hazard_refitter(ctx, &model, false), count, coef);
    REQUIRE(refit);
    Hazard refitted = hazard_of(ctx, &model, refit);
    Hazard stored =
        hazard_of(ctx, &model, hazard_refit_at(ctx, hazard_refitter(ctx, &model, false), count, coef));
    /* A refit stops a little short of the maximum, so the copies are compared with an exact fit of the
     * counts. */
    double *next = coef;
    for (const HazardModel *part = &model; part; part = part->at_zero) {
        const CoxFit *exact = cox_fit(ctx, &part->data, count, NULL);
        for (int j = 0, p = exact->n_columns; j < p; j++, next++) {
            CHECK(fabs(*next - exact->coef[j]) < 3e-4 * sqrt(exact->variance[j * p + j]));
            *next = exact->coef[j];
        }
    }
    Hazard counted =
        hazard_of(ctx, &model, hazard_refit_at(ctx, hazard_refitter(ctx, &model, false), count, coef));
    Hazard of_copies = hazard_of(ctx, &copied, copied.fit);
    for (int32_t i = 0, copy = 0; i < N; copy += count[i++])
        for (int day = 0; count[i] > 0 && day <= UNTIL; day += UNTIL) {
            CHECK_CLOSE(hazard_by(&model, &counted, i, day), hazard_by(&copied, &of_copies, copy, day), 1e-9);
            CHECK(hazard_by(&model, &stored, i, day) == hazard_by(&model, &refitted, i, day));
        }
}

TEST(a_count_of_k_equals_k_copies)
{
    for (int drug = 0; drug < N_DRUGS; drug++) {
        check_counts(ctx, PROCESS_START, drug);
        check_counts(ctx, PROCESS_STOP, drug);
    }
}

TEST(the_last_treatment_is_certain_if_no_earlier_one_started)
{
    const char *formulas[] = {"1", "x + age + on(a)", "s(age)", NULL};
    for (int f = 0; f < 4; f++) {
        HazardModel model;
        REQUIRE(fit(ctx, NULL, PROCESS_START, 1, formulas[f], &model));
        Hazard hazard = hazard_of(ctx, &model, model.fit);
        for (int32_t i = 0; i < N; i++) {
            Episodes a = cohort_episodes(model.process.cohort, 0, i);
            double chance_of_none = exp(-hazard_by(&model, &hazard, i, 0));
            CHECK(a.n > 0 && a.start[0] == 0 ? chance_of_none > 0.05 : chance_of_none == 0);
        }
    }
}

/* Both ways to the hazard of a frozen window. */
static void check_frozen(DtrContext *ctx, const HazardModel *model, Window window, double expected)
{
    Hazard hazard = hazard_of(ctx, model, model->fit);
    CHECK_CLOSE(frozen_window_hazard(ctx, model, &hazard, window), expected, 1e-10);
    FrozenRows rows;
    REQUIRE(frozen_rows_build(ctx, model, &window, 1, &rows));
    double *risk = NEW(ctx, double, frozen_rows_room(&rows));
    frozen_rows_score(&rows, model->fit, risk);
    Hazard frozen = {rows.first_row, rows.from, rows.to, risk, hazard.jump, hazard.cumulative};
    CHECK_CLOSE(hazard_by(model, &frozen, 0, UNTIL), expected, 1e-10);
}

TEST(a_frozen_chart_knows_only_the_next_due_moment)
{
    HazardModel model;
    REQUIRE(fit(ctx, NULL, PROCESS_STOP, 0, "x", &model));
    const Cohort *cohort = model.process.cohort;
    double intercept = cox_intercept(ctx, &model.data, model.fit, 0).estimate;
    for (int32_t i = 0; i < N / 10; i++) {
        if (process_next_due(&model.process, i, 0) >= 30)
            continue;
        double x = cohort->variables->value[cohort->variables->first[i]];
        check_frozen(ctx, &model, (Window){i, 10, 100}, log1p(exp(intercept + model.fit->coef[0] * x)));
        check_frozen(ctx, &model, (Window){i, 10, 19}, 0);
    }
}

TEST(a_frozen_window_from_time_zero_has_the_propensity_score)
{
    HazardModel model;
    REQUIRE(fit(ctx, NULL, PROCESS_START, 0, "age", &model));
    Hazard hazard = hazard_of(ctx, &model, model.fit);
    for (int32_t i = 0; i < N / 10; i++) {
        double day = cohort_episodes(model.process.cohort, 0, i).n > 0 ? 0 : 40;
        check_frozen(ctx, &model, (Window){i, 0, day}, hazard_by(&model, &hazard, i, day));
    }
}
