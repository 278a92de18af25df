/* Times that differ only by rounding, such as 0.1 + 0.2 and 0.3, are one time. */
#ifndef DTR_NEAR_TIES_H
#define DTR_NEAR_TIES_H

#include <stdint.h>

/*
 * Takes two ascending lists as one set of times, and lowers each to the first of its chain of near ties. The
 * rule is that of R's survival: neighbours within 1.5e-8, or within that share of the distinct times' mean
 * size.
 */
void near_ties_merge(double *times, int32_t n_times, double *others, int32_t n_others);

#endif
