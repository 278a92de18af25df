/* What is known of a patient at some time, as the columns whose totals calibration keeps. */
#ifndef DTR_TRAITS_H
#define DTR_TRAITS_H

#include "records/cohort.h"

typedef enum {
    TRAIT_ONE,
    TRAIT_VALUE,
    TRAIT_BEND, /* how far the value is above a knot */
    TRAIT_PREVIOUS,
    TRAIT_LEVEL,
    TRAIT_MISSING,
    TRAIT_TIME,
    TRAIT_VALUE_BY_TIME,
    TRAIT_TREATED,
    TRAIT_TIME_TREATED
} TraitKind;

/* A number is kept within its limits, and is in standard deviations from its mean; 0 if it is missing. */
typedef struct {
    double lowest, highest, mean, std_dev;
} TraitScale;

typedef struct {
    TraitKind kind;
    int variable;
    TraitScale scale;
    double at;    /* the knot, on that scale, or the level */
    double ridge; /* greater for a trait that is likely to say less of the outcome */
    /* For judging what is left of its imbalance. The label is NULL if that is not judged. */
    const char *label;
    double mean, std_dev;
} Trait;

typedef struct {
    const Cohort *cohort;
    double until;
    int n;
    Trait *traits; /* the constant first; a variable's are together */
} Traits;

Traits traits_choose(DtrContext *ctx, const Cohort *cohort, double until, bool with_treatment);
void traits_fill(const Traits *traits, int32_t patient, double time, float *row);

#endif
