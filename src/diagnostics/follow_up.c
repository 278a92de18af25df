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

#include "diagnostics/bins.h"

/* Of a change in weight: itself, its square, and the square that the model expects. */
typedef struct {
    double gain, squares, expected;
} Gains;

typedef struct {
    int n_rules;
    double rare_ratio;
    Bins bins;
    Gains *gains;        /* horizons x bins x rules; at first, only what a horizon adds to the one before */
    FollowUp *summaries; /* likewise */
} Tally;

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
    for (const Binning *binning = tally->bins.binnings;
         binning < tally->bins.binnings + tally->bins.n_binnings; binning++) {
        size_t bin = (size_t)binning->first + (size_t)bins_at(binning, decision->patient, decision->time);
        Gains *rules =
            tally->gains + ((size_t)decision->horizon * (size_t)tally->bins.n_bins + bin) * n_rules;
        for (int rule = decision->rules.first; rule <= decision->rules.last; rule++)
            add_gains(&rules[rule], gains);
    }
    double stranded = decision->chance < STRANDING_CHANCE ? before : 0;
    FollowUp *summaries = tally->summaries + (size_t)decision->horizon * n_rules;
    bool turns_rare =
        !decision->required && before <= tally->rare_ratio && before > decision->chance * tally->rare_ratio;
    for (int rule = decision->rules.first; rule <= decision->rules.last; rule++) {
        add_stranded(decision->required ? &summaries[rule].starting : &summaries[rule].waiting,
                     (Stranded){before, stranded, stranded * stranded});
        summaries[rule].rare_waits += turns_rare ? before : 0;
    }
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
    size_t n_rules = (size_t)tally->n_rules, per_horizon = (size_t)tally->bins.n_bins * n_rules;
    const Split *splits = tally->bins.splits;
    int n_splits = tally->bins.n_splits;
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
}

/* The decisions are those of staying in care if the ratios of drop-out are given, and otherwise those of the
 * rules. */
static FollowUp *measure(DtrContext *ctx, const Weighting *weighting, const Ratios *dropout)
{
    size_t cells = (size_t)weighting->horizons->n * (size_t)weighting->regimes->n;
    Tally tally = {.n_rules = weighting->regimes->n,
                   .rare_ratio = follow_up_rare_ratio(weighting->cohort->n),
                   .summaries = NEW(ctx, FollowUp, cells)};
    if (!weights_are_likelihood_ratios(weighting->plan))
        return tally.summaries;
    const Cohort *cohort = weighting->cohort;
    tally.bins = bins_build(ctx, cohort, dropout ? cohort->last_contact : cohort->treatment,
                            number_list_last(weighting->horizons));
    if (!context_afford(ctx, (double)cells * tally.bins.n_bins * sizeof(Gains), "checking balance",
                        "Use fewer thresholds, horizons or categories."))
        return NULL;
    tally.gains = NEW(ctx, Gains, cells * (size_t)tally.bins.n_bins);
    DtrMark mark = context_mark(ctx);
    const Ratios *ratios = dropout ? dropout : ratios_of_cohort(ctx, &weighting->plan->treatment);
    decisions_walk(ctx, ratios, 0, weighting->horizons, tally_decision, &tally);
    context_release(ctx, mark);
    summarise(ctx, weighting, &tally);
    context_free(ctx, tally.gains);
    return tally.summaries;
}

FollowUp *follow_up_measure(DtrContext *ctx, const Weighting *weighting)
{
    return measure(ctx, weighting, NULL);
}

/* Treatment changes the chance of being lost as an event may, so it is judged as one. */
static CohortVariable treated_as_event(DtrContext *ctx, const Cohort *cohort)
{
    CohortVariable treated = {.name = "treated",
                              .varying = true,
                              .value = NEW(ctx, double, 2 * (size_t)cohort->n),
                              .first = NEW(ctx, int32_t, cohort->n + 1),
                              .time = NEW(ctx, double, 2 * (size_t)cohort->n)};
    for (int32_t i = 0, at = 0; i < cohort->n; treated.first[++i] = at) {
        at += cohort->treatment[i] > 0;
        if (isfinite(cohort->treatment[i])) {
            treated.time[at] = cohort->treatment[i];
            treated.value[at++] = 1;
        }
    }
    return treated;
}

FollowUp *follow_up_of_staying(DtrContext *ctx, const Weighting *everyone, const Ratios *dropout)
{
    Cohort cohort = *everyone->cohort;
    cohort.variables = NEW(ctx, CohortVariable, cohort.n_variables + 1);
    for (int v = 0; v < cohort.n_variables; v++)
        cohort.variables[v] = everyone->cohort->variables[v];
    cohort.variables[cohort.n_variables++] = treated_as_event(ctx, everyone->cohort);
    Weighting extended = *everyone;
    extended.cohort = &cohort;
    return measure(ctx, &extended, dropout);
}
