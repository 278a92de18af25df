#include "records/calendar.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "records/cohort.h"

#define DAYS_FROM_YEAR_1_TO_2000 730119
#define MAX_OFFSET_HOURS 15
#define HOURS_PER_DAY 24
#define MINUTES_PER_DAY 1440

typedef struct {
    int year, month, day;
} Date;

static int month_length(int year, int month)
{
    static const int lengths[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    bool leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    return lengths[month - 1] + (month == 2 && leap);
}

static bool date_exists(Date date)
{
    return date.year >= 1 && date.month >= 1 && date.month <= 12 && date.day >= 1 &&
           date.day <= month_length(date.year, date.month);
}

static inline int64_t day_of(Date date)
{
    static const int days_before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334};
    int64_t leap_years = date.year - (date.month <= 2);
    return INT64_C(365) * (date.year - 1) + leap_years / 4 - leap_years / 100 + leap_years / 400 +
           days_before[date.month - 1] + date.day - 1 - DAYS_FROM_YEAR_1_TO_2000;
}

int64_t calendar_day(int64_t moment)
{
    return moment / MICROSECONDS_PER_DAY - (moment % MICROSECONDS_PER_DAY < 0);
}

static bool take_one_of(Span *rest, const char *characters)
{
    if (rest->length == 0 || rest->bytes[0] == '\0' || strchr(characters, rest->bytes[0]) == NULL)
        return false;
    *rest = span_after(*rest, 1);
    return true;
}

static void skip_all_of(Span *rest, const char *characters)
{
    while (take_one_of(rest, characters))
        continue;
}

static bool take_word(Span *rest, const char *word)
{
    size_t length = strlen(word);
    if (length > rest->length || !span_is_word((Span){rest->bytes, length}, word))
        return false;
    *rest = span_after(*rest, length);
    return true;
}

static bool take_digits(Span *rest, size_t fewest, size_t most, int *number)
{
    size_t length = span_count_digits(*rest, 0);
    if (length < fewest || length > most)
        return false;
    *number = 0;
    for (size_t i = 0; i < length; i++)
        *number = 10 * *number + (rest->bytes[i] - '0');
    *rest = span_after(*rest, length);
    return true;
}

static bool take_month_name(Span *rest, int *month)
{
    static const char *const names[][2] = {{"jan", "uary"}, {"feb", "ruary"}, {"mar", "ch"},
                                           {"apr", "il"},   {"may", ""},      {"jun", "e"},
                                           {"jul", "y"},    {"aug", "ust"},   {"sep", "tember"},
                                           {"oct", "ober"}, {"nov", "ember"}, {"dec", "ember"}};
    for (int i = 0; i < 12; i++) {
        if (take_word(rest, names[i][0])) {
            take_word(rest, names[i][1]);
            *month = i + 1;
            return true;
        }
    }
    return false;
}

static bool take_date(Span *rest, CalendarOrder order, Date *date)
{
    if (take_digits(rest, 4, 4, &date->year))
        return take_one_of(rest, "-/.") &&
               (take_digits(rest, 1, 2, &date->month) || take_month_name(rest, &date->month)) &&
               take_one_of(rest, "-/.") && take_digits(rest, 1, 2, &date->day);

    bool month_first = take_month_name(rest, &date->month);
    skip_all_of(rest, " -.");
    if (!take_digits(rest, 1, 2, &date->day) || (!month_first && rest->length == 0))
        return false;
    skip_all_of(rest, " -/.,");
    if (!month_first && !take_month_name(rest, &date->month)) {
        if (order == DATE_ORDER_UNSTATED || !take_digits(rest, 1, 2, &date->month))
            return false;
        if (order == DATE_ORDER_MDY)
            *date = (Date){.month = date->day, .day = date->month};
    }
    skip_all_of(rest, " -/.,");
    return take_digits(rest, 4, 4, &date->year);
}

/* Rounded to microseconds. */
static int64_t take_fraction(Span *rest)
{
    size_t length = span_count_digits(*rest, 0);
    int64_t tenths = 0;
    for (size_t i = 0; i < 7; i++)
        tenths = 10 * tenths + (i < length ? rest->bytes[i] - '0' : 0);
    *rest = span_after(*rest, length);
    return (tenths + 5) / 10;
}

static bool take_time_of_day(Span *rest, int64_t *microseconds)
{
    int hour, minute, second = 0;
    if (!take_digits(rest, 1, 2, &hour) || !take_one_of(rest, ":") || !take_digits(rest, 2, 2, &minute))
        return false;
    *microseconds = 0;
    if (take_one_of(rest, ":")) {
        if (!take_digits(rest, 2, 2, &second))
            return false;
        if (take_one_of(rest, "."))
            *microseconds = take_fraction(rest);
    }
    skip_all_of(rest, " ");
    bool afternoon = take_word(rest, "pm");
    if (afternoon || take_word(rest, "am")) {
        if (hour < 1 || hour > 12)
            return false;
        hour = hour % 12 + (afternoon ? 12 : 0);
        skip_all_of(rest, " ");
    }
    *microseconds += ((hour * 60 + minute) * 60 + second) * MICROSECONDS_PER_SECOND;
    return minute < 60 && second < 60 && *microseconds <= MICROSECONDS_PER_DAY;
}

static bool take_offset(Span *rest, int64_t *microseconds)
{
    *microseconds = 0;
    if (take_word(rest, "z") || take_word(rest, "utc") || take_word(rest, "gmt"))
        return true;
    int hours, minutes = 0;
    bool west = take_one_of(rest, "-");
    if (!west && !take_one_of(rest, "+"))
        return false;
    if (take_digits(rest, 4, 4, &hours)) {
        minutes = hours % 100;
        hours /= 100;
    } else if (!take_digits(rest, 1, 2, &hours) ||
               (take_one_of(rest, ":") && !take_digits(rest, 2, 2, &minutes))) {
        return false;
    }
    *microseconds = MICROSECONDS_PER_SECOND * 60 * (hours * 60 + minutes) * (west ? -1 : 1);
    return hours <= MAX_OFFSET_HOURS && minutes < 60;
}

bool calendar_parse(Span text, CalendarOrder order, Field *field)
{
    Date date = {0};
    if (!take_date(&text, order, &date) || !date_exists(date))
        return false;
    FieldKind kind = FIELD_DATE;
    int64_t time_of_day = 0, offset = 0;
    if (text.length > 0) {
        kind = FIELD_TIMESTAMP;
        if (!take_one_of(&text, "T :"))
            return false;
        skip_all_of(&text, " ");
        if (!take_time_of_day(&text, &time_of_day))
            return false;
    }
    if (text.length > 0) {
        kind = FIELD_ZONED;
        if (!take_offset(&text, &offset) || text.length > 0)
            return false;
    }
    *field = (Field){kind, {.moment = day_of(date) * MICROSECONDS_PER_DAY + time_of_day - offset}};
    return true;
}

bool calendar_from_digits(double number, Field *field)
{
    if (!(number >= 1e7 && number < 1e8) || number != floor(number))
        return false;
    int digits = (int)number;
    Date date = {digits / 10000, digits / 100 % 100, digits % 100};
    if (!date_exists(date))
        return false;
    *field = (Field){FIELD_DATE, {.moment = day_of(date) * MICROSECONDS_PER_DAY}};
    return true;
}

/* A day either side counts too, because a placeholder may have been stored in another time zone. */
Placeholder calendar_placeholder(int64_t moment)
{
    int64_t day = calendar_day(moment);
    if (day <= day_of((Date){1900, 1, 2}) ||
        (day >= day_of((Date){1911, 11, 10}) && day <= day_of((Date){1911, 11, 12})))
        return PLACEHOLDER_UNKNOWN;
    if (day >= day_of((Date){2900, 1, 1}))
        return PLACEHOLDER_OPEN_END;
    return PLACEHOLDER_NONE;
}

void calendar_format(Field field, char text[CALENDAR_TEXT_SIZE])
{
    int64_t day = calendar_day(field.value.moment);
    if (day < day_of((Date){1, 1, 1}) || day > day_of((Date){9999, 12, 31})) {
        (void)snprintf(text, CALENDAR_TEXT_SIZE, "a date outside the years 1 to 9999");
        return;
    }
    Date date = {(int)((day + DAYS_FROM_YEAR_1_TO_2000) / 366) + 1, 1, 1};
    while (day_of((Date){date.year + 1, 1, 1}) <= day)
        date.year++;
    while (date.month < 12 && day_of((Date){date.year, date.month + 1, 1}) <= day)
        date.month++;
    date.day += (int)(day - day_of(date));

    int length = snprintf(text, CALENDAR_TEXT_SIZE, "%04d-%02d-%02d", date.year, date.month, date.day);
    int second = (int)((field.value.moment - day * MICROSECONDS_PER_DAY) / MICROSECONDS_PER_SECOND);
    if (field.kind != FIELD_DATE)
        (void)snprintf(text + length, (size_t)(CALENDAR_TEXT_SIZE - length), " %02d:%02d:%02d", second / 3600,
                       second / 60 % 60, second % 60);
}

/* The finer grid has the tighter tolerance, so that continuous times are hardly ever near either. */
double time_scale_tidy(double days)
{
    if (days == rint(days))
        return days;
    double hour = rint(days * HOURS_PER_DAY) / HOURS_PER_DAY;
    if (fabs(days - hour) <= TIME_ROUNDING)
        return hour + 0.0;
    double minute = rint(days * MINUTES_PER_DAY) / MINUTES_PER_DAY;
    return fabs(days - minute) <= TIME_TOLERANCE ? minute : days;
}

double time_scale_elapsed(double origin, double time, double unit)
{
    if (origin == 0 && unit == 1)
        return time;
    double days = (time - origin) * unit;
    /* Years that were stored as a real, or to six decimals, miss their day by some seconds. */
    if (unit > 1 && fabs(days - rint(days)) < 1.0 / MINUTES_PER_DAY)
        return rint(days) + 0.0;
    return round(days * (double)MICROSECONDS_PER_DAY) / (double)MICROSECONDS_PER_DAY + 0.0;
}
