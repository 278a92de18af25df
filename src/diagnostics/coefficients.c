/* The coefficients of the models of starting treatment, of drop-out, of the marker and of death. */
#include <math.h>
#include <string.h>

#include <gsl/gsl_cdf.h>

#include "diagnostics/tables.h"
#include "stats/pool.h"

static const TableColumn columns[] = {
    {"model", CELL_TEXT,
     "initiation (starting treatment), dropout, marker, variance (of the marker) or death.", HOLDS_PLAIN},
    {"term", CELL_TEXT, "The column of the model's design, or the variance component.", HOLDS_NAME},
    {"estimate", CELL_NUMBER, "The coefficient: a log hazard ratio, or on the marker model's scale.",
     HOLDS_SUMMARY},
    {"std_error", CELL_NUMBER, "Its standard error, from the model.", HOLDS_SUMMARY},
    {"hazard_ratio", CELL_NUMBER, "exp(estimate), in the models of initiation, dropout and death.",
     HOLDS_SUMMARY},
    {"hazard_ratio_lower", CELL_NUMBER, "Lower confidence limit of the hazard ratio.", HOLDS_SUMMARY},
    {"hazard_ratio_upper", CELL_NUMBER, "Upper confidence limit of the hazard ratio.", HOLDS_SUMMARY},
    {"p_value", CELL_NUMBER, "Wald test that the coefficient is 0; NULL for variance components.",
     HOLDS_SUMMARY},
    {"note", CELL_TEXT, "Why a value is missing, or cannot be trusted.", HOLDS_PLAIN},
    {"meaning", CELL_TEXT,
     "For a term of initiation or dropout that is made of conditions alone: when it holds, in words.",
     HOLDS_NAME},
};
const TableShape coefficients_shape =
    TABLE_SHAPE("coefficients",
                "The fitted models of starting treatment, of drop-out, of the marker and of death.", columns);

static void add_term(DtrContext *ctx, DtrTable *table, JointTerm term, double level)
{
    table_add_row(ctx, table);
    table_set_text(table, "model", term.submodel);
    table_set_text(table, "term", term.term);
    table_set(table, "estimate", term.estimate);
    table_set(table, "std_error", term.std_error);
    table_set_text(table, "note", term.note);
    if (strcmp(term.submodel, "variance") == 0)
        return;
    if (term.std_error > 0 && isfinite(term.estimate))
        table_set(table, "p_value", 2 * gsl_cdf_ugaussian_Q(fabs(term.estimate) / term.std_error));
    if (strcmp(term.submodel, "marker") == 0)
        return;
    double margin = pool_critical_value(level, INFINITY) * term.std_error;
    table_set(table, "hazard_ratio", exp(term.estimate));
    table_set(table, "hazard_ratio_lower", exp(term.estimate - margin));
    table_set(table, "hazard_ratio_upper", exp(term.estimate + margin));
}

static JointTerm initiation_term(const HazardModel *model, int column)
{
    const CoxFit *fit = model->fit;
    const char *name = model->design->column_names[column];
    bool lost = model->process.kind == PROCESS_DROPOUT;
    const char *submodel = lost ? "dropout" : "initiation";
    if (fit->state[column] == COX_DROPPED)
        return (JointTerm){submodel, name, NAN, NAN, "dropped: it cannot be estimated"};
    const char *note = hazard_model_doubts_column(model, column) ? "may be infinite"
                       : lost ? "infinite: in some cell nobody is lost, or everybody is"
                              : "infinite: in some cell nobody starts, or everybody does";
    return (JointTerm){submodel, name, fit->coef[column], sqrt(fit->variance[column * (fit->n_columns + 1L)]),
                       fit->state[column] == COX_INFINITE ? note : NULL};
}

static void add_model(DtrContext *ctx, DtrTable *table, const HazardModel *model, double level)
{
    for (int column = 0; column < model->fit->n_columns; column++) {
        add_term(ctx, table, initiation_term(model, column), level);
        table_set_text(table, "meaning", model->design->term_words[model->design->term_of_column[column]]);
    }
}

DtrTable *coefficients_table(DtrContext *ctx, const Comparison *comparison)
{
    DtrTable *table = table_create(ctx, &coefficients_shape);
    if (comparison->initiation)
        add_model(ctx, table, comparison->initiation, comparison->options.level);
    if (comparison->plan->dropout)
        add_model(ctx, table, comparison->plan->dropout->ratios.models, comparison->options.level);
    JointTerm *terms = NULL;
    int n_terms = comparison->joint ? joint_terms(ctx, comparison->joint, &terms) : 0;
    for (int i = 0; i < n_terms; i++)
        add_term(ctx, table, terms[i], comparison->options.level);
    return table;
}
