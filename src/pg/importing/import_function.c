/* dtr.import_csv */
#include "pg/arguments.h"

#include "access/detoast.h"
#include "lib/stringinfo.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"
#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

#include "csv/encoding.h"
#include "pg/host.h"
#include "pg/importing/conversion.h"
#include "pg/importing/new_table.h"

#define MAX_FILE_MEGABYTES 500
#define BATCH_MEMORY (4 << 20)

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
                errmsg("the file is larger than %d MB", MAX_FILE_MEGABYTES),
                errhint("Split the file, or load it with \\copy."));
    if (!csv_afford(ctx, (double)size + BATCH_MEMORY))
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
    StringInfoData columns;
    initStringInfo(&columns);
    for (int i = 0; i < table->n_columns; i++)
        appendStringInfo(&columns, "%s%s", i ? ", " : "", quote_identifier(table->names[i]));
    ereport(NOTICE,
            errmsg("%s has %d %s, read as %s separated by %s", name, table->n_rows,
                   table->n_rows == 1 ? "row" : "rows", encoding,
                   csv_delimiter_name(ctx, table->scanner.delimiter)),
            errdetail("Line %d names the columns: %s.", table->header_line, columns.data));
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
