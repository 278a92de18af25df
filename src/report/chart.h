/*
 * One panel of a figure, as SVG that needs no style sheet. Marks take the data's coordinates; one that is
 * missing is not drawn, and one out of range stops at the frame.
 */
#pragma once

#include "base/selection.h"
#include "report/html.h"

#define CHART_KEY_WIDTH 30
#define CHART_TEXT_STYLE "font-family=\"system-ui, sans-serif\" font-size=\"12\" fill=\"#333c45\""

#define COLOR_MAIN "#17609c"
#define COLOR_SECOND "#c2640a"
#define COLOR_THIRD "#2b8a5b"
#define COLOR_FOURTH "#a8478f"
#define COLOR_DARK "#1c252d"
#define COLOR_MUTED "#78828c"

typedef enum { LINE_NONE, LINE_SOLID, LINE_DASHED, LINE_DOTTED, LINE_CHAIN, LINE_THIN, LINE_GUIDE } LineKind;
typedef enum { DOT_NONE, DOT_CIRCLE, DOT_SQUARE, DOT_TRIANGLE, DOT_DIAMOND, DOT_CROSS, DOT_SMALL } DotKind;

/* Pens that share a panel differ in their line or their dot, so that they can be told apart in grey. */
typedef struct {
    const char *color;
    LineKind line;
    DotKind dot;
    bool hollow;
} Pen;

#define PEN_MAIN ((Pen){COLOR_MAIN, LINE_SOLID, DOT_CIRCLE})
#define PEN_SECOND ((Pen){COLOR_SECOND, LINE_THIN, DOT_CIRCLE, true})
#define PEN_CURVE ((Pen){COLOR_MAIN, LINE_SOLID})
#define PEN_THIN ((Pen){COLOR_MUTED, LINE_THIN})
#define PEN_GUIDE ((Pen){COLOR_MUTED, LINE_GUIDE})

/* The columns of a figure and its limits. */
typedef struct {
    const char *value, *lower, *upper;
} Series;

#define SERIES_ESTIMATE ((Series){"estimate", "ci_lower", "ci_upper"})
#define SERIES_DIFFERENCE ((Series){"difference", "difference_lower", "difference_upper"})

/* Zeroed, it is empty. */
typedef struct {
    bool has_values;
    double low, high;
} Range;

void range_include(Range *range, double value);
/* The columns end with NULL. */
void range_include_columns(Range *range, Selection rows, const char *const *columns);
void range_include_series(Range *range, Selection rows, Series series);

/* AXIS_OWN is left for the caller to label. AXIS_DAYS puts days, months or years before its label. */
typedef enum { AXIS_NUMBER, AXIS_PERCENT, AXIS_POINTS, AXIS_DAYS, AXIS_OWN } AxisKind;

typedef struct {
    AxisKind kind;
    Range range;
    const char *label; /* may be NULL */
} Axis;

typedef struct {
    const char *title;
    Axis x, y;
    int rows; /* if positive, y counts this many labelled rows from the top, and its Axis is not used */
    int label_width; /* the characters of a row's label, or of a label in the footer */
    int footer_rows; /* of a table under the x axis */
    bool small;      /* three such panels go across the page, and two of the others */
} ChartPlan;

typedef struct {
    int n;
    double first, step; /* in the data's units */
    double unit;        /* what a label of 1 stands for */
} Ticks;

typedef struct {
    TextBuffer *page;
    size_t start;      /* of its marks in the page */
    int width, height; /* of the whole panel */
    ChartPlan plan;
    double left, right, top, bottom;
    Ticks x_ticks;
} Chart;

Chart chart_open(TextBuffer *page, ChartPlan plan);
/* A panel with no axes, for a caller that writes its own marks. */
Chart chart_open_blank(TextBuffer *page, const char *title, int width, int height);
void chart_close(const Chart *chart);

/* Round numbers from `range` along the x axis, at most about `most`. */
void chart_x_ticks(const Chart *chart, Range range, int most);
void chart_x_tick(const Chart *chart, double x, const char *label);
/* A row of the footer has a label, and cells under values of x. The first, with no pen, is its heading. */
void chart_footer_label(const Chart *chart, int row, Pen pen, const char *label);
void chart_footer_cell(const Chart *chart, int row, double x, const char *text);
void chart_row_label(const Chart *chart, int row, const char *label);
/* In place of a row's marks. */
void chart_row_text(const Chart *chart, int row, const char *text);

void chart_segment(const Chart *chart, double x1, double y1, double x2, double y2, Pen pen);
void chart_horizontal(const Chart *chart, double y, Pen pen);
void chart_vertical(const Chart *chart, double x, Pen pen);
void chart_box(const Chart *chart, double x1, double y1, double x2, double y2, const char *color,
               double opacity);
void chart_dot(const Chart *chart, double x, double y, Pen pen);
void chart_dots(const Chart *chart, Selection rows, const char *x, const char *y, Pen pen);
/* A curve and a band break where a value is missing. A curve has its pen's dot at a few places. */
void chart_curve(const Chart *chart, Selection rows, const char *x, const char *y, Pen pen);
void chart_band(const Chart *chart, Selection rows, const char *x, Series y, const char *color,
                double opacity);
/* A dot, on a level bar between the limits. */
void chart_interval(const Chart *chart, Selection row, Series x, double y, Pen pen);

/* A pen's sample for a legend, from this pixel rightwards. */
void chart_key(TextBuffer *svg, double x, double y, Pen pen);

/* Pixels, for the marks. */
double chart_pixel_x(const Chart *chart, double x);
double chart_pixel_y(const Chart *chart, double y);
