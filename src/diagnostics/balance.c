/*
 * Balance at entry: the standardised mean difference (SMD) of each rule's uncensored clones from the cohort,
 *
 *     SMD = sum w_i z_i / sum w_i,    z_i = (x_i - the cohort's mean) / the cohort's standard deviation,
 *
 * where w is the IPTW, or 1 for the unweighted SMD. Right weights give it a mean of 0.
 *
 * Only values at entry are compared: later ones depend on treatment, so rules ought to differ in them. A
 * variable has a feature for each category, or one for its value, and one more for being missing. Each
 * patient falls in one feature of each variable, so the work does not grow with the number of categories.
 */
#include <math.h>

#include <gsl/gsl_cdf.h>

#include "diagnostics/tables.h"
#include "stats/rounding.h"

/* The chance of calling some difference of a rule real when all are noise. */
#define FALSE_ALARM_RATE 0.005

static const TableColumn columns[] = {
    HORIZON_COLUMN,
    RULE_COLUMNS,
    {"covariate", CELL_TEXT, "The marker or covariate at entry, one of its categories, or its being missing.",
     HOLDS_NAME},
    {"cohort_mean", CELL_NUMBER, "Its mean, or the category's share, in the whole cohort.", HOLDS_PRIVATE},
    {"unweighted_mean", CELL_NUMBER, "The same among the rule's followers.", HOLDS_PRIVATE},
    {"weighted_mean", CELL_NUMBER, "The same among the followers, with the weights of treatment (IPTW).",
     HOLDS_PRIVATE},
    {"unweighted_difference", CELL_NUMBER, "The standardised mean difference (SMD): followers minus cohort.",
     HOLDS_STANDARDISED},
    {"weighted_difference", CELL_NUMBER, "The same after weighting. Within 0.1 of 0 is good.",
     HOLDS_STANDARDISED},
    {"std_error", CELL_NUMBER, "The size of weighted SMD that chance alone gives.", HOLDS_PRIVATE},
    {"unweighted_from_reference", CELL_NUMBER,
     "The SMD between two arms: followers minus the reference's, in the cohort's standard deviations.",
     HOLDS_PRIVATE},
    {"weighted_from_reference", CELL_NUMBER, "The same after weighting.", HOLDS_PRIVATE},
    {"unweighted_std_dev", CELL_NUMBER, "Of a number, its standard deviation among the followers.",
     HOLDS_PRIVATE},
};
const TableShape balance_shape = TABLE_SHAPE(
    "balance", "Standardised differences of each rule's followers from the whole cohort, at entry.", columns);

typedef struct {
    const char *label;
    bool is_number;
    double n, mean, std_dev; /* n: the patients of the cohort over whom the mean is taken */
} Feature;

/* Over one rule's followers in one feature; z is a number in the cohort's standard units. */
typedef struct {
    double n, w, ww, z, wz, wwzz, zz;
} Sums;

typedef struct {
    double unweighted, weighted, std_error;
} Smd;

typedef struct {
    const Cohort *cohort;
    int n_features, n_comparisons;
    int *first_feature; /* of each variable, and one past the last */
    Feature *features;
} Features;

static int feature_of(const Features *features, int variable, double value)
{
    if (isnan(value))
        return features->first_feature[variable + 1] - 1;
    bool is_category = features->cohort->variables[variable].n_levels > 0;
    return features->first_feature[variable] + (is_category ? (int)value : 0);
}

static void describe_variable(DtrContext *ctx, Features *features, int v)
{
    const CohortVariable *variable = &cohort_patients(features->cohort)->variables[v];
    Feature *first = &features->features[features->first_feature[v]];
    Feature *missing = &features->features[features->first_feature[v + 1] - 1];
    double squares = 0, n = features->cohort->n;
    first->is_number = variable->n_levels == 0;
    for (int32_t i = 0; i < features->cohort->n; i++) {
        double value = diagnostic_entry_value(features->cohort, variable, i);
        Feature *feature = &features->features[feature_of(features, v, value)];
        feature->n++;
        if (feature->is_number) {
            double step = value - feature->mean;
            feature->mean += step / feature->n;
            squares += step * (value - feature->mean);
        }
    }
    for (Feature *feature = first; feature <= missing; feature++) {
        if (feature->is_number) {
            feature->label = variable->name;
            feature->std_dev = feature->n > 1 ? sqrt(squares / (feature->n - 1)) : 0;
        } else {
            feature->label = feature == missing ? context_format(ctx, "%s is missing", variable->name)
                                                : context_format(ctx, "%s = %s", variable->name,
                                                                 variable->levels[feature - first]);
            feature->mean = feature->n / n;
            feature->std_dev = sqrt(feature->mean * (1 - feature->mean));
            feature->n = n;
        }
        features->n_comparisons += feature->std_dev > 0;
    }
}

static Features describe_cohort(DtrContext *ctx, const Cohort *cohort)
{
    Features features = {.cohort = cohort, .first_feature = NEW(ctx, int, (size_t)cohort->n_variables + 1)};
    for (int v = 0; v < cohort->n_variables; v++) {
        int n_levels = cohort->variables[v].n_levels;
        features.n_features += (n_levels > 0 ? n_levels : 1) + 1;
        features.first_feature[v + 1] = features.n_features;
    }
    features.features = NEW(ctx, Feature, (size_t)features.n_features);
    for (int v = 0; v < cohort->n_variables; v++) {
        context_poll(ctx);
        describe_variable(ctx, &features, v);
    }
    return features;
}

static void add_follower(Sums *rules, GroupSpan span, const double *weight, double z)
{
    for (int rule = span.first; rule <= span.last; rule++) {
        double w = weight[rule];
        Sums *sums = &rules[rule];
        *sums = (Sums){sums->n + 1,     sums->w + w,      sums->ww + w * w,
                       sums->z + z,     sums->wz + w * z, sums->wwzz + w * z * w * z,
                       sums->zz + z * z};
    }
}

/* Features x rules, then one more row for all followers. */
static Sums *sum_followers(DtrContext *ctx, const Features *features, const HorizonWeights *weights)
{
    const RunWeights *runs = weights_for_treatment(weights);
    size_t n_rules = (size_t)runs->n_groups;
    Sums *sums = NEW(ctx, Sums, ((size_t)features->n_features + 1) * n_rules);
    double *weight = NEW(ctx, double, n_rules);
    for (int32_t run = 0; run < weights->n_runs; run++) {
        context_poll_at(ctx, run);
        if (!(runs->count[run] > 0))
            continue;
        GroupSpan span = runs->span[run];
        for (int rule = span.first; rule <= span.last; rule++)
            weight[rule] = run_weight(runs, run, rule);
        add_follower(sums + (size_t)features->n_features * n_rules, span, weight, 0);
        for (int v = 0; v < features->cohort->n_variables; v++) {
            double value = diagnostic_entry_value(
                features->cohort, &cohort_patients(features->cohort)->variables[v], weights->patient[run]);
            size_t at = (size_t)feature_of(features, v, value);
            const Feature *feature = &features->features[at];
            double z =
                feature->is_number && feature->std_dev > 0 ? (value - feature->mean) / feature->std_dev : 0;
            add_follower(sums + at * n_rules, span, weight, z);
        }
    }
    context_free(ctx, weight);
    return sums;
}

/* The sums of a 0/1 indicator over all followers, from those of the followers who have it. */
static Sums indicator_sums(const Feature *feature, Sums with, Sums all)
{
    double yes = (1 - feature->mean) / feature->std_dev, no = -feature->mean / feature->std_dev;
    all.z = yes * with.n + no * (all.n - with.n);
    all.wz = yes * with.w + no * (all.w - with.w);
    all.wwzz = yes * yes * with.ww + no * no * (all.ww - with.ww);
    return all;
}

/*
 * The variance is the greater of that by effective size and the sandwich, which allows for large weights
 * on unusual patients; less 1 / n, since the followers are part of the cohort.
 */
static Smd smd_of(const Feature *feature, Sums in_feature, Sums all)
{
    Sums sums = feature->is_number ? in_feature : indicator_sums(feature, in_feature, all);
    if (!(sums.w > 0))
        return (Smd){sums.n > 0 ? sums.z / sums.n : NAN, NAN, NAN};
    double variance = fmax(sums.ww, sums.wwzz) / (sums.w * sums.w) - 1 / feature->n;
    return (Smd){sums.z / sums.n, sums.wz / sums.w, sqrt(rounding_not_negative(variance))};
}

static void set_smd(DtrTable *table, const Feature *feature, Smd smd, Sums sums)
{
    table_set_text(table, "covariate", feature->label);
    table_set(table, "cohort_mean", feature->mean);
    table_set(table, "unweighted_mean", feature->mean + smd.unweighted * feature->std_dev);
    table_set(table, "weighted_mean", feature->mean + smd.weighted * feature->std_dev);
    table_set(table, "unweighted_difference", smd.unweighted);
    table_set(table, "weighted_difference", smd.weighted);
    table_set(table, "std_error", smd.std_error);
    if (feature->is_number && sums.n > 1)
        table_set(table, "unweighted_std_dev",
                  feature->std_dev *
                      sqrt(rounding_not_negative(sums.zz - sums.z * sums.z / sums.n) / (sums.n - 1)));
}

double balance_critical_value(int n_comparisons)
{
    return gsl_cdf_ugaussian_Qinv(FALSE_ALARM_RATE / 2 / fmax(n_comparisons, 1));
}

void balance_keep_worse(WorstSmd *worst, WorstSmd other)
{
    if (isnan(other.smd))
        return;
    bool other_is_real = fabs(other.smd) > other.noise;
    bool worst_is_real = fabs(worst->smd) > worst->noise;
    if (!worst->covariate || other_is_real > worst_is_real ||
        (other_is_real == worst_is_real && fabs(other.smd) > fabs(worst->smd)))
        *worst = other;
}

static void measure_horizon(DtrContext *ctx, const Weighting *weighting, const Features *features,
                            int horizon, const WeightSummary *summaries, WorstSmd *worst, DtrTable *table)
{
    int n_rules = weighting->regimes->n;
    double critical = balance_critical_value(features->n_comparisons);
    Sums *sums = sum_followers(ctx, features, &weighting->weights[horizon]);
    const Sums *all = sums + (size_t)features->n_features * (size_t)n_rules;
    for (int rule = 0; rule < n_rules; rule++) {
        context_poll(ctx);
        for (int f = 0; f < features->n_features; f++) {
            const Feature *feature = &features->features[f];
            if (!(feature->std_dev > 0))
                continue;
            Smd smd = smd_of(feature, sums[(ptrdiff_t)f * n_rules + rule], all[rule]);
            smd.std_error *= sqrt(summaries[rule].design_effect);
            balance_keep_worse(&worst[rule],
                               (WorstSmd){feature->label, smd.weighted, critical * smd.std_error});
            if (table) {
                diagnostic_add_rule_row(ctx, table, weighting, horizon, rule);
                set_smd(table, feature, smd, sums[(ptrdiff_t)f * n_rules + rule]);
            }
        }
    }
    context_free(ctx, sums);
}

WorstSmd *balance_measure(DtrContext *ctx, const Weighting *weighting, const WeightSummary *summaries,
                          DtrTable **table)
{
    size_t n_rules = (size_t)weighting->regimes->n, n_horizons = (size_t)weighting->horizons->n;
    Features features = describe_cohort(ctx, weighting->cohort);
    /* A table grows by doubling. */
    size_t bytes_each =
        sizeof(Sums) + (table ? 2 * n_horizons * sizeof(TableCell) * (size_t)balance_shape.n_columns : 0);
    if (!context_afford(ctx, (double)features.n_features * (double)(n_rules * bytes_each), "checking balance",
                        "Use fewer thresholds, horizons or categories."))
        return NULL;
    if (table)
        *table = table_create(ctx, &balance_shape);
    WorstSmd *worst = NEW(ctx, WorstSmd, n_horizons * n_rules);
    for (size_t horizon = 0; horizon < n_horizons; horizon++)
        measure_horizon(ctx, weighting, &features, (int)horizon, summaries + horizon * n_rules,
                        worst + horizon * n_rules, table ? *table : NULL);
    return worst;
}

void balance_set_between_arms(DtrTable *table, const Comparison *comparison)
{
    static const char *const pairs[][2] = {{"unweighted_difference", "unweighted_from_reference"},
                                           {"weighted_difference", "weighted_from_reference"}};
    int64_t n_rules = comparison->regimes->n,
            per_rule = table->n_rows / (n_rules * comparison->options.horizons.n);
    for (int p = 0; p < 2; p++) {
        int from_cohort = table_column(table, pairs[p][0]), from_reference = table_column(table, pairs[p][1]);
        for (int64_t row = 0; row < table->n_rows; row++) {
            int64_t of_reference = row + (comparison->reference - row / per_rule % n_rules) * per_rule;
            table_row(table, row)[from_reference].number = table_row(table, row)[from_cohort].number -
                                                           table_row(table, of_reference)[from_cohort].number;
        }
    }
}
