/* One patient with a long history, for the tests and the fuzzer of conditions. */
#pragma once

#include <math.h>

#include "formula/condition_tree.h"

#define JUNE_2013 15857 /* its first day, counted from 1970 */

static inline double next_change(Condition *condition, const Cohort *cohort, double time)
{
    double next = INFINITY;
    condition_value(condition, cohort, 0, time, INFINITY, &next);
    return next;
}

static inline Cohort *one_patient(DtrContext *ctx)
{
    static const char *stages[] = {"A", "B", "it's"}, *truths[] = {"false", "true"};
    static int32_t six[] = {0, 6}, two[] = {0, 2};
    static double cd4_time[] = {-20, 0, 30, 60, 100, 200}, cd4[] = {300, 500, 340, 360, 280, 330},
                  stage_time[] = {10, 70}, stage[] = {0, 2}, illness_time[] = {0, 150}, illness[] = {0, 1},
                  age[] = {17.5}, bmi[] = {NAN}, smoker[] = {1}, never[] = {INFINITY}, end[] = {400},
                  entry[] = {JUNE_2013};
    const CohortVariable variables[] = {
        {.name = "cd4", .varying = true, .value = cd4, .first = six, .time = cd4_time},
        {.name = "age", .value = age},
        {.name = "bmi", .value = bmi},
        {.name = "smoker",
         .n_levels = 2,
         .levels = truths,
         .boolean = true,
         .true_level = 1,
         .value = smoker},
        {.name = "stage",
         .n_levels = 3,
         .levels = stages,
         .varying = true,
         .value = stage,
         .first = two,
         .time = stage_time},
        {.name = "illness", .varying = true, .value = illness, .first = two, .time = illness_time},
    };
    Cohort cohort = {.n = 1,
                     .treatment = never,
                     .death = never,
                     .last_contact = end,
                     .entry = entry,
                     .n_variables = 6,
                     .variables = context_copy(ctx, variables, 6, sizeof *variables)};
    return context_copy(ctx, &cohort, 1, sizeof cohort);
}
