/* The categories that few patients have. */
#ifndef DTR_RARE_LEVELS_H
#define DTR_RARE_LEVELS_H

#include "records/cohort.h"

/* How their new names begin. */
#define RARE_LEVEL "(rare_"

/* Where a patient's values begin, and so those of the patient before end. */
static inline int32_t variable_first_value(const CohortVariable *variable, int32_t patient)
{
    return variable->varying ? variable->first[patient] : patient;
}

/* For each level, the patients who have it at some time. */
int32_t *rare_levels_count(DtrContext *ctx, const CohortVariable *variable, int32_t n_patients);
/*
 * Renames the levels that fewer than `least` patients have, so that no later text can name them. They stay
 * apart in every model, and conditions may use either name. True and false are no secret, and stay.
 */
void rare_levels_rename(DtrContext *ctx, Cohort *cohort, int least);

#endif
