/*
 * Balance and positivity at the decisions that clones meet along follow-up (weights/decisions.h).
 *
 * Balance: under a right model the likelihood ratio L is a martingale. So for any z that is known before each
 * decision d, which takes L from L_d to L'_d,
 *
 *     U = sum over d of z_d (L'_d - L_d) / n
 *
 * has mean 0, and its terms, the gains, are uncorrelated. Its variance is thus the sum of their squares, or
 * of their expected squares z_d^2 L_d^2 (1 / p_d - 1) / n^2, where p_d is the chance of adhering.
 *
 * z is a standardised indicator, which makes U an SMD. It splits the latest value of a time-varying variable
 * at one of its deciles (bins.c). Splits see a guideline's sharp limit, where a smooth model errs both ways
 * and leaves the mean in balance.
 *
 * Positivity: those with next to no chance of doing what the rule asks have nobody to stand for them. A run
 * of waits can do the same, though each has a fair chance. The few clones who get so far say little of how
 * many they stand for, so those are counted one decision earlier, among all who then face the wait. A run
 * is of one process: a large factor from another makes no wait rare.
 */
#include <math.h>

#include "diagnostics/evidence.h"
#include "weights/decisions.h"

/* Days. A change so soon after a measurement is made at that visit. */
#define SAME_VISIT 0.01

/* Of a change in weight: itself, its square, and the square that the model expects. */
typedef struct {
    double gain, squares, expected;
} Gains;

typedef struct {
    const Cohort *cohort;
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

static void add_violations(NearViolations *sum, NearViolations more)
{
    *sum = (NearViolations){sum->asked + more.asked, sum->weight + more.weight, sum->squares + more.squares};
}

static void add_timing(GraceTiming *sum, GraceTiming more)
{
    *sum = (GraceTiming){
        sum->changes + more.changes, sum->at_visits + more.at_visits,       sum->later + more.later,
        sum->weight + more.weight,   sum->later_weight + more.later_weight, sum->gain + more.gain,
        sum->squares + more.squares};
}

static GraceTiming timing_of(const Cohort *cohort, const Decision *decision)
{
    const Policy *policy = decision->policy;
    double gain = decision->after - decision->before;
    if (!policy->event)
        return (GraceTiming){.gain = gain, .squares = gain * gain};
    bool at_visit = cohort_next_measurement(cohort, decision->patient, policy->to - SAME_VISIT) <= policy->to;
    bool later = cohort_next_measurement(cohort, decision->patient, policy->from) <= policy->to;
    return (GraceTiming){1, at_visit, later, decision->after, later * decision->after, gain, gain * gain};
}

static void tally_decision(void *state, const Decision *decision)
{
    Tally *tally = state;
    size_t n_rules = (size_t)tally->n_rules;
    double before = decision->before, gain = decision->after - before;
    Gains gains = {gain, gain * gain, before * before * (1 / fmax(decision->chance, POSITIVITY_CHANCE) - 1)};
    int32_t patient = trials_patient(&tally->cohort->trials, decision->patient);
    double time = trials_record_time(&tally->cohort->trials, decision->patient, decision->time);
    for (const Binning *binning = tally->bins.binnings;
         binning < tally->bins.binnings + tally->bins.n_binnings; binning++) {
        size_t bin = (size_t)binning->first + (size_t)bins_at(binning, patient, time);
        Gains *rules =
            tally->gains + ((size_t)decision->horizon * (size_t)tally->bins.n_bins + bin) * n_rules;
        for (int rule = decision->rules.first; rule <= decision->rules.last; rule++)
            add_gains(&rules[rule], gains);
    }
    double violating =
        decision->chance < positivity_bar(tally->cohort, decision->required, POSITIVITY_CHANCE) ? before : 0;
    FollowUp *summaries = tally->summaries + (size_t)decision->horizon * n_rules;
    GraceTiming timing = decision->required ? timing_of(tally->cohort, decision) : (GraceTiming){0};
    bool turns_rare = decision_turns_rare(decision, tally->rare_ratio);
    for (int rule = decision->rules.first; rule <= decision->rules.last; rule++) {
        add_violations(decision->required ? &summaries[rule].required : &summaries[rule].forbidden,
                       (NearViolations){before, violating, violating * violating});
        summaries[rule].rare_waits += turns_rare ? before : 0;
        summaries[rule].variance += gains.squares;
        if (decision->required)
            add_timing(&summaries[rule].timing, timing);
    }
}

/*
 * The variance is the greater of that seen and that expected. The first is too small where the rare followers
 * with large gains are absent, and the second where the model is wrong about how rare they are.
 */
static WorstSmd weigh_split(const Split *split, const Gains *gains, size_t stride, double n_patients,
                            double critical)
{
    double unit = n_patients * sqrt(split->share * (1 - split->share));
    Gains sum = {0};
    for (int bin = 0; bin <= split->last_of_rest; bin++) {
        double z = ((split->first <= bin && bin <= split->last) - split->share) / unit;
        Gains in_bin = gains[(size_t)(split->binning->first + bin) * stride];
        add_gains(&sum, (Gains){z * in_bin.gain, z * z * in_bin.squares, z * z * in_bin.expected});
    }
    return (WorstSmd){split->label, sum.gain, critical * sqrt(fmax(sum.squares, sum.expected))};
}

static void summarise(DtrContext *ctx, const Weighting *weighting, const WeightSummary *weights,
                      const Tally *tally)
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
                add_violations(&summary->required, (summary - n_rules)->required);
                add_violations(&summary->forbidden, (summary - n_rules)->forbidden);
                summary->rare_waits += (summary - n_rules)->rare_waits;
                summary->variance += (summary - n_rules)->variance;
                add_timing(&summary->timing, (summary - n_rules)->timing);
            }
            for (int s = 0; s < n_splits; s++)
                balance_keep_worse(
                    &summary->balance,
                    weigh_split(&splits[s], gains + rule, n_rules, weighting->cohort->n,
                                critical * sqrt(weights[horizon * n_rules + rule].design_effect)));
            context_poll(ctx);
        }
    }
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

/* Of the chart as it bears on the process. They are cut by its values at entry, and as the time at risk ends.
 */
static Bins bins_of_process(DtrContext *ctx, Process process, double horizon)
{
    double until = trials_reach(&process.cohort->trials, horizon);
    const Cohort *cohort = process.cohort = cohort_patients(process.cohort);
    if (process.kind != PROCESS_DROPOUT) {
        double *end = NEW(ctx, double, cohort->n);
        Spell spell;
        for (int32_t i = 0; i < cohort->n; i++)
            for (int s = 0; process_spell(&process, i, s, &spell) && spell.from <= until; s++)
                end[i] = spell.to;
        Bins bins = bins_build(ctx, cohort, end, until);
        context_free(ctx, end);
        return bins;
    }
    Cohort extended = *cohort;
    extended.variables =
        context_copy(ctx, cohort->variables, (size_t)cohort->n_variables, sizeof(CohortVariable));
    APPEND(ctx, extended.variables, extended.n_variables) = treated_as_event(ctx, cohort);
    return bins_build(ctx, &extended, cohort->last_contact, until);
}

FollowUp *follow_up_measure(DtrContext *ctx, const Weighting *weighting, const WeightSummary *summaries,
                            const RatioPlan *ratios, int process)
{
    size_t cells = (size_t)weighting->horizons->n * (size_t)weighting->regimes->n;
    Tally tally = {.cohort = weighting->cohort,
                   .n_rules = weighting->regimes->n,
                   .rare_ratio = decisions_rare_ratio(cohort_patients(weighting->cohort)->n),
                   .bins = bins_of_process(ctx, ratios->clones.processes[process],
                                           number_list_last(weighting->horizons)),
                   .summaries = NEW(ctx, FollowUp, cells)};
    if (!context_afford(ctx, (double)cells * tally.bins.n_bins * sizeof(Gains), "checking balance",
                        "Use fewer thresholds, horizons or categories."))
        return NULL;
    DtrMark mark = context_mark(ctx);
    tally.gains = NEW(ctx, Gains, cells * (size_t)tally.bins.n_bins);
    decisions_walk(ctx, ratios_of_cohort(ctx, ratios), process, weighting->horizons, tally_decision, &tally);
    summarise(ctx, weighting, summaries, &tally);
    context_release(ctx, mark);
    return tally.summaries;
}
