/* Independent random streams, each fixed by a seed, a purpose and an index. */
#pragma once

#include <stdint.h>

#include <gsl/gsl_rng.h>

typedef enum {
    RANDOM_RESAMPLE = 1,
    RANDOM_IMPUTATION,
    RANDOM_RESAMPLE_IMPUTATION,
    RANDOM_SIMULATION,
    RANDOM_SUBSAMPLE
} RandomPurpose;

/* `gsl` serves GSL's distributions and points into the structure, which therefore must not be copied. */
typedef struct {
    gsl_rng gsl;
    uint64_t state[4];
} Random;

void random_init(Random *random, int64_t seed, RandomPurpose purpose, uint64_t index);
/* In (0, 1), ends excluded. */
double random_uniform(Random *random);
double random_normal(Random *random);
double random_exponential(Random *random);
/* Each of n units has a count of k with the chance 1 / k, and otherwise of 0. */
void random_subsample(Random *random, int32_t n, int k, int32_t *count);
/* How often each of n units is drawn in n draws with replacement. */
void random_counts(Random *random, int32_t n, int32_t *count);
