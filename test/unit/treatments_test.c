/* From a table of treatments to episodes: cases worked out by hand, and a count of pills day by day. */
#include <math.h>
#include <stdio.h>

#include "formula/condition.h"
#include "harness.h"
#include "records_text.h"

#define NEVER INFINITY

/* Rows are id|start|stop|drug, id|start|days|drug or id|start|drug. */
static RecordLayout layout_of(TreatmentForm form, double gap, TreatmentUsers users)
{
    RecordLayout layout = records_text_layout();
    layout.treatment = NULL;
    layout.n_covariates = 0;
    layout.treatments = (TreatmentLayout){.name = "treatments",
                                          .id = "id",
                                          .start = "start",
                                          .stop = form == TREATMENT_EPISODES ? "stop" : NULL,
                                          .days_supply = form == TREATMENT_REFILLS ? "days" : NULL,
                                          .drug = "drug",
                                          .gap = gap,
                                          .users = users};
    return layout;
}

/* Patients are id|entry|death|last_contact. */
static Cohort *cohort_with(DtrContext *ctx, RecordLayout layout, const char *patients, const char *visits,
                           const char *rows)
{
    layout.marker = *visits ? layout.marker : NULL;
    Records *records = records_from_text(ctx, &layout, span_of(patients), span_of(visits));
    fill(records, &records->treatments, span_of(rows));
    CleanRecords *clean = cleaning_run(records, true);
    Cohort *cohort = cleaning_cohort(ctx, clean);
    if (!cohort || !cohort->history)
        return cohort;
    const double *zero = eligibility_times(ctx, cohort);
    return zero && time_zero_move(ctx, cohort, zero, layout.lookback, clean->row) ? cohort : NULL;
}

/* Such as "0-30 50-inf due 30". */
static bool has(DtrContext *ctx, const Cohort *cohort, int treatment, int32_t patient, const char *expected)
{
    const Treatment *own = &cohort->treatments[treatment];
    const char *text = "";
    for (int32_t at = own->first[patient]; at < own->first[patient + 1]; at++)
        text = context_format(ctx, "%s%s%.9g-%.9g", text, *text ? " " : "", own->start[at], own->stop[at]);
    for (int32_t at = own->due ? own->first_due[patient] : 0; own->due && at < own->first_due[patient + 1];
         at++)
        text =
            context_format(ctx, "%s%s %.9g", text, at == own->first_due[patient] ? " due" : "", own->due[at]);
    if (strcmp(text, expected) != 0)
        printf("# found %s, expected %s\n", text, expected);
    return strcmp(text, expected) == 0;
}

TEST(rows_that_overlap_or_lie_within_the_gap_are_one_episode)
{
    const char *rows = "1|56|60|b\n1|10|40|b\n1|20|30|b\n1|45|50|b\n1|10|40|b\n1|7||Z\n2|90|95|b\n2|3|96|Z";
    const Cohort *cohort =
        cohort_with(ctx, layout_of(TREATMENT_EPISODES, 5, USERS_NEW), "1|0||100\n2|0||100\n3|0||9", "", rows);
    REQUIRE(cohort && cohort->n_treatments == 2 && strcmp(cohort->treatments[0].name, "Z") == 0);
    CHECK(has(ctx, cohort, 1, 0, "10-55 56-65") && has(ctx, cohort, 0, 0, "7-inf"));
    CHECK(has(ctx, cohort, 1, 1, "90-100") && has(ctx, cohort, 0, 1, "3-inf"));
    CHECK(cohort->treatment[0] == 7 && cohort->treatment[1] == 3 && cohort->treatment[2] == NEVER);
    CHECK(cohort->instant == 1);
}

TEST(an_early_refill_extends_the_supply_and_a_late_one_does_not_make_up_for_lost_days)
{
    const char *rows = "1|0|30|a\n1|25|30|a\n1|70|30|a\n1|111|30|a\n1|111|10|a\n1|111|10|a\n1|190|30|a";
    const Cohort *cohort =
        cohort_with(ctx, layout_of(TREATMENT_REFILLS, 10, USERS_NEW), "1|0||200", "", rows);
    REQUIRE(cohort);
    CHECK(has(ctx, cohort, 0, 0, "0-110 111-161 190-inf due 40 70 110 161"));
}

TEST(a_dose_stops_as_it_starts_and_an_episode_lasts_at_least_an_instant)
{
    const Cohort *doses = cohort_with(ctx, layout_of(TREATMENT_DOSES, 0, USERS_NEW), "1|0||9", "",
                                      "1|2.5|a\n1|0|a\n1|2.5|a\n1|12|a");
    REQUIRE(doses);
    CHECK(has(ctx, doses, 0, 0, "0-0 2.5-2.5 12-12") && doses->instant == 1e-6 &&
          doses->last_contact[0] == 12);
    RecordLayout layout = layout_of(TREATMENT_EPISODES, 0, USERS_NEW);
    const Cohort *days = cohort_with(ctx, layout, "1|0||9", "", "1|2|2|a\n1|3|3|a\n1|6|6|a");
    const Cohort *hours = cohort_with(ctx, layout, "1|0||9", "", "1|2|2|a\n1|2.5|2.5|a");
    REQUIRE(days && hours);
    CHECK(has(ctx, days, 0, 0, "2-4 6-7") && days->instant == 1);
    CHECK(has(ctx, hours, 0, 0, "2-2.000002 2.5-2.500002"));
}

TEST(among_timestamps_a_date_follows_the_measurements_of_its_day)
{
    const Cohort *cohort = cohort_with(ctx, layout_of(TREATMENT_REFILLS, 0, USERS_NEW),
                                       "1|2020-01-01 12:00||2020-03-01\n2|2020-01-01 12:00|2020-01-10|",
                                       "1|2020-01-01 18:00|5\n1|2020-01-11 06:00|5",
                                       "1|2020-01-01|10|a\n1|2020-01-21|5|a\n2|2020-01-01|10|a");
    REQUIRE(cohort);
    CHECK(has(ctx, cohort, 0, 0, "0.25-9.75 19.5-24.5 due 9.75 24.5"));
    CHECK(has(ctx, cohort, 0, 1, "0-inf")); /* the supply would have ended on the day after death */
}

static const char users[] = "1|0||100\n2|0||100\n3|0||100\n4|0||100\n5|0||100\n6|0||100";
static const char their_rows[] =
    "1|-50|30|a\n2|-20|30|a\n2|10|30|a\n3|0|30|a\n4|20|30|b\n4|30|30|a\n6|-30|30|a";

TEST(each_kind_of_user_is_chosen_at_time_zero)
{
    const Cohort *of[4];
    for (TreatmentUsers kind = USERS_NEW; kind <= USERS_ALL; kind++) {
        of[kind] = cohort_with(ctx, layout_of(TREATMENT_REFILLS, 0, kind), users, "", their_rows);
        REQUIRE(of[kind]);
        int64_t accounted = of[kind]->n;
        for (int i = 0; i < of[kind]->n_tallies; i++)
            accounted += of[kind]->tallies[i].patients_left_out ? of[kind]->tallies[i].count : 0;
        CHECK(accounted == 6);
    }
    REQUIRE(of[USERS_NEW]->n == 3 && of[USERS_STARTING]->n == 2 && of[USERS_CURRENT]->n == 2 &&
            of[USERS_ALL]->n == 6);
    CHECK(has(ctx, of[USERS_STARTING], 0, 1, "10-40 due 40") &&
          has(ctx, of[USERS_STARTING], 1, 1, "0-30 due 30"));
    CHECK(of[USERS_STARTING]->treatment[1] == 0 && of[USERS_STARTING]->last_contact[1] == 80);
    CHECK(has(ctx, of[USERS_CURRENT], 0, 0, "-20-40 due 10 40") &&
          has(ctx, of[USERS_CURRENT], 0, 1, "-30-0 due 0"));
    CHECK(has(ctx, of[USERS_ALL], 0, 0, "-50--20"));
    CHECK(of[USERS_ALL]->treatment[0] == NEVER && of[USERS_ALL]->treatment[1] == 0 &&
          of[USERS_ALL]->treatment[3] == 20);
}

TEST(eligible_moves_the_episodes_with_time_zero)
{
    RecordLayout layout = layout_of(TREATMENT_REFILLS, 0, USERS_ALL);
    layout.eligible = "time_on(a) >= 35";
    const Cohort *cohort = cohort_with(ctx, layout, users, "", their_rows);
    REQUIRE(cohort && cohort->n == 1);
    CHECK(has(ctx, cohort, 0, 0, "-35-25 due 25") && cohort->last_contact[0] == 85 &&
          cohort->treatment[0] == 0);

    layout.eligible = "time >= 25.5";
    layout.treatments.users = USERS_CURRENT;
    cohort = cohort_with(ctx, layout, users, "", their_rows);
    REQUIRE(cohort && cohort->n == 3);
    CHECK(has(ctx, cohort, 0, 2, "4.5-34.5 due 34.5") && cohort->instant == 1e-6);

    layout.eligible = "marker > 5";
    layout.treatments.users = USERS_STARTING;
    cohort = cohort_with(ctx, layout, users, "3|0|1\n3|5|9\n4|0|1\n4|20|9", their_rows);
    REQUIRE(cohort && cohort->n == 1);
    CHECK(cohort->last_contact[0] == 80);
}

TEST(study_end_cuts_starts_and_stops)
{
    RecordLayout layout = layout_of(TREATMENT_EPISODES, 0, USERS_NEW);
    layout.study_end = field_of_number(50);
    const Cohort *cohort =
        cohort_with(ctx, layout, "1|0||99\n2|0||99\n3|0||99", "", "1|5|50|a\n1|60|70|a\n2|50|51|a\n3|51||a");
    REQUIRE(cohort);
    CHECK(has(ctx, cohort, 0, 0, "5-50") && has(ctx, cohort, 0, 1, "50-inf") && has(ctx, cohort, 0, 2, ""));
    CHECK(cohort->treatment[2] == NEVER);
}

static int draw(uint32_t *state, int n)
{
    *state = *state * 1664525 + 1013904223;
    return (int)(*state >> 8) % n;
}

/* The count knows only the past, so agreement also shows that no row changes an earlier day. */
TEST(refills_agree_with_a_count_of_pills)
{
    enum { FIRST = -40, LAST = 150 };
    uint32_t random = 1;
    for (int round = 0; round < 200; round++) {
        int gap = round % 7, handed[LAST - FIRST + 1] = {0};
        const char *rows = "";
        for (int k = 0; k < 9; k++) {
            int day = FIRST + draw(&random, LAST - FIRST + 1), days = 1 + 3 * k;
            handed[day - FIRST] += days;
            rows = context_format(ctx, "%s1|%d|%d|a\n", rows, day, days);
        }
        const Cohort *cohort =
            cohort_with(ctx, layout_of(TREATMENT_REFILLS, gap, USERS_ALL), "1|0||150", "", rows);
        REQUIRE(cohort);
        const Treatment *own = cohort->treatments;
        bool on = false;
        for (int day = FIRST, pills = 0, days_without = 0, starts = 0; day <= LAST; day++) {
            pills += handed[day - FIRST];
            starts += pills > 0 && !on;
            days_without = pills > 0 ? 0 : days_without + 1;
            bool stops = on && days_without > gap, is_due = false;
            on = pills > 0 || (on && !stops);
            pills -= pills > 0;
            double next = INFINITY;
            TreatmentState state =
                cohort_treatment_state(cohort, 0, 0, day, INFINITY, RANK_AFTER_TREATMENTS, &next);
            for (int32_t at = 0; at < own->first_due[1]; at++)
                is_due |= own->due[at] == day;
            CHECK(state.on == on && state.starts == starts && (is_due || !stops || day < 0));
        }
    }
}

static bool keeps_promises(const Cohort *cohort)
{
    const Treatment *own = cohort->treatments;
    double last = cohort->last_contact[0], instant = cohort->instant;
    int32_t n_due = own->due ? own->first_due[1] : 0;
    bool kept = true;
    for (int32_t at = 0; at < own->first[1]; at++) {
        double start = own->start[at], stop = own->stop[at];
        kept &= start <= last && (stop <= last || stop == NEVER);
        kept &= own->form == TREATMENT_DOSES ? stop == start : stop >= start + instant;
        kept &= at == 0 || start >= own->stop[at - 1] + instant;
        bool is_due = !own->due || stop < 0 || stop == NEVER;
        for (int32_t k = 0; k < n_due; k++)
            is_due |= own->due[k] == stop;
        kept &= is_due;
    }
    for (int32_t k = 0; k < n_due; k++)
        kept &= own->due[k] >= 0 && own->due[k] <= last && (k == 0 || own->due[k] > own->due[k - 1]);
    return kept;
}

static const char *some_time(DtrContext *ctx, uint32_t *state, int day)
{
    static const char *const clocks[] = {"", "", " 00:00", " 08:00", " 08:00:00.05", " 23:59:59"};
    return context_format(ctx, "2020-01-%02d%s", day, clocks[draw(state, 6)]);
}

TEST(any_mix_of_dates_and_clock_times_keeps_the_promises_of_a_treatment)
{
    uint32_t state = 1;
    int cohorts = 0;
    for (int round = 0; round < 3000; round++) {
        DtrMark mark = context_mark(ctx);
        TreatmentForm form = TREATMENT_EPISODES + round % 3;
        RecordLayout layout = layout_of(form, 0.5 * draw(&state, 3), (TreatmentUsers)(round % 4));
        layout.eligible = draw(&state, 3) == 0 ? "time > 1.3" : NULL;
        const char *rows = "", *visits = "";
        for (int k = 0; k < 4; k++) {
            int day = 3 + draw(&state, 9), days = draw(&state, 3);
            const char *start = some_time(ctx, &state, day);
            const char *end = form == TREATMENT_REFILLS ? context_format(ctx, "%d", days)
                                                        : some_time(ctx, &state, day + days);
            rows =
                context_format(ctx, "%s1|%s|%s|%s\n", rows, start, form == TREATMENT_DOSES ? "a" : end, "a");
            visits = context_format(ctx, "%s1|%s|5\n", visits, some_time(ctx, &state, 4 + draw(&state, 7)));
        }
        const char *entry = some_time(ctx, &state, 4), *exit = some_time(ctx, &state, 11);
        const char *patient = context_format(ctx, "1|%s|%s|%s", entry, draw(&state, 2) ? exit : "", exit);
        const Cohort *cohort = cohort_with(ctx, layout, patient, visits, rows);
        cohorts += cohort != NULL;
        CHECK(!cohort || keeps_promises(cohort));
        context_release(ctx, mark);
    }
    CHECK(cohorts > 1000);
}
