#include "weights/dropout.h"

#include <math.h>

#include "stats/sort.h"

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

/* A spell that ends early does so as at a death: the patient is not lost, and keeps their weight. */
static Cohort *within_spells(DtrContext *ctx, const Cohort *cohort, const double *spell_end)
{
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

DropoutPlan *dropout_plan(DtrContext *ctx, const Cohort *cohort, const char *formula, bool as_printed,
                          const double *spell_end, double until)
{
    DropoutPlan *plan = NEW(ctx, DropoutPlan, 1);
    plan->n_patients = cohort->n;
    double reach = trials_reach(&cohort->trials, until);
    plan->study_end = study_end_find(ctx, cohort_patients(cohort), reach);
    plan->cohort = plan->at_risk = cohort_with_study_end(ctx, cohort, plan->study_end.reached);
    if (spell_end)
        plan->at_risk = cohort_of_trials(ctx, within_spells(ctx, cohort_patients(plan->cohort), spell_end),
                                         cohort->trials, cohort->n);
    plan->endings = list_endings(ctx, plan->at_risk);
    plan->ratios.models = NEW(ctx, HazardModel, 1);
    Process modelled = {before_the_pile(ctx, cohort_patients(plan->at_risk), &plan->study_end),
                        PROCESS_DROPOUT, reach + TIME_TOLERANCE};
    bool planned = hazard_model_fit(ctx, &modelled, &(ModelOptions){formula, as_printed, .choose_ties = true},
                                    plan->ratios.models) &&
                   clones_of_dropout(ctx, plan->at_risk, until, &plan->ratios.clones) &&
                   ratio_plan_place(ctx, &plan->ratios, 0);
    return planned ? plan : NULL;
}

void dropout_share(Share *share, DropoutPlan *plan)
{
    ratio_plan_share(share, &plan->ratios);
    SHARE_ARRAY(share, plan->endings, plan->n_patients);
}

/* At one time the study ends after the deaths and before the losses. */
void dropout_weigh(DtrContext *ctx, const DropoutPlan *plan, const Ratios *ratios, const int32_t *count,
                   int n_horizons, const double *horizons, double *weight)
{
    const Trials *trials = &plan->ratios.clones.trials;
    int32_t n = plan->n_patients, *times_before = NEW(ctx, int32_t, (trials->last + 1) * n_horizons);
    for (int at = 0; at < (trials->last + 1) * n_horizons; at++)
        ratio_passed_by(&plan->ratios, at / n_horizons, horizons[at % n_horizons] - TIME_TOLERANCE,
                        times_before + at);
    double left = 0, in_study = 1, *in_study_at = NEW(ctx, double, n_horizons);
    for (int32_t i = 0; i < n; i++)
        left += count ? count[i] : 1;
    int reached = 0; /* the horizons up to this patient's end */
    for (int32_t place = 0; place < n; place++) {
        const Ending *ending = &plan->endings[place];
        double copies = count ? count[ending->patient] : 1;
        for (; reached < n_horizons && horizons[reached] <= ending->time; reached++)
            in_study_at[reached] = in_study;
        const int32_t *before = times_before + (ptrdiff_t)trials_number(trials, ending->patient) * n_horizons;
        double at_end = copies > 0 && ending->kind == ENDS_IN_DEATH && reached < n_horizons
                            ? ratio_of_dropout(ratios, ending->patient,
                                               dropout_times_before(plan, ending->patient, ending->time)) /
                                  in_study
                            : 0;
        for (int h = 0; h < n_horizons; h++)
            weight[(size_t)h * (size_t)n + (size_t)ending->patient] =
                copies > 0 && h < reached
                    ? ratio_of_dropout(ratios, ending->patient, before[h]) / in_study_at[h]
                    : at_end;
        if (copies > 0 && ending->kind == ENDS_IN_STUDY_END)
            in_study *= 1 - copies / left;
        left -= copies;
        context_poll_at(ctx, place);
    }
    context_free(ctx, in_study_at);
    context_free(ctx, times_before);
}

void dropout_weigh_at(DtrContext *ctx, const DropoutPlan *plan, const double *time, double *weight)
{
    DtrMark mark = context_mark(ctx);
    const Ratios *ratios = ratios_of_cohort(ctx, &plan->ratios);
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
                                   : ratio_of_dropout(ratios, i, dropout_times_before(plan, i, time[i])) /
                                         in_study[sort_count_below(ends, n, time[i])];
        context_poll_at(ctx, i);
    }
    context_release(ctx, mark);
}
