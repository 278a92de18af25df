#include "stats/aalen_johansen.h"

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

#define ROWS_PER_POLL 65536

/*
 * For each time, the weight at risk that has no event then. Rows enter and leave, and a running sum would
 * lose small weights to a large one that has left. So each row is added to the nodes of a binary tree that
 * make up its span, and nothing is subtracted.
 */
static double *weight_passing(DtrContext *ctx, const CoxData *rows)
{
    size_t n = (size_t)rows->n_times;
    double *node = NEW(ctx, double, 2 * n);
    for (int64_t i = 0; i < rows->n_rows; i++) {
        if (i % ROWS_PER_POLL == 0)
            context_poll(ctx);
        size_t from = n + (size_t)rows->from[i], to = n + (size_t)rows->to[i] - rows->event[i];
        for (; from < to; from /= 2, to /= 2) {
            if (from % 2)
                node[from++] += rows->weight[i];
            if (to % 2)
                node[--to] += rows->weight[i];
        }
    }
    for (size_t i = 2; i < 2 * n; i++)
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
