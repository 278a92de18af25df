#include "records/column_checks.h"

#include <math.h>
#include <string.h>

#define POLL_INTERVAL 65536
/* Fewer equal values than this can be chance. */
#define TELLING_COUNT 10
/* Text with more distinct numbers than this is a number, whatever else it holds. */
#define MAX_NUMBERS_AMONG_CATEGORIES 10
#define MAX_COMPARED_SPELLINGS 10000

int64_t column_count_times(const Records *records, FieldKind kind)
{
    int64_t count = records->visits.columns[VISIT_TIME].count[kind];
    for (int i = PATIENT_ENTRY; i < records->patients.n_columns; i++)
        if (records->patients.columns[i].role == ROLE_TIME)
            count += records->patients.columns[i].count[kind];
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

static void check_days_among_dates(const Records *records, const RecordColumn *column, int32_t n_rows,
                                   Findings *findings)
{
    if (column_count_moments(column) > 0)
        return;
    for (int32_t row = 0; row < n_rows; row++) {
        if (column->kind[row] == FIELD_NUMBER && isfinite(column->value[row].number)) {
            findings_add_general(findings, FINDING_DAYS_AMONG_DATES, column,
                                 context_format(records->ctx,
                                                "column \"%s\" holds numbers, and entry is a date",
                                                column->name));
            return;
        }
    }
}

void column_check_times(const Records *records, Findings *findings)
{
    const RecordTable *patients = &records->patients, *visits = &records->visits;
    for (int i = PATIENT_TREATMENT; i < patients->n_columns; i++)
        if (patients->columns[i].role == ROLE_TIME)
            check_event_column(records, i, findings);
    if (column_count_moments(&patients->columns[PATIENT_ENTRY]) > 0 && records->layout.time_unit == 0) {
        for (int i = PATIENT_TREATMENT; i < patients->n_columns; i++)
            if (patients->columns[i].role == ROLE_TIME)
                check_days_among_dates(records, &patients->columns[i], patients->n_rows, findings);
        check_days_among_dates(records, &visits->columns[VISIT_TIME], visits->n_rows, findings);
    }
    if (records->layout.local_time == NULL && column_count_times(records, FIELD_ZONED) > 0 &&
        column_count_times(records, FIELD_DATE) + column_count_times(records, FIELD_TIMESTAMP) > 0)
        findings_add_general(findings, FINDING_ASSUMED_UTC, NULL,
                             "some times have a time zone and some do not");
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
        if (label % POLL_INTERVAL == 0)
            context_poll(ctx);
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
        if (row % POLL_INTERVAL == 0)
            context_poll(ctx);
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
static bool find_usual_spellings(const Records *records, RecordColumn *column, int32_t n_rows, bool by_look)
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
        if ((group[label] = add_folded(records, &folded, labels_text(labels, label), by_look)) < 0)
            return false;
        int32_t *best = &commonest[group[label]];
        if (folded.n > groups_before || count[label] > count[*best] ||
            (count[label] == count[*best] &&
             strcmp(labels_text(labels, label), labels_text(labels, *best)) < 0))
            *best = label;
    }
    for (int32_t label = 0; label < labels->n; label++)
        usual[label] = commonest[group[label]] == label ? -1 : a_row[commonest[group[label]]];
    context_release(ctx, mark);
    return true;
}

bool column_settle_covariate(Records *records, RecordColumn *column, Findings *findings)
{
    DtrContext *ctx = records->ctx;
    int32_t n_rows = column->in_visits ? records->visits.n_rows : records->patients.n_rows;
    if (column->labels.n == 0) {
        column->role = ROLE_NUMBER;
        return true;
    }
    if (column->role == ROLE_COVARIATE) {
        if (!reading_afford(ctx, (double)column->labels.n * sizeof(Field)))
            return false;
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
    if (column->role == ROLE_CATEGORY && column->labels.n <= MAX_COMPARED_SPELLINGS)
        return find_usual_spellings(records, column, n_rows, false) &&
               find_usual_spellings(records, column, n_rows, true);
    return true;
}
