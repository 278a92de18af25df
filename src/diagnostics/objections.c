/* Gathers the failed checks by the results that they bear on. */
#include <math.h>

#include "diagnostics/checks.h"
#include "stats/sort.h"

/* Kinds come in turn, so a name that is there already is the one that was added last. */
typedef struct {
    const char **names;
    const char **last_added;
} NameLists;

static void add_name(DtrContext *ctx, NameLists lists, int64_t at, const char *name)
{
    if (lists.last_added[at] != name)
        lists.names[at] = lists.names[at] ? context_format(ctx, "%s, %s", lists.names[at], name) : name;
    lists.last_added[at] = name;
}

static NameLists name_lists(DtrContext *ctx, size_t n)
{
    return (NameLists){NEW(ctx, const char *, n), NEW(ctx, const char *, n)};
}

Objections checks_objections(DtrContext *ctx, const DtrTable *checks, const Comparison *comparison)
{
    const NumberList *horizons = &comparison->options.horizons;
    int n_rules = comparison->regimes->n,
        n_outcomes = comparison->risks ? comparison->risks->question.n_outcomes : 1;
    NameLists to_weights = name_lists(ctx, (size_t)horizons->n * (size_t)n_rules);
    NameLists others = name_lists(ctx, (size_t)horizons->n * (size_t)n_outcomes);
    bool *bar_ranking = NEW(ctx, bool, horizons->n);
    Selection failures = checks_with_verdict(selection_all(ctx, checks), VERDICT_FAIL);
    for (const CheckDescription *check = check_descriptions; check < check_descriptions + N_CHECKS; check++) {
        Selection rows = selection_with_text(failures, "check_name", check->name);
        for (int i = 0; i < rows.n; i++) {
            double days = selection_number(rows, i, "horizon"), rule = selection_number(rows, i, "sort_key");
            int64_t first = isnan(days) ? 0 : sort_count_below(horizons->value, horizons->n, days);
            /* Too few events of one outcome say nothing of another. */
            int only = check == &check_descriptions[CHECK_EVENTS]
                           ? risk_outcome_named(&comparison->risks->question, selection_text(rows, i, "term"))
                           : -1;
            for (int64_t h = first; h < (isnan(days) ? horizons->n : first + 1); h++) {
                bar_ranking[h] |= check->bars_ranking;
                if (check->topic == TOPIC_WEIGHTS && !isnan(rule))
                    add_name(ctx, to_weights, h * n_rules + (int)rule, check->name);
                else
                    for (int o = 0; o < n_outcomes; o++)
                        if (only < 0 || o == only)
                            add_name(ctx, others, h * n_outcomes + o, check->name);
            }
        }
        context_poll(ctx);
    }
    return (Objections){to_weights.names, others.names, bar_ranking, n_outcomes};
}
