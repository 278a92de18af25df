/* Cox's model on counting-process rows, with Efron's, Breslow's or grouped ties; and its logistic twin. */
#pragma once

#include "stats/patterns.h"
#include "stats/smoothing.h"

/* Past this many event times, reaching a time's sum costs more than any arithmetic on it. */
#define COX_CACHED_TIMES 16384

/* Under the last, each row is a decision at one time, and all times share a baseline: see odds.c. */
typedef enum { COX_EFRON, COX_BRESLOW, COX_GROUPED, COX_LOGISTIC } CoxTies;

#define COX_STRATA 2

typedef struct {
    int32_t unit;
    float value;
} RidgeCell;

typedef struct {
    const char *name;
    int variable; /* that it is made from */
    double scale; /* a value of 1 stands for so much of that variable */
} RidgeSource;

/* Columns that share a penalty, which is 0 if it is to be tuned. */
typedef struct {
    int first_column, n_columns;
    double penalty;
} RidgeTerm;

/* Further columns, sparse and fixed within a unit, whose coefficients are shrunk: see ridge.c. */
typedef struct RidgeColumns {
    int n_columns, n_terms;
    int64_t *first; /* column j has the cells first[j] .. first[j + 1] - 1, and is 0 for other units */
    RidgeCell *cells;
    RidgeSource *sources; /* for each column; not for workers */
    RidgeTerm *terms;     /* not for workers */
} RidgeColumns;

/* The caller fills all but the last group of fields, then calls cox_prepare. It is read-only after that. */
typedef struct {
    int64_t n_rows;
    int n_columns; /* may be 0 */
    int32_t n_times;
    int32_t n_skipped; /* the first so many event times are left out of the likelihood, and have no jump */
    CoxTies ties;
    uint8_t *stratum;   /* of a logistic model: which baseline each row has; NULL if there is one */
    double *time;       /* the distinct event times, ascending */
    int32_t *from, *to; /* a row is at risk at event times from .. to - 1 */
    uint8_t *event;     /* whether the row ends in an event, at event time to - 1 */
    double *x;          /* column j starts at x + j * n_rows */
    double *weight;     /* case weights, or NULL */
    int32_t *unit;      /* the row's index into a vector of counts; NULL if there will be none */
    /* In place of the last three, with units for fixed entries. Every row is then at risk at some time. */
    Patterns *patterns;
    RidgeColumns *ridge; /* only with patterns; may be NULL */

    double *center; /* cox_prepare subtracts these from the columns */
    double *spread; /* each column's greatest distance from its center, among rows ever at risk */
} CoxData;

typedef enum { COX_ESTIMATED, COX_DROPPED, COX_INFINITE } CoxColumnState;

/* Of a shrunk column. */
typedef struct {
    double penalty, information;
} Shrinkage;

/* The rows that a fit has risks for. Each unit's begin at its `first_row`. */
typedef struct {
    const int32_t *first_row, *from, *to;
} FitRows;

typedef struct {
    int n_columns, n_shrunk;
    double *coef;     /* 0 for a dropped column; those of the shrunk columns follow */
    double *variance; /* n_columns x n_columns; 0 in a dropped column's row and column */
    uint8_t *state;   /* CoxColumnState */
    double *penalty;  /* n_columns x n_columns, or NULL: the fit maximises loglik - coef' penalty coef / 2 */
    Shrinkage *shrinkage;       /* n_shrunk */
    double effective_events;    /* with shrunk columns: the information that one of variance 1 would have */
    double loglik, null_loglik; /* without the penalty */
    int iterations;
    bool converged;
    double *risk;       /* for each row, exp((x - center)' coef), whatever its count */
    double *unit_risk;  /* with patterns: for each unit, the factor in that of the fixed columns */
    double *ridge_risk; /* for each unit, the part of that factor from the shrunk columns; NULL with none */
    double *jump;       /* for each event time, the baseline hazard's step at x = center */
    /* A logistic fit has these at x = center. Its risks are -log(1 - chance), and its jumps are 1. */
    double baseline_odds[COX_STRATA];
    FitRows subsample; /* of the counted units alone; otherwise NULL */
} CoxFit;

/* Whether the row is at risk at some event time that is not skipped. */
static inline bool cox_row_counts(const CoxData *data, int64_t row)
{
    return data->from[row] < data->to[row] && data->n_skipped < data->to[row];
}

void cox_prepare(DtrContext *ctx, CoxData *data);

/* A count of k acts as k copies of a unit's rows. `count` and `penalty` may be NULL. */
CoxFit *cox_fit(DtrContext *ctx, const CoxData *data, const int32_t *count, const double *penalty);

/* The baseline hazard before each event time, and after the last: n_times + 1 values. */
static inline void cox_cumulative(const CoxFit *fit, int32_t n_times, double *cumulative)
{
    cumulative[0] = 0;
    for (int32_t t = 0; t < n_times; t++)
        cumulative[t + 1] = cumulative[t] + fit->jump[t];
}

/* A penalty that keeps separating coefficients finite, and leaves the others nearly as they are. */
double *cox_weak_prior(DtrContext *ctx, const CoxData *data);

/*
 * For comparing many models: starts from the given coefficients, and stops within a tenth of a standard error
 * of the maximum. Infinite coefficients are not told from large ones. It gives up, unconverged, once the
 * penalised log-likelihood will clearly stay below `to_beat`.
 */
CoxFit *cox_fit_roughly(DtrContext *ctx, const CoxData *data, const double *start, const double *penalty,
                        double to_beat);

/* The bytes that cox_fit or cox_test_hazards takes beyond the data. A refitter takes as many at worst. */
double cox_fit_bytes(int64_t n_rows, int n_columns, int32_t n_times);

/* As cox_fit, with each term's penalty chosen by restricted likelihood. The fit holds the penalty. */
CoxFit *cox_fit_smooth(DtrContext *ctx, const CoxData *data, const int32_t *count, const SmoothTerm *smooths,
                       int n_smooths);

/*
 * The fits above leave any shrunk coefficients at 0. This goes on from one to fit all together, and tunes the
 * penalties. The variance then takes the shrunk coefficients as known.
 */
void cox_fit_ridge(DtrContext *ctx, const CoxData *data, CoxFit *fit);
/* How much of the shrunk columns' joint effect the fit misses, beyond chance: a standard deviation of log
 * risk. */
double cox_ridge_remainder(const CoxFit *fit);

/*
 * Refits for many vectors of counts, each from the whole fit and independent of the ones before. The result
 * lives in the refitter until its next use, has no variance or log-likelihoods, and is within about 1e-4 of a
 * standard error of cox_fit's, or 0.03 with shrunk columns. A coefficient on which the counted rows say
 * nothing stays near the whole fit's.
 */
typedef struct CoxRefitter CoxRefitter;
CoxRefitter *cox_refitter(DtrContext *ctx, const CoxData *data, const CoxFit *whole);
const CoxFit *cox_refit(DtrContext *ctx, CoxRefitter *refitter, const int32_t *count);
/*
 * Sooner and less exactly, in new memory, where most counts are 0. It needs patterns, no shrunk columns, and
 * each unit's rows together, from its `first_row`.
 */
const CoxFit *cox_refit_subsample(DtrContext *ctx, const CoxData *all, const CoxFit *whole,
                                  const int32_t *first_row, const int32_t *count);
/* The risks and jumps at known coefficients: bit for bit those of the refit that gave them. */
const CoxFit *cox_refit_at(DtrContext *ctx, CoxRefitter *refitter, const int32_t *count, const double *coef);

/* Under grouped ties: the slope and the negated curvature of an event's log chance, in the log of its hazard
 * h. */
typedef struct {
    double score, information;
} GroupedEvent;

GroupedEvent cox_grouped_event(double h);

/* Of a logistic fit: -log(1 - chance), from a stratum's baseline odds and exp((x - center)' coef). */
double cox_odds_hazard(double baseline, double risk);

/* A stratum's log odds at x = 0. They are infinite if all in it have the event, or none. */
typedef struct {
    double estimate, variance;
} CoxIntercept;

CoxIntercept cox_intercept(DtrContext *ctx, const CoxData *data, const CoxFit *fit, int stratum);

typedef struct {
    double chisq, df, p; /* NaN where the test cannot be made */
} CoxHazardsTest;

/*
 * The score test of proportional hazards, as R's cox.zph with its Kaplan-Meier time scale. Fills a result
 * for each term, and one more for all terms together.
 */
void cox_test_hazards(DtrContext *ctx, const CoxData *data, const CoxFit *fit, const int *term_of_column,
                      int n_terms, CoxHazardsTest *results);

void cox_data_share(Share *share, CoxData *data);
/* Leaves out the risks and jumps, which a refitter does not need. */
void cox_fit_share(Share *share, CoxFit *fit);
