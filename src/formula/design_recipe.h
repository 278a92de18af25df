/* A formula compiled against data, for the files that build a design. Others use design.h. */
#ifndef DTR_DESIGN_RECIPE_H
#define DTR_DESIGN_RECIPE_H

#include "formula/formula.h"
#include "stats/spline.h"

/* One factor of one term. Plain data: `spline`, `first_point` and `first_node` index the recipe's arrays. */
typedef struct {
    FactorKind kind;
    FactorSource source;
    double stand_in; /* for a NULL that has no indicator or category of its own; otherwise NaN */
    int spline;
    int first_point, n_points; /* the cuts of since(), or the values of factor() */
    int first_node, n_nodes;   /* a condition that is not itself an input */
    int n_slots;               /* categories or bands, with NULL's last; 0 for a number */
    int reference;             /* the slot that has no column; n_slots if each has one */
    int width;
    int first_column; /* of the term */
    int multiplies;   /* how many columns the term's earlier factors made; 0 for its first factor */
} DesignStep;

typedef struct DesignRecipe {
    bool intercept;
    int n_steps, n_splines, n_points, n_nodes;
    DesignStep *steps;
    Spline *splines;
    double *points;
    Node *nodes;
} DesignRecipe;

double design_transform(const FactorSource *source, double value);

/*
 * Fixes each factor's knots, levels and stand-in, as a step that is not yet placed in a term, and sets
 * `needs_indicator` for each input that is used as a number and is NULL somewhere in the sample.
 */
bool design_survey(DtrContext *ctx, const Cohort *cohort, const Formula *formula, const DesignSample *sample,
                   DesignRecipe *recipe, DesignStep *factor_steps, bool *needs_indicator);

#endif
