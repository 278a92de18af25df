#include "records/records.h"

#include <math.h>
#include <string.h>

#define FIRST_CAPACITY 1024
#define LARGE_TABLE 4000000 /* rows; from here on, memory matters more than copying */
#define POLL_INTERVAL 1024
/* Integer ids are looked up directly while they are at most this many times as large as their number. */
#define SHORTCUT_SPREAD 4
/* About 8,000 years: far past any placeholder, and far short of overflow. */
#define FURTHEST_MOMENT (3000000 * MICROSECONDS_PER_DAY)

static RecordColumn *add_column(Records *records, RecordTable *table, const char *name, ColumnRole role)
{
    RecordColumn *column = &table->columns[table->n_columns++];
    *column = (RecordColumn){
        .name = name, .role = role, .in_visits = table == &records->visits, .placeholders_from = {NAN, NAN}};
    return column;
}

Records *records_create(DtrContext *ctx, const RecordLayout *layout)
{
    Records *records = NEW(ctx, Records, 1);
    RecordTable *patients = &records->patients, *visits = &records->visits;
    records->ctx = ctx;
    records->layout = *layout;
    records->variables = NEW(ctx, RecordColumn *, 1 + layout->n_covariates + layout->n_events);

    patients->name = layout->patients;
    patients->columns =
        NEW(ctx, RecordColumn, PATIENT_FIXED_COLUMNS + layout->n_covariates + layout->n_events);
    add_column(records, patients, layout->patient_id, ROLE_ID);
    add_column(records, patients, NULL, ROLE_CATEGORY);
    add_column(records, patients, layout->entry, ROLE_TIME);
    add_column(records, patients, layout->treatment, ROLE_TIME);
    add_column(records, patients, layout->death, ROLE_TIME);
    add_column(records, patients, layout->last_contact, ROLE_TIME);

    visits->name = layout->visits;
    visits->columns = NEW(ctx, RecordColumn, VISIT_FIXED_COLUMNS + layout->n_covariates);
    add_column(records, visits, layout->visit_id, ROLE_ID);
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
    return records;
}

static bool grow(DtrContext *ctx, RecordTable *table)
{
    if (table->n_rows >= MAX_RECORD_ROWS)
        return context_fail(ctx, DTR_PAST_LIMIT, "%s has more than %d rows", table->name, MAX_RECORD_ROWS);
    int32_t more = table->capacity > LARGE_TABLE ? table->capacity / 2 : table->capacity + FIRST_CAPACITY;
    if (more > MAX_RECORD_ROWS - table->capacity)
        more = MAX_RECORD_ROWS - table->capacity;
    double moved = (double)table->capacity * sizeof(FieldValue);
    if (!reading_afford(ctx, (double)more * table->n_columns * (1 + sizeof(FieldValue)) + moved))
        return false;
    table->capacity += more;
    for (int i = 0; i < table->n_columns; i++) {
        RecordColumn *column = &table->columns[i];
        context_poll(ctx);
        column->kind = context_resize(ctx, column->kind, (size_t)table->capacity, 1);
        column->value = context_resize(ctx, column->value, (size_t)table->capacity, sizeof(FieldValue));
    }
    return true;
}

bool records_add_row(Records *records, RecordTable *table)
{
    if (table->n_rows % POLL_INTERVAL == 0)
        context_poll(records->ctx);
    if (table->n_rows == table->capacity && !grow(records->ctx, table))
        return false;
    table->n_rows++;
    return true;
}

static void store(const Records *records, RecordColumn *column, Field field)
{
    int32_t row = (column->in_visits ? records->visits.n_rows : records->patients.n_rows) - 1;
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
    store(records, column, field);
}

static bool put_label(Records *records, RecordColumn *column, Labels *labels, Span text, bool padded)
{
    Field field = {.kind = FIELD_TEXT};
    field.value.text.label = labels_add(records->ctx, labels, text);
    field.value.text.padded = padded;
    if (field.value.text.label < 0)
        return false;
    store(records, column, field);
    return true;
}

static bool put_id(Records *records, RecordColumn *column, Span spelled, Span trimmed)
{
    char buffer[ID_BUFFER_SIZE];
    Span key = ids_matching_form(trimmed, records->layout.numeric_ids, buffer);
    if (!column->in_visits && (key.bytes != spelled.bytes || key.length != spelled.length)) {
        RecordColumn *spellings = &records->patients.columns[PATIENT_ID_AS_SPELLED];
        if (!put_label(records, spellings, &spellings->labels, spelled, false))
            return false;
    }
    return put_label(records, column, &records->ids, key, false);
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

bool records_put_integer_id(Records *records, RecordColumn *column, int64_t id)
{
    if (id >= records->n_integers && id < SHORTCUT_SPREAD * ((int64_t)records->ids.n + FIRST_CAPACITY)) {
        records->n_integers = 2 * id + FIRST_CAPACITY;
        records->id_of_integer = context_resize(records->ctx, records->id_of_integer,
                                                (size_t)records->n_integers, sizeof(int32_t));
    }
    int32_t *shortcut = id >= 0 && id < records->n_integers ? &records->id_of_integer[id] : NULL;
    Field field = {.kind = FIELD_TEXT};
    field.value.text.label = shortcut ? *shortcut - 1 : -1;
    if (field.value.text.label < 0) {
        char digits[ID_BUFFER_SIZE];
        field.value.text.label = labels_add(records->ctx, &records->ids, format_integer(id, digits));
        if (field.value.text.label < 0)
            return false;
        if (shortcut)
            *shortcut = field.value.text.label + 1;
    }
    store(records, column, field);
    return true;
}

bool records_put_text(Records *records, RecordColumn *column, Span text)
{
    Span trimmed = span_trim(text);
    if (field_is_missing(trimmed)) {
        records->texts_missing++;
        return true;
    }
    if (column->role == ROLE_ID)
        return put_id(records, column, text, trimmed);

    Field field = {.kind = FIELD_NUMBER};
    bool is_time = column->role == ROLE_TIME;
    if (((is_time || column->role == ROLE_NUMBER) && field_parse_number(trimmed, &field.value.number)) ||
        (is_time && calendar_parse(trimmed, records->layout.date_order, &field))) {
        records_put(records, column, field);
        return true;
    }
    return put_label(records, column, &column->labels, trimmed, trimmed.length != text.length);
}

const char *records_id_text(const Records *records, bool in_visits, int32_t row)
{
    const RecordColumn *spellings = &records->patients.columns[PATIENT_ID_AS_SPELLED];
    if (!in_visits && spellings->kind[row] == FIELD_TEXT)
        return labels_text(&spellings->labels, spellings->value[row].text.label);
    int32_t id = records_id(in_visits ? &records->visits : &records->patients, row);
    return id < 0 ? NULL : labels_text(&records->ids, id);
}
