/* The estimates under other truncation and under informative drop-out, tipping points, and E-values. */
#include "inference/results.h"

#include <stdlib.h>

#include <gsl/gsl_statistics_double.h>

#include "stats/sort.h"

#define N_TRUNCATIONS 3

static const struct {
    double shares[2];
    const char *name, *explanation;
    const char *upper_name, *upper_explanation; /* where only large weights are cut */
} truncations[N_TRUNCATIONS] = {
    {{0, 1},
     "none",
     "The weights are left as they are, which is least biased and most variable.",
     "none",
     "The weights are left as they are, which is least biased and most variable."},
    {{0.01, 0.99},
     "1%/99%",
     "The 1% of weights at each extreme are cut back, trading some bias for stability.",
     "99%",
     "Weights above the 99th percentile are cut back, trading some bias for stability."},
    {{0.05, 0.95},
     "5%/95%",
     "The 5% of weights at each extreme are cut back, which lets confounding back in.",
     "95%",
     "Weights above the 95th percentile are cut back, which lets confounding back in."},
};

/* Half the marker's standard deviation, to one digit, toward the worse side. */
static double default_shift(const Study *study, bool higher_is_better)
{
    const CohortVariable *marker = &cohort_patients(&study->cohort)->variables[COHORT_MARKER];
    size_t n = (size_t)marker->first[study_n_patients(study)];
    double half = n > 1 ? gsl_stats_sd(marker->value, 1, n) / 2 : 0;
    if (!(half > 0 && isfinite(half)))
        return 0;
    double unit = pow(10, floor(log10(half)));
    return (higher_is_better ? -1 : 1) * round(half / unit) * unit;
}

/* The given values or the defaults, always with the main run's own. */
static NumberList grid_axis(DtrContext *ctx, NumberList given, NumberList defaults, double neutral)
{
    NumberList source = given.n > 0 ? given : defaults;
    double *value = NEW(ctx, double, source.n + 1);
    memcpy(value, source.value, (size_t)source.n * sizeof *value);
    value[source.n] = neutral;
    sort_values(ctx, value, source.n + 1);
    return (NumberList){(int)sort_unique(value, source.n + 1), value};
}

static int find_scenario(const Study *study, Scenario wanted)
{
    for (int s = 0; s < study->n_scenarios; s++) {
        const Scenario *scenario = &study->scenarios[s];
        if (scenario_weighs_alike(scenario, &wanted) && scenario->lost_hazard == wanted.lost_hazard &&
            scenario->lost_shift == wanted.lost_shift)
            return s;
    }
    return -1;
}

static void add_scenario(Study *study, Scenario scenario)
{
    if (find_scenario(study, scenario) < 0)
        study->scenarios[study->n_scenarios++] = scenario;
}

static Scenario with_dropout(const Study *study, const Options *options, int point)
{
    Scenario scenario = study->main;
    scenario.lost_hazard = options->lost_hazard.value[point % options->lost_hazard.n];
    scenario.lost_shift = options->lost_shift.value[point / options->lost_hazard.n];
    return scenario;
}

static Scenario with_truncation(const Study *study, int t)
{
    Scenario scenario = study->main;
    memcpy(scenario.truncation, truncations[t].shares, sizeof scenario.truncation);
    if (study_kind(study)->over_time)
        scenario.truncation[0] = 0;
    return scenario;
}

static Scenario without_calibration(const Study *study)
{
    Scenario scenario = study->main;
    scenario.calibrated = false;
    return scenario;
}

static Scenario without_weights(const Study *study)
{
    Scenario scenario = without_calibration(study);
    scenario.weighted = false;
    return scenario;
}

static int grid_size(const Options *options)
{
    return options->lost_hazard.n * options->lost_shift.n;
}

void sensitivity_plan(DtrContext *ctx, Options *options, bool outcomes_missing, Study *study)
{
    /* Under weights for drop-out, the lost have no imputed outcome to change. */
    if (options->kind->imputes && !options->weights.for_dropout) {
        double hazards[] = {2, 3, 5}, shift = default_shift(study, options->higher_is_better);
        options->lost_hazard = grid_axis(ctx, options->lost_hazard, (NumberList){3, hazards}, 1);
        options->lost_shift = grid_axis(ctx, options->lost_shift, (NumberList){1, &shift}, 0);
    }
    study->scenarios = NEW(ctx, Scenario, grid_size(options) + N_TRUNCATIONS + 2);
    add_scenario(study, study->main);
    for (int point = 0; outcomes_missing && point < grid_size(options); point++)
        add_scenario(study, with_dropout(study, options, point));
    for (int t = 0; options->weights.weighted && t < N_TRUNCATIONS; t++)
        add_scenario(study, with_truncation(study, t));
    add_scenario(study, without_calibration(study));
    add_scenario(study, without_weights(study));
}

typedef struct {
    DtrContext *ctx;
    const Results *results;
    const Study *study;
    const Options *options;
    const CellEstimate **estimates; /* for each scenario */
    DtrTable *table;
} Tabulation;

/* A scenario that was not run cannot differ from the main one. */
static const CellEstimate *estimates_under(const Tabulation *work, Scenario scenario)
{
    int s = find_scenario(work->study, scenario);
    return work->estimates[s >= 0 ? s : 0];
}

static void add_row(const Tabulation *work, size_t cell, const char *analysis, const char *scenario,
                    const char *explanation)
{
    results_add_row(work->ctx, work->results, cell, work->table);
    table_set_text(work->table, "analysis", analysis);
    table_set_text(work->table, "scenario", scenario);
    table_set_text(work->table, "explanation", explanation);
}

static void set_scenario(const Tabulation *work, Scenario scenario, const CellEstimate *estimate)
{
    table_set(work->table, "lost_hazard", scenario.lost_hazard);
    table_set(work->table, "lost_shift", scenario.lost_shift);
    results_set_estimate(work->table, estimate);
}

static void add_scenario_rows(const Tabulation *work, Scenario scenario, const char *analysis,
                              const char *name, const char *explanation)
{
    const CellEstimate *estimates = estimates_under(work, scenario);
    for (size_t row = 0; row < study_cells(work->study); row++) {
        size_t cell = work->results->cell_of_row[row];
        add_row(work, cell, analysis, name, explanation);
        set_scenario(work, scenario, &estimates[cell]);
    }
}

static const char *dropout_name(DtrContext *ctx, Scenario scenario)
{
    return context_format(ctx, "hazard x %g, marker %+g", scenario.lost_hazard, scenario.lost_shift);
}

/* Completes "patients who were lost ...". */
static const char *dropout_words(DtrContext *ctx, Scenario scenario)
{
    const char *dying = scenario.lost_hazard == 1
                            ? "die at the same rate as similar patients who stayed"
                            : context_format(ctx, "die at %g times the rate of similar patients who stayed",
                                             scenario.lost_hazard);
    if (scenario.lost_shift == 0)
        return dying;
    return context_format(ctx, "%s, and their marker is %g %s", dying, fabs(scenario.lost_shift),
                          scenario.lost_shift < 0 ? "lower" : "higher");
}

/* How many steps of the grid a point is from the main run. */
static int grid_distance(const Options *options, int point)
{
    const NumberList *hazard = &options->lost_hazard, *shift = &options->lost_shift;
    return abs(point % hazard->n - (int)sort_count_below(hazard->value, hazard->n, 1)) +
           abs(point / hazard->n - (int)sort_count_below(shift->value, shift->n, 0));
}

static void add_tipping_point(const Tabulation *work, size_t cell)
{
    bool positive = work->estimates[0][cell].difference_interval.lower > 0;
    int nearest = -1;
    for (int point = 0; point < grid_size(work->options); point++) {
        Interval interval =
            estimates_under(work, with_dropout(work->study, work->options, point))[cell].difference_interval;
        if (!(positive ? interval.lower > 0 : interval.upper < 0) &&
            (nearest < 0 || grid_distance(work->options, point) < grid_distance(work->options, nearest)))
            nearest = point;
    }
    if (nearest < 0) {
        add_row(
            work, cell, "tipping_point", "not reached",
            "The difference from the reference stays significant under all that was assumed of the lost.");
        return;
    }
    Scenario scenario = with_dropout(work->study, work->options, nearest);
    add_row(work, cell, "tipping_point", dropout_name(work->ctx, scenario),
            context_format(work->ctx,
                           "The difference from the reference is no longer significant if patients who were "
                           "lost %s.",
                           dropout_words(work->ctx, scenario)));
    set_scenario(work, scenario, &estimates_under(work, scenario)[cell]);
}

/* VanderWeele and Ding (2017). */
static double e_value(double ratio)
{
    double away = ratio < 1 ? 1 / ratio : ratio;
    return away + sqrt(away * (away - 1));
}

static void add_e_value(const Tabulation *work, size_t cell)
{
    const CellEstimate *estimate = &work->estimates[0][cell];
    Interval ratio = estimate->ratio_interval;
    int population = cell_place(work->study, cell).measure->population;
    const char *outcome = question_outcome(work->study->question, population)->name;
    double nearer = ratio.lower > 1 ? ratio.lower : ratio.upper < 1 ? ratio.upper : 1;
    double limit = isnan(ratio.lower) ? NAN : e_value(nearer);
    const char *ending = limit > 1 ? context_format(work->ctx, ", and %.2f to make it not significant", limit)
                         : limit == 1 ? "; its interval already includes 1"
                                      : "";
    add_row(
        work, cell, "e_value", "unmeasured confounding",
        context_format(work->ctx,
                       "An unmeasured cause would need a risk ratio of %.2f with both the rule followed and "
                       "%s to explain away this ratio of %.2f%s.",
                       e_value(ratio.estimate), outcome ? outcome : "death", ratio.estimate, ending));
    results_set_estimate(work->table, estimate);
    table_set(work->table, "risk_ratio", ratio.estimate);
    table_set(work->table, "e_value", e_value(ratio.estimate));
    table_set(work->table, "e_value_limit", limit);
}

static void add_contrast_rows(const Tabulation *work)
{
    for (int pass = 0; pass < 2; pass++)
        for (size_t row = 0; row < study_cells(work->study); row++) {
            size_t cell = work->results->cell_of_row[row];
            CellPlace place = cell_place(work->study, cell);
            const CellEstimate *estimate = &work->estimates[0][cell];
            if (place.rule == work->results->rules.reference || place.measure->kind == MEASURE_SURVIVOR_MEAN)
                continue;
            if (pass == 0 && grid_size(work->options) > 0 &&
                interval_excludes_zero(estimate->difference_interval))
                add_tipping_point(work, cell);
            if (pass == 1 && place.measure->kind == MEASURE_RISK && !place.measure->is_cost &&
                !question_outcome(work->study->question, place.measure->population)->is_control &&
                !isnan(estimate->ratio_interval.estimate))
                add_e_value(work, cell);
        }
}

static const CellEstimate **scenario_estimates(DtrContext *ctx, const Results *results,
                                               const Replicates *sets)
{
    const Study *study = results->rules.study;
    IntervalRules unweighted = results->rules;
    unweighted.effective_n = unweighted.followers;

    const CellEstimate *main_rotated = interval_estimates(ctx, &results->rules, &sets[0]);
    const CellEstimate **estimates = NEW(ctx, const CellEstimate *, study->n_scenarios);
    estimates[0] = results->estimates;
    /* Unweighted estimates move too little with the weighted ones to gain from scaling. */
    for (int s = 1; s < study->n_scenarios; s++)
        estimates[s] = study->scenarios[s].weighted
                           ? interval_scenario_estimates(ctx, &results->rules, &sets[s], results->estimates,
                                                         main_rotated)
                           : interval_estimates(ctx, &unweighted, &sets[s]);
    return estimates;
}

void sensitivity_tabulate(DtrContext *ctx, Results *results, const Replicates *scenarios)
{
    const Study *study = results->rules.study;
    const Options *options = &results->comparison->options;
    Tabulation work = {ctx,
                       results,
                       study,
                       options,
                       scenario_estimates(ctx, results, scenarios),
                       results->comparison->sensitivity};
    for (int t = 0; options->weights.weighted && t < N_TRUNCATIONS; t++)
        add_scenario_rows(&work, with_truncation(study, t), "truncation",
                          options->kind->over_time ? truncations[t].upper_name : truncations[t].name,
                          options->kind->over_time ? truncations[t].upper_explanation
                                                   : truncations[t].explanation);
    for (int point = 0; point < grid_size(options); point++) {
        Scenario scenario = with_dropout(study, options, point);
        add_scenario_rows(&work, scenario, "dropout", dropout_name(ctx, scenario),
                          context_format(ctx, "Patients who were lost %s.", dropout_words(ctx, scenario)));
    }
    add_contrast_rows(&work);
    results->unweighted = estimates_under(&work, without_weights(study));
    if (!study->main.calibrated)
        return;
    results->plain = estimates_under(&work, without_calibration(study));
    add_scenario_rows(&work, without_calibration(study), "calibration", "not calibrated",
                      "The weights are those of the fitted models alone.");
}
