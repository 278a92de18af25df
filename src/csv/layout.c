/*
 * Where the table lies in a file. The delimiter is the one that splits most of the first lines into rows of
 * one length. The header is the row with most names above the first row of data. Titles above it, units below
 * it, and totals and footnotes at the end are left out, each with a note.
 */
#include "csv/scanner.h"

#include <ctype.h>
#include <string.h>

#include "csv/notation.h"
#include "records/calendar.h"

#define SAMPLE_ROWS 100
#define MAX_FOOTER_ROWS 20
/* Details above a table are mostly pairs, such as "Exported" and a date. */
#define FEWEST_CELLS_OF_DATA 3

typedef struct {
    CsvPosition start;
    int n_cells, n_filled, n_lines, n_values, n_names;
    bool sound, comment, before_blank;
    bool spaced; /* a space follows the first delimiter, as in a sentence */
} RowShape;

typedef struct {
    int n;
    RowShape rows[SAMPLE_ROWS]; /* the first that are not blank */
} Sample;

static bool is_value(Span text)
{
    Field date;
    return notation_form(text) != FORM_TEXT || calendar_parse(text, DATE_ORDER_DMY, &date) ||
           calendar_parse(text, DATE_ORDER_MDY, &date);
}

static bool is_blank(const CsvRow *row)
{
    return row->n_filled == 0 && row->fault == ROW_SOUND;
}

static RowShape shape_of(const CsvRow *row)
{
    Span first = csv_cell(row, 0), left = span_of("");
    RowShape shape = {row->start, row->n_cells, row->n_filled, row->n_lines,
                      .sound = row->fault == ROW_SOUND};
    shape.comment = first.length > 1 && first.bytes[0] == '#' && !ascii_is_digit(first.bytes[1]);
    for (int i = 0; i < row->extent && i < CSV_MAX_COLUMNS; i++) {
        Span cell = csv_cell(row, i);
        /* A group's name may be repeated over its columns. */
        bool repeated = cell.length == left.length && memcmp(cell.bytes, left.bytes, cell.length) == 0;
        if (is_value(cell))
            shape.n_values++;
        else
            shape.n_names += !repeated && !field_is_missing(cell);
        left = cell;
    }
    /* R and pandas leave the name of their first column blank. */
    shape.n_names += first.length == 0 && row->n_filled == row->n_cells - 1 && row->n_filled > 1;
    shape.spaced = row->n_cells > 1 && row->cells[1].trimmed;
    return shape;
}

static void take_sample(CsvScanner scanner, Sample *sample)
{
    sample->n = 0;
    while (sample->n < SAMPLE_ROWS && csv_scan_row(&scanner)) {
        if (!is_blank(&scanner.row)) {
            sample->rows[sample->n++] = shape_of(&scanner.row);
        } else if (sample->n > 0) {
            RowShape *last = &sample->rows[sample->n - 1];
            last->before_blank = true;
            /* Spaces split a title into what look like names. */
            last->comment |= scanner.aligned && last->n_values == 0;
        }
    }
}

/* The most lines that a delimiter makes into rows of one length; among equals, the most cells. */
static int64_t regularity(const Sample *sample)
{
    int64_t best = 0;
    for (int i = 0; i < sample->n; i++) {
        int64_t alike = 0, cells = sample->rows[i].n_cells;
        for (int j = 0; j < sample->n; j++)
            if (sample->rows[j].sound && sample->rows[j].n_cells == cells)
                alike += sample->rows[j].n_lines;
        if (cells > 1 && alike > 0 && (alike << 32) + cells > best)
            best = (alike << 32) + cells;
    }
    return best;
}

/* 0, with the position unchanged, if there is no such line. */
static char take_excel_line(CsvScanner *scanner)
{
    CsvPosition start = scanner->next;
    if (csv_scan_row(scanner)) {
        Span line = scanner->row.text;
        size_t quote = line.length > 0 && line.bytes[0] == '"', at = quote + strlen("sep=");
        if (line.length > at && span_is_word((Span){line.bytes + quote, strlen("sep=")}, "sep=") &&
            strchr(",;\t|:^~ ", line.bytes[at]))
            return line.bytes[at];
    }
    scanner->next = start;
    return 0;
}

/* Single spaces can mark blank cells only if they give the header no gaps, and every row as many cells. */
static bool is_aligned(CsvScanner scanner)
{
    const CsvRow *row = &scanner.row;
    int n_cells = 0;
    while (scanner.delimiter == ' ' && csv_scan_row(&scanner)) {
        if (is_blank(row))
            continue;
        if (n_cells == 0)
            n_cells = row->n_filled + (csv_cell(row, 0).length == 0);
        if (row->n_cells != n_cells || n_cells == 1)
            return true;
    }
    return false;
}

/* Spaces stand within values too, so they must make three columns of over twice the lines that a sign does.
 */
static bool spaces_separate(CsvScanner scanner, int64_t score_of_sign)
{
    Sample sample;
    scanner.delimiter = ' ';
    scanner.aligned = is_aligned(scanner);
    take_sample(scanner, &sample);
    int64_t score = regularity(&sample);
    return (score & UINT32_MAX) >= FEWEST_CELLS_OF_DATA && score >> 32 > 2 * (score_of_sign >> 32);
}

bool layout_find_delimiter(CsvScanner *scanner, char stated)
{
    char declared = take_excel_line(scanner);
    if (stated || declared) {
        scanner->delimiter = stated ? stated : declared;
        scanner->aligned = is_aligned(*scanner);
        return true;
    }
    char best = ',', rival = 0;
    int64_t best_score = 0;
    for (const char *each = ",;\t|"; *each; each++) {
        Sample sample;
        scanner->delimiter = *each;
        take_sample(*scanner, &sample);
        int64_t score = regularity(&sample);
        if (score > best_score) {
            best = *each;
            best_score = score;
            rival = 0;
        } else if (score == best_score && score > 0) {
            rival = *each;
        }
    }
    scanner->delimiter = spaces_separate(*scanner, best_score) ? ' ' : best;
    scanner->aligned = is_aligned(*scanner);
    if (!rival || scanner->delimiter == ' ')
        return true;
    context_fail(scanner->ctx, DTR_BAD_DATA, "the delimiter from line %d on could be '%c' or '%c'",
                 scanner->next.line, best, rival);
    return context_hint(scanner->ctx, "Name it, as in delimiter => ';' or delimiter => 'tab'.");
}

/* The most filled cells in a row with numbers or dates or, if there is none, in any row. */
static int table_width(const Sample *sample)
{
    int widest = 0, widest_with_values = 0;
    for (const RowShape *row = sample->rows; row < sample->rows + sample->n; row++) {
        if (!row->comment && row->n_filled > widest)
            widest = row->n_filled;
        if (!row->comment && row->n_values > 0 && row->n_filled > widest_with_values)
            widest_with_values = row->n_filled;
    }
    return widest_with_values > 1 ? widest_with_values : widest;
}

static bool is_data(const RowShape *row, int width)
{
    return !row->comment && row->n_values > 0 && 2 * row->n_filled > width &&
           (row->n_filled >= FEWEST_CELLS_OF_DATA || row->n_filled >= width);
}

/* Of two rows that are alike, the second holds units or data, unless the first is a remark. */
static bool heads_better(const RowShape *row, const RowShape *earlier, const RowShape *data)
{
    if ((row->n_cells == data->n_cells) != (earlier->n_cells == data->n_cells) &&
        (earlier->comment || earlier->before_blank))
        return row->n_cells == data->n_cells && row->n_values == 0;
    int gain = (row->n_names - row->n_values) - (earlier->n_names - earlier->n_values);
    return gain > 0 ||
           (gain == 0 && (earlier->comment || (earlier->before_blank && earlier->spaced && !row->spaced)));
}

/* The row with most names above the first row of data. Failing that, the first row of fair width. */
static const RowShape *choose_header(const Sample *sample)
{
    const RowShape *end = sample->rows + sample->n, *data = sample->rows, *header = NULL;
    int width = table_width(sample);
    while (data < end && !is_data(data, width))
        data++;
    for (const RowShape *row = sample->rows; row < data; row++)
        if (2 * row->n_filled > width && row->n_names > row->n_values &&
            (!header || (data < end && heads_better(row, header, data))))
            header = row;
    if (header)
        return header;
    return data < end ? data : sample->rows;
}

static void note_skipped(CsvScanner *scanner, CsvPosition first, int n_rows, const char *where)
{
    scanner->next = first;
    csv_scan_row(scanner);
    Span text = scanner->row.text;
    while (text.length > 0 && text.bytes[text.length - 1] == scanner->delimiter)
        text.length--;
    context_note(scanner->ctx, "%d %s %s %s left out, from line %d: %s", n_rows, n_rows == 1 ? "row" : "rows",
                 where, n_rows == 1 ? "is" : "are", first.line, csv_excerpt(scanner->ctx, text));
}

bool layout_find_header(CsvScanner *scanner)
{
    DtrContext *ctx = scanner->ctx;
    Sample sample;
    take_sample(*scanner, &sample);
    if (sample.n == 0) {
        context_fail(ctx, DTR_BAD_DATA, "the file is empty");
        return context_hint(ctx, "Check that the export, and the step that read the file, succeeded.");
    }
    const RowShape *header = choose_header(&sample);
    if (header > sample.rows)
        note_skipped(scanner, sample.rows[0].start, (int)(header - sample.rows), "above the header");
    scanner->next = header->start;
    csv_scan_row(scanner);
    if (!csv_require_sound(scanner))
        return false;
    if (header->n_values == 0 || header->n_names > header->n_values ||
        names_mean_id(csv_cell(&scanner->row, 0)))
        return true;
    context_fail(ctx, DTR_BAD_DATA, "line %d holds numbers or dates, and no header stands above it",
                 header->start.line);
    context_detail(ctx, "It begins: %s", csv_excerpt(ctx, scanner->row.text));
    return context_hint(ctx, "Put a row with the name of each column above the data. If this is that row, "
                             "name its first column id.");
}

/* Words with no id, or in brackets, and at least one of them above a number or a date. */
void layout_skip_units(CsvScanner *scanner)
{
    CsvScanner units = *scanner, data = *scanner;
    units.row.cells = NEW(scanner->ctx, CsvCell, CSV_MAX_COLUMNS);
    if (!csv_scan_row(&units) || units.row.fault != ROW_SOUND || shape_of(&units.row).n_values > 0)
        return;
    Span first = csv_cell(&units.row, 0);
    if (first.length > 0 && first.bytes[0] != '(' && first.bytes[0] != '[')
        return;
    data.next = units.next;
    if (!csv_scan_row(&data))
        return;
    for (int i = 0; i < units.row.extent; i++) {
        if (!field_is_missing(csv_cell(&units.row, i)) && is_value(csv_cell(&data.row, i))) {
            note_skipped(scanner, units.row.start, 1, "of units");
            return;
        }
    }
}

/* Sum and Mean are patients if the row has a date or a word, or if ids are initials, as in LEE above SUM. */
static bool is_patient(const CsvRow *row, Span id, Span id_above)
{
    for (int i = 1; i < row->extent; i++) {
        Span cell = csv_cell(row, i);
        if (notation_form(cell) == FORM_TEXT && !field_is_missing(cell) && !field_resembles_number(cell) &&
            cell.bytes[0] != '#')
            return true;
    }
    return id.length == id_above.length && isupper((unsigned char)id.bytes[1]) &&
           isupper((unsigned char)id_above.bytes[id.length - 1]);
}

static bool is_total(const CsvRow *row, Span id_above)
{
    static const char *const words[] = {"total", "totals", "grand total", "sum", "average", "mean"};
    Span label = csv_cell(row, 0);
    if ((span_is_word(label, "sum") || span_is_word(label, "mean")) && is_patient(row, label, id_above))
        return false;
    if (label.length > 0 && label.bytes[label.length - 1] == ':')
        label.length--;
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        if (span_is_word(label, words[i]))
            return true;
    return false;
}

/* An id alone in its row is data, unless a blank row sets it apart. */
static bool is_footnote(const CsvRow *row, int n_named, bool after_blank)
{
    Span first = csv_cell(row, 0);
    if (n_named < 2 || first.length == 0 || (row->extent > 1 && row->n_cells >= n_named) || is_value(first))
        return false;
    bool is_prose = memchr(first.bytes, ' ', first.length) || first.bytes[first.length - 1] == ':' ||
                    first.bytes[0] == '`';
    return row->extent == 1 ? is_prose || after_blank : is_prose && after_blank;
}

void layout_cut_footer(CsvScanner *scanner, int n_named)
{
    CsvScanner ahead = *scanner;
    const CsvRow *row = &ahead.row;
    CsvPosition first = {0};
    Span id_above = span_of("");
    int n_rows = 0;
    bool after_blank = false;
    while (csv_scan_row(&ahead)) {
        if (is_blank(row)) {
            after_blank = true;
            id_above = span_of("");
        } else if (row->fault == ROW_SOUND &&
                   (is_total(row, id_above) || is_footnote(row, n_named, after_blank))) {
            if (n_rows++ == 0)
                first = row->start;
        } else {
            n_rows = 0;
            id_above = csv_cell(row, 0);
            after_blank = false;
        }
    }
    if (n_rows == 0 || n_rows > MAX_FOOTER_ROWS)
        return;
    note_skipped(&ahead, first, n_rows, "of totals or notes below the table");
    scanner->text.length = first.offset;
}
