/*
 * What only a whole column shows. Of times: a flag or a code given as a time, and a placeholder, which is a
 * value that many rows share far outside follow-up. Of a covariate: whether its text holds numbers or
 * categories, and which categories are spellings of one another.
 */
#include "records/cleaning.h"

#include <math.h>
#include <string.h>

/* Fewer equal values than this can be chance. */
#define TELLING_COUNT 10
/* Text with more distinct numbers than this is a number, whatever else it holds. */
#define MAX_NUMBERS_AMONG_CATEGORIES 10
#define MAX_COMPARED_SPELLINGS 10000

/*
 * How far a placeholder lies outside all other times. Entry, last contact and visits pile up by design, as at
 * the end of a study or in the waves of a survey, so they must lie further out.
 */
#define FAR_EVENT (5 * TIME_YEAR)
#define FAR_CONTACT (20 * TIME_YEAR)
#define NEARLY_ALL 0.9

void extremes_see(Extremes *extremes, double value)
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

int64_t column_count_times(const Records *records, FieldKind kind)
{
    int64_t count = 0;
    for (int i = 0; i < records->n_times; i++)
        count += records->times[i]->count[kind];
    return count;
}

static void check_event_column(const Records *records, int index, Findings *findings)
{
    const RecordColumn *column = &records->patients.columns[index];
    int32_t n = records->patients.columns[PATIENT_ID].count[FIELD_TEXT];
    int32_t zeros = 0, ones = 0, negatives = 0, numbers = 0;
    double least = 0, greatest_negative = -INFINITY;
    for (int32_t row = 0; row < records->patients.n_rows; row++) {
        double number = column->value[row].number;
        if (records_id(&records->patients, row) < 0 || column->kind[row] != FIELD_NUMBER || !isfinite(number))
            continue;
        numbers++;
        zeros += number == 0;
        ones += number == 1;
        if (number < 0) {
            negatives++;
            least = fmin(least, number);
            greatest_negative = fmax(greatest_negative, number);
        }
    }
    /* Everyone may start treatment at entry, but not everyone dies or has an event there. */
    bool telling = (ones > 0 && numbers >= TELLING_COUNT) ||
                   (numbers == n && zeros > 0 && (ones > 0 || (index != PATIENT_TREATMENT && n > 1)));
    telling &= index != PATIENT_LAST_CONTACT || (zeros > 0 && ones > 0);
    if (zeros + ones == numbers && telling && column_count_moments(column) == 0)
        findings_add_general(findings, FINDING_FLAG_AS_TIME, column,
                             context_format(records->ctx, "column \"%s\" holds only 0 and 1, in %d rows",
                                            column->name, numbers));
    if (numbers == n && negatives >= TELLING_COUNT && negatives < n && least == greatest_negative)
        findings_add_general(findings, FINDING_CODE_AS_TIME, column,
                             context_format(records->ctx, "column \"%s\" is never NULL, and is %g in %d rows",
                                            column->name, least, negatives));
}

static void check_days_among_dates(const Records *records, const RecordColumn *column, Findings *findings)
{
    if (column_count_moments(column) > 0)
        return;
    for (int32_t row = 0; row < column->table->n_rows; row++) {
        if (column->kind[row] == FIELD_NUMBER && isfinite(column->value[row].number)) {
            findings_add_general(findings, FINDING_DAYS_AMONG_DATES, column,
                                 context_format(records->ctx,
                                                "column \"%s\" holds numbers, and entry is a date",
                                                column->name));
            return;
        }
    }
}

Placeholder column_placeholder(const RecordColumn *column, int64_t moment)
{
    double day = (double)calendar_day(moment);
    if (day <= column->placeholders_from[LOW_END])
        return PLACEHOLDER_UNKNOWN;
    return day >= column->placeholders_from[HIGH_END] ? PLACEHOLDER_OPEN_END : calendar_placeholder(moment);
}

/* A column of times, in days. What concerns the low end is negated. */
typedef struct {
    RecordColumn *column;
    int32_t n_rows;
    bool dated, of_events;
    double unit; /* the days in a number's 1 */
    Extremes ends[N_ENDS];
    double reach[N_ENDS];     /* where its values end, but for outlying ones */
    int32_t numbers, periods; /* the latter are like 201503 */
} TimeSurvey;

static bool is_year_and_period(double number)
{
    return number > 190000 && number < 210000 && number == floor(number) && (int)number % 100 >= 1 &&
           (int)number % 100 <= 53;
}

static double far_gap(const TimeSurvey *survey)
{
    return survey->of_events ? FAR_EVENT : FAR_CONTACT;
}

static double gap_after(const Extremes *end, int at)
{
    return at > 0 && at < end->n ? end->value[at - 1] - end->value[at] : NAN;
}

/* As between the waves of a survey; leap years make a difference of a day. */
static bool is_even_step(const Extremes *end, int at)
{
    return fabs(gap_after(end, at) - gap_after(end, at - 1)) <= 1 ||
           fabs(gap_after(end, at) - gap_after(end, at + 1)) <= 1;
}

static double usual_reach(const TimeSurvey *survey, const Extremes *end)
{
    if (end->n == 0 || (end->n == 1 && survey->of_events))
        return -INFINITY;
    int usual = end->n - 1;
    while (usual > 0 && (gap_after(end, usual) <= far_gap(survey) || is_even_step(end, usual)))
        usual--;
    return end->value[usual];
}

static TimeSurvey survey_times(const Records *records, RecordColumn *column, bool of_events)
{
    TimeSurvey survey = {column, column->table->n_rows, column_count_moments(column) > 0, of_events};
    survey.unit = records->layout.time_unit > 0 ? records->layout.time_unit : 1;
    for (int32_t row = 0; row < survey.n_rows; row++) {
        context_poll_at(records->ctx, row);
        Field field = records_field(column, row);
        if (survey.dated ? !field_is_moment(field.kind) || calendar_placeholder(field.value.moment)
                         : field.kind != FIELD_NUMBER || !isfinite(field.value.number))
            continue;
        double value =
            survey.dated ? (double)calendar_day(field.value.moment) : field.value.number * survey.unit;
        survey.numbers += !survey.dated;
        survey.periods += !survey.dated && survey.unit >= 1 && is_year_and_period(field.value.number);
        extremes_see(&survey.ends[HIGH_END], value);
        extremes_see(&survey.ends[LOW_END], -value);
    }
    for (int end = 0; end < N_ENDS; end++)
        survey.reach[end] = usual_reach(&survey, &survey.ends[end]);
    return survey;
}

/*
 * Where follow-up begins and ends on the scale of one column. Entry is the first survey. Other columns may
 * hold history from long before it, so their low ends count only against entry itself.
 */
static void find_span(const TimeSurvey *surveys, int n, const TimeSurvey *own, double span[N_ENDS])
{
    const TimeSurvey *entry = surveys;
    bool since_entry = entry->ends[LOW_END].n == 0 || entry->dated != own->dated;
    span[HIGH_END] = span[LOW_END] = since_entry ? 0 : -INFINITY;
    for (const TimeSurvey *other = surveys; other < surveys + n; other++) {
        if (other->dated != own->dated) {
            if (other->dated)
                span[HIGH_END] = fmax(span[HIGH_END], other->reach[HIGH_END] + entry->reach[LOW_END]);
        } else if (other != own || own->ends[LOW_END].n > 1 || own == entry) {
            span[HIGH_END] = fmax(span[HIGH_END], other->reach[HIGH_END]);
            if (other == own || other == entry || own == entry)
                span[LOW_END] = fmax(span[LOW_END], other->reach[LOW_END]);
        }
    }
}

/* The index of the innermost value that many rows share far outside follow-up, or -1. */
static int find_far_pile(const TimeSurvey *survey, const double span[N_ENDS], int end)
{
    const Extremes *extremes = &survey->ends[end];
    double limit = span[end] + fmax(far_gap(survey), (span[HIGH_END] + span[LOW_END]) / 2);
    int at = isfinite(limit) ? extremes->n - 1 : -1;
    while (at >= 0 && (extremes->count[at] < TELLING_COUNT || extremes->value[at] <= limit))
        at--;
    return at;
}

/* Neither a number nor a last contact has a reading that is safe to assume. */
static void settle_placeholder(const Records *records, const TimeSurvey *survey, int end, int at,
                               Findings *findings)
{
    RecordColumn *column = survey->column;
    double value = (end == LOW_END ? -1 : 1) * survey->ends[end].value[at];
    char date[CALENDAR_TEXT_SIZE];
    if (survey->dated) {
        column->placeholders_from[end] = value;
        if (column != &records->patients.columns[PATIENT_LAST_CONTACT])
            return;
        calendar_format((Field){FIELD_DATE, {.moment = (int64_t)value * MICROSECONDS_PER_DAY}}, date);
    }
    findings_add_general(
        findings, FINDING_FAR_TIME, column,
        context_format(records->ctx, "column \"%s\" is %s in %d rows, far %s all other times", column->name,
                       survey->dated ? date : context_format(records->ctx, "%.12g", value / survey->unit),
                       survey->ends[end].count[at], end == LOW_END ? "before" : "after"));
}

/* Read as instants, such days would come before all that has a clock time on the same day. */
static bool make_dates_of_midnights(const Records *records, RecordColumn *column, int32_t n_rows)
{
    int32_t midnights = 0;
    for (int32_t row = 0; row < n_rows; row++) {
        context_poll_at(records->ctx, row);
        Field field = records_field(column, row);
        if (!field_is_moment(field.kind) || column_placeholder(column, field.value.moment))
            continue;
        if (field.value.moment % MICROSECONDS_PER_DAY != 0)
            return false;
        midnights++;
    }
    if (midnights < RECURRING)
        return false;
    for (int32_t row = 0; row < n_rows; row++)
        if (field_is_moment(column->kind[row]))
            column->kind[row] = FIELD_DATE;
    column->count[FIELD_DATE] = column_count_moments(column);
    column->count[FIELD_TIMESTAMP] = column->count[FIELD_ZONED] = 0;
    return true;
}

static void settle_midnights(const Records *records, const TimeSurvey *surveys, int n, Findings *findings)
{
    bool made_dates[MAX_TIME_COLUMNS];
    for (int i = 0; i < n; i++)
        made_dates[i] = column_count_moments(surveys[i].column) > surveys[i].column->count[FIELD_DATE] &&
                        make_dates_of_midnights(records, surveys[i].column, surveys[i].n_rows);
    if (column_count_times(records, FIELD_TIMESTAMP) + column_count_times(records, FIELD_ZONED) == 0)
        return;
    for (int i = 0; i < n; i++)
        if (made_dates[i])
            findings_add_general(findings, FINDING_MIDNIGHTS, surveys[i].column,
                                 context_format(records->ctx,
                                                "column \"%s\" is always 00:00, beside clock times",
                                                surveys[i].column->name));
}

static void check_patterns(Records *records, Findings *findings)
{
    TimeSurvey surveys[MAX_TIME_COLUMNS];
    const RecordColumn *patients = records->patients.columns;
    int n = records->n_times;
    for (int i = 0; i < n; i++) {
        RecordColumn *column = records->times[i];
        surveys[i] =
            survey_times(records, column,
                         !column->in_visits && column->table != &records->periods &&
                             column != &patients[PATIENT_ENTRY] && column != &patients[PATIENT_LAST_CONTACT]);
    }
    for (const TimeSurvey *survey = surveys; survey < surveys + n; survey++) {
        if (survey->periods > NEARLY_ALL * survey->numbers) {
            findings_add_general(findings, FINDING_YEAR_AND_MONTH, survey->column,
                                 context_format(records->ctx,
                                                "column \"%s\" holds numbers of the form YYYYMM or YYYYWW",
                                                survey->column->name));
            continue;
        }
        double span[N_ENDS];
        find_span(surveys, n, survey, span);
        for (int end = 0; end < N_ENDS; end++) {
            int at = find_far_pile(survey, span, end);
            if (at >= 0)
                settle_placeholder(records, survey, end, at, findings);
        }
    }
    settle_midnights(records, surveys, n, findings);
}

void column_check_times(Records *records, Findings *findings)
{
    const RecordTable *patients = &records->patients;
    for (int i = PATIENT_TREATMENT; i < patients->n_columns; i++)
        if (patients->columns[i].role == ROLE_TIME)
            check_event_column(records, i, findings);
    if (column_count_moments(&patients->columns[PATIENT_ENTRY]) > 0 && records->layout.time_unit == 0)
        for (int i = 1; i < records->n_times; i++)
            check_days_among_dates(records, records->times[i], findings);
    if (records->layout.local_time == NULL && column_count_times(records, FIELD_ZONED) > 0 &&
        column_count_times(records, FIELD_DATE) + column_count_times(records, FIELD_TIMESTAMP) > 0)
        findings_add_general(findings, FINDING_ASSUMED_UTC, NULL,
                             "some times have a time zone and some do not");
    check_patterns(records, findings);
}

/* A text column's distinct values, by how they read. */
typedef struct {
    Field *as_number; /* of each label; FIELD_TEXT if it is not one */
    int32_t finite, not_finite, resembling, with_comma, zero_led;
} TextSurvey;

static TextSurvey survey_text(DtrContext *ctx, const Labels *labels)
{
    TextSurvey survey = {.as_number = NEW(ctx, Field, labels->n)};
    for (int32_t label = 0; label < labels->n; label++) {
        context_poll_at(ctx, label);
        Span text = span_of(labels_text(labels, label));
        double number;
        if (field_parse_number(text, &number)) {
            survey.as_number[label] = field_of_number(number + 0.0);
            survey.finite += isfinite(number) != 0;
            survey.not_finite += !isfinite(number);
            survey.zero_led += text.bytes[0] == '0' && ascii_is_digit(text.bytes[1]);
        } else {
            survey.as_number[label].kind = FIELD_TEXT;
            survey.resembling += field_resembles_number(text);
            survey.with_comma += strchr(text.bytes, ',') != NULL;
        }
    }
    return survey;
}

/* Bands such as <5 and >=5, with no plain number among them, are categories; so are stages 1, 2, 3a, 3b. */
static bool holds_numbers(const TextSurvey *survey, int32_t n_labels)
{
    if (survey->finite > MAX_NUMBERS_AMONG_CATEGORIES || survey->finite + survey->not_finite == n_labels)
        return true;
    if (survey->resembling == 0)
        return false;
    return survey->finite > 0 || survey->resembling > MAX_NUMBERS_AMONG_CATEGORIES ||
           (survey->with_comma > 0 && survey->resembling + survey->not_finite == n_labels);
}

/* Among categories only NaN is converted, so that it is missing there too. */
static void convert_numbers(DtrContext *ctx, RecordColumn *column, int32_t n_rows, const Field *as_number)
{
    for (int32_t row = 0; row < n_rows; row++) {
        context_poll_at(ctx, row);
        if (column->kind[row] != FIELD_TEXT)
            continue;
        Field field = as_number[column->value[row].text.label];
        if (field.kind == FIELD_NUMBER && (column->role == ROLE_NUMBER || isnan(field.value.number))) {
            column->kind[row] = FIELD_NUMBER;
            column->value[row] = field.value;
        }
    }
}

static int32_t add_folded(const Records *records, Labels *folded, const char *text, bool by_look)
{
    if (by_look && records->layout.plain_characters)
        text = records->layout.plain_characters(text);
    if (records->layout.lower_case)
        text = records->layout.lower_case(text);
    char *bytes = NEW(records->ctx, char, strlen(text));
    size_t length = 0;
    for (; *text; text++)
        if (!ascii_is_space(*text))
            bytes[length++] = ascii_lower(*text);
    length -= by_look && length > 1 && bytes[length - 1] == '.';
    int32_t group = labels_add(records->ctx, folded, (Span){bytes, length});
    context_free(records->ctx, bytes);
    return group;
}

/* Points each category at a row that has the commonest spelling of it. */
static void find_usual_spellings(const Records *records, RecordColumn *column, int32_t n_rows, bool by_look)
{
    DtrContext *ctx = records->ctx;
    const Labels *labels = &column->labels;
    int32_t *usual = NEW(ctx, int32_t, labels->n);
    *(by_look ? &column->usual_look : &column->usual_spelling) = usual;
    DtrMark mark = context_mark(ctx);
    int32_t *count = NEW(ctx, int32_t, labels->n), *a_row = NEW(ctx, int32_t, labels->n);
    int32_t *group = NEW(ctx, int32_t, labels->n), *commonest = NEW(ctx, int32_t, labels->n);
    for (int32_t row = 0; row < n_rows; row++) {
        if (column->kind[row] == FIELD_TEXT) {
            count[column->value[row].text.label]++;
            a_row[column->value[row].text.label] = row;
        }
    }
    Labels folded = {0};
    for (int32_t label = 0; label < labels->n; label++) {
        context_poll(ctx);
        int32_t groups_before = folded.n;
        group[label] = add_folded(records, &folded, labels_text(labels, label), by_look);
        int32_t *best = &commonest[group[label]];
        if (folded.n > groups_before || count[label] > count[*best] ||
            (count[label] == count[*best] &&
             strcmp(labels_text(labels, label), labels_text(labels, *best)) < 0))
            *best = label;
    }
    for (int32_t label = 0; label < labels->n; label++)
        usual[label] = commonest[group[label]] == label ? -1 : a_row[commonest[group[label]]];
    context_release(ctx, mark);
}

void column_settle_covariate(Records *records, RecordColumn *column, Findings *findings)
{
    DtrContext *ctx = records->ctx;
    int32_t n_rows = column->table->n_rows;
    if (column->labels.n == 0)
        column->role = ROLE_NUMBER;
    if (column->role == ROLE_COVARIATE) {
        TextSurvey survey = survey_text(ctx, &column->labels);
        column->role = holds_numbers(&survey, column->labels.n) ? ROLE_NUMBER : ROLE_CATEGORY;
        convert_numbers(ctx, column, n_rows, survey.as_number);
        context_free(ctx, survey.as_number);
        if (column->role == ROLE_NUMBER && survey.zero_led > 0)
            findings_add_general(
                findings, FINDING_CODES_AS_NUMBERS, column,
                context_format(ctx, "covariate \"%s\" has leading zeros, like a code", column->name));
        if (column->role == ROLE_CATEGORY && survey.finite > 0)
            findings_add_general(
                findings, FINDING_NUMBERS_AS_CATEGORIES, column,
                context_format(ctx, "covariate \"%s\" holds both numbers and other text", column->name));
    }
    if (column->role == ROLE_CATEGORY && column->labels.n <= MAX_COMPARED_SPELLINGS) {
        find_usual_spellings(records, column, n_rows, false);
        find_usual_spellings(records, column, n_rows, true);
    }
}
