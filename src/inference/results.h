/* The tables that a comparison's findings become. */
#ifndef DTR_RESULTS_H
#define DTR_RESULTS_H

#include "inference/comparison.h"
#include "inference/interval.h"
#include "inference/failed_checks.h"

typedef struct Results {
    Comparison *comparison;
    IntervalRules rules;
    const Replicates *replicates;
    const Finding *findings;
    const Finding *unweighted, *plain; /* may be NULL */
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
void results_set_finding(DtrTable *table, const Finding *finding);
const size_t *results_order_rows(DtrContext *ctx, const Study *study);
/* Sets the last row's subgroup and outcome, and its rule. */
void results_set_subject(const Results *results, int population, int rule, DtrTable *table);

/* Fills the comparison's counts of failed curves and variances. */
void results_count_failures(const Results *results);
/* Fills comparison->estimates. */
void results_estimates(DtrContext *ctx, const Results *results, const Standing *standings,
                       const Objections *objections);
/* For each cell: why a value is missing or how to read it, or NULL. */
const char **results_notes(DtrContext *ctx, const Results *results, const Standing *standings,
                           const Objections *objections);
/* Of dtr.risks: why a rule that is followed has no estimate, and how to read one. Either may be NULL. */
const char *risk_notes_why_none(const Results *results, size_t cell);
const char *risk_notes_reading(DtrContext *ctx, const Results *results, size_t cell);
/* The outcomes behind a cell of dtr.risks. */
int32_t risk_notes_events(const Study *study, CellPlace place);
DtrTable *risk_curves_table(DtrContext *ctx, const Results *results);
DtrTable *subgroup_tests_table(DtrContext *ctx, const Results *results);
/* Fills comparison->best; returns a standing for each cell. */
Standing *best_rule_rank(DtrContext *ctx, const Results *results, const Objections *objections);

/* Fills the default grid in `options` and lists the scenarios in the study, the main one first. */
void sensitivity_plan(DtrContext *ctx, Options *options, bool outcomes_missing, Study *study);
/* Fills comparison->sensitivity, and the unweighted and plain findings, from each scenario's replicates. */
void sensitivity_tabulate(DtrContext *ctx, Results *results, const Replicates *scenarios);

#endif
