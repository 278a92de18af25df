/* Which rule is best, how often it wins in the resamples, and which others cannot be told from it. */
#include "estimate/results.h"

#include <math.h>

/* One measure of all rules at one horizon. */
typedef struct {
    const Results *results;
    size_t block;
    int n_rules;
    double sign; /* 1 if more is better, -1 if less is */
    const Finding *findings;
    Standing *standings;
} Contest;

/* The best among some rules, or -1 if none has an estimate. */
static int best_between(const Contest *contest, int first, int last)
{
    int best = -1;
    double top = -INFINITY;
    for (int k = first; k <= last; k++)
        if (contest->sign * contest->findings[k].value.pooled.estimate > top) {
            top = contest->sign * contest->findings[k].value.pooled.estimate;
            best = k;
        }
    return best;
}

/* Equal rules share a win. Returns whether any rule won. */
static bool award_win(const Contest *contest, const double *estimates, double *wins)
{
    double top = -INFINITY;
    int winners = 0, winner = 0;
    for (int k = 0; k < contest->n_rules; k++) {
        double score = contest->sign * estimates[k];
        if (score >= top && !isnan(contest->findings[k].value.pooled.estimate)) {
            winners = score > top ? 1 : winners + 1;
            winner = score > top ? k : winner;
            top = score;
        }
    }
    for (int k = winner, left = winners; left > 0; k++)
        if (contest->sign * estimates[k] == top && !isnan(contest->findings[k].value.pooled.estimate)) {
            wins[k] += 1.0 / winners;
            left--;
        }
    return winners > 0;
}

static void share_wins(DtrContext *ctx, const Contest *contest)
{
    const Replicates *set = contest->results->replicates;
    double *wins = NEW(ctx, double, contest->n_rules), contests = 0;
    for (int r = 0; r < set->n_resamples; r++) {
        for (int j = 0; j < set->per_resample; j++)
            contests += award_win(contest, replicates_at(set, r, j) + contest->block, wins);
        context_poll(ctx);
    }
    for (int k = 0; k < contest->n_rules; k++)
        if (contests > 0 && !isnan(contest->findings[k].value.pooled.estimate))
            contest->standings[k].win_share = wins[k] / contests;
    context_free(ctx, wins);
}

/* The rules that cannot be told from the best, which is among them. */
typedef struct {
    int others, first, last;
    double least_threshold, greatest_threshold;
} Ties;

static Ties find_ties(DtrContext *ctx, const Contest *contest, int best)
{
    const Results *results = contest->results;
    Ties ties = {-1, best, best, NAN, NAN};
    Uncertain *gaps = NEW(ctx, Uncertain, contest->n_rules);
    replicates_pool(ctx, results->replicates, contest->block, CONTRAST_DIFFERENCE, best, gaps);
    for (int k = 0; k < contest->n_rules; k++) {
        if (isnan(gaps[k].pooled.estimate))
            continue;
        bool worse = interval_excludes_zero(interval_of_difference(
            &results->rules, &contest->findings[k], &contest->findings[best], &gaps[k].pooled));
        contest->standings[k].standing = worse ? "worse" : "tied";
        if (worse)
            continue;
        ties.others++;
        ties.first = k < ties.first ? k : ties.first;
        ties.last = k > ties.last ? k : ties.last;
        double threshold = results->comparison->regimes->threshold[k];
        if (isfinite(threshold)) {
            ties.least_threshold = fmin(ties.least_threshold, threshold);
            ties.greatest_threshold = fmax(ties.greatest_threshold, threshold);
        }
    }
    context_free(ctx, gaps);
    return ties;
}

static const char *describe_ties(DtrContext *ctx, const Regimes *regimes, Ties ties, int best)
{
    if (ties.others == 0)
        return "Every other rule is significantly worse.";
    if (ties.others == 1)
        return context_format(ctx, "The rule \"%s\" cannot be told from it.",
                              regimes->label[ties.first == best ? ties.last : ties.first]);
    if (ties.last > regimes->immediate)
        return context_format(ctx, "%d other rules cannot be told from it.", ties.others);
    return context_format(ctx, "%d other rules, within \"%s\" to \"%s\", cannot be told from it.",
                          ties.others, regimes->label[ties.first], regimes->label[ties.last]);
}

static void judge(DtrContext *ctx, const Contest *contest, DtrTable *table)
{
    const Regimes *regimes = contest->results->comparison->regimes;
    int best = best_between(contest, 0, contest->n_rules - 1);
    if (best < 0)
        return;
    int best_threshold = best_between(contest, 1, regimes->immediate - 1);
    results_add_row(ctx, contest->results, contest->block + best, table);
    table_set(table, "estimate", contest->findings[best].value.pooled.estimate);
    table_set(table, "best_threshold", best_threshold >= 0 ? regimes->threshold[best_threshold] : NAN);
    const char *explanation =
        context_format(ctx, "The rule \"%s\" has the best estimate", regimes->label[best]);
    share_wins(ctx, contest);
    if (isnan(contest->standings[best].win_share)) {
        explanation = context_format(ctx, "%s; with no resamples, that may be chance.", explanation);
    } else {
        Ties ties = find_ties(ctx, contest, best);
        table_set(table, "win_share", contest->standings[best].win_share);
        /* Only the continuum has an order. */
        if (ties.last <= regimes->immediate) {
            table_set_text(table, "tied_from", regimes->label[ties.first]);
            table_set_text(table, "tied_to", regimes->label[ties.last]);
        }
        table_set(table, "tied_threshold_min", ties.least_threshold);
        table_set(table, "tied_threshold_max", ties.greatest_threshold);
        table_set(table, "tied_rules", ties.others);
        explanation =
            context_format(ctx, "%s, and wins in %.0f%% of resamples. %s", explanation,
                           100 * contest->standings[best].win_share, describe_ties(ctx, regimes, ties, best));
    }
    contest->standings[best].standing = "best";
    table_set_text(table, "explanation", explanation);
}

Standing *best_rule_rank(DtrContext *ctx, const Results *results)
{
    const Study *study = results->rules.study;
    Comparison *comparison = results->comparison;
    comparison->best = table_create(ctx, &best_shape);
    Standing *standings = NEW(ctx, Standing, study_cells(study));
    for (size_t cell = 0; cell < study_cells(study); cell++)
        standings[cell].win_share = NAN;
    int n_rules = study->measures.n_rules;
    for (size_t block = 0; block < study_cells(study); block += (size_t)n_rules) {
        const Measure *measure = interval_place(study, block).measure;
        if (measure->kind == MEASURE_SURVIVOR_MEAN || study->measures.smoothed != (measure->smooths >= 0))
            continue;
        double sign = measure->kind == MEASURE_QUANTILE && comparison->options.higher_is_better ? 1 : -1;
        judge(ctx, &(Contest){results, block, n_rules, sign, results->findings + block, standings + block},
              comparison->best);
    }
    return standings;
}
