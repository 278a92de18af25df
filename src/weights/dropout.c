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

/* The spell holds nothing of its last instant, so an event that always ends it is no covariate. */
static void forget_events_from(DtrContext *ctx, CohortVariable *event, int32_t n, const double *spell_end)
{
    event->value = context_copy(ctx, event->value, (size_t)event->first[n], sizeof *event->value);
    for (int32_t i = 0; i < n; i++)
        for (int32_t at = event->first[i]; at < event->first[i + 1]; at++)
            if (event->time[at] >= spell_end[i])
                event->value[at] = 0;
}

/* A spell that ends early does so as at a death: the patient is not lost, and keeps the weight they then
 * have. */
static const Cohort *within_spells(DtrContext *ctx, const Cohort *cohort, const double *spell_end)
{
    if (!spell_end)
        return cohort;
    size_t n = (size_t)cohort->n;
    Cohort *cut = context_copy(ctx, cohort, 1, sizeof *cohort);
    cut->last_contact = context_copy(ctx, cohort->last_contact, n, sizeof(double));
    cut->death = context_copy(ctx, cohort->death, n, sizeof(double));
    cut->treatment = context_copy(ctx, cohort->treatment, n, sizeof(double));
    for (size_t i = 0; i < n; i++) {
        if (spell_end[i] <= cohort->last_contact[i])
            cut->last_contact[i] = cut->death[i] = fmax(spell_end[i], 0);
        if (spell_end[i] <= cohort->treatment[i])
            cut->treatment[i] = INFINITY;
    }
    cut->variables =
        context_copy(ctx, cohort->variables, (size_t)cohort->n_variables, sizeof *cut->variables);
    for (int v = 0; v < cut->n_variables; v++)
        if (cut->variables[v].event)
            forget_events_from(ctx, &cut->variables[v], cut->n, spell_end);
    return cut;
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
    plan->at_risk = within_spells(ctx, ended, options->loss_spell_end);
    plan->endings = list_endings(ctx, plan->at_risk);
    const Cohort *modelled = before_the_pile(ctx, plan->at_risk, &plan->study_end);
    return initiation_fit(ctx, modelled, FORMULA_DROPOUT, options, until, &plan->model) ? plan : NULL;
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
