/* Estimates with their confidence limits. */
#pragma once

#include "inference/comparison.h"
#include "inference/replicates.h"

/* NaN for what cannot be given. */
typedef struct {
    double estimate, std_error, lower, upper;
} Interval;

/* One measure of one rule at one horizon, and its contrasts with the reference rule. */
typedef struct {
    Uncertain value, difference;
    Interval value_interval, difference_interval, ratio_interval;
    bool sparse; /* a risk with less than one effective patient with the outcome, or without */
} CellEstimate;

/* What turns replicates into intervals. */
typedef struct {
    const Study *study;
    const Options *options;
    int reference;
    double *effective_n, *followers; /* by horizon, then population, then rule */
} IntervalRules;

/* As many independent patients as a group of the RuleCounts is worth. */
static inline double interval_size(const IntervalRules *rules, size_t group)
{
    const double *design_effect = rules->study->counts.design_effect;
    return rules->effective_n[group] / (design_effect ? design_effect[group] : 1);
}

/* An estimate for each cell. From the main run's replicates, it sets the study's design effects. */
CellEstimate *interval_estimates(DtrContext *ctx, const IntervalRules *rules, const Replicates *set);
/*
 * The estimates under another scenario, with no ratios. Its variances, from rotated replicates, are scaled by
 * how those of `main` compare with the main scenario's rotated ones, which takes out most of their noise.
 */
CellEstimate *interval_scenario_estimates(DtrContext *ctx, const IntervalRules *rules, const Replicates *set,
                                          const CellEstimate *main, const CellEstimate *main_rotated);
/* The interval of a - b, whose pooled form is `difference`. */
Interval interval_of_difference(const IntervalRules *rules, const CellEstimate *a, const CellEstimate *b,
                                const Pooled *difference);
/* The same for log(a / b), of two risks or restricted means. It has no limits if either is sparse. */
Interval interval_of_log_ratio(const IntervalRules *rules, const CellEstimate *a, const CellEstimate *b,
                               const Pooled *log_ratio);

/* The limits of x - y from theirs, which keeps their skew: the method of variance estimates recovery. */
Interval interval_joined(Interval difference, Interval x, Interval y, double correlation);

Interval interval_exponential(Interval logs);
/* Sets these three columns of the table's last row. */
void interval_set_columns(DtrTable *table, const char *estimate, const char *lower, const char *upper,
                          Interval interval);

/* Sets the interval of a risk whose value is pooled, among `n` effective patients. */
void interval_of_risk(const IntervalRules *rules, double n, CellEstimate *estimate);

static inline bool interval_excludes_zero(Interval interval)
{
    return interval.lower > 0 || interval.upper < 0;
}
