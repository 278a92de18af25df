/* From a study to its replicates, and from those to the tables of results. See README.md. */
#pragma once

#include "inference/interval.h"
#include "inference/failed_checks.h"

/* resample.c: what a stage should cost, and its place in the job. */
typedef struct {
    double seconds, share_before, share_after;
} Stage;

/* Fills study->completions. */
void resample_impute(DtrContext *ctx, Study *study, Stage stage);
/* Estimates in the whole cohort and in each resample; fills study->resamples. */
Replicates resample_estimate(DtrContext *ctx, const Comparison *comparison, Stage stage);
int resample_failures(const Study *study);
/*
 * Estimates under each of study->scenarios, with the fits of the resamples above. Each resample meets one
 * imputation only, so all scenarios together cost less than the main run.
 */
Replicates *resample_scenarios(DtrContext *ctx, Study *study, Stage stage);

/* subsamples.c. Once the counts are filled: sets `one_in`. */
void subsamples_choose(Study *study);
/* Gives n estimates of a subsample the spread of a bootstrap resample's. */
void subsamples_rescale(const Study *study, const double *whole, size_t n, double *estimates);

/* The bytes that all three stages give, and that one process needs for them, measured in this one. */
double resample_output_bytes(const Study *study);
double resample_measure_process(DtrContext *ctx, const Study *study);

typedef struct Results {
    Comparison *comparison;
    IntervalRules rules;
    const Replicates *replicates;
    const CellEstimate *estimates;
    const CellEstimate *unweighted, *plain; /* may be NULL */
    /* The cell of each row. Rows go by subgroup, horizon, outcome, rule and measure. */
    const size_t *cell_of_row;
} Results;

typedef struct {
    const char *standing; /* NULL if the rule is not ranked */
    double win_share;
    const char *note;
} Standing;

/* Starts a row with its horizon, rule and measure. */
void results_add_row(DtrContext *ctx, const Results *results, size_t cell, DtrTable *table);
/* Sets the estimate, the difference and their limits. */
void results_set_estimate(DtrTable *table, const CellEstimate *estimate);
const size_t *results_order_rows(DtrContext *ctx, const Study *study);
/* Sets the last row's subgroup and outcome, and its rule. */
void results_set_subject(const Results *results, int population, int rule, DtrTable *table);

/* Fills the comparison's counts of failed curves and variances. */
void results_count_failures(const Results *results);
/* Fills comparison->estimates. */
void results_estimates(DtrContext *ctx, const Results *results, const Standing *standings,
                       const FailedChecks *failed_checks);
/* For each cell: why a value is missing or how to read it, or NULL. */
const char **results_notes(DtrContext *ctx, const Results *results, const Standing *standings,
                           const FailedChecks *failed_checks);
/* Fills comparison->best; returns a standing for each cell. */
Standing *best_rule_rank(DtrContext *ctx, const Results *results, const FailedChecks *failed_checks);

/* Fills the default grid in `options` and lists the scenarios in the study, the main one first. */
void sensitivity_plan(DtrContext *ctx, Options *options, bool outcomes_missing, Study *study);
/* Fills comparison->sensitivity, and the unweighted and plain estimates, from each scenario's replicates. */
void sensitivity_tabulate(DtrContext *ctx, Results *results, const Replicates *scenarios);
