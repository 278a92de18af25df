/* What an analysis holds, for results and diagnostics, and the interface to its kind of outcome. */
#pragma once

#include <string.h>

#include "base/table.h"
#include "inference/study.h"

/* How the note of a rule with no standing begins, if it has nothing else to say. */
#define NOTE_NOT_RANKED "not ranked: "
/* Other words of notes, by which dtr.pool and the report know them. The first three come before names of
 * checks. */
#define NOTE_WEIGHTS_FAIL "its weights fail on "
#define NOTE_ANALYSIS_FAILS "the analysis fails on "
#define NOTE_REFERENCE_FAILS "the reference fails on "
#define NOTE_NO_DEATHS "the cohort has no column of deaths"
#define NOTE_COMPETING "days after a competing event count as free of the outcome"
#define NOTE_BEST_BUT "best, but "
#define NOTE_OTHERS_AHEAD "the estimate is better under "

static inline bool note_begins(const char *note, const char *lead)
{
    return strncmp(note, lead, strlen(lead)) == 0;
}

typedef struct {
    const Cohort *cohort;
    Options options; /* with defaults filled in */
    const Regimes *regimes;
    int reference;
    const HorizonWeights *weights; /* for each horizon; groups are rules, and ratio is planned / observed */
    const WeightPlan *plan;
    Study *study;
    struct JointModel *joint; /* NULL if no outcome is imputed */
    int failed_resamples;
    int variances_not_positive; /* estimates left with no interval by inference => 'bootstrap' */
    int failed_smooths;         /* structural fits of the whole cohort that did not converge */

    DtrTable *sensitivity;   /* empty unless options.sensitivity */
    struct Results *results; /* what compare_conclude turns into the rest */
    DtrTable *estimates;     /* in the shape of the kind of outcome */
    DtrTable *best;
    DtrTable *curves, *subgroup_tests; /* NULL unless the study has curves */
} Comparison;

/* Rough costs in one process, known before any fit. They steer progress, workers and refusals, never a
 * result. */
typedef struct {
    int64_t missing; /* outcomes to impute, over all horizons */
    double fit_seconds, draw_seconds,
        estimate_seconds;         /* of its model, one imputation, one set of estimates */
    double fit_bytes, task_bytes; /* what its model holds; what a draw or refit needs */
} OutcomeCosts;

/*
 * A kind of outcome: all in which dtr.compare and dtr.risks differ. src/outcomes has the instances, and each
 * SQL function names its own. The functions come in the order of their calls; `false` is an error.
 */
struct OutcomeKind {
    const char *name;      /* of its SQL function */
    const char *reference; /* the default */
    const char *memory_advice;
    bool needs_marker;
    bool needs_rules;     /* never and immediate are not enough */
    bool weights_dropout; /* always, if it weights at all */
    bool imputes;         /* it has the three functions of imputation */
    /* Weights change along follow-up, and only the large are truncated. A risk then cannot fall with time. */
    bool over_time;

    /* Plan. Before any fit, `outline` sets the study's question, measures and imputations. */
    bool (*outline)(DtrContext *ctx, Comparison *comparison, OutcomeCosts *costs);
    bool (*fit)(DtrContext *ctx, Comparison *comparison);        /* its own model; may be NULL */
    void (*order_runs)(DtrContext *ctx, Comparison *comparison); /* before any weight is made; may be NULL */
    void (*plan)(DtrContext *ctx, Comparison *comparison); /* under the cohort's weights; fills the counts */

    /* Share study->outcomes with workers. */
    void (*share)(Share *share, Study *study);

    /* Impute the whole cohort once, into a completion for each scenario that has room for one. */
    void (*impute)(DtrContext *ctx, const Study *study, int imputation, int n_scenarios,
                   const Scenario *scenarios, char *const *completions);
    /* Fills NESTED_IMPUTATIONS completions under a refitted model. False if the refit fails. */
    bool (*impute_resample)(DtrContext *ctx, const Study *study, int resample, const int32_t *count,
                            char *completions);
    bool (*is_imputed)(const Study *study, int horizon, int32_t patient);

    /* Weigh one process's estimator, with the weigher's latest weights, which are of these counts. */
    void *(*new_estimator)(DtrContext *ctx, const Study *study);
    void (*weigh)(DtrContext *ctx, const Study *study, void *estimator, Weigher *weigher,
                  const int32_t *count, const Scenario *scenario);
    /* The same with the cohort's weights at the horizons; NULL if those are not enough. */
    void (*weigh_cohort)(DtrContext *ctx, const Study *study, void *estimator, const HorizonWeights *weights);

    /* Estimate the cells under the latest weights, and after them the curves if they are asked for. */
    void (*estimate)(DtrContext *ctx, const Study *study, void *estimator, char *completion, bool with_curves,
                     double *estimates);

    /* Gives back what only the estimates needed; may be NULL. */
    void (*end_estimates)(DtrContext *ctx, Study *study);

    /* Shape the results. */
    const TableShape *shape;
    bool returns_ratio;           /* to the caller, and not only in the saved view */
    const char *event, *no_event; /* a patient with the outcome of a risk, and one without, in notes */
    /* Why a rule that is followed has no estimate; how to read one, or NULL. */
    const char *(*why_none)(const struct Results *results, size_t cell);
    const char *(*reading)(DtrContext *ctx, const struct Results *results, size_t cell);
    /* Whether imputation had no measurement on treatment to go on. May be NULL, as may the next. */
    bool (*imputes_blindly)(const Study *study, int horizon, int rule);
    void (*add_tables)(DtrContext *ctx, const struct Results *results);
};

static inline Weighting comparison_weighting(const Comparison *comparison)
{
    return (Weighting){comparison->cohort, comparison->regimes, &comparison->options.horizons,
                       comparison->plan, comparison->weights};
}

/* clang-format off */
#define RULE_COLUMNS                                                                                         \
    {"regime", CELL_TEXT, "The rule, by its name or text.", HOLDS_PLAIN},                                    \
    {"threshold", CELL_NUMBER, "The rule's threshold, if it has one.", HOLDS_PLAIN},                         \
    {"sort_key", CELL_INTEGER, "Orders the rules from 0: the continuum, and then the others as written.",    \
     HOLDS_PLAIN}
#define HORIZON_COLUMN                                                                                       \
    {"horizon", CELL_NUMBER, "Days after entry at which the outcome is judged.", HOLDS_PLAIN}
#define SUBGROUP_COLUMN                                                                                      \
    {"subgroup", CELL_TEXT, "In dtr.risks, the level of the subgroup; NULL for all patients.", HOLDS_PLAIN}
#define OUTCOME_COLUMN                                                                                       \
    {"outcome", CELL_TEXT, "In dtr.risks: the outcome, such as death, an event or treatment.", HOLDS_PLAIN}
#define ERROR_COLUMNS                                                                                        \
    {"std_error", CELL_NUMBER, "Standard error of the estimate.", HOLDS_ESTIMATE},                           \
    {"ci_lower", CELL_NUMBER, "Lower confidence limit of the estimate.", HOLDS_ESTIMATE},                    \
    {"ci_upper", CELL_NUMBER, "Upper confidence limit of the estimate.", HOLDS_ESTIMATE}
#define AFTER_STANDING_COLUMNS                                                                               \
    {"win_share", CELL_NUMBER, "The share of resamples in which this rule comes first among those ranked.",  \
     HOLDS_PLAIN},                                                                                           \
    {"note", CELL_TEXT, "Why a value is missing, how to read it, and the failed checks that bear on it.",    \
     HOLDS_WORDS},                                                                                           \
    {"starts_when", CELL_TEXT,                                                                               \
     "The rule's condition in plain words; NULL for never, immediate and usual care.", HOLDS_PLAIN},         \
    {"plain_estimate", CELL_NUMBER, "The estimate before the weights were calibrated; NULL if they were not.",\
     HOLDS_ESTIMATE},                                                                                        \
    {"plain_lower", CELL_NUMBER, "Lower confidence limit of the plain estimate.", HOLDS_ESTIMATE},           \
    {"plain_upper", CELL_NUMBER, "Upper confidence limit of the plain estimate.", HOLDS_ESTIMATE},           \
    {"in_words", CELL_TEXT, "The whole rule in plain words.", HOLDS_PLAIN},                                  \
    {"estimand", CELL_TEXT, "intention to treat, per protocol, or neither for usual care and its multiples.",\
     HOLDS_PLAIN}
/* clang-format on */

extern const TableShape estimates_shape, best_shape, sensitivity_shape, risks_shape, curves_shape,
    subgroup_tests_shape;

/* The rule that differences are taken from, or -1 with an error. */
int comparison_find_reference(DtrContext *ctx, const Regimes *regimes, const Options *options);
