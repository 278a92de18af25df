/* From records to a cohort, on cases small enough to work out by hand. */
#include "harness.h"
#include "records_text.h"

static CleanRecords *clean_with(DtrContext *ctx, RecordLayout layout, const char *patients,
                                const char *visits)
{
    return cleaning_run(records_from_text(ctx, &layout, span_of(patients), span_of(visits)), true);
}

static Cohort *cohort_of(DtrContext *ctx, const char *patients, const char *visits)
{
    return cleaning_cohort(ctx, clean_with(ctx, records_text_layout(), patients, visits));
}

static bool has_series(const CohortVariable *variable, int32_t patient, int n, const double pairs[][2])
{
    int32_t first = variable->first[patient];
    bool same = variable->first[patient + 1] - first == n;
    for (int i = 0; same && i < n; i++)
        same = variable->time[first + i] == pairs[i][0] && variable->value[first + i] == pairs[i][1];
    return same;
}

TEST(the_latest_value_in_the_lookback_is_the_value_at_entry)
{
    const Cohort *cohort = cohort_of(ctx, "1|0|||50\n2|0|||50\n3|0|||50\n4|0|||50",
                                     "1|-90|1\n1|-5|2\n1|-3||9\n1|7|3\n2|-1|4\n2|0|5\n3|-90.5|6\n4|-90|7");
    REQUIRE(cohort);
    CHECK(has_series(&cohort->variables[0], 0, 2, (const double[][2]){{0, 2}, {7, 3}}));
    CHECK(has_series(&cohort->variables[2], 0, 1, (const double[][2]){{0, 9}}));
    CHECK(has_series(&cohort->variables[0], 1, 1, (const double[][2]){{0, 5}}));
    CHECK(has_series(&cohort->variables[0], 2, 0, NULL));
    CHECK(has_series(&cohort->variables[0], 3, 1, (const double[][2]){{0, 7}}));
}

TEST(values_at_one_instant_are_merged_whatever_their_order)
{
    const char *orders[] = {"1|1|0.1|b\n1|1|0.2|a\n1|1|0.3|c\n1|2|0.1|b\n1|2|0.1\n1|2|0.1",
                            "1|2|0.1\n1|1|0.3|c\n1|2|0.1\n1|1|0.2|a\n1|1|0.1|b\n1|2|0.1|b"};
    for (int i = 0; i < 2; i++) {
        const Cohort *cohort = cohort_of(ctx, "1|0|||9", orders[i]);
        REQUIRE(cohort);
        CHECK(has_series(&cohort->variables[0], 0, 2,
                         (const double[][2]){{1, (0.1 + 0.2 + 0.3) / 3}, {2, 0.1}}));
        CHECK(cohort->variables[2].n_levels == 2 && strcmp(cohort->variables[2].levels[0], "a") == 0);
        CHECK(has_series(&cohort->variables[2], 0, 2, (const double[][2]){{1, 0}, {2, 1}}));
    }
}

TEST(a_long_history_is_sorted)
{
    const char *visits = "";
    for (int i = 0; i < 101; i++)
        visits = context_format(ctx, "%s1|%d|%d\n", visits, i * 37 % 101, 2 * (i * 37 % 101));
    const Cohort *cohort = cohort_of(ctx, "1|0|||200", visits);
    REQUIRE(cohort && cohort->variables[0].first[1] == 101);
    for (int i = 0; i < 101; i++)
        CHECK(cohort->variables[0].time[i] == i && cohort->variables[0].value[i] == 2 * i);
}

TEST(last_contact_is_death_or_the_latest_record)
{
    const Cohort *cohort =
        cohort_of(ctx, "1|0|||10\n2|0|30||10\n3|0||20|99\n4|0||20|5\n5|0|||\n6|0|||\n7|0|||Infinity",
                  "1|15|\n2|0|1\n5|8|1\n7|4|1");
    REQUIRE(cohort);
    const double expected[] = {15, 30, 20, 20, 8, 0, 4};
    for (int i = 0; i < 7; i++)
        CHECK(cohort->last_contact[i] == expected[i]);
}

TEST(numbers_dates_and_timestamps_give_the_same_bits)
{
    const char *forms[][2] = {
        {"1|0|2.1|31|31", "1|0.7|5"},
        {"1|16000.3|16002.4|16031.3|16031.3", "1|16001|5"},
        {"1|2015-03-01 07:12|2015-03-03 09:36|2015-04-01 07:12|", "1|2015-03-02 00:00|5"},
        {"1|2015-03-01 02:12-05|2015-03-03 09:36Z|2015-04-01 03:12-04|", "1|0.7|5"}};
    for (int i = 0; i < 4; i++) {
        const Cohort *cohort = cohort_of(ctx, forms[i][0], forms[i][1]);
        REQUIRE(cohort);
        CHECK(cohort->treatment[0] == 2.1 && cohort->death[0] == 31 && cohort->variables[0].time[0] == 0.7);
    }
    const Cohort *digits = cohort_of(ctx, "1|20150304|20150401||20160304", "1|20150305|5");
    CHECK(digits && digits->treatment[0] == 28 && digits->last_contact[0] == 366);
}

TEST(a_date_among_timestamps_stands_for_its_day)
{
    const Cohort *cohort = cohort_of(ctx,
                                     "1|2020-01-01 18:00|2020-01-01|2020-01-01|\n"
                                     "2|2020-01-01 18:00|2020-01-03||2020-01-05\n"
                                     "3|2020-01-01 18:00|2020-01-03||2020-01-05",
                                     "1|2020-01-01|7\n2|2020-01-03 06:00|7\n2|2020-01-04 00:00|8");
    REQUIRE(cohort && cohort->n == 3);
    CHECK(cohort->treatment[0] == 0 && cohort->death[0] == 0.25 && cohort->variables[0].time[0] == 0);
    CHECK(cohort->treatment[1] == 1.5 && cohort->last_contact[1] == 4.25);
    CHECK(cohort->treatment[2] == 1.25);
    CHECK(!cohort_of(ctx, "1|2020-01-01 18:00||2020-01-02|", "1|2020-01-03 00:00|7"));
    CHECK(!cohort_of(ctx, "1|2020-01-02 00:00||2020-01-01|", "1|2020-01-01 09:00|7"));
}

TEST(levels_are_those_of_the_patients_kept_in_byte_order)
{
    const Cohort *cohort =
        cohort_of(ctx, "1|0|||9|b\n2|0|-4||9|c\n3|0|||9| Z\n4|0|||9|NA\n5|0|||9|NaN", "1|0|5");
    REQUIRE(cohort && cohort->n == 4);
    const CohortVariable *baseline = &cohort->variables[1];
    REQUIRE(baseline->n_levels == 2);
    CHECK(strcmp(baseline->levels[0], "Z") == 0 && strcmp(baseline->levels[1], "b") == 0);
    CHECK(baseline->value[0] == 1 && baseline->value[1] == 0 && isnan(baseline->value[2]) &&
          isnan(baseline->value[3]));
}

static ColumnRole role_of(DtrContext *ctx, const char *a, const char *b, const char *c)
{
    const char *patients = context_format(ctx, "1|0|||9|%s\n2|0|||9|%s\n3|0|||9|%s", a, b, c);
    return clean_with(ctx, records_text_layout(), patients, "1|0|5")->records->variables[1]->role;
}

TEST(text_is_a_number_unless_it_names_categories)
{
    CHECK(role_of(ctx, "1", "2.5", "NA") == ROLE_NUMBER);
    CHECK(role_of(ctx, "<50", "400", "1200") == ROLE_NUMBER);
    CHECK(role_of(ctx, "1,5", "2,25", "3,0") == ROLE_NUMBER);
    CHECK(role_of(ctx, "<5", "5-9", ">=10") == ROLE_CATEGORY);
    CHECK(role_of(ctx, "1", "2", "3a") == ROLE_CATEGORY);
}

TEST(those_left_out_add_up_and_leave_no_trace)
{
    RecordLayout layout = records_text_layout();
    layout.exclude_invalid = true;
    const CleanRecords *clean =
        clean_with(ctx, layout, "1|0||5|\n2|0|||9\n2|0|||9\n3|0|-1||9\n4|0|||9\n4|0|||8\n|||\n|0|||9",
                   "1|0|1\n1|0|2\n1|6|3\n2|3|4\n3|0|5\n9|0|6");
    const Cohort *cohort = cleaning_cohort(ctx, clean);
    REQUIRE(cohort && cohort->n == 1 && cohort->patients_read == 8 && cohort->visits_read == 6);
    CHECK(has_series(&cohort->variables[0], 0, 1, (const double[][2]){{3, 4}}));
    int64_t left_out = 0;
    for (int i = 0; i < cohort->n_tallies; i++)
        left_out += cohort->tallies[i].patients_left_out ? cohort->tallies[i].count : 0;
    CHECK(left_out == 7 && clean->invalid_patients == 3 && clean->visits_of_left_out == 4);
    CHECK(clean->tally[FINDING_REPEATED_MEASUREMENT] == 0 && clean->tally[FINDING_UNKNOWN_PATIENT] == 1);
}
