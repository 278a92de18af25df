#include "outcomes/marker/joint/survival.h"

#include <string.h>

#include "formula/formula.h"
#include "stats/matrix.h"

/* The levels span this many of the level's standard deviations either way. */
#define REACH 3.0
/* Of the level's size, so that slopes are not lost in rounding where the level is known exactly. */
#define LEAST_SPACING 1e-5
#define MAX_MODE_STEPS 30
#define MODE_TOLERANCE 1e-8
#define METROPOLIS_STEPS 12

static bool is_linear_in_level(const Design *design)
{
    for (int s = 0; s < design->recipe->n_steps; s++) {
        const DesignStep *step = &design->recipe->steps[s];
        if (step->source.input == COHORT_MARKER && step->kind != FACTOR_NUMBER)
            return false;
    }
    return true;
}

Survival *survival_new(DtrContext *ctx, const JointModel *model, const DeathFit *death)
{
    int most_pieces = death->grid.n_intervals + 2, n_levels = model->options.quadrature_points + 4;
    n_levels = n_levels < SURVIVAL_MAX_LEVELS ? n_levels : SURVIVAL_MAX_LEVELS;
    n_levels = is_linear_in_level(model->death) ? 2 : n_levels;
    Survival *survival = NEW(ctx, Survival, 1);
    *survival = (Survival){.death = death,
                           .path = path_new(ctx, model),
                           .n_effects = model->random->n_columns,
                           .n_levels = n_levels,
                           .middle = (n_levels - 1) / 2.0,
                           .pieces = NEW(ctx, SurvivalPiece, most_pieces),
                           .segments = NEW(ctx, DeathSegment, most_pieces)};
    for (int k = 0; k < most_pieces; k++) {
        survival->pieces[k].fixed = NEW(ctx, double, model->fixed->n_columns);
        survival->pieces[k].random = NEW(ctx, double, model->random->n_columns);
        survival->pieces[k].death = NEW(ctx, double, n_levels * model->death->n_columns);
    }
    return survival;
}

static void add_piece(Survival *survival, const DeathSegment *segment, const double *fixed,
                      const MixedEffects *given, const DeathHazard *hazard)
{
    int q = survival->n_effects, p = survival->death->rows.n_columns;
    SurvivalPiece *piece = &survival->pieces[survival->n_pieces++];
    Path path = survival->path;
    path.fixed = piece->fixed;
    path.random = piece->random;
    path_move(&path, segment->time);
    double level = path_level(&path, fixed, given->mean);
    small_transposed_times(q, &given->root, path.random, piece->pull);
    double spread = sqrt(small_dot(q, piece->pull, piece->pull));

    piece->is_death = false;
    piece->interval = segment->interval;
    piece->spacing = REACH * spread / survival->middle + LEAST_SPACING * (level != 0 ? fabs(level) : 1);
    for (int a = 0; a < q; a++)
        piece->pull[a] /= piece->spacing;
    double log_baseline = log(hazard->baseline[segment->interval] * segment->share);
    for (int k = 0; k < survival->n_levels; k++) {
        double *row = piece->death + matrix_at(p, k, 0);
        path_death_row(&path, level + (k - survival->middle) * piece->spacing, row);
        piece->log_hazard[k] = log_baseline + joint_log_risk(survival->death, hazard->coef, row);
    }
}

/* Adds to the gradient, and to a curvature that leaves out the bend of the log hazard and so is positive. */
static double log_likelihood(const Survival *survival, const double *x, double *gradient, Small *curvature)
{
    int q = survival->n_effects;
    double sum = 0;
    for (int k = 0; k < survival->n_pieces; k++) {
        const SurvivalPiece *piece = &survival->pieces[k];
        double slope, place = survival->middle + small_dot(q, piece->pull, x);
        double log_hazard = survival_log_hazard(survival->n_levels, piece, place, &slope);
        double hazard = piece->is_death ? 0 : exp(log_hazard);
        sum += piece->is_death ? log_hazard : -hazard;
        for (int a = 0; gradient && a < q; a++) {
            gradient[a] += (piece->is_death - hazard) * slope * piece->pull[a];
            for (int b = 0; b <= a; b++)
                curvature->at[a][b] += hazard * slope * slope * piece->pull[a] * piece->pull[b];
        }
    }
    return sum;
}

static void find_mode(Survival *survival)
{
    int q = survival->n_effects;
    double *mode = memset(survival->mode, 0, sizeof survival->mode), determinant = 1;
    for (int steps = 0; steps < MAX_MODE_STEPS; steps++) {
        double gradient[SMALL_MAX], half[SMALL_MAX], step[SMALL_MAX];
        Small curvature = {0};
        for (int a = 0; a < q; a++)
            gradient[a] = -mode[a];
        log_likelihood(survival, mode, gradient, &curvature);
        determinant = small_inverse_root(q, &curvature, &survival->root);
        small_transposed_times(q, &survival->root, gradient, half);
        small_times(q, &survival->root, half, step);
        double squared_length = small_dot(q, step, step);
        for (int a = 0; a < q; a++)
            mode[a] += step[a] / sqrt(1 + squared_length);
        if (!(squared_length > MODE_TOLERANCE))
            break;
    }
    survival->log_root_determinant = -log(determinant) / 2;
}

void survival_load(Survival *survival, int32_t patient, const double *fixed, const MixedEffects *given,
                   const DeathHazard *hazard)
{
    const JointModel *model = survival->path.model;
    const Cohort *cohort = model->cohort;
    const DeathGrid *grid = &survival->death->grid;
    int n = death_grid_follow_up(grid, cohort, patient, model->options.until, survival->segments);
    path_select(&survival->path, patient);
    survival->n_pieces = 0;
    for (int s = 0; s < n; s++)
        add_piece(survival, &survival->segments[s], fixed, given, hazard);
    if (cohort_dies_by(cohort, patient, model->options.until)) {
        DeathSegment instant =
            death_grid_instant(grid, survival->segments[n - 1].interval, cohort->death[patient]);
        add_piece(survival, &instant, fixed, given, hazard);
        survival->pieces[n].is_death = true;
    }
    find_mode(survival);
}

/*
 * Metropolis-Hastings with independent proposals: standard normal about the mode. Survival narrows the
 * distribution, so the proposals cover it, most are taken, and the chain soon forgets its start.
 */
void survival_draw(const Survival *survival, Random *random, double *x)
{
    int q = survival->n_effects;
    double current = -INFINITY;
    for (int step = 0; step < METROPOLIS_STEPS; step++) {
        double proposal[SMALL_MAX];
        for (int a = 0; a < q; a++)
            proposal[a] = survival->mode[a] + random_normal(random);
        double log_ratio =
            log_likelihood(survival, proposal, NULL, NULL) - small_dot(q, survival->mode, proposal);
        if (step == 0 || current - log_ratio < random_exponential(random)) {
            current = log_ratio;
            memcpy(x, proposal, (size_t)q * sizeof(double));
        }
    }
}
