/* The rows that several sites gave, checked and put in order. */
#pragma once

#include "inference/interval.h"

#define USUAL_CARE "usual care"

typedef enum { KEY_SUBGROUP, KEY_HORIZON, KEY_OUTCOME, KEY_REGIME, KEY_MEASURE, KEY_SITE, N_KEYS } RowKey;

/* How a measure is pooled. Pooling knows nothing else of the kind of outcome. */
typedef struct {
    const char *name;
    bool is_share;        /* between 0 and 1 */
    bool is_ratio;        /* to the reference already, so pooled as its logarithm */
    bool among_survivors; /* sites count by their survivors */
    bool has_ratio;       /* to the reference, beside its difference */
    bool joins_limits;    /* a site joined a difference's limits from those of its two rules */
    const char *remark;   /* on every pooled row, or NULL */
} SiteMeasure;

typedef struct {
    const char *text[N_KEYS]; /* NULL for the horizon */
    double key[N_KEYS];       /* the horizon; a text's rank among those of its column, or -1 for NULL */
    const SiteMeasure *measure;
    double threshold, patients, followers, level;
    Interval value, difference;
    const char *note;
    const char *fails_on; /* the failed checks that bear on it, or NULL */
} SiteRow;

typedef struct {
    const char *name;
    double patients;
    double everyone;    /* its patients as counted in `followers`, of which each population is a share */
    bool all_subgroups; /* the subgroups of each grouping add up to all of its patients */
} Site;

typedef struct {
    int32_t n_rows;
    SiteRow **rows; /* in the order of their keys */
    int n_sites;
    Site *sites;
    const char *reference; /* NULL if the rows do not show it */
    int n_warnings;
    DtrError warnings[3];
} Network;

/* NULL if the rows contradict each other, or are not those of an analysis. */
Network *network_read(DtrContext *ctx, const DtrTable *table);

/* Neighbours in a list of rows. */
typedef struct {
    SiteRow **first, **end;
} RowSpan;

/* The rows at the start of `rows` that agree with its first in `key`. */
RowSpan rows_alike(RowSpan rows, RowKey key);
/* The rows with this text, among rows that are in the order of that key. Empty if there are none. */
RowSpan rows_with(RowSpan rows, RowKey key, const char *text);
/* A copy of the list, sorted by the keys in turn. */
RowSpan rows_sorted(DtrContext *ctx, RowSpan rows, const RowKey *keys, int n_keys);

#define FOR_EACH_SPAN(span, rows, key)                                                                       \
    for (RowSpan span = rows_alike(rows, key); (span).first < (span).end;                                    \
         (span) = rows_alike((RowSpan){(span).end, (rows).end}, key))

static inline RowSpan network_rows(const Network *network)
{
    return (RowSpan){network->rows, network->rows + network->n_rows};
}

static inline int row_site(const SiteRow *row)
{
    return (int)row->key[KEY_SITE];
}

/* Fills the sites, the reference, the warnings and each row's fails_on. False if the sites disagree. */
bool site_facts_find(DtrContext *ctx, Network *network);

/* Whether nobody can have had the outcome before time zero. */
bool site_facts_all_at_risk(const char *outcome);
