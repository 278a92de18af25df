#include "records/records.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define UUID_LENGTH 36
#define MAX_ORDERED_DIGITS 250
#define LARGEST_EXACT_ID 1e15
#define FIRST_CAPACITY 1024
#define LARGE_TABLE 4000000 /* rows; from here on, memory matters more than copying */
/* Integer ids are looked up directly while they are at most this many times as large as their number. */
#define SHORTCUT_SPREAD 4
/* About 8,000 years: far past any placeholder, and far short of overflow. */
#define FURTHEST_MOMENT (3000000 * MICROSECONDS_PER_DAY)

/* Without branches, which random digits would defeat. */
static bool lower_uuid(Span id, char *lowered)
{
    static const char pattern[] = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx";
    if (id.length != UUID_LENGTH)
        return false;
    unsigned char wrong = 0;
    for (size_t i = 0; i < UUID_LENGTH; i++) {
        unsigned char c = (unsigned char)id.bytes[i], lower = c | 0x20;
        unsigned char hexadecimal = ((unsigned char)(c - '0') < 10) | ((unsigned char)(lower - 'a') < 6);
        wrong |= ((pattern[i] == '-') & (c != '-')) | ((pattern[i] != '-') & !hexadecimal);
        lowered[i] = (char)lower;
    }
    return !wrong;
}

/* False unless it is digits, perhaps with a fraction. */
static bool strip_zeros(Span *number)
{
    size_t whole = span_count_digits(*number, 0);
    if (whole == 0)
        return false;
    if (whole < number->length) {
        if (number->bytes[whole] != '.' || whole + 1 + span_count_digits(*number, whole + 1) < number->length)
            return false;
        while (number->bytes[number->length - 1] == '0')
            number->length--;
        number->length -= number->length == whole + 1;
    }
    for (; whole > 1 && number->bytes[0] == '0'; whole--)
        *number = (Span){number->bytes + 1, number->length - 1};
    return true;
}

/* Programs that hold ids as floats write 7 as 7.0. But 7.1 and 7.10 may be two patients of site 7. */
static Span without_zero_fraction(Span id)
{
    size_t whole = span_count_digits(id, 0);
    bool has_one = whole > 0 && id.length == whole + 2 && memcmp(id.bytes + whole, ".0", 2) == 0;
    return has_one ? (Span){id.bytes, whole} : id;
}

/* R writes 100000 as 1e+05. A spreadsheet's 1.23457E+11 has lost digits, and 12e3 may be a code. */
static Span without_exponent(Span id, char buffer[ID_BUFFER_SIZE])
{
    double number;
    if (id.length < strlen("1e+05") || memcmp(id.bytes + id.length - strlen("e+05"), "e+", 2) != 0 ||
        !field_parse_number(id, &number) || !(number > 0 && number <= LARGEST_EXACT_ID) ||
        number != (double)(int64_t)number)
        return id;
    return (Span){buffer, (size_t)snprintf(buffer, ID_BUFFER_SIZE, "%.0f", number)};
}

bool ids_equal_as_numbers(const char *a, const char *b)
{
    Span first = span_of(a), second = span_of(b);
    return strip_zeros(&first) && strip_zeros(&second) && first.length == second.length &&
           span_count_digits(first, 0) == first.length &&
           memcmp(first.bytes, second.bytes, first.length) == 0;
}

Span ids_matching_form(Span id, bool numeric, char buffer[ID_BUFFER_SIZE])
{
    if (id.length == UUID_LENGTH + 2 && id.bytes[0] == '{' && id.bytes[UUID_LENGTH + 1] == '}' &&
        lower_uuid((Span){id.bytes + 1, UUID_LENGTH}, buffer))
        return (Span){buffer, UUID_LENGTH};
    if (lower_uuid(id, buffer))
        return memcmp(buffer, id.bytes, UUID_LENGTH) == 0 ? id : (Span){buffer, UUID_LENGTH};
    id = without_exponent(id, buffer);
    if (!numeric)
        return without_zero_fraction(id);

    bool negative = id.bytes[0] == '-';
    Span digits = {id.bytes + negative, id.length - negative};
    if (!strip_zeros(&digits))
        return id;
    if (!negative)
        return digits;
    if (digits.length >= ID_BUFFER_SIZE)
        return id;
    buffer[0] = '-';
    memcpy(buffer + 1, digits.bytes, digits.length);
    return (Span){buffer, digits.length + 1};
}

/* A number sorts by the length of its whole part, then its digits, then its spelling. Returns the end. */
static char *write_sort_text(Span id, char *text)
{
    Span digits = id;
    size_t whole = strip_zeros(&digits) ? span_count_digits(digits, 0) : 0;
    if (whole > 0 && whole <= MAX_ORDERED_DIGITS) {
        *text++ = (char)whole;
        memcpy(text, digits.bytes, digits.length);
        text += digits.length;
        if (digits.length == id.length)
            return text + 1;
        *text++ = '\1';
    } else {
        *text++ = (char)(MAX_ORDERED_DIGITS + 1);
    }
    memcpy(text, id.bytes, id.length);
    return text + id.length + 1;
}

int32_t *ids_rank(DtrContext *ctx, const Labels *ids)
{
    int32_t *rank = NEW(ctx, int32_t, ids->n);
    DtrMark mark = context_mark(ctx);
    const char **texts = NEW(ctx, const char *, ids->n);
    int32_t *order = NEW(ctx, int32_t, ids->n);
    char *next = NEW(ctx, char, 2 * ids->bytes_used + (size_t)ids->n);
    for (int32_t id = 0; id < ids->n; id++) {
        context_poll_at(ctx, id);
        texts[id] = next;
        next = write_sort_text(span_of(labels_text(ids, id)), next);
    }
    labels_order(ctx, texts, ids->n, order);
    for (int32_t place = 0; place < ids->n; place++)
        rank[order[place]] = place;
    context_release(ctx, mark);
    return rank;
}

static RecordColumn *add_column(Records *records, RecordTable *table, const char *name, ColumnRole role)
{
    RecordColumn *column = &table->columns[table->n_columns++];
    *column = (RecordColumn){.name = name,
                             .role = role,
                             .table = table,
                             .in_visits = table == &records->visits,
                             .placeholders_from = {NAN, NAN}};
    if (role == ROLE_TIME)
        records->times[records->n_times++] = column;
    return column;
}

/* Every table begins with its ids. */
static void begin_table(Records *records, RecordTable *table, const char *name, const char *id,
                        int most_columns)
{
    *table = (RecordTable){.name = name, .columns = NEW(records->ctx, RecordColumn, most_columns)};
    add_column(records, table, id, ROLE_ID);
}

Records *records_create(DtrContext *ctx, const RecordLayout *layout)
{
    Records *records = NEW(ctx, Records, 1);
    RecordTable *patients = &records->patients, *visits = &records->visits;
    records->ctx = ctx;
    records->layout = *layout;
    records->variables = NEW(ctx, RecordColumn *, 1 + layout->n_covariates + layout->n_events);

    begin_table(records, patients, layout->patients, layout->patient_id,
                PATIENT_FIXED_COLUMNS + layout->n_covariates + layout->n_events);
    add_column(records, patients, NULL, ROLE_CATEGORY);
    add_column(records, patients, layout->entry, ROLE_TIME);
    add_column(records, patients, layout->treatments.name ? NULL : layout->treatment, ROLE_TIME);
    add_column(records, patients, layout->death, ROLE_TIME);
    add_column(records, patients, layout->last_contact, ROLE_TIME);
    add_column(records, patients, layout->cluster, ROLE_CATEGORY);

    begin_table(records, visits, layout->visits, layout->visit_id,
                VISIT_FIXED_COLUMNS + layout->n_covariates);
    add_column(records, visits, layout->visit_time, ROLE_TIME);
    records->variables[records->n_variables++] = add_column(records, visits, layout->marker, ROLE_NUMBER);

    for (int i = 0; i < layout->n_covariates; i++) {
        const CovariateName *covariate = &layout->covariates[i];
        records->variables[records->n_variables++] =
            add_column(records, covariate->varying ? visits : patients, covariate->name, ROLE_COVARIATE);
    }
    for (int i = 0; i < layout->n_events; i++)
        records->variables[records->n_variables++] =
            add_column(records, patients, layout->events[i], ROLE_TIME);

    RecordTable *treatments = &records->treatments, *periods = &records->periods;
    begin_table(records, treatments, layout->treatments.name, layout->treatments.id, PRESCRIPTION_COLUMNS);
    add_column(records, treatments, layout->treatments.start, ROLE_TIME);
    add_column(records, treatments, layout->treatments.stop, ROLE_TIME);
    add_column(records, treatments, layout->treatments.days_supply, ROLE_NUMBER);
    add_column(records, treatments, layout->treatments.drug, ROLE_CATEGORY);

    begin_table(records, periods, layout->enrolment.name, layout->enrolment.id, PERIOD_COLUMNS);
    add_column(records, periods, layout->enrolment.start, ROLE_TIME);
    add_column(records, periods, layout->enrolment.stop, ROLE_TIME);
    return records;
}

static void grow(DtrContext *ctx, RecordTable *table)
{
    table->capacity += table->capacity > LARGE_TABLE ? table->capacity / 2 : table->capacity + FIRST_CAPACITY;
    for (int i = 0; i < table->n_columns; i++) {
        RecordColumn *column = &table->columns[i];
        context_poll(ctx);
        column->kind = context_resize(ctx, column->kind, (size_t)table->capacity, 1);
        column->value = context_resize(ctx, column->value, (size_t)table->capacity, sizeof(FieldValue));
    }
}

void records_add_row(Records *records, RecordTable *table)
{
    context_poll_at(records->ctx, table->n_rows);
    if (table->n_rows == table->capacity)
        grow(records->ctx, table);
    table->n_rows++;
}

bool records_check_limits(const Records *records, const RecordTable *table)
{
    DtrContext *ctx = records->ctx;
    const RecordColumn *drugs = &records->treatments.columns[PRESCRIPTION_DRUG];
    if (table->n_rows > MAX_RECORD_ROWS || records->ids.n > MAX_RECORD_ROWS)
        return context_fail(ctx, DTR_PAST_LIMIT, "%s has more than %d rows, or brings as many ids",
                            table->name, MAX_RECORD_ROWS);
    if (drugs->labels.n <= MAX_TREATMENTS)
        return true;
    context_fail(ctx, DTR_PAST_LIMIT, "column \"%s\" of %s names more than %d treatments", drugs->name,
                 table->name, MAX_TREATMENTS);
    return context_hint(ctx, "In a view, keep the drugs of the study and give the products of each one name. "
                             "With drug => NULL, all rows are one treatment.");
}

static void store(RecordColumn *column, Field field)
{
    int32_t row = column->table->n_rows - 1;
    column->kind[row] = (uint8_t)field.kind;
    column->value[row] = field.value;
    column->count[field.kind]++;
}

void records_put(Records *records, RecordColumn *column, Field field)
{
    if (field.kind == FIELD_NUMBER) {
        field.value.number += 0.0; /* no negative zero */
        if (column->role == ROLE_TIME)
            calendar_from_digits(field.value.number, &field);
    } else if (field.value.moment > FURTHEST_MOMENT || field.value.moment < -FURTHEST_MOMENT) {
        field.value.moment = field.value.moment > 0 ? FURTHEST_MOMENT : -FURTHEST_MOMENT;
    } else if (field.kind == FIELD_ZONED && records->layout.local_time) {
        field.value.moment = records->layout.local_time(records->layout.zone, field.value.moment);
    }
    store(column, field);
}

static void put_label(RecordColumn *column, int32_t label, bool padded)
{
    store(column, (Field){FIELD_TEXT, {.text = {label, padded}}});
}

static void put_id(Records *records, RecordColumn *column, Span spelled, Span trimmed)
{
    char buffer[ID_BUFFER_SIZE];
    Span key = ids_matching_form(trimmed, records->layout.numeric_ids, buffer);
    if (column->table == &records->patients && (key.bytes != spelled.bytes || key.length != spelled.length)) {
        RecordColumn *spellings = &records->patients.columns[PATIENT_ID_AS_SPELLED];
        put_label(spellings, labels_add(records->ctx, &spellings->labels, spelled), false);
    }
    put_label(column, labels_add(records->ctx, &records->ids, key), false);
}

static Span format_integer(int64_t integer, char digits[ID_BUFFER_SIZE])
{
    char *end = digits + ID_BUFFER_SIZE, *start = end;
    uint64_t magnitude = integer < 0 ? -(uint64_t)integer : (uint64_t)integer;
    do
        *--start = (char)('0' + magnitude % 10);
    while ((magnitude /= 10) > 0);
    if (integer < 0)
        *--start = '-';
    return (Span){start, (size_t)(end - start)};
}

void records_put_integer_id(Records *records, RecordColumn *column, int64_t id)
{
    if (id >= records->n_integers && id < SHORTCUT_SPREAD * ((int64_t)records->ids.n + FIRST_CAPACITY)) {
        records->n_integers = 2 * id + FIRST_CAPACITY;
        records->id_of_integer = context_resize(records->ctx, records->id_of_integer,
                                                (size_t)records->n_integers, sizeof(int32_t));
    }
    int32_t *shortcut = id >= 0 && id < records->n_integers ? &records->id_of_integer[id] : &(int32_t){0};
    char digits[ID_BUFFER_SIZE];
    if (*shortcut == 0)
        *shortcut = labels_add(records->ctx, &records->ids, format_integer(id, digits)) + 1;
    put_label(column, *shortcut - 1, false);
}

void records_put_text(Records *records, RecordColumn *column, Span text)
{
    Span trimmed = span_trim(text);
    Field field = {.kind = FIELD_NUMBER};
    bool is_time = column->role == ROLE_TIME;
    if (field_is_missing(trimmed))
        records->texts_missing++;
    else if (column->role == ROLE_ID)
        put_id(records, column, text, trimmed);
    else if (((is_time || column->role == ROLE_NUMBER) && field_parse_number(trimmed, &field.value.number)) ||
             (is_time && calendar_parse(trimmed, records->layout.date_order, &field)))
        records_put(records, column, field);
    else
        put_label(column, labels_add(records->ctx, &column->labels, trimmed), trimmed.length != text.length);
}

const char *records_id_text(const Records *records, const RecordTable *table, int32_t row)
{
    const RecordColumn *spellings = &records->patients.columns[PATIENT_ID_AS_SPELLED];
    if (table == &records->patients && spellings->kind[row] == FIELD_TEXT)
        return labels_text(&spellings->labels, spellings->value[row].text.label);
    int32_t id = records_id(table, row);
    return id < 0 ? NULL : labels_text(&records->ids, id);
}
