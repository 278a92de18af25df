/*
 * What is measured of a set of weights, for the checks and the views alike. The rules' weights (IPTW) are one
 * set. Those for drop-out (IPCW) are another, with a single rule that forbids loss.
 */
#pragma once

#include "base/table.h"
#include "weights/decisions.h"
#include "weights/weights.h"

/* One rule's weights at one horizon, with those of a patient's trials added up. NaN where a measure does not
 * apply. */
typedef struct {
    int32_t followers, person_trials; /* uncensored */
    double design_effect; /* by how much a patient's several trials can raise a variance; otherwise 1 */
    double effective_n, largest_share;
    double tail_index, far_tail_index; /* before truncation; the second is of the outer third of that tail */
    double sum_of_weights, sum_error;  /* unstabilised, as a share of the cohort */
    double least_chance, least_chance_patients; /* on one process, in the group with the least; its size */
    int least_chance_process;                   /* whose hazard makes that group */
    bool least_chance_is_required; /* it is censored more for lack of a required event than for a forbidden
                                      one */
} WeightSummary;

/* The covariate with the largest standardised mean difference (SMD) beyond chance. */
typedef struct {
    const char *covariate; /* NULL if none can be compared */
    double smd;
    double noise; /* the greatest SMD that chance explains, given all the comparisons made */
} WorstSmd;

/* Less chance than this of doing what the rule asks is a near-violation of positivity. */
#define POSITIVITY_CHANCE 0.02

/*
 * A bar for the chance of doing what a rule asks. Each of a patient's sequential trials is another chance of
 * a required change, as each month of one long grace period would be. Waiting gains nothing by them.
 */
static inline double positivity_bar(const Cohort *cohort, bool required, double of_one_trial)
{
    return required ? of_one_trial * ((double)cohort_patients(cohort)->n / cohort->n) : of_one_trial;
}

/* Sums of likelihood ratios over decisions: of all, of the near-violations, and of their squares. */
typedef struct {
    double asked, weight, squares;
} NearViolations;

/* Of the grace periods that end in the required change. */
typedef struct {
    double changes, at_visits, later; /* the last come after a visit later than the trigger */
    double weight, later_weight;      /* their likelihood ratios */
    double gain, squares;             /* of the ratio, over all grace periods */
} GraceTiming;

/* What the decisions on one process show, from entry to a horizon. */
typedef struct {
    WorstSmd balance;
    NearViolations required, forbidden;
    double rare_waits; /* the sum of likelihood ratios that one more wait would make rare */
    double variance;   /* the sum of squared gains: this process's part in the variance of the ratio */
    GraceTiming timing;
} FollowUp;

/* Each array is horizons x rules. */
typedef struct {
    Weighting weighting;
    const RatioPlan *ratios;
    WeightSummary *summaries;
    WorstSmd *balance; /* at entry */
    FollowUp *
        *follow_up; /* one for each of n_processes, which is 0 unless the weights are likelihood ratios */
    int n_processes;
} WeightEvidence;

/* Both are NULL on error. `balance` may be NULL; otherwise it is set to the table of every SMD. */
WeightEvidence *evidence_of_iptw(DtrContext *ctx, Weighting weighting, DtrTable **balance);
WeightEvidence *evidence_of_ipcw(DtrContext *ctx, const DropoutPlan *plan, const NumberList *horizons);

/* Their parts. balance_measure and follow_up_measure are NULL on error. */
WeightSummary *weight_summaries(DtrContext *ctx, const Weighting *weighting);
WorstSmd *balance_measure(DtrContext *ctx, const Weighting *weighting, const WeightSummary *summaries,
                          DtrTable **table);
FollowUp *follow_up_measure(DtrContext *ctx, const Weighting *weighting, const WeightSummary *summaries,
                            const RatioPlan *ratios, int process);
/* Lowers each summary's least chance, which starts as NaN, to that in the groups of one process. */
void positivity_measure(DtrContext *ctx, const Weighting *weighting, int process, WeightSummary *summaries);

/* The multiple of a standard error that chance explains, among so many comparisons of one rule. */
double balance_critical_value(int n_comparisons);
/* An SMD beyond chance outranks any within it; otherwise the larger is worse. */
void balance_keep_worse(WorstSmd *worst, WorstSmd other);

/* bins.c: the values of time-varying variables in bins, and the ways of splitting patients in two by them. */
#define MOST_BINS 10

/* A variable's bins lie between its cuts, or are its categories. One more is for its being missing. */
typedef struct {
    const CohortVariable *variable;
    int first, n_bins;
    double cuts[MOST_BINS];
    double *share; /* of each bin, at entry and at the end together */
} Binning;

/* Some neighbouring bins of a variable, against the rest of those up to `last_of_rest`. */
typedef struct {
    const Binning *binning;
    int first, last, last_of_rest;
    const char *label;
    double share; /* of the former among both */
} Split;

typedef struct {
    int n_binnings, n_bins, n_splits;
    Binning *binnings;
    Split *splits;
} Bins;

/* Cut by each patient's values at entry and at their `end`, or at `until` if that is earlier. */
Bins bins_build(DtrContext *ctx, const Cohort *cohort, const double *end, double until);
/* Counted from the binning's first. */
int bins_at(const Binning *binning, int32_t patient, double time);
