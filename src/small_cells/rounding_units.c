/* The rounding unit of each estimate: for a risk, min_count over the number of uncensored clones. */
#include "small_cells/small_cells.h"

#include <math.h>

#include "inference/results.h"
#include "stats/coarse.h"
#include "stats/sort.h"

static const RoundingUnit withheld = {NAN}, exact = {0};

typedef struct {
    const Results *results;
    const Study *study;
    int least;
    double marker_unit;
    RoundingUnit *units;
} Plan;

static double marker_unit(DtrContext *ctx, const Cohort *cohort)
{
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    int32_t n = marker->first[cohort->n];
    double *values = context_copy(ctx, marker->value, (size_t)n, sizeof *values);
    sort_values(ctx, values, n);
    double unit = coarse_unit(values, n);
    context_free(ctx, values);
    return unit;
}

/* NaN if they, or their effective sample size, are too few. */
static double followers_in(const Plan *plan, size_t group)
{
    const IntervalRules *rules = &plan->results->rules;
    return rules->effective_n[group] > 0 && rules->followers[group] > 0 ? rules->followers[group] : NAN;
}

static double events_at(const Plan *plan, CellPlace place)
{
    return coarse_count(plan->study->counts.events[cell_group(plan->study, place)], plan->least);
}

/* A risk that has events must not be shown as 0. */
static RoundingUnit unit_of_share(const Plan *plan, double followers, size_t at)
{
    double step = plan->least / followers;
    return coarse_snap(replicates_mean(plan->results->replicates, at), step) == 0
               ? withheld
               : (RoundingUnit){step, true};
}

/* The cell of the risk, or of the mortality, of the same patients. It is the first of their measures. */
static size_t cell_of_risk(const Plan *plan, CellPlace place)
{
    const MeasurePlan *measures = &plan->study->measures;
    const Measure *first = place.measure;
    while (first > measures->measures && first[-1].population == first->population)
        first--;
    return study_block(plan->study, place.horizon, (int)(first - measures->measures)) + (size_t)place.rule;
}

/* The patients beyond a quantile, on its thinner side, or those of whom a mean is taken, must be enough. */
static RoundingUnit unit_of_marker(const Plan *plan, CellPlace place, double followers)
{
    size_t mortality = cell_of_risk(plan, place);
    double enough = followers * fmin(place.measure->tau, 1 - place.measure->tau);
    if (place.measure->kind == MEASURE_SURVIVOR_MEAN)
        enough = followers = fmin(followers * (1 - replicates_mean(plan->results->replicates, mortality)),
                                  followers - plan->study->counts.events[cell_group(plan->study, place)]);
    if (!(enough >= plan->least))
        return withheld;
    return (RoundingUnit){coarse_step(plan->marker_unit * plan->least / followers)};
}

static RoundingUnit unit_of_hazard_ratio(const Plan *plan, CellPlace place)
{
    CellPlace reference = {place.horizon, plan->results->rules.reference, place.measure};
    if (isnan(plan->units[cell_of_risk(plan, place)].step + plan->units[cell_of_risk(plan, reference)].step))
        return withheld;
    if (place.rule == reference.rule)
        return exact;
    return (RoundingUnit){plan->least / fmin(events_at(plan, place), events_at(plan, reference))};
}

static RoundingUnit unit_of_cell(const Plan *plan, size_t cell)
{
    CellPlace place = cell_place(plan->study, cell);
    double followers = followers_in(plan, cell_group(plan->study, place));
    if (isnan(followers))
        return withheld;
    if (cell_is_certain(place))
        return exact;
    RoundingUnit of_risk = plan->units[cell_of_risk(plan, place)];
    switch (place.measure->kind) {
    case MEASURE_RISK:
        return isnan(events_at(plan, place)) || isnan(of_risk.step) ? withheld
                                                                    : unit_of_share(plan, followers, cell);
    case MEASURE_TOTAL:
        if (place.measure->form == OUTCOME_STARTS)
            return isnan(events_at(plan, place)) ? withheld : unit_of_share(plan, followers, cell);
        /* fall through */
    case MEASURE_RESTRICTED_MEAN:
        return (RoundingUnit){of_risk.step * plan->results->rules.options->horizons.value[place.horizon],
                              true};
    case MEASURE_HAZARD_RATIO:
        return unit_of_hazard_ratio(plan, place);
    default:
        return unit_of_marker(plan, place, followers);
    }
}

/* Mortality in dtr.compare, and a smoothed risk, are fitted anew at each horizon and can truly fall. So can a
 * state. */
static size_t back_to_last_shown(const Plan *plan, size_t cell)
{
    const Measure *measure = cell_place(plan->study, cell).measure;
    if (!study_kind(plan->study)->over_time || measure->kind == MEASURE_HAZARD_RATIO ||
        measure->smooths >= 0 || measure->form == OUTCOME_STATE)
        return 0;
    size_t stride = study_horizon_cells(plan->study), back = stride;
    while (back <= cell && isnan(plan->units[cell - back].step))
        back += stride;
    return back <= cell ? back : 0;
}

/* A point close to the horizon's is left out too, unless that would move a jump of the curve. */
static bool makes_a_step(const Plan *plan, double since_last, double to_come)
{
    return since_last >= plan->least && (to_come >= plan->least || since_last >= 2.0 * plan->least);
}

/* Between horizons a curve has a point only after enough events, so that no step shows one patient's. */
static void plan_curve(const Plan *plan, CellPlace place)
{
    const Study *study = plan->study;
    const NumberList *times = &study->curve_times, *horizons = &plan->results->rules.options->horizons;
    int32_t shown_events = 0;
    size_t shown_horizon = 0; /* its cell in the curve */
    for (int t = 0; t < times->n; t++) {
        size_t at = (size_t)(place.measure->population * times->n + t) * (size_t)study->measures.n_rules +
                    (size_t)place.rule;
        size_t cell = study_cells(study) + (place.measure->is_modelled ? study_curve_cells(study) : 0) + at;
        place.horizon = (int)sort_count_below(horizons->value, horizons->n, times->value[t]);
        bool at_horizon = times->value[t] == horizons->value[place.horizon];
        RoundingUnit unit = plan->units[cell_of_risk(plan, place)];
        int32_t events = study->curve_events[at];
        if (unit.step > 0 && !at_horizon)
            unit = makes_a_step(plan, events - shown_events,
                                study->counts.events[cell_group(study, place)] - events)
                       ? unit_of_share(plan, plan->least / unit.step, cell)
                       : withheld;
        unit.back = shown_horizon > 0 ? cell - shown_horizon : 0;
        if (!isnan(unit.step) && at_horizon)
            shown_horizon = cell;
        plan->units[cell] = unit;
        shown_events = isnan(unit.step) ? shown_events : events;
    }
}

static void plan_curves(DtrContext *ctx, const Plan *plan)
{
    const MeasurePlan *measures = &plan->study->measures;
    for (const Measure *measure = measures->measures; measure < measures->measures + measures->n_measures;
         measure++)
        for (int k = 0; measure->kind == MEASURE_RISK && measure->smooths < 0 && k < measures->n_rules; k++) {
            plan_curve(plan, (CellPlace){0, k, measure});
            context_poll(ctx);
        }
}

/* Some limits are exact functions of these sizes. */
static void round_sizes(const IntervalRules *rules, int least)
{
    for (size_t group = 0; group < study_groups(rules->study); group++) {
        rules->followers[group] = fmax(coarse_count(rules->followers[group], least), 0);
        rules->effective_n[group] = fmax(coarse_count(rules->effective_n[group], least), 0);
    }
}

const RoundingUnit *rounding_units_plan(DtrContext *ctx, Results *results)
{
    const Study *study = results->rules.study;
    Plan plan = {.results = results, .study = study, .least = results->rules.options->min_count};
    if (plan.least == 0)
        return NULL;
    round_sizes(&results->rules, plan.least);
    plan.units = NEW(ctx, RoundingUnit, study_set_doubles(study));
    plan.marker_unit =
        study_kind(study)->needs_marker ? marker_unit(ctx, cohort_patients(&study->cohort)) : NAN;
    for (size_t cell = 0; cell < study_cells(study); cell++) {
        plan.units[cell] = unit_of_cell(&plan, cell);
        plan.units[cell].back = back_to_last_shown(&plan, cell);
        context_poll(ctx);
    }
    if (study->curve_times.n > 0)
        plan_curves(ctx, &plan);
    return plan.units;
}
