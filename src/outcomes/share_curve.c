#include "outcomes/share_curve.h"

#include <math.h>
#include <string.h>

#include "stats/logistic.h"

struct ShareCurve {
    LogisticData data;
    double *workspace;
    double coef[SPLINE_MAX_KNOTS];
    bool warm;
};

ShareCurve *share_curve_create(DtrContext *ctx, const CurveBasis *basis, const double *weight)
{
    int n = basis->n_thresholds, p = basis->n_columns;
    double *by_rows = NEW(ctx, double, (size_t)n *(size_t)p);
    for (int k = 0; k < n; k++)
        for (int j = 0; j < p; j++)
            by_rows[k * p + j] = basis->columns[j * curve_width(basis) + k];
    ShareCurve *curve = NEW(ctx, ShareCurve, 1);
    curve->data = (LogisticData){n, p, by_rows, NULL, weight};
    curve->workspace = NEW(ctx, double, LOGISTIC_WORKSPACE(n, p));
    return curve;
}

void share_curve_forget(ShareCurve *curve)
{
    curve->warm = false;
}

bool share_curve_fit(ShareCurve *curve, const double *own, double *fitted)
{
    LogisticData *data = &curve->data;
    double events = 0, total = 0;
    for (int k = 0; k < data->n_rows; k++) {
        events += data->weight[k] > 0 ? data->weight[k] * own[k] : 0;
        total += data->weight[k];
    }
    if (events == 0 || events == total) {
        memcpy(fitted, own, (size_t)data->n_rows * sizeof *own);
        return true;
    }
    for (int j = 0; !curve->warm && j < data->n_columns; j++) {
        double constant = 0;
        for (int k = 0; k < data->n_rows; k++)
            constant += data->x[k * data->n_columns + j];
        curve->coef[j] = constant * log(events / (total - events));
    }
    data->share = own;
    LogisticStatus status = logistic_fit(data, curve->coef, fitted, curve->workspace);
    curve->warm = status == LOGISTIC_CONVERGED;
    return status != LOGISTIC_NOT_CONVERGED;
}
