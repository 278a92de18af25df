/* Numbers, dates and ids from text, against the C library where it has a peer. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "records/calendar.h"
#include "records/records.h"
#include "harness.h"

#define SECONDS_FROM_1970_TO_2000 946684800
#define COUNT(array) (sizeof(array) / sizeof *(array))

TEST(numbers_equal_those_of_strtod)
{
    const char *texts[] = {"0",   "-3",     "+4.5", ".5",    "5.",        "007",
                           "1e3", "1.5E-7", "Inf",  "1e999", "-Infinity", "0.12345678901234567890"};
    double number;
    for (size_t i = 0; i < COUNT(texts); i++)
        CHECK(field_parse_number(span_of(texts[i]), &number) && number == strtod(texts[i], NULL));
    for (int64_t i = 1; i < 20000; i++) {
        char text[40];
        (void)snprintf(text, sizeof text, "%.*f", (int)(i % 14), (double)(i * i * 7919) / 1013);
        REQUIRE(field_parse_number(span_of(text), &number) && number == strtod(text, NULL));
    }
    CHECK(field_parse_number(span_of("NaN"), &number) && isnan(number));
}

TEST(numbers_are_not_guessed_at)
{
    const char *texts[] = {"<50", "1,234", "1 234", "1.2.3", "12kg", "0x10",
                           "1e",  "e5",    "-",     "--1",   "5%",   "1_0"};
    double number;
    for (size_t i = 0; i < COUNT(texts); i++)
        CHECK(!field_parse_number(span_of(texts[i]), &number));
}

TEST(what_is_missing)
{
    const char *missing[] = {"", " \t", "NA", " . ", "N/A", "NULL", "#N/A", "\\N", "\xC2\xA0"};
    const char *present[] = {"0", "Na", "none", "-", "N", ".."};
    for (size_t i = 0; i < COUNT(missing); i++)
        CHECK(field_is_missing(span_trim(span_of(missing[i]))));
    for (size_t i = 0; i < COUNT(present); i++)
        CHECK(!field_is_missing(span_of(present[i])));
}

TEST(the_calendar_is_that_of_gmtime)
{
    for (int64_t second = -3200000000; second < 9000000000; second += 1000003) {
        time_t unix_time = (time_t)(second + SECONDS_FROM_1970_TO_2000);
        char expected[CALENDAR_TEXT_SIZE], written[CALENDAR_TEXT_SIZE];
        REQUIRE(strftime(expected, sizeof expected, "%Y-%m-%d %H:%M:%S", gmtime(&unix_time)) > 0);
        Field field;
        REQUIRE(calendar_parse(span_of(expected), DATE_ORDER_UNSTATED, &field));
        REQUIRE(field.value.moment == second * MICROSECONDS_PER_SECOND);
        calendar_format(field, written);
        if (!CHECK(strcmp(written, expected) == 0))
            return;
    }
}

static bool reads_as(const char *text, CalendarOrder order, FieldKind kind, double hours_into_3_february_2000)
{
    Field field;
    return calendar_parse(span_of(text), order, &field) && field.kind == kind &&
           (double)field.value.moment == (33 * 24 + hours_into_3_february_2000) * 3600e6;
}

TEST(unambiguous_dates_are_read)
{
    const char *dates[] = {"2000-02-03", "2000/2/3",    "2000.02.03",       "03FEB2000",
                           "3 Feb 2000", "03-feb-2000", "February 3, 2000", "2000-Feb-03"};
    for (size_t i = 0; i < COUNT(dates); i++)
        CHECK(reads_as(dates[i], DATE_ORDER_UNSTATED, FIELD_DATE, 0));
    CHECK(reads_as("03/02/2000", DATE_ORDER_DMY, FIELD_DATE, 0));
    CHECK(reads_as("2/3/2000 1:30 PM", DATE_ORDER_MDY, FIELD_TIMESTAMP, 13.5));
    CHECK(reads_as("2/3/2000 12:30 am", DATE_ORDER_MDY, FIELD_TIMESTAMP, 0.5));
    CHECK(reads_as("03FEB2000:06:00:00", DATE_ORDER_UNSTATED, FIELD_TIMESTAMP, 6));
    CHECK(reads_as("2000-02-03T05:59:59.9999996Z", DATE_ORDER_UNSTATED, FIELD_ZONED, 6));
    CHECK(reads_as("2000-02-03 06:00:00+05:30", DATE_ORDER_UNSTATED, FIELD_ZONED, 0.5));
    CHECK(reads_as("2000-02-03 06:00 -0800", DATE_ORDER_UNSTATED, FIELD_ZONED, 14));
}

TEST(other_dates_are_not_guessed_at)
{
    const char *texts[] = {"03/04/2015",          "25/03/2015", "03-Mar-15",  "15-03-04",
                           "2015-02-29",          "2015-13-01", "2015-03",    "2015-03-04 25:00",
                           "2015-03-04 9:00 EST", "today",      "0000-00-00", "Mar 2015"};
    Field field;
    for (size_t i = 0; i < COUNT(texts); i++)
        CHECK(!calendar_parse(span_of(texts[i]), DATE_ORDER_UNSTATED, &field));
    CHECK(!calendar_parse(span_of("03/04/15"), DATE_ORDER_DMY, &field));
    CHECK(!calendar_parse(span_of("25/03/2015"), DATE_ORDER_MDY, &field));
}

static bool matches_as(const char *id, bool numeric, const char *expected)
{
    char buffer[ID_BUFFER_SIZE];
    Span form = ids_matching_form(span_of(id), numeric, buffer);
    return form.length == strlen(expected) && memcmp(form.bytes, expected, form.length) == 0;
}

TEST(ids_lose_zeros_only_beside_numbers)
{
    CHECK(matches_as("007", true, "7") && matches_as("70.00", true, "70") &&
          matches_as("-07.50", true, "-7.5"));
    CHECK(matches_as("0", true, "0") && matches_as("0.0", true, "0") && matches_as("07a", true, "07a"));
    CHECK(matches_as("007", false, "007"));
    CHECK(
        matches_as("{A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11}", false, "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"));
}

TEST(ids_lose_the_exponent_that_r_gives_them)
{
    CHECK(matches_as("1e+05", false, "100000") && matches_as("1e+05", true, "100000"));
    CHECK(matches_as("1.2e+07", false, "12000000") && matches_as("1e+15", false, "1000000000000000"));
    const char *kept[] = {"12e3", "1.23457E+11", "1e+99", "1.25e+01", "ae+05"};
    for (size_t i = 0; i < COUNT(kept); i++)
        CHECK(matches_as(kept[i], false, kept[i]));
}

TEST(ids_are_ordered_as_numbers_then_as_bytes)
{
    const char *ordered[] = {"2", "7", "007", "7.5", "10",      "9007199254740992", "9007199254740993",
                             "B", "a", "a10", "a9",  "\xC3\xA9"};
    int32_t n = (int32_t)COUNT(ordered);
    Labels ids = {0};
    for (int32_t i = n - 1; i >= 0; i--)
        labels_add(ctx, &ids, span_of(ordered[i]));
    const int32_t *rank = ids_rank(ctx, &ids);
    for (int32_t i = 0; i < n; i++)
        CHECK(rank[n - 1 - i] == i);
}

TEST(many_texts_with_long_prefixes_are_kept_apart_and_ordered)
{
    const int32_t n = 5000;
    Labels labels = {0};
    for (int32_t i = 0; i < 2 * n; i++) {
        const char *text =
            context_format(ctx, "%.*s%d", i % n % 20, "a common beginning..", i % n * 7919 % n);
        REQUIRE(labels_add(ctx, &labels, span_of(text)) == i % n);
    }
    const char **texts = NEW(ctx, const char *, n);
    int32_t *order = NEW(ctx, int32_t, n);
    for (int32_t i = 0; i < n; i++)
        texts[i] = labels_text(&labels, i);
    labels_order(ctx, texts, n, order);
    for (int32_t i = 1; i < n; i++)
        CHECK(strcmp(texts[order[i - 1]], texts[order[i]]) < 0);
}
