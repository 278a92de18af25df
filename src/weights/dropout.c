#include "weights/dropout.h"

#include <math.h>

#include "stats/sort.h"

#define POLL_EVERY 16384
/* The square of a weight, summed over patients, must be finite. */
#define LARGEST_HAZARD 150

static Ending *list_endings(DtrContext *ctx, const Cohort *cohort)
{
    Ending *endings = NEW_SHARED(ctx, Ending, cohort->n);
    int32_t *order = NEW(ctx, int32_t, cohort->n), n = 0;
    sort_order(ctx, cohort->last_contact, cohort->n, order);
    for (int32_t first = 0, end = 0; first < cohort->n; first = end) {
        double time = cohort->last_contact[order[first]];
        while (end < cohort->n && cohort->last_contact[order[end]] == time)
            end++;
        for (EndingKind kind = ENDS_IN_DEATH; kind <= ENDS_IN_LOSS; kind++)
            for (const int32_t *i = order + first; i < order + end; i++)
                if (kind == (isfinite(cohort->death[*i])   ? ENDS_IN_DEATH
                             : cohort->ends_with_study[*i] ? ENDS_IN_STUDY_END
                                                           : ENDS_IN_LOSS))
                    endings[n++] = (Ending){time, *i, kind};
    }
    context_free(ctx, order);
    return endings;
}

/* Within a spread pile nobody is taken to be lost, so that time is not time at risk. */
static const Cohort *before_the_pile(DtrContext *ctx, const Cohort *cohort, const StudyEnd *end)
{
    if (end->n_spread == 0)
        return cohort;
    Cohort *cut = context_copy(ctx, cohort, 1, sizeof *cohort);
    cut->last_contact = NEW(ctx, double, cohort->n);
    for (int32_t i = 0; i < cohort->n; i++)
        cut->last_contact[i] = fmin(cohort->last_contact[i],
                                    end->spread_time - (end->spread_on_calendar ? cohort->entry[i] : 0));
    return cut;
}

DropoutPlan *dropout_plan(DtrContext *ctx, const Cohort *cohort, const WeightOptions *options, double until)
{
    DropoutPlan *plan = NEW(ctx, DropoutPlan, 1);
    plan->n_patients = cohort->n;
    plan->study_end = study_end_find(ctx, cohort, until);
    Cohort *ended = context_copy(ctx, cohort, 1, sizeof *cohort);
    ended->ends_with_study = plan->study_end.reached;
    plan->cohort = ended;
    plan->endings = list_endings(ctx, ended);
    const Cohort *at_risk = before_the_pile(ctx, ended, &plan->study_end);
    return initiation_fit(ctx, at_risk, FORMULA_DROPOUT, options, until, &plan->model) ? plan : NULL;
}

void dropout_share(Share *share, DropoutPlan *plan)
{
    initiation_share(share, &plan->model, plan->n_patients);
    SHARE_ARRAY(share, plan->endings, plan->n_patients);
    SHARE_ARRAY(share, plan->study_end.reached, plan->n_patients);
}

double staying_bytes(const DropoutPlan *plan)
{
    return ((double)plan->model.data.n_rows + plan->model.data.n_times + 1) * sizeof(double);
}

Staying *staying_create(DtrContext *ctx, const DropoutPlan *plan)
{
    Staying *staying = NEW(ctx, Staying, 1);
    *staying = (Staying){.plan = plan,
                         .baseline = NEW(ctx, double, plan->model.data.n_times + 1),
                         .before_row = NEW(ctx, double, plan->model.data.n_rows)};
    return staying;
}

bool staying_compute(DtrContext *ctx, Staying *staying, const CoxFit *fit, const int32_t *count)
{
    const InitiationModel *model = &staying->plan->model;
    const CoxData *data = &model->data;
    double *baseline = staying->baseline;
    staying->risk = fit->risk;
    cox_cumulative(fit, data->n_times, baseline);
    for (int32_t patient = 0; patient < staying->plan->n_patients; patient++) {
        if (patient % POLL_EVERY == 0)
            context_poll(ctx);
        if (count && count[patient] == 0)
            continue;
        double hazard = 0;
        /* The hazard at a patient's own loss is in no weight, and may be huge. */
        for (int32_t row = model->first_row[patient]; row < model->first_row[patient + 1]; row++) {
            staying->before_row[row] = hazard;
            hazard +=
                fit->risk[row] * (baseline[data->to[row] - data->event[row]] - baseline[data->from[row]]);
        }
        if (!(hazard < LARGEST_HAZARD))
            return false;
    }
    return true;
}
