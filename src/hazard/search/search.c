/*
 * The search for a default formula: forward selection with pruning, in a Cox model of any process.
 *
 * Clinicians act on a fresh result past a limit, on an illness or on a fall, and no smooth, additive formula
 * holds that. So terms are added to the smooth one. A term is a product of indicators, perhaps times a number
 * (its slope), such as I(hb < 8 AND since(hb) < 1):age. The search lowers
 *
 *     penalised deviance = deviance of the fit (fit.c) + penalty of the terms (terms.c).
 *
 * 1. Cut what a clinician may know into bins (bins.c), and split the rows where a bin changes (rows.c).
 * 2. Fit the smooth formula. Stop here if there are few events.
 * 3. From the residuals, score each new term that is one indicator or slope from a parent: a condition made
 *    from the terms so far (score.c). Fit the best few in turn, and keep the first that pays.
 * 4. Move the cuts, drop the terms and indicators that no longer pay, and join the limits of sites
 *    (limits.c). Go back to 3 until no term pays.
 * 5. Word the terms as a guideline would, and write them as a formula.
 *
 * In 3 and 4 a refit decides whether a change is kept. Strong terms need few patients to show, so in a large
 * cohort steps 2 to 5 run first on a sample, and then carry on in ever larger ones, up to all the rows.
 *
 * Memory is in proportion to the rows, which rows.c limits by sampling patients. A row has a byte for each
 * quantity, a float for each slope, and residuals in two models: the best, and the one on trial. The fits
 * share an array with a double for each column. Only the formula's text outlives the search.
 */
#include "hazard/search/search.h"

#include <math.h>
#include <string.h>

#include "hazard/search/parts.h"
#include "stats/sort.h"

#define MAX_ROUNDS 60
/* With few events a proposal's gain is a guess, so one that falls short by less than this is still fitted. */
#define NEAR_MISS 3
#define MAX_MOVES 3
#define SAME_DEVIANCE 0.1
#define LEAST_EVENTS 50
#define GROWTH_OF_SAMPLE 4
#define LEAST_EVENTS_IN_SAMPLE 1000
#define MAX_DROPS_TRIED 3
/* A cut moves by at most this many bins at a time. */
#define REACH 12
/* A change is costed with the coefficients held, and a refit may shrink that cost about this much. */
#define REFIT_RECOVERS 2

typedef struct {
    DtrContext *ctx;
    SearchRows rows;
    SearchModel *best, *trial;
} Search;

/* Fits the terms, and keeps them if the penalised deviance falls, or rises by less than `slack`. */
static bool try_terms(Search *search, const SearchTerms *terms, double slack)
{
    SearchModel *trial = search->trial;
    trial->terms = *terms;
    memcpy(trial->smooth_coef, search->best->smooth_coef,
           (size_t)search->rows.smooth.data.n_columns * sizeof(double));
    if (!search_fit(search->ctx, &search->rows, trial, search->best->penalised_deviance + slack))
        return false;
    search->trial = search->best;
    search->best = trial;
    return true;
}

static bool try_adding(Search *search, const SearchTerm *term)
{
    SearchTerms terms = search->best->terms;
    terms.term[terms.n++] = *term;
    int quantity = term->slope >= 0 ? search->rows.slope[term->slope].quantity : -1;
    if (quantity < 0 || !search->rows.quantity[quantity].has_nulls)
        return try_terms(search, &terms, 0);
    /* A NULL counts as 0 in a slope, so it may need a term of its own. */
    SearchTerms with_nulls = terms;
    SearchTerm nulls = search_term_without(term, -1);
    if (search_term_add(&nulls, (Indicator){quantity, IS_NULL, 0}))
        with_nulls.term[with_nulls.n++] = nulls;
    return try_terms(search, &with_nulls, 0) || try_terms(search, &terms, 0);
}

/* Among those that the residuals of `model` suggest. */
static bool add_best_term(Search *search, const SearchModel *model)
{
    double least_gain = search->rows.n_events < LEAST_EVENTS_IN_SAMPLE ? -NEAR_MISS : 0;
    for (ParentKind kind = PARENTS_NEAR; kind <= PARENTS_BY_LEVEL; kind++) {
        Proposal proposals[SEARCH_PROPOSALS];
        int n = search_propose(search->ctx, &search->rows, model, kind, proposals);
        for (int i = 0; i < n && proposals[i].gain > least_gain; i++)
            if (try_adding(search, &proposals[i].term))
                return true;
    }
    return false;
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

/* Wald's statistic is also small for a cell with no events, or nothing else, so several terms are tried. */
static bool drop_a_term(Search *search)
{
    const SearchModel *model = search->best;
    double penalty = search_penalty(&search->rows, &model->terms), loss[SEARCH_MAX_TERMS];
    int32_t order[SEARCH_MAX_TERMS];
    for (int t = 0; t < model->terms.n; t++) {
        SearchTerms rest = terms_without(&model->terms, t);
        loss[t] = model->wald[t] + search_penalty(&search->rows, &rest) - penalty;
    }
    sort_order(search->ctx, loss, model->terms.n, order);
    for (int i = 0; i < model->terms.n && i < MAX_DROPS_TRIED && loss[order[i]] < 0; i++) {
        SearchTerms rest = terms_without(&model->terms, order[i]);
        if (try_terms(search, &rest, 0))
            return true;
    }
    return false;
}

/* For each row, how much higher its log risk is below the cut than above it. */
static void find_contrasts(const SearchRows *rows, const SearchTerms *terms, Indicator cut, double *contrast)
{
    memset(contrast, 0, (size_t)rows->n_rows * sizeof *contrast);
    for (int t = 0; t < terms->n; t++) {
        const SearchTerm *term = &terms->term[t];
        for (int s = 0; s < term->n_indicators; s++) {
            if (!search_same_cut(rows, term->indicator[s], cut))
                continue;
            SearchTerm rest = search_term_without(term, s);
            double coef = term->indicator[s].kind == IS_BELOW ? terms->coef[t] : -terms->coef[t];
            RowSet set = search_term_rows(rows, &rest);
            for (int32_t i = 0; i < set.n; i++)
                contrast[set.row[i]] += coef * search_slope_at(rows, term, set.row[i]);
        }
    }
}

static void replace_cut(const SearchRows *rows, SearchTerms *terms, Indicator cut, int at)
{
    for (SearchTerm *term = terms->term; term < terms->term + terms->n; term++)
        for (int s = 0; s < term->n_indicators; s++)
            if (search_same_cut(rows, term->indicator[s], cut))
                term->indicator[s].at = (uint64_t)at;
}

/*
 * If a row's log risk changes by d, the deviance falls by 2 (observed d - expected (exp(d) - 1)). `crossing`
 * sums that over each bin that the cut may pass. The coefficients are held, so a fit can only gain more.
 */
static int best_place(const SearchRows *rows, const SearchModel *model, Indicator cut, const double *contrast)
{
    int at = (int)cut.at, best = at, n_cuts = rows->quantity[cut.quantity].n_cuts;
    double crossing[SEARCH_BINS] = {0}, penalty = search_penalty(rows, &model->terms), best_gain = 0;
    for (int32_t row = 0; row < rows->n_rows; row++) {
        int bin = search_bins(rows, row)[cut.quantity];
        double change = bin <= at ? -contrast[row] : contrast[row];
        if (change != 0 && bin > at - REACH && bin <= at + REACH)
            crossing[bin] += 2 * (model->observed[row] * change - model->expected[row] * expm1(change));
    }
    for (int way = -1; way <= 1; way += 2) {
        double fall = 0;
        for (int to = at + way; to >= 0 && to < n_cuts && (to - at) * way <= REACH; to += way) {
            SearchTerms moved = model->terms;
            replace_cut(rows, &moved, cut, to);
            fall += crossing[way > 0 ? to : to + 1];
            double gain = fall + penalty - search_penalty(rows, &moved);
            best = gain > best_gain ? to : best;
            best_gain = gain > best_gain ? gain : best_gain;
        }
    }
    return best;
}

/* Moves each cut, in all terms that share it, to where it fits best; returns whether any moved. */
static bool move_cuts(Search *search, SearchTerms *moved)
{
    const SearchRows *rows = &search->rows;
    double *contrast = NEW(search->ctx, double, rows->n_rows);
    const SearchTerms *terms = &search->best->terms;
    bool any = false;
    *moved = *terms;
    for (int t = 0; t < terms->n; t++)
        for (int s = 0; s < terms->term[t].n_indicators; s++) {
            Indicator cut = terms->term[t].indicator[s];
            QuantityKind kind = rows->quantity[cut.quantity].kind;
            if (cut.kind == IS_AMONG || cut.kind == IS_NULL || kind == QUANTITY_SINCE ||
                kind == QUANTITY_TIME || search_cut_is_in(rows, terms, t, cut))
                continue;
            context_poll(search->ctx);
            find_contrasts(rows, terms, cut, contrast);
            int to = best_place(rows, search->best, cut, contrast);
            any |= to != (int)cut.at;
            replace_cut(rows, moved, cut, to);
        }
    context_free(search->ctx, contrast);
    return any;
}

/* The change in deviance if a term's coefficient held in all of `wider`, and not just where it does. */
static double cost_of_widening(const SearchModel *model, int t, RowSet wider)
{
    double observed = 0, expected = 0, coef = model->terms.coef[t];
    for (int32_t i = 0; i < wider.n; i++)
        if (!(model->holds[wider.row[i]] >> t & 1)) {
            observed += model->observed[wider.row[i]];
            expected += model->expected[wider.row[i]];
        }
    return 2 * (expected * expm1(coef) - observed * coef);
}

/* Tries the terms without that indicator whose loss promises the most. */
static bool drop_an_indicator(Search *search)
{
    const SearchRows *rows = &search->rows;
    const SearchModel *model = search->best;
    SearchTerms simpler;
    double penalty = search_penalty(rows, &model->terms), best_gain = 0;
    for (int t = 0; t < model->terms.n; t++) {
        const SearchTerm *term = &model->terms.term[t];
        context_poll(search->ctx);
        for (int s = 0; term->slope < 0 && term->n_indicators > 1 && s < term->n_indicators; s++) {
            SearchTerms terms = model->terms;
            terms.term[t] = search_term_without(term, s);
            double cost = cost_of_widening(model, t, search_term_rows(rows, &terms.term[t]));
            double gain = penalty - search_penalty(rows, &terms) - cost / REFIT_RECOVERS;
            if (gain > best_gain) {
                best_gain = gain;
                simpler = terms;
            }
        }
    }
    return best_gain > 0 && try_terms(search, &simpler, 0);
}

/* Its sets of levels follow from the terms that it replaces, so a spelling is not held to pay for them. */
static bool join_limits(Search *search)
{
    const SearchRows *rows = &search->rows;
    const SearchTerms *terms = &search->best->terms;
    for (int q = 0; q < rows->n_quantities; q++) {
        if (rows->quantity[q].n_levels == 0)
            continue;
        SearchTerms joined = search_join_limits(rows, terms, q);
        double fair_penalty = search_penalty(rows, terms) - (terms->n - joined.n) * log(rows->n_events);
        if (joined.n < terms->n &&
            try_terms(search, &joined, fmax(search_penalty(rows, &joined) - fair_penalty, 0)))
            return true;
    }
    return false;
}

/* A term that was chosen early, beside a poor model, is seldom quite right. */
static void tidy(Search *search)
{
    SearchTerms moved;
    for (int move = 0; move < MAX_MOVES; move++)
        if (!move_cuts(search, &moved) || !try_terms(search, &moved, 0))
            break;
    while (drop_a_term(search) || drop_an_indicator(search) || join_limits(search))
        context_poll(search->ctx);
}

/* Where both fit alike, a term should name those whose hazard is higher, as a guideline does. */
static void turn_to_reasons(Search *search)
{
    const SearchRows *rows = &search->rows;
    for (int t = 0; t < search->best->terms.n; t++) {
        SearchTerms terms = search->best->terms;
        SearchTerm *term = &terms.term[t];
        int n_measured = 0, measured = 0;
        for (int s = 0; s < term->n_indicators; s++)
            if (term->indicator[s].quantity != rows->since && term->indicator[s].quantity != rows->time) {
                n_measured++;
                measured = s;
            }
        if (n_measured != 1 || term->slope >= 0 || terms.coef[t] >= 0)
            continue;
        *term = search_term_turned(rows, term, measured);
        terms.coef[t] = term->n_indicators == 1 ? -terms.coef[t] : 0;
        try_terms(search, &terms, SAME_DEVIANCE);
    }
}

/* A spline that has bent into a threshold leaves no residuals to show it. So look without the spline. */
static void add_hidden_threshold(Search *search)
{
    SearchModel *bare = search_model_create(search->ctx, &search->rows);
    /* With no marker there is no time since it was measured. */
    int clock = search->rows.quantity[search->rows.since].n_cuts > 0 ? search->rows.since : search->rows.time;
    if (search->rows.quantity[clock].n_cuts == 0)
        return;
    bare->n_smooth = 0;
    bare->terms = (SearchTerms){1, {{1, -1, {{clock, IS_BELOW, 0}}}}};
    if (search_fit(search->ctx, &search->rows, bare, INFINITY) && add_best_term(search, bare))
        tidy(search);
}

static void add_terms(Search *search)
{
    for (int round = 0; round < MAX_ROUNDS && search->best->terms.n + 2 <= SEARCH_MAX_TERMS; round++) {
        double before = search->best->penalised_deviance;
        if (!add_best_term(search, search->best))
            return;
        tidy(search);
        /* Joining the limits may undo the term. */
        if (fabs(search->best->penalised_deviance - before) < SAME_DEVIANCE)
            return;
    }
}

/* Carries on from the terms so far, on the first n_rows. */
static void search_among(Search *search, int32_t n_rows)
{
    search_rows_use(&search->rows, n_rows);
    search->best->penalised_deviance = INFINITY;
    if (!try_terms(search, &search->best->terms, 0))
        return;
    if (search->best->terms.n > 0)
        tidy(search);
    else if (search->best->steep)
        add_hidden_threshold(search);
    add_terms(search);
    turn_to_reasons(search);
}

static const char *run_search(DtrContext *ctx, const Process *process, const char *smooth)
{
    Search search = {ctx};
    if (!search_rows_build(ctx, process, smooth, &search.rows))
        return NULL;
    if (search.rows.n_events < LEAST_EVENTS)
        return smooth;
    search.best = search_model_create(ctx, &search.rows);
    search.trial = search_model_create(ctx, &search.rows);
    int32_t n_rows = search.rows.n_rows, one_in = 1;
    while (search.rows.n_events / (one_in * GROWTH_OF_SAMPLE) >= LEAST_EVENTS_IN_SAMPLE)
        one_in *= GROWTH_OF_SAMPLE;
    for (; one_in > 0; one_in /= GROWTH_OF_SAMPLE)
        search_among(&search, n_rows / one_in);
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
