/* Chooses the formula and the ties of the model of starting treatment, or of drop-out, and fits it. */
#include "weights/initiation.h"

#include <math.h>

#include "weights/search.h"

/* Ties are heavy if this share of the starts had more than this chance at their instant. */
#define HEAVY_SHARE 0.05
#define HEAVY_CHANCE (1.0 / 3)
/* The share in periodic data, where even the smooth default must leave Efron's ties. */
#define PERIODIC_SHARE 0.5

static CoxFit *fit_rows(DtrContext *ctx, const InitiationModel *model)
{
    return cox_fit_smooth(ctx, &model->data, NULL, model->design->smooths, model->design->n_smooths);
}

/* Efron's rule then understates the chance of starting, and overstates that of waiting, by over 1%. */
static bool ties_are_heavy(const InitiationModel *model, double share)
{
    const CoxData *data = &model->data;
    double starts = 0, heavy = 0, heavy_hazard = -log1p(-HEAVY_CHANCE);
    for (int64_t row = 0; row < data->n_rows; row++)
        if (data->event[row]) {
            starts++;
            heavy += model->fit->risk[row] * model->fit->jump[data->to[row] - 1] > heavy_hazard;
        }
    return heavy > share * starts;
}

/* A formula of version 1.0 keeps Efron's ties, and so its results, unless it is the default and they are
 * wrong. */
static void fit_with_chosen_ties(DtrContext *ctx, InitiationModel *model)
{
    DtrMark mark = context_mark(ctx);
    model->data.ties = COX_EFRON;
    model->fit = fit_rows(ctx, model);
    bool as_released = model->use == FORMULA_WEIGHT && !model->design->has_condition;
    if ((as_released && !model->is_default) ||
        !ties_are_heavy(model, as_released ? PERIODIC_SHARE : HEAVY_SHARE))
        return;
    context_release(ctx, mark);
    model->data.ties = COX_GROUPED;
    model->fit = fit_rows(ctx, model);
}

/* Where the records decide every start, risks grow too far apart for any arithmetic. */
static void restrain_separation(DtrContext *ctx, InitiationModel *model)
{
    model->fit = cox_fit(ctx, &model->data, NULL, cox_weak_prior(ctx, &model->data));
    if (model->fit->converged)
        context_note(ctx,
                     "%s leaves next to nothing to chance, so a weak prior keeps its coefficients finite",
                     initiation_title(model->use));
}

static const char *default_formula(DtrContext *ctx, const AtRisk *risk, bool as_printed)
{
    const char *smooth = formula_default(ctx, risk->cohort, risk->use, risk->until, !as_printed);
    return as_printed && risk->use == FORMULA_WEIGHT ? smooth : search_formula(ctx, risk, smooth);
}

bool initiation_fit(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const WeightOptions *options,
                    double until, InitiationModel *model)
{
    const AtRisk risk = {cohort, use, until + TIME_TOLERANCE};
    const char *given = use == FORMULA_DROPOUT ? options->dropout_formula : options->formula;
    const char *formula = given ? given : default_formula(ctx, &risk, options->as_printed);
    if (!formula || !initiation_build(ctx, &risk, formula, NULL, model))
        return false;
    model->is_default = !given;
    if (options->choose_ties || use == FORMULA_DROPOUT) {
        fit_with_chosen_ties(ctx, model);
    } else {
        model->data.ties = options->ties;
        model->fit = fit_rows(ctx, model);
    }
    if (!model->fit->converged && model->data.ties == COX_GROUPED && model->design->n_smooths == 0)
        restrain_separation(ctx, model);
    if (!model->fit->converged) {
        context_fail(ctx, DTR_NOT_CONVERGED, "%s did not converge", initiation_title(use));
        context_detail(ctx, "Its formula is %s.", model->formula);
        return context_hint(ctx, "Give a %s with fewer terms.", formula_argument(use));
    }
    for (int j = 0; j < model->design->n_columns; j++)
        if (model->fit->state[j] == COX_DROPPED)
            context_note(ctx, "%s cannot be estimated and is dropped from %s", model->design->column_names[j],
                         formula_argument(use));
    return true;
}

bool initiation_doubts_column(const InitiationModel *model, int column)
{
    return model->fit->state[column] == COX_INFINITE && !model->is_default && !model->design->of_cell[column];
}

void initiation_share(Share *share, InitiationModel *model, int32_t n_patients)
{
    cox_data_share(share, &model->data);
    SHARE_ARRAY(share, model->first_row, n_patients + 1);
    SHARE_ARRAY(share, model->before_cell, model->data.n_times + 2);
    SHARE_STRUCTS(share, model->fit, 1);
    cox_fit_share(share, model->fit);
}
