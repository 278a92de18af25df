/*
 * Blackman and Vigna's xoshiro256++, seeded through SplitMix64. GSL's generators take 32-bit seeds, too few
 * to keep a stream for each seed and each of a million patients apart.
 */
#include "stats/random.h"

#include <math.h>
#include <string.h>

#include <gsl/gsl_randist.h>

static uint64_t rotate(uint64_t bits, int by)
{
    return (bits << by) | (bits >> (64 - by));
}

static inline uint64_t next_bits(uint64_t *state)
{
    uint64_t result = rotate(state[0] + state[3], 23) + state[0];
    uint64_t shifted = state[1] << 17;
    state[2] ^= state[0];
    state[3] ^= state[1];
    state[1] ^= state[2];
    state[0] ^= state[3];
    state[2] ^= shifted;
    state[3] = rotate(state[3], 45);
    return result;
}

static uint64_t scramble(uint64_t bits)
{
    bits += 0x9e3779b97f4a7c15U;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebU;
    return bits ^ (bits >> 31);
}

static unsigned long next_word(void *state)
{
    return (unsigned long)(next_bits(state) >> 32);
}

static double next_uniform(void *state)
{
    return ((double)(next_bits(state) >> 12) + 0.5) * 0x1p-52;
}

static const gsl_rng_type generator = {
    .name = "xoshiro256++",
    .max = 0xffffffffUL,
    .size = 4 * sizeof(uint64_t),
    .get = next_word,
    .get_double = next_uniform,
};

void random_init(Random *random, int64_t seed, RandomPurpose purpose, uint64_t index)
{
    uint64_t key = scramble(scramble(scramble((uint64_t)seed) + (uint64_t)purpose) + index);
    for (int i = 0; i < 4; i++) {
        key = scramble(key);
        random->state[i] = key;
    }
    random->gsl = (gsl_rng){.type = &generator, .state = random->state};
}

double random_uniform(Random *random)
{
    return next_uniform(random->state);
}

double random_normal(Random *random)
{
    return gsl_ran_gaussian_ziggurat(&random->gsl, 1.0);
}

double random_exponential(Random *random)
{
    return -log(random_uniform(random));
}

void random_counts(Random *random, int32_t n, int32_t *count)
{
    memset(count, 0, (size_t)n * sizeof *count);
    for (int32_t i = 0; i < n; i++)
        count[(int32_t)((double)(next_bits(random->state) >> 12) * 0x1p-52 * n)]++;
}

void random_subsample(Random *random, int32_t n, int k, int32_t *count)
{
    for (int32_t i = 0; i < n; i++)
        count[i] = k * (next_bits(random->state) < UINT64_MAX / (uint64_t)k);
}
