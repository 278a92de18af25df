/* A short list of numbers, such as thresholds or horizons. */
#ifndef DTR_NUMBER_LIST_H
#define DTR_NUMBER_LIST_H

typedef struct {
    int n;
    double *value;
} NumberList;

static inline double number_list_last(const NumberList *list)
{
    return list->value[list->n - 1];
}

#endif
