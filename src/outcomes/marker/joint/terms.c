/* The joint model's estimates as rows, and notes on those that it could not make. */
#include "outcomes/marker/joint/parts.h"

#include <string.h>

#include "stats/matrix.h"
#include "stats/vector.h"

/* The share of a random effect's variance, or of the residual's, below which it counts as none. */
#define SINGULAR 1e-6

#define NOTE_COLLINEAR "dropped: constant, or determined by the terms before it"
#define NOTE_TOO_FEW "dropped: the measurements cannot tell it from the terms before it and the residual"
#define NOTE_NO_DEATHS "dropped: there are no deaths"
#define NOTE_INFINITE "may be infinite; imputations hold it with a weak prior"
#define NOTE_NOT_CONVERGED "did not converge; imputations hold it with a weak prior"
#define NOTE_WEAK "poorly determined; imputations hold it with a weak prior"
#define NOTE_SHRUNK "poorly determined; held by a weak prior"
#define NOTE_SINGULAR "at the boundary: it adds no variation to the random effects before it"

typedef struct {
    DtrContext *ctx;
    const JointModel *model;
    JointTerm *terms;
    int n;
} Listing;

static void add(Listing *list, const char *submodel, const char *term, double estimate, double std_error,
                const char *note)
{
    list->terms[list->n++] = (JointTerm){submodel, term, estimate, std_error, note};
}

/* Of the function of the parameters first .. first + n - 1 that has this gradient. */
static double std_error_of(const JointFit *fit, int first, int n, const double *gradient)
{
    double squares = 0;
    for (int column = 0; column < fit->n_parameters; column++) {
        double sum = 0;
        for (int k = 0; k < n; k++)
            sum += gradient[k] * fit->spread[matrix_at(fit->n_parameters, first + k, column)];
        squares += sum * sum;
    }
    return sqrt(squares);
}

static void add_parameter(Listing *list, const char *submodel, const char *term, int at, const char *note)
{
    const JointFit *fit = list->model->whole;
    if (at < fit->marker->n_parameters && fit->marker->dropped[at])
        add(list, submodel, term, NAN, NAN, NOTE_COLLINEAR);
    else
        add(list, submodel, term, fit->estimate[at], std_error_of(fit, at, 1, &(double){1}), note);
}

/* An entry of S S, and its gradient in the entries of S. */
static double covariance_of(const Small *root, int q, int a, int b, double *gradient)
{
    memset(gradient, 0, SMALL_MAX_PACKED * sizeof(double));
    for (int c = 0; c < q; c++) {
        gradient[small_packed_at(a, c)] += root->at[b][c];
        gradient[small_packed_at(b, c)] += root->at[a][c];
    }
    return small_dot(q, root->at[a], root->at[b]);
}

static void add_correlation(Listing *list, const Small *root, int a, int b, bool singular)
{
    const JointFit *fit = list->model->whole;
    int q = fit->marker->n_random, size = small_packed_size(q);
    double gradient[SMALL_MAX_PACKED], of_a[SMALL_MAX_PACKED], of_b[SMALL_MAX_PACKED];
    double variance_a = covariance_of(root, q, a, a, of_a), variance_b = covariance_of(root, q, b, b, of_b);
    double correlation = covariance_of(root, q, a, b, gradient) / sqrt(variance_a * variance_b);
    for (int k = 0; k < size; k++)
        gradient[k] = gradient[k] / sqrt(variance_a * variance_b) -
                      correlation * (of_a[k] / variance_a + of_b[k] / variance_b) / 2;
    const char **names = list->model->random->column_names;
    add(list, "variance", context_format(list->ctx, "cor(%s, %s)", names[b], names[a]), correlation,
        singular ? NAN : std_error_of(fit, fit->marker->n_fixed, size, gradient),
        singular ? NOTE_SINGULAR : NULL);
}

static void add_random_effects(Listing *list, double residual_variance)
{
    const JointFit *fit = list->model->whole;
    const MixedFit *marker = fit->marker;
    int q = marker->n_random;
    Small root;
    small_unpack(q, fit->estimate + marker->n_fixed, &root);
    double factor[SMALL_MAX * SMALL_MAX], least[SMALL_MAX] = {0}, gradient[SMALL_MAX_PACKED];
    for (int k = 0; k < q * q; k++)
        factor[k] = small_dot(q, root.at[k / q], root.at[k % q]);
    for (int a = 0; a < q; a++)
        least[a] = SINGULAR * residual_variance;
    matrix_cholesky_above(q, factor, SINGULAR, least);

    bool varies[SMALL_MAX];
    for (int a = 0; a < q; a++) {
        const char *term = context_format(list->ctx, "sd(%s)", list->model->random->column_names[a]);
        double variance = covariance_of(&root, q, a, a, gradient);
        double std_error = std_error_of(fit, marker->n_fixed, small_packed_size(q), gradient);
        varies[a] = variance > least[a];
        if (marker->scale[a] == 0)
            add(list, "variance", term, NAN, NAN, NOTE_TOO_FEW);
        else if (!varies[a])
            add(list, "variance", term, 0, NAN, NOTE_SINGULAR);
        else
            add(list, "variance", term, marker->scale[a] * sqrt(variance),
                marker->scale[a] * std_error / (2 * sqrt(variance)), NULL);
    }
    for (int a = 0; a < q; a++)
        for (int b = 0; b < a; b++)
            if (varies[a] && varies[b])
                add_correlation(list, &root, a, b, matrix_dropped(q, factor, a));
}

static void add_variances(Listing *list)
{
    const JointFit *fit = list->model->whole;
    int first = mixed_first_variance(fit->marker), n = fit->marker->n_variance;
    const double *center = fit->marker->products.center;
    double variance = exp(vector_dot(fit->estimate + first, center, n));
    add_random_effects(list, variance);
    add(list, "variance", "sd(residual)", sqrt(variance),
        sqrt(variance) * std_error_of(fit, first, n, center) / 2,
        n > 1 ? "at the mean of the terms of variance_model" : NULL);
    for (int j = 0; j < n && n > 1; j++)
        add_parameter(list, "variance",
                      context_format(list->ctx, "log variance: %s", list->model->variance->column_names[j]),
                      first + j, NULL);
}

/* Why a coefficient of the death model has no estimate, or NULL. */
static const char *death_failure(const JointModel *model, int column)
{
    const CoxFit *plain = model->whole->death->plain;
    if (!plain)
        return NOTE_NO_DEATHS;
    if (plain->state[column] == COX_DROPPED)
        return NOTE_COLLINEAR;
    if (plain->state[column] == COX_INFINITE)
        return NOTE_INFINITE;
    return plain->converged ? NULL : NOTE_NOT_CONVERGED;
}

static void add_death(Listing *list)
{
    const JointModel *model = list->model;
    const DeathFit *death = model->whole->death;
    int p = model->death->n_columns;
    for (int j = 0; j < p; j++) {
        const char *term = model->death->column_names[j], *failure = death_failure(model, j);
        if (failure)
            add(list, "death", term, NAN, NAN, failure);
        else if (model->options.method == JOINT_LIKELIHOOD)
            add_parameter(list, "death", term, model->whole->marker->n_parameters + j,
                          death->has_prior[j] ? NOTE_SHRUNK : NULL);
        else
            add(list, "death", term, death->plain->coef[j], sqrt(death->plain->variance[matrix_at(p, j, j)]),
                death->has_prior[j] ? NOTE_WEAK : NULL);
    }
}

int joint_terms(DtrContext *ctx, const JointModel *model, JointTerm **terms)
{
    Listing list = {ctx, model, NEW(ctx, JointTerm, model->whole->n_parameters + 1), 0};
    for (int j = 0; j < model->fixed->n_columns; j++)
        add_parameter(&list, "marker", model->fixed->column_names[j], j, NULL);
    add_variances(&list);
    add_death(&list);
    *terms = list.terms;
    return list.n;
}

void joint_note_terms(DtrContext *ctx, const JointModel *model)
{
    const MixedFit *marker = model->whole->marker;
    for (int j = 0; j < marker->n_fixed; j++)
        if (marker->dropped[j])
            context_note(ctx, "%s in marker_model is %s", model->fixed->column_names[j], NOTE_COLLINEAR);
    for (int a = 0; a < marker->n_random; a++)
        if (marker->scale[a] == 0)
            context_note(ctx, "%s in random_effects is %s", model->random->column_names[a], NOTE_TOO_FEW);
    for (int j = 0; j < marker->n_variance; j++)
        if (marker->dropped[mixed_first_variance(marker) + j])
            context_note(ctx, "%s in variance_model is %s", model->variance->column_names[j], NOTE_COLLINEAR);

    const CoxFit *plain = model->whole->death->plain;
    if (!plain)
        context_note(ctx, "there are no deaths in the time used, so the joint model predicts none");
    for (int j = 0; plain && j < model->death->n_columns; j++)
        if (death_failure(model, j))
            context_note(ctx, "%s in death_model %s%s", model->death->column_names[j],
                         plain->state[j] == COX_DROPPED ? "is " : "", death_failure(model, j));
}

/* What the diagnostics need to know of the joint model. */

JointSummary joint_summary(const JointModel *model)
{
    const JointFit *fit = model->whole;
    const CoxFit *plain = fit->death->plain;
    JointSummary summary = {.death_converged = !plain || plain->converged,
                            .deaths =
                                (int64_t)vector_sum(fit->death->grid.deaths, fit->death->grid.n_intervals),
                            .loglik = fit->loglik,
                            .marker_loglik = -fit->marker->deviance / 2};
    for (int j = 0; plain && j < plain->n_columns; j++)
        summary.death_infinite |= plain->state[j] == COX_INFINITE;
    return summary;
}

/* Each residual is divided by its own standard deviation, which the fitted effects make less than sigma. */
void joint_residuals(DtrContext *ctx, const JointModel *model, JointResiduals *residuals)
{
    const CohortVariable *marker = &model->cohort->variables[COHORT_MARKER];
    int64_t n = (int64_t)model->whole->marker->n_rows, row = 0;
    *residuals = (JointResiduals){n, NEW(ctx, double, n), NEW(ctx, double, n), NEW(ctx, double, n)};
    DtrMark mark = context_mark(ctx);
    FittedPath course = fitted_path_new(ctx, model, model->whole->marker);
    for (int32_t i = 0; i < model->cohort->n; i++) {
        context_poll_at(ctx, i);
        for (int32_t at = marker->first[i]; at < marker->first[i] + model->n_measured[i]; at++, row++) {
            double fitted = fitted_path_level(&course, i, marker->time[at]);
            double spread = path_level_spread(&course.path, &course.effects);
            double variance =
                path_residual_variance(&course.path, course.parameters.variance) - spread * spread;
            double residual = joint_to_scale(model->options.scale, marker->value[at]) - fitted;
            residuals->time[row] = marker->time[at];
            residuals->time_treated[row] = course.path.inputs[INPUT_TIME_TREATED(model->cohort->n_variables)];
            residuals->residual[row] = variance > 0 ? residual / sqrt(variance) : 0;
        }
    }
    context_release(ctx, mark);
}

int joint_test_hazards(DtrContext *ctx, const JointModel *model, const char ***terms, CoxHazardsTest **tests)
{
    const Design *design = model->death;
    const DeathFit *death = model->whole->death;
    *terms = design->term_names;
    *tests = NEW(ctx, CoxHazardsTest, design->n_terms + 1);
    for (int t = 0; t <= design->n_terms; t++)
        (*tests)[t] = (CoxHazardsTest){NAN, NAN, NAN};
    if (death->plain && death->plain->converged && design->n_terms > 0)
        cox_test_hazards(ctx, &death->rows, death->plain, design->term_of_column, design->n_terms, *tests);
    return design->n_terms;
}

void joint_expect_deaths(DtrContext *ctx, const JointModel *model, double until, JointDeathVisitor visit,
                         void *state)
{
    const Cohort *cohort = model->cohort;
    const DeathFit *death = model->whole->death;
    const double *coef = model->whole->estimate + model->whole->n_parameters - model->death->n_columns;
    DtrMark mark = context_mark(ctx);
    FittedPath course = fitted_path_new(ctx, model, model->whole->marker);
    DeathSegment *segments = NEW(ctx, DeathSegment, 2 * (death->grid.n_intervals + 1));
    double *row = NEW(ctx, double, model->death->n_columns);
    for (int32_t i = 0; death->grid.n_intervals > 0 && i < cohort->n; i++) {
        context_poll_at(ctx, i);
        int n = death_grid_follow_up(&death->grid, cohort, i, until, segments);
        if (isinf(cohort->death[i]) && cohort->last_contact[i] < until)
            n += death_grid_segments(&death->grid, cohort->last_contact[i], until, cohort->treatment[i],
                                     segments + n);
        for (const DeathSegment *segment = segments; segment < segments + n; segment++) {
            path_death_row(&course.path, fitted_path_level(&course, i, segment->time), row);
            visit(state, i, segment->time,
                  segment->share * death->baseline[segment->interval] *
                      exp(joint_log_risk(death, coef, row)));
        }
    }
    context_release(ctx, mark);
}

void joint_trajectory(DtrContext *ctx, const JointModel *model, int32_t patient, int n_times,
                      const double *times, double *levels)
{
    DtrMark mark = context_mark(ctx);
    FittedPath course = fitted_path_new(ctx, model, model->whole->marker);
    for (int t = 0; t < n_times; t++)
        levels[t] = joint_from_scale(model->options.scale, fitted_path_level(&course, patient, times[t]));
    context_release(ctx, mark);
}
