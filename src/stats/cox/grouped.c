/*
 * Ties taken exactly, as grouped times (Prentice and Gloeckler 1978): a row at risk has its event at time t
 * with chance 1 - exp(-h), where h = r_i jump_t. In the notation of sums.h, with S0 over those who have no
 * event,
 *
 *   loglik = sum_t [ sum over the events at t of w_i log(1 - exp(-r_i jump_t)) - S0(t) jump_t ].
 *
 * The jumps are profiled out: each is found by Newton's method, at the coefficients in hand.
 */
#include "stats/cox/sums.h"

#include <math.h>

/* Below this hazard the series are exact to rounding; above the next, the event is certain. */
#define SMALL_HAZARD 0.05
#define CERTAIN_HAZARD 700
/* Where all at risk have the event the jump would be infinite. It stops when the least hazard is this. */
#define SURE_HAZARD 40
#define MAX_STEPS 300
/* Newton's next step would be about the square of this. */
#define LAST_STEP 1e-7

GroupedEvent cox_grouped_event(double h)
{
    if (h < SMALL_HAZARD) {
        double hh = h * h;
        return (GroupedEvent){1 - h / 2 + hh * (1.0 / 12 - hh * (1.0 / 720 - hh / 30240)),
                              h / 2 - hh * (1.0 / 6 - hh * (1.0 / 180 - hh / 5040))};
    }
    if (!(h < CERTAIN_HAZARD))
        return (GroupedEvent){0, 0};
    double score = h / expm1(h);
    return (GroupedEvent){score, score * (h + score - 1)};
}

void cox_grouped_index(CoxSums *sums)
{
    const CoxData *data = sums->data;
    int32_t *first = sums->first_tied = NEW(sums->ctx, int32_t, (size_t)data->n_times + 2);
    sums->tied_place = NEW(sums->ctx, int32_t, sums->n_events);
    sums->tied_weight = NEW(sums->ctx, double, sums->n_events);
    sums->tied_risk = NEW(sums->ctx, double, sums->n_events);
    int32_t *to = NEW(sums->ctx, int32_t, data->n_rows);
    for (int64_t row = 0; row < data->n_rows; row++)
        to[row] = data->to[row] - (data->event[row] && data->from[row] < data->to[row]);
    sums->to = to;
    sums->jump_information = NEW(sums->ctx, double, data->n_times);
    for (int32_t e = 0; e < sums->n_events; e++)
        first[data->to[sums->event_row[e]] + 1]++;
    for (int32_t t = 0; t < data->n_times; t++)
        first[t + 2] += first[t + 1];
    for (int32_t e = 0; e < sums->n_events; e++)
        sums->tied_place[e] = first[data->to[sums->event_row[e]]]++;
}

static double least_event_risk(const CoxSums *sums, int32_t t)
{
    double least = INFINITY;
    for (int32_t e = sums->first_tied[t]; e < sums->first_tied[t + 1]; e++)
        if (sums->tied_risk[e] < least && sums->tied_weight[e] > 0)
            least = sums->tied_risk[e];
    return least;
}

static GroupedEvent sum_events(const CoxSums *sums, int32_t t, double jump)
{
    GroupedEvent sum = {0, 0};
    for (int32_t e = sums->first_tied[t]; e < sums->first_tied[t + 1]; e++) {
        if (sums->tied_weight[e] == 0)
            continue;
        GroupedEvent event = cox_grouped_event(sums->tied_risk[e] * jump);
        sum.score += sums->tied_weight[e] * event.score;
        sum.information += sums->tied_weight[e] * event.information;
    }
    return sum;
}

/* The score of a jump is convex and falls, and the start lies below its root, so the steps rise to it. */
static void solve_jump(CoxSums *sums, int32_t t)
{
    double staying = sums->risk_sum[t], least = least_event_risk(sums, t), step = INFINITY;
    double jump = sums->event_weight[t] / (staying + sums->event_risk_sum[t] / 2),
           highest = SURE_HAZARD / least;
    for (int i = 0; i < MAX_STEPS && fabs(step) > LAST_STEP && jump < highest; i++) {
        GroupedEvent events = sum_events(sums, t, jump);
        sums->jump_information[t] = events.information + staying * jump;
        step = (events.score - staying * jump) / sums->jump_information[t];
        jump *= 1 + step;
    }
    sums->jump[t] = jump;
}

void cox_grouped_set_jumps(CoxSums *sums)
{
    for (int32_t e = 0; e < sums->n_events; e++)
        sums->tied_risk[sums->tied_place[e]] = cox_row_risk(sums, sums->event_row[e]);
    for (int32_t t = 0; t < sums->data->n_times; t++) {
        sums->jump[t] = sums->jump_information[t] = 0;
        if (sums->n_tied[t] > 0)
            solve_jump(sums, t);
        context_poll_at(sums->ctx, t);
    }
}

double cox_grouped_loglik(const CoxSums *sums)
{
    double loglik = 0;
    for (int32_t t = 0; t < sums->data->n_times; t++) {
        if (sums->n_tied[t] == 0)
            continue;
        loglik -= sums->risk_sum[t] * sums->jump[t];
        for (int32_t e = sums->first_tied[t]; e < sums->first_tied[t + 1]; e++)
            if (sums->tied_weight[e] > 0)
                loglik += sums->tied_weight[e] * log(-expm1(-sums->tied_risk[e] * sums->jump[t]));
    }
    return loglik;
}
