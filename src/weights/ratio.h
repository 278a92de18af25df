/*
 * The likelihood ratio of a clone: how likely the patient's history is under the rule (planned), divided by
 * how likely it is under usual care (observed). It is the product of a factor for each of the clone's
 * policies.
 *
 * For the rules it is the unstabilised inverse probability of treatment weight (IPTW), and for drop-out the
 * inverse probability of censoring weight (IPCW). Under a right model it is a martingale with mean 1.
 */
#pragma once

#include "hazard/model.h"
#include "rules/clones.h"

/* All that the ratios need and that resampling leaves as it is. */
typedef struct {
    Clones clones;
    HazardModel *models; /* for each process of the clones; NULL in an unweighted analysis */
    FrozenRows *grace;   /* likewise: the grace periods of its required policies */
    bool by_density;     /* the paper's factor for a start, which needs no such rows */
} RatioPlan;

/*
 * Once the clones and their models are there: finds each policy's event times. To save memory, a grace period
 * that ends in artificial censoring by day `needed_from` gets no frozen rows, and so has no ratio. False on
 * error.
 */
bool ratio_plan_place(DtrContext *ctx, RatioPlan *plan, double needed_from);
void ratio_plan_share(Share *share, RatioPlan *plan);

static inline int ratio_n_models(const RatioPlan *plan)
{
    return plan && plan->models ? plan->clones.n_processes : 0;
}

/* One process under one fit: its hazard as each patient lived, and in each frozen grace period. */
typedef struct {
    Hazard observed, frozen;
    bool by_density;
    const Demand *demands;
    const CoxData *data;
    double *cumulative, *frozen_risk; /* the memory of the two */
} ProcessHazards;

/* The ratios under one set of fits. They can be computed again and again in the same memory. */
typedef struct {
    const RatioPlan *plan;
    ProcessHazards *hazards; /* for each process */
} Ratios;

Ratios *ratios_create(DtrContext *ctx, const RatioPlan *plan);
void ratios_use_fit(Ratios *ratios, int process, const CoxFit *fit);
/* New ones, under the whole cohort's fits. Not for workers. */
Ratios *ratios_of_cohort(DtrContext *ctx, const RatioPlan *plan);

/* Follows the factor that one process has in one clone's ratio, forward in time. */
typedef struct {
    const ProcessHazards *hazards;
    PolicyList policies; /* those that are not yet over */
    RowCursor rows;
    int32_t passed;
    double hazard;          /* observed under the first of those policies, so far */
    double chance_in_grace; /* 1 - G(D) of that policy, once it has been needed; otherwise 0 */
    double over;            /* the product of the factors of the others */
} RatioWalk;

static inline RatioWalk ratio_walk(const Ratios *ratios, int32_t patient, const Clone *clone, int process)
{
    const ProcessHazards *hazards = &ratios->hazards[process];
    return (RatioWalk){
        .hazards = hazards,
        .policies = clone_policies_on(&ratios->plan->clones, clone, process),
        .rows = hazard_rows_of(&hazards->observed, trials_patient(&ratios->plan->clones.trials, patient)),
        .over = 1};
}

/* Takes in the policies that are over once so many event times have passed. */
void ratio_walk_close(RatioWalk *walk, int32_t passed);
/* The factor at that moment. */
double ratio_walk_to(RatioWalk *walk, int32_t passed);

static inline double ratio_of_process(const Ratios *ratios, int32_t patient, const Clone *clone, int process,
                                      int32_t passed)
{
    RatioWalk walk = ratio_walk(ratios, patient, clone, process);
    return ratio_walk_to(&walk, passed);
}

/* `passed` has a value for each process. */
static inline double ratio_of_clone(const Ratios *ratios, int32_t patient, const Clone *clone,
                                    const int32_t *passed)
{
    double ratio = 1;
    for (int process = 0; process < ratios->plan->clones.n_processes; process++)
        ratio *= ratio_of_process(ratios, patient, clone, process, passed[process]);
    return ratio;
}

/* The ratios must be those of drop-out: 1 / K, after so many times of loss. */
static inline double ratio_of_dropout(const Ratios *ratios, int32_t patient, int32_t losses)
{
    return ratio_of_process(ratios, patient, &ratios->plan->clones.clones[patient], 0, losses);
}

/* Fills `passed` for the moment after all of the processes' events up to and including a day of a trial. */
void ratio_passed_by(const RatioPlan *plan, int trial, double time, int32_t *passed);

/* How many of a process's event times are before a day of a patient's follow-up. */
static inline int32_t ratio_times_before(const RatioPlan *plan, int process, int32_t patient, double time)
{
    return hazard_times_before(&plan->models[process],
                               trials_record_time(&plan->clones.trials, patient, time));
}

/* Some days of a patient's follow-up, as the models know them. */
static inline Window ratio_window(const RatioPlan *plan, int32_t patient, double from, double to)
{
    const Trials *trials = &plan->clones.trials;
    return (Window){trials_patient(trials, patient), trials_record_time(trials, patient, from),
                    trials_record_time(trials, patient, to)};
}

/* Asks the processor for what a patient's ratios will read, if that is too much for its cache. */
void ratios_fetch(const Ratios *ratios, int32_t patient);
/*
 * The same where most patients are skipped, so that it cannot foresee what is read. `coming` lists the
 * patient in hand and FETCH_PATIENTS more. Each array is fetched two turns after the one that says where to
 * look.
 */
#define FETCH_PATIENTS 6
void ratios_fetch_coming(const Ratios *ratios, const int32_t *coming);

/* Both ends and the middle of a short stretch of an array. */
#define FETCH_SPAN(array, first, end)                                                                        \
    (__builtin_prefetch((array) + (first)), __builtin_prefetch((array) + (first) + ((end) - (first)) / 2),   \
     __builtin_prefetch((array) + (end)))
