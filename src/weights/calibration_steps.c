#include "weights/calibration_steps.h"

#include <math.h>

#include "stats/sort.h"

#define LEAST_PERIODS 4
#define MOST_PERIODS 24
/* With no change in the chart for this many periods, a new step begins all the same. */
#define LONGEST_STEP 2
/* At time zero, and later: few are triggered then, so those grace periods are pooled. */
#define GRACE_STAGES 2
#define MOST_GAPS 20000
#define MOST_CELLS 2000000000
#define MEMORY_ADVICE "Use fewer rules, covariates or patients, or raise dtr.max_memory."

typedef struct {
    DtrContext *ctx;
    const Clones *clones;
    int process;
    const RatioPlan *plan;
    const HazardModel *dropout;
    CalibrationSteps *list;
    double period;
    int n_timed_stages;
    double *time; /* at which each step begins */
    int64_t n_cells;
    int32_t patient;
    double *agrees_until; /* for each of the patient's clones, with the next */
} Builder;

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

/* When the step after one in this stage begins. */
static double next_step(const Builder *builder, double time, int stage)
{
    if (stage + 1 >= builder->n_timed_stages)
        return INFINITY;
    double joined = stage > period_of(builder, time) ? (stage - 1) * builder->period + TIME_TOLERANCE : 0;
    return fmin(process_next_change(&builder->clones->processes[builder->process], builder->patient,
                                    fmax(time, joined)),
                time + LONGEST_STEP * builder->period);
}

static void add_step(Builder *builder, CalibrationStep step, double time)
{
    CalibrationSteps *list = builder->list;
    step.losses = builder->dropout
                      ? hazard_times_before(builder->dropout,
                                            trials_record_time(&builder->clones->trials, step.patient, time))
                      : 0;
    step.previous = -1;
    for (int32_t s = list->n_steps - 1; step.previous < 0 && s >= list->first_step[step.patient]; s--)
        if (list->steps[s].rules.first <= step.rules.first && step.rules.last <= list->steps[s].rules.last)
            step.previous = s;
    step.cell = (int32_t)(builder->n_cells - step.rules.first);
    builder->n_cells += (int64_t)span_size(step.rules);
    builder->time[list->n_steps] = time;
    list->steps[list->n_steps++] = step;
}

/* The policies from `first` to `last`, within the days from `time` until just before `next`. */
static void add_stretch(Builder *builder, CalibrationStep step, const Policy *first, const Policy *last,
                        double time, double next)
{
    bool ends = last->to <= next - TIME_TOLERANCE;
    time = fmax(time, first->from);
    step.uncensored = !(ends && last->violated);
    step.from = ratio_times_before(builder->plan, builder->process, step.patient, time);
    step.to = ends ? last->end - !step.uncensored
                   : ratio_times_before(builder->plan, builder->process, step.patient, next);
    step.to = step.to > step.from ? step.to : step.from;
    if (step.to > step.from || !step.uncensored)
        add_step(builder, step, time);
}

static void add_grace_period(Builder *builder, CalibrationStep step, const Policy *policy)
{
    step.from = policy->first;
    step.to = policy->end;
    step.stage = (uint8_t)(builder->n_timed_stages + (policy->from > 0));
    step.is_grace = true;
    step.met = policy->event;
    step.uncensored = !policy->violated;
    add_step(builder, step, policy->from);
}

static void add_steps_of_clone(Builder *builder, CalibrationStep step, double time, double next)
{
    PolicyList list =
        clone_policies_on(builder->clones, &builder->clones->clones[step.clone], builder->process);
    while (list.first < list.end && list.first->to < time)
        list.first++;
    const Policy *policy = list.first;
    while (policy < list.end && policy->from < next &&
           !(policy->kind == POLICY_REQUIRED &&
             demand_ends_with_grace(&builder->clones->demands[policy->demand])))
        policy++;
    if (policy > list.first)
        add_stretch(builder, step, list.first, policy - 1, time, next);
    if (policy < list.end && policy->from >= time && policy->from < next)
        add_grace_period(builder, step, policy);
}

static void add_patient(Builder *builder)
{
    const Clones *clones = builder->clones;
    const Clone *own = clones_of(clones, builder->patient);
    int n = (int)(clones_of(clones, builder->patient + 1) - own), stage = -1;
    double end = clones_last_asked(clones, builder->patient, builder->process);
    for (int c = 0; c < n; c++)
        builder->agrees_until[c] = c + 1 < n ? clone_agrees_until(clones, &own[c]) : -1;
    double time = 0;
    while (time <= end) {
        int period = period_of(builder, time);
        stage = period > stage ? period : stage + 1;
        double next = next_step(builder, time, stage);
        for (int c = 0; c < n; c++) {
            CalibrationStep step = {builder->patient, (int32_t)(own + c - clones->clones), own[c].rules,
                                    .stage = (uint8_t)stage};
            while (builder->agrees_until[c] >= next - TIME_TOLERANCE)
                step.rules.first = own[++c].rules.first;
            add_steps_of_clone(builder, step, time, next);
        }
        time = next;
    }
}

/* For as many steps as one patient can have. */
static bool make_room(Builder *builder)
{
    DtrContext *ctx = builder->ctx;
    CalibrationSteps *list = builder->list;
    if (fmax((double)builder->n_cells, (double)list->n_patients * list->n_rules) > MOST_CELLS) {
        context_fail(ctx, DTR_PAST_LIMIT, "there are too many patients to calibrate so many rules");
        return context_hint(ctx, "Compare fewer rules in each call.");
    }
    size_t n = (size_t)list->n_steps + (size_t)list->n_rules * (size_t)(builder->n_timed_stages + 1);
    if (!context_afford(ctx, GROWTH(list->steps, n) + GROWTH(builder->time, n), "calibration", MEMORY_ADVICE))
        return false;
    RESERVE(ctx, list->steps, n);
    RESERVE(ctx, builder->time, n);
    return true;
}

static bool arrange_stages(DtrContext *ctx, const Builder *builder, const BalancingCovariates *covariates)
{
    CalibrationSteps *list = builder->list;
    size_t width = (size_t)covariates->n;
    if (!context_afford(ctx, (double)list->n_steps * (covariates->n + 1) * sizeof(float), "calibration",
                        MEMORY_ADVICE))
        return false;
    list->n_covariates = covariates->n;
    list->covariates = covariates->items;
    list->ridge = NEW(ctx, double, width);
    for (size_t j = 0; j < width; j++)
        list->ridge[j] = covariates->items[j].ridge;
    list->x = NEW_SHARED(ctx, float, width *(size_t)list->n_steps);
    list->by_stage = NEW_SHARED(ctx, int32_t, list->n_steps);
    list->n_others = builder->clones->n_processes > 1 ? builder->clones->n_processes : 0;
    list->others = NEW_SHARED(ctx, int32_t, (size_t)list->n_steps * (size_t)list->n_others);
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
        const CalibrationStep *step = &list->steps[s];
        int32_t place = filled[step->stage]++;
        list->by_stage[place] = s;
        for (int p = 0; p < list->n_others; p++)
            list->others[(size_t)s * (size_t)list->n_others + (size_t)p] =
                ratio_times_before(builder->plan, p, step->patient, builder->time[s]);
        list->stage_time[step->stage] = fmin(list->stage_time[step->stage], builder->time[s]);
        balancing_fill(covariates, step->patient, builder->time[s], list->x + (size_t)place * width);
        context_poll_at(ctx, s);
    }
    return true;
}

bool calibration_steps_build(DtrContext *ctx, const RatioPlan *plan, int process, const HazardModel *dropout,
                             double until, CalibrationSteps *steps)
{
    const Clones *clones = &plan->clones;
    const Cohort *cohort = clones->processes[process].cohort;
    bool of_dropout = clones->processes[process].kind == PROCESS_DROPOUT;
    int n_periods = count_periods(ctx, cohort, until);
    Builder builder = {.ctx = ctx,
                       .clones = clones,
                       .process = process,
                       .plan = plan,
                       .dropout = dropout,
                       .list = steps,
                       .period = until / n_periods,
                       .n_timed_stages = n_periods + 1,
                       .time = NEW(ctx, double, cohort->n),
                       .n_cells = clones->n_rules,
                       .agrees_until = NEW(ctx, double, clones->n_rules)};
    *steps = (CalibrationSteps){.n_patients = cohort->n,
                                .n_rules = clones->n_rules,
                                .n_stages = builder.n_timed_stages + (of_dropout ? 0 : GRACE_STAGES),
                                .steps = NEW_SHARED(ctx, CalibrationStep, cohort->n),
                                .first_step = NEW_SHARED(ctx, int32_t, cohort->n + 1)};
    for (; builder.patient < cohort->n; builder.patient++) {
        if (!make_room(&builder))
            return false;
        add_patient(&builder);
        steps->first_step[builder.patient + 1] = steps->n_steps;
        context_poll_at(ctx, builder.patient);
    }
    steps->n_cells = (int32_t)builder.n_cells;
    TRIM(ctx, steps->steps, steps->n_steps);
    /* The work grows with the square of the covariates, and only those that predict an outcome do any good.
     */
    Process balanced = clones->processes[process];
    balanced.cohort = hazard_prognostic_cohort(ctx, cohort, until);
    if (!balanced.cohort)
        return false;
    BalancingCovariates covariates = balancing_choose(ctx, &balanced, until);
    bool arranged = arrange_stages(ctx, &builder, &covariates);
    context_free(ctx, builder.time);
    return arranged;
}

void calibration_steps_share(Share *share, CalibrationSteps *steps)
{
    SHARE_ARRAY(share, steps->steps, steps->n_steps);
    SHARE_ARRAY(share, steps->first_step, steps->n_patients + 1);
    SHARE_ARRAY(share, steps->by_stage, steps->n_steps);
    SHARE_ARRAY(share, steps->stage_start, steps->n_stages + 1);
    SHARE_ARRAY(share, steps->x, (size_t)steps->n_steps * (size_t)steps->n_covariates);
    SHARE_ARRAY(share, steps->others, (size_t)steps->n_steps * (size_t)steps->n_others);
    SHARE_ARRAY(share, steps->ridge, steps->n_covariates);
}
