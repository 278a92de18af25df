/*
 * A table, as HTML or, where tables are wanted singly, as the rows of a spreadsheet. Its first row holds the
 * headings. A cell may have a smaller second line, such as an interval: in a spreadsheet that is a column of
 * its own if the heading has one too.
 */
#include <math.h>

#include "report/sections.h"

static bool is_exported(const Grid *grid)
{
    return grid->report->exhibits->wanted == WANT_TABLES;
}

/* "results", then "results_2" */
static const char *numbered(const Report *report, const char *name)
{
    Exhibits *exhibits = report->exhibits;
    int earlier = 0;
    for (int i = 0; i < exhibits->n_tables; i++)
        earlier += strcmp(exhibits->table_names[i], name) == 0;
    APPEND(report->ctx, exhibits->table_names, exhibits->n_tables) = name;
    return earlier > 0 ? context_format(report->ctx, "%s_%d", name, earlier + 1) : name;
}

Grid grid_open(const Report *report, const char *name, const char *title, unsigned style)
{
    Grid grid = {report, numbered(report, name), title, style};
    grid.mark = context_mark(report->ctx);
    if (style & GRID_FOLDED)
        html(report->page, "<details><summary>%s</summary>", title);
    else
        html(report->page, "<div class=\"table\"><p class=\"title\">%s</p>", title);
    html(report->page, "<div class=\"scroll\"><table id=\"table_%s\" class=\"%s\"><thead>", grid.name,
         style & GRID_WORDS ? "words" : "numbers");
    return grid;
}

static bool is_number(const char *text)
{
    const char *digits = text + (*text == '+' || *text == '-');
    return ascii_is_digit(*digits) && !digits[strspn(digits, "0123456789.,%")];
}

/*
 * A spreadsheet runs a cell that begins with one of four signs, unless an apostrophe comes first. It may also
 * begin a cell at a semicolon, a tab or a line break, which COPY does not always put in quotes.
 */
static const char *inert(DtrContext *ctx, const char *text)
{
    if (is_number(text))
        return text;
    TextBuffer cell = text_buffer(ctx);
    while (*text) {
        char first = text[strspn(text, " \"")];
        size_t length = strcspn(text, ";\t\r\n");
        length += text[length] != '\0';
        text_append(&cell, first && strchr("=+-@", first) ? "'" : "");
        text_append_bytes(&cell, text, length);
        text += length;
    }
    return cell.text;
}

static void export_cell(Grid *grid, const char *text)
{
    DtrContext *ctx = grid->report->ctx;
    if (grid->n_exported++ == 0) {
        report_export(grid->report, grid->name);
        report_export(grid->report, wording_plain(ctx, grid->title));
    }
    report_export(grid->report, strcmp(text, NO_VALUE) == 0 ? "" : inert(ctx, wording_plain(ctx, text)));
}

void grid_rule(Grid *grid, const char *text, const char *below, double horizon)
{
    const Report *report = grid->report;
    bool is_heading = grid->n_rows == 0 || grid->n_cells == 0;
    int column = grid->n_cells++;
    if (grid->n_rows == 0)
        grid->has_second_line[column] = *below;
    if (is_exported(grid)) {
        bool is_apart = grid->has_second_line[column];
        text = report_rule_label(report, text, horizon);
        export_cell(grid, *below && !is_apart ? context_format(report->ctx, "%s (%s)", text, below) : text);
        if (is_apart)
            export_cell(grid,
                        *below && grid->n_rows > 0 ? context_format(report->ctx, "(%s)", below) : below);
        return;
    }
    text_append(report->page, column == 0 ? "<tr>" : "");
    text_append(report->page, !is_heading         ? "<td>"
                              : grid->n_rows == 0 ? "<th scope=\"col\">"
                                                  : "<th scope=\"row\">");
    report_rule(report, text, horizon);
    if (*below)
        html(report->page, "<small>%s</small>", below);
    text_append(report->page, is_heading ? "</th>" : "</td>");
}

void grid_cell(Grid *grid, const char *text, const char *below)
{
    grid_rule(grid, text, below, NAN);
}

void grid_end_row(Grid *grid)
{
    while (is_exported(grid) && grid->n_exported < REPORT_TABLE_COLUMNS)
        export_cell(grid, "");
    text_append(grid->report->page, grid->n_rows++ == 0 ? "</tr></thead><tbody>\n" : "</tr>\n");
    grid->n_cells = grid->n_exported = 0;
    context_release(grid->report->ctx, grid->mark);
}

void grid_row(Grid *grid, const char *const *cells)
{
    for (; *cells; cells++)
        grid_cell(grid, *cells, "");
    grid_end_row(grid);
}

void grid_close(Grid *grid, const char *note)
{
    const Report *report = grid->report;
    html(report->page, "</tbody></table></div>");
    if (*note)
        html(report->page, "<p class=\"note\">%s</p>", note);
    text_append(report->page, grid->style & GRID_FOLDED ? "</details>\n" : "</div>\n");
    if (!is_exported(grid))
        return;
    if (*note)
        grid_row(grid, TEXTS(note));
    const char *warning = report_warning(report);
    if (*warning)
        grid_row(grid, TEXTS(warning));
}
