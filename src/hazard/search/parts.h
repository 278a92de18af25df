/* What the files of the search share. Others use search.h. */
#pragma once

#include "hazard/rows.h"

#define SEARCH_MAX_TERMS 48     /* each has a bit in a word */
#define SEARCH_MAX_INDICATORS 4 /* in one term */
#define SEARCH_PROPOSALS 4
#define SEARCH_CACHED 64
#define SEARCH_MAX_CUTS 254
#define SEARCH_MAX_LEVELS 64
#define SEARCH_BINS 256
#define SEARCH_NULL_BIN 255

typedef enum {
    QUANTITY_LATEST, /* a variable's value; a number or a category */
    QUANTITY_PREVIOUS,
    QUANTITY_LOWEST, /* so far */
    QUANTITY_HIGHEST,
    QUANTITY_RATIO, /* the latest over the previous */
    QUANTITY_CHANGE,
    QUANTITY_TREATED,
    QUANTITY_SINCE,
    QUANTITY_TIME,
    QUANTITY_CALENDAR,
    QUANTITY_ON, /* these five are of a treatment */
    QUANTITY_TIME_ON,
    QUANTITY_TIME_OFF,
    QUANTITY_STARTS,
    QUANTITY_STALE /* the marker has not been measured since the treatment last changed */
} QuantityKind;

/* Something that a clinician may know. Bin b of a number runs from cut b - 1 up to cut b. */
typedef struct {
    QuantityKind kind;
    int variable, treatment;
    int n_levels; /* 0 for a number; a category's bins are its levels */
    int n_cuts;
    double cut[SEARCH_MAX_CUTS];
    double penalty[SEARCH_MAX_CUTS]; /* less for a rounder number */
    double own_penalty;              /* so that the plainer of two like quantities wins */
    bool has_nulls, is_flag;         /* a flag is 0 or 1 */
} Quantity;

/* A number that a term may be multiplied by. */
typedef struct {
    int quantity;
    bool root;
    float *value;               /* for each row; 0 for NULL, as in a design */
    double of_bin[SEARCH_BINS]; /* its mean */
} Slope;

typedef enum { IS_BELOW, IS_FROM, IS_AMONG, IS_NULL } IndicatorKind;

/* A simple condition. Only IS_NULL holds for NULL. */
typedef struct {
    int32_t quantity;
    IndicatorKind kind;
    uint64_t at; /* the cut's index, or a bit for each level */
} Indicator;

/* Where the indicators last asked for hold. */
typedef struct {
    int64_t uses, last_use[SEARCH_CACHED];
    Indicator indicator[SEARCH_CACHED];
    size_t n_words;
    uint64_t *bits; /* SEARCH_CACHED x n_words: a bit for each row */
} IndicatorCache;

/* The smooth model's rows, split further wherever a bin changes, or the calendar's quarter. */
typedef struct {
    const Cohort *cohort;
    HazardModel smooth;
    int32_t n_rows, n_events; /* of those in use */
    CountingRow *interval;    /* for each row, as are the next three */
    int32_t *smooth_row;      /* the row of the smooth model that it is part of */
    uint8_t *event;
    int32_t *visit; /* the same for neighbours that differ in nothing but the clocks */
    int n_quantities, n_slopes;
    int n_clocks; /* these quantities come first: each since(), the time, the days on or off, and the calendar
                   */
    int marker, time, since; /* which quantities are these, and the time since the marker: the first */
    Quantity *quantity;
    uint8_t *bin; /* n_rows x n_quantities, by rows */
    Slope *slope;
    IndicatorCache *cache;
    double *columns;  /* of the last fit; kept, since fresh pages cost more than filling them */
    int32_t *scratch; /* n_rows + 1, for one list of rows at a time */
} SearchRows;

/* 1, or the slope's value, where all its indicators hold. Those are sorted: equal terms are equal bytes. */
typedef struct {
    int32_t n_indicators, slope; /* -1 for no slope */
    Indicator indicator[SEARCH_MAX_INDICATORS];
} SearchTerm;

typedef struct {
    int n;
    SearchTerm term[SEARCH_MAX_TERMS];
    double coef[SEARCH_MAX_TERMS]; /* 0 past the last term, where a new one starts */
} SearchTerms;

/* The smooth formula with some terms, fitted. */
typedef struct {
    SearchTerms terms;
    double penalised_deviance; /* NaN if the fit failed */
    double wald[SEARCH_MAX_TERMS];
    int n_smooth; /* the smooth formula's columns, or 0 for a model without them */
    double *smooth_coef;
    bool steep;                  /* some coefficient is held back by the prior alone */
    uint64_t *holds;             /* for each row, a bit for each term whose indicators all hold */
    double *observed, *expected; /* for each row; see fit.c */
} SearchModel;

typedef struct {
    SearchTerm term;
    double gain; /* the fall in penalised deviance that it promises */
} Proposal;

typedef struct {
    int32_t n, *row;
} RowSet;

/* rows.c. False on error. */
bool search_rows_build(DtrContext *ctx, const Process *process, const char *smooth, SearchRows *rows);
/* Uses only the first so many rows, which are of a fair sample of the patients. */
void search_rows_use(SearchRows *rows, int32_t n_rows);

static inline const uint8_t *search_bins(const SearchRows *rows, int32_t row)
{
    return rows->bin + (size_t)row * (size_t)rows->n_quantities;
}

/* What a term is multiplied by in a row. */
static inline double search_slope_at(const SearchRows *rows, const SearchTerm *term, int32_t row)
{
    return term->slope < 0 ? 1 : rows->slope[term->slope].value[row];
}

/* bins.c. Only a marker that is never negative has a root among its slopes. */
void search_rows_bin(DtrContext *ctx, SearchRows *rows, bool never_negative);
/* Days count from 1970, and months from January of year 0. */
int search_month_of(double day);
double search_next_quarter(double day);
/* Adds to the cuts that it has those days at which the event rate breaks: multiples of `tick`. */
void search_cut_clock(DtrContext *ctx, const Process *process, double tick, Quantity *quantity);

/* terms.c. False if the term is full. An indicator replaces one of its kind on the same quantity. */
bool search_term_add(SearchTerm *term, Indicator indicator);
/* These two leave out any slope. An indicator of -1 is none; one on NULL cannot be turned, and stays. */
SearchTerm search_term_without(const SearchTerm *term, int indicator);
SearchTerm search_term_turned(const SearchRows *rows, const SearchTerm *term, int indicator);
/* The rows in which the indicators hold, listed in rows->scratch. */
RowSet search_term_rows(const SearchRows *rows, const SearchTerm *term);
/* Whether two divide the rows alike, on either side; and whether the first n_terms have such a one. */
bool search_same_cut(const SearchRows *rows, Indicator a, Indicator b);
bool search_cut_is_in(const SearchRows *rows, const SearchTerms *terms, int n_terms, Indicator cut);
/* What an indicator adds to a term's penalty: little, if one of the terms has the same cut. */
double search_indicator_penalty(const SearchRows *rows, const SearchTerms *terms, Indicator indicator);
double search_slope_penalty(const SearchRows *rows, int slope);
double search_penalty(const SearchRows *rows, const SearchTerms *terms);
const char *search_text(DtrContext *ctx, const SearchRows *rows, const SearchTerms *terms);

/* fit.c. A fit starts from the model's coefficients. False, and of no use, unless it ends below `to_beat`. */
SearchModel *search_model_create(DtrContext *ctx, const SearchRows *rows);
bool search_fit(DtrContext *ctx, SearchRows *rows, SearchModel *model, double to_beat);

/* limits.c. Spells afresh the terms that differ from the last only in that category and in the marker. */
SearchTerms search_join_limits(const SearchRows *rows, const SearchTerms *terms, int category);

/* score.c. Fills at most SEARCH_PROPOSALS, the best first; returns how many. */
typedef enum { PARENTS_NEAR, PARENTS_BY_LEVEL } ParentKind;
int search_propose(DtrContext *ctx, const SearchRows *rows, const SearchModel *model, ParentKind kind,
                   Proposal *proposals);
