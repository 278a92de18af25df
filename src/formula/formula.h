/* A parsed formula, for the files that make one and turn it into a design. Others use design.h. */
#ifndef DTR_FORMULA_H
#define DTR_FORMULA_H

#include "formula/design.h"

typedef enum {
    FACTOR_NUMBER,
    FACTOR_CATEGORY, /* a variable that is a category */
    FACTOR_VALUES,   /* factor(x) of a number */
    FACTOR_BANDS,    /* since(x) */
    FACTOR_SPLINE,
    FACTOR_SMOOTH,
    FACTOR_MISSING /* the indicator that a design adds */
} FactorKind;

typedef enum { TRANSFORM_SQRT, TRANSFORM_LOG } Transform;

/* An input of the cohort with roots and logarithms taken of it, innermost first. */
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

struct Formula {
    FormulaUse use;
    int n_variables;
    int n_factors;
    Factor factor[FORMULA_MAX_TERMS]; /* in order of appearance */
    TermList terms;                   /* main effects first, as in R */
    int *n_cuts;                      /* for each variable */
    double **cuts;
};

/* The SQL argument that holds a formula of this use. */
const char *formula_argument(FormulaUse use);
/* The input that a name means in a formula of this use, or -1 with an error. */
int formula_resolve(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *name, bool quoted);
/* The name of a variable or a clock, as a formula must spell it. */
const char *formula_input_name(DtrContext *ctx, const Cohort *cohort, int input);
bool formula_starts_name(char c);
bool formula_continues_name(char c);

#endif
