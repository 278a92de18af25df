#include "stats/near_ties.h"

#include <math.h>
#include <stddef.h>

#define TOLERANCE 0x1p-26 /* the root of a double's precision */

typedef struct {
    double *times, *others;
    int32_t n_times, n_others;
} Merger;

/* The least time that is left in either list, or NULL. */
static inline double *take_next(Merger *merger)
{
    if (merger->n_times > 0 && (merger->n_others == 0 || *merger->times <= *merger->others)) {
        merger->n_times--;
        return merger->times++;
    }
    return merger->n_others-- > 0 ? merger->others++ : NULL;
}

static double mean_distinct_size(Merger merger)
{
    double sum = 0, count = 0, last = -INFINITY;
    for (const double *time = take_next(&merger); time; time = take_next(&merger)) {
        sum += *time > last ? fabs(*time) : 0;
        count += *time > last;
        last = *time;
    }
    return count > 0 ? sum / count : 0;
}

void near_ties_merge(double *times, int32_t n_times, double *others, int32_t n_others)
{
    Merger merger = {.n_times = n_times, .n_others = n_others};
    merger.times = times;
    merger.others = others;
    double gap = TOLERANCE * fmax(1, mean_distinct_size(merger)), last = -INFINITY, first_of_chain = 0;
    for (double *time = take_next(&merger); time; time = take_next(&merger)) {
        if (*time - last > gap)
            first_of_chain = *time;
        last = *time;
        *time = first_of_chain;
    }
}
