/* The rows of the model of starting treatment, or of drop-out. */
#include "weights/initiation.h"

#include <math.h>

#include "stats/sort.h"

#define POLL_EVERY 8192
#define BYTES_OF_ROW_INDEXES 17

_Static_assert(DESIGN_MAX_COLUMNS <= PATTERNS_MAX_COLUMNS, "every design can be kept as patterns");

/* Loss comes last at an instant: those whose follow-up ends otherwise cannot be lost then. */
double at_risk_end(const AtRisk *risk, int32_t patient)
{
    double last = risk->cohort->last_contact[patient];
    if (risk->use == FORMULA_WEIGHT)
        return fmin(fmin(risk->cohort->treatment[patient], last), risk->until);
    return fmin(cohort_lost(risk->cohort, patient, INFINITY) ? last : last - TIME_TOLERANCE, risk->until);
}

bool at_risk_ends_in_event(const AtRisk *risk, int32_t patient)
{
    const double *time = risk->use == FORMULA_WEIGHT ? risk->cohort->treatment : risk->cohort->last_contact;
    return time[patient] == at_risk_end(risk, patient) &&
           (risk->use == FORMULA_WEIGHT || cohort_lost(risk->cohort, patient, INFINITY));
}

const char *initiation_title(FormulaUse use)
{
    return use == FORMULA_WEIGHT ? "the model of starting treatment" : "the model of drop-out";
}

static void find_event_times(DtrContext *ctx, const AtRisk *risk, const uint8_t *chosen, CoxData *data)
{
    const Cohort *cohort = risk->cohort;
    data->time = NEW_SHARED(ctx, double, cohort->n);
    int32_t n = 0;
    for (int32_t patient = 0; patient < cohort->n; patient++)
        if ((!chosen || chosen[patient]) && at_risk_ends_in_event(risk, patient))
            data->time[n++] = at_risk_end(risk, patient);
    sort_values(ctx, data->time, n);
    data->n_times = (int32_t)sort_unique(data->time, n);
}

static int32_t cell_of(const InitiationModel *model, double time)
{
    double cell = time * model->cells_per_day;
    return cell < model->data.n_times ? (cell > 0 ? (int32_t)cell : 0) : model->data.n_times;
}

/* A plain binary search would miss the cache at most of its steps, for each row. */
static void index_event_times(DtrContext *ctx, double until, InitiationModel *model)
{
    int32_t n = model->data.n_times;
    model->cells_per_day = n / until;
    model->before_cell = NEW_SHARED(ctx, int32_t, n + 2);
    for (int32_t t = 0; t < n; t++)
        model->before_cell[cell_of(model, model->data.time[t]) + 1]++;
    for (int32_t cell = 0; cell <= n; cell++)
        model->before_cell[cell + 1] += model->before_cell[cell];
}

int32_t initiation_times_up_to(const InitiationModel *model, double time)
{
    const int32_t *before = model->before_cell + cell_of(model, time);
    return before[0] + (int32_t)sort_count_up_to(model->data.time + before[0], before[1] - before[0], time);
}

void initiation_stretches(DtrContext *ctx, const InitiationModel *model, const Cohort *cohort,
                          int32_t patient, double start, double end, bool frozen, StretchList *list)
{
    int32_t last = initiation_times_up_to(model, end);
    int32_t from = initiation_times_up_to(model, start - TIME_TOLERANCE);
    for (double time = start; from < last;) {
        double next = formula_next_change(model->parsed, cohort, patient, time, frozen ? start : INFINITY);
        int32_t to =
            next - TIME_TOLERANCE > end ? last : initiation_times_up_to(model, next - TIME_TOLERANCE);
        if (to > from) {
            if (list->n == list->capacity) {
                list->capacity += list->capacity / 2 + cohort->n;
                list->items = context_resize(ctx, list->items, (size_t)list->capacity, sizeof(Stretch));
            }
            list->items[list->n++] = (Stretch){patient, from, to, time};
        }
        from = to;
        time = next;
    }
}

typedef struct {
    const InitiationModel *model;
    const Cohort *cohort;
    const StretchList *list;
    const double *frozen_at;
    double *inputs;
} StretchRows;

static void stretch_inputs(const void *state, int64_t i, double *inputs)
{
    const StretchRows *rows = state;
    const Stretch *stretch = &rows->list->items[i];
    formula_inputs(rows->model->parsed, rows->cohort, stretch->patient, stretch->start,
                   rows->frozen_at ? rows->frozen_at[i] : INFINITY, inputs);
}

static void stretch_row(void *state, int32_t i, double *row)
{
    const StretchRows *rows = state;
    stretch_inputs(rows, i, rows->inputs);
    design_row(rows->model->design, rows->inputs, row);
}

static void entry_row(void *state, int32_t patient, double *row)
{
    const StretchRows *rows = state;
    formula_inputs(rows->model->parsed, rows->cohort, patient, 0, INFINITY, rows->inputs);
    design_row(rows->model->design, rows->inputs, row);
}

void initiation_rows(DtrContext *ctx, const InitiationModel *model, const Cohort *cohort,
                     const StretchList *list, const double *frozen_at, double *x)
{
    int n_inputs = formula_n_inputs(model->parsed), n_columns = model->design->n_columns;
    StretchRows rows = {model, cohort, list, frozen_at, NEW(ctx, double, n_inputs + n_columns)};
    double *row = rows.inputs + n_inputs;
    for (int32_t i = 0; i < list->n; i++) {
        stretch_row(&rows, i, row);
        for (int j = 0; j < n_columns; j++)
            x[j * list->n + i] = row[j];
        if (i % POLL_EVERY == 0)
            context_poll(ctx);
    }
    context_free(ctx, rows.inputs);
}

static bool afford(DtrContext *ctx, const InitiationModel *model, double bytes)
{
    return context_afford(ctx, bytes, initiation_title(model->use),
                          context_format(ctx,
                                         "Use fewer terms in %s or fewer patients, or raise dtr.max_memory.",
                                         formula_argument(model->use)));
}

Patterns *initiation_patterns(DtrContext *ctx, const InitiationModel *model, const Cohort *cohort,
                              const StretchList *list, const double *frozen_at)
{
    if (!afford(ctx, model, (double)list->n * BYTES_OF_ROW_INDEXES))
        return NULL;
    const Patterns *own = model->data.patterns;
    Patterns *patterns = NEW(ctx, Patterns, 1);
    *patterns = own ? *own : patterns_begin(ctx, model->design->n_columns, model->design->timed);
    PatternTable *fixed = &patterns->table[PATTERNS_FIXED], *varying = &patterns->table[PATTERNS_VARYING];
    StretchRows rows = {model, cohort, list, frozen_at, NEW(ctx, double, formula_n_inputs(model->parsed))};
    pattern_table_find(ctx, varying, (int32_t)list->n, (RowMaker){stretch_row, &rows});
    fixed->n = cohort->n;
    if (!afford(ctx, model, pattern_table_bytes(varying) + (own ? 0 : pattern_table_bytes(fixed))))
        return NULL;
    pattern_table_fill(ctx, varying, (RowMaker){stretch_row, &rows});
    if (!own)
        pattern_table_fill(ctx, fixed, (RowMaker){entry_row, &rows});
    for (int j = 0; own && j < varying->n_columns; j++)
        for (int32_t entry = 0; entry < varying->n; entry++)
            varying->x[(size_t)j * varying->n + entry] -= model->data.center[varying->column[j]];
    fixed->of_row = NEW_SHARED(ctx, int32_t, list->n);
    for (int64_t i = 0; i < list->n; i++)
        fixed->of_row[i] = list->items[i].patient;
    return patterns;
}

static void fill_spans(DtrContext *ctx, const AtRisk *risk, const StretchList *list, InitiationModel *model)
{
    CoxData *data = &model->data;
    data->from = NEW_SHARED(ctx, int32_t, list->n);
    data->to = NEW_SHARED(ctx, int32_t, list->n);
    data->event = NEW_SHARED(ctx, uint8_t, list->n);
    for (int64_t i = 0; i < list->n; i++) {
        int32_t patient = list->items[i].patient;
        data->from[i] = list->items[i].from;
        data->to[i] = list->items[i].to;
        data->event[i] = i + 1 == model->first_row[patient + 1] && at_risk_ends_in_event(risk, patient);
    }
}

static bool build_rows(DtrContext *ctx, const AtRisk *risk, const uint8_t *chosen, InitiationModel *model)
{
    const Cohort *cohort = risk->cohort;
    StretchList list = {0};
    model->first_row = NEW_SHARED(ctx, int32_t, cohort->n + 1);
    for (int32_t patient = 0; patient < cohort->n; patient++) {
        if (!chosen || chosen[patient])
            initiation_stretches(ctx, model, cohort, patient, 0, at_risk_end(risk, patient), false, &list);
        if (list.n > INT32_MAX)
            return context_fail(ctx, DTR_PAST_LIMIT, "%s has too many rows", initiation_title(risk->use)) ||
                   context_hint(ctx, "Use fewer time-varying covariates, or fewer cuts in since().");
        model->first_row[patient + 1] = (int32_t)list.n;
        if (patient % POLL_EVERY == 0)
            context_poll(ctx);
    }
    StretchRows state = {model, cohort, &list};
    model->design = design_build(ctx, cohort, model->parsed, &(DesignSample){list.n, stretch_inputs, &state});
    if (!model->design)
        return false;
    model->data.n_rows = list.n;
    model->data.n_columns = model->design->n_columns;
    model->data.patterns = initiation_patterns(ctx, model, cohort, &list, NULL);
    if (!model->data.patterns)
        return false;
    fill_spans(ctx, risk, &list, model);
    context_free(ctx, list.items);
    return afford(ctx, model, cox_fit_bytes(list.n, model->data.n_columns, model->data.n_times));
}

bool initiation_build(DtrContext *ctx, const AtRisk *risk, const char *formula, const uint8_t *chosen,
                      InitiationModel *model)
{
    *model = (InitiationModel){.use = risk->use, .formula = formula};
    Formula *parsed = formula_parse(ctx, risk->cohort, risk->use, formula);
    if (!parsed)
        return false;
    find_event_times(ctx, risk, chosen, &model->data);
    formula_step_time(parsed, model->data.time, model->data.n_times);
    model->parsed = parsed;
    index_event_times(ctx, risk->until, model);
    if (model->data.n_times == 0) {
        context_note(ctx, "nobody %s, so %s has no terms",
                     risk->use == FORMULA_WEIGHT ? "starts treatment" : "is lost",
                     formula_argument(risk->use));
        model->formula = "1";
        model->parsed = formula_parse(ctx, risk->cohort, risk->use, model->formula);
    }
    if (!build_rows(ctx, risk, chosen, model))
        return false;
    cox_prepare(ctx, &model->data);
    return true;
}
