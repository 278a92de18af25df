/* Whether each rule's weighted followers can stand for the whole cohort. */
#include <math.h>

#include "diagnostics/checks.h"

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
#define FAIL_CALIBRATION 0.1
#define CAUTION_CALIBRATION 0.05
/* Standard errors. The first allows for a run's many rules, which make about ten independent tests. */
#define FAIL_CALIBRATION_ERRORS 3.5
#define CAUTION_CALIBRATION_ERRORS 2.5
#define FAIL_DIFFERENCE 0.1
#define CAUTION_DIFFERENCE 0.25
/* Less than at entry: the model is fitted to these very decisions, so a right one leaves next to nothing. */
#define FAIL_DRIFT 0.05
#define CAUTION_DRIFT 0.025
/* Shares that are stranded: of those triggered, or for waiting of the cohort; and of the cohort at least. */
#define FAIL_STRANDED 0.05
#define CAUTION_STRANDED 0.02
#define LEAST_STRANDED 0.005
#define STRANDED_ERRORS 2
/* In the simulated clinics, the bias of a marker measure passes 0.3 standard errors at about the first. */
#define FAIL_RARE_WAITS 0.15
#define CAUTION_RARE_WAITS 0.1

typedef struct {
    const Checklist *list;
    const Weighting *weighting;
    int horizon, rule; /* a rule of -1 is the whole cohort, with the weights of drop-out */
} RuleChecks;

static void add(RuleChecks at, CheckKind kind, Verdict verdict, double value, const char *finding)
{
    static const CheckKind of_dropout[N_CHECKS] = {[CHECK_POSITIVITY] = CHECK_DROPOUT_POSITIVITY,
                                                   [CHECK_WEIGHT_TAIL] = CHECK_DROPOUT_TAIL,
                                                   [CHECK_WEIGHT_CALIBRATION] = CHECK_DROPOUT_CALIBRATION,
                                                   [CHECK_BALANCE] = CHECK_DROPOUT_BALANCE,
                                                   [CHECK_FOLLOW_UP_BALANCE] = CHECK_DROPOUT_BALANCE};
    checks_add(at.list, at.rule < 0 ? of_dropout[kind] : kind, verdict, value, finding);
    table_set(at.list->table, "horizon", at.weighting->horizons->value[at.horizon]);
    if (at.rule < 0)
        table_set_text(at.list->table, "model", "dropout");
    else
        diagnostic_set_rule(at.list->table, at.weighting->regimes, at.rule);
}

static const char *who(RuleChecks at)
{
    return at.rule < 0 ? "patients who stay" : "followers";
}

/* Returns whether the rule has an estimate to check further. */
static bool check_followers(RuleChecks at, const WeightSummary *weights)
{
    static const char *const unsupported[] = {
        [RULE_UNFOLLOWED] = "Nobody follows the rule.",
        [RULE_NEVER_STARTED] = "Nobody started treatment when the rule called for it.",
        [RULE_NEVER_AWAITED] = "Nobody waited when the rule called for it.",
        [RULE_NEVER_COMPLETED] = "All followers died or were lost before the horizon.",
    };
    RuleSupport support = at.weighting->plan->followers.horizon[at.horizon].support[at.rule];
    if (support != RULE_FOLLOWED) {
        add(at, CHECK_EFFECTIVE_SIZE, VERDICT_FAIL, 0, unsupported[support]);
        return false;
    }
    double size = weights->effective_n;
    add(at, CHECK_EFFECTIVE_SIZE, checks_verdict(!(size >= FAIL_EFFECTIVE_N), size < CAUTION_EFFECTIVE_N),
        size,
        context_format(at.list->ctx, "%s: %d, worth %.0f equally weighted patients.",
                       at.weighting->plan->ipcw_at ? "Uncensored followers" : "Followers", weights->followers,
                       size));
    return size > 0;
}

/*
 * The chance of waiting falls exponentially with the hazard, so a group's small chance hides far smaller
 * ones. The chance of starting is only proportional to it, and must itself be tiny, beyond chance.
 */
static void check_positivity(RuleChecks at, const WeightSummary *weights)
{
    double chance = weights->least_chance, patients = weights->least_chance_patients;
    if (isnan(chance))
        return;
    bool fails = chance < TINY_CHANCE || (chance < SMALL_CHANCE && chance * patients < MANY_FOLLOWERS);
    if (weights->least_chance_is_of_starting)
        fails = chance + TINY_CHANCE_ERRORS * sqrt(TINY_CHANCE * (1 - TINY_CHANCE) / patients) < TINY_CHANCE;
    add(at, CHECK_POSITIVITY, checks_verdict(fails, chance < CAUTION_CHANCE), chance,
        context_format(
            at.list->ctx,
            "The %.0f patients who are least likely to follow the rule have a %.1f%% chance of doing so.",
            patients, 100 * chance));
}

/* Weights in two clusters, as on both sides of a guideline's limit, have a high index that does not last. */
static void check_tail(RuleChecks at, const WeightSummary *weights)
{
    double index = weights->tail_index;
    if (isnan(index))
        return;
    double lasting = fmin(index, weights->far_tail_index);
    add(at, CHECK_WEIGHT_TAIL, checks_verdict(lasting > FAIL_TAIL_INDEX, lasting > CAUTION_TAIL_INDEX), index,
        context_format(at.list->ctx,
                       "The untruncated weights have a tail index of %.2f, and %.2f further out. One patient "
                       "holds %.1f%% of the weight used.",
                       index, weights->far_tail_index, 100 * weights->largest_share));
}

static void check_calibration(RuleChecks at, const WeightSummary *weights)
{
    double gap = fabs(weights->calibration - 1);
    if (isnan(gap))
        return;
    double errors = gap / weights->calibration_error;
    add(at, CHECK_WEIGHT_CALIBRATION,
        checks_verdict(errors > FAIL_CALIBRATION_ERRORS && gap > FAIL_CALIBRATION,
                       errors > CAUTION_CALIBRATION_ERRORS && gap > CAUTION_CALIBRATION),
        weights->calibration,
        context_format(at.list->ctx,
                       "The %s stand for %.0f%% of the cohort, with a standard error of %.1f%%.", who(at),
                       100 * weights->calibration, 100 * weights->calibration_error));
}

static void check_balance(RuleChecks at, const WorstBalance *worst)
{
    if (!worst->covariate)
        return;
    double size = fabs(worst->difference);
    add(at, CHECK_BALANCE,
        checks_verdict(size > worst->noise && size > FAIL_DIFFERENCE, size > CAUTION_DIFFERENCE),
        worst->difference,
        context_format(at.list->ctx,
                       "In \"%s\" the weighted %s are %.2f standard deviations from the cohort; chance "
                       "explains up to %.2f.",
                       worst->covariate, who(at), size, worst->noise));
    table_set_text(at.list->table, "term", worst->covariate);
}

static void check_drift(RuleChecks at, const WorstBalance *worst)
{
    if (!worst->covariate)
        return;
    double size = fabs(worst->difference), real = size > worst->noise ? size : 0;
    add(at, CHECK_FOLLOW_UP_BALANCE, checks_verdict(real > FAIL_DRIFT, real > CAUTION_DRIFT),
        worst->difference,
        context_format(
            at.list->ctx,
            "Along follow-up the weights %s patients with \"%s\", by %.2f standard deviations; chance "
            "explains up to %.2f.",
            worst->difference > 0 ? "gain" : "lose", worst->covariate, size, worst->noise));
    table_set_text(at.list->table, "term", worst->covariate);
}

static void check_rare_waits(RuleChecks at, const FollowUp *follow_up)
{
    if (!(follow_up->waiting.asked > 0))
        return;
    int32_t patients = at.weighting->cohort->n;
    double share = fmin(follow_up->rare_waits / patients, 1);
    add(at, CHECK_TRIGGER_POSITIVITY, checks_verdict(share > FAIL_RARE_WAITS, share > CAUTION_RARE_WAITS),
        share,
        context_format(
            at.list->ctx,
            "The rule would have %.1f%% of the cohort wait so long that under 1 in %.0f such patients do.",
            100 * share, follow_up_rare_ratio(patients)));
    table_set_text(at.list->table, "term", "waiting long");
}

static void check_stranded(RuleChecks at, const Stranded *stranded, bool to_start)
{
    if (!(stranded->asked > 0))
        return;
    double patients = at.weighting->cohort->n, among = to_start ? stranded->asked : patients;
    double share = fmin(stranded->weight / among, 1);
    double at_least = (stranded->weight - STRANDED_ERRORS * sqrt(stranded->squares)) / among;
    bool fails = at_least > FAIL_STRANDED && stranded->weight > LEAST_STRANDED * patients;
    add(at, CHECK_TRIGGER_POSITIVITY, checks_verdict(fails, at_least > CAUTION_STRANDED), share,
        context_format(
            at.list->ctx, "Of %s, %.1f%% have under a %g%% chance of %s.",
            to_start ? "those whom the rule triggers" : "the cohort", 100 * share, 100 * STRANDING_CHANCE,
            to_start ? "starting within the grace period" : "waiting, at some time when the rule asks it"));
    table_set_text(at.list->table, "term", to_start ? "starting" : "waiting");
}

void checks_of_weights(const Checklist *list, const Weighting *weighting, const WeightEvidence *evidence)
{
    int n_rules = weighting->regimes->n;
    for (int cell = 0; cell < weighting->horizons->n * n_rules; cell++) {
        RuleChecks at = {list, weighting, cell / n_rules, cell % n_rules};
        const WeightSummary *weights = &evidence->summaries[cell];
        const FollowUp *follow_up = &evidence->follow_up[cell];
        context_poll(list->ctx);
        if (!check_followers(at, weights))
            continue;
        check_positivity(at, weights);
        check_stranded(at, &follow_up->starting, true);
        check_stranded(at, &follow_up->waiting, false);
        check_rare_waits(at, follow_up);
        check_tail(at, weights);
        check_calibration(at, weights);
        check_balance(at, &evidence->balance[cell]);
        check_drift(at, &follow_up->balance);
    }
}

void checks_of_staying(const Checklist *list, const Weighting *everyone, const WeightEvidence *evidence)
{
    int32_t patients = everyone->cohort->n;
    for (int horizon = 0; horizon < everyone->horizons->n; horizon++) {
        RuleChecks at = {list, everyone, horizon, -1};
        double share = fmin(evidence->follow_up[horizon].rare_waits / patients, 1);
        add(at, CHECK_POSITIVITY, checks_verdict(share > FAIL_STRANDED, share > CAUTION_STRANDED), share,
            context_format(list->ctx, "Of the cohort, %.1f%% have under 1 chance in %.0f of not being lost.",
                           100 * share, follow_up_rare_ratio(patients)));
        check_tail(at, &evidence->summaries[horizon]);
        check_calibration(at, &evidence->summaries[horizon]);
        check_balance(at, &evidence->balance[horizon]);
        check_drift(at, &evidence->follow_up[horizon].balance);
    }
}
