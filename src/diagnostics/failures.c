/* Gathers the failed checks: by topic into a few warnings, and by the results that they bear on. */
#include <math.h>

#include "base/text_buffer.h"
#include "diagnostics/checks.h"
#include "stats/sort.h"

#define MAX_LISTED 6

static const char *const topic_messages[N_TOPICS] = {
    [TOPIC_RECORDS] = "the records may not mean what they seem to",
    [TOPIC_DATA] = "the records are too thin for firm conclusions",
    [TOPIC_WEIGHTS] = "the estimates of some rules cannot be trusted",
    [TOPIC_DROPOUT] = "drop-out may bias the estimates",
    [TOPIC_MODELS] = "a model does not fit the data",
    [TOPIC_FITTING] = "a model could not be fitted reliably",
};

static void list_item(TextBuffer *list, int *listed, const char *separator, const char *item)
{
    if (*listed <= MAX_LISTED)
        text_append_item(list, separator, *listed < MAX_LISTED ? item : "and more");
    ++*listed;
}

/* In quotes, lest "never" be read as a word of the sentence. */
static const char *quoted_rule(Selection rows, int i)
{
    const char *rule = selection_text(rows, i, "regime");
    return *rule ? context_format(rows.ctx, "\"%s\"", rule) : "";
}

/* Three or more neighbouring thresholds are given as a range. */
static const char *rule_ranges(Selection rows)
{
    TextBuffer list = text_buffer(rows.ctx);
    int listed = 0;
    rows = selection_distinct(rows, "sort_key", rows.n);
    for (int first = 0; first < rows.n; first++) {
        int last = first;
        while (isfinite(selection_number(rows, last, "threshold") +
                        selection_number(rows, last + 1, "threshold")) &&
               selection_number(rows, last + 1, "sort_key") == selection_number(rows, last, "sort_key") + 1)
            last++;
        const char *item = quoted_rule(rows, first);
        if (last - first >= 2) {
            item = context_format(rows.ctx, "%s to %s", item, quoted_rule(rows, last));
            first = last;
        }
        list_item(&list, &listed, ", ", item);
    }
    return list.text;
}

/* Neighbouring horizons with the same rules share a phrase. */
static const char *horizon_subjects(Selection rows)
{
    Selection horizons = selection_distinct(rows, "horizon", MAX_HORIZONS);
    const char **rules = NEW(rows.ctx, const char *, (size_t)horizons.n);
    for (int h = 0; h < horizons.n; h++)
        rules[h] = rule_ranges(selection_like(rows, "horizon", horizons, h));
    TextBuffer list = text_buffer(rows.ctx);
    for (int h = 0, listed = 0; h < horizons.n;) {
        const char *shared = rules[h];
        TextBuffer days = text_buffer(rows.ctx);
        for (int n_days = 0; h < horizons.n && strcmp(rules[h], shared) == 0; h++) {
            bool is_last = h + 1 == horizons.n || strcmp(rules[h + 1], shared) != 0;
            list_item(&days, &n_days, is_last && n_days < MAX_LISTED ? " and " : ", ",
                      context_format(rows.ctx, "%g", selection_number(horizons, h, "horizon")));
        }
        list_item(&list, &listed, "; ",
                  context_format(rows.ctx, "%s%sat %s days", shared, *shared ? " " : "", days.text));
    }
    return list.text;
}

static const char *model_subjects(Selection rows)
{
    TextBuffer list = text_buffer(rows.ctx);
    for (int i = 0, listed = 0; i < rows.n && listed <= MAX_LISTED; i++) {
        const char *term = selection_text(rows, i, "term");
        list_item(&list, &listed, "; ",
                  context_format(rows.ctx, "%s%sthe %s model", term, *term ? " in " : "",
                                 selection_text(rows, i, "model")));
    }
    return list.text;
}

/* The checks of drop-out say in their own words what they are about. */
static const char *process_subjects(Selection rows)
{
    if (rows.table->shape != &checks_shape)
        return "";
    Selection models = selection_distinct(selection_not_null(selection_not_null(rows, "regime"), "model"),
                                          "model", MAX_LISTED + 1);
    TextBuffer list = text_buffer(rows.ctx);
    for (int i = 0, listed = 0; i < models.n; i++)
        list_item(&list, &listed, ", ", selection_text(models, i, "model"));
    return models.n > 0 ? context_format(rows.ctx, " (model: %s)", list.text) : "";
}

const char *checks_subjects(Selection checks)
{
    if (!isnan(selection_number(checks, 0, "horizon")))
        return context_format(checks.ctx, "%s%s", horizon_subjects(selection_not_null(checks, "horizon")),
                              process_subjects(checks));
    return *selection_text(checks, 0, "model") ? model_subjects(checks) : "";
}

/* Whole lines only: a cut could split a character of some name. */
static bool append_line(char *lines, size_t size, const char *line)
{
    size_t used = strlen(lines), length = strlen(line);
    if (used + length + 2 > size)
        return false;
    if (used > 0)
        lines[used++] = '\n';
    memcpy(lines + used, line, length + 1);
    return true;
}

/* However long one check's subjects, the later checks of its topic can still be named. */
static size_t room_for_later(CheckKind kind)
{
    size_t room = 0;
    for (CheckKind later = kind + 1; later < N_CHECKS; later++)
        if (check_descriptions[later].topic == check_descriptions[kind].topic)
            room += strlen(check_descriptions[later].trouble) + strlen("\n.");
    return room;
}

static void describe_failure(DtrContext *ctx, DtrError *warning, CheckKind kind, Selection rows)
{
    const CheckDescription *check = &check_descriptions[kind];
    const char *subjects = checks_subjects(rows);
    if (kind == CHECK_BALANCE || kind == CHECK_DROPOUT_BALANCE || kind == CHECK_FOLLOW_UP_BALANCE ||
        kind == CHECK_EVENTS)
        subjects =
            context_format(ctx, "%s (such as in \"%s\")", subjects, selection_text(rows, rows.n - 1, "term"));
    const char *line =
        *subjects ? context_format(ctx, "%s: %s.", check->trouble, subjects)
                  : context_format(ctx, "%s. %s", check->trouble, selection_text(rows, 0, "finding"));
    if (!append_line(warning->detail, sizeof warning->detail - room_for_later(kind), line))
        append_line(warning->detail, sizeof warning->detail, context_format(ctx, "%s.", check->trouble));
    append_line(warning->hint, sizeof warning->hint, check->advice);
}

int checks_warnings(DtrContext *ctx, const DtrTable *checks, DtrError **warnings)
{
    *warnings = NEW(ctx, DtrError, N_TOPICS);
    DtrMark mark = context_mark(ctx);
    Selection failures = checks_with_verdict(selection_all(ctx, checks), VERDICT_FAIL);
    int n = 0;
    for (CheckTopic topic = 0; topic < N_TOPICS; topic++) {
        DtrError *warning = &(*warnings)[n];
        for (CheckKind kind = 0; kind < N_CHECKS; kind++) {
            Selection rows = selection_with_text(failures, "check_name", check_descriptions[kind].name);
            if (check_descriptions[kind].topic == topic && rows.n > 0)
                describe_failure(ctx, warning, kind, rows);
        }
        if (warning->detail[0])
            n += append_line(warning->message, sizeof warning->message, topic_messages[topic]);
    }
    context_release(ctx, mark);
    return n;
}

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

/* Too few events of one outcome, or a fault in its model, say nothing of another. */
const char *checks_outcome(Selection checks, int row)
{
    const char *model = selection_text(checks, row, "model");
    if (note_begins(model, OUTCOME_MODEL))
        return model + strlen(OUTCOME_MODEL);
    return strcmp(selection_text(checks, row, "check_name"), check_descriptions[CHECK_EVENTS].name) == 0
               ? selection_text(checks, row, "term")
               : NULL;
}

FailedChecks checks_failed(DtrContext *ctx, const DtrTable *checks, const Comparison *comparison)
{
    const NumberList *horizons = &comparison->options.horizons;
    int n_rules = comparison->regimes->n, n_outcomes = comparison->study->question->n_outcomes;
    NameLists to_weights = name_lists(ctx, (size_t)horizons->n * (size_t)n_rules);
    NameLists others = name_lists(ctx, (size_t)horizons->n * (size_t)n_outcomes);
    bool *bar_ranking = NEW(ctx, bool, horizons->n);
    Selection failures = checks_with_verdict(selection_all(ctx, checks), VERDICT_FAIL);
    for (const CheckDescription *check = check_descriptions; check < check_descriptions + N_CHECKS; check++) {
        Selection rows = selection_with_text(failures, "check_name", check->name);
        for (int i = 0; i < rows.n; i++) {
            double days = selection_number(rows, i, "horizon"), rule = selection_number(rows, i, "sort_key");
            int64_t first = isnan(days) ? 0 : sort_count_below(horizons->value, horizons->n, days);
            const char *outcome = checks_outcome(rows, i);
            int only = outcome ? question_find_outcome(comparison->study->question, outcome) : -1;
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
    return (FailedChecks){to_weights.names, others.names, bar_ranking, n_outcomes};
}
