/*
 * Signs that the cleaned records do not mean what they seem to: exclusions that remove many outcomes, a code
 * such as 9999 among values, values in two units, times that are not days, and stops that only close a
 * record. None changes a value.
 */
#include "records/cleaning.h"

#include <math.h>

#define NOTABLE_SHARE 0.1
#define NOTABLE_COUNT 3

/* A pile of zeros outnumbers the values next to it, which are in turn rarer than those at the mean. */
#define PILE_RATIO 4
#define THINNING_RATIO 3

/* The histogram in which two units show as two peaks, with a valley of two bins between them. */
#define BINS_PER_DOUBLING 4
#define N_BINS 256
#define PEAK_TO_VALLEY 10
#define LEAST_PEAK_SHARE 0.002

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
            removed += clean->invalid[row] && time_is_recorded((Place){column, row});
        for (int32_t i = 0; i < clean->n; i++)
            kept += time_is_recorded((Place){column, clean->row[i]});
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
        if (value - next <= next - bulk_end || value == 2 * next) /* titres double */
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

/* The values of one variable. */
typedef struct {
    Extremes ends[N_ENDS]; /* the low end holds the values negated */
    int32_t positive;
    double mean;         /* of the positive values */
    int32_t bin[N_BINS]; /* their counts, on the log scale */
} ValueSurvey;

static ValueSurvey survey_values(const CleanRecords *clean, const CohortVariable *variable)
{
    ValueSurvey survey = {0};
    for (int32_t i = 0; i < cohort_count_values(variable, clean->n); i++) {
        context_poll_at(clean->records->ctx, i);
        double value = variable->value[i];
        if (isnan(value))
            continue;
        extremes_see(&survey.ends[HIGH_END], value);
        extremes_see(&survey.ends[LOW_END], -value);
        if (value > 0) {
            survey.mean += (value - survey.mean) / ++survey.positive;
            survey.bin[(int)fmax(0, fmin(N_BINS - 1, 0.5 * N_BINS + BINS_PER_DOUBLING * log2(value)))]++;
        }
    }
    return survey;
}

static void report_code(CleanRecords *clean, const Series *series, double value, int32_t count,
                        const char *where)
{
    const char *text = context_format(clean->records->ctx, "\"%s\" is %.15g in %d rows, %s",
                                      series->variable.name, value, count, where);
    findings_add_general(&clean->findings, FINDING_CODED_VALUE, series->column, text);
    if (!clean->doubts[DOUBT_CODED_VALUE].finding)
        clean->doubts[DOUBT_CODED_VALUE] = (CohortDoubt){text, count, true};
}

/* True zeros, as of a count or below a limit of detection, have many small values beside them. */
static bool zeros_stand_apart(const CleanRecords *clean, const CohortVariable *variable,
                              const ValueSurvey *survey)
{
    const Extremes *low = &survey->ends[LOW_END];
    if (low->n <= MANY_VALUES || low->value[0] != 0 || low->count[0] < TELLING_COUNT)
        return false;
    /* On a coarse scale the two least values are next to zero, however large they are. */
    double width = survey->mean / 10, small = fmax(width, -low->value[2]);
    int64_t near_zero = 0, near_mean = 0;
    for (int32_t i = 0; i < cohort_count_values(variable, clean->n); i++) {
        near_zero += variable->value[i] > 0 && variable->value[i] <= small;
        near_mean += variable->value[i] > survey->mean - width && variable->value[i] <= survey->mean;
    }
    return low->count[0] > PILE_RATIO * near_zero && near_mean > THINNING_RATIO * near_zero;
}

/* A value between two peaks that each have many distinct values, as a limit or a code has not; or NaN. */
static double find_valley(const ValueSurvey *survey)
{
    const Extremes *low = &survey->ends[LOW_END], *high = &survey->ends[HIGH_END];
    if (low->n < MANY_VALUES || low->value[0] > 0)
        return NAN;
    int32_t peak_from[N_BINS + 1] = {0}, peak_below = 0;
    for (int b = N_BINS - 1; b >= 0; b--)
        peak_from[b] = survey->bin[b] > peak_from[b + 1] ? survey->bin[b] : peak_from[b + 1];
    double valley = NAN, deepest = PEAK_TO_VALLEY;
    for (int b = 1; b < N_BINS; b++) {
        double value = exp2((b - 0.5 * N_BINS) / BINS_PER_DOUBLING),
               peak = fmin(peak_below, peak_from[b + 1]);
        double depth = peak / (survey->bin[b - 1] + survey->bin[b] + 1);
        if (depth > deepest && peak >= LEAST_PEAK_SHARE * survey->positive &&
            value > -low->value[MANY_VALUES - 1] && value < high->value[MANY_VALUES - 1]) {
            valley = value;
            deepest = depth;
        }
        peak_below = survey->bin[b - 1] > peak_below ? survey->bin[b - 1] : peak_below;
    }
    return valley;
}

static void doubt_values(CleanRecords *clean, const Series *series)
{
    ValueSurvey survey = survey_values(clean, &series->variable);
    for (int end = 0; end < N_ENDS; end++) {
        const Extremes *extremes = &survey.ends[end];
        /* A covariate such as a dose is often 0 or else large. */
        int code = find_code(extremes, bulk_end(&survey.ends[1 - end]), !series->is_marker);
        if (code >= 0)
            report_code(clean, series, (end == LOW_END ? -1 : 1) * extremes->value[code],
                        extremes->count[code],
                        end == LOW_END ? "far below its usual values" : "far above its usual values");
        else if (end == LOW_END && series->is_marker && zeros_stand_apart(clean, &series->variable, &survey))
            report_code(clean, series, 0, extremes->count[0], "and seldom near 0");
    }
    double valley = find_valley(&survey);
    if (isnan(valley))
        return;
    const char *text =
        context_format(clean->records->ctx, "\"%s\" falls in two separate ranges, below and above %.3g",
                       series->variable.name, valley);
    findings_add_general(&clean->findings, FINDING_MIXED_UNITS, series->column, text);
    /* The marker comes first. A covariate, such as the age of mothers and infants, may have two ranges. */
    if (!clean->doubts[DOUBT_MIXED_UNITS].finding)
        clean->doubts[DOUBT_MIXED_UNITS] = (CohortDoubt){text, valley, series->is_marker};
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
        context_poll_at(clean->records->ctx, at);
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

static bool within_calendar_years(const CleanRecords *clean)
{
    for (int32_t i = 0; i < clean->n; i++) {
        Field entry = records_field(&clean->records->patients.columns[PATIENT_ENTRY], clean->row[i]);
        if (entry.kind != FIELD_NUMBER || entry.value.number < 1900 ||
            entry.value.number + clean->last_contact[i] > 2100)
            return false;
    }
    return clean->n >= TELLING_COUNT;
}

/* Only calendar years and days that were divided by a unit give themselves away; short follow-up may well be
 * in days. */
static CohortDoubt time_unit_doubt(const CleanRecords *clean)
{
    DtrContext *ctx = clean->records->ctx;
    TimePattern pattern = time_pattern(clean);
    double longest = 0;
    for (int32_t i = 0; i < clean->n; i++)
        longest = fmax(longest, clean->last_contact[i]);
    if (within_calendar_years(clean))
        return (CohortDoubt){"the times look like calendar years", longest, true};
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

/* Episodes that were closed at death would make it seem that patients stop, and then die at once. */
static void doubt_stops(CleanRecords *clean, const Treatment *own, bool among_dead)
{
    int32_t closed = 0, open = 0;
    for (int32_t i = 0; own->form != TREATMENT_DOSES && i < clean->n; i++) {
        if (own->first[i] == own->first[i + 1] || (clean->death[i] < INFINITY) != among_dead)
            continue;
        double stop = own->stop[own->first[i + 1] - 1];
        open += stop == INFINITY;
        closed += stop == clean->last_contact[i];
    }
    if (closed >= TELLING_COUNT && closed > open)
        findings_add_general(&clean->findings, FINDING_CLOSED_EPISODES, NULL,
                             context_format(clean->records->ctx,
                                            "most episodes of \"%s\" that last until %s stop then", own->name,
                                            among_dead ? "death" : "last contact"));
}

void doubts_raise(CleanRecords *clean)
{
    if (clean->invalid_patients > 0 && clean->records->layout.exclude_invalid)
        doubt_exclusions(clean);
    for (int v = 0; v < clean->records->n_variables; v++)
        if (clean->series[v].column->role == ROLE_NUMBER)
            doubt_values(clean, &clean->series[v]);
    doubt_time_unit(clean);
    doubt_measurement(clean);
    for (int t = 0; t < clean->treatments.n; t++) {
        doubt_stops(clean, &clean->treatments.list[t], true);
        doubt_stops(clean, &clean->treatments.list[t], false);
    }
}
