/*
 * From a patient's rows in the table of treatments to episodes, in the layout of Treatment. The rows of one
 * drug are taken in the order of their starts s, and each moves the end of the supply E:
 *
 *     E = max(E, s) + days' supply,  or  E = max(E, stated stop).
 *
 * A stop becomes known at E + gap, and is dated then. A row that starts by that moment continues the episode,
 * so no row changes what held before its own start.
 */
#include "records/cleaning.h"

#include <math.h>
#include <stdlib.h>

/* Two instants, so that changes are still one apart after the rounding of a move of time zero. */
#define LEAST_APART (2 * BRIEFEST_INSTANT)

static TreatmentForm form_of(const TreatmentLayout *layout)
{
    if (layout->stop && !layout->days_supply)
        return TREATMENT_EPISODES;
    return layout->days_supply || layout->gap > 0 ? TREATMENT_REFILLS : TREATMENT_DOSES;
}

/* As with dates: then a row that stops as it starts was on for that day. */
static bool starts_at_one_time_of_day(const TimeRules *rules)
{
    const RecordColumn *starts = &rules->records->treatments.columns[PRESCRIPTION_START];
    double first = NAN;
    for (int32_t row = 0; row < starts->table->n_rows; row++) {
        Field field = records_field(starts, row);
        double days = field.kind == FIELD_NUMBER ? field.value.number * rules->unit : NAN;
        if (field_is_moment(field.kind) && !column_placeholder(starts, field.value.moment))
            days = (double)(field.value.moment % MICROSECONDS_PER_DAY) / (double)MICROSECONDS_PER_DAY;
        if (!isfinite(first))
            first = days;
        else if (fabs(remainder(days - first, 1)) > TIME_ROUNDING)
            return false;
    }
    return true;
}

static void state_assumptions(const Records *records, Findings *findings)
{
    const TreatmentLayout *layout = &records->layout.treatments;
    DtrContext *ctx = records->ctx;
    if (records->layout.treatment)
        findings_add_general(findings, FINDING_UNREAD_COLUMN, NULL,
                             context_format(ctx, "%s has a column \"%s\", and %s gives the treatments",
                                            records->patients.name, records->layout.treatment, layout->name));
    if (layout->stop && layout->days_supply)
        findings_add_general(findings, FINDING_STOP_AND_SUPPLY, NULL,
                             context_format(ctx, "%s has both \"%s\" and \"%s\"", layout->name, layout->stop,
                                            layout->days_supply));
    if (layout->lacks_stops && !layout->days_supply)
        findings_add_general(findings, FINDING_NO_STOPS, NULL,
                             context_format(ctx, "%s has no column \"stop\"", layout->name));
}

void treatments_create(CleanTreatments *all, const TimeRules *rules, int32_t most_rows)
{
    const Records *records = rules->records;
    DtrContext *ctx = records->ctx;
    const RecordColumn *drugs = &records->treatments.columns[PRESCRIPTION_DRUG];
    const char *names[MAX_TREATMENTS] = {"treatment"};
    int32_t order[MAX_TREATMENTS], n_rows[MAX_TREATMENTS] = {0};
    for (int32_t label = 0; label < drugs->labels.n; label++)
        names[label] = labels_text(&drugs->labels, label);
    for (int32_t row = 0; row < records->treatments.n_rows; row++)
        n_rows[drugs->kind[row] == FIELD_TEXT ? drugs->value[row].text.label : 0]++;
    all->n = drugs->labels.n > 0 ? drugs->labels.n : 1;
    labels_order(ctx, names, all->n, order);
    for (int t = 0; t < all->n; t++) {
        Treatment *own = &all->list[t];
        all->of_label[order[t]] = t;
        *own = (Treatment){names[order[t]], form_of(&records->layout.treatments),
                           NEW(ctx, int32_t, records->patients.n_rows + 1),
                           NEW(ctx, double, n_rows[order[t]]), NEW(ctx, double, n_rows[order[t]])};
        if (own->form == TREATMENT_REFILLS) {
            own->first_due = NEW(ctx, int32_t, records->patients.n_rows + 1);
            own->due = NEW(ctx, double, n_rows[order[t]]);
        }
    }
    all->rows = NEW(ctx, Prescription, most_rows);
    all->shortest = starts_at_one_time_of_day(rules) ? 1 : LEAST_APART;
    state_assumptions(records, rules->findings);
}

static Place place_of(const TimeRules *rules, int column, int32_t row)
{
    return (Place){&rules->records->treatments.columns[column], row};
}

/* A days' supply comes before a stated stop. With neither column, the row is a supply of no days. */
static void read_end(const TimeRules *rules, Timeline *timeline, Prescription *given)
{
    Place stop = place_of(rules, PRESCRIPTION_STOP, given->row),
          supply = place_of(rules, PRESCRIPTION_SUPPLY, given->row);
    Field days = records_field(supply.column, given->row);
    series_check_value(&(Series){supply.column}, given->row, rules->findings);
    if (days.kind == FIELD_NUMBER && !isnan(days.value.number)) {
        given->supply = days.value.number;
        if (given->supply < 0)
            findings_add(rules->findings, FINDING_NEGATIVE_SUPPLY, supply, NOWHERE);
    } else if (stop.column->name) {
        given->stop = timeline_read_stop(rules, timeline, stop);
        given->has_stop = true;
        if (given->stop.days < given->start.days - (given->stop.is_day ? 1 - TIME_ROUNDING : TIME_ROUNDING))
            findings_add(rules->findings, FINDING_STOP_BEFORE_START, stop, NOWHERE);
    } else if (supply.column->name && days.kind != FIELD_TEXT) {
        findings_add(rules->findings, FINDING_NO_SUPPLY, supply, NOWHERE);
    }
}

/* A row that says no more than the drug, as an outer join leaves it, is no sign of treatment. */
static void report_no_start(const TimeRules *rules, int32_t row)
{
    Place end = place_of(rules, PRESCRIPTION_STOP, row);
    if (!time_is_recorded(end))
        end = place_of(rules, PRESCRIPTION_SUPPLY, row);
    findings_add(rules->findings, time_is_recorded(end) ? FINDING_NO_START : FINDING_UNDATED_TREATMENT,
                 place_of(rules, PRESCRIPTION_START, row), time_is_recorded(end) ? end : NOWHERE);
}

void treatments_gather(CleanTreatments *all, const TimeRules *rules, Timeline *timeline, Rows rows)
{
    all->n_rows = 0;
    for (int32_t i = 0; i < rows.n; i++) {
        context_poll_at(rules->records->ctx, i + 1);
        Place start = place_of(rules, PRESCRIPTION_START, rows.row[i]),
              drug = place_of(rules, PRESCRIPTION_DRUG, rows.row[i]);
        Field when = records_field(start.column, start.row), name = records_field(drug.column, drug.row);
        Prescription given = {.row = rows.row[i], .start = timeline_add_start(rules, timeline, start)};
        if (when.kind == FIELD_MISSING || (when.kind == FIELD_NUMBER && isnan(when.value.number)))
            report_no_start(rules, given.row);
        if (isinf(given.start.days))
            continue;
        int64_t errors_before = rules->findings->n_errors;
        series_check_value(&(Series){drug.column}, given.row, rules->findings);
        if (name.kind == FIELD_TEXT)
            given.treatment = all->of_label[name.value.text.label];
        else if (drug.column->name)
            findings_add(rules->findings, FINDING_NO_DRUG, drug, NOWHERE);
        read_end(rules, timeline, &given);
        if (rules->findings->n_errors == errors_before)
            all->rows[all->n_rows++] = given;
    }
}

static int compare_contents(const Prescription *a, const Prescription *b)
{
    const double first[] = {a->treatment, a->start.days, a->has_stop, a->stop.days, a->supply},
                 second[] = {b->treatment, b->start.days, b->has_stop, b->stop.days, b->supply};
    for (size_t i = 0; i < sizeof first / sizeof *first; i++)
        if (first[i] != second[i])
            return first[i] < second[i] ? -1 : 1;
    return 0;
}

static int compare_rows(const void *a, const void *b)
{
    const Prescription *first = a, *second = b;
    int order = compare_contents(first, second);
    return order != 0 ? order : first->row - second->row;
}

static void sort_without_repeats(CleanTreatments *all, const TimeRules *rules)
{
    qsort(all->rows, (size_t)all->n_rows, sizeof *all->rows, compare_rows);
    int32_t kept = 0;
    for (int32_t i = 0; i < all->n_rows; i++)
        if (kept > 0 && compare_contents(&all->rows[kept - 1], &all->rows[i]) == 0)
            findings_add(rules->findings, FINDING_REPEATED_TREATMENT,
                         place_of(rules, PRESCRIPTION_START, all->rows[i].row), NOWHERE);
        else
            all->rows[kept++] = all->rows[i];
    all->n_rows = kept;
}

/* Moves `supplied`, which is E, and returns the stop if no row were to follow; infinite past last contact. */
static double stop_after(const CleanTreatments *all, const TimeRules *rules, const Timeline *timeline,
                         const Prescription *given, double *supplied)
{
    RowTime stop = given->stop;
    if (!given->has_stop)
        stop = (RowTime){fmax(*supplied, given->start.days) + given->supply, given->start.is_day};
    *supplied = fmax(*supplied, stop.days);
    stop.days = time_scale_tidy(stop.days + rules->records->layout.treatments.gap);
    if (stop.days < given->start.days + LEAST_APART) {
        findings_add(rules->findings, FINDING_STOP_AT_START, place_of(rules, PRESCRIPTION_START, given->row),
                     NOWHERE);
        stop = (RowTime){given->start.days + all->shortest, given->start.is_day};
    }
    /* A last contact that is a date ends at the midnight with which the next day begins. */
    if (stop.days > timeline->last_contact + (stop.is_day ? -TIME_ROUNDING : TIME_ROUNDING))
        return INFINITY;
    return fmin(timeline_place(rules, timeline, stop), timeline->last_contact);
}

static void join_rows(const CleanTreatments *all, const TimeRules *rules, const Timeline *timeline,
                      Treatment *own, int32_t patient, const Prescription *given, const Prescription *end)
{
    int32_t n = own->first[patient], n_due = own->due ? own->first_due[patient] : 0;
    double supplied = -INFINITY, stop = -INFINITY, due = -INFINITY;
    for (; given < end; given++) {
        double start = timeline_place(rules, timeline, given->start);
        if (start >= stop + LEAST_APART)
            own->start[n++] = stop = start;
        else if (own->form != TREATMENT_REFILLS)
            findings_add(rules->findings, FINDING_JOINED_TREATMENT,
                         place_of(rules, PRESCRIPTION_START, given->row), NOWHERE);
        if (own->form != TREATMENT_DOSES)
            stop = fmax(fmax(stop, start + LEAST_APART), stop_after(all, rules, timeline, given, &supplied));
        own->stop[n - 1] = stop <= timeline->last_contact ? stop : INFINITY;
        /* What is handed out at one time is one supply. */
        bool is_whole_supply = given + 1 == end || given[1].start.days > given->start.days;
        if (own->due && is_whole_supply && stop >= 0 && stop <= timeline->last_contact) {
            n_due += stop >= due + LEAST_APART;
            own->due[n_due - 1] = due = stop;
        }
    }
    own->first[patient + 1] = n;
    if (own->due)
        own->first_due[patient + 1] = n_due;
}

void treatments_set_patient(CleanTreatments *all, const TimeRules *rules, const Timeline *timeline,
                            int32_t patient)
{
    sort_without_repeats(all, rules);
    const Prescription *next = all->rows;
    for (int t = 0; t < all->n; t++) {
        const Prescription *first = next;
        while (next < all->rows + all->n_rows && next->treatment == t)
            next++;
        join_rows(all, rules, timeline, &all->list[t], patient, first, next);
    }
}

static bool are_whole_days(const double *times, int32_t n)
{
    for (int32_t i = 0; i < n; i++)
        if (times[i] != rint(times[i]))
            return false;
    return true;
}

void treatments_settle(Cohort *cohort)
{
    int32_t n = cohort->n;
    bool whole = are_whole_days(cohort->last_contact, n);
    for (int32_t i = 0; cohort->n_treatments > 0 && i < n; i++)
        cohort->treatment[i] = INFINITY;
    for (const Treatment *own = cohort->treatments; own < cohort->treatments + cohort->n_treatments; own++) {
        for (int32_t i = 0; i < n; i++)
            for (int32_t at = own->first[i]; at < own->first[i + 1]; at++)
                if (own->stop[at] >= 0)
                    cohort->treatment[i] = fmin(cohort->treatment[i], fmax(own->start[at], 0));
        whole = whole && are_whole_days(own->start, own->first[n]) &&
                are_whole_days(own->stop, own->first[n]) &&
                (!own->due || are_whole_days(own->due, own->first_due[n]));
    }
    cohort->instant = whole && are_whole_days(cohort->treatment, n) ? 1 : BRIEFEST_INSTANT;
}
