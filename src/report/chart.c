/* A panel's frame, scales and axes. */
#include "report/chart.h"

#include <math.h>

#define PLOT_HEIGHT 170
#define TALL_PLOT_HEIGHT 240
#define ROW_HEIGHT 28
#define FOOTER_ROW_HEIGHT 15
#define FOOTER_KEY_CHARACTERS 5
#define CHARACTER_WIDTH 7.0
#define MARGIN_SHARE 0.05
#define MOST_TICKS 6
#define TITLE_CHARACTERS 52
#define Y_LABEL_CHARACTERS 32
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

static double footer_pixel(const Chart *chart, int row)
{
    return chart->bottom + 58 + FOOTER_ROW_HEIGHT * row;
}

typedef struct {
    int n;
    double first, step;
} Ticks;

/* At 1, 2 or 5 times a power of ten. */
static Ticks round_ticks(Range range, int most)
{
    double rough = (range.high - range.low) / most;
    if (!range.has_values || !(rough > 1 / LARGEST_VALUE))
        return (Ticks){range.has_values, range.low, 1};
    double step = pow(10, floor(log10(rough)));
    static const double multiples[] = {1, 2, 5, 10};
    int m = 0;
    while (m < 3 && multiples[m] * step < rough)
        m++;
    step *= multiples[m];
    double first = ceil(range.low / step - 1e-9);
    return (Ticks){(int)fmin(floor(range.high / step + 1e-9) - first, most) + 1, first * step, step};
}

double chart_round_step(Range range, int most)
{
    return round_ticks(range, most).step;
}

static const char *tick_label(DtrContext *ctx, Ticks ticks, int i, AxisKind kind)
{
    double value = ticks.first + i * ticks.step, scale = kind == AXIS_NUMBER ? 1 : 100;
    int decimals = (int)fmin(fmax(-floor(log10(scale * ticks.step) + 1e-9), 0), 12);
    return kind == AXIS_PERCENT ? wording_percent(ctx, value, decimals)
                                : wording_fixed(ctx, scale * value, decimals);
}

void chart_x_tick(const Chart *chart, double x, const char *label)
{
    double at = chart_pixel_x(chart, x);
    html(chart->page,
         "<path d=\"M%.1f %.1fv4\" stroke=\"#9aa3ab\"/><text x=\"%.1f\" y=\"%.1f\" "
         "text-anchor=\"middle\">%s</text>",
         at, chart->bottom, at, chart->bottom + 17, label);
}

void chart_x_ticks(const Chart *chart, Range range, AxisKind kind, int most)
{
    Ticks ticks = round_ticks(range, most);
    for (int i = 0; i < ticks.n; i++)
        chart_x_tick(chart, ticks.first + i * ticks.step, tick_label(chart->page->ctx, ticks, i, kind));
}

static void y_tick(const Chart *chart, double y, const char *label)
{
    double at = chart_pixel_y(chart, y);
    html(chart->page,
         "<path d=\"M%.1f %.1fH%.1f\" stroke=\"#e6e9ec\"/><text x=\"%.1f\" y=\"%.1f\" "
         "text-anchor=\"end\">%s</text>",
         chart->left, at, chart->right, chart->left - 6, at + 4, label);
}

void chart_row_label(const Chart *chart, int row, const char *label)
{
    y_tick(chart, row, wording_shortened(chart->page->ctx, label, chart->plan.label_width));
}

void chart_row_text(const Chart *chart, int row, const char *text)
{
    html(chart->page, "<text x=\"%.1f\" y=\"%.1f\" font-style=\"italic\">%s</text>", chart->left + 6,
         chart_pixel_y(chart, row) + 4, text);
}

void chart_footer_heading(const Chart *chart, const char *heading)
{
    html(chart->page, "<text x=\"4\" y=\"%.1f\" font-weight=\"600\">%s</text>", footer_pixel(chart, 0),
         heading);
}

void chart_footer_cell(const Chart *chart, int row, double x, const char *text)
{
    html(chart->page, "<text x=\"%.1f\" y=\"%.1f\" text-anchor=\"middle\">%s</text>", chart_pixel_x(chart, x),
         footer_pixel(chart, row), text);
}

static int widest_tick(DtrContext *ctx, Ticks ticks, AxisKind kind)
{
    int widest = 3;
    for (int i = 0; i < ticks.n; i++) {
        const char *label = tick_label(ctx, ticks, i, kind);
        while (label[html_prefix_bytes(label, widest)])
            widest++;
    }
    return widest;
}

static void draw_titles(const Chart *chart)
{
    TextBuffer *page = chart->page;
    const ChartPlan *plan = &chart->plan;
    html(page, "<text x=\"4\" y=\"16\" font-size=\"13.5\" font-weight=\"600\" fill=\"#1c252d\">%s</text>",
         wording_shortened(page->ctx, plan->title, TITLE_CHARACTERS));
    if (plan->x.label)
        html(page, "<text x=\"%.1f\" y=\"%.1f\" text-anchor=\"middle\">%s</text>",
             (chart->left + chart->right) / 2, chart->bottom + 35,
             wording_shortened(page->ctx, plan->x.label, TITLE_CHARACTERS));
    if (plan->y.label)
        html(page, "<text transform=\"translate(13 %.1f) rotate(-90)\" text-anchor=\"middle\">%s</text>",
             (chart->top + chart->bottom) / 2,
             wording_shortened(page->ctx, plan->y.label, Y_LABEL_CHARACTERS));
}

Chart chart_open(TextBuffer *page, ChartPlan plan)
{
    plan.x.range = with_margins(plan.x.range);
    plan.y.range = plan.rows > 0 ? (Range){true, plan.rows - 0.5, -0.5} : with_margins(plan.y.range);
    Ticks y_ticks = plan.rows > 0 ? (Ticks){0} : round_ticks(plan.y.range, MOST_TICKS);
    int characters = plan.rows > 0 ? plan.label_width : widest_tick(page->ctx, y_ticks, plan.y.kind);
    if (plan.footer_rows > 0 && characters < FOOTER_KEY_CHARACTERS)
        characters = FOOTER_KEY_CHARACTERS;
    Chart chart = {page, plan, (plan.y.label ? 28 : 12) + CHARACTER_WIDTH * characters, CHART_WIDTH - 22, 28,
                   0,    0};
    int height = plan.tall ? TALL_PLOT_HEIGHT : PLOT_HEIGHT;
    chart.bottom = chart.top + (plan.rows > 0 ? ROW_HEIGHT * plan.rows : height);
    chart.height = (int)chart.bottom + (plan.x.label ? 44 : 26) +
                   (plan.footer_rows > 0 ? FOOTER_ROW_HEIGHT * plan.footer_rows + 10 : 0);

    if (!plan.bare)
        html(page, "<svg viewBox=\"0 0 %d %d\" role=\"img\" aria-label=\"%s\" " CHART_TEXT_STYLE ">",
             CHART_WIDTH, chart.height, plan.title);
    draw_titles(&chart);
    for (int i = 0; i < y_ticks.n; i++)
        y_tick(&chart, y_ticks.first + i * y_ticks.step, tick_label(page->ctx, y_ticks, i, plan.y.kind));
    html(page, "<path d=\"M%.1f %.1fH%.1f\" stroke=\"#9aa3ab\"/>", chart.left, chart.bottom, chart.right);
    if (plan.x.kind != AXIS_OWN)
        chart_x_ticks(&chart, plan.x.range, plan.x.kind, MOST_TICKS);
    return chart;
}

void chart_close(const Chart *chart)
{
    if (!chart->plan.x.range.has_values || !chart->plan.y.range.has_values)
        html(chart->page, "<text x=\"%.1f\" y=\"%.1f\" text-anchor=\"middle\">no values</text>",
             (chart->left + chart->right) / 2, (chart->top + chart->bottom) / 2);
    if (!chart->plan.bare)
        html(chart->page, "</svg>\n");
}

/* What is drawn inside a panel. */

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
    html(chart->page, "<path d=\"M4 %.1fh18", footer_pixel(chart, row) - 4);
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
