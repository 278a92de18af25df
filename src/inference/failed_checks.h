/* The failed checks, by the results that they bear on. Each text names checks, and is NULL if none failed. */
#pragma once

#include "inference/comparison.h"

typedef struct {
    const char **to_weights; /* by horizon, then rule: such a rule is not ranked */
    const char **others;     /* by horizon, then outcome: these are caveats */
    bool *bar_ranking;       /* by horizon: for one of those, no rule is ranked */
    int n_outcomes;          /* dtr.compare has one */
} FailedChecks;

static inline const char *failed_checks_others(const FailedChecks *failed_checks, int horizon, int population)
{
    return failed_checks
        ->others[horizon * failed_checks->n_outcomes + population % failed_checks->n_outcomes];
}

typedef struct {
    const char *to_weights, *others;
    const char *to_reference; /* to its weights, if the row sets another rule against it */
} RowFailures;

/* The table is one of the comparison's results. */
RowFailures failed_checks_to_row(const FailedChecks *failed_checks, const Comparison *comparison,
                                 const DtrTable *table, int64_t row);
/* Ends each row's note with its failed checks, since many clients show no warning. */
void failed_checks_add_to_notes(DtrContext *ctx, const FailedChecks *failed_checks,
                                const Comparison *comparison, DtrTable *table);
/* Whether a clause of a note is one of those. */
bool failed_checks_begin(const char *clause);
/* Up to the next semicolon, but for those in a quoted rule. */
size_t note_clause_length(const char *clause);
