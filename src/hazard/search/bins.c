/*
 * Turns each quantity into a byte for each row, so that one pass over the rows scores all its cuts:
 *
 *     bin = how many cuts are at or below the value; a category's level; or SEARCH_NULL_BIN.
 *
 * So value < cut[c] just when bin <= c. A number is cut at round values near its percentiles, the calendar at
 * the first of a month, and the time since the marker at its usual bands. That time, and the days on or off
 * treatment, are also cut where the event rate breaks.
 */
#include "hazard/search/parts.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "stats/sort.h"

#define CUT_SAMPLE 2048
#define QUANTILES 100
#define VALUES_FOR_SLOPE 3
#define SECONDS_PER_DAY 86400
/* Breaks in the event rate are sought among this many ticks, each as long as the first band of since(). */
#define SINCE_TICKS 200
#define TREATMENT_TICKS 1000
#define MAX_BREAKS 4
#define BREAK_DEVIANCE 25

/* The number that a formula will hold, once it has been printed and read. */
static double as_printed(double value)
{
    char text[32];
    snprintf(text, sizeof text, "%.12g", value);
    return strtod(text, NULL) + 0.0;
}

/* The roundest number in (low, high], and the unit that it is a multiple of; NaN if none prints. */
static double roundest(double low, double high, double *unit)
{
    int power = (int)ceil(log10(fmax(fabs(low), fabs(high))));
    for (int halvings = 0; halvings < 24; halvings++) {
        *unit = pow(10, power - (halvings >> 1)) / (1 + (halvings & 1));
        double cut = as_printed(floor(high / *unit + 1e-9) * *unit);
        if (cut > low && cut <= high)
            return cut;
    }
    return NAN;
}

/* Naming one of k equally good cuts costs 2 log k, and guidelines are written in round numbers. */
static void penalise_by_roundness(Quantity *quantity, const double *unit)
{
    for (int c = 0; c < quantity->n_cuts; c++) {
        int as_round = 0;
        for (int other = 0; other < quantity->n_cuts; other++)
            as_round += unit[other] >= unit[c];
        quantity->penalty[c] = 2 * log(as_round);
    }
}

/* One cut in each hundredth of a sample. Half of that is of events, so that cuts are dense where they are. */
static void cut_number(DtrContext *ctx, const SearchRows *rows, const double *value, Quantity *quantity)
{
    double unit[SEARCH_MAX_CUTS] = {0}, sample[2 * CUT_SAMPLE + 2];
    int32_t n = 0, every_row = rows->n_rows / CUT_SAMPLE + 1, every_event = rows->n_events / CUT_SAMPLE + 1;
    for (int32_t row = 0; row < rows->n_rows; row += every_row)
        if (isfinite(value[row]))
            sample[n++] = value[row];
    for (int32_t row = 0, events = 0; row < rows->n_rows; row++)
        if (rows->event[row] && events++ % every_event == 0 && isfinite(value[row]))
            sample[n++] = value[row];
    sort_values(ctx, sample, n);
    for (int q = 1; n > 0 && q <= QUANTILES; q++) {
        double low = sample[(int64_t)(n - 1) * (q - 1) / QUANTILES],
               high = sample[(int64_t)(n - 1) * q / QUANTILES];
        double cut = low < high ? roundest(low, high, &unit[quantity->n_cuts]) : NAN;
        if (!isnan(cut))
            quantity->cut[quantity->n_cuts++] = cut;
    }
    penalise_by_roundness(quantity, unit);
}

int search_month_of(double day)
{
    struct tm date = {0};
    gmtime_r(&(time_t){(time_t)floor(day) * SECONDS_PER_DAY}, &date);
    return 12 * (date.tm_year + 1900) + date.tm_mon;
}

static double first_day_of(int month)
{
    struct tm date = {.tm_year = month / 12 - 1900, .tm_mon = month % 12, .tm_mday = 1};
    return (double)timegm(&date) / SECONDS_PER_DAY;
}

double search_next_quarter(double day)
{
    int month = search_month_of(day);
    return first_day_of(month - month % 3 + 3);
}

static void cut_calendar(const SearchRows *rows, const double *day, Quantity *quantity)
{
    double first_day, last_day;
    gsl_stats_minmax(&first_day, &last_day, day, 1, (size_t)rows->n_rows);
    double unit[SEARCH_MAX_CUTS] = {0};
    int first = search_month_of(first_day) + 1, last = search_month_of(last_day), every = 1;
    while ((last - first) / every >= SEARCH_MAX_CUTS)
        every *= every == 1 ? 3 : 2;
    for (int month = first; month <= last; month++) {
        if (month % every != 0)
            continue;
        unit[quantity->n_cuts] = (month % 12 == 0) + (month % 6 == 0) + (month % 3 == 0);
        quantity->cut[quantity->n_cuts++] = first_day_of(month);
    }
    penalise_by_roundness(quantity, unit);
}

/* Running totals over the ticks of a clock. */
typedef struct {
    double tick;
    int n_ticks;
    double events[TREATMENT_TICKS + 1], exposure[TREATMENT_TICKS + 1];
    double joining[TREATMENT_TICKS + 2]; /* the waits that begin at a tick, less those that ended before it */
} ClockProfile;

/* A wait is a stretch at risk, as the clock reads it. A spell may begin when the clock is already running. */
static void tally_wait(ClockProfile *profile, double from, double to, bool event)
{
    int first = (int)fmin(fmax(from / profile->tick, 0), profile->n_ticks);
    int last = (int)fmin(fmax(to / profile->tick, first), profile->n_ticks);
    profile->joining[first]++;
    profile->joining[last + 1]--;
    if (event && last < profile->n_ticks)
        profile->events[last + 1]++;
}

/* Each measurement starts the clock again. */
static void tally_since(ClockProfile *profile, const CohortVariable *variable, int32_t patient, Spell spell)
{
    int32_t first = cohort_latest(variable, patient, spell.from),
            last = cohort_latest(variable, patient, spell.to);
    for (int32_t at = first < 0 ? variable->first[patient] : first; at <= last; at++) {
        double end = at < last ? variable->time[at + 1] - TIME_TOLERANCE : spell.to + TIME_TOLERANCE;
        tally_wait(profile, spell.from + TIME_TOLERANCE - variable->time[at], end - variable->time[at],
                   at == last && spell.event);
    }
}

static TreatmentState state_at(const Process *process, const Quantity *quantity, int32_t patient, double time)
{
    return cohort_treatment_state(process->cohort, quantity->treatment, patient, time, INFINITY,
                                  process_rank(process), &(double){INFINITY});
}

static void tally_spell(ClockProfile *profile, const Process *process, const Quantity *clock, int32_t patient,
                        Spell spell)
{
    if (clock->kind == QUANTITY_SINCE) {
        tally_since(profile, &process->cohort->variables[clock->variable], patient, spell);
        return;
    }
    double zero = state_at(process, clock, patient, spell.to).since - TIME_TOLERANCE;
    if (!isnan(zero))
        tally_wait(profile, spell.from - zero, spell.to - zero, spell.event);
}

static void tally_clock(DtrContext *ctx, const Process *process, const Quantity *clock, ClockProfile *profile)
{
    Spell spell;
    for (int32_t i = 0; i < process->cohort->n; i++) {
        for (int s = 0; process_spell(process, i, s, &spell); s++) {
            if (!process_has_due_moments(process))
                tally_spell(profile, process, clock, i, spell);
            double due = process_next_due(process, i, spell.from);
            while (due <= spell.to) {
                tally_spell(profile, process, clock, i, (Spell){due, due, spell.event && due == spell.to});
                due = process_next_due(process, i, due + 2 * TIME_TOLERANCE);
            }
        }
        context_poll_at(ctx, i);
    }
    double waiting = 0;
    for (int k = 0; k < profile->n_ticks; k++) {
        waiting += profile->joining[k];
        profile->events[k + 1] += profile->events[k];
        profile->exposure[k + 1] = profile->exposure[k] + waiting;
    }
}

/* Poisson's deviance for one rate over ticks from .. to - 1, less a part that no break changes. */
static double band_deviance(const ClockProfile *profile, int from, int to)
{
    double events = profile->events[to] - profile->events[from];
    return events > 0 ? -2 * events * log(events / (profile->exposure[to] - profile->exposure[from])) : 0;
}

/* 0 if no break is clear. */
static int best_break(const ClockProfile *profile, const bool *is_cut)
{
    int best = 0;
    double best_gain = BREAK_DEVIANCE;
    for (int from = 0, to = 1; to <= profile->n_ticks; to++) {
        if (!is_cut[to] && to < profile->n_ticks)
            continue;
        for (int k = from + 1; k < to; k++) {
            double gain = band_deviance(profile, from, to) - band_deviance(profile, from, k) -
                          band_deviance(profile, k, to);
            best = gain > best_gain ? k : best;
            best_gain = gain > best_gain ? gain : best_gain;
        }
        from = to;
    }
    return best;
}

/* Each cut of a clock multiplies the rows, so only these few are offered. */
void search_cut_clock(DtrContext *ctx, const Process *process, double tick, Quantity *quantity)
{
    ClockProfile profile = {tick, quantity->kind == QUANTITY_SINCE ? SINCE_TICKS : TREATMENT_TICKS};
    bool is_cut[TREATMENT_TICKS + 1] = {0};
    tally_clock(ctx, process, quantity, &profile);
    for (int c = 0; c < quantity->n_cuts; c++)
        is_cut[(int)fmin(round(quantity->cut[c] / tick), profile.n_ticks)] = true;
    for (int found = 0, k; found < MAX_BREAKS && (k = best_break(&profile, is_cut)) > 0; found++) {
        is_cut[k] = true;
        quantity->cut[quantity->n_cuts++] = as_printed(k * tick);
    }
    sort_values(ctx, quantity->cut, quantity->n_cuts);
}

/* A patient's rows are in order of time, so each carries on from the extreme up to the one last `reached`. */
typedef struct {
    int32_t reached;
    double value;
} RunningExtreme;

static double extreme_so_far(const double *value, int32_t first, int32_t at, bool highest,
                             RunningExtreme *run)
{
    if (run->reached < first || run->reached > at)
        *run = (RunningExtreme){first, value[first]};
    for (; run->reached < at; run->reached++)
        if ((value[run->reached + 1] > run->value) == highest)
            run->value = value[run->reached + 1];
    return run->value;
}

/* To 13 digits of `size`, so that 0.7 - 0.4 falls on the side of a cut at 0.3 where a condition puts it. */
static double as_decimal(double value, double size)
{
    double scale = value == rint(value) ? 1 : pow(10, 12 - floor(log10(size)));
    return isfinite(scale) ? rint(value * scale) / scale : value;
}

/* The quantity as a row begins; NaN for NULL. A clock is read just after, so it has passed a cut there. */
static double value_in(const Process *process, const Quantity *quantity, CountingRow row, RunningExtreme *run)
{
    const Cohort *cohort = process->cohort;
    const CohortVariable *variable = quantity->kind == QUANTITY_LATEST
                                         ? &cohort->variables[quantity->variable]
                                         : cohort_history(cohort, quantity->variable);
    double now = row.start + TIME_TOLERANCE;
    if (quantity->kind == QUANTITY_TIME)
        return now;
    if (quantity->kind == QUANTITY_CALENDAR)
        return now + cohort->entry[row.patient];
    if (quantity->kind == QUANTITY_TREATED)
        return cohort->treatment[row.patient] <= row.start;
    if (quantity->kind >= QUANTITY_ON) {
        TreatmentState state = state_at(process, quantity, row.patient, row.start);
        if (quantity->kind == QUANTITY_ON || quantity->kind == QUANTITY_STARTS)
            return quantity->kind == QUANTITY_ON ? state.on : state.starts;
        /* The rest are of the process's own clock, which runs throughout its spells. */
        if (quantity->kind != QUANTITY_STALE)
            return now - state.since;
        int32_t latest = cohort_latest(variable, row.patient, row.start);
        return latest >= 0 && variable->time[latest] <= state.since;
    }
    if (!variable->varying)
        return variable->value[row.patient];
    int32_t at = cohort_latest(variable, row.patient, row.start), first = variable->first[row.patient];
    if (at < 0)
        return NAN;
    double latest = variable->value[at], previous = at > first ? variable->value[at - 1] : NAN;
    switch (quantity->kind) {
    case QUANTITY_SINCE:
        return now - variable->time[at];
    case QUANTITY_PREVIOUS:
        return previous;
    case QUANTITY_LOWEST:
    case QUANTITY_HIGHEST:
        return extreme_so_far(variable->value, first, at, quantity->kind == QUANTITY_HIGHEST, run);
    case QUANTITY_RATIO:
        return previous == 0 ? INFINITY : as_decimal(latest / previous, fabs(latest / previous));
    case QUANTITY_CHANGE:
        return as_decimal(latest - previous, fabs(latest) + fabs(previous));
    default:
        return latest;
    }
}

static void add_slope(DtrContext *ctx, SearchRows *rows, int quantity, bool root, const double *value)
{
    Slope *slope = &rows->slope[rows->n_slopes++];
    *slope = (Slope){quantity, root, NEW(ctx, float, rows->n_rows)};
    double n_of_bin[SEARCH_BINS] = {0};
    for (int32_t row = 0; row < rows->n_rows; row++) {
        int bin = search_bins(rows, row)[quantity];
        slope->value[row] = isnan(value[row]) ? 0 : (float)(root ? sqrt(value[row]) : value[row]);
        slope->of_bin[bin] += slope->value[row];
        n_of_bin[bin]++;
    }
    for (int bin = 0; bin < SEARCH_BINS; bin++)
        slope->of_bin[bin] /= fmax(n_of_bin[bin], 1);
}

/* Also notes whether the quantity has NULLs or is a flag, and sets `visit` to 1 where its value changes. */
static void fill_bins(SearchRows *rows, int q, const double *value)
{
    Quantity *quantity = &rows->quantity[q];
    quantity->is_flag = quantity->kind == QUANTITY_LATEST;
    uint8_t bin = 0;
    for (int32_t row = 0; row < rows->n_rows; row++) {
        bool is_null = isnan(value[row]);
        if (row == 0 || (is_null ? !isnan(value[row - 1]) : value[row] != value[row - 1])) {
            quantity->has_nulls |= is_null;
            quantity->is_flag &= is_null || value[row] == 0 || value[row] == 1;
            rows->visit[row] |= row > 0 && q >= rows->n_clocks;
            if (is_null)
                bin = SEARCH_NULL_BIN;
            else if (quantity->n_levels > 0)
                bin = (uint8_t)value[row];
            else
                bin = (uint8_t)sort_count_up_to(quantity->cut, quantity->n_cuts, value[row]);
        }
        rows->bin[(size_t)row * (size_t)rows->n_quantities + (size_t)q] = bin;
    }
}

void search_rows_bin(DtrContext *ctx, SearchRows *rows, bool never_negative)
{
    rows->bin = NEW(ctx, uint8_t, (size_t)rows->n_rows * (size_t)rows->n_quantities);
    rows->visit = NEW(ctx, int32_t, rows->n_rows);
    double *value = NEW(ctx, double, rows->n_rows);
    for (int q = 0; q < rows->n_quantities; q++) {
        Quantity *quantity = &rows->quantity[q];
        RunningExtreme run = {-1, NAN};
        context_poll(ctx);
        for (int32_t row = 0; row < rows->n_rows; row++)
            value[row] = value_in(&rows->smooth.process, quantity, rows->interval[row], &run);
        if (quantity->kind == QUANTITY_CALENDAR)
            cut_calendar(rows, value, quantity);
        else if (q >= rows->n_clocks && quantity->n_levels == 0)
            cut_number(ctx, rows, value, quantity);
        context_poll(ctx);
        fill_bins(rows, q, value);
        if (quantity->kind > QUANTITY_PREVIOUS || quantity->n_cuts < VALUES_FOR_SLOPE - 1)
            continue;
        add_slope(ctx, rows, q, false, value);
        if (quantity->variable == COHORT_MARKER && never_negative)
            add_slope(ctx, rows, q, true, value);
    }
    context_free(ctx, value);
    /* The changes so far number the visits. */
    for (int32_t row = 1; row < rows->n_rows; row++)
        rows->visit[row] += rows->visit[row - 1];
}
