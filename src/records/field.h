/* One value of a record, and how it is read from the text that a CSV import leaves. Nothing is guessed. */
#pragma once

#include "base/text_buffer.h"

typedef enum {
    FIELD_MISSING,
    FIELD_NUMBER,
    FIELD_DATE,
    FIELD_TIMESTAMP,
    FIELD_ZONED, /* a timestamp with a time zone */
    FIELD_TEXT,
    N_FIELD_KINDS
} FieldKind;

typedef union {
    double number;
    int64_t moment; /* microseconds since 2000-01-01 */
    struct {
        int32_t label;
        bool padded; /* it had spaces around it */
    } text;
} FieldValue;

typedef struct {
    FieldKind kind;
    FieldValue value;
} Field;

/* Not terminated, and in any encoding that extends ASCII. */
typedef struct {
    const char *bytes;
    size_t length;
} Span;

static inline Field field_of_number(double number)
{
    return (Field){FIELD_NUMBER, {.number = number}};
}

static inline bool field_is_moment(FieldKind kind)
{
    return kind == FIELD_DATE || kind == FIELD_TIMESTAMP || kind == FIELD_ZONED;
}

static inline Span span_after(Span text, size_t length)
{
    return (Span){text.bytes + length, text.length - length};
}

Span span_of(const char *text);
bool span_begins_with(Span text, const char *prefix);
Span span_trim(Span text);
/* Ignores the case of the text; `word` is in lower case. */
bool span_is_word(Span text, const char *word);
/* The number of digits in a row from `start`. */
size_t span_count_digits(Span text, size_t start);
/* Past any + or - at `start`. */
size_t span_skip_sign(Span text, size_t start);
/* Its start, short enough for a message. */
char *span_excerpt(DtrContext *ctx, Span text);

/* These take trimmed text. */
bool field_is_missing(Span text);
/* Plain decimal or scientific notation, NaN and infinity. */
bool field_parse_number(Span text, double *number);
/* Digits in a notation that could mean several things, such as <50 or 1,234. */
bool field_resembles_number(Span text);
