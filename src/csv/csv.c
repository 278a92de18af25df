#include "csv/csv.h"

#include <string.h>

#include "records/calendar.h"

static bool is_plain(const char *name)
{
    for (; *name; name++)
        if (*name != '_' && !ascii_is_digit(*name) && (ascii_lower(*name) < 'a' || ascii_lower(*name) > 'z'))
            return false;
    return true;
}

/* With single spaces. What SQL could write without quotes is put in lower case, as SQL would. */
static const char *names_from_cell(DtrContext *ctx, CsvCell cell)
{
    cell.text = span_trim(cell.text);
    char *name = NEW(ctx, char, cell.text.length + 1);
    size_t written = csv_unquote(cell, name), length = 0;
    for (size_t i = 0; i < written; i++) {
        if ((unsigned char)name[i] > ' ')
            name[length++] = name[i];
        else if (length > 0 && name[length - 1] != ' ')
            name[length++] = ' ';
    }
    name[length] = '\0';
    if (is_plain(name))
        for (size_t i = 0; i < length; i++)
            name[i] = ascii_lower(name[i]);
    return name;
}

/* Every table has these already. */
static bool is_reserved(const char *name)
{
    static const char *const reserved[] = {"cmax", "cmin", "ctid", "tableoid", "xmax", "xmin"};
    for (size_t i = 0; i < sizeof reserved / sizeof *reserved; i++)
        if (strcmp(name, reserved[i]) == 0)
            return true;
    return false;
}

static bool has_twin(DtrContext *ctx, const char *const *names, int n, int column)
{
    context_poll(ctx);
    for (int i = 0; i < n; i++)
        if (i != column && names[i] && strcmp(names[i], names[column]) == 0)
            return true;
    return false;
}

static const char *fit(DtrContext *ctx, const char *name, const char *suffix, CsvClip clip)
{
    int length = clip(name, (int)strlen(name), CSV_MAX_NAME_BYTES - (int)strlen(suffix));
    return context_format(ctx, "%.*s%s", length, name, suffix);
}

/*
 * Makes the names distinct, short enough and not empty, and notes each change. Skips those that are NULL.
 * Twins are all numbered, so that an analysis cannot take one of them for the other.
 */
static bool names_settle(DtrContext *ctx, const char **names, int n, CsvClip clip)
{
    const char **clipped = NEW(ctx, const char *, n);
    for (int i = 0; i < n; i++)
        clipped[i] = names[i] ? fit(ctx, names[i], "", clip) : NULL;
    TextBuffer changes = text_buffer(ctx);
    for (int i = 0; i < n; i++) {
        if (!names[i])
            continue;
        const char *name = clipped[i], *reason = NULL;
        if (name[0] == '\0')
            reason = "has no name";
        else if (is_reserved(name))
            reason = "has a name that PostgreSQL keeps for itself";
        else if (has_twin(ctx, clipped, n, i))
            reason = "shares its name";
        if (reason)
            name = fit(ctx, name[0] ? name : "column", context_format(ctx, "_%d", i + 1), clip);
        else if (strlen(names[i]) > CSV_MAX_NAME_BYTES)
            reason = "has too long a name";
        if (reason)
            text_append_item(&changes, "; ",
                             context_format(ctx, "column %d %s, and becomes \"%s\"", i + 1, reason, name));
        names[i] = name;
    }
    for (int i = 0; i < n; i++) {
        if (names[i] && has_twin(ctx, names, n, i)) {
            context_fail(ctx, DTR_BAD_DATA, "two columns would be named \"%s\"", names[i]);
            return context_hint(ctx, "Give each column a name of its own in the header.");
        }
    }
    if (changes.length > 0)
        context_note(ctx, "%s", changes.text);
    return true;
}

typedef struct {
    int n_cells, n_named; /* of the header */
    int n_columns;        /* those that the header spans, named or not */
    int first_line, first_n_cells;
    bool *filled;
    int n_trimmed, n_spanning, first_spanning;
    CsvExample day_first, month_first; /* dates that can be read in one order only */
} Survey;

const char *csv_delimiter_name(DtrContext *ctx, char delimiter)
{
    switch (delimiter) {
    case ',':
        return "commas";
    case ';':
        return "semicolons";
    case '\t':
        return "tabs";
    case ' ':
        return "spaces";
    default:
        return context_format(ctx, "'%c'", delimiter);
    }
}

/* A row with a cell too many or too few may have its values under the wrong names, even if its last cell is
 * blank. So only a delimiter that ends every row is let pass. */
static bool require_fit(const CsvTable *table, const Survey *survey)
{
    const CsvRow *row = &table->scanner.row;
    int line = row->start.line, n_cells = row->n_cells;
    if (survey->first_n_cells > survey->n_cells && n_cells != survey->first_n_cells) {
        if (n_cells == survey->n_cells) {
            line = survey->first_line;
            n_cells = survey->first_n_cells;
        }
    } else if (n_cells >= survey->n_named && row->extent <= survey->n_cells &&
               (n_cells <= survey->n_cells || n_cells == survey->first_n_cells)) {
        return true;
    }
    DtrContext *ctx = table->scanner.ctx;
    context_fail(ctx, DTR_BAD_DATA, "line %d has %d %s, and the header on line %d has %d", line, n_cells,
                 n_cells == 1 ? "cell" : "cells", table->header_line, survey->n_cells);
    context_detail(ctx, "Cells are taken to be separated by %s.",
                   csv_delimiter_name(ctx, table->scanner.delimiter));
    return context_hint(ctx, "%s If the delimiter is another, name it with delimiter => '...'.",
                        n_cells > survey->n_cells
                            ? "Put quotes around a value that holds the delimiter, and name every column. In "
                              "R, write with row.names = FALSE."
                            : "Give the line its blank cells, or delete it. The file may be cut short.");
}

static void observe_date(Survey *survey, Span text, int line)
{
    size_t digits = span_count_digits(text, 0);
    if (digits < 1 || digits > 2 || text.length < sizeof "1/1/2000" - 1)
        return;
    Field date;
    bool day_first = calendar_parse(text, DATE_ORDER_DMY, &date);
    CsvExample *example = day_first ? &survey->day_first : &survey->month_first;
    if (example->line == 0 && day_first != calendar_parse(text, DATE_ORDER_MDY, &date))
        *example = (CsvExample){text, line};
}

static void observe_row(CsvTable *table, Survey *survey)
{
    const CsvRow *row = &table->scanner.row;
    table->n_rows++;
    if (row->n_lines > 1 && survey->n_spanning++ == 0)
        survey->first_spanning = row->start.line;
    for (int i = 0; i < row->extent; i++) {
        Span text = csv_cell(row, i);
        if (text.length == 0)
            continue;
        survey->filled[i] = true;
        survey->n_trimmed += row->cells[i].trimmed;
        notation_observe(&table->notations[i], text, row->start.line);
        observe_date(survey, text, row->start.line);
    }
}

static bool survey_rows(CsvTable *table, Survey *survey)
{
    CsvScanner *scanner = &table->scanner;
    CsvPosition start = scanner->next;
    while (csv_scan_row(scanner)) {
        if (!csv_require_sound(scanner))
            return false;
        if (scanner->row.n_filled == 0)
            continue;
        if (table->n_rows == 0) {
            survey->first_line = scanner->row.start.line;
            survey->first_n_cells = scanner->row.n_cells;
        }
        if (!require_fit(table, survey))
            return false;
        observe_row(table, survey);
    }
    scanner->next = start;
    return true;
}

static void note_survey(DtrContext *ctx, const Survey *survey)
{
    if (survey->n_trimmed > 0)
        context_note(ctx, "spaces are trimmed from %d %s", survey->n_trimmed,
                     survey->n_trimmed == 1 ? "value" : "values");
    /* Two stray quotes look the same, and swallow the rows between them. */
    if (survey->n_spanning > 0)
        context_note(ctx, "%d %s a line break within quotes, from line %d", survey->n_spanning,
                     survey->n_spanning == 1 ? "row has" : "rows have", survey->first_spanning);
    const CsvExample *day = &survey->day_first, *month = &survey->month_first;
    if (day->line > 0 && month->line > 0)
        context_note(ctx, "dates are in both orders: line %d has %s, and line %d has %s", day->line,
                     csv_excerpt(ctx, day->text), month->line, csv_excerpt(ctx, month->text));
    else if (day->line > 0 || month->line > 0)
        context_note(ctx, "for dates such as %s, give dtr.cohort date_order => '%s'",
                     csv_excerpt(ctx, day->line > 0 ? day->text : month->text),
                     day->line > 0 ? "dmy" : "mdy");
}

/* Drops the columns that have neither a name nor a value. */
static bool settle_columns(CsvTable *table, const Survey *survey, CsvClip clip)
{
    DtrContext *ctx = table->scanner.ctx;
    for (int i = 0; i < survey->n_columns; i++)
        if (table->names[i][0] == '\0' && !survey->filled[i])
            table->names[i] = NULL;
    if (!names_settle(ctx, table->names, survey->n_columns, clip))
        return false;
    table->source = NEW(ctx, int, survey->n_columns);
    for (int i = 0; i < survey->n_columns; i++) {
        if (!table->names[i])
            continue;
        table->names[table->n_columns] = table->names[i];
        table->notations[table->n_columns] = table->notations[i];
        table->source[table->n_columns++] = i;
    }
    if (table->n_columns > 0)
        return true;
    context_fail(ctx, DTR_BAD_DATA, "line %d names no column", table->header_line);
    return context_hint(ctx, "Put a row with the name of each column above the data.");
}

CsvTable *csv_open(DtrContext *ctx, Span text, const CsvOptions *options)
{
    CsvTable *table = NEW(ctx, CsvTable, 1);
    CsvScanner *scanner = &table->scanner;
    *scanner = csv_scanner(ctx, text);
    if (!layout_find_delimiter(scanner, options->delimiter) || !layout_find_header(scanner))
        return NULL;

    const CsvRow *header = &scanner->row;
    Survey survey = {header->n_cells, header->extent,
                     header->n_cells < CSV_MAX_COLUMNS ? header->n_cells : CSV_MAX_COLUMNS};
    survey.filled = NEW(ctx, bool, survey.n_columns);
    table->header_line = header->start.line;
    table->notations = NEW(ctx, Notation, survey.n_columns);
    table->names = NEW(ctx, const char *, survey.n_columns);
    for (int i = 0; i < survey.n_columns; i++)
        table->names[i] = names_from_cell(ctx, header->cells[i]);

    layout_skip_units(scanner);
    layout_cut_footer(scanner, survey.n_named);
    if (!survey_rows(table, &survey) || !settle_columns(table, &survey, options->clip) ||
        !notation_settle(ctx, table->notations, table->names, table->n_columns, scanner->delimiter,
                         options->decimal_mark))
        return NULL;
    note_survey(ctx, &survey);
    table->scratch = NEW(ctx, char, text.length < CSV_MAX_ROW_BYTES ? text.length : CSV_MAX_ROW_BYTES);
    return table;
}

bool csv_next_row(CsvTable *table, Span *values)
{
    const CsvRow *row = &table->scanner.row;
    do
        if (!csv_scan_row(&table->scanner))
            return false;
    while (row->n_filled == 0);
    char *next = table->scratch;
    for (int i = 0; i < table->n_columns; i++) {
        Span text = csv_cell(row, table->source[i]);
        size_t length = notation_rewrite(&table->notations[i], text, next);
        if (length == 0 && text.length > 0)
            length = csv_unquote(row->cells[table->source[i]], next);
        values[i] = (Span){length > 0 ? next : NULL, length};
        next += length;
    }
    return true;
}
