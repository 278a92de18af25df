/* A parsed formula, for the files that make one and turn it into a design. Others use design.h. */
#pragma once

#include "formula/condition_tree.h"
#include "stats/spline.h"

typedef enum {
    FACTOR_NUMBER,
    FACTOR_CATEGORY, /* a variable that is a category */
    FACTOR_VALUES,   /* factor(x) of a number */
    FACTOR_BANDS,    /* since(x) */
    FACTOR_SPLINE,
    FACTOR_SMOOTH,
    FACTOR_CONDITION, /* I() */
    FACTOR_MISSING    /* the indicator that a design adds */
} FactorKind;

typedef enum { TRANSFORM_SQRT, TRANSFORM_LOG } Transform;

/* An input of the formula with roots and logarithms taken of it, innermost first. */
typedef struct {
    int input;
    int n_transforms;
    uint8_t transform[FORMULA_MAX_DEPTH];
} FactorSource;

/* What stands between two operators. Equal factors have equal names. */
typedef struct {
    const char *name;
    FactorKind kind;
    FactorSource source;
    int variable;           /* whose values the input takes, or -1 */
    int missing_with;       /* the input whose indicator shows that this one is NULL */
    const char *input_name; /* of `missing_with` */
    Condition *condition;   /* what I(), a function of history or the calendar computes */
    int df;
    int n_cuts;
    double cut[FORMULA_MAX_CUTS];
} Factor;

/* A product of factors, as ascending indexes into the formula's. */
typedef struct {
    uint8_t order;
    uint8_t factor[FORMULA_MAX_ORDER];
} Term;

typedef struct {
    int n;
    Term term[FORMULA_MAX_TERMS];
} TermList;

typedef struct {
    bool takes_rest; /* ridge(.) */
    double penalty;  /* 0 if it is to be tuned */
} FormulaRidge;

struct Formula {
    FormulaUse use;
    const char *subject; /* what messages call it */
    int n_variables;
    int n_factors;
    Factor factor[FORMULA_MAX_TERMS]; /* in order of appearance */
    TermList terms;                   /* main effects first, as in R */
    int n_ridges;
    FormulaRidge *ridges;
    int *ridge_of;     /* for each variable: which of those has it, from 1; or 0 */
    int n_read, *read; /* the variables that are factors, or whose since() is */
    int *n_cuts;       /* for each variable */
    double **cuts;
    int n_derived; /* the inputs that follow the cohort's */
    Condition *derived[FORMULA_MAX_TERMS];
    bool has_clock; /* time or calendar is a number */
    int n_steps;
    double step_start[FORMULA_TIME_STEPS], step_value[FORMULA_TIME_STEPS];
};

/* The source of a factor whose input is not yet placed among the formula's. */
#define INPUT_DERIVED (-1)

bool formula_check_length(DtrContext *ctx, FormulaUse use, const char *text);
/* Whether this use follows a patient's records, and not the joint model's predictions. */
bool formula_sees_history(FormulaUse use);
/* Whether it also goes on past the start of treatment, and so may use `treated`. */
static inline bool formula_sees_treated(FormulaUse use)
{
    return use == FORMULA_DROPOUT || use == FORMULA_OUTCOME;
}

/* -1 if there is none. */
int formula_find_variable(const Cohort *cohort, const char *name);
/* The name of a variable or a clock, as a formula must spell it. */
const char *formula_input_name(DtrContext *ctx, const Cohort *cohort, int input);
bool formula_starts_name(char c);
bool formula_continues_name(char c);

/* A formula compiled against data is a recipe, which design_row runs step by step. */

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

typedef struct {
    DtrContext *ctx;
    const Cohort *cohort;
    const Formula *formula;
    DesignStep *factor_steps; /* for each factor */
    Design *design;
} DesignBuild;

/* Once all terms are read, gives ridge(.) the baseline covariates that are in no other. */
void formula_ridge_rest(Formula *formula, const Cohort *cohort);

/* Refuses values so large that their products would overflow. */
bool design_check_size(DtrContext *ctx, const Formula *formula, const CohortVariable *variable, int32_t n);
double design_transform(const FactorSource *source, double value);

/*
 * Fixes each factor's knots, levels and stand-in, as a step that is not yet placed in a term, and sets
 * `needs_indicator` for each input that is used as a number and is NULL somewhere in the sample.
 */
bool design_survey(const DesignBuild *build, const DesignSample *sample, bool *needs_indicator);
