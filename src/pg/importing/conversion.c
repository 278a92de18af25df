#include "pg/importing/conversion.h"

#include "catalog/namespace.h"
#include "mb/pg_wchar.h"

#include "csv/encoding.h"
#include "csv/scanner.h"
#include "pg/host.h"

#define CHUNK_BYTES 65536
#define SHOWN_BEFORE 20

/* Sets the code page too, if that is what the name stands for. */
static CsvEncoding encoding_named(const char *name, int *code_page)
{
    char *key = palloc0(strlen(name) + 1), *end = key;
    for (const char *c = name; *c; c++)
        if (!strchr("-_ ", *c))
            *end++ = ascii_lower(*c);
    if (strcmp(key, "utf16") == 0)
        return CSV_UTF16;
    if (strcmp(key, "utf16le") == 0)
        return CSV_UTF16_LE;
    if (strcmp(key, "utf16be") == 0)
        return CSV_UTF16_BE;
    *code_page = pg_char_to_encoding(strncmp(key, "cp", 2) == 0 ? psprintf("win%s", key + 2) : key);
    if (*code_page < 0 || *code_page == PG_SQL_ASCII)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("encoding \"%s\" is not known", name),
                errhint("Give UTF-16, or one of PostgreSQL's names, such as UTF8, WIN1252 or SJIS."));
    return *code_page == PG_UTF8 ? CSV_UTF8 : CSV_CODE_PAGE;
}

/* ASCII does not grow. */
static size_t converted_size(DtrContext *ctx, Span text)
{
    size_t size = text.length;
    for (size_t i = 0; i < text.length; i++) {
        csv_poll(ctx, i, i + 1);
        size += IS_HIGHBIT_SET(text.bytes[i]) ? MAX_CONVERSION_GROWTH - 1 : 0;
    }
    return size;
}

static __attribute__((noreturn)) void refuse_character(DtrContext *ctx, int line, int from, int to)
{
    if (to == PG_UTF8) {
        context_fail(ctx, DTR_BAD_DATA, "line %d is not valid %s", line, pg_encoding_to_char(from));
        context_hint(ctx, "Save the file as \"CSV UTF-8\", or name its encoding with encoding => '...'.");
    } else {
        context_fail(ctx, DTR_BAD_DATA, "line %d has a character that the database's encoding, %s, lacks",
                     line, pg_encoding_to_char(to));
        context_hint(ctx, "Replace the character, or use a database whose encoding is UTF8.");
    }
    host_raise(ctx);
}

/* In chunks, so that it can be cancelled and can tell where it failed. */
static Span convert(DtrContext *ctx, Span text, int from, int to)
{
    size_t capacity = converted_size(ctx, text), length = 0;
    if (capacity == text.length)
        return text;
    Oid function = FindDefaultConversionProc(from, to);
    if (!OidIsValid(function))
        ereport(
            ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("PostgreSQL cannot convert %s to %s", pg_encoding_to_char(from), pg_encoding_to_char(to)));
    int chunk_room = CHUNK_BYTES * MAX_CONVERSION_GROWTH + 1;
    if (!csv_afford(ctx, (double)capacity + chunk_room))
        host_raise(ctx);
    char *bytes = NEW(ctx, char, capacity + (size_t)chunk_room);
    for (size_t at = 0; at < text.length;) {
        context_poll(ctx);
        int taken = pg_do_encoding_conversion_buf(function, from, to, (unsigned char *)text.bytes + at,
                                                  (int)Min(text.length - at, CHUNK_BYTES),
                                                  (unsigned char *)bytes + length, chunk_room, true);
        if (taken == 0)
            refuse_character(ctx, csv_line_at(ctx, text, at), from, to);
        at += (size_t)taken;
        length += strlen(bytes + length);
        if (length > capacity)
            elog(ERROR, "text grew more than an encoding conversion may let it");
    }
    return (Span){bytes, length};
}

/* The words around the first character beyond ASCII, by which a reader can judge the guess. */
static void note_guess(DtrContext *ctx, Span text, int line)
{
    size_t first = 0;
    for (; first < text.length && !IS_HIGHBIT_SET(text.bytes[first]); first++)
        csv_poll(ctx, first, first + 1);
    size_t start = first, end = first;
    while (start > 0 && first - start < SHOWN_BEFORE && !strchr(",;|\t\r\n\"", text.bytes[start - 1]))
        start--;
    while (end < text.length && end - first < CHUNK_BYTES && !strchr(",;|\t\r\n\"", text.bytes[end]))
        end++;
    context_note(ctx,
                 "the file is not UTF-8, and is taken to be WIN1252; if \"%s\" on line %d is wrong, "
                 "import it again with encoding => '...'",
                 csv_excerpt(ctx, (Span){text.bytes + start, end - start}), line);
}

Span conversion_read(DtrContext *ctx, Span file, const char *stated, const char **used)
{
    int code_page = PG_WIN1252, database = GetDatabaseEncoding();
    CsvText decoded;
    if (!csv_decode(ctx, file, stated ? encoding_named(stated, &code_page) : CSV_UNSTATED, &decoded))
        host_raise(ctx);
    Span text = decoded.text;
    *used = decoded.encoding == CSV_UTF8 ? "UTF-8" : "UTF-16";
    if (decoded.encoding == CSV_CODE_PAGE) {
        *used = pg_encoding_to_char(code_page);
        text = convert(ctx, text, code_page, PG_UTF8);
    }
    if (database != PG_UTF8 && database != PG_SQL_ASCII)
        text = convert(ctx, text, PG_UTF8, database);
    if (decoded.guessed_at > 0)
        note_guess(ctx, text, decoded.guessed_at);
    return text;
}
