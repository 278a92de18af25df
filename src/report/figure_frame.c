/* What is around a figure's panels. Where figures are wanted singly, it also keeps their parts. */
#include <string.h>

#include "report/sections.h"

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
    figure->keys = context_resize(report->ctx, figure->keys, (size_t)figure->n_keys + 1, sizeof(FigureKey));
    figure->keys[figure->n_keys++] = (FigureKey){marks, label};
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
    figure->panels =
        context_resize(report->ctx, figure->panels, (size_t)figure->n_panels + 1, sizeof(FigurePanel));
    figure->panels[figure->n_panels++] = (FigurePanel){start, chart.height};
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
