/* The rows of the tables as they were read, in columns, before any is judged. */
#pragma once

#include "records/calendar.h"
#include "records/cohort.h"
#include "records/labels.h"

#define MAX_COVARIATES 1500
#define MAX_EVENTS 20
#define MAX_CATEGORIES 2000
#define MAX_RECORD_ROWS 1000000000

/* What a column's text is read as. */
typedef enum {
    ROLE_ID,
    ROLE_TIME,
    ROLE_NUMBER,
    ROLE_CATEGORY,
    ROLE_COVARIATE /* a number or a category, as its values turn out */
} ColumnRole;

/* The columns of each table. Covariates follow, and then events. */
enum {
    PATIENT_ID,
    PATIENT_ID_AS_SPELLED, /* where that differs from the form in which ids are matched */
    PATIENT_ENTRY,
    PATIENT_TREATMENT,
    PATIENT_DEATH,
    PATIENT_LAST_CONTACT,
    PATIENT_CLUSTER,
    PATIENT_FIXED_COLUMNS
};
enum { VISIT_ID, VISIT_TIME, VISIT_MARKER, VISIT_FIXED_COLUMNS };
enum {
    PRESCRIPTION_ID,
    PRESCRIPTION_START,
    PRESCRIPTION_STOP,
    PRESCRIPTION_SUPPLY,
    PRESCRIPTION_DRUG,
    PRESCRIPTION_COLUMNS
};
enum { PERIOD_ID, PERIOD_START, PERIOD_STOP, PERIOD_COLUMNS };

/* Four of the patients besides the events, one of the visits, and two each of treatments and enrolment. */
#define MAX_TIME_COLUMNS (MAX_EVENTS + 9)

enum { HIGH_END, LOW_END, N_ENDS };

typedef struct RecordTable RecordTable;

typedef struct {
    const char *name; /* NULL if the table has no such column: every value is missing */
    ColumnRole role;
    const RecordTable *table;
    bool in_visits;
    uint8_t *kind;
    FieldValue *value;
    int32_t count[N_FIELD_KINDS];     /* as read; missing values are not counted */
    Labels labels;                    /* of its text; that of ids is in Records.ids */
    int32_t *usual_spelling;          /* for each category: a row with a commoner spelling of it, or -1 */
    int32_t *usual_look;              /* the same, among spellings that merely look alike */
    double placeholders_from[N_ENDS]; /* the day from which, outwards, dates stand for none; or NaN */
} RecordColumn;

struct RecordTable {
    const char *name;
    int32_t n_rows, capacity;
    int n_columns;
    RecordColumn *columns;
};

typedef struct {
    const char *name;
    bool varying;
} CovariateName;

static inline bool users_are_new(TreatmentUsers users)
{
    return users == USERS_NEW || users == USERS_STARTING;
}

/* The table of treatments. Its name, and any column but the id and the start, may be NULL. */
typedef struct {
    const char *name, *id, *start, *stop, *days_supply, *drug;
    bool lacks_stops; /* their column was left to the default, and is not there */
    double gap;
    TreatmentUsers users;
} TreatmentLayout;

/* The table of periods of enrolment. Its name, or the stop, may be NULL. */
typedef struct {
    const char *name, *id, *start, *stop;
    double gap, washout;
} EnrolmentLayout;

/* The names of the tables and columns, and how to read them. */
typedef struct {
    const char *patients, *visits;
    const char *patient_id, *entry, *treatment, *death, *last_contact, *cluster;
    const char *visit_id, *visit_time, *marker;
    int n_covariates;
    CovariateName *covariates;
    int n_events;
    const char **events;
    TreatmentLayout treatments; /* with these, the column `treatment` is not read */
    EnrolmentLayout enrolment;
    const char *eligible; /* a condition, or NULL */
    Trials trials;        /* only `every` and `most` */
    double time_unit;     /* the days in a time of 1; 0 if not stated */
    Field study_end;      /* missing if there is none */
    double lookback;
    bool exclude_invalid;
    bool numeric_ids; /* one table's ids are typed as numbers, so that 007 and 7.0 in the other are 7 */
    CalendarOrder date_order;
    /* The moment on the clocks of a time zone; NULL for UTC. */
    int64_t (*local_time)(void *zone, int64_t utc);
    void *zone;
    /* Lower case beyond ASCII; optional. */
    const char *(*lower_case)(const char *text);
    /* One coding for characters that look the same; optional. */
    const char *(*plain_characters)(const char *text);
} RecordLayout;

/* Whether time zero, and who has one, is found only after cleaning: see time_zero.c. */
static inline bool layout_seeks_time_zero(const RecordLayout *layout)
{
    return layout->eligible || layout->trials.every > 0 || layout->enrolment.name ||
           layout->treatments.users == USERS_STARTING || layout->treatments.users == USERS_CURRENT;
}

typedef struct {
    DtrContext *ctx;
    RecordLayout layout;
    RecordTable patients, visits, treatments, periods;
    int n_times;
    RecordColumn *times[MAX_TIME_COLUMNS]; /* entry first */
    int n_variables;
    RecordColumn **variables; /* the marker, the covariates, then the events */
    Labels ids;
    int32_t *id_of_integer; /* a shortcut for small integers: the index in ids plus 1, or 0 if unknown */
    int64_t n_integers;
    int64_t texts_missing;
} Records;

Records *records_create(DtrContext *ctx, const RecordLayout *layout);
/* Appends a row of missing values, which the next calls fill. */
void records_add_row(Records *records, RecordTable *table);
/* A number or a moment. Not for ids. */
void records_put(Records *records, RecordColumn *column, Field field);
void records_put_text(Records *records, RecordColumn *column, Span text);
void records_put_integer_id(Records *records, RecordColumn *column, int64_t id);
/* Must follow each row. False, with an error, if there are too many rows or drugs. */
bool records_check_limits(const Records *records, const RecordTable *table);

static inline Field records_field(const RecordColumn *column, int32_t row)
{
    return (Field){(FieldKind)column->kind[row], column->value[row]};
}

static inline const RecordColumn *records_event(const Records *records, int event)
{
    return records->variables[1 + records->layout.n_covariates + event];
}

/* A row's index in Records.ids, or -1 if it has no id. */
static inline int32_t records_id(const RecordTable *table, int32_t row)
{
    const RecordColumn *ids = &table->columns[PATIENT_ID];
    return ids->kind[row] == FIELD_TEXT ? ids->value[row].text.label : -1;
}

/* A row's id as its table spells it; NULL if it has none. */
const char *records_id_text(const Records *records, const RecordTable *table, int32_t row);

/* Ids are matched and ordered by their text, so that their type and collation do not matter. */

#define ID_BUFFER_SIZE 36

/*
 * A uuid in lower case and without braces; 100000 for 1e+05; with `numeric`, a number without needless zeros.
 * The result lies in the id or in the buffer.
 */
Span ids_matching_form(Span id, bool numeric, char buffer[ID_BUFFER_SIZE]);
/* Whether they are one whole number, but for zeros. Such ids have neighbouring ranks. */
bool ids_equal_as_numbers(const char *a, const char *b);
/* Each id's place: unsigned numbers by value, then the rest byte by byte. */
int32_t *ids_rank(DtrContext *ctx, const Labels *ids);
