/* A short list of numbers, such as thresholds or horizons. */
#pragma once

typedef struct {
    int n;
    double *value;
} NumberList;

static inline double number_list_last(const NumberList *list)
{
    return list->value[list->n - 1];
}
