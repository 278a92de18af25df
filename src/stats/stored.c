#include "stats/stored.h"

#include <math.h>

#include <gsl/gsl_cdf.h>

#include "stats/pool.h"

/* Wide enough for a copy that was written with 15 digits. */
#define COPY_TOLERANCE 1e-9
/* Past these, a spline's cubes would overflow. */
#define MAX_KNOT 1e100
#define MIN_KNOT_GAP 1e-100

bool stored_refuse(DtrContext *ctx, const char *what, const char *reason)
{
    context_fail(ctx, DTR_INVALID_ARGUMENT, "the %s is not valid: %s", what, reason);
    return context_hint(ctx, "Compute it again with the aggregate that made it.");
}

static bool check_version(DtrContext *ctx, const char *what, double version)
{
    if (version == STORED_FORMAT_VERSION)
        return true;
    if (isnan(version))
        return stored_refuse(ctx, what, "format_version is NULL");
    return stored_refuse(ctx, what,
                         context_format(ctx, "format_version is %.0f, and this version of dtr reads %d",
                                        version, STORED_FORMAT_VERSION));
}

static bool refuse_element(DtrContext *ctx, const char *what, const char *field, int32_t index,
                           const char *fault)
{
    return stored_refuse(ctx, what, context_format(ctx, "%s[%d] %s", field, index + 1, fault));
}

bool stored_curve_read(DtrContext *ctx, const StoredCurve *stored, Curve *curve)
{
    int32_t n = stored->time.n;
    if (!check_version(ctx, "curve", stored->version))
        return false;
    if (n < 0 || stored->at_risk.n != n || stored->events.n != n || stored->cumulative.n != n ||
        (stored->of_risk && stored->competing.n != n))
        return stored_refuse(ctx, "curve", "its arrays must be lists of one length");
    if (stored->of_risk &&
        (!isfinite(stored->last_time) || (n > 0 && stored->last_time < stored->time.values[n - 1])))
        return stored_refuse(ctx, "curve", "last_time must be finite and not before the last step");
    *curve = (Curve){n,
                     stored->time.values,
                     stored->at_risk.values,
                     stored->events.values,
                     stored->cumulative.values,
                     stored->of_risk ? stored->competing.values : NULL};
    return true;
}

static bool check_risk_steps(DtrContext *ctx, const Curve *curve)
{
    Incidence incidence = INCIDENCE_START;
    for (int32_t i = 0; i < curve->n_steps; i++) {
        double events = curve->events[i], competing = curve->competing[i], risk = curve->cumulative[i];
        if (!isfinite(curve->at_risk[i]) || !(events >= 0 && competing >= 0 && events + competing > 0) ||
            (events + competing) * (1 - COPY_TOLERANCE) > curve->at_risk[i])
            return refuse_element(
                ctx, "curve", "events", i,
                "and competing must be 0 or more, and their sum positive and at most at_risk");
        aalen_johansen_step(&incidence, curve->at_risk[i], events, competing);
        double before = i > 0 ? curve->cumulative[i - 1] : 0;
        if (!(fabs(risk - incidence.risk) <= COPY_TOLERANCE && risk >= before && risk <= 1))
            return refuse_element(ctx, "curve", "risk", i, "must follow from the steps so far");
    }
    return true;
}

bool stored_curve_check_steps(DtrContext *ctx, const Curve *curve)
{
    for (int32_t i = 0; i < curve->n_steps; i++)
        if (!isfinite(curve->time[i]) || (i > 0 && curve->time[i] <= curve->time[i - 1]))
            return refuse_element(ctx, "curve", "time", i, "must be finite and later than the one before");
    if (curve->competing)
        return check_risk_steps(ctx, curve);
    double hazard = 0;
    for (int32_t i = 0; i < curve->n_steps; i++) {
        if (!isfinite(curve->at_risk[i]) || !(curve->events[i] > 0 && curve->events[i] <= curve->at_risk[i]))
            return refuse_element(ctx, "curve", "events", i, "must be positive and at most at_risk");
        hazard += curve->events[i] / curve->at_risk[i];
        if (!(fabs(curve->cumulative[i] - hazard) <= COPY_TOLERANCE * hazard))
            return refuse_element(ctx, "curve", "cumulative_hazard", i,
                                  "must be the sum of events / at_risk");
    }
    return true;
}

bool stored_coefficients_check(DtrContext *ctx, const StoredCoefficients *stored)
{
    if (!check_version(ctx, "fit", stored->version))
        return false;
    if (stored->coef.n < 0 || stored->std_error.n != stored->coef.n)
        return stored_refuse(ctx, "fit", "coef and std_error must be lists of one length");
    for (int32_t j = 0; j < stored->coef.n; j++) {
        double coef = stored->coef.values[j], std_error = stored->std_error.values[j];
        if (isinf(coef))
            return refuse_element(ctx, "fit", "coef", j, "must be finite");
        if (isinf(std_error) || std_error <= 0)
            return refuse_element(ctx, "fit", "std_error", j, "must be positive and finite");
        if (isnan(coef) && !isnan(std_error))
            return refuse_element(ctx, "fit", "std_error", j, "has no coefficient");
    }
    return true;
}

WaldSummary stored_coefficient_summary(const StoredCoefficients *stored, int column, double level)
{
    double estimate = stored->coef.values[column], std_error = stored->std_error.values[column];
    double reach = pool_critical_value(level, INFINITY) * std_error, z = estimate / std_error;
    return (WaldSummary){estimate,         std_error, estimate - reach,
                         estimate + reach, z,         isnan(z) ? NAN : 2 * gsl_cdf_ugaussian_Q(fabs(z))};
}

bool stored_structural_read(DtrContext *ctx, const StoredStructural *stored, StructuralFit *fit)
{
    int32_t n = stored->knots.n;
    if (!check_version(ctx, "fit", stored->version))
        return false;
    if (n < 0 || n > SPLINE_MAX_KNOTS || stored->coef.n != n)
        return stored_refuse(
            ctx, "fit",
            context_format(ctx, "knots and coef must be lists of one length, at most %d", SPLINE_MAX_KNOTS));
    if (isinf(stored->at_minus_infinity) || isinf(stored->at_plus_infinity))
        return stored_refuse(ctx, "fit", "at_minus_infinity and at_plus_infinity must be finite or NULL");
    if (isnan(stored->logit))
        return stored_refuse(ctx, "fit", "logit is NULL");
    *fit = (StructuralFit){.n_knots = n,
                           .logit = stored->logit != 0,
                           .at_minus_infinity = stored->at_minus_infinity,
                           .at_plus_infinity = stored->at_plus_infinity};
    for (int32_t k = 0; k < n; k++) {
        fit->knot[k] = stored->knots.values[k];
        fit->coef[k] = stored->coef.values[k];
        if (!(fabs(fit->knot[k]) <= MAX_KNOT) || (k > 0 && fit->knot[k] - fit->knot[k - 1] < MIN_KNOT_GAP))
            return refuse_element(ctx, "fit", "knots", k, "must be finite and above the one before");
        if (!isfinite(fit->coef[k]))
            return refuse_element(ctx, "fit", "coef", k, "must be finite");
    }
    return true;
}
