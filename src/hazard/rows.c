/*
 * Cuts each spell at risk into rows, as Andersen and Gill's form of Cox's model needs them: a row is at risk
 * over (from, to], with constant covariates, and the last row of a spell may end in the event.
 *
 * A decision at a known instant has a row to itself: at time zero, if that has a propensity score, and at
 * each moment when a refill is due. Every due moment counts as an event time, even if nobody stopped then.
 *
 * The terms are stored as patterns (stats/patterns.h): a row is the index of its patient and that of its
 * time-varying values.
 */
#include "hazard/rows.h"

#include <math.h>

#include "stats/sort.h"

#define BYTES_OF_ROW_INDEXES 17

_Static_assert(DESIGN_MAX_COLUMNS <= PATTERNS_MAX_COLUMNS, "every design can be kept as patterns");

static void find_event_times(DtrContext *ctx, const Process *process, const uint8_t *chosen, CoxData *data)
{
    data->time = NEW_SHARED(ctx, double, process->cohort->n);
    int32_t n = 0;
    bool any = false;
    Spell spell;
    for (int32_t patient = 0; patient < process->cohort->n; patient++)
        for (int s = 0; (!chosen || chosen[patient]) && process_spell(process, patient, s, &spell); s++) {
            double due = process_next_due(process, patient, spell.from);
            while (due <= spell.to) {
                APPEND(ctx, data->time, n) = due;
                due = process_next_due(process, patient, due + 2 * TIME_TOLERANCE);
            }
            if (spell.event)
                APPEND(ctx, data->time, n) = spell.to;
            any |= spell.event;
        }
    sort_values(ctx, data->time, n);
    data->n_times = any ? (int32_t)sort_unique(data->time, n) : 0;
    TRIM(ctx, data->time, data->n_times + 1);
}

static int32_t cell_of(const HazardModel *model, double time)
{
    double cell = time * model->cells_per_day;
    return cell < model->data.n_times ? (cell > 0 ? (int32_t)cell : 0) : model->data.n_times;
}

/* A plain binary search would miss the cache at most of its steps, for each row. */
static void index_event_times(DtrContext *ctx, HazardModel *model)
{
    int32_t n = model->data.n_times;
    model->cells_per_day = n / fmax(model->process.until, TIME_TOLERANCE);
    model->before_cell = NEW_SHARED(ctx, int32_t, n + 2);
    for (int32_t t = 0; t < n; t++)
        model->before_cell[cell_of(model, model->data.time[t]) + 1]++;
    for (int32_t cell = 0; cell <= n; cell++)
        model->before_cell[cell + 1] += model->before_cell[cell];
}

int32_t hazard_times_up_to(const HazardModel *model, double time)
{
    const int32_t *before = model->before_cell + cell_of(model, time);
    return before[0] + (int32_t)sort_count_up_to(model->data.time + before[0], before[1] - before[0], time);
}

static void append_due_rows(DtrContext *ctx, const HazardModel *model, Window window, bool frozen,
                            RowList *list)
{
    const Process *process = &model->process;
    double due = process_next_due(process, window.patient, window.from);
    while (due <= window.to) {
        int32_t to = hazard_times_up_to(model, due);
        if (to > hazard_times_before(model, due))
            APPEND(ctx, list->items, list->n) = (CountingRow){window.patient, to - 1, to, due};
        due = frozen ? INFINITY : process_next_due(process, window.patient, due + 2 * TIME_TOLERANCE);
    }
}

void hazard_rows_append(DtrContext *ctx, const HazardModel *model, Window window, bool frozen, RowList *list)
{
    if (process_has_due_moments(&model->process)) {
        append_due_rows(ctx, model, window, frozen, list);
        return;
    }
    int32_t from = hazard_times_before(model, window.from), last = hazard_times_up_to(model, window.to);
    if (model->at_zero && from == 0 && last > 0) {
        APPEND(ctx, list->items, list->n) = (CountingRow){window.patient, 0, 1, 0};
        from = 1;
    }
    for (double time = window.from; from < last;) {
        double next = formula_next_change(model->parsed, model->process.cohort, window.patient, time,
                                          frozen ? window.from : INFINITY);
        int32_t to = next - TIME_TOLERANCE > window.to ? last : hazard_times_before(model, next);
        if (to > from)
            APPEND(ctx, list->items, list->n) = (CountingRow){window.patient, from, to, time};
        from = to > from ? to : from;
        time = next;
    }
}

/* Computes the terms of listed rows. */
typedef struct {
    const HazardModel *model;
    const RowList *list;
    const double *frozen_at; /* for each row; NULL if the chart is read as it moved */
    double *inputs;
} RowReader;

static void read_inputs(const void *state, int64_t index, double *inputs)
{
    const RowReader *reader = state;
    const CountingRow *row = &reader->list->items[index];
    formula_inputs(reader->model->parsed, reader->model->process.cohort, row->patient, row->start,
                   reader->frozen_at ? reader->frozen_at[index] : INFINITY, inputs);
}

static void read_row(void *state, int32_t index, double *terms)
{
    const RowReader *reader = state;
    read_inputs(reader, index, reader->inputs);
    design_row(reader->model->design, reader->inputs, terms);
}

static void read_entry(void *state, int32_t patient, double *terms)
{
    const RowReader *reader = state;
    formula_inputs(reader->model->parsed, reader->model->process.cohort, patient, 0, INFINITY,
                   reader->inputs);
    design_row(reader->model->design, reader->inputs, terms);
}

static bool afford(DtrContext *ctx, const HazardModel *model, double bytes)
{
    return context_afford(ctx, bytes, process_title(ctx, &model->process),
                          context_format(ctx,
                                         "Use fewer terms in %s or fewer patients, or raise dtr.max_memory.",
                                         formula_argument(process_formula_use(&model->process))));
}

/* Once the model has patterns of its own, further ones share its patients' entries. NULL on error. */
static Patterns *find_patterns(DtrContext *ctx, const HazardModel *model, const RowList *list,
                               const double *frozen_at)
{
    if (!afford(ctx, model, (double)list->n * BYTES_OF_ROW_INDEXES))
        return NULL;
    const Patterns *own = model->data.patterns;
    Patterns *patterns = NEW(ctx, Patterns, 1);
    *patterns = own ? *own : patterns_begin(ctx, model->design->n_columns, model->design->timed);
    PatternTable *fixed = &patterns->table[PATTERNS_FIXED], *varying = &patterns->table[PATTERNS_VARYING];
    RowReader reader = {model, list, frozen_at, NEW(ctx, double, formula_n_inputs(model->parsed))};
    pattern_table_find(ctx, varying, (int32_t)list->n, (RowMaker){read_row, &reader});
    fixed->n = model->process.cohort->n;
    if (!afford(ctx, model, pattern_table_bytes(varying) + (own ? 0 : pattern_table_bytes(fixed))))
        return NULL;
    pattern_table_fill(ctx, varying, (RowMaker){read_row, &reader});
    if (!own)
        pattern_table_fill(ctx, fixed, (RowMaker){read_entry, &reader});
    for (int j = 0; own && j < varying->n_columns; j++)
        for (int32_t entry = 0; entry < varying->n; entry++)
            varying->x[(size_t)j * varying->n + entry] -= model->data.center[varying->column[j]];
    fixed->of_row = NEW_SHARED(ctx, int32_t, list->n);
    for (int64_t i = 0; i < list->n; i++)
        fixed->of_row[i] = list->items[i].patient;
    return patterns;
}

static void copy_bounds(DtrContext *ctx, const RowList *list, int32_t **from, int32_t **to)
{
    *from = NEW_SHARED(ctx, int32_t, list->n);
    *to = NEW_SHARED(ctx, int32_t, list->n);
    for (int64_t i = 0; i < list->n; i++) {
        (*from)[i] = list->items[i].from;
        (*to)[i] = list->items[i].to;
    }
}

static bool check_row_count(DtrContext *ctx, const HazardModel *model, const RowList *list)
{
    if (list->n <= INT32_MAX)
        return true;
    context_fail(ctx, DTR_PAST_LIMIT, "%s has too many rows", process_title(ctx, &model->process));
    return context_hint(ctx, "Use fewer time-varying covariates, or fewer cuts in since().");
}

/* Also fills the model's `first_row` and events. */
static bool list_rows(DtrContext *ctx, const uint8_t *chosen, HazardModel *model, RowList *list)
{
    const Process *process = &model->process;
    model->first_row = NEW_SHARED(ctx, int32_t, process->cohort->n + 1);
    model->data.event = NEW_SHARED(ctx, uint8_t, 0);
    Spell spell;
    for (int32_t patient = 0; patient < process->cohort->n; patient++) {
        for (int s = 0; (!chosen || chosen[patient]) && process_spell(process, patient, s, &spell); s++) {
            hazard_rows_append(ctx, model, (Window){patient, spell.from, spell.to}, false, list);
            RESERVE(ctx, model->data.event, list->n);
            if (spell.event)
                model->data.event[list->n - 1] = true;
        }
        if (!check_row_count(ctx, model, list))
            return false;
        model->first_row[patient + 1] = (int32_t)list->n;
        context_poll_at(ctx, patient);
    }
    return true;
}

static bool build_rows(DtrContext *ctx, const uint8_t *chosen, HazardModel *model)
{
    CoxData *data = &model->data;
    RowList list = {0};
    if (!list_rows(ctx, chosen, model, &list))
        return false;
    RowReader reader = {model, &list};
    model->design = design_build(ctx, model->process.cohort, model->parsed,
                                 &(DesignSample){list.n, read_inputs, &reader});
    if (!model->design || !design_ridge(ctx, model->process.cohort, model->parsed, &data->ridge))
        return false;
    data->n_rows = list.n;
    data->n_columns = model->design->n_columns;
    data->patterns = find_patterns(ctx, model, &list, NULL);
    if (!data->patterns)
        return false;
    copy_bounds(ctx, &list, &data->from, &data->to);
    context_free(ctx, list.items);
    return afford(ctx, model, cox_fit_bytes(list.n, data->n_columns, data->n_times));
}

/* The model has its process and formula, and knows whether it is logistic and whether it skips time zero. */
static bool build_model(DtrContext *ctx, const uint8_t *chosen, HazardModel *model)
{
    const Process *process = &model->process;
    CoxData *data = &model->data;
    Formula *parsed = process_parse(ctx, process, model->formula);
    if (!parsed)
        return false;
    find_event_times(ctx, process, chosen, data);
    if (data->ties != COX_LOGISTIC)
        formula_step_time(parsed, data->time + data->n_skipped, data->n_times - data->n_skipped);
    model->parsed = parsed;
    index_event_times(ctx, model);
    if (data->n_times == 0) {
        context_note(ctx, "nobody %s, so %s has no terms",
                     process->kind == PROCESS_DROPOUT ? "is lost"
                     : process->kind == PROCESS_OUTCOME
                         ? "has the outcome"
                         : context_format(ctx, "%s %s", process->kind == PROCESS_STOP ? "stops" : "starts",
                                          cohort_treatment_name(process->cohort, process->treatment)),
                     process_argument(ctx, process));
        model->formula = "1";
        model->parsed = process_parse(ctx, process, model->formula);
    }
    if (!build_rows(ctx, chosen, model))
        return false;
    cox_prepare(ctx, data);
    return true;
}

bool hazard_rows_build(DtrContext *ctx, const Process *process, const char *formula, const uint8_t *chosen,
                       HazardModel *model)
{
    *model = (HazardModel){.process = *process, .formula = formula};
    model->data.ties = process_has_due_moments(process) ? COX_LOGISTIC : COX_EFRON;
    return build_model(ctx, chosen, model);
}

/*
 * Where everyone starts something at time zero, those who have yet to are far likelier to start this
 * treatment than those who have just started an earlier one: for the last treatment they are certain to. So
 * the two have baselines of their own, whatever the formula.
 */
static void stratify_by_earlier_starts(DtrContext *ctx, HazardModel *model)
{
    const Process *process = &model->process;
    const int32_t *patient = model->data.patterns->table[PATTERNS_FIXED].of_row;
    model->data.stratum = NEW_SHARED(ctx, uint8_t, model->data.n_rows);
    for (int64_t row = 0; row < model->data.n_rows; row++)
        for (Process earlier = {process->cohort, PROCESS_START, 0}; earlier.treatment < process->treatment;
             earlier.treatment++) {
            Spell spell;
            model->data.stratum[row] |= process_spell(&earlier, patient[row], 0, &spell) && spell.event;
        }
}

bool hazard_rows_build_with_zero(DtrContext *ctx, const Process *process, const char *formula,
                                 HazardModel *model)
{
    HazardModel *at_zero = NEW(ctx, HazardModel, 1);
    *model = (HazardModel){.process = *process, .formula = formula, .data.n_skipped = 1, .at_zero = at_zero};
    *at_zero =
        (HazardModel){.process = *process, .formula = formula, .data.ties = COX_LOGISTIC, .is_at_zero = true};
    at_zero->process.until = 0;
    if (!build_model(ctx, NULL, model))
        return false;
    ctx->quiet++; /* about knots and NULLs, which the notes of the first have covered */
    bool built = build_model(ctx, NULL, at_zero);
    ctx->quiet--;
    if (built && process->kind == PROCESS_START && process->cohort->users == USERS_STARTING)
        stratify_by_earlier_starts(ctx, at_zero);
    return built;
}

bool frozen_rows_build(DtrContext *ctx, const HazardModel *model, const Window *windows, int32_t n_windows,
                       FrozenRows *rows)
{
    *rows = (FrozenRows){.n_windows = n_windows, .first_row = NEW_SHARED(ctx, int32_t, n_windows + 1)};
    rows->logistic = model->data.ties == COX_LOGISTIC;
    rows->row_at_zero = model->at_zero ? model->first_row : NULL;
    RowList list = {0};
    for (int32_t w = 0; w < n_windows; w++) {
        hazard_rows_append(ctx, model, windows[w], true, &list);
        if (!check_row_count(ctx, model, &list))
            return false;
        rows->first_row[w + 1] = rows->n_rows = (int32_t)list.n;
        context_poll_at(ctx, w);
    }
    double *frozen_at = NEW(ctx, double, list.n);
    for (int32_t w = 0; w < n_windows; w++)
        for (int32_t row = rows->first_row[w]; row < rows->first_row[w + 1]; row++)
            frozen_at[row] = windows[w].from;
    copy_bounds(ctx, &list, &rows->from, &rows->to);
    rows->patterns = find_patterns(ctx, model, &list, frozen_at);
    context_free(ctx, frozen_at);
    context_free(ctx, list.items);
    return rows->patterns != NULL;
}

void frozen_rows_share(Share *share, FrozenRows *rows)
{
    SHARE_ARRAY(share, rows->first_row, rows->n_windows + 1);
    SHARE_ARRAY(share, rows->from, rows->n_rows);
    SHARE_ARRAY(share, rows->to, rows->n_rows);
    SHARE_STRUCTS(share, rows->patterns, 1);
    SHARE_ARRAY(share, rows->row_at_zero, rows->patterns->table[PATTERNS_FIXED].n + 1);
    patterns_share(share, rows->patterns, rows->n_rows);
}

void frozen_rows_score(const FrozenRows *rows, const CoxFit *fit, double *risk)
{
    const PatternTable *fixed = &rows->patterns->table[PATTERNS_FIXED];
    const PatternTable *varying = &rows->patterns->table[PATTERNS_VARYING];
    double *of_pattern = risk + rows->n_rows;
    pattern_table_risks(varying, fit->coef, of_pattern);
    for (int32_t row = 0; row < rows->n_rows; row++)
        risk[row] = fit->unit_risk[fixed->of_row[row]] * of_pattern[varying->of_row[row]];
    for (int32_t row = 0; rows->logistic && row < rows->n_rows; row++)
        risk[row] = cox_odds_hazard(fit->baseline_odds[0], risk[row]);
    /* At time zero the frozen chart is the patient's own. */
    const int32_t *first = fit->subsample.from ? fit->subsample.first_row : rows->row_at_zero;
    for (int32_t row = 0; rows->row_at_zero && row < rows->n_rows; row++)
        if (rows->from[row] == 0 && first[fixed->of_row[row]] < first[fixed->of_row[row] + 1])
            risk[row] = fit->risk[first[fixed->of_row[row]]];
}

/* As frozen_rows_score, for one row under the model's own fit. `inputs` has room for the terms too. */
static double frozen_risk(const HazardModel *model, const CountingRow *row, double frozen_at, double *inputs)
{
    const CoxFit *fit = model->fit;
    if (model->at_zero && row->from == 0)
        return fit->risk[model->first_row[row->patient]];
    double *terms = inputs + formula_n_inputs(model->parsed), score = 0;
    formula_inputs(model->parsed, model->process.cohort, row->patient, row->start, frozen_at, inputs);
    design_row(model->design, inputs, terms);
    for (int j = 0; j < model->data.n_columns; j++)
        score += (terms[j] - model->data.center[j]) * fit->coef[j];
    score += fit->ridge_risk ? log(fit->ridge_risk[row->patient]) : 0;
    return model->data.ties == COX_LOGISTIC ? cox_odds_hazard(fit->baseline_odds[0], exp(score)) : exp(score);
}

double frozen_window_hazard(DtrContext *ctx, const HazardModel *model, const Hazard *hazard, Window window)
{
    DtrMark mark = context_mark(ctx);
    RowList list = {0};
    hazard_rows_append(ctx, model, window, true, &list);
    double *inputs = NEW(ctx, double, formula_n_inputs(model->parsed) + model->data.n_columns), sum = 0;
    for (const CountingRow *row = list.items; row < list.items + list.n; row++) {
        double risk = frozen_risk(model, row, window.from, inputs);
        Hazard of_row = {NULL, &row->from, &row->to, &risk, hazard->jump, hazard->cumulative};
        sum += hazard_between(&of_row, &(RowCursor){0, 1}, row->from, row->to);
    }
    context_release(ctx, mark);
    return sum;
}
