/* The verdicts on a set of weights: effective sample size, positivity, tails, the sum of weights and balance.
 */
#include <ctype.h>
#include <math.h>

#include "diagnostics/checks.h"
#include "inference/reasons.h"

#define FAIL_EFFECTIVE_N 50
#define CAUTION_EFFECTIVE_N 100
/* A small chance of following is enough in a large cohort, if it leaves many followers; a tiny one is not. */
#define TINY_CHANCE 0.05
#define TINY_CHANCE_ERRORS 1.645
#define SMALL_CHANCE 0.08
#define MANY_FOLLOWERS 100
#define CAUTION_CHANCE 0.1
#define FAIL_TAIL_INDEX 0.7
#define CAUTION_TAIL_INDEX 0.6
#define FAIL_SUM 0.1
#define CAUTION_SUM 0.05
/* Standard errors. The first allows for a run's many rules, which make about ten independent tests. */
#define FAIL_SUM_ERRORS 3.5
#define CAUTION_SUM_ERRORS 2.5
#define FAIL_SMD 0.1
#define CAUTION_SMD 0.25
/* Less than at entry: the model is fitted to these very decisions, so a right one leaves next to nothing. */
#define FAIL_DRIFT 0.05
#define CAUTION_DRIFT 0.025
/* Shares that nearly violate positivity: of those triggered, or for waiting of the cohort; and of the cohort
 * at least. */
#define FAIL_VIOLATING 0.05
#define CAUTION_VIOLATING 0.02
#define LEAST_VIOLATING 0.005
#define VIOLATING_ERRORS 2
/* In the simulated clinics, the bias of a marker measure passes 0.3 standard errors at about the first. */
#define FAIL_RARE_WAITS 0.15
#define CAUTION_RARE_WAITS 0.1
/* Of the changes in grace periods: a share that comes after a later visit, and how little of its due it has.
 */
#define LEAST_CHANGES 30
#define MANY_LATER 0.25
#define FAIL_LATER_WEIGHT 0.1
#define CAUTION_LATER_WEIGHT 0.25
#define ONLY_AT_VISITS 0.9
/* A process with this share of the weights' variance is named for what is wrong with them as a whole. */
#define MAIN_SHARE 0.9
/* What calibration leaves, as an SMD or as a share of the cohort. */
#define FAIL_REMAINDER 0.1
#define CAUTION_REMAINDER 0.05

/* The checks of IPCW are about no rule, and have names of their own. */
static CheckKind kind_for(const Checklist *at, CheckKind of_iptw, CheckKind of_ipcw)
{
    return at->rule ? of_iptw : of_ipcw;
}

static const char *who(const Checklist *at)
{
    return at->rule ? "followers" : "patients who stay";
}

/* Returns whether the rule has an estimate to check further. */
static bool check_effective_size(const Checklist *at, int horizon, const WeightSummary *weights)
{
    RuleSupport support = at->comparison->plan->followers.horizon[horizon].support[*at->rule];
    if (support != RULE_FOLLOWED) {
        const char *why =
            reasons_for_no_support(at->ctx, at->comparison->plan, *at->horizon, *at->rule, support);
        CHECKS_ADD(at, CHECK_EFFECTIVE_SIZE, VERDICT_FAIL, 0, "%c%s.", toupper(why[0]), why + 1);
        return false;
    }
    double size = weights->effective_n;
    CHECKS_ADD(at, CHECK_EFFECTIVE_SIZE,
               checks_verdict(!(size >= FAIL_EFFECTIVE_N), size < CAUTION_EFFECTIVE_N), size,
               "%s: %d, with an effective sample size of %.0f.",
               at->comparison->plan->ipcw_at ? "Uncensored followers" : "Followers (uncensored clones)",
               weights->followers, size);
    return size > 0;
}

/* What a patient does while the process is forbidden. */
static const char *abstaining(DtrContext *ctx, const Process *process)
{
    if (process->cohort->n_treatments == 0)
        return "waiting";
    bool of_doses = cohort_treatment_form(process->cohort, process->treatment) == TREATMENT_DOSES;
    return context_format(ctx, "%s %s",
                          process->kind == PROCESS_STOP ? "staying on"
                          : of_doses                    ? "going without"
                                                        : "staying off",
                          cohort_treatment_name(process->cohort, process->treatment));
}

/*
 * The chance of waiting falls exponentially with the hazard, so a group's small chance hides far smaller
 * ones. The chance of starting is only proportional to it, and must itself be tiny, beyond chance.
 */
static void check_positivity(const Checklist *at, const WeightSummary *weights)
{
    double chance = weights->least_chance, patients = weights->least_chance_patients;
    if (isnan(chance))
        return;
    bool fails = chance < TINY_CHANCE || (chance < SMALL_CHANCE && chance * patients < MANY_FOLLOWERS);
    bool required = weights->least_chance_is_required;
    double tiny = positivity_bar(at->comparison->cohort, required, TINY_CHANCE);
    double caution = positivity_bar(at->comparison->cohort, required, CAUTION_CHANCE);
    if (required)
        fails = chance + TINY_CHANCE_ERRORS * sqrt(tiny * (1 - tiny) / patients) < tiny;
    CHECKS_ADD(at, CHECK_POSITIVITY, checks_verdict(fails, chance < caution), chance,
               "The group of %.0f %s that is least likely to follow the rule has a %.1f%% chance of it%s%s.",
               patients, cohort_members(at->comparison->cohort), 100 * chance, at->model ? ", as to " : "",
               at->model ? process_action(at->ctx,
                                          &at->comparison->regimes->processes[weights->least_chance_process])
                         : "");
}

/* Weights in two clusters, as on both sides of a guideline's limit, have a high index that does not last. */
static void check_tail(const Checklist *at, const WeightSummary *weights)
{
    double index = weights->tail_index;
    if (isnan(index))
        return;
    double lasting = fmin(index, weights->far_tail_index);
    CHECKS_ADD(at, kind_for(at, CHECK_WEIGHT_TAIL, CHECK_DROPOUT_TAIL),
               checks_verdict(lasting > FAIL_TAIL_INDEX, lasting > CAUTION_TAIL_INDEX), index,
               "The untruncated weights have a tail index of %.2f, and %.2f further out. One patient "
               "holds %.1f%% of the weight used.",
               index, weights->far_tail_index, 100 * weights->largest_share);
}

static void check_sum_of_weights(const Checklist *at, const WeightSummary *weights)
{
    double gap = fabs(weights->sum_of_weights - 1);
    if (isnan(gap))
        return;
    double errors = gap / weights->sum_error;
    CHECKS_ADD(at, kind_for(at, CHECK_WEIGHT_CALIBRATION, CHECK_DROPOUT_CALIBRATION),
               checks_verdict(errors > FAIL_SUM_ERRORS && gap > FAIL_SUM,
                              errors > CAUTION_SUM_ERRORS && gap > CAUTION_SUM),
               weights->sum_of_weights,
               "The sum of weights of the %s is %.0f%% of the cohort, with a standard error of %.1f%%.",
               who(at), 100 * weights->sum_of_weights, 100 * weights->sum_error);
}

static void check_balance(const Checklist *at, const WorstSmd *worst)
{
    if (!worst->covariate)
        return;
    double size = fabs(worst->smd);
    /* Among hundreds of sites or diagnoses, some rare one is always far out by chance. */
    bool is_telling = size > worst->noise || !hazard_cohort_is_wide(at->comparison->cohort);
    CHECKS_ADD(at, kind_for(at, CHECK_BALANCE, CHECK_DROPOUT_BALANCE),
               checks_verdict(size > worst->noise && size > FAIL_SMD, is_telling && size > CAUTION_SMD),
               worst->smd,
               "In \"%s\" the weighted %s differ from the cohort by an SMD of %.2f; chance "
               "explains up to %.2f.",
               worst->covariate, who(at), size, worst->noise);
    table_set_text(at->table, "term", worst->covariate);
}

static void check_drift(const Checklist *at, const WorstSmd *worst)
{
    if (!worst->covariate)
        return;
    double size = fabs(worst->smd), real = size > worst->noise ? size : 0;
    CHECKS_ADD(at, kind_for(at, CHECK_FOLLOW_UP_BALANCE, CHECK_DROPOUT_BALANCE),
               checks_verdict(real > FAIL_DRIFT, real > CAUTION_DRIFT), worst->smd,
               "Along follow-up the weights %s patients with \"%s\", by an SMD of %.2f; chance "
               "explains up to %.2f.",
               worst->smd > 0 ? "gain" : "lose", worst->covariate, size, worst->noise);
    table_set_text(at->table, "term", worst->covariate);
}

static void check_rare_waits(const Checklist *at, const FollowUp *follow_up, const Process *process)
{
    if (!(follow_up->forbidden.asked > 0))
        return;
    int32_t patients = at->comparison->cohort->n;
    double share = fmin(follow_up->rare_waits / patients, 1);
    CHECKS_ADD(at, CHECK_TRIGGER_POSITIVITY,
               checks_verdict(share > FAIL_RARE_WAITS, share > CAUTION_RARE_WAITS), share,
               "The rule would have %.1f%% of the cohort %s so long that under 1 in %.0f such patients do.",
               100 * share, process->kind == PROCESS_STOP ? "stay on treatment" : "wait",
               decisions_rare_ratio(cohort_patients(at->comparison->cohort)->n));
    table_set_text(at->table, "term", "waiting long");
}

static void check_near_violations(const Checklist *at, const NearViolations *violations,
                                  const Process *process, bool required)
{
    if (!(violations->asked > 0))
        return;
    double patients = at->comparison->cohort->n, among = required ? violations->asked : patients;
    double share = fmin(violations->weight / among, 1);
    double at_least = (violations->weight - VIOLATING_ERRORS * sqrt(violations->squares)) / among;
    bool fails = at_least > FAIL_VIOLATING && violations->weight > LEAST_VIOLATING * patients;
    const char *change = process->kind == PROCESS_STOP ? "stopping" : "starting";
    const char *asked = !required   ? abstaining(at->ctx, process)
                        : at->model ? process_action(at->ctx, process)
                                    : change;
    CHECKS_ADD(at, CHECK_TRIGGER_POSITIVITY, checks_verdict(fails, at_least > CAUTION_VIOLATING), share,
               "Of %s, %.1f%% have under a %.2g%% chance of %s%s.",
               required ? "those whom the rule triggers" : "the cohort", 100 * share,
               100 * positivity_bar(at->comparison->cohort, required, POSITIVITY_CHANCE), asked,
               required ? " within the grace period" : ", at some time when the rule asks it");
    table_set_text(at->table, "term", required ? change : "waiting");
}

/*
 * A grace period is planned without the visits to come. Where changes wait for those, either the followers
 * who make them count for nothing, or the plan puts changes between visits and the weights lose the
 * triggered.
 */
Verdict checks_judge_later_visits(DtrContext *ctx, const FollowUp *follow_up, const Process *process,
                                  const char **finding)
{
    const GraceTiming *timing = &follow_up->timing;
    *finding = NULL;
    if (timing->later < LEAST_CHANGES || !(timing->weight > 0))
        return VERDICT_PASS;
    double later = timing->later / timing->changes, held = timing->later_weight / timing->weight;
    double lost = -timing->gain / follow_up->required.asked;
    bool at_visits = timing->at_visits > ONLY_AT_VISITS * timing->changes;
    bool vanish = at_visits && lost > FAIL_SUM && -timing->gain > FAIL_SUM_ERRORS * sqrt(timing->squares);
    *finding = context_format(
        ctx,
        "In %.0f%% of the grace periods met by %s, that follows a later visit; these hold %.1f%% of the "
        "weight.%s%s",
        100 * later, process_action(ctx, process), 100 * held,
        at_visits ? " Treatment changes almost only at visits." : "",
        vanish ? context_format(ctx, " The weights lose %.0f%% of those triggered.", 100 * lost) : "");
    return checks_verdict(later > MANY_LATER && (vanish || held < FAIL_LATER_WEIGHT * later),
                          later > MANY_LATER && held < CAUTION_LATER_WEIGHT * later);
}

static void check_later_visits(const Checklist *at, const FollowUp *follow_up, const Process *process)
{
    const char *finding;
    Verdict verdict = checks_judge_later_visits(at->ctx, follow_up, process, &finding);
    if (finding)
        checks_add(at, CHECK_LATER_VISITS, verdict, follow_up->timing.later / follow_up->timing.changes,
                   finding);
}

/* Loss is forbidden throughout, so the long wait is all that can fail. */
static void check_positivity_of_dropout(const Checklist *at, const FollowUp *follow_up)
{
    int32_t patients = at->comparison->cohort->n;
    double share = fmin(follow_up->rare_waits / patients, 1);
    CHECKS_ADD(at, CHECK_DROPOUT_POSITIVITY,
               checks_verdict(share > FAIL_VIOLATING, share > CAUTION_VIOLATING), share,
               "Of the cohort, %.1f%% have under 1 chance in %.0f of not being lost.", 100 * share,
               decisions_rare_ratio(cohort_patients(at->comparison->cohort)->n));
}

/* A row names its process, unless that is the start of the one treatment in the column of the patients. */
static Checklist about_process(Checklist at, const WeightEvidence *evidence, int process)
{
    const Clones *clones = &evidence->ratios->clones;
    if (at.rule && process >= 0 && (clones->n_processes > 1 || evidence->weighting.cohort->n_treatments > 0))
        at.model = process_name(at.ctx, &clones->processes[process]);
    return at;
}

/* The process with the largest part in the variance of the weights, if that passes a share; or -1. */
static int main_process(const WeightEvidence *evidence, int cell, double share)
{
    int largest = 0;
    double all = 0;
    for (int process = 0; process < evidence->n_processes; process++) {
        all += evidence->follow_up[process][cell].variance;
        if (evidence->follow_up[process][cell].variance > evidence->follow_up[largest][cell].variance)
            largest = process;
    }
    return all > 0 && evidence->follow_up[largest][cell].variance > share * all ? largest : -1;
}

/* Everyone can follow a rule that leaves a process alone, or only scales its hazard. */
static bool needs_positivity(const Checklist *at, int process)
{
    const Strategy *strategy = at->comparison->regimes->strategy[*at->rule];
    for (int d = 0; d < strategy->n_demands; d++)
        if (strategy->demands[d].index == process)
            return strategy->demands[d].times == 0;
    return false;
}

static void check_cell(const Checklist *at, const WeightEvidence *evidence, int cell)
{
    const WeightSummary *weights = &evidence->summaries[cell];
    Checklist of_process = about_process(*at, evidence, weights->least_chance_process);
    if (at->rule && (*at->rule == at->comparison->regimes->usual_care
                         ? !of_process.model
                         : needs_positivity(at, weights->least_chance_process)))
        check_positivity(&of_process, weights);
    for (int p = 0; p < evidence->n_processes; p++) {
        const FollowUp *follow_up = &evidence->follow_up[p][cell];
        const Process *process = &evidence->ratios->clones.processes[p];
        of_process = about_process(*at, evidence, p);
        if (!at->rule) {
            check_positivity_of_dropout(&of_process, follow_up);
        } else if (needs_positivity(at, p)) {
            check_near_violations(&of_process, &follow_up->required, process, true);
            check_near_violations(&of_process, &follow_up->forbidden, process, false);
            check_rare_waits(&of_process, follow_up, process);
            check_later_visits(&of_process, follow_up, process);
        }
    }
    of_process = about_process(*at, evidence, main_process(evidence, cell, 0));
    check_tail(&of_process, weights);
    of_process = about_process(*at, evidence, main_process(evidence, cell, MAIN_SHARE));
    check_sum_of_weights(&of_process, weights);
    check_balance(&of_process, &evidence->balance[cell]);
    for (int process = 0; process < evidence->n_processes; process++) {
        of_process = about_process(*at, evidence, process);
        check_drift(&of_process, &evidence->follow_up[process][cell].balance);
    }
}

void checks_of_weights(const Checklist *list, const WeightEvidence *evidence)
{
    const Weighting *weighting = &evidence->weighting;
    bool of_rules = evidence->ratios->clones.regimes != NULL;
    Checklist at = *list;
    at.model = of_rules ? NULL : process_name(at.ctx, evidence->ratios->clones.processes);
    for (int h = 0, cell = 0; h < weighting->horizons->n; h++)
        for (int rule = 0; rule < weighting->regimes->n; rule++, cell++) {
            context_poll(list->ctx);
            at.horizon = &weighting->horizons->value[h];
            at.rule = of_rules ? &rule : NULL;
            if (!of_rules || check_effective_size(&at, h, &evidence->summaries[cell]))
                check_cell(&at, evidence, cell);
        }
}

/*
 * Whether calibration reached the totals that it aimed at. What it leaves is no matter of chance, to be
 * allowed for: the estimate is off by about that much times the variable's effect on the outcome.
 */
static void check_remainder(const Checklist *at, const Chain *chain)
{
    Remainder left = calibration_remainder(chain, at->rule ? *at->rule : 0, *at->horizon);
    double size = fabs(left.gain);
    CheckKind kind = kind_for(at, CHECK_CALIBRATED_BALANCE, CHECK_DROPOUT_CALIBRATED_BALANCE);
    Verdict verdict = checks_verdict(size > FAIL_REMAINDER, size > CAUTION_REMAINDER);
    if (left.covariate)
        CHECKS_ADD(at, kind, verdict, left.gain,
                   "After calibration, \"%s\" is still %.2f standard deviations too %s.", left.covariate,
                   size, left.gain > 0 ? "high" : "low");
    else
        CHECKS_ADD(at, kind, verdict, left.gain,
                   "After calibration, the weights still %s %.0f%% of the cohort.",
                   left.gain > 0 ? "gain" : "lose", 100 * size);
    table_set_text(at->table, "term", left.covariate);
}

void checks_of_calibration(const Checklist *list)
{
    const Comparison *comparison = list->comparison;
    const Calibration *calibration = comparison->plan->calibration;
    for (int h = 0; calibration && h < comparison->options.horizons.n; h++) {
        Checklist of_rule = *list, of_dropout = *list;
        of_rule.horizon = of_dropout.horizon = &comparison->options.horizons.value[h];
        for (int rule = 0; rule < comparison->regimes->n; rule++) {
            of_rule.rule = &rule;
            if (rule != comparison->regimes->usual_care &&
                comparison->plan->followers.horizon[h].support[rule] == RULE_FOLLOWED)
                check_remainder(&of_rule, &calibration->chains[CHAIN_TREATMENT]);
        }
        if (calibration->chains[CHAIN_DROPOUT].steps.n_stages > 0) {
            of_dropout.model =
                process_name(of_dropout.ctx, comparison->plan->dropout->ratios.clones.processes);
            check_remainder(&of_dropout, &calibration->chains[CHAIN_DROPOUT]);
        }
        context_poll(list->ctx);
    }
}
