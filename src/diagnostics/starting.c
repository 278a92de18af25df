/*
 * How often a result was followed by treatment, against its value: as observed, and as the model of starting
 * expects. The fitted number adds up each patient's chances over the time that they did wait, so under a
 * right model the two agree whatever was measured, or whoever was lost, within the grace period.
 */
#include <math.h>

#include "diagnostics/tables.h"
#include "stats/sort.h"

#define MOST_BANDS 24
#define RESULTS_PER_BAND 40
#define OUTER_SHARE 0.02
#define RANGE_SAMPLE 20000
/* Over more event times than this, each chance is small enough to be taken for its hazard. */
#define FEW_TIMES 64

static const TableColumn columns[] = {
    {"at_least", CELL_NUMBER, "The lower bound of a band of the marker; NULL for the first.", HOLDS_PLAIN},
    {"below", CELL_NUMBER, "Its upper bound; NULL for the last.", HOLDS_PLAIN},
    {"marker", CELL_NUMBER, "The mean of its results.", HOLDS_SUMMARY},
    {"results", CELL_INTEGER, "Results in the band, up to the last horizon, of patients off the treatment.",
     HOLDS_BIN_SIZE},
    {"observed", CELL_NUMBER, "The share that were followed by a start within the grace period.",
     HOLDS_BIN_SHARE},
    {"fitted", CELL_NUMBER, "The share that the model of starting expects.", HOLDS_BIN_SHARE},
    {"model", CELL_TEXT, "That model: initiation, or start and a treatment.", HOLDS_PLAIN},
};
const TableShape starting_shape =
    TABLE_SHAPE("starting", "The chance of starting treatment after a result, against its value.", columns);

typedef struct {
    double results, sum, observed, fitted;
} Band;

typedef struct {
    int n;
    double first_bound, width;
    Band band[MOST_BANDS + 3];
} Bands;

/* One past the patient's last result that could have led to a start. */
static int32_t end_of_results(const Comparison *comparison, int32_t patient)
{
    const Cohort *cohort = cohort_patients(comparison->cohort);
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    double end = cohort->n_treatments == 0 ? cohort->treatment[patient] : INFINITY;
    int32_t last = cohort_latest(marker, patient,
                                 fmin(end, trials_reach(&comparison->cohort->trials,
                                                        number_list_last(&comparison->options.horizons))));
    return last < 0 ? marker->first[patient] : last + 1;
}

/* Bounds are round numbers, as a guideline's limit is, so that it falls between two bands. */
static void plan_bands(DtrContext *ctx, const Comparison *comparison, Bands *bands)
{
    const CohortVariable *marker = &cohort_patients(comparison->cohort)->variables[COHORT_MARKER];
    double *sample = NEW(ctx, double, RANGE_SAMPLE);
    int32_t n = 0, every = marker->first[cohort_patients(comparison->cohort)->n] / RANGE_SAMPLE + 1,
            results = 0;
    for (int32_t i = 0; i < cohort_patients(comparison->cohort)->n; i++)
        for (int32_t at = marker->first[i], end = end_of_results(comparison, i); at < end; at++)
            if (results++ % every == 0)
                sample[n++] = marker->value[at];
    sort_values(ctx, sample, n);
    double low = n > 0 ? sort_quantile(sample, n, OUTER_SHARE) : 0,
           high = n > 0 ? sort_quantile(sample, n, 1 - OUTER_SHARE) : 0;
    double least_width = (high - low) / fmin(MOST_BANDS, (double)results / RESULTS_PER_BAND);
    context_free(ctx, sample);
    *bands = (Bands){.n = 1, .width = 1};
    if (!(least_width > 0 && isfinite(least_width)))
        return;
    double decade = pow(10, ceil(log10(least_width)));
    bands->width = decade / 2 >= least_width ? decade / 2 : decade;
    bands->first_bound = ceil(low / bands->width) * bands->width;
    bands->n = 2 + (int)floor((high - bands->first_bound) / bands->width);
}

static Band *band_of(Bands *bands, double value)
{
    double place = 1 + floor((value - bands->first_bound) / bands->width + 1e-9);
    return &bands->band[place < 0 ? 0 : place < bands->n ? (int)place : bands->n - 1];
}

/* Over event times first .. end - 1: the sum of the chances 1 - exp(-h) at each. */
static double expected_starts(const Hazard *hazard, RowCursor rows, int32_t first, int32_t end)
{
    double expected = 0;
    for (; rows.row < rows.end && hazard->from[rows.row] < end; rows.row++) {
        int32_t from = hazard->from[rows.row] > first ? hazard->from[rows.row] : first,
                to = hazard->to[rows.row] < end ? hazard->to[rows.row] : end;
        if (to - from > FEW_TIMES)
            expected += hazard_between(hazard, &(RowCursor){rows.row, rows.row + 1}, from, to);
        else
            for (int32_t t = from; t < to; t++)
                expected -= expm1(-hazard_at(hazard, rows, t));
    }
    return expected;
}

static void add_patient(const Comparison *comparison, const HazardModel *model, const Hazard *hazard,
                        int32_t patient, Bands *bands)
{
    const CohortVariable *marker = &cohort_patients(comparison->cohort)->variables[COHORT_MARKER];
    RowCursor rows = hazard_rows_of(hazard, patient);
    Process process = model->process;
    process.until = INFINITY;
    Spell spell = {.to = -1};
    for (int32_t at = marker->first[patient], end = end_of_results(comparison, patient), s = 0; at < end;
         at++) {
        while (spell.to < marker->time[at])
            if (!process_spell(&process, patient, s++, &spell))
                return;
        if (spell.from > marker->time[at])
            continue;
        double deadline = marker->time[at] + comparison->regimes->grace + TIME_TOLERANCE;
        int32_t first = hazard_times_before(model, marker->time[at]);
        hazard_between(hazard, &rows, first, first); /* only to pass the rows that are over */
        Band *band = band_of(bands, marker->value[at]);
        band->results++;
        band->sum += marker->value[at];
        band->observed += spell.event && spell.to <= deadline;
        band->fitted +=
            expected_starts(hazard, rows, first, hazard_times_up_to(model, fmin(deadline, spell.to)));
    }
}

static void add_model(DtrContext *ctx, const Comparison *comparison, const HazardModel *model,
                      DtrTable *table)
{
    Bands bands;
    plan_bands(ctx, comparison, &bands);
    double *cumulative = NEW(ctx, double, model->data.n_times + 1);
    Hazard hazard = hazard_of_fit(model, model->fit, cumulative);
    for (int32_t patient = 0; patient < cohort_patients(comparison->cohort)->n; patient++) {
        add_patient(comparison, model, &hazard, patient, &bands);
        context_poll_at(ctx, patient);
    }
    context_free(ctx, cumulative);
    for (int b = 0; b < bands.n; b++) {
        const Band *band = &bands.band[b];
        if (band->results == 0)
            continue;
        table_add_row(ctx, table);
        table_set(table, "at_least", b > 0 ? bands.first_bound + (b - 1) * bands.width : NAN);
        table_set(table, "below", b < bands.n - 1 ? bands.first_bound + b * bands.width : NAN);
        table_set(table, "marker", band->sum / band->results);
        table_set(table, "results", band->results);
        table_set(table, "observed", band->observed / band->results);
        table_set(table, "fitted", band->fitted > band->results ? 1 : band->fitted / band->results);
        table_set_text(table, "model", process_name(ctx, &model->process));
    }
}

DtrTable *starting_table(DtrContext *ctx, const Comparison *comparison)
{
    DtrTable *table = table_create(ctx, &starting_shape);
    const HazardModel *model;
    /* Where time zero is a start, the results were chosen for being followed by one. */
    for (int m = 0;
         comparison->cohort->users != USERS_STARTING && (model = weights_model(comparison->plan, m)); m++)
        if (model->process.kind == PROCESS_START)
            add_model(ctx, comparison, model, table);
    return table;
}
