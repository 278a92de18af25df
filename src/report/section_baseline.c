/*
 * Table 1 and the Love plot. An arm is a rule's followers at the last horizon, described at time zero. The
 * view `balance` has each arm's standardised mean difference (SMD) from the cohort, so that from the
 * reference arm is the difference of two of them. It lists the same features, such as "age" or "sex = F", for
 * every arm. With sequential trials an arm is of person-trials, but `baseline` has each patient once.
 */
#include <math.h>

#include "report/sections.h"

#define MOST_TABLED 40
#define MOST_DRAWN 15
#define GOOD_SMD 0.1
#define FLAG_TOLERANCE 1e-10
#define BEFORE "unweighted_difference"
#define AFTER "weighted_difference"

typedef struct {
    const Report *report;
    Selection rules, features[MOST_KEY_RULES]; /* of each arm. Usual care is the cohort, and no arm. */
    Selection followers;                       /* rows of flow */
    int base; /* the arm that the others are set against; -1 for the cohort */
    int n_counted;
    bool is_counted[MOST_KEY_RULES];     /* towards the largest SMD: not the base, nor a footnote */
    int n_largest, largest[MOST_TABLED]; /* the features with the largest SMDs, in that order */
} Arms;

/* Empty if a user has changed the rows, so that they no longer line up. */
static Selection feature_in(const Arms *arms, int arm, int feature)
{
    Selection rows = arms->features[arm];
    bool is_there = feature >= 0 && feature < rows.n &&
                    strcmp(selection_text(rows, feature, "covariate"),
                           selection_text(arms->features[0], feature, "covariate")) == 0;
    return (Selection){rows.ctx, rows.table, is_there, is_there ? &rows.row[feature] : NULL};
}

static double smd_of(const Arms *arms, int arm, int feature, const char *column)
{
    double base = arms->base < 0 ? 0 : selection_number(feature_in(arms, arms->base, feature), 0, column);
    return selection_number(feature_in(arms, arm, feature), 0, column) - base;
}

static double largest_smd(const Arms *arms, int feature, const char *column)
{
    double largest = NAN;
    for (int arm = 0; arm < arms->rules.n; arm++)
        if (arms->is_counted[arm])
            largest = fmax(largest, fabs(smd_of(arms, arm, feature, column)));
    return largest;
}

static void find_largest(Arms *arms)
{
    int n = arms->features[0].n;
    double *size = NEW(arms->report->ctx, double, (size_t)n);
    for (int f = 0; f < n; f++)
        size[f] = fmax(0, fmax(largest_smd(arms, f, BEFORE), largest_smd(arms, f, AFTER)));
    while (arms->n_largest < n && arms->n_largest < MOST_TABLED) {
        int found = 0;
        for (int f = 1; f < n; f++)
            found = size[f] > size[found] ? f : found;
        size[found] = -1;
        arms->largest[arms->n_largest++] = found;
    }
}

static Arms arms_of(const Report *report)
{
    Selection balance = report_at_last_horizon(report, &balance_shape);
    Selection flow =
        selection_with_number(report_table(report, &flow_shape), "horizon", report->last_horizon);
    Arms arms = {report, report_where(report, report->key_rules, report_is_usual_care, false),
                 .followers = selection_with_text(flow, "item", "followers"), .base = -1};
    arms.rules.n = balance.n > 0 ? arms.rules.n : 0;
    for (int arm = 0; arm < arms.rules.n; arm++) {
        arms.features[arm] = selection_like(balance, "regime", arms.rules, arm);
        if (arms.rules.n > 1 && report_is_reference(report, arms.rules, arm) &&
            selection_not_null(arms.features[arm], AFTER).n > 0)
            arms.base = arm;
        bool is_footnote =
            report_is_aside(report, arms.rules, arm) && report_fails_at_last(report, arms.rules, arm);
        arms.n_counted += arms.is_counted[arm] = arm != arms.base && !is_footnote;
    }
    find_largest(&arms);
    return arms;
}

static const char *base_words(const Arms *arms)
{
    return arms->base < 0 ? "the whole cohort"
                          : context_format(arms->report->ctx, "\u201c%s\u201d", arms->report->reference);
}

/* A row of Table 1: a number, which has no share; or a category, an event or being missing. */
typedef struct {
    const char *label;
    int feature; /* -1 if the arms have none for it */
    double patients, share, mean, std_dev;
    int missing; /* for a 0 or 1, whose mean is of known values: the feature of being missing, if above 0 */
} Characteristic;

static const char *number_words(DtrContext *ctx, const Characteristic *row, double mean, double std_dev)
{
    int decimals = wording_decimals(fmax(fabs(row->mean), row->std_dev));
    const char *words = wording_fixed(ctx, mean, decimals);
    return isnan(mean + std_dev)
               ? words
               : context_format(ctx, "%s (%s)", words, wording_fixed(ctx, std_dev, decimals));
}

static const char *share_words(DtrContext *ctx, double count, double share)
{
    const char *words = wording_percent(ctx, share, 1);
    return isnan(count + share) ? words : context_format(ctx, "%s (%s)", wording_count(ctx, count), words);
}

/*
 * min_count withholds the arms' means. What the rounded SMD and the cohort's figures imply tells no more than
 * they do, but is not shown where it would read as a small count. With trials, they imply nothing.
 */
static const char *arm_words(const Arms *arms, int arm, const Characteristic *row, bool is_number)
{
    const Report *report = arms->report;
    Selection own = feature_in(arms, arm, row->feature);
    double mean = selection_number(own, 0, "unweighted_mean"), smd = selection_number(own, 0, BEFORE);
    double followers = selection_number(selection_like(arms->followers, "regime", arms->rules, arm), 0,
                                        report->has_trials ? "person_trials" : "count");
    if (report->has_trials && report->min_count > 0)
        return NO_VALUE;
    if (is_number)
        return number_words(report->ctx, row, report->min_count > 0 ? row->mean + smd * row->std_dev : mean,
                            selection_number(own, 0, "unweighted_std_dev"));
    if (row->missing > 0)
        mean *= 1 - selection_number(feature_in(arms, arm, row->missing), 0, "unweighted_mean");
    if (report->min_count == 0)
        return share_words(report->ctx, mean * followers, mean);
    double share = row->share + smd * sqrt(row->share * (1 - row->share));
    return wording_percent(report->ctx, fmin(share, 1 - share) * followers >= report->min_count ? share : NAN,
                           0);
}

static bool is_tabled(const Arms *arms, const Grid *grid, int feature)
{
    bool is_largest = false;
    for (int i = 0; i < arms->n_largest; i++)
        is_largest |= arms->largest[i] == feature;
    return is_largest || grid->report->exhibits->wanted == WANT_TABLES ||
           (arms->features[0].n <= MOST_TABLED && grid->n_rows <= MOST_TABLED);
}

/* Returns whether there was room for it. */
static bool add_characteristic(Grid *grid, const Arms *arms, const Characteristic *row, const char *of_all,
                               bool is_number)
{
    const Report *report = arms->report;
    if (!is_tabled(arms, grid, row->feature))
        return false;
    grid_cell(grid, row->label, "");
    grid_cell(grid, of_all, "");
    for (int arm = 0; arm < arms->rules.n; arm++)
        grid_cell(grid, arm_words(arms, arm, row, is_number), "");
    if (arms->n_counted > 0)
        grid_cell(grid, wording_fixed(report->ctx, largest_smd(arms, row->feature, BEFORE), 2), "");
    if (arms->n_counted > 0 && report->weighted)
        grid_cell(grid, wording_fixed(report->ctx, largest_smd(arms, row->feature, AFTER), 2), "");
    grid_end_row(grid);
    return true;
}

static int find_feature(const Arms *arms, const char *name)
{
    int feature = arms->features[0].n - 1;
    while (feature >= 0 && strcmp(selection_text(arms->features[0], feature, "covariate"), name) != 0)
        feature--;
    return feature;
}

static Characteristic characteristic_of(const Arms *arms, Selection row)
{
    DtrContext *ctx = row.ctx;
    const char *name = selection_text(row, 0, "variable"), *level = selection_text(row, 0, "level");
    const char *label = report_label(arms->report, name);
    return (Characteristic){*level ? context_format(ctx, "%s: %s", label, level) : label,
                            find_feature(arms, *level ? context_format(ctx, "%s = %s", name, level) : name),
                            selection_number(row, 0, "patients"),
                            selection_number(row, 0, "share"),
                            selection_number(row, 0, "mean"),
                            selection_number(row, 0, "std_dev")};
}

/* A number that is only ever 0 or 1 has the variance of a share. */
static bool is_flag(const Characteristic *row)
{
    double of_share = row->mean * (1 - row->mean);
    return fabs(row->std_dev * row->std_dev * (1 - 1 / row->patients) - of_share) < FLAG_TOLERANCE * of_share;
}

static const char *cohort_words(const Report *report, Selection row, const Characteristic *own)
{
    if (isnan(own->patients))
        return report_patients(report, row, "patients");
    return isnan(own->share) ? number_words(report->ctx, own, own->mean, own->std_dev)
                             : share_words(report->ctx, own->patients, own->share);
}

static void add_sizes(Grid *grid, const Arms *arms, const char *label, const char *column)
{
    const Report *report = arms->report;
    grid_cell(grid, label, "");
    grid_cell(grid, report_patients(report, report->run, "patients"), "");
    for (int arm = 0; arm < arms->rules.n; arm++)
        grid_cell(
            grid,
            report_patients(report, selection_like(arms->followers, "regime", arms->rules, arm), column), "");
    grid_row(grid, TEXTS(arms->n_counted > 0 ? "" : NULL, report->weighted ? "" : NULL));
}

static void write_table_1(const Arms *arms, Selection rows)
{
    const Report *report = arms->report;
    DtrContext *ctx = report->ctx;
    Grid grid = grid_open(report, "table_1", "Table 1. The patients at time zero, by arm", GRID_NUMBERS);
    grid_cell(&grid, "", "");
    grid_cell(&grid, report->has_trials ? "All, at their first trial" : "All", "");
    for (int arm = 0; arm < arms->rules.n; arm++)
        grid_rule(&grid, rule_name(arms->rules, arm), "", report->last_horizon);
    grid_row(&grid,
             TEXTS(arms->n_counted > 0 ? "SMD, crude" : NULL, report->weighted ? "SMD, weighted" : NULL));
    add_sizes(&grid, arms, "Patients", "count");
    if (report->has_trials && report->min_count == 0)
        add_sizes(&grid, arms, "Person-trials", "person_trials");
    bool is_whole = true;
    for (int i = 0; i < rows.n; i++) {
        Selection row = selection_row(rows, i);
        Characteristic own = characteristic_of(arms, row);
        const char *name = selection_text(rows, i, "variable");
        double missing = selection_number(rows, i, "missing_share");
        int missing_feature =
            missing > 0 ? find_feature(arms, context_format(ctx, "%s is missing", name)) : -1;
        if (report->min_count == 0 && is_flag(&own))
            own = (Characteristic){context_format(ctx, "%s: 1", own.label), own.feature,
                                   own.mean * own.patients, own.mean * (1 - missing),
                                   .missing = missing_feature};
        is_whole &= add_characteristic(&grid, arms, &own, cohort_words(report, row, &own),
                                       isnan(own.share) && !isnan(own.patients));
        if (!(missing > 0) || strcmp(name, selection_text(rows, i + 1, "variable")) == 0)
            continue;
        own = (Characteristic){context_format(ctx, "%s: missing", report_label(report, name)),
                               missing_feature, .share = missing};
        is_whole &= add_characteristic(
            &grid, arms, &own,
            share_words(ctx, missing * selection_number(report->run, 0, "patients"), missing), false);
    }
    TextBuffer note = text_buffer(ctx);
    SAY(&note, "Mean (SD) or number (%%), not weighted%s.",
        report->min_count > 0 && !report->has_trials
            ? "; for an arm, the mean or share that its rounded SMD implies"
            : "");
    if (arms->rules.n > 0)
        SAY(&note, "An arm is the %s adhered to the rule up to day %s or the end of their follow-up.",
            report->has_trials ? "person-trials that" : "patients who",
            wording_exact(ctx, report->last_horizon));
    if (arms->n_counted > 0)
        SAY(&note,
            "SMD: the size of %s standardised mean difference from %s, in the cohort\u2019s standard "
            "deviations%s.",
            arms->n_counted > 1 ? "the arms\u2019 largest" : "the", base_words(arms),
            arms->n_counted + (arms->base >= 0) < arms->rules.n
                ? "; an arm that was added by default and failed a check does not count"
                : "");
    if (!is_whole)
        SAY(&note, "Only %s are shown; dtr.table_rows gives all.",
            arms->features[0].n > MOST_TABLED ? "the rows with the largest SMDs" : "some rows");
    grid_close(&grid, note.text);
}

/* With the cohort's follow-up, this is Table 1 of Hu and Hogan. */
static void write_cohort(const Report *report, Selection rows)
{
    DtrContext *ctx = report->ctx;
    Grid grid = grid_open(report, "cohort",
                          report->has_trials ? "First trials: quartiles, and follow-up"
                                             : "The whole cohort: quartiles, and follow-up",
                          GRID_FOLDED);
    grid_row(&grid, TEXTS("", "Mean (SD) or number (%)", "Lower quartile", "Median", "Upper quartile"));
    for (int i = 0; i < rows.n; i++) {
        Selection row = selection_row(rows, i);
        Characteristic own = characteristic_of(&(Arms){report}, row);
        double horizon = selection_number(row, 0, "horizon");
        grid_cell(&grid,
                  isnan(horizon) ? own.label
                                 : context_format(ctx, "%s, by %s", own.label, wording_days(ctx, horizon)),
                  "");
        grid_cell(&grid, cohort_words(report, row, &own), "");
        for (const char *const *column = TEXTS("lower_quartile", "median", "upper_quartile"); *column;
             column++)
            grid_cell(&grid,
                      isnan(own.share) ? number_words(ctx, &own, selection_number(row, 0, *column), NAN) : "",
                      "");
        grid_end_row(&grid);
    }
    grid_close(&grid, "");
}

/* The variable's label gives way to its category, which tells the row from its neighbours. */
static const char *feature_label(const Report *report, const char *feature)
{
    const char *level = strstr(feature, " = "), *missing = strstr(feature, " is missing"),
               *end = level ? level : missing;
    if (!end)
        return report_label(report, feature);
    level = level ? level + strlen(" = ") : "missing";
    const char *label =
        report_label(report, context_format(report->ctx, "%.*s", (int)(end - feature), feature));
    int room = (int)fmax(WIDEST_LABEL - 2 - html_count_characters(level), WIDEST_LABEL / 3.0);
    return context_format(report->ctx, "%s: %s", wording_shortened(report->ctx, label, room), level);
}

static void figure_love(const Arms *arms)
{
    const Report *report = arms->report;
    const char *labels[MOST_DRAWN] = {0};
    ChartPlan plan = {.x = {AXIS_NUMBER, {true, -2 * GOOD_SMD, 2 * GOOD_SMD}, "SMD"},
                      .rows = (int)fmin(arms->n_largest, MOST_DRAWN)};
    for (int i = 0; i < plan.rows; i++) {
        labels[i] = feature_label(report, selection_text(arms->features[0], arms->largest[i], "covariate"));
        plan.label_width = (int)fmin(fmax(plan.label_width, html_count_characters(labels[i])), WIDEST_LABEL);
        for (int arm = 0; arm < arms->rules.n; arm++) {
            range_include(&plan.x.range, smd_of(arms, arm, arms->largest[i], BEFORE));
            range_include(&plan.x.range, smd_of(arms, arm, arms->largest[i], AFTER));
        }
    }
    figure_open(report, "balance", "Balance at time zero (Love plot)",
                context_format(report->ctx,
                               "Each arm\u2019s standardised mean difference (SMD) from %s. Within the grey "
                               "band is good, give or take chance.%s",
                               base_words(arms),
                               arms->features[0].n > MOST_DRAWN ? " Only the largest are drawn." : ""));
    figure_key(report, PEN_SECOND, "unweighted");
    if (report->weighted)
        figure_key(report, PEN_MAIN, "weighted for treatment (IPTW)");
    for (int arm = 0; arm < arms->rules.n; arm++) {
        if (arm == arms->base)
            continue;
        plan.title = report_rule_label(report, rule_name(arms->rules, arm), report->last_horizon);
        Chart chart = figure_chart(report, plan);
        chart_box(&chart, -GOOD_SMD, -0.5, GOOD_SMD, plan.rows - 0.5, COLOR_MUTED, 0.2);
        chart_vertical(&chart, 0, PEN_GUIDE);
        for (int i = 0; i < plan.rows; i++) {
            chart_row_label(&chart, i, labels[i]);
            chart_dot(&chart, smd_of(arms, arm, arms->largest[i], BEFORE), i, PEN_SECOND);
            chart_dot(&chart, report->weighted ? smd_of(arms, arm, arms->largest[i], AFTER) : NAN, i,
                      PEN_MAIN);
        }
        chart_close(&chart);
    }
    figure_close(report);
}

void section_baseline(const Report *report)
{
    Arms arms = arms_of(report);
    Selection rows = report_table_or_excuse(report, &baseline_shape),
              at_entry = selection_with_text(rows, "section", "entry");
    if (at_entry.n > 0)
        write_table_1(&arms, at_entry);
    if (rows.n > 0)
        write_cohort(report, rows);
    if (arms.n_largest > 0)
        figure_love(&arms);
}
