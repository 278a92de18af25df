/*
 * One patient's life, drawn in stages that need no clock to tick: illness and visits as if never treated, the
 * start of treatment, then what treatment changes: illness, drop-out, death, and last the later visits.
 *
 * All that comes before the start of treatment is the same under every rule. In whole days, day d is
 * the interval [d, d + 1) of the same process, so that within a day the order is the method's: measurement,
 * treatment, death, loss.
 */
#include "simulate/simulate.h"

#define MAX_MULTIPLE 100
#define MAX_HAZARD 0.1
/* Illness multiplies the hazards of drop-out and of death. */
#define ILL_DROPOUT 3
#define ILL_DEATH 3

typedef struct {
    const Clinic *clinic;
    SimulatedPatient *patient;
    Random random;
    double due[SIMULATION_MAX_VISITS]; /* the appointment made at each visit */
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
    if (clinic_is_pharmacy(clinic->traits) && !clinic->whole_days) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "the clinic \"%s\" has no timestamps", clinic->traits->name);
        return context_hint(ctx, "Leave that argument out: its times are whole days.");
    }
    return check_multiple(ctx, "dropout", clinic->dropout) &&
           check_multiple(ctx, "lost_mortality", clinic->lost_mortality) &&
           check_multiple(ctx, "noise", clinic->noise) && check_multiple(ctx, "link", clinic->link);
}

static double recorded_time(const Clinic *clinic, double time)
{
    return clinic->whole_days ? floor(time) : time;
}

static double effect_begins(const Clinic *clinic, const SimulatedPatient *patient)
{
    return clinic->traits->no_effect ? INFINITY : patient->treatment;
}

/* Health falls in a line until treatment starts, then climbs to a plateau. */
static double health_at(const Clinic *clinic, const SimulatedPatient *patient, double time)
{
    double start = effect_begins(clinic, patient);
    if (time <= start)
        return patient->health - patient->decline * time / YEAR;
    return patient->health - patient->decline * start / YEAR - patient->gain * expm1((start - time) / 240);
}

static double unrounded_marker(const Clinic *clinic, double health, double error)
{
    double seen = health + 0.35 * clinic->noise * error;
    if (clinic->traits->diabetes)
        return 7.3 * exp(-0.15 * seen);
    double root = 20 + 5.5 * seen;
    return root < 0 ? 0 : root * root;
}

/* In standard deviations, as the clinician reads it. */
static double covariate_score(const SimulatedPatient *patient, double health, double error)
{
    return 0.4 * health + 0.8 * patient->reserve + 0.4 * error;
}

static const Site *draw_site(const ClinicTraits *traits, Random *random)
{
    const Site *site = traits->sites, *last = site + traits->n_sites - 1;
    double rank = site < last ? random_uniform(random) : 0;
    for (; site < last && rank > site->share; site++)
        rank -= site->share;
    return site;
}

void simulate_entry(const Clinic *clinic, Random *random, SimulatedPatient *patient)
{
    static const double health_by_stage[] = {0.3, -0.1, -0.6, 0};
    patient->entry = recorded_time(clinic, 5 * YEAR * random_uniform(random));
    double age_rank = random_uniform(random), stage_rank = random_uniform(random);
    patient->age = round(clinic_has_adults(clinic->traits) ? 450 + 350 * age_rank : 100 + 90 * age_rank) / 10;
    patient->youth = (0.5 - age_rank) * sqrt(12);
    patient->male = random_uniform(random) < 0.42;
    patient->stage = (stage_rank > 0.42) + (stage_rank > 0.72) + (stage_rank > 0.9);

    double own_health = random_normal(random);
    patient->health = health_by_stage[patient->stage] + 0.15 * patient->youth - (patient->male ? 0.1 : 0) +
                      0.9 * own_health;
    patient->decline = 0.28 + 0.04 * own_health + 0.18 * random_normal(random);
    patient->gain = 1 - 0.2 * own_health + 0.4 * random_normal(random);
    patient->reserve = random_normal(random);
    patient->outcome_error = random_normal(random);
    patient->study_end = recorded_time(clinic, SIMULATION_END * (1 - 0.375 * random_uniform(random)));
    patient->site = draw_site(clinic->traits, random);
    patient->health += patient->site->health + clinic->traits->health_trend * (patient->entry / YEAR - 2.5);
}

/*
 * The first event of a hazard that is `base` at a health of 0, by thinning. Over the interval, health is
 * monotone.
 */
static double draw_event(Life *life, double from, double to, double base, double slope)
{
    const Clinic *clinic = life->clinic;
    const SimulatedPatient *patient = life->patient;
    if (from >= to || base == 0)
        return INFINITY;
    double worst = fmin(health_at(clinic, patient, from), health_at(clinic, patient, to));
    double bound = fmin(base * exp(slope * worst), MAX_HAZARD);
    for (double time = from; bound > 0;) {
        time += random_exponential(&life->random) / bound;
        if (time >= to)
            break;
        if (random_uniform(&life->random) * bound < base * exp(slope * health_at(clinic, patient, time)))
            return time;
    }
    return INFINITY;
}

/* What the reserve, stage and treatment add to the log hazards of illness and of death. */
static double frailty_at(const Life *life, double time)
{
    static const double risk_by_stage[] = {-0.2, 0, 0.45, 0};
    const SimulatedPatient *patient = life->patient;
    return risk_by_stage[patient->stage] - 0.2 * patient->reserve -
           (time >= effect_begins(life->clinic, patient) ? 0.35 : 0);
}

static double draw_illness(Life *life, double from)
{
    if (!life->clinic->traits->illness)
        return INFINITY;
    double base = 0.045 / YEAR * exp(frailty_at(life, from));
    return recorded_time(life->clinic, draw_event(life, from, SIMULATION_END, base, -0.8));
}

static double error_if_measured(Random *random, double chance)
{
    return random_uniform(random) < chance ? random_normal(random) : NAN;
}

static void measure_visit(const Life *life, int v)
{
    SimulatedVisit *visit = &life->patient->visit[v];
    double health = health_at(life->clinic, life->patient, visit->time);
    double per_unit = life->clinic->traits->diabetes ? 100 : 1;
    visit->marker =
        round(per_unit * unrounded_marker(life->clinic, health, life->marker_error[v])) / per_unit;
    visit->covariate = round(100 * covariate_score(life->patient, health, life->covariate_error[v])) / 100;
}

/* Those with no result yet are called back sooner, and in one clinic the sick are too. */
static double draw_gap(Life *life, const Knowledge *known)
{
    const ClinicTraits *traits = life->clinic->traits;
    if (traits->habits->period > 0)
        return traits->habits->period;
    double scale = 85;
    if (isnan(known->marker))
        scale = 30;
    else if (traits->sick_visits)
        scale = known->marker < life->patient->site->limit ? 35 : 100;
    double wait = random_exponential(&life->random);
    wait = (wait + random_exponential(&life->random)) * scale;
    return recorded_time(life->clinic, SIMULATION_SHORTEST_GAP + wait);
}

/* An illness brings the patient in at once. */
static double next_visit(const Life *life)
{
    const SimulatedPatient *patient = life->patient;
    int last = patient->n_visits - 1;
    if (last < 0)
        return 0;
    return patient->visit[last].known.ill ? life->due[last] : fmin(life->due[last], patient->illness);
}

/* Goes on from the visits that the patient has. */
static void add_visits(Life *life, double until)
{
    SimulatedPatient *patient = life->patient;
    for (double time = next_visit(life); time <= until;) {
        int v = patient->n_visits++;
        patient->visit[v].time = time;
        double chance = v == 0 ? 0.8 : 0.85;
        life->marker_error[v] = error_if_measured(&life->random, time == patient->illness ? 1 : chance);
        life->covariate_error[v] = error_if_measured(&life->random, 0.9);
        measure_visit(life, v);
        starting_assess(patient, v);
        life->due[v] = time + draw_gap(life, &patient->visit[v].known);
        time = next_visit(life);
    }
}

/* The untreated, the older and the ill drop out more. */
static double draw_loss(Life *life)
{
    const SimulatedPatient *patient = life->patient;
    double start = patient->treatment, budget = random_exponential(&life->random);
    double treated = life->clinic->dropout * 0.07 / YEAR * exp(-0.15 * patient->youth),
           untreated = 1.5 * treated;
    if (treated == 0)
        return patient->study_end;
    double while_well =
        untreated * fmin(patient->illness, start) + treated * fmax(patient->illness - start, 0);
    if (budget > while_well)
        budget = while_well + (budget - while_well) / ILL_DROPOUT;
    double loss =
        budget / untreated < start ? budget / untreated : start + (budget - untreated * start) / treated;
    return fmin(recorded_time(life->clinic, loss), patient->study_end);
}

/* Over the interval, treatment does not change. */
static double draw_death_within(Life *life, double from, double to, double multiple)
{
    double illness = life->patient->illness, slope = -0.8 * life->clinic->link;
    double base = multiple * 0.028 / YEAR * exp(frailty_at(life, from));
    double death = draw_event(life, from, fmin(to, illness), base, slope);
    return isinf(death) ? draw_event(life, fmax(from, illness), to, ILL_DEATH * base, slope) : death;
}

static double draw_death(Life *life, double loss)
{
    double start = life->patient->treatment, lost = clinic_end_of(life->clinic, loss);
    double death = draw_death_within(life, 0, fmin(start, lost), 1);
    if (isinf(death))
        death = draw_death_within(life, start, lost, 1);
    if (isinf(death))
        death = draw_death_within(life, lost, clinic_end_of(life->clinic, SIMULATION_END),
                                  life->clinic->lost_mortality);
    return recorded_time(life->clinic, death);
}

static void drop_visits_after(SimulatedPatient *patient, double time)
{
    while (patient->visit[patient->n_visits - 1].time > time)
        patient->n_visits--;
}

static void keep_records(Life *life, double loss)
{
    const ClinicTraits *traits = life->clinic->traits;
    SimulatedPatient *patient = life->patient;
    patient->death = patient->true_death <= loss ? patient->true_death : INFINITY;
    patient->last_contact = fmin(loss, patient->death);
    if (patient->treatment > patient->last_contact)
        patient->treatment = INFINITY;
    if (patient->illness > patient->last_contact)
        patient->illness = INFINITY;

    drop_visits_after(patient, patient->last_contact);
    /* Where visits follow health, treatment moves them too. */
    if (isfinite(patient->treatment) && (traits->illness || traits->sick_visits)) {
        drop_visits_after(patient, patient->treatment);
        add_visits(life, patient->last_contact);
    }
    for (int v = 0; v < patient->n_visits; v++) {
        SimulatedVisit *visit = &patient->visit[v];
        if (visit->time > patient->treatment)
            measure_visit(life, v);
        visit->covariate = clinic_covariate(life->clinic, visit->covariate);
    }
}

void simulate_patient(const Clinic *clinic, const SimulatedRule *rule, int64_t index,
                      SimulatedPatient *patient)
{
    if (clinic_is_pharmacy(clinic->traits)) {
        pharmacy_patient(clinic, rule, index, patient);
        return;
    }
    Life life = {.clinic = clinic, .patient = patient};
    random_init(&life.random, clinic->seed, RANDOM_SIMULATION, (uint64_t)index);
    simulate_entry(clinic, &life.random, patient);
    patient->treatment = INFINITY;
    double untreated_illness = patient->illness = draw_illness(&life, 0);
    patient->n_visits = 0;
    add_visits(&life, patient->study_end);

    double rank = random_uniform(&life.random);
    patient->treatment = recorded_time(clinic, starting_time(clinic, patient, rule, rank));
    if (patient->illness > patient->treatment)
        patient->illness = draw_illness(&life, clinic_end_of(clinic, patient->treatment));
    double loss = draw_loss(&life);
    if (patient->treatment > loss) {
        patient->treatment = INFINITY;
        patient->illness = untreated_illness;
    }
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
    if (!isnan(outcome))
        return outcome;
    return clinic_is_pharmacy(clinic->traits)
               ? pharmacy_marker(clinic, patient, horizon, patient->outcome_error)
               : unrounded_marker(clinic, health_at(clinic, patient, horizon), patient->outcome_error);
}
