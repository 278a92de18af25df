#include "weights/completion.h"

#include <math.h>

#include "stats/sort.h"

#define POLL_EVERY 16384

static double own_weight(const Staying *staying, int32_t patient, int32_t times_before, double in_study)
{
    return exp(staying_hazard(staying, patient, times_before)) / in_study;
}

/* At one time the study ends after the deaths and before the losses. */
void completion_weigh(DtrContext *ctx, const Staying *staying, const int32_t *count, int n_horizons,
                      const double *horizons, double *weight)
{
    const DropoutPlan *plan = staying->plan;
    int32_t n = plan->n_patients, *times_before = NEW(ctx, int32_t, n_horizons);
    double left = 0, in_study = 1, *in_study_at = NEW(ctx, double, n_horizons);
    for (int32_t i = 0; i < n; i++)
        left += count ? count[i] : 1;
    int reached = 0; /* the horizons up to this patient's end */
    for (int32_t place = 0; place < n; place++) {
        const Ending *ending = &plan->endings[place];
        double copies = count ? count[ending->patient] : 1;
        for (; reached < n_horizons && horizons[reached] <= ending->time; reached++) {
            in_study_at[reached] = in_study;
            times_before[reached] = dropout_times_before(plan, horizons[reached]);
        }
        double at_end =
            copies > 0 && ending->kind == ENDS_IN_DEATH && reached < n_horizons
                ? own_weight(staying, ending->patient, dropout_times_before(plan, ending->time), in_study)
                : 0;
        for (int h = 0; h < n_horizons; h++)
            weight[(size_t)h * (size_t)n + (size_t)ending->patient] =
                copies > 0 && h < reached
                    ? own_weight(staying, ending->patient, times_before[h], in_study_at[h])
                    : at_end;
        if (copies > 0 && ending->kind == ENDS_IN_STUDY_END)
            in_study *= 1 - copies / left;
        left -= copies;
        if (place % POLL_EVERY == 0)
            context_poll(ctx);
    }
    context_free(ctx, in_study_at);
    context_free(ctx, times_before);
}

void completion_weigh_at(DtrContext *ctx, const Staying *staying, const double *time, double *weight)
{
    const DropoutPlan *plan = staying->plan;
    int32_t n = plan->n_patients;
    double *ends = NEW(ctx, double, n), *in_study = NEW(ctx, double, n + 1);
    in_study[0] = 1;
    for (int32_t place = 0; place < n; place++) {
        double ended = plan->endings[place].kind == ENDS_IN_STUDY_END;
        ends[place] = plan->endings[place].time;
        in_study[place + 1] = in_study[place] * (1 - ended / (n - place));
    }
    for (int32_t i = 0; i < n; i++) {
        weight[i] = isinf(time[i]) ? 0
                                   : own_weight(staying, i, dropout_times_before(plan, time[i]),
                                                in_study[sort_count_below(ends, n, time[i])]);
        if (i % POLL_EVERY == 0)
            context_poll(ctx);
    }
    context_free(ctx, in_study);
    context_free(ctx, ends);
}
