/* What the records show at each horizon. */
#include "outcomes/marker/outcome.h"

#include "outcomes/marker/joint/parts.h"

/* With fewer patients than this to learn from, imputation leans on the model's form. */
#define FEW_PATIENTS 10
/* The share of the unmeasured who may be further into treatment than anyone measured, without a note. */
#define BEYOND_SHARE 0.05

/*
 * The index of the patient's measurement nearest the horizon, the earlier on a tie; -1 if there is none.
 * If `aligned`, one that could have led to treatment before the horizon is passed over.
 */
static int32_t outcome_nearest(const Cohort *cohort, int32_t patient, double horizon, bool aligned)
{
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    int32_t before = cohort_latest(marker, patient, horizon);
    int32_t after = before >= 0 ? before + 1 : marker->first[patient];
    double back = before >= 0 ? horizon - marker->time[before] : INFINITY;
    if (aligned && before >= 0 && back > TIME_TOLERANCE && marker->time[before] <= cohort->treatment[patient])
        before = -1;
    if (after == marker->first[patient + 1])
        return before;
    return before >= 0 && back <= marker->time[after] - horizon + TIME_TOLERANCE ? before : after;
}

static double nearest_value(const Cohort *cohort, int32_t patient, double horizon, double window,
                            bool aligned)
{
    if (cohort->patients)
        return nearest_value(cohort->patients, cohort->trials.patient[patient],
                             trials_record_time(&cohort->trials, patient, horizon), window, aligned);
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    int32_t nearest = outcome_nearest(cohort, patient, horizon, aligned);
    if (nearest < 0 || fabs(marker->time[nearest] - horizon) > window + TIME_TOLERANCE)
        return NAN;
    return marker->value[nearest];
}

static void read_horizon(const Cohort *cohort, KnownOutcomes *known, int h, const OutcomeOptions *options)
{
    double horizon = known->horizon[h], window = outcome_window(horizon, options->window);
    size_t at = (size_t)h * (size_t)cohort->n;
    for (int32_t i = 0; i < cohort->n; i++, at++) {
        bool dead = cohort->death[i] <= horizon;
        known->value[at] = dead ? NAN : nearest_value(cohort, i, horizon, window, options->align);
        bool alive =
            cohort->last_contact[i] >= horizon || (options->measurement_proves_survival &&
                                                   !isnan(nearest_value(cohort, i, horizon, window, false)));
        known->vital[at] = dead ? VITAL_DEAD : alive ? VITAL_ALIVE : VITAL_UNKNOWN;
        if (options->set_censored_aside && !dead && cohort->last_contact[i] < horizon) {
            known->vital[at] = VITAL_SET_ASIDE;
            known->value[at] = isfinite(known->lowest) ? known->lowest : 0;
        }
    }
}

typedef struct {
    int32_t followed, measured, lost, unmeasured, beyond_treatment;
} Support;

/* In the time that the joint model uses. */
static double longest_measured_on_treatment(const Cohort *cohort, const KnownOutcomes *known, double window)
{
    double horizon = known->horizon[known->n_horizons - 1], until = horizon + outcome_window(horizon, window);
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    double longest = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        int32_t last = cohort_latest(marker, i, until);
        if (last >= 0 && marker->time[last] - cohort->treatment[i] > longest)
            longest = marker->time[last] - cohort->treatment[i];
    }
    return longest;
}

static Support support_of(const Cohort *cohort, const KnownOutcomes *known, int h, double reach_on_treatment)
{
    Support support = {0};
    size_t at = (size_t)h * (size_t)cohort->n;
    for (int32_t i = 0; i < cohort->n; i++, at++) {
        bool unmeasured = known->vital[at] != VITAL_DEAD && isnan(known->value[at]);
        support.followed += cohort->last_contact[i] >= known->horizon[h];
        support.measured += !isnan(known->value[at]) && known->vital[at] != VITAL_SET_ASIDE;
        support.lost += known->vital[at] >= VITAL_UNKNOWN;
        support.unmeasured += unmeasured;
        support.beyond_treatment +=
            unmeasured && known->horizon[h] - cohort->treatment[i] > reach_on_treatment;
    }
    return support;
}

static bool refuse_horizon(DtrContext *ctx, const Cohort *cohort, double horizon)
{
    context_fail(ctx, DTR_TOO_LITTLE_DATA, "horizon %g is past all follow-up", horizon);
    context_detail(ctx, "The longest follow-up is %g days.", cohort_longest_follow_up(cohort));
    return context_hint(ctx, "Choose a horizon that many patients reach. Horizons are days since time zero; "
                             "if the times are not days, state time_unit in dtr.cohort.");
}

bool outcome_check(DtrContext *ctx, const Cohort *cohort, const KnownOutcomes *known, double window)
{
    double longest = longest_measured_on_treatment(cohort_patients(cohort), known, window);
    for (int h = 0; h < known->n_horizons; h++) {
        double horizon = known->horizon[h];
        context_poll(ctx);
        Support support = support_of(cohort, known, h, longest + outcome_window(horizon, window));
        if (support.followed == 0 && support.lost > 0)
            return refuse_horizon(ctx, cohort, horizon);
        if (!known->censored_set_aside && support.followed < FEW_PATIENTS && support.lost > support.followed)
            context_note(ctx,
                         "few patients (%d) are followed to day %g, so deaths among the %d lost before it "
                         "are extrapolated",
                         support.followed, horizon, support.lost);
        if (support.measured < FEW_PATIENTS && support.unmeasured > support.measured)
            context_note(ctx,
                         "few patients (%d) have a measurement within %g days of day %g, so the marker of "
                         "the other %d is extrapolated",
                         support.measured, outcome_window(horizon, window), horizon, support.unmeasured);
        if (!known->treatment_unseen && support.beyond_treatment > BEYOND_SHARE * support.unmeasured)
            context_note(ctx,
                         "nobody is measured more than %g days into treatment, so at day %g the marker of "
                         "those treated much longer (%d) is extrapolated",
                         longest, horizon, support.beyond_treatment);
    }
    return true;
}

KnownOutcomes *outcome_known(DtrContext *ctx, const Cohort *cohort, const NumberList *horizons,
                             const OutcomeOptions *options)
{
    int n_horizons = horizons->n;
    size_t cells = (size_t)n_horizons * (size_t)cohort->n;
    KnownOutcomes *known = NEW(ctx, KnownOutcomes, 1);
    *known =
        (KnownOutcomes){.n = cohort->n,
                        .n_horizons = n_horizons,
                        .horizon = context_copy(ctx, horizons->value, (size_t)n_horizons, sizeof(double)),
                        .vital = NEW_SHARED(ctx, uint8_t, cells),
                        .value = NEW_SHARED(ctx, double, cells),
                        .censored_set_aside = options->set_censored_aside,
                        .lowest = INFINITY,
                        .highest = -INFINITY};
    const CohortVariable *marker = &cohort_patients(cohort)->variables[COHORT_MARKER];
    for (int32_t at = 0; at < marker->first[cohort_patients(cohort)->n]; at++) {
        known->lowest = marker->value[at] < known->lowest ? marker->value[at] : known->lowest;
        known->highest = marker->value[at] > known->highest ? marker->value[at] : known->highest;
    }
    for (int h = 0; h < n_horizons; h++) {
        context_poll(ctx);
        read_horizon(cohort, known, h, options);
    }
    if (longest_measured_on_treatment(cohort_patients(cohort), known, options->window) == 0)
        for (int32_t i = 0; i < cohort->n; i++)
            known->treatment_unseen |= cohort->treatment[i] < number_list_last(horizons);
    return known;
}

int64_t outcome_count_missing(const KnownOutcomes *known)
{
    int64_t missing = 0;
    for (size_t at = 0; at < (size_t)known->n_horizons * (size_t)known->n; at++)
        missing += !outcome_is_known(known, at);
    return missing;
}

void outcome_share(Share *share, KnownOutcomes *known)
{
    size_t cells = (size_t)known->n_horizons * (size_t)known->n;
    SHARE_ARRAY(share, known->horizon, known->n_horizons);
    SHARE_ARRAY(share, known->vital, cells);
    SHARE_ARRAY(share, known->value, cells);
}

/*
 * The measurement nearest a horizon is not a fair stand-in for the marker there: an earlier one misses what
 * treatment has done since, and a later one can show a treatment that the rule forbade. So each is moved
 * along the patient's fitted curve to the horizon. It keeps its own error, which is fair only if that error
 * had no say in treatment: hence outcome_nearest passes over those taken untreated before the horizon.
 */
static void align_patient(FittedPath *course, int32_t patient, KnownOutcomes *known)
{
    const JointModel *model = course->path.model;
    const CohortVariable *marker = &model->cohort->variables[COHORT_MARKER];
    MarkerScale scale = model->options.scale;
    for (int h = 0; h < known->n_horizons; h++) {
        size_t at = (size_t)h * (size_t)known->n + (size_t)patient;
        double *value = &known->value[at];
        if (isnan(*value) || known->vital[at] == VITAL_SET_ASIDE)
            continue;
        double measured_at = marker->time[outcome_nearest(model->cohort, patient, known->horizon[h], true)];
        double change = fitted_path_level(course, patient, known->horizon[h]) -
                        fitted_path_level(course, patient, measured_at);
        if (change != 0) {
            double moved = joint_from_scale(scale, joint_to_scale(scale, *value) + change);
            *value = fmin(fmax(moved, known->lowest), known->highest);
        }
    }
}

static void align_outcomes(DtrContext *ctx, const JointModel *model, KnownOutcomes *known)
{
    DtrMark mark = context_mark(ctx);
    FittedPath course = fitted_path_new(ctx, model, model->whole->marker);
    for (int32_t i = 0; i < known->n; i++) {
        context_poll_at(ctx, i);
        align_patient(&course, i, known);
    }
    context_release(ctx, mark);
}

JointModel *outcome_model(DtrContext *ctx, const Cohort *cohort, const Options *options, KnownOutcomes *known)
{
    JointModel *model = joint_build(ctx, cohort, &options->joint);
    if (model)
        outcome_note_strays(ctx, model, known);
    if (model && options->outcomes.align)
        align_outcomes(ctx, model, known);
    return model;
}
