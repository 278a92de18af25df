#include "weights/balancing.h"

#include <math.h>

#include <gsl/gsl_statistics_double.h>

#include "stats/sort.h"

#define MOST_VALUES 20000
/* The share at each end that is drawn in, lest one wrong value steer the weights. */
#define OUTLYING_SHARE 0.005
/* A rarer level, or lack of a value, has no column. */
#define LEAST_SHARE 0.01
#define MARKER_BENDS 2
#define MOST_OTHER_COVARIATES 16

/* A ridge of r leaves about r / (r + n) of an imbalance, where n followers can mend it. */
#define RIDGE_OF_TOTAL 0.1
#define RIDGE_OF_MARKER 3
#define RIDGE_OF_COVARIATE 10
#define RIDGE_OF_DETAIL 30

typedef struct {
    DtrContext *ctx;
    BalancingCovariates *list;
    double *values; /* a sample of the variable in hand, ascending */
    int32_t n_values;
} Chooser;

static void add(Chooser *chooser, BalancingCovariate covariate)
{
    chooser->list->items[chooser->list->n++] = covariate;
}

/* Its values are 0 and 2, so as to vary about as much as a scaled number does. */
static void add_indicator(Chooser *chooser, BalancingCovariate covariate, double share)
{
    if (!(share > LEAST_SHARE))
        return;
    covariate.mean = 2 * share;
    covariate.std_dev = 2 * sqrt(share * (1 - share));
    add(chooser, covariate);
}

static void sample_values(Chooser *chooser, const CohortVariable *variable)
{
    int32_t all = cohort_count_values(variable, chooser->list->cohort->n);
    int32_t wanted = all < MOST_VALUES ? all : MOST_VALUES;
    chooser->n_values = 0;
    /* Multiples of the golden ratio fall in step with no schedule of visits. */
    for (int32_t i = 0; i < wanted; i++) {
        double value = variable->value[wanted == all ? i : (int32_t)(all * fmod(i * 0.6180339887498949, 1))];
        if (!isnan(value))
            chooser->values[chooser->n_values++] = value;
    }
    sort_values(chooser->ctx, chooser->values, chooser->n_values);
}

static double within(const Standardisation *scale, double value)
{
    return value < scale->lowest ? scale->lowest : value > scale->highest ? scale->highest : value;
}

static double scaled(const Standardisation *scale, double value)
{
    return isnan(value) ? 0 : (within(scale, value) - scale->mean) / scale->std_dev;
}

static void add_number(Chooser *chooser, int v, const char *name)
{
    double *values = chooser->values;
    int32_t n = chooser->n_values, outlying = (int32_t)(OUTLYING_SHARE * n);
    if (n < 2 || values[outlying] == values[n - 1 - outlying])
        return;
    Standardisation scale = {values[outlying], values[n - 1 - outlying]};
    for (int32_t i = 0; i < n; i++)
        values[i] = within(&scale, values[i]);
    scale.mean = gsl_stats_mean(values, 1, (size_t)n);
    scale.std_dev = gsl_stats_sd(values, 1, (size_t)n);
    if (!(scale.std_dev > 0 && isfinite(scale.std_dev)))
        return;
    add(chooser, (BalancingCovariate){BALANCE_VALUE, v, scale, 0,
                                      v == COHORT_MARKER ? RIDGE_OF_MARKER : RIDGE_OF_COVARIATE, name, 0, 1});
    if (v != COHORT_MARKER)
        return;
    for (int k = 1; k <= MARKER_BENDS; k++)
        add(chooser,
            (BalancingCovariate){BALANCE_BEND, v, scale, scaled(&scale, values[k * n / (MARKER_BENDS + 1)]),
                                 RIDGE_OF_DETAIL});
    add(chooser, (BalancingCovariate){BALANCE_PREVIOUS, v, scale, 0, RIDGE_OF_COVARIATE});
    add(chooser, (BalancingCovariate){BALANCE_VALUE_BY_TIME, v, scale, 0, RIDGE_OF_DETAIL});
}

/* The commonest level needs no column. */
static void add_levels(Chooser *chooser, int v, const CohortVariable *variable)
{
    int32_t *count = NEW(chooser->ctx, int32_t, variable->n_levels);
    int commonest = 0;
    for (int32_t i = 0; i < chooser->n_values; i++)
        count[(int)chooser->values[i]]++;
    for (int level = 0; level < variable->n_levels; level++)
        commonest = count[level] > count[commonest] ? level : commonest;
    for (int level = 0; level < variable->n_levels; level++)
        if (level != commonest)
            add_indicator(
                chooser,
                (BalancingCovariate){.kind = BALANCE_LEVEL,
                                     .variable = v,
                                     .at = level,
                                     .ridge = RIDGE_OF_COVARIATE,
                                     .label = context_format(chooser->ctx, "%s = %s", variable->name,
                                                             variable->levels[level])},
                (double)count[level] / chooser->n_values);
    context_free(chooser->ctx, count);
}

static int32_t latest_of(const CohortVariable *variable, int32_t patient, double time)
{
    return variable->varying ? cohort_latest(variable, patient, time) : patient;
}

static double value_at(const CohortVariable *variable, int32_t at)
{
    return at >= 0 ? variable->value[at] : NAN;
}

static void add_missing(Chooser *chooser, int v, const CohortVariable *variable)
{
    const double *joined = chooser->list->cohort->joined;
    int32_t n = chooser->list->cohort->n, missing = 0;
    for (int32_t patient = 0; patient < n; patient++) {
        double time_zero = joined ? joined[patient] + 2 * TRIALS_ROUNDING : 0;
        missing += isnan(value_at(variable, latest_of(variable, patient, time_zero))) != 0;
    }
    if (chooser->n_values > 0)
        add_indicator(
            chooser,
            (BalancingCovariate){.kind = BALANCE_MISSING,
                                 .variable = v,
                                 .ridge = RIDGE_OF_COVARIATE,
                                 .label = context_format(chooser->ctx, "%s IS NULL", variable->name)},
            fmin((double)missing / n, 1 - LEAST_SHARE));
}

/* Whoever is at risk of starting a treatment is off it, and whoever is at risk of stopping is on it. */
static void add_treatment(Chooser *chooser, const Process *process, int t)
{
    const Cohort *cohort = process->cohort;
    bool own = process->kind != PROCESS_DROPOUT && t == process->treatment;
    bool lasts = cohort_treatment_form(cohort, t) != TREATMENT_DOSES;
    const char *label = cohort->n_treatments == 0
                            ? "treated"
                            : context_format(chooser->ctx, "on(%s)", cohort_treatment_name(cohort, t));
    if (lasts && !own)
        add_indicator(chooser,
                      (BalancingCovariate){
                          .kind = BALANCE_ON, .ridge = RIDGE_OF_MARKER, .label = label, .treatment = t},
                      0.5);
    if (lasts && (!own || process->kind == PROCESS_STOP))
        add(chooser,
            (BalancingCovariate){.kind = BALANCE_TIME_ON, .ridge = RIDGE_OF_COVARIATE, .treatment = t});
    if (cohort_treatment_form(cohort, t) != TREATMENT_LASTING)
        add(chooser,
            (BalancingCovariate){.kind = BALANCE_OFF_AGAIN, .ridge = RIDGE_OF_COVARIATE, .treatment = t});
}

BalancingCovariates balancing_choose(DtrContext *ctx, const Process *process, double until)
{
    const Cohort *cohort = cohort_patients(process->cohort);
    size_t most = MOST_OTHER_COVARIATES + 3 * (size_t)cohort->n_treatments;
    for (int v = 0; v < cohort->n_variables; v++)
        most += 2 + (size_t)fmin(cohort->variables[v].n_levels, 1 / LEAST_SHARE);
    BalancingCovariates list = {cohort, &process->cohort->trials,          process_rank(process), until,
                                0,      NEW(ctx, BalancingCovariate, most)};
    Chooser chooser = {ctx, &list, NEW(ctx, double, MOST_VALUES)};
    add(&chooser, (BalancingCovariate){.kind = BALANCE_ONE, .ridge = RIDGE_OF_TOTAL});
    add(&chooser, (BalancingCovariate){.kind = BALANCE_TIME, .ridge = RIDGE_OF_COVARIATE});
    for (int t = 0; t < cohort_n_treatments(cohort); t++)
        add_treatment(&chooser, process, t);
    for (int v = 0; v < cohort->n_variables; v++) {
        const CohortVariable *variable = &cohort->variables[v];
        sample_values(&chooser, variable);
        if (variable->n_levels > 0)
            add_levels(&chooser, v, variable);
        else
            add_number(&chooser, v, variable->name);
        add_missing(&chooser, v, variable);
        context_poll(ctx);
    }
    context_free(ctx, chooser.values);
    return list;
}

static double covariate_value(const BalancingCovariates *list, const BalancingCovariate *covariate,
                              int32_t patient, double time, double day, int32_t at)
{
    const CohortVariable *variable = &list->cohort->variables[covariate->variable];
    double value = value_at(variable, at);
    TreatmentState state = {0};
    if (covariate->kind >= BALANCE_ON)
        state = cohort_treatment_state(list->cohort, covariate->treatment, patient, time, INFINITY,
                                       list->rank, &(double){INFINITY});
    double unit_of_time = list->until / 4; /* about a standard deviation */
    switch (covariate->kind) {
    case BALANCE_ONE:
        return 1;
    case BALANCE_VALUE:
        return scaled(&covariate->scale, value);
    case BALANCE_BEND:
        return fmax(scaled(&covariate->scale, value) - covariate->at, 0);
    case BALANCE_PREVIOUS:
        return scaled(&covariate->scale, at > variable->first[patient] ? variable->value[at - 1] : value);
    case BALANCE_LEVEL:
        return 2 * (value == covariate->at);
    case BALANCE_MISSING:
        return isnan(value) ? 2 : 0;
    case BALANCE_TIME:
        return day / unit_of_time;
    case BALANCE_VALUE_BY_TIME:
        return scaled(&covariate->scale, value) * day / unit_of_time;
    case BALANCE_ON:
        return 2 * state.on;
    case BALANCE_TIME_ON: /* A current user's years would outweigh all the rest. */
        return state.on ? fmin(time - state.since, list->until) / unit_of_time : 0;
    case BALANCE_OFF_AGAIN:
        return 2 * (state.starts > state.on);
    }
    return 0;
}

void balancing_fill(const BalancingCovariates *covariates, int32_t patient, double day, float *row)
{
    double time = trials_record_time(covariates->trials, patient, day);
    patient = trials_patient(covariates->trials, patient);
    int32_t at = -1;
    for (int j = 0; j < covariates->n; j++) {
        const BalancingCovariate *covariate = &covariates->items[j];
        if (j == 0 || covariate->variable != covariate[-1].variable)
            at = latest_of(&covariates->cohort->variables[covariate->variable], patient, time);
        row[j] = (float)covariate_value(covariates, covariate, patient, time, day, at);
    }
}
