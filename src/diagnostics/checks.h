/*
 * The checks of an analysis. A failure means that a result should not be used as it stands, and draws a
 * warning; a caution is worth a look. A test fails only on a departure that is both beyond chance and large
 * enough to matter, so that neither small cohorts nor huge ones raise false alarms.
 */
#pragma once

#include "base/selection.h"
#include "diagnostics/tables.h"
#include "inference/failed_checks.h"

typedef enum { VERDICT_PASS, VERDICT_CAUTION, VERDICT_FAIL } Verdict;

/* Each topic has at most one warning. */
typedef enum {
    TOPIC_RECORDS,
    TOPIC_DATA,
    TOPIC_WEIGHTS,
    TOPIC_DROPOUT,
    TOPIC_MODELS,
    TOPIC_FITTING,
    N_TOPICS
} CheckTopic;

typedef enum {
    CHECK_EXCLUSIONS,
    CHECK_CODED_VALUE,
    CHECK_MIXED_UNITS,
    CHECK_TIME_UNIT,
    CHECK_GRACE,
    CHECK_MEASURED,
    CHECK_LEFT_OUT,
    CHECK_IMMORTAL_TIME,
    CHECK_AFTER_LAST_CONTACT,
    CHECK_FOLLOW_UP,
    CHECK_DEATHS,
    CHECK_EVENTS,
    CHECK_STARTS,
    CHECK_IMPUTED_SHARE,
    CHECK_MARKER_ON_TREATMENT,
    CHECK_EFFECTIVE_SIZE,
    CHECK_POSITIVITY,
    CHECK_TRIGGER_POSITIVITY,
    CHECK_LATER_VISITS,
    CHECK_WEIGHT_TAIL,
    CHECK_WEIGHT_CALIBRATION,
    CHECK_BALANCE,
    CHECK_FOLLOW_UP_BALANCE,
    CHECK_CALIBRATED_BALANCE,
    CHECK_NEGATIVE_CONTROL,
    CHECK_FOLLOWER_DEATHS,
    CHECK_INFORMATIVE_DROPOUT,
    CHECK_STUDY_END,
    CHECK_LAST_VISIT,
    CHECK_DROPOUT_POSITIVITY,
    CHECK_DROPOUT_TAIL,
    CHECK_DROPOUT_CALIBRATION,
    CHECK_DROPOUT_BALANCE,
    CHECK_DROPOUT_CALIBRATED_BALANCE,
    CHECK_PROPORTIONAL_HAZARDS,
    CHECK_SHRINKAGE,
    CHECK_MODELLED_RISK,
    CHECK_RESIDUAL_TREND,
    CHECK_RESIDUAL_SPREAD,
    CHECK_RESIDUAL_SHAPE,
    CHECK_CONVERGENCE,
    CHECK_INFINITE_COEFFICIENTS,
    CHECK_FAILED_RESAMPLES,
    CHECK_INTERVAL_VARIANCE,
    N_CHECKS
} CheckKind;

typedef struct {
    const char *name;
    CheckTopic topic;
    const char *trouble; /* what it looks for, and what a failure has found */
    const char *advice;
    bool bars_ranking; /* its failure can make any rule win */
} CheckDescription;

extern const CheckDescription check_descriptions[N_CHECKS];

typedef struct {
    DtrContext *ctx;
    const Comparison *comparison;
    DtrTable *table;
    /* What the rows to come are about. Each is NULL if it does not apply. */
    const char *model;
    const double *horizon;
    const int *rule;
} Checklist;

Verdict checks_verdict(bool fails, bool needs_caution);
/* With the advice that goes with it. */
void checks_set_verdict(DtrTable *checks, int64_t row, CheckKind kind, Verdict verdict);
/* Adds a row. The second formats its finding. */
void checks_add(const Checklist *list, CheckKind kind, Verdict verdict, double value, const char *finding);
#define CHECKS_ADD(list, kind, verdict, value, ...)                                                          \
    checks_add(list, kind, verdict, value, context_format((list)->ctx, __VA_ARGS__))

void checks_of_records(const Checklist *list);
void checks_of_data(const Checklist *list);
void checks_of_weights(const Checklist *list, const WeightEvidence *evidence);
/* Whether the weights stand for changes at later visits of a grace period. With nothing to judge, no finding.
 */
Verdict checks_judge_later_visits(DtrContext *ctx, const FollowUp *follow_up, const Process *process,
                                  const char **finding);
/* Of negative controls. It reads the checks of the weights, so it comes after them. */
void checks_of_controls(const Checklist *list);
/* What calibration leaves. All other checks but that of effective sample size judge the weights before it. */
void checks_of_calibration(const Checklist *list);
/* What IPCW cannot mend or, if the lost are imputed, what imputation cannot. */
void checks_of_dropout(const Checklist *list);
void checks_of_residuals(const Checklist *list, const ResidualSummary *residuals);
/* `residuals` is NULL where no joint model was fitted. */
void checks_of_models(const Checklist *list, const ResidualSummary *residuals);

Selection checks_with_verdict(Selection checks, Verdict verdict);
/* What some rows of one check are about, in brief: "never", "< 200" to "< 260" at 365 and 730 days. */
const char *checks_subjects(Selection checks);
/* The only outcome that a row bears on; NULL if it bears on all. */
const char *checks_outcome(Selection checks, int row);
FailedChecks checks_failed(DtrContext *ctx, const DtrTable *checks, const Comparison *comparison);
/* Returns how many. */
int checks_warnings(DtrContext *ctx, const DtrTable *checks, DtrError **warnings);
