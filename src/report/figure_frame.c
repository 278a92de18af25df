/*
 * What is around a figure's panels. Where figures are wanted singly, it also keeps their parts and lays them
 * out as one SVG document, as a browser does for the page: title, legend, panels and caption.
 */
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

static void write_lines(Sheet *sheet, int x, const char *text, double character_width)
{
    while (*text) {
        sheet->y += LINE_HEIGHT;
        html(&sheet->body, "<text x=\"%d\" y=\"%d\">%s</text>\n", x, sheet->y - 4,
             html_next_line(sheet->body.ctx, &text, (int)((MARGIN + sheet->width - x) / character_width)));
    }
}

static void write_legend(Sheet *sheet, const Figure *figure)
{
    double x = INFINITY;
    html(&sheet->body, "<g id=\"legend\">\n");
    for (const FigureKey *key = figure->keys; key < figure->keys + figure->n_keys; key++) {
        double width = KEY_LABEL_OFFSET + TEXT_CHARACTER_WIDTH * html_count_characters(key->label);
        if (x + width > MARGIN + sheet->width)
            x = MARGIN;
        else
            sheet->y -= LINE_HEIGHT;
        chart_key(&sheet->body, x, sheet->y + 9, key->pen);
        write_lines(sheet, (int)x + KEY_LABEL_OFFSET, *key->label ? key->label : " ", TEXT_CHARACTER_WIDTH);
        x += width + KEY_GAP;
    }
    html(&sheet->body, "</g>\n");
}

static void write_panels(Sheet *sheet, const Figure *figure, int columns)
{
    int top = 0;
    for (int i = 0; i < figure->n_panels; i++) {
        const Chart *panel = &figure->panels[i];
        const char *marks = panel->page->text + panel->start;
        if (i % columns == 0)
            top = sheet->y + PANEL_GAP;
        html(&sheet->body, "<g id=\"panel_%d\" transform=\"translate(%d %d)\">", i + 1,
             MARGIN + i % columns * (panel->width + PANEL_GAP), top);
        text_append_bytes(&sheet->body, marks, (size_t)(strstr(marks, "</svg>") - marks));
        html(&sheet->body, "</g>\n");
        sheet->y = top + panel->height > sheet->y ? top + panel->height : sheet->y;
    }
}

/* Appends the document, in ASCII. The warning may be empty. */
static void write_document(TextBuffer *svg, const Figure *figure, const char *warning)
{
    int columns = (int)fmin(figure->n_panels, figure->panels->plan.small ? 3 : 2);
    Sheet sheet = {text_buffer(svg->ctx), columns * (figure->panels->width + PANEL_GAP) - PANEL_GAP, MARGIN};
    html(&sheet.body, "<g id=\"title\" font-size=\"16\" font-weight=\"600\" fill=\"" COLOR_DARK "\">\n");
    write_lines(&sheet, MARGIN, figure->title, TITLE_CHARACTER_WIDTH);
    html(&sheet.body, "</g>\n");
    sheet.y += PANEL_GAP / 2;
    write_legend(&sheet, figure);
    write_panels(&sheet, figure, columns);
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

void figure_open(const Report *report, const char *name, const char *title, const char *caption)
{
    report->exhibits->figure = (Figure){.name = name, .title = title, .caption = caption};
    html(report->page, "<figure id=\"%s\"><figcaption><b>%s.</b> %s<span class=\"keys\">", name, title,
         caption);
}

void figure_key(const Report *report, Pen pen, const char *label)
{
    Figure *figure = &report->exhibits->figure;
    APPEND(report->ctx, figure->keys, figure->n_keys) = (FigureKey){pen, label};
    html(report->page, "<span class=\"key\"><svg width=\"%d\" height=\"16\" aria-hidden=\"true\">",
         CHART_KEY_WIDTH);
    chart_key(report->page, 0, 8, pen);
    html(report->page, "</svg>%s</span> ", label);
}

static void end_caption(const Report *report, bool small)
{
    if (report->exhibits->figure.n_panels == 0)
        html(report->page, "</span></figcaption><div class=\"panels%s\">\n", small ? " small" : "");
}

static Chart add_panel(const Report *report, Chart chart)
{
    Figure *figure = &report->exhibits->figure;
    return APPEND(report->ctx, figure->panels, figure->n_panels) = chart;
}

Chart figure_chart(const Report *report, ChartPlan plan)
{
    end_caption(report, plan.small);
    return add_panel(report, chart_open(report->page, plan));
}

Chart figure_drawing(const Report *report, int width, int height)
{
    end_caption(report, false);
    return add_panel(report, chart_open_blank(report->page, report->exhibits->figure.title, width, height));
}

void figure_close(const Report *report)
{
    const Figure *figure = &report->exhibits->figure;
    end_caption(report, false);
    html(report->page, "</div></figure>\n");
    if (report->exhibits->wanted != WANT_FIGURES || figure->n_panels == 0)
        return;
    report_export(report, figure->name);
    report_export(report, wording_plain(report->ctx, figure->title));
    write_document(&report->exhibits->texts, figure, report_warning(report));
    report_export(report, "");
}
