/* Each quantity's value in each row of the search, as a bin and, for some, as a slope. */
#include "hazard/search/parts.h"

#include <math.h>

#include "stats/sort.h"

#define CUT_SAMPLE 2048
#define VALUES_FOR_SLOPE 3

/* `extreme` carries the lowest or highest value up to measurement `reached` from one row to the next. */
typedef struct {
    int32_t reached;
    double extreme;
} Walk;

static double extreme_so_far(const CohortVariable *variable, int32_t first, int32_t at, bool highest,
                             Walk *walk)
{
    if (walk->reached < first)
        *walk = (Walk){first, variable->value[first]};
    for (; walk->reached < at; walk->reached++) {
        double next = variable->value[walk->reached + 1];
        walk->extreme = (next > walk->extreme) == highest ? next : walk->extreme;
    }
    return walk->extreme;
}

/* To 13 digits of `size`, so that 0.7 - 0.4 falls on the side of a cut at 0.3 where a condition puts it. */
static double as_decimal(double value, double size)
{
    double scale = value == rint(value) ? 1 : pow(10, 12 - floor(log10(size)));
    return isfinite(scale) ? rint(value * scale) / scale : value;
}

static double value_in(const Cohort *cohort, const Quantity *quantity, const CountingRow *stretch, Walk *walk)
{
    const CohortVariable *variable = quantity->kind == QUANTITY_LATEST
                                         ? &cohort->variables[quantity->variable]
                                         : cohort_history(cohort, quantity->variable);
    if (quantity->kind == QUANTITY_TIME || quantity->kind == QUANTITY_CALENDAR)
        return stretch->start + TIME_TOLERANCE +
               (quantity->kind == QUANTITY_CALENDAR ? cohort->entry[stretch->patient] : 0);
    if (quantity->kind == QUANTITY_TREATED)
        return cohort->treatment[stretch->patient] <= stretch->start;
    if (!variable->varying)
        return variable->value[stretch->patient];
    int32_t at = cohort_latest(variable, stretch->patient, stretch->start),
            first = variable->first[stretch->patient];
    if (at < 0)
        return NAN;
    double latest = variable->value[at], previous = at > first ? variable->value[at - 1] : NAN;
    switch (quantity->kind) {
    case QUANTITY_SINCE:
        return stretch->start + TIME_TOLERANCE - variable->time[at];
    case QUANTITY_PREVIOUS:
        return previous;
    case QUANTITY_EXTREME:
        return extreme_so_far(variable, first, at, quantity->highest, walk);
    case QUANTITY_RATIO:
        return previous == 0 ? INFINITY : as_decimal(latest / previous, fabs(latest / previous));
    case QUANTITY_CHANGE:
        return as_decimal(latest - previous, fabs(latest) + fabs(previous));
    default:
        return latest;
    }
}

/* Half of the sample is of rows that end in a start, so that cuts are dense where the starts are. */
static void cut_number(DtrContext *ctx, const SearchRows *rows, const double *value, Quantity *quantity)
{
    double *sample = NEW(ctx, double, 2 * CUT_SAMPLE + 2);
    int32_t n = 0, every_row = rows->n_rows / CUT_SAMPLE + 1, every_start = rows->n_starts / CUT_SAMPLE + 1;
    for (int32_t row = 0; row < rows->n_rows; row += every_row)
        if (isfinite(value[row]))
            sample[n++] = value[row];
    for (int32_t row = 0, starts = 0; row < rows->n_rows; row++)
        if (rows->starts[row] && starts++ % every_start == 0 && isfinite(value[row]))
            sample[n++] = value[row];
    search_cut_number(ctx, sample, n, quantity);
    context_free(ctx, sample);
}

static void cut_calendar(const SearchRows *rows, const double *day, Quantity *quantity)
{
    double first = day[0], last = day[0];
    for (int32_t row = 0; row < rows->n_rows; row++) {
        first = day[row] < first ? day[row] : first;
        last = day[row] > last ? day[row] : last;
    }
    search_cut_calendar(first, last, quantity);
}

static void add_slope(DtrContext *ctx, SearchRows *rows, int quantity, bool root, const double *value)
{
    Slope *slope = &rows->slope[rows->n_slopes++];
    *slope = (Slope){quantity, root, NEW(ctx, float, rows->n_rows)};
    for (int32_t row = 0; row < rows->n_rows; row++)
        slope->value[row] = isnan(value[row]) ? 0 : (float)(root ? sqrt(value[row]) : value[row]);
}

static void bin_quantity(DtrContext *ctx, SearchRows *rows, int q, bool never_negative, double *value)
{
    Quantity *quantity = &rows->quantity[q];
    Walk walk = {-1, NAN};
    context_poll(ctx);
    for (int32_t row = 0; row < rows->n_rows; row++)
        value[row] = value_in(rows->cohort, quantity, &rows->stretch[row], &walk);
    if (quantity->kind == QUANTITY_CALENDAR)
        cut_calendar(rows, value, quantity);
    else if (quantity->kind != QUANTITY_SINCE && quantity->kind != QUANTITY_TIME && quantity->n_levels == 0)
        cut_number(ctx, rows, value, quantity);
    context_poll(ctx);
    uint8_t bin = 0;
    bool by_visit = q >= rows->n_clocks;
    quantity->is_flag = quantity->kind == QUANTITY_LATEST;
    for (int32_t row = 0; row < rows->n_rows; row++) {
        quantity->has_nulls |= isnan(value[row]) != 0;
        quantity->is_flag &= isnan(value[row]) || value[row] == 0 || value[row] == 1;
        if (by_visit && row > 0)
            rows->visit[row] |= value[row] != value[row - 1] && !(isnan(value[row]) && isnan(value[row - 1]));
        if (isnan(value[row]))
            bin = SEARCH_NULL_BIN;
        else if (row == 0 || value[row] != value[row - 1])
            bin = (uint8_t)(quantity->n_levels > 0
                                ? (int64_t)value[row]
                                : sort_count_up_to(quantity->cut, quantity->n_cuts, value[row]));
        rows->bin[(size_t)row * (size_t)rows->n_quantities + (size_t)q] = bin;
    }
    if (quantity->kind > QUANTITY_PREVIOUS || quantity->n_cuts < VALUES_FOR_SLOPE - 1)
        return;
    add_slope(ctx, rows, q, false, value);
    if (quantity->variable == COHORT_MARKER && never_negative)
        add_slope(ctx, rows, q, true, value);
}

void search_rows_bin(DtrContext *ctx, SearchRows *rows, bool never_negative)
{
    rows->bin = NEW(ctx, uint8_t, (size_t)rows->n_rows * (size_t)rows->n_quantities);
    rows->visit = NEW(ctx, int32_t, rows->n_rows);
    double *value = NEW(ctx, double, rows->n_rows);
    for (int q = 0; q < rows->n_quantities; q++)
        bin_quantity(ctx, rows, q, never_negative, value);
    context_free(ctx, value);
    for (int32_t row = 1; row < rows->n_rows; row++)
        rows->visit[row] += rows->visit[row - 1];
}
