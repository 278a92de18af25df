/*
 * Cuts each spell at risk into rows, as Andersen and Gill's form of Cox's model needs them: a row is at risk
 * over (from, to], with constant covariates, and the last row of a spell may end in the event.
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
    Spell spell;
    for (int32_t patient = 0; patient < process->cohort->n; patient++)
        for (int s = 0; (!chosen || chosen[patient]) && process_spell(process, patient, s, &spell); s++)
            if (spell.event)
                APPEND(ctx, data->time, n) = spell.to;
    sort_values(ctx, data->time, n);
    data->n_times = (int32_t)sort_unique(data->time, n);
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
    model->cells_per_day = n / model->process.until;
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

void hazard_rows_append(DtrContext *ctx, const HazardModel *model, Window window, bool frozen, RowList *list)
{
    int32_t from = hazard_times_before(model, window.from), last = hazard_times_up_to(model, window.to);
    for (double time = window.from; from < last;) {
        double next = formula_next_change(model->parsed, model->process.cohort, window.patient, time,
                                          frozen ? window.from : INFINITY);
        int32_t to = next - TIME_TOLERANCE > window.to ? last : hazard_times_before(model, next);
        if (to > from)
            APPEND(ctx, list->items, list->n) = (CountingRow){window.patient, from, to, time};
        from = to;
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
    if (!model->design)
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

bool hazard_rows_build(DtrContext *ctx, const Process *process, const char *formula, const uint8_t *chosen,
                       HazardModel *model)
{
    *model = (HazardModel){.process = *process, .formula = formula};
    Formula *parsed = process_parse(ctx, process, formula);
    if (!parsed)
        return false;
    find_event_times(ctx, process, chosen, &model->data);
    formula_step_time(parsed, model->data.time, model->data.n_times);
    model->parsed = parsed;
    index_event_times(ctx, model);
    if (model->data.n_times == 0) {
        context_note(ctx, "nobody %s, so %s has no terms",
                     process->kind == PROCESS_DROPOUT
                         ? "is lost"
                         : context_format(ctx, "%s %s", process->kind == PROCESS_STOP ? "stops" : "starts",
                                          cohort_treatment_name(process->cohort, process->treatment)),
                     process_argument(ctx, process));
        model->formula = "1";
        model->parsed = process_parse(ctx, process, model->formula);
    }
    if (!build_rows(ctx, chosen, model))
        return false;
    cox_prepare(ctx, &model->data);
    return true;
}

bool frozen_rows_build(DtrContext *ctx, const HazardModel *model, const Window *windows, int32_t n_windows,
                       FrozenRows *rows)
{
    *rows = (FrozenRows){.n_windows = n_windows, .first_row = NEW_SHARED(ctx, int32_t, n_windows + 1)};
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
}

double frozen_window_hazard(DtrContext *ctx, const HazardModel *model, const Hazard *hazard, Window window)
{
    DtrMark mark = context_mark(ctx);
    RowList list = {0};
    hazard_rows_append(ctx, model, window, true, &list);
    int n_inputs = formula_n_inputs(model->parsed);
    double *inputs = NEW(ctx, double, n_inputs + model->data.n_columns), *terms = inputs + n_inputs, sum = 0;
    for (const CountingRow *row = list.items; row < list.items + list.n; row++) {
        formula_inputs(model->parsed, model->process.cohort, window.patient, row->start, window.from, inputs);
        design_row(model->design, inputs, terms);
        double score = 0;
        for (int j = 0; j < model->data.n_columns; j++)
            score += (terms[j] - model->data.center[j]) * model->fit->coef[j];
        Hazard of_row = {NULL, &row->from, &row->to, &(double){exp(score)}, hazard->jump, hazard->cumulative};
        sum += hazard_between(&of_row, &(RowCursor){0, 1}, row->from, row->to);
    }
    context_release(ctx, mark);
    return sum;
}
