/*
 * Fits h(t | chart) = h0(t) exp(x(t)'b) to the rows of a process (Hu and Hogan 2019, section 3.4.1).
 *
 * The weights take the chance of an event at one instant to be 1 - exp(-h). Efron's ties are near that while
 * chances are small. Grouped ties (Prentice and Gloeckler 1978) fit it exactly, and are used where they are
 * not.
 *
 * Decisions at known instants have the model logit p = a + x'b instead: those at time zero, where most events
 * fall then (the propensity score), and stops at the moments when refills are due. Such a row has the risk
 * -log(1 - p) and its time the jump 1, so that 1 - exp(-h) is p.
 */
#include "hazard/model.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

/* Ties are heavy if this share of the events had more than this chance at their instant. */
#define HEAVY_SHARE 0.05
#define HEAVY_CHANCE (1.0 / 3)
/* A propensity score needs so many of the patients' first events at time zero. Periodic visits can put half
 * there. */
#define LEAST_AT_ZERO 20
#define SHARE_AT_ZERO (2.0 / 3)
/* With fewer events for each coefficient, the terms separate them in some resamples. */
#define FEW_EVENTS_PER_COLUMN 3
/* A column that varies by less than this share of its size is constant but for rounding. */
#define ROUNDING 1e-9

/* Over all of follow-up, so that the horizons do not decide the kind of model. */
static bool needs_propensity(Process process)
{
    double events = 0, at_zero = 0;
    process.until = INFINITY;
    Spell spell;
    for (int32_t patient = 0; patient < process.cohort->n; patient++)
        if (process_spell(&process, patient, 0, &spell) && spell.event) {
            events++;
            at_zero += spell.to == 0;
        }
    if (process.kind == PROCESS_START && process.cohort->users == USERS_STARTING)
        return at_zero > 0;
    return !process_has_due_moments(&process) && at_zero >= LEAST_AT_ZERO && at_zero > SHARE_AT_ZERO * events;
}

static void fit_with_ties(DtrContext *ctx, HazardModel *model, CoxTies ties)
{
    model->data.ties = ties;
    model->fit = cox_fit_smooth(ctx, &model->data, NULL, model->design->smooths, model->design->n_smooths);
}

/* Efron's rule then understates the chance of the event, and overstates that of none, by over 1%. */
static bool ties_are_heavy(const HazardModel *model)
{
    const CoxData *data = &model->data;
    double events = 0, heavy = 0, heavy_hazard = -log1p(-HEAVY_CHANCE);
    for (int64_t row = 0; row < data->n_rows; row++)
        if (data->event[row] && cox_row_counts(data, row)) {
            events++;
            heavy += model->fit->risk[row] * model->fit->jump[data->to[row] - 1] > heavy_hazard;
        }
    return heavy > HEAVY_SHARE * events;
}

/* A formula that version 1.0 took keeps Efron's ties, and so its results. */
static void fit_with_chosen_ties(DtrContext *ctx, HazardModel *model, bool is_bare)
{
    DtrMark mark = context_mark(ctx);
    fit_with_ties(ctx, model, COX_EFRON);
    cox_fit_ridge(ctx, &model->data, model->fit); /* the high chances may all come from shrunk columns */
    bool as_released = is_bare && model->process.kind == PROCESS_START && !model->design->has_condition &&
                       !model->data.ridge;
    if (as_released || !ties_are_heavy(model))
        return;
    context_release(ctx, mark);
    fit_with_ties(ctx, model, COX_GROUPED);
}

static const char *times_of(const HazardModel *model)
{
    return model->is_at_zero ? " at time zero" : model->at_zero ? " after time zero" : "";
}

static const char *title_of(DtrContext *ctx, const HazardModel *model)
{
    return context_format(ctx, "%s%s", process_title(ctx, &model->process), times_of(model));
}

/* Where the records decide every event, risk scores grow too far apart for any arithmetic. */
static void restrain_separation(DtrContext *ctx, HazardModel *model)
{
    model->fit = cox_fit(ctx, &model->data, NULL, cox_weak_prior(ctx, &model->data));
    if (model->fit->converged)
        context_note(ctx,
                     "%s leaves next to nothing to chance, so a weak prior keeps its coefficients finite",
                     title_of(ctx, model));
}

/* In a logistic model, each stratum adds its events or its other rows, whichever are fewer. */
double hazard_model_events_per_column(const HazardModel *model)
{
    const CoxData *data = &model->data;
    double rows[COX_STRATA][2] = {{0}}, events = 0, columns = 0;
    for (int64_t row = 0; row < data->n_rows; row++)
        rows[data->stratum ? data->stratum[row] : 0][data->event[row]] += cox_row_counts(data, row);
    for (int stratum = 0; stratum < COX_STRATA; stratum++)
        events += data->ties == COX_LOGISTIC ? fmin(rows[stratum][0], rows[stratum][1]) : rows[stratum][1];
    for (int j = 0; j < data->n_columns; j++)
        columns += model->fit->state[j] != COX_DROPPED;
    return events > 0 ? events / columns : INFINITY;
}

/* One formula serves time zero and the later days, though either may have only a handful of the events. */
static void restrain_few_events(DtrContext *ctx, HazardModel *model)
{
    int p = model->data.n_columns;
    double *penalty = cox_weak_prior(ctx, &model->data);
    for (int j = 0; j < p; j++)
        if (model->fit->state[j] == COX_DROPPED)
            penalty[matrix_at(p, j, j)] = 0;
    if (model->fit->penalty)
        vector_axpy(penalty, 1, model->fit->penalty, (int64_t)p * p);
    model->fit = cox_fit(ctx, &model->data, NULL, penalty);
    context_note(ctx, "%s has few events for its terms, so a weak prior keeps its coefficients finite",
                 title_of(ctx, model));
}

/* Fits the model's own rows, and not those of its propensity score. */
static bool fit_rows(DtrContext *ctx, const ModelOptions *options, HazardModel *model)
{
    const char *argument = process_argument(ctx, &model->process);
    model->is_default = !options->formula;
    if (model->data.ties == COX_LOGISTIC)
        fit_with_ties(ctx, model, COX_LOGISTIC);
    else if (options->choose_ties)
        fit_with_chosen_ties(ctx, model, options->is_bare);
    else
        fit_with_ties(ctx, model, options->ties);
    if ((model->at_zero || model->is_at_zero) &&
        hazard_model_events_per_column(model) < FEW_EVENTS_PER_COLUMN)
        restrain_few_events(ctx, model);
    bool may_separate = model->data.ties == COX_GROUPED || model->data.ties == COX_LOGISTIC;
    if (!model->fit->converged && may_separate && model->design->n_smooths == 0)
        restrain_separation(ctx, model);
    cox_fit_ridge(ctx, &model->data, model->fit);
    if (!model->fit->converged) {
        context_fail(ctx, DTR_NOT_CONVERGED, "%s did not converge", title_of(ctx, model));
        context_detail(ctx, "Its formula is %s.", model->formula);
        return context_hint(ctx, "Give a %s with fewer terms.", argument);
    }
    /* A default formula may have terms that are meant for time zero alone. */
    if (model->at_zero && model->is_default)
        return true;
    for (int j = 0; j < model->design->n_columns; j++)
        if (model->fit->state[j] == COX_DROPPED && hazard_model_shows_column(model, j))
            context_note(ctx,
                         "the term %s cannot be estimated%s and is dropped from %s, whose other terms stay",
                         model->design->column_names[j], times_of(model), argument);
    return true;
}

/* Puts the hazards of a fit of the propensity score in the rows that the Cox model skipped. */
static void join_time_zero(const HazardModel *model, const CoxFit *at_zero, const CoxFit *fit)
{
    const int32_t *first = hazard_rows_of_fit(model, fit).first_row;
    const int32_t *own = hazard_rows_of_fit(model->at_zero, at_zero).first_row;
    for (int32_t patient = 0; patient < model->data.patterns->table[PATTERNS_FIXED].n; patient++)
        if (own[patient] < own[patient + 1])
            fit->risk[first[patient]] = at_zero->risk[own[patient + 1] - 1];
    fit->jump[0] = 1;
}

bool hazard_model_fit(DtrContext *ctx, const Process *process, const ModelOptions *options,
                      HazardModel *model)
{
    const char *formula = options->formula ? options->formula : hazard_default_formula(ctx, process, options);
    if (!formula)
        return false;
    if (!options->with_propensity || !needs_propensity(*process))
        return hazard_rows_build(ctx, process, formula, NULL, model) && fit_rows(ctx, options, model);
    if (!hazard_rows_build_with_zero(ctx, process, formula, model) ||
        !fit_rows(ctx, options, model->at_zero) || !fit_rows(ctx, options, model))
        return false;
    join_time_zero(model, model->at_zero->fit, model->fit);
    return true;
}

bool hazard_model_doubts_column(const HazardModel *model, int column)
{
    return model->fit->state[column] == COX_INFINITE && !model->is_default && !model->design->of_cell[column];
}

bool hazard_model_has_chance(const HazardModel *model)
{
    return !(model->at_zero || model->is_at_zero) || model->fit->null_loglik != 0;
}

bool hazard_model_shows_column(const HazardModel *model, int column)
{
    if (!hazard_model_has_chance(model))
        return false;
    if (!model->is_at_zero || model->fit->state[column] != COX_DROPPED)
        return true;
    /* A term that moves in time may also be constant within each stratum, or equal to another then. */
    return !model->design->timed[column] &&
           model->data.spread[column] > ROUNDING * fabs(model->data.center[column]);
}

const char *hazard_model_name(DtrContext *ctx, const HazardModel *model)
{
    return context_format(ctx, "%s%s", process_name(ctx, &model->process),
                          model->is_at_zero ? " at time zero" : "");
}

void hazard_model_share(Share *share, HazardModel *model)
{
    cox_data_share(share, &model->data);
    SHARE_ARRAY(share, model->first_row, model->data.patterns->table[PATTERNS_FIXED].n + 1);
    SHARE_ARRAY(share, model->before_cell, model->data.n_times + 2);
    SHARE_STRUCTS(share, model->fit, 1);
    cox_fit_share(share, model->fit);
    SHARE_STRUCTS(share, model->at_zero, 1);
    if (model->at_zero)
        hazard_model_share(share, model->at_zero);
}

struct HazardRefitter {
    const HazardModel *model;
    CoxRefitter *own; /* NULL for subsamples */
    HazardRefitter *at_zero;
};

HazardRefitter *hazard_refitter(DtrContext *ctx, const HazardModel *model, bool for_subsamples)
{
    HazardRefitter *refitter = NEW(ctx, HazardRefitter, 1);
    *refitter =
        (HazardRefitter){model, for_subsamples ? NULL : cox_refitter(ctx, &model->data, model->fit),
                         model->at_zero ? hazard_refitter(ctx, model->at_zero, for_subsamples) : NULL};
    return refitter;
}

const CoxFit *hazard_refit(DtrContext *ctx, HazardRefitter *refitter, const int32_t *count, double *coef)
{
    const HazardModel *model = refitter->model;
    const CoxFit *fit = refitter->own
                            ? cox_refit(ctx, refitter->own, count)
                            : cox_refit_subsample(ctx, &model->data, model->fit, model->first_row, count);
    if (!fit->converged)
        return NULL;
    int n = fit->n_columns + fit->n_shrunk;
    memcpy(coef, fit->coef, (size_t)n * sizeof *coef);
    if (!refitter->at_zero)
        return fit;
    const CoxFit *at_zero = hazard_refit(ctx, refitter->at_zero, count, coef + n);
    if (!at_zero)
        return NULL;
    join_time_zero(model, at_zero, fit);
    return fit;
}

const CoxFit *hazard_refit_at(DtrContext *ctx, HazardRefitter *refitter, const int32_t *count,
                              const double *coef)
{
    if (!refitter->own)
        return refitter->model->fit;
    const CoxFit *fit = cox_refit_at(ctx, refitter->own, count, coef ? coef : refitter->model->fit->coef);
    if (refitter->at_zero)
        join_time_zero(refitter->model,
                       hazard_refit_at(ctx, refitter->at_zero, count,
                                       coef ? coef + fit->n_columns + fit->n_shrunk : NULL),
                       fit);
    return fit;
}
