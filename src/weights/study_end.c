#include "weights/study_end.h"

#include <math.h>
#include <string.h>
#include <time.h>

#include "stats/sort.h"

/* A pile at one time: at least so many last contacts, which are this share of all who were left. */
#define LEAST_AT_ONCE 3
#define SHARE_AT_ONCE 0.9
/* A spread pile: at least so many in the last gap between visits, and so many times those of a gap before. */
#define LEAST_SPREAD 20
#define SPREAD_FACTOR 3
/* Nearly all in care come back within this quantile of the gaps. It also sets aside stray late dates. */
#define NEARLY_ALL 0.99
#define GAP_WITHOUT_VISITS 183
#define GAPS_IN_FOLLOW_UP 3

/* The calendar, or the time since time zero. */
typedef struct {
    DtrContext *ctx;
    const Cohort *cohort;
    const double *origin; /* NULL for the second */
    double until;
    StudyEnd *end;
} Scale;

/* A cut falls on a day, whatever the hour of each record. */
static double end_of(const Scale *scale, int32_t patient)
{
    double last = scale->cohort->last_contact[patient];
    return scale->origin ? floor(scale->origin[patient] + last + 1e-6) : last;
}

static bool seems_lost(const Scale *scale, int32_t patient)
{
    return isinf(scale->cohort->death[patient]) && !scale->end->reached[patient];
}

static const char *time_text(const Scale *scale, double time)
{
    if (!scale->origin)
        return context_format(scale->ctx, "day %g", time);
    struct tm date = {0};
    gmtime_r(&(time_t){(time_t)floor(time) * 86400}, &date);
    return context_format(scale->ctx, "%04d-%02d-%02d", date.tm_year + 1900, date.tm_mon + 1, date.tm_mday);
}

/* Returns how many of those marked do not reach the last horizon. */
static int32_t mark_from(const Scale *scale, double time)
{
    int32_t early = 0;
    for (int32_t i = 0; i < scale->cohort->n; i++)
        if (seems_lost(scale, i) && end_of(scale, i) >= time) {
            scale->end->reached[i] = true;
            early += scale->cohort->last_contact[i] < scale->until;
        }
    return early;
}

/* The ends of follow-up, ascending: of everyone, and of those who seem lost. */
typedef struct {
    double *all, *lost;
    int32_t n_lost;
} Ends;

static Ends sorted_ends(const Scale *scale)
{
    int32_t n = scale->cohort->n;
    Ends ends = {NEW(scale->ctx, double, n), NEW(scale->ctx, double, n), 0};
    for (int32_t i = 0; i < n; i++) {
        ends.all[i] = end_of(scale, i);
        if (seems_lost(scale, i))
            ends.lost[ends.n_lost++] = ends.all[i];
    }
    sort_values(scale->ctx, ends.all, n);
    sort_values(scale->ctx, ends.lost, ends.n_lost);
    return ends;
}

static void find_pile_at_once(const Scale *scale, const Ends *ends)
{
    int32_t n = scale->cohort->n;
    for (int32_t first = 0, next = 0; first < ends->n_lost; first = next) {
        double time = ends->lost[first];
        while (next < ends->n_lost && ends->lost[next] == time)
            next++;
        if (next - first < LEAST_AT_ONCE || (!scale->origin && time == 0) ||
            next - first < SHARE_AT_ONCE * (double)(next - first + n - sort_count_up_to(ends->all, n, time)))
            continue;
        if (mark_from(scale, time) > 0)
            context_note(
                scale->ctx,
                "the follow-up of %d patients ends on %s, which is taken as the end of the study and "
                "not as drop-out",
                next - first, time_text(scale, time));
        return;
    }
}

static double longest_usual_gap(const Scale *scale)
{
    const Cohort *cohort = scale->cohort;
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    double *gaps = NEW(scale->ctx, double, marker->first[cohort->n]);
    int32_t n = 0;
    for (int32_t i = 0; i < cohort->n; i++)
        for (int32_t at = marker->first[i] + 1; at < marker->first[i + 1]; at++)
            gaps[n++] = marker->time[at] - marker->time[at - 1];
    sort_values(scale->ctx, gaps, n);
    double gap = n > 0 ? sort_quantile(gaps, n, NEARLY_ALL) : GAP_WITHOUT_VISITS;
    context_free(scale->ctx, gaps);
    return fmin(gap, cohort_longest_follow_up(cohort) / GAPS_IN_FOLLOW_UP);
}

/* Where last contact is the last visit, those in care at the cut end anywhere in the gap before it. */
static void find_spread_pile(const Scale *scale, const Ends *ends, double gap)
{
    int32_t n = scale->cohort->n;
    double from = sort_quantile(ends->all, n, NEARLY_ALL) - gap;
    from = scale->origin || gap > 1 ? floor(from) : from;
    int64_t earlier = sort_count_below(ends->lost, ends->n_lost, from), within = ends->n_lost - earlier;
    int64_t before = earlier - sort_count_below(ends->lost, ends->n_lost, from - gap);
    if (within < LEAST_SPREAD || within < SPREAD_FACTOR * before ||
        2 * within < n - sort_count_below(ends->all, n, from) || (!scale->origin && from <= 0))
        return;
    int32_t early = mark_from(scale, from);
    if (early == 0)
        return;
    StudyEnd *end = scale->end;
    *end = (StudyEnd){end->reached, early, time_text(scale, from), scale->origin != NULL, from};
    context_note(
        scale->ctx,
        "the last contacts of %lld patients pile up from %s on, which is taken as the end of the study "
        "and not as drop-out",
        (long long)within, end->spread_from);
}

StudyEnd study_end_find(DtrContext *ctx, const Cohort *cohort, double until)
{
    StudyEnd end = {.reached = NEW_SHARED(ctx, bool, cohort->n)};
    if (cohort->ends_with_study)
        memcpy(end.reached, cohort->ends_with_study, (size_t)cohort->n * sizeof(bool));
    const Scale scales[] = {{ctx, cohort, cohort->entry, until, &end}, {ctx, cohort, NULL, until, &end}};
    double gap = longest_usual_gap(&scales[1]);
    for (int spread = 0; spread < 2; spread++)
        for (int s = cohort->entry ? 0 : 1; s < 2 && end.n_spread == 0; s++) {
            Ends ends = sorted_ends(&scales[s]);
            if (spread)
                find_spread_pile(&scales[s], &ends, gap);
            else
                find_pile_at_once(&scales[s], &ends);
            context_free(ctx, ends.all);
            context_free(ctx, ends.lost);
        }
    return end;
}
