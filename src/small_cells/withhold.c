/* Applies min_count to a table. base/table.h says what each kind of column may show. */
#include "small_cells/small_cells.h"

#include "base/mask.h"
#include "diagnostics/checks.h"
#include "stats/coarse.h"
#include "stats/sort.h"

#define SUMMARY_DIGITS 3
/* Times min_count: each quartile then has that many patients beyond it. */
#define LEAST_FOR_SUMMARY 4

struct Withholding {
    const Comparison *comparison;
    int least;
    const SmallCells *small_cells;
    const WeightSummary *weights; /* by horizon and rule */
    Headcount to_the_last; /* patients followed to the last horizon, who set the size of a curve's steps */
};

typedef struct {
    DtrContext *ctx;
    const Withholding *plan;
    DtrTable *table;
    int64_t number;
    double group, size;
    Subject subject;
} Row;

const Withholding *withhold_plan(DtrContext *ctx, const Comparison *comparison,
                                 const Diagnostics *diagnostics)
{
    const Cohort *cohort = comparison->cohort;
    int least = comparison->options.min_count;
    if (least == 0)
        return NULL;
    Withholding *plan = NEW(ctx, Withholding, 1);
    *plan = (Withholding){comparison, least, small_cells_find(ctx, cohort, least), diagnostics->weights};
    for (int32_t i = 0; i < cohort->n; i++)
        if (cohort->last_contact[i] >= number_list_last(&comparison->options.horizons))
            headcount_add(&plan->to_the_last, trials_patient(&cohort->trials, i));
    return plan;
}

static double number_in(const Row *row, const char *column)
{
    return table_number(row->table, row->number, column);
}

static const char *text_in(const Row *row, const char *column)
{
    const char *text = table_text(row->table, row->number, column);
    return text ? text : "";
}

static TableCell *cell_in(const Row *row, const char *column)
{
    return table_row(row->table, row->number) + table_column(row->table, column);
}

/* The size of a subgroup is not known here, so its rows keep no share or summary. */
static double group_of(const Row *row)
{
    const Comparison *comparison = row->plan->comparison;
    const NumberList *horizons = &comparison->options.horizons;
    double horizon = number_in(row, "horizon"), rule = number_in(row, "sort_key");
    if (table_text(row->table, row->number, "subgroup"))
        return 0;
    if (isnan(rule))
        return cohort_patients(comparison->cohort)->n;
    if (isnan(horizon))
        return row->plan->to_the_last.patients;
    int64_t h = sort_count_below(horizons->value, horizons->n, horizon);
    return row->plan->weights[h * comparison->regimes->n + (int)rule].followers;
}

/* Returns whether the row is kept. */
static bool survey_row(Row *row)
{
    const TableShape *shape = row->table->shape;
    const TableCell *cells = table_row(row->table, row->number);
    row->size = row->group = group_of(row);
    row->subject = (Subject){NULL, false, 1, 0.5};
    for (int c = 0; c < shape->n_columns; c++) {
        Content content = shape->columns[c].content;
        if (content == HOLDS_SIZE || content == HOLDS_BIN_SIZE)
            row->size = cells[c].number;
        if (content == HOLDS_BIN_SIZE && !(row->size >= row->plan->least))
            return false;
        if (content == HOLDS_NAME && cells[c].text && !row->subject.name)
            row->subject = small_cells_subject(row->plan->small_cells, cells[c].text);
    }
    return true;
}

static double coarse_share(double share, double of, int least)
{
    return coarse_count(share * of, least) / coarse_count(of, least);
}

static double coarse_summary(const Row *row, Content content, double value)
{
    const Subject *subject = &row->subject;
    if (subject->is_rare || !(row->size >= (double)LEAST_FOR_SUMMARY * row->plan->least))
        return NAN;
    double step = subject->unit * row->plan->least / row->size;
    if (content == HOLDS_MEAN)
        return coarse_snap(value, coarse_step(step));
    if (content == HOLDS_STANDARDISED)
        return subject->std_dev > 0 ? coarse_snap(value, coarse_step(step / subject->std_dev)) : NAN;
    if (content == HOLDS_SPREAD)
        value = sqrt(coarse_snap(value * value, coarse_step(step * subject->unit)));
    /* A spread that is rounded to 0 would say that all are alike. */
    return content == HOLDS_SPREAD && value == 0 ? NAN : coarse_digits(value, SUMMARY_DIGITS);
}

static double shown_number(const Row *row, Content content, double value)
{
    switch (content) {
    case HOLDS_PLAIN:
    case HOLDS_ESTIMATE:
        return value;
    case HOLDS_COUNT:
    case HOLDS_SIZE:
    case HOLDS_BIN_SIZE:
        return coarse_count(value, row->plan->least);
    case HOLDS_SHARE:
        return coarse_share(value, row->group, row->plan->least);
    case HOLDS_BIN_SHARE:
        return coarse_share(value, row->size, row->plan->least);
    case HOLDS_SUMMARY:
    case HOLDS_MEAN:
    case HOLDS_SPREAD:
    case HOLDS_STANDARDISED:
        return coarse_summary(row, content, value);
    default:
        return NAN;
    }
}

static const char *shown_text(const Row *row, Content content, const char *text)
{
    if (!text || content == HOLDS_PLAIN || (content == HOLDS_NAME && !row->subject.is_rare))
        return text;
    if (content != HOLDS_WORDS && content != HOLDS_NAME)
        return NULL;
    return mask_numbers(context_copy(row->ctx, text, strlen(text) + 1, 1));
}

/* What each check's value holds. One that is not listed is withheld, and only a plain one keeps its words. */
static const struct {
    Content content;
    const char *counted;
    Verdict of_none; /* lest a verdict tell one withheld count from another */
} check_values[N_CHECKS] = {
    [CHECK_GRACE] = {HOLDS_PLAIN},
    [CHECK_MARKER_ON_TREATMENT] = {HOLDS_PLAIN},
    [CHECK_CONVERGENCE] = {HOLDS_PLAIN},
    [CHECK_INTERVAL_VARIANCE] = {HOLDS_PLAIN},
    [CHECK_FOLLOW_UP] = {HOLDS_COUNT, "Patients followed up to the horizon", VERDICT_FAIL},
    [CHECK_DEATHS] = {HOLDS_COUNT, "Deaths recorded by the horizon", VERDICT_FAIL},
    [CHECK_EVENTS] = {HOLDS_COUNT, "Patients with the outcome by the horizon", VERDICT_FAIL},
    [CHECK_STARTS] = {HOLDS_COUNT, "Starts of treatment by the last horizon", VERDICT_FAIL},
    [CHECK_EFFECTIVE_SIZE] = {HOLDS_COUNT, "Effective sample size", VERDICT_FAIL},
    [CHECK_FOLLOWER_DEATHS] = {HOLDS_COUNT, "Deaths recorded among the followers", VERDICT_CAUTION},
    [CHECK_IMPUTED_SHARE] = {HOLDS_SHARE},
    [CHECK_MEASURED] = {HOLDS_SHARE},
    [CHECK_BALANCE] = {HOLDS_STANDARDISED},
    [CHECK_WEIGHT_TAIL] = {HOLDS_MEAN},
    [CHECK_WEIGHT_CALIBRATION] = {HOLDS_MEAN},
    [CHECK_NEGATIVE_CONTROL] = {HOLDS_SUMMARY},
    [CHECK_INFORMATIVE_DROPOUT] = {HOLDS_SUMMARY},
    [CHECK_DROPOUT_TAIL] = {HOLDS_MEAN},
    [CHECK_DROPOUT_CALIBRATION] = {HOLDS_MEAN},
    [CHECK_PROPORTIONAL_HAZARDS] = {HOLDS_SUMMARY},
    [CHECK_MODELLED_RISK] = {HOLDS_SUMMARY},
    [CHECK_RESIDUAL_TREND] = {HOLDS_SUMMARY},
    [CHECK_RESIDUAL_SPREAD] = {HOLDS_SUMMARY},
    [CHECK_RESIDUAL_SHAPE] = {HOLDS_SUMMARY},
};

static void withhold_finding(const Row *row)
{
    CheckKind kind = 0;
    while (strcmp(check_descriptions[kind].name, text_in(row, "check_name")) != 0)
        kind++;
    Content content = check_values[kind].content;
    const char *counted = check_values[kind].counted, **finding = &cell_in(row, "finding")->text;
    if (kind == CHECK_STARTS && note_begins(text_in(row, "model"), "stop "))
        counted = "Stops of treatment by the last horizon";
    double value = cell_in(row, "value")->number = shown_number(row, content, number_in(row, "value"));
    if (counted && isnan(value)) {
        checks_set_verdict(row->table, row->number, kind, check_values[kind].of_none);
        *finding = context_format(row->ctx, "%s: fewer than %d.", counted, row->plan->least);
    } else if (counted) {
        *finding = context_format(row->ctx, "%s: about %.0f.", counted, value);
    } else if (isnan(value)) {
        *finding = "Its figures are withheld for min_count.";
    } else if (content != HOLDS_PLAIN) {
        *finding = context_format(row->ctx, "Its value is %.3g; the rest is withheld for min_count.", value);
    }
}

/* The variance of a group's log hazard ratio is about one over its events. A spline's columns are no groups.
 */
static bool may_count_events(const Row *row)
{
    const char *model = text_in(row, "model"), *term = text_in(row, "term");
    double error = number_in(row, "std_error");
    if (strcmp(model, "marker") == 0 || strcmp(model, "variance") == 0 || isnan(number_in(row, "estimate")) ||
        (strstr(term, ")[") && !strchr(term, '=')))
        return false;
    return !(error > 0 && error * error * (row->plan->least - 0.5) < 1);
}

/* What some tables need that their columns cannot say. */
static void prepare_row(Row *row)
{
    const TableShape *shape = row->table->shape;
    if (shape == &checks_shape)
        withhold_finding(row);
    if (shape == &coefficients_shape &&
        (row->subject.is_rare || isnan(row->subject.unit) || may_count_events(row))) {
        row->size = 0;
        cell_in(row, "note")->text = NOTE_WITHHELD;
    }
    if (shape == &curves_shape && isnan(number_in(row, "risk")))
        cell_in(row, "events")->number = NAN;
    if (shape == &flow_shape && strcmp(text_in(row, "item"), FLOW_PERSON_DAYS) == 0)
        cell_in(row, "count")->number = coarse_snap(
            number_in(row, "count"),
            row->plan->least *
                coarse_step(
                    fmax(number_in(row, "horizon") * (row->plan->comparison->cohort->trials.last + 1), 1)));
}

static void withhold_row(const Row *row)
{
    const TableShape *shape = row->table->shape;
    TableCell *cells = table_row(row->table, row->number);
    for (int c = 0; c < shape->n_columns; c++) {
        Content content = shape->columns[c].content;
        if (content == HOLDS_FINDING && shape == &checks_shape)
            continue;
        if (shape->columns[c].type == CELL_TEXT)
            cells[c].text = shown_text(row, content, cells[c].text);
        else
            cells[c].number = shown_number(row, content, cells[c].number);
    }
}

void withhold_table(DtrContext *ctx, const Withholding *plan, DtrTable *table)
{
    if (!plan || table->is_withheld)
        return;
    int64_t kept = 0;
    for (int64_t number = 0; number < table->n_rows; number++) {
        Row row = {ctx, plan, table, number};
        context_poll(ctx);
        if (!survey_row(&row))
            continue;
        prepare_row(&row);
        withhold_row(&row);
        memmove(table_row(table, kept++), table_row(table, number),
                (size_t)table->shape->n_columns * sizeof(TableCell));
    }
    table->n_rows = kept;
    if (table->shape == &balance_shape)
        balance_set_between_arms(table, plan->comparison);
    table->is_withheld = true;
}

void withhold_note_undeclared(DtrContext *ctx, const TableShape *shape)
{
    for (int c = 0; c < shape->n_columns; c++)
        if (shape->columns[c].content == HOLDS_UNDECLARED)
            context_note(ctx, "%s.%s does not declare what it holds, so it is withheld", shape->name,
                         shape->columns[c].name);
}
