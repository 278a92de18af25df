#include "weights/followers.h"

#include <math.h>

/* If fewer of the living are followed to the horizon, a rule can lack any by chance. */
#define LEAST_COMPLETING_SHARE 0.1

/* Patients are counted for each rule: first by these, and then by the second list for each process. */
enum { UNCENSORED, COMPLETED, CENSORED_AND_COMPLETED, NOT_DEAD, N_COUNTS_OF_RULE };
enum { MET_REQUIRED, KEPT_FORBIDDEN, VIOLATED_REQUIRED, VIOLATED_FORBIDDEN, N_COUNTS_OF_PROCESS };

static int counts_per_rule(const Clones *clones)
{
    return N_COUNTS_OF_RULE + N_COUNTS_OF_PROCESS * clones->n_processes;
}

/* `counts` is rules x counts_per_rule, as differences from the rule before. */
static void count(const Clones *clones, int32_t *counts, GroupSpan rules, int which, bool applies)
{
    counts[rules.first * counts_per_rule(clones) + which] += applies;
    counts[(rules.last + 1) * counts_per_rule(clones) + which] -= applies;
}

static void count_clone(const Clones *clones, int32_t *counts, int32_t patient, const Clone *clone,
                        double horizon)
{
    const Cohort *cohort = clones->processes->cohort;
    bool uncensored = clone_is_uncensored(clone, horizon), not_dead = cohort->death[patient] > horizon;
    bool completes = not_dead && cohort->last_contact[patient] >= horizon;
    count(clones, counts, clone->rules, UNCENSORED, uncensored);
    count(clones, counts, clone->rules, uncensored ? COMPLETED : CENSORED_AND_COMPLETED, completes);
    count(clones, counts, clone->rules, NOT_DEAD, not_dead);
    PolicyList list = clone_policies(clones, clone);
    for (const Policy *policy = list.first; policy < list.end; policy++) {
        int first = N_COUNTS_OF_RULE + N_COUNTS_OF_PROCESS * policy->process;
        bool required = policy->kind == POLICY_REQUIRED;
        if (!uncensored)
            count(clones, counts, clone->rules, first + (required ? VIOLATED_REQUIRED : VIOLATED_FORBIDDEN),
                  policy->violated);
        else if (required)
            count(clones, counts, clone->rules, first + MET_REQUIRED, policy->event && policy->to <= horizon);
        else
            count(clones, counts, clone->rules, first + KEPT_FORBIDDEN, policy->from <= horizon);
    }
}

static RuleSupport support_of(const Clones *clones, const int32_t *counts)
{
    if (counts[UNCENSORED] == 0)
        return RULE_UNFOLLOWED;
    for (const int32_t *of_process = counts + N_COUNTS_OF_RULE; of_process < counts + counts_per_rule(clones);
         of_process += N_COUNTS_OF_PROCESS) {
        if (of_process[VIOLATED_REQUIRED] > 0 && of_process[MET_REQUIRED] == 0)
            return RULE_NEVER_STARTED;
        if (of_process[VIOLATED_FORBIDDEN] > 0 && of_process[KEPT_FORBIDDEN] == 0)
            return RULE_NEVER_AWAITED;
    }
    if (counts[COMPLETED] == 0 && counts[CENSORED_AND_COMPLETED] > LEAST_COMPLETING_SHARE * counts[NOT_DEAD])
        return RULE_NEVER_COMPLETED;
    return RULE_FOLLOWED;
}

static void judge_rules(DtrContext *ctx, const Clones *clones, double horizon, const bool *chosen,
                        HorizonRuns *runs)
{
    int stride = counts_per_rule(clones);
    runs->followers = NEW(ctx, int32_t, clones->n_rules);
    runs->support = NEW(ctx, uint8_t, clones->n_rules);
    int32_t *counts = NEW(ctx, int32_t, (size_t)stride * (size_t)(clones->n_rules + 1)), *of_rule = counts;
    Headcount *followers = NEW(ctx, Headcount, clones->n_rules);
    for (int32_t i = 0; i < clones->n_patients; i++) {
        for (const Clone *clone = clones_of(clones, i);
             (!chosen || chosen[i]) && clone < clones_of(clones, i + 1); clone++) {
            count_clone(clones, counts, i, clone, horizon);
            if (clone_is_uncensored(clone, horizon))
                headcount_add_to_rules(followers, clone->rules, trials_patient(&clones->trials, i));
        }
        context_poll_at(ctx, i);
    }
    for (int k = 0; k < clones->n_rules; k++, of_rule += stride) {
        runs->followers[k] = followers[k].patients;
        runs->support[k] = (uint8_t)support_of(clones, of_rule);
        for (int which = 0; which < stride; which++)
            of_rule[stride + which] += of_rule[which];
    }
    context_free(ctx, followers);
    context_free(ctx, counts);
}

typedef struct {
    int32_t history;
    GroupSpan span;
} Run;

typedef struct {
    int32_t n;
    Run *runs;
} RunList;

static bool is_over_by(const Clones *clones, const Clone *clone, double horizon)
{
    for (PolicyList list = clone_policies(clones, clone); list.first < list.end; list.first++)
        if (list.first->to > horizon)
            return false;
    return true;
}

/* Clones are listed in turn, each with its horizons ascending, so only the latest history can serve again. */
static int32_t history_of(DtrContext *ctx, const Clones *clones, const NumberList *horizons, History wanted,
                          Followers *followers)
{
    int32_t n = followers->n_histories;
    if (n > 0 && followers->histories[n - 1].clone == wanted.clone &&
        is_over_by(clones, &clones->clones[wanted.clone],
                   horizons->value[followers->histories[n - 1].horizon]))
        return n - 1;
    APPEND(ctx, followers->histories, followers->n_histories) = wanted;
    return n;
}

static void list_runs(DtrContext *ctx, const Clones *clones, const NumberList *horizons, int32_t patient,
                      RunList *lists, Followers *followers)
{
    for (int32_t c = clones->first_clone[patient]; c < clones->first_clone[patient + 1]; c++) {
        const Clone *clone = &clones->clones[c];
        double with_previous = c > clones->first_clone[patient] ? clone_agrees_until(clones, clone - 1) : -1;
        for (int h = 0; h < horizons->n && clone_is_uncensored(clone, horizons->value[h]); h++) {
            if (with_previous >= horizons->value[h] && clone_is_uncensored(clone - 1, horizons->value[h]))
                lists[h].runs[lists[h].n - 1].span.first = clone->rules.first;
            else
                APPEND(ctx, lists[h].runs, lists[h].n) = (Run){
                    history_of(ctx, clones, horizons, (History){patient, c, h}, followers), clone->rules};
        }
    }
}

static void place_runs(DtrContext *ctx, const Followers *followers, const RunList *list, HorizonRuns *runs)
{
    runs->n_runs = list->n;
    runs->patient = NEW_SHARED(ctx, int32_t, list->n);
    runs->history = NEW_SHARED(ctx, int32_t, list->n);
    runs->span = NEW_SHARED(ctx, GroupSpan, list->n);
    for (int32_t run = 0; run < list->n; run++) {
        runs->patient[run] = followers->histories[list->runs[run].history].patient;
        runs->history[run] = list->runs[run].history;
        runs->span[run] = list->runs[run].span;
    }
}

void followers_build(DtrContext *ctx, const Clones *clones, const NumberList *horizons, Followers *followers)
{
    *followers = (Followers){.n_horizons = horizons->n,
                             .n_rules = clones->n_rules,
                             .histories = NEW_SHARED(ctx, History, clones->n_patients),
                             .horizon = NEW(ctx, HorizonRuns, horizons->n)};
    RunList *lists = NEW(ctx, RunList, horizons->n);
    for (int32_t patient = 0; patient < clones->n_patients; patient++) {
        list_runs(ctx, clones, horizons, patient, lists, followers);
        context_poll_at(ctx, patient);
    }
    for (int h = 0; h < horizons->n; h++) {
        HorizonRuns *runs = &followers->horizon[h];
        place_runs(ctx, followers, &lists[h], runs);
        context_free(ctx, lists[h].runs);
        judge_rules(ctx, clones, horizons->value[h], NULL, runs);
    }
    context_free(ctx, lists);
    TRIM(ctx, followers->histories, followers->n_histories);
}

HorizonRuns *followers_judge(DtrContext *ctx, const Clones *clones, const NumberList *horizons,
                             const bool *chosen)
{
    HorizonRuns *runs = NEW(ctx, HorizonRuns, horizons->n);
    for (int h = 0; h < horizons->n; h++)
        judge_rules(ctx, clones, horizons->value[h], chosen, &runs[h]);
    return runs;
}

void followers_share(Share *share, Followers *followers)
{
    SHARE_ARRAY(share, followers->histories, followers->n_histories);
    SHARE_STRUCTS(share, followers->horizon, followers->n_horizons);
    for (int h = 0; h < followers->n_horizons; h++) {
        HorizonRuns *runs = &followers->horizon[h];
        SHARE_ARRAY(share, runs->patient, runs->n_runs);
        SHARE_ARRAY(share, runs->history, runs->n_runs);
        SHARE_ARRAY(share, runs->span, runs->n_runs);
        SHARE_ARRAY(share, runs->support, followers->n_rules);
    }
}
