/*
 * One patient's times, as days since entry. Each is classified (given, missing, a placeholder or invalid),
 * measured from entry, and drawn to any earlier time that it equals but for rounding. They are then held to
 * entry <= treatment, visits <= last contact <= death, and follow-up is cut at study_end. Among timestamps a
 * date stands for its whole day: its start for a visit or an event, its end for death or last contact.
 */
#include "records/cleaning.h"

#include <math.h>

#include "stats/sort.h"

#define CENTURY 36525.0

static Field usable_study_end(const TimeRules *rules)
{
    Field end = rules->records->layout.study_end;
    if (end.kind == FIELD_MISSING)
        return end;
    if ((end.kind == FIELD_NUMBER) != rules->undated_entry) {
        findings_add_general(rules->findings, FINDING_UNSUITED_STUDY_END, NULL,
                             rules->undated_entry ? "it is a date, and there is no date of entry"
                                                  : "it is a number, and entry is a date");
        return (Field){FIELD_MISSING};
    }
    if (end.kind != FIELD_NUMBER && !rules->among_timestamps)
        return (Field){FIELD_DATE, {.moment = calendar_day(end.value.moment) * MICROSECONDS_PER_DAY}};
    return end;
}

TimeRules time_rules(const Records *records, Findings *findings)
{
    const RecordColumn *entry = &records->patients.columns[PATIENT_ENTRY];
    TimeRules rules = {
        .records = records,
        .findings = findings,
        .among_timestamps =
            column_count_times(records, FIELD_TIMESTAMP) + column_count_times(records, FIELD_ZONED) > 0,
        .undated_entry = !entry->name || (entry->count[FIELD_NUMBER] > 0 && column_count_moments(entry) == 0),
        .unit = records->layout.time_unit > 0 ? records->layout.time_unit : 1};
    rules.study_end = usable_study_end(&rules);
    return rules;
}

typedef enum { TIME_GIVEN, TIME_MISSING, TIME_UNKNOWN, TIME_OPEN_END, TIME_INVALID } TimeState;

static TimeState invalid(const TimeRules *rules, FindingKind kind, Place place, Place related)
{
    findings_add(rules->findings, kind, place, related);
    return TIME_INVALID;
}

/* Reports a time that is invalid. */
static TimeState time_classify(const TimeRules *rules, Place place)
{
    Field field = records_field(place.column, place.row);
    if (field.kind == FIELD_MISSING)
        return TIME_MISSING;
    if (field.kind == FIELD_TEXT)
        return invalid(rules, FINDING_UNREADABLE_TIME, place, NOWHERE);
    if (field.kind == FIELD_NUMBER) {
        if (isnan(field.value.number)) {
            findings_add(rules->findings, FINDING_NAN, place, NOWHERE);
            return TIME_MISSING;
        }
        if (isinf(field.value.number))
            return field.value.number > 0 ? TIME_OPEN_END : TIME_UNKNOWN;
        if (!rules->undated_entry && column_count_moments(place.column) > 0)
            return invalid(rules, FINDING_NUMBER_AMONG_DATES, place, NOWHERE);
        return TIME_GIVEN;
    }
    Placeholder placeholder = column_placeholder(place.column, field.value.moment);
    if (placeholder != PLACEHOLDER_NONE)
        return placeholder == PLACEHOLDER_UNKNOWN ? TIME_UNKNOWN : TIME_OPEN_END;
    return rules->undated_entry ? invalid(rules, FINDING_DATE_WITHOUT_ENTRY, place, NOWHERE) : TIME_GIVEN;
}

bool time_is_recorded(Place place)
{
    Field field = records_field(place.column, place.row);
    if (field.kind == FIELD_NUMBER)
        return field.value.number < INFINITY;
    if (field_is_moment(field.kind))
        return column_placeholder(place.column, field.value.moment) != PLACEHOLDER_OPEN_END;
    return field.kind == FIELD_TEXT;
}

/* One division of whole microseconds, so that the same interval gives the same bits in any type. */
static double days_between(int64_t start, int64_t end)
{
    return (double)(end - start) / (double)MICROSECONDS_PER_DAY;
}

/* A date is the start of its day, or entry itself on the day of entry. */
static double time_since(const TimeRules *rules, Field entry, Field field)
{
    if (field.kind == FIELD_NUMBER)
        return time_scale_elapsed(entry.kind == FIELD_NUMBER ? entry.value.number : 0, field.value.number,
                                  rules->unit);
    if (field.kind == FIELD_DATE && calendar_day(field.value.moment) == calendar_day(entry.value.moment))
        return 0;
    return days_between(entry.value.moment, field.value.moment);
}

/* The end of the day for a date among timestamps; any other time, `days` from entry, is its own end. */
static double time_end_of(const TimeRules *rules, Field entry, Field field, double days)
{
    if (!rules->among_timestamps || field.kind != FIELD_DATE || !isfinite(days))
        return days;
    return days_between(entry.value.moment, field.value.moment + MICROSECONDS_PER_DAY);
}

static Place patient_place(const TimeRules *rules, const Timeline *timeline, int column)
{
    return (Place){&rules->records->patients.columns[column], timeline->row};
}

static void refuse_placeholder(const TimeRules *rules, Place place)
{
    bool is_number = place.column->kind[place.row] == FIELD_NUMBER;
    invalid(rules, is_number ? FINDING_INFINITE : FINDING_PLACEHOLDER, place, NOWHERE);
}

/* Arithmetic, such as a change of units, must not put a treatment before the visit that led to it. */
static double without_rounding(const TimeRules *rules, Timeline *timeline, Place place, double read)
{
    double days = place.column->kind[place.row] == FIELD_NUMBER ? time_scale_tidy(read) : read;
    for (int i = 0; i < timeline->n_landmarks; i++) {
        if (fabs(days - timeline->landmarks[i]) <= TIME_ROUNDING) {
            days = timeline->landmarks[i];
            break;
        }
    }
    if (days != read)
        findings_add(rules->findings, FINDING_ROUNDED_TIME, place, NOWHERE);
    if (place.column->table == &rules->records->patients)
        timeline->landmarks[timeline->n_landmarks++] = days;
    return days;
}

/* Sets `days` only where the time is given. */
static TimeState read_time(const TimeRules *rules, Timeline *timeline, Place place, double *days)
{
    TimeState state = time_classify(rules, place);
    if (state != TIME_GIVEN)
        return state;
    if (!timeline->has_entry)
        return TIME_INVALID;
    double since = time_since(rules, timeline->entry, records_field(place.column, place.row));
    if (since > CENTURY || (since < -CENTURY && !place.column->in_visits))
        return invalid(rules, FINDING_DISTANT_TIME, place, patient_place(rules, timeline, PATIENT_ENTRY));
    *days = without_rounding(rules, timeline, place, since);
    return TIME_GIVEN;
}

static double end_of(const TimeRules *rules, const Timeline *timeline, Place place, double days)
{
    return time_end_of(rules, timeline->entry, records_field(place.column, place.row), days);
}

static void read_entry(const TimeRules *rules, Timeline *timeline)
{
    Place place = patient_place(rules, timeline, PATIENT_ENTRY);
    if (place.column->name == NULL) {
        timeline->has_entry = true;
        timeline->entry = field_of_number(0);
        return;
    }
    TimeState state = time_classify(rules, place);
    /* Where enrolment supplies entry, the fault is reported with its period. */
    if (state == TIME_MISSING && rules->records->layout.entry)
        invalid(rules, FINDING_NO_ENTRY, place, NOWHERE);
    else if (state == TIME_UNKNOWN || state == TIME_OPEN_END)
        refuse_placeholder(rules, place);
    timeline->has_entry = state == TIME_GIVEN;
    timeline->entry = records_field(place.column, place.row);
}

static void read_study_end(const TimeRules *rules, Timeline *timeline)
{
    timeline->study_end_from = timeline->last_in_study = timeline->study_end = INFINITY;
    if (rules->study_end.kind == FIELD_MISSING || !timeline->has_entry)
        return;
    double from = time_scale_tidy(time_since(rules, timeline->entry, rules->study_end));
    timeline->study_end_from = timeline->landmarks[timeline->n_landmarks++] = from;
    timeline->study_end = time_end_of(rules, timeline->entry, rules->study_end, from);
    timeline->last_in_study = timeline->study_end > from ? nextafter(timeline->study_end, from) : from;
}

/* An unknown date may mean "happened, but when?" or "did not happen", so it is an error. */
static double read_event(const TimeRules *rules, Timeline *timeline, Place place)
{
    double days = INFINITY;
    TimeState state = read_time(rules, timeline, place, &days);
    if (state == TIME_UNKNOWN)
        refuse_placeholder(rules, place);
    else if (state == TIME_OPEN_END)
        findings_add(rules->findings, FINDING_OPEN_END, place, NOWHERE);
    return days;
}

static bool on_day_of_entry(const Timeline *timeline, Place place, double days)
{
    Field field = records_field(place.column, place.row);
    if (!isfinite(days))
        return false;
    if (field.kind == FIELD_NUMBER)
        return days < 1;
    return calendar_day(field.value.moment) == calendar_day(timeline->entry.value.moment);
}

static void read_death(const TimeRules *rules, Timeline *timeline)
{
    Place place = patient_place(rules, timeline, PATIENT_DEATH);
    double start = read_event(rules, timeline, place);
    if (start < 0) {
        invalid(rules, FINDING_BEFORE_ENTRY, place, patient_place(rules, timeline, PATIENT_ENTRY));
        return;
    }
    timeline->death = end_of(rules, timeline, place, start);
    timeline->last_alive = timeline->death > start ? nextafter(timeline->death, 0) : start;
    if (on_day_of_entry(timeline, place, start))
        findings_add(rules->findings, FINDING_DEATH_AT_ENTRY, place, NOWHERE);
}

static void read_last_contact(const TimeRules *rules, Timeline *timeline, bool is_needed)
{
    Place place = patient_place(rules, timeline, PATIENT_LAST_CONTACT);
    double start = NAN;
    TimeState state = read_time(rules, timeline, place, &start);
    if (start < 0)
        invalid(rules, FINDING_BEFORE_ENTRY, place, patient_place(rules, timeline, PATIENT_ENTRY));
    else if (start > timeline->last_alive)
        findings_add(rules->findings, FINDING_CONTACT_AFTER_DEATH, place,
                     patient_place(rules, timeline, PATIENT_DEATH));
    else if (state == TIME_GIVEN)
        timeline->last_contact = end_of(rules, timeline, place, start);
    else if (state != TIME_INVALID && is_needed && place.column->name && !rules->records->periods.name)
        findings_add(rules->findings, FINDING_NO_LAST_CONTACT, place, NOWHERE);
}

static void see_record(Timeline *timeline, Place place, double days)
{
    if (days > timeline->last_record) {
        timeline->last_record = days;
        timeline->last_record_place = place;
    }
}

/* Like a visit, an event shows that the patient was alive, and its date is the start of that day. */
static void read_events(const TimeRules *rules, Timeline *timeline)
{
    for (int event = 0; event < rules->records->layout.n_events; event++) {
        Place place = {records_event(rules->records, event), timeline->row};
        double onset = timeline->onset[event] = read_event(rules, timeline, place);
        if (isinf(onset))
            continue;
        if (onset > timeline->last_alive)
            invalid(rules, FINDING_AFTER_DEATH, place, patient_place(rules, timeline, PATIENT_DEATH));
        else if (onset < 0)
            findings_add(rules->findings, FINDING_EVENT_BEFORE_ENTRY, place,
                         patient_place(rules, timeline, PATIENT_ENTRY));
        see_record(timeline, place, onset);
    }
}

/* Findings about these rows wait for timeline_add_start. */
static double first_start(const TimeRules *rules, Timeline *timeline, Rows rows)
{
    TimeRules silent = *rules;
    silent.findings = NULL;
    double first = INFINITY;
    for (int32_t i = 0; i < rows.n; i++) {
        Place place = {&rules->records->treatments.columns[PRESCRIPTION_START], rows.row[i]};
        double start = read_event(&silent, timeline, place);
        if (start < first) {
            first = start;
            timeline->treatment_place = place;
        }
    }
    if (isfinite(first))
        timeline->landmarks[timeline->n_landmarks++] = first;
    return first;
}

static void see_start(const TimeRules *rules, Timeline *timeline, Place place, double days)
{
    if (isinf(days) || days < 0)
        return;
    if (days > timeline->last_alive)
        invalid(rules, FINDING_AFTER_DEATH, place, patient_place(rules, timeline, PATIENT_DEATH));
    if (on_day_of_entry(timeline, place, days))
        findings_add(rules->findings, FINDING_TREATMENT_AT_ENTRY, place, NOWHERE);
    see_record(timeline, place, days);
}

bool timeline_begin(const TimeRules *rules, int32_t row, Rows treatments, Timeline *timeline)
{
    *timeline = (Timeline){
        .row = row, .death = INFINITY, .last_alive = INFINITY, .last_contact = NAN, .n_landmarks = 1};
    read_entry(rules, timeline);
    read_study_end(rules, timeline);
    if (timeline->last_in_study < 0)
        return false;
    Place treatment = timeline->treatment_place = patient_place(rules, timeline, PATIENT_TREATMENT);
    timeline->treatment = read_event(rules, timeline, treatment);
    if (fmin(timeline->treatment, first_start(rules, timeline, treatments)) < 0 &&
        users_are_new(rules->records->layout.treatments.users))
        return false;
    timeline->treatment_day_end = end_of(rules, timeline, treatment, timeline->treatment);
    int64_t errors_before = rules->findings->n_errors;
    read_death(rules, timeline);
    read_last_contact(rules, timeline, isinf(timeline->death) && rules->findings->n_errors == errors_before);
    read_events(rules, timeline);
    see_start(rules, timeline, treatment, timeline->treatment);
    return true;
}

static bool visit_is_empty(const RecordTable *visits, int32_t row)
{
    for (int i = VISIT_MARKER; i < visits->n_columns; i++) {
        Field field = records_field(&visits->columns[i], row);
        if (field.kind == FIELD_TEXT || (field.kind == FIELD_NUMBER && !isnan(field.value.number)))
            return false;
    }
    return true;
}

double timeline_add_visit(const TimeRules *rules, Timeline *timeline, int32_t row, bool *check_values)
{
    const RecordTable *visits = &rules->records->visits;
    Place place = {&visits->columns[VISIT_TIME], row};
    double days = NAN;
    TimeState state = read_time(rules, timeline, place, &days);
    *check_values = state == TIME_INVALID;
    if (state != TIME_GIVEN) {
        if (state != TIME_INVALID)
            findings_add(rules->findings, FINDING_UNDATED_VISIT, place, NOWHERE);
        return NAN;
    }
    double earliest = -rules->records->layout.lookback;
    if (days < earliest - TIME_TOLERANCE && end_of(rules, timeline, place, days) <= earliest) {
        findings_add(rules->findings, FINDING_EARLY_VISIT, place,
                     patient_place(rules, timeline, PATIENT_ENTRY));
        return NAN;
    }
    *check_values = true;
    if (days > timeline->last_alive) {
        findings_add(rules->findings,
                     visit_is_empty(visits, row) ? FINDING_EMPTY_VISIT_AFTER_DEATH : FINDING_AFTER_DEATH,
                     place, patient_place(rules, timeline, PATIENT_DEATH));
        return NAN;
    }
    see_record(timeline, place, days);
    if (days <= timeline->last_in_study)
        return days;
    findings_add(rules->findings, FINDING_VISIT_AFTER_END, place, NOWHERE);
    *check_values = false;
    return NAN;
}

/* What happened after study_end did not happen in the study. */
static void cut_time(const TimeRules *rules, const Timeline *timeline, double *time, FindingKind kind,
                     Place place)
{
    if (isfinite(*time) && *time > timeline->last_in_study) {
        findings_add(rules->findings, kind, place, NOWHERE);
        *time = INFINITY;
    }
}

static RowTime row_time(const TimeRules *rules, const Timeline *timeline, Place place, double days)
{
    if (end_of(rules, timeline, place, days) == days)
        return (RowTime){days, false};
    return (RowTime){days_between(timeline->entry.value.moment, place.column->value[place.row].moment), true};
}

RowTime timeline_add_start(const TimeRules *rules, Timeline *timeline, Place place)
{
    double days = read_event(rules, timeline, place);
    see_start(rules, timeline, place, days);
    cut_time(rules, timeline, &days, FINDING_TREATMENT_AFTER_END, place);
    return row_time(rules, timeline, place, days);
}

RowTime timeline_read_stop(const TimeRules *rules, Timeline *timeline, Place place)
{
    return row_time(rules, timeline, place, read_event(rules, timeline, place));
}

static void cut_at_study_end(const TimeRules *rules, Timeline *timeline)
{
    cut_time(rules, timeline, &timeline->treatment, FINDING_TREATMENT_AFTER_END,
             patient_place(rules, timeline, PATIENT_TREATMENT));
    for (int event = 0; event < rules->records->layout.n_events; event++)
        cut_time(rules, timeline, &timeline->onset[event], FINDING_EVENT_AFTER_END,
                 (Place){records_event(rules->records, event), timeline->row});
    bool died = isfinite(timeline->death);
    cut_time(rules, timeline, &timeline->last_alive, FINDING_DEATH_AFTER_END,
             patient_place(rules, timeline, PATIENT_DEATH));
    if (isfinite(timeline->last_alive))
        return;
    if (died || timeline->last_contact > timeline->study_end ||
        timeline->last_record > timeline->last_in_study)
        findings_add(rules->findings, FINDING_FOLLOWED_PAST_END, patient_place(rules, timeline, PATIENT_ID),
                     NOWHERE);
    timeline->death = INFINITY;
    timeline->ends_with_study = timeline->last_contact >= timeline->study_end_from;
    timeline->last_contact = fmin(timeline->last_contact, timeline->study_end);
}

/* What leads to a decision comes before it, also where only the day of that is known. */
static double after_records(const TimeRules *rules, const Timeline *timeline, double time, double before)
{
    int64_t n = sort_count_below(timeline->measured, timeline->n_measured, before);
    if (n > 0)
        time = fmax(time, timeline->measured[n - 1]);
    for (int event = 0; event < rules->records->layout.n_events; event++)
        if (timeline->onset[event] < before)
            time = fmax(time, timeline->onset[event]);
    return time;
}

double timeline_place(const TimeRules *rules, const Timeline *timeline, RowTime time)
{
    double before = time.days + (time.is_day ? 1 - TIME_TOLERANCE : TIME_ROUNDING);
    return before > 0 ? after_records(rules, timeline, fmax(time.days, 0), before) : time.days;
}

void timeline_finish(const TimeRules *rules, Timeline *timeline, const double *measured, int32_t n_measured)
{
    timeline->measured = measured;
    timeline->n_measured = n_measured;
    if (timeline->treatment_day_end > timeline->treatment)
        timeline->treatment =
            after_records(rules, timeline, timeline->treatment, timeline->treatment_day_end);
    if (isfinite(timeline->death)) {
        timeline->last_contact = timeline->death;
    } else {
        if (fmin(timeline->last_record, timeline->study_end) > timeline->last_contact)
            findings_add(rules->findings, FINDING_LATE_RECORD, timeline->last_record_place,
                         patient_place(rules, timeline, PATIENT_LAST_CONTACT));
        timeline->last_contact = fmax(timeline->last_contact, timeline->last_record);
    }
    if (isfinite(timeline->study_end))
        cut_at_study_end(rules, timeline);
}
