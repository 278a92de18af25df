/*
 * The formula of a model that the user did not give: a smooth one (formula/defaults.c), and what the search
 * adds.
 *
 * Where the baseline covariates are many, most are shrunk by ridge(). But a shrunk confounder still
 * confounds, so those that matter get terms of their own. They are found by double selection (Belloni,
 * Chernozhukov and Hansen 2014), which also catches one that bears little on treatment and much on an
 * outcome:
 *
 * 1. Draft the smooth formula on the marker and the other time-varying variables alone.
 * 2. Fit it with all baseline covariates shrunk. Fit likewise the other side of the confounding: the
 * outcomes, or for an outcome the starts of treatment.
 * 3. Give a term to each covariate that is clearly a predictor in any of those fits, as far as the events
 * allow.
 * 4. Search, with only the strongest predictors of the process itself, and shrink the rest.
 */
#include <math.h>
#include <string.h>

#include "base/text_buffer.h"
#include "hazard/model.h"
#include "hazard/search/search.h"
#include "stats/sort.h"

/* Past this many columns, covariates are shrunk however many the events are. */
#define MANY_COLUMNS 50
#define EVENTS_PER_COLUMN 20
/* Room for the marker, the history and the treatments. */
#define OTHER_COLUMNS 5
/* In standard errors. A false choice costs next to nothing, and a confounder that is missed costs bias. */
#define CLEAR_PREDICTOR 3
#define MOST_UNSHRUNK_COLUMNS 80
#define MOST_SEARCHED_COLUMNS 10

/* The marker at the end of each spell tells which of its extremes is the dangerous one. */
static OutcomeSummary summarise_outcome(const Process *process)
{
    const CohortVariable *marker = &process->cohort->variables[COHORT_MARKER];
    OutcomeSummary summary = {.is_part = process->outcome->is_part};
    double measured[2] = {0}, sum[2] = {0};
    Spell spell;
    for (int32_t patient = 0; patient < process->cohort->n; patient++) {
        if (!process_spell(process, patient, 0, &spell))
            continue;
        summary.events += spell.event;
        int32_t latest = cohort_latest(marker, patient, spell.to);
        measured[spell.event] += latest >= 0;
        sum[spell.event] += latest >= 0 ? marker->value[latest] : 0;
    }
    summary.at_high_marker = sum[true] * measured[false] > sum[false] * measured[true];
    return summary;
}

static const char *smooth_formula(DtrContext *ctx, const Process *process, bool as_printed)
{
    if (process->kind == PROCESS_OUTCOME) {
        OutcomeSummary summary = summarise_outcome(process);
        return formula_default_of_outcome(ctx, process->cohort, &summary, process->until);
    }
    return process->kind == PROCESS_DROPOUT
               ? formula_default(ctx, process->cohort, FORMULA_DROPOUT, process->until, !as_printed)
               : formula_default_of_change(ctx, process->cohort, process->treatment,
                                           process->kind == PROCESS_STOP, process->until, !as_printed);
}

static const char *searched_formula(DtrContext *ctx, const Process *process, const char *smooth,
                                    bool as_printed)
{
    return as_printed && process_is_decision(process) ? smooth : search_formula(ctx, process, smooth);
}

static int columns_of(const CohortVariable *variable)
{
    return variable->varying ? 0 : variable->n_levels > 2 ? variable->n_levels - 1 : 1;
}

static int baseline_columns(const Cohort *cohort)
{
    int columns = 0;
    for (int v = 0; v < cohort->n_variables; v++)
        columns += columns_of(&cohort->variables[v]);
    return columns;
}

bool hazard_cohort_is_wide(const Cohort *cohort)
{
    return baseline_columns(cohort) > MANY_COLUMNS;
}

/* Such a category, of sites for example, is always shrunk, by a penalty of its own. */
static bool has_many_levels(const CohortVariable *variable)
{
    return columns_of(variable) > FEW_COLUMNS;
}

static const char *ridge_terms(DtrContext *ctx, const Cohort *cohort, const bool *has_term)
{
    TextBuffer text = text_buffer(ctx);
    bool any_other = false;
    for (int v = 0; v < cohort->n_variables; v++)
        if (has_many_levels(&cohort->variables[v]))
            text_append(&text,
                        context_format(ctx, " + ridge(%s)", formula_quote(ctx, cohort->variables[v].name)));
        else
            any_other |= !cohort->variables[v].varying && !has_term[v];
    text_append(&text, any_other ? " + ridge(.)" : "");
    return text.text;
}

/* Of an array with an item for each variable, those of the time-varying variables and of the `kept`. */
static void *kept_items(DtrContext *ctx, const Cohort *cohort, const bool *kept, const void *items,
                        size_t size)
{
    char *copy = items ? NEW(ctx, char, size *(size_t)cohort->n_variables) : NULL;
    for (size_t v = 0, n = 0; copy && v < (size_t)cohort->n_variables; v++)
        if (cohort->variables[v].varying || kept[v])
            memcpy(copy + size * n++, (const char *)items + size * v, size);
    return copy;
}

/* A view with only those variables. */
static Cohort *narrowed_cohort(DtrContext *ctx, const Cohort *whole, const bool *kept)
{
    Cohort *view = context_copy(ctx, whole, 1, sizeof *whole);
    view->variables = kept_items(ctx, whole, kept, whole->variables, sizeof(CohortVariable));
    view->history = kept_items(ctx, whole, kept, whole->history, sizeof(CohortVariable));
    view->patients = whole->patients ? narrowed_cohort(ctx, whole->patients, kept) : NULL;
    for (int v = 0; v < whole->n_variables; v++)
        view->n_variables -= !whole->variables[v].varying && !kept[v];
    return view;
}

static Process narrowed(DtrContext *ctx, Process process, const bool *kept)
{
    if (process.outcome) {
        OutcomeProcess *outcome = context_copy(ctx, process.outcome, 1, sizeof *outcome);
        outcome->is_part = kept_items(ctx, process.cohort, kept, outcome->is_part, sizeof(bool));
        process.outcome = outcome;
    }
    process.cohort = narrowed_cohort(ctx, process.cohort, kept);
    return process;
}

typedef struct {
    DtrContext *ctx;
    const Cohort *cohort;
    double until;
    double *strength; /* for each variable: the greatest |z| of its columns in the fits so far */
    bool *has_term;
    double least; /* the strength that earns a term */
} Screen;

/* Where only a category's levels make the cohort wide, the other covariates were each chosen as a confounder.
 */
static Screen screen_begin(DtrContext *ctx, const Cohort *cohort, double until)
{
    int others = 0;
    for (int v = 0; v < cohort->n_variables; v++)
        others += has_many_levels(&cohort->variables[v]) ? 0 : columns_of(&cohort->variables[v]);
    return (Screen){ctx,
                    cohort,
                    until,
                    NEW(ctx, double, cohort->n_variables),
                    NEW(ctx, bool, cohort->n_variables),
                    others > FEW_COLUMNS ? CLEAR_PREDICTOR : -1};
}

/*
 * z is a column's score, were its coefficient 0 and the others as fitted, over its standard error. The 1 that
 * is added to the information keeps a few events from making a rare column seem strong.
 */
static void note_strengths(Screen *screen, const HazardModel *model)
{
    const CoxFit *fit = model->fit;
    for (int j = 0; j < fit->n_shrunk; j++) {
        Shrinkage own = fit->shrinkage[j];
        double score = (own.information + own.penalty) * fit->coef[fit->n_columns + j];
        double *strength = &screen->strength[model->data.ridge->sources[j].variable];
        *strength = fmax(*strength, fabs(score) / sqrt(own.information + 1));
    }
    if (model->at_zero)
        note_strengths(screen, model->at_zero);
}

/* Fits `terms` with every baseline covariate shrunk. */
static bool screen_process(Screen *screen, const Process *process, const char *terms, ModelOptions options)
{
    DtrContext *ctx = screen->ctx;
    if (process_count_events(process) < EVENTS_PER_COLUMN)
        return true;
    DtrMark mark = context_mark(ctx);
    HazardModel model;
    options.formula = context_format(
        ctx, "%s%s", terms, ridge_terms(ctx, screen->cohort, NEW(ctx, bool, screen->cohort->n_variables)));
    ctx->quiet++;
    bool fitted = hazard_model_fit(ctx, process, &options, &model);
    ctx->quiet--;
    if (fitted)
        note_strengths(screen, &model);
    context_release(ctx, mark);
    return fitted;
}

static bool screen_spells(Screen *screen, const char *name, const Spell *spells, const char *terms)
{
    Process process = {screen->cohort, PROCESS_OUTCOME, screen->until,
                       .outcome = &(OutcomeProcess){name, .spells = spells}};
    return screen_process(screen, &process, terms, (ModelOptions){.ties = COX_BRESLOW});
}

/* The marker as an outcome: whether its last value is above the mean, given its first. */
static bool screen_marker(Screen *screen, Spell *spells)
{
    const Cohort *cohort = screen->cohort;
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    double *last = NEW(screen->ctx, double, cohort->n), sum = 0, n = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        int32_t at = cohort_latest(marker, i, screen->until);
        last[i] = at >= 0 && marker->time[at] > 0 ? marker->value[at] : NAN;
        sum += isnan(last[i]) ? 0 : last[i];
        n += !isnan(last[i]);
    }
    for (int32_t i = 0; i < cohort->n; i++)
        spells[i] = (Spell){0, isnan(last[i]) ? -INFINITY : 0, last[i] * n > sum};
    return screen_spells(screen, marker->name, spells, formula_quote(screen->ctx, marker->name));
}

/* All that the cohort has, so that the weights do not depend on which one is asked about. */
static bool screen_outcomes(Screen *screen)
{
    const Cohort *cohort = screen->cohort;
    Spell *spells = NEW(screen->ctx, Spell, cohort->n);
    for (int v = -1; v < cohort->n_variables; v++) {
        const double *onset = v < 0 ? cohort->death : cohort->variables[v].onset;
        if (v >= 0 && !cohort->variables[v].event)
            continue;
        for (int32_t i = 0; i < cohort->n; i++)
            spells[i] = (Spell){0, onset[i] > 0 ? onset[i] : -INFINITY, true};
        if (!screen_spells(screen, v < 0 ? "death" : cohort->variables[v].name, spells, "1"))
            return false;
    }
    return screen_marker(screen, spells);
}

static bool screen_starts(Screen *screen)
{
    for (int t = 0; t < cohort_n_treatments(screen->cohort); t++)
        if (!screen_process(screen, &(Process){screen->cohort, PROCESS_START, screen->until, t}, "1",
                            (ModelOptions){.ties = COX_BRESLOW, .with_propensity = true}))
            return false;
    return true;
}

/* Appends the terms of the clearest predictors that have none yet, up to `room` columns; returns how many. */
static int add_predictors(Screen *screen, int room, TextBuffer *formula)
{
    const Cohort *cohort = screen->cohort;
    int32_t *order = NEW(screen->ctx, int32_t, cohort->n_variables);
    sort_order(screen->ctx, screen->strength, cohort->n_variables, order);
    int used = 0;
    for (int k = cohort->n_variables - 1; k >= 0 && screen->strength[order[k]] > screen->least && used < room;
         k--) {
        int v = order[k], columns;
        if (screen->has_term[v] || cohort->variables[v].varying || has_many_levels(&cohort->variables[v]))
            continue;
        const char *term = formula_default_term(screen->ctx, cohort, v, &columns);
        if (!term || used + columns > room)
            continue;
        text_append_item(formula, " + ", term);
        screen->has_term[v] = true;
        used += columns;
    }
    return used;
}

static const char *wide_formula(DtrContext *ctx, const Process *process, const ModelOptions *options,
                                int room)
{
    const Cohort *cohort = process->cohort;
    Screen screen = screen_begin(ctx, cohort, process->until);
    Process view = narrowed(ctx, *process, screen.has_term);
    const char *smooth = smooth_formula(ctx, &view, options->as_printed);
    ModelOptions rough = {.ties = COX_EFRON, .with_propensity = options->with_propensity};
    if (!screen_process(&screen, process, smooth, rough))
        return NULL;
    TextBuffer formula = text_buffer(ctx);
    text_append(&formula, strcmp(smooth, "1") == 0 ? "" : smooth);
    room -= add_predictors(&screen, (int)fmin(room / 2.0, MOST_SEARCHED_COLUMNS), &formula);
    /* Guidelines may differ between sites. */
    for (int v = 0; v < cohort->n_variables; v++)
        screen.has_term[v] |= has_many_levels(&cohort->variables[v]);
    view = narrowed(ctx, *process, screen.has_term);
    const char *found =
        searched_formula(ctx, &view, formula.length > 0 ? formula.text : "1", options->as_printed);
    if (!found || !(process->kind == PROCESS_OUTCOME ? screen_starts(&screen) : screen_outcomes(&screen)))
        return NULL;
    formula = text_buffer(ctx);
    text_append(&formula, found);
    add_predictors(&screen, room, &formula);
    text_append(&formula, ridge_terms(ctx, cohort, screen.has_term));
    return formula.text + (strncmp(formula.text, "1 + ", 4) == 0 ? 4 : 0);
}

const char *hazard_default_formula(DtrContext *ctx, const Process *process, const ModelOptions *options)
{
    int columns = baseline_columns(process->cohort);
    int room = columns > FEW_COLUMNS ? process_count_events(process) / EVENTS_PER_COLUMN : INT32_MAX;
    if (columns <= MANY_COLUMNS && columns + OTHER_COLUMNS <= room)
        return searched_formula(ctx, process, smooth_formula(ctx, process, options->as_printed),
                                options->as_printed);
    return wide_formula(ctx, process, options, room < MOST_UNSHRUNK_COLUMNS ? room : MOST_UNSHRUNK_COLUMNS);
}

const Cohort *hazard_prognostic_cohort(DtrContext *ctx, const Cohort *cohort, double until)
{
    if (!hazard_cohort_is_wide(cohort))
        return cohort;
    Screen screen = screen_begin(ctx, cohort_patients(cohort), trials_reach(&cohort->trials, until));
    TextBuffer unused = text_buffer(ctx);
    if (!screen_outcomes(&screen))
        return NULL;
    add_predictors(&screen, MOST_PROGNOSTIC_COLUMNS, &unused);
    return narrowed_cohort(ctx, cohort, screen.has_term);
}
