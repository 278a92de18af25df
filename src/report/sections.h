/* The parts of the page, and what they share. */
#pragma once

#include "diagnostics/checks.h"
#include "report/chart.h"
#include "report/report.h"

/* Tables and figures show never, immediate, the reference, and this many thresholds and other rules. */
#define KEY_THRESHOLDS 4
#define KEY_OTHER_RULES 7
#define MAX_RULES (MAX_THRESHOLDS + MAX_WRITTEN_RULES + 3)
#define WIDEST_LABEL 22
/* Of more numbers than this, a list gives only the first and the last. */
#define MOST_LISTED 6

typedef struct {
    const char *marks; /* SVG */
    const char *label;
} FigureKey;

typedef struct {
    size_t start; /* of its marks in the page; they end where the next panel's start */
    int height;
} FigurePanel;

typedef struct {
    const char *name, *title, *caption;
    int columns, n_keys, n_panels;
    FigureKey *keys;
    FigurePanel *panels;
} Figure;

/* Figures on their own. A section's memory goes when it ends, so they are kept in one buffer. */
typedef struct {
    Figure open;
    TextBuffer texts; /* each figure's name, title and SVG, each ended by a zero */
} Gallery;

typedef struct ReportKind ReportKind;

typedef struct {
    DtrContext *ctx;
    TextBuffer *page;
    Gallery *gallery; /* NULL if the page itself is wanted */
    const SavedRun *saved;
    const ReportKind *kind;
    Selection run, estimates, checks, failures; /* the estimates are those for all patients */
    const char *marker, *reference;             /* the marker is "" if there is none */
    const char *quantile; /* the measure of the marker that figures show: the median, if there is one */
    int decimals;         /* of measures that are not shares */
    bool has_intervals;
    bool has_ends;    /* the continuum runs from never to immediate: no rule has a name or a clause */
    bool only_starts; /* those rules, and one lasting treatment: the question is when to start it */
    /* One row of the estimates for each. */
    Selection horizons, drawn_horizons, rules, key_rules, outcomes;
    double last_horizon;
    /* The rules are judged by mortality and the marker's quantile, or by the risk of each outcome. */
    int n_judged, n_rankings; /* the second counts the lists in the section on the best rule */
    /* What report_on narrows the report to: one of those. The subject is the marker, or else the outcome. */
    int judged;
    const char *measure, *subject;
    const char *outcome; /* NULL unless the saved tables tell outcomes apart by a column */
} Report;

typedef struct {
    const char *id, *title;
    void (*write)(const Report *report);
    const char *needs; /* a setting without which the section is left out, or NULL */
} Section;

/* What a kind of outcome says in the summary, the protocol and the methods. A sentence may be empty. */
typedef struct {
    const char *judged_by; /* "deaths and by cd4, where higher is better" */
    const char *outcomes;  /* "death and cd4" */
    bool several;          /* outcomes */
    const char *contrasts; /* "risk differences and risk ratios" */
    const char *smoothing; /* "logistic" regression */
    const char *protocol_outcomes, *protocol_estimator;
    const char *methods_outcomes, *methods_censoring, *methods_estimator;
} OutcomeWords;

struct Emulation;

/* All in which the pages of dtr.compare and dtr.risks differ. Nothing else asks which of them made a run. */
struct ReportKind {
    const TableShape *results;
    const Section *sections; /* up to those that all pages close with; a NULL id ends them */
    const char *smoothed;    /* a measure that is there if there are curves along the thresholds */
    int most_drawn_horizons;
    bool explains_cards;
    bool censors_lost; /* where they are not weighted for */
    /* Keeps the estimates for all patients, and sets the outcomes, their counts and the decimals. */
    void (*prepare)(Report *report);
    void (*narrow)(Report *report, int judged);
    OutcomeWords (*words)(const struct Emulation *emulation);
    void (*write_estimates)(const Report *report);
    void (*write_e_values)(const Report *report, Selection rows);
    void (*write_outcome_model)(const Report *report);
    void (*draw_residuals)(const Report *report); /* may be NULL */
};

extern const ReportKind report_of_marker, report_of_risks;

/* A clause to follow the Cox model of starting; empty if time zero has no model of its own. */
const char *report_propensity_words(const Report *report);
bool report_lacks_deaths(const Report *report);
Report report_on(const Report *report, int judged);
#define FOR_EACH_JUDGED(narrowed, report)                                                                    \
    for (Report narrowed = report_on(report, 0); (narrowed).judged < (report)->n_judged;                     \
         (narrowed) = report_on(report, (narrowed).judged + 1))
/* The decimals that show three digits of a measure's largest estimate, times `scale`. */
int report_decimals(const Report *report, const char *measure, double scale);
/* Of a table with subgroups and outcomes, the rows for all patients and for a narrowed report's outcome. */
Selection report_own_rows(const Report *narrowed, Selection rows);
/* The share treated is what a rule costs: it is not ranked, and no confounder is needed to explain it. */
bool report_is_on_treatment(const Report *narrowed);
bool report_is_control(const Report *report, const char *outcome);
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

/* The continuum is the thresholds, with never and immediate if it has ends. */
bool report_is_off_continuum(const Report *report, Selection rules, int i);
Selection report_rules_where(const Report *report, Selection rules, bool off_continuum);
bool report_is_long_label(const char *rule);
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

/* What a row of the best rules comes to, such as "No clear winner". */
const char *report_ranking_headline(const Report *report, Selection best);
void section_summary(const Report *report);
void section_protocol(const Report *report);
void section_risk_curves(const Report *report);
void section_benefit(const Report *report);
void section_estimates(const Report *report);
/* A note under the tables, which begins with what their measures mean. */
void section_estimates_explain(const Report *report, const char *measures);
/* A caution, if some of these rows are the reference's and have no estimate. */
void section_estimates_missing_reference(const Report *report, Selection rows);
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
void section_sensitivity_explain_e_values(const Report *report, const char *outcome, const char *measure);
void section_cohort(const Report *report);
void section_weights(const Report *report);
void section_models(const Report *report);
void section_paper(const Report *report);
void section_run(const Report *report);
