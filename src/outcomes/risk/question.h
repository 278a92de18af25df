/* What dtr.risks is asked about: which outcomes, and in whom. */
#ifndef DTR_RISK_QUESTION_H
#define DTR_RISK_QUESTION_H

#include "inference/options.h"

#define MAX_SUBGROUPS 50

/* The first of its parts. */
typedef struct {
    const char *name;
    bool death, treatment;
    int n_events;
    bool *event; /* for each of the cohort's variables */
} RiskOutcome;

/* A population is one subgroup's patients who are at risk of one outcome. They go by subgroup, then outcome.
 */
typedef struct {
    int n_outcomes;
    RiskOutcome *outcomes;
    int n_subgroups; /* all patients are subgroup 0, and each level follows */
    const char *covariate;
    const char **subgroup_names; /* the first is NULL */
    uint8_t *subgroup;           /* for each patient; 0 if they are in no other */
} RiskQuestion;

/* Also refuses a horizon past all follow-up. False on error. */
bool risk_question_read(DtrContext *ctx, const Cohort *cohort, const Options *options,
                        RiskQuestion *question);
void risk_question_share(Share *share, RiskQuestion *question, int32_t n_patients);

/* -1 if there is no such outcome. */
int risk_outcome_named(const RiskQuestion *question, const char *name);
/* When the first of the outcome's non-fatal events comes: negative if before time zero, infinite if never. */
double risk_outcome_onset(const RiskOutcome *outcome, const Cohort *cohort, int32_t patient);
/* Fills a flag for each patient, and returns how many are set. */
int32_t risk_population_members(const RiskQuestion *question, const Cohort *cohort, int population,
                                bool *members);

static inline bool risk_outcome_is_treatment(const RiskOutcome *outcome)
{
    return outcome->treatment && !outcome->death && outcome->n_events == 0;
}

static inline int risk_n_populations(const RiskQuestion *question)
{
    return question->n_subgroups * question->n_outcomes;
}

static inline const RiskOutcome *risk_outcome_of(const RiskQuestion *question, int population)
{
    return &question->outcomes[population % question->n_outcomes];
}

static inline const char *risk_subgroup_of(const RiskQuestion *question, int population)
{
    return question->subgroup_names[population / question->n_outcomes];
}

#endif
