/* Who was left out and what became of the rest; and artificial censoring, by its reason and over time. */
#include <math.h>

#include "diagnostics/tables.h"
#include "inference/reasons.h"
#include "stats/sort.h"

static const TableColumn columns[] = {
    {"scope", CELL_TEXT,
     "patients (read, left out, analysed); eligibility (those left out by eligible, again, by the first of "
     "its "
     "criteria that they did not meet); records (rows read, skipped or changed); cohort (all analysed "
     "patients, by a horizon); or rule (its followers, by a horizon).",
     HOLDS_PLAIN},
    HORIZON_COLUMN,
    RULE_COLUMNS,
    {"item", CELL_TEXT,
     "What is counted. By a horizon: patients or followers; starts of treatment; recorded deaths; losses, "
     "last seen alive before it and before study_end; imputed outcomes; and those who reached study_end "
     "first. Of all patients under a rule: those who left it, by each change of treatment that it forbade or "
     "that they did not make in time, and the person-days for which it was followed.",
     HOLDS_PLAIN},
    {"count", CELL_INTEGER, "How many, unweighted. A patient counts once, if any of their trials does.",
     HOLDS_COUNT},
    {"person_trials", CELL_INTEGER, "With dtr.with_trials, the same count of person-trials.", HOLDS_PRIVATE},
};
const TableShape flow_shape =
    TABLE_SHAPE("flow", "Who was left out and why, and what became of each rule's followers.", columns);

/* A treatment that was under way at time zero is no start. */
static bool starts_by(const Cohort *cohort, int32_t patient, double time)
{
    for (int treatment = 0; treatment < cohort_n_treatments(cohort); treatment++) {
        Episodes episodes = cohort_episodes(cohort, treatment, patient);
        for (int32_t e = 0; e < episodes.n; e++) {
            double start = trials_day(&cohort->trials, patient, episodes.start[e]);
            if (start >= 0 && start <= time)
                return true;
        }
    }
    return false;
}

/* Adds one patient, or person-trial, to the counts of some rules. */
static void add_fate(const Comparison *comparison, int horizon, int32_t member, GroupSpan rules,
                     FlowCounts *of_rules)
{
    const Cohort *cohort = comparison->cohort;
    const OutcomeKind *kind = comparison->options.kind;
    double time = comparison->options.horizons.value[horizon];
    bool starts = starts_by(cohort, member, time), dead = cohort->death[member] <= time;
    bool lost = cohort_lost(cohort, member, time);
    bool imputed = kind->imputes && kind->is_imputed(comparison->study, horizon, member);
    int32_t patient = trials_patient(&cohort->trials, member);
    for (FlowCounts *counts = of_rules + rules.first; counts <= of_rules + rules.last; counts++) {
        headcount_add(&counts->all, patient);
        if (starts)
            headcount_add(&counts->starts, patient);
        if (imputed)
            headcount_add(&counts->imputed, patient);
        if (dead || cohort->last_contact[member] < time)
            headcount_add(dead ? &counts->deaths : lost ? &counts->losses : &counts->ended, patient);
    }
}

FlowCounts flow_of_cohort(const Comparison *comparison, int horizon)
{
    FlowCounts total = {0};
    for (int32_t i = 0; i < comparison->cohort->n; i++)
        add_fate(comparison, horizon, i, (GroupSpan){0, 0}, &total);
    return total;
}

FlowCounts *flow_of_rules(DtrContext *ctx, const Comparison *comparison, int horizon)
{
    const HorizonWeights *weights = &comparison->weights[horizon];
    FlowCounts *rules = NEW(ctx, FlowCounts, comparison->regimes->n);
    for (int32_t run = 0; run < weights->n_runs; run++) {
        add_fate(comparison, horizon, weights->patient[run], weights->runs.span[run], rules);
        context_poll_at(ctx, run);
    }
    return rules;
}

/* For each rule, of all patients: the days by which they fall short of following it to the horizon. */
static double *days_short_of(DtrContext *ctx, const Adherence *adherence, double horizon)
{
    double *days = NEW(ctx, double, (size_t)adherence->n_rules + 1);
    for (int32_t i = 0; i < adherence->n_departures && adherence->departures[i].time <= horizon; i++) {
        const Departure *departure = &adherence->departures[i];
        days[departure->rules.first] += horizon - departure->time;
        days[departure->rules.last + 1] -= horizon - departure->time;
    }
    for (int rule = 1; rule < adherence->n_rules; rule++)
        days[rule] += days[rule - 1];
    return days;
}

/* NULL if no rule can be left in that way. */
static const char *item_of_reason(DtrContext *ctx, const Regimes *regimes, int reason)
{
    bool required = reason_is_required(reason), possible = false;
    if (regimes->never >= 0 || regimes->processes->cohort->n_treatments == 0)
        return required ? FLOW_LEFT_LATE : FLOW_LEFT_EARLY;
    for (const Demand *demand = regimes->demands; demand < regimes->demands + regimes->n_demands; demand++) {
        bool forbids = demand->when || demand->by_marker || !demand_ends_with_grace(demand);
        if (demand->index == reason_process(reason) && demand->times == 0)
            possible |= required ? demand->required : forbids;
    }
    return possible ? context_format(ctx, FLOW_LEFT_BY "%s", reason_words(ctx, regimes, reason)) : NULL;
}

static void add_item(DtrContext *ctx, DtrTable *table, const char *scope, const char *item, double count)
{
    table_add_row(ctx, table);
    table_set_text(table, "scope", scope);
    table_set_text(table, "item", item);
    table_set(table, "count", count);
}

static void add_tallies(DtrContext *ctx, DtrTable *table, const Cohort *cohort, bool patients_left_out)
{
    for (int i = 0; i < cohort->n_tallies; i++) {
        const CohortTally *tally = &cohort->tallies[i];
        if (tally->patients_left_out != patients_left_out)
            continue;
        if (patients_left_out)
            add_item(ctx, table, "patients", context_format(ctx, FLOW_LEFT_OUT "%s", tally->what),
                     (double)tally->count);
        else
            add_item(ctx, table, "records", tally->what, (double)tally->count);
    }
}

/* A rule of -1 is the whole cohort. */
static void add_by_horizon(DtrContext *ctx, DtrTable *table, const Comparison *comparison, int horizon,
                           int rule, const char *item, double count)
{
    add_item(ctx, table, rule < 0 ? "cohort" : "rule", item, count);
    table_set(table, "horizon", comparison->options.horizons.value[horizon]);
    if (rule >= 0)
        diagnostic_set_rule(table, comparison->regimes, rule);
}

static void add_headcount(DtrContext *ctx, DtrTable *table, const Comparison *comparison, int horizon,
                          int rule, const char *item, Headcount count)
{
    add_by_horizon(ctx, table, comparison, horizon, rule, item, count.patients);
    table_set(table, "person_trials", comparison->cohort->patients ? (double)count.person_trials : NAN);
}

static void add_fates(DtrContext *ctx, DtrTable *table, const Comparison *comparison, int horizon, int rule,
                      FlowCounts counts)
{
    const char *items[] = {rule < 0 ? "patients" : "followers",
                           "starts",
                           "deaths",
                           "losses",
                           "imputed outcomes",
                           "reached study_end"};
    Headcount values[] = {counts.all,    counts.starts,  counts.deaths,
                          counts.losses, counts.imputed, counts.ended};
    bool applies[] = {true,
                      true,
                      !comparison->cohort->lacks_deaths,
                      true,
                      comparison->options.kind->imputes,
                      comparison->cohort->ends_with_study};
    for (size_t i = 0; i < sizeof values / sizeof *values; i++)
        if (applies[i])
            add_headcount(ctx, table, comparison, horizon, rule, items[i], values[i]);
}

static void add_horizon(DtrContext *ctx, DtrTable *table, const Comparison *comparison, int horizon)
{
    double days = comparison->options.horizons.value[horizon];
    const FlowCounts *rules = flow_of_rules(ctx, comparison, horizon);
    const double *days_short = days_short_of(ctx, &comparison->plan->adherence, days);
    const Headcount *censored = reasons_count(ctx, comparison->plan, days);
    add_fates(ctx, table, comparison, horizon, -1, flow_of_cohort(comparison, horizon));
    for (int rule = 0; rule < comparison->regimes->n; rule++) {
        add_fates(ctx, table, comparison, horizon, rule, rules[rule]);
        for (int reason = 0; reason < 2 * comparison->regimes->n_processes; reason++) {
            const char *item = item_of_reason(ctx, comparison->regimes, reason);
            if (item)
                add_headcount(ctx, table, comparison, horizon, rule, item,
                              censored[reason * comparison->regimes->n + rule]);
        }
        add_by_horizon(ctx, table, comparison, horizon, rule, FLOW_PERSON_DAYS,
                       round(comparison->cohort->n * days - days_short[rule]));
    }
}

DtrTable *flow_table(DtrContext *ctx, const Comparison *comparison)
{
    const Cohort *cohort = comparison->cohort;
    DtrTable *table = table_create(ctx, &flow_shape);
    add_item(ctx, table, "patients", "patients read", (double)cohort->patients_read);
    add_tallies(ctx, table, cohort, true);
    add_item(ctx, table, "patients", "patients analysed", cohort_patients(cohort)->n);
    table_set(table, "person_trials", cohort->patients ? (double)cohort->n : NAN);
    for (const CohortTally *unmet = cohort->criteria; unmet < cohort->criteria + cohort->n_criteria; unmet++)
        add_item(ctx, table, "eligibility", context_format(ctx, "did not meet: %s", unmet->what),
                 (double)unmet->count);
    add_item(ctx, table, "records", "visits read", (double)cohort->visits_read);
    add_tallies(ctx, table, cohort, false);
    for (int horizon = 0; horizon < comparison->options.horizons.n; horizon++)
        add_horizon(ctx, table, comparison, horizon);
    return table;
}

#define GRID_STEPS 30

static const TableColumn compliance_columns[] = {
    RULE_COLUMNS,
    {"time", CELL_NUMBER, "Days since entry: an even grid, the end of the grace period and the horizons.",
     HOLDS_PLAIN},
    {"following", CELL_NUMBER, "The chance of no artificial censoring by then (Kaplan-Meier).", HOLDS_SHARE},
};
const TableShape compliance_shape = TABLE_SHAPE(
    "compliance", "The chance that usual care still agrees with each rule, over time.", compliance_columns);

static int grid_times(DtrContext *ctx, const Options *options, double **times)
{
    const NumberList *horizons = &options->horizons;
    double last = number_list_last(horizons);
    double step = last > GRID_STEPS ? ceil(last / GRID_STEPS) : last / GRID_STEPS;
    double *grid = NEW(ctx, double, (size_t)(GRID_STEPS + 2 + horizons->n));
    int n = 0;
    for (int i = 0; i < GRID_STEPS; i++)
        grid[n++] = fmin(i * step, last);
    /* Most of a curve's fall comes at once, when the grace period of those triggered at entry ends. */
    grid[n++] = fmin(options->rules.grace, last);
    grid[n++] = fmin(options->rules.grace - fmin(1, options->rules.grace / GRID_STEPS), last);
    for (int h = 0; h < horizons->n; h++)
        grid[n++] = horizons->value[h];
    sort_values(ctx, grid, n);
    *times = grid;
    return (int)sort_unique(grid, n);
}

DtrTable *compliance_curves_table(DtrContext *ctx, const Comparison *comparison)
{
    double *times;
    int n_times = grid_times(ctx, &comparison->options, &times);
    int n_rules = comparison->regimes->n;
    double *following = NEW(ctx, double, (size_t)n_times *(size_t)n_rules);
    adherence_survival(ctx, &comparison->plan->adherence, ADHERENCE_KAPLAN_MEIER, NULL, n_times, times,
                       following);
    DtrTable *table = table_create(ctx, &compliance_shape);
    for (int rule = 0; rule < n_rules; rule++)
        for (int t = 0; t < n_times; t++) {
            table_add_row(ctx, table);
            diagnostic_set_rule(table, comparison->regimes, rule);
            table_set(table, "time", times[t]);
            table_set(table, "following", following[t * n_rules + rule]);
        }
    return table;
}
