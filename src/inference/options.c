#include "inference/comparison.h"

#include <math.h>

#include "records/calendar.h"
#include "stats/sort.h"
#include "stats/structural.h"

/* About 270 years: past it, a number is a date or a time in seconds, given by mistake. */
#define MAX_DAYS 1e5
#define LONGEST_DEFAULT_WINDOW 180
#define MAX_LOST_HAZARD 1000

void options_default(Options *options, Method method)
{
    bool paper = method == METHOD_HU_HOGAN;
    *options = (Options){
        .method = method,
        .higher_is_better = true,
        .rules = {.treat_unmeasured = paper, .grace = paper ? 0 : 30},
        .weights = {.weighted = true,
                    .as_printed = paper,
                    .truncation = {paper ? 0.05 : 0, paper ? 0.95 : 1}},
        .outcomes = {.window = NAN, .measurement_proves_survival = paper},
        .joint = {.until = INFINITY},
        .knots = STRUCTURAL_DEFAULT_KNOTS,
        .imputations = 20,
        .bootstraps = 200,
        .level = 0.95,
        .seed = 1,
        .reference = "immediate",
    };
}

static bool refuse(DtrContext *ctx, const char *name, double value, const char *expected)
{
    context_fail(ctx, DTR_INVALID_ARGUMENT, "%s cannot be %g", name, value);
    return context_hint(ctx, "Give %s.", expected);
}

static bool check_count(DtrContext *ctx, const char *name, int value, int lowest, int highest)
{
    if (value >= lowest && value <= highest)
        return true;
    context_fail(ctx, value > highest ? DTR_PAST_LIMIT : DTR_INVALID_ARGUMENT, "%s cannot be %d", name,
                 value);
    return context_hint(ctx, "Give a number from %d to %d.", lowest, highest);
}

/* Values must lie strictly between `above` and `below`. */
static bool check_list(DtrContext *ctx, const char *name, NumberList *list, int longest, double above,
                       double below, const char *expected)
{
    if (list->n > longest) {
        context_fail(ctx, DTR_PAST_LIMIT, "%s has %d values, and the limit is %d", name, list->n, longest);
        return context_hint(ctx, "Give fewer values.");
    }
    for (int i = 0; i < list->n; i++)
        if (!(list->value[i] > above && list->value[i] < below)) {
            context_fail(ctx, DTR_INVALID_ARGUMENT, "%s cannot include %g", name, list->value[i]);
            return context_hint(ctx, "Give %s.", expected);
        }
    sort_values(ctx, list->value, list->n);
    list->n = (int)sort_unique(list->value, list->n);
    return true;
}

static bool check_lists(DtrContext *ctx, Options *options)
{
    return check_list(ctx, "thresholds", &options->rules.thresholds, MAX_THRESHOLDS, -INFINITY, INFINITY,
                      "finite numbers; never and immediate are always included") &&
           check_list(ctx, "horizons", &options->horizons, MAX_HORIZONS, 0, MAX_DAYS,
                      "days after entry, above 0 and below 100000") &&
           check_list(ctx, "quantiles", &options->quantiles, MAX_QUANTILES, 0, 1,
                      "shares between 0 and 1, such as 0.5 for the median") &&
           check_list(ctx, "lost_hazard", &options->lost_hazard, MAX_LOST_VALUES, 0, MAX_LOST_HAZARD,
                      "factors above 0 and below 1000, such as '{1,2,3}'") &&
           check_list(ctx, "lost_shift", &options->lost_shift, MAX_LOST_VALUES, -INFINITY, INFINITY,
                      "finite numbers in the marker's units, such as '{0,-100}'");
}

static bool check_resampling(DtrContext *ctx, const Options *options)
{
    if (!check_count(ctx, "imputations", options->imputations, 1, MAX_IMPUTATIONS) ||
        !check_count(ctx, "bootstraps", options->bootstraps, 0, MAX_BOOTSTRAPS))
        return false;
    if (options->bootstraps == 1)
        return refuse(ctx, "bootstraps", 1, "0 for no intervals, or at least 2; 200 is usual");
    if (options->imputations == 1 && options->bootstraps > 0)
        return refuse(ctx, "imputations", 1, "at least 2 for intervals, or bootstraps => 0; 20 is usual");
    if (!(options->level > 0 && options->level < 1))
        return refuse(ctx, "level", options->level, "a share between 0 and 1, such as 0.95");
    return true;
}

/* Like the times in the records, so that a death on the day of a horizon is not missed by rounding. */
static void tidy_times(Options *options)
{
    for (int h = 0; h < options->horizons.n; h++)
        if (options->horizons.value[h] > TIME_ROUNDING)
            options->horizons.value[h] = time_scale_tidy(options->horizons.value[h]);
    options->rules.grace = time_scale_tidy(options->rules.grace);
    options->outcomes.window = time_scale_tidy(options->outcomes.window);
}

/* An argument that the choice for drop-out leaves without effect would otherwise be ignored in silence. */
static bool check_dropout(DtrContext *ctx, Options *options)
{
    WeightOptions *weights = &options->weights;
    if (options->kind->weights_dropout && !weights->weighted && !weights->dropout_formula)
        weights->for_dropout = false;
    options->outcomes.set_censored_aside = weights->for_dropout;
    if (!weights->for_dropout && weights->dropout_formula)
        return context_fail(ctx, DTR_INVALID_ARGUMENT, "dropout_model needs dropout => 'weight'") ||
               context_hint(ctx, "Give that too, or leave dropout_model out to impute the lost.");
    if (weights->for_dropout && !weights->weighted)
        return context_fail(ctx, DTR_INVALID_ARGUMENT, "weights for drop-out need weighted => true") ||
               context_hint(
                   ctx,
                   "Leave out weighted. A saved run also has the estimates without the weights of starting.");
    if (weights->for_dropout && options->lost_hazard.n + options->lost_shift.n > 0)
        return context_fail(ctx, DTR_INVALID_ARGUMENT,
                            "lost_hazard and lost_shift need dropout => 'impute'") ||
               context_hint(ctx, "They change what is imputed for the lost, and under weights nothing is.");
    return true;
}

static bool check_calibration(DtrContext *ctx, const Options *options)
{
    if (options->weights.calibrate && !options->weights.weighted)
        return context_fail(ctx, DTR_INVALID_ARGUMENT, "calibrate needs weighted => true") ||
               context_hint(ctx, "Leave out one of the two. A saved run also has the unweighted estimates.");
    if (options->weights.calibrate && options->weights.as_printed)
        return context_fail(ctx, DTR_INVALID_ARGUMENT, "calibrate needs method => 'dtr'") ||
               context_hint(ctx, "Leave out one of the two. The paper's weights have no totals to keep.");
    return true;
}

double outcome_window(double horizon, double window)
{
    return isnan(window) ? fmin(LONGEST_DEFAULT_WINDOW, horizon / 2) : window;
}

bool options_check(DtrContext *ctx, Options *options)
{
    tidy_times(options);
    if (!check_lists(ctx, options) || !check_resampling(ctx, options) || !check_dropout(ctx, options) ||
        !check_calibration(ctx, options) || !check_count(ctx, "knots", options->knots, 2, SPLINE_MAX_KNOTS))
        return false;
    if (options->joint.quadrature_points != 0 &&
        !check_count(ctx, "quadrature_points", options->joint.quadrature_points, 3, MAX_QUADRATURE_POINTS))
        return false;
    if (!(options->rules.grace >= 0 && options->rules.grace < MAX_DAYS))
        return refuse(ctx, "grace", options->rules.grace, "days, from 0 to below 100000");
    if (options->outcomes.window < 0 || options->outcomes.window >= MAX_DAYS)
        return refuse(ctx, "outcome_window", options->outcomes.window, "days, from 0 to below 100000");
    if (!(options->joint.until > 0))
        return refuse(ctx, "until", options->joint.until, "a positive number of days");
    const double *cut = options->weights.truncation;
    if (!(cut[0] >= 0 && cut[0] < cut[1] && cut[1] <= 1)) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "truncation cannot be {%g,%g}", cut[0], cut[1]);
        return context_hint(ctx, "Give two ascending shares, such as '{0.01,0.99}', or '{0,1}' for none.");
    }
    if (options->kind->over_time && cut[0] > 0) {
        context_note(ctx,
                     "dtr.%s cuts back only large weights, so the first share in truncation has no effect",
                     options->kind->name);
        options->weights.truncation[0] = 0;
    }
    if (options->horizons.n > 0) {
        double last = options->horizons.value[options->horizons.n - 1];
        options->joint.until = last + outcome_window(last, options->outcomes.window);
    }
    return true;
}
