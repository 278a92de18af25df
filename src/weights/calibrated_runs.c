#include "weights/calibrated_runs.h"

#include <math.h>

#include "weights/calibrator.h"

#define POLL_EVERY 4096

/* Every row can be read in full, so there is a margin at each end. `row` may be NULL. */
static size_t pack_rows(const HorizonRuns *runs, int n_rules, int32_t *row)
{
    size_t size = (size_t)n_rules;
    for (int32_t run = 0; run < runs->n_runs; run++) {
        if (row)
            row[run] = (int32_t)(size - runs->span[run].first);
        size += span_size(runs->span[run]);
    }
    return size + (size_t)n_rules;
}

double calibrated_runs_bytes(const WeightPlan *plan)
{
    const Followers *followers = &plan->followers;
    double bytes = 0;
    for (const HorizonRuns *runs = followers->horizon; runs < followers->horizon + followers->n_horizons;
         runs++)
        bytes += (double)pack_rows(runs, followers->n_rules, NULL) * sizeof(double) +
                 (double)runs->n_runs * sizeof(int32_t);
    return bytes;
}

RunWeights *calibrated_runs_create(DtrContext *ctx, const WeightPlan *plan)
{
    const Followers *followers = &plan->followers;
    RunWeights *weights = NEW(ctx, RunWeights, followers->n_horizons);
    for (int h = 0; h < followers->n_horizons; h++) {
        int32_t *row = NEW(ctx, int32_t, followers->horizon[h].n_runs);
        weights[h] = (RunWeights){
            .n_groups = followers->n_rules,
            .span = followers->horizon[h].span,
            .scale_row = row,
            .scale = NEW(ctx, double, pack_rows(&followers->horizon[h], followers->n_rules, row)),
            .packed = true,
            .floor = NEW(ctx, double, followers->n_rules),
            .ceiling = NEW(ctx, double, followers->n_rules)};
    }
    return weights;
}

static void fill_run(const Weigher *weigher, int h, int32_t run, int32_t losses)
{
    const WeightPlan *plan = weigher->plan;
    const RunWeights *plain = &weigher->horizon[h].runs, *weights = &weigher->calibrated[h];
    int32_t i = plan->followers.horizon[h].history[run];
    const History *history = &plan->followers.histories[i];
    double *scale = weights->scale + weights->scale_row[run], for_loss = 1;
    if (plan->completed_at)
        for_loss =
            calibrator_tilt_of_staying(weigher->calibrator, history->patient, losses,
                                       exp(staying_hazard(weigher->staying, history->patient, losses)));
    for (int rule = plain->span[run].first, last = plain->span[run].last; rule <= last;) {
        Tilt tilt = calibrator_tilt(weigher->calibrator, history->patient, rule,
                                    history->started ? -1 : plan->ratios.waited[i], weigher->ratio[i]);
        for (int alike = tilt.last_rule < last ? tilt.last_rule : last; rule <= alike; rule++)
            scale[rule] = plain->scale[rule] * for_loss * tilt_under(&tilt, rule);
    }
}

void calibrated_runs_fill(DtrContext *ctx, Weigher *weigher)
{
    const WeightPlan *plan = weigher->plan;
    for (int h = 0; h < plan->followers.n_horizons; h++) {
        const RunWeights *plain = &weigher->horizon[h].runs;
        int32_t losses = plan->completed_at ? dropout_times_before(plan->dropout, plan->completed_at[h]) : 0;
        weigher->calibrated[h].count = plain->count;
        weigher->calibrated[h].ratio = plain->ratio;
        for (int32_t run = 0; run < weigher->horizon[h].n_runs; run++) {
            if (run % POLL_EVERY == 0)
                context_poll(ctx);
            if (plain->count[run] > 0)
                fill_run(weigher, h, run, losses);
        }
    }
}
