/* Bins of time-varying variables, at their deciles or by category, and the splits that they allow. */
#include <math.h>

#include "diagnostics/evidence.h"
#include "stats/sort.h"

int bins_at(const Binning *binning, int32_t patient, double time)
{
    int32_t at = cohort_latest(binning->variable, patient, time);
    if (at < 0)
        return binning->n_bins;
    double value = binning->variable->value[at];
    return binning->variable->n_levels > 0 ? (int)value
                                           : (int)sort_count_up_to(binning->cuts, binning->n_bins - 1, value);
}

/* A decile that is the least value moves up to the next, so that a rare illness has its cut. */
static int find_cuts(DtrContext *ctx, const Cohort *cohort, const double *end, double until, Binning *binning)
{
    double *values = NEW(ctx, double, 2 * (size_t)cohort->n);
    int64_t n = 0;
    for (int32_t patient = 0; patient < cohort->n; patient++)
        for (int late = 0; late <= 1; late++) {
            int32_t at = cohort_latest(binning->variable, patient, late * fmin(end[patient], until));
            if (at >= 0)
                values[n++] = binning->variable->value[at];
        }
    sort_values(ctx, values, n);
    int64_t n_least = n > 0 ? sort_count_up_to(values, n, values[0]) : 0;
    int n_cuts = 0;
    for (int decile = 1; decile < MOST_BINS && n_least < n; decile++) {
        int64_t rank = n * decile / MOST_BINS;
        binning->cuts[n_cuts++] = values[rank > n_least ? rank : n_least];
    }
    context_free(ctx, values);
    return (int)sort_unique(binning->cuts, n_cuts);
}

static void bin_variables(DtrContext *ctx, const Cohort *cohort, const double *end, double until, Bins *bins)
{
    bins->binnings = NEW(ctx, Binning, cohort->n_variables);
    for (int v = 0; v < cohort->n_variables; v++) {
        if (!cohort->variables[v].varying)
            continue;
        Binning *binning = &bins->binnings[bins->n_binnings++];
        *binning = (Binning){&cohort->variables[v], bins->n_bins, cohort->variables[v].n_levels};
        if (binning->n_bins == 0)
            binning->n_bins = 1 + find_cuts(ctx, cohort, end, until, binning);
        bins->n_bins += binning->n_bins + 1;
        binning->share = NEW(ctx, double, binning->n_bins + 1);
        for (int32_t patient = 0; patient < cohort->n; patient++) {
            binning->share[bins_at(binning, patient, 0)]++;
            binning->share[bins_at(binning, patient, fmin(end[patient], until))]++;
        }
        for (int bin = 0; bin <= binning->n_bins; bin++)
            binning->share[bin] /= 2.0 * cohort->n;
        context_poll(ctx);
    }
}

static int list_splits(DtrContext *ctx, const Bins *bins, Split *splits)
{
    int n = 0;
    for (const Binning *binning = bins->binnings; binning < bins->binnings + bins->n_binnings; binning++) {
        const CohortVariable *variable = binning->variable;
        int missing = binning->n_bins;
        double below = 0;
        for (int bin = 0; bin <= missing; bin++) {
            Split split = {binning, bin, bin, missing, NULL, binning->share[bin]};
            below += binning->share[bin];
            if (bin == missing)
                split.label = context_format(ctx, "%s is missing", variable->name);
            else if (variable->n_levels > 0)
                split.label = context_format(ctx, "%s = %s", variable->name, variable->levels[bin]);
            else if (bin < missing - 1)
                split = (Split){binning,
                                0,
                                bin,
                                missing - 1,
                                context_format(ctx, "%s < %g", variable->name, binning->cuts[bin]),
                                below / (1 - binning->share[missing])};
            if (split.label && split.share > 0 && split.share < 1)
                splits[n++] = split;
        }
    }
    return n;
}

Bins bins_build(DtrContext *ctx, const Cohort *cohort, const double *end, double until)
{
    Bins bins = {0};
    bin_variables(ctx, cohort, end, until, &bins);
    bins.splits = NEW(ctx, Split, bins.n_bins);
    bins.n_splits = list_splits(ctx, &bins, bins.splits);
    return bins;
}
