/* The formulas of the models that the user did not give: as flexible as the data can bear. */
#include "formula/formula.h"

#include <math.h>

#include "stats/sort.h"

#define EVENTS_PER_COLUMN 10
/* A curve is a refinement, and has to be better earned than a variable's place in a model. */
#define EVENTS_PER_COLUMN_WITH_CURVES 20
#define EVENTS_PER_CLOCK_DF 100
#define EVENTS_FOR_HISTORY 50
#define PATIENTS_PER_RANDOM_EFFECT 30
/* With fewer deaths in a group, many resamples have none there and its coefficient runs off. */
#define DEATHS_PER_GROUP 5
#define VALUES_FOR_CURVE 10
#define SKEWED 0.5
#define VERY_SKEWED 3
#define USUAL_LAST_CUT 31
#define LOSSES_AT_MEASUREMENTS 0.25

typedef struct {
    DtrContext *ctx;
    const Cohort *cohort;
    double until;
    const char *text; /* NULL while there are no terms */
    int n_columns;
    const bool *left_out; /* for each variable; may be NULL */
} Draft;

static void add(Draft *draft, const char *term, int n_columns)
{
    draft->text = draft->text ? context_format(draft->ctx, "%s + %s", draft->text, term) : term;
    draft->n_columns += n_columns;
}

static void add_curve(Draft *draft, const char *number, int df)
{
    if (df > 0)
        add(draft, df > 1 ? context_format(draft->ctx, "ns(%s, %d)", number, df) : number, df);
}

/* As many degrees of freedom as `count` pays for, up to `most`. */
static int afforded_df(int64_t count, int count_per_df, int most)
{
    return count / count_per_df < most ? (int)(count / count_per_df) : most;
}

typedef struct {
    bool continuous; /* it has many values, and none of them makes up a third */
    double lowest, skewness;
} Shape;

static Shape shape_of(const Draft *draft, const CohortVariable *variable)
{
    int64_t n_values = cohort_count_values(variable, draft->cohort->n), n = 0;
    double *values = NEW(draft->ctx, double, n_values), mean = 0, square = 0, cube = 0;
    for (int64_t i = 0; i < n_values; i++)
        if (!isnan(variable->value[i]))
            values[n++] = variable->value[i];
    sort_values(draft->ctx, values, n);

    bool tied = false;
    for (int64_t i = 0; i < n; i++) {
        mean += values[i] / (double)n;
        tied = tied || (i + n / 3 < n && values[i] == values[i + n / 3]);
    }
    for (int64_t i = 0; i < n; i++) {
        double deviation = values[i] - mean;
        square += deviation * deviation / (double)n;
        cube += deviation * deviation * deviation / (double)n;
    }
    Shape shape = {.lowest = n > 0 ? values[0] : 0, .skewness = square > 0 ? cube / pow(square, 1.5) : 0};
    shape.continuous = !tied && sort_unique(values, n) >= VALUES_FOR_CURVE;
    context_free(draft->ctx, values);
    return shape;
}

/* A variable as a model should take it. */
typedef struct {
    const char *text; /* with a root or a logarithm if it has a long right tail */
    bool continuous;
    int n_columns; /* without a curve; 0 for a constant */
} Candidate;

/* `name` is the variable's, or a function of its history. */
static Candidate candidate_named(const Draft *draft, const CohortVariable *variable, const char *name)
{
    if (cohort_is_constant(variable, draft->cohort->n))
        return (Candidate){name, false, 0};
    if (variable->n_levels > 0)
        return (Candidate){name, false, variable->n_levels > 1 ? variable->n_levels - 1 : 1};

    Shape shape = shape_of(draft, variable);
    if (shape.continuous && shape.skewness > VERY_SKEWED && shape.lowest > 0)
        name = context_format(draft->ctx, "log(%s)", name);
    else if (shape.continuous && shape.skewness > SKEWED && shape.lowest >= 0)
        name = context_format(draft->ctx, "sqrt(%s)", name);
    return (Candidate){name, shape.continuous, 1};
}

static Candidate candidate_of(const Draft *draft, int v)
{
    const CohortVariable *variable = &draft->cohort->variables[v];
    if (draft->left_out && draft->left_out[v])
        return (Candidate){0};
    return candidate_named(draft, variable, formula_quote(draft->ctx, variable->name));
}

static void add_candidate(Draft *draft, const Candidate *candidate, int df)
{
    if (candidate->continuous && df > 1)
        add_curve(draft, candidate->text, df);
    else if (candidate->n_columns > 0)
        add(draft, candidate->text, candidate->n_columns);
}

/* The median of each patient's first gap between measurements; infinite if there is none. */
static double usual_gap(const Draft *draft)
{
    const CohortVariable *marker = &draft->cohort->variables[COHORT_MARKER];
    double *gaps = NEW(draft->ctx, double, draft->cohort->n);
    int32_t n = 0;
    for (int32_t i = 0; i < draft->cohort->n; i++)
        if (marker->first[i + 1] - marker->first[i] > 1)
            gaps[n++] = marker->time[marker->first[i] + 1] - marker->time[marker->first[i]];
    sort_values(draft->ctx, gaps, n);
    double gap = n > 0 ? sort_quantile(gaps, n, 0.5) : INFINITY;
    context_free(draft->ctx, gaps);
    return gap;
}

/* Where measurements come faster than the usual bands, the bands shrink to their pace. */
static void add_since(Draft *draft)
{
    const char *marker = formula_quote(draft->ctx, draft->cohort->variables[COHORT_MARKER].name);
    double gap = fmax(usual_gap(draft), 1.0 / 24);
    if (gap > USUAL_LAST_CUT)
        add(draft, context_format(draft->ctx, "since(%s)", marker), 2);
    else
        add(draft, context_format(draft->ctx, "since(%s, %.2g, %.2g)", marker, fmin(1, gap / 4), gap / 2), 2);
}

/* Every covariate stays, however few the events: a confounder left out would bias the weights unseen. */
static void add_all_variables(Draft *draft, int64_t events, bool with_since)
{
    const Cohort *cohort = draft->cohort;
    with_since = with_since && cohort->variables[COHORT_MARKER].first[cohort->n] > 0;
    Candidate *candidates = NEW(draft->ctx, Candidate, cohort->n_variables);
    int64_t spare = events / EVENTS_PER_COLUMN_WITH_CURVES - (with_since ? 2 : 0) - draft->n_columns,
            curves = 0, columns = 0;
    for (int v = 0; v < cohort->n_variables; v++) {
        candidates[v] = candidate_of(draft, v);
        spare -= candidates[v].n_columns;
        columns += v != COHORT_MARKER ? candidates[v].n_columns : 0;
        curves += v != COHORT_MARKER && candidates[v].continuous;
    }
    /* Beside many covariates, a straight line would save next to nothing. */
    int marker_df = 1 + afforded_df(columns > FEW_COLUMNS ? spare + columns : spare, 1, 2);
    add_candidate(draft, &candidates[COHORT_MARKER], marker_df);
    if (with_since)
        add_since(draft);
    for (int v = 1; v < cohort->n_variables; v++)
        add_candidate(draft, &candidates[v], spare - 2 >= curves ? 2 : 1);
}

const char *formula_default_term(DtrContext *ctx, const Cohort *cohort, int variable, int *n_columns)
{
    Draft draft = {.ctx = ctx, .cohort = cohort};
    Candidate candidate = candidate_of(&draft, variable);
    add_candidate(&draft, &candidate, 2);
    *n_columns = draft.n_columns;
    return draft.text;
}

/* Of one treatment, up to `until`. */
typedef struct {
    int64_t episodes; /* also those before time zero */
    int64_t starts, stops;
    int64_t third_starts; /* or later ones */
    int64_t off_again;    /* the episodes that have ended */
} Changes;

static Changes changes_of(const Draft *draft, int treatment)
{
    Changes changes = {0};
    for (int32_t i = 0; i < draft->cohort->n; i++) {
        Episodes episodes = cohort_episodes(draft->cohort, treatment, i);
        for (int32_t e = 0; e < episodes.n && episodes.start[e] <= draft->until; e++) {
            double stop = episodes_stop(episodes, e);
            bool starts = episodes.start[e] >= 0, ends = isfinite(stop) && stop <= draft->until;
            changes.episodes++;
            changes.starts += starts;
            changes.third_starts += starts && e > 1;
            changes.off_again += ends;
            changes.stops += ends && stop >= 0;
        }
    }
    return changes;
}

/* `form` has one %s, for the treatment's name. */
#define OF_TREATMENT(draft, form, treatment)                                                                 \
    context_format((draft)->ctx, form,                                                                       \
                   formula_quote((draft)->ctx, cohort_treatment_name((draft)->cohort, treatment)))

/* Of each treatment but one, which may be -1. Nobody is ever on a dose, so doses are counted. */
static void add_other_treatments(Draft *draft, int own)
{
    for (int t = 0; t < draft->cohort->n_treatments; t++)
        if (t != own && changes_of(draft, t).episodes > 0)
            add(draft,
                cohort_treatment_form(draft->cohort, t) == TREATMENT_DOSES
                    ? OF_TREATMENT(draft, "sqrt(starts(%s))", t)
                    : OF_TREATMENT(draft, "on(%s)", t),
                1);
}

/* time_off() is NULL before the first episode, so its indicator tells a first start from a restart. */
static void draft_change(Draft *draft, int treatment, bool stopping, bool with_since)
{
    Changes own = changes_of(draft, treatment);
    int64_t events = stopping ? own.stops : own.starts;
    if (events == 0)
        return;
    add_other_treatments(draft, treatment);
    if (stopping)
        add_curve(draft, OF_TREATMENT(draft, "sqrt(time_on(%s))", treatment),
                  1 + afforded_df(events, EVENTS_PER_CLOCK_DF, 1));
    else if (own.off_again > 0)
        add(draft, OF_TREATMENT(draft, "sqrt(time_off(%s))", treatment), 2);
    if (own.third_starts >= EVENTS_PER_COLUMN_WITH_CURVES)
        add(draft, OF_TREATMENT(draft, "sqrt(starts(%s))", treatment), 1);
    add_all_variables(draft, events, with_since);
}

/* since() triples the rows, so it is there only if last contact is commonly the day of a measurement. */
static void draft_dropout(Draft *draft)
{
    const Cohort *cohort = draft->cohort;
    int64_t losses = 0, at_measurements = 0, treated = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        treated += cohort->treatment[i] <= draft->until;
        if (!cohort_lost(cohort, i, draft->until))
            continue;
        losses++;
        at_measurements += cohort_last_seen_at_visit(cohort, i);
    }
    if (losses < EVENTS_PER_COLUMN)
        return;
    add_all_variables(draft, losses, (double)at_measurements > LOSSES_AT_MEASUREMENTS * (double)losses);
    if (treated > 0 && cohort->n_treatments == 0)
        add(draft, "treated", 1);
    add_other_treatments(draft, -1);
}

/* A marker is measured with error, so its past says more about the patient than its latest value does. */
static void add_history(Draft *draft, const char *extreme)
{
    const CohortVariable *marker = cohort_history(draft->cohort, COHORT_MARKER);
    const char *const functions[] = {"previous", "at_entry", extreme};
    for (int f = 0; f < 3; f++) {
        const char *name =
            context_format(draft->ctx, "%s(%s)", functions[f], formula_quote(draft->ctx, marker->name));
        Candidate candidate = candidate_named(draft, marker, name);
        add_candidate(draft, &candidate, 1);
    }
}

/* An effect may build up, and may depend on the marker, which is NULL if that is not to be allowed for. */
static void add_effect(Draft *draft, int treatment, int64_t events, const char *marker)
{
    bool of_doses = cohort_treatment_form(draft->cohort, treatment) == TREATMENT_DOSES;
    const char *exposed = of_doses ? OF_TREATMENT(draft, "I(starts(%s) > 0)", treatment)
                                   : OF_TREATMENT(draft, "on(%s)", treatment);
    add(draft, exposed, 1);
    if (events < EVENTS_FOR_HISTORY)
        return;
    if (of_doses)
        add(draft, OF_TREATMENT(draft, "sqrt(starts(%s))", treatment), 1);
    else
        add_curve(draft, OF_TREATMENT(draft, "sqrt(time_on(%s))", treatment),
                  1 + afforded_df(events, 2 * EVENTS_PER_CLOCK_DF, 1));
    if (marker)
        add(draft, context_format(draft->ctx, "%s:%s", exposed, marker), 1);
}

/* Counts of patients, by what their measurements up to `until` can show. */
typedef struct {
    int64_t measured;
    int64_t followed;         /* measured after entry */
    int64_t repeated;         /* measured three times or more */
    int64_t treated;          /* measured after starting */
    int64_t repeated_treated; /* measured three times or more, twice after starting */
} Coverage;

static Coverage coverage_of(const Draft *draft)
{
    const Cohort *cohort = draft->cohort;
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    Coverage coverage = {0};
    for (int32_t i = 0; i < cohort->n; i++) {
        int all = 0, later = 0, treated = 0;
        for (int32_t m = marker->first[i]; m < marker->first[i + 1] && marker->time[m] <= draft->until; m++) {
            all++;
            later += marker->time[m] > 0;
            treated += marker->time[m] > cohort->treatment[i];
        }
        coverage.measured += all > 0;
        coverage.followed += later > 0;
        coverage.repeated += all >= 3;
        coverage.treated += treated > 0;
        coverage.repeated_treated += all >= 3 && treated >= 2;
    }
    return coverage;
}

static void draft_marker(Draft *draft)
{
    Coverage coverage = coverage_of(draft);
    if (coverage.followed > 1)
        add_curve(draft, "time", 1 + afforded_df(coverage.repeated, 100, 1));
    if (coverage.treated > 0)
        add_curve(draft, "time_treated", 1 + afforded_df(coverage.repeated_treated, 25, 3));

    int64_t room = draft->n_columns + coverage.measured / EVENTS_PER_COLUMN;
    for (int v = 1; v < draft->cohort->n_variables; v++) {
        if (draft->cohort->variables[v].varying)
            continue;
        Candidate candidate = candidate_of(draft, v);
        if (draft->n_columns + candidate.n_columns <= room)
            add_candidate(draft, &candidate, 1 + afforded_df(coverage.measured, 200, 1));
    }
}

static void draft_random(Draft *draft)
{
    Coverage coverage = coverage_of(draft);
    if (coverage.repeated >= PATIENTS_PER_RANDOM_EFFECT)
        add(draft, "time", 1);
    if (coverage.repeated_treated >= 2 * (int64_t)PATIENTS_PER_RANDOM_EFFECT)
        add(draft, "sqrt(time_treated)", 1);
}

/* A number's groups are those with a value and those without. */
static bool every_group_has_deaths(const Draft *draft, const CohortVariable *variable)
{
    int null_group = variable->n_levels > 0 ? variable->n_levels : 1;
    int32_t *deaths = NEW(draft->ctx, int32_t, null_group + 1);
    bool *present = NEW(draft->ctx, bool, null_group + 1), enough = true;
    for (int32_t i = 0; i < draft->cohort->n; i++) {
        int group = null_group;
        if (!isnan(variable->value[i]))
            group = variable->n_levels > 0 ? (int)variable->value[i] : 0;
        present[group] = true;
        deaths[group] += cohort_dies_by(draft->cohort, i, draft->until);
    }
    for (int group = 0; group <= null_group; group++)
        enough = enough && (!present[group] || deaths[group] >= DEATHS_PER_GROUP);
    return enough;
}

static void draft_death(Draft *draft)
{
    const Cohort *cohort = draft->cohort;
    int64_t deaths = 0, treated_deaths = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        bool dies = cohort_dies_by(cohort, i, draft->until);
        deaths += dies;
        treated_deaths += dies && cohort->treatment[i] <= cohort->death[i];
    }
    if (deaths < DEATHS_PER_GROUP)
        return;

    add_curve(draft, formula_quote(draft->ctx, cohort->variables[COHORT_MARKER].name),
              1 + afforded_df(deaths, 100, 2));
    if (treated_deaths >= DEATHS_PER_GROUP && deaths - treated_deaths >= DEATHS_PER_GROUP)
        add(draft, "treated", 1);
    for (int v = 1; v < cohort->n_variables; v++) {
        if (cohort->variables[v].varying || !every_group_has_deaths(draft, &cohort->variables[v]))
            continue;
        Candidate candidate = candidate_of(draft, v);
        if (draft->n_columns + candidate.n_columns <= deaths / EVENTS_PER_COLUMN)
            add_candidate(draft, &candidate, 1 + afforded_df(deaths, 300, 1));
    }
}

const char *formula_default(DtrContext *ctx, const Cohort *cohort, FormulaUse use, double until,
                            bool with_since)
{
    Draft draft = {.ctx = ctx, .cohort = cohort, .until = until};
    if (use == FORMULA_WEIGHT)
        draft_change(&draft, 0, false, with_since);
    else if (use == FORMULA_DROPOUT)
        draft_dropout(&draft);
    else if (use == FORMULA_MARKER)
        draft_marker(&draft);
    else if (use == FORMULA_RANDOM)
        draft_random(&draft);
    else if (use == FORMULA_DEATH)
        draft_death(&draft);
    return draft.text ? draft.text : "1";
}

const char *formula_default_of_change(DtrContext *ctx, const Cohort *cohort, int treatment, bool stopping,
                                      double until, bool with_since)
{
    Draft draft = {.ctx = ctx, .cohort = cohort, .until = until};
    draft_change(&draft, treatment, stopping, with_since);
    return draft.text ? draft.text : "1";
}

const char *formula_default_of_outcome(DtrContext *ctx, const Cohort *cohort, const OutcomeSummary *outcome,
                                       double until)
{
    Draft draft = {.ctx = ctx, .cohort = cohort, .until = until, .left_out = outcome->is_part};
    Candidate marker = candidate_of(&draft, COHORT_MARKER);
    for (int t = 0; t < cohort_n_treatments(cohort); t++)
        if (changes_of(&draft, t).episodes > 0)
            add_effect(&draft, t, outcome->events, marker.n_columns > 0 ? marker.text : NULL);
    if (outcome->events >= EVENTS_FOR_HISTORY && marker.n_columns > 0 && isfinite(usual_gap(&draft)))
        add_history(&draft, outcome->at_high_marker ? "highest" : "lowest");
    add_all_variables(&draft, outcome->events, false);
    return draft.text ? draft.text : "1";
}
