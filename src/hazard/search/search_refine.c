/* Mends the terms found. One that was chosen early, beside a poor model, is seldom quite right. */
#include "hazard/search/parts.h"

#include <math.h>

/* Bins to either side. */
#define REACH 12
/* A change is costed with the coefficients held, and a refit may shrink that cost about this much. */
#define REFIT_RECOVERS 2

static bool is_cut(Step step)
{
    return step.kind == STEP_BELOW || step.kind == STEP_FROM;
}

static bool has_cut(Step step, Step cut)
{
    return is_cut(step) && step.quantity == cut.quantity && step.at == cut.at;
}

/* For each row, how much higher its log risk is below the cut than above it. */
static void find_contrasts(const SearchRows *rows, const SearchTerms *terms, Step cut, int32_t *list,
                           double *contrast)
{
    for (int32_t row = 0; row < rows->n_rows; row++)
        contrast[row] = 0;
    for (int t = 0; t < terms->n; t++) {
        const SearchTerm *term = &terms->term[t];
        for (int s = 0; s < term->n_steps; s++) {
            if (!has_cut(term->step[s], cut))
                continue;
            SearchTerm rest = search_term_without(term, s);
            double coef = term->step[s].kind == STEP_BELOW ? terms->coef[t] : -terms->coef[t];
            for (int32_t i = 0, n = search_term_rows(rows, &rest, list); i < n; i++)
                contrast[list[i]] += coef * search_slope_at(rows, term, list[i]);
        }
    }
}

static void replace_cut(SearchTerms *terms, Step cut, int at)
{
    for (SearchTerm *term = terms->term; term < terms->term + terms->n; term++)
        for (int s = 0; s < term->n_steps; s++)
            if (has_cut(term->step[s], cut))
                term->step[s].at = (uint64_t)at;
}

/* The coefficients are held, so a fit can only gain more than this finds. */
static int best_place(const SearchRows *rows, const SearchModel *model, Step cut, const double *contrast)
{
    int at = (int)cut.at, best = at, n_cuts = rows->quantity[cut.quantity].n_cuts;
    double crossing[SEARCH_BINS] = {0}, charges = search_charges(rows, &model->terms), best_gain = 0;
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
            replace_cut(&moved, cut, to);
            fall += crossing[way > 0 ? to : to + 1];
            double gain = fall + charges - search_charges(rows, &moved);
            best = gain > best_gain ? to : best;
            best_gain = gain > best_gain ? gain : best_gain;
        }
    }
    return best;
}

static bool came_earlier(const SearchTerms *terms, int t, Step cut)
{
    for (const SearchTerm *term = terms->term; term < terms->term + t; term++)
        for (int s = 0; s < term->n_steps; s++)
            if (has_cut(term->step[s], cut))
                return true;
    return false;
}

bool search_move_cuts(DtrContext *ctx, const SearchRows *rows, const SearchModel *model, SearchTerms *moved)
{
    DtrMark mark = context_mark(ctx);
    int32_t *list = NEW(ctx, int32_t, rows->n_rows);
    double *contrast = NEW(ctx, double, rows->n_rows);
    const SearchTerms *terms = &model->terms;
    bool any = false;
    *moved = *terms;
    for (int t = 0; t < terms->n; t++)
        for (int s = 0; s < terms->term[t].n_steps; s++) {
            Step cut = terms->term[t].step[s];
            QuantityKind kind = rows->quantity[cut.quantity].kind;
            if (!is_cut(cut) || came_earlier(terms, t, cut) || kind == QUANTITY_SINCE ||
                kind == QUANTITY_TIME)
                continue;
            context_poll(ctx);
            find_contrasts(rows, terms, cut, list, contrast);
            int to = best_place(rows, model, cut, contrast);
            any |= to != (int)cut.at;
            replace_cut(moved, cut, to);
        }
    context_release(ctx, mark);
    return any;
}

/* The change in deviance if a term's coefficient held in all of `list`, and not just where it does. */
static double cost_of_widening(const SearchModel *model, int t, const int32_t *list, int32_t n)
{
    double observed = 0, expected = 0, coef = model->terms.coef[t];
    for (int32_t i = 0; i < n; i++)
        if (!(model->holds[list[i]] >> t & 1)) {
            observed += model->observed[list[i]];
            expected += model->expected[list[i]];
        }
    return 2 * (expected * expm1(coef) - observed * coef);
}

bool search_drop_step(DtrContext *ctx, const SearchRows *rows, const SearchModel *model, SearchTerms *simpler)
{
    int32_t *list = NEW(ctx, int32_t, rows->n_rows);
    double charges = search_charges(rows, &model->terms), best_gain = 0;
    for (int t = 0; t < model->terms.n; t++) {
        const SearchTerm *term = &model->terms.term[t];
        context_poll(ctx);
        for (int s = 0; term->slope < 0 && term->n_steps > 1 && s < term->n_steps; s++) {
            SearchTerms terms = model->terms;
            terms.term[t] = search_term_without(term, s);
            double cost = cost_of_widening(model, t, list, search_term_rows(rows, &terms.term[t], list));
            double gain = charges - search_charges(rows, &terms) - cost / REFIT_RECOVERS;
            if (gain > best_gain) {
                best_gain = gain;
                *simpler = terms;
            }
        }
    }
    context_free(ctx, list);
    return best_gain > 0;
}
