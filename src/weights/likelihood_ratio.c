#include "weights/likelihood_ratio.h"

#include <math.h>

#define POLL_EVERY 16384
/* With more event times than the cache holds, the baseline is fetched some histories ahead of its use. */
#define FETCH_AHEAD 4

static bool fill_grace_rows(DtrContext *ctx, const Cohort *cohort, const InitiationModel *model,
                            const Followers *followers, const StretchList *list, RatioPlan *plan)
{
    plan->from = NEW_SHARED(ctx, int32_t, list->n);
    plan->to = NEW_SHARED(ctx, int32_t, list->n);
    double *trigger = NEW(ctx, double, list->n);
    for (int32_t i = 0; i < plan->n_histories; i++)
        for (int32_t row = plan->first_row[i]; row < plan->first_row[i + 1]; row++)
            trigger[row] = followers->histories[i].trigger;
    for (int64_t row = 0; row < list->n; row++) {
        plan->from[row] = list->items[row].from;
        plan->to[row] = list->items[row].to;
    }
    plan->patterns = initiation_patterns(ctx, model, cohort, list, trigger);
    context_free(ctx, trigger);
    return plan->patterns != NULL;
}

bool ratio_plan_build(DtrContext *ctx, const Cohort *cohort, const InitiationModel *model,
                      const Followers *followers, bool by_density, double grace, RatioPlan *plan)
{
    *plan = (RatioPlan){.by_density = by_density,
                        .n_histories = followers->n_histories,
                        .waited = NEW_SHARED(ctx, int32_t, followers->n_histories),
                        .first_row = NEW_SHARED(ctx, int32_t, followers->n_histories + 1)};
    StretchList list = {0};
    for (int32_t i = 0; i < plan->n_histories; i++) {
        const History *history = &followers->histories[i];
        plan->waited[i] = initiation_times_up_to(model, history->end) - history->started;
        if (!plan->by_density && isfinite(history->trigger))
            initiation_stretches(ctx, model, cohort, history->patient, history->trigger,
                                 history->trigger + grace + TIME_TOLERANCE, true, &list);
        plan->first_row[i + 1] = (int32_t)list.n;
        if (i % POLL_EVERY == 0)
            context_poll(ctx);
    }
    plan->n_rows = (int32_t)list.n;
    bool filled = fill_grace_rows(ctx, cohort, model, followers, &list, plan);
    context_free(ctx, list.items);
    return filled;
}

void ratio_plan_share(Share *share, RatioPlan *plan)
{
    SHARE_ARRAY(share, plan->waited, plan->n_histories);
    SHARE_ARRAY(share, plan->first_row, plan->n_histories + 1);
    SHARE_ARRAY(share, plan->from, plan->n_rows);
    SHARE_ARRAY(share, plan->to, plan->n_rows);
    SHARE_STRUCTS(share, plan->patterns, 1);
    if (plan->patterns)
        patterns_share(share, plan->patterns, plan->n_rows);
}

size_t ratio_workspace_size(const RatioPlan *plan, const InitiationModel *model)
{
    return (size_t)model->data.n_times + 1 + (size_t)plan->n_rows +
           (plan->patterns ? (size_t)plan->patterns->table[PATTERNS_VARYING].n : 0);
}

/* Cumulative hazards: over the event times waited, at the next one, and from that one on. */
typedef struct {
    double before, next, rest;
} HazardParts;

static inline HazardParts split_hazard(const HazardRows *rows, int32_t first, int32_t end, int32_t waited)
{
    HazardParts parts = {0, 0, 0};
    for (int32_t row = first; row < end; row++) {
        int32_t from = rows->from[row], to = rows->to[row];
        int32_t cut = waited < from ? from : waited > to ? to : waited;
        parts.before += rows->risk[row] * (rows->cumulative[cut] - rows->cumulative[from]);
        parts.rest += rows->risk[row] * (rows->cumulative[to] - rows->cumulative[cut]);
        if (from <= waited && waited < to)
            parts.next = rows->risk[row] * rows->jump[waited];
    }
    return parts;
}

static inline void fetch_baseline(const HazardRows *rows, const int32_t *first_row)
{
    for (int32_t row = first_row[0]; row < first_row[1]; row++)
        __builtin_prefetch(rows->cumulative + rows->to[row]);
}

/* The table of weights in doc/method.md, with the two survivor functions in one exponential. */
static inline double planned_over_observed(HazardParts observed, HazardParts planned, bool started)
{
    double in_grace = planned.before + planned.rest;
    if (in_grace == 0)
        return exp(observed.before);
    double waiting = exp(observed.before - planned.before) / -expm1(-in_grace);
    if (!started)
        return waiting * -expm1(-planned.rest);
    return planned.next == observed.next ? waiting : waiting * expm1(-planned.next) / expm1(-observed.next);
}

RatioHazards ratio_hazards(const RatioPlan *plan, const InitiationModel *model, const CoxFit *fit,
                           double *workspace)
{
    const CoxData *data = &model->data;
    double *cumulative = workspace, *grace_risk = workspace + data->n_times + 1;
    cox_cumulative(fit, data->n_times, cumulative);
    const PatternTable *fixed = &plan->patterns->table[PATTERNS_FIXED];
    const PatternTable *varying = &plan->patterns->table[PATTERNS_VARYING];
    double *pattern_risk = grace_risk + plan->n_rows;
    pattern_table_risks(varying, fit->coef, pattern_risk);
    for (int32_t row = 0; row < plan->n_rows; row++)
        grace_risk[row] = fit->unit_risk[fixed->of_row[row]] * pattern_risk[varying->of_row[row]];
    return (RatioHazards){{data->from, data->to, fit->risk, fit->jump, cumulative},
                          {plan->from, plan->to, grace_risk, fit->jump, cumulative},
                          model->first_row,
                          plan->first_row};
}

double ratio_at(const RatioHazards *hazards, int32_t patient, int32_t history, int32_t waited, bool started)
{
    const int32_t *lived = hazards->first_lived + patient;
    HazardParts observed = split_hazard(&hazards->lived, lived[0], lived[1], waited);
    if (history < 0)
        return exp(observed.before);
    const int32_t *grace = hazards->first_grace + history;
    return planned_over_observed(observed, split_hazard(&hazards->grace, grace[0], grace[1], waited),
                                 started);
}

bool ratio_compute(DtrContext *ctx, const RatioPlan *plan, const InitiationModel *model,
                   const Followers *followers, const CoxFit *fit, const int32_t *count, double *workspace,
                   double *ratio)
{
    const CoxData *data = &model->data;
    const RatioHazards hazards = ratio_hazards(plan, model, fit, workspace);
    const HazardRows lived = hazards.lived, grace = hazards.grace;
    double total = 0;
    for (int32_t i = 0; i < plan->n_histories; i++) {
        const History *history = &followers->histories[i];
        if (i % POLL_EVERY == 0)
            context_poll(ctx);
        if (data->n_times > COX_CACHED_TIMES && i + FETCH_AHEAD < plan->n_histories) {
            fetch_baseline(&lived, &model->first_row[history[FETCH_AHEAD].patient]);
            fetch_baseline(&grace, &plan->first_row[i + FETCH_AHEAD]);
            __builtin_prefetch(fit->jump + plan->waited[i + FETCH_AHEAD]);
        }
        ratio[i] = 0;
        if (count && count[history->patient] == 0)
            continue;
        if (isnan(history->trigger)) {
            ratio[i] = 1; /* usual care is planned as it was observed */
            continue;
        }
        const int32_t *rows = &model->first_row[history->patient];
        HazardParts observed = split_hazard(&lived, rows[0], rows[1], plan->waited[i]);
        if (plan->by_density && history->started)
            ratio[i] = exp(observed.before + observed.next) / observed.next;
        else
            ratio[i] = planned_over_observed(
                observed, split_hazard(&grace, plan->first_row[i], plan->first_row[i + 1], plan->waited[i]),
                history->started);
        total += ratio[i];
    }
    /* Squares of weights must be finite too. */
    return isfinite(total * total);
}
