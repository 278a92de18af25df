/*
 * The rules, compiled to policies.
 *
 * Clone-censor-weight gives each patient a clone for each rule, and censors the clone when the records part
 * from that rule. No record is copied here. A Clone stands for one patient under a range of neighbouring
 * rules that all ask the same of them, and lists what they ask. Every weight and every check is computed from
 * that list.
 */
#pragma once

#include "hazard/process.h"
#include "records/trials.h"
#include "rules/regime.h"
#include "stats/runs.h"

/* A stretch that is left to usual care is natural: its factor in the weight is 1, and it is not listed. */
typedef enum {
    POLICY_FORBIDDEN, /* the process may not happen */
    POLICY_SCALED,    /* its hazard is multiplied */
    POLICY_REQUIRED   /* it must happen within the grace period, which opens at `from` */
} PolicyKind;

/* What a rule asks of one process over one stretch of one patient's time, and what the patient did. */
typedef struct {
    double from,
        to; /* days, both included; `to` is no later than the event, or the end of the clone's follow-up */
    uint16_t demand; /* the one that it comes from */
    uint8_t process;
    uint8_t kind : 2;  /* a PolicyKind */
    bool event : 1;    /* the process happened at `to` */
    bool violated : 1; /* so the clone is censored at `to` */

    /* Filled by weights/ratio.c, once the process has a model. */
    int32_t first, end; /* the same stretch, as its event times first .. end - 1 */
    int32_t window;     /* of a required policy: its grace period among the model's frozen rows, or -1 */
} Policy;

typedef struct {
    double censored; /* the day of artificial censoring; infinite if there is none by the last horizon */
    GroupSpan rules;
    int32_t first_policy; /* its policies go by process, and then by time */
} Clone;

typedef struct {
    int32_t n_patients, n_clones, n_policies;
    Trials trials; /* with these, each "patient" here is a person-trial */
    int n_rules, n_processes, n_demands;
    Demand *demands;
    const Regimes *regimes; /* NULL for drop-out; not for workers */
    Process *processes;     /* those that some rule constrains, in their order at one instant */
    int32_t
        *first_clone; /* for each patient, then n_clones. A patient's go from the last rule to the first. */
    Clone *clones;    /* and one more, for n_policies */
    Policy *policies;
} Clones;

/* Up to and including the horizon. Both are false on error. */
bool clones_of_rules(DtrContext *ctx, const Regimes *regimes, double horizon, Clones *clones);
/* Drop-out is a single rule, under which loss is forbidden throughout. Patient i has clone i. */
bool clones_of_dropout(DtrContext *ctx, const Cohort *cohort, double horizon, Clones *clones);
void clones_share(Share *share, Clones *clones);

typedef struct {
    const Policy *first, *end;
} PolicyList;

static inline PolicyList clone_policies(const Clones *clones, const Clone *clone)
{
    return (PolicyList){clones->policies + clone[0].first_policy, clones->policies + clone[1].first_policy};
}

static inline PolicyList clone_policies_on(const Clones *clones, const Clone *clone, int process)
{
    PolicyList list = clone_policies(clones, clone);
    if (clones->n_processes == 1)
        return list;
    while (list.first < list.end && list.first->process < process)
        list.first++;
    while (list.first < list.end && list.end[-1].process > process)
        list.end--;
    return list;
}

/* Patient i has the clones from clones_of(i) up to clones_of(i + 1). */
static inline const Clone *clones_of(const Clones *clones, int32_t patient)
{
    return clones->clones + clones->first_clone[patient];
}

static inline bool clone_is_uncensored(const Clone *clone, double horizon)
{
    return clone->censored > horizon;
}

/* A patient counts once, however many of their trials do. They are added in the order of the patients. */
typedef struct {
    int32_t patients, person_trials;
    int32_t latest;
} Headcount;

static inline void headcount_add(Headcount *count, int32_t patient)
{
    count->patients += count->person_trials++ == 0 || count->latest != patient;
    count->latest = patient;
}

static inline void headcount_add_to_rules(Headcount *of_rules, GroupSpan rules, int32_t patient)
{
    for (int rule = rules.first; rule <= rules.last; rule++)
        headcount_add(&of_rules[rule], patient);
}

/* The last day on which a required policy would be met. */
static inline double policy_deadline(const Clones *clones, const Policy *policy)
{
    return policy->from + clones->demands[policy->demand].window + TIME_TOLERANCE;
}

/* The last day on which any rule asks anything of the patient about a process; negative if none does. */
double clones_last_asked(const Clones *clones, int32_t patient, int process);
/* The policy by which a clone is censored, or NULL. */
const Policy *clone_violation(const Clones *clones, const Clone *clone);
/* Until when the rule would have gone on forbidding what the clone did. It may be infinite. */
double clone_forbidden_until(const Clones *clones, int32_t patient, const Clone *clone);
/* Up to when a clone has the same policies as the patient's next; infinite if they never part. */
double clone_agrees_until(const Clones *clones, const Clone *clone);
