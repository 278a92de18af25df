/*
 * Fits h(t | chart) = h0(t) exp(x(t)'b) to the rows of a process (Hu and Hogan 2019, section 3.4.1).
 *
 * The weights take the chance of an event at one instant to be 1 - exp(-h). Efron's ties are near that while
 * chances are small. Grouped ties (Prentice and Gloeckler 1978) fit it exactly, and are used where they are
 * not.
 */
#include "hazard/model.h"

#include <math.h>

#include "hazard/search/search.h"

/* Ties are heavy if this share of the events had more than this chance at their instant. */
#define HEAVY_SHARE 0.05
#define HEAVY_CHANCE (1.0 / 3)
/* The share in periodic data, where even the smooth default must leave Efron's ties. */
#define PERIODIC_SHARE 0.5

static void fit_with_ties(DtrContext *ctx, HazardModel *model, CoxTies ties)
{
    model->data.ties = ties;
    model->fit = cox_fit_smooth(ctx, &model->data, NULL, model->design->smooths, model->design->n_smooths);
}

/* Efron's rule then understates the chance of the event, and overstates that of none, by over 1%. */
static bool ties_are_heavy(const HazardModel *model, double share)
{
    const CoxData *data = &model->data;
    double events = 0, heavy = 0, heavy_hazard = -log1p(-HEAVY_CHANCE);
    for (int64_t row = 0; row < data->n_rows; row++)
        if (data->event[row]) {
            events++;
            heavy += model->fit->risk[row] * model->fit->jump[data->to[row] - 1] > heavy_hazard;
        }
    return heavy > share * events;
}

/* A formula that version 1.0 took keeps Efron's ties, and so its results, unless it is a wrong default. */
static void fit_with_chosen_ties(DtrContext *ctx, HazardModel *model, bool is_bare)
{
    DtrMark mark = context_mark(ctx);
    fit_with_ties(ctx, model, COX_EFRON);
    bool as_released = model->process.kind == PROCESS_START && !model->design->has_condition;
    if ((as_released && is_bare) || !ties_are_heavy(model, as_released ? PERIODIC_SHARE : HEAVY_SHARE))
        return;
    context_release(ctx, mark);
    fit_with_ties(ctx, model, COX_GROUPED);
}

/* Where the records decide every event, risk scores grow too far apart for any arithmetic. */
static void restrain_separation(DtrContext *ctx, HazardModel *model)
{
    model->fit = cox_fit(ctx, &model->data, NULL, cox_weak_prior(ctx, &model->data));
    if (model->fit->converged)
        context_note(ctx,
                     "%s leaves next to nothing to chance, so a weak prior keeps its coefficients finite",
                     process_title(ctx, &model->process));
}

static const char *default_formula(DtrContext *ctx, const Process *process, bool as_printed)
{
    const char *smooth =
        formula_default(ctx, process->cohort, process_formula_use(process), process->until, !as_printed);
    return as_printed && process->kind != PROCESS_DROPOUT ? smooth : search_formula(ctx, process, smooth);
}

bool hazard_model_fit(DtrContext *ctx, const Process *process, const ModelOptions *options,
                      HazardModel *model)
{
    const char *argument = process_argument(ctx, process);
    const char *formula =
        options->formula ? options->formula : default_formula(ctx, process, options->as_printed);
    if (!formula || !hazard_rows_build(ctx, process, formula, NULL, model))
        return false;
    model->is_default = !options->formula;
    if (options->choose_ties)
        fit_with_chosen_ties(ctx, model, options->is_bare);
    else
        fit_with_ties(ctx, model, options->ties);
    if (!model->fit->converged && model->data.ties == COX_GROUPED && model->design->n_smooths == 0)
        restrain_separation(ctx, model);
    if (!model->fit->converged) {
        context_fail(ctx, DTR_NOT_CONVERGED, "%s did not converge", process_title(ctx, process));
        context_detail(ctx, "Its formula is %s.", model->formula);
        return context_hint(ctx, "Give a %s with fewer terms.", argument);
    }
    for (int j = 0; j < model->design->n_columns; j++)
        if (model->fit->state[j] == COX_DROPPED)
            context_note(ctx, "%s cannot be estimated and is dropped from %s", model->design->column_names[j],
                         argument);
    return true;
}

bool hazard_model_doubts_column(const HazardModel *model, int column)
{
    return model->fit->state[column] == COX_INFINITE && !model->is_default && !model->design->of_cell[column];
}

void hazard_model_share(Share *share, HazardModel *model, int32_t n_patients)
{
    cox_data_share(share, &model->data);
    SHARE_ARRAY(share, model->first_row, n_patients + 1);
    SHARE_ARRAY(share, model->before_cell, model->data.n_times + 2);
    SHARE_STRUCTS(share, model->fit, 1);
    cox_fit_share(share, model->fit);
}
