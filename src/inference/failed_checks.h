/* The failed checks, by the results that they bear on. Each text names checks, and is NULL if none failed. */
#ifndef DTR_OBJECTIONS_H
#define DTR_OBJECTIONS_H

#include "inference/comparison.h"

typedef struct {
    const char **to_weights; /* by horizon, then rule: such a rule is not ranked */
    const char **others;     /* by horizon, then outcome: these are caveats */
    bool *bar_ranking;       /* by horizon: for one of those, no rule is ranked */
    int n_outcomes;          /* dtr.compare has one */
} Objections;

static inline const char *objections_others(const Objections *objections, int horizon, int population)
{
    return objections->others[horizon * objections->n_outcomes + population % objections->n_outcomes];
}

typedef struct {
    const char *to_weights, *others;
    const char *to_reference; /* to its weights, if the row sets another rule against it */
} RowObjections;

/* The table is one of the comparison's results. */
RowObjections objections_to_row(const Objections *objections, const Comparison *comparison,
                                const DtrTable *table, int64_t row);
/* Ends each row's note with its failed checks, since many clients show no warning. */
void objections_add_to_notes(DtrContext *ctx, const Objections *objections, const Comparison *comparison,
                             DtrTable *table);
/* Whether a clause of a note is one of those. */
bool objections_begin(const char *clause);

#endif
