/* The rows on which the search works, and the quantities that it may cut them by. */
#include "hazard/search/parts.h"

#include <math.h>
#include <string.h>

#include "formula/formula.h"
#include "stats/random.h"

/* Past about this many patients, or rows of the smooth model, the search sees a random sample. */
#define MOST_PATIENTS 100000
#define MOST_ROWS 2e6
/* Of those limits, for drop-out and outcomes, whose rows last through treatment. */
#define DROPOUT_SAMPLE 0.25
#define ROWS_PER_MEASUREMENT 3
#define MAX_SINCE_VARIABLES 8
#define MARKER_QUANTITIES 5 /* beside its latest value and since() */
#define DERIVED_PENALTY 2
/* For each row: its visit, the cache of indicators, two models' residuals, and its indexes in a fit. */
#define BYTES_PER_ROW 73
#define USUAL_TERMS 4
#define PILES 16
#define DEALT_AT_ONCE 32

/* Of any one variable within a spell, and at least 1. */
static int32_t most_measurements(const Cohort *cohort, int32_t patient, Spell spell)
{
    int32_t most = 1;
    for (const CohortVariable *v = cohort->variables; v < cohort->variables + cohort->n_variables; v++) {
        if (!v->varying)
            continue;
        int32_t first = cohort_latest(v, patient, spell.from);
        int32_t n = cohort_latest(v, patient, spell.to) + 1 - (first < 0 ? v->first[patient] : first);
        most = n > most ? n : most;
    }
    return most;
}

static uint8_t *choose_patients(DtrContext *ctx, const Process *process)
{
    const Cohort *cohort = process->cohort;
    double rows = 0, at_risk = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        Spell spell;
        int s = 0;
        for (; process_spell(process, i, s, &spell); s++)
            rows += (double)ROWS_PER_MEASUREMENT * most_measurements(cohort, i, spell);
        /* The sample for drop-out is a share of all patients, even those who leave at once. */
        if (s == 0 && process->kind == PROCESS_DROPOUT)
            rows += ROWS_PER_MEASUREMENT;
        at_risk += s > 0 || process->kind == PROCESS_DROPOUT;
        context_poll_at(ctx, i);
    }
    double share = fmin(MOST_PATIENTS / at_risk, MOST_ROWS / rows);
    share *= process_is_decision(process) ? 1 : DROPOUT_SAMPLE;
    if (share >= 1)
        return NULL;
    Random random;
    random_init(&random, 0, RANDOM_SUBSAMPLE, 0);
    uint8_t *chosen = NEW(ctx, uint8_t, cohort->n);
    for (int32_t i = 0; i < cohort->n; i++)
        chosen[i] = random_uniform(&random) < share;
    return chosen;
}

static Quantity *add_quantity(SearchRows *rows, QuantityKind kind, int variable, double own_penalty)
{
    Quantity *quantity = &rows->quantity[rows->n_quantities++];
    *quantity = (Quantity){.kind = kind, .variable = variable, .own_penalty = own_penalty};
    return quantity;
}

/* A column's name wins over a clock's, so no formula could name that clock. */
static bool hides_clock(const Cohort *cohort, const char *clock)
{
    return formula_find_variable(cohort, clock) >= 0;
}

/* Whether the smooth formula reads the treatment in this way. */
static bool smooth_reads(const SearchRows *rows, NodeKind kind, int treatment)
{
    const Formula *smooth = rows->smooth.parsed;
    for (int d = 0; d < smooth->n_derived; d++)
        if (smooth->derived[d]->nodes->kind == kind && smooth->derived[d]->nodes->input == treatment)
            return true;
    return false;
}

/* A competing event is on the chart by the time of a death on its day, and would give that death away. */
static bool is_outcome(const SearchRows *rows, int variable)
{
    const OutcomeProcess *outcome = rows->smooth.process.outcome;
    return outcome && outcome->is_part[variable];
}

/* The clocks are cut first, since the rows are split at their cuts. */
static void add_clocks(DtrContext *ctx, SearchRows *rows, const Process *process)
{
    static const double usual_cuts[] = {1, 31};
    const Cohort *cohort = rows->cohort;
    const double *cuts;
    int n_cuts = formula_since_cuts(rows->smooth.parsed, COHORT_MARKER, &cuts);
    if (n_cuts == 0) {
        cuts = usual_cuts;
        n_cuts = 2;
    }
    for (int v = 0; v < cohort->n_variables && rows->n_quantities < MAX_SINCE_VARIABLES; v++) {
        if (!cohort->variables[v].varying || is_outcome(rows, v))
            continue;
        Quantity *since = add_quantity(rows, QUANTITY_SINCE, v, v == COHORT_MARKER ? 0 : DERIVED_PENALTY);
        if (v == COHORT_MARKER && cohort->variables[v].first[cohort->n] == 0)
            continue;
        since->n_cuts = n_cuts;
        memcpy(since->cut, cuts, (size_t)n_cuts * sizeof *cuts);
        if (v == COHORT_MARKER)
            search_cut_clock(ctx, process, cuts[0], since);
    }
    bool stopping = process->kind == PROCESS_STOP;
    if (process_is_decision(process) &&
        smooth_reads(rows, stopping ? NODE_TIME_ON : NODE_TIME_OFF, process->treatment)) {
        Quantity *own = add_quantity(rows, stopping ? QUANTITY_TIME_ON : QUANTITY_TIME_OFF, 0, 0);
        own->treatment = process->treatment;
        search_cut_clock(ctx, process, cuts[0], own);
    }
    rows->time = rows->n_quantities;
    Quantity *time = add_quantity(rows, QUANTITY_TIME, 0, 0);
    if (hides_clock(cohort, "time"))
        return;
    time->n_cuts = n_cuts;
    memcpy(time->cut, cuts, (size_t)n_cuts * sizeof *cuts);
    const CoxData *data = &rows->smooth.data;
    double middle = round(data->time[data->n_times / 2]);
    if (middle > 2 * cuts[n_cuts - 1])
        time->cut[time->n_cuts++] = middle;
}

/* A formula that changes wherever the smooth one or a clock's bin does. */
static Formula *splitting_formula(DtrContext *ctx, const SearchRows *rows)
{
    SearchTerms indicators = {0};
    for (int q = 0; q < rows->n_quantities; q++)
        for (int c = 0; c < rows->quantity[q].n_cuts; c++)
            indicators.term[indicators.n++] = (SearchTerm){1, -1, {{q, IS_BELOW, (uint64_t)c}}};
    return process_parse(ctx, &rows->smooth.process, search_text(ctx, rows, &indicators));
}

/* Guidelines mostly change as a quarter begins, and a row for each month would be too many. */
static void split_spell(DtrContext *ctx, const HazardModel *splitter, Window spell, RowList *list)
{
    const double *entry = splitter->process.cohort->entry;
    double quarter = entry ? entry[spell.patient] + spell.from : 0;
    while (entry && (quarter = search_next_quarter(quarter)) - entry[spell.patient] <= spell.to) {
        double next = quarter - entry[spell.patient];
        hazard_rows_append(ctx, splitter, (Window){spell.patient, spell.from, next - TIME_TOLERANCE}, false,
                           list);
        spell.from = next;
    }
    hazard_rows_append(ctx, splitter, spell, false, list);
}

/* Patients are dealt into piles, so that the first rows are a fair sample even if ids follow time or site. */
static bool split_rows(DtrContext *ctx, SearchRows *rows)
{
    const CoxData *data = &rows->smooth.data;
    HazardModel splitter = rows->smooth;
    splitter.parsed = splitting_formula(ctx, rows);
    if (!splitter.parsed)
        return false;
    RowList list = {0};
    for (int pile = 0; pile < PILES; pile++)
        for (int32_t i = 0; i < rows->cohort->n; i++) {
            Spell spell;
            bool is_due =
                i / DEALT_AT_ONCE % PILES == pile && splitter.first_row[i + 1] > splitter.first_row[i];
            for (int s = 0; is_due && process_spell(&splitter.process, i, s, &spell); s++)
                split_spell(ctx, &splitter, (Window){i, spell.from, spell.to}, &list);
            context_poll_at(ctx, i);
        }
    rows->n_rows = (int32_t)list.n;
    rows->interval = list.items;
    rows->smooth_row = NEW(ctx, int32_t, list.n);
    rows->event = NEW(ctx, uint8_t, list.n);
    for (int32_t row = 0, smooth = 0; row < rows->n_rows; row++) {
        if (row == 0 || list.items[row].patient != list.items[row - 1].patient)
            smooth = rows->smooth.first_row[list.items[row].patient];
        bool ends = list.items[row].to == data->to[smooth];
        rows->smooth_row[row] = smooth;
        rows->event[row] = ends && data->event[smooth];
        rows->n_events += rows->event[row];
        smooth += ends;
    }
    return true;
}

void search_rows_use(SearchRows *rows, int32_t n_rows)
{
    rows->n_rows = n_rows;
    rows->n_events = 0;
    for (int32_t row = 0; row < n_rows; row++)
        rows->n_events += rows->event[row];
    memset(rows->cache->last_use, 0, sizeof rows->cache->last_use);
}

static bool marker_is_never_negative(const Cohort *cohort)
{
    const CohortVariable *marker = cohort_history(cohort, COHORT_MARKER);
    for (int32_t at = 0; at < marker->first[cohort->n]; at++)
        if (marker->value[at] < 0)
            return false;
    return true;
}

/* Only treatments that the smooth formula reads, since the rows are split where those change. */
static void add_treatments(SearchRows *rows)
{
    for (int t = 0; t < rows->cohort->n_treatments; t++) {
        bool on = smooth_reads(rows, NODE_ON, t);
        bool own = smooth_reads(rows, NODE_TIME_ON, t) || smooth_reads(rows, NODE_TIME_OFF, t);
        if (on)
            add_quantity(rows, QUANTITY_ON, 0, 0)->treatment = t;
        /* A result that has been acted on seldom prompts another change. */
        if (own && rows->quantity[rows->since].n_cuts > 0)
            add_quantity(rows, QUANTITY_STALE, COHORT_MARKER, 0)->treatment = t;
        if (own || (on && rows->cohort->n_treatments > 1) || smooth_reads(rows, NODE_STARTS, t))
            add_quantity(rows, QUANTITY_STARTS, 0, DERIVED_PENALTY)->treatment = t;
    }
}

static void add_measured(SearchRows *rows, bool never_negative)
{
    const Cohort *cohort = rows->cohort;
    rows->marker = rows->n_quantities;
    for (int v = 0; v < cohort->n_variables; v++)
        if (cohort->variables[v].n_levels <= SEARCH_MAX_LEVELS && !is_outcome(rows, v))
            add_quantity(rows, QUANTITY_LATEST, v, 0)->n_levels = cohort->variables[v].n_levels;
    if (formula_uses_input(rows->smooth.parsed, INPUT_TREATED(cohort->n_variables)))
        add_quantity(rows, QUANTITY_TREATED, COHORT_MARKER, 0);
    add_treatments(rows);
    add_quantity(rows, QUANTITY_PREVIOUS, COHORT_MARKER, DERIVED_PENALTY);
    add_quantity(rows, QUANTITY_LOWEST, COHORT_MARKER, DERIVED_PENALTY);
    add_quantity(rows, QUANTITY_HIGHEST, COHORT_MARKER, DERIVED_PENALTY);
    add_quantity(rows, QUANTITY_CHANGE, COHORT_MARKER, DERIVED_PENALTY);
    if (never_negative)
        add_quantity(rows, QUANTITY_RATIO, COHORT_MARKER, DERIVED_PENALTY);
}

/* Each quantity has a bin and may have a slope, and each fit copies the columns. */
static bool afford_search(DtrContext *ctx, const SearchRows *rows)
{
    int n_columns = rows->smooth.data.n_columns + USUAL_TERMS;
    double each =
        BYTES_PER_ROW + rows->n_quantities * (1.0 + sizeof(float)) + (double)n_columns * sizeof(double);
    return context_afford(
        ctx, each * rows->n_rows + cox_fit_bytes(rows->n_rows, n_columns, rows->smooth.data.n_times),
        context_format(ctx, "the search for %s", process_title(ctx, &rows->smooth.process)),
        context_format(ctx, "Give a %s, use fewer covariates, or raise dtr.max_memory.",
                       process_argument(ctx, &rows->smooth.process)));
}

bool search_rows_build(DtrContext *ctx, const Process *process, const char *smooth, SearchRows *rows)
{
    const Cohort *cohort = process->cohort;
    int most_quantities =
        cohort->n_variables + MAX_SINCE_VARIABLES + MARKER_QUANTITIES + 2 * cohort->n_treatments + 4;
    *rows = (SearchRows){.cohort = cohort,
                         .quantity = NEW(ctx, Quantity, most_quantities),
                         .slope = NEW(ctx, Slope, most_quantities)};
    if (!hazard_rows_build(ctx, process, smooth, choose_patients(ctx, process), &rows->smooth))
        return false;
    if (rows->smooth.data.n_times == 0)
        return true;
    add_clocks(ctx, rows, process);
    if (!split_rows(ctx, rows))
        return false;
    bool never_negative = marker_is_never_negative(cohort);
    if (cohort->entry && !hides_clock(cohort, "calendar"))
        add_quantity(rows, QUANTITY_CALENDAR, 0, 0);
    rows->n_clocks = rows->n_quantities;
    add_measured(rows, never_negative);
    if (!afford_search(ctx, rows))
        return false;
    search_rows_bin(ctx, rows, never_negative);
    rows->scratch = NEW(ctx, int32_t, rows->n_rows + 1);
    rows->cache = NEW(ctx, IndicatorCache, 1);
    rows->cache->n_words = ((size_t)rows->n_rows + 63) / 64;
    rows->cache->bits = NEW(ctx, uint64_t, SEARCH_CACHED * rows->cache->n_words);
    return true;
}
