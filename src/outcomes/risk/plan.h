/* All that the estimates of dtr.risks need, and that resampling leaves as it is. */
#pragma once

#include "inference/study.h"
#include "records/field.h"
#include "weights/over_time.h"

/* Past this share of hidden patients an outcome has no estimate. The check dropout_positivity allows as many.
 */
#define MOST_HIDDEN_SHARE 0.05

/* question.c: which outcomes, and in whom. Also refuses a horizon past all follow-up. False on error. */
bool risk_question_read(DtrContext *ctx, const Cohort *cohort, const Options *options,
                        OutcomeQuestion *question);
void risk_question_share(Share *share, OutcomeQuestion *question, int32_t n_patients);

/* An exact name wins over one that differs in case or quotes. -1 if there is none. */
int risk_find_name(DtrContext *ctx, Span typed, const char *const *names, int n);
/* subgroups.c: the second half of the question, once it has its outcomes. False on error. */
bool risk_subgroups_read(DtrContext *ctx, const Cohort *cohort, const Options *options,
                         OutcomeQuestion *question);

/* When the first of the outcome's non-fatal events comes: negative if before time zero, infinite if never. */
double risk_outcome_onset(const NamedOutcome *outcome, const Cohort *cohort, int32_t patient);
/* The same of the events that compete with it. */
double risk_competing_onset(const NamedOutcome *outcome, const Cohort *cohort, int32_t patient);
/* Fills a flag for each patient, and returns how many are set. */
int32_t risk_population_members(const OutcomeQuestion *question, const Cohort *cohort, int population,
                                bool *members);

/* A clone stops being at risk of an outcome. The end of the study has the phase of loss. */
typedef struct {
    double time;
    GroupSpan rules;
    int32_t patient;
    uint8_t phase;
} RiskExit;

/* One clone's time at risk of one outcome. */
typedef struct {
    int32_t exit;    /* -1 if none is listed */
    uint16_t points; /* how many of the grid it reaches */
    bool leaves;
} Stay;

typedef struct {
    Stay *stays;     /* for each clone */
    int32_t *passed; /* clones x counts: the moment at which each stay ends, as moment_count gives it */
    int32_t n_exits;
    RiskExit *exits;     /* by moment */
    int32_t *first_exit; /* for each point of the grid, the first at or after it; then their number */
    /* Filled by risk_charts_plan. The steps of a modelled risk are the model's event times in any trial. */
    int32_t *model_passed; /* trials x points of the grid: the model's event times that have passed */
    int32_t n_steps, n_model_times;
    double *step_time;
    int32_t *step_of;                      /* each event time of one trial after another */
    int32_t *steps_passed, *steps_to_exit; /* for each point, and for each exit */
    int32_t *first_stretch;                /* for each patient, then the number of stretches */
    Spell *stretches;                      /* of time in the state; or the starts, with no length */
} OutcomePlan;

typedef struct {
    OutcomeQuestion question;
    NumberList horizons;
    NumberList times; /* of the curves: the horizons, and more if the curves are wanted */
    int n_rules, n_continuum, reference;

    const double *loss_spell_end; /* see risk_plan_end_spells; not for workers */

    /* Filled by risk_plan_build. */
    int32_t n_patients, n_clones;
    TimeGrid grid;
    OutcomePlan *outcomes;
    int32_t *patients; /* for each population */
    /* By horizon, then population, then rule. */
    double *followers;
    uint8_t *support; /* a RuleSupport */
    /* By horizon, then population: the share of it that risk_count_hidden counts. */
    double *hidden_share;
    /* By population, then time, then rule. They are counts of patients, and not for workers. */
    int32_t *at_risk, *events;
} RiskPlan;

/* Reads the question, before anything is fitted. NULL on error. */
RiskPlan *risk_plan_outline(DtrContext *ctx, const Cohort *cohort, const Options *options,
                            const Regimes *regimes, int reference);
/* `unweighted` says whether any estimate is to be made without weights. */
void risk_plan_build(DtrContext *ctx, const Weighting *weighting, bool unweighted, RiskPlan *plan);
void risk_plan_share(Share *share, RiskPlan *plan);

/* When anything but death settles the outcome: negative if before time zero, infinite if never. */
double risk_nonfatal_time(const NamedOutcome *outcome, const Cohort *cohort, int32_t patient);
/* Finds when each patient stops being at risk of loss. It stays NULL if all are to the end of follow-up. */
void risk_plan_end_spells(DtrContext *ctx, const Cohort *members, RiskPlan *plan);
/* The members who were lost before the outcome and the horizon, but after their spell: no weight covers them.
 */
int32_t risk_count_hidden(const RiskPlan *plan, const Cohort *cohort, int population, const bool *members,
                          double horizon);

/* When a clone stops being at risk. Before time zero if it never is; perhaps after the last horizon. */
Moment risk_exit(const NamedOutcome *outcome, const Cohort *cohort, int32_t patient, const Clone *clone);

/* charts.c. Fits the outcome models, and leaves them in the options. False on error. */
bool risk_models_fit(DtrContext *ctx, const Cohort *cohort, RiskPlan *plan, WeightOptions *options);
void risk_charts_plan(DtrContext *ctx, const Weighting *weighting, RiskPlan *plan, int outcome);
/* Whether the patient is in the state at that time, or has had a start by then. */
bool risk_chart_shows(const RiskPlan *plan, int outcome, int32_t patient, double time);

static inline bool risk_exit_is_outcome(const NamedOutcome *outcome, Phase phase)
{
    return phase == PHASE_EVENT || phase == PHASE_START || (phase == PHASE_DEATH && outcome->death);
}

/* Where the first rule's value lies, in the two kinds of array above. */
static inline size_t risk_horizon_at(const RiskPlan *plan, int horizon, int population)
{
    return ((size_t)horizon * (size_t)question_n_populations(&plan->question) + (size_t)population) *
           (size_t)plan->n_rules;
}

static inline double *risk_hidden_share(const RiskPlan *plan, int horizon, int population)
{
    return &plan->hidden_share[horizon * question_n_populations(&plan->question) + population];
}

static inline size_t risk_time_at(const RiskPlan *plan, int population, int time)
{
    return ((size_t)population * (size_t)plan->times.n + (size_t)time) * (size_t)plan->n_rules;
}

static inline size_t risk_curve_cells(const RiskPlan *plan)
{
    return risk_time_at(plan, question_n_populations(&plan->question), 0);
}

/* A horizon's place among the times. */
int risk_time_of_horizon(const RiskPlan *plan, int horizon);
/* The first horizon at or after one of the times. */
int risk_horizon_of_time(const RiskPlan *plan, int time);
