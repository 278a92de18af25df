#include "weights/followers.h"

#include <math.h>

#define POLL_EVERY 4096
/* If fewer of the living are followed to the horizon, a rule can lack any by chance. */
#define LEAST_COMPLETING_SHARE 0.1

/* What patients did under each rule, as differences between neighbouring rules. */
typedef struct {
    int32_t followed, started, waited, left_early, left_late;
    int32_t completed, left_and_completed; /* alive and in follow-up at the horizon */
    int32_t not_dead;
} RuleTally;

typedef struct {
    int32_t history;
    GroupSpan span;
} Run;

typedef struct {
    int32_t n, capacity;
    Run *runs;
    RuleTally *tally;
} RunList;

typedef struct {
    DtrContext *ctx;
    const Cohort *cohort;
    Followers *followers;
    int32_t history_capacity;
} Builder;

static int32_t find_history(Builder *builder, History wanted)
{
    Followers *followers = builder->followers;
    for (int32_t i = followers->n_histories - 1; i >= 0; i--) {
        const History *history = &followers->histories[i];
        if (history->patient != wanted.patient)
            break;
        if (history->end == wanted.end &&
            (history->trigger == wanted.trigger || (isnan(history->trigger) && isnan(wanted.trigger))))
            return i;
    }
    if (followers->n_histories == builder->history_capacity) {
        builder->history_capacity += builder->history_capacity / 2;
        followers->histories = context_resize(builder->ctx, followers->histories,
                                              (size_t)builder->history_capacity, sizeof(History));
    }
    followers->histories[followers->n_histories] = wanted;
    return followers->n_histories++;
}

static void tally_span(RuleTally *tally, const RegimeSpan *span, const Cohort *cohort, int32_t patient,
                       double horizon)
{
    double start = cohort->treatment[patient];
    bool follows = regime_follows(span, horizon), not_dead = cohort->death[patient] > horizon;
    bool completes = not_dead && cohort->last_contact[patient] >= horizon;
    for (int sign = 1; sign >= -1; sign -= 2) {
        RuleTally *at = &tally[sign > 0 ? span->first : span->last + 1];
        at->followed += sign * follows;
        at->started += sign * (follows && start <= horizon);
        at->waited += sign * (follows && span->trigger > 0);
        at->left_early += sign * (!follows && start < span->trigger);
        at->left_late += sign * (!follows && start >= span->trigger);
        at->completed += sign * (follows && completes);
        at->left_and_completed += sign * (!follows && completes);
        at->not_dead += sign * not_dead;
    }
}

static void add_patient(Builder *builder, int32_t patient, const RegimeSpan *spans, int n_spans,
                        double horizon, RunList *list)
{
    double start = builder->cohort->treatment[patient];
    double end = fmin(start, fmin(builder->cohort->last_contact[patient], horizon));
    for (int s = 0; s < n_spans; s++) {
        const RegimeSpan *span = &spans[s];
        tally_span(list->tally, span, builder->cohort, patient, horizon);
        if (!regime_follows(span, horizon))
            continue;
        int32_t history = find_history(
            builder, (History){patient, start == end, end, span->trigger > end ? INFINITY : span->trigger});
        /* Spans come in descending order, and those triggered after the end are alike. */
        if (list->n > 0 && list->runs[list->n - 1].history == history &&
            list->runs[list->n - 1].span.first == span->last + 1) {
            list->runs[list->n - 1].span.first = (uint16_t)span->first;
            continue;
        }
        if (list->n == list->capacity) {
            list->capacity += list->capacity / 2 + builder->cohort->n;
            list->runs = context_resize(builder->ctx, list->runs, (size_t)list->capacity, sizeof(Run));
        }
        list->runs[list->n++] = (Run){history, regime_span_rules(span)};
    }
}

static RuleSupport support_of(RuleTally tally)
{
    if (tally.followed == 0)
        return RULE_UNFOLLOWED;
    if (tally.left_late > 0 && tally.started == 0)
        return RULE_NEVER_STARTED;
    if (tally.left_early > 0 && tally.waited == 0)
        return RULE_NEVER_AWAITED;
    if (tally.completed == 0 && tally.left_and_completed > LEAST_COMPLETING_SHARE * tally.not_dead)
        return RULE_NEVER_COMPLETED;
    return RULE_FOLLOWED;
}

static void judge_rules(DtrContext *ctx, const RuleTally *changes, int n_rules, bool imputed_blindly,
                        HorizonRuns *runs)
{
    runs->marker_unknown = NEW(ctx, uint8_t, n_rules);
    runs->followers = NEW(ctx, int32_t, n_rules);
    runs->support = NEW(ctx, uint8_t, n_rules);
    RuleTally tally = {0};
    for (int k = 0; k < n_rules; k++) {
        tally.followed += changes[k].followed;
        tally.started += changes[k].started;
        tally.waited += changes[k].waited;
        tally.left_early += changes[k].left_early;
        tally.left_late += changes[k].left_late;
        tally.completed += changes[k].completed;
        tally.left_and_completed += changes[k].left_and_completed;
        tally.not_dead += changes[k].not_dead;
        runs->followers[k] = tally.followed;
        runs->support[k] = (uint8_t)support_of(tally);
        runs->marker_unknown[k] = imputed_blindly && tally.started > 0;
    }
}

static void place_runs(DtrContext *ctx, const Followers *followers, const RunList *list,
                       const KnownOutcomes *known, int h, HorizonRuns *runs)
{
    runs->patient = NEW_SHARED(ctx, int32_t, list->n);
    runs->history = NEW_SHARED(ctx, int32_t, list->n);
    runs->span = NEW_SHARED(ctx, GroupSpan, list->n);
    for (int wanted = 1; wanted >= 0; wanted--) {
        runs->n_known = runs->n_runs;
        for (int32_t i = 0; i < list->n; i++) {
            int32_t patient = followers->histories[list->runs[i].history].patient;
            if ((!known || outcome_is_known(known, (size_t)h * (size_t)known->n + (size_t)patient)) != wanted)
                continue;
            runs->patient[runs->n_runs] = patient;
            runs->history[runs->n_runs] = list->runs[i].history;
            runs->span[runs->n_runs++] = list->runs[i].span;
        }
        context_poll(ctx);
    }
}

void followers_build(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes,
                     const NumberList *horizons, const KnownOutcomes *known, Followers *followers)
{
    Builder builder = {ctx, cohort, followers, cohort->n + 2};
    *followers = (Followers){.n_horizons = horizons->n,
                             .n_rules = regimes->n,
                             .histories = NEW_SHARED(ctx, History, builder.history_capacity),
                             .horizon = NEW(ctx, HorizonRuns, horizons->n)};
    RunList *lists = NEW(ctx, RunList, horizons->n);
    RegimeSpan *spans = NEW(ctx, RegimeSpan, regimes->n);
    for (int h = 0; h < horizons->n; h++)
        lists[h].tally = NEW(ctx, RuleTally, regimes->n + 1);
    for (int32_t patient = 0; patient < cohort->n; patient++) {
        int n_spans = regime_spans(regimes, cohort, patient, spans);
        for (int h = 0; h < horizons->n; h++)
            add_patient(&builder, patient, spans, n_spans, horizons->value[h], &lists[h]);
        if (patient % POLL_EVERY == 0)
            context_poll(ctx);
    }
    for (int h = 0; h < horizons->n; h++) {
        HorizonRuns *runs = &followers->horizon[h];
        place_runs(ctx, followers, &lists[h], known, h, runs);
        judge_rules(ctx, lists[h].tally, regimes->n,
                    known && known->treatment_unseen && runs->n_known < runs->n_runs, runs);
        context_free(ctx, lists[h].runs);
        context_free(ctx, lists[h].tally);
    }
    context_free(ctx, spans);
    context_free(ctx, lists);
    followers->histories =
        context_resize(ctx, followers->histories, (size_t)followers->n_histories, sizeof(History));
}

HorizonRuns *followers_judge(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes,
                             const NumberList *horizons, const bool *chosen)
{
    size_t stride = (size_t)regimes->n + 1;
    RuleTally *tallies = NEW(ctx, RuleTally, (size_t)horizons->n * stride);
    RegimeSpan *spans = NEW(ctx, RegimeSpan, regimes->n);
    for (int32_t patient = 0; patient < cohort->n; patient++) {
        int n_spans = chosen[patient] ? regime_spans(regimes, cohort, patient, spans) : 0;
        for (int s = 0; s < n_spans; s++)
            for (int h = 0; h < horizons->n; h++)
                tally_span(tallies + h * stride, &spans[s], cohort, patient, horizons->value[h]);
        if (patient % POLL_EVERY == 0)
            context_poll(ctx);
    }
    HorizonRuns *runs = NEW(ctx, HorizonRuns, horizons->n);
    for (int h = 0; h < horizons->n; h++)
        judge_rules(ctx, tallies + h * stride, regimes->n, false, &runs[h]);
    return runs;
}

void followers_share(Share *share, Followers *followers)
{
    SHARE_ARRAY(share, followers->histories, followers->n_histories);
    SHARE_STRUCTS(share, followers->horizon, followers->n_horizons);
    for (int h = 0; h < followers->n_horizons; h++) {
        HorizonRuns *runs = &followers->horizon[h];
        SHARE_ARRAY(share, runs->patient, runs->n_runs);
        SHARE_ARRAY(share, runs->history, runs->n_runs);
        SHARE_ARRAY(share, runs->span, runs->n_runs);
        SHARE_ARRAY(share, runs->support, followers->n_rules);
        SHARE_ARRAY(share, runs->marker_unknown, followers->n_rules);
    }
}
