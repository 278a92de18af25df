/* The parts of the page, and what they share. */
#pragma once

#include "diagnostics/checks.h"
#include "report/chart.h"
#include "report/report.h"

/* Figures and most tables show the key rules. With two columns each, they fit REPORT_TABLE_COLUMNS. */
#define MOST_KEY_RULES 12
#define MAX_RULES (MAX_THRESHOLDS + MAX_WRITTEN_RULES + 3)
#define WIDEST_LABEL 24
#define SINCE_TIME_ZERO "since time zero"
#define COUNTED_ONCE "In a count of patients, each counts once if any of their trials does."

typedef struct {
    Pen pen;
    const char *label;
} FigureKey;

typedef struct {
    const char *name, *title, *caption;
    int n_keys, n_panels;
    FigureKey *keys;
    Chart *panels;
} Figure;

/* Where figures or tables are wanted singly, the page is written and thrown away, and they are kept here. */
typedef struct {
    enum { WANT_PAGE, WANT_FIGURES, WANT_TABLES } wanted;
    TextBuffer texts; /* the result's cells, each ended by a zero, since a section's memory does not last */
    Figure figure;    /* the one that is open */
    int n_tables;
    const char **table_names;
} Exhibits;

typedef enum {
    LOST_WEIGHTED, /* by inverse probability of censoring weights (IPCW) */
    LOST_CENSORED, /* dtr.risks with no weights */
    LOST_IMPUTED,
    LOST_NONE_MISSING /* dtr.compare with every outcome known */
} LostHandling;

/* What a kind of outcome says in the protocol and the methods. A sentence may be empty. */
typedef struct {
    const char *outcomes;    /* "death and cd4" */
    bool several;            /* outcomes */
    const char *contrasts;   /* "risk differences and risk ratios" */
    const char *smoothing;   /* "logistic" regression */
    const char *measurement; /* sentences on how the outcomes were found in the records */
    const char *protocol_estimator, *methods_censoring, *methods_estimator;
} OutcomeWords;

typedef struct ReportKind ReportKind;

typedef struct {
    DtrContext *ctx;
    TextBuffer *page;
    Exhibits *exhibits;
    const SavedRun *saved;
    const ReportKind *kind;
    Selection run, estimates, checks, failures; /* the estimates are those for all patients */
    const char *marker, *reference;             /* the marker's label, or "" if there is none */
    const char *level;                          /* "95%" */
    const char *quantile; /* the measure of the marker that figures show: the median, if there is one */
    int decimals, share_decimals; /* of measures that are not shares, and of percentages */
    double min_count;             /* 0 if there is none */
    bool weighted, calibrated, as_in_paper, imputes, resampled;
    bool has_intervals, has_curves, has_trials, has_study_end, has_enrolment;
    bool has_propensity; /* starting at time zero has a logistic model of its own */
    bool lacks_deaths;   /* known to have no record of them */
    LostHandling lost;
    OutcomeWords words;
    Selection cohort_flow; /* of all patients, by the last horizon */
    bool has_ends;         /* the continuum runs from never to immediate: no rule has a name or a clause */
    bool only_starts;      /* those rules, and one lasting treatment: the question is when to start it */
    /* One row of the estimates for each. */
    Selection horizons, drawn_horizons, rules, key_rules, outcomes;
    double last_horizon;
    /* The rules are judged by mortality and the marker's quantile, or by the risk of each outcome. */
    int n_judged;
    /* Which of those report_on narrows it to. The subject labels the marker, or else the outcome. */
    int judged;
    const char *measure, *subject;
    const char *outcome; /* NULL unless the saved tables tell outcomes apart by a column */
} Report;

/* All in which the pages of dtr.compare and dtr.risks differ. Nothing else asks which of them made a run. */
struct ReportKind {
    const TableShape *results;
    const char *smoothed; /* a measure that is there if there are curves along the thresholds */
    int most_drawn_horizons;
    bool censors_lost; /* where they are not weighted for */
    /* Keeps the estimates for all patients, and sets the outcomes, their count and the decimals. */
    void (*prepare)(Report *report);
    void (*narrow)(Report *report, int judged);
    OutcomeWords (*words)(const Report *report);
    void (*write_contrast)(const Report *report);
    void (*write_estimates)(const Report *report);
};

extern const ReportKind report_of_marker, report_of_risks;

/* sections.c: the saved rows, and how they are worded. */

static inline Selection selection_row(Selection rows, int i)
{
    return (Selection){rows.ctx, rows.table, 1, &rows.row[i]};
}

Selection report_table(const Report *report, const TableShape *shape);
/* The same, and says on the page if the table could not be read. */
Selection report_table_or_excuse(const Report *report, const TableShape *shape);
/* The rows for which a test gives the wanted answer. */
Selection report_where(const Report *report, Selection rows, bool (*test)(const Report *, Selection, int),
                       bool wanted);
Selection report_measure_at(Selection rows, const char *measure, double horizon);
/* A text of the run's row; "" if it has none. */
const char *report_setting(const Report *report, const char *column);
bool report_setting_is(const Report *report, const char *column, const char *value);
/* The rows of one kind of check. */
Selection report_check(const Report *report, CheckKind kind);
bool report_has_measure(const Report *report, const char *measure);
/* An item's count in some rows of flow, or NaN. */
double report_count(Selection flow, const char *item);
/* The rows of a table at the last horizon, with an excuse on the page if it could not be read. */
Selection report_at_last_horizon(const Report *report, const TableShape *shape);

Report report_on(const Report *report, int judged);
#define FOR_EACH_JUDGED(narrowed, report)                                                                    \
    for (Report narrowed = report_on(report, 0); (narrowed).judged < (report)->n_judged;                     \
         (narrowed) = report_on(report, (narrowed).judged + 1))
/* Narrowed to an outcome of dtr.risks and its first measure, whether or not the rules are judged by it. */
Report report_on_outcome(const Report *report, const char *outcome);
/* Of a table with subgroups and outcomes, the rows for all patients and for a narrowed report's outcome. */
Selection report_own_rows(const Report *narrowed, Selection rows);
/* The share treated is what a rule costs: it is not ranked, and no confounder is needed to explain it. */
bool report_is_on_treatment(const Report *narrowed);
/* Whether nobody has the outcome by the last horizon, so that there is nothing to compare. */
bool report_lacks_events(const Report *narrowed);

/* The decimals that show three digits of a measure's largest estimate, times `scale`. */
int report_decimals(const Report *report, const char *measure, double scale);
/* A row's estimate, its difference with a sign, or a ratio; and the interval of the same column. */
const char *report_value(const Report *report, Selection row, const char *column);
const char *report_interval(const Report *report, Selection row, const char *column);
/* A count in a row. Under min_count, one that is NULL is below it. */
const char *report_patients(const Report *report, Selection row, const char *column);
/* The name of a column, or names joined by "or", as the comments on the columns have them. */
const char *report_label(const Report *report, const char *name);
/* "Median cd4 at 730 days" */
const char *report_measure_title(const Report *report, const char *measure, double horizon);
/* "95% confidence interval" */
const char *report_interval_name(const Report *report);
int report_label_width(Selection rows, const char *column);
/* Adds a sentence to plain text. */
#define SAY(words, ...) text_append_item(words, " ", context_format((words)->ctx, __VA_ARGS__))

/* rules.c: which rules are shown, and how. Each test is of the rule in a row. */

static inline const char *rule_name(Selection rules, int i)
{
    return selection_text(rules, i, "regime");
}

Selection report_choose_key_rules(const Report *report);
bool report_is_key_rule(const Report *report, Selection rows, int i);
bool report_is_reference(const Report *report, Selection rows, int i);
bool report_is_usual_care(const Report *report, Selection rows, int i);
/* The continuum is the thresholds, with never and immediate if it has ends. */
bool report_is_off_continuum(const Report *report, Selection rows, int i);
/* Whether dtr added it unasked, and no other rule is set against it. Its failures are then a footnote. */
bool report_is_aside(const Report *report, Selection rows, int i);
/* Whether it failed a check at the last horizon. */
bool report_fails_at_last(const Report *report, Selection rows, int i);
/* With a horizon of NaN, these three take any text, as a rule that failed nothing. */
bool report_rule_failed(const Report *report, const char *rule, double horizon);
/* The rule's name, marked if it failed a check at that horizon: on the page, and as plain text. */
void report_rule(const Report *report, const char *rule, double horizon);
const char *report_rule_label(const Report *report, const char *rule, double horizon);
/* A name that still tells the rule from others when a figure cuts it short. */
const char *report_short_rule(const Report *report, Selection rules, int i);
/* How the i-th key rule is drawn, in every figure that has several; and the legend of them all. */
Pen report_rule_pen(const Report *report, int i);
void report_rule_keys(const Report *report);

/* figure_frame.c: a figure is its caption, then any keys, then its panels. */

void figure_open(const Report *report, const char *name, const char *title, const char *caption);
void figure_key(const Report *report, Pen pen, const char *label);
Chart figure_chart(const Report *report, ChartPlan plan);
Chart figure_drawing(const Report *report, int width, int height);
void figure_close(const Report *report);

/* table_frame.c: a table is its row of headings, then its rows, then a note that may be empty. */

enum { GRID_NUMBERS = 0, GRID_WORDS = 1, GRID_FOLDED = 2 };

typedef struct {
    const Report *report;
    const char *name, *title;
    unsigned style;
    DtrMark mark;
    int n_rows, n_cells, n_exported; /* the last two are of the row in hand */
    bool has_second_line[REPORT_TABLE_COLUMNS];
} Grid;

/* The name must be a constant. What is allocated from here on is freed at the end of each row. */
Grid grid_open(const Report *report, const char *name, const char *title, unsigned style);
void grid_cell(Grid *grid, const char *text, const char *below);
/* A cell with a rule's name, marked if it failed a check at that horizon. */
void grid_rule(Grid *grid, const char *text, const char *below, double horizon);
void grid_end_row(Grid *grid);
/* Adds cells, which end with NULL, and ends the row. */
void grid_row(Grid *grid, const char *const *cells);
void grid_close(Grid *grid, const char *note);

/* Adds a cell to the exhibits. */
void report_export(const Report *report, const char *text);
/* What a figure or table that stands alone must say of failed checks and of counts; it may be empty. */
const char *report_warning(const Report *report);

/* The sections, in the order of the page, each with what it lends to others. */

void section_summary(const Report *report);
void section_protocol(const Report *report);
/* The diagram; Table 1, by the next; and the follow-up under each rule. */
void section_flow(const Report *report);
void section_baseline(const Report *report);
void section_curves(const Report *report);
void figure_curves(const Report *report);

/* A column of a table of results: some column of the saved rows of a measure. A NULL heading ends them. */
typedef struct {
    const char *heading, *measure, *column;
} ResultColumn;

/* A row for each rule. It leaves out the columns of a measure that the report does not have. */
void results_table(const Report *report, const char *name, const char *title, unsigned style, Selection rules,
                   double horizon, const ResultColumn *columns);
/* The key rules, if it is a main table; and folded, all rules that are not yet shown. */
void results_write(const Report *report, const char *title, double horizon, const ResultColumn *columns,
                   bool is_main);
const ResultColumn *results_of_risks(const Report *narrowed);
void section_results(const Report *report);
void section_subgroups(const Report *report);
void figure_weighting(const Report *report);
void figure_wins(const Report *report);

void section_checks(const Report *report);
/* Each kind of check among some rows that failed, and what it is about, as items of a list. */
void section_checks_list(const Report *report, Selection failures);
/* "positivity, weight tail" */
const char *report_check_names(Selection rows);
/* What failed, as sentences that can stand apart from the page; empty if nothing did. */
const char *report_failures_in_words(const Report *report);
void section_weights(const Report *report);
void section_sensitivity(const Report *report);
void section_models(const Report *report);
void section_paper(const Report *report);
void section_run(const Report *report);
