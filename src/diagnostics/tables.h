/* The tables that are saved beside the estimates, and the measures that the checks share with them. */
#ifndef DTR_DIAGNOSTICS_TABLES_H
#define DTR_DIAGNOSTICS_TABLES_H

#include "inference/comparison.h"

extern const TableShape runs_shape, flow_shape, baseline_shape, compliance_shape, weight_summary_shape,
    weight_histogram_shape, balance_shape, coefficients_shape, residuals_shape, starting_shape, checks_shape,
    patient_weights_shape, patient_trajectories_shape;

/* Fill the last row's RULE_COLUMNS; the second also adds the row and fills its horizon. */
void diagnostic_set_rule(DtrTable *table, const Regimes *regimes, int rule);
void diagnostic_add_rule_row(DtrContext *ctx, DtrTable *table, const Weighting *weighting, int horizon,
                             int rule);
/* NaN if missing. */
double diagnostic_entry_value(const CohortVariable *variable, int32_t patient);

/* How an item of the flow table begins when it counts patients who were left out. */
#define FLOW_LEFT_OUT "left out: "
/* With a rule's followers, the first two add up to the cohort. The third is no count of patients. */
#define FLOW_LEFT_EARLY "left by starting early"
#define FLOW_LEFT_LATE "left by not starting"
#define FLOW_PERSON_DAYS "person-days"

/* What had become of some patients by a horizon. */
typedef struct {
    double patients, starts, deaths, losses, imputed;
    double ended; /* followed until study_end, which came first */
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

/* One rule's weights at one horizon. NaN where a measure does not apply. */
typedef struct {
    int32_t followers;
    double effective_n, largest_share;
    double tail_index;                     /* before truncation */
    double far_tail_index;                 /* the same, of the outer third of that tail */
    double calibration, calibration_error; /* the followers' likelihood ratios, summed, over all patients */
    double least_chance, least_chance_patients; /* of following, in the group with the least; its size */
    bool least_chance_is_of_starting; /* that group leaves more by not starting than by not waiting */
} WeightSummary;

/* Groups the patients by their hazard of starting at entry. */
uint8_t *positivity_groups(DtrContext *ctx, const Weighting *weighting);
/* Sets the least chance of each rule's summary, which starts as NaN. */
void positivity_measure(DtrContext *ctx, const Weighting *weighting, const uint8_t *group, int horizon,
                        WeightSummary *summaries);

/* With no least chance. `untruncated` is scratch, for each patient. */
WeightSummary weight_summary_of(const Weighting *weighting, const HorizonWeights *weights, int rule,
                                double *untruncated);
/* Horizons x rules. */
WeightSummary *weight_summaries(DtrContext *ctx, const Weighting *weighting);
void weight_summary_tables(DtrContext *ctx, const Weighting *weighting, const WeightSummary *summaries,
                           DtrTable **summary, DtrTable **histogram);

/* The covariate in which a rule's weighted followers lie furthest from the cohort, beyond chance. */
typedef struct {
    const char *covariate; /* NULL if none can be compared */
    double difference;     /* standardised */
    double noise;          /* the greatest difference that chance explains, given all the comparisons made */
} WorstBalance;

/* The multiple of a standard error that chance explains, among so many comparisons of one rule. */
double balance_critical_value(int n_comparisons);
/* A difference beyond chance outranks any within it; otherwise the larger is worse. */
void balance_keep_worse(WorstBalance *worst, WorstBalance other);
/* Horizons x rules, or NULL on error. `table` may be NULL; otherwise it is set to every comparison. */
WorstBalance *balance_measure(DtrContext *ctx, const Weighting *weighting, DtrTable **table);

#define RESIDUAL_BINS 12
#define RESIDUAL_OUTLIER 3.0

typedef enum { AGAINST_TIME, AGAINST_TIME_TREATED, RESIDUAL_AXES } ResidualAxis;

typedef struct {
    double n, position, mean, std_dev; /* n is 0 for a bin that is not used */
} ResidualBin;

typedef struct {
    double n, skewness, outlier_share;
    ResidualBin bins[RESIDUAL_AXES][RESIDUAL_BINS];
} ResidualSummary;

ResidualSummary *residual_bins_measure(DtrContext *ctx, const JointModel *model);
/* `summary` is NULL where no model was fitted. */
DtrTable *residual_bins_table(DtrContext *ctx, const ResidualSummary *summary);

/* NULL if it would pass the memory limit. */
DtrTable *patient_weights_table(DtrContext *ctx, const Comparison *comparison,
                                const WeightSummary *summaries);
DtrTable *patient_trajectories_table(DtrContext *ctx, const Comparison *comparison);

/* The row of `runs`, with all that the analysis knows filled in. */
DtrTable *run_record_table(DtrContext *ctx, const Comparison *comparison, const DtrTable *checks);

#endif
