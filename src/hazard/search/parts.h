/* What the files of the search share. Others use search.h. */
#ifndef DTR_SEARCH_PARTS_H
#define DTR_SEARCH_PARTS_H

#include "hazard/rows.h"

#define SEARCH_MAX_TERMS 48
#define SEARCH_MAX_STEPS 4 /* in one term */
#define SEARCH_MAX_PARENTS 200
#define SEARCH_MAX_CUTS 254
#define SEARCH_MAX_LEVELS 64
#define SEARCH_BINS 256
#define SEARCH_NULL_BIN 255

typedef enum {
    QUANTITY_LATEST, /* a variable's value; a number or a category */
    QUANTITY_PREVIOUS,
    QUANTITY_EXTREME, /* the lowest so far, or the highest */
    QUANTITY_RATIO,   /* the latest over the previous */
    QUANTITY_CHANGE,
    QUANTITY_TREATED,
    QUANTITY_SINCE,
    QUANTITY_TIME,
    QUANTITY_CALENDAR
} QuantityKind;

/* Something that a clinician may know. Bin b of a number runs from cut b - 1 up to cut b. */
typedef struct {
    QuantityKind kind;
    int variable;
    bool highest;
    int n_levels; /* 0 for a number; a category's bins are its levels */
    int n_cuts;
    double cut[SEARCH_MAX_CUTS];
    double charge[SEARCH_MAX_CUTS]; /* less for a rounder number */
    double own_charge;              /* so that the plainer of two like quantities wins */
    bool has_nulls, is_flag;        /* a flag is 0 or 1 */
} Quantity;

/* A number that a term may be multiplied by. */
typedef struct {
    int quantity;
    bool root;
    float *value; /* for each row; 0 for NULL, as in a design */
} Slope;

/* Where the steps in use hold. */
typedef struct StepCache StepCache;

/* The smooth model's rows, split further wherever a bin changes, or the calendar's quarter. */
typedef struct {
    const Cohort *cohort;
    HazardModel smooth;
    int32_t n_rows, n_starts;
    CountingRow *stretch;
    int32_t *smooth_row;
    uint8_t *starts;
    int n_quantities, n_slopes;
    int n_clocks; /* they come first; the other quantities, and the slopes, change only with a visit */
    int32_t *visit;
    int time, since; /* which quantities are the time, and that since the marker */
    Quantity *quantity;
    uint8_t *bin; /* by row, then quantity */
    Slope *slope;
    StepCache *steps;
} SearchRows;

typedef enum { STEP_BELOW, STEP_FROM, STEP_AMONG, STEP_NULL } StepKind;

/* A simple condition. Only STEP_NULL holds for NULL. */
typedef struct {
    int32_t quantity;
    StepKind kind;
    uint64_t at; /* the cut's index, or a bit for each level */
} Step;

/* 1, or the slope's value, where all the steps hold. They are sorted, so equal terms have equal bytes. */
typedef struct {
    int32_t n_steps, slope; /* -1 for no slope */
    Step step[SEARCH_MAX_STEPS];
} SearchTerm;

typedef struct {
    int n;
    SearchTerm term[SEARCH_MAX_TERMS];
    double coef[SEARCH_MAX_TERMS];
} SearchTerms;

/* The smooth formula with some terms, fitted. */
typedef struct {
    SearchTerms terms;
    double length; /* deviance plus charges; NaN if the fit failed */
    double wald[SEARCH_MAX_TERMS];
    int n_smooth; /* the smooth formula's columns, or 0 for a model without them */
    double *smooth_coef;
    bool steep; /* some coefficient is held back by the prior alone */
    /* For each row: a bit for each term that holds, and its starts as a Poisson count and that count's mean.
     */
    uint64_t *holds;
    double *observed, *expected;
} SearchModel;

typedef struct {
    SearchTerm term;
    double gain; /* the fall in length that it promises */
} Proposal;

/* search_rows.c. False on error. */
bool search_rows_build(DtrContext *ctx, const Process *process, const char *smooth, SearchRows *rows);

/* search_bins.c. Cuts all but the clocks, and fills the bins and slopes. Only a marker that is never negative
 * has a root. */
void search_rows_bin(DtrContext *ctx, SearchRows *rows, bool never_negative);

static inline const uint8_t *search_bins(const SearchRows *rows, int32_t row)
{
    return rows->bin + (size_t)row * (size_t)rows->n_quantities;
}

/* What a term is multiplied by in a row. */
static inline double search_slope_at(const SearchRows *rows, const SearchTerm *term, int32_t row)
{
    return term->slope < 0 ? 1 : rows->slope[term->slope].value[row];
}

/* search_cuts.c. Each fills a quantity's cuts and their charges. The first sorts its sample. */
void search_cut_number(DtrContext *ctx, double *sample, int32_t n, Quantity *quantity);
void search_cut_calendar(double first_day, double last_day, Quantity *quantity);
/* Days count from 1970, and months from January of year 0. */
int search_month_of(double day);
double search_next_quarter(double day);
/* Adds to the cuts that it has those days since a measurement at which the rate of starting breaks. */
void search_cut_since(DtrContext *ctx, const Process *process, Quantity *quantity);

/* search_terms.c */
StepCache *search_step_cache(DtrContext *ctx, const SearchRows *rows);
/* False if the term is full. A step replaces one of its kind on the same quantity. */
bool search_term_add(SearchTerm *term, Step step);
/* These two leave out any slope. A step of -1 is none; a step on NULL cannot be turned, and stays. */
SearchTerm search_term_without(const SearchTerm *term, int step);
SearchTerm search_term_turned(const SearchRows *rows, const SearchTerm *term, int step);
/* Lists the rows in which the steps hold; returns how many. */
int32_t search_term_rows(const SearchRows *rows, const SearchTerm *term, int32_t *list);
/* What a step adds to a term's charge: little, if one of the terms has the same cut. */
double search_step_charge(const SearchRows *rows, const SearchTerms *terms, Step step);
double search_slope_charge(const SearchRows *rows, int slope);
double search_charges(const SearchRows *rows, const SearchTerms *terms);

/* search_text.c */
const char *search_text(DtrContext *ctx, const SearchRows *rows, const SearchTerms *terms);

/* search_fit.c. A fit starts from the coefficients that the model has. */
SearchModel *search_model_create(DtrContext *ctx, const SearchRows *rows);
void search_fit(DtrContext *ctx, const SearchRows *rows, SearchModel *model);

typedef struct {
    int n;
    SearchTerm term[SEARCH_MAX_PARENTS];
} Parents;

/* search_parents.c. Nothing; a fresh result; entry; and each term whole, less a step, or with one turned
 * round. */
void search_near_parents(const SearchRows *rows, const SearchTerms *terms, Parents *parents);
/* Each category on each side of the limits found: a site's own limit is two steps from any term. */
void search_level_parents(const SearchRows *rows, const SearchTerms *terms, Parents *parents);

/* search_score.c. Fills at most n proposals, the best first; returns how many. */
int search_propose(DtrContext *ctx, const SearchRows *rows, const SearchModel *model, const Parents *parents,
                   int n, Proposal *proposals);

/* search_refine.c. Moves each cut to where the model's coefficients fit best; returns whether any moved. */
bool search_move_cuts(DtrContext *ctx, const SearchRows *rows, const SearchModel *model, SearchTerms *moved);
/* The terms with that step left out which saves the most; false if none saves anything. */
bool search_drop_step(DtrContext *ctx, const SearchRows *rows, const SearchModel *model,
                      SearchTerms *simpler);

#endif
