/*
 * Each value is read twice, with a point and with a comma as its decimal mark. One that reads in only one way
 * proves the mark of its column. A column with no proof follows the rest of the file, or is refused.
 */
#include "csv/notation.h"

#include <string.h>

/* With this many whole hundreds beside it and no other fraction, 1.234 may well be a thousand. */
#define TELLING_COUNT 10

/* The length of a space or an apostrophe of any kind, or 0. */
static size_t spacer_length(Span text, size_t at)
{
    static const char *const spacers[] = {" ",           "'", "\xC2\xA0", "\xE2\x80\xAF", "\xE2\x80\x89",
                                          "\xE2\x80\x99"};
    for (size_t i = 0; i < sizeof spacers / sizeof *spacers; i++)
        if (span_begins_with(span_after(text, at), spacers[i]))
            return strlen(spacers[i]);
    return 0;
}

static bool is_at(Span text, size_t at, char c)
{
    return at < text.length && ascii_lower(text.bytes[at]) == c;
}

typedef enum { NOT_A_NUMBER, UNGROUPED, GROUPED_BY_MARK, GROUPED_BY_SPACE } Grouping;

static Grouping read_with_mark(Span text, char mark)
{
    size_t start = span_skip_sign(text, 0), whole = span_count_digits(text, start), at = start + whole;
    Grouping grouping = UNGROUPED;
    while (whole >= 1 && whole <= 3 && text.bytes[start] != '0' && at < text.length) {
        bool by_mark = text.bytes[at] == (mark == '.' ? ',' : '.');
        size_t length = by_mark ? 1 : spacer_length(text, at);
        if (length == 0)
            break;
        Grouping kind = by_mark ? GROUPED_BY_MARK : GROUPED_BY_SPACE;
        if (span_count_digits(text, at + length) != 3 || (grouping != UNGROUPED && grouping != kind))
            return NOT_A_NUMBER;
        grouping = kind;
        at += length + 3;
    }
    size_t decimals = is_at(text, at, mark) ? span_count_digits(text, at + 1) : 0;
    at += decimals > 0 ? 1 + decimals : 0;
    if (grouping == UNGROUPED && is_at(text, at, 'e')) {
        size_t digits = span_skip_sign(text, at + 1);
        if (span_count_digits(text, digits) > 0)
            at = digits + span_count_digits(text, digits);
    }
    return whole + decimals > 0 && at == text.length ? grouping : NOT_A_NUMBER;
}

NumberForm notation_form(Span text)
{
    static const NumberForm forms[4][4] = {
        [NOT_A_NUMBER] = {FORM_TEXT, FORM_COMMA, FORM_COMMA_GROUPED, FORM_COMMA_SPACED},
        [UNGROUPED] = {FORM_POINT, FORM_INTEGER, FORM_POINT_OR_GROUP},
        [GROUPED_BY_MARK] = {FORM_POINT_GROUPED, FORM_COMMA_OR_GROUP},
        [GROUPED_BY_SPACE] = {FORM_POINT_SPACED, [GROUPED_BY_SPACE] = FORM_SPACED}};
    if (text.length > 0 && span_count_digits(text, 0) == text.length)
        return FORM_INTEGER;
    return forms[read_with_mark(text, '.')][read_with_mark(text, ',')];
}

void notation_observe(Notation *notation, Span text, int line)
{
    if (field_is_missing(text))
        return;
    NumberForm form = notation_form(text);
    if (notation->first[form].line == 0)
        notation->first[form] = (CsvExample){text, line};
    notation->n_numbers += form != FORM_TEXT;
    notation->n_words += form == FORM_TEXT && !field_resembles_number(text);
    notation->n_hundreds += form == FORM_INTEGER && text.length == 3;
}

size_t notation_rewrite(const Notation *notation, Span text, char *plain)
{
    if (notation->mark == 0 || read_with_mark(text, notation->mark) == NOT_A_NUMBER)
        return 0;
    size_t length = 0;
    for (size_t i = 0; i < text.length; i++) {
        char c = text.bytes[i];
        if (c == notation->mark)
            plain[length++] = '.';
        else if (ascii_is_digit(c) || c == '-' || c == '+' || ascii_lower(c) == 'e')
            plain[length++] = c;
    }
    return length == text.length && memcmp(plain, text.bytes, length) == 0 ? 0 : length;
}

/* NULL if the column has no such value, or is mostly words. */
static const CsvExample *example_of(const Notation *column, NumberForm form)
{
    return column->first[form].line > 0 && column->n_numbers >= column->n_words ? &column->first[form] : NULL;
}

/* A value that is a number with this decimal mark, and not with the other. */
static const CsvExample *proof_of(const Notation *column, char mark)
{
    NumberForm first = mark == '.' ? FORM_POINT : FORM_COMMA;
    NumberForm last = mark == '.' ? FORM_POINT_SPACED : FORM_COMMA_SPACED;
    for (NumberForm form = first; form <= last; form++)
        if (example_of(column, form))
            return example_of(column, form);
    return NULL;
}

typedef struct {
    DtrContext *ctx;
    char delimiter;
    const CsvExample *point, *comma; /* the first proof of each in any column */
} FileNotation;

static bool refuse_mixture(const FileNotation *file, const char *name, const CsvExample *comma,
                           const CsvExample *point)
{
    DtrContext *ctx = file->ctx;
    context_fail(ctx, DTR_BAD_DATA, "line %d has %s in column \"%s\", but line %d has %s", comma->line,
                 csv_excerpt(ctx, comma->text), name, point->line, csv_excerpt(ctx, point->text));
    context_detail(ctx, "The file seems to have both decimal commas and decimal points.");
    return context_hint(ctx, "Write all numbers one way, or give decimal_mark => ',' or '.'. A column that "
                             "does not fit it is then kept as written.");
}

static bool refuse_ambiguity(DtrContext *ctx, const char *name, const CsvExample *value, char mark)
{
    context_fail(ctx, DTR_BAD_DATA, "line %d has %s in column \"%s\", which is ambiguous", value->line,
                 csv_excerpt(ctx, value->text), name);
    context_detail(ctx, "The %s may start the decimals, or separate thousands.",
                   mark == ',' ? "comma" : "point");
    return context_hint(ctx, "Give decimal_mark => '%c' for decimals, or decimal_mark => '%c' for thousands.",
                        mark, mark == ',' ? '.' : ',');
}

/* Other columns count only where they agree with the delimiter: 1,2 may be a list, and 250.01 a code. */
static bool file_suggests(const FileNotation *file, const Notation *column, char mark)
{
    if (mark == ',')
        return file->delimiter == ';' && file->comma && !file->point;
    return file->delimiter != ';' && !file->comma &&
           (file->point || (file->delimiter == ',' && column->n_hundreds < TELLING_COUNT));
}

static bool infer_mark(const FileNotation *file, Notation *column, const char *name)
{
    const CsvExample *point = proof_of(column, '.'), *comma = proof_of(column, ',');
    if (comma && (point || (file->point && file->delimiter != ';')))
        return refuse_mixture(file, name, comma, point ? point : file->point);
    const CsvExample *with_point = example_of(column, FORM_POINT_OR_GROUP);
    const CsvExample *with_comma = example_of(column, FORM_COMMA_OR_GROUP);
    column->mark = comma || (!point && with_comma && file_suggests(file, column, ',')) ? ',' : '.';
    /* A mark separates thousands only if another value shows that it does. */
    if (column->mark == ',')
        return !with_point || example_of(column, FORM_COMMA_GROUPED) ||
               refuse_ambiguity(file->ctx, name, with_point, '.');
    if (with_comma && !example_of(column, FORM_POINT_GROUPED))
        return refuse_ambiguity(file->ctx, name, with_comma, ',');
    return !with_point || point || file_suggests(file, column, '.') ||
           refuse_ambiguity(file->ctx, name, with_point, '.');
}

/* Adds an example of the change to the list. False if the column has none. */
static bool list_change(TextBuffer *list, const Notation *column, const char *name)
{
    static const NumberForm most_telling_first[] = {
        FORM_COMMA_GROUPED, FORM_POINT_GROUPED, FORM_COMMA_OR_GROUP, FORM_POINT_OR_GROUP,
        FORM_COMMA_SPACED,  FORM_POINT_SPACED,  FORM_COMMA,          FORM_SPACED};
    DtrContext *ctx = list->ctx;
    for (size_t i = 0; i < sizeof most_telling_first / sizeof *most_telling_first; i++) {
        const CsvExample *example = example_of(column, most_telling_first[i]);
        if (!example)
            continue;
        char *plain = NEW(ctx, char, example->text.length);
        size_t length = notation_rewrite(column, example->text, plain);
        if (length > 0)
            text_append_item(list, "; ",
                             context_format(ctx, "%s as %s in \"%s\"", csv_excerpt(ctx, example->text),
                                            csv_excerpt(ctx, (Span){plain, length}), name));
        context_free(ctx, plain);
        if (length > 0)
            return true;
    }
    return false;
}

bool names_mean_id(Span name)
{
    size_t start = name.length;
    while (start > 0 && !strchr("_ .-", name.bytes[start - 1]))
        start--;
    Span last_word = span_after(name, start);
    return span_is_word(last_word, "id") || span_is_word(last_word, "patientid");
}

bool notation_settle(DtrContext *ctx, Notation *columns, const char *const *names, int n, char delimiter,
                     char stated)
{
    FileNotation file = {ctx, delimiter};
    for (int i = n - 1; i >= 0; i--) {
        if (proof_of(&columns[i], '.'))
            file.point = proof_of(&columns[i], '.');
        if (proof_of(&columns[i], ','))
            file.comma = proof_of(&columns[i], ',');
    }
    TextBuffer changes = text_buffer(ctx), misfits = text_buffer(ctx);
    for (int i = 0; i < n; i++) {
        context_poll(ctx);
        Notation *column = &columns[i];
        /* The ids 101 234 and 101234 may be two patients, and each must be spelled alike in every file. */
        if (i == 0 || names_mean_id(span_of(names[i])))
            column->first[FORM_SPACED].line = 0;
        const CsvExample *misfit = stated ? proof_of(column, stated == '.' ? ',' : '.') : NULL;
        if (misfit)
            text_append_item(&misfits, "; ",
                             context_format(ctx, "\"%s\" (%s on line %d)", names[i],
                                            csv_excerpt(ctx, misfit->text), misfit->line));
        else if (stated)
            column->mark = stated;
        else if (!infer_mark(&file, column, names[i]))
            return false;
        if (!list_change(&changes, column, names[i]))
            column->mark = 0;
    }
    if (changes.length > 0)
        context_note(ctx, "numbers are rewritten in plain form, such as %s", changes.text);
    if (misfits.length > 0)
        context_note(ctx, "columns that do not fit decimal_mark are kept as written: %s", misfits.text);
    return true;
}
