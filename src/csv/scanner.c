#include "csv/scanner.h"

CsvScanner csv_scanner(DtrContext *ctx, Span text)
{
    return (CsvScanner){ctx, text, ',', {0, 1}, {.cells = NEW(ctx, CsvCell, CSV_MAX_COLUMNS)}};
}

/* CR LF counts at its LF. */
static bool ends_line(const char *at, const char *end)
{
    return *at == '\n' || (*at == '\r' && (at + 1 == end || at[1] != '\n'));
}

static bool is_padding(const CsvScanner *scanner, char c)
{
    return (c == ' ' || c == '\t') && c != scanner->delimiter;
}

static const char *skip_padding(const CsvScanner *scanner, const char *at, const char *end)
{
    while (at < end && is_padding(scanner, *at))
        at++;
    return at;
}

static const char *find_cell_end(const CsvScanner *scanner, const char *at, const char *end)
{
    while (at < end && *at != scanner->delimiter && !csv_is_line_end(*at))
        at++;
    return at;
}

static const char *find_closing_quote(CsvScanner *scanner, const char *at, const char *end)
{
    for (; at < end; at++) {
        if (ends_line(at, end)) {
            scanner->row.n_lines++;
        } else if (*at == '"') {
            if (at + 1 == end || at[1] != '"')
                break;
            at++;
        }
    }
    return at;
}

/* Returns the cell's end. A quote that does not start a cell is an ordinary character, as in 5'10". */
static const char *scan_cell(CsvScanner *scanner, const char *at, const char *end, CsvCell *cell)
{
    const char *first = skip_padding(scanner, at, end);
    if (first == end || *first != '"') {
        const char *cell_end = find_cell_end(scanner, first, end), *last = cell_end;
        while (last > first && is_padding(scanner, last[-1]))
            last--;
        *cell = (CsvCell){{first, (size_t)(last - first)}, .trimmed = first != at || last != cell_end};
        return cell_end;
    }
    const char *closing = find_closing_quote(scanner, first + 1, end);
    *cell = (CsvCell){{first + 1, (size_t)(closing - first - 1)}, .quoted = true};
    if (closing == end) {
        scanner->row.fault = ROW_OPEN_QUOTE;
        return end;
    }
    const char *after = skip_padding(scanner, closing + 1, end);
    const char *cell_end = find_cell_end(scanner, after, end);
    if (cell_end != after)
        scanner->row.fault = ROW_TEXT_AFTER_QUOTE;
    return cell_end;
}

bool csv_scan_row(CsvScanner *scanner)
{
    if (scanner->next.offset >= scanner->text.length)
        return false;
    CsvRow *row = &scanner->row;
    *row = (CsvRow){.start = scanner->next, .n_lines = 1, .cells = row->cells};
    const char *start = scanner->text.bytes + row->start.offset, *at = start;
    const char *text_end = scanner->text.bytes + scanner->text.length;
    const char *end = text_end - start > CSV_MAX_ROW_BYTES ? start + CSV_MAX_ROW_BYTES + 1 : text_end;
    for (;; at++) {
        CsvCell cell;
        at = scan_cell(scanner, at, end, &cell);
        bool is_gap = scanner->aligned && cell.text.length == 0 && !cell.quoted;
        if (!is_gap && row->n_cells++ < CSV_MAX_COLUMNS)
            row->cells[row->n_cells - 1] = cell;
        if (span_trim(cell.text).length > 0) {
            row->n_filled++;
            row->extent = row->n_cells;
        }
        if (at == end || *at != scanner->delimiter)
            break;
    }
    row->text = (Span){start, (size_t)(at - start)};
    if (row->text.length > CSV_MAX_ROW_BYTES) {
        if (row->fault != ROW_OPEN_QUOTE || row->n_lines == 1)
            row->fault = ROW_TOO_LONG;
        at = text_end;
    }
    if (at < text_end)
        at += ends_line(at, text_end) ? 1 : 2;
    scanner->next = (CsvPosition){(size_t)(at - scanner->text.bytes), row->start.line + row->n_lines};
    csv_poll(scanner->ctx, row->start.offset, scanner->next.offset);
    return true;
}

bool csv_require_sound(const CsvScanner *scanner)
{
    DtrContext *ctx = scanner->ctx;
    const CsvRow *row = &scanner->row;
    if (row->fault == ROW_TOO_LONG) {
        context_fail(ctx, DTR_PAST_LIMIT, "line %d is longer than %d bytes", row->start.line,
                     CSV_MAX_ROW_BYTES);
        return context_hint(ctx, "Check that this is a CSV file, and leave out columns of long text.");
    }
    if (row->fault != ROW_SOUND) {
        context_fail(ctx, DTR_BAD_DATA, "line %d has %s", row->start.line,
                     row->fault == ROW_OPEN_QUOTE ? "a quote that is not closed"
                                                  : "a quoted value with more text after it");
        context_detail(ctx, "It begins: %s", csv_excerpt(ctx, row->text));
        return context_hint(ctx, "Put quotes around the whole value, and write a quote within it twice.");
    }
    if (row->extent <= CSV_MAX_COLUMNS)
        return true;
    context_fail(ctx, DTR_PAST_LIMIT, "line %d has %d columns, and a table can have %d", row->start.line,
                 row->extent, CSV_MAX_COLUMNS);
    return context_hint(ctx, "Leave out the columns that the analysis does not use.");
}

Span csv_cell(const CsvRow *row, int column)
{
    return column < row->n_cells && column < CSV_MAX_COLUMNS ? span_trim(row->cells[column].text)
                                                             : span_of("");
}

size_t csv_unquote(CsvCell cell, char *value)
{
    size_t length = 0;
    for (size_t i = 0; i < cell.text.length; i++) {
        value[length++] = cell.text.bytes[i];
        i += cell.quoted && cell.text.bytes[i] == '"';
    }
    return length;
}

int csv_line_at(DtrContext *ctx, Span text, size_t offset)
{
    int line = 1;
    for (size_t i = 0; i < offset; i++) {
        csv_poll(ctx, i, i + 1);
        line += ends_line(text.bytes + i, text.bytes + text.length);
    }
    return line;
}

const char *csv_excerpt(DtrContext *ctx, Span text)
{
    char *excerpt = span_excerpt(ctx, text);
    for (char *c = excerpt; *c; c++)
        if ((unsigned char)*c < ' ')
            *c = ' ';
    return excerpt;
}
