#include "records/field.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define EXCERPT_BYTES 60
#define MAX_NUMBER_LENGTH 400
/* Up to this many digits, both the digits and the power of ten are exact doubles. */
#define EXACT_DIGITS 15
#define NO_BREAK_SPACE "\xC2\xA0"

Span span_of(const char *text)
{
    return (Span){text, strlen(text)};
}

bool span_begins_with(Span text, const char *prefix)
{
    return text.length >= strlen(prefix) && memcmp(text.bytes, prefix, strlen(prefix)) == 0;
}

Span span_trim(Span text)
{
    while (text.length > 0) {
        const char *end = text.bytes + text.length;
        if (ascii_is_space(end[-1]))
            text.length--;
        else if (ascii_is_space(text.bytes[0]))
            text = span_after(text, 1);
        else if (text.length >= 2 && memcmp(end - 2, NO_BREAK_SPACE, 2) == 0)
            text.length -= 2;
        else if (span_begins_with(text, NO_BREAK_SPACE))
            text = span_after(text, 2);
        else
            break;
    }
    return text;
}

bool span_is_word(Span text, const char *word)
{
    for (size_t i = 0; i < text.length; i++)
        if (word[i] == '\0' || ascii_lower(text.bytes[i]) != word[i])
            return false;
    return word[text.length] == '\0';
}

size_t span_count_digits(Span text, size_t start)
{
    size_t end = start;
    while (end < text.length && ascii_is_digit(text.bytes[end]))
        end++;
    return end - start;
}

/* Cuts only before an ASCII byte, which starts a character in every encoding that a server can have. */
char *span_excerpt(DtrContext *ctx, Span text)
{
    size_t length = text.length;
    if (length > EXCERPT_BYTES)
        for (length = EXCERPT_BYTES; length > 0 && (unsigned char)text.bytes[length] >= 0x80;)
            length--;
    return context_format(ctx, "%.*s%s", (int)length, text.bytes, length < text.length ? "..." : "");
}

bool field_is_missing(Span text)
{
    if (text.length == 0)
        return true;
    if (text.length > 4 || ascii_is_digit(text.bytes[0]))
        return false;
    /* Only in capitals: Na is sodium. */
    if (text.length == 2 && memcmp(text.bytes, "NA", 2) == 0)
        return true;
    return span_is_word(text, ".") || span_is_word(text, "n/a") || span_is_word(text, "#n/a") ||
           span_is_word(text, "null") || span_is_word(text, "\\n");
}

size_t span_skip_sign(Span text, size_t start)
{
    return start + (start < text.length && (text.bytes[start] == '-' || text.bytes[start] == '+'));
}

static bool is_exponent(Span text, size_t at)
{
    if (ascii_lower(text.bytes[at]) != 'e')
        return false;
    at = span_skip_sign(text, at + 1);
    return at < text.length && at + span_count_digits(text, at) == text.length;
}

/* One correctly rounded division, so the result is that of strtod. */
static double short_decimal(Span text, size_t decimals)
{
    int64_t digits = 0, scale = 1;
    for (size_t i = 0; i < text.length; i++)
        if (text.bytes[i] != '.')
            digits = 10 * digits + (text.bytes[i] - '0');
    for (size_t i = 0; i < decimals; i++)
        scale *= 10;
    return (double)digits / (double)scale;
}

static bool parse_magnitude(Span text, double *number)
{
    size_t whole = span_count_digits(text, 0), decimals = 0, end = whole;
    if (end < text.length && text.bytes[end] == '.') {
        decimals = span_count_digits(text, end + 1);
        end += 1 + decimals;
    }
    if (whole + decimals == 0) {
        *number = span_is_word(text, "nan") ? NAN : INFINITY;
        return isnan(*number) || span_is_word(text, "inf") || span_is_word(text, "infinity");
    }
    if (end == text.length && whole + decimals <= EXACT_DIGITS) {
        *number = short_decimal(text, decimals);
        return true;
    }
    if (text.length > MAX_NUMBER_LENGTH || (end < text.length && !is_exponent(text, end)))
        return false;
    char terminated[MAX_NUMBER_LENGTH + 1];
    memcpy(terminated, text.bytes, text.length);
    terminated[text.length] = '\0';
    *number = strtod(terminated, NULL);
    return true;
}

bool field_parse_number(Span text, double *number)
{
    size_t sign = span_skip_sign(text, 0);
    if (!parse_magnitude(span_after(text, sign), number))
        return false;
    if (sign && text.bytes[0] == '-')
        *number = -*number;
    return true;
}

bool field_resembles_number(Span text)
{
    size_t digits = 0;
    for (size_t i = span_skip_sign(text, 0); i < text.length; i++) {
        if (ascii_is_digit(text.bytes[i]))
            digits++;
        else if (strchr("<>=~,.' %", text.bytes[i]) == NULL)
            return false;
    }
    return digits > 0;
}
