/* Builds and refits the joint model. */
#include "outcomes/marker/joint/parts.h"

#include <string.h>

#include "hazard/model.h"
#include "stats/matrix.h"

/* These models shrink nothing, so of many covariates they take the few that predict outcomes. */
static bool fill_defaults(DtrContext *ctx, const Cohort *cohort, JointOptions *options)
{
    if (!options->marker_model || !options->death_model)
        cohort = hazard_prognostic_cohort(ctx, cohort, options->until);
    if (!cohort)
        return false;
    const char **texts[] = {&options->marker_model, &options->random_effects, &options->death_model,
                            &options->variance_model};
    const FormulaUse uses[] = {FORMULA_MARKER, FORMULA_RANDOM, FORMULA_DEATH, FORMULA_VARIANCE};
    for (size_t k = 0; k < sizeof uses / sizeof *uses; k++)
        if (!*texts[k])
            *texts[k] = formula_default(ctx, cohort, uses[k], options->until, false);
    return true;
}

/* The two steps are taken as independent. */
static JointFit *join_steps(DtrContext *ctx, const JointModel *model, MixedFit *marker, DeathFit *death)
{
    int first = marker->n_parameters, p = model->death->n_columns, n = first + p;
    JointFit *fit = NEW(ctx, JointFit, 1);
    *fit = (JointFit){marker, death, n, NEW(ctx, double, n), NEW(ctx, double, matrix_at(n, n, 0)), NAN};
    memcpy(fit->estimate, marker->estimate, (size_t)first * sizeof(double));
    for (int j = 0; j < first; j++)
        memcpy(fit->spread + matrix_at(n, j, 0), marker->spread + matrix_at(first, j, 0),
               (size_t)first * sizeof(double));
    if (!death->tamed)
        return fit;
    double *root = context_copy(ctx, death->tamed->variance, matrix_at(p, p, 0), sizeof(double));
    matrix_cholesky(p, root, 0);
    for (int j = 0; j < p; j++) {
        fit->estimate[first + j] = death->tamed->coef[j];
        memcpy(fit->spread + matrix_at(n, first + j, first), root + matrix_at(p, j, 0),
               (size_t)p * sizeof(double));
    }
    context_free(ctx, root);
    return fit;
}

static JointFit *finish_fit(DtrContext *ctx, const JointModel *model, MixedFit *marker, const int32_t *count)
{
    DeathFit *death = joint_death_fit(ctx, model, marker, count);
    if (!death)
        return NULL;
    JointFit *fit = join_steps(ctx, model, marker, death);
    if (model->options.method == JOINT_LIKELIHOOD && !joint_likelihood_fit(ctx, model, count, fit))
        return NULL;
    return fit;
}

/* The models' `treated` and `time_treated` know nothing of stops, doses, earlier use or a second drug. */
static bool require_lasting_treatment(DtrContext *ctx, const Cohort *cohort)
{
    const Treatment *own = cohort->treatments;
    bool lasts = cohort->n_treatments <= 1;
    for (int32_t at = 0; lasts && own && at < own->first[cohort->n]; at++)
        lasts = own->start[at] >= 0 && isinf(own->stop[at]);
    if (lasts)
        return true;
    context_fail(
        ctx, DTR_INVALID_ARGUMENT,
        "some outcomes would have to be imputed, and the joint model knows only one lasting treatment");
    context_detail(ctx, "This cohort has %s.",
                   cohort->n_treatments > 1 ? "several treatments"
                                            : "a treatment that stops, or starts before time zero");
    return context_hint(
        ctx, "dtr.compare imputes nothing with dropout => 'weight' and an outcome_window that holds a "
             "measurement of every patient who is followed to the horizon. Otherwise use dtr.risks.");
}

JointModel *joint_build(DtrContext *ctx, const Cohort *cohort, const JointOptions *options)
{
    if (!require_lasting_treatment(ctx, cohort))
        return NULL;
    if (!context_afford(ctx, joint_bytes(cohort, options), "the joint model",
                        "Use fewer patients, covariates or horizons, or raise dtr.max_memory."))
        return NULL;
    JointModel *model = NEW(ctx, JointModel, 1);
    model->cohort = cohort;
    model->options = *options;
    if (!fill_defaults(ctx, cohort, &model->options))
        return NULL;
    const Formula *death_formula = formula_parse(ctx, cohort, FORMULA_DEATH, model->options.death_model);
    if (!death_formula || !joint_marker_prepare(ctx, model))
        return NULL;
    if (options->method == JOINT_LIKELIHOOD && !joint_likelihood_prepare(ctx, model))
        return NULL;
    MixedFit *marker = joint_marker_fit(ctx, model, NULL);
    if (!marker || !joint_death_prepare(ctx, model, death_formula, marker))
        return NULL;
    model->whole = finish_fit(ctx, model, marker, NULL);
    if (!model->whole)
        return NULL;
    joint_note_terms(ctx, model);
    return model;
}

const JointFit *joint_refit(DtrContext *ctx, const JointModel *model, const int32_t *count)
{
    MixedFit *marker = joint_marker_fit(ctx, model, count);
    return marker ? finish_fit(ctx, model, marker, count) : NULL;
}

void joint_end_draws(DtrContext *ctx, JointModel *model)
{
    mixed_condense(ctx, model->whole->marker);
}

const JointFit *joint_whole_fit(const JointModel *model)
{
    return model ? model->whole : NULL;
}

const JointOptions *joint_options_used(const JointModel *model)
{
    return &model->options;
}

static void share_design(Share *share, Design **design)
{
    SHARE_STRUCTS(share, *design, 1);
    design_share(share, *design);
}

void joint_share(Share *share, JointModel **model, const Cohort *cohort)
{
    SHARE_STRUCTS(share, *model, 1);
    JointModel *own = *model;
    own->cohort = cohort;
    share_design(share, &own->fixed);
    share_design(share, &own->random);
    share_design(share, &own->variance);
    share_design(share, &own->death);
    SHARE_ARRAY(share, own->n_measured, cohort->n);

    SHARE_STRUCTS(share, own->whole, 1);
    JointFit *fit = own->whole;
    SHARE_ARRAY(share, fit->estimate, fit->n_parameters);
    SHARE_ARRAY(share, fit->spread, fit->n_parameters * fit->n_parameters);
    SHARE_STRUCTS(share, fit->marker, 1);
    mixed_share(share, fit->marker);
    SHARE_STRUCTS(share, fit->death, 1);
    joint_death_share(share, fit->death);
}

/*
 * The designs do not exist yet, so these take the sizes of the richest default formulas. The marker model
 * checks its need again once it knows it.
 */
#define USUAL_RANDOM 3
#define USUAL_TIMED 6

static int usual_baseline_columns(const Cohort *cohort)
{
    if (hazard_cohort_is_wide(cohort))
        return 1 + MOST_PROGNOSTIC_COLUMNS;
    int n = 1;
    for (int v = 0; v < cohort->n_variables; v++)
        if (!cohort->variables[v].varying)
            n += cohort->variables[v].n_levels > 0 ? cohort->variables[v].n_levels : 3;
    return n;
}

static double marker_bytes(const Cohort *cohort)
{
    return cohort->n * mixed_bytes_per_group(USUAL_RANDOM, usual_baseline_columns(cohort), USUAL_TIMED);
}

static double death_bytes(const Cohort *cohort, const JointOptions *options)
{
    double n_rows =
        fmin(DEATH_MOST_ROWS, cohort->n * (joint_death_intervals(cohort->n, options->method) + 1.0));
    for (int32_t i = 0; i < cohort->n; i++)
        n_rows += cohort_dies_by(cohort, i, options->until);
    int n_columns = usual_baseline_columns(cohort) + USUAL_TIMED;
    return n_rows * (n_columns + 4) * sizeof(double) + 4 * cox_fit_bytes((int64_t)n_rows, n_columns, 0) +
           (double)cohort->n * sizeof(double);
}

double joint_bytes(const Cohort *cohort, const JointOptions *options)
{
    return marker_bytes(cohort) + death_bytes(cohort, options);
}

double joint_task_bytes(const Cohort *cohort, const JointOptions *options, bool refits)
{
    double draw = 1 << 20;
    if (!refits)
        return draw;
    double expected = (double)cohort->n * small_packed_size(USUAL_RANDOM) * sizeof(double);
    return draw + death_bytes(cohort, options) + (options->variance_model ? marker_bytes(cohort) : expected);
}
