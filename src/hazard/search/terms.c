/*
 * The terms of the search: where they hold, their penalty, and their text. A term of k indicators costs
 *
 *     log(events) + 2 (k - 2),
 *
 * which for two is Schwarz's penalty. Each slope, and each cut that no earlier term has, adds twice the
 * logarithm of the number of choices that it was picked from, and a little more.
 */
#include "hazard/search/parts.h"

#include <math.h>
#include <string.h>

#include "base/text_buffer.h"
#include "formula/condition.h"

#define INDICATOR_PENALTY 2
/* For leaving the smooth formula at all, which chance should seldom bring about. */
#define FIRST_TERM_PENALTY 4

static bool indicator_holds(Indicator indicator, int bin)
{
    if (bin == SEARCH_NULL_BIN || indicator.kind == IS_NULL)
        return bin == SEARCH_NULL_BIN && indicator.kind == IS_NULL;
    if (indicator.kind == IS_AMONG)
        return bin < SEARCH_MAX_LEVELS && indicator.at >> bin & 1;
    return ((uint64_t)bin <= indicator.at) == (indicator.kind == IS_BELOW);
}

static bool comes_before(Indicator a, Indicator b)
{
    return a.quantity != b.quantity ? a.quantity > b.quantity : a.kind > b.kind;
}

bool search_term_add(SearchTerm *term, Indicator indicator)
{
    int place = 0;
    while (place < term->n_indicators && comes_before(term->indicator[place], indicator))
        place++;
    if (place == term->n_indicators || comes_before(indicator, term->indicator[place])) {
        if (term->n_indicators == SEARCH_MAX_INDICATORS)
            return false;
        memmove(term->indicator + place + 1, term->indicator + place,
                (size_t)(term->n_indicators++ - place) * sizeof indicator);
    }
    term->indicator[place] = indicator;
    return true;
}

SearchTerm search_term_without(const SearchTerm *term, int indicator)
{
    SearchTerm rest = {.slope = -1};
    for (int s = 0; s < term->n_indicators; s++)
        if (s != indicator)
            rest.indicator[rest.n_indicators++] = term->indicator[s];
    return rest;
}

/* The indicator asked for longest ago gives way, so a term's indicators never displace each other. */
static const uint64_t *rows_of_indicator(const SearchRows *rows, Indicator indicator)
{
    IndicatorCache *cache = rows->cache;
    int slot = 0;
    bool found = false;
    for (int i = 0; i < SEARCH_CACHED && !found; i++) {
        found = cache->last_use[i] > 0 && memcmp(&cache->indicator[i], &indicator, sizeof indicator) == 0;
        slot = found || cache->last_use[i] < cache->last_use[slot] ? i : slot;
    }
    uint64_t *bits = cache->bits + (size_t)slot * cache->n_words, holds[SEARCH_BINS];
    cache->indicator[slot] = indicator;
    cache->last_use[slot] = ++cache->uses;
    if (found)
        return bits;
    for (int bin = 0; bin < SEARCH_BINS; bin++)
        holds[bin] = indicator_holds(indicator, bin);
    memset(bits, 0, cache->n_words * sizeof *bits);
    for (int32_t row = 0; row < rows->n_rows; row++)
        bits[row / 64] |= holds[search_bins(rows, row)[indicator.quantity]] << row % 64;
    return bits;
}

RowSet search_term_rows(const SearchRows *rows, const SearchTerm *term)
{
    const uint64_t *bits[SEARCH_MAX_INDICATORS];
    for (int s = 0; s < term->n_indicators; s++)
        bits[s] = rows_of_indicator(rows, term->indicator[s]);
    RowSet set = {0, rows->scratch};
    for (int32_t first = 0; first < rows->n_rows; first += 64) {
        uint64_t all = rows->n_rows - first < 64 ? (UINT64_C(1) << (rows->n_rows - first)) - 1 : UINT64_MAX;
        for (int s = 0; s < term->n_indicators; s++)
            all &= bits[s][first / 64];
        for (; all; all &= all - 1)
            set.row[set.n++] = first + __builtin_ctzll(all);
    }
    return set;
}

static uint64_t all_levels(const Quantity *quantity)
{
    return UINT64_MAX >> (SEARCH_MAX_LEVELS - quantity->n_levels);
}

SearchTerm search_term_turned(const SearchRows *rows, const SearchTerm *term, int s)
{
    SearchTerm turned = search_term_without(term, s);
    Indicator indicator = term->indicator[s];
    if (indicator.kind == IS_AMONG)
        indicator.at ^= all_levels(&rows->quantity[indicator.quantity]);
    else if (indicator.kind != IS_NULL)
        indicator.kind = indicator.kind == IS_BELOW ? IS_FROM : IS_BELOW;
    search_term_add(&turned, indicator);
    return turned;
}

bool search_same_cut(const SearchRows *rows, Indicator a, Indicator b)
{
    if (a.quantity != b.quantity || (a.kind == IS_NULL) != (b.kind == IS_NULL))
        return false;
    return a.at == b.at || (a.kind == IS_AMONG && (a.at ^ b.at) == all_levels(&rows->quantity[a.quantity]));
}

/* Of naming a quantity, for a new cut or a slope. */
static double quantity_penalty(const SearchRows *rows, int quantity)
{
    return INDICATOR_PENALTY + 2 * log(rows->n_quantities) + rows->quantity[quantity].own_penalty;
}

static double cut_penalty(const SearchRows *rows, Indicator indicator)
{
    const Quantity *quantity = &rows->quantity[indicator.quantity];
    if (indicator.kind != IS_AMONG)
        return indicator.kind == IS_NULL ? 0 : quantity->penalty[indicator.at];
    /* Twice the logarithm of the number of ways to choose so many levels. */
    double penalty = 0;
    for (int k = 0; k < __builtin_popcountll(indicator.at); k++)
        penalty += 2 * log((quantity->n_levels - k) / (k + 1.0));
    return quantity->n_levels > 2 ? penalty : 0;
}

bool search_cut_is_in(const SearchRows *rows, const SearchTerms *terms, int n_terms, Indicator cut)
{
    for (const SearchTerm *term = terms->term; term < terms->term + n_terms; term++)
        for (int s = 0; s < term->n_indicators; s++)
            if (search_same_cut(rows, term->indicator[s], cut))
                return true;
    return false;
}

/* A cut is paid for once. Those of the time, and of that since the marker, are few and cost nothing. */
static double penalty_after(const SearchRows *rows, const SearchTerms *terms, int n_terms, Indicator cut)
{
    bool is_free = cut.kind != IS_NULL && (cut.quantity == rows->since || cut.quantity == rows->time);
    if (is_free || search_cut_is_in(rows, terms, n_terms, cut))
        return 0;
    return quantity_penalty(rows, cut.quantity) + cut_penalty(rows, cut);
}

double search_indicator_penalty(const SearchRows *rows, const SearchTerms *terms, Indicator indicator)
{
    return INDICATOR_PENALTY + penalty_after(rows, terms, terms->n, indicator);
}

double search_slope_penalty(const SearchRows *rows, int slope)
{
    return INDICATOR_PENALTY + quantity_penalty(rows, rows->slope[slope].quantity);
}

double search_penalty(const SearchRows *rows, const SearchTerms *terms)
{
    double penalty = terms->n > 0 ? FIRST_TERM_PENALTY : 0;
    for (int t = 0; t < terms->n; t++) {
        const SearchTerm *term = &terms->term[t];
        penalty += log(rows->n_events) + (term->n_indicators - 2) * INDICATOR_PENALTY +
                   (term->slope < 0 ? 0 : search_slope_penalty(rows, term->slope));
        for (int s = 0; s < term->n_indicators; s++)
            penalty += penalty_after(rows, terms, t, term->indicator[s]);
    }
    return penalty;
}

static const char *name_of(DtrContext *ctx, const Cohort *cohort, const Quantity *quantity)
{
    static const char *const words[] = {
        [QUANTITY_PREVIOUS] = "previous", [QUANTITY_LOWEST] = "lowest",   [QUANTITY_HIGHEST] = "highest",
        [QUANTITY_SINCE] = "since",       [QUANTITY_TREATED] = "treated", [QUANTITY_TIME] = "time",
        [QUANTITY_CALENDAR] = "calendar", [QUANTITY_ON] = "on",           [QUANTITY_TIME_ON] = "time_on",
        [QUANTITY_TIME_OFF] = "time_off", [QUANTITY_STARTS] = "starts",   [QUANTITY_STALE] = NULL};
    QuantityKind kind = quantity->kind;
    if (kind == QUANTITY_TREATED || kind == QUANTITY_TIME || kind == QUANTITY_CALENDAR)
        return words[kind];
    const char *name =
        formula_quote(ctx, kind >= QUANTITY_ON ? cohort_treatment_name(cohort, quantity->treatment)
                                               : cohort->variables[quantity->variable].name);
    return words[kind] ? context_format(ctx, "%s(%s)", words[kind], name) : name;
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

static const char *indicator_text(DtrContext *ctx, const SearchRows *rows, Indicator indicator)
{
    const Quantity *quantity = &rows->quantity[indicator.quantity];
    const CohortVariable *variable = &rows->cohort->variables[quantity->variable];
    const char *name = name_of(ctx, rows->cohort, quantity);
    if (indicator.kind == IS_NULL)
        return context_format(ctx, "%s IS NULL", name);
    if (indicator.kind == IS_AMONG)
        return levels_text(ctx, variable, name, indicator.at);
    if (quantity->kind == QUANTITY_STALE)
        return context_format(ctx,
                              indicator.kind == IS_FROM ? "since(%s) >= time_%s(%s)"
                                                        : "(since(%s) >= time_%s(%s)) IS NOT TRUE",
                              formula_quote(ctx, variable->name),
                              rows->smooth.process.kind == PROCESS_STOP ? "on" : "off", name);
    if (quantity->kind == QUANTITY_TREATED || quantity->kind == QUANTITY_ON ||
        (variable->event && quantity->kind == QUANTITY_LATEST))
        return indicator.kind == IS_FROM ? name : context_format(ctx, "NOT %s", name);
    if (quantity->is_flag)
        return context_format(ctx, "%s = %d", name, indicator.kind == IS_FROM);
    return context_format(ctx, "%s %s %s", name, indicator.kind == IS_BELOW ? "<" : ">=",
                          limit_text(ctx, quantity, name, quantity->cut[indicator.at]));
}

/* A design adds this indicator itself, for a number that it uses and that has NULLs. */
static bool is_implied(const SearchRows *rows, const SearchTerms *terms, const SearchTerm *term)
{
    if (term->n_indicators != 1 || term->slope >= 0 || term->indicator[0].kind != IS_NULL)
        return false;
    for (const SearchTerm *other = terms->term; other < terms->term + terms->n; other++)
        if (other->slope >= 0 && rows->slope[other->slope].quantity == term->indicator[0].quantity)
            return true;
    return false;
}

static const char *term_text(DtrContext *ctx, const SearchRows *rows, const SearchTerm *term)
{
    TextBuffer indicators = text_buffer(ctx), factors = text_buffer(ctx);
    for (int s = 0; s < term->n_indicators; s++)
        text_append_item(&indicators, " AND ", indicator_text(ctx, rows, term->indicator[s]));
    if (term->n_indicators > 0)
        text_append(&factors, context_format(ctx, "I(%s)", indicators.text));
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
