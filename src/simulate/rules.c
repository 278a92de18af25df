/*
 * From a call's arguments to the rules that simulated patients follow. One patient's records are kept as a
 * cohort, the chart, so that rules read them as they read real ones.
 */
#include "simulate/simulate.h"

/* 1 January 2010, in days from 1970. */
#define OPENING_DAY 14610
/* The parser takes a column of noughts and ones for a boolean. */
#define NO_BOOLEAN 2

/* No clinic has both sites and an illness, and a pharmacy has no stages. */
enum { MARKER = COHORT_MARKER, COVARIATE, AGE, SEX, STAGE, SITE, ILL, MAX_VARIABLES };
enum { MYOPATHY = STAGE, ILLNESS = SITE };

static CohortVariable *add_variable(DtrContext *ctx, Cohort *chart, const char *name, bool varying)
{
    CohortVariable *variable = &chart->variables[chart->n_variables++];
    *variable = (CohortVariable){
        .name = name, .varying = varying, .value = NEW(ctx, double, varying ? SIMULATION_MAX_VISITS : 1)};
    if (varying) {
        variable->first = NEW(ctx, int32_t, 2);
        variable->time = NEW(ctx, double, SIMULATION_MAX_VISITS);
    }
    return variable;
}

static void add_category(DtrContext *ctx, Cohort *chart, const char *name, const char *const *levels, int n)
{
    CohortVariable *variable = add_variable(ctx, chart, name, false);
    variable->n_levels = n;
    variable->levels = context_copy(ctx, levels, (size_t)n, sizeof *levels);
}

static void record(CohortVariable *variable, double time, double value)
{
    if (isnan(value))
        return;
    int32_t at = variable->first[1]++;
    variable->time[at] = time;
    variable->value[at] = value;
}

static void add_event(DtrContext *ctx, Cohort *chart, const char *name)
{
    CohortVariable *event = add_variable(ctx, chart, name, true);
    event->event = true;
    event->onset = NEW(ctx, double, 1);
}

/* There is room for a start on every day, and for one before entry. */
static void add_treatments(DtrContext *ctx, Cohort *chart, const ClinicTraits *traits)
{
    static const char *const drugs[] = {"ezetimibe", "statin"};
    bool doses = traits->form == TREATMENT_DOSES;
    chart->n_treatments = doses ? 1 : 2;
    chart->treatments = NEW(ctx, Treatment, chart->n_treatments);
    for (int d = 0; d < chart->n_treatments; d++)
        chart->treatments[d] = (Treatment){.name = doses ? "apheresis" : drugs[d],
                                           .form = traits->form,
                                           .first = NEW(ctx, int32_t, 2),
                                           .start = NEW(ctx, double, SIMULATION_END + 2),
                                           .stop = NEW(ctx, double, SIMULATION_END + 2)};
    chart->users = traits->users;
    chart->instant = 1;
}

/* Its variables are the columns of dtr.simulate_tables. Conditions can be parsed against it at once. */
static Cohort *chart_create(DtrContext *ctx, const Clinic *clinic)
{
    const ClinicTraits *traits = clinic->traits;
    Cohort *chart = NEW(ctx, Cohort, 1);
    *chart = (Cohort){.n = 1,
                      .treatment = NEW(ctx, double, 1),
                      .last_contact = NEW(ctx, double, 1),
                      .entry = NEW(ctx, double, 1),
                      .variables = NEW(ctx, CohortVariable, MAX_VARIABLES)};
    bool pharmacy = clinic_is_pharmacy(traits);
    const char *marker = pharmacy ? "ldl" : traits->diabetes ? "hba1c" : "cd4";
    const char *covariate = pharmacy ? "weak" : traits->diabetes ? "egfr" : "waz";
    record(add_variable(ctx, chart, marker, true), 0, NO_BOOLEAN);
    record(add_variable(ctx, chart, covariate, true), 0, pharmacy ? 1 : NO_BOOLEAN);
    add_variable(ctx, chart, "age", false)->value[0] = NO_BOOLEAN;
    add_category(ctx, chart, "sex", clinic_sexes, 2);
    if (pharmacy) {
        add_event(ctx, chart, "myopathy");
        add_treatments(ctx, chart, traits);
        return chart;
    }
    add_category(ctx, chart, "stage", clinic_stages, NOT_STAGED);
    if (traits->n_sites > 1) {
        const char **names = NEW(ctx, const char *, traits->n_sites);
        for (int s = 0; s < traits->n_sites; s++)
            names[s] = traits->sites[s].name;
        add_category(ctx, chart, "site", names, traits->n_sites);
    } else if (traits->illness) {
        add_event(ctx, chart, "illness");
        add_variable(ctx, chart, "ill", true);
    }
    return chart;
}

static void fill_event(CohortVariable *event, double onset)
{
    event->onset[0] = onset;
    record(event, 0, onset == 0);
    if (onset > 0 && isfinite(onset))
        record(event, onset, 1);
}

static void fill_illness(CohortVariable *variables, const SimulatedPatient *patient)
{
    fill_event(&variables[ILLNESS], patient->illness);
    for (const SimulatedVisit *visit = patient->visit; visit < patient->visit + patient->n_visits; visit++)
        if (!isnan(visit->marker) || !isnan(visit->covariate))
            record(&variables[ILL], visit->time, visit->known.ill);
}

void chart_fill(Cohort *chart, const Clinic *clinic, const SimulatedPatient *patient)
{
    CohortVariable *variables = chart->variables;
    for (int v = 0; v < chart->n_variables; v++)
        if (variables[v].varying)
            variables[v].first[1] = 0;
    chart->treatment[0] = patient->treatment;
    chart->last_contact[0] = patient->study_end;
    chart->entry[0] = OPENING_DAY + patient->entry;
    for (const SimulatedVisit *visit = patient->visit; visit < patient->visit + patient->n_visits; visit++) {
        record(&variables[MARKER], visit->time, visit->marker);
        record(&variables[COVARIATE], visit->time, clinic_covariate(clinic, visit->covariate));
    }
    variables[AGE].value[0] = patient->age;
    variables[SEX].value[0] = patient->male;
    if (clinic_is_pharmacy(clinic->traits))
        fill_event(&variables[MYOPATHY], patient->illness);
    else
        variables[STAGE].value[0] = patient->stage == NOT_STAGED ? NAN : (double)patient->stage;
    if (clinic->traits->n_sites > 1)
        variables[SITE].value[0] = (double)(patient->site - clinic->traits->sites);
    else if (clinic->traits->illness)
        fill_illness(variables, patient);
}

/* With one lasting treatment, a life is drawn from the trigger of its start and the grace period alone. */
static bool check_only_starts(DtrContext *ctx, const Clinic *clinic, const Regimes *regimes)
{
    for (int rule = 0; rule < regimes->n; rule++) {
        const Strategy *strategy = regimes->strategy[rule];
        const Demand *start = strategy->demands;
        if (rule == regimes->usual_care ||
            (!strategy->until && !start->may && start->times == 0 && start->timing == TIMING_FROZEN))
            continue;
        context_fail(ctx, DTR_INVALID_ARGUMENT, "the clinic \"%s\" cannot follow the rule \"%s\"",
                     clinic->traits->name, regimes->label[rule]);
        context_detail(ctx, "Its rules can say only when to start, and within how many days.");
        return context_hint(ctx, "Use clinic => 'pharmacy', which follows any rule.");
    }
    return true;
}

bool simulate_rules(DtrContext *ctx, const Clinic *clinic, const RuleOptions *options, SimulatedRule *rule)
{
    *rule = (SimulatedRule){.chart = chart_create(ctx, clinic), .last_day = NAN};
    rule->regimes = regimes_build(ctx, rule->chart, options);
    return rule->regimes &&
           (clinic_is_pharmacy(clinic->traits) || check_only_starts(ctx, clinic, rule->regimes));
}

bool simulate_one_rule(DtrContext *ctx, const Clinic *clinic, RuleOptions options, const char *text,
                       double threshold, SimulatedRule *rule)
{
    if (!text && isnan(threshold))
        text = "usual care";
    options.thresholds = (NumberList){isfinite(threshold) ? 1 : 0, &threshold};
    /* A list of rules must ask something of some treatment, which usual care does not. */
    const char *written[] = {"never", text};
    bool with_never = text && regime_is_usual_care(text);
    options.n_written = (text != NULL) + with_never;
    options.written = written + !with_never;
    if (!simulate_rules(ctx, clinic, &options, rule))
        return false;
    const Regimes *regimes = rule->regimes;
    if (isnan(threshold)) {
        rule->index = regimes->n > regimes->n_continuum ? regimes->n - 1 : regimes_find(ctx, regimes, text);
        return rule->index >= 0;
    }
    if (text && !regimes->continuum) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "a threshold is given, and the rule \"%s\" does not name it",
                     text);
        return context_hint(ctx,
                            "Leave one of them out, or write a rule such as 'cd4 < threshold OR waz < -2'.");
    }
    while (regimes->threshold[rule->index] != threshold)
        rule->index++;
    return true;
}
