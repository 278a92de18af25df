/* What is drawn inside a panel. */
#include <math.h>

#include "report/chart.h"

static void end_line(TextBuffer *page, const char *color, LineKind kind)
{
    html(page, "\" fill=\"none\" stroke=\"%s\" stroke-width=\"%.1f\"", color, kind == LINE_SOLID ? 2.0 : 1.1);
    text_append(page, kind == LINE_DASHED ? " stroke-dasharray=\"4 3\"/>" : "/>");
}

static void add_vertex(const Chart *chart, bool starts, double x, double y)
{
    html(chart->page, "%s%.1f %.1f", starts ? "M" : "L", chart_pixel_x(chart, x), chart_pixel_y(chart, y));
}

void chart_segment(const Chart *chart, double x1, double y1, double x2, double y2, const char *color,
                   LineKind kind)
{
    if (!isfinite(x1 + y1 + x2 + y2))
        return;
    html(chart->page, "<path d=\"");
    add_vertex(chart, true, x1, y1);
    add_vertex(chart, false, x2, y2);
    end_line(chart->page, color, kind);
}

void chart_horizontal(const Chart *chart, double y, const char *color, LineKind kind)
{
    chart_segment(chart, chart->plan.x.range.low, y, chart->plan.x.range.high, y, color, kind);
}

void chart_vertical(const Chart *chart, double x, const char *color, LineKind kind)
{
    chart_segment(chart, x, chart->plan.y.range.low, x, chart->plan.y.range.high, color, kind);
}

static void end_area(TextBuffer *page, const char *color, double opacity)
{
    html(page, "Z\" fill=\"%s\" fill-opacity=\"%.1f\"/>", color, opacity);
}

void chart_box(const Chart *chart, double x1, double y1, double x2, double y2, const char *color,
               double opacity)
{
    if (!isfinite(x1 + y1 + x2 + y2))
        return;
    html(chart->page, "<path d=\"");
    add_vertex(chart, true, x1, y1);
    add_vertex(chart, false, x2, y1);
    add_vertex(chart, false, x2, y2);
    add_vertex(chart, false, x1, y2);
    end_area(chart->page, color, opacity);
}

static void draw_dot(TextBuffer *page, double x, double y, const char *color, DotKind kind)
{
    static const double radii[] = {[DOT_FILLED] = 3.4, [DOT_HOLLOW] = 3.4, [DOT_SMALL] = 1.1};
    const char *fill = kind == DOT_HOLLOW ? "#fff" : color;
    html(page, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"%.1f\" fill=\"%s\" stroke=\"%s\" stroke-width=\"1.5\"/>",
         x, y, radii[kind], fill, color);
}

void chart_dot(const Chart *chart, double x, double y, const char *color, DotKind kind)
{
    if (isfinite(x + y))
        draw_dot(chart->page, chart_pixel_x(chart, x), chart_pixel_y(chart, y), color, kind);
}

/* The first row from `first` on that lacks one of the values. */
static int end_of_stretch(Selection rows, int first, const char *x, const char *y, const char *other)
{
    while (isfinite(selection_number(rows, first, x) + selection_number(rows, first, y) +
                    selection_number(rows, first, other)))
        first++;
    return first;
}

static void add_row_vertex(const Chart *chart, bool starts, Selection rows, int i, const char *x,
                           const char *y)
{
    add_vertex(chart, starts, selection_number(rows, i, x), selection_number(rows, i, y));
}

void chart_curve(const Chart *chart, Selection rows, const char *x, const char *y, const char *color,
                 LineKind kind)
{
    for (int first = 0, end; first < rows.n; first = end + 1) {
        end = end_of_stretch(rows, first, x, y, y);
        if (end == first)
            continue;
        html(chart->page, "<path d=\"");
        for (int i = first; i < end; i++)
            add_row_vertex(chart, i == first, rows, i, x, y);
        end_line(chart->page, color, kind);
    }
}

void chart_band(const Chart *chart, Selection rows, const char *x, const char *lower, const char *upper,
                const char *color, double opacity)
{
    for (int first = 0, end; first < rows.n; first = end + 1) {
        end = end_of_stretch(rows, first, x, lower, upper);
        if (end == first)
            continue;
        html(chart->page, "<path d=\"");
        for (int i = first; i < end; i++)
            add_row_vertex(chart, i == first, rows, i, x, lower);
        for (int i = end - 1; i >= first; i--)
            add_row_vertex(chart, false, rows, i, x, upper);
        end_area(chart->page, color, opacity);
    }
}

void chart_interval(const Chart *chart, Selection row, const char *x, const char *lower, const char *upper,
                    double y, const char *color, DotKind kind)
{
    chart_segment(chart, selection_number(row, 0, lower), y, selection_number(row, 0, upper), y, color,
                  LINE_SOLID);
    chart_dot(chart, selection_number(row, 0, x), y, color, kind);
}

void chart_footer_key(const Chart *chart, int row, const char *color, LineKind kind)
{
    html(chart->page, "<path d=\"M4 %.1fh18", chart_pixel_footer(chart, row) - 4);
    end_line(chart->page, color, kind);
}

const char *chart_key_dot(DtrContext *ctx, const char *color, DotKind kind)
{
    TextBuffer marks = text_buffer(ctx);
    draw_dot(&marks, 10, 8, color, kind);
    return marks.text;
}

const char *chart_key_line(DtrContext *ctx, const char *color, LineKind kind)
{
    TextBuffer marks = text_buffer(ctx);
    html(&marks, "<path d=\"M0 8H18");
    end_line(&marks, color, kind);
    return marks.text;
}
