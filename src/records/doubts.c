#include "records/doubts.h"

#include <math.h>

#include "records/column_checks.h"
#include "records/time_reading.h"
#include "records/time_scale.h"

#define POLL_INTERVAL 65536

#define NOTABLE_SHARE 0.1
#define NOTABLE_COUNT 3

/* Codes come in families, such as 9997, 9998 and 9999. */
#define MAX_CODES 3
#define RECURRING 3
/* With fewer distinct values, a wide gap between them is nothing strange. */
#define MANY_VALUES 10

/* Fewer patients or times than this show no pattern. */
#define TELLING_COUNT 20
#define MOST_YEARS 25
#define MOST_PERIODS 240
#define NEARLY_ALL 0.9
#define SECONDS_PER_DAY 86400

static void doubt_exclusions(CleanRecords *clean)
{
    const RecordTable *patients = &clean->records->patients;
    const RecordColumn *worst = NULL;
    CohortDoubt *doubt = &clean->doubts[DOUBT_EXCLUSIONS];
    for (int c = PATIENT_DEATH; c < patients->n_columns; c++) {
        const RecordColumn *column = &patients->columns[c];
        if (column->role != ROLE_TIME || c == PATIENT_LAST_CONTACT)
            continue;
        context_poll(clean->records->ctx);
        int32_t removed = 0, kept = 0;
        for (int32_t row = 0; row < patients->n_rows; row++)
            removed += clean->invalid[row] && time_is_recorded(records_field(column, row));
        for (int32_t i = 0; i < clean->n; i++)
            kept += time_is_recorded(records_field(column, clean->row[i]));
        double share = removed > 0 ? (double)removed / (removed + kept) : 0;
        bool grave = share >= NOTABLE_SHARE && removed >= NOTABLE_COUNT;
        if (grave == doubt->grave ? share <= doubt->value : doubt->grave)
            continue;
        worst = column;
        *doubt = (CohortDoubt){context_format(clean->records->ctx,
                                              "%d of the %d times in \"%s\" (%.0f%%) are those of patients "
                                              "with invalid records",
                                              removed, removed + kept, column->name, 100 * share),
                               share, grave};
    }
    if (doubt->grave)
        findings_add_general(&clean->findings, FINDING_EXCLUDED_OUTCOMES, worst, doubt->finding);
}

/* The greatest distinct values, descending, with their counts. */
typedef struct {
    int n;
    double value[MAX_CODES + MANY_VALUES];
    int32_t count[MAX_CODES + MANY_VALUES];
} Extremes;

static void see_value(Extremes *extremes, double value)
{
    const int capacity = MAX_CODES + MANY_VALUES;
    int at = extremes->n;
    while (at > 0 && extremes->value[at - 1] < value)
        at--;
    if (at > 0 && extremes->value[at - 1] == value) {
        extremes->count[at - 1]++;
    } else if (at < capacity) {
        extremes->n += extremes->n < capacity;
        for (int i = extremes->n - 1; i > at; i--) {
            extremes->value[i] = extremes->value[i - 1];
            extremes->count[i] = extremes->count[i - 1];
        }
        extremes->value[at] = value;
        extremes->count[at] = 1;
    }
}

static bool is_all_nines(double value)
{
    double power = 10;
    while (power < fabs(value))
        power *= 10;
    return fabs(value) == power - 1;
}

/* The index of a recurring value that is further from the bulk than the bulk is wide, or -1. */
static int find_code(const Extremes *extremes, double bulk_end, bool zero_is_usual)
{
    for (int i = 0; i < MAX_CODES && i + 2 < extremes->n; i++) {
        double value = extremes->value[i], next = extremes->value[i + 1];
        if (value - next <= next - bulk_end)
            continue;
        for (int code = 0; code <= i; code++)
            if (extremes->count[code] >= RECURRING && !(zero_is_usual && extremes->value[code] == 0) &&
                (extremes->n - i > MANY_VALUES || is_all_nines(extremes->value[code])))
                return code;
    }
    return -1;
}

/* Codes at the far end must not widen the bulk, so they are stepped over where there are values to spare. */
static double bulk_end(const Extremes *far_end)
{
    return -far_end->value[far_end->n > MANY_VALUES && is_all_nines(far_end->value[0])];
}

static void doubt_codes(CleanRecords *clean, const Series *series)
{
    const CohortVariable *variable = &series->variable;
    Extremes ends[2] = {{0}}; /* the second holds the values negated */
    for (int32_t i = 0; i < cohort_count_values(variable, clean->n); i++) {
        if (i % POLL_INTERVAL == 0)
            context_poll(clean->records->ctx);
        if (!isnan(variable->value[i])) {
            see_value(&ends[0], variable->value[i]);
            see_value(&ends[1], -variable->value[i]);
        }
    }
    for (int end = 0; end < 2; end++) {
        /* A covariate such as a dose is often 0 or else large. */
        int code = find_code(&ends[end], bulk_end(&ends[1 - end]), !series->is_marker);
        if (code < 0)
            continue;
        const char *text = context_format(
            clean->records->ctx, "\"%s\" is %.15g in %d rows, far %s its usual values", variable->name,
            (end ? -1 : 1) * ends[end].value[code], ends[end].count[code], end ? "below" : "above");
        findings_add_general(&clean->findings, FINDING_CODED_VALUE, series->column, text);
        if (!clean->doubts[DOUBT_CODED_VALUE].finding)
            clean->doubts[DOUBT_CODED_VALUE] = (CohortDoubt){text, ends[end].count[code], true};
    }
}

static const struct {
    double days;
    const char *name;
} long_units[] = {{7, "weeks"}, {TIME_MONTH, "months"}, {365, "years"}, {TIME_YEAR, "years"}};
#define N_LONG_UNITS (sizeof long_units / sizeof *long_units)

/* Counts among the times of the marker's measurements after entry. */
typedef struct {
    int32_t n, one_apart;
    int32_t on_clock;                 /* whole seconds, and neither hundredths nor twelfths */
    int32_t off_clock;                /* not whole minutes */
    int32_t whole_days[N_LONG_UNITS]; /* of those, the whole days if this were their unit */
} TimePattern;

static bool is_whole(double number)
{
    return fabs(number - rint(number)) < 1e-3;
}

static TimePattern time_pattern(const CleanRecords *clean)
{
    const CohortVariable *marker = &clean->series[COHORT_MARKER].variable;
    TimePattern pattern = {0};
    for (int32_t at = 0; at < marker->first[clean->n]; at++) {
        if (at % POLL_INTERVAL == 0)
            context_poll(clean->records->ctx);
        double time = marker->time[at];
        if (time <= 0)
            continue;
        pattern.n++;
        pattern.one_apart += time == rint(time) && at > 0 && time == marker->time[at - 1] + 1;
        pattern.on_clock += is_whole(time * SECONDS_PER_DAY) && !is_whole(time * 100) && !is_whole(time * 12);
        if (is_whole(time * SECONDS_PER_DAY / 60))
            continue;
        pattern.off_clock++;
        for (size_t unit = 0; unit < N_LONG_UNITS; unit++)
            pattern.whole_days[unit] += is_whole(time * long_units[unit].days);
    }
    return pattern;
}

/* Only days that were divided by a unit give themselves away; short follow-up may well be in days. */
static CohortDoubt time_unit_doubt(const CleanRecords *clean)
{
    DtrContext *ctx = clean->records->ctx;
    TimePattern pattern = time_pattern(clean);
    double longest = 0;
    for (int32_t i = 0; i < clean->n; i++)
        longest = fmax(longest, clean->last_contact[i]);
    for (size_t unit = 0; pattern.off_clock >= TELLING_COUNT && unit < N_LONG_UNITS; unit++)
        if (pattern.whole_days[unit] >= NEARLY_ALL * pattern.off_clock)
            return (CohortDoubt){context_format(ctx,
                                                "the times look like %s, and the longest follow-up is %.4g",
                                                long_units[unit].name, longest),
                                 longest, true};
    const char *looks = NULL;
    if (longest <= MOST_PERIODS && pattern.one_apart > pattern.n / 2)
        looks = "numbers of periods";
    else if (longest <= MOST_YEARS && pattern.on_clock <= pattern.n / 4)
        looks = "years or periods";
    if (!looks || clean->n < TELLING_COUNT || pattern.n < TELLING_COUNT)
        return (CohortDoubt){0};
    return (CohortDoubt){
        context_format(ctx, "the times look like %s, and the longest follow-up is %.4g", looks, longest),
        longest, false};
}

static void doubt_time_unit(CleanRecords *clean)
{
    const RecordColumn *times = &clean->records->visits.columns[VISIT_TIME];
    if (clean->records->layout.time_unit > 0 || column_count_moments(times) > 0)
        return;
    CohortDoubt doubt = clean->doubts[DOUBT_TIME_UNIT] = time_unit_doubt(clean);
    if (doubt.finding)
        findings_add_general(&clean->findings, FINDING_DOUBTFUL_UNIT, times, doubt.finding);
}

static void doubt_measurement(CleanRecords *clean)
{
    const Series *marker = &clean->series[COHORT_MARKER];
    int32_t unmeasured = 0;
    for (int32_t i = 0; i < clean->n; i++)
        unmeasured += marker->variable.first[i] == marker->variable.first[i + 1];
    if (unmeasured > clean->n / 2 && unmeasured >= TELLING_COUNT && unmeasured < clean->n)
        findings_add_general(&clean->findings, FINDING_MOSTLY_UNMEASURED, marker->column,
                             context_format(clean->records->ctx,
                                            "%d of the %d patients have no value of \"%s\"", unmeasured,
                                            clean->n, marker->variable.name));
}

void doubts_raise(CleanRecords *clean)
{
    if (clean->invalid_patients > 0 && clean->records->layout.exclude_invalid)
        doubt_exclusions(clean);
    for (int v = 0; v < clean->records->n_variables; v++)
        if (clean->series[v].column->role == ROLE_NUMBER)
            doubt_codes(clean, &clean->series[v]);
    doubt_time_unit(clean);
    doubt_measurement(clean);
}
