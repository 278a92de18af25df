/* The note on each estimate: why a value is missing, or how to read it. */
#include <float.h>
#include <math.h>

#include "base/text_buffer.h"
#include "inference/results.h"

#define SHARE_ROUNDING 1e-9

static bool marker_unknown(const Results *results, CellPlace place)
{
    return results->rules.study->weights.followers.horizon[place.horizon].marker_unknown[place.rule];
}

static const char *why_no_estimate(const Results *results, size_t cell)
{
    static const char *const unsupported[] = {
        [RULE_UNFOLLOWED] = "nobody follows this rule",
        [RULE_NEVER_STARTED] = "nobody started treatment when this rule called for it",
        [RULE_NEVER_AWAITED] = "nobody waited when this rule called for it",
        [RULE_NEVER_COMPLETED] = "all followers of this rule died or were lost before the horizon",
    };
    const Study *study = results->rules.study;
    CellPlace place = interval_place(study, cell);
    if (study_cannot_know(study, place.measure))
        return NOTE_NO_DEATHS;
    if (replicates_withhold(results->replicates, cell))
        return NOTE_WITHHELD;
    if (study->risks && study->risks->patients[place.measure->population] == 0)
        return "nobody here is at risk of this outcome at time zero";
    RuleSupport support = study->risks ? study->risks->support[interval_group(study, place)]
                                       : study->weights.followers.horizon[place.horizon].support[place.rule];
    if (support != RULE_FOLLOWED)
        return unsupported[support];
    if (!(results->rules.effective_n[interval_group(study, place)] > 0))
        return "all followers of this rule have weight 0";
    if (study->risks)
        return risk_notes_why_none(results, cell);
    if (place.measure->kind != MEASURE_RISK && marker_unknown(results, place))
        return "the marker is not measured on treatment, so its effect is unknown";
    if (place.measure->kind == MEASURE_SURVIVOR_MEAN)
        return "no follower of this rule survives";
    if (place.measure->smooths >= 0 && regime_has_threshold(results->comparison->regimes, place.rule))
        return "no curve can be fitted: too few thresholds have an estimate, or it falls among the deaths";
    return "this quantile falls among the deaths";
}

static const char *caveat(DtrContext *ctx, const Results *results, size_t cell)
{
    CellPlace place = interval_place(results->rules.study, cell);
    const Finding *finding = &results->findings[cell];
    const Uncertain *value = &finding->value;
    if (isnan(value->pooled.estimate))
        return why_no_estimate(results, cell);
    if (interval_is_certain(place) ||
        (place.measure->kind == MEASURE_HAZARD_RATIO && place.rule == results->rules.reference))
        return NULL;
    if (marker_unknown(results, place) && !results->comparison->plan->dropout)
        return "deaths among the lost are imputed with no knowledge of the marker on treatment";
    if (value->unusable > 0)
        return context_format(ctx, "%.3g%% of resamples gave no estimate%s", 100 * value->unusable,
                              isnan(value->pooled.variance) ? ", too many for an interval" : "");
    if (value->undetermined || finding->difference.undetermined)
        return "the bootstrap variance is not clearly positive; more bootstraps should give an interval";
    if (finding->sparse && place.measure->kind == MEASURE_RESTRICTED_MEAN)
        return "fewer than one effective event: too few for an interval";
    if (finding->sparse && results->rules.study->risks)
        return context_format(ctx, "fewer than one effective %s: the interval comes from the effective size",
                              value->pooled.estimate < 0.5 ? "event" : "patient without the outcome");
    if (finding->sparse)
        return context_format(ctx, "fewer than one effective %s: the interval comes from the effective size",
                              value->pooled.estimate < 0.5 ? "death" : "survivor");
    if (value->pooled.variance == 0)
        return "every resample gave the same value, so the interval is missing or has no width";
    return NULL;
}

/* Why a row with an estimate of its own lacks a contrast, or a contrast's limits. */
static const char *why_no_contrast(const Results *results, size_t cell)
{
    CellPlace place = interval_place(results->rules.study, cell);
    const Finding *own = &results->findings[cell], *reference = own - place.rule + results->rules.reference;
    if (own == reference || place.measure->kind == MEASURE_HAZARD_RATIO ||
        isnan(own->difference_interval.estimate))
        return NULL;
    bool has_ratio = place.measure->kind == MEASURE_RISK || place.measure->kind == MEASURE_RESTRICTED_MEAN;
    bool has_limits = !isnan(own->value_interval.upper);
    if (has_limits && isnan(reference->value_interval.upper))
        return has_ratio ? "the reference has no interval, so the difference and ratio have none"
                         : "the reference has no interval, so the difference has none";
    /* The rows that dtr.compare returns have no ratio. */
    if (!has_ratio || !results->rules.study->risks)
        return NULL;
    if (reference->value_interval.estimate == 0)
        return "the reference's estimate is zero, so there is no ratio";
    if (has_limits && reference->sparse && !isnan(own->ratio_interval.estimate) &&
        isnan(own->ratio_interval.upper))
        return "the reference has too few events for the ratio to have an interval";
    return NULL;
}

/* Death is 0 there, so the mean over imputations can be a value that nobody has. */
static const char *among_deaths(DtrContext *ctx, const Results *results, size_t cell)
{
    const Study *study = results->rules.study;
    const Replicates *set = results->replicates;
    CellPlace place = interval_place(study, cell);
    if (place.measure->kind != MEASURE_QUANTILE || isnan(results->findings[cell].value.pooled.estimate) ||
        !study->measures.death_is_zero)
        return NULL;
    size_t mortality = study_block(study, place.horizon, 0) + (size_t)place.rule;
    int dead = 0;
    for (int m = 0; m < set->n_imputations; m++)
        dead += replicates_point(set, m)[mortality] >= place.measure->tau * (1 - SHARE_ROUNDING) &&
                replicates_point(set, m)[cell] < fmax(study->known.lowest, DBL_MIN);
    if (dead == 0)
        return NULL;
    if (dead == set->n_imputations)
        return "this quantile falls among the deaths, which count as 0";
    return context_format(
        ctx,
        "this quantile falls among the deaths in %d of %d imputations, so the estimate is a "
        "mean of zeros and of the marker",
        dead, set->n_imputations);
}

/* Best is one whose weights pass their checks; then an end of the continuum; then the best followed. */
static int other_reference(const Results *results, size_t block, const Objections *objections)
{
    const Comparison *comparison = results->comparison;
    CellPlace place = interval_place(results->rules.study, block);
    int n_rules = comparison->regimes->n, first = place.horizon * n_rules;
    const double *effective_n = results->rules.effective_n + interval_group(results->rules.study, place);
    int best = -1;
    double top = -1;
    for (int k = 0; k < n_rules; k++) {
        double merit = 4 * !objections->to_weights[first + k] +
                       2 * (k == 0 || k == comparison->regimes->immediate) +
                       effective_n[k] / comparison->cohort->n;
        if (!isnan(results->findings[block + (size_t)k].value.pooled.estimate) && merit > top) {
            best = k;
            top = merit;
        }
    }
    return best;
}

static const char *missing_reference(DtrContext *ctx, const Results *results, size_t block,
                                     const Objections *objections)
{
    const Regimes *regimes = results->comparison->regimes;
    int reference = results->rules.reference;
    if (!isnan(results->findings[block + (size_t)reference].value.pooled.estimate))
        return NULL;
    int other = other_reference(results, block, objections);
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

static const char *note_of(DtrContext *ctx, const Results *results, size_t cell)
{
    CellPlace place = interval_place(results->rules.study, cell);
    const Finding *finding = &results->findings[cell];
    if (results->rules.study->risks)
        return joined(ctx, risk_notes_reading(ctx, results, cell), caveat(ctx, results, cell));
    bool not_causal = place.measure->kind == MEASURE_SURVIVOR_MEAN && !isnan(finding->value.pooled.estimate);
    return joined(ctx,
                  not_causal ? "not causal: the survivors differ from rule to rule"
                             : among_deaths(ctx, results, cell),
                  caveat(ctx, results, cell));
}

const char **results_notes(DtrContext *ctx, const Results *results, const Standing *standings,
                           const Objections *objections)
{
    const Study *study = results->rules.study;
    const char **notes = NEW(ctx, const char *, study_cells(study));
    size_t n_rules = (size_t)study->measures.n_rules;
    bool told = false;
    for (size_t block = 0; block < study_cells(study); block += n_rules) {
        const char *of_reference = missing_reference(ctx, results, block, objections);
        if (of_reference && !told)
            context_note(ctx, "%s", of_reference);
        told |= of_reference != NULL;
        for (size_t cell = block; cell < block + n_rules; cell++) {
            notes[cell] = joined(ctx, note_of(ctx, results, cell), why_no_contrast(results, cell));
            notes[cell] = joined(ctx, notes[cell], standings[cell].note);
            if (!isnan(results->findings[cell].value.pooled.estimate) ||
                cell == block + (size_t)results->rules.reference)
                notes[cell] = joined(ctx, notes[cell], of_reference);
        }
        context_poll(ctx);
    }
    return notes;
}
