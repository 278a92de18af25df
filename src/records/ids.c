#include "records/records.h"

#include <stdio.h>
#include <string.h>

#define UUID_LENGTH 36
#define MAX_ORDERED_DIGITS 250
#define LARGEST_EXACT_ID 1e15
#define POLL_INTERVAL 65536
/* The order, the ranks, the sort texts and the sort's own arrays. */
#define SORT_BYTES_PER_ID 72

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
    size_t bytes = 2 * ids->bytes_used + (size_t)ids->n;
    if (!reading_afford(ctx, (double)bytes + (double)ids->n * SORT_BYTES_PER_ID))
        return NULL;
    int32_t *rank = NEW(ctx, int32_t, ids->n);
    DtrMark mark = context_mark(ctx);
    const char **texts = NEW(ctx, const char *, ids->n);
    int32_t *order = NEW(ctx, int32_t, ids->n);
    char *next = NEW(ctx, char, bytes);
    for (int32_t id = 0; id < ids->n; id++) {
        if (id % POLL_INTERVAL == 0)
            context_poll(ctx);
        texts[id] = next;
        next = write_sort_text(span_of(labels_text(ids, id)), next);
    }
    labels_order(ctx, texts, ids->n, order);
    for (int32_t place = 0; place < ids->n; place++)
        rank[order[place]] = place;
    context_release(ctx, mark);
    return rank;
}
