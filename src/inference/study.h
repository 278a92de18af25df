/* What is estimated, and the read-only state of an analysis that its tasks share. */
#pragma once

#include "base/tasks.h"
#include "inference/options.h"
#include "stats/curve.h"

/* Imputations in each resample under inference => 'bootstrap'. */
#define NESTED_IMPUTATIONS 2

/* How the name of such an outcome begins. */
#define NEGATIVE_CONTROL "negative control: "

typedef enum { OUTCOME_EVENT, OUTCOME_STATE, OUTCOME_STARTS } OutcomeForm;

/*
 * An event is the first of its parts. A state, or a number of starts, has death as its only part, since that
 * is what ends it. The outcome of the marker has no name, and no parts.
 */
typedef struct {
    const char *name;
    bool death, treatment;
    int n_events;
    bool *event;     /* for each of the cohort's variables */
    bool *competing; /* the same, of the events after "before"; NULL if only death competes */
    bool is_control; /* no rule is thought to affect it */
    OutcomeForm form;
    struct Condition *state;
    int counted; /* the treatment whose starts they are */
    bool is_modelled;
    int model;           /* among the outcome models of the WeightPlan */
    const char *formula; /* of that model; NULL for the default, until it is fitted */
} NamedOutcome;

/*
 * A population is one subgroup's patients who are at risk of one outcome. They go by subgroup, then outcome.
 * A grouping, by a covariate or a condition, puts each patient in at most one of its own subgroups.
 */
typedef struct {
    int n_outcomes;
    NamedOutcome *outcomes;
    int n_subgroups;             /* all patients are subgroup 0, and those of each grouping follow */
    const char *subgroups_text;  /* the argument, as a repeat of the run should give it */
    const char **subgroup_names; /* the first is NULL */
    int n_groupings;             /* with no subgroups there is one, which has no name and holds nobody */
    const char *grouping_names[MAX_GROUPINGS];
    uint8_t grouping_of[1 + MAX_SUBGROUPS];
    uint8_t *subgroup; /* patients x groupings; 0 if they are in none of its subgroups */
} OutcomeQuestion;

static inline uint8_t *question_subgroups_of(const OutcomeQuestion *question, int32_t patient)
{
    return question->subgroup + (size_t)patient * (size_t)question->n_groupings;
}

static inline bool question_in_subgroup(const OutcomeQuestion *question, int subgroup, int32_t patient)
{
    return subgroup == 0 ||
           question_subgroups_of(question, patient)[question->grouping_of[subgroup]] == subgroup;
}

static inline bool outcome_is_treatment(const NamedOutcome *outcome)
{
    return outcome->treatment && !outcome->death && outcome->n_events == 0;
}

static inline int question_n_populations(const OutcomeQuestion *question)
{
    return question->n_subgroups * question->n_outcomes;
}

static inline const NamedOutcome *question_outcome(const OutcomeQuestion *question, int population)
{
    return &question->outcomes[population % question->n_outcomes];
}

static inline const char *question_subgroup(const OutcomeQuestion *question, int population)
{
    return question->subgroup_names[population / question->n_outcomes];
}

/* NULL for all patients. */
static inline const char *question_grouping(const OutcomeQuestion *question, int population)
{
    int subgroup = population / question->n_outcomes;
    return subgroup > 0 ? question->grouping_names[question->grouping_of[subgroup]] : NULL;
}

/* Whether a variable is part of some outcome, or competes with one. */
static inline bool question_has_event(const OutcomeQuestion *question, int variable)
{
    for (const NamedOutcome *outcome = question->outcomes;
         outcome < question->outcomes + question->n_outcomes; outcome++)
        if ((outcome->event && outcome->event[variable]) ||
            (outcome->competing && outcome->competing[variable]))
            return true;
    return false;
}

/* -1 if there is no such outcome. No name stands for the only one. */
int question_find_outcome(const OutcomeQuestion *question, const char *name);

/* A risk is a share of patients: a cumulative incidence such as mortality, or the share in a state. */
typedef enum {
    MEASURE_RISK,
    MEASURE_QUANTILE,
    MEASURE_SURVIVOR_MEAN,
    MEASURE_RESTRICTED_MEAN,
    MEASURE_HAZARD_RATIO,
    MEASURE_TOTAL /* for each patient: the days in a state, or the starts */
} MeasureKind;

typedef struct {
    char name[32];
    MeasureKind kind;
    double tau;
    int smooths;       /* the earlier measure that this one is the smoothed form of, or -1 */
    int population;    /* whose it is, and of what outcome */
    bool is_cost;      /* the outcome is a state, or has treatment in it, so less need not be better */
    bool of_treatment; /* it is all of the outcome */
    OutcomeForm form;
    bool is_modelled;
} Measure;

/* Estimates lie by horizon, then measure, then rule; a block is one measure of all rules. NaN is "none". */
typedef struct {
    int n_rules, n_measures, n_populations;
    Measure *measures;
    bool smoothed;
    int first_threshold; /* the rule at which the curve begins */
    CurveBasis basis;
    double death;           /* the outcome of the dead: the infinity on the worse side */
    double lowest, highest; /* of the marker, if a measure is of it */
    bool deaths_unknown;    /* mortality is worked out as 0, for the sake of the other measures */
    bool death_is_zero;     /* a quantile among the deaths is given as 0 */
} MeasurePlan;

/* The assumptions under which estimates are made. */
typedef struct {
    bool weighted;
    double truncation[2];
    double lost_hazard, lost_shift;
    bool calibrated;
} Scenario;

static inline bool scenario_weighs_alike(const Scenario *a, const Scenario *b)
{
    return a->weighted == b->weighted && a->calibrated == b->calibrated &&
           a->truncation[0] == b->truncation[0] && a->truncation[1] == b->truncation[1];
}

/* The uncensored clones behind the estimates. Each array goes by horizon, then population, then rule. */
typedef struct {
    double *followers, *effective_n;
    double *events;                   /* recorded, and not imputed */
    uint8_t *support;                 /* a RuleSupport */
    double *clusters, *design_effect; /* the effective number of the first; NULL with no clusters */
} RuleCounts;

typedef struct {
    Cohort cohort;
    WeightPlan weights;
    int n_horizons, n_imputations, n_resamples; /* with nothing to impute, there is one imputation */
    bool nested;                                /* each resample refits the joint model and imputes anew */
    int one_in; /* a resample is a subsample of one in so many patients; 0 for the bootstrap */
    int64_t seed;
    Scenario main;
    int n_scenarios;
    Scenario *scenarios;

    /* Filled by the kind of outcome. */
    uintptr_t kind_offset; /* see study_kind */
    void *outcomes;        /* its own plan */
    MeasurePlan measures;
    size_t completion_size; /* in bytes; a completion is one imputation's outcomes, in plain memory */
    NumberList curve_times; /* empty with no curves */
    bool has_modelled_risks;
    /* These are not for workers. */
    const OutcomeQuestion *question;
    RuleCounts counts;
    const int32_t *curve_events; /* by population, then time, then rule, as the curves are */

    /* Filled as the stages finish. */
    char *completions; /* for each imputation */
    double *resamples; /* a record for each resample */
} Study;

void study_set_kind(Study *study, const OutcomeKind *kind);
const OutcomeKind *study_kind(const Study *study);
void study_share(Share *share, void *job);
/* Leaves room for the measures of each of the question's populations, and fits the spline's basis. */
void study_begin_measures(DtrContext *ctx, const Options *options, const Regimes *regimes, int most_each,
                          Study *study);

static inline int32_t study_n_patients(const Study *study)
{
    return trials_n_patients(&study->cohort.trials, study->cohort.n);
}

static inline size_t study_horizon_cells(const Study *study)
{
    return (size_t)study->measures.n_measures * (size_t)study->measures.n_rules;
}

static inline size_t study_cells(const Study *study)
{
    return (size_t)study->n_horizons * study_horizon_cells(study);
}

/* Where the first rule's estimate of a measure lies among the cells. */
static inline size_t study_block(const Study *study, int horizon, int measure)
{
    return (size_t)horizon * study_horizon_cells(study) + (size_t)measure * (size_t)study->measures.n_rules;
}

static inline size_t study_groups(const Study *study)
{
    return (size_t)study->n_horizons * (size_t)study->measures.n_populations *
           (size_t)study->measures.n_rules;
}

static inline bool study_cannot_know(const Study *study, const Measure *measure)
{
    return study->measures.deaths_unknown && measure->kind == MEASURE_RISK;
}

static inline size_t study_curve_cells(const Study *study)
{
    return (size_t)study->measures.n_populations * (size_t)study->curve_times.n *
           (size_t)study->measures.n_rules;
}

/* A set of estimates is the cells, any curves, and the same of modelled risks. Scenarios have no curves. */
static inline size_t study_set_doubles(const Study *study)
{
    return study_cells(study) + (1 + study->has_modelled_risks) * study_curve_cells(study);
}

static inline int study_per_resample(const Study *study)
{
    return study->nested ? NESTED_IMPUTATIONS : study->n_imputations;
}

/* A resample's record: 1 if it failed, the weights' coefficients, then its sets of estimates. */
static inline size_t study_record_head(const Study *study)
{
    return 1 + (size_t)weights_n_coefficients(&study->weights);
}

static inline size_t study_record_doubles(const Study *study)
{
    return study_record_head(study) + (size_t)study_per_resample(study) * study_set_doubles(study);
}

/* A cell's place. */
typedef struct {
    int horizon, rule;
    const Measure *measure;
} CellPlace;

static inline CellPlace cell_place(const Study *study, size_t cell)
{
    const MeasurePlan *plan = &study->measures;
    size_t block = cell / (size_t)plan->n_rules, n_measures = (size_t)plan->n_measures;
    return (CellPlace){(int)(block / n_measures), (int)(cell % (size_t)plan->n_rules),
                       &plan->measures[block % n_measures]};
}

static inline bool measure_has_ratio(const Measure *measure)
{
    return measure->kind == MEASURE_RISK || measure->kind == MEASURE_RESTRICTED_MEAN ||
           measure->kind == MEASURE_TOTAL;
}

/* A place among the RuleCounts. */
static inline size_t study_group(const Study *study, int horizon, int population, int rule)
{
    const MeasurePlan *plan = &study->measures;
    return ((size_t)horizon * (size_t)plan->n_populations + (size_t)population) * (size_t)plan->n_rules +
           (size_t)rule;
}

static inline size_t cell_group(const Study *study, CellPlace place)
{
    return study_group(study, place.horizon, place.measure->population, place.rule);
}

/* Nobody is treated under never, whatever the records hold. */
static inline bool cell_is_certain(CellPlace place)
{
    return place.measure->of_treatment && place.rule == 0;
}

/* The patients of one population. Each array may be NULL: the first for all, the others with no IPCW. */
typedef struct {
    bool *members;
    double *outcome_time; /* for each patient, other than by dying; infinite if there is none */
    double *ipcw;         /* their weight for drop-out at that time */
} PopulationAtRisk;

/*
 * Fills each rule's effective sample size, (sum of w)^2 / sum of w^2 (Kish), among the study's counts from
 * `first` on. A patient's w is that of all their trials. The effective number of clusters is the same, of
 * their total weights.
 */
void effective_sizes(DtrContext *ctx, Study *study, size_t first, const HorizonWeights *weights,
                     double horizon, const PopulationAtRisk *population);
