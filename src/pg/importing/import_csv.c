/* dtr.import_csv: converts a file's encoding, and fills a new table with the caller's rights. */
#include "postgres.h"

#include "access/detoast.h"
#include "catalog/namespace.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "lib/stringinfo.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/varlena.h"
#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

#include "csv/csv.h"
#include "pg/arguments.h"
#include "pg/host.h"
#include "pg/query.h"

#define CHUNK_BYTES 65536
#define SHOWN_BEFORE 20
#define BATCH_CELLS 50000
#define BATCH_BYTES 1000000
#define MAX_FILE_MEGABYTES 500
#define BATCH_MEMORY (4 << 20)
#define SPLIT_THE_FILE "Split the file, or load it with \\copy."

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

/* `stated` names the file's encoding, or is NULL. `used` is set to the one in which it was read. */
static Span conversion_read(DtrContext *ctx, Span file, const char *stated, const char **used)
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

static RangeVar *parse_name(text *name)
{
    List *parts = NIL;
    if (!SplitIdentifierString(text_to_cstring(name), '.', &parts) || list_length(parts) < 1 ||
        list_length(parts) > 2 || *(char *)linitial(parts) == '\0' || *(char *)llast(parts) == '\0')
        ereport(ERROR, errcode(ERRCODE_INVALID_NAME),
                errmsg("\"%s\" is not a name for a table", text_to_cstring(name)),
                errhint("Write it as in SQL: 'patients', 'study.patients' or '\"My patients\"'."));
    return makeRangeVarFromNameList(textToQualifiedNameList(name));
}

static void refuse_if_taken(Oid schema, const char *name)
{
    if (OidIsValid(schema) && OidIsValid(get_relname_relid(name, schema)))
        ereport(
            ERROR, errcode(ERRCODE_DUPLICATE_TABLE),
            errmsg("%s already exists", quote_qualified_identifier(get_namespace_name_or_temp(schema), name)),
            errhint("An import never replaces a table. Drop it first, or choose another name."));
}

/* Reads a name as SQL does, and returns it quoted, with its schema. Refuses one that is taken. */
static const char *new_table_name(text *name)
{
    PreventCommandIfReadOnly("dtr.import_csv");
    RangeVar *table = parse_name(name);
    Oid schema = RangeVarGetCreationNamespace(table);
    if (!isTempNamespace(schema) &&
        !DatumGetBool(DirectFunctionCall2(has_schema_privilege_id, ObjectIdGetDatum(schema),
                                          CStringGetTextDatum("CREATE"))))
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("permission denied to create a table in schema %s", get_namespace_name(schema)),
                errhint("Run CREATE SCHEMA AUTHORIZATION CURRENT_USER first, or name a schema of yours. "
                        "'pg_temp.%s' makes a table that lasts for this session.",
                        quote_identifier(table->relname)));
    refuse_if_taken(schema, table->relname);
    /* The bare name would go on meaning these, and an analysis would read the old rows. */
    if (!table->schemaname) {
        Oid temporary, temporary_toast;
        GetTempNamespaceState(&temporary, &temporary_toast);
        refuse_if_taken(temporary, table->relname);
        refuse_if_taken(PG_CATALOG_NAMESPACE, table->relname);
    }
    return quote_qualified_identifier(get_namespace_name_or_temp(schema), table->relname);
}

static void create(const char *qualified_name, const CsvTable *table)
{
    StringInfo sql = makeStringInfo();
    appendStringInfo(sql, "CREATE TABLE %s (", qualified_name);
    for (int i = 0; i < table->n_columns; i++)
        appendStringInfo(sql, "%s%s pg_catalog.text", i ? ", " : "", quote_identifier(table->names[i]));
    appendStringInfoChar(sql, ')');
    query_run(sql->data, false);
}

/* It takes an array for each column. Values are never part of a statement, which the server may log. */
static SPIPlanPtr prepare_insert(const char *qualified_name, int n_columns)
{
    StringInfo sql = makeStringInfo();
    Oid *types = palloc((size_t)n_columns * sizeof(Oid));
    appendStringInfo(sql, "INSERT INTO %s SELECT", qualified_name);
    for (int i = 0; i < n_columns; i++) {
        appendStringInfo(sql, "%s pg_catalog.unnest($%d)", i ? "," : "", i + 1);
        types[i] = TEXTARRAYOID;
    }
    SPIPlanPtr plan = SPI_prepare_cursor(sql->data, n_columns, types, CURSOR_OPT_GENERIC_PLAN);
    if (!plan)
        elog(ERROR, "could not fill %s: %s", qualified_name, SPI_result_code_string(SPI_result));
    return plan;
}

/* The next rows as an array for each column, or NULL at the end. */
static Datum *next_batch(CsvTable *table)
{
    size_t n_columns = (size_t)table->n_columns, capacity = BATCH_CELLS / n_columns, bytes = 0;
    Span *values = palloc(n_columns * sizeof(Span));
    Datum *cells = palloc0(n_columns * capacity * sizeof(Datum));
    bool *nulls = palloc(n_columns * capacity * sizeof(bool));
    int n_rows = 0;
    for (; (size_t)n_rows < capacity && bytes < BATCH_BYTES && csv_next_row(table, values); n_rows++) {
        for (size_t i = 0, at = (size_t)n_rows; i < n_columns; i++, at += capacity) {
            nulls[at] = values[i].bytes == NULL;
            if (!nulls[at])
                cells[at] = PointerGetDatum(cstring_to_text_with_len(values[i].bytes, (int)values[i].length));
            bytes += values[i].length;
        }
    }
    if (n_rows == 0)
        return NULL;
    Datum *arrays = palloc(n_columns * sizeof(Datum));
    for (size_t i = 0; i < n_columns; i++)
        arrays[i] = PointerGetDatum(construct_md_array(cells + i * capacity, nulls + i * capacity, 1, &n_rows,
                                                       (int[]){1}, TEXTOID, -1, false, TYPALIGN_INT));
    return arrays;
}

static void new_table_fill(const char *qualified_name, CsvTable *table)
{
    SPI_connect();
    create(qualified_name, table);
    SPIPlanPtr insert = prepare_insert(qualified_name, table->n_columns);
    MemoryContext caller_memory = CurrentMemoryContext;
    MemoryContext batch_memory = AllocSetContextCreate(caller_memory, "dtr import", ALLOCSET_DEFAULT_SIZES);
    for (;; MemoryContextReset(batch_memory)) {
        MemoryContextSwitchTo(batch_memory);
        Datum *arrays = next_batch(table);
        MemoryContextSwitchTo(caller_memory);
        if (!arrays)
            break;
        int status = SPI_execute_plan(insert, arrays, NULL, false, 0);
        if (status != SPI_OK_INSERT)
            elog(ERROR, "could not fill %s: %s", qualified_name, SPI_result_code_string(status));
    }
    SPI_finish();
}

static char read_delimiter(const char *given)
{
    if (!given)
        return 0;
    if (pg_strcasecmp(given, "tab") == 0 || strcmp(given, "\\t") == 0)
        return '\t';
    if (strlen(given) != 1 || IS_HIGHBIT_SET(given[0]) || isalnum((unsigned char)given[0]) ||
        given[0] == '"' || csv_is_line_end(given[0]))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("\"%s\" cannot be the delimiter", given),
                errhint("Give one sign, such as ',' or ';', or 'tab'."));
    return given[0];
}

static char read_decimal_mark(const char *given)
{
    if (!given)
        return 0;
    if (strcmp(given, ".") != 0 && strcmp(given, ",") != 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("\"%s\" cannot be the decimal mark", given), errhint("Give '.' or ','."));
    return given[0];
}

static Span read_contents(DtrContext *ctx, Datum contents)
{
    size_t size = toast_raw_datum_size(contents) - VARHDRSZ;
    if (size > (size_t)MAX_FILE_MEGABYTES << 20)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("the file is larger than %d MB", MAX_FILE_MEGABYTES), errhint(SPLIT_THE_FILE));
    host_advise_on_memory(ctx, "importing the file", SPLIT_THE_FILE);
    if (!context_afford(ctx, (double)size + BATCH_MEMORY, "importing the file", SPLIT_THE_FILE))
        host_raise(ctx);
    ctx->bytes_in_use += size + BATCH_MEMORY; /* the server holds these, but they count */
    const bytea *bytes = DatumGetByteaPP(contents);
    return (Span){VARDATA_ANY(bytes), VARSIZE_ANY_EXHDR(bytes)};
}

/* A database with no encoding is given UTF-8. */
static int clip(const char *text, int length, int limit)
{
    int encoding = GetDatabaseEncoding();
    return pg_encoding_mbcliplen(encoding == PG_SQL_ASCII ? PG_UTF8 : encoding, text, length, limit);
}

static void announce(DtrContext *ctx, const char *name, const CsvTable *table, const char *encoding)
{
    StringInfo columns = makeStringInfo();
    for (int i = 0; i < table->n_columns; i++)
        appendStringInfo(columns, "%s%s", i ? ", " : "", quote_identifier(table->names[i]));
    ereport(NOTICE,
            errmsg("%s has %d %s, read as %s separated by %s", name, table->n_rows,
                   table->n_rows == 1 ? "row" : "rows", encoding,
                   csv_delimiter_name(ctx, table->scanner.delimiter)),
            errdetail("Line %d names the columns: %s.", table->header_line, columns->data));
}

PG_FUNCTION_INFO_V1(dtr_import_csv);

Datum dtr_import_csv(PG_FUNCTION_ARGS)
{
    Arguments arguments = arguments_of(fcinfo);
    CsvOptions options = {read_delimiter(argument_text(&arguments, "delimiter")),
                          read_decimal_mark(argument_text(&arguments, "decimal_mark")), clip};
    const char *name = new_table_name(DatumGetTextPP(argument_required(&arguments, "name"))), *encoding;
    DtrContext *ctx = host_context();
    Span file = read_contents(ctx, argument_required(&arguments, "contents"));
    Span text = conversion_read(ctx, file, argument_text(&arguments, "encoding"), &encoding);
    CsvTable *table = csv_open(ctx, text, &options);
    if (!table)
        host_raise(ctx);
    new_table_fill(name, table);
    announce(ctx, name, table, encoding);
    int64 n_rows = table->n_rows;
    host_finish(ctx);
    PG_RETURN_INT64(n_rows);
}
