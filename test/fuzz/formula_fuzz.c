/* Any text, as a formula of any use, gives an error or a design whose rows are finite. */
#include <stdlib.h>
#include <string.h>

#include "formula_cohort.h"
#include "heap_host.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_rows(DtrContext *ctx, const Cohort *cohort, const Formula *formula, const Design *design)
{
    double *inputs = NEW(ctx, double, formula_n_inputs(formula)), *row = NEW(ctx, double, design->n_columns);
    for (int32_t patient = 0; patient < cohort->n; patient++) {
        for (int j = 0; j < design->n_columns; j++)
            row[j] = NAN;
        formula_inputs(formula, cohort, patient, 40.0 * patient, 100, inputs);
        if (!(formula_next_change(formula, cohort, patient, 40.0 * patient, 100) > 40.0 * patient))
            abort();
        design_row(design, inputs, row);
        for (int j = 0; j < design->n_columns; j++)
            if (!isfinite(row[j]) || !design->column_names[j] || design->term_of_column[j] >= design->n_terms)
                abort();
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    DtrContext ctx;
    heap_context_init(&ctx);
    const Cohort *cohort = formula_cohort(&ctx);
    char *text = NEW(&ctx, char, size + 1);
    if (size > 0)
        memcpy(text, data, size);
    for (FormulaUse use = FORMULA_WEIGHT; use <= FORMULA_VARIANCE; use++) {
        ctx.error.kind = DTR_NO_ERROR;
        const Design *design = design_on(&ctx, cohort, (int32_t)(size % 7), use, text);
        if (design)
            check_rows(&ctx, cohort, formula_parse(&ctx, cohort, use, text), design);
        else if (ctx.error.kind == DTR_NO_ERROR)
            abort();
    }
    context_destroy(&ctx);
    return 0;
}
