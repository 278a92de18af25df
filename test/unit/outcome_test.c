#include "harness.h"

#include "joint_cohort.h"

static KnownOutcomes *known_at(DtrContext *ctx, const Cohort *cohort, NumberList horizons, double window,
                               bool hu_hogan)
{
    OutcomeOptions options = {.window = window, .measurement_proves_survival = hu_hogan};
    return outcome_known(ctx, cohort, &horizons, &options);
}

/* Day 100, with a window of 20. */
TEST(the_records_are_read_by_the_rules)
{
    /* Equally near; dead on the day; lost after a measurement; measured just outside; never measured. */
    CohortVariable marker = {.varying = true,
                             .first = (int32_t[]){0, 2, 3, 4, 6, 6},
                             .time = (double[]){90, 110, 99, 80, 79, 121},
                             .value = (double[]){1, 2, 3, 4, 5, 6}};
    Cohort cohort = {.n = 5,
                     .n_variables = 1,
                     .variables = &marker,
                     .treatment = (double[]){0, 0, 0, 0, 0},
                     .death = (double[]){110, 100, INFINITY, INFINITY, INFINITY},
                     .last_contact = (double[]){110, 100, 90, 121, 100}};
    const KnownOutcomes *known = known_at(ctx, &cohort, (NumberList){1, (double[]){100}}, 20, false);
    CHECK(memcmp(known->vital, (uint8_t[]){VITAL_ALIVE, VITAL_DEAD, VITAL_UNKNOWN, VITAL_ALIVE, VITAL_ALIVE},
                 5) == 0);
    CHECK(known->value[0] == 1 && isnan(known->value[1]) && known->value[2] == 4);
    CHECK(isnan(known->value[3]) && isnan(known->value[4]));
    CHECK(known->lowest == 1 && known->highest == 6 && !known->treatment_unseen);
    CHECK(known_at(ctx, &cohort, (NumberList){1, (double[]){100}}, 20, true)->vital[2] == VITAL_ALIVE);
    CHECK(outcome_window(100, NAN) == 50 && outcome_window(730, NAN) == 180);

    CHECK(outcome_check(ctx, &cohort, known, 20));
    CHECK(!outcome_check(ctx, &cohort, known_at(ctx, &cohort, (NumberList){1, (double[]){122}}, 20, false),
                         20));
    cohort.treatment = (double[]){110, 99, 80, 121, 50};
    CHECK(known_at(ctx, &cohort, (NumberList){1, (double[]){100}}, 20, false)->treatment_unseen);
}

typedef struct {
    double lost, drawn_deaths, true_deaths;
    double unmeasured, error, squared_error, variance;
} DrawCalibration;

/* Draws from the right distribution are as far from the truth as from each other. */
static void tally(DrawCalibration *sums, const KnownCohort *truth, const KnownOutcomes *known,
                  const OutcomeDraw *draws)
{
    double horizon = known->horizon[0], noise = truth->design.noise;
    for (int32_t i = 0; i < known->n; i++) {
        if (known->vital[i] == VITAL_UNKNOWN) {
            sums->lost++;
            sums->drawn_deaths += ((draws[0].fatal_factor[i] <= 1) + (draws[1].fatal_factor[i] <= 1)) / 2.0;
            sums->true_deaths += truth->true_death[i] <= horizon;
        }
        if (known->vital[i] != VITAL_DEAD && isnan(known->value[i])) {
            double error = draws[0].value[i] - true_level(truth, i, horizon);
            sums->unmeasured++;
            sums->error += error;
            sums->squared_error += error * error + noise * noise;
            sums->variance += pow(draws[0].value[i] - draws[1].value[i], 2);
        }
    }
}

static DrawCalibration calibrate(DtrContext *ctx, JointDesign design, JointMethod method, int n_cohorts)
{
    DrawCalibration sums = {0};
    JointOptions options = true_options(method);
    options.quadrature_points = 3;
    for (design.seed = 1; design.seed <= n_cohorts; design.seed++) {
        const KnownCohort *truth = known_cohort(ctx, design);
        const KnownOutcomes *known =
            known_at(ctx, &truth->cohort, (NumberList){1, (double[]){900}}, 50, false);
        const JointModel *model = joint_build(ctx, &truth->cohort, &options);
        if (CHECK(model != NULL))
            tally(&sums, truth, known,
                  (OutcomeDraw[]){imputation_of(ctx, model, known, 0), imputation_of(ctx, model, known, 1)});
    }
    return sums;
}

/* Bounds are about four standard errors, with the fit's own uncertainty. */
static void check_calibration(DrawCalibration sums)
{
    CHECK(fabs(sums.drawn_deaths - sums.true_deaths) < 4 * sqrt(2 * sums.true_deaths));
    CHECK(fabs(sums.error) < 4 * sqrt(2 * sums.squared_error));
    CHECK_CLOSE(sums.variance, sums.squared_error, 4 * sqrt(4 / sums.unmeasured));
}

TEST(two_step_imputations_are_calibrated)
{
    check_calibration(calibrate(ctx, usual_design(2000, 0), JOINT_TWO_STEP, 5));
}

TEST(full_likelihood_imputations_are_calibrated)
{
    JointDesign design = usual_design(1000, 0);
    design.noise = 4;
    design.link = -0.3;
    design.hazard = 3e-4;
    check_calibration(calibrate(ctx, design, JOINT_LIKELIHOOD, 1));
}

/* With one noisy measurement, having lived says much: survivors' levels are above what it suggests. */
TEST(the_full_likelihood_draws_effects_given_survival)
{
    JointDesign design = usual_design(600, 1);
    design.noise = 4;
    design.link = -0.4;
    design.hazard = 1e-3;
    design.dropout = 1e-9;
    KnownCohort *truth = known_cohort(ctx, design);
    CohortVariable *marker = &truth->cohort.variables[COHORT_MARKER];
    for (int32_t i = 300; i < design.n; i++)
        marker->first[i + 1] = marker->first[300];
    JointOptions options = true_options(JOINT_LIKELIHOOD);
    options.quadrature_points = 3;
    const JointModel *model = joint_build(ctx, &truth->cohort, &options);
    REQUIRE(model);
    const KnownOutcomes *known = known_at(ctx, &truth->cohort, (NumberList){1, (double[]){900}}, 0, false);
    double drawn = 0, fitted = 0, n = 0, level;
    for (int m = 0; m < 5; m++) {
        OutcomeDraw draw = imputation_of(ctx, model, known, m);
        for (int32_t i = 300; i < design.n; i++)
            if (known->vital[i] == VITAL_ALIVE) {
                joint_trajectory(ctx, model, i, 1, known->horizon, &level);
                drawn += draw.value[i] - true_level(truth, i, 900);
                fitted += level - true_level(truth, i, 900);
                n++;
            }
    }
    CHECK(fitted / n < -2.5);
    CHECK_CLOSE(drawn / n, 0, 1.5);
}

TEST(draws_keep_their_order_their_range_and_the_records)
{
    JointOptions options = true_options(JOINT_TWO_STEP);
    const Cohort *cohort = &known_cohort(ctx, usual_design(500, 1))->cohort;
    const JointModel *model = joint_build(ctx, cohort, &options);
    REQUIRE(model);
    for (int proves = 0; proves < 2; proves++) {
        KnownOutcomes *known = known_at(ctx, cohort, (NumberList){3, (double[]){300, 600, 900}}, NAN, proves);
        known->lowest = 38;
        OutcomeDraw draw = imputation_of(ctx, model, known, 0), again = imputation_of(ctx, model, known, 0);
        for (size_t at = 0; at < 1500; at++) {
            CHECK(draw.fatal_factor[at] == again.fatal_factor[at]);
            CHECK(at < 500 || draw.fatal_factor[at] <= draw.fatal_factor[at - 500]);
            CHECK((known->vital[at] == VITAL_DEAD) == (draw.fatal_factor[at] == 0));
            CHECK(known->vital[at] != VITAL_ALIVE || isinf(draw.fatal_factor[at]));
            if (known->vital[at] != VITAL_DEAD)
                CHECK(isnan(known->value[at]) ? draw.value[at] >= 38 && draw.value[at] <= known->highest
                                              : draw.value[at] == known->value[at]);
        }
        outcome_note_strays(ctx, model, known);
        CHECK(has_note(ctx, "held at its edge"));
    }
}

/* Deaths are kept for the first few of one group, so its coefficient is infinite. */
TEST(few_deaths_give_few_drawn_deaths)
{
    for (int kept = 0; kept <= 4; kept++) {
        Cohort *cohort = &known_cohort(ctx, usual_design(200, 1))->cohort;
        for (int32_t i = 0, deaths = 0; i < cohort->n; i++)
            if (isfinite(cohort->death[i]) && (i % 2 == 0 || deaths++ >= kept))
                cohort->death[i] = INFINITY;
        JointOptions options = true_options(kept == 3 ? JOINT_LIKELIHOOD : JOINT_TWO_STEP);
        const JointModel *model = joint_build(ctx, cohort, &options);
        REQUIRE(model);
        CHECK(isnan(term_named(ctx, model, "death", "group").estimate));
        CHECK(joint_summary(model).death_infinite == (kept > 0));
        const KnownOutcomes *known = known_at(ctx, cohort, (NumberList){1, (double[]){990}}, NAN, false);
        int drawn = 0;
        for (int m = 0; m < 50; m++) {
            OutcomeDraw draw = imputation_of(ctx, model, known, m);
            for (int32_t i = 0; i < cohort->n; i++)
                drawn += known->vital[i] == VITAL_UNKNOWN && draw.fatal_factor[i] <= 1;
        }
        /* The lost have less time at risk than the followed had. */
        CHECK(drawn <= 50 * kept && (drawn > 0) == (kept > 0));
    }
}
