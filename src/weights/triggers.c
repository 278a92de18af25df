/* When each rule calls for one patient's treatment, and when the patient leaves it. */
#include "weights/regime.h"

#include <math.h>

#include "stats/rounding.h"

static RegimeSpan span_for(const Regimes *regimes, const Cohort *cohort, int32_t patient, int first, int last,
                           double trigger)
{
    double start = cohort->treatment[patient], contact = cohort->last_contact[patient];
    double deadline = trigger + regimes->grace, left = INFINITY;
    if (start < trigger)
        left = start;
    else if (start > deadline + TIME_TOLERANCE && deadline <= contact + TIME_TOLERANCE)
        left = fmin(deadline, contact);
    return (RegimeSpan){first, last, trigger, left};
}

static bool starts_unmeasured(const Regimes *regimes, int rule, const Cohort *cohort, int32_t patient)
{
    const Condition *condition = regimes->condition[rule];
    return regimes->treat_unmeasured && (!condition || condition_uses_variable(condition, COHORT_MARKER)) &&
           cohort_latest(&cohort->variables[COHORT_MARKER], patient, 0) < 0;
}

static bool is_past(const Regimes *regimes, int rule, double marker)
{
    double threshold = regimes->threshold[rule];
    double excess = rounding_difference(marker, threshold, fabs(marker) + fabs(threshold));
    return regimes->above ? excess > 0 : excess < 0;
}

static Condition *condition_of(const Regimes *regimes, int rule)
{
    condition_set_threshold(regimes->condition[rule], regimes->threshold[rule]);
    return regimes->condition[rule];
}

/* A time found by addition may miss by rounding the start that it should meet. */
static double meet_start(const Cohort *cohort, int32_t patient, double time)
{
    return fabs(time - cohort->treatment[patient]) <= TIME_TOLERANCE ? cohort->treatment[patient] : time;
}

static double first_holding(const Regimes *regimes, int rule, const Cohort *cohort, int32_t patient,
                            double from)
{
    return condition_first(condition_of(regimes, rule), cohort, patient, from, cohort->last_contact[patient]);
}

double regime_trigger(const Regimes *regimes, int rule, const Cohort *cohort, int32_t patient)
{
    if (rule == 0 || rule == regimes->usual_care)
        return rule == 0 ? INFINITY : NAN;
    if (rule == regimes->immediate || starts_unmeasured(regimes, rule, cohort, patient))
        return 0;
    if (regimes->condition[rule])
        return meet_start(cohort, patient, first_holding(regimes, rule, cohort, patient, 0));
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    for (int32_t at = marker->first[patient]; at < marker->first[patient + 1]; at++)
        if (is_past(regimes, rule, marker->value[at]))
            return marker->time[at];
    return INFINITY;
}

/* These two cover the continuum. `waiting` is the last of its rules that is not yet triggered. */
static int marker_spans(const Regimes *regimes, const Cohort *cohort, int32_t patient, int waiting,
                        RegimeSpan *spans)
{
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    int32_t at = marker->first[patient], end = marker->first[patient + 1];
    int n = 0, last = regimes->immediate;
    double time = 0;
    for (;;) {
        if (at < end && marker->time[at] == time) {
            while (is_past(regimes, waiting, marker->value[at]))
                waiting--;
            at++;
        }
        if (waiting < last) {
            spans[n++] = span_for(regimes, cohort, patient, waiting + 1, last, time);
            last = waiting;
        }
        if (at == end)
            break;
        time = marker->time[at];
    }
    spans[n++] = span_for(regimes, cohort, patient, 0, last, INFINITY);
    return n;
}

/* The first rule of the continuum that holds at `time`, given that `holding` does. Strides double, then
 * halve. */
static int first_to_hold(const Regimes *regimes, const Cohort *cohort, int32_t patient, double time,
                         int holding)
{
    int failing = 0;
    for (int stride = 1; holding - failing > 1;) {
        int rule = failing == 0 && holding - stride > 0 ? holding - stride : (failing + holding) / 2;
        if (condition_holds(condition_of(regimes, rule), cohort, patient, time)) {
            holding = rule;
            stride += failing == 0 && stride < holding ? stride : 0;
        } else {
            failing = rule;
        }
    }
    return holding;
}

/* No rule triggers before the one after it, so each search goes on from where the last ended. */
static int condition_spans(const Regimes *regimes, const Cohort *cohort, int32_t patient, int waiting,
                           RegimeSpan *spans)
{
    int n = 0;
    spans[n++] = span_for(regimes, cohort, patient, waiting + 1, regimes->immediate, 0);
    for (double time = 0; waiting > 0;) {
        time = first_holding(regimes, waiting, cohort, patient, time);
        if (isinf(time))
            break;
        int first = first_to_hold(regimes, cohort, patient, time, waiting);
        double trigger = meet_start(cohort, patient, time);
        if (trigger == spans[n - 1].trigger)
            spans[n - 1].first = first;
        else
            spans[n++] = span_for(regimes, cohort, patient, first, waiting, trigger);
        waiting = first - 1;
    }
    spans[n++] = span_for(regimes, cohort, patient, 0, waiting, INFINITY);
    return n;
}

int regime_spans(const Regimes *regimes, const Cohort *cohort, int32_t patient, RegimeSpan *spans)
{
    int n = 0;
    for (int rule = regimes->n - 1; rule > regimes->immediate; rule--)
        spans[n++] =
            span_for(regimes, cohort, patient, rule, rule, regime_trigger(regimes, rule, cohort, patient));
    int waiting = regimes->immediate - 1;
    if (waiting > 0 && starts_unmeasured(regimes, waiting, cohort, patient))
        waiting = 0;
    if (waiting == 0 || regimes->continuum)
        return n + condition_spans(regimes, cohort, patient, waiting, spans + n);
    return n + marker_spans(regimes, cohort, patient, waiting, spans + n);
}
