/* The moments at which the weight of everyone at risk is summed. */
#ifndef DTR_KNOTS_H
#define DTR_KNOTS_H

#include "weights/courses.h"

/*
 * Ascending, from just before the decision at time zero to just after that at the last horizon. Each horizon
 * has one, after its decision. A small cohort has one at every start, event and death.
 */
Moment *knots_place(DtrContext *ctx, const Weighting *weighting, int *n_knots);

#endif
