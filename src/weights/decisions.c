#include "weights/decisions.h"

#include <math.h>

#define POLL_EVERY 1024

typedef struct {
    DtrContext *ctx;
    const Weighting *weighting;
    DecisionVisitor visit;
    void *state;
    double *cumulative;  /* the baseline hazard before each event time */
    double *final_ratio; /* for each history; NaN if it is of no follower at the last horizon */
    StretchList stretches;
    /* The patient in hand. */
    int32_t patient, first_history;
    int32_t row; /* the first of their rows in the model that is not yet past */
    int n_spans;
    RegimeSpan *spans;
} Walk;

/* The cumulative hazard of starting from `start` to `end`, whether or not the patient waited so long. */
static double fitted_hazard(Walk *walk, double start, double end, bool frozen)
{
    const InitiationModel *model = &walk->weighting->plan->initiation;
    const Cohort *cohort = walk->weighting->cohort;
    StretchList *list = &walk->stretches;
    list->n = 0;
    initiation_stretches(walk->ctx, model, cohort, walk->patient, start, end, frozen, list);
    double *frozen_at = NEW(walk->ctx, double, (size_t)list->n *(size_t)(1 + model->data.n_columns));
    double *x = frozen_at + list->n, hazard = 0;
    for (int64_t i = 0; i < list->n; i++)
        frozen_at[i] = start;
    initiation_rows(walk->ctx, model, cohort, list, frozen ? frozen_at : NULL, x);
    for (int64_t i = 0; i < list->n; i++) {
        double score = 0;
        for (int j = 0; j < model->data.n_columns; j++)
            score += (x[j * list->n + i] - model->data.center[j]) * model->fit->coef[j];
        hazard += exp(score) * (walk->cumulative[list->items[i].to] - walk->cumulative[list->items[i].from]);
    }
    context_free(walk->ctx, frozen_at);
    return hazard;
}

/* The same, more quickly, for a patient who did wait. Calls come in order of time. */
static double lived_hazard(Walk *walk, double start, double end)
{
    const InitiationModel *model = &walk->weighting->plan->initiation;
    int32_t first = initiation_times_up_to(model, start - TIME_TOLERANCE);
    int32_t last = initiation_times_up_to(model, end);
    double hazard = 0;
    for (; walk->row < model->first_row[walk->patient + 1]; walk->row++) {
        int32_t from = model->data.from[walk->row], to = model->data.to[walk->row];
        int32_t since = from > first ? from : first, until = to < last ? to : last;
        if (until > since)
            hazard += model->fit->risk[walk->row] * (walk->cumulative[until] - walk->cumulative[since]);
        if (to > last)
            break;
    }
    return hazard;
}

static double final_ratio(const Walk *walk, const RegimeSpan *span)
{
    const Followers *followers = &walk->weighting->plan->followers;
    if (!regime_follows(span, number_list_last(walk->weighting->horizons)))
        return 0;
    for (int32_t i = walk->first_history;
         i < followers->n_histories && followers->histories[i].patient == walk->patient; i++)
        if (followers->histories[i].trigger == span->trigger && !isnan(walk->final_ratio[i]))
            return walk->final_ratio[i];
    return 0;
}

static void decide_to_start(Walk *walk, Decision decision)
{
    decision.to_start = true;
    decision.chance = NAN;
    for (const RegimeSpan *span = walk->spans; span < walk->spans + walk->n_spans; span++) {
        if (span->trigger != decision.time)
            continue;
        double deadline = span->trigger + walk->weighting->regimes->grace + TIME_TOLERANCE;
        if (isnan(decision.chance))
            decision.chance = -expm1(-fitted_hazard(walk, span->trigger, deadline, true));
        decision.rules = regime_span_rules(span);
        decision.after = final_ratio(walk, span);
        walk->visit(walk->state, &decision);
    }
}

/* Waiting is until just before `next`. Returns the ratio after it. */
static double decide_to_wait(Walk *walk, Decision decision, double next)
{
    const Cohort *cohort = walk->weighting->cohort;
    double end = fmin(next - TIME_TOLERANCE, cohort->last_contact[walk->patient]);
    bool waits = cohort->treatment[walk->patient] > end;
    double hazard =
        waits ? lived_hazard(walk, decision.time, end) : fitted_hazard(walk, decision.time, end, false);
    decision.chance = exp(-hazard);
    decision.after = waits ? decision.before * exp(hazard) : 0;
    for (int s = 0; s < walk->n_spans; s++) {
        const RegimeSpan *span = &walk->spans[s];
        if (!(span->trigger > decision.time))
            continue;
        decision.rules = regime_span_rules(span);
        for (; s + 1 < walk->n_spans && span[1].trigger > decision.time && span[1].last + 1 == span->first;
             s++)
            decision.rules.first = (uint16_t)(++span)->first;
        walk->visit(walk->state, &decision);
    }
    return decision.after;
}

/* The next measurement or trigger after `time`, up to `limit`; NaN if no rule has the patient wait. */
static double next_decision(const Walk *walk, double time, double limit)
{
    const Cohort *cohort = walk->weighting->cohort;
    double next = NAN;
    for (int s = 0; s < walk->n_spans; s++)
        if (walk->spans[s].trigger > time)
            next = fmin(next, fmin(walk->spans[s].trigger, limit));
    return isnan(next) ? next : fmin(next, cohort_next_measurement(cohort, walk->patient, time));
}

static void walk_patient(Walk *walk)
{
    const Weighting *weighting = walk->weighting;
    Decision decision = {.patient = walk->patient, .before = 1};
    while (decision.before > 0 && decision.horizon < weighting->horizons->n &&
           decision.time <= weighting->cohort->last_contact[walk->patient]) {
        double past_horizon = weighting->horizons->value[decision.horizon] + 2 * TIME_TOLERANCE;
        decide_to_start(walk, decision);
        double next = next_decision(walk, decision.time, past_horizon);
        if (isnan(next))
            return;
        decision.before = decide_to_wait(walk, decision, next);
        decision.time = next;
        decision.horizon += next == past_horizon;
    }
}

static double *final_ratios(DtrContext *ctx, const Weighting *weighting)
{
    const Followers *followers = &weighting->plan->followers;
    int last = followers->n_horizons - 1;
    double *ratio = NEW(ctx, double, followers->n_histories);
    for (int32_t i = 0; i < followers->n_histories; i++)
        ratio[i] = NAN;
    for (int32_t run = 0; run < followers->horizon[last].n_runs; run++)
        ratio[followers->horizon[last].history[run]] =
            weights_of_starting(&weighting->weights[last])->ratio[run];
    return ratio;
}

void decisions_walk(DtrContext *ctx, const Weighting *weighting, DecisionVisitor visit, void *state)
{
    const InitiationModel *model = &weighting->plan->initiation;
    const Followers *followers = &weighting->plan->followers;
    DtrMark mark = context_mark(ctx);
    Walk walk = {.ctx = ctx,
                 .weighting = weighting,
                 .visit = visit,
                 .state = state,
                 .cumulative = NEW(ctx, double, model->data.n_times + 1),
                 .final_ratio = final_ratios(ctx, weighting),
                 .spans = NEW(ctx, RegimeSpan, weighting->regimes->n)};
    cox_cumulative(model->fit, model->data.n_times, walk.cumulative);
    for (; walk.patient < weighting->cohort->n; walk.patient++) {
        if (walk.patient % POLL_EVERY == 0)
            context_poll(ctx);
        while (walk.first_history < followers->n_histories &&
               followers->histories[walk.first_history].patient < walk.patient)
            walk.first_history++;
        walk.row = model->first_row[walk.patient];
        walk.n_spans = regime_spans(weighting->regimes, weighting->cohort, walk.patient, walk.spans);
        walk_patient(&walk);
    }
    context_release(ctx, mark);
}

void decisions_walk_staying(DtrContext *ctx, const Weighting *weighting, const Staying *staying,
                            DecisionVisitor visit, void *state)
{
    /* The lost have no hazard after their loss, so a long stretch would overstate their chance. */
    const double longest_share = 0.125;
    const Cohort *cohort = weighting->cohort;
    const double *horizons = weighting->horizons->value;
    for (int32_t patient = 0; patient < cohort->n; patient++) {
        Decision stay = {.patient = patient, .before = 1};
        int32_t row = staying->plan->model.first_row[patient];
        while (stay.horizon < weighting->horizons->n && stay.time <= cohort->last_contact[patient]) {
            double horizon = horizons[stay.horizon];
            double end = fmin(cohort_next_measurement(cohort, patient, stay.time),
                              fmin(stay.time + longest_share * horizon, horizon));
            double weight =
                exp(staying_hazard_from(staying, patient, dropout_times_before(staying->plan, end), &row));
            stay.chance = stay.before / weight;
            stay.after = cohort_lost(cohort, patient, end) ? 0 : weight;
            visit(state, &stay);
            stay.before = weight;
            stay.time = end;
            stay.horizon += end == horizon;
        }
        if (patient % 256 == 0)
            context_poll(ctx);
    }
}
