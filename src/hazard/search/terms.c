/* The terms of the search: where they hold, and what they are charged. */
#include "hazard/search/parts.h"

#include <math.h>
#include <string.h>

/* A term of two known steps pays Schwarz's log(starts); each step more or less is charged this. */
#define STEP_CHARGE 2
/* For leaving the smooth formula at all, which chance should seldom bring about. */
#define FIRST_TERM_CHARGE 4

#define CACHED_STEPS 64

struct StepCache {
    int64_t uses, last_use[CACHED_STEPS];
    Step step[CACHED_STEPS];
    uint64_t *bits; /* for each step, a bit for each row */
};

static bool step_holds(Step step, int bin)
{
    if (bin == SEARCH_NULL_BIN || step.kind == STEP_NULL)
        return bin == SEARCH_NULL_BIN && step.kind == STEP_NULL;
    if (step.kind == STEP_AMONG)
        return bin < SEARCH_MAX_LEVELS && step.at >> bin & 1;
    return ((uint64_t)bin <= step.at) == (step.kind == STEP_BELOW);
}

static bool comes_before(Step a, Step b)
{
    return a.quantity != b.quantity ? a.quantity > b.quantity : a.kind > b.kind;
}

bool search_term_add(SearchTerm *term, Step step)
{
    int place = 0;
    while (place < term->n_steps && comes_before(term->step[place], step))
        place++;
    if (place == term->n_steps || comes_before(step, term->step[place])) {
        if (term->n_steps == SEARCH_MAX_STEPS)
            return false;
        memmove(term->step + place + 1, term->step + place, (size_t)(term->n_steps++ - place) * sizeof step);
    }
    term->step[place] = step;
    return true;
}

SearchTerm search_term_without(const SearchTerm *term, int step)
{
    SearchTerm rest = {.slope = -1};
    for (int s = 0; s < term->n_steps; s++)
        if (s != step)
            rest.step[rest.n_steps++] = term->step[s];
    return rest;
}

static size_t words_of(const SearchRows *rows)
{
    return ((size_t)rows->n_rows + 63) / 64;
}

StepCache *search_step_cache(DtrContext *ctx, const SearchRows *rows)
{
    StepCache *cache = NEW(ctx, StepCache, 1);
    cache->bits = NEW(ctx, uint64_t, CACHED_STEPS * words_of(rows));
    return cache;
}

/* The step asked for longest ago gives way, so a term's steps never displace each other. */
static const uint64_t *rows_of_step(const SearchRows *rows, Step step)
{
    StepCache *cache = rows->steps;
    int slot = 0;
    bool found = false;
    for (int i = 0; i < CACHED_STEPS && !found; i++) {
        found = cache->last_use[i] > 0 && memcmp(&cache->step[i], &step, sizeof step) == 0;
        slot = found || cache->last_use[i] < cache->last_use[slot] ? i : slot;
    }
    uint64_t *bits = cache->bits + (size_t)slot * words_of(rows), holds[SEARCH_BINS];
    cache->step[slot] = step;
    cache->last_use[slot] = ++cache->uses;
    if (found)
        return bits;
    for (int bin = 0; bin < SEARCH_BINS; bin++)
        holds[bin] = step_holds(step, bin);
    memset(bits, 0, words_of(rows) * sizeof *bits);
    for (int32_t row = 0; row < rows->n_rows; row++)
        bits[row / 64] |= holds[search_bins(rows, row)[step.quantity]] << row % 64;
    return bits;
}

int32_t search_term_rows(const SearchRows *rows, const SearchTerm *term, int32_t *list)
{
    const uint64_t *bits[SEARCH_MAX_STEPS];
    for (int s = 0; s < term->n_steps; s++)
        bits[s] = rows_of_step(rows, term->step[s]);
    int32_t n = 0;
    for (int32_t first = 0; first < rows->n_rows; first += 64) {
        uint64_t all = rows->n_rows - first < 64 ? (UINT64_C(1) << (rows->n_rows - first)) - 1 : UINT64_MAX;
        for (int s = 0; s < term->n_steps; s++)
            all &= bits[s][first / 64];
        for (; all; all &= all - 1)
            list[n++] = first + __builtin_ctzll(all);
    }
    return n;
}

static uint64_t all_levels(const Quantity *quantity)
{
    return UINT64_MAX >> (SEARCH_MAX_LEVELS - quantity->n_levels);
}

SearchTerm search_term_turned(const SearchRows *rows, const SearchTerm *term, int s)
{
    SearchTerm turned = search_term_without(term, s);
    Step step = term->step[s];
    if (step.kind == STEP_AMONG)
        step.at ^= all_levels(&rows->quantity[step.quantity]);
    else if (step.kind != STEP_NULL)
        step.kind = step.kind == STEP_BELOW ? STEP_FROM : STEP_BELOW;
    search_term_add(&turned, step);
    return turned;
}

static bool share_a_cut(const SearchRows *rows, Step a, Step b)
{
    if (a.quantity != b.quantity || (a.kind == STEP_NULL) != (b.kind == STEP_NULL))
        return false;
    return a.at == b.at || (a.kind == STEP_AMONG && (a.at ^ b.at) == all_levels(&rows->quantity[a.quantity]));
}

/* Of naming a quantity, for a new cut or a slope. */
static double quantity_charge(const SearchRows *rows, int quantity)
{
    return STEP_CHARGE + 2 * log(rows->n_quantities) + rows->quantity[quantity].own_charge;
}

static double cut_charge(const SearchRows *rows, Step step)
{
    const Quantity *quantity = &rows->quantity[step.quantity];
    if (step.kind != STEP_AMONG)
        return step.kind == STEP_NULL ? 0 : quantity->charge[step.at];
    /* Twice the logarithm of the number of ways to choose so many levels. */
    double charge = 0;
    for (int k = 0; k < __builtin_popcountll(step.at); k++)
        charge += 2 * log((quantity->n_levels - k) / (k + 1.0));
    return quantity->n_levels > 2 ? charge : 0;
}

/* Among the first n_terms terms. */
static double charge_after(const SearchRows *rows, const SearchTerms *terms, int n_terms, Step step)
{
    for (const SearchTerm *term = terms->term; term < terms->term + n_terms; term++)
        for (int s = 0; s < term->n_steps; s++)
            if (share_a_cut(rows, term->step[s], step))
                return 0;
    bool is_seed = step.kind != STEP_NULL && (step.quantity == rows->since || step.quantity == rows->time);
    return is_seed ? 0 : quantity_charge(rows, step.quantity) + cut_charge(rows, step);
}

double search_step_charge(const SearchRows *rows, const SearchTerms *terms, Step step)
{
    return STEP_CHARGE + charge_after(rows, terms, terms->n, step);
}

double search_slope_charge(const SearchRows *rows, int slope)
{
    return STEP_CHARGE + quantity_charge(rows, rows->slope[slope].quantity);
}

double search_charges(const SearchRows *rows, const SearchTerms *terms)
{
    double charges = terms->n > 0 ? FIRST_TERM_CHARGE : 0;
    for (int t = 0; t < terms->n; t++) {
        const SearchTerm *term = &terms->term[t];
        charges += log(rows->n_starts) + (term->n_steps - 2) * STEP_CHARGE +
                   (term->slope < 0 ? 0 : search_slope_charge(rows, term->slope));
        for (int s = 0; s < term->n_steps; s++)
            charges += charge_after(rows, terms, t, term->step[s]);
    }
    return charges;
}
