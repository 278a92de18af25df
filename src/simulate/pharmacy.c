/*
 * The pharmacy clinics: one patient's life in whole days, under usual care or under any rule.
 *
 * Each thing that can happen has a daily hazard h, and so a chance 1 - exp(-h). Within a day the order is the
 * method's: events, the visit, stops, starts, death, loss. The days on which no hazard changes and nothing
 * happens are skipped, so whatever reads a clock brings `next` forward to its next change.
 *
 * A rule is run forward on the chart so far. It shares its parser and conditions with the estimator and
 * nothing else, so that each is a check on the other. Loss ends the records, and not the care.
 */
#include "simulate/simulate.h"

#include "stats/random.h"

#define CERTAIN 50.0 /* as a hazard */
#define DOSE_LASTS 90

/* In the order of their names. Apheresis takes the statin's part. */
enum { EZETIMIBE, STATIN, N_DRUGS };
enum { FRAILTY, MYOPATHY, STOP, START = STOP + N_DRUGS, DEATH = START + N_DRUGS, LOSS, N_EVENTS };

/* All that usual care goes by, so that nothing else confounds. */
typedef struct {
    double ldl, seen; /* the latest result, and its day */
    bool weak, myopathy;
    TreatmentState drug[N_DRUGS];
} Notes;

/* Where a rule stands with one start or stop. */
typedef struct {
    const Demand *demand;    /* NULL if it says nothing */
    double happened;         /* when it last did; NaN if never */
    double trigger, planned; /* of the grace period that is open; NaN until they are known */
} Course;

typedef struct {
    const Clinic *clinic;
    const SimulatedRule *rule;
    SimulatedPatient *patient;
    Random random;
    double before, day, next; /* the last day that was not skipped, today, and the next such day */
    double appointment, first_named_start;
    bool frail, left_to_usual_care;
    Notes notes, notes_at_dawn;
    Course course[N_EVENTS];
    double hazard[N_EVENTS], budget[N_EVENTS]; /* each happens when its hazards have used up its budget */
} Life;

/* Whether the day is in [from, to), which is never so for NaN. */
static bool between(double day, double from, double to, double *next)
{
    if (day < to)
        *next = fmin(*next, day < from ? from : to);
    return day >= from && day < to;
}

static bool on_for(const TreatmentState *drug, double day, double from, double to, double *next)
{
    return drug->on && between(day, drug->since + from, drug->since + to, next);
}

static int first_drug(const Clinic *clinic)
{
    return clinic->traits->form == TREATMENT_DOSES ? STATIN : EZETIMIBE;
}

/* The body */

static bool acts(const Clinic *clinic, const TreatmentState *drug, double day, double *next)
{
    if (clinic->traits->no_effect || drug->starts == 0)
        return false;
    return clinic->traits->form == TREATMENT_DOSES ? between(day, 0, drug->since + DOSE_LASTS, next)
                                                   : drug->on;
}

static double true_ldl(const Clinic *clinic, const SimulatedPatient *patient, const TreatmentState *drugs,
                       double day, double *next)
{
    return patient->untreated_ldl * (acts(clinic, &drugs[STATIN], day, next) ? 0.65 : 1) *
           (acts(clinic, &drugs[EZETIMIBE], day, next) ? 0.8 : 1);
}

double pharmacy_marker(const Clinic *clinic, const SimulatedPatient *patient, double day, double error)
{
    TreatmentState drugs[N_DRUGS] = {{0}};
    double unused = INFINITY;
    for (int first = first_drug(clinic), d = first; d < N_DRUGS; d++)
        drugs[d] = cohort_treatment_state(patient->chart, d - first, 0, day, INFINITY, 0, &unused);
    return true_ldl(clinic, patient, drugs, day, &unused) * exp(0.08 * clinic->noise * error);
}

static double death_hazard(Life *life)
{
    const Clinic *clinic = life->clinic;
    double ldl = true_ldl(clinic, life->patient, life->notes.drug, life->day, &life->next);
    bool lost = between(life->day, life->patient->last_contact + 1, INFINITY, &life->next);
    return 0.08 / YEAR * (life->frail ? 3 : 1) * (lost ? clinic->lost_mortality : 1) *
           (acts(clinic, &life->notes.drug[STATIN], life->day, &life->next) ? 0.8 : 1) *
           exp(-0.3 * life->patient->youth + clinic->link * log(ldl / 140));
}

/* Usual care */

/* A drug is reviewed after half a year, and that of a current user at entry. */
static double usual_stop(const ClinicTraits *traits, const Notes *notes, int d, double day, double *next)
{
    const TreatmentState *drug = &notes->drug[d];
    bool reviewed =
        on_for(drug, day, 180, 210, next) || (traits->users == USERS_CURRENT && between(day, 0, 31, next));
    double hazard = (reviewed ? 0.01 : 0.0004) * (notes->weak ? 2 : 1) +
                    (notes->myopathy && d == STATIN ? 0.003 : 0) +
                    (on_for(drug, day, 0, 90, next) ? 0.0004 : 0);
    if (traits->form != TREATMENT_REFILLS)
        return hazard;
    double due = drug->since + DAYS_SUPPLY * ceil((day - drug->since) / DAYS_SUPPLY);
    return between(day, due, due + 1, next) ? DAYS_SUPPLY * hazard : 0;
}

/* Everyone gets one drug or the other, and the weak more often get ezetimibe. */
static double first_choice(const Notes *notes, int d)
{
    if (d == STATIN)
        return notes->drug[EZETIMIBE].on ? 0 : CERTAIN;
    return (notes->weak ? 0.9 : 0.4) * 140 / fmax(notes->ldl, 70);
}

/* A result prompts one start. After 90 days of a statin, ezetimibe may be added to reach a lower target. */
static double usual_start(const ClinicTraits *traits, const Notes *notes, int d, double day, double *next)
{
    if (traits->users == USERS_STARTING && between(day, 0, 1, next))
        return first_choice(notes, d);
    const TreatmentState *statin = &notes->drug[STATIN];
    bool adding = d == EZETIMIBE && on_for(statin, day, 90, INFINITY, next);
    double prompted = notes->drug[d].since >= notes->seen ? NAN : notes->seen;
    double rate = 0.0005;
    if (between(day, prompted, prompted + 31, next))
        rate = between(day, prompted, prompted + 1, next) ? 0.15 : 0.012;
    double need =
        0.2 + 1.5 / (1 + exp(((adding ? 90 : 130) - notes->ldl) / 6)) + (notes->ldl >= 160 ? 0.5 : 0);
    if (traits->form == TREATMENT_DOSES)
        need *= 1.5;
    else if (notes->drug[d].starts > 0)
        need *= 0.3;
    if (d == STATIN)
        return rate * need * (notes->weak ? 0.6 : 1) * (notes->myopathy ? 0.3 : 1) *
               (notes->drug[EZETIMIBE].starts > 0 ? 0.3 : 1);
    rate = 0.2 * rate + (on_for(statin, day, 90, 121, next) ? 0.007 : 0);
    return rate * need * (notes->weak ? 1.25 : 1) * (notes->myopathy ? 2 : 1);
}

static double usual_hazard(const Life *life, const Notes *notes, int change, double day, double *next)
{
    return change < START ? usual_stop(life->clinic->traits, notes, change - STOP, day, next)
                          : usual_start(life->clinic->traits, notes, change - START, day, next);
}

/* The rule */

/* A time within a day counts from the next. */
static bool has_come(Life *life, double time)
{
    return between(life->day, ceil(time - TIME_TOLERANCE), INFINITY, &life->next);
}

static bool holds_today(Life *life, Condition *condition)
{
    if (!has_come(life, condition_first(condition, life->rule->chart, 0, life->day, life->next)))
        return false;
    return !has_come(life, condition_first_failing(condition, life->rule->chart, 0, life->day, life->next));
}

static bool is_triggered(Life *life, Course *course, const TreatmentState *drug)
{
    const SimulatedRule *rule = life->rule;
    if (!isnan(course->trigger))
        return true;
    double from = fmax(life->before, drug->since + 1);
    if (!isnan(course->happened))
        from = fmax(from, condition_next_news(course->demand->when, rule->chart, 0, course->happened));
    if (from > life->next)
        return false;
    double trigger =
        regime_demand_trigger(rule->regimes, rule->index, course->demand, rule->chart, 0, from, life->next);
    if (has_come(life, trigger))
        course->trigger = trigger;
    return !isnan(course->trigger);
}

/*
 * Takes from *budget the hazard with these notes frozen, from today to the deadline; under "evenly", 1 for
 * each day on which the change is possible. Returns the day on which the budget runs out, or the deadline.
 */
static double spend_grace(const Life *life, const Notes *notes, int change, double deadline, double *budget)
{
    for (double day = life->day; day <= deadline;) {
        double next = deadline + 1, hazard = usual_hazard(life, notes, change, day, &next);
        if (life->course[change].demand->timing == TIMING_EVENLY)
            hazard = hazard > 0;
        if (hazard * (next - day) > *budget)
            return day + floor(*budget / hazard);
        *budget -= hazard * (next - day);
        day = next;
    }
    return deadline;
}

/* "At the latest" leaves all but the last stretch of the grace period to usual care. */
static double hazard_in_grace(Life *life, int change, double usual)
{
    Course *course = &life->course[change];
    double end = course->trigger + course->demand->grace, opens = end - course->demand->window;
    if (!has_come(life, opens))
        return usual;
    if (isnan(course->planned)) {
        const Notes *notes = opens < life->day - TIME_TOLERANCE ? &life->notes_at_dawn : &life->notes;
        double deadline = fmax(floor(end + TIME_TOLERANCE), life->day);
        double rank = random_uniform(&life->random), plenty = 1e6, left = plenty;
        spend_grace(life, notes, change, deadline, &left);
        double budget = course->demand->timing == TIMING_EVENLY ? rank * (plenty - left)
                                                                : -log1p(rank * expm1(left - plenty));
        course->planned = spend_grace(life, notes, change, deadline, &budget);
    }
    return has_come(life, course->planned) ? INFINITY : 0;
}

static double hazard_under_rule(Life *life, int change, const TreatmentState *drug)
{
    Course *course = &life->course[change];
    const Demand *demand = course->demand;
    double usual = usual_hazard(life, &life->notes, change, life->day, &life->next);
    if (!demand || life->left_to_usual_care)
        return usual;
    if (demand->times > 0)
        return demand->times * usual;
    if (demand->after_named)
        return life->first_named_start < life->day ? usual : 0;
    bool met = demand->required && !demand->each_time && !isnan(course->happened);
    if (met && !demand->never)
        return usual;
    if (demand->required && !met && is_triggered(life, course, drug))
        return hazard_in_grace(life, change, usual);
    return demand->may && holds_today(life, demand->may) ? usual : 0;
}

/* The days */

static bool happens(Life *life, int event, double hazard)
{
    life->hazard[event] = hazard;
    life->budget[event] -= hazard;
    if (life->budget[event] >= 0)
        return false;
    life->budget[event] = random_exponential(&life->random);
    life->next = life->day + 1;
    return true;
}

/* The weak are called back sooner. */
static void visit(Life *life)
{
    SimulatedPatient *patient = life->patient;
    Notes *notes = &life->notes;
    notes->ldl = round(pharmacy_marker(life->clinic, patient, life->day, random_normal(&life->random)));
    notes->seen = life->day;
    notes->weak = life->frail;
    patient->visit[patient->n_visits++] = (SimulatedVisit){life->day, notes->ldl, notes->weak};
    chart_fill(life->rule->chart, life->clinic, patient);
    double wait = random_exponential(&life->random);
    wait = (wait + random_exponential(&life->random)) * (notes->weak ? 40 : 55);
    life->appointment = life->day + floor(SIMULATION_SHORTEST_GAP + wait);
}

static void record_change(Life *life, int d, bool starts, double day)
{
    Cohort *chart = life->rule->chart;
    Treatment *episodes = &chart->treatments[d - first_drug(life->clinic)];
    TreatmentState *drug = &life->notes.drug[d];
    *drug = (TreatmentState){drug->starts + starts, starts && episodes->form != TREATMENT_DOSES, day};
    episodes->first[1] = drug->starts;
    episodes->stop[drug->starts - 1] = drug->on ? INFINITY : day;
    if (starts) {
        episodes->start[drug->starts - 1] = day;
        chart->treatment[0] = life->patient->treatment = fmin(life->patient->treatment, fmax(day, 0));
    }
}

static void decide(Life *life, int change)
{
    bool starts = change >= START;
    int d = change - (starts ? START : STOP);
    const TreatmentState *drug = &life->notes.drug[d];
    bool at_risk = d >= first_drug(life->clinic) && drug->on != starts && drug->since != life->day;
    if (!happens(life, change, at_risk ? hazard_under_rule(life, change, drug) : 0))
        return;
    record_change(life, d, starts, life->day);
    const Demand *demand = life->course[change].demand;
    life->course[change] = (Course){demand, life->day, NAN, NAN};
    if (starts && demand && !demand->after_named)
        life->first_named_start = fmin(life->first_named_start, life->day);
}

/* Myopathy brings the patient in at once. */
static void live_day(Life *life, Condition *until)
{
    SimulatedPatient *patient = life->patient;
    Notes *notes = &life->notes;
    life->notes_at_dawn = *notes;
    double per_day = has_come(life, 1) ? 1 / YEAR : 0;
    life->frail |= happens(life, FRAILTY, life->frail ? 0 : 0.2 * per_day);
    double myopathy = acts(life->clinic, &notes->drug[STATIN], life->day, &life->next) ? 0.2 : 0.03;
    if (happens(life, MYOPATHY, notes->myopathy ? 0 : myopathy * per_day)) {
        notes->myopathy = true;
        patient->illness = life->appointment = life->day;
    }
    if (life->day == life->appointment)
        visit(life);
    life->next = fmin(life->next, life->appointment);
    if (until && !life->left_to_usual_care)
        life->left_to_usual_care =
            has_come(life, condition_first(until, life->rule->chart, 0, life->before, life->next));
    for (int change = STOP; change < DEATH; change++)
        decide(life, change);
    if (happens(life, DEATH, death_hazard(life)))
        patient->true_death = life->day;
    if (happens(life, LOSS, life->clinic->dropout * (notes->weak ? 0.16 : 0.08) / YEAR))
        patient->last_contact = fmin(patient->last_contact, life->day);
}

static void skip_quiet_days(Life *life)
{
    for (int event = 0; event < N_EVENTS; event++)
        if (life->hazard[event] > 0)
            life->next = fmin(life->next, life->day + 1 + floor(life->budget[event] / life->hazard[event]));
    for (int event = 0; event < N_EVENTS && life->next > life->day + 1; event++)
        life->budget[event] =
            fmax(life->budget[event] - life->hazard[event] * (life->next - life->day - 1), 0);
    life->before = life->day;
    life->day = life->next;
}

static void enter(Life *life, const Strategy *strategy)
{
    Random *random = &life->random;
    SimulatedPatient *patient = life->patient;
    Cohort *chart = life->rule->chart;
    simulate_entry(life->clinic, random, patient);
    patient->chart = chart;
    patient->stage = NOT_STAGED;
    patient->untreated_ldl = 140 * exp(0.2 * random_normal(random));
    patient->treatment = patient->illness = patient->true_death = INFINITY;
    patient->last_contact = patient->study_end;
    patient->n_visits = 0;
    life->frail = random_uniform(random) < 0.25;
    for (int event = 0; event < N_EVENTS; event++) {
        life->budget[event] = random_exponential(random);
        life->course[event] = (Course){NULL, NAN, NAN, NAN};
    }
    for (const Demand *demand = strategy->demands; demand < strategy->demands + strategy->n_demands;
         demand++) {
        int d = first_drug(life->clinic) + demand->process.treatment;
        life->course[(demand->process.kind == PROCESS_STOP ? STOP : START) + d].demand = demand;
    }
    for (int treatment = 0; treatment < chart->n_treatments; treatment++)
        chart->treatments[treatment].first[1] = 0;
    life->notes.drug[EZETIMIBE].since = life->notes.drug[STATIN].since = NAN;
    if (life->clinic->traits->users == USERS_CURRENT)
        record_change(life, STATIN, true, -floor(240 + 2 * YEAR * random_uniform(random)));
}

void pharmacy_patient(const Clinic *clinic, const SimulatedRule *rule, int64_t index,
                      SimulatedPatient *patient)
{
    Life life = {.clinic = clinic, .rule = rule, .patient = patient, .first_named_start = INFINITY};
    const Strategy *strategy = regime_strategy(rule->regimes, rule->index);
    random_init(&life.random, clinic->seed, RANDOM_SIMULATION, (uint64_t)index);
    enter(&life, strategy);
    while (isinf(patient->true_death) &&
           life.day <= (isnan(rule->last_day) ? patient->last_contact : rule->last_day)) {
        life.next = SIMULATION_END + 1;
        live_day(&life, strategy->until);
        skip_quiet_days(&life);
    }
    patient->death = patient->true_death <= patient->last_contact ? patient->true_death : INFINITY;
    patient->last_contact = fmin(patient->last_contact, patient->death);
}
