/*
 * The design matrix, laid out and named as by R's model.matrix. A term's columns are the products of those of
 * its factors, with the first factor varying fastest. design_build compiles a formula to a recipe of one step
 * for each factor of each term; design_row runs it, from inputs[formula_n_inputs] to row[n_columns].
 */
#include "formula/formula.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"

/* R's rule: a category loses its reference column if an earlier term has all the rest of this term. */
static bool has_margin(const TermList *terms, int t, int left_out)
{
    const Term *term = &terms->term[t];
    for (int earlier = 0; earlier < t; earlier++) {
        const Term *other = &terms->term[earlier];
        bool has_all = true;
        for (int f = 0; f < term->order; f++)
            has_all = has_all && (f == left_out || memchr(other->factor, term->factor[f], other->order));
        if (has_all)
            return true;
    }
    return term->order == 1;
}

static bool is_timed(const Cohort *cohort, int input)
{
    return input >= cohort->n_variables || cohort->variables[input].varying;
}

static bool is_timed_factor(const Cohort *cohort, const Factor *factor)
{
    if (!factor->condition)
        return is_timed(cohort, factor->source.input);
    for (int i = 0; i < factor->condition->n_nodes; i++) {
        const Node *node = &factor->condition->nodes[i];
        if (node->kind == NODE_CALENDAR || node->kind == NODE_HELD || node_reads_treatment(node) ||
            (node_reads_input(node) && is_timed(cohort, node->input)))
            return true;
    }
    return false;
}

static const char *name_slot(const DesignBuild *build, const Factor *factor, const DesignStep *step, int slot)
{
    DtrContext *ctx = build->ctx;
    if (step->kind == FACTOR_BANDS) {
        double from = slot > 0 ? factor->cut[slot - 1] : 0;
        if (slot == factor->n_cuts)
            return context_format(ctx, "%s in [%.15g, Infinity)", factor->name, from);
        return context_format(ctx, "%s in [%.15g, %.15g)", factor->name, from, factor->cut[slot]);
    }
    if (step->kind == FACTOR_VALUES && slot < step->n_points)
        return context_format(ctx, "%s = %.15g", factor->name,
                              build->design->recipe->points[step->first_point + slot]);
    if (step->kind == FACTOR_CATEGORY && slot < build->cohort->variables[factor->variable].n_levels)
        return context_format(ctx, "%s = %s", factor->name,
                              build->cohort->variables[factor->variable].levels[slot]);
    return context_format(ctx, "%s is NULL", factor->name);
}

static const char *name_column(const DesignBuild *build, const Factor *factor, const DesignStep *step,
                               int column)
{
    if (step->n_slots > 0)
        return name_slot(build, factor, step, column + (column >= step->reference));
    return step->width == 1 ? factor->name : context_format(build->ctx, "%s[%d]", factor->name, column + 1);
}

static const char *join(DtrContext *ctx, const char *left, const char *right)
{
    return left ? context_format(ctx, "%s:%s", left, right) : right;
}

/* Multiplies the columns of the term in hand by those of one more factor. */
static bool add_step(const DesignBuild *build, const Factor *factor, DesignStep step, int term_width)
{
    Design *design = build->design;
    int earlier = term_width > 0 ? term_width : 1;
    step.first_column = design->n_columns;
    step.multiplies = term_width;
    if (design->n_columns + earlier * step.width > DESIGN_MAX_COLUMNS) {
        context_fail(build->ctx, DTR_PAST_LIMIT, "%s makes more than %d columns", build->formula->subject,
                     DESIGN_MAX_COLUMNS);
        context_detail(build->ctx, "The limit is passed in a term with %s.", factor->name);
        return context_hint(build->ctx, "Use fewer interactions, categories or degrees of freedom.");
    }
    design->recipe->steps[design->recipe->n_steps++] = step;

    const char **names = design->column_names + step.first_column;
    for (int j = step.width - 1; j >= 0; j--) {
        const char *name = name_column(build, factor, &step, j);
        for (int i = 0; i < earlier; i++)
            names[j * earlier + i] = join(build->ctx, names[i], name);
    }
    return true;
}

static void end_term(Design *design, const char *name, int width, bool timed, bool of_cell)
{
    for (int j = 0; j < width; j++, design->n_columns++) {
        design->term_of_column[design->n_columns] = design->n_terms;
        design->timed[design->n_columns] = timed;
        design->of_cell[design->n_columns] = of_cell;
    }
    design->term_names[design->n_terms++] = name;
}

static void add_smooth(const DesignBuild *build, const DesignStep *step)
{
    Design *design = build->design;
    double *roughness = NEW(build->ctx, double, (size_t)step->width *(size_t)step->width);
    spline_roughness(&design->recipe->splines[step->spline], roughness);
    design->smooths[design->n_smooths++] = (SmoothTerm){design->n_columns, step->width, roughness};
}

static const char *words_of(const DesignBuild *build, const Term *term)
{
    const char *words = NULL;
    for (int f = 0; f < term->order; f++) {
        const Factor *factor = &build->formula->factor[term->factor[f]];
        if (factor->kind != FACTOR_CONDITION)
            return NULL;
        const char *own = condition_words(factor->condition);
        words = words ? context_format(build->ctx, "%s, and also %s", words, own) : own;
    }
    return words;
}

static bool add_term(const DesignBuild *build, int t)
{
    const Formula *formula = build->formula;
    const Term *term = &formula->terms.term[t];
    const char *name = NULL;
    int width = 0;
    bool timed = false, of_cell = false;
    for (int f = 0; f < term->order; f++) {
        const Factor *factor = &formula->factor[term->factor[f]];
        DesignStep step = build->factor_steps[term->factor[f]];
        if (step.n_slots > 0) {
            /* A lone category keeps its column, so that the fit reports dropping it. */
            bool contrasts = step.n_slots > 1 && has_margin(&formula->terms, t, f);
            step.width = step.n_slots - contrasts;
            step.reference = contrasts ? step.reference : step.n_slots;
        }
        if (!add_step(build, factor, step, width))
            return false;
        if (step.kind == FACTOR_SMOOTH && step.width > 1)
            add_smooth(build, &step);
        width = width > 0 ? width * step.width : step.width;
        timed = timed || is_timed_factor(build->cohort, factor);
        build->design->has_condition |= factor->kind == FACTOR_CONDITION;
        of_cell = of_cell || factor->kind == FACTOR_CONDITION || factor->kind == FACTOR_BANDS;
        name = join(build->ctx, name, factor->name);
    }
    build->design->term_words[build->design->n_terms] = words_of(build, term);
    end_term(build->design, name, width, timed, of_cell);
    return true;
}

static bool add_indicator(const DesignBuild *build, int input)
{
    const Factor *user = build->formula->factor;
    while (user->missing_with != input)
        user++;
    Factor factor = {.name = context_format(build->ctx, "%s is NULL", user->input_name)};
    DesignStep step = {.kind = FACTOR_MISSING, .source.input = input, .stand_in = NAN, .width = 1};
    if (!add_step(build, &factor, step, 0))
        return false;
    end_term(build->design, factor.name, 1, is_timed(build->cohort, input), true);
    return true;
}

static Design *start_design(DtrContext *ctx, const Formula *formula)
{
    int most_terms = formula->terms.n + formula->n_factors;
    Design *design = NEW(ctx, Design, 1);
    design->column_names = NEW(ctx, const char *, DESIGN_MAX_COLUMNS);
    design->term_of_column = NEW(ctx, int, DESIGN_MAX_COLUMNS);
    design->timed = NEW(ctx, uint8_t, DESIGN_MAX_COLUMNS);
    design->of_cell = NEW(ctx, uint8_t, DESIGN_MAX_COLUMNS);
    design->term_words = NEW(ctx, const char *, most_terms);
    design->term_names = NEW(ctx, const char *, most_terms);
    design->smooths = NEW(ctx, SmoothTerm, formula->terms.n);
    design->recipe = NEW(ctx, DesignRecipe, 1);
    design->recipe->steps = NEW(ctx, DesignStep, (size_t)most_terms * FORMULA_MAX_ORDER);

    design->recipe->intercept = !formula_sees_history(formula->use) && formula->use != FORMULA_DEATH;
    if (design->recipe->intercept) {
        design->column_names[0] = "(intercept)";
        design->term_of_column[0] = -1;
        design->n_columns = 1;
    }
    return design;
}

Design *design_build(DtrContext *ctx, const Cohort *cohort, const Formula *formula,
                     const DesignSample *sample)
{
    Design *design = start_design(ctx, formula);
    DesignStep *factor_steps = NEW(ctx, DesignStep, formula->n_factors);
    bool *needs_indicator = NEW(ctx, bool, formula_n_inputs(formula));
    DesignBuild build = {ctx, cohort, formula, factor_steps, design};
    if (!design_survey(&build, sample, needs_indicator))
        return NULL;
    for (int t = 0; t < formula->terms.n; t++)
        if (!add_term(&build, t))
            return NULL;
    for (int input = 0; input < formula_n_inputs(formula); input++)
        if (needs_indicator[input] && !add_indicator(&build, input))
            return NULL;
    context_free(ctx, needs_indicator);
    context_free(ctx, factor_steps);
    return design;
}

double design_transform(const FactorSource *source, double value)
{
    for (int t = 0; t < source->n_transforms; t++)
        value = source->transform[t] == TRANSFORM_LOG ? log(value) : sqrt(value);
    return value;
}

static int slot_of(const DesignRecipe *recipe, const DesignStep *step, double value)
{
    if (isnan(value))
        return step->n_slots - 1;
    if (step->kind == FACTOR_CATEGORY)
        return (int)value;
    const double *points = recipe->points + step->first_point;
    if (step->kind == FACTOR_VALUES)
        return (int)sort_count_below(points, step->n_points, value);
    int band = 0;
    for (int c = 0; c < step->n_points; c++)
        band += value + TIME_TOLERANCE >= points[c];
    return band;
}

static inline void run_step(const DesignRecipe *recipe, const DesignStep *step, const double *inputs,
                            double *columns)
{
    double value = inputs[step->source.input];
    if (isnan(value))
        value = step->stand_in;

    if (step->kind == FACTOR_NUMBER) {
        columns[0] = isnan(value) ? 0 : design_transform(&step->source, value);
    } else if (step->kind == FACTOR_CONDITION) {
        if (step->n_nodes > 0)
            value = condition_value_of_inputs(recipe->nodes + step->first_node, step->n_nodes - 1, inputs);
        columns[0] = value == 1;
    } else if (step->kind == FACTOR_MISSING) {
        columns[0] = isnan(value) ? 1 : 0;
    } else if (step->n_slots == 0 && !isnan(value)) {
        spline_evaluate(&recipe->splines[step->spline], design_transform(&step->source, value), columns);
    } else {
        int slot = step->n_slots > 0 ? slot_of(recipe, step, value) : step->reference;
        int column = slot == step->reference ? -1 : slot - (slot > step->reference);
        for (int j = 0; j < step->width; j++)
            columns[j] = j == column;
    }
}

/* Multiplies the term's columns by each of the step's, in place; earlier factors vary fastest. */
static void run_interaction(const DesignRecipe *recipe, const DesignStep *step, const double *inputs,
                            double *columns)
{
    double by[DESIGN_MAX_CATEGORIES + 1];
    memset(by, 0, (size_t)step->width * sizeof *by);
    run_step(recipe, step, inputs, by);
    for (int j = step->width - 1; j >= 0; j--)
        for (int i = 0; i < step->multiplies; i++)
            columns[j * step->multiplies + i] = columns[i] * by[j];
}

void design_row(const Design *design, const double *inputs, double *row)
{
    const DesignRecipe *recipe = design->recipe;
    if (recipe->intercept)
        row[0] = 1;
    for (int s = 0; s < recipe->n_steps; s++) {
        const DesignStep *step = &recipe->steps[s];
        if (step->multiplies == 0)
            run_step(recipe, step, inputs, row + step->first_column);
        else
            run_interaction(recipe, step, inputs, row + step->first_column);
    }
}

void design_share(Share *share, Design *design)
{
    SHARE_ARRAY(share, design->term_of_column, design->n_columns);
    SHARE_ARRAY(share, design->timed, design->n_columns);
    SHARE_STRUCTS(share, design->smooths, design->n_smooths);
    for (int s = 0; s < design->n_smooths; s++) {
        SmoothTerm *smooth = &design->smooths[s];
        SHARE_ARRAY(share, smooth->roughness, smooth->n_columns * smooth->n_columns);
    }
    SHARE_STRUCTS(share, design->recipe, 1);
    SHARE_ARRAY(share, design->recipe->steps, design->recipe->n_steps);
    SHARE_ARRAY(share, design->recipe->splines, design->recipe->n_splines);
    SHARE_ARRAY(share, design->recipe->points, design->recipe->n_points);
    SHARE_ARRAY(share, design->recipe->nodes, design->recipe->n_nodes);
}
