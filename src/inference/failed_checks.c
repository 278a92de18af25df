/* Names the failed checks in each row of results that they bear on. */
#include "inference/failed_checks.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"

static bool has_number(const DtrTable *table, int64_t row, const char *column)
{
    return !isnan(table_number(table, row, column));
}

RowObjections objections_to_row(const Objections *objections, const Comparison *comparison,
                                const DtrTable *table, int64_t row)
{
    /* A point of a curve is judged with the next horizon. */
    const NumberList *horizons = &comparison->options.horizons;
    double days = table_number(table, row, table->shape == &curves_shape ? "time" : "horizon");
    int horizon = (int)sort_count_below(horizons->value, horizons->n - 1, days);
    int rule = (int)table_number(table, row, "sort_key"), reference = comparison->reference;
    int outcome = comparison->risks
                      ? risk_outcome_named(&comparison->risks->question, table_text(table, row, "outcome"))
                      : 0;
    bool has_contrast = has_number(table, row, "difference") || has_number(table, row, "ratio") ||
                        has_number(table, row, "p_value");
    const char **to_weights = objections->to_weights + (size_t)horizon * (size_t)comparison->regimes->n;
    return (RowObjections){to_weights[rule], objections_others(objections, horizon, outcome),
                           has_contrast && rule != reference ? to_weights[reference] : NULL};
}

/* A ranking's note may have said it already. */
static const char *with_clause(DtrContext *ctx, const char *note, const char *lead, const char *checks)
{
    if (!checks || (note && strstr(note, lead)))
        return note;
    return context_format(ctx, "%s%s%s%s", note ? note : "", note ? "; " : "", lead, checks);
}

void objections_add_to_notes(DtrContext *ctx, const Objections *objections, const Comparison *comparison,
                             DtrTable *table)
{
    int column = table_column(table, "note");
    for (int64_t row = 0; row < table->n_rows; row++) {
        RowObjections failed = objections_to_row(objections, comparison, table, row);
        const char **note = &table_row(table, row)[column].text;
        *note = with_clause(ctx, *note, NOTE_WEIGHTS_FAIL, failed.to_weights);
        *note = with_clause(ctx, *note, NOTE_ANALYSIS_FAILS, failed.others);
        *note = with_clause(ctx, *note, NOTE_REFERENCE_FAILS, failed.to_reference);
        context_poll(ctx);
    }
}

bool objections_begin(const char *clause)
{
    return note_begins(clause, NOTE_WEIGHTS_FAIL) || note_begins(clause, NOTE_ANALYSIS_FAILS) ||
           note_begins(clause, NOTE_REFERENCE_FAILS);
}
