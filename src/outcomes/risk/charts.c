/*
 * Outcomes that are read from the chart: a state, a number of starts, or the hazard of an outcome model. Each
 * gives a patient a value v(t), and a rule the weighted mean of v among those at risk.
 *
 * Cell j of the time grid runs from point j - 1 to point j. Its mean is a rate of occurrence over exposure,
 *
 *     m_j = sum_i W_ij (the integral of Y_i v_i over the cell) / sum_i W_ij (that of Y_i),
 *
 * where Y_i is 1 while patient i is at risk. W_ij is the weight at the END of the cell, or at a death or
 * event within it. That weight covers every decision in the cell, so however fast the chart moves there, as
 * in a grace period, nothing is interpolated. The integrals are over days, or for a model over its baseline
 * hazard. A cell between two points of one instant has a length of 1, and holds the state just after the
 * decisions.
 *
 * sums.c adds up the clones that reach the end of each cell. With S the weighted chance of being alive,
 *
 *     days in a state, or starts = sum_j m_j (the area under S in cell j),    share at t = S(t-) m_(t, t).
 *
 * For a model, sweep.c takes m_j times each step of the baseline hazard as the chance of the outcome then.
 * Sequential trials meet that hazard at different times. A person-trial's v has those of its own trial, while
 * the steps and the exposure are of their sum over the trials, which only places the outcomes within a cell.
 */
#include "outcomes/risk/sums.h"

#include <math.h>
#include <string.h>

#include "formula/condition.h"
#include "stats/sort.h"
#include "stats/vector.h"

/*
 * An event comes before all else at its instant, so a model has it this much earlier, where it sees nothing
 * that was measured or started because of it. Death comes after the decisions, and sees them.
 */
#define EVENT_LEAD (4 * TIME_TOLERANCE)

static double at_risk_until(Moment exit)
{
    return exit.time - (exit.phase < PHASE_START ? EVENT_LEAD : 0);
}

/* An event at time zero follows no chart, so it has no spell. The sweep counts it as it happened. */
static const OutcomeProcess *outcome_process(DtrContext *ctx, const Cohort *cohort,
                                             const NamedOutcome *outcome)
{
    Spell *spells = NEW(ctx, Spell, cohort->n);
    for (int32_t i = 0; i < cohort->n; i++) {
        Moment exit = risk_exit(outcome, cohort, i, &(Clone){.censored = INFINITY});
        spells[i] = (Spell){0, at_risk_until(exit), risk_exit_is_outcome(outcome, exit.phase)};
        context_poll_at(ctx, i);
    }
    bool *is_part = NEW(ctx, bool, cohort->n_variables);
    for (int v = 0; v < cohort->n_variables; v++)
        is_part[v] = outcome->event[v] || (outcome->competing && outcome->competing[v]);
    return context_copy(ctx, &(OutcomeProcess){outcome->name, is_part, spells}, 1, sizeof(OutcomeProcess));
}

bool risk_models_fit(DtrContext *ctx, const Cohort *cohort, RiskPlan *plan, WeightOptions *options)
{
    options->outcome_models = NEW(ctx, HazardModel, plan->question.n_outcomes);
    for (int o = 0; o < plan->question.n_outcomes; o++) {
        NamedOutcome *outcome = &plan->question.outcomes[o];
        if (!outcome->is_modelled)
            continue;
        outcome->model = options->n_outcome_models++;
        HazardModel *model = &options->outcome_models[outcome->model];
        Process process = {cohort_patients(cohort), PROCESS_OUTCOME,
                           trials_reach(&cohort->trials, number_list_last(&plan->horizons)),
                           .outcome = outcome_process(ctx, cohort_patients(cohort), outcome)};
        ModelOptions choices = {outcome->formula, .choose_ties = options->choose_ties, .ties = options->ties};
        if (!hazard_model_fit(ctx, &process, &choices, model))
            return false;
        outcome->formula = model->formula;
    }
    return true;
}

/* A stretch leaves out its end. Whoever is alive at their last contact is still in their state then. */
static void list_stretches(DtrContext *ctx, const Cohort *cohort, Condition *state, int32_t patient,
                           double until, OutcomePlan *plan)
{
    double last = fmin(cohort->last_contact[patient], until);
    double end = last + (cohort->death[patient] <= until ? 0 : TIME_TOLERANCE);
    for (double to = 0, from; isfinite(from = condition_first(state, cohort, patient, to, last));) {
        to = condition_first_failing(state, cohort, patient, from, last);
        APPEND(ctx, plan->stretches, plan->first_stretch[patient + 1]) = (Spell){from, fmin(to, end)};
        if (to >= last)
            return;
    }
}

static void list_starts(DtrContext *ctx, const Cohort *cohort, int treatment, int32_t patient, double until,
                        OutcomePlan *plan)
{
    Episodes episodes = cohort_episodes(cohort, treatment, patient);
    for (int32_t e = 0; e < episodes.n; e++) {
        double start = trials_day(&cohort->trials, patient, episodes.start[e]);
        if (start >= 0 && start <= fmin(cohort->last_contact[patient], until))
            APPEND(ctx, plan->stretches, plan->first_stretch[patient + 1]) = (Spell){start, start};
    }
}

/* The time up to which a point has seen the outcomes. */
static double seen_by(Moment point)
{
    return point.time - (point.phase == PHASE_EVENT ? TIME_TOLERANCE : 0);
}

/* Lists the model's event times within each trial that anyone enters, in days since its opening. */
static double *list_model_times(DtrContext *ctx, const HazardModel *model, const Clones *clones,
                                const TimeGrid *grid, OutcomePlan *plan)
{
    const Trials *trials = &clones->trials;
    bool *is_entered = NEW(ctx, bool, grid->n_trials);
    for (int32_t i = 0; i < clones->n_patients; i++)
        is_entered[trials_number(trials, i)] = true;
    double *days = NEW(ctx, double, 0);
    int32_t *passed = plan->model_passed = NEW(ctx, int32_t, grid->n_trials * grid->n_points);
    for (int trial = 0; trial < grid->n_trials; trial++, passed += grid->n_points) {
        for (int j = 0; is_entered[trial] && j < grid->n_points; j++)
            passed[j] =
                hazard_times_up_to(model, trials_since_entry(trials, trial, seen_by(grid->points[j])));
        for (int32_t t = passed[0]; t < passed[grid->n_points - 1]; t++)
            APPEND(ctx, days, plan->n_model_times) = trials_since_opening(trials, trial, model->data.time[t]);
        context_poll(ctx);
    }
    return days;
}

static int32_t steps_up_to(const OutcomePlan *plan, double time)
{
    return (int32_t)sort_count_up_to(plan->step_time, plan->n_steps, time + TIME_TOLERANCE / 2);
}

static void plan_steps(DtrContext *ctx, const double *days, const TimeGrid *grid, OutcomePlan *plan)
{
    double *time = plan->step_time = context_copy(ctx, days, (size_t)plan->n_model_times, sizeof *days);
    sort_values(ctx, time, plan->n_model_times);
    for (int32_t t = 0; t < plan->n_model_times; t++)
        if (t == 0 || time[t] > time[plan->n_steps - 1] + TIME_TOLERANCE / 2)
            time[plan->n_steps++] = time[t];
    plan->step_of = NEW_SHARED(ctx, int32_t, plan->n_model_times);
    for (int32_t t = 0; t < plan->n_model_times; t++) {
        plan->step_of[t] = (int32_t)sort_count_up_to(time, plan->n_steps, days[t]) - 1;
        context_poll_at(ctx, t);
    }
    plan->steps_passed = NEW(ctx, int32_t, grid->n_points);
    for (int j = 0; j < grid->n_points; j++)
        plan->steps_passed[j] = steps_up_to(plan, seen_by(grid->points[j]));
    plan->steps_to_exit = NEW_SHARED(ctx, int32_t, plan->n_exits);
    for (int32_t i = 0; i < plan->n_exits; i++)
        plan->steps_to_exit[i] =
            steps_up_to(plan, at_risk_until((Moment){plan->exits[i].time, plan->exits[i].phase}));
}

void risk_charts_plan(DtrContext *ctx, const Weighting *weighting, RiskPlan *plan, int o)
{
    const NamedOutcome *outcome = &plan->question.outcomes[o];
    OutcomePlan *own = &plan->outcomes[o];
    if (outcome->is_modelled) {
        double *days = list_model_times(ctx, &weighting->plan->outcome_models[outcome->model],
                                        &weighting->plan->treatment.clones, &plan->grid, own);
        plan_steps(ctx, days, &plan->grid, own);
        context_free(ctx, days);
    }
    if (outcome->form == OUTCOME_EVENT)
        return;
    double until = number_list_last(&plan->horizons);
    own->first_stretch = NEW_SHARED(ctx, int32_t, plan->n_patients + 1);
    own->stretches = NEW_SHARED(ctx, Spell, 0);
    for (int32_t i = 0; i < plan->n_patients; i++) {
        own->first_stretch[i + 1] = own->first_stretch[i];
        if (outcome->form == OUTCOME_STATE)
            list_stretches(ctx, weighting->cohort, outcome->state, i, until, own);
        else
            list_starts(ctx, weighting->cohort, outcome->counted, i, until, own);
        context_poll_at(ctx, i);
    }
}

bool risk_chart_shows(const RiskPlan *plan, int o, int32_t patient, double time)
{
    const OutcomePlan *own = &plan->outcomes[o];
    bool of_starts = plan->question.outcomes[o].form == OUTCOME_STARTS;
    for (int32_t s = own->first_stretch[patient]; s < own->first_stretch[patient + 1]; s++)
        if (own->stretches[s].from <= time && (of_starts || time < own->stretches[s].to))
            return true;
    return false;
}

ChartReader *chart_reader_create(DtrContext *ctx, const RiskPlan *plan, const WeightPlan *weights, int o)
{
    const NamedOutcome *outcome = &plan->question.outcomes[o];
    if (outcome->form == OUTCOME_EVENT && !outcome->is_modelled)
        return NULL;
    int n = plan->grid.n_points;
    ChartReader *reader = NEW(ctx, ChartReader, 1);
    *reader = (ChartReader){&plan->grid,
                            outcome,
                            &plan->outcomes[o],
                            .length = NEW(ctx, double, n),
                            .value = NEW(ctx, double, n),
                            .exits = NEW(ctx, CellPart, plan->outcomes[o].n_exits),
                            .exposure = NEW(ctx, double, plan->n_rules)};
    if (outcome->is_modelled) {
        reader->model = &weights->outcome_models[outcome->model];
        reader->cumulative = NEW(ctx, double, reader->model->data.n_times + 1);
        reader->trials = &weights->treatment.clones.trials;
        reader->n_jumps = NEW(ctx, double, plan->grid.n_trials *n);
        reader->mean_jump = NEW(ctx, double, plan->grid.n_trials *n);
        reader->step = NEW(ctx, double, reader->plan->n_steps);
        reader->stepped = NEW(ctx, double, reader->plan->n_steps + 1);
    }
    for (int j = 1; j < n; j++) {
        double days = plan->grid.points[j].time - plan->grid.points[j - 1].time;
        reader->length[j] = days > 0 ? days : 1;
    }
    return reader;
}

void chart_reader_use(ChartReader *reader, const CoxFit *const *outcome_fits)
{
    if (!reader->model)
        return;
    const CoxFit *fit = outcome_fits[reader->outcome->model];
    const OutcomePlan *plan = reader->plan;
    const int32_t *passed = plan->model_passed, *step_of = plan->step_of;
    int n = reader->grid->n_points;
    reader->failed = !fit;
    if (!fit)
        return;
    reader->hazard = hazard_of_fit(reader->model, fit, reader->cumulative);
    memset(reader->step, 0, (size_t)plan->n_steps * sizeof *reader->step);
    for (int first = 0; first < reader->grid->n_trials * n; first += n)
        for (int j = first + 1; j < first + n; j++) {
            reader->n_jumps[j] = passed[j] - passed[j - 1];
            reader->mean_jump[j] = (reader->cumulative[passed[j]] - reader->cumulative[passed[j - 1]]) /
                                   fmax(reader->n_jumps[j], 1);
            for (int32_t t = passed[j - 1]; t < passed[j]; t++)
                reader->step[*step_of++] += fit->jump[t];
        }
    cox_cumulative(&(CoxFit){.jump = reader->step}, plan->n_steps, reader->stepped);
    for (int j = 1; j < n; j++)
        reader->length[j] =
            reader->stepped[plan->steps_passed[j]] - reader->stepped[plan->steps_passed[j - 1]];
}

/* A hazard H over q event times is taken as q chances of 1 - exp(-H / q), which is exact if q is 1. */
static void read_chances(ChartReader *reader, int32_t patient, int n)
{
    ptrdiff_t first = (ptrdiff_t)trials_number(reader->trials, patient) * reader->grid->n_points;
    const int32_t *passed = reader->plan->model_passed + first;
    const double *n_jumps = reader->n_jumps + first, *mean_jump = reader->mean_jump + first;
    const Hazard hazard = reader->hazard;
    double *value = reader->value;
    RowCursor rows = hazard_rows_of(&hazard, trials_patient(reader->trials, patient));
    hazard_between(&hazard, &rows, passed[0], passed[0]); /* only to pass the rows before time zero */
    for (int j = 1; j < n && rows.row < rows.end; j++) {
        /* Most cells lie within one row. A patient's rows have no gaps. */
        for (; j < n && passed[j] < hazard.to[rows.row]; j++)
            value[j] = -hazard.risk[rows.row] * mean_jump[j];
        if (j < n && passed[j] > passed[j - 1])
            value[j] = -hazard_between(&hazard, &rows, passed[j - 1], passed[j]) / n_jumps[j];
    }
    vector_exp(value, value, n);
    for (int j = 0; j < n; j++)
        value[j] = (1 - value[j]) * n_jumps[j];
}

static void read_stretch(ChartReader *reader, Spell stretch, int n)
{
    const Moment *points = reader->grid->points;
    int j = time_grid_up_to(reader->grid, (Moment){stretch.from, PHASE_ARTIFICIAL_CENSORING});
    if (reader->outcome->form == OUTCOME_STARTS && j < n)
        reader->value[j]++;
    for (; reader->outcome->form == OUTCOME_STATE && j < n && points[j - 1].time < stretch.to; j++)
        reader->value[j] += points[j].time == points[j - 1].time
                                ? 1
                                : fmin(stretch.to, points[j].time) - fmax(stretch.from, points[j - 1].time);
}

void chart_reader_turn_to(ChartReader *reader, int32_t patient, int n)
{
    const OutcomePlan *plan = reader->plan;
    n += n < reader->grid->n_points;
    memset(reader->value, 0, (size_t)n * sizeof *reader->value);
    if (reader->model && !reader->failed)
        read_chances(reader, patient, n);
    if (!reader->model)
        for (int32_t s = plan->first_stretch[patient]; s < plan->first_stretch[patient + 1]; s++)
            read_stretch(reader, plan->stretches[s], n);
}

static double exposure_until(const ChartReader *reader, const RiskExit *exit, int cell)
{
    if (!reader->model)
        return exit->time - reader->grid->points[cell - 1].time;
    int32_t passed = reader->plan->steps_to_exit[exit - reader->plan->exits];
    return fmax(reader->stepped[passed] - reader->stepped[reader->plan->steps_passed[cell - 1]], 0);
}

/* The weights at the end of a cell already stand for those who left the rule in it, or were lost. */
void chart_reader_keep_exit(ChartReader *reader, const Stay *stay, const Clones *staying)
{
    const RiskExit *exit = &reader->plan->exits[stay->exit];
    bool is_replaced = stay->leaves || (exit->phase == PHASE_LOSS && staying &&
                                        clone_violation(staying, clones_of(staying, exit->patient)));
    reader->exits[stay->exit] =
        is_replaced || stay->points == reader->grid->n_points
            ? (CellPart){0}
            : (CellPart){reader->value[stay->points], exposure_until(reader, exit, stay->points)};
}

static void add_exits(DtrContext *ctx, const RiskSums *sums, int population, int cell)
{
    const OutcomeQuestion *question = &sums->plan->question;
    int o = population % question->n_outcomes;
    const ChartReader *reader = sums->readers[o];
    for (int32_t i = reader->plan->first_exit[cell - 1]; i < reader->plan->first_exit[cell]; i++) {
        const RiskExit *exit = &reader->plan->exits[i];
        context_poll_at(ctx, i);
        if (!risk_exit_counts(sums, population, i))
            continue;
        for (int k = exit->rules.first; k <= exit->rules.last; k++) {
            double weight = risk_exit_weight(sums, o, i, k);
            risk_means_of(sums, population, k)[cell] += weight * reader->exits[i].value;
            reader->exposure[k] += weight * reader->exits[i].exposure;
        }
    }
}

void risk_means_complete(DtrContext *ctx, const RiskSums *sums, int population)
{
    const RiskPlan *plan = sums->plan;
    const ChartReader *reader = sums->readers[population % plan->question.n_outcomes];
    for (int j = 1; reader && j < plan->grid.n_points; j++) {
        for (int k = 0; k < plan->n_rules; k++)
            reader->exposure[k] = risk_sums_of(sums, population, k)[j] * reader->length[j];
        add_exits(ctx, sums, population, j);
        for (int k = 0; k < plan->n_rules; k++) {
            double *mean = &risk_means_of(sums, population, k)[j];
            double rounding = NOBODY * risk_sums_of(sums, population, k)[0] * reader->length[j];
            *mean = !(reader->exposure[k] > rounding) ? NAN
                    : *mean > rounding                ? *mean / reader->exposure[k]
                                                      : 0;
        }
    }
}

NumberList risk_times_of_points(DtrContext *ctx, const TimeGrid *grid)
{
    double *times = NEW(ctx, double, grid->n_points);
    for (int j = 0; j < grid->n_points; j++)
        times[j] = seen_by(grid->points[j]);
    return (NumberList){grid->n_points, times};
}

void risk_state_totals(const RiskSums *sums, int population, RiskCurves deaths, RiskCurves totals)
{
    const RiskPlan *plan = sums->plan;
    const Moment *points = plan->grid.points;
    bool of_starts = question_outcome(&plan->question, population)->form == OUTCOME_STARTS;
    for (int k = 0; k < plan->n_rules; k++) {
        const double *mean = risk_means_of(sums, population, k);
        double total = 0;
        for (int j = 1, h = 0; j < plan->grid.n_points; j++) {
            size_t now = risk_time_at(plan, 0, j) + (size_t)k, before = now - (size_t)plan->n_rules;
            double days = points[j].time - points[j - 1].time, alive = 1 - deaths.risk[before];
            double exposure = days > 0 ? days - (deaths.area[now] - deaths.area[before]) : alive;
            double gain = alive > NOBODY ? mean[j] * exposure : 0;
            total += days > 0 || of_starts ? gain : 0;
            if (points[j].time == plan->horizons.value[h] && points[j].phase == PHASE_START) {
                size_t at = risk_time_at(plan, 0, risk_time_of_horizon(plan, h++)) + (size_t)k;
                totals.risk[at] = !of_starts && gain > 1 ? 1 : gain;
                totals.area[at] = total;
            }
        }
    }
}
