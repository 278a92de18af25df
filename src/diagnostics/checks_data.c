/* Whether the records hold enough to answer the question. */
#include <math.h>

#include "diagnostics/checks.h"

#define CAUTION_FOLLOWER_DEATHS 5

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
        if (outcome_is_treatment(outcome))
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
 * doc/validation-details.md that takes the coverage past 97% between a quarter and three eighths imputed.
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

static void check_horizon(const Checklist *list, int horizon)
{
    FlowCounts counts = flow_of_cohort(list->comparison, horizon);
    double not_dead = counts.patients - counts.deaths, followed = not_dead - counts.losses - counts.ended;
    CHECKS_ADD(
        list, CHECK_FOLLOW_UP,
        checks_verdict(followed < fmax(least_followed.fail, least_followed_share.fail * not_dead),
                       followed < fmax(least_followed.caution, least_followed_share.caution * not_dead)),
        followed, "Followed up to the horizon: %.0f of the %.0f patients not known to have died.", followed,
        not_dead);
    if (!list->comparison->options.kind->imputes) {
        check_events(list, horizon);
        return;
    }
    if (!list->comparison->cohort->lacks_deaths)
        CHECKS_ADD(list, CHECK_DEATHS,
                   checks_verdict(counts.deaths < least_events.fail, counts.deaths < least_events.caution),
                   counts.deaths, "Deaths recorded by the horizon: %.0f.", counts.deaths);
    check_imputed_share(list, counts.imputed / counts.patients);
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
        double deaths = flow[rule].deaths;
        CHECKS_ADD(&of_rule, CHECK_FOLLOWER_DEATHS, checks_verdict(false, deaths < CAUTION_FOLLOWER_DEATHS),
                   deaths, "Deaths recorded among the followers: %.0f.", deaths);
    }
    context_free(list->ctx, flow);
}

static double count_changes(const Process *process, double until)
{
    double changes = 0;
    Spell spell;
    for (int32_t i = 0; i < process->cohort->n; i++)
        for (int s = 0; process_spell(process, i, s, &spell) && spell.to <= until; s++)
            changes += spell.event;
    return changes;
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
    double changes = count_changes(process, number_list_last(&list.comparison->options.horizons));
    list.model = process->cohort->n_treatments > 0 ? process_name(list.ctx, process) : NULL;
    CHECKS_ADD(
        &list, CHECK_STARTS,
        checks_verdict(changes < fmax(least.fail, least_starts_per_coefficient.fail * coefficients),
                       changes < fmax(least.caution, least_starts_per_coefficient.caution * coefficients)),
        changes, "%s of %s by the last horizon: %.0f; coefficients in their model: %d.",
        process->kind == PROCESS_STOP ? "Stops" : "Starts",
        cohort_treatment_name(process->cohort, process->treatment), changes, coefficients);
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
