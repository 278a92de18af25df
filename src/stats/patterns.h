/*
 * A design whose rows repeat themselves, with each repeat stored once.
 *
 * Some columns are fixed within a unit. The others mostly take few patterns of values, as rounded
 * measurements and indicators do. So a row is two indexes, its risk is the product of two that are looked up,
 * and a pass over the rows costs the same for any number of columns.
 */
#pragma once

#include "base/context.h"
#include "base/share.h"

#define PATTERNS_MAX_COLUMNS 500

/* Some of the design's columns. */
typedef struct {
    int n_columns;
    int *column; /* the place of each in the design */
    int32_t n;
    double *x;       /* n entries; column j starts at x + j * n */
    int32_t *of_row; /* each row's entry */
} PatternTable;

enum { PATTERNS_FIXED, PATTERNS_VARYING, N_PATTERN_TABLES };

typedef struct {
    PatternTable table[N_PATTERN_TABLES];
} Patterns;

/* Fills all columns of one row of the design. */
typedef struct {
    void (*fill)(void *state, int32_t index, double *row);
    void *state;
} RowMaker;

/* Deals the columns to the two tables, which have no entries yet. */
Patterns patterns_begin(DtrContext *ctx, int n_columns, const uint8_t *varies);
/* Sets `of_row` and `n`, and leaves the entries to pattern_table_fill. Rare repeats may go unnoticed. */
void pattern_table_find(DtrContext *ctx, PatternTable *table, int32_t n_rows, RowMaker rows);
/* Makes each entry from its first row or, with no `of_row`, from the row of its own index. */
void pattern_table_fill(DtrContext *ctx, PatternTable *table, RowMaker rows);
/* For each entry, exp(x coef), but never infinite. `coef` is of the whole design. */
void pattern_table_risks(const PatternTable *table, const double *coef, double *risk);

static inline size_t patterns_entries(const Patterns *patterns)
{
    return (size_t)patterns->table[PATTERNS_FIXED].n + (size_t)patterns->table[PATTERNS_VARYING].n;
}

static inline double pattern_table_bytes(const PatternTable *table)
{
    return (double)table->n * table->n_columns * sizeof(double);
}

/* Here and below, `by_entry` has a value for each entry of the first table, and then of the second. */
static inline double patterns_product(const Patterns *patterns, const double *by_entry, int64_t row)
{
    const PatternTable *fixed = &patterns->table[PATTERNS_FIXED];
    return by_entry[fixed->of_row[row]] *
           (by_entry + fixed->n)[patterns->table[PATTERNS_VARYING].of_row[row]];
}

/* A row's value in one column is entries[of_row[row]]. */
typedef struct {
    const double *entries;
    const int32_t *of_row;
} PatternColumn;

PatternColumn patterns_column(const Patterns *patterns, int column);
/* Fills n rows from `first` on; column j starts at x + j * n. */
void patterns_expand(const Patterns *patterns, int64_t first, int n, double *x);
/* sums += x' by_entry */
void patterns_add_dots(const Patterns *patterns, const double *by_entry, double *sums);
void patterns_share(Share *share, Patterns *patterns, int64_t n_rows);
