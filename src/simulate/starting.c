#include "simulate/simulate.h"

#define MONTH 31.0
#define MARKED_FALL 0.8

static double own_need(const SimulatedPatient *patient)
{
    static const double need_by_stage[] = {-0.15, 0.05, 0.35, 0};
    return need_by_stage[patient->stage] + 0.08 * patient->youth + patient->site->log_pace;
}

/* A steady slope, steeper around the usual threshold. With no result, clinicians go by signs. */
static double marker_need(const ClinicTraits *traits, double marker)
{
    if (isnan(marker))
        return traits->habits->unmeasured;
    double score = traits->diabetes ? log(7.5 / fmax(marker, 1)) / 0.15 : (sqrt(marker) - 18.7) / 5.5;
    return -traits->habits->slope * score - traits->habits->bend * tanh(score);
}

void starting_assess(SimulatedPatient *patient, int v)
{
    SimulatedVisit *visit = &patient->visit[v];
    Knowledge *known = &visit->known;
    *known = v > 0 ? visit[-1].known : (Knowledge){.marker = NAN, .marker_time = -INFINITY};
    if (!isnan(visit->marker)) {
        known->fell = visit->marker < MARKED_FALL * known->marker;
        known->marker = visit->marker;
        known->marker_time = visit->time;
    }
    if (!isnan(visit->covariate))
        known->covariate = visit->covariate;
    known->ill = visit->time >= patient->illness;
}

/* The hazard ratio of starting, but for the guideline and the clocks. */
static double need_of(const Clinic *clinic, const SimulatedPatient *patient, const Knowledge *known)
{
    return exp(own_need(patient) + marker_need(clinic->traits, known->marker) - 0.2 * known->covariate +
               (known->fell ? clinic->traits->log_falling : 0));
}

/* The guideline's limit at a time since entry. Brings *until forward to its next change. */
static double limit_at(const ClinicTraits *traits, const SimulatedPatient *patient, double time,
                       double *until)
{
    double limit = patient->site->limit;
    for (int c = 0; c < traits->n_changes; c++) {
        double change = traits->change[c].day - patient->entry;
        if (time >= change)
            limit = traits->change[c].limit;
        else
            *until = fmin(*until, change);
    }
    return limit;
}

/* The rest of the hazard. Brings *until forward to its next change. */
static double rate_at(const ClinicTraits *traits, const SimulatedPatient *patient, const Knowledge *known,
                      double time, double *until)
{
    const double age_ends[N_RESULT_AGES] = {known->marker_time + 1, known->marker_time + MONTH, INFINITY};
    int age = RESULT_TODAY;
    while (age < RESULT_OLD && time >= age_ends[age])
        age++;
    *until = fmin(*until, age_ends[age]);
    bool within = known->marker < limit_at(traits, patient, time, until) || known->ill;
    double rate = traits->habits->rate[within][age];
    if (time >= MONTH)
        return rate;
    *until = fmin(*until, MONTH);
    return rate * traits->habits->first_month;
}

static double spend_at_visits(const Clinic *clinic, const SimulatedPatient *patient, const Knowledge *known,
                              double from, double end, double *budget)
{
    const Habits *habits = clinic->traits->habits;
    double need = need_of(clinic, patient, known), unused = end;
    for (int k = (int)ceil(from / habits->period); k * habits->period < fmin(end, SIMULATION_END + 1); k++) {
        double time = k * habits->period;
        double hazard = need * rate_at(clinic->traits, patient, known, time, &unused) *
                        (k == 0 ? exp(habits->entry_stage[patient->stage]) : 1);
        if (hazard > *budget)
            return time;
        *budget -= hazard;
    }
    return INFINITY;
}

/*
 * Follows the hazard of starting over [from, end), with no more known than at `from`, and takes it from
 * *budget. Returns the time at which the budget runs out, or infinity.
 */
static double spend_hazard(const Clinic *clinic, const SimulatedPatient *patient, const Knowledge *known,
                           double from, double end, double *budget)
{
    if (clinic->traits->habits->period > 0)
        return spend_at_visits(clinic, patient, known, from, end, budget);
    double need = need_of(clinic, patient, known);
    for (double time = from; time < end;) {
        double next = end, rate = rate_at(clinic->traits, patient, known, time, &next) * need;
        if (rate * (next - time) > *budget)
            return fmin(time + *budget / rate, nextafter(next, 0));
        *budget -= rate * (next - time);
        time = next;
    }
    return INFINITY;
}

static double start_as_usual(const Clinic *clinic, const SimulatedPatient *patient, double rank)
{
    double budget = -log1p(-rank), start = INFINITY;
    for (int v = 0; v < patient->n_visits && isinf(start); v++) {
        const SimulatedVisit *visit = &patient->visit[v];
        double end = v + 1 < patient->n_visits ? visit[1].time : clinic_end_of(clinic, patient->study_end);
        start = spend_hazard(clinic, patient, &visit->known, visit->time, end, &budget);
    }
    return start;
}

/* As usual care would time it, given that it falls within the grace period; at its end if none can. */
static double start_in_grace(const Clinic *clinic, const SimulatedPatient *patient, double trigger,
                             double grace, double rank)
{
    int v = patient->n_visits - 1;
    while (patient->visit[v].time > trigger)
        v--;
    const Knowledge *known = &patient->visit[v].known;
    /* A clock can trigger a rule within a day, and a start on that day would be recorded as too early. */
    double from = clinic->whole_days && trigger > 0 ? ceil(trigger - TIME_TOLERANCE) : trigger;
    double deadline = fmax(trigger + grace, from), end = clinic_end_of(clinic, deadline);
    if (clinic->traits->habits->period > 0)
        end = nextafter(deadline, INFINITY); /* a visit at the deadline is in time */
    double plenty = 1e4, left = plenty;
    spend_hazard(clinic, patient, known, from, end, &left);
    double budget = -log1p(rank * expm1(left - plenty));
    return fmin(spend_hazard(clinic, patient, known, from, end, &budget), deadline);
}

double starting_time(const Clinic *clinic, const SimulatedPatient *patient, const SimulatedRule *rule,
                     double rank)
{
    if (rule->index == rule->regimes->usual_care)
        return start_as_usual(clinic, patient, rank);
    chart_fill(rule->chart, clinic, patient);
    double trigger = regime_trigger(rule->regimes, rule->index, rule->chart, 0);
    double grace = rule->regimes->strategy[rule->index]->demands->grace;
    return isinf(trigger) ? INFINITY : start_in_grace(clinic, patient, trigger, grace, rank);
}
