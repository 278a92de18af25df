#include "diagnostics/diagnostics.h"

#include "diagnostics/checks.h"

#define MAX_TABLES 12

static void keep(Diagnostics *diagnostics, DtrTable *table)
{
    diagnostics->tables[diagnostics->n_tables++] = table;
}

static void keep_cohort_tables(DtrContext *ctx, const Comparison *comparison, const WeightSummary *weights,
                               const ResidualSummary *residuals, Diagnostics *diagnostics)
{
    DtrTable *summary, *histogram;
    Weighting weighting = comparison_weighting(comparison);
    weight_summary_tables(ctx, &weighting, weights, &summary, &histogram);
    keep(diagnostics, summary);
    keep(diagnostics, histogram);
    keep(diagnostics, flow_table(ctx, comparison));
    keep(diagnostics, baseline_table(ctx, comparison));
    keep(diagnostics, compliance_curves_table(ctx, comparison));
    keep(diagnostics, starting_table(ctx, comparison));
    keep(diagnostics, coefficients_table(ctx, comparison));
    keep(diagnostics, residual_bins_table(ctx, residuals));
}

Diagnostics *diagnostics_run(DtrContext *ctx, const Comparison *comparison, DiagnosticsDepth depth)
{
    context_progress(ctx, "checking the results", 0.98);
    DtrTable *balance_table = NULL;
    Weighting weighting = comparison_weighting(comparison);
    const WorstBalance *balance =
        balance_measure(ctx, &weighting, depth >= DIAGNOSE_COHORT ? &balance_table : NULL);
    const FollowUp *follow_up = balance ? follow_up_measure(ctx, &weighting) : NULL;
    if (!follow_up)
        return NULL;
    const WeightSummary *weights = weight_summaries(ctx, &weighting);
    const ResidualSummary *residuals =
        comparison->joint ? residual_bins_measure(ctx, comparison->joint) : NULL;

    Checklist list = {ctx, comparison, table_create(ctx, &checks_shape)};
    checks_of_records(&list);
    checks_of_selection(&list);
    checks_of_data(&list);
    checks_of_weights(&list, &weighting, &(WeightEvidence){weights, balance, follow_up});
    checks_of_calibration(&list);
    if (!checks_of_dropout(&list))
        return NULL;
    checks_of_models(&list, residuals);

    Diagnostics *diagnostics = NEW(ctx, Diagnostics, 1);
    diagnostics->tables = NEW(ctx, DtrTable *, MAX_TABLES);
    keep(diagnostics, list.table);
    if (depth >= DIAGNOSE_COHORT) {
        keep(diagnostics, balance_table);
        keep_cohort_tables(ctx, comparison, weights, residuals, diagnostics);
    }
    if (depth >= DIAGNOSE_PATIENTS) {
        DtrTable *patient_weights = patient_weights_table(ctx, comparison, weights);
        if (!patient_weights)
            return NULL;
        keep(diagnostics, patient_weights);
        keep(diagnostics, patient_trajectories_table(ctx, comparison));
    }
    return diagnostics;
}

void diagnostics_conclude(DtrContext *ctx, const Comparison *comparison, Diagnostics *diagnostics)
{
    diagnostics->n_warnings = checks_warnings(ctx, diagnostics->tables[0], &diagnostics->warnings);
    diagnostics->objections = checks_objections(ctx, diagnostics->tables[0], comparison);
}
