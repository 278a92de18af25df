/*
 * What the decisions along follow-up show of each rule's weights.
 *
 * Balance: under a right model, any kind of patient has the same weighted total after a decision as before
 * it. So the gains in weight are summed by the latest value of each time-varying variable, and split at each
 * of its deciles. Splits see a guideline's sharp limit, where a smooth model errs both ways and leaves the
 * mean in balance. A patient's gains are uncorrelated, so their variances add.
 *
 * Positivity: those with next to no chance of doing what the rule asks have nobody to stand for them. A run
 * of waits can do the same, though each has a fair chance. The few followers who get so far say little of how
 * many they stand for, so those are counted one decision earlier, among all who then face the wait.
 */
#include "diagnostics/follow_up.h"

#include <math.h>

#include "stats/sort.h"

#define MOST_BINS 10

/* Of a change in weight: itself, its square, and the square that the model expects. */
typedef struct {
    double gain, squares, expected;
} Gains;

/* A variable's bins lie between its cuts, or are its categories. One more is for its being missing. */
typedef struct {
    const CohortVariable *variable;
    int first, n_bins;
    double cuts[MOST_BINS];
    double *share; /* of each bin, at entry and at the end of waiting together */
} Binning;

typedef struct {
    int n_rules, n_binnings, n_bins;
    double rare_ratio;
    Binning *binnings;
    Gains *gains;        /* horizons x bins x rules; at first, only what a horizon adds to the one before */
    FollowUp *summaries; /* likewise */
} Tally;

static int bin_of(const Binning *binning, int32_t patient, double time)
{
    int32_t at = cohort_latest(binning->variable, patient, time);
    if (at < 0)
        return binning->n_bins;
    double value = binning->variable->value[at];
    return binning->variable->n_levels > 0 ? (int)value
                                           : (int)sort_count_up_to(binning->cuts, binning->n_bins - 1, value);
}

static double end_of_waiting(const Weighting *weighting, int32_t patient)
{
    return fmin(weighting->cohort->treatment[patient], number_list_last(weighting->horizons));
}

/* A decile that is the least value moves up to the next, so that a rare illness has its cut. */
static int find_cuts(DtrContext *ctx, const Weighting *weighting, Binning *binning)
{
    double *values = NEW(ctx, double, 2 * (size_t)weighting->cohort->n);
    int64_t n = 0;
    for (int32_t patient = 0; patient < weighting->cohort->n; patient++)
        for (int late = 0; late <= 1; late++) {
            int32_t at = cohort_latest(binning->variable, patient, late * end_of_waiting(weighting, patient));
            if (at >= 0)
                values[n++] = binning->variable->value[at];
        }
    sort_values(ctx, values, n);
    int64_t n_least = n > 0 ? sort_count_up_to(values, n, values[0]) : 0;
    int n_cuts = 0;
    for (int decile = 1; decile < MOST_BINS && n_least < n; decile++) {
        int64_t rank = n * decile / MOST_BINS;
        binning->cuts[n_cuts++] = values[rank > n_least ? rank : n_least];
    }
    context_free(ctx, values);
    return (int)sort_unique(binning->cuts, n_cuts);
}

static void bin_variables(DtrContext *ctx, const Weighting *weighting, Tally *tally)
{
    const Cohort *cohort = weighting->cohort;
    tally->binnings = NEW(ctx, Binning, cohort->n_variables);
    for (int v = 0; v < cohort->n_variables; v++) {
        if (!cohort->variables[v].varying)
            continue;
        Binning *binning = &tally->binnings[tally->n_binnings++];
        *binning = (Binning){&cohort->variables[v], tally->n_bins, cohort->variables[v].n_levels};
        if (binning->n_bins == 0)
            binning->n_bins = 1 + find_cuts(ctx, weighting, binning);
        tally->n_bins += binning->n_bins + 1;
        binning->share = NEW(ctx, double, binning->n_bins + 1);
        for (int32_t patient = 0; patient < cohort->n; patient++) {
            binning->share[bin_of(binning, patient, 0)]++;
            binning->share[bin_of(binning, patient, end_of_waiting(weighting, patient))]++;
        }
        for (int bin = 0; bin <= binning->n_bins; bin++)
            binning->share[bin] /= 2.0 * cohort->n;
        context_poll(ctx);
    }
}

static void add_gains(Gains *sum, Gains more)
{
    *sum = (Gains){sum->gain + more.gain, sum->squares + more.squares, sum->expected + more.expected};
}

static void add_stranded(Stranded *sum, Stranded more)
{
    *sum = (Stranded){sum->asked + more.asked, sum->weight + more.weight, sum->squares + more.squares};
}

static void tally_decision(void *state, const Decision *decision)
{
    Tally *tally = state;
    size_t n_rules = (size_t)tally->n_rules;
    double before = decision->before, gain = decision->after - before;
    Gains gains = {gain, gain * gain, before * before * (1 / fmax(decision->chance, STRANDING_CHANCE) - 1)};
    for (const Binning *binning = tally->binnings; binning < tally->binnings + tally->n_binnings; binning++) {
        size_t bin = (size_t)binning->first + (size_t)bin_of(binning, decision->patient, decision->time);
        Gains *rules = tally->gains + ((size_t)decision->horizon * (size_t)tally->n_bins + bin) * n_rules;
        for (int rule = decision->rules.first; rule <= decision->rules.last; rule++)
            add_gains(&rules[rule], gains);
    }
    double stranded = decision->chance < STRANDING_CHANCE ? before : 0;
    FollowUp *summaries = tally->summaries + (size_t)decision->horizon * n_rules;
    bool turns_rare =
        !decision->to_start && before <= tally->rare_ratio && before > decision->chance * tally->rare_ratio;
    for (int rule = decision->rules.first; rule <= decision->rules.last; rule++) {
        add_stranded(decision->to_start ? &summaries[rule].starting : &summaries[rule].waiting,
                     (Stranded){before, stranded, stranded * stranded});
        summaries[rule].rare_waits += turns_rare ? before : 0;
    }
}

/* Some neighbouring bins of a variable, against the rest of those up to `last_of_rest`. */
typedef struct {
    const Binning *binning;
    int first, last, last_of_rest;
    const char *label;
    double share; /* of the former among both */
} Split;

static int list_splits(DtrContext *ctx, const Tally *tally, Split *splits)
{
    int n = 0;
    for (const Binning *binning = tally->binnings; binning < tally->binnings + tally->n_binnings; binning++) {
        const CohortVariable *variable = binning->variable;
        int missing = binning->n_bins;
        double below = 0;
        for (int bin = 0; bin <= missing; bin++) {
            Split split = {binning, bin, bin, missing, NULL, binning->share[bin]};
            below += binning->share[bin];
            if (bin == missing)
                split.label = context_format(ctx, "%s is missing", variable->name);
            else if (variable->n_levels > 0)
                split.label = context_format(ctx, "%s = %s", variable->name, variable->levels[bin]);
            else if (bin < missing - 1)
                split = (Split){binning,
                                0,
                                bin,
                                missing - 1,
                                context_format(ctx, "%s < %g", variable->name, binning->cuts[bin]),
                                below / (1 - binning->share[missing])};
            if (split.label && split.share > 0 && split.share < 1)
                splits[n++] = split;
        }
    }
    return n;
}

/*
 * The variance is the greater of that seen and that expected. The first is too small where the rare followers
 * with large gains are absent, and the second where the model is wrong about how rare they are.
 */
static WorstBalance weigh_split(const Split *split, const Gains *gains, size_t stride, double n_patients,
                                double critical)
{
    double unit = n_patients * sqrt(split->share * (1 - split->share));
    Gains sum = {0};
    for (int bin = 0; bin <= split->last_of_rest; bin++) {
        double z = ((split->first <= bin && bin <= split->last) - split->share) / unit;
        Gains in_bin = gains[(size_t)(split->binning->first + bin) * stride];
        add_gains(&sum, (Gains){z * in_bin.gain, z * z * in_bin.squares, z * z * in_bin.expected});
    }
    return (WorstBalance){split->label, sum.gain, critical * sqrt(fmax(sum.squares, sum.expected))};
}

static void summarise(DtrContext *ctx, const Weighting *weighting, const Tally *tally)
{
    size_t n_rules = (size_t)tally->n_rules, per_horizon = (size_t)tally->n_bins * n_rules;
    Split *splits = NEW(ctx, Split, tally->n_bins);
    int n_splits = list_splits(ctx, tally, splits);
    double critical = balance_critical_value(n_splits);
    for (size_t horizon = 0; horizon < (size_t)weighting->horizons->n; horizon++) {
        Gains *gains = tally->gains + horizon * per_horizon;
        for (size_t i = 0; horizon > 0 && i < per_horizon; i++)
            add_gains(&gains[i], (gains - per_horizon)[i]);
        for (size_t rule = 0; rule < n_rules; rule++) {
            FollowUp *summary = &tally->summaries[horizon * n_rules + rule];
            if (horizon > 0) {
                add_stranded(&summary->starting, (summary - n_rules)->starting);
                add_stranded(&summary->waiting, (summary - n_rules)->waiting);
                summary->rare_waits += (summary - n_rules)->rare_waits;
            }
            for (int s = 0; s < n_splits; s++)
                balance_keep_worse(&summary->balance, weigh_split(&splits[s], gains + rule, n_rules,
                                                                  weighting->cohort->n, critical));
            context_poll(ctx);
        }
    }
    context_free(ctx, splits);
}

FollowUp *follow_up_measure(DtrContext *ctx, const Weighting *weighting)
{
    size_t cells = (size_t)weighting->horizons->n * (size_t)weighting->regimes->n;
    Tally tally = {.n_rules = weighting->regimes->n,
                   .rare_ratio = follow_up_rare_ratio(weighting->cohort->n),
                   .summaries = NEW(ctx, FollowUp, cells)};
    if (!weights_are_likelihood_ratios(weighting->plan))
        return tally.summaries;
    bin_variables(ctx, weighting, &tally);
    if (!context_afford(ctx, (double)cells * tally.n_bins * sizeof(Gains), "checking balance",
                        "Use fewer thresholds, horizons or categories."))
        return NULL;
    tally.gains = NEW(ctx, Gains, cells * (size_t)tally.n_bins);
    decisions_walk(ctx, weighting, tally_decision, &tally);
    summarise(ctx, weighting, &tally);
    context_free(ctx, tally.gains);
    return tally.summaries;
}
