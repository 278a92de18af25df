#include "stats/structural.h"

#include <math.h>
#include <string.h>

#include <gsl/gsl_statistics_double.h>

#include "stats/logistic.h"
#include "stats/sort.h"
#include "stats/vector.h"

/* Groups are minus infinity, the finite thresholds in order, then plus infinity. */
static int group_of(const double *finite, int n_finite, double threshold)
{
    return (int)sort_count_up_to(finite, n_finite, threshold) + (threshold == INFINITY);
}

static bool fail_undetermined(DtrContext *ctx, int n_knots)
{
    context_fail(ctx, DTR_TOO_LITTLE_DATA, "the rows do not determine a curve with %d knots", n_knots);
    return context_hint(ctx, "Use fewer knots, or leave out the thresholds whose weights are all 0.");
}

static Distribution *group_rows(DtrContext *ctx, int32_t n, const double *y, const double *threshold,
                                const double *weight, const double *finite, int n_finite)
{
    GroupSpan *span = NEW(ctx, GroupSpan, n);
    RunWeights weights = {
        .n_groups = n_finite + 2,
        .span = span,
        .count = context_copy(ctx, weight, (size_t)n, sizeof *weight),
        .ratio = NEW(ctx, double, n),
        /* Naming each row's scale keeps the groups' sums apart, however unlike their sizes. */
        .scale_row = NEW(ctx, int32_t, n),
        .scale = NEW(ctx, double, n_finite + 2)};
    for (int32_t i = 0; i < n; i++) {
        context_poll_at(ctx, i);
        int group = group_of(finite, n_finite, threshold[i]);
        span[i] = (GroupSpan){(uint16_t)group, (uint16_t)group};
        weights.ratio[i] = 1;
    }
    for (int group = 0; group < weights.n_groups; group++)
        weights.scale[group] = 1;

    RankFrame *frame = NEW(ctx, RankFrame, 1);
    ranking_frame_init(ctx, frame, n, n, context_copy(ctx, y, (size_t)n, sizeof *y));
    Ranking ranking = ranking_at(frame, NEW(ctx, char, ranking_bytes(frame)));
    ranking_sort(ctx, frame, &ranking);
    Distribution *distribution = distribution_create(ctx, frame, weights.n_groups);
    distribution_weigh(ctx, distribution, &weights);
    distribution_complete(ctx, distribution, &ranking);
    return distribution;
}

static bool fit_curve(DtrContext *ctx, const CurveProblem *problem, const double *finite, int n_finite,
                      int n_knots, StructuralFit *fit)
{
    CurveBasis basis;
    curve_basis_init(ctx, &basis, finite, n_finite, n_knots);
    double *curve = NEW(ctx, double, curve_width(&basis));
    if (!curve_fit_quantile(ctx, curve_solver(ctx, &basis), problem, curve))
        return fail_undetermined(ctx, basis.n_columns);
    fit->n_knots = basis.n_columns;
    memcpy(fit->knot, basis.knot, sizeof fit->knot);
    memcpy(fit->coef, curve + n_finite, (size_t)basis.n_columns * sizeof *curve);
    return true;
}

static double check_loss(DtrContext *ctx, const StructuralFit *fit, const Distribution *distribution,
                         const double *finite, double tau)
{
    const RunWeights *rows = &distribution->weights;
    double *height = NEW(ctx, double, rows->n_groups), loss = 0;
    height[0] = fit->at_minus_infinity;
    height[rows->n_groups - 1] = fit->at_plus_infinity;
    for (int group = 1; group < rows->n_groups - 1; group++)
        height[group] = structural_predict(fit, finite[group - 1]);
    for (int32_t i = 0; i < distribution->frame->n; i++) {
        double residual = distribution->frame->fixed_value[i] - height[rows->span[i].first];
        if (rows->count[i] > 0)
            loss += rows->count[i] * residual * (tau - (residual < 0));
    }
    return loss;
}

/* NULL if there are too many. */
static double *finite_thresholds(DtrContext *ctx, int32_t n, const double *threshold, int *n_distinct)
{
    double *finite = NEW(ctx, double, n);
    int64_t n_finite = 0;
    for (int32_t i = 0; i < n; i++)
        if (isfinite(threshold[i]))
            finite[n_finite++] = threshold[i];
    sort_values(ctx, finite, n_finite);
    n_finite = sort_unique(finite, n_finite);
    *n_distinct = (int)n_finite;
    if (n_finite <= STRUCTURAL_MAX_THRESHOLDS)
        return finite;
    context_fail(ctx, DTR_PAST_LIMIT, "the rows have %lld different thresholds, and the limit is %d",
                 (long long)n_finite, STRUCTURAL_MAX_THRESHOLDS);
    context_hint(ctx, "Round the thresholds to a grid.");
    return NULL;
}

bool structural_fit(DtrContext *ctx, int32_t n, const double *y, const double *threshold,
                    const double *weight, double tau, int n_knots, StructuralFit *fit)
{
    int n_finite;
    const double *finite = finite_thresholds(ctx, n, threshold, &n_finite);
    if (!finite)
        return false;
    const Distribution *distribution = group_rows(ctx, n, y, threshold, weight, finite, n_finite);
    double *own = NEW(ctx, double, n_finite + 2);
    distribution_quantiles(distribution, tau, own);
    *fit = (StructuralFit){.at_minus_infinity = own[0], .at_plus_infinity = own[n_finite + 1]};
    if (n_finite > 0) {
        CurveProblem problem = {distribution, 1, tau, own + 1, 0, 0};
        gsl_stats_minmax(&problem.lowest, &problem.highest, y, 1, (size_t)n);
        if (!fit_curve(ctx, &problem, finite, n_finite, n_knots, fit))
            return false;
    }
    fit->objective = check_loss(ctx, fit, distribution, finite, tau);
    return true;
}

static bool fit_logits(DtrContext *ctx, const CurveBasis *basis, const double *share, const double *total,
                       StructuralFit *fit)
{
    int n = basis->n_thresholds, p = basis->n_columns, n_weighted = 0;
    for (int k = 0; k < n; k++)
        n_weighted += total[k] > 0;
    if (n_weighted < p)
        return fail_undetermined(ctx, p);
    ShareCurve *curve = share_curve_create(ctx, basis, total);
    if (!share_curve_fit(curve, share, NEW(ctx, double, n))) {
        context_fail(ctx, DTR_NOT_CONVERGED, "the logistic regression on the threshold did not converge");
        return context_hint(ctx, "Use fewer knots.");
    }
    memcpy(fit->knot, basis->knot, sizeof fit->knot);
    fit->logit = curve->mean > 0 && curve->mean < 1;
    fit->n_knots = fit->logit ? p : 1;
    if (!fit->logit) {
        fit->coef[0] = curve->mean;
        return true;
    }
    if (!curve->warm)
        context_note(ctx, "the fitted mortality reaches 0 or 1 at some thresholds; use fewer knots");
    for (int j = 0; j < p; j++)
        vector_axpy(fit->coef, curve->coef[j], basis->columns + (size_t)j * curve_width(basis) + n, p);
    return true;
}

bool structural_fit_mortality(DtrContext *ctx, int32_t n, const double *dead, const double *threshold,
                              const double *weight, int n_knots, StructuralFit *fit)
{
    int n_finite;
    const double *finite = finite_thresholds(ctx, n, threshold, &n_finite);
    if (!finite)
        return false;
    double *share = NEW(ctx, double, n_finite + 2), *total = NEW(ctx, double, n_finite + 2);
    for (int32_t i = 0; i < n; i++) {
        context_poll_at(ctx, i);
        int group = group_of(finite, n_finite, threshold[i]);
        share[group] += weight[i] * dead[i];
        total[group] += weight[i];
    }
    for (int group = 0; group < n_finite + 2; group++)
        share[group] = total[group] > 0 ? share[group] / total[group] : NAN;
    *fit = (StructuralFit){
        .at_minus_infinity = share[0], .at_plus_infinity = share[n_finite + 1], .objective = NAN};
    if (n_finite == 0)
        return true;
    CurveBasis basis;
    curve_basis_init(ctx, &basis, finite, n_finite, n_knots);
    return fit_logits(ctx, &basis, share + 1, total + 1, fit);
}

double structural_predict(const StructuralFit *fit, double threshold)
{
    if (isinf(threshold))
        return threshold < 0 ? fit->at_minus_infinity : fit->at_plus_infinity;
    if (fit->n_knots == 0 || isnan(threshold))
        return NAN;
    double row[SPLINE_MAX_KNOTS] = {1};
    if (fit->n_knots > 1) {
        Spline spline;
        spline_init(&spline, fit->knot, fit->n_knots, true);
        spline_evaluate(&spline, threshold, row);
    }
    double height = vector_dot(row, fit->coef, fit->n_knots);
    return fit->logit ? 1 / (1 + exp(-height)) : height;
}
