/* One imputation: the parameters, then each patient's random effects, death and marker. */
#include "outcomes/marker/outcome.h"

#include <gsl/gsl_randist.h>

#include "outcomes/marker/joint/survival.h"
#include "stats/matrix.h"
#include "stats/vector.h"

#define ROWS_AT_ONCE 1024
/* More draws at the edge of the range than this, and than this share of the draws, get a note. */
#define FEW_STRAYS 5
#define STRAY_SHARE 0.1

typedef struct {
    const JointModel *model;
    const JointFit *fit;
    const KnownOutcomes *known;
    Random *random;
    MixedParameters marker;
    DeathHazard hazard;
    Path path;
    Survival *survival; /* NULL for the two-step fit */
    DeathSegment *segments;
    double *row;
    double effects[MIXED_MAX_RANDOM];
} Imputer;

/* Whatever the coefficients drawn, an interval expects a gamma draw around the deaths that it had. */
static double *draw_baseline(DtrContext *ctx, const DeathFit *death, const double *change, Random *random)
{
    const CoxData *rows = &death->rows;
    double *baseline = NEW(ctx, double, death->grid.n_intervals), *ratio = NEW(ctx, double, ROWS_AT_ONCE);
    for (int64_t first = 0; first < rows->n_rows; first += ROWS_AT_ONCE) {
        int64_t n = rows->n_rows - first < ROWS_AT_ONCE ? rows->n_rows - first : ROWS_AT_ONCE;
        context_poll(ctx);
        vector_combine(ratio, rows->x + first, rows->n_rows, rows->n_columns, change, n);
        vector_exp(ratio, ratio, n);
        for (int64_t r = 0; r < n; r++)
            baseline[rows->from[first + r]] += death->share_of_risk[first + r] * ratio[r];
    }
    for (int k = 0; k < death->grid.n_intervals; k++) {
        double deaths = death->grid.deaths[k];
        baseline[k] = death->baseline[k] * gsl_ran_gamma(&random->gsl, deaths, 1 / deaths) / baseline[k];
    }
    return baseline;
}

static void draw_parameters(DtrContext *ctx, Imputer *imputer)
{
    const JointFit *fit = imputer->fit;
    int n = fit->n_parameters, first_coef = fit->marker->n_parameters;
    double *normals = NEW(ctx, double, n), *values = NEW(ctx, double, n);
    for (int k = 0; k < n; k++)
        normals[k] = random_normal(imputer->random);
    matrix_times(n, fit->spread, normals, values);
    const double *baseline = draw_baseline(ctx, fit->death, values + first_coef, imputer->random);
    vector_axpy(values, 1, fit->estimate, n);
    imputer->marker = mixed_parameters(fit->marker, values);
    imputer->hazard = (DeathHazard){values + first_coef, baseline};
}

static void draw_effects(Imputer *imputer, int32_t patient)
{
    int q = imputer->fit->marker->n_random;
    MixedEffects given;
    mixed_effects(imputer->fit->marker, &imputer->marker, patient, &given);
    double standard[MIXED_MAX_RANDOM];
    if (imputer->survival) {
        survival_load(imputer->survival, patient, imputer->marker.fixed, &given, &imputer->hazard);
        survival_draw(imputer->survival, imputer->random, standard);
    } else {
        for (int a = 0; a < q; a++)
            standard[a] = random_normal(imputer->random);
    }
    for (int a = 0; a < q; a++)
        imputer->effects[a] = given.mean[a] + small_dot(q, given.root.at[a], standard);
}

static double level_at(Imputer *imputer, double time)
{
    path_move(&imputer->path, time);
    return path_level(&imputer->path, imputer->marker.fixed, imputer->effects);
}

static double death_hazard_between(Imputer *imputer, double from, double to)
{
    const DeathFit *death = imputer->fit->death;
    double treatment = imputer->model->cohort->treatment[imputer->path.patient], sum = 0;
    int n = death_grid_segments(&death->grid, from, to, treatment, imputer->segments);
    for (int s = 0; s < n; s++) {
        const DeathSegment *segment = &imputer->segments[s];
        path_death_row(&imputer->path, level_at(imputer, segment->time), imputer->row);
        sum += imputer->hazard.baseline[segment->interval] * segment->share *
               exp(joint_log_risk(death, imputer->hazard.coef, imputer->row));
    }
    return sum;
}

/* Moving a draw to the edge of the range, unlike drawing again, changes no quantile within the range. */
static double draw_marker(Imputer *imputer, double time)
{
    double level = level_at(imputer, time);
    double sigma = sqrt(path_residual_variance(&imputer->path, imputer->marker.variance));
    double value =
        joint_from_scale(imputer->model->options.scale, level + sigma * random_normal(imputer->random));
    return fmin(fmax(value, imputer->known->lowest), imputer->known->highest);
}

static void draw_patient(Imputer *imputer, int32_t patient, OutcomeDraw *draw)
{
    const KnownOutcomes *known = imputer->known;
    path_select(&imputer->path, patient);
    draw_effects(imputer, patient);
    double reached = imputer->model->cohort->last_contact[patient], hazard = 0, endurance = 0;
    for (int h = 0; h < known->n_horizons; h++) {
        size_t at = (size_t)h * (size_t)known->n + (size_t)patient;
        if (known->vital[at] == VITAL_UNKNOWN) {
            endurance = endurance > 0 ? endurance : random_exponential(imputer->random);
            hazard += death_hazard_between(imputer, reached, known->horizon[h]);
            draw->fatal_factor[at] = hazard > 0 ? endurance / hazard : INFINITY;
        }
        reached = fmax(reached, known->horizon[h]);
        if (known->vital[at] != VITAL_DEAD && isnan(known->value[at]))
            draw->value[at] = draw_marker(imputer, known->horizon[h]);
    }
}

static bool needs_draw(const KnownOutcomes *known, int32_t patient)
{
    for (int h = 0; h < known->n_horizons; h++)
        if (!outcome_is_known(known, (size_t)h * (size_t)known->n + (size_t)patient))
            return true;
    return false;
}

void outcome_draw(DtrContext *ctx, const JointModel *model, const JointFit *fit, const KnownOutcomes *known,
                  const int32_t *count, Random *random, OutcomeDraw *draw)
{
    for (size_t at = 0; at < (size_t)known->n_horizons * (size_t)known->n; at++) {
        draw->value[at] = known->value[at];
        draw->fatal_factor[at] = known->vital[at] == VITAL_DEAD ? 0 : INFINITY;
    }
    if (!model)
        return;
    DtrMark mark = context_mark(ctx);
    Imputer imputer = {.model = model,
                       .fit = fit,
                       .known = known,
                       .random = random,
                       .path = path_new(ctx, model),
                       .segments = NEW(ctx, DeathSegment, fit->death->grid.n_intervals + 1),
                       .row = NEW(ctx, double, model->death->n_columns)};
    if (model->options.method == JOINT_LIKELIHOOD)
        imputer.survival = survival_new(ctx, model, fit->death);
    draw_parameters(ctx, &imputer);
    for (int32_t i = 0; i < known->n; i++) {
        context_poll_at(ctx, i);
        if ((!count || count[i] > 0) && needs_draw(known, i))
            draw_patient(&imputer, i, draw);
    }
    context_release(ctx, mark);
}

void outcome_note_strays(DtrContext *ctx, const JointModel *model, const KnownOutcomes *known)
{
    size_t cells = (size_t)known->n_horizons * (size_t)known->n, at = 0;
    DtrMark mark = context_mark(ctx);
    OutcomeDraw draw = {NEW(ctx, double, cells), NEW(ctx, double, cells)};
    Random random;
    random_init(&random, 0, RANDOM_SUBSAMPLE, 0);
    outcome_draw(ctx, model, joint_whole_fit(model), known, NULL, &random, &draw);
    for (int h = 0; h < known->n_horizons; h++) {
        int32_t drawn = 0, strays = 0;
        for (int32_t i = 0; i < known->n; i++, at++)
            if (draw.fatal_factor[at] > 1 && isnan(known->value[at])) {
                drawn++;
                strays += draw.value[at] == known->lowest || draw.value[at] == known->highest;
            }
        if (strays > FEW_STRAYS && strays > STRAY_SHARE * drawn)
            context_note(ctx,
                         "at day %g about %.0f%% of the marker's draws fall outside its measured range, "
                         "%g to %g, and are held at its edge; look at marker_model and marker_scale",
                         known->horizon[h], 100.0 * strays / drawn, known->lowest, known->highest);
    }
    context_release(ctx, mark);
}
