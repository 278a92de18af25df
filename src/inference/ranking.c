/* Which rule leads, how often it does in the resamples, and whether the others can be told from it. */
#include <math.h>

#include "base/text_buffer.h"
#include "inference/results.h"

#define MOST_LISTED 4

/* The ranking of the rules by one measure at one horizon. Each array has an element for each rule. */
typedef struct {
    const Regimes *regimes;
    size_t block;
    double sign; /* 1 if more is better, -1 if less is */
    const CellEstimate *estimates;
    const Replicates *replicates;
    const char *const *failed; /* the failed checks on its weights, or NULL */
    const char *other_failures;
    bool is_barred; /* for one of those, no rule is ranked */
    Standing *standings;

    bool *ranked; /* it has an estimate, and no such failure */
    bool *tied;   /* it is ranked, and cannot be told from the leader, which is not counted */
    int n_estimated, n_ranked, n_tied;
    int leader; /* the ranked rule with the best estimate; -1 unless two or more are ranked */
    bool has_resamples, has_winner;
} RuleRanking;

static double ranking_score(const RuleRanking *ranking, int rule)
{
    return ranking->sign * ranking->estimates[rule].value.pooled.estimate;
}

/* Three or more neighbouring thresholds are given as a range. Empty if no rule is chosen. */
static const char *list_rules(DtrContext *ctx, const Regimes *regimes, const bool *chosen)
{
    TextBuffer list = text_buffer(ctx);
    int listed = 0, more = 0;
    for (int first = 0; first < regimes->n; first++) {
        if (!chosen[first])
            continue;
        if (listed++ >= MOST_LISTED) {
            more++;
            continue;
        }
        int last = first;
        while (last + 1 < regimes->n && chosen[last + 1] && regime_has_threshold(regimes, last) &&
               regime_has_threshold(regimes, last + 1))
            last++;
        text_append_item(&list, ", ", context_format(ctx, "\"%s\"", regimes->label[first]));
        if (last - first >= 2) {
            text_append(&list, context_format(ctx, " to \"%s\"", regimes->label[last]));
            first = last;
        }
    }
    return more > 0 ? context_format(ctx, "%s and %d more", list.text, more) : list.text;
}

/* Why even a winner is not to be relied on, or NULL. */
static const char *ranking_caveat(DtrContext *ctx, const RuleRanking *ranking)
{
    TextBuffer caveat = text_buffer(ctx);
    if (ranking->other_failures)
        text_append(&caveat, context_format(ctx, NOTE_ANALYSIS_FAILS "%s", ranking->other_failures));
    bool *ahead = NEW(ctx, bool, ranking->regimes->n);
    for (int k = 0; ranking->leader >= 0 && k < ranking->regimes->n; k++)
        ahead[k] = ranking_score(ranking, k) > ranking_score(ranking, ranking->leader);
    const char *rules = list_rules(ctx, ranking->regimes, ahead);
    if (*rules)
        text_append_item(&caveat, "; ", context_format(ctx, NOTE_OTHERS_AHEAD "%s, not ranked", rules));
    /* The rule with the fewest events is the likeliest to be withheld. */
    for (int k = 0; k < ranking->regimes->n; k++)
        ahead[k] = ranking->leader >= 0 && !ranking->failed[k] &&
                   replicates_withhold(ranking->replicates, ranking->block + (size_t)k);
    rules = list_rules(ctx, ranking->regimes, ahead);
    if (*rules)
        text_append_item(&caveat, "; ",
                         context_format(ctx, "the estimate is withheld under %s, and may be better", rules));
    return caveat.length > 0 ? caveat.text : NULL;
}

/* What a rule's row should say of its standing, or NULL. */
static const char *ranking_note(DtrContext *ctx, const RuleRanking *ranking, int rule)
{
    if (isnan(ranking_score(ranking, rule)))
        return NULL;
    if (ranking->is_barred)
        return context_format(ctx, NOTE_NOT_RANKED NOTE_ANALYSIS_FAILS "%s", ranking->other_failures);
    if (!ranking->ranked[rule])
        return context_format(ctx, NOTE_NOT_RANKED NOTE_WEIGHTS_FAIL "%s", ranking->failed[rule]);
    if (ranking->leader < 0)
        return NOTE_NOT_RANKED "no other rule has an estimate that passes the checks on weights";
    const char *caveat = ranking->has_winner && rule == ranking->leader ? ranking_caveat(ctx, ranking) : NULL;
    return caveat ? context_format(ctx, NOTE_BEST_BUT "%s", caveat) : NULL;
}

static int first_with_estimate(const RuleRanking *ranking)
{
    int rule = 0;
    while (isnan(ranking_score(ranking, rule)))
        rule++;
    return rule;
}

static const char *describe_outcome(DtrContext *ctx, const RuleRanking *ranking)
{
    if (ranking->n_estimated == 1)
        return context_format(ctx, "There is nothing to compare \"%s\" with: no other rule has an estimate.",
                              ranking->regimes->label[first_with_estimate(ranking)]);
    if (ranking->n_ranked == 0)
        return "No rule can be ranked.";
    if (ranking->leader < 0)
        return context_format(ctx, "There is nothing to compare %s with: no other rule can be ranked.",
                              list_rules(ctx, ranking->regimes, ranking->ranked));
    const char *leader = ranking->regimes->label[ranking->leader];
    if (!ranking->has_resamples)
        return context_format(
            ctx, "The rule \"%s\" has the best estimate; with no resamples, that may be chance.", leader);
    double percent = 100 * ranking->standings[ranking->leader].win_share;
    if (ranking->has_winner)
        return context_format(
            ctx,
            "The rule \"%s\" is better than every other ranked rule, allowing for the number "
            "of comparisons. It comes first in %.0f%% of resamples.",
            leader, percent);
    return context_format(
        ctx,
        "No rule is clearly best. The rule \"%s\" has the best estimate, and comes first in "
        "%.0f%% of resamples, but cannot be told from %s.",
        leader, percent, list_rules(ctx, ranking->regimes, ranking->tied));
}

static const char *ranking_explanation(DtrContext *ctx, const RuleRanking *ranking)
{
    int n_rules = ranking->regimes->n;
    bool *failed = NEW(ctx, bool, 2 * (size_t)n_rules), *missing = failed + n_rules;
    for (int k = 0; k < n_rules; k++) {
        missing[k] = isnan(ranking_score(ranking, k));
        failed[k] = !missing[k] && ranking->failed[k];
    }
    const char *failed_rules = list_rules(ctx, ranking->regimes, failed);
    const char *missing_rules = list_rules(ctx, ranking->regimes, missing);
    const char *caveat = ranking_caveat(ctx, ranking);
    TextBuffer text = text_buffer(ctx);
    text_append(&text, describe_outcome(ctx, ranking));
    if (*failed_rules)
        text_append(&text,
                    context_format(ctx, " Not ranked, for a failed check on weights: %s.", failed_rules));
    if (*missing_rules)
        text_append(&text, context_format(ctx, " With no estimate: %s.", missing_rules));
    if (caveat)
        text_append(&text, context_format(ctx, " Read with care: %s.", caveat));
    return text.text;
}

/* -1 if no such rule is ranked. */
static int leader_among(const RuleRanking *ranking, bool thresholds_only)
{
    int leader = -1;
    for (int k = 0; k < ranking->regimes->n; k++)
        if (ranking->ranked[k] && (!thresholds_only || regime_has_threshold(ranking->regimes, k)) &&
            (leader < 0 || ranking_score(ranking, k) > ranking_score(ranking, leader)))
            leader = k;
    return leader;
}

/* Equal rules share a win. Returns whether any rule won. */
static bool award_win(const RuleRanking *ranking, const double *estimates, double *wins)
{
    double top = -INFINITY;
    int winners = 0, winner = 0;
    for (int k = 0; k < ranking->regimes->n; k++) {
        double score = ranking->sign * estimates[k];
        if (score >= top && ranking->ranked[k]) {
            winners = score > top ? 1 : winners + 1;
            winner = score > top ? k : winner;
            top = score;
        }
    }
    for (int k = winner, left = winners; left > 0; k++)
        if (ranking->sign * estimates[k] == top && ranking->ranked[k]) {
            wins[k] += 1.0 / winners;
            left--;
        }
    return winners > 0;
}

/* Returns whether any resample gave an estimate. */
static bool share_wins(DtrContext *ctx, const Replicates *set, const RuleRanking *ranking)
{
    double *wins = NEW(ctx, double, set->n_rules), decided = 0;
    for (int r = 0; r < set->n_resamples; r++) {
        for (int j = 0; j < set->per_resample; j++)
            decided += award_win(ranking, replicates_at(set, r, j) + ranking->block, wins);
        context_poll(ctx);
    }
    for (int k = 0; k < set->n_rules; k++)
        if (decided > 0 && ranking->ranked[k])
            ranking->standings[k].win_share = wins[k] / decided;
    context_free(ctx, wins);
    return decided > 0;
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
static void find_ties(DtrContext *ctx, const Results *results, int n_rankings, RuleRanking *ranking)
{
    const Replicates *set = results->replicates;
    double widening = simultaneous_widening(ctx, set, ranking->block, ranking->ranked,
                                            results->rules.options->level, n_rankings);
    bool is_risk = cell_place(results->rules.study, ranking->block).measure->kind == MEASURE_RISK;
    Uncertain *gaps = NEW(ctx, Uncertain, 2 * (size_t)set->n_rules), *ratios = gaps + set->n_rules;
    replicates_pool(ctx, set, ranking->block, CONTRAST_DIFFERENCE, ranking->leader, gaps);
    if (is_risk)
        replicates_pool(ctx, set, ranking->block, CONTRAST_LOG_RATIO, ranking->leader, ratios);
    for (int k = 0; k < set->n_rules; k++) {
        if (!ranking->ranked[k] || k == ranking->leader)
            continue;
        const CellEstimate *rule = &ranking->estimates[k], *leader = &ranking->estimates[ranking->leader];
        Interval gap = interval_of_difference(&results->rules, rule, leader, &gaps[k].pooled);
        ranking->tied[k] = !interval_excludes_zero(widened(gap, widening));
        if (is_risk)
            ranking->tied[k] |=
                widened(interval_of_log_ratio(&results->rules, rule, leader, &ratios[k].pooled), widening)
                    .lower <= 0;
        ranking->n_tied += ranking->tied[k];
        ranking->standings[k].standing = ranking->tied[k] ? "tied" : "worse";
    }
    ranking->has_winner = ranking->n_tied == 0;
    ranking->standings[ranking->leader].standing = ranking->has_winner ? "best" : "tied";
    context_free(ctx, gaps);
}

static void judge(DtrContext *ctx, const Results *results, int n_rankings, RuleRanking *ranking)
{
    int n_rules = ranking->regimes->n;
    ranking->ranked = NEW(ctx, bool, n_rules);
    ranking->tied = NEW(ctx, bool, n_rules);
    for (int k = 0; k < n_rules; k++) {
        ranking->ranked[k] = !isnan(ranking_score(ranking, k)) && !ranking->failed[k] && !ranking->is_barred;
        ranking->n_estimated += !isnan(ranking_score(ranking, k));
        ranking->n_ranked += ranking->ranked[k];
    }
    ranking->leader = ranking->n_ranked >= 2 ? leader_among(ranking, false) : -1;
    ranking->has_resamples = ranking->leader >= 0 && share_wins(ctx, results->replicates, ranking);
    if (ranking->has_resamples)
        find_ties(ctx, results, n_rankings, ranking);
    for (int k = 0; k < n_rules; k++)
        ranking->standings[k].note = ranking_note(ctx, ranking, k);
}

static void set_ties(const RuleRanking *ranking, DtrTable *table)
{
    const Regimes *regimes = ranking->regimes;
    int first = ranking->leader, last = ranking->leader;
    double least = NAN, greatest = NAN;
    for (int k = 0; k < regimes->n; k++) {
        if (!ranking->tied[k] && k != ranking->leader)
            continue;
        first = k < first ? k : first;
        last = k > last ? k : last;
        if (regime_has_threshold(regimes, k)) {
            least = fmin(least, regimes->threshold[k]);
            greatest = fmax(greatest, regimes->threshold[k]);
        }
    }
    /* Only the continuum has an order. */
    if (last < regimes->n_continuum) {
        table_set_text(table, "tied_from", regimes->label[first]);
        table_set_text(table, "tied_to", regimes->label[last]);
    }
    table_set(table, "tied_threshold_min", least);
    table_set(table, "tied_threshold_max", greatest);
    table_set(table, "tied_rules", ranking->n_tied);
}

static void add_row(DtrContext *ctx, const Results *results, const RuleRanking *ranking, DtrTable *table)
{
    const Regimes *regimes = ranking->regimes;
    int leader = ranking->leader;
    results_add_row(ctx, results, ranking->block, table);
    table_set_text(table, "regime", ranking->has_winner ? regimes->label[leader] : NULL);
    table_set(table, "threshold", ranking->has_winner ? regimes->threshold[leader] : NAN);
    table_set(table, "ranked_rules", leader >= 0 ? ranking->n_ranked : 0);
    table_set_text(table, "caveat", ranking_caveat(ctx, ranking));
    table_set_text(table, "explanation", ranking_explanation(ctx, ranking));
    if (leader < 0)
        return;
    int best_threshold = leader_among(ranking, true);
    table_set_text(table, "leader", regimes->label[leader]);
    table_set(table, "estimate", ranking->estimates[leader].value.pooled.estimate);
    table_set(table, "win_share", ranking->standings[leader].win_share);
    table_set(table, "best_threshold", best_threshold >= 0 ? regimes->threshold[best_threshold] : NAN);
    if (ranking->has_resamples)
        set_ties(ranking, table);
}

static bool is_ranked(const Study *study, const Measure *measure)
{
    return (measure->kind == MEASURE_RISK || measure->kind == MEASURE_QUANTILE) && !measure->is_cost &&
           !measure->is_modelled && !question_outcome(study->question, measure->population)->is_control &&
           study->measures.smoothed == (measure->smooths >= 0) && !study_cannot_know(study, measure);
}

static bool is_of_subgroup(const Study *study, const Measure *measure)
{
    return measure->population >= study->question->n_outcomes;
}

Standing *best_rule_rank(DtrContext *ctx, const Results *results, const FailedChecks *failed_checks)
{
    const Study *study = results->rules.study;
    Comparison *comparison = results->comparison;
    comparison->best = table_create(ctx, &best_shape);
    Standing *standings = NEW(ctx, Standing, study_cells(study));
    for (size_t cell = 0; cell < study_cells(study); cell++)
        standings[cell].win_share = NAN;
    /* Asking for subgroups does not change the standing among all patients. */
    int n_rankings = 0, n_of_all = 0;
    for (int m = 0; m < study->measures.n_measures; m++) {
        const Measure *measure = &study->measures.measures[m];
        n_rankings += study->n_horizons * is_ranked(study, measure);
        n_of_all = is_of_subgroup(study, measure) ? n_of_all : n_rankings;
    }
    size_t n_rules = (size_t)study->measures.n_rules;
    for (size_t block = 0; block < study_cells(study); block += n_rules) {
        CellPlace place = cell_place(study, block);
        if (!is_ranked(study, place.measure))
            continue;
        bool more_is_better = place.measure->kind == MEASURE_QUANTILE && comparison->options.higher_is_better;
        RuleRanking ranking = {
            .regimes = comparison->regimes,
            .block = block,
            .sign = more_is_better ? 1 : -1,
            .estimates = results->estimates + block,
            .replicates = results->replicates,
            .failed = failed_checks->to_weights + (size_t)place.horizon * n_rules,
            .other_failures = failed_checks_others(failed_checks, place.horizon, place.measure->population),
            .is_barred = failed_checks->bar_ranking[place.horizon],
            .standings = standings + block};
        judge(ctx, results, is_of_subgroup(study, place.measure) ? n_rankings : n_of_all, &ranking);
        add_row(ctx, results, &ranking, comparison->best);
    }
    return standings;
}
