/* The parts of the page, and what they share. */
#ifndef DTR_SECTIONS_H
#define DTR_SECTIONS_H

#include "diagnostics/checks.h"
#include "report/figure.h"
#include "report/report.h"
#include "report/wording.h"

/* Tables and figures show never, immediate, the reference, and this many thresholds and other rules. */
#define KEY_THRESHOLDS 4
#define KEY_OTHER_RULES 7
#define MAX_RULES (MAX_THRESHOLDS + MAX_WRITTEN_RULES + 3)
#define WIDEST_LABEL 22
/* Of more numbers than this, a list gives only the first and the last. */
#define MOST_LISTED 6

/* Figures on their own. A section's memory goes when it ends, so they are kept in one buffer. */
typedef struct {
    Figure open;
    TextBuffer texts; /* each figure's name, title and SVG, each ended by a zero */
} Gallery;

typedef struct {
    DtrContext *ctx;
    TextBuffer *page;
    Gallery *gallery; /* NULL if the page itself is wanted */
    const SavedRun *saved;
    bool of_risks; /* a run of dtr.risks, whose estimates are its risks for all patients */
    Selection run, estimates, checks, failures;
    const char *marker, *reference; /* the marker is "" if there is none */
    const char *quantile; /* the measure of the marker that figures show: the median, if there is one */
    int decimals;         /* of measures that are not shares */
    bool has_intervals;
    /* One row of the estimates for each. */
    Selection horizons, drawn_horizons, rules, key_rules, outcomes;
    double last_horizon;
    /* What report_on narrows the report to. The subject is the marker, or an outcome of dtr.risks. */
    const char *measure, *subject;
} Report;

/* What the rules are judged by: mortality and the marker's quantile, or the risk of each outcome. */
int report_n_judged(const Report *report);
bool report_lacks_deaths(const Report *report);
Report report_on(const Report *report, int judged);
/* Of a table with subgroups and outcomes, the rows for all patients and for a narrowed report's outcome. */
Selection report_own_rows(const Report *narrowed, Selection rows);
/* The share treated is what a rule costs: it is not ranked, and no confounder is needed to explain it. */
bool report_is_on_treatment(const Report *narrowed);
/* Whether nobody has the outcome by the last horizon, so that there is nothing to compare. */
bool report_lacks_events(const Report *narrowed);

Selection report_table(const Report *report, const TableShape *shape);
/* The same, and says on the page if the table could not be read. */
Selection report_table_or_excuse(const Report *report, const TableShape *shape);
Selection report_measure_at(Selection rows, const char *measure, double horizon);
bool report_has_curves(const Report *report);
/* Of some rows of flow: an item's count, or NaN; and whether anyone is known to reach the study's end. */
double report_count(Selection flow, const char *item);
bool report_has_reached_study_end(Selection flow);

/* A measure's value in a row; a difference, with its sign; and the interval of either. */
const char *report_value(const Report *report, Selection row, const char *column);
const char *report_interval(const Report *report, Selection row, const char *lower, const char *upper);
void report_estimate_cell(const Report *report, Selection row);
void report_difference_cell(const Report *report, Selection row);
void report_ratio_cell(const Report *report, Selection row, const char *value, const char *lower,
                       const char *upper);
/* Under min_count, a count that is not there is below it. */
const char *report_patients(const Report *report, double count);
void report_followers_cell(const Report *report, Selection row);
/* "Median cd4 at 730 days" */
const char *report_measure_title(const Report *report, const char *measure, double horizon);
/* "95% confidence interval" */
const char *report_interval_name(const Report *report);

bool report_rule_failed(const Report *report, const char *rule, double horizon);
/* The rule's name, flagged if it failed a check at that horizon. */
void report_rule(const Report *report, const char *rule, double horizon);
void report_rule_row_open(const Report *report, const char *rule, double horizon);
int report_label_width(Selection rows, const char *column);
/* "200, 350 or 500", or for many "200 to 500". */
const char *report_listed(const Report *report, Selection rows, const char *column, const char *last_joint);
/* Adds a sentence to plain text. */
#define SAY(words, ...) text_append_item(words, " ", context_format((words)->ctx, __VA_ARGS__))

/* The continuum is never, the thresholds and immediate. */
bool report_is_off_continuum(Selection rules, int i);
Selection report_rules_where(Selection rules, bool off_continuum);
/* A name that still tells the rule from others when a figure cuts it short. */
const char *report_short_rule(const Report *report, Selection rules, int i);

/* How the i-th key rule is drawn, in every figure that has several. */
const char *report_rule_color(const Report *report, int i);
LineKind report_rule_line(const Report *report, int i);

/* A figure is its caption, then any legend, then its panels. */
void report_figure_open(const Report *report, const char *id, const char *name, const char *caption);
void report_key_dot(const Report *report, const char *color, DotKind kind, const char *label);
void report_key_line(const Report *report, const char *color, LineKind kind, const char *label);
void report_panels_open(const Report *report, int columns);
Chart report_chart_open(const Report *report, ChartPlan plan);
void report_figure_close(const Report *report);

void section_rules(const Report *report);
/* What a row of the best rules comes to, such as "No clear winner". */
const char *report_ranking_headline(const Report *report, Selection best);
void section_summary(const Report *report);
void section_protocol(const Report *report);
void section_risk_curves(const Report *report);
void section_benefit(const Report *report);
void section_subgroups(const Report *report);
void section_estimates(const Report *report);
void table_of_risks(const Report *narrowed, Selection rules, double horizon);
/* The notes of the report's estimates, each once. */
void section_estimates_notes(const Report *report);
void figure_weighting(const Report *report);
void figure_curves(const Report *report);
void figure_wins(const Report *report);
void section_best(const Report *report);
void section_checks(const Report *report);
/* A list of what failed, in brief. */
void section_checks_failures(const Report *report);
/* The same as sentences that can stand apart from the page; empty if nothing failed. */
const char *report_failures_in_words(const Report *report);
void section_sensitivity(const Report *report);
void section_cohort(const Report *report);
void section_follow_up(const Report *report, Selection flow);
void section_weights(const Report *report);
void section_starting(const Report *report);
void section_models(const Report *report);
void section_paper(const Report *report);
void section_run(const Report *report);

#endif
