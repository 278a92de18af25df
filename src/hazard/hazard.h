/*
 * A fitted hazard, and its integral (Hu and Hogan 2019, equations 8 and 9).
 *
 * The baseline hazard has a step jump[t] at each event time t = 0 .. n_times - 1. A counting-process row r
 * covers the event times from[r] .. to[r] - 1, and has the risk score exp(x_r'b). So the cumulative hazard
 * over the event times a .. b - 1 is
 *
 *     H(a, b) = sum over the rows r of risk[r] * (the sum of jump[t] over the t that r and [a, b) share),
 *
 * and exp(-H) is the chance that the process does not happen then.
 *
 * Time is thus counted in event times. A moment is given as the number of them that have `passed`.
 */
#pragma once

#include <stdint.h>

typedef struct {
    const int32_t *first_row; /* for each owner of rows, such as a patient; then the number of rows */
    const int32_t *from, *to; /* for each row. An owner's rows are in order of time, and may have gaps. */
    const double *risk;       /* for each row */
    const double *jump;       /* n_times */
    const double *cumulative; /* n_times + 1: the sum of the jumps before each event time */
} Hazard;

/* Those of an owner's rows that are not yet past. */
typedef struct {
    int32_t row, end;
} RowCursor;

static inline RowCursor hazard_rows_of(const Hazard *hazard, int32_t owner)
{
    return (RowCursor){hazard->first_row[owner], hazard->first_row[owner + 1]};
}

/* H(from, to). It moves the cursor on, so each call must begin no earlier than the last one ended. */
static inline double hazard_between(const Hazard *hazard, RowCursor *rows, int32_t from, int32_t to)
{
    double sum = 0;
    int32_t row = rows->row;
    for (; row < rows->end; row++) {
        int32_t row_from = hazard->from[row], row_to = hazard->to[row];
        int32_t first = row_from > from ? row_from : from, end = row_to < to ? row_to : to;
        end = end > first ? end : first;
        sum += hazard->risk[row] * (hazard->cumulative[end] - hazard->cumulative[first]);
        if (row_to > to)
            break;
    }
    rows->row = row;
    return sum;
}

/* The risk score that holds until an event time. It is 0 where the owner is not at risk. */
typedef struct {
    double risk;
    int32_t until;
} HazardSlope;

/* From the event time at which hazard_between has just stopped. */
static inline HazardSlope hazard_slope(const Hazard *hazard, RowCursor rows, int32_t time)
{
    if (rows.row == rows.end)
        return (HazardSlope){0, INT32_MAX};
    return hazard->from[rows.row] <= time ? (HazardSlope){hazard->risk[rows.row], hazard->to[rows.row]}
                                          : (HazardSlope){0, hazard->from[rows.row]};
}

/* The step at that event time, free of the rounding of a difference. */
static inline double hazard_at(const Hazard *hazard, RowCursor rows, int32_t time)
{
    double risk = hazard_slope(hazard, rows, time).risk;
    return risk > 0 ? risk * hazard->jump[time] : 0;
}
