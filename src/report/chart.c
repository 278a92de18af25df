/* A panel's frame, scales and axes. */
#include "report/chart.h"

#include <math.h>

#include "records/calendar.h"

#define WIDTH 420
#define SMALL_WIDTH 280
#define PLOT_HEIGHT 170
#define TALL_PLOT_HEIGHT 250
#define ROW_HEIGHT 24
#define LINE_HEIGHT 15
/* A longer label in the footer gets a line of its own, above its cells. */
#define WIDEST_BESIDE_CELLS 11
#define HALF_A_CELL 18
#define CHARACTER_WIDTH 6.8
#define TITLE_CHARACTER_WIDTH 7.6
#define MARGIN_SHARE 0.05
#define MOST_TICKS 6
#define MOST_IN_DAYS 150
#define MOST_IN_MONTHS 1000
#define Y_LABEL_CHARACTERS 32
#define DOTS_ON_CURVE 4
/* Values beyond this cannot be real, and would overflow the scales. */
#define LARGEST_VALUE 1e100

void range_include(Range *range, double value)
{
    if (!(fabs(value) < LARGEST_VALUE))
        return;
    range->low = range->has_values ? fmin(range->low, value) : value;
    range->high = range->has_values ? fmax(range->high, value) : value;
    range->has_values = true;
}

void range_include_columns(Range *range, Selection rows, const char *const *columns)
{
    for (; *columns; columns++)
        for (int i = 0; i < rows.n; i++)
            range_include(range, selection_number(rows, i, *columns));
}

void range_include_series(Range *range, Selection rows, Series series)
{
    range_include_columns(range, rows, TEXTS(series.value, series.lower, series.upper));
}

static Range with_margins(Range range)
{
    double size = fmax(fabs(range.low), fabs(range.high)), margin = MARGIN_SHARE * (range.high - range.low);
    if (!(margin > size * 1e-9 && margin > 1 / LARGEST_VALUE))
        margin = size > 1 / LARGEST_VALUE ? MARGIN_SHARE * size : MARGIN_SHARE;
    return (Range){range.has_values, range.low - margin, range.high + margin};
}

static double share_of(Range range, double value)
{
    return fmin(fmax((value - range.low) / (range.high - range.low), 0), 1);
}

double chart_pixel_x(const Chart *chart, double x)
{
    return chart->left + share_of(chart->plan.x.range, x) * (chart->right - chart->left);
}

double chart_pixel_y(const Chart *chart, double y)
{
    return chart->bottom - share_of(chart->plan.y.range, y) * (chart->bottom - chart->top);
}

static int footer_lines_per_row(const ChartPlan *plan)
{
    return plan->label_width > WIDEST_BESIDE_CELLS ? 2 : 1;
}

static double footer_pixel(const Chart *chart, int row, int line)
{
    return chart->bottom + 58 + LINE_HEIGHT * (row * footer_lines_per_row(&chart->plan) + line);
}

static double unit_of(AxisKind kind, Range range)
{
    if (kind == AXIS_DAYS && range.high > MOST_IN_DAYS)
        return range.high > MOST_IN_MONTHS ? TIME_YEAR : TIME_MONTH;
    return kind == AXIS_PERCENT || kind == AXIS_POINTS ? 0.01 : 1;
}

/* At 1, 2 or 5 times a power of ten; months go by the parts of a year. */
static Ticks round_ticks(Range range, AxisKind kind, int most)
{
    static const double of_ten[] = {1, 2, 5, 10}, of_year[] = {1, 3, 6, 12};
    double unit = unit_of(kind, range), rough = (range.high - range.low) / most;
    if (!range.has_values || !(rough > 1 / LARGEST_VALUE))
        return (Ticks){range.has_values, range.low, unit, unit};
    const double *multiples = unit == TIME_MONTH ? of_year : of_ten;
    double step = unit == TIME_MONTH ? unit : unit * pow(10, floor(log10(rough / unit)));
    int m = 0;
    while (m < 3 && multiples[m] * step < rough)
        m++;
    step *= multiples[m];
    double first = ceil(range.low / step - 1e-9);
    return (Ticks){(int)fmin(floor(range.high / step + 1e-9) - first, most) + 1, first * step, step, unit};
}

static const char *tick_label(DtrContext *ctx, Ticks ticks, int i, AxisKind kind)
{
    double value = ticks.first + i * ticks.step;
    int decimals = (int)fmin(fmax(-floor(log10(ticks.step / ticks.unit) + 1e-9), 0), 12);
    return kind == AXIS_PERCENT ? wording_percent(ctx, value, decimals)
                                : wording_fixed(ctx, value / ticks.unit, decimals);
}

static void write_text(const Chart *chart, double x, double y, const char *anchor, const char *text)
{
    html(chart->page, "<text x=\"%.1f\" y=\"%.1f\" text-anchor=\"%s\">%s</text>", x, y, anchor, text);
}

void chart_x_tick(const Chart *chart, double x, const char *label)
{
    html(chart->page, "<path d=\"M%.1f %.1fv4\" stroke=\"#78828c\"/>", chart_pixel_x(chart, x),
         chart->bottom);
    write_text(chart, chart_pixel_x(chart, x), chart->bottom + 17, "middle", label);
}

static void draw_x_ticks(const Chart *chart, Ticks ticks)
{
    for (int i = 0; i < ticks.n; i++)
        chart_x_tick(chart, ticks.first + i * ticks.step,
                     tick_label(chart->page->ctx, ticks, i, chart->plan.x.kind));
}

void chart_x_ticks(const Chart *chart, Range range, int most)
{
    draw_x_ticks(chart, round_ticks(range, AXIS_NUMBER, most));
}

static void y_tick(const Chart *chart, double y, const char *label)
{
    double at = chart_pixel_y(chart, y);
    html(chart->page, "<path d=\"M%.1f %.1fH%.1f\" stroke=\"#e6e9ec\"/>", chart->left, at, chart->right);
    write_text(chart, chart->left - 6, at + 4, "end", label);
}

void chart_row_label(const Chart *chart, int row, const char *label)
{
    y_tick(chart, row, wording_shortened(chart->page->ctx, label, chart->plan.label_width));
}

void chart_row_text(const Chart *chart, int row, const char *text)
{
    write_text(chart, chart->left + 6, chart_pixel_y(chart, row) + 4, "start", text);
}

void chart_footer_label(const Chart *chart, int row, Pen pen, const char *label)
{
    double x = row > 0 ? CHART_KEY_WIDTH + 4 : 4, y = footer_pixel(chart, row, 0);
    chart_key(chart->page, 2, y - 4, pen);
    html(chart->page, "<text x=\"%.1f\" y=\"%.1f\" font-weight=\"600\">%s</text>", x, y,
         wording_shortened(chart->page->ctx, label, (int)(chart->width / TITLE_CHARACTER_WIDTH)));
}

void chart_footer_cell(const Chart *chart, int row, double x, const char *text)
{
    write_text(chart, chart_pixel_x(chart, x),
               footer_pixel(chart, row, footer_lines_per_row(&chart->plan) - 1), "middle", text);
}

static double left_margin(DtrContext *ctx, const ChartPlan *plan, Ticks y_ticks)
{
    double characters = plan->rows > 0 ? plan->label_width : 3;
    for (int i = 0; i < y_ticks.n; i++)
        characters = fmax(characters, html_count_characters(tick_label(ctx, y_ticks, i, plan->y.kind)));
    if (plan->footer_rows > 0 && footer_lines_per_row(plan) == 1)
        characters = (CHART_KEY_WIDTH + HALF_A_CELL) / CHARACTER_WIDTH + WIDEST_BESIDE_CELLS;
    return (plan->y.label ? 33 : 12) + CHARACTER_WIDTH * characters;
}

static void draw_titles(const Chart *chart)
{
    TextBuffer *page = chart->page;
    const ChartPlan *plan = &chart->plan;
    int room = (int)(chart->width / TITLE_CHARACTER_WIDTH);
    const char *unit = plan->x.kind != AXIS_DAYS           ? ""
                       : chart->x_ticks.unit == 1          ? "Days "
                       : chart->x_ticks.unit == TIME_MONTH ? "Months "
                                                           : "Years ";
    html(page,
         "<text x=\"4\" y=\"16\" font-size=\"13\" font-weight=\"600\" fill=\"" COLOR_DARK "\">%s</text>",
         wording_shortened(page->ctx, plan->title, room));
    if (plan->x.label)
        write_text(chart, (chart->left + chart->right) / 2, chart->bottom + 35, "middle",
                   wording_shortened(page->ctx, context_format(page->ctx, "%s%s", unit, plan->x.label),
                                     (int)((chart->width - chart->left) / CHARACTER_WIDTH)));
    if (plan->y.label)
        html(page, "<text transform=\"translate(13 %.1f) rotate(-90)\" text-anchor=\"middle\">%s</text>",
             (chart->top + chart->bottom) / 2,
             wording_shortened(page->ctx, plan->y.label, Y_LABEL_CHARACTERS));
}

Chart chart_open_blank(TextBuffer *page, const char *title, int width, int height)
{
    html(page, "<svg viewBox=\"0 0 %d %d\" role=\"img\" aria-label=\"%s\" " CHART_TEXT_STYLE ">", width,
         height, title);
    return (Chart){page, page->length, width, height};
}

Chart chart_open(TextBuffer *page, ChartPlan plan)
{
    plan.x.range = with_margins(plan.x.range);
    plan.y.range = plan.rows > 0 ? (Range){true, plan.rows - 0.5, -0.5} : with_margins(plan.y.range);
    Ticks y_ticks = plan.rows > 0 ? (Ticks){0} : round_ticks(plan.y.range, plan.y.kind, MOST_TICKS);
    int top = 28, bottom = top + (plan.rows > 0          ? ROW_HEIGHT * plan.rows
                                  : plan.footer_rows > 0 ? TALL_PLOT_HEIGHT
                                                         : PLOT_HEIGHT);
    int footer = plan.footer_rows > 0 ? LINE_HEIGHT * plan.footer_rows * footer_lines_per_row(&plan) + 10 : 0;
    Chart chart = chart_open_blank(page, plan.title, plan.small ? SMALL_WIDTH : WIDTH,
                                   bottom + (plan.x.label ? 44 : 26) + footer);
    chart.plan = plan;
    chart.left = left_margin(page->ctx, &plan, y_ticks);
    chart.right = chart.width - 22;
    chart.top = top;
    chart.bottom = bottom;
    if (plan.x.kind != AXIS_OWN)
        chart.x_ticks = round_ticks(plan.x.range, plan.x.kind, MOST_TICKS);

    draw_titles(&chart);
    for (int i = 0; i < y_ticks.n; i++)
        y_tick(&chart, y_ticks.first + i * y_ticks.step, tick_label(page->ctx, y_ticks, i, plan.y.kind));
    html(page, "<path d=\"M%.1f %.1fH%.1f\" stroke=\"#78828c\"/>", chart.left, chart.bottom, chart.right);
    draw_x_ticks(&chart, chart.x_ticks);
    if (!plan.x.range.has_values || !plan.y.range.has_values)
        write_text(&chart, (chart.left + chart.right) / 2, (top + bottom) / 2.0, "middle", "no values");
    return chart;
}

void chart_close(const Chart *chart)
{
    html(chart->page, "</svg>\n");
}

/* What is drawn inside a panel. */

static void end_line(TextBuffer *page, Pen pen)
{
    static const char *const dashes[LINE_GUIDE + 1] = {
        [LINE_DASHED] = "7 4", [LINE_DOTTED] = "2 3", [LINE_CHAIN] = "9 3 2 3", [LINE_GUIDE] = "4 3"};
    html(page, "\" fill=\"none\" stroke=\"%s\" stroke-width=\"%.1f\"", pen.color,
         pen.line >= LINE_THIN ? 1.1 : 1.8);
    if (dashes[pen.line])
        html(page, " stroke-dasharray=\"%s\"", dashes[pen.line]);
    html(page, "/>");
}

static void add_vertex(const Chart *chart, bool starts, double x, double y)
{
    html(chart->page, "%s%.1f %.1f", starts ? "M" : "L", chart_pixel_x(chart, x), chart_pixel_y(chart, y));
}

void chart_segment(const Chart *chart, double x1, double y1, double x2, double y2, Pen pen)
{
    if (!isfinite(x1 + y1 + x2 + y2))
        return;
    html(chart->page, "<path d=\"");
    add_vertex(chart, true, x1, y1);
    add_vertex(chart, false, x2, y2);
    end_line(chart->page, pen);
}

void chart_horizontal(const Chart *chart, double y, Pen pen)
{
    chart_segment(chart, chart->plan.x.range.low, y, chart->plan.x.range.high, y, pen);
}

void chart_vertical(const Chart *chart, double x, Pen pen)
{
    chart_segment(chart, x, chart->plan.y.range.low, x, chart->plan.y.range.high, pen);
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

static void draw_dot(TextBuffer *page, double x, double y, Pen pen)
{
    static const char *const outlines[] = {[DOT_CIRCLE] = "m-3.4 0a3.4 3.4 0 0 0 6.8 0a3.4 3.4 0 0 0-6.8 0",
                                           [DOT_SQUARE] = "m-3-3h6v6h-6",
                                           [DOT_TRIANGLE] = "m0-4l4 7h-8",
                                           [DOT_DIAMOND] = "m0-4.2l4.2 4.2l-4.2 4.2l-4.2-4.2",
                                           [DOT_CROSS] = "m-4 0h8m-4-4v8",
                                           [DOT_SMALL] = "m-1 0a1 1 0 0 0 2 0a1 1 0 0 0-2 0"};
    if (pen.dot != DOT_NONE)
        html(page, "<path d=\"M%.1f %.1f%sz\" fill=\"%s\" stroke=\"%s\" stroke-width=\"1.4\"/>", x, y,
             outlines[pen.dot], pen.hollow ? "#fff" : pen.color, pen.color);
}

void chart_dot(const Chart *chart, double x, double y, Pen pen)
{
    if (isfinite(x + y))
        draw_dot(chart->page, chart_pixel_x(chart, x), chart_pixel_y(chart, y), pen);
}

void chart_dots(const Chart *chart, Selection rows, const char *x, const char *y, Pen pen)
{
    for (int i = 0; i < rows.n; i++)
        chart_dot(chart, selection_number(rows, i, x), selection_number(rows, i, y), pen);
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

void chart_curve(const Chart *chart, Selection rows, const char *x, const char *y, Pen pen)
{
    for (int first = 0, end; first < rows.n; first = end + 1) {
        end = end_of_stretch(rows, first, x, y, y);
        if (end == first)
            continue;
        html(chart->page, "<path d=\"");
        for (int i = first; i < end; i++)
            add_row_vertex(chart, i == first, rows, i, x, y);
        end_line(chart->page, pen);
    }
    /* Each kind of dot has its own places, lest curves that coincide hide each other's. */
    double place = (2 * pen.dot + pen.hollow) / (2.0 * DOT_SMALL);
    for (int k = 0; k < DOTS_ON_CURVE; k++) {
        int i = (int)((k + place) * rows.n / DOTS_ON_CURVE);
        chart_dot(chart, selection_number(rows, i, x), selection_number(rows, i, y), pen);
    }
}

void chart_band(const Chart *chart, Selection rows, const char *x, Series y, const char *color,
                double opacity)
{
    for (int first = 0, end; first < rows.n; first = end + 1) {
        end = end_of_stretch(rows, first, x, y.lower, y.upper);
        if (end == first)
            continue;
        html(chart->page, "<path d=\"");
        for (int i = first; i < end; i++)
            add_row_vertex(chart, i == first, rows, i, x, y.lower);
        for (int i = end - 1; i >= first; i--)
            add_row_vertex(chart, false, rows, i, x, y.upper);
        end_area(chart->page, color, opacity);
    }
}

void chart_interval(const Chart *chart, Selection row, Series x, double y, Pen pen)
{
    chart_segment(chart, selection_number(row, 0, x.lower), y, selection_number(row, 0, x.upper), y, pen);
    chart_dot(chart, selection_number(row, 0, x.value), y, pen);
}

void chart_key(TextBuffer *svg, double x, double y, Pen pen)
{
    if (pen.line != LINE_NONE) {
        html(svg, "<path d=\"M%.1f %.1fh%d", x, y, CHART_KEY_WIDTH - 2);
        end_line(svg, pen);
    }
    draw_dot(svg, x + (CHART_KEY_WIDTH - 2) / 2.0, y, pen);
}
