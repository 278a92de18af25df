/* The search's terms as a formula, which users can read, edit and pass back. */
#include "hazard/search/parts.h"

#include <math.h>

#include "base/text_buffer.h"
#include "formula/condition.h"

static const char *name_of(DtrContext *ctx, const Cohort *cohort, const Quantity *quantity)
{
    const char *name = formula_quote(ctx, cohort->variables[quantity->variable].name);
    switch (quantity->kind) {
    case QUANTITY_PREVIOUS:
        return context_format(ctx, "previous(%s)", name);
    case QUANTITY_EXTREME:
        return context_format(ctx, "%s(%s)", quantity->highest ? "highest" : "lowest", name);
    case QUANTITY_SINCE:
        return context_format(ctx, "since(%s)", name);
    case QUANTITY_TREATED:
        return "treated";
    case QUANTITY_TIME:
        return "time";
    case QUANTITY_CALENDAR:
        return "calendar";
    default:
        return name;
    }
}

static const char *limit_text(DtrContext *ctx, const Quantity *quantity, const char *name, double cut)
{
    if (quantity->kind == QUANTITY_RATIO)
        return context_format(ctx, "%.12g * previous(%s)", cut, name);
    if (quantity->kind == QUANTITY_CHANGE)
        return context_format(ctx, cut == 0 ? "previous(%s)" : "previous(%s) %c %.12g", name,
                              cut < 0 ? '-' : '+', fabs(cut));
    if (quantity->kind != QUANTITY_CALENDAR)
        return context_format(ctx, "%.12g", cut);
    int month = search_month_of(cut);
    return context_format(ctx, "'%04d-%02d-01'", month / 12, month % 12 + 1);
}

static const char *levels_text(DtrContext *ctx, const CohortVariable *variable, const char *name,
                               uint64_t chosen)
{
    if (variable->boolean && variable->n_levels == 2 && variable->true_level >= 0)
        return chosen >> variable->true_level & 1 ? name : context_format(ctx, "NOT %s", name);
    TextBuffer levels = text_buffer(ctx);
    for (int level = 0; level < variable->n_levels; level++)
        if (chosen >> level & 1)
            text_append_item(&levels, ", ", condition_literal(ctx, variable->levels[level]));
    return context_format(ctx, __builtin_popcountll(chosen) == 1 ? "%s = %s" : "%s IN (%s)", name,
                          levels.text);
}

static const char *step_text(DtrContext *ctx, const SearchRows *rows, Step step)
{
    const Quantity *quantity = &rows->quantity[step.quantity];
    const CohortVariable *variable = &rows->cohort->variables[quantity->variable];
    const char *name = name_of(ctx, rows->cohort, quantity);
    if (step.kind == STEP_NULL)
        return context_format(ctx, "%s IS NULL", name);
    if (step.kind == STEP_AMONG)
        return levels_text(ctx, variable, name, step.at);
    if (quantity->kind == QUANTITY_TREATED || (variable->event && quantity->kind == QUANTITY_LATEST))
        return step.kind == STEP_FROM ? name : context_format(ctx, "NOT %s", name);
    if (quantity->is_flag)
        return context_format(ctx, "%s = %d", name, step.kind == STEP_FROM);
    return context_format(ctx, "%s %s %s", name, step.kind == STEP_BELOW ? "<" : ">=",
                          limit_text(ctx, quantity, name, quantity->cut[step.at]));
}

/* A design adds this indicator itself, for a number that it uses and that has NULLs. */
static bool is_implied(const SearchRows *rows, const SearchTerms *terms, const SearchTerm *term)
{
    if (term->n_steps != 1 || term->slope >= 0 || term->step[0].kind != STEP_NULL)
        return false;
    for (const SearchTerm *other = terms->term; other < terms->term + terms->n; other++)
        if (other->slope >= 0 && rows->slope[other->slope].quantity == term->step[0].quantity)
            return true;
    return false;
}

static const char *term_text(DtrContext *ctx, const SearchRows *rows, const SearchTerm *term)
{
    TextBuffer steps = text_buffer(ctx), factors = text_buffer(ctx);
    for (int s = 0; s < term->n_steps; s++)
        text_append_item(&steps, " AND ", step_text(ctx, rows, term->step[s]));
    if (term->n_steps > 0)
        text_append(&factors, context_format(ctx, "I(%s)", steps.text));
    if (term->slope >= 0) {
        const Slope *slope = &rows->slope[term->slope];
        const char *name = name_of(ctx, rows->cohort, &rows->quantity[slope->quantity]);
        text_append_item(&factors, ":", slope->root ? context_format(ctx, "sqrt(%s)", name) : name);
    }
    return factors.text;
}

const char *search_text(DtrContext *ctx, const SearchRows *rows, const SearchTerms *terms)
{
    TextBuffer text = text_buffer(ctx);
    text_append(&text, rows->smooth.formula);
    for (const SearchTerm *term = terms->term; term < terms->term + terms->n; term++)
        if (!is_implied(rows, terms, term))
            text_append_item(&text, " + ", term_text(ctx, rows, term));
    return text.text;
}
