/*
 * The marker model's residuals, in bins so that no single measurement shows. They are not set against the
 * fitted level: shrinkage of the random effects gives that plot a slope even when the model is right.
 */
#include <math.h>

#include "diagnostics/checks.h"
#include "stats/rounding.h"

/* A bin with fewer measurements joins its neighbour. */
#define MIN_IN_BIN 20
#define RESIDUAL_BINS 12
#define RESIDUAL_OUTLIER 3.0

/* The checks: departures that remain after this many standard errors are taken off. */
#define RESIDUAL_ERRORS 3
#define FAIL_MEAN 0.25
#define CAUTION_MEAN 0.1
#define FAIL_SPREAD_RATIO 1.4
#define CAUTION_SPREAD_RATIO 1.15
#define FAIL_SKEWNESS 1.0
#define CAUTION_SKEWNESS 0.5
#define FAIL_OUTLIER_SHARE 0.015
#define CAUTION_OUTLIER_SHARE 0.007

typedef enum { AGAINST_TIME, AGAINST_TIME_TREATED, RESIDUAL_AXES } ResidualAxis;

typedef struct {
    double n, position, mean, std_dev; /* n is 0 for a bin that is not used */
} ResidualBin;

struct ResidualSummary {
    double n, skewness, outlier_share;
    ResidualBin bins[RESIDUAL_AXES][RESIDUAL_BINS];
};

static const TableColumn columns[] = {
    {"against", CELL_TEXT, "What the bins divide: time since entry, or time_treated among the treated.",
     HOLDS_PLAIN},
    {"position", CELL_NUMBER, "Its mean in the bin, in days.", HOLDS_SUMMARY},
    {"measurements", CELL_INTEGER, "Measurements in the bin; at least 20.", HOLDS_BIN_SIZE},
    {"mean", CELL_NUMBER, "Their mean standardised residual: 0 if the model is right.", HOLDS_SUMMARY},
    {"std_dev", CELL_NUMBER, "The standard deviation of their residuals: 1 if the model is right.",
     HOLDS_SUMMARY},
};
const TableShape residuals_shape =
    TABLE_SHAPE("residuals", "The marker model's residuals, in bins.", columns);

typedef struct {
    double n, position, sum, squares;
} BinSums;

static void add_sums(BinSums *total, BinSums part)
{
    *total = (BinSums){total->n + part.n, total->position + part.position, total->sum + part.sum,
                       total->squares + part.squares};
}

static void merge_small_bins(const BinSums *sums, ResidualBin *bins)
{
    BinSums merged[RESIDUAL_BINS + 1] = {{0}};
    int n = 0;
    for (int b = 0; b < RESIDUAL_BINS; b++) {
        add_sums(&merged[n], sums[b]);
        n += merged[n].n >= MIN_IN_BIN;
    }
    if (n > 0)
        add_sums(&merged[n - 1], merged[n]);
    for (int b = 0; b < n; b++) {
        BinSums bin = merged[b];
        double mean = bin.sum / bin.n;
        bins[b] = (ResidualBin){bin.n, bin.position / bin.n, mean,
                                sqrt(rounding_not_negative(bin.squares - mean * bin.sum) / (bin.n - 1))};
    }
}

/* Bins of equal width, of the measurements whose position is above `past`. */
static void fill_bins(const JointResiduals *residuals, const double *position, double past, ResidualBin *bins)
{
    double least = INFINITY, greatest = -INFINITY;
    for (int64_t i = 0; i < residuals->n; i++)
        if (position[i] > past) {
            least = position[i] < least ? position[i] : least;
            greatest = position[i] > greatest ? position[i] : greatest;
        }
    double per_unit = greatest > least ? RESIDUAL_BINS / (greatest - least) : 0;
    BinSums sums[RESIDUAL_BINS] = {{0}};
    for (int64_t i = 0; i < residuals->n; i++) {
        double residual = residuals->residual[i], place = (position[i] - least) * per_unit;
        if (position[i] > past && isfinite(residual))
            add_sums(&sums[place < RESIDUAL_BINS ? (int)place : RESIDUAL_BINS - 1],
                     (BinSums){1, position[i], residual, residual * residual});
    }
    merge_small_bins(sums, bins);
}

static void measure_shape(const JointResiduals *residuals, ResidualSummary *summary)
{
    double sum = 0, squares = 0, cubes = 0, outliers = 0;
    for (int64_t i = 0; i < residuals->n; i++) {
        double residual = residuals->residual[i];
        if (!isfinite(residual))
            continue;
        summary->n++;
        sum += residual;
        squares += residual * residual;
        cubes += residual * residual * residual;
        outliers += fabs(residual) > RESIDUAL_OUTLIER;
    }
    double mean = sum / summary->n, variance = squares / summary->n - mean * mean;
    summary->skewness = (cubes / summary->n - mean * (3 * variance + mean * mean)) / pow(variance, 1.5);
    summary->outlier_share = outliers / summary->n;
}

ResidualSummary *residual_bins_measure(DtrContext *ctx, const JointModel *model)
{
    ResidualSummary *summary = NEW(ctx, ResidualSummary, 1);
    DtrMark mark = context_mark(ctx);
    JointResiduals residuals;
    joint_residuals(ctx, model, &residuals);
    measure_shape(&residuals, summary);
    const double *positions[RESIDUAL_AXES] = {residuals.time, residuals.time_treated};
    for (int axis = 0; axis < RESIDUAL_AXES; axis++) {
        context_poll(ctx);
        fill_bins(&residuals, positions[axis], axis == AGAINST_TIME_TREATED ? 0 : -INFINITY,
                  summary->bins[axis]);
    }
    context_release(ctx, mark);
    return summary;
}

DtrTable *residual_bins_table(DtrContext *ctx, const ResidualSummary *summary)
{
    static const char *const axis_names[RESIDUAL_AXES] = {"time", "time_treated"};
    DtrTable *table = table_create(ctx, &residuals_shape);
    for (int axis = 0; summary && axis < RESIDUAL_AXES; axis++)
        for (int b = 0; b < RESIDUAL_BINS && summary->bins[axis][b].n > 0; b++) {
            const ResidualBin *bin = &summary->bins[axis][b];
            table_add_row(ctx, table);
            table_set_text(table, "against", axis_names[axis]);
            table_set(table, "position", bin->position);
            table_set(table, "measurements", bin->n);
            table_set(table, "mean", bin->mean);
            table_set(table, "std_dev", bin->std_dev);
        }
    return table;
}

static double mean_beyond_chance(const ResidualBin *bin)
{
    return fabs(bin->mean) - RESIDUAL_ERRORS * bin->std_dev / sqrt(bin->n);
}

static double log_spread_beyond_chance(const ResidualBin *bin)
{
    return fabs(log(bin->std_dev)) - RESIDUAL_ERRORS / sqrt(2 * bin->n);
}

/* Over the two clocks; NULL if there are no bins. `when` says where the bin lies. */
static const ResidualBin *worst_bin(DtrContext *ctx, const ResidualSummary *residuals,
                                    double (*departure)(const ResidualBin *), const char **when)
{
    const ResidualBin *worst = NULL;
    for (int axis = AGAINST_TIME; axis < RESIDUAL_AXES; axis++)
        for (int b = 0; b < RESIDUAL_BINS; b++) {
            const ResidualBin *bin = &residuals->bins[axis][b];
            if (bin->n == 0 || (worst && departure(bin) <= departure(worst)))
                continue;
            worst = bin;
            *when = context_format(ctx, "%.*f days after %s", bin->position < 10, bin->position,
                                   axis == AGAINST_TIME ? "entry" : "the start of treatment");
        }
    return worst;
}

static void check_residual_bins(const Checklist *list, const ResidualSummary *residuals)
{
    const char *when = NULL;
    const ResidualBin *bin = worst_bin(list->ctx, residuals, mean_beyond_chance, &when);
    if (!bin)
        return;
    double excess = mean_beyond_chance(bin);
    CHECKS_ADD(list, CHECK_RESIDUAL_TREND, checks_verdict(excess > FAIL_MEAN, excess > CAUTION_MEAN),
               bin->mean, "At worst, about %s, the residuals average %.2f instead of 0.", when, bin->mean);
    bin = worst_bin(list->ctx, residuals, log_spread_beyond_chance, &when);
    double ratio = exp(log_spread_beyond_chance(bin));
    CHECKS_ADD(list, CHECK_RESIDUAL_SPREAD,
               checks_verdict(ratio > FAIL_SPREAD_RATIO, ratio > CAUTION_SPREAD_RATIO), bin->std_dev,
               "At worst, about %s, the residuals' standard deviation is %.2f instead of 1.", when,
               bin->std_dev);
}

static void check_residual_shape(const Checklist *list, const ResidualSummary *residuals)
{
    if (!isfinite(residuals->skewness))
        return;
    double skewness = fabs(residuals->skewness) - RESIDUAL_ERRORS * sqrt(6 / residuals->n);
    double outliers =
        residuals->outlier_share - RESIDUAL_ERRORS * sqrt(residuals->outlier_share / residuals->n);
    CHECKS_ADD(list, CHECK_RESIDUAL_SHAPE,
               checks_verdict(skewness > FAIL_SKEWNESS || outliers > FAIL_OUTLIER_SHARE,
                              skewness > CAUTION_SKEWNESS || outliers > CAUTION_OUTLIER_SHARE),
               residuals->skewness,
               "The residuals have a skewness of %.2f, and %.1f%% lie beyond %.0f standard deviations, "
               "where 0.3%% should.",
               residuals->skewness, 100 * residuals->outlier_share, RESIDUAL_OUTLIER);
}

void checks_of_residuals(const Checklist *list, const ResidualSummary *residuals)
{
    Checklist of_marker = *list;
    of_marker.model = "marker";
    check_residual_bins(&of_marker, residuals);
    check_residual_shape(&of_marker, residuals);
}
