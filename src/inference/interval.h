/* Estimates with their confidence limits. */
#ifndef DTR_INTERVAL_H
#define DTR_INTERVAL_H

#include "base/table.h"
#include "inference/replicates.h"
#include "inference/study.h"

/* NaN for what cannot be given. */
typedef struct {
    double estimate, std_error, lower, upper;
} Interval;

/* One measure of one rule at one horizon, and its contrasts with the reference rule. */
typedef struct {
    Uncertain value, difference;
    Interval value_interval, difference_interval, ratio_interval;
    bool sparse; /* a risk with less than one effective patient with the outcome, or without */
} Finding;

/* What turns replicates into intervals. */
typedef struct {
    const Study *study;
    const Options *options;
    int reference;
    double *effective_n, *followers; /* by horizon, then population, then rule */
} IntervalRules;

/* A finding for each cell. */
Finding *interval_findings(DtrContext *ctx, const IntervalRules *rules, const Replicates *set);
/*
 * The findings under another scenario, with no ratios. Its variances, from rotated replicates, are scaled by
 * how those of `main` compare with the main scenario's rotated ones, which takes out most of their noise.
 */
Finding *interval_scenario_findings(DtrContext *ctx, const IntervalRules *rules, const Replicates *set,
                                    const Finding *main, const Finding *main_rotated);
/* The interval of a - b, whose pooled form is `difference`. */
Interval interval_of_difference(const IntervalRules *rules, const Finding *a, const Finding *b,
                                const Pooled *difference);
/* The same for log(a / b), of two risks or restricted means. It has no limits if either is sparse. */
Interval interval_of_log_ratio(const IntervalRules *rules, const Finding *a, const Finding *b,
                               const Pooled *log_ratio);

/* The limits of x - y from theirs, which keeps their skew: the method of variance estimates recovery. */
Interval interval_joined(Interval difference, Interval x, Interval y, double correlation);

Interval interval_exponential(Interval logs);
/* Sets these three columns of the table's last row. */
void interval_set_columns(DtrTable *table, const char *estimate, const char *lower, const char *upper,
                          Interval interval);

/* Sets the interval of a risk whose value is pooled, among `n` effective patients. */
void interval_of_risk(const IntervalRules *rules, double n, Finding *finding);

static inline bool interval_excludes_zero(Interval interval)
{
    return interval.lower > 0 || interval.upper < 0;
}

/* A cell's place. */
typedef struct {
    int horizon, rule;
    const Measure *measure;
} CellPlace;

static inline CellPlace interval_place(const Study *study, size_t cell)
{
    size_t n_rules = (size_t)study->measures.n_rules, within = cell % study_horizon_cells(study);
    return (CellPlace){(int)(cell / study_horizon_cells(study)), (int)(within % n_rules),
                       &study->measures.measures[within / n_rules]};
}

/* Its place among values that go by horizon, then population, then rule. */
static inline size_t interval_group(const Study *study, CellPlace place)
{
    const MeasurePlan *plan = &study->measures;
    return ((size_t)place.horizon * (size_t)plan->n_populations + (size_t)place.measure->population) *
               (size_t)plan->n_rules +
           (size_t)place.rule;
}

/* Nobody is treated under never, whatever the records hold. */
static inline bool interval_is_certain(CellPlace place)
{
    return place.measure->of_treatment && place.rule == 0;
}

#endif
