/* The tables that are saved beside the estimates. */
#pragma once

#include "diagnostics/evidence.h"
#include "inference/comparison.h"
#include "outcomes/marker/joint/joint.h"

extern const TableShape runs_shape, flow_shape, baseline_shape, compliance_shape, weight_summary_shape,
    weight_histogram_shape, balance_shape, coefficients_shape, residuals_shape, starting_shape, checks_shape,
    patient_weights_shape, patient_trajectories_shape;

/* Fill the last row's RULE_COLUMNS; the second also adds the row and fills its horizon. */
void diagnostic_set_rule(DtrTable *table, const Regimes *regimes, int rule);
void diagnostic_add_rule_row(DtrContext *ctx, DtrTable *table, const Weighting *weighting, int horizon,
                             int rule);
/* At time zero; NaN if missing. The variable is one of cohort_patients. */
double diagnostic_entry_value(const Cohort *cohort, const CohortVariable *variable, int32_t patient);
/* Fills in those that are not missing, and returns how many. */
int32_t diagnostic_entry_values(const Cohort *cohort, const CohortVariable *variable, double *values);
/* The mean gap between measurements of the marker, as a random day of follow-up meets it; 0 if there is none.
 */
double diagnostic_mean_gap(const Cohort *cohort);
/* The model of the first process of a kind, or NULL. */
const HazardModel *diagnostic_model_of(const WeightPlan *plan, ProcessKind kind);

/* How an item of the flow table begins when it counts patients who were left out. */
#define FLOW_LEFT_OUT "left out: "
/* Each reason for artificial censoring begins so. With a rule's followers, they add up to the cohort. */
#define FLOW_LEFT_BY "left by "
#define FLOW_LEFT_EARLY "left by starting early"
#define FLOW_LEFT_LATE "left by not starting"
#define FLOW_PERSON_DAYS "person-days" /* no count of patients */

/* What had become of some patients by a horizon. */
typedef struct {
    Headcount all, starts, deaths, losses, imputed;
    Headcount ended; /* followed until study_end, which came first */
} FlowCounts;

FlowCounts flow_of_cohort(const Comparison *comparison, int horizon);
/* One for each rule, of its followers. */
FlowCounts *flow_of_rules(DtrContext *ctx, const Comparison *comparison, int horizon);
DtrTable *flow_table(DtrContext *ctx, const Comparison *comparison);

#define BASELINE_DAYS "days of follow-up"
DtrTable *baseline_table(DtrContext *ctx, const Comparison *comparison);
DtrTable *compliance_curves_table(DtrContext *ctx, const Comparison *comparison);
DtrTable *starting_table(DtrContext *ctx, const Comparison *comparison);
DtrTable *coefficients_table(DtrContext *ctx, const Comparison *comparison);

/* From the table's SMDs from the cohort. Once min_count has rounded those, this can give nothing more away.
 */
void balance_set_between_arms(DtrTable *balance, const Comparison *comparison);

void weight_summary_tables(DtrContext *ctx, const WeightEvidence *evidence, DtrTable **summary,
                           DtrTable **histogram);

typedef struct ResidualSummary ResidualSummary;

ResidualSummary *residual_bins_measure(DtrContext *ctx, const JointModel *model);
/* `summary` is NULL where no model was fitted. */
DtrTable *residual_bins_table(DtrContext *ctx, const ResidualSummary *summary);

/* NULL if it would pass the memory limit. */
DtrTable *patient_weights_table(DtrContext *ctx, const Comparison *comparison,
                                const WeightSummary *summaries);
DtrTable *patient_trajectories_table(DtrContext *ctx, const Comparison *comparison);

/* The row of `runs`, with all that the analysis knows filled in. */
DtrTable *run_record_table(DtrContext *ctx, const Comparison *comparison, const DtrTable *checks);
