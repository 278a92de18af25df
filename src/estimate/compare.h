/* The whole analysis: from a cohort to the comparison of its rules. */
#ifndef DTR_COMPARE_H
#define DTR_COMPARE_H

#include "estimate/comparison.h"

/* NULL on error. The options have passed options_check. */
Comparison *compare_run(DtrContext *ctx, const Cohort *cohort, const Options *options);

#endif
