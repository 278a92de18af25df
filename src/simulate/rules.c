/*
 * From a call's arguments to the rules that simulated patients follow. One patient's records are kept as a
 * cohort, the chart, so that rules read them as they read real ones.
 */
#include "simulate/simulate.h"

/* 1 January 2010, in days from 1970. */
#define OPENING_DAY 14610
/* The parser takes a column of noughts and ones for a boolean. */
#define NO_BOOLEAN 2

/* No clinic has both sites and an illness. */
enum { MARKER = COHORT_MARKER, COVARIATE, AGE, SEX, STAGE, SITE, ILLNESS = SITE, ILL, MAX_VARIABLES };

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
    record(add_variable(ctx, chart, traits->diabetes ? "hba1c" : "cd4", true), 0, NO_BOOLEAN);
    record(add_variable(ctx, chart, traits->diabetes ? "egfr" : "waz", true), 0, NO_BOOLEAN);
    add_variable(ctx, chart, "age", false)->value[0] = NO_BOOLEAN;
    add_category(ctx, chart, "sex", clinic_sexes, 2);
    add_category(ctx, chart, "stage", clinic_stages, NOT_STAGED);
    if (traits->n_sites > 1) {
        const char **names = NEW(ctx, const char *, traits->n_sites);
        for (int s = 0; s < traits->n_sites; s++)
            names[s] = traits->sites[s].name;
        add_category(ctx, chart, "site", names, traits->n_sites);
    } else if (traits->illness) {
        CohortVariable *illness = add_variable(ctx, chart, "illness", true);
        illness->event = true;
        illness->onset = NEW(ctx, double, 1);
        add_variable(ctx, chart, "ill", true);
    }
    return chart;
}

static void fill_illness(CohortVariable *variables, const SimulatedPatient *patient)
{
    variables[ILLNESS].onset[0] = patient->illness;
    record(&variables[ILLNESS], 0, patient->illness == 0);
    if (patient->illness > 0 && isfinite(patient->illness))
        record(&variables[ILLNESS], patient->illness, 1);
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
    chart->treatment[0] = INFINITY;
    chart->last_contact[0] = patient->study_end;
    chart->entry[0] = OPENING_DAY + patient->entry;
    for (const SimulatedVisit *visit = patient->visit; visit < patient->visit + patient->n_visits; visit++) {
        record(&variables[MARKER], visit->time, visit->marker);
        record(&variables[COVARIATE], visit->time, clinic_covariate(clinic, visit->covariate));
    }
    variables[AGE].value[0] = patient->age;
    variables[SEX].value[0] = patient->male;
    variables[STAGE].value[0] = patient->stage == NOT_STAGED ? NAN : (double)patient->stage;
    if (clinic->traits->n_sites > 1)
        variables[SITE].value[0] = (double)(patient->site - clinic->traits->sites);
    else if (clinic->traits->illness)
        fill_illness(variables, patient);
}

bool simulate_rules(DtrContext *ctx, const Clinic *clinic, const RuleOptions *options, SimulatedRule *rule)
{
    *rule = (SimulatedRule){.chart = chart_create(ctx, clinic)};
    rule->regimes = regimes_build(ctx, rule->chart, options);
    return rule->regimes != NULL;
}

bool simulate_one_rule(DtrContext *ctx, const Clinic *clinic, RuleOptions options, const char *text,
                       double threshold, SimulatedRule *rule)
{
    if (!text && isnan(threshold))
        text = "usual care";
    options.thresholds = (NumberList){isfinite(threshold) ? 1 : 0, &threshold};
    options.n_written = text != NULL;
    options.written = &text;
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
