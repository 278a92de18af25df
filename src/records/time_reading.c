#include "records/time_reading.h"

#include <math.h>

#include "records/column_checks.h"
#include "records/time_scale.h"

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

static TimeState invalid(const TimeRules *rules, FindingKind kind, Place place)
{
    findings_add(rules->findings, kind, place, NOWHERE);
    return TIME_INVALID;
}

TimeState time_classify(const TimeRules *rules, Place place)
{
    Field field = records_field(place.column, place.row);
    if (field.kind == FIELD_MISSING)
        return TIME_MISSING;
    if (field.kind == FIELD_TEXT)
        return invalid(rules, FINDING_UNREADABLE_TIME, place);
    if (field.kind == FIELD_NUMBER) {
        if (isnan(field.value.number)) {
            findings_add(rules->findings, FINDING_NAN, place, NOWHERE);
            return TIME_MISSING;
        }
        if (isinf(field.value.number))
            return field.value.number > 0 ? TIME_OPEN_END : TIME_UNKNOWN;
        if (!rules->undated_entry && column_count_moments(place.column) > 0)
            return invalid(rules, FINDING_NUMBER_AMONG_DATES, place);
        return TIME_GIVEN;
    }
    Placeholder placeholder = column_placeholder(place.column, field.value.moment);
    if (placeholder != PLACEHOLDER_NONE)
        return placeholder == PLACEHOLDER_UNKNOWN ? TIME_UNKNOWN : TIME_OPEN_END;
    return rules->undated_entry ? invalid(rules, FINDING_DATE_WITHOUT_ENTRY, place) : TIME_GIVEN;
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

double time_since(const TimeRules *rules, Field entry, Field field)
{
    if (field.kind == FIELD_NUMBER)
        return time_scale_elapsed(entry.kind == FIELD_NUMBER ? entry.value.number : 0, field.value.number,
                                  rules->unit);
    if (field.kind == FIELD_DATE && calendar_day(field.value.moment) == calendar_day(entry.value.moment))
        return 0;
    return days_between(entry.value.moment, field.value.moment);
}

double time_end_of(const TimeRules *rules, Field entry, Field field, double days)
{
    if (!rules->among_timestamps || field.kind != FIELD_DATE || !isfinite(days))
        return days;
    return days_between(entry.value.moment, field.value.moment + MICROSECONDS_PER_DAY);
}
