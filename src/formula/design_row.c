/* Runs a design's recipe. */
#include "formula/design_recipe.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"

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
