/*
 * Moves time zero to z, when the patient first became eligible or first started: every time t becomes t - z,
 * and those with no z are left out. The arrays only shrink, so they are rewritten in place.
 */
#include "records/cleaning.h"

#include <math.h>

FindingKind time_zero_reason(const Cohort *cohort, int32_t patient, double zero)
{
    if (isnan(zero) && cohort->enrolment && cohort->enrolment->too_short[patient])
        return FINDING_SHORT_ENROLMENT;
    if (isnan(zero))
        return cohort->users == USERS_STARTING ? FINDING_NEVER_STARTED : FINDING_NOT_CURRENT;
    if (cohort->users == USERS_STARTING)
        return FINDING_INELIGIBLE_AT_START;
    if (zero == TIME_ZERO_RULED_OUT)
        return FINDING_NEVER_ELIGIBLE;
    if (cohort->users == USERS_NEW && isfinite(cohort->treatment[patient]))
        return FINDING_TREATED_BEFORE_ELIGIBLE;
    return isfinite(cohort->death[patient]) ? FINDING_DIED_BEFORE_ELIGIBLE : FINDING_NEVER_ELIGIBLE;
}

static bool refuse_empty(DtrContext *ctx, const Cohort *cohort, const int32_t *left_out)
{
    if (left_out[FINDING_SHORT_ENROLMENT] > 0 && left_out[FINDING_NOT_CURRENT] == 0) {
        context_fail(ctx, DTR_TOO_LITTLE_DATA,
                     "no patient is enrolled at time zero and for the %g days before", cohort->washout);
        return context_hint(
            ctx,
            "Shorten the washout, or join periods with a longer gap. If entry is the start of enrolment, "
            "write entry => NULL, and time zero will wait for the washout.");
    }
    if (left_out[FINDING_NOT_CURRENT] > 0) {
        context_fail(ctx, DTR_TOO_LITTLE_DATA, "no patient is already on treatment at time zero");
        return context_hint(ctx,
                            "A current user started before time zero. For those who start at it or later, "
                            "use users => 'starting'.");
    }
    if (left_out[FINDING_NEVER_STARTED] == cohort->n) {
        context_fail(ctx, DTR_TOO_LITTLE_DATA, "no patient starts a treatment while followed");
        return context_hint(ctx,
                            "Check that the ids of the tables match, and that treatments start after entry.");
    }
    context_fail(ctx, DTR_TOO_LITTLE_DATA, "eligible is never true for any patient%s",
                 cohort->users == USERS_NEW        ? " who is still untreated"
                 : cohort->users == USERS_STARTING ? " at their first start"
                                                   : "");
    if (cohort->users == USERS_NEW)
        context_detail(ctx, "Of %d patients, %d were treated first and %d died first.", cohort->n,
                       left_out[FINDING_TREATED_BEFORE_ELIGIBLE], left_out[FINDING_DIED_BEFORE_ELIGIBLE]);
    return context_hint(ctx, "Check the condition against the units of its columns.");
}

static bool account_for_patients(DtrContext *ctx, Cohort *cohort, const double *zero)
{
    int32_t left_out[N_FINDING_KINDS] = {0}, kept = 0, moved = 0;
    double waited = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        if (!isfinite(zero[i])) {
            left_out[time_zero_reason(cohort, i, zero[i])]++;
        } else {
            kept++;
            moved += zero[i] > 0;
            waited += zero[i];
        }
    }
    if (kept == 0)
        return refuse_empty(ctx, cohort, left_out);
    for (FindingKind kind = FINDING_TREATED_BEFORE_ELIGIBLE; kind <= FINDING_NOT_CURRENT; kind++)
        cleaning_account(ctx, cohort, kind, left_out[kind], true);
    cohort_tally(ctx, cohort, "patients whose time zero is after entry", moved, false);
    if (moved > 0)
        context_note(ctx,
                     "patients whose time zero is after entry: %d (by %.4g days on average; baseline "
                     "covariates keep their values at entry)",
                     moved, waited / moved);
    else if (kept == cohort->n && cohort->eligible && cohort->trials.every == 0)
        context_note(ctx, "eligible is true for every patient at entry, so it changes nothing");
    return true;
}

static void keep_values(double *value, const double *zero, int32_t n)
{
    for (int32_t i = 0, kept = 0; i < n; i++)
        if (isfinite(zero[i]))
            value[kept++] = value[i];
}

static void move_times(double *time, const double *zero, int32_t n)
{
    for (int32_t i = 0, kept = 0; i < n; i++)
        if (isfinite(zero[i]))
            time[kept++] = time_scale_elapsed(zero[i], time[i], 1);
}

/* Leaves out the times that come before `earliest` after the move. `also` moves with them, unless NULL. */
static void move_lists(DtrContext *ctx, int32_t *first, double *time, double *also, double earliest,
                       const double *zero, int32_t n)
{
    int32_t kept = 0, next = 0;
    for (int32_t i = 0, from = 0; i < n; i++) {
        context_poll_at(ctx, i);
        int32_t end = first[i + 1];
        for (int32_t at = from; isfinite(zero[i]) && at < end; at++) {
            time[next] = time_scale_elapsed(zero[i], time[at], 1);
            if (also)
                also[next] = also[at];
            next += time[next] >= earliest;
        }
        if (isfinite(zero[i]))
            first[++kept] = next;
        from = end;
    }
}

static void move_episodes(DtrContext *ctx, Treatment *own, const double *zero, int32_t n)
{
    for (int32_t i = 0; i < n; i++)
        for (int32_t at = own->first[i]; isfinite(zero[i]) && at < own->first[i + 1]; at++)
            own->stop[at] = time_scale_elapsed(zero[i], own->stop[at], 1);
    move_lists(ctx, own->first, own->start, own->stop, -INFINITY, zero, n);
    if (own->due)
        move_lists(ctx, own->first_due, own->due, NULL, 0, zero, n);
}

/* What the models see: the records from time zero on, and as the value then the lookback's latest. */
static void take_from_history(DtrContext *ctx, CohortVariable *variable, CohortVariable *history,
                              const double *zero, int32_t n, double lookback)
{
    int32_t next = 0;
    for (int32_t i = 0; i < n; i++) {
        context_poll_at(ctx, i);
        int32_t at = cohort_latest(history, i, 0);
        if (at < 0)
            at = history->first[i];
        else if (zero[i] > 0 && !variable->event && history->time[at] < -lookback - TIME_TOLERANCE)
            at++;
        for (; at < history->first[i + 1]; at++) {
            variable->time[next] = history->time[at] > 0 ? history->time[at] : 0;
            variable->value[next++] = history->value[at];
        }
        variable->first[i + 1] = next;
        /* History begins at entry: only the lookback asks how much older the value at entry was. */
        if (history->first[i] < history->first[i + 1])
            history->time[history->first[i]] =
                fmax(history->time[history->first[i]], time_scale_elapsed(zero[i], 0, 1));
    }
}

static void renumber(CohortVariable *variable, int32_t n, const int *level, int n_levels)
{
    for (int32_t at = 0; at < cohort_count_values(variable, n); at++)
        if (!isnan(variable->value[at]))
            variable->value[at] = level[(int)variable->value[at]];
    for (int old = 0; old < variable->n_levels; old++)
        if (level[old] >= 0)
            variable->levels[level[old]] = variable->levels[old];
    variable->n_levels = n_levels;
    variable->true_level = variable->true_level < 0 ? -1 : level[variable->true_level];
}

/* A category that only those left out had would be an empty group in every model and table. */
static void drop_unused_levels(CohortVariable *variable, CohortVariable *history, int32_t n)
{
    int level[MAX_CATEGORIES] = {0}, n_levels = 0;
    for (int32_t at = 0; at < cohort_count_values(history, n); at++)
        if (!isnan(history->value[at]))
            level[(int)history->value[at]] = 1;
    for (int old = 0; old < history->n_levels; old++)
        level[old] = level[old] ? n_levels++ : -1;
    renumber(variable, n, level, n_levels);
    renumber(history, n, level, n_levels);
}

/* Where no time zero has moved, the history repeats the variables. */
static void forget_history(DtrContext *ctx, Cohort *cohort)
{
    for (const CohortVariable *own = cohort->history; own < cohort->history + cohort->n_variables; own++) {
        context_free(ctx, own->time);
        context_free(ctx, own->value);
    }
    cohort->history = NULL;
}

bool time_zero_move(DtrContext *ctx, Cohort *cohort, const double *zero, double lookback, int32_t *row)
{
    if (!account_for_patients(ctx, cohort, zero))
        return false;
    int32_t n = cohort->n, kept = 0;
    double *zero_of_kept = NEW(ctx, double, n);
    bool any_moved = false;
    for (int32_t i = 0; i < n; i++) {
        if (!isfinite(zero[i]))
            continue;
        if (cohort->entry)
            cohort->entry[kept] = cohort->entry[i] + zero[i];
        if (cohort->ends_with_study)
            cohort->ends_with_study[kept] = cohort->ends_with_study[i];
        any_moved |= zero[i] > 0;
        zero_of_kept[kept] = zero[i];
        row[kept++] = row[i];
    }
    move_times(cohort->treatment, zero, n);
    move_times(cohort->death, zero, n);
    move_times(cohort->last_contact, zero, n);
    move_times(cohort->stated_contact, zero, n);
    for (int v = 0; v < cohort->n_variables; v++) {
        CohortVariable *variable = &cohort->variables[v], *history = &cohort->history[v];
        context_poll(ctx);
        if (variable->varying) {
            move_lists(ctx, history->first, history->time, history->value, -INFINITY, zero, n);
            take_from_history(ctx, variable, history, zero_of_kept, kept, lookback);
        } else {
            keep_values(variable->value, zero, n);
            keep_values(history->value, zero, n);
        }
        if (variable->event) {
            move_times(variable->onset, zero, n);
            move_times(history->onset, zero, n);
        }
        if (variable->n_levels > 0)
            drop_unused_levels(variable, history, kept);
    }
    for (int t = 0; t < cohort->n_treatments; t++)
        move_episodes(ctx, &cohort->treatments[t], zero, n);
    if (!any_moved)
        forget_history(ctx, cohort);
    cohort->n = kept;
    cohort->enrolment = NULL;
    treatments_settle(cohort);
    context_free(ctx, zero_of_kept);
    return true;
}
