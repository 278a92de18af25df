#include "stats/patterns.h"

#include <string.h>

#include "stats/vector.h"

/* Only the first so many patterns are looked for again, so that the search stays in the cache. */
#define MOST_SOUGHT 65536
#define MOST_SOUGHT_VALUES (1 << 21)
#define BLOCK_ENTRIES 1024
#define GREATEST_LOG_RISK 709

Patterns patterns_begin(DtrContext *ctx, int n_columns, const uint8_t *varies)
{
    Patterns patterns = {{{.column = NEW(ctx, int, n_columns)}, {.column = NEW(ctx, int, n_columns)}}};
    for (int j = 0; j < n_columns; j++) {
        PatternTable *table = &patterns.table[varies[j] ? PATTERNS_VARYING : PATTERNS_FIXED];
        table->column[table->n_columns++] = j;
    }
    return patterns;
}

static uint32_t hash_of(const double *values, int n)
{
    uint64_t hash = 0;
    for (int j = 0; j < n; j++) {
        uint64_t bits;
        memcpy(&bits, values + j, sizeof bits);
        hash = (hash ^ hash >> 32 ^ bits ^ bits >> 32) * 0x9E3779B97F4A7C15U;
    }
    return (uint32_t)(hash >> 32);
}

/* The hash spares a look at the values of other entries, which lie far off in memory. */
typedef struct {
    int32_t entry; /* plus 1, or 0 if the slot is free */
    uint32_t hash;
} Slot;

void pattern_table_find(DtrContext *ctx, PatternTable *table, int32_t n_rows, RowMaker rows)
{
    table->of_row = NEW_SHARED(ctx, int32_t, n_rows);
    table->n = 0;
    DtrMark mark = context_mark(ctx);
    size_t p = (size_t)table->n_columns;
    int32_t n_sought = 1;
    while (n_sought < MOST_SOUGHT && n_sought < n_rows && n_sought * p < MOST_SOUGHT_VALUES)
        n_sought *= 2;
    uint32_t last_slot = 2 * (uint32_t)n_sought - 1;
    Slot *slots = NEW(ctx, Slot, last_slot + 1);
    double *sought = NEW(ctx, double, (n_sought + 1) * p), *row = NEW(ctx, double, PATTERNS_MAX_COLUMNS);
    for (int32_t i = 0; i < n_rows; i++) {
        context_poll_at(ctx, i);
        double *values = sought + (table->n < n_sought ? table->n : n_sought) * p;
        rows.fill(rows.state, i, row);
        for (size_t j = 0; j < p; j++)
            values[j] = row[table->column[j]] + 0.0; /* no negative zero */
        uint32_t hash = hash_of(values, table->n_columns);
        Slot *slot = slots + (hash & last_slot);
        while (slot->entry && (slot->hash != hash ||
                               memcmp(sought + (slot->entry - 1) * p, values, p * sizeof *values) != 0))
            slot = slots + ((slot - slots + 1) & last_slot);
        table->of_row[i] = slot->entry ? slot->entry - 1 : table->n++;
        if (!slot->entry && table->n <= n_sought)
            *slot = (Slot){table->n, hash};
    }
    context_release(ctx, mark);
}

void pattern_table_fill(DtrContext *ctx, PatternTable *table, RowMaker rows)
{
    size_t n = (size_t)table->n;
    double row[PATTERNS_MAX_COLUMNS];
    table->x = NEW_SHARED(ctx, double, (n * table->n_columns));
    for (int32_t entry = 0, i = 0; table->n_columns > 0 && entry < table->n; entry++, i++) {
        context_poll_at(ctx, entry);
        while (table->of_row && table->of_row[i] != entry)
            i++;
        rows.fill(rows.state, i, row);
        for (int j = 0; j < table->n_columns; j++)
            table->x[j * n + entry] = row[table->column[j]];
    }
}

PatternColumn patterns_column(const Patterns *patterns, int column)
{
    const PatternTable *table = &patterns->table[PATTERNS_FIXED];
    int j = 0;
    while (j < table->n_columns && table->column[j] < column)
        j++;
    if (j == table->n_columns || table->column[j] != column) {
        table = &patterns->table[PATTERNS_VARYING];
        j = column - j;
    }
    return (PatternColumn){table->x + (size_t)j * (size_t)table->n, table->of_row};
}

void patterns_expand(const Patterns *patterns, int64_t first, int n, double *restrict x)
{
    for (const PatternTable *table = patterns->table; table < patterns->table + N_PATTERN_TABLES; table++)
        for (int j = 0; j < table->n_columns; j++) {
            const double *entries = table->x + (size_t)j * (size_t)table->n;
            double *column = x + (size_t)table->column[j] * (size_t)n;
            const int32_t *of_row = table->of_row + first;
            for (int i = 0; i < n; i++)
                column[i] = entries[of_row[i]];
        }
}

VECTOR_CLONES static void cap_log_risks(double *values, int n)
{
    for (int i = 0; i < n; i++)
        values[i] = values[i] > GREATEST_LOG_RISK ? GREATEST_LOG_RISK : values[i];
}

void pattern_table_risks(const PatternTable *table, const double *coef, double *risk)
{
    double own[PATTERNS_MAX_COLUMNS];
    for (int j = 0; j < table->n_columns; j++)
        own[j] = coef[table->column[j]];
    for (int64_t first = 0; first < table->n; first += BLOCK_ENTRIES) {
        int n = table->n - first < BLOCK_ENTRIES ? (int)(table->n - first) : BLOCK_ENTRIES;
        vector_combine(risk + first, table->n_columns ? table->x + first : NULL, table->n, table->n_columns,
                       own, n);
        cap_log_risks(risk + first, n);
        vector_exp(risk + first, risk + first, n);
    }
}

void patterns_add_dots(const Patterns *patterns, const double *by_entry, double *sums)
{
    double own[PATTERNS_MAX_COLUMNS];
    for (const PatternTable *table = patterns->table; table < patterns->table + N_PATTERN_TABLES; table++) {
        memset(own, 0, (size_t)table->n_columns * sizeof *own);
        vector_add_dots(own, table->x, table->n, table->n_columns, by_entry, table->n);
        for (int j = 0; j < table->n_columns; j++)
            sums[table->column[j]] += own[j];
        by_entry += table->n;
    }
}

void patterns_share(Share *share, Patterns *patterns, int64_t n_rows)
{
    for (PatternTable *table = patterns->table; table < patterns->table + N_PATTERN_TABLES; table++) {
        SHARE_ARRAY(share, table->column, table->n_columns);
        SHARE_ARRAY(share, table->x, (size_t)table->n * (size_t)table->n_columns);
        SHARE_ARRAY(share, table->of_row, n_rows);
    }
}
