/* Where the search may cut a quantity, and what each cut is charged. */
#include "hazard/search/parts.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "stats/sort.h"

#define QUANTILES 100
#define SECONDS_PER_DAY 86400
/* Breaks in the rate of starting are sought in this many steps of the first cut of since(). */
#define SINCE_STEPS 200
#define MAX_BREAKS 4
#define BREAK_DEVIANCE 25

/* The number that a formula will hold, once it has been printed and read. */
static double as_printed(double value)
{
    char text[32];
    snprintf(text, sizeof text, "%.12g", value);
    return strtod(text, NULL) + 0.0;
}

/* The roundest number above `low` and up to `high`, and the unit that it is a multiple of; NaN if none
 * prints. */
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
static void charge_by_roundness(Quantity *quantity, const double *unit)
{
    for (int c = 0; c < quantity->n_cuts; c++) {
        int as_round = 0;
        for (int other = 0; other < quantity->n_cuts; other++)
            as_round += unit[other] >= unit[c];
        quantity->charge[c] = 2 * log(as_round);
    }
}

void search_cut_number(DtrContext *ctx, double *sample, int32_t n, Quantity *quantity)
{
    double unit[SEARCH_MAX_CUTS] = {0};
    sort_values(ctx, sample, n);
    for (int q = 1; n > 0 && q <= QUANTILES; q++) {
        double low = sample[(int64_t)(n - 1) * (q - 1) / QUANTILES],
               high = sample[(int64_t)(n - 1) * q / QUANTILES];
        double cut = low < high ? roundest(low, high, &unit[quantity->n_cuts]) : NAN;
        if (!isnan(cut))
            quantity->cut[quantity->n_cuts++] = cut;
    }
    charge_by_roundness(quantity, unit);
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

void search_cut_calendar(double first_day, double last_day, Quantity *quantity)
{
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
    charge_by_roundness(quantity, unit);
}

/* Running totals over the steps since a measurement. */
typedef struct {
    double starts[SINCE_STEPS + 1], waiting[SINCE_STEPS + 1];
} SinceProfile;

/* Counts each wait from a measurement to the next, or to the end of the spell, by its length. Returns how
 * many. */
static int32_t tally_spell(const CohortVariable *variable, int32_t patient, Spell spell, double step,
                           double *ends, SinceProfile *profile)
{
    int32_t first = cohort_latest(variable, patient, spell.from),
            last = cohort_latest(variable, patient, spell.to);
    first = first < 0 ? variable->first[patient] : first;
    for (int32_t at = first; at <= last; at++) {
        double length = (at < last ? variable->time[at + 1] - TIME_TOLERANCE : spell.to + TIME_TOLERANCE) -
                        variable->time[at];
        int k = (int)fmin(fmax(length / step, 0), SINCE_STEPS);
        ends[k]++;
        if (at == last && spell.event && k < SINCE_STEPS)
            profile->starts[k + 1]++;
    }
    return last < 0 ? 0 : last + 1 - first;
}

static void tally_since(DtrContext *ctx, const Process *process, const CohortVariable *variable, double step,
                        SinceProfile *profile)
{
    double ends[SINCE_STEPS + 1] = {0}, waiting = 0;
    Spell spell;
    for (int32_t i = 0; i < process->cohort->n; i++) {
        for (int s = 0; process_spell(process, i, s, &spell); s++)
            waiting += tally_spell(variable, i, spell, step, ends, profile);
        context_poll_at(ctx, i);
    }
    for (int k = 0; k < SINCE_STEPS; k++) {
        profile->starts[k + 1] += profile->starts[k];
        profile->waiting[k + 1] = profile->waiting[k] + waiting;
        waiting -= ends[k];
    }
}

static double band_deviance(const SinceProfile *profile, int from, int to)
{
    double starts = profile->starts[to] - profile->starts[from];
    return starts > 0 ? -2 * starts * log(starts / (profile->waiting[to] - profile->waiting[from])) : 0;
}

/* 0 if no break is clear. */
static int best_break(const SinceProfile *profile, const bool *is_cut)
{
    int best = 0;
    double best_gain = BREAK_DEVIANCE;
    for (int from = 0, to = 1; to <= SINCE_STEPS; to++) {
        if (!is_cut[to] && to < SINCE_STEPS)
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

/* Each cut of since() multiplies the rows, so only these few are offered. */
void search_cut_since(DtrContext *ctx, const Process *process, Quantity *quantity)
{
    double step = quantity->cut[0];
    SinceProfile profile = {0};
    bool is_cut[SINCE_STEPS + 1] = {0};
    tally_since(ctx, process, &process->cohort->variables[quantity->variable], step, &profile);
    for (int c = 0; c < quantity->n_cuts; c++)
        is_cut[(int)fmin(round(quantity->cut[c] / step), SINCE_STEPS)] = true;
    for (int found = 0, k; found < MAX_BREAKS && (k = best_break(&profile, is_cut)) > 0; found++) {
        is_cut[k] = true;
        quantity->cut[quantity->n_cuts++] = as_printed(k * step);
    }
    sort_values(ctx, quantity->cut, quantity->n_cuts);
}
