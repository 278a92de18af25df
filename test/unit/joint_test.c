#include "harness.h"

#include "outcomes/marker/joint/parts.h"
#include "joint_cohort.h"
#include "stats/vector.h"

static JointModel *build(DtrContext *ctx, JointDesign design, JointOptions options)
{
    return joint_build(ctx, &known_cohort(ctx, design)->cohort, &options);
}

static JointDesign deadly_design(int32_t n)
{
    JointDesign design = usual_design(n, 1);
    design.hazard = 4e-4;
    return design;
}

/* Six patients, followed to days 1, 2, 3, 4, 4 and 9; deaths on days 1, 3, 4 and 4. */
TEST(the_grid_measures_time_by_the_nelson_aalen_hazard)
{
    Cohort cohort = {.n = 6,
                     .death = (double[]){1, INFINITY, 3, 4, 4, INFINITY},
                     .last_contact = (double[]){1, 2, 3, 4, 4, 9}};
    DeathGrid grid = death_grid_build(ctx, &cohort, NULL, INFINITY, 2);
    REQUIRE(grid.n_times == 3 && grid.n_intervals == 2);
    CHECK(grid.edge[1] == 2 && grid.deaths[0] == 2 && grid.deaths[1] == 2);
    CHECK_CLOSE(grid.hazard[3], 1.0 / 6 + 1.0 / 4 + 2.0 / 3, 1e-14);

    DeathSegment segments[3];
    REQUIRE(death_grid_segments(&grid, -1, 9, INFINITY, segments) == 2);
    CHECK_CLOSE(segments[0].time, 0.4 * 1 + 0.6 * 3, 1e-14);
    REQUIRE(death_grid_segments(&grid, -1, 3, 3, segments) == 2);
    CHECK_CLOSE(segments[0].share, 0.4, 1e-14);
    CHECK(segments[1].interval == 0 && segments[1].time == 3);
    cohort.treatment = cohort.death;
    REQUIRE(death_grid_follow_up(&grid, &cohort, 3, INFINITY, segments) == 2);
    CHECK_CLOSE(segments[1].share, 0.75, 1e-14);
    CHECK(death_grid_segments(&grid, 4, 9, 0, segments) == 0);
    CHECK(death_grid_build(ctx, &cohort, NULL, 3.5, 2).n_times == 2);
}

static void check_counts(DtrContext *ctx, JointDesign design, JointOptions options)
{
    const Cohort *cohort = &known_cohort(ctx, design)->cohort;
    int32_t *count = NEW(ctx, int32_t, cohort->n);
    Random random;
    random_init(&random, 1, RANDOM_RESAMPLE, 0);
    random_counts(&random, cohort->n, count);
    const JointModel *model = joint_build(ctx, cohort, &options);
    const JointModel *copied = joint_build(ctx, cohort_of_copies(ctx, cohort, count), &options);
    REQUIRE(model && copied);
    const JointFit *refit = joint_refit(ctx, model, count), *expected = copied->whole;
    REQUIRE(refit);
    int n = refit->n_parameters;
    /* A refit stops within about 0.03 standard errors. */
    for (int k = 0; k < n; k++) {
        const double *spread = expected->spread + k * n;
        CHECK(fabs(refit->estimate[k] - expected->estimate[k]) < 0.05 * sqrt(vector_dot(spread, spread, n)));
    }
    CHECK_CLOSE(vector_sum(refit->death->grid.deaths, refit->death->grid.n_intervals),
                joint_summary(copied).deaths, 1e-14);
}

TEST(counts_equal_copies)
{
    JointDesign design = deadly_design(300);
    JointOptions options = true_options(JOINT_TWO_STEP);
    check_counts(ctx, design, options);
    design.time_step = 100;
    options.variance_model = "time";
    check_counts(ctx, design, options);
    check_counts(ctx, deadly_design(120), true_options(JOINT_LIKELIHOOD));
}

static void check_score(DtrContext *ctx, const char *death_model, double tolerance)
{
    JointOptions options = true_options(JOINT_TWO_STEP);
    options.death_model = death_model;
    options.variance_model = "time";
    options.quadrature_points = 9;
    const JointModel *model = build(ctx, deadly_design(50), options);
    REQUIRE(model);
    const JointFit *fit = model->whole;
    int width = fit->n_parameters, n = width + fit->death->grid.n_intervals;
    double *at = NEW(ctx, double, n), *score = NEW(ctx, double, n), *unused = NEW(ctx, double, n);
    for (int k = 0; k < n; k++)
        at[k] = k < width ? 1.02 * fit->estimate[k] : log(fit->death->baseline[k - width]);
    JointIntegral *integral = joint_integral_new(ctx, model, fit, NULL);
    joint_integral(ctx, integral, at, score);
    for (int k = 0; k < width + 2; k++) {
        double unit =
            k < width ? sqrt(vector_dot(fit->spread + k * width, fit->spread + k * width, width)) : 1;
        at[k] += 1e-4 * unit;
        double rise = joint_integral(ctx, integral, at, unused);
        at[k] -= 2e-4 * unit;
        rise -= joint_integral(ctx, integral, at, unused);
        at[k] += 1e-4 * unit;
        CHECK_CLOSE(score[k] * unit - rise / 2e-4, 0, tolerance);
    }
}

/* Tolerances are per standard error. A curve in the level is interpolated, so its score is less exact. */
TEST(the_score_of_the_full_likelihood_matches_differences)
{
    check_score(ctx, "marker * treated + group", 1e-6);
    check_score(ctx, "ns(marker, 2) + group", 1e-3);
}

TEST(without_a_link_the_likelihood_is_the_sum_of_its_parts)
{
    JointOptions options = true_options(JOINT_LIKELIHOOD);
    options.death_model = "1";
    JointDesign design = deadly_design(100);
    KnownCohort *known = known_cohort(ctx, design);
    const JointModel *both = joint_build(ctx, &known->cohort, &options);
    REQUIRE(both);
    /* Each death adds the log of its Nelson-Aalen jump, and the hazards sum to the number of deaths. */
    double survival = 0;
    for (int32_t i = 0; i < design.n; i++) {
        int at_risk = 0;
        for (int32_t other = 0; other < design.n; other++)
            at_risk += known->cohort.last_contact[other] >= known->cohort.death[i];
        survival -= at_risk > 0 ? log(at_risk) + 1 : 0;
    }
    for (int32_t i = 0; i < design.n; i++)
        known->cohort.death[i] = INFINITY;
    const JointModel *marker_alone = joint_build(ctx, &known->cohort, &options);
    REQUIRE(marker_alone);
    CHECK_CLOSE(joint_summary(both).loglik - joint_summary(marker_alone).loglik, survival, 1e-7);
}

TEST(a_sampled_large_cohort_recovers_the_truth)
{
    JointDesign design = usual_design(25000, 1);
    design.noise = 0.3;
    design.visit_gap = 400;
    design.slope_spread = 0;
    JointOptions options = true_options(JOINT_TWO_STEP);
    options.random_effects = "1";
    const JointModel *model = build(ctx, design, options);
    REQUIRE(model);
    JointTerm link = term_named(ctx, model, "death", "marker"),
              group = term_named(ctx, model, "death", "group");
    CHECK(fabs(link.estimate - design.link) < 3 * link.std_error && link.std_error < 0.01);
    CHECK(fabs(group.estimate - 0.5) < 3 * group.std_error);
    CHECK(model->whole->death->rows.n_rows < DEATH_MOST_ROWS);

    JointResiduals residuals;
    joint_residuals(ctx, model, &residuals);
    CHECK(residuals.n == model->whole->marker->n_rows);
    CHECK_CLOSE(vector_sum(residuals.residual, residuals.n) / residuals.n, 0, 0.02);
    CHECK_CLOSE(vector_dot(residuals.residual, residuals.residual, residuals.n) / residuals.n, 1, 0.02);
    CHECK(ctx->peak_bytes < joint_bytes(model->cohort, &options) + 1000.0 * design.n);
}

TEST(time_alone_is_dropped_from_the_death_model)
{
    JointOptions options = true_options(JOINT_TWO_STEP);
    options.death_model = "marker + time";
    const JointModel *model = build(ctx, deadly_design(600), options);
    REQUIRE(model && !death_grid_is_exact(&model->whole->death->grid));
    CHECK(isnan(term_named(ctx, model, "death", "time").estimate) &&
          has_note(ctx, "time in death_model is dropped"));
}

TEST(the_hazards_test_finds_an_effect_that_ends)
{
    JointOptions options = true_options(JOINT_TWO_STEP);
    KnownCohort *known = known_cohort(ctx, deadly_design(1000));
    for (int broken = 0; broken < 2; broken++) {
        for (int32_t i = 1; broken && i < 1000; i += 2)
            known->cohort.death[i] = known->cohort.death[i] > 400 ? INFINITY : known->cohort.death[i];
        const JointModel *model = joint_build(ctx, &known->cohort, &options);
        const char **terms;
        CoxHazardsTest *tests;
        REQUIRE(model && joint_test_hazards(ctx, model, &terms, &tests) == 2);
        CHECK(broken ? tests[1].p < 1e-6 : tests[2].p > 0.001);
    }
}

TEST(the_scale_is_found_in_any_unit)
{
    for (MarkerScale scale = SCALE_IDENTITY; scale <= SCALE_LOG; scale++)
        for (int power = -3; power <= 3; power += 6) {
            Cohort *cohort = &known_cohort(ctx, usual_design(400, 1))->cohort;
            CohortVariable *marker = &cohort->variables[COHORT_MARKER];
            for (int32_t at = 0; at < marker->first[cohort->n]; at++)
                marker->value[at] = pow(10, power) * joint_from_scale(scale, (marker->value[at] - 10) / 8);
            JointOptions options = true_options(JOINT_TWO_STEP);
            options.scale = SCALE_AUTO;
            const JointModel *model = joint_build(ctx, cohort, &options);
            CHECK(model && joint_options_used(model)->scale == scale);
        }
}

TEST(a_smooth_term_follows_a_curve)
{
    KnownCohort *known = known_cohort(ctx, usual_design(400, 1));
    CohortVariable *marker = &known->cohort.variables[COHORT_MARKER];
    for (int32_t at = 0; at < marker->first[400]; at++)
        marker->value[at] += 3 * sin(marker->time[at] / 150);
    JointOptions options = true_options(JOINT_TWO_STEP);
    options.marker_model = "group + s(time) + time_treated";
    const JointModel *model = joint_build(ctx, &known->cohort, &options);
    REQUIRE(model);
    for (int day = 0; day <= 900; day += 100) {
        double error = 0, time = day, level;
        for (int32_t i = 0; i < 400; i++) {
            joint_trajectory(ctx, model, i, 1, &time, &level);
            error += (level - true_level(known, i, time) - 3 * sin(time / 150)) / 400;
        }
        CHECK_CLOSE(error, 0, 0.6);
    }
}
