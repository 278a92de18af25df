/* The marker's mixed model: its designs, its scale and its fit. */
#include "outcomes/marker/joint/parts.h"

#include <string.h>

/* The scale is chosen on at most about this many patients. */
#define SCALE_PATIENTS 5000
#define SCALE_TOLERANCE 0.5

static const char *const scale_names[] = {"auto", "identity", "sqrt", "log"};

const char *joint_scale_name(MarkerScale scale)
{
    return scale_names[scale];
}

static void measurement_row(void *state, int32_t patient, int32_t index, MixedRow *row)
{
    Path *path = state;
    const JointModel *model = path->model;
    const CohortVariable *marker = &model->cohort->variables[COHORT_MARKER];
    int32_t at = marker->first[patient] + index;
    if (path->patient != patient)
        path_select(path, patient);
    Path into_row = *path;
    into_row.fixed = row->fixed;
    into_row.random = row->random;
    path_move(&into_row, marker->time[at]);
    design_row(model->variance, path->inputs, path->variance);
    row->variance = path->variance;
    row->response = joint_to_scale(model->options.scale, marker->value[at]);
}

MixedData joint_marker_data(Path *path, const int32_t *count)
{
    const JointModel *model = path->model;
    const Design *fixed = model->fixed;
    return (MixedData){.n_groups = model->cohort->n,
                       .n_fixed = fixed->n_columns,
                       .n_random = model->random->n_columns,
                       .n_variance = model->variance->n_columns,
                       .size = model->n_measured,
                       .count = count,
                       .varies = fixed->timed,
                       .n_smooths = fixed->n_smooths,
                       .smooths = fixed->smooths,
                       .row = measurement_row,
                       .state = path,
                       .start = model->start};
}

typedef struct {
    int64_t n, negative, zero;
    double lowest, highest, least_positive;
} Measurements;

static Measurements survey_measurements(DtrContext *ctx, JointModel *model)
{
    const Cohort *cohort = model->cohort;
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    Measurements seen = {.lowest = INFINITY, .highest = -INFINITY, .least_positive = INFINITY};
    model->n_measured = NEW_SHARED(ctx, int32_t, cohort->n);
    for (int32_t i = 0; i < cohort->n; i++)
        for (int32_t at = marker->first[i]; at < marker->first[i + 1]; at++) {
            double value = marker->value[at];
            if (marker->time[at] > model->options.until + TIME_TOLERANCE)
                break;
            model->n_measured[i]++;
            seen.n++;
            seen.negative += value < 0;
            seen.zero += value == 0;
            seen.lowest = value < seen.lowest ? value : seen.lowest;
            seen.highest = value > seen.highest ? value : seen.highest;
            if (value > 0 && value < seen.least_positive)
                seen.least_positive = value;
        }
    return seen;
}

static int64_t outside_scale(const Measurements *seen, MarkerScale scale)
{
    return scale == SCALE_SQRT ? seen->negative : scale == SCALE_LOG ? seen->negative + seen->zero : 0;
}

static bool refuse_late_measurements(DtrContext *ctx, const JointModel *model)
{
    const CohortVariable *marker = &model->cohort->variables[COHORT_MARKER];
    double earliest = INFINITY;
    for (int32_t at = 0; at < marker->first[model->cohort->n]; at++)
        earliest = fmin(earliest, marker->time[at]);
    context_fail(ctx, DTR_TOO_LITTLE_DATA,
                 "the marker model cannot be fitted, because \"%s\" has no measurements in the time used",
                 marker->name);
    if (isinf(earliest))
        return context_hint(ctx, "Check that eligible leaves patients who are measured from time zero on.");
    context_detail(ctx, "The earliest is on day %g, and the time used ends on day %g.", earliest,
                   model->options.until);
    return context_hint(
        ctx, "Check that visits and entry are on one clock and in one unit, or look further ahead.");
}

static bool check_measurements(DtrContext *ctx, const JointModel *model, const Measurements *seen)
{
    const char *name = model->cohort->variables[COHORT_MARKER].name;
    MarkerScale scale = model->options.scale;
    if (outside_scale(seen, scale) > 0) {
        context_fail(ctx, DTR_BAD_DATA, "marker_scale '%s' needs \"%s\" to be %s", scale_names[scale], name,
                     scale == SCALE_LOG ? "positive" : "0 or more");
        context_detail(ctx, "Measurements that are not: %lld. The lowest is %g.",
                       (long long)outside_scale(seen, scale), seen->lowest);
        return context_hint(ctx, "Correct them, or use marker_scale => '%s'.",
                            seen->negative > 0 ? "identity" : "sqrt");
    }
    if (seen->lowest < seen->highest)
        return true;
    if (seen->n == 0)
        return refuse_late_measurements(ctx, model);
    context_fail(ctx, DTR_TOO_LITTLE_DATA,
                 "the marker model cannot be fitted, because \"%s\" has only one value", name);
    return context_hint(ctx, "Check that the marker names the right column.");
}

typedef struct {
    const Cohort *cohort;
    int32_t *patient, *measurement;
} MeasurementSample;

static void sample_inputs(const void *state, int64_t row, double *inputs)
{
    const MeasurementSample *sample = state;
    double time = sample->cohort->variables[COHORT_MARKER].time[sample->measurement[row]];
    cohort_inputs(sample->cohort, sample->patient[row], time, inputs);
}

static bool build_designs(DtrContext *ctx, JointModel *model, int64_t n_rows)
{
    const Cohort *cohort = model->cohort;
    MeasurementSample rows = {cohort, NEW(ctx, int32_t, n_rows), NEW(ctx, int32_t, n_rows)};
    int64_t row = 0;
    for (int32_t i = 0; i < cohort->n; i++)
        for (int32_t index = 0; index < model->n_measured[i]; index++, row++) {
            rows.patient[row] = i;
            rows.measurement[row] = cohort->variables[COHORT_MARKER].first[i] + index;
        }
    DesignSample sample = {n_rows, sample_inputs, &rows};
    const struct {
        FormulaUse use;
        const char *text;
        Design **design;
    } parts[] = {{FORMULA_MARKER, model->options.marker_model, &model->fixed},
                 {FORMULA_RANDOM, model->options.random_effects, &model->random},
                 {FORMULA_VARIANCE, model->options.variance_model, &model->variance}};
    for (size_t k = 0; k < sizeof parts / sizeof *parts; k++) {
        const Formula *formula = formula_parse(ctx, cohort, parts[k].use, parts[k].text);
        *parts[k].design = formula ? design_build(ctx, cohort, formula, &sample) : NULL;
        if (!*parts[k].design)
            return false;
    }
    context_free(ctx, rows.patient);
    context_free(ctx, rows.measurement);
    return true;
}

static bool check_width(DtrContext *ctx, const char *argument, const Design *design, int most,
                        const char *hint)
{
    if (design->n_columns <= most)
        return true;
    context_fail(ctx, DTR_PAST_LIMIT, "%s makes %d columns with the intercept, and the limit is %d", argument,
                 design->n_columns, most);
    return context_hint(ctx, "%s", hint);
}

/* A 0 on the root scale stands for all that is below half of the least positive value. */
static double log_jacobian(const JointModel *model, const int32_t *count, double least_positive)
{
    const CohortVariable *marker = &model->cohort->variables[COHORT_MARKER];
    double sum = 0;
    for (int32_t i = 0; i < model->cohort->n && model->options.scale != SCALE_IDENTITY; i++)
        for (int32_t index = 0; index < model->n_measured[i] && count[i] > 0; index++) {
            double value = marker->value[marker->first[i] + index];
            if (model->options.scale == SCALE_LOG)
                sum -= log(value);
            else
                sum -= log(value > 0 ? 4 * value : least_positive / 2) / 2;
        }
    return sum;
}

/* Of the measurements in their own units, with a constant residual variance. Infinite if the fit fails. */
static double scale_deviance(DtrContext *ctx, const JointModel *model, const int32_t *count,
                             const Measurements *seen, double *root)
{
    DtrMark mark = context_mark(ctx);
    Path path = path_new(ctx, model);
    MixedData data = joint_marker_data(&path, count);
    data.n_variance = 1;
    const MixedFit *fit = mixed_fit(ctx, &data, NULL, SCALE_TOLERANCE);
    double deviance = INFINITY;
    if (fit) {
        memcpy(root, fit->root, sizeof fit->root);
        deviance = fit->deviance -
                   2 * log_jacobian(model, count, seen->least_positive) * fit->residual_df / fit->n_rows;
    }
    context_release(ctx, mark);
    return deviance;
}

/* Takes the best of these scales on a sample, whose fit also spares the whole cohort's its first steps. */
static void try_scales(DtrContext *ctx, JointModel *model, const Measurements *seen, MarkerScale first,
                       MarkerScale last)
{
    int32_t n = model->cohort->n, *count = NEW(ctx, int32_t, n);
    for (int32_t i = 0; i < n; i++)
        count[i] = joint_picks(i, 0, (double)SCALE_PATIENTS / n);
    MarkerScale best = first;
    double least = INFINITY;
    for (MarkerScale scale = first; scale <= last && outside_scale(seen, scale) == 0; scale++) {
        model->options.scale = scale;
        double root[SMALL_MAX_PACKED], deviance = scale_deviance(ctx, model, count, seen, root);
        if (deviance < least) {
            model->start = context_copy(ctx, root, 1, sizeof root);
            least = deviance;
            best = scale;
        }
    }
    context_free(ctx, count);
    model->options.scale = best;
}

static bool afford_products(DtrContext *ctx, const JointModel *model)
{
    int n_varying = 0;
    for (int j = 0; j < model->fixed->n_columns; j++)
        n_varying += model->fixed->timed[j];
    double each =
        mixed_bytes_per_group(model->random->n_columns, model->fixed->n_columns - n_varying, n_varying);
    return context_afford(ctx, each * model->cohort->n, "the marker model",
                          "Use fewer terms in marker_model and random_effects.");
}

bool joint_marker_prepare(DtrContext *ctx, JointModel *model)
{
    Measurements seen = survey_measurements(ctx, model);
    if (!check_measurements(ctx, model, &seen) || !build_designs(ctx, model, seen.n) ||
        !check_width(ctx, "random_effects", model->random, MIXED_MAX_RANDOM,
                     "Leave the shape of the curve to marker_model.") ||
        !check_width(ctx, "variance_model", model->variance, JOINT_MAX_VARIANCE_COLUMNS,
                     "Use fewer terms, such as 'time + treated'.") ||
        !afford_products(ctx, model))
        return false;
    MarkerScale asked = model->options.scale;
    if (asked == SCALE_AUTO && seen.negative > 0) {
        model->options.scale = SCALE_IDENTITY;
        context_note(ctx, "marker_scale is 'identity', since the marker can be negative");
    } else if (asked == SCALE_AUTO) {
        try_scales(ctx, model, &seen, SCALE_IDENTITY, SCALE_LOG);
        context_note(ctx, "marker_scale is '%s', which has the highest likelihood",
                     scale_names[model->options.scale]);
    } else if (model->cohort->n > 10 * SCALE_PATIENTS) {
        try_scales(ctx, model, &seen, asked, asked);
    }
    return true;
}

MixedFit *joint_marker_fit(DtrContext *ctx, const JointModel *model, const int32_t *count)
{
    Path path = path_new(ctx, model);
    MixedData data = joint_marker_data(&path, count);
    MixedFit *fit = model->whole ? mixed_fit(ctx, &data, model->whole->marker, MIXED_ROUGH)
                                 : mixed_fit(ctx, &data, NULL, MIXED_PRECISE);
    if (fit)
        return fit;
    if (ctx->error.kind == DTR_TOO_LITTLE_DATA) {
        context_fail(ctx, DTR_TOO_LITTLE_DATA, "too few patients have measurements for the marker model");
    } else {
        context_fail(ctx, DTR_NOT_CONVERGED, "the marker model did not converge");
        context_detail(ctx, "This happens when the model fits some measurements exactly, as when values were "
                            "copied forward from earlier visits.");
    }
    context_hint(ctx, "Use fewer terms in marker_model, random_effects or variance_model.");
    return NULL;
}
