/*
 * Periods of enrolment, outside which the records are incomplete. A patient's rows are joined where no more
 * than `gap` days lie between them. Time zero must then fall in a period, `washout` days or more after its
 * start (formula/eligibility.c). Only once it is found is it known where follow-up ends, so the records are
 * cut in the cohort, and not in the timeline as they are at study_end.
 */
#include "records/cleaning.h"

#include <math.h>
#include <stdlib.h>

void enrolment_supply_entries(Records *records)
{
    RecordColumn *entry = &records->patients.columns[PATIENT_ENTRY];
    const RecordColumn *start = &records->periods.columns[PERIOD_START];
    bool are_numbers = start->count[FIELD_NUMBER] > 0 && column_count_moments(start) == 0;
    if (!start->name || entry->name || are_numbers)
        return;
    Field *earliest = NEW(records->ctx, Field, records->ids.n);
    for (int32_t row = 0; row < records->periods.n_rows; row++) {
        int32_t id = records_id(&records->periods, row);
        Field field = records_field(start, row);
        if (id >= 0 && field_is_moment(field.kind) &&
            (earliest[id].kind == FIELD_MISSING || field.value.moment < earliest[id].value.moment))
            earliest[id] = field;
    }
    entry->name = start->name;
    for (int32_t row = 0; row < records->patients.n_rows; row++) {
        int32_t id = records_id(&records->patients, row);
        if (id < 0 || earliest[id].kind == FIELD_MISSING)
            continue;
        entry->kind[row] = (uint8_t)earliest[id].kind;
        entry->value[row] = earliest[id].value;
        entry->count[earliest[id].kind]++;
    }
    context_free(records->ctx, earliest);
}

static Place place_of(const Records *records, int column, int32_t row)
{
    return (Place){&records->periods.columns[column], row};
}

/* A row with neither time, as an outer join leaves it, is none. */
static bool is_period(const Records *records, int32_t row)
{
    return time_is_recorded(place_of(records, PERIOD_START, row)) ||
           time_is_recorded(place_of(records, PERIOD_STOP, row));
}

bool enrolment_is_lacking(const Records *records, Rows rows)
{
    for (int32_t i = 0; i < rows.n; i++)
        if (is_period(records, rows.row[i]))
            return false;
    return records->periods.name != NULL;
}

/* A stop is the last day, or whole unit, that is covered: January's period touches February's. */
static double step_after(const TimeRules *rules, Field stop)
{
    if (stop.kind == FIELD_NUMBER)
        return stop.value.number == rint(stop.value.number) ? rules->unit : 0;
    return stop.kind == FIELD_DATE ? 1 : (double)MICROSECONDS_PER_SECOND / (double)MICROSECONDS_PER_DAY;
}

/* False if it cannot be used. */
static bool read_period(const TimeRules *rules, Timeline *timeline, int32_t row, EnrolledPeriod *period)
{
    Place start = place_of(rules->records, PERIOD_START, row),
          stop = place_of(rules->records, PERIOD_STOP, row);
    if (!time_is_recorded(start)) {
        findings_add(rules->findings, FINDING_NO_PERIOD_START, start, stop);
        return false;
    }
    double from = timeline_read_stop(rules, timeline, start).days;
    RowTime end = time_is_recorded(stop) ? timeline_read_stop(rules, timeline, stop) : (RowTime){INFINITY};
    *period = (EnrolledPeriod){.from = from,
                               .last = end.is_day ? end.days + 1 - BRIEFEST_INSTANT : end.days,
                               .until = end.days + end.is_day,
                               .next = end.days + step_after(rules, records_field(stop.column, row))};
    if (isfinite(from) && period->last < from)
        findings_add(rules->findings, FINDING_PERIOD_REVERSED, stop, NOWHERE);
    /* Whoever is enrolled on the study's last day was not lost. */
    if (period->last >= timeline->study_end_from)
        period->last = period->until = period->next = INFINITY;
    return isfinite(from);
}

static int compare_starts(const void *a, const void *b)
{
    double first = ((const EnrolledPeriod *)a)->from, second = ((const EnrolledPeriod *)b)->from;
    return (first > second) - (first < second);
}

/* Returns how many are left. */
static int32_t join_periods(EnrolledPeriod *periods, int32_t n, double gap)
{
    qsort(periods, (size_t)n, sizeof *periods, compare_starts);
    int32_t kept = 0;
    for (int32_t i = 0; i < n; i++) {
        if (kept == 0 || periods[i].from > periods[kept - 1].next + gap + TIME_ROUNDING) {
            periods[kept++] = periods[i];
            continue;
        }
        EnrolledPeriod *joined = &periods[kept - 1];
        joined->last = fmax(joined->last, periods[i].last);
        joined->until = fmax(joined->until, periods[i].until);
        joined->next = fmax(joined->next, periods[i].next);
    }
    return kept;
}

void enrolment_set_patient(Enrolment *all, const TimeRules *rules, Timeline *timeline, Rows rows,
                           int32_t patient)
{
    const Records *records = rules->records;
    EnrolledPeriod *own = all->periods + all->first[patient];
    int32_t n = 0;
    for (int32_t i = 0; i < rows.n; i++) {
        context_poll_at(records->ctx, i + 1);
        n += is_period(records, rows.row[i]) && read_period(rules, timeline, rows.row[i], &own[n]);
    }
    n = join_periods(own, n, records->layout.enrolment.gap);
    all->first[patient + 1] = all->first[patient] + n;
    if (n == 0 || !isnan(timeline->last_contact))
        return;
    timeline->last_contact = fmax(fmin(own[n - 1].until, timeline->study_end), timeline->last_record);
    /* Their last record would not do: those with an outcome would be followed for longer than the rest. */
    if (isinf(timeline->last_contact) && isinf(timeline->death))
        findings_add(rules->findings, FINDING_ENDLESS_PERIOD,
                     (Place){&records->patients.columns[PATIENT_ID], timeline->row}, NOWHERE);
}

static void report(CleanRecords *clean, FindingKind kind, const RecordColumn *column, int32_t patient)
{
    findings_add(&clean->findings, kind, (Place){column, clean->row[patient]}, NOWHERE);
}

/* All but their lists of measurements, episodes and refills. */
static void cut_patient(CleanRecords *clean, Cohort *cohort, int32_t patient, const EnrolledPeriod *period)
{
    const RecordColumn *columns = clean->records->patients.columns;
    bool has_later_records =
        isfinite(cohort->treatment[patient]) && cohort->treatment[patient] > period->last;
    if (has_later_records)
        cohort->treatment[patient] = INFINITY;
    for (int v = 0; v < cohort->n_variables; v++) {
        CohortVariable *history = &cohort->history[v];
        if (!history->varying || isinf(cohort_next_of(history, patient, period->last)))
            continue;
        has_later_records |= !history->event;
        if (history->event) {
            report(clean, FINDING_EVENT_UNENROLLED, clean->records->variables[v], patient);
            history->onset[patient] = cohort->variables[v].onset[patient] = INFINITY;
        }
    }
    for (Treatment *own = cohort->treatments; own < cohort->treatments + cohort->n_treatments; own++)
        for (int32_t at = own->first[patient]; at < own->first[patient + 1]; at++) {
            has_later_records |= own->start[at] > period->last;
            if (own->stop[at] > period->last)
                own->stop[at] = INFINITY;
        }
    if (has_later_records)
        report(clean, FINDING_RECORDS_UNENROLLED, &columns[PATIENT_ID], patient);
    if (isfinite(cohort->death[patient]) && cohort->death[patient] > period->until) {
        report(clean, FINDING_DEATH_UNENROLLED, &columns[PATIENT_DEATH], patient);
        cohort->death[patient] = INFINITY;
    }
    cohort->last_contact[patient] = fmin(cohort->last_contact[patient], period->until);
    if (cohort->ends_with_study && isfinite(period->until))
        cohort->ends_with_study[patient] = false;
}

/* Shortens each patient's list of times. `also` goes with them, unless NULL. */
static void cut_lists(int32_t *first, double *time, double *also, const double *last, int32_t n)
{
    for (int32_t i = 0, at = 0, next = 0; i < n; i++) {
        for (; at < first[i + 1]; at++) {
            time[next] = time[at];
            if (also)
                also[next] = also[at];
            next += time[next] <= last[i];
        }
        first[i + 1] = next;
    }
}

void enrolment_cut(DtrContext *ctx, CleanRecords *clean, Cohort *cohort, const double *zero)
{
    const Enrolment *enrolment = cohort->enrolment;
    if (!enrolment)
        return;
    double *last = NEW(ctx, double, cohort->n);
    for (int32_t i = 0; i < cohort->n; i++) {
        context_poll_at(ctx, i);
        if (!isfinite(zero[i]))
            continue;
        const EnrolledPeriod *period = enrolment->periods + enrolment->first[i];
        while (period->last < zero[i])
            period++;
        last[i] = period->last;
        cut_patient(clean, cohort, i, period);
        if (period + 1 < enrolment->periods + enrolment->first[i + 1])
            report(clean, FINDING_ENROLLED_AGAIN, &clean->records->patients.columns[PATIENT_ID], i);
    }
    for (CohortVariable *own = cohort->history; own < cohort->history + cohort->n_variables; own++) {
        context_poll(ctx);
        if (own->varying)
            cut_lists(own->first, own->time, own->value, last, cohort->n);
    }
    for (Treatment *own = cohort->treatments; own < cohort->treatments + cohort->n_treatments; own++) {
        cut_lists(own->first, own->start, own->stop, last, cohort->n);
        if (own->due)
            cut_lists(own->first_due, own->due, NULL, last, cohort->n);
    }
    for (FindingKind kind = FINDING_DEATH_UNENROLLED; kind <= FINDING_ENROLLED_AGAIN; kind++)
        cleaning_account(ctx, cohort, kind, clean->findings.count[kind], false);
    context_free(ctx, last);
}
