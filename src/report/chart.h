/*
 * One panel of a figure, as SVG that needs no style sheet. Marks take the data's coordinates; one that is
 * missing is not drawn, and one out of range stops at the frame.
 */
#pragma once

#include "base/selection.h"
#include "report/html.h"

#define CHART_WIDTH 400
#define CHART_KEY_WIDTH 20
#define CHART_TEXT_STYLE "font-family=\"system-ui, sans-serif\" font-size=\"12\" fill=\"#48535d\""

#define COLOR_MAIN "#17609c"
#define COLOR_SECOND "#c2640a"
#define COLOR_THIRD "#2b8a5b"
#define COLOR_FOURTH "#a8478f"
#define COLOR_DARK "#1c252d"
#define COLOR_MUTED "#78828c"

/* Zeroed, it is empty. */
typedef struct {
    bool has_values;
    double low, high;
} Range;

void range_include(Range *range, double value);
/* The columns end with NULL. */
void range_include_columns(Range *range, Selection rows, const char *const *columns);

/* AXIS_OWN is left for the caller to label. */
typedef enum { AXIS_NUMBER, AXIS_PERCENT, AXIS_POINTS, AXIS_OWN } AxisKind;

typedef struct {
    AxisKind kind;
    Range range;
    const char *label; /* may be NULL */
} Axis;

typedef struct {
    const char *title;
    Axis x, y;
    int rows; /* if positive, y counts this many labelled rows from the top, and its Axis is not used */
    int label_width; /* the characters of a row's label */
    bool tall;
    int footer_rows; /* of a table under the x axis */
    bool bare;       /* with no element around it, for a caller that gives it CHART_TEXT_STYLE */
} ChartPlan;

typedef struct {
    TextBuffer *page;
    ChartPlan plan;
    double left, right, top, bottom;
    int height; /* of the whole panel */
} Chart;

typedef enum { LINE_SOLID, LINE_DASHED, LINE_THIN } LineKind;
typedef enum { DOT_FILLED, DOT_HOLLOW, DOT_SMALL } DotKind;

Chart chart_open(TextBuffer *page, ChartPlan plan);
void chart_close(const Chart *chart);

/* Round numbers from `range` along the x axis, at most about `most`. */
void chart_x_ticks(const Chart *chart, Range range, AxisKind kind, int most);
void chart_x_tick(const Chart *chart, double x, const char *label);
/* The distance between such ticks. */
double chart_round_step(Range range, int most);
/* The footer's first row is its heading. Each other has a key, and cells under values of x. */
void chart_footer_heading(const Chart *chart, const char *heading);
void chart_footer_key(const Chart *chart, int row, const char *color, LineKind kind);
void chart_footer_cell(const Chart *chart, int row, double x, const char *text);
void chart_row_label(const Chart *chart, int row, const char *label);
/* In place of a row's marks. */
void chart_row_text(const Chart *chart, int row, const char *text);

void chart_segment(const Chart *chart, double x1, double y1, double x2, double y2, const char *color,
                   LineKind kind);
void chart_horizontal(const Chart *chart, double y, const char *color, LineKind kind);
void chart_vertical(const Chart *chart, double x, const char *color, LineKind kind);
void chart_box(const Chart *chart, double x1, double y1, double x2, double y2, const char *color,
               double opacity);
void chart_dot(const Chart *chart, double x, double y, const char *color, DotKind kind);
/* A curve and a band break where a value is missing. */
void chart_curve(const Chart *chart, Selection rows, const char *x, const char *y, const char *color,
                 LineKind kind);
void chart_band(const Chart *chart, Selection rows, const char *x, const char *lower, const char *upper,
                const char *color, double opacity);
/* A dot, on a level bar between the limits. */
void chart_interval(const Chart *chart, Selection row, const char *x, const char *lower, const char *upper,
                    double y, const char *color, DotKind kind);

/* The marks of a legend's entry, as SVG. */
const char *chart_key_dot(DtrContext *ctx, const char *color, DotKind kind);
const char *chart_key_line(DtrContext *ctx, const char *color, LineKind kind);

/* Pixels, for the marks. */
double chart_pixel_x(const Chart *chart, double x);
double chart_pixel_y(const Chart *chart, double y);
