/*
 * One patient's life, drawn in stages that need no clock to tick: the visits as if never treated, the start
 * of treatment, drop-out, death, and last the measurements that treatment changed.
 *
 * A patient's traits and visits are drawn first and are the same under every rule. In whole days, day d is
 * the interval [d, d + 1) of the same process, so that within a day the order is the method's: measurement,
 * treatment, death, loss.
 */
#include "simulate/simulate.h"

#include <math.h>

#include "stats/random.h"

#define YEAR 365.0
#define MONTH 31.0
#define NOT_STAGED 3
#define MAX_MULTIPLE 100
#define MAX_DEATH_HAZARD 0.1

typedef struct {
    const Clinic *clinic;
    SimulatedPatient *patient;
    Random random;
    double youth; /* standard deviations below the mean age */
    double study_end;
    int n_planned; /* visits up to the study's end */
    double marker_error[SIMULATION_MAX_VISITS], covariate_error[SIMULATION_MAX_VISITS]; /* NaN if skipped */
} Life;

static bool check_multiple(DtrContext *ctx, const char *name, double value)
{
    if (value >= 0 && value <= MAX_MULTIPLE)
        return true;
    context_fail(ctx, DTR_INVALID_ARGUMENT, "%s cannot be %g", name, value);
    return context_hint(ctx, "Give a multiple of the usual, from 0 to %d.", MAX_MULTIPLE);
}

bool simulate_check(DtrContext *ctx, const Clinic *clinic, int64_t n)
{
    if (n < 1 || n > SIMULATION_MAX_PATIENTS) {
        context_fail(ctx, n < 1 ? DTR_INVALID_ARGUMENT : DTR_PAST_LIMIT, "n cannot be %lld", (long long)n);
        return context_hint(ctx, "Give a number of patients from 1 to %d.", SIMULATION_MAX_PATIENTS);
    }
    return check_multiple(ctx, "dropout", clinic->dropout) &&
           check_multiple(ctx, "lost_mortality", clinic->lost_mortality) &&
           check_multiple(ctx, "noise", clinic->noise) && check_multiple(ctx, "link", clinic->link);
}

static double recorded_time(const Clinic *clinic, double time)
{
    return clinic->whole_days ? floor(time) : time;
}

/* Where the process stands when all that is recorded at this time has happened. */
static double end_of(const Clinic *clinic, double time)
{
    return clinic->whole_days ? floor(time) + 1 : time;
}

/* Health falls in a line until treatment starts, then climbs to a plateau. */
static double health_at(const SimulatedPatient *patient, double time)
{
    if (time <= patient->treatment)
        return patient->health - patient->decline * time / YEAR;
    return patient->health - patient->decline * patient->treatment / YEAR -
           patient->gain * expm1((patient->treatment - time) / 240);
}

static double unrounded_marker(const Clinic *clinic, double health, double error)
{
    double seen = health + 0.35 * clinic->noise * error;
    if (clinic->kind == CLINIC_DIABETES)
        return 7.3 * exp(-0.15 * seen);
    double root = 20 + 5.5 * seen;
    return root < 0 ? 0 : root * root;
}

/* In standard deviations, as the clinician reads it. */
static double covariate_score(const SimulatedPatient *patient, double health, double error)
{
    return 0.4 * health + 0.8 * patient->reserve + 0.4 * error;
}

static void draw_traits(Life *life)
{
    static const double health_by_stage[] = {0.3, -0.1, -0.6, 0};
    SimulatedPatient *patient = life->patient;
    Random *random = &life->random;
    patient->entry = recorded_time(life->clinic, 5 * YEAR * random_uniform(random));
    double age_rank = random_uniform(random), stage_rank = random_uniform(random);
    patient->age = round(life->clinic->kind == CLINIC_HIV ? 100 + 90 * age_rank : 450 + 350 * age_rank) / 10;
    life->youth = (0.5 - age_rank) * sqrt(12);
    patient->male = random_uniform(random) < 0.42;
    patient->stage = (stage_rank > 0.42) + (stage_rank > 0.72) + (stage_rank > 0.9);

    double own_health = random_normal(random);
    patient->health =
        health_by_stage[patient->stage] + 0.15 * life->youth - (patient->male ? 0.1 : 0) + 0.9 * own_health;
    patient->decline = 0.28 + 0.04 * own_health + 0.18 * random_normal(random);
    patient->gain = 1 - 0.2 * own_health + 0.4 * random_normal(random);
    patient->reserve = random_normal(random);
    patient->outcome_error = random_normal(random);
    life->study_end = recorded_time(life->clinic, SIMULATION_END * (1 - 0.375 * random_uniform(random)));
}

static double error_if_measured(Random *random, double chance)
{
    return random_uniform(random) < chance ? random_normal(random) : NAN;
}

static void plan_visits(Life *life)
{
    Random *random = &life->random;
    bool measured = false;
    life->n_planned = 0;
    for (double time = 0; time <= life->study_end;) {
        int v = life->n_planned++;
        life->patient->visit[v].time = time;
        life->marker_error[v] = error_if_measured(random, v == 0 ? 0.8 : 0.85);
        life->covariate_error[v] = error_if_measured(random, 0.9);
        measured = measured || !isnan(life->marker_error[v]);
        /* The sum of two exponentials. Those with no result yet are called back sooner. */
        double wait = random_exponential(random);
        wait = (wait + random_exponential(random)) * (measured ? 85 : 30);
        time += recorded_time(life->clinic, SIMULATION_SHORTEST_GAP + wait);
    }
}

static double own_need(const Life *life)
{
    static const double need_by_stage[] = {-0.15, 0.05, 0.35, 0};
    return need_by_stage[life->patient->stage] + 0.08 * life->youth;
}

/* A steady slope, steeper around the guideline's threshold. With no result, clinicians go by signs. */
static double marker_need(const Clinic *clinic, double marker)
{
    if (isnan(marker))
        return 2.3;
    double score =
        clinic->kind == CLINIC_HIV ? (sqrt(marker) - 18.7) / 5.5 : log(7.5 / fmax(marker, 1)) / 0.15;
    return -0.45 * score - 0.2 * tanh(score);
}

static void measure_visit(const Life *life, int v)
{
    SimulatedVisit *visit = &life->patient->visit[v];
    double health = health_at(life->patient, visit->time);
    double per_unit = life->clinic->kind == CLINIC_DIABETES ? 100 : 1;
    visit->marker =
        round(per_unit * unrounded_marker(life->clinic, health, life->marker_error[v])) / per_unit;
    visit->covariate = round(100 * covariate_score(life->patient, health, life->covariate_error[v])) / 100;
}

static void assess_untreated(const Life *life)
{
    double marker = NAN, covariate = 0, marker_time = -INFINITY;
    life->patient->treatment = INFINITY;
    for (int v = 0; v < life->n_planned; v++) {
        SimulatedVisit *visit = &life->patient->visit[v];
        measure_visit(life, v);
        if (!isnan(visit->marker)) {
            marker = visit->marker;
            marker_time = visit->time;
        }
        if (!isnan(visit->covariate))
            covariate = visit->covariate;
        visit->marker_time = marker_time;
        visit->need = exp(own_need(life) + marker_need(life->clinic, marker) - 0.2 * covariate);
    }
}

/*
 * Follows the hazard of starting from a visit until `end`, with what was known at that visit, and takes it
 * from *budget. Returns the time at which the budget runs out, or infinity.
 */
static double spend_hazard(const SimulatedVisit *visit, double end, double *budget)
{
    double day_end = visit->marker_time + 1, month_end = visit->marker_time + MONTH;
    for (double time = visit->time; time < end;) {
        double rate = time < day_end ? 0.14 : time < month_end ? 0.006 : 0.0004;
        double next = fmin(end, time < day_end ? day_end : time < month_end ? month_end : INFINITY);
        if (time < MONTH) {
            rate *= 2;
            next = fmin(next, MONTH);
        }
        rate *= visit->need;
        if (rate * (next - time) > *budget)
            return fmin(time + *budget / rate, nextafter(next, 0));
        *budget -= rate * (next - time);
        time = next;
    }
    return INFINITY;
}

static double start_as_usual(const Life *life, double rank)
{
    const SimulatedVisit *visit = life->patient->visit;
    double budget = -log1p(-rank), start = INFINITY;
    for (int v = 0; v < life->n_planned && isinf(start); v++)
        start = spend_hazard(
            &visit[v], v + 1 < life->n_planned ? visit[v + 1].time : end_of(life->clinic, life->study_end),
            &budget);
    return start;
}

static bool triggers(const Clinic *clinic, const SimulatedRule *rule, const SimulatedVisit *visit)
{
    bool above = clinic->kind == CLINIC_DIABETES;
    if (isinf(rule->threshold))
        return above == (rule->threshold < 0);
    if (isnan(visit->marker))
        return rule->treat_unmeasured && visit->time == 0;
    return above ? visit->marker > rule->threshold : visit->marker < rule->threshold;
}

/* As usual care would time it, given that it falls within the grace period. */
static double start_by_rule(const Life *life, const SimulatedRule *rule, double rank)
{
    for (int v = 0; v < life->n_planned; v++) {
        const SimulatedVisit *visit = &life->patient->visit[v];
        if (!triggers(life->clinic, rule, visit))
            continue;
        double deadline = visit->time + rule->grace, end = end_of(life->clinic, deadline);
        double plenty = 1e4, left = plenty;
        spend_hazard(visit, end, &left);
        double budget = -log1p(rank * expm1(left - plenty));
        return fmin(spend_hazard(visit, end, &budget), deadline);
    }
    return INFINITY;
}

/* The untreated and the older drop out more. */
static double draw_loss(Life *life)
{
    double start = life->patient->treatment, budget = random_exponential(&life->random);
    double treated = life->clinic->dropout * 0.07 / YEAR * exp(-0.15 * life->youth),
           untreated = 1.5 * treated;
    if (treated == 0)
        return life->study_end;
    double loss =
        budget / untreated < start ? budget / untreated : start + (budget - untreated * start) / treated;
    return fmin(recorded_time(life->clinic, loss), life->study_end);
}

/* By thinning. Over the interval, health is monotone and treatment does not change. */
static double draw_death_within(Life *life, double from, double to, double multiple)
{
    static const double risk_by_stage[] = {-0.2, 0, 0.45, 0};
    const SimulatedPatient *patient = life->patient;
    double slope = -0.8 * life->clinic->link;
    double base =
        multiple * 0.028 / YEAR *
        exp(risk_by_stage[patient->stage] - 0.2 * patient->reserve - (from >= patient->treatment ? 0.35 : 0));
    if (from >= to || base == 0)
        return INFINITY;
    double worst = fmin(health_at(patient, from), health_at(patient, to));
    double bound = fmin(base * exp(slope * worst), MAX_DEATH_HAZARD);
    for (double time = from; bound > 0;) {
        time += random_exponential(&life->random) / bound;
        if (time >= to)
            break;
        if (random_uniform(&life->random) * bound < base * exp(slope * health_at(patient, time)))
            return time;
    }
    return INFINITY;
}

static double draw_death(Life *life, double loss)
{
    double start = life->patient->treatment, lost = end_of(life->clinic, loss);
    double death = draw_death_within(life, 0, fmin(start, lost), 1);
    if (isinf(death))
        death = draw_death_within(life, start, lost, 1);
    if (isinf(death))
        death =
            draw_death_within(life, lost, end_of(life->clinic, SIMULATION_END), life->clinic->lost_mortality);
    return recorded_time(life->clinic, death);
}

static void keep_records(const Life *life, double loss)
{
    SimulatedPatient *patient = life->patient;
    patient->death = patient->true_death <= loss ? patient->true_death : INFINITY;
    patient->last_contact = fmin(loss, patient->death);
    if (patient->treatment > patient->last_contact)
        patient->treatment = INFINITY;

    patient->n_visits = 0;
    for (int v = 0; v < life->n_planned && patient->visit[v].time <= patient->last_contact; v++) {
        SimulatedVisit *visit = &patient->visit[patient->n_visits++];
        if (visit->time > patient->treatment)
            measure_visit(life, v);
        visit->covariate = life->clinic->kind == CLINIC_HIV ? round(100 * visit->covariate - 100) / 100
                                                            : round(800 + 150 * visit->covariate) / 10;
    }
}

void simulate_patient(const Clinic *clinic, const SimulatedRule *rule, int64_t index,
                      SimulatedPatient *patient)
{
    Life life = {.clinic = clinic, .patient = patient};
    random_init(&life.random, clinic->seed, RANDOM_SIMULATION, (uint64_t)index);
    draw_traits(&life);
    plan_visits(&life);
    assess_untreated(&life);

    double rank = random_uniform(&life.random);
    patient->treatment =
        recorded_time(clinic, rule ? start_by_rule(&life, rule, rank) : start_as_usual(&life, rank));
    double loss = draw_loss(&life);
    if (patient->treatment > loss)
        patient->treatment = INFINITY;
    patient->true_death = draw_death(&life, loss);
    keep_records(&life, loss);
}

double simulate_outcome(const Clinic *clinic, const SimulatedPatient *patient, double horizon, double window)
{
    if (patient->true_death <= horizon)
        return NAN;
    double nearest = INFINITY, outcome = NAN;
    for (int v = 0; v < patient->n_visits; v++) {
        double distance = fabs(patient->visit[v].time - horizon);
        if (distance <= window && distance < nearest && !isnan(patient->visit[v].marker)) {
            nearest = distance;
            outcome = patient->visit[v].marker;
        }
    }
    return isnan(outcome) ? unrounded_marker(clinic, health_at(patient, horizon), patient->outcome_error)
                          : outcome;
}
