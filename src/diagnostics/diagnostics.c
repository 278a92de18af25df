#include "diagnostics/diagnostics.h"

#include "diagnostics/checks.h"

/* False if there is no table. */
static bool keep(DtrContext *ctx, Diagnostics *diagnostics, DtrTable *table)
{
    APPEND(ctx, diagnostics->tables, diagnostics->n_tables) = table;
    return table != NULL;
}

/* NULL on error. */
static DtrTable *run_checks(DtrContext *ctx, const Comparison *comparison, const WeightEvidence *iptw,
                            const ResidualSummary *residuals)
{
    Checklist list = {ctx, comparison, table_create(ctx, &checks_shape)};
    checks_of_records(&list);
    checks_of_data(&list);
    checks_of_weights(&list, iptw);
    checks_of_calibration(&list);
    checks_of_controls(&list);
    if (comparison->plan->dropout) {
        const WeightEvidence *ipcw =
            evidence_of_ipcw(ctx, comparison->plan->dropout, &comparison->options.horizons);
        if (!ipcw)
            return NULL;
        checks_of_weights(&list, ipcw);
    }
    checks_of_dropout(&list);
    checks_of_models(&list, residuals);
    return list.table;
}

Diagnostics *diagnostics_run(DtrContext *ctx, const Comparison *comparison, DiagnosticsDepth depth)
{
    context_progress(ctx, "checking the results", 0.98);
    DtrTable *balance = NULL, *summary, *histogram;
    const WeightEvidence *iptw =
        evidence_of_iptw(ctx, comparison_weighting(comparison), depth >= DIAGNOSE_COHORT ? &balance : NULL);
    if (!iptw)
        return NULL;
    const ResidualSummary *residuals =
        comparison->joint ? residual_bins_measure(ctx, comparison->joint) : NULL;
    Diagnostics *diagnostics = NEW(ctx, Diagnostics, 1);
    diagnostics->weights = iptw->summaries;
    if (!keep(ctx, diagnostics, run_checks(ctx, comparison, iptw, residuals)))
        return NULL;
    if (depth >= DIAGNOSE_COHORT) {
        weight_summary_tables(ctx, iptw, &summary, &histogram);
        balance_set_between_arms(balance, comparison);
        keep(ctx, diagnostics, balance);
        keep(ctx, diagnostics, summary);
        keep(ctx, diagnostics, histogram);
        keep(ctx, diagnostics, flow_table(ctx, comparison));
        keep(ctx, diagnostics, baseline_table(ctx, comparison));
        keep(ctx, diagnostics, compliance_curves_table(ctx, comparison));
        keep(ctx, diagnostics, starting_table(ctx, comparison));
        keep(ctx, diagnostics, coefficients_table(ctx, comparison));
        keep(ctx, diagnostics, residual_bins_table(ctx, residuals));
    }
    if (depth >= DIAGNOSE_PATIENTS) {
        if (!keep(ctx, diagnostics, patient_weights_table(ctx, comparison, iptw->summaries)))
            return NULL;
        keep(ctx, diagnostics, patient_trajectories_table(ctx, comparison));
    }
    return diagnostics;
}

void diagnostics_conclude(DtrContext *ctx, const Comparison *comparison, Diagnostics *diagnostics)
{
    diagnostics->n_warnings = checks_warnings(ctx, diagnostics->tables[0], &diagnostics->warnings);
    diagnostics->failed_checks = checks_failed(ctx, diagnostics->tables[0], comparison);
}
