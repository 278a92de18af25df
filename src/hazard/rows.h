/* The counting-process rows of a process: stretches of a spell in which no term of its formula changes. */
#pragma once

#include "hazard/hazard.h"
#include "hazard/process.h"
#include "stats/cox/cox.h"

/*
 * The model of a process. rows.c builds its rows, and model.c chooses its formula and fits it. It is Cox's,
 * or logistic where the process can happen only at due moments.
 */
typedef struct HazardModel {
    Process process;
    const char *formula;
    bool is_default;
    const Formula *parsed;
    Design *design;
    CoxData data;       /* a patient's rows are consecutive and in order of time */
    int32_t *first_row; /* for each patient, then the number of rows */
    CoxFit *fit;
    /* Time is cut into as many equal cells as there are event times: how many lie before each cell. */
    double cells_per_day;
    int32_t *before_cell;
    /*
     * The propensity score, or NULL: a logistic model with a row for each patient at risk at time zero. Those
     * rows stand in `data` too, where the Cox model skips them, and `fit` has their risks from this model.
     */
    struct HazardModel *at_zero;
    bool is_at_zero; /* this is such a model */
} HazardModel;

/* All but the fit, for the chosen patients or, if that is NULL, for all. False on error. */
bool hazard_rows_build(DtrContext *ctx, const Process *process, const char *formula, const uint8_t *chosen,
                       HazardModel *model);

/* The same for all patients, with time zero in a model of its own. Somebody must have the event then. */
bool hazard_rows_build_with_zero(DtrContext *ctx, const Process *process, const char *formula,
                                 HazardModel *model);

/* How many event times are at or before `time`. */
int32_t hazard_times_up_to(const HazardModel *model, double time);

static inline int32_t hazard_times_before(const HazardModel *model, double time)
{
    return hazard_times_up_to(model, time - TIME_TOLERANCE);
}

/* Some of a patient's days, with both ends included. */
typedef struct {
    int32_t patient;
    double from, to;
} Window;

/* A row before its terms are computed. Stretches that hold no event time have none. */
typedef struct {
    int32_t patient;
    int32_t from, to; /* event times from .. to - 1 */
    double start;     /* the day at which the chart is read */
} CountingRow;

typedef struct {
    int64_t n;
    CountingRow *items;
} RowList;

/*
 * If `frozen`, nothing is measured after the window opens, while the time since each measurement runs on. Nor
 * is any prescription filled, so only the next due moment is known.
 */
void hazard_rows_append(DtrContext *ctx, const HazardModel *model, Window window, bool frozen, RowList *list);

/* The rows that some windows would have with the chart frozen, whether or not the patient stayed at risk. */
typedef struct {
    int32_t n_windows, n_rows;
    int32_t *first_row; /* for each window, then the number of rows */
    int32_t *from, *to;
    Patterns *patterns; /* they share the model's entries for patients, and are centred as its own */
    bool logistic;
    int32_t
        *row_at_zero; /* with a propensity score, each patient's row for it in the model; otherwise NULL */
} FrozenRows;

bool frozen_rows_build(DtrContext *ctx, const HazardModel *model, const Window *windows, int32_t n_windows,
                       FrozenRows *rows);
void frozen_rows_share(Share *share, FrozenRows *rows);

/* The doubles that frozen_rows_score needs. */
static inline size_t frozen_rows_room(const FrozenRows *rows)
{
    return (size_t)rows->n_rows + (size_t)rows->patterns->table[PATTERNS_VARYING].n;
}

/* Fills the first n_rows values of `risk` with the rows' risk scores under a fit of the model. */
void frozen_rows_score(const FrozenRows *rows, const CoxFit *fit, double *risk);
/* The cumulative hazard over one frozen window. `hazard` is that of the model's own fit. */
double frozen_window_hazard(DtrContext *ctx, const HazardModel *model, const Hazard *hazard, Window window);
