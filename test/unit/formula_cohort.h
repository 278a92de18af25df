/* Six patients with every kind of variable, for the tests and the fuzzer of formulas. */
#pragma once

#include <math.h>

#include "formula/design.h"

enum { CD4, AGE, SEX, STAGE, SITE, BMI, WAZ, N_VARIABLES };

typedef struct {
    const Formula *formula;
    const Cohort *cohort;
    double time;
} CohortAtTime;

/* All are measured at entry. waz is measured on day 10, in the first patient only. */
static inline Cohort *formula_cohort(DtrContext *ctx)
{
    static const char *sexes[] = {"F", "M"}, *stages[] = {"A", "B", "C"}, *sites[] = {"north", "south"};
    static int32_t one_each[] = {0, 1, 2, 3, 4, 5, 6}, first_only[] = {0, 1, 1, 1, 1, 1, 1};
    static double cd4[] = {400, 100, 225, 900, 0, 625}, at_entry[6], age[] = {10, 12, 15, 11, 19, 14},
                  sex[] = {0, 1, 0, 1, 0, 1}, stage[] = {0, 1, 2, 0, 1, 2}, site[] = {0, 1, NAN, 0, 1, NAN},
                  bmi[] = {16, NAN, 25, 16, 36, NAN}, waz[] = {-1.5}, day_ten[] = {10};
    static double treatment[] = {0, 20, 40, 60, INFINITY, INFINITY},
                  death[] = {INFINITY, INFINITY, INFINITY, INFINITY, INFINITY, INFINITY},
                  last_contact[] = {200, 200, 200, 200, 200, 200};
    const CohortVariable variables[] = {
        {.name = "cd4", .varying = true, .value = cd4, .first = one_each, .time = at_entry},
        {.name = "age", .value = age},
        {.name = "sex", .n_levels = 2, .levels = sexes, .value = sex},
        {.name = "stage", .n_levels = 3, .levels = stages, .value = stage},
        {.name = "Site \"id\"", .n_levels = 2, .levels = sites, .value = site},
        {.name = "bmi", .value = bmi},
        {.name = "waz", .varying = true, .value = waz, .first = first_only, .time = day_ten},
    };
    Cohort cohort = {.n = 6,
                     .treatment = treatment,
                     .death = death,
                     .last_contact = last_contact,
                     .n_variables = N_VARIABLES,
                     .variables = context_copy(ctx, variables, N_VARIABLES, sizeof *variables)};
    return context_copy(ctx, &cohort, 1, sizeof cohort);
}

static inline void inputs_at_time(const void *state, int64_t row, double *inputs)
{
    const CohortAtTime *at = state;
    formula_inputs(at->formula, at->cohort, (int32_t)row, at->time, INFINITY, inputs);
}

/* Built on the first n_patients as they are on day 100. NULL on error. */
static inline Design *design_on(DtrContext *ctx, const Cohort *cohort, int32_t n_patients, FormulaUse use,
                                const char *text)
{
    const Formula *formula = formula_parse(ctx, cohort, use, text);
    CohortAtTime at = {formula, cohort, 100};
    DesignSample sample = {n_patients, inputs_at_time, &at};
    return formula ? design_build(ctx, cohort, formula, &sample) : NULL;
}
