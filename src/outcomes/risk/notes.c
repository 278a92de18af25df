/* What only the estimates of dtr.risks have to say of themselves. */
#include <math.h>

#include "base/text_buffer.h"
#include "inference/results.h"

/* The checks on weights judge the whole cohort, so they cannot say this of a subgroup. */
#define FEW_FOLLOWERS 30

int32_t risk_notes_events(const Study *study, CellPlace place)
{
    const RiskPlan *plan = study->risks;
    return plan
        ->events[risk_time_at(plan, place.measure->population, risk_time_of_horizon(plan, place.horizon)) +
                 (size_t)place.rule];
}

const char *risk_notes_why_none(const Results *results, size_t cell)
{
    const Study *study = results->rules.study;
    CellPlace place = interval_place(study, cell);
    if (*risk_hidden_share(study->risks, place.horizon, place.measure->population) > MOST_HIDDEN_SHARE)
        return "follow-up ends at another event, which hides this outcome: ask for the first of the two";
    if (place.measure->kind == MEASURE_HAZARD_RATIO)
        return "a hazard ratio needs events under both the rule and the reference";
    if (place.measure->smooths >= 0 && regime_has_threshold(results->comparison->regimes, place.rule))
        return "no curve can be fitted: too few thresholds have an estimate";
    return "some weights are infinite";
}

const char *risk_notes_reading(DtrContext *ctx, const Results *results, size_t cell)
{
    const Study *study = results->rules.study;
    const RiskQuestion *question = &study->risks->question;
    CellPlace place = interval_place(study, cell), everyone = place;
    everyone.rule = results->comparison->regimes->usual_care;
    if (isnan(results->findings[cell].value.pooled.estimate) || interval_is_certain(place))
        return NULL;
    TextBuffer note = text_buffer(ctx);
    if (place.measure->kind == MEASURE_HAZARD_RATIO && place.rule != results->rules.reference)
        text_append(&note, "an average over time, which changes with the horizon");
    if (risk_notes_events(study, everyone) == 0)
        text_append_item(&note, "; ", "no patient has this outcome by the horizon");
    else if (risk_notes_events(study, place) == 0)
        text_append_item(&note, "; ", "no follower of this rule has this outcome by the horizon");
    if (*risk_hidden_share(study->risks, place.horizon, place.measure->population) > 0)
        text_append_item(&note, "; ", "follow-up ends at another event, and no weight allows for that");
    if (risk_subgroup_of(question, place.measure->population) &&
        results->rules.effective_n[interval_group(study, place)] < FEW_FOLLOWERS)
        text_append_item(&note, "; ", "too few effective followers in this subgroup to rely on");
    if (note.length > 0)
        return note.text;
    context_free(ctx, note.text);
    return NULL;
}
