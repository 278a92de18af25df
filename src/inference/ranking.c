/* Which rule leads, how often it does in the resamples, and whether the others can be told from it. */
#include <math.h>

#include "inference/ranking.h"
#include "inference/simultaneous.h"

/* -1 if no such rule is ranked. */
static int leader_among(const Contest *contest, bool thresholds_only)
{
    int leader = -1;
    for (int k = 0; k < contest->regimes->n; k++)
        if (contest->ranked[k] && (!thresholds_only || regime_has_threshold(contest->regimes, k)) &&
            (leader < 0 || contest_score(contest, k) > contest_score(contest, leader)))
            leader = k;
    return leader;
}

/* Equal rules share a win. Returns whether any rule won. */
static bool award_win(const Contest *contest, const double *estimates, double *wins)
{
    double top = -INFINITY;
    int winners = 0, winner = 0;
    for (int k = 0; k < contest->regimes->n; k++) {
        double score = contest->sign * estimates[k];
        if (score >= top && contest->ranked[k]) {
            winners = score > top ? 1 : winners + 1;
            winner = score > top ? k : winner;
            top = score;
        }
    }
    for (int k = winner, left = winners; left > 0; k++)
        if (contest->sign * estimates[k] == top && contest->ranked[k]) {
            wins[k] += 1.0 / winners;
            left--;
        }
    return winners > 0;
}

/* Returns whether any resample gave an estimate. */
static bool share_wins(DtrContext *ctx, const Replicates *set, const Contest *contest)
{
    double *wins = NEW(ctx, double, set->n_rules), contests = 0;
    for (int r = 0; r < set->n_resamples; r++) {
        for (int j = 0; j < set->per_resample; j++)
            contests += award_win(contest, replicates_at(set, r, j) + contest->block, wins);
        context_poll(ctx);
    }
    for (int k = 0; k < set->n_rules; k++)
        if (contests > 0 && contest->ranked[k])
            contest->standings[k].win_share = wins[k] / contests;
    context_free(ctx, wins);
    return contests > 0;
}

static Interval widened(Interval interval, double factor)
{
    interval.lower = interval.estimate - factor * (interval.estimate - interval.lower);
    interval.upper = interval.estimate + factor * (interval.upper - interval.estimate);
    return interval;
}

/*
 * A risk that is low by chance has a low standard error too, which flatters its difference from the
 * others. So their ratio, whose error grows as events get fewer, must be significant as well.
 */
static void find_ties(DtrContext *ctx, const Results *results, int n_contests, Contest *contest)
{
    const Replicates *set = results->replicates;
    double widening = simultaneous_widening(ctx, set, contest->block, contest->ranked,
                                            results->rules.options->level, n_contests);
    bool is_risk = interval_place(results->rules.study, contest->block).measure->kind == MEASURE_RISK;
    Uncertain *gaps = NEW(ctx, Uncertain, 2 * (size_t)set->n_rules), *ratios = gaps + set->n_rules;
    replicates_pool(ctx, set, contest->block, CONTRAST_DIFFERENCE, contest->leader, gaps);
    if (is_risk)
        replicates_pool(ctx, set, contest->block, CONTRAST_LOG_RATIO, contest->leader, ratios);
    for (int k = 0; k < set->n_rules; k++) {
        if (!contest->ranked[k] || k == contest->leader)
            continue;
        const Finding *rule = &contest->findings[k], *leader = &contest->findings[contest->leader];
        Interval gap = interval_of_difference(&results->rules, rule, leader, &gaps[k].pooled);
        contest->tied[k] = !interval_excludes_zero(widened(gap, widening));
        if (is_risk)
            contest->tied[k] |=
                widened(interval_of_log_ratio(&results->rules, rule, leader, &ratios[k].pooled), widening)
                    .lower <= 0;
        contest->n_tied += contest->tied[k];
        contest->standings[k].standing = contest->tied[k] ? "tied" : "worse";
    }
    contest->has_winner = contest->n_tied == 0;
    contest->standings[contest->leader].standing = contest->has_winner ? "best" : "tied";
    context_free(ctx, gaps);
}

static void judge(DtrContext *ctx, const Results *results, int n_contests, Contest *contest)
{
    int n_rules = contest->regimes->n;
    contest->ranked = NEW(ctx, bool, n_rules);
    contest->tied = NEW(ctx, bool, n_rules);
    for (int k = 0; k < n_rules; k++) {
        contest->ranked[k] = !isnan(contest_score(contest, k)) && !contest->failed[k] && !contest->is_barred;
        contest->n_estimated += !isnan(contest_score(contest, k));
        contest->n_ranked += contest->ranked[k];
    }
    contest->leader = contest->n_ranked >= 2 ? leader_among(contest, false) : -1;
    contest->has_resamples = contest->leader >= 0 && share_wins(ctx, results->replicates, contest);
    if (contest->has_resamples)
        find_ties(ctx, results, n_contests, contest);
    for (int k = 0; k < n_rules; k++)
        contest->standings[k].note = contest_note(ctx, contest, k);
}

static void set_ties(const Contest *contest, DtrTable *table)
{
    const Regimes *regimes = contest->regimes;
    int first = contest->leader, last = contest->leader;
    double least = NAN, greatest = NAN;
    for (int k = 0; k < regimes->n; k++) {
        if (!contest->tied[k] && k != contest->leader)
            continue;
        first = k < first ? k : first;
        last = k > last ? k : last;
        if (regime_has_threshold(regimes, k)) {
            least = fmin(least, regimes->threshold[k]);
            greatest = fmax(greatest, regimes->threshold[k]);
        }
    }
    /* Only the continuum has an order. */
    if (last <= regimes->immediate) {
        table_set_text(table, "tied_from", regimes->label[first]);
        table_set_text(table, "tied_to", regimes->label[last]);
    }
    table_set(table, "tied_threshold_min", least);
    table_set(table, "tied_threshold_max", greatest);
    table_set(table, "tied_rules", contest->n_tied);
}

static void add_row(DtrContext *ctx, const Results *results, const Contest *contest, DtrTable *table)
{
    const Regimes *regimes = contest->regimes;
    int leader = contest->leader;
    results_add_row(ctx, results, contest->block, table);
    table_set_text(table, "regime", contest->has_winner ? regimes->label[leader] : NULL);
    table_set(table, "threshold", contest->has_winner ? regimes->threshold[leader] : NAN);
    table_set(table, "ranked_rules", leader >= 0 ? contest->n_ranked : 0);
    table_set_text(table, "caveat", contest_caveat(ctx, contest));
    table_set_text(table, "explanation", contest_explanation(ctx, contest));
    if (leader < 0)
        return;
    int best_threshold = leader_among(contest, true);
    table_set_text(table, "leader", regimes->label[leader]);
    table_set(table, "estimate", contest->findings[leader].value.pooled.estimate);
    table_set(table, "win_share", contest->standings[leader].win_share);
    table_set(table, "best_threshold", best_threshold >= 0 ? regimes->threshold[best_threshold] : NAN);
    if (contest->has_resamples)
        set_ties(contest, table);
}

static bool is_ranked(const Study *study, const Measure *measure)
{
    return (measure->kind == MEASURE_RISK || measure->kind == MEASURE_QUANTILE) && !measure->is_cost &&
           study->measures.smoothed == (measure->smooths >= 0) && !study_cannot_know(study, measure);
}

static bool is_of_subgroup(const Study *study, const Measure *measure)
{
    return study->risks && measure->population >= study->risks->question.n_outcomes;
}

Standing *best_rule_rank(DtrContext *ctx, const Results *results, const Objections *objections)
{
    const Study *study = results->rules.study;
    Comparison *comparison = results->comparison;
    comparison->best = table_create(ctx, &best_shape);
    Standing *standings = NEW(ctx, Standing, study_cells(study));
    for (size_t cell = 0; cell < study_cells(study); cell++)
        standings[cell].win_share = NAN;
    /* Asking for subgroups does not change the standing among all patients. */
    int n_contests = 0, n_of_all = 0;
    for (int m = 0; m < study->measures.n_measures; m++) {
        const Measure *measure = &study->measures.measures[m];
        n_contests += study->n_horizons * is_ranked(study, measure);
        n_of_all = is_of_subgroup(study, measure) ? n_of_all : n_contests;
    }
    size_t n_rules = (size_t)study->measures.n_rules;
    for (size_t block = 0; block < study_cells(study); block += n_rules) {
        CellPlace place = interval_place(study, block);
        if (!is_ranked(study, place.measure))
            continue;
        bool more_is_better = place.measure->kind == MEASURE_QUANTILE && comparison->options.higher_is_better;
        Contest contest = {.regimes = comparison->regimes,
                           .block = block,
                           .sign = more_is_better ? 1 : -1,
                           .findings = results->findings + block,
                           .replicates = results->replicates,
                           .failed = objections->to_weights + (size_t)place.horizon * n_rules,
                           .other_failures =
                               objections_others(objections, place.horizon, place.measure->population),
                           .is_barred = objections->bar_ranking[place.horizon],
                           .standings = standings + block};
        judge(ctx, results, is_of_subgroup(study, place.measure) ? n_contests : n_of_all, &contest);
        add_row(ctx, results, &contest, comparison->best);
    }
    return standings;
}
