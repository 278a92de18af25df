/* A ranking in plain sentences. */
#include <math.h>

#include "base/text_buffer.h"
#include "inference/ranking.h"

#define MOST_LISTED 4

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

const char *contest_caveat(DtrContext *ctx, const Contest *contest)
{
    TextBuffer caveat = text_buffer(ctx);
    if (contest->other_failures)
        text_append(&caveat, context_format(ctx, NOTE_ANALYSIS_FAILS "%s", contest->other_failures));
    bool *ahead = NEW(ctx, bool, contest->regimes->n);
    for (int k = 0; contest->leader >= 0 && k < contest->regimes->n; k++)
        ahead[k] = contest_score(contest, k) > contest_score(contest, contest->leader);
    const char *rules = list_rules(ctx, contest->regimes, ahead);
    if (*rules)
        text_append_item(&caveat, "; ", context_format(ctx, NOTE_OTHERS_AHEAD "%s, not ranked", rules));
    /* The rule with the fewest events is the likeliest to be withheld. */
    for (int k = 0; k < contest->regimes->n; k++)
        ahead[k] = contest->leader >= 0 && !contest->failed[k] &&
                   replicates_withhold(contest->replicates, contest->block + (size_t)k);
    rules = list_rules(ctx, contest->regimes, ahead);
    if (*rules)
        text_append_item(&caveat, "; ",
                         context_format(ctx, "the estimate is withheld under %s, and may be better", rules));
    return caveat.length > 0 ? caveat.text : NULL;
}

const char *contest_note(DtrContext *ctx, const Contest *contest, int rule)
{
    if (isnan(contest_score(contest, rule)))
        return NULL;
    if (contest->is_barred)
        return context_format(ctx, NOTE_NOT_RANKED NOTE_ANALYSIS_FAILS "%s", contest->other_failures);
    if (!contest->ranked[rule])
        return context_format(ctx, NOTE_NOT_RANKED NOTE_WEIGHTS_FAIL "%s", contest->failed[rule]);
    if (contest->leader < 0)
        return NOTE_NOT_RANKED "no other rule has an estimate that passes the checks on weights";
    const char *caveat = contest->has_winner && rule == contest->leader ? contest_caveat(ctx, contest) : NULL;
    return caveat ? context_format(ctx, NOTE_BEST_BUT "%s", caveat) : NULL;
}

static int first_with_estimate(const Contest *contest)
{
    int rule = 0;
    while (isnan(contest_score(contest, rule)))
        rule++;
    return rule;
}

static const char *describe_outcome(DtrContext *ctx, const Contest *contest)
{
    if (contest->n_estimated == 1)
        return context_format(ctx, "There is nothing to compare \"%s\" with: no other rule has an estimate.",
                              contest->regimes->label[first_with_estimate(contest)]);
    if (contest->n_ranked == 0)
        return "No rule can be ranked.";
    if (contest->leader < 0)
        return context_format(ctx, "There is nothing to compare %s with: no other rule can be ranked.",
                              list_rules(ctx, contest->regimes, contest->ranked));
    const char *leader = contest->regimes->label[contest->leader];
    if (!contest->has_resamples)
        return context_format(
            ctx, "The rule \"%s\" has the best estimate; with no resamples, that may be chance.", leader);
    double percent = 100 * contest->standings[contest->leader].win_share;
    if (contest->has_winner)
        return context_format(
            ctx,
            "The rule \"%s\" is better than every other ranked rule, allowing for the number "
            "of comparisons. It comes first in %.0f%% of resamples.",
            leader, percent);
    return context_format(
        ctx,
        "No rule is clearly best. The rule \"%s\" has the best estimate, and comes first in "
        "%.0f%% of resamples, but cannot be told from %s.",
        leader, percent, list_rules(ctx, contest->regimes, contest->tied));
}

const char *contest_explanation(DtrContext *ctx, const Contest *contest)
{
    int n_rules = contest->regimes->n;
    bool *failed = NEW(ctx, bool, 2 * (size_t)n_rules), *missing = failed + n_rules;
    for (int k = 0; k < n_rules; k++) {
        missing[k] = isnan(contest_score(contest, k));
        failed[k] = !missing[k] && contest->failed[k];
    }
    const char *failed_rules = list_rules(ctx, contest->regimes, failed);
    const char *missing_rules = list_rules(ctx, contest->regimes, missing);
    const char *caveat = contest_caveat(ctx, contest);
    TextBuffer text = text_buffer(ctx);
    text_append(&text, describe_outcome(ctx, contest));
    if (*failed_rules)
        text_append(&text,
                    context_format(ctx, " Not ranked, for a failed check on weights: %s.", failed_rules));
    if (*missing_rules)
        text_append(&text, context_format(ctx, " With no estimate: %s.", missing_rules));
    if (caveat)
        text_append(&text, context_format(ctx, " Read with care: %s.", caveat));
    return text.text;
}
