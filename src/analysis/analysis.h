/* The whole analysis: from a cohort to the comparison of its rules. */
#pragma once

#include "inference/failed_checks.h"

/* Fits and estimates. NULL on error. The options have passed options_check. */
Comparison *compare_run(DtrContext *ctx, const Cohort *cohort, const Options *options);
/* Once the comparison has been checked: ranks the rules, and fills the tables of estimates and best rules. */
void compare_conclude(DtrContext *ctx, Comparison *comparison, const FailedChecks *failed_checks);
