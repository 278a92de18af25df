#include "sites/network.h"

#include "records/field.h"
#include "stats/sort.h"

#define MAX_NAMES 10000
#define ROUNDING 1e-9

static const char *const key_names[N_KEYS] = {"subgroup", "horizon", "outcome", "regime", "measure", "site"};

RowSpan rows_alike(RowSpan rows, RowKey key)
{
    SiteRow **end = rows.first;
    while (end < rows.end && (*end)->key[key] == (*rows.first)->key[key])
        end++;
    return (RowSpan){rows.first, end};
}

RowSpan rows_with(RowSpan rows, RowKey key, const char *text)
{
    while (rows.first < rows.end && !(text && strcmp((*rows.first)->text[key], text) == 0))
        rows.first++;
    return rows_alike(rows, key);
}

RowSpan rows_sorted(DtrContext *ctx, RowSpan rows, const RowKey *keys, int n_keys)
{
    int32_t n = (int32_t)(rows.end - rows.first);
    SiteRow **sorted = context_copy(ctx, rows.first, (size_t)n, sizeof(SiteRow *));
    DtrMark mark = context_mark(ctx);
    SiteRow **before = NEW(ctx, SiteRow *, n);
    double *values = NEW(ctx, double, n);
    int32_t *order = NEW(ctx, int32_t, n);
    for (int k = n_keys - 1; k >= 0; k--) {
        for (int32_t i = 0; i < n; i++) {
            before[i] = sorted[i];
            values[i] = sorted[i]->key[keys[k]];
        }
        sort_order(ctx, values, n, order);
        for (int32_t i = 0; i < n; i++)
            sorted[i] = before[order[i]];
        context_poll(ctx);
    }
    context_release(ctx, mark);
    return (RowSpan){sorted, sorted + n};
}

static bool refuse_row(DtrContext *ctx, const SiteRow *row, const char *fault, const char *cure)
{
    const char *const *text = row->text;
    context_fail(ctx, DTR_BAD_DATA, "site \"%s\" %s", text[KEY_SITE], fault);
    context_detail(ctx, "See %s%s%s under \"%s\" at day %g%s%s.", text[KEY_MEASURE],
                   text[KEY_OUTCOME] ? " of " : "", text[KEY_OUTCOME] ? text[KEY_OUTCOME] : "",
                   text[KEY_REGIME], row->key[KEY_HORIZON], text[KEY_SUBGROUP] ? ", in subgroup " : "",
                   text[KEY_SUBGROUP] ? text[KEY_SUBGROUP] : "");
    return context_hint(ctx, "%s", cure);
}

/* NULL if unknown. */
static const SiteMeasure *find_measure(const char *name)
{
    static const SiteMeasure known[] = {
        {"mortality", .is_share = true, .has_ratio = true},
        {"median", .remark = "a mean of the sites' quantiles, not the quantile of all their patients"},
        {"survivor_mean", .among_survivors = true},
        {"risk", .is_share = true, .has_ratio = true, .joins_limits = true},
        {"modelled_risk", .is_share = true, .has_ratio = true, .joins_limits = true},
        {"share", .is_share = true, .has_ratio = true, .joins_limits = true},
        {"restricted_mean", .has_ratio = true, .joins_limits = true},
        {"days", .has_ratio = true},
        {"mean", .has_ratio = true},
        {"hazard_ratio", .is_ratio = true, .remark = "a geometric mean of the sites' hazard ratios"}};
    if (strncmp(name, "smoothed_", strlen("smoothed_")) == 0)
        name += strlen("smoothed_");
    bool is_percentile = name[0] == 'p' && name[1] >= '0' && name[1] <= '9';
    for (size_t i = 0; i < sizeof known / sizeof *known; i++)
        if (strcmp(is_percentile ? "median" : name, known[i].name) == 0)
            return &known[i];
    return NULL;
}

/* Limits are of use only as a finite pair. */
static Interval interval_of(double estimate, double std_error, double lower, double upper)
{
    bool has_limits = isfinite(lower) && isfinite(upper);
    return (Interval){estimate, isinf(std_error) ? NAN : std_error, has_limits ? lower : NAN,
                      has_limits ? upper : NAN};
}

static bool is_impossible(Interval interval)
{
    double slack = ROUNDING * fmax(fabs(interval.estimate), 1);
    return isinf(interval.estimate) || interval.std_error < 0 || interval.lower > interval.estimate + slack ||
           interval.upper < interval.estimate - slack;
}

static bool check_row(DtrContext *ctx, SiteRow *row)
{
    const char *as_given = "Pool the rows of dtr.compare or dtr.risks as they were given.";
    double estimate = row->value.estimate;
    if (!(row->patients >= 1 && row->patients < 1e15 && row->patients == floor(row->patients))) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "patients cannot be %s, as it is at site \"%s\"",
                     isnan(row->patients) ? "NULL" : context_format(ctx, "%.15g", row->patients),
                     row->text[KEY_SITE]);
        return context_hint(ctx, "Give the number of patients that the site analysed.");
    }
    row->measure = find_measure(row->text[KEY_MEASURE]);
    if (!row->measure)
        return refuse_row(ctx, row, "has a measure that dtr does not know", as_given);
    if (is_impossible(row->value) || is_impossible(row->difference))
        return refuse_row(ctx, row, "has an estimate that does not fit its limits or standard error",
                          as_given);
    if (row->measure->is_share ? estimate < -ROUNDING || estimate > 1 + ROUNDING
                               : row->measure->is_ratio && estimate <= 0)
        return refuse_row(ctx, row, "has an estimate that is out of its range", as_given);
    if (row->followers < 0 || isinf(row->followers))
        return refuse_row(ctx, row, "has an impossible number of followers", as_given);
    return true;
}

static bool read_row(DtrContext *ctx, const DtrTable *table, int64_t i, SiteRow *row)
{
    const char *fails_on = table_text(table, i, "fails_on");
    *row = (SiteRow){.key[KEY_HORIZON] = table_number(table, i, "horizon"),
                     .threshold = table_number(table, i, "threshold"),
                     .patients = table_number(table, i, "patients"),
                     .followers = table_number(table, i, "followers"),
                     .level = table_number(table, i, "level"),
                     .value =
                         interval_of(table_number(table, i, "estimate"), table_number(table, i, "std_error"),
                                     table_number(table, i, "ci_lower"), table_number(table, i, "ci_upper")),
                     .difference = interval_of(table_number(table, i, "difference"), NAN,
                                               table_number(table, i, "difference_lower"),
                                               table_number(table, i, "difference_upper")),
                     .note = table_text(table, i, "note"),
                     .fails_on = fails_on && *fails_on ? fails_on : NULL};
    for (int key = 0; key < N_KEYS; key++) {
        row->text[key] = table_text(table, i, key_names[key]);
        bool is_null = key == KEY_HORIZON ? isnan(row->key[key]) : !row->text[key];
        if (is_null && key != KEY_SUBGROUP && key != KEY_OUTCOME) {
            context_fail(ctx, DTR_INVALID_ARGUMENT, "a row of the results has no %s", key_names[key]);
            return context_hint(ctx, "Each row needs its site, horizon, regime and measure.");
        }
    }
    return check_row(ctx, row);
}

typedef int TextOrder(const char *a, const char *b);

/* As strcmp, but outside quotes spaces and case do not count. */
static int compare_rules(const char *a, const char *b)
{
    for (char quote = 0;; a++, b++) {
        a += quote ? 0 : strspn(a, " \t\r\n");
        b += quote ? 0 : strspn(b, " \t\r\n");
        int order = quote ? *a - *b : ascii_lower(*a) - ascii_lower(*b);
        if (order != 0 || *a == '\0')
            return order;
        if (quote ? *a == quote : *a == '\'' || *a == '"')
            quote = quote ? 0 : *a;
    }
}

/* Where a name is, or would go, among sorted ones. */
static int place_of(const char *const *names, int n, const char *name, TextOrder *compare)
{
    int low = 0;
    while (low < n) {
        int middle = low + (n - low) / 2;
        if (compare(names[middle], name) < 0)
            low = middle + 1;
        else
            n = middle;
    }
    return low;
}

/* Returns the number of distinct texts, or -1 if there are too many. Equal ones take one spelling. */
static int rank_texts(DtrContext *ctx, RowSpan rows, RowKey key, TextOrder *compare)
{
    const char **names = NEW(ctx, const char *, MAX_NAMES);
    int n = 0;
    for (SiteRow **row = rows.first; row < rows.end; row++) {
        const char *name = (*row)->text[key];
        int place = name ? place_of(names, n, name, compare) : 0;
        context_poll(ctx);
        bool is_known = name && place < n && compare(names[place], name) == 0;
        if (is_known && strcmp(name, names[place]) < 0)
            names[place] = name;
        if (!name || is_known)
            continue;
        if (n == MAX_NAMES) {
            context_fail(ctx, DTR_PAST_LIMIT, "%s has over %d values in the results", key_names[key],
                         MAX_NAMES);
            return -1;
        }
        memmove(names + place + 1, names + place, (size_t)(n++ - place) * sizeof *names);
        names[place] = name;
    }
    for (SiteRow **row = rows.first; row < rows.end; row++) {
        (*row)->key[key] = (*row)->text[key] ? place_of(names, n, (*row)->text[key], compare) : -1;
        (*row)->text[key] = (*row)->text[key] ? names[(int)(*row)->key[key]] : NULL;
        context_poll(ctx);
    }
    context_free(ctx, names);
    return n;
}

static const SiteRow *find_repeat(RowSpan rows)
{
    for (SiteRow **row = rows.first + 1; row < rows.end; row++) {
        bool same = true;
        for (int key = 0; key < N_KEYS; key++)
            same &= row[0]->key[key] == row[-1]->key[key];
        if (same)
            return *row;
    }
    return NULL;
}

static Network *read_in_order(DtrContext *ctx, const DtrTable *table, TextOrder *of_rules)
{
    static const RowKey all_keys[] = {KEY_SUBGROUP, KEY_HORIZON, KEY_OUTCOME,
                                      KEY_REGIME,   KEY_MEASURE, KEY_SITE};
    if (table->n_rows == 0) {
        context_fail(ctx, DTR_TOO_LITTLE_DATA, "there are no results to pool");
        context_hint(ctx, "Give the rows of dtr.compare or dtr.risks from each site.");
        return NULL;
    }
    Network *network = NEW(ctx, Network, 1);
    network->n_rows = (int32_t)table->n_rows;
    network->rows = NEW(ctx, SiteRow *, network->n_rows);
    SiteRow *rows = NEW(ctx, SiteRow, network->n_rows);
    for (int32_t i = 0; i < network->n_rows; i++) {
        network->rows[i] = &rows[i];
        if (!read_row(ctx, table, i, &rows[i]))
            return NULL;
        context_poll(ctx);
    }
    for (int key = 0; key < N_KEYS; key++) {
        int n = key == KEY_HORIZON ? 0
                                   : rank_texts(ctx, network_rows(network), (RowKey)key,
                                                key == KEY_REGIME ? of_rules : strcmp);
        if (n < 0)
            return NULL;
        if (key == KEY_SITE)
            network->n_sites = n;
    }
    network->rows = rows_sorted(ctx, network_rows(network), all_keys, N_KEYS).first;
    const SiteRow *repeat = find_repeat(network_rows(network));
    if (!repeat)
        return site_facts_find(ctx, network) ? network : NULL;
    /* A site that ran two spellings of one rule has rows for each. */
    if (of_rules == compare_rules)
        return read_in_order(ctx, table, strcmp);
    refuse_row(ctx, repeat, "has two rows for one estimate",
               "Give each site a name of its own, and one run. Keep the columns subgroup and "
               "outcome of dtr.risks.");
    return NULL;
}

Network *network_read(DtrContext *ctx, const DtrTable *table)
{
    return read_in_order(ctx, table, compare_rules);
}
