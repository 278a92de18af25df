/*
 * What is around a figure's panels. Where figures are wanted singly, it also keeps their parts and lays them
 * out as one SVG document, as a browser does for the page: title, legend, panels and caption.
 */
#include <string.h>

#include <math.h>

#include "report/sections.h"

#define MARGIN 12
#define PANEL_GAP 12
#define LINE_HEIGHT 17
#define KEY_GAP 14
#define KEY_LABEL_OFFSET (CHART_KEY_WIDTH + 3)
/* SVG does not wrap text, and the reader's font is unknown, so these err on the wide side. */
#define TEXT_CHARACTER_WIDTH 6.6
#define TITLE_CHARACTER_WIDTH 9.6

typedef struct {
    TextBuffer body;
    int width; /* between the margins */
    int y;     /* the foot of what is written */
} Sheet;

static int count_characters(const char *text)
{
    int n = 0;
    for (; *text; text += html_prefix_bytes(text, 1))
        n++;
    return n;
}

/* Breaks at spaces, or within a word that is longer than a line. */
static void write_lines(Sheet *sheet, int x, const char *text, double character_width)
{
    int most = (int)((MARGIN + sheet->width - x) / character_width);
    while (*text) {
        size_t length = html_prefix_bytes(text, most), to_space = length;
        while (text[length] && to_space > 0 && text[to_space] != ' ')
            to_space--;
        length = to_space > 0 ? to_space : length;
        sheet->y += LINE_HEIGHT;
        html(&sheet->body, "<text x=\"%d\" y=\"%d\">%s</text>\n", x, sheet->y - 4,
             context_format(sheet->body.ctx, "%.*s", (int)length, text));
        text += length + (text[length] == ' ');
    }
}

static void write_legend(Sheet *sheet, const Figure *figure)
{
    double x = INFINITY;
    html(&sheet->body, "<g id=\"legend\">\n");
    for (const FigureKey *key = figure->keys; key < figure->keys + figure->n_keys; key++) {
        double width = KEY_LABEL_OFFSET + TEXT_CHARACTER_WIDTH * count_characters(key->label);
        if (x + width > MARGIN + sheet->width)
            x = MARGIN;
        else
            sheet->y -= LINE_HEIGHT;
        html(&sheet->body, "<g transform=\"translate(%d %d)\">", (int)x, sheet->y + 1);
        text_append(&sheet->body, key->marks);
        html(&sheet->body, "</g>");
        write_lines(sheet, (int)x + KEY_LABEL_OFFSET, *key->label ? key->label : " ", TEXT_CHARACTER_WIDTH);
        x += width + KEY_GAP;
    }
    html(&sheet->body, "</g>\n");
}

static void write_panels(Sheet *sheet, const Figure *figure, int columns, const TextBuffer *page)
{
    int top = 0;
    for (int i = 0; i < figure->n_panels; i++) {
        const FigurePanel *panel = &figure->panels[i];
        size_t end = i + 1 < figure->n_panels ? panel[1].start : page->length;
        if (i % columns == 0)
            top = sheet->y + PANEL_GAP;
        html(&sheet->body, "<g id=\"panel_%d\" transform=\"translate(%d %d)\">", i + 1,
             MARGIN + i % columns * (CHART_WIDTH + PANEL_GAP), top);
        text_append_bytes(&sheet->body, page->text + panel->start, end - panel->start);
        html(&sheet->body, "</g>\n");
        sheet->y = top + panel->height > sheet->y ? top + panel->height : sheet->y;
    }
}

/* Appends the document, in ASCII. The last panel ends with the page. The warning may be empty. */
static void figure_write_svg(TextBuffer *svg, const Figure *figure, const TextBuffer *page,
                             const char *warning)
{
    int columns = figure->n_panels < figure->columns ? figure->n_panels : figure->columns;
    Sheet sheet = {text_buffer(svg->ctx), columns * (CHART_WIDTH + PANEL_GAP) - PANEL_GAP, MARGIN};
    html(&sheet.body, "<g id=\"title\" font-size=\"16\" font-weight=\"600\" fill=\"" COLOR_DARK "\">\n");
    write_lines(&sheet, MARGIN, figure->title, TITLE_CHARACTER_WIDTH);
    html(&sheet.body, "</g>\n");
    sheet.y += PANEL_GAP / 2;
    write_legend(&sheet, figure);
    write_panels(&sheet, figure, columns, page);
    sheet.y += PANEL_GAP / 2;
    html(&sheet.body, "<g id=\"caption\">\n");
    write_lines(&sheet, MARGIN, figure->caption, TEXT_CHARACTER_WIDTH);
    write_lines(&sheet, MARGIN, warning, TEXT_CHARACTER_WIDTH);
    html(&sheet.body, "</g>\n");

    int width = sheet.width + 2 * MARGIN, height = sheet.y + MARGIN;
    html(svg,
         "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" viewBox=\"0 0 %d %d\" "
         "role=\"img\" " CHART_TEXT_STYLE ">\n<title>%s</title>\n<desc>%s</desc>\n"
         "<rect width=\"%d\" height=\"%d\" fill=\"#fff\"/>\n",
         width, height, width, height, figure->title, figure->caption, width, height);
    text_append(svg, sheet.body.text);
    html(svg, "</svg>");
}

void report_figure_open(const Report *report, const char *id, const char *name, const char *caption)
{
    if (report->gallery)
        report->gallery->open = (Figure){.name = id, .title = name, .caption = caption};
    html(report->page, "<figure id=\"%s\"><figcaption><b>%s.</b> %s<span class=\"keys\">", id, name, caption);
}

static void write_key(const Report *report, const char *marks, const char *label)
{
    html(report->page, "<span class=\"key\"><svg width=\"%d\" height=\"16\" aria-hidden=\"true\">",
         CHART_KEY_WIDTH);
    text_append(report->page, marks);
    html(report->page, "</svg>%s</span> ", label);
    if (!report->gallery)
        return;
    Figure *figure = &report->gallery->open;
    APPEND(report->ctx, figure->keys, figure->n_keys) = (FigureKey){marks, label};
}

void report_key_dot(const Report *report, const char *color, DotKind kind, const char *label)
{
    write_key(report, chart_key_dot(report->ctx, color, kind), label);
}

void report_key_line(const Report *report, const char *color, LineKind kind, const char *label)
{
    write_key(report, chart_key_line(report->ctx, color, kind), label);
}

void report_panels_open(const Report *report, int columns)
{
    if (report->gallery)
        report->gallery->open.columns = columns == 3 ? 3 : 2;
    html(report->page, "</span></figcaption><div class=\"panels%s\">\n", columns == 3 ? " three" : "");
}

Chart report_chart_open(const Report *report, ChartPlan plan)
{
    if (!report->gallery)
        return chart_open(report->page, plan);
    size_t start = report->page->length;
    plan.bare = true;
    Chart chart = chart_open(report->page, plan);
    Figure *figure = &report->gallery->open;
    APPEND(report->ctx, figure->panels, figure->n_panels) = (FigurePanel){start, chart.height};
    return chart;
}

/* A figure that stands alone must say what the page says at its top. */
static const char *footnote(const Report *report)
{
    const char *failures = report_failures_in_words(report);
    double least = selection_number(report->run, 0, "min_count");
    if (!(least > 0))
        return failures;
    return context_format(report->ctx,
                          "%s%sSmall counts are withheld, and figures are rounded by %s patients.", failures,
                          *failures ? " " : "", wording_count(report->ctx, least));
}

void report_figure_close(const Report *report)
{
    Gallery *gallery = report->gallery;
    if (gallery && gallery->open.n_panels > 0) {
        text_append_bytes(&gallery->texts, gallery->open.name, strlen(gallery->open.name) + 1);
        text_append_bytes(&gallery->texts, gallery->open.title, strlen(gallery->open.title) + 1);
        figure_write_svg(&gallery->texts, &gallery->open, report->page, footnote(report));
        text_append_bytes(&gallery->texts, "", 1);
    }
    html(report->page, "</div></figure>\n");
}
