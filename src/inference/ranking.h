/* The ranking of the rules by one measure at one horizon. */
#ifndef DTR_CONTEST_H
#define DTR_CONTEST_H

#include "inference/results.h"

/* Each array has an element for each rule. */
typedef struct {
    const Regimes *regimes;
    size_t block;
    double sign; /* 1 if more is better, -1 if less is */
    const Finding *findings;
    const Replicates *replicates;
    const char *const *failed; /* the failed checks on its weights, or NULL */
    const char *other_failures;
    bool is_barred; /* for one of those, no rule is ranked */
    Standing *standings;

    bool *ranked; /* it has an estimate, and no such failure */
    bool *tied;   /* it is ranked, and cannot be told from the leader, which is not counted */
    int n_estimated, n_ranked, n_tied;
    int leader; /* the ranked rule with the best estimate; -1 unless two or more are ranked */
    bool has_resamples, has_winner;
} Contest;

static inline double contest_score(const Contest *contest, int rule)
{
    return contest->sign * contest->findings[rule].value.pooled.estimate;
}

/* What a rule's row should say of its standing, or NULL. */
const char *contest_note(DtrContext *ctx, const Contest *contest, int rule);
/* Why even a winner is not to be relied on, or NULL. */
const char *contest_caveat(DtrContext *ctx, const Contest *contest);
const char *contest_explanation(DtrContext *ctx, const Contest *contest);

#endif
