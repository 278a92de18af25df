/* Dates and timestamps as microseconds since 2000-01-01, in the Gregorian calendar. */
#pragma once

#include "records/field.h"

#define MICROSECONDS_PER_SECOND INT64_C(1000000)
#define MICROSECONDS_PER_DAY (86400 * MICROSECONDS_PER_SECOND)
#define DAYS_FROM_1970_TO_2000 10957
#define CALENDAR_TEXT_SIZE 64

/* How to read a date in digits with the year last, such as 03/04/2015. */
typedef enum { DATE_ORDER_UNSTATED, DATE_ORDER_DMY, DATE_ORDER_MDY } CalendarOrder;

typedef enum {
    PLACEHOLDER_NONE,
    PLACEHOLDER_UNKNOWN, /* such as 1900-01-01 and 1911-11-11 */
    PLACEHOLDER_OPEN_END /* such as 9999-12-31 */
} Placeholder;

/* Reads trimmed text as a date, a timestamp or, if it states an offset, a zoned timestamp in UTC. */
bool calendar_parse(Span text, CalendarOrder order, Field *field);
/* Reads a number such as 20150304, which is far too large to be a count of days. */
bool calendar_from_digits(double number, Field *field);
/* Days since 2000-01-01, rounded down. */
int64_t calendar_day(int64_t moment);
Placeholder calendar_placeholder(int64_t moment);
void calendar_format(Field field, char text[CALENDAR_TEXT_SIZE]);

/* Times that are numbers: their units, and the rounding that arithmetic leaves in them. */

/* Days. Times this close are one time, as in R's survival. */
#define TIME_ROUNDING 1.5e-8

#define TIME_YEAR 365.25
#define TIME_MONTH (TIME_YEAR / 12)

/* The whole hour or minute that `days` is but for rounding, or else `days`. */
double time_scale_tidy(double days);
/* The days from `origin` to `time`, both in units of `unit` days. */
double time_scale_elapsed(double origin, double time, double unit);
