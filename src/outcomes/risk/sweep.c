/*
 * The weighted Aalen-Johansen estimate of one population's cumulative incidence F under all rules, by a sweep
 * over its exits. At each time t, with weight Y at risk, of which d has the outcome and c a competing event,
 *
 *     F(t) = F(t-) + S(t-) d / Y,    S(t) = S(t-) (1 - (d + c) / Y).
 *
 * The restricted mean is the horizon less the area under F. Y is rules x points, and F is times x rules.
 *
 * The weight at risk is known exactly at the points of the time grid. Between two points it falls by each
 * exit at that exit's own moment and weight. What is left of the change is due to the weights themselves, is
 * smooth on average, and is spread evenly over the time between. So the curve is exact where weights are
 * constant, or where every step has a point.
 *
 * The modelled risk is the same with d / Y replaced by the mean of the fitted chances (charts.c), at every
 * event time of the model. Competing events keep their weighted c / Y.
 */
#include "outcomes/risk/sums.h"

#include <math.h>
#include <string.h>

#include "stats/aalen_johansen.h"

#define MOST_ITERATIONS 100
#define LOG_RATIO_TOLERANCE 1e-7

/* One rule's state between two points. */
typedef struct {
    Incidence incidence, modelled;
    double moment;           /* the sum of the risk's steps, each times its time */
    double remaining;        /* the weight at the next point, and that of the exits still to come before it */
    double past_point;       /* the same, once the point's own instant was over */
    double drift;            /* what else the weight at this point held */
    double leaving, at_risk; /* at the moment in hand */
} RuleState;

/*
 * The outcomes of a rule and of the reference together, in a stretch of time: their weight, and its sum with
 * each times the rule's share of the weight then at risk. That share hardly moves within a stretch.
 */
typedef struct {
    double both, own, expected;
} HazardBin;

struct RiskSweep {
    const RiskSums *sums;
    const RiskPlan *plan;
    RuleState *rules;
    HazardBin *bins; /* by rule; then for each point, its own instant and the time up to the next */

    int population;
    const NamedOutcome *outcome;
    const RiskExit *exits;
    int32_t *counted; /* those of the cell in hand that have a weight, and are in the population */
    const NumberList *times;
    int times_done;
    RiskCurves curves; /* what is left of them to fill */

    const ChartReader *model; /* NULL if there is none to follow */
    int32_t model_passed;
    int model_cell;
};

static size_t bins_per_rule(const RiskPlan *plan)
{
    return 2 * (size_t)plan->grid.n_points;
}

RiskSweep *risk_sweep_create(DtrContext *ctx, const RiskSums *sums)
{
    const RiskPlan *plan = sums->plan;
    RiskSweep *sweep = NEW(ctx, RiskSweep, 1);
    *sweep = (RiskSweep){.sums = sums,
                         .plan = plan,
                         .counted = NEW(ctx, int32_t, 0),
                         .rules = NEW(ctx, RuleState, plan->n_rules),
                         .bins = NEW(ctx, HazardBin, (size_t)plan->n_rules * bins_per_rule(plan))};
    return sweep;
}

/* Passes the model's event times up to and including `time`. With nobody at risk, the risk is not known. */
static void pass_model_to(RiskSweep *sweep, double time)
{
    const ChartReader *reader = sweep->model;
    for (; reader && sweep->model_passed < reader->plan->n_steps &&
           reader->plan->step_time[sweep->model_passed] <= time;
         sweep->model_passed++) {
        while (reader->plan->steps_passed[sweep->model_cell] <= sweep->model_passed)
            sweep->model_cell++;
        double jump = reader->step[sweep->model_passed];
        for (int k = 0; jump > 0 && k < sweep->plan->n_rules; k++) {
            Incidence *modelled = &sweep->rules[k].modelled;
            double chance = jump * risk_means_of(sweep->sums, sweep->population, k)[sweep->model_cell];
            if (modelled->event_free > NOBODY)
                aalen_johansen_step(modelled, 1, chance, 0);
        }
    }
}

static void record_times_before(RiskSweep *sweep, double time)
{
    const NumberList *times = sweep->times;
    for (; sweep->times_done < times->n && times->value[sweep->times_done] < time; sweep->times_done++) {
        pass_model_to(sweep, times->value[sweep->times_done]);
        for (int k = 0; k < sweep->plan->n_rules; k++) {
            const RuleState *rule = &sweep->rules[k];
            *sweep->curves.risk++ = rule->incidence.risk;
            *sweep->curves.area++ =
                fmax(rule->incidence.risk * times->value[sweep->times_done] - rule->moment, 0);
            if (sweep->outcome->is_modelled)
                *sweep->curves.modelled++ = sweep->model ? rule->modelled.risk : NAN;
        }
    }
}

/* Adds some of the counted exits to each rule's `leaving`, and returns the rules that have any. */
static GroupSpan gather(DtrContext *ctx, RiskSweep *sweep, int32_t first, int32_t end)
{
    GroupSpan touched = {UINT16_MAX, 0};
    int outcome = (int)(sweep->outcome - sweep->plan->question.outcomes);
    for (int32_t place = first; place < end; place++) {
        context_poll_at(ctx, place + 1);
        int32_t i = sweep->counted[place];
        GroupSpan rules = sweep->exits[i].rules;
        for (int k = rules.first; k <= rules.last; k++)
            sweep->rules[k].leaving += risk_exit_weight(sweep->sums, outcome, i, k);
        touched.first = rules.first < touched.first ? rules.first : touched.first;
        touched.last = rules.last > touched.last ? rules.last : touched.last;
    }
    return touched;
}

/*
 * `to_come` is the share of the drift that has yet to happen. It shrinks with the weight that is left where
 * it could otherwise make that negative, and where the outcome is treatment, which can use up all who wait.
 */
static double weight_at_risk(const RiskSweep *sweep, const RuleState *rule, double to_come)
{
    double after = rule->remaining > rule->leaving ? rule->remaining - rule->leaving : 0;
    if (to_come < 1 && (rule->drift < 0 || sweep->outcome->treatment))
        to_come = after < rule->past_point ? to_come * after / rule->past_point : to_come;
    after += to_come * rule->drift;
    return rule->leaving + (after > 0 ? after : 0);
}

static void add_to_bins(RiskSweep *sweep, size_t bin)
{
    const RuleState *reference = &sweep->rules[sweep->plan->reference];
    for (int k = 0; k < sweep->plan->n_rules; k++) {
        const RuleState *rule = &sweep->rules[k];
        double both = rule->leaving + reference->leaving;
        double share = both > 0 ? rule->at_risk / (rule->at_risk + reference->at_risk) : 0;
        if (share < NOBODY || share > 1 - NOBODY)
            continue;
        HazardBin *at = &sweep->bins[(size_t)k * bins_per_rule(sweep->plan) + bin];
        at->both += both;
        at->own += rule->leaving;
        at->expected += both * share;
    }
}

static void pass_moment(RiskSweep *sweep, GroupSpan touched, Moment moment, double to_come, size_t bin)
{
    bool steps = moment.phase != PHASE_ARTIFICIAL_CENSORING && moment.phase != PHASE_LOSS;
    bool is_outcome = risk_exit_is_outcome(sweep->outcome, moment.phase);
    bool for_hazards = is_outcome && !sweep->outcome->treatment;
    GroupSpan needed = for_hazards ? (GroupSpan){0, (uint16_t)(sweep->plan->n_rules - 1)} : touched;
    for (int k = needed.first; steps && k <= needed.last; k++)
        sweep->rules[k].at_risk = weight_at_risk(sweep, &sweep->rules[k], to_come);
    if (for_hazards)
        add_to_bins(sweep, bin);
    /* No model has the events at time zero. */
    bool is_observed =
        sweep->model && steps && (!is_outcome || (moment.time == 0 && moment.phase == PHASE_EVENT));
    if (is_observed && !is_outcome)
        pass_model_to(sweep, moment.time);
    for (int k = touched.first; k <= touched.last; k++) {
        RuleState *rule = &sweep->rules[k];
        if (steps) {
            double before = rule->incidence.risk;
            aalen_johansen_step(&rule->incidence, rule->at_risk, is_outcome ? rule->leaving : 0,
                                is_outcome ? 0 : rule->leaving);
            rule->moment += (rule->incidence.risk - before) * moment.time;
        }
        if (is_observed)
            aalen_johansen_step(&rule->modelled, rule->at_risk, is_outcome ? rule->leaving : 0,
                                is_outcome ? 0 : rule->leaving);
        rule->remaining -= rule->leaving;
        rule->leaving = 0;
    }
}

static void pass_cell(DtrContext *ctx, RiskSweep *sweep, int point, int32_t first, int32_t end)
{
    const TimeGrid *grid = &sweep->plan->grid;
    bool is_last = point + 1 == grid->n_points, past_point = false;
    int32_t n = 0, *counted = RESERVE(ctx, sweep->counted, end - first);
    for (int32_t i = first; i < end; i++) {
        counted[n] = i;
        n += risk_exit_counts(sweep->sums, sweep->population, i);
    }
    gather(ctx, sweep, 0, n);
    for (int k = 0; k < sweep->plan->n_rules; k++) {
        RuleState *rule = &sweep->rules[k];
        const double *at_risk = risk_sums_of(sweep->sums, sweep->population, k) + point;
        rule->remaining = (is_last ? 0 : at_risk[1]) + rule->leaving;
        rule->drift = at_risk[0] - rule->remaining;
        rule->leaving = 0;
    }
    double from = grid->points[point].time, to = grid->points[point + !is_last].time;
    for (int32_t i = 0, next = 0; i < n; i = next) {
        Moment moment = {sweep->exits[counted[i]].time, sweep->exits[counted[i]].phase};
        while (next < n && sweep->exits[counted[next]].time == moment.time &&
               sweep->exits[counted[next]].phase == moment.phase)
            next++;
        GroupSpan touched = gather(ctx, sweep, i, next);
        for (int k = 0; !past_point && moment.time > from && k < sweep->plan->n_rules; k++)
            sweep->rules[k].past_point = sweep->rules[k].remaining;
        past_point = moment.time > from;
        record_times_before(sweep, moment.time);
        pass_moment(sweep, touched, moment, past_point ? (to - moment.time) / (to - from) : 1,
                    2 * (size_t)point + past_point);
    }
}

void risk_sweep_run(DtrContext *ctx, RiskSweep *sweep, int population, const NumberList *times,
                    RiskCurves curves)
{
    const RiskPlan *plan = sweep->plan;
    int o = population % plan->question.n_outcomes;
    sweep->population = population;
    sweep->outcome = &plan->question.outcomes[o];
    sweep->exits = plan->outcomes[o].exits;
    sweep->times = times;
    sweep->times_done = 0;
    sweep->curves = curves;
    const ChartReader *reader = sweep->sums->readers[o];
    sweep->model = sweep->outcome->is_modelled && !reader->failed ? reader : NULL;
    sweep->model_passed = sweep->model_cell = 0;
    for (int k = 0; k < plan->n_rules; k++)
        sweep->rules[k] = (RuleState){.incidence = INCIDENCE_START, .modelled = INCIDENCE_START};
    if (!sweep->outcome->treatment)
        memset(sweep->bins, 0, (size_t)plan->n_rules * bins_per_rule(plan) * sizeof *sweep->bins);
    const int32_t *first_exit = plan->outcomes[o].first_exit;
    for (int j = 0; j < plan->grid.n_points; j++)
        if (first_exit[j] < first_exit[j + 1])
            pass_cell(ctx, sweep, j, first_exit[j], first_exit[j + 1]);
    record_times_before(sweep, INFINITY);
}

/* Newton's method on the score, which falls as the ratio grows. No step is longer than 1. */
double risk_sweep_log_hazard_ratio(const RiskSweep *sweep, int horizon, int rule)
{
    const RiskPlan *plan = sweep->plan;
    const HazardBin *bins = sweep->bins + (size_t)rule * bins_per_rule(plan);
    int n = 2 * time_grid_up_to(&plan->grid, (Moment){plan->horizons.value[horizon], PHASE_START}) - 1;
    double own = 0, others = 0, expected = 0;
    for (int b = 0; b < n; b++) {
        own += bins[b].own;
        others += bins[b].both - bins[b].own;
        expected += bins[b].expected;
    }
    if (!(own > 0 && others > 0))
        return NAN;
    if (rule == plan->reference)
        return 0;
    double log_ratio = log(own / expected * (own + others - expected) / others);
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        double ratio = exp(log_ratio), score = own, information = 0;
        for (int b = 0; b < n; b++) {
            if (bins[b].both == 0)
                continue;
            double raised = ratio * bins[b].expected,
                   share = raised / (raised + bins[b].both - bins[b].expected);
            score -= bins[b].both * share;
            information += bins[b].both * share * (1 - share);
        }
        double step = score / information;
        log_ratio += step > 1 ? 1 : step < -1 ? -1 : step;
        if (fabs(step) < LOG_RATIO_TOLERANCE)
            return log_ratio;
    }
    return NAN;
}
