/* Weighted means of independent estimates, with limits from theirs. */
#ifndef DTR_COMBINATION_H
#define DTR_COMBINATION_H

#include "estimate/interval.h"

typedef struct {
    double weight; /* those of one mean add up to 1 */
    Interval interval;
    double spread; /* how far its limits would reach if they were symmetric */
} Addend;

/* The geometric mean of the two reaches: about the standard error times the critical value. */
double combination_spread(Interval interval);
/* A standard error or limit that any addend lacks is NaN. */
Addend combination_mean(const Addend *addends, int n);
/* Higgins and Thompson's I squared, from 0 to 1. NaN unless two or more all have a positive error. */
double combination_heterogeneity(const Addend *addends, int n);

#endif
