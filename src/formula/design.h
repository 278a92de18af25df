/* From a formula's text to the rows of a design matrix. */
#pragma once

#include "records/cohort.h"
#include "stats/smoothing.h"

#define FORMULA_MAX_LENGTH 20000
#define FORMULA_MAX_DEPTH 20
#define FORMULA_MAX_TERMS 200
#define FORMULA_MAX_ORDER 6 /* factors in one interaction */
#define FORMULA_MAX_CUTS 10
#define FORMULA_TIME_STEPS 32
#define DESIGN_MAX_CATEGORIES 200
#define DESIGN_MAX_COLUMNS 500
/* Covariates with up to so many columns are few: no default shrinks them. */
#define FEW_COLUMNS 20

/* Decides which names and functions a formula may use, and which argument its errors name. */
typedef enum {
    FORMULA_WEIGHT,
    FORMULA_DROPOUT,
    FORMULA_MARKER,
    FORMULA_RANDOM,
    FORMULA_DEATH,
    FORMULA_VARIANCE,
    FORMULA_OUTCOME,
    FORMULA_RULE,
    FORMULA_ELIGIBLE,
    FORMULA_SUBGROUPS
} FormulaUse;

typedef struct Formula Formula;

/* "1" is the formula with no terms. NULL on error. */
Formula *formula_parse(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *text);
/* The same, where messages should call it something other than its argument. */
Formula *formula_parse_as(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *subject,
                          const char *text);
bool formula_uses_input(const Formula *formula, int input);
/* All cuts of the since() terms of a variable, ascending; returns how many. A band starts at each. */
int formula_since_cuts(const Formula *formula, int variable, const double **cuts);
/* A variable's name as a formula must spell it. */
const char *formula_quote(DtrContext *ctx, const char *name);

/* The inputs of weight_model and dropout_model:
 * those of cohort_inputs, then its conditions and functions of history. */
int formula_n_inputs(const Formula *formula);
/*
 * Nothing is measured after `seen_until`, which may be infinite, while the clocks run on. Fastest with each
 * patient's times together and ascending. Inputs that the formula does not read are left as they were.
 */
void formula_inputs(const Formula *formula, const Cohort *cohort, int32_t patient, double time,
                    double seen_until, double *inputs);
/* No term changes after `time` and before the time returned, which may be infinite. */
double formula_next_change(const Formula *formula, const Cohort *cohort, int32_t patient, double time,
                           double seen_until);
/*
 * As numbers, time and calendar would need a row for each event time. They move instead in at most
 * FORMULA_TIME_STEPS steps, each with an equal share of these ascending times and the value of its middle
 * one.
 */
void formula_step_time(Formula *formula, const double *event_times, int32_t n_times);

/* Its terms see the decisions that come before this rank at their instant (records/cohort.h). */
void formula_set_rank(Formula *formula, int rank);

/* The rows that fix knots, levels and missing indicators. `inputs` fills row's array, as above. */
typedef struct {
    int64_t n_rows;
    void (*inputs)(const void *state, int64_t row, double *inputs);
    const void *state;
} DesignSample;

typedef struct {
    int n_columns; /* the marker, random and variance designs start with an intercept */
    const char **column_names;
    int *term_of_column; /* -1 for the intercept */
    uint8_t *timed;      /* for each column: can it change within a patient? */
    uint8_t *of_cell;    /* for each column: is it confined by a condition, a band of since() or a NULL? */
    bool has_condition;
    int n_terms;
    const char **term_names;
    const char **term_words; /* for a term of conditions alone; otherwise NULL */
    int n_smooths;
    SmoothTerm *smooths; /* of the s() terms */
    struct DesignRecipe *recipe;
} Design;

/* NULL on error, such as the root of a negative value anywhere in the cohort. */
Design *design_build(DtrContext *ctx, const Cohort *cohort, const Formula *formula,
                     const DesignSample *sample);
/* The columns of its ridge() terms, which the design leaves out; NULL if there are none. False on error. */
struct RidgeColumns;
bool design_ridge(DtrContext *ctx, const Cohort *cohort, const Formula *formula,
                  struct RidgeColumns **columns);
/* Fills n_columns finite values. */
void design_row(const Design *design, const double *inputs, double *row);
/* Leaves out the names. */
void design_share(Share *share, Design *design);

/* The SQL argument that holds a formula of this use. */
const char *formula_argument(FormulaUse use);
/* The formula for a model that the user did not give: simpler when data up to `until` are few. */
const char *formula_default(DtrContext *ctx, const Cohort *cohort, FormulaUse use, double until,
                            bool with_since);
/* The same for starting or stopping one treatment. With FORMULA_WEIGHT, the above is for starting the first.
 */
const char *formula_default_of_change(DtrContext *ctx, const Cohort *cohort, int treatment, bool stopping,
                                      double until, bool with_since);
/* The term that such a default has for a covariate, with a curve if it can have one. NULL for a constant. */
const char *formula_default_term(DtrContext *ctx, const Cohort *cohort, int variable, int *n_columns);

typedef struct {
    int64_t events;
    bool at_high_marker; /* the marker is higher than usual in those who have it */
    const bool *is_part; /* for each variable: whether it is the outcome, or competes with it */
} OutcomeSummary;

/* The same for an outcome model. */
const char *formula_default_of_outcome(DtrContext *ctx, const Cohort *cohort, const OutcomeSummary *outcome,
                                       double until);
