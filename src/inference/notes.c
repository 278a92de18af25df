/* The note on each estimate: why a value is missing, how to read it, and the checks that it fails. */
#include <math.h>

#include "base/text_buffer.h"
#include "inference/reasons.h"
#include "inference/results.h"
#include "stats/sort.h"

#define FEW_CLUSTERS 30
#define TOO_FEW_CLUSTERS 8

static const char *why_no_estimate(DtrContext *ctx, const Results *results, size_t cell)
{
    const Study *study = results->rules.study;
    CellPlace place = cell_place(study, cell);
    if (study_cannot_know(study, place.measure))
        return NOTE_NO_DEATHS;
    if (replicates_withhold(results->replicates, cell))
        return NOTE_WITHHELD;
    uint8_t support = study->counts.support[cell_group(study, place)];
    if (support != RULE_FOLLOWED)
        return reasons_for_no_support(ctx, results->comparison->plan,
                                      results->rules.options->horizons.value[place.horizon], place.rule,
                                      support);
    if (!(results->rules.effective_n[cell_group(study, place)] > 0))
        return "all followers of this rule have weight 0";
    return study_kind(study)->why_none(results, cell);
}

static const char *caveat(DtrContext *ctx, const Results *results, size_t cell)
{
    CellPlace place = cell_place(results->rules.study, cell);
    const CellEstimate *estimate = &results->estimates[cell];
    const Uncertain *value = &estimate->value;
    const OutcomeKind *kind = results->rules.options->kind;
    if (isnan(value->pooled.estimate))
        return why_no_estimate(ctx, results, cell);
    if (cell_is_certain(place) ||
        (place.measure->kind == MEASURE_HAZARD_RATIO && place.rule == results->rules.reference))
        return NULL;
    if (kind->imputes_blindly && kind->imputes_blindly(results->rules.study, place.horizon, place.rule) &&
        !results->comparison->plan->dropout)
        return "deaths among the lost are imputed with no knowledge of the marker on treatment";
    if (value->unusable > 0)
        return context_format(ctx, "%.3g%% of resamples gave no estimate%s", 100 * value->unusable,
                              isnan(value->pooled.variance) ? ", too many for an interval" : "");
    if (value->undetermined || estimate->difference.undetermined)
        return "the bootstrap variance is not clearly positive; more bootstraps should give an interval";
    if (estimate->sparse && place.measure->kind == MEASURE_RESTRICTED_MEAN)
        return "fewer than one effective event: too few for an interval";
    if (estimate->sparse)
        return context_format(ctx, "fewer than one effective %s: the interval comes from the effective size",
                              value->pooled.estimate < 0.5 ? kind->event : kind->no_event);
    if (value->pooled.variance == 0)
        return "every resample gave the same value, so the interval is missing or has no width";
    return NULL;
}

/* Not said where a failed check says more. */
static const char *why_wider(const Results *results, size_t cell, const FailedChecks *failed_checks)
{
    CellPlace place = cell_place(results->rules.study, cell);
    bool is_wider = results->estimates[cell].value.pooled.variance > 0 &&
                    replicates_inflation(results->replicates, cell) > 1;
    if (!is_wider || place.measure->kind == MEASURE_HAZARD_RATIO ||
        failed_checks->to_weights[place.horizon * results->comparison->regimes->n + place.rule])
        return NULL;
    return "fewer patients than expected wait as long as the rule asks: the interval is widened for that "
           "bias";
}

static const char *few_clusters(DtrContext *ctx, const Results *results, size_t cell)
{
    double clusters = replicates_df(results->replicates, cell) + 1;
    Interval interval = results->estimates[cell].value_interval;
    if (clusters >= FEW_CLUSTERS || results->replicates->n_resamples == 0 || isnan(interval.estimate))
        return NULL;
    if (clusters < 2)
        return "one cluster has most of the weight, so there is no interval";
    if (!(interval.upper > interval.lower))
        return NULL;
    return context_format(ctx, "only %.0f effective clusters: the interval is widened%s", clusters,
                          clusters < TOO_FEW_CLUSTERS ? ", and may still be too narrow" : "");
}

/* Why a row with an estimate of its own lacks a contrast, or a contrast's limits. */
static const char *why_no_contrast(const Results *results, size_t cell)
{
    CellPlace place = cell_place(results->rules.study, cell);
    const CellEstimate *own = &results->estimates[cell],
                       *reference = own - place.rule + results->rules.reference;
    if (own == reference || place.measure->kind == MEASURE_HAZARD_RATIO ||
        isnan(own->difference_interval.estimate))
        return NULL;
    bool has_ratio = measure_has_ratio(place.measure);
    bool has_limits = !isnan(own->value_interval.upper);
    if (has_limits && isnan(reference->value_interval.upper))
        return has_ratio ? "the reference has no interval, so the difference and ratio have none"
                         : "the reference has no interval, so the difference has none";
    if (!has_ratio || !results->rules.options->kind->returns_ratio)
        return NULL;
    if (reference->value_interval.estimate == 0)
        return "the reference's estimate is zero, so there is no ratio";
    if (has_limits && reference->sparse && !isnan(own->ratio_interval.estimate) &&
        isnan(own->ratio_interval.upper))
        return "the reference has too few events for the ratio to have an interval";
    return NULL;
}

/* Best is one whose weights pass their checks; then an end of the continuum; then the best followed. */
static int other_reference(const Results *results, size_t block, const FailedChecks *failed_checks)
{
    const Comparison *comparison = results->comparison;
    CellPlace place = cell_place(results->rules.study, block);
    int n_rules = comparison->regimes->n, first = place.horizon * n_rules;
    const double *effective_n = results->rules.effective_n + cell_group(results->rules.study, place);
    int best = -1;
    double top = -1;
    for (int k = 0; k < n_rules; k++) {
        double merit = 4 * !failed_checks->to_weights[first + k] +
                       2 * (k == comparison->regimes->never || k == comparison->regimes->immediate) +
                       effective_n[k] / comparison->cohort->n;
        if (!isnan(results->estimates[block + (size_t)k].value.pooled.estimate) && merit > top) {
            best = k;
            top = merit;
        }
    }
    return best;
}

static const char *missing_reference(DtrContext *ctx, const Results *results, size_t block,
                                     const FailedChecks *failed_checks)
{
    const Regimes *regimes = results->comparison->regimes;
    int reference = results->rules.reference;
    if (!isnan(results->estimates[block + (size_t)reference].value.pooled.estimate))
        return NULL;
    int other = other_reference(results, block, failed_checks);
    if (other < 0)
        return NULL;
    TextBuffer literal = text_buffer(ctx);
    for (const char *letter = regimes->label[other]; *letter; letter++)
        text_append_bytes(&literal, *letter == '\'' ? "''" : letter, *letter == '\'' ? 2 : 1);
    return context_format(ctx,
                          "the reference \"%s\" has no estimate, so for differences use reference => '%s'",
                          regimes->label[reference], literal.text);
}

static const char *joined(DtrContext *ctx, const char *first, const char *second)
{
    if (first && second)
        return context_format(ctx, "%s; %s", first, second);
    return first ? first : second;
}

const char **results_notes(DtrContext *ctx, const Results *results, const Standing *standings,
                           const FailedChecks *failed_checks)
{
    const Study *study = results->rules.study;
    const char **notes = NEW(ctx, const char *, study_cells(study));
    size_t n_rules = (size_t)study->measures.n_rules;
    bool told = false;
    for (size_t block = 0; block < study_cells(study); block += n_rules) {
        const char *of_reference = missing_reference(ctx, results, block, failed_checks);
        if (of_reference && !told)
            context_note(ctx, "%s", of_reference);
        told |= of_reference != NULL;
        for (size_t cell = block; cell < block + n_rules; cell++) {
            notes[cell] =
                joined(ctx, study_kind(study)->reading(ctx, results, cell), caveat(ctx, results, cell));
            notes[cell] = joined(ctx, notes[cell], why_wider(results, cell, failed_checks));
            notes[cell] = joined(ctx, notes[cell], few_clusters(ctx, results, cell));
            notes[cell] = joined(ctx, notes[cell], why_no_contrast(results, cell));
            notes[cell] = joined(ctx, notes[cell], standings[cell].note);
            if (!isnan(results->estimates[cell].value.pooled.estimate) ||
                cell == block + (size_t)results->rules.reference)
                notes[cell] = joined(ctx, notes[cell], of_reference);
        }
        context_poll(ctx);
    }
    return notes;
}

static bool has_number(const DtrTable *table, int64_t row, const char *column)
{
    return !isnan(table_number(table, row, column));
}

RowFailures failed_checks_to_row(const FailedChecks *failed_checks, const Comparison *comparison,
                                 const DtrTable *table, int64_t row)
{
    /* A point of a curve is judged with the next horizon. */
    const NumberList *horizons = &comparison->options.horizons;
    double days = table_number(table, row, table->shape == &curves_shape ? "time" : "horizon");
    int horizon = (int)sort_count_below(horizons->value, horizons->n - 1, days);
    int rule = (int)table_number(table, row, "sort_key"), reference = comparison->reference;
    int outcome = question_find_outcome(comparison->study->question, table_text(table, row, "outcome"));
    bool has_contrast = has_number(table, row, "difference") || has_number(table, row, "ratio") ||
                        has_number(table, row, "p_value");
    const char **to_weights = failed_checks->to_weights + (size_t)horizon * (size_t)comparison->regimes->n;
    return (RowFailures){to_weights[rule], failed_checks_others(failed_checks, horizon, outcome),
                         has_contrast && rule != reference ? to_weights[reference] : NULL};
}

/* A ranking's note may have said it already. */
static const char *with_clause(DtrContext *ctx, const char *note, const char *lead, const char *checks)
{
    if (!checks || (note && strstr(note, lead)))
        return note;
    return context_format(ctx, "%s%s%s%s", note ? note : "", note ? "; " : "", lead, checks);
}

void failed_checks_add_to_notes(DtrContext *ctx, const FailedChecks *failed_checks,
                                const Comparison *comparison, DtrTable *table)
{
    int column = table_column(table, "note");
    for (int64_t row = 0; row < table->n_rows; row++) {
        RowFailures failed = failed_checks_to_row(failed_checks, comparison, table, row);
        const char **note = &table_row(table, row)[column].text;
        *note = with_clause(ctx, *note, NOTE_WEIGHTS_FAIL, failed.to_weights);
        *note = with_clause(ctx, *note, NOTE_ANALYSIS_FAILS, failed.others);
        *note = with_clause(ctx, *note, NOTE_REFERENCE_FAILS, failed.to_reference);
        context_poll(ctx);
    }
}

bool failed_checks_begin(const char *clause)
{
    return note_begins(clause, NOTE_WEIGHTS_FAIL) || note_begins(clause, NOTE_ANALYSIS_FAILS) ||
           note_begins(clause, NOTE_REFERENCE_FAILS);
}

size_t note_clause_length(const char *clause)
{
    size_t length = 0;
    for (bool quoted = false; clause[length] && (quoted || clause[length] != ';'); length++)
        quoted ^= clause[length] == '"';
    return length;
}
