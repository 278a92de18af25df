#include "stats/aalen_johansen.h"

#include "stats/cox/sums.h"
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

void aalen_johansen_step(Incidence *incidence, double at_risk, double events, double competing)
{
    double leaving = events + competing;
    if (leaving == 0)
        return;
    at_risk = at_risk < leaving ? leaving : at_risk;
    double risk = incidence->risk + incidence->event_free * (events / at_risk);
    incidence->risk = risk > 1 ? 1 : risk;
    incidence->event_free *= (at_risk - leaving) / at_risk;
}

/*
 * For each time, the weight at risk that has no event then. Rows enter and leave, and a running sum would
 * lose small weights to a large one that has left. So each row is added to the nodes of a binary tree that
 * make up its span, and nothing is subtracted.
 */
static double *weight_passing(DtrContext *ctx, const CoxData *rows)
{
    int64_t n = rows->n_times;
    double *node = NEW(ctx, double, 2 * n);
    for (int64_t i = 0; i < rows->n_rows; i++) {
        context_poll_at(ctx, i);
        cox_tree_add(node, n + rows->from[i], n + rows->to[i] - rows->event[i], rows->weight[i]);
    }
    for (int64_t i = 2; i < 2 * n; i++)
        node[i] += node[i / 2];
    return node + n;
}

bool aalen_johansen(DtrContext *ctx, const Sample *sorted, Curve *curve)
{
    size_t n = (size_t)sorted->n_rows;
    double *columns = sample_columns(ctx, sorted);
    double *either = columns + n * COX_ROW_EVENT, *competing = columns + n * RISK_ROW_COMPETING;
    for (size_t i = 0; i < n; i++) {
        competing[i] *= 1 - either[i];
        either[i] += competing[i];
    }
    CoxData rows;
    if (!cox_spans_from_columns(ctx, sorted, columns, &rows))
        return false;
    *curve = (Curve){.n_steps = rows.n_times,
                     .time = rows.time,
                     .at_risk = weight_passing(ctx, &rows),
                     .events = NEW(ctx, double, rows.n_times),
                     .cumulative = NEW(ctx, double, rows.n_times),
                     .competing = NEW(ctx, double, rows.n_times)};
    for (size_t i = 0; i < n; i++)
        if (rows.event[i])
            (competing[i] != 0 ? curve->competing : curve->events)[rows.to[i] - 1] += rows.weight[i];
    Incidence incidence = INCIDENCE_START;
    for (int32_t t = 0; t < curve->n_steps; t++) {
        curve->at_risk[t] += curve->events[t] + curve->competing[t];
        aalen_johansen_step(&incidence, curve->at_risk[t], curve->events[t], curve->competing[t]);
        curve->cumulative[t] = incidence.risk;
    }
    return true;
}
