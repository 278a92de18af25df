/* What a design takes from the data: knots, levels, and which values are missing. One pass over the rows. */
#include "formula/formula.h"

#include <math.h>
#include <string.h>

#include "stats/random.h"
#include "stats/sort.h"

/* Past this many values, inner knots come from a random sample of them. */
#define KNOT_SAMPLE 262144

/* Within these, no product of columns overflows. */
#define LARGEST_VALUE 1e20
#define SMALLEST_RANGE 1e-20

/* What the sample holds of one factor's input. */
typedef struct {
    bool missing;
    bool from_zero; /* time on treatment: its zeros, the untreated, say nothing of where it bends */
    int64_t n;
    double sum, lowest, highest;
    double *kept; /* for a spline */
} Seen;

static bool is_spline(const Factor *factor)
{
    return factor->kind == FACTOR_SPLINE || factor->kind == FACTOR_SMOOTH;
}

static bool is_number(const Factor *factor)
{
    return factor->kind == FACTOR_NUMBER || is_spline(factor);
}

bool design_check_size(DtrContext *ctx, const Formula *formula, const CohortVariable *variable, int32_t n)
{
    for (int32_t i = 0, n_values = cohort_count_values(variable, n); i < n_values; i++)
        if (fabs(variable->value[i]) > LARGEST_VALUE) {
            context_fail(ctx, DTR_BAD_DATA, "%s cannot use \"%s\", which has a value of size %g",
                         formula->subject, variable->name, fabs(variable->value[i]));
            return context_hint(ctx, "Rescale it, or set the value to NULL if it stands for unknown.");
        }
    return true;
}

/* Roots and logarithms ascend, so the least value is the only one that they can fail on. */
static bool check_range(const DesignBuild *build, const Factor *factor, const CohortVariable *variable)
{
    if (!design_check_size(build->ctx, build->formula, variable, build->cohort->n))
        return false;
    double lowest = INFINITY;
    for (int64_t i = 0, n = cohort_count_values(variable, build->cohort->n); i < n; i++)
        lowest = variable->value[i] < lowest ? variable->value[i] : lowest;
    if (isfinite(lowest) && !isfinite(design_transform(&factor->source, lowest))) {
        context_fail(build->ctx, DTR_BAD_DATA, "%s cannot compute %s where \"%s\" is %g",
                     build->formula->subject, factor->name, variable->name, lowest);
        return context_hint(build->ctx, "sqrt() needs values of 0 or more, and log() positive ones. "
                                        "ns() fits a curve to any values.");
    }
    return true;
}

static void see(Seen *seen, double value, Random *random)
{
    if (isnan(value)) {
        seen->missing = true;
        return;
    }
    if (seen->from_zero && value <= 0)
        return;
    if (seen->kept) {
        /* Reservoir sampling. */
        int64_t place = seen->n;
        if (place >= KNOT_SAMPLE)
            place = (int64_t)(random_uniform(random) * (double)(place + 1));
        if (place < KNOT_SAMPLE)
            seen->kept[place] = value;
    }
    seen->n++;
    seen->sum += value;
    seen->lowest = value < seen->lowest ? value : seen->lowest;
    seen->highest = value > seen->highest ? value : seen->highest;
}

static Seen *scan_sample(const DesignBuild *build, const DesignSample *sample)
{
    const Formula *formula = build->formula;
    Seen *seen = NEW(build->ctx, Seen, formula->n_factors);
    for (int f = 0; f < formula->n_factors; f++) {
        const Factor *factor = &formula->factor[f];
        seen[f].lowest = INFINITY;
        seen[f].highest = -INFINITY;
        if (is_spline(factor)) {
            seen[f].from_zero = factor->source.input == INPUT_TIME_TREATED(formula->n_variables);
            seen[f].kept =
                NEW(build->ctx, double, sample->n_rows < KNOT_SAMPLE ? sample->n_rows : KNOT_SAMPLE);
        }
    }
    Random random;
    random_init(&random, 0, RANDOM_SUBSAMPLE, 0);
    double *inputs = NEW(build->ctx, double, formula_n_inputs(formula));
    for (int64_t row = 0; formula->n_factors > 0 && row < sample->n_rows; row++) {
        context_poll_at(build->ctx, row);
        sample->inputs(sample->state, row, inputs);
        for (int f = 0; f < formula->n_factors; f++)
            see(&seen[f], inputs[formula->factor[f].source.input], &random);
    }
    context_free(build->ctx, inputs);
    return seen;
}

static int place_knots(DtrContext *ctx, const Factor *factor, const Seen *seen, double *knots)
{
    int64_t n = seen->n < KNOT_SAMPLE ? seen->n : KNOT_SAMPLE;
    if (n == 0)
        return 0;
    sort_values(ctx, seen->kept, n);
    seen->kept[0] = seen->lowest;
    seen->kept[n - 1] = seen->highest;
    for (int64_t i = 0; i < n; i++)
        seen->kept[i] = design_transform(&factor->source, seen->kept[i]);

    int n_knots = spline_quantile_knots(seen->kept, n, factor->df + 1, knots);
    if (seen->from_zero && n_knots == 1)
        knots[n_knots++] = seen->kept[0];
    if (seen->from_zero)
        knots[0] = 0;
    return knots[n_knots - 1] - knots[0] < SMALLEST_RANGE ? 0 : n_knots;
}

static void settle_spline(const DesignBuild *build, const Factor *factor, const Seen *seen, DesignStep *step)
{
    DesignRecipe *recipe = build->design->recipe;
    double knots[SPLINE_MAX_KNOTS];
    int n_knots = place_knots(build->ctx, factor, seen, knots);
    if (n_knots < 2) {
        step->kind = FACTOR_NUMBER; /* a constant, which the fit will drop with its own note */
        return;
    }
    if (n_knots <= factor->df)
        context_note(build->ctx, "%s in %s has %d of its %d degrees of freedom, because its values are tied",
                     factor->name, build->formula->subject, n_knots - 1, factor->df);
    step->spline = recipe->n_splines++;
    step->width = n_knots - 1;
    RESERVE(build->ctx, recipe->splines, recipe->n_splines);
    spline_init(&recipe->splines[step->spline], knots, n_knots, false);
}

static void add_points(const DesignBuild *build, const double *points, int n, DesignStep *step)
{
    DesignRecipe *recipe = build->design->recipe;
    step->first_point = recipe->n_points;
    step->n_points = n;
    for (int i = 0; i < n; i++)
        APPEND(build->ctx, recipe->points, recipe->n_points) = points[i];
}

static void add_nodes(const DesignBuild *build, const Condition *condition, DesignStep *step)
{
    DesignRecipe *recipe = build->design->recipe;
    step->first_node = recipe->n_nodes;
    step->n_nodes = condition->n_nodes;
    for (int i = 0; i < condition->n_nodes; i++)
        APPEND(build->ctx, recipe->nodes, recipe->n_nodes) = condition->nodes[i];
}

/* Finds them in ascending order, and stops at one more than the limit. */
static int distinct_values(const DesignBuild *build, const CohortVariable *variable, double *values)
{
    int n = 0;
    int64_t n_values = cohort_count_values(variable, build->cohort->n);
    for (int64_t i = 0; i < n_values && n <= DESIGN_MAX_CATEGORIES; i++) {
        double value = variable->value[i];
        context_poll_at(build->ctx, i);
        if (isnan(value))
            continue;
        int64_t place = sort_count_below(values, n, value);
        if (place == n || values[place] != value) {
            memmove(values + place + 1, values + place, (size_t)(n++ - place) * sizeof *values);
            values[place] = value;
        }
    }
    return n;
}

/* `variable` is NULL for factor(treated). The reference is the first level that the sample has. */
static bool settle_levels(const DesignBuild *build, const CohortVariable *variable, const Seen *seen,
                          DesignStep *step)
{
    double values[DESIGN_MAX_CATEGORIES + 1] = {0, 1};
    int n_levels = 2;
    if (variable) {
        n_levels = variable->n_levels > 0 ? variable->n_levels : distinct_values(build, variable, values);
        if (n_levels > DESIGN_MAX_CATEGORIES) {
            context_fail(build->ctx, DTR_PAST_LIMIT, "\"%s\" has more than %d categories, too many for %s",
                         variable->name, DESIGN_MAX_CATEGORIES, build->formula->subject);
            bool shrinks =
                variable->n_levels > 0 && !variable->varying && formula_sees_history(build->formula->use);
            return context_hint(build->ctx, "%s, or leave it out.",
                                shrinks ? "Put it in ridge(), group its values"
                                        : "Group its values, use it as a number");
        }
    }
    double first = seen->n > 0 ? seen->lowest : values[0];
    if (step->kind == FACTOR_VALUES)
        add_points(build, values, n_levels, step);
    step->reference =
        step->kind == FACTOR_VALUES ? (int)sort_count_below(values, n_levels, first) : (int)first;
    step->n_slots = n_levels;
    if (seen->missing || n_levels == 0)
        step->n_slots++;
    else
        step->stand_in = first;
    return true;
}

/* A patient outside the sample may lack a value that all within it have. */
static void note_stand_in(const DesignBuild *build, const CohortVariable *variable, const DesignStep *step)
{
    if (variable->varying || isnan(step->stand_in))
        return;
    int32_t missing = 0;
    for (int32_t i = 0; i < build->cohort->n; i++)
        missing += isnan(variable->value[i]) ? 1 : 0;
    if (missing > 0)
        context_note(
            build->ctx, "\"%s\" is NULL only for patients who add no data to %s (%d); they take its %s",
            variable->name, build->formula->subject, missing, step->n_slots > 0 ? "first category" : "mean");
}

/* The records that a factor takes its values from, or NULL. Those of history may predate time zero. */
static const CohortVariable *records_of(const Cohort *cohort, const Factor *factor)
{
    if (factor->variable < 0)
        return NULL;
    bool looks_back = factor->condition && factor->condition->nodes->kind != NODE_AT_ENTRY;
    return looks_back ? cohort_history(cohort, factor->variable) : &cohort->variables[factor->variable];
}

static bool settle_factor(const DesignBuild *build, const Factor *factor, const Seen *seen, DesignStep *step)
{
    const CohortVariable *variable = records_of(build->cohort, factor);
    *step = (DesignStep){.kind = factor->kind, .source = factor->source, .stand_in = NAN, .width = 1};

    if (factor->kind == FACTOR_CONDITION) {
        if (!formula_sees_history(build->formula->use))
            add_nodes(build, factor->condition, step);
    } else if (factor->kind == FACTOR_BANDS) {
        add_points(build, factor->cut, factor->n_cuts, step);
        step->n_slots = factor->n_cuts + 1;
        step->reference = factor->n_cuts;
    } else if (is_number(factor)) {
        if (variable && !check_range(build, factor, variable))
            return false;
        if (!seen->missing && seen->n > 0)
            step->stand_in = fmax(seen->lowest, seen->sum / (double)seen->n);
        if (is_spline(factor))
            settle_spline(build, factor, seen, step);
    } else if (!settle_levels(build, variable, seen, step)) {
        return false;
    }
    if (variable)
        note_stand_in(build, variable, step);
    return true;
}

bool design_survey(const DesignBuild *build, const DesignSample *sample, bool *needs_indicator)
{
    DtrContext *ctx = build->ctx;
    const Formula *formula = build->formula;
    Seen *seen = scan_sample(build, sample);
    for (int f = 0; f < formula->n_factors; f++) {
        const Factor *factor = &formula->factor[f];
        context_poll(ctx);
        if (!settle_factor(build, factor, &seen[f], &build->factor_steps[f]))
            return false;
        if (is_number(factor) && seen[f].missing && (factor->variable >= 0 || factor->condition))
            needs_indicator[factor->missing_with] = true;
        context_free(ctx, seen[f].kept);
    }
    context_free(ctx, seen);
    return true;
}
