/* The course of the search: add a term, move the cuts, drop what no longer pays, and again. */
#include "hazard/search/search.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"
#include "hazard/search/parts.h"

#define MAX_ROUNDS 60
#define PROPOSALS 4
/* A proposal's gain is a guess, so one that falls short by less than this is still fitted. */
#define NEAR_MISS 3
#define MAX_MOVES 3
#define SAME_LENGTH 0.1
#define LEAST_STARTS 50
#define MAX_DROPS_TRIED 3

typedef struct {
    DtrContext *ctx;
    Parents *parents;
    SearchRows rows;
    SearchModel *best, *trial;
} Search;

static bool try_within(Search *search, const SearchTerms *terms, double slack)
{
    SearchModel *trial = search->trial;
    trial->terms = *terms;
    memcpy(trial->smooth_coef, search->best->smooth_coef,
           (size_t)search->rows.smooth.data.n_columns * sizeof(double));
    search_fit(search->ctx, &search->rows, trial);
    if (!(trial->length < search->best->length + slack))
        return false;
    search->trial = search->best;
    search->best = trial;
    return true;
}

/* Every change must shorten the description, so the search cannot go round in a circle. */
static bool try_terms(Search *search, const SearchTerms *terms)
{
    return try_within(search, terms, 0);
}

static void append(SearchTerms *terms, const SearchTerm *term)
{
    terms->coef[terms->n] = 0;
    terms->term[terms->n++] = *term;
}

static bool try_adding(Search *search, const SearchTerm *term)
{
    SearchTerms terms = search->best->terms;
    append(&terms, term);
    int quantity = term->slope >= 0 ? search->rows.slope[term->slope].quantity : -1;
    if (quantity < 0 || !search->rows.quantity[quantity].has_nulls)
        return try_terms(search, &terms);
    /* A NULL counts as 0 in a slope, so it may need a term of its own. */
    SearchTerms with_nulls = terms;
    SearchTerm nulls = search_term_without(term, -1);
    if (search_term_add(&nulls, (Step){quantity, STEP_NULL, 0}))
        append(&with_nulls, &nulls);
    return try_terms(search, &with_nulls) || try_terms(search, &terms);
}

static bool add_within_parents(Search *search, const SearchModel *model)
{
    Proposal proposals[PROPOSALS];
    int n = search->parents->n > 0
                ? search_propose(search->ctx, &search->rows, model, search->parents, PROPOSALS, proposals)
                : 0;
    for (int i = 0; i < n && proposals[i].gain > -NEAR_MISS; i++)
        if (try_adding(search, &proposals[i].term))
            return true;
    return false;
}

/* Among those that the residuals of `model` suggest. */
static bool add_best_term(Search *search, const SearchModel *model)
{
    search_near_parents(&search->rows, &model->terms, search->parents);
    if (add_within_parents(search, model))
        return true;
    search_level_parents(&search->rows, &model->terms, search->parents);
    return add_within_parents(search, model);
}

static SearchTerms terms_without(const SearchTerms *terms, int left_out)
{
    SearchTerms rest = {0};
    for (int t = 0; t < terms->n; t++)
        if (t != left_out) {
            rest.coef[rest.n] = terms->coef[t];
            rest.term[rest.n++] = terms->term[t];
        }
    return rest;
}

/* Wald's statistic is also small for a cell with no starts, or nothing else, so several terms are tried. */
static bool drop_a_term(Search *search)
{
    const SearchModel *model = search->best;
    double charges = search_charges(&search->rows, &model->terms), loss[SEARCH_MAX_TERMS];
    int32_t order[SEARCH_MAX_TERMS];
    for (int t = 0; t < model->terms.n; t++) {
        SearchTerms rest = terms_without(&model->terms, t);
        loss[t] = model->wald[t] + search_charges(&search->rows, &rest) - charges;
    }
    sort_order(search->ctx, loss, model->terms.n, order);
    for (int i = 0; i < model->terms.n && i < MAX_DROPS_TRIED && loss[order[i]] < 0; i++) {
        SearchTerms rest = terms_without(&model->terms, order[i]);
        if (try_terms(search, &rest))
            return true;
    }
    return false;
}

static void tidy(Search *search)
{
    SearchTerms moved;
    for (int move = 0; move < MAX_MOVES; move++)
        if (!search_move_cuts(search->ctx, &search->rows, search->best, &moved) || !try_terms(search, &moved))
            break;
    while (drop_a_term(search) ||
           (search_drop_step(search->ctx, &search->rows, search->best, &moved) && try_terms(search, &moved)))
        context_poll(search->ctx);
}

/* Where both fit alike, a term should name those who start more, as a guideline does. */
static void turn_to_reasons(Search *search)
{
    const SearchRows *rows = &search->rows;
    for (int t = 0; t < search->best->terms.n; t++) {
        SearchTerms terms = search->best->terms;
        SearchTerm *term = &terms.term[t];
        int n_measured = 0, measured = 0;
        for (int s = 0; s < term->n_steps; s++)
            if (term->step[s].quantity != rows->since && term->step[s].quantity != rows->time) {
                n_measured++;
                measured = s;
            }
        if (n_measured != 1 || term->slope >= 0 || terms.coef[t] >= 0)
            continue;
        *term = search_term_turned(rows, term, measured);
        terms.coef[t] = 0;
        try_within(search, &terms, SAME_LENGTH);
    }
}

/* A spline that has made itself into a step leaves no residuals to show it. So look without the spline. */
static void add_hidden_step(Search *search)
{
    SearchModel *bare = search->trial;
    /* With no marker there is no time since it was measured. */
    int clock = search->rows.quantity[search->rows.since].n_cuts > 0 ? search->rows.since : search->rows.time;
    if (search->rows.quantity[clock].n_cuts == 0)
        return;
    bare->n_smooth = 0;
    bare->terms = (SearchTerms){1, {{1, -1, {{clock, STEP_BELOW, 0}}}}};
    search_fit(search->ctx, &search->rows, bare);
    search->trial = search_model_create(search->ctx, &search->rows);
    if (!isnan(bare->length) && add_best_term(search, bare))
        tidy(search);
}

static const char *run_search(DtrContext *ctx, const Process *process, const char *smooth)
{
    Search search = {ctx, NEW(ctx, Parents, 1)};
    if (!search_rows_build(ctx, process, smooth, &search.rows))
        return NULL;
    if (search.rows.n_starts < LEAST_STARTS)
        return smooth;
    search.best = search_model_create(ctx, &search.rows);
    search.trial = search_model_create(ctx, &search.rows);
    search_fit(ctx, &search.rows, search.best);
    if (isnan(search.best->length))
        return smooth;
    if (search.best->steep)
        add_hidden_step(&search);
    for (int round = 0; round < MAX_ROUNDS && search.best->terms.n + 2 <= SEARCH_MAX_TERMS &&
                        add_best_term(&search, search.best);
         round++)
        tidy(&search);
    turn_to_reasons(&search);
    return search_text(ctx, &search.rows, &search.best->terms);
}

const char *search_formula(DtrContext *ctx, const Process *process, const char *smooth)
{
    char *formula = NEW(ctx, char, FORMULA_MAX_LENGTH + 1);
    DtrMark mark = context_mark(ctx);
    ctx->quiet++;
    const char *found = run_search(ctx, process, smooth);
    ctx->quiet--;
    if (found && strlen(found) > FORMULA_MAX_LENGTH)
        context_note(ctx, "the terms that the search found are left out, as the formula would be too long: "
                          "shorten the names of covariates and categories");
    if (found)
        strncpy(formula, strlen(found) <= FORMULA_MAX_LENGTH ? found : smooth, FORMULA_MAX_LENGTH);
    context_release(ctx, mark);
    return found ? formula : NULL;
}
