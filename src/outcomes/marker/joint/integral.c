/*
 * A patient's likelihood is that of the measurements, which is normal, times the expectation of that of their
 * survival given the measurements. Only the second needs quadrature. The score is the expectation, given
 * both, of the score that known random effects would give (Fisher's identity).
 */
#include <string.h>

#include <gsl/gsl_math.h>

#include "outcomes/marker/joint/survival.h"
#include "stats/matrix.h"
#include "stats/mixed/quadrature.h"
#include "stats/vector.h"

/* A node past this has no chance anyway, and 0 x infinity must not reach the score. */
#define LARGEST_LOG_HAZARD 300.0

typedef struct {
    MixedRow row;
    double residual, precision; /* before the random effects */
} Measurement;

struct JointIntegral {
    const JointFit *fit;
    Path path;
    MixedData data;
    Quadrature rule;
    Survival *survival;
    double *baseline;
    MixedParameters marker;
    DeathHazard hazard;

    /* Of the patient in hand. The standard effects are u = standard_root (shift + x). */
    Measurement *measurements;
    double *variance_rows;
    MixedEffects given;
    Small standard_root;
    double shift[SMALL_MAX];
    double *x, *u, *chance, *work; /* for each node; x and u by columns */
    double *place, *rate, *slope;  /* for each piece and node; rate is d loglik / d log hazard */

    double *score;
    Small loading_score;
};

JointIntegral *joint_integral_new(DtrContext *ctx, const JointModel *model, const JointFit *fit,
                                  const int32_t *count)
{
    JointIntegral *integral = NEW(ctx, JointIntegral, 1);
    int q = fit->marker->n_random, n_intervals = fit->death->grid.n_intervals;
    integral->fit = fit;
    integral->path = path_new(ctx, model);
    integral->data = joint_marker_data(&integral->path, count);
    integral->rule = quadrature_normal(ctx, q, model->options.quadrature_points);
    integral->survival = survival_new(ctx, model, fit->death);
    integral->baseline = NEW(ctx, double, n_intervals);

    int32_t most = 0;
    for (int32_t i = 0; i < model->cohort->n; i++)
        most = model->n_measured[i] > most ? model->n_measured[i] : most;
    integral->measurements = NEW(ctx, Measurement, most);
    integral->variance_rows = NEW(ctx, double, matrix_at(fit->marker->n_variance, most, 0));
    for (int32_t m = 0; m < most; m++)
        integral->measurements[m].row = mixed_new_row(ctx, &integral->data);

    int n = integral->rule.n_nodes;
    integral->x = NEW(ctx, double, q *n);
    integral->u = NEW(ctx, double, q *n);
    integral->chance = NEW(ctx, double, n);
    integral->work = NEW(ctx, double, n);
    integral->place = NEW(ctx, double, (n_intervals + 2) * n);
    integral->rate = NEW(ctx, double, (n_intervals + 2) * n);
    integral->slope = NEW(ctx, double, (n_intervals + 2) * n);
    return integral;
}

/* Returns the log-likelihood of the measurements. */
static double load_measurements(JointIntegral *integral, int32_t patient)
{
    const MixedData *data = &integral->data;
    int q = data->n_random, n_variance = data->n_variance;
    Small precision = {0};
    double target[SMALL_MAX] = {0}, deviance = 0;
    for (int32_t m = 0; m < data->size[patient]; m++) {
        Measurement *one = &integral->measurements[m];
        MixedRow *row = &one->row;
        data->row(data->state, patient, m, row);
        row->variance = memcpy(integral->variance_rows + matrix_at(n_variance, m, 0), row->variance,
                               (size_t)n_variance * sizeof(double));
        double log_variance = small_dot(n_variance, row->variance, integral->marker.variance);
        one->residual = row->response - small_dot(data->n_fixed, row->fixed, integral->marker.fixed);
        one->precision = exp(-log_variance);
        deviance += M_LN2 + M_LNPI + log_variance + one->precision * one->residual * one->residual;
        for (int a = 0; a < q; a++) {
            target[a] += one->precision * row->random[a] * one->residual;
            for (int b = 0; b < q; b++)
                precision.at[a][b] += one->precision * row->random[a] * row->random[b];
        }
    }
    deviance += log(small_condition(q, &integral->marker.loading, &precision, &integral->standard_root));
    small_product(q, &integral->marker.loading, &integral->standard_root, &integral->given.root);
    small_transposed_times(q, &integral->given.root, target, integral->shift);
    small_times(q, &integral->given.root, integral->shift, integral->given.mean);
    return (small_dot(q, integral->shift, integral->shift) - deviance) / 2;
}

/* out = offset + columns coef */
static void combine_nodes(double *out, double offset, const double *columns, int q, const double *coef, int n)
{
    vector_combine(out, columns, n, q, coef, n);
    for (int node = 0; node < n; node++)
        out[node] += offset;
}

/* Moves the nodes to the mode, and starts each one's log chance with its weight and its density. */
static void place_nodes(JointIntegral *integral)
{
    const Survival *survival = integral->survival;
    const Quadrature *rule = &integral->rule;
    int q = survival->n_effects, n = rule->n_nodes;
    memcpy(integral->chance, rule->log_weight, (size_t)n * sizeof(double));
    for (int a = 0; a < q; a++) {
        double *x = integral->x + a * n;
        combine_nodes(x, survival->mode[a], rule->node, q, survival->root.at[a], n);
        for (int node = 0; node < n; node++)
            integral->chance[node] -= x[node] * x[node] / 2;
    }
    for (int a = 0; a < q; a++) {
        const double *row = integral->standard_root.at[a];
        combine_nodes(integral->u + a * n, small_dot(q, row, integral->shift), integral->x, q, row, n);
    }
}

/* Leaves each node's chance given all the patient's data. Returns the log-likelihood of their survival. */
static double weigh_nodes(JointIntegral *integral)
{
    const Survival *survival = integral->survival;
    int n = integral->rule.n_nodes;
    double *chance = integral->chance;
    for (int k = 0; k < survival->n_pieces; k++) {
        const SurvivalPiece *piece = &survival->pieces[k];
        double *place = integral->place + k * n, *rate = integral->rate + k * n,
               *slope = integral->slope + k * n;
        combine_nodes(place, survival->middle, integral->x, survival->n_effects, piece->pull, n);
        for (int node = 0; node < n; node++) {
            double log_hazard = survival_log_hazard(survival->n_levels, piece, place[node], &slope[node]);
            rate[node] = log_hazard < LARGEST_LOG_HAZARD ? log_hazard : LARGEST_LOG_HAZARD;
        }
        if (!piece->is_death)
            vector_exp(rate, rate, n);
        vector_axpy(chance, piece->is_death ? 1 : -1, rate, n);
    }
    double highest = -INFINITY;
    for (int node = 0; node < n; node++)
        highest = chance[node] > highest ? chance[node] : highest;
    for (int node = 0; node < n; node++)
        chance[node] -= highest;
    vector_exp(chance, chance, n);
    double total = vector_sum(chance, n);
    vector_scale(chance, 1 / total, chance, n);
    return highest + log(total) + survival->log_root_determinant;
}

static void score_measurements(JointIntegral *integral, int32_t patient, double count)
{
    const MixedData *data = &integral->data;
    int q = data->n_random, n = integral->rule.n_nodes;
    double mean[SMALL_MAX] = {0},
           *variance_score = integral->score + mixed_first_variance(integral->fit->marker);
    Small covariance = {0};
    vector_add_dots(mean, integral->u, n, q, integral->chance, n);
    for (int a = 0; a < q; a++) {
        for (int node = 0; node < n; node++)
            integral->work[node] = integral->chance[node] * (integral->u[a * n + node] - mean[a]);
        vector_add_dots(covariance.at[a], integral->u, n, q, integral->work, n);
    }
    for (int32_t m = 0; m < data->size[patient]; m++) {
        const Measurement *one = &integral->measurements[m];
        double loaded[SMALL_MAX], varied[SMALL_MAX], weight = count * one->precision;
        small_transposed_times(q, &integral->marker.loading, one->row.random, loaded);
        small_times(q, &covariance, loaded, varied);
        double error = one->residual - small_dot(q, loaded, mean);
        double square = error * error + small_dot(q, loaded, varied);
        vector_axpy(integral->score, weight * error, one->row.fixed, data->n_fixed);
        for (int j = 0; j < data->n_variance; j++)
            variance_score[j] += (weight * square - count) * one->row.variance[j] / 2;
        for (int a = 0; a < q; a++)
            for (int b = 0; b < q; b++)
                integral->loading_score.at[a][b] +=
                    weight * one->row.random[a] * (error * mean[b] - varied[b]);
    }
}

/* Spreads the nodes' amounts over the levels at which the death design was made. */
static void spread_over_levels(int n_levels, const double *place, const double *amount, int n, double *shares)
{
    if (n_levels == 2) {
        shares[1] = vector_dot(place, amount, n);
        shares[0] = vector_sum(amount, n) - shares[1];
        return;
    }
    for (int node = 0; node < n; node++) {
        Stencil stencil = survival_stencil(n_levels, place[node]);
        for (int k = 0; k < 4; k++)
            shares[stencil.level[k]] += amount[node] * stencil.weight[k];
    }
}

static void score_piece(JointIntegral *integral, int k, double count)
{
    const Survival *survival = integral->survival;
    const SurvivalPiece *piece = &survival->pieces[k];
    const JointFit *fit = integral->fit;
    int q = survival->n_effects, n = integral->rule.n_nodes, p = fit->death->rows.n_columns;
    double *amount = integral->work, shares[SURVIVAL_MAX_LEVELS] = {0}, moments[SMALL_MAX] = {0};
    for (int node = 0; node < n; node++)
        amount[node] = count * integral->chance[node] * (piece->is_death ? 1 : -integral->rate[k * n + node]);
    spread_over_levels(survival->n_levels, integral->place + k * n, amount, n, shares);
    double *coef_score = integral->score + fit->marker->n_parameters;
    for (int level = 0; level < survival->n_levels; level++) {
        integral->score[fit->n_parameters + piece->interval] += shares[level];
        for (int j = 0; j < p; j++)
            coef_score[j] += shares[level] * (piece->death[level * p + j] - fit->death->rows.center[j]);
    }

    vector_multiply(amount, amount, integral->slope + k * n, n);
    vector_axpy(integral->score, vector_sum(amount, n) / piece->spacing, piece->fixed, fit->marker->n_fixed);
    vector_add_dots(moments, integral->u, n, q, amount, n);
    for (int a = 0; a < q; a++)
        for (int b = 0; b < q; b++)
            integral->loading_score.at[a][b] += piece->random[a] * moments[b] / piece->spacing;
}

static double add_patient(JointIntegral *integral, int32_t patient, double count)
{
    double loglik = load_measurements(integral, patient);
    survival_load(integral->survival, patient, integral->marker.fixed, &integral->given, &integral->hazard);
    place_nodes(integral);
    loglik += weigh_nodes(integral);
    score_measurements(integral, patient, count);
    for (int k = 0; k < integral->survival->n_pieces; k++)
        score_piece(integral, k, count);
    return count * loglik;
}

double joint_integral(DtrContext *ctx, JointIntegral *integral, const double *parameters, double *score)
{
    const JointFit *fit = integral->fit;
    const MixedFit *marker = fit->marker;
    int n_intervals = fit->death->grid.n_intervals;
    vector_exp(integral->baseline, parameters + fit->n_parameters, n_intervals);
    integral->marker = mixed_parameters(marker, parameters);
    integral->hazard = (DeathHazard){parameters + marker->n_parameters, integral->baseline};
    integral->score = memset(score, 0, (size_t)(fit->n_parameters + n_intervals) * sizeof(double));
    integral->loading_score = (Small){0};

    double loglik = 0;
    for (int32_t i = 0; i < integral->data.n_groups; i++) {
        context_poll(ctx);
        if (mixed_count(&integral->data, i) > 0)
            loglik += add_patient(integral, i, mixed_count(&integral->data, i));
    }
    for (int a = 0; a < marker->n_random; a++)
        for (int b = 0; b < marker->n_random; b++)
            if (marker->scale[b] > 0)
                score[marker->n_fixed + small_packed_at(a, b)] +=
                    marker->scale[a] * integral->loading_score.at[a][b];
    return loglik;
}
