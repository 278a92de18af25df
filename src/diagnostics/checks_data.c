/* Whether the records hold enough to answer the question, and whether negative controls show an effect. */
#include <math.h>

#include "diagnostics/checks.h"
#include "inference/results.h"
#include "outcomes/risk/plan.h"

#define CAUTION_FOLLOWER_DEATHS 5
/* The share of runs in which some negative control may fail by chance. */
#define CONTROL_FALSE_ALARMS 0.05

typedef struct {
    double fail, caution;
} Limits;

static const Limits least_followed = {10, 30};
static const Limits least_followed_share = {0.1, 0.25};
static const Limits least_events = {10, 30};
static const Limits least_starts_per_coefficient = {5, 10};
static const Limits most_imputed_share = {2.0 / 3, 1.0 / 3};

/* Everyone follows usual care, so its events are all of them. The starts of treatment have their own check.
 */
static void check_events(const Checklist *list, int horizon)
{
    const Study *study = list->comparison->study;
    for (int o = 0; o < study->question->n_outcomes; o++) {
        const NamedOutcome *outcome = &study->question->outcomes[o];
        if (outcome_is_treatment(outcome) || outcome->form != OUTCOME_EVENT)
            continue;
        int32_t events =
            (int32_t)
                study->counts.events[study_group(study, horizon, o, list->comparison->regimes->usual_care)];
        CHECKS_ADD(list, CHECK_EVENTS,
                   checks_verdict(events < least_events.fail, events < least_events.caution), events,
                   "Patients with %s by the horizon: %d.", outcome->name, events);
        table_set_text(list->table, "term", outcome->name);
    }
}

/*
 * Rubin's rules overstate the variance where the imputation model knows more than the estimate uses. In
 * simulated cohorts that takes the coverage past 97% between a quarter and three eighths imputed.
 */
static void check_imputed_share(const Checklist *list, double imputed)
{
    const Options *options = &list->comparison->options;
    Verdict verdict = checks_verdict(imputed > most_imputed_share.fail, imputed > most_imputed_share.caution);
    CHECKS_ADD(list, CHECK_IMPUTED_SHARE, verdict, imputed, "The outcome is imputed for %.0f%% of patients.",
               100 * imputed);
    if (verdict != VERDICT_PASS && options->inference == INFERENCE_RUBIN && options->bootstraps > 0)
        context_note(list->ctx,
                     "over a third of the outcomes are imputed, so the intervals tend to be too wide; "
                     "inference => 'bootstrap' gives the right width, and takes longer");
}

/* Last seen alive before the horizon, but competing events had left no outcome to wait for. */
static bool is_settled(const Comparison *comparison, int32_t patient)
{
    const OutcomeQuestion *question = comparison->study->question;
    for (int o = 0; o < question->n_outcomes; o++)
        if (!isfinite(risk_competing_onset(&question->outcomes[o], comparison->cohort, patient)))
            return false;
    return true;
}

static void check_follow_up(const Checklist *list)
{
    const Cohort *cohort = list->comparison->cohort;
    Headcount followed = {0};
    double not_dead = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        if (cohort->death[i] <= *list->horizon)
            continue;
        not_dead++;
        if (cohort->last_contact[i] >= *list->horizon || is_settled(list->comparison, i))
            headcount_add(&followed, trials_patient(&cohort->trials, i));
    }
    bool fails = followed.patients < least_followed.fail ||
                 followed.person_trials < least_followed_share.fail * not_dead;
    bool is_doubtful = followed.patients < least_followed.caution ||
                       followed.person_trials < least_followed_share.caution * not_dead;
    CHECKS_ADD(list, CHECK_FOLLOW_UP, checks_verdict(fails, is_doubtful), followed.patients,
               "Followed up to the horizon: %d of the %.0f %s not known to have died.",
               followed.person_trials, not_dead, cohort_members(cohort));
}

static void check_horizon(const Checklist *list, int horizon)
{
    check_follow_up(list);
    if (!list->comparison->options.kind->imputes) {
        check_events(list, horizon);
        return;
    }
    FlowCounts counts = flow_of_cohort(list->comparison, horizon);
    double deaths = counts.deaths.patients;
    if (!list->comparison->cohort->lacks_deaths)
        CHECKS_ADD(list, CHECK_DEATHS,
                   checks_verdict(deaths < least_events.fail, deaths < least_events.caution), deaths,
                   "Deaths recorded by the horizon: %.0f.", deaths);
    check_imputed_share(list, (double)counts.imputed.patients / counts.all.patients);
}

static void check_rules(const Checklist *list, int horizon)
{
    const Regimes *regimes = list->comparison->regimes;
    const HorizonRuns *runs = &list->comparison->plan->followers.horizon[horizon];
    const FlowCounts *flow = flow_of_rules(list->ctx, list->comparison, horizon);
    for (int rule = 0; rule < regimes->n; rule++) {
        if (runs->support[rule] != RULE_FOLLOWED)
            continue;
        Checklist of_rule = *list;
        of_rule.rule = &rule;
        if (list->comparison->options.kind->imputes_blindly(list->comparison->study, horizon, rule))
            checks_add(&of_rule, CHECK_MARKER_ON_TREATMENT, VERDICT_FAIL, 0,
                       "The rule's followers start treatment, and nobody is measured on it.");
        if (list->comparison->cohort->lacks_deaths)
            continue;
        double deaths = flow[rule].deaths.patients;
        CHECKS_ADD(&of_rule, CHECK_FOLLOWER_DEATHS, checks_verdict(false, deaths < CAUTION_FOLLOWER_DEATHS),
                   deaths, "Deaths recorded among the followers: %.0f.", deaths);
    }
    context_free(list->ctx, flow);
}

/* A change that the rules only forbid may be as rare as it likes, if its model is small enough. */
static void check_changes(Checklist list, int index)
{
    const Regimes *regimes = list.comparison->regimes;
    const Process *process = &regimes->processes[index];
    const WeightPlan *plan = list.comparison->plan;
    const HazardModel *model = plan->weighted ? weights_model(plan, index) : NULL;
    int coefficients = 0;
    for (; model; model = model->at_zero)
        for (int j = 0; j < model->fit->n_columns; j++)
            coefficients += model->fit->state[j] != COX_DROPPED;
    Limits least = {0};
    for (const Demand *demand = regimes->demands; demand < regimes->demands + regimes->n_demands; demand++)
        if (demand->index == index && (demand->required || demand->times > 0))
            least = least_events;
    if (least.fail == 0 && coefficients == 0)
        return;
    /* Those that the model sees: each once, however many trials it falls in. */
    Process modelled = *process;
    modelled.cohort = cohort_patients(process->cohort);
    modelled.until =
        trials_reach(&process->cohort->trials, number_list_last(&list.comparison->options.horizons));
    double changes = process_count_events(&modelled);
    list.model = process->cohort->n_treatments > 0 ? process_name(list.ctx, process) : NULL;
    CHECKS_ADD(
        &list, CHECK_STARTS,
        checks_verdict(changes < fmax(least.fail, least_starts_per_coefficient.fail * coefficients),
                       changes < fmax(least.caution, least_starts_per_coefficient.caution * coefficients)),
        changes, "%s of %s by the last horizon: %.0f; coefficients in their model: %d.",
        process->kind == PROCESS_STOP ? "Stops" : "Starts",
        cohort_treatment_name(process->cohort, process->treatment), changes, coefficients);
}

/* How far each rule's log hazard ratio is from 0, in margins that hold for `n_blocks` blocks at once. */
static void measure_control(DtrContext *ctx, const Results *results, size_t block, int n_blocks,
                            double *distance)
{
    const Study *study = results->rules.study;
    int n_rules = study->measures.n_rules;
    const CellEstimate *ratios = results->estimates + block;
    bool *included = NEW(ctx, bool, n_rules);
    for (int k = 0; k < n_rules; k++)
        included[k] = isfinite(log(ratios[k].ratio_interval.upper / ratios[k].ratio_interval.lower));
    double level = 1 - CONTROL_FALSE_ALARMS / n_blocks,
           df = simultaneous_df(results->replicates, block, included);
    double widening = simultaneous_widening(ctx, results->replicates, block, included, level, 1) *
                      pool_critical_value(level, df) / pool_critical_value(results->rules.options->level, df);
    for (int k = 0; k < n_rules; k++) {
        Interval ratio = ratios[k].ratio_interval;
        double margin = widening * log(ratio.estimate / (ratio.estimate > 1 ? ratio.lower : ratio.upper));
        distance[k] = included[k] && margin != 0 ? log(ratio.estimate) / margin : NAN;
    }
    context_free(ctx, included);
}

/* Why an effect in this cell need not cast doubt on the other rules, or NULL. Its risk is two blocks back. */
static const char *other_explanation(const Checklist *list, size_t cell)
{
    const Comparison *comparison = list->comparison;
    CellPlace place = cell_place(comparison->study, cell);
    const CellEstimate *hazard = &comparison->results->estimates[cell],
                       *risk = hazard - 2 * (size_t)comparison->regimes->n;
    /* Survival then differs so much that other kinds of patient are left at risk. */
    if (log(hazard->ratio_interval.estimate) * risk->difference_interval.estimate < 0)
        return " Its risk differs the other way, so survival may explain it.";
    DtrMark mark = context_mark(list->ctx);
    Selection failures =
        selection_with_number(checks_with_verdict(selection_all(list->ctx, list->table), VERDICT_FAIL),
                              "horizon", comparison->options.horizons.value[place.horizon]);
    failures = selection_with_text(failures, "check_name", check_descriptions[CHECK_POSITIVITY].name);
    int n = selection_with_number(failures, "sort_key", place.rule).n +
            selection_with_number(failures, "sort_key", comparison->reference).n;
    context_release(list->ctx, mark);
    return n > 0 ? " That rule or the reference fails on positivity, which may explain it." : NULL;
}

/*
 * The cause-specific hazard is judged, and not the risk: a rule that saves lives leaves more patients to have
 * any event. All rules and outcomes share the models, so the row is of no one rule or horizon.
 */
static void check_control(const Checklist *list, int measure, int n_controls)
{
    const Comparison *comparison = list->comparison;
    const Study *study = comparison->study;
    double *distance = NEW(list->ctx, double, study->measures.n_rules), greatest = NAN;
    size_t worst = 0;
    bool fails = false;
    for (int h = 0; h < study->n_horizons && study->n_resamples > 1; h++) {
        size_t block = study_block(study, h, measure);
        measure_control(list->ctx, comparison->results, block, n_controls * study->n_horizons, distance);
        for (int k = 0; k < study->measures.n_rules; k++) {
            bool shows_effect = distance[k] > 1 && !other_explanation(list, block + (size_t)k);
            if (isnan(distance[k]) || (shows_effect == fails ? distance[k] <= greatest : fails))
                continue;
            fails = shows_effect;
            greatest = distance[k];
            worst = block + (size_t)k;
        }
    }
    const char *name = study->question->outcomes[study->measures.measures[measure].population].name;
    CellPlace place = cell_place(study, worst);
    if (isnan(greatest))
        CHECKS_ADD(list, CHECK_NEGATIVE_CONTROL, VERDICT_CAUTION, NAN,
                   "No hazard ratio of %s has an interval, so it was not tested.",
                   name + strlen(NEGATIVE_CONTROL));
    else
        CHECKS_ADD(
            list, CHECK_NEGATIVE_CONTROL, checks_verdict(fails, greatest > 1), greatest,
            "The hazard ratio of %s is %.2f under \"%s\" at %g days, which is %.2f times as far from 1 as "
            "chance allows over all contrasts.%s",
            name + strlen(NEGATIVE_CONTROL), comparison->results->estimates[worst].ratio_interval.estimate,
            comparison->regimes->label[place.rule], comparison->options.horizons.value[place.horizon],
            greatest, greatest > 1 && !fails ? other_explanation(list, worst) : "");
    table_set_text(list->table, "term", name);
}

void checks_of_controls(const Checklist *list)
{
    const Study *study = list->comparison->study;
    const OutcomeQuestion *question = study->question;
    int n_controls = 0;
    for (int o = 0; o < question->n_outcomes; o++)
        n_controls += question->outcomes[o].is_control;
    for (int m = 0; m < study->measures.n_measures; m++) {
        const Measure *measure = &study->measures.measures[m];
        if (measure->kind == MEASURE_HAZARD_RATIO && measure->population < question->n_outcomes &&
            question->outcomes[measure->population].is_control)
            check_control(list, m, n_controls);
    }
}

void checks_of_data(const Checklist *list)
{
    for (int horizon = 0; horizon < list->comparison->options.horizons.n; horizon++) {
        context_poll(list->ctx);
        Checklist at = *list;
        at.horizon = &list->comparison->options.horizons.value[horizon];
        check_horizon(&at, horizon);
        if (list->comparison->options.kind->imputes)
            check_rules(&at, horizon);
    }
    for (int process = 0; process < list->comparison->regimes->n_processes; process++)
        check_changes(*list, process);
}
