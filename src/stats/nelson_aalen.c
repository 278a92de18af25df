#include "stats/nelson_aalen.h"

#include "stats/near_ties.h"
#include "stats/sort.h"

Curve nelson_aalen(DtrContext *ctx, const Sample *sorted)
{
    int32_t n = sorted->n_rows, step = n;
    double *time = sample_columns(ctx, sorted);
    double *weight = time + (size_t)n * SAMPLE_WEIGHT, *event = time + (size_t)n * CURVE_EVENT;
    near_ties_merge(time, n, NULL, 0);

    /* From the last time back, so that nothing is subtracted. Steps overwrite the rows already passed. */
    double at_risk = 0, events = 0;
    for (int32_t i = n - 1; i >= 0; i--) {
        at_risk += weight[i];
        events += weight[i] * event[i];
        if (events > 0 && (i == 0 || time[i - 1] < time[i])) {
            step--;
            time[step] = time[i];
            weight[step] = at_risk;
            event[step] = events;
            events = 0;
        }
    }
    Curve curve = {n - step, time + step, weight + step, event + step, NEW(ctx, double, n - step)};
    double hazard = 0;
    for (int32_t i = 0; i < curve.n_steps; i++) {
        hazard += curve.events[i] / curve.at_risk[i];
        curve.cumulative[i] = hazard;
    }
    return curve;
}

double curve_cumulative_at(const Curve *curve, double time)
{
    int64_t passed = sort_count_up_to(curve->time, curve->n_steps, time);
    return passed > 0 ? curve->cumulative[passed - 1] : 0;
}
