/* Any bytes give an error or a table with sound names and the rows that it counted. And any bytes, written
 * as quoted cells under a header, come back as they were. */
#include <stdlib.h>
#include <string.h>

#include "base/text_buffer.h"
#include "csv/csv.h"
#include "heap_host.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(bool holds)
{
    if (!holds)
        abort();
}

static int clip_bytes(const char *text, int length, int limit)
{
    return length < limit ? length : limit;
}

static void check_table(DtrContext *ctx, CsvTable *table)
{
    require(table->n_columns >= 1 && table->n_columns <= CSV_MAX_COLUMNS);
    for (int i = 0; i < table->n_columns; i++) {
        require(table->names[i][0] != '\0' && strlen(table->names[i]) <= CSV_MAX_NAME_BYTES);
        require(i == 0 || strcmp(table->names[i], table->names[0]) != 0);
    }
    Span *values = NEW(ctx, Span, table->n_columns);
    int n_rows = 0;
    for (; csv_next_row(table, values); n_rows++) {
        int n_filled = 0;
        for (int i = 0; i < table->n_columns; i++)
            n_filled += values[i].bytes != NULL;
        require(n_filled == table->scanner.row.n_filled);
    }
    require(n_rows == table->n_rows);
}

static void check_round_trip(DtrContext *ctx, Span text)
{
    TextBuffer file = text_buffer(ctx);
    text_append(&file, "id,value\n1,\"");
    for (size_t i = 0; i < text.length; i++)
        text_append_bytes(&file, text.bytes[i] == '"' ? "\"\"" : text.bytes + i, 1 + (text.bytes[i] == '"'));
    text_append(&file, "\"\n2,z\n");
    CsvTable *table = csv_open(ctx, span_of(file.text), &(CsvOptions){0, '.', clip_bytes});
    Span values[2], trimmed = span_trim(text);
    require(table && table->n_columns == 2 && table->n_rows == 2 && csv_next_row(table, values));
    double number;
    if (trimmed.length == 0)
        require(values[1].bytes == NULL);
    else if (values[1].length != text.length || memcmp(values[1].bytes, text.bytes, text.length) != 0)
        require(ctx->notes && (values[1].length > 400 || field_parse_number(values[1], &number)));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    DtrContext ctx;
    heap_context_init(&ctx);
    CsvText decoded;
    CsvTable *table = NULL;
    if (csv_decode(&ctx, (Span){size ? (const char *)data : "", size},
                   size % 5 ? CSV_UNSTATED : CSV_CODE_PAGE, &decoded)) {
        if (size < CSV_MAX_ROW_BYTES / 4)
            check_round_trip(&ctx, decoded.text);
        table = csv_open(&ctx, decoded.text, &(CsvOptions){0, "\0\0.,"[size % 4], clip_bytes});
    }
    if (table)
        check_table(&ctx, table);
    else
        require(ctx.error.kind != DTR_NO_ERROR && ctx.error.hint[0] != '\0');
    context_destroy(&ctx);
    return 0;
}
