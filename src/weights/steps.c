#include "weights/steps.h"

#include <math.h>

#include "stats/sort.h"

#define POLL_EVERY 256
#define LEAST_PERIODS 4
#define MOST_PERIODS 24
/* With no measurement for this many periods, a new wait begins all the same. */
#define LONGEST_WAIT 2
/* At time zero, and later: few are triggered then, so those starts are pooled. */
#define START_STAGES 2
#define MOST_GAPS 20000
#define MOST_CELLS 2000000000
#define MEMORY_ADVICE "Use fewer rules, covariates or patients, or raise dtr.max_memory."

typedef struct {
    DtrContext *ctx;
    const Weighting *weighting;
    const Cohort *cohort;
    Steps *list;
    bool of_staying;
    double until, period;
    int n_wait_stages;
    size_t capacity;
    double *time; /* at which each step begins */
    int64_t n_cells;
    /* The patient in hand. */
    int32_t patient, first_history;
    int n_spans;
    RegimeSpan *spans;
} Builder;

/* The first measurement after `time`, or for staying the start of treatment if that is sooner. */
static double next_news(const Builder *builder, double time)
{
    const Cohort *cohort = builder->cohort;
    double start = cohort->treatment[builder->patient];
    return fmin(cohort_next_measurement(cohort, builder->patient, time),
                builder->of_staying && start > time ? start : INFINITY);
}

/* Each is about the median time from entry to the first measurement after it. */
static int count_periods(DtrContext *ctx, const Cohort *cohort, double until)
{
    int32_t n = 0;
    double *gaps = NEW(ctx, double, MOST_GAPS);
    for (int32_t patient = 0; patient < cohort->n; patient += cohort->n / MOST_GAPS + 1) {
        gaps[n] = cohort_next_measurement(cohort, patient, 0);
        n += isfinite(gaps[n]) != 0;
    }
    sort_values(ctx, gaps, n);
    double periods = n > 0 ? ceil(until / sort_quantile(gaps, n, 0.5)) : 0;
    context_free(ctx, gaps);
    return (int)fmin(fmax(periods, LEAST_PERIODS), MOST_PERIODS);
}

/* Time zero is period 0 by itself. */
static int period_of(const Builder *builder, double time)
{
    return time > 0 ? (int)fmax(ceil((time - TIME_TOLERANCE) / builder->period), 1) : 0;
}

/* When the wait after one in this stage begins. */
static double next_wait(const Builder *builder, double time, int stage)
{
    double joined = stage > period_of(builder, time) ? (stage - 1) * builder->period + TIME_TOLERANCE : 0;
    return fmin(next_news(builder, fmax(time, joined)), time + LONGEST_WAIT * builder->period);
}

static void add_step(Builder *builder, Step step, double time)
{
    Steps *list = builder->list;
    const DropoutPlan *dropout = builder->weighting->plan->dropout;
    step.patient = builder->patient;
    step.losses = dropout ? dropout_times_before(dropout, time) : 0;
    step.previous = -1;
    for (int32_t s = list->n_steps - 1; step.previous < 0 && s >= list->first_step[step.patient]; s--)
        if (list->steps[s].rules.first <= step.rules.first && step.rules.last <= list->steps[s].rules.last)
            step.previous = s;
    step.cell = (int32_t)(builder->n_cells - step.rules.first);
    builder->n_cells += step.rules.last - step.rules.first + 1;
    builder->time[list->n_steps] = time;
    list->steps[list->n_steps++] = step;
}

static double end_of_waiting(const Builder *builder)
{
    const Cohort *cohort = builder->cohort;
    return fmin(cohort->treatment[builder->patient],
                fmin(cohort->last_contact[builder->patient], builder->until));
}

/* Waiting is until just before `next`. */
static void add_wait(Builder *builder, GroupSpan rules, int stage, double time, double next)
{
    const InitiationModel *model = &builder->weighting->plan->initiation;
    double end = fmin(next - TIME_TOLERANCE, end_of_waiting(builder));
    bool kept = builder->cohort->treatment[builder->patient] > end;
    Step step = {.rules = rules,
                 .from = initiation_times_up_to(model, time - TIME_TOLERANCE),
                 .to = initiation_times_up_to(model, end) - !kept,
                 .history = -1,
                 .stage = (uint8_t)stage,
                 .kept = kept};
    if (step.to > step.from || !kept)
        add_step(builder, step, time);
}

static int32_t history_of(const Builder *builder, const RegimeSpan *span)
{
    const Followers *followers = &builder->weighting->plan->followers;
    for (int32_t i = builder->first_history;
         i < followers->n_histories && followers->histories[i].patient == builder->patient; i++)
        if (followers->histories[i].trigger == span->trigger &&
            followers->histories[i].end == end_of_waiting(builder))
            return i;
    return -1;
}

static void add_start(Builder *builder, GroupSpan rules, const RegimeSpan *span)
{
    bool kept = regime_follows(span, builder->until);
    int stage = builder->n_wait_stages + (span->trigger > 0);
    add_step(builder,
             (Step){.rules = rules,
                    .history = kept ? history_of(builder, span) : -1,
                    .stage = (uint8_t)stage,
                    .to_start = true,
                    .kept = kept},
             span->trigger);
}

/* Spans come in descending order. Usual care, with its trigger of NaN, has no steps. */
static void add_decisions(Builder *builder, int stage, double time, double next)
{
    double last = fmin(nextafter(next, 0), end_of_waiting(builder));
    for (const RegimeSpan *span = builder->spans, *end = span + builder->n_spans; span < end; span++) {
        GroupSpan rules = regime_span_rules(span);
        if (span->trigger > last) {
            while (span + 1 < end && span[1].trigger > last)
                rules.first = (uint16_t)(++span)->first;
            add_wait(builder, rules, stage, time, next);
        } else if (span->trigger >= time) {
            add_wait(builder, rules, stage, time, span->trigger);
            add_start(builder, rules, span);
        }
    }
}

static void add_stay(Builder *builder, int stage, double time, double next)
{
    const DropoutPlan *plan = builder->weighting->plan->dropout;
    double end = fmin(next, builder->until);
    Step step = {.from = dropout_times_before(plan, time),
                 .to = dropout_times_before(plan, fmin(end, builder->cohort->last_contact[builder->patient])),
                 .history = -1,
                 .stage = (uint8_t)stage,
                 .kept = !cohort_lost(builder->cohort, builder->patient, end)};
    if (step.to > step.from || !step.kept)
        add_step(builder, step, time);
}

static void add_patient(Builder *builder)
{
    const Followers *followers = &builder->weighting->plan->followers;
    double end = fmin(builder->cohort->last_contact[builder->patient], builder->until);
    if (!builder->of_staying) {
        while (builder->first_history < followers->n_histories &&
               followers->histories[builder->first_history].patient < builder->patient)
            builder->first_history++;
        builder->n_spans =
            regime_spans(builder->weighting->regimes, builder->cohort, builder->patient, builder->spans);
        end = end_of_waiting(builder);
    }
    int stage = -1;
    for (double time = 0; time <= end;) {
        int period = period_of(builder, time);
        stage = period > stage ? period : stage + 1;
        double next = stage + 1 < builder->n_wait_stages ? next_wait(builder, time, stage) : INFINITY;
        (builder->of_staying ? add_stay : add_decisions)(builder, stage, time, next);
        time = next;
    }
}

static bool make_room(Builder *builder)
{
    Steps *list = builder->list;
    size_t of_patient = (size_t)list->n_rules * (size_t)(builder->n_wait_stages + 1);
    if (fmax((double)builder->n_cells, (double)list->n_patients * list->n_rules) > MOST_CELLS) {
        context_fail(builder->ctx, DTR_PAST_LIMIT, "there are too many patients to calibrate so many rules");
        return context_hint(builder->ctx, "Compare fewer rules in each call.");
    }
    if ((size_t)list->n_steps + of_patient <= builder->capacity)
        return true;
    builder->capacity += builder->capacity / 4 + (size_t)list->n_patients + of_patient;
    if (!context_afford(builder->ctx, (double)builder->capacity * (sizeof(Step) + sizeof(double)),
                        "calibration", MEMORY_ADVICE))
        return false;
    list->steps = context_resize(builder->ctx, list->steps, builder->capacity, sizeof(Step));
    builder->time = context_resize(builder->ctx, builder->time, builder->capacity, sizeof(double));
    return true;
}

static bool arrange_stages(DtrContext *ctx, const Builder *builder)
{
    Steps *list = builder->list;
    Traits traits = traits_choose(ctx, builder->cohort, builder->until, builder->of_staying);
    if (!context_afford(ctx, (double)list->n_steps * (traits.n + 1) * sizeof(float), "calibration",
                        MEMORY_ADVICE))
        return false;
    list->n_traits = traits.n;
    list->traits = traits.traits;
    list->ridge = NEW(ctx, double, traits.n);
    for (int j = 0; j < traits.n; j++)
        list->ridge[j] = traits.traits[j].ridge;
    list->x = NEW_SHARED(ctx, float, (size_t)list->n_steps *(size_t)traits.n);
    list->by_stage = NEW_SHARED(ctx, int32_t, list->n_steps);
    list->stage_time = NEW(ctx, double, list->n_stages);
    list->stage_start = NEW(ctx, int32_t, list->n_stages + 1);
    for (int32_t s = 0; s < list->n_steps; s++)
        list->stage_start[list->steps[s].stage + 1]++;
    for (int stage = 0; stage < list->n_stages; stage++) {
        list->stage_start[stage + 1] += list->stage_start[stage];
        list->stage_time[stage] = INFINITY;
    }
    int32_t *filled = context_copy(ctx, list->stage_start, (size_t)list->n_stages, sizeof *filled);
    for (int32_t s = 0; s < list->n_steps; s++) {
        const Step *step = &list->steps[s];
        int32_t place = filled[step->stage]++;
        list->by_stage[place] = s;
        list->stage_time[step->stage] = fmin(list->stage_time[step->stage], builder->time[s]);
        traits_fill(&traits, step->patient, builder->time[s], list->x + (size_t)place * (size_t)traits.n);
        if (s % POLL_EVERY == 0)
            context_poll(ctx);
    }
    return true;
}

static bool build(DtrContext *ctx, const Weighting *weighting, bool of_staying, Steps *list)
{
    const Cohort *cohort = of_staying ? weighting->plan->dropout->at_risk : weighting->cohort;
    double until = number_list_last(weighting->horizons);
    int n_periods = count_periods(ctx, cohort, until);
    Builder builder = {.ctx = ctx,
                       .weighting = weighting,
                       .cohort = cohort,
                       .list = list,
                       .of_staying = of_staying,
                       .until = until,
                       .period = until / n_periods,
                       .n_wait_stages = n_periods + 1,
                       .time = NEW(ctx, double, 1),
                       .spans = NEW(ctx, RegimeSpan, weighting->regimes->n)};
    *list = (Steps){.n_patients = cohort->n,
                    .n_rules = of_staying ? 1 : weighting->regimes->n,
                    .n_stages = builder.n_wait_stages + (of_staying ? 0 : START_STAGES),
                    .steps = NEW_SHARED(ctx, Step, 1),
                    .first_step = NEW_SHARED(ctx, int32_t, cohort->n + 1)};
    for (builder.n_cells = list->n_rules; builder.patient < cohort->n; builder.patient++) {
        if (!make_room(&builder))
            return false;
        add_patient(&builder);
        list->first_step[builder.patient + 1] = list->n_steps;
        if (builder.patient % POLL_EVERY == 0)
            context_poll(ctx);
    }
    list->n_cells = (int32_t)builder.n_cells;
    bool arranged = arrange_stages(ctx, &builder);
    context_free(ctx, builder.time);
    return arranged;
}

bool steps_of_rules(DtrContext *ctx, const Weighting *weighting, Steps *steps)
{
    return build(ctx, weighting, false, steps);
}

bool steps_of_staying(DtrContext *ctx, const Weighting *weighting, Steps *steps)
{
    return build(ctx, weighting, true, steps);
}

void steps_share(Share *share, Steps *steps)
{
    SHARE_ARRAY(share, steps->steps, steps->n_steps);
    SHARE_ARRAY(share, steps->first_step, steps->n_patients + 1);
    SHARE_ARRAY(share, steps->by_stage, steps->n_steps);
    SHARE_ARRAY(share, steps->stage_start, steps->n_stages + 1);
    SHARE_ARRAY(share, steps->x, (size_t)steps->n_steps * (size_t)steps->n_traits);
    SHARE_ARRAY(share, steps->ridge, steps->n_traits);
}
