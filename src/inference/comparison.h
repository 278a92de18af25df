/* What a finished analysis holds, for results and diagnostics. All of it is of the whole cohort. */
#ifndef DTR_COMPARISON_H
#define DTR_COMPARISON_H

#include <string.h>

#include "base/table.h"
#include "outcomes/risk/plan.h"

/* How the note of a rule with no standing begins, if it has nothing else to say. */
#define NOTE_NOT_RANKED "not ranked: "
/* Other words of notes, by which dtr.pool knows them. The first three come before names of checks. */
#define NOTE_WEIGHTS_FAIL "its weights fail on "
#define NOTE_ANALYSIS_FAILS "the analysis fails on "
#define NOTE_REFERENCE_FAILS "the reference fails on "
#define NOTE_NO_DEATHS "the cohort has no column of deaths"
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
    const RiskPlan *risks;      /* NULL in dtr.compare */
    const KnownOutcomes *known; /* NULL in dtr.risks */
    const JointModel *joint;    /* NULL if no outcome was missing */
    int failed_resamples;
    int variances_not_positive; /* estimates left with no interval by inference => 'bootstrap' */
    int failed_smooths;         /* structural fits of the whole cohort that did not converge */

    DtrTable *sensitivity;   /* empty unless options.sensitivity */
    struct Results *results; /* what compare_conclude turns into the rest */
    DtrTable *estimates;     /* in dtr.risks, the table of risks */
    DtrTable *best;
    DtrTable *curves, *subgroup_tests; /* NULL unless options.risks.curves */
} Comparison;

static inline Weighting comparison_weighting(const Comparison *comparison)
{
    return (Weighting){comparison->cohort, comparison->regimes, &comparison->options.horizons,
                       comparison->plan, comparison->weights};
}

/* clang-format off */
#define RULE_COLUMNS                                                                                         \
    {"regime", CELL_TEXT, "The rule for starting treatment.", HOLDS_PLAIN},                                  \
    {"threshold", CELL_NUMBER, "The rule's threshold, if it has one.", HOLDS_PLAIN},                         \
    {"sort_key", CELL_INTEGER, "Orders the rules from never, at 0, to immediate, and then as written.",      \
     HOLDS_PLAIN}
#define HORIZON_COLUMN                                                                                       \
    {"horizon", CELL_NUMBER, "Days after entry at which the outcome is judged.", HOLDS_PLAIN}
#define SUBGROUP_COLUMN                                                                                      \
    {"subgroup", CELL_TEXT, "In dtr.risks, the level of the subgroup; NULL for all patients.", HOLDS_PLAIN}
#define OUTCOME_COLUMN                                                                                       \
    {"outcome", CELL_TEXT, "In dtr.risks: death, an event, treatment, or the first of several.", HOLDS_PLAIN}
/* clang-format on */

extern const TableShape estimates_shape, best_shape, sensitivity_shape, risks_shape, curves_shape,
    subgroup_tests_shape;

#endif
