/* Chooses the formula and the ties of the model of starting treatment, and fits it. */
#include "weights/initiation.h"

#include <math.h>

#include "weights/search.h"

/* Ties are heavy if this share of the starts had more than this chance at their instant. */
#define HEAVY_SHARE 0.05
#define HEAVY_CHANCE (1.0 / 3)

static CoxFit *fit_rows(DtrContext *ctx, const InitiationModel *model)
{
    const Design *design = model->design;
    CoxSmooth *smooths = NEW(ctx, CoxSmooth, design->n_smooths);
    for (int s = 0; s < design->n_smooths; s++) {
        const DesignSmooth *smooth = &design->smooths[s];
        smooths[s] = (CoxSmooth){smooth->first_column, smooth->n_columns, smooth->roughness};
    }
    return design->n_smooths > 0 ? cox_fit_smooth(ctx, &model->data, NULL, smooths, design->n_smooths)
                                 : cox_fit(ctx, &model->data, NULL, NULL);
}

/* Efron's rule then understates the chance of starting, and overstates that of waiting, by over 1%. */
static bool ties_are_heavy(const InitiationModel *model)
{
    const CoxData *data = &model->data;
    double starts = 0, heavy = 0, heavy_hazard = -log1p(-HEAVY_CHANCE);
    for (int64_t row = 0; row < data->n_rows; row++)
        if (data->event[row]) {
            starts++;
            heavy += model->fit->risk[row] * model->fit->jump[data->to[row] - 1] > heavy_hazard;
        }
    return heavy > HEAVY_SHARE * starts;
}

/* A formula with no condition keeps Efron's ties, and so the results of version 1.0. */
static void fit_with_chosen_ties(DtrContext *ctx, InitiationModel *model)
{
    DtrMark mark = context_mark(ctx);
    model->data.ties = COX_EFRON;
    model->fit = fit_rows(ctx, model);
    if (!model->design->has_condition || !ties_are_heavy(model))
        return;
    context_release(ctx, mark);
    model->data.ties = COX_GROUPED;
    model->fit = fit_rows(ctx, model);
}

static const char *default_formula(DtrContext *ctx, const Cohort *cohort, bool as_printed, double until)
{
    const char *smooth = formula_default(ctx, cohort, FORMULA_WEIGHT, until, !as_printed);
    return as_printed ? smooth : search_formula(ctx, cohort, smooth, until);
}

bool initiation_fit(DtrContext *ctx, const Cohort *cohort, const WeightOptions *options, double until,
                    InitiationModel *model)
{
    until += TIME_TOLERANCE;
    const char *formula =
        options->formula ? options->formula : default_formula(ctx, cohort, options->as_printed, until);
    if (!formula || !initiation_build(ctx, cohort, formula, until, NULL, model))
        return false;
    model->is_default = !options->formula;
    if (options->choose_ties) {
        fit_with_chosen_ties(ctx, model);
    } else {
        model->data.ties = options->ties;
        model->fit = fit_rows(ctx, model);
    }
    if (!model->fit->converged) {
        context_fail(ctx, DTR_NOT_CONVERGED, "the model of starting treatment did not converge");
        context_detail(ctx, "Its formula is %s.", model->formula);
        return context_hint(ctx, "Give a weight_model with fewer terms.");
    }
    for (int j = 0; j < model->design->n_columns; j++)
        if (model->fit->state[j] == COX_DROPPED)
            context_note(ctx, "%s cannot be estimated and is dropped from weight_model",
                         model->design->column_names[j]);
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
    SHARE_STRUCTS(share, model->fit, 1);
    cox_fit_share(share, model->fit);
}
