/*
 * Spells the limits of sites plainly. Terms that are chosen one at a time often overlap and cancel, such as
 *
 *     I(hb < 8) and I(site IN ('K', 'L') AND hb < 8),    with coefficients 2 and -2.
 *
 * Together such terms give each level of the category a step in log risk at each cut of the marker. The
 * levels that have a like step at one cut can share one term, and those with next to none need no term.
 */
#include "hazard/search/parts.h"

#include <math.h>
#include <string.h>

/* A step is like the greatest at its cut if it is this share of that. */
#define LIKE_SHARE 0.5
/* A cut goes if its greatest step is under this share of the greatest of all. */
#define LEAST_SHARE 0.25

/* How much higher the log risk is just below each cut than above it. */
typedef struct {
    int category, marker; /* quantities */
    SearchTerm rest;      /* the other indicators, which all the terms must share */
    double step[SEARCH_MAX_CUTS][SEARCH_MAX_LEVELS], greatest[SEARCH_MAX_CUTS];
} Steps;

static SearchTerm rest_of(const Steps *steps, const SearchTerm *term)
{
    SearchTerm rest = {.slope = term->slope};
    for (const Indicator *own = term->indicator; own < term->indicator + term->n_indicators; own++)
        if ((own->quantity != steps->category && own->quantity != steps->marker) || own->kind == IS_NULL)
            search_term_add(&rest, *own);
    return rest;
}

/* False if the term is of another kind. */
static bool add_steps(Steps *steps, int n_levels, const SearchTerm *term, double coef)
{
    SearchTerm rest = rest_of(steps, term);
    if (memcmp(&rest, &steps->rest, sizeof rest) != 0)
        return false;
    const Indicator *end = term->indicator + term->n_indicators;
    uint64_t levels = UINT64_MAX;
    bool any = false;
    for (const Indicator *own = term->indicator; own < end; own++)
        levels &= own->quantity == steps->category && own->kind == IS_AMONG ? own->at : UINT64_MAX;
    for (const Indicator *own = term->indicator; own < end; own++) {
        if (own->quantity != steps->marker || own->kind == IS_NULL)
            continue;
        any = true;
        for (int level = 0; level < n_levels; level++)
            steps->step[own->at][level] +=
                (double)(levels >> level & 1) * (own->kind == IS_BELOW ? coef : -coef);
    }
    return any;
}

/* The term names those whose hazard is higher. */
static void add_limit(const Steps *steps, int n_levels, int cut, SearchTerms *terms)
{
    uint64_t levels = 0;
    double sum = 0;
    for (int level = 0; level < n_levels; level++)
        if (steps->step[cut][level] / steps->greatest[cut] > LIKE_SHARE) {
            levels |= UINT64_C(1) << level;
            sum += steps->step[cut][level];
        }
    SearchTerm term = steps->rest;
    search_term_add(&term, (Indicator){steps->marker, sum > 0 ? IS_BELOW : IS_FROM, (uint64_t)cut});
    if (__builtin_popcountll(levels) < n_levels)
        search_term_add(&term, (Indicator){steps->category, IS_AMONG, levels});
    terms->coef[terms->n] = fabs(sum) / __builtin_popcountll(levels);
    terms->term[terms->n++] = term;
}

SearchTerms search_join_limits(const SearchRows *rows, const SearchTerms *terms, int category)
{
    if (terms->n == 0)
        return *terms;
    Steps steps = {.category = category, .marker = rows->marker};
    steps.rest = rest_of(&steps, &terms->term[terms->n - 1]);
    int n_levels = rows->quantity[category].n_levels, n_cuts = rows->quantity[rows->marker].n_cuts;
    SearchTerms joined = {0};
    for (int t = 0; t < terms->n; t++)
        if (!add_steps(&steps, n_levels, &terms->term[t], terms->coef[t])) {
            joined.coef[joined.n] = terms->coef[t];
            joined.term[joined.n++] = terms->term[t];
        }
    double greatest = 0;
    for (int cut = 0; cut < n_cuts; cut++)
        for (int level = 0; level < n_levels; level++) {
            if (fabs(steps.step[cut][level]) > fabs(steps.greatest[cut]))
                steps.greatest[cut] = steps.step[cut][level];
            greatest = fmax(greatest, fabs(steps.step[cut][level]));
        }
    for (int cut = 0; cut < n_cuts && joined.n < terms->n; cut++)
        if (fabs(steps.greatest[cut]) > LEAST_SHARE * greatest)
            add_limit(&steps, n_levels, cut, &joined);
    return joined;
}
