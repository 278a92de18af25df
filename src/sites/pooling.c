/*
 * dtr.pool: a row for each subgroup, horizon, outcome, rule and measure. This file finds n_k, the patients of
 * site k in each population, as its patients times the share of them that usual care counts there: everyone
 * adheres to usual care. pooled_estimate.c has the equations.
 */
#include "sites/site_rows.h"

#include <stdio.h>

#include "sites/pooled_estimate.h"
#include "stats/sort.h"

static const TableColumn pooled_columns[] = {
    {"subgroup", CELL_TEXT},
    {"horizon", CELL_NUMBER},
    {"outcome", CELL_TEXT},
    {"regime", CELL_TEXT},
    {"threshold", CELL_NUMBER},
    {"measure", CELL_TEXT},
    {"estimate", CELL_NUMBER},
    {"std_error", CELL_NUMBER},
    {"ci_lower", CELL_NUMBER},
    {"ci_upper", CELL_NUMBER},
    {"difference", CELL_NUMBER},
    {"difference_lower", CELL_NUMBER},
    {"difference_upper", CELL_NUMBER},
    {"ratio", CELL_NUMBER},
    {"ratio_lower", CELL_NUMBER},
    {"ratio_upper", CELL_NUMBER},
    {"sites", CELL_INTEGER},
    {"patients", CELL_INTEGER},
    {"heterogeneity", CELL_NUMBER},
    {"flagged_sites", CELL_INTEGER},
    {"note", CELL_TEXT},
};
static const TableShape pooled_shape = TABLE_SHAPE("pooled", "Estimates for all sites.", pooled_columns);

/* One subgroup, horizon and outcome. */
typedef struct {
    const Network *network;
    const bool *has_subgroup; /* by site: it has some row of this subgroup */
    double *sizes;            /* by site */
    bool *assumed;            /* by site: its size is a guess */
    RowSpan reference;
} Population;

static void measure_population(Population *population, RowSpan rows)
{
    const SiteRow *any = *rows.first;
    const char *subgroup = any->text[KEY_SUBGROUP];
    RowSpan usual = rows_with(rows, KEY_REGIME, USUAL_CARE);
    for (int s = 0; s < population->network->n_sites; s++) {
        const Site *site = &population->network->sites[s];
        population->assumed[s] = subgroup ? !population->has_subgroup[s] && site->all_subgroups
                                          : !site_facts_all_at_risk(any->text[KEY_OUTCOME]);
        population->sizes[s] = !subgroup ? site->patients : population->assumed[s] ? 0 : NAN;
    }
    for (SiteRow **row = usual.first; row < usual.end; row++) {
        const Site *site = &population->network->sites[row_site(*row)];
        /* An estimate beside a count of 0 shows that the count was rounded. */
        if (!(subgroup || any->text[KEY_OUTCOME]) || isnan((*row)->followers) ||
            ((*row)->followers == 0 && !isnan((*row)->value.estimate)))
            continue;
        population->sizes[row_site(*row)] = site->patients * ((*row)->followers / site->everyone);
        population->assumed[row_site(*row)] = false;
    }
    population->reference = rows_with(rows, KEY_REGIME, population->network->reference);
}

static void remark_on_sizes(Remarks *remarks, const Population *population)
{
    for (int s = 0; s < population->network->n_sites; s++)
        if (population->assumed[s] && population->sizes[s] == 0)
            remarks_flag(remarks, s, "all patients are in other subgroups");
        else if (population->assumed[s])
            remarks_add(remarks, s, "with no count of usual care, all patients are taken to be at risk");
}

/* Saved views have none for never and immediate. */
static double threshold_of(RowSpan rule)
{
    for (SiteRow **row = rule.first; row < rule.end; row++)
        if (!isnan((*row)->threshold))
            return (*row)->threshold;
    return NAN;
}

static void add_row(DtrContext *ctx, const Population *population, RowSpan rule, RowSpan rows,
                    DtrTable *table)
{
    const SiteRow *any = *rows.first;
    table_add_row(ctx, table);
    table_set_text(table, "subgroup", any->text[KEY_SUBGROUP]);
    table_set(table, "horizon", any->key[KEY_HORIZON]);
    table_set_text(table, "outcome", any->text[KEY_OUTCOME]);
    table_set_text(table, "regime", any->text[KEY_REGIME]);
    table_set(table, "threshold", threshold_of(rule));
    table_set_text(table, "measure", any->text[KEY_MEASURE]);

    TextBuffer note = text_buffer(ctx);
    DtrMark mark = context_mark(ctx);
    Remarks remarks = remarks_begin(ctx, population->network),
            unused = remarks_begin(ctx, population->network);
    remark_on_sizes(&remarks, population);
    PooledEstimate pooled = pooled_estimate(&remarks, rows, rule, population->sizes);
    PooledEstimate reference =
        pooled_estimate(&unused, rows_with(population->reference, KEY_MEASURE, any->text[KEY_MEASURE]),
                        population->reference, population->sizes);
    PooledContrasts contrasts = pooled_contrasts(&remarks, &pooled, &reference);
    interval_set_columns(table, "estimate", "ci_lower", "ci_upper", pooled.value);
    interval_set_columns(table, "difference", "difference_lower", "difference_upper", contrasts.difference);
    interval_set_columns(table, "ratio", "ratio_lower", "ratio_upper", contrasts.ratio);
    table_set(table, "std_error", pooled.value.std_error);
    table_set(table, "sites", pooled.n);
    table_set(table, "patients", round(pooled.patients));
    table_set(table, "heterogeneity", pooled.heterogeneity);
    table_set(table, "flagged_sites", remarks.n_flagged);
    remarks_write(&remarks, &note);
    context_release(ctx, mark);
    if (note.length > 0)
        table_set_text(table, "note", note.text);
    else
        context_free(ctx, note.text);
    context_poll(ctx);
}

/* Rules go by threshold, and then by name. */
static void add_population(DtrContext *ctx, Population *population, RowSpan rows, DtrTable *table)
{
    measure_population(population, rows);
    int32_t n = 0, most = (int32_t)(rows.end - rows.first), *order = NEW(ctx, int32_t, most);
    RowSpan *rules = NEW(ctx, RowSpan, most);
    double *thresholds = NEW(ctx, double, most);
    FOR_EACH_SPAN (rule, rows, KEY_REGIME) {
        double threshold = threshold_of(rule);
        thresholds[n] = isnan(threshold) ? INFINITY : threshold;
        rules[n++] = rule;
    }
    sort_order(ctx, thresholds, n, order);
    for (int32_t k = 0; k < n; k++)
        FOR_EACH_SPAN (measure, rules[order[k]], KEY_MEASURE)
            add_row(ctx, population, rules[order[k]], measure, table);
    context_free(ctx, thresholds);
    context_free(ctx, rules);
    context_free(ctx, order);
}

static void warn_of_flags(Network *network, const DtrTable *table)
{
    int64_t flagged = 0, first = 0;
    for (int64_t row = 0; row < table->n_rows; row++)
        if (table_number(table, row, "flagged_sites") > 0 && flagged++ == 0)
            first = row;
    if (flagged == 0)
        return;
    DtrError *warning = &network->warnings[network->n_warnings++];
    snprintf(warning->message, sizeof warning->message,
             "%lld of %lld pooled rows are flagged: a site has no estimate, or fails a check",
             (long long)flagged, (long long)table->n_rows);
    snprintf(warning->detail, sizeof warning->detail, "The first is %s under \"%s\" at day %g: %s.",
             table_text(table, first, "measure"), table_text(table, first, "regime"),
             table_number(table, first, "horizon"), table_text(table, first, "note"));
    snprintf(warning->hint, sizeof warning->hint, "Read the note of each row with flagged_sites > 0.");
}

Pooling pooling_run(DtrContext *ctx, const DtrTable *site_rows)
{
    Network *network = network_read(ctx, site_rows);
    if (!network)
        return (Pooling){0};
    DtrTable *table = table_create(ctx, &pooled_shape);
    bool *has_subgroup = NEW(ctx, bool, network->n_sites);
    Population population = {network, has_subgroup, NEW(ctx, double, network->n_sites),
                             NEW(ctx, bool, network->n_sites)};
    FOR_EACH_SPAN (subgroup, network_rows(network), KEY_SUBGROUP) {
        memset(has_subgroup, 0, (size_t)network->n_sites * sizeof *has_subgroup);
        for (SiteRow **row = subgroup.first; row < subgroup.end; row++)
            has_subgroup[row_site(*row)] = true;
        FOR_EACH_SPAN (horizon, subgroup, KEY_HORIZON)
            FOR_EACH_SPAN (outcome, horizon, KEY_OUTCOME)
                add_population(ctx, &population, outcome, table);
    }
    warn_of_flags(network, table);
    return (Pooling){table, network->n_warnings, network->warnings};
}
