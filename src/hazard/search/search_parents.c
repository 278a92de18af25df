/* The conditions within which the search looks for one more step. */
#include "hazard/search/parts.h"

#include <string.h>

static void add_parent(Parents *parents, SearchTerm term)
{
    for (int i = 0; i < parents->n; i++)
        if (memcmp(&parents->term[i], &term, sizeof term) == 0)
            return;
    if (parents->n < SEARCH_MAX_PARENTS)
        parents->term[parents->n++] = term;
}

void search_near_parents(const SearchRows *rows, const SearchTerms *terms, Parents *parents)
{
    parents->n = 0;
    add_parent(parents, (SearchTerm){0, -1});
    const int clocks[] = {rows->since, rows->time};
    for (int k = 0; k < 2; k++)
        for (int c = 0; c < rows->quantity[clocks[k]].n_cuts; c++)
            add_parent(parents, (SearchTerm){1, -1, {{clocks[k], STEP_BELOW, (uint64_t)c}}});
    for (int t = 0; t < terms->n; t++)
        for (int s = -1; s < terms->term[t].n_steps; s++)
            add_parent(parents, search_term_without(&terms->term[t], s));
    for (int t = 0; t < terms->n; t++)
        for (int s = 0; s < terms->term[t].n_steps; s++)
            add_parent(parents, search_term_turned(rows, &terms->term[t], s));
}

/* Its steps on the marker, and on the time since that was measured. */
static SearchTerm guideline_of(const SearchRows *rows, const SearchTerm *term)
{
    SearchTerm guideline = {.slope = -1};
    for (const Step *step = term->step; step < term->step + term->n_steps; step++) {
        const Quantity *quantity = &rows->quantity[step->quantity];
        if (quantity->variable == COHORT_MARKER &&
            (quantity->kind == QUANTITY_LATEST || quantity->kind == QUANTITY_SINCE))
            search_term_add(&guideline, *step);
    }
    return guideline;
}

static void add_each_level(const SearchRows *rows, SearchTerm within, Parents *parents)
{
    for (int q = 0; q < rows->n_quantities; q++)
        for (int level = 0; level < rows->quantity[q].n_levels; level++) {
            SearchTerm parent = within;
            if (search_term_add(&parent, (Step){q, STEP_AMONG, UINT64_C(1) << level}))
                add_parent(parents, parent);
        }
}

void search_level_parents(const SearchRows *rows, const SearchTerms *terms, Parents *parents)
{
    parents->n = 0;
    for (int t = 0; t < terms->n; t++) {
        SearchTerm guideline = guideline_of(rows, &terms->term[t]);
        for (int s = 0; s < guideline.n_steps; s++)
            if (rows->quantity[guideline.step[s].quantity].kind == QUANTITY_LATEST) {
                add_each_level(rows, guideline, parents);
                add_each_level(rows, search_term_turned(rows, &guideline, s), parents);
            }
    }
}
