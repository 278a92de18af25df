#include "sites/site_rows.h"

#include "stats/coarse.h"

static const TableColumn read_columns[] = {
    {"site", CELL_TEXT},
    {"patients", CELL_NUMBER},
    {"horizon", CELL_NUMBER},
    {"regime", CELL_TEXT},
    {"measure", CELL_TEXT},
    {"estimate", CELL_NUMBER},
    {"std_error", CELL_NUMBER},
    {"ci_lower", CELL_NUMBER},
    {"ci_upper", CELL_NUMBER},
    {"subgroup", CELL_TEXT},
    {"outcome", CELL_TEXT},
    {"threshold", CELL_NUMBER},
    {"difference", CELL_NUMBER},
    {"difference_lower", CELL_NUMBER},
    {"difference_upper", CELL_NUMBER},
    {"followers", CELL_NUMBER},
    {"note", CELL_TEXT},
    {"level", CELL_NUMBER},
    {"fails_on", CELL_TEXT},
};
const TableShape site_rows_shape = TABLE_SHAPE("site_rows", "The results of several sites.", read_columns);

static const TableShape *with_site_columns(DtrContext *ctx, const TableShape *shape)
{
    static const TableColumn added[] = {
        {"patients", CELL_INTEGER}, {"level", CELL_NUMBER}, {"fails_on", CELL_TEXT}};
    TableShape *wider = context_copy(ctx, shape, 1, sizeof *shape);
    wider->n_columns += (int)(sizeof added / sizeof *added);
    TableColumn *columns = NEW(ctx, TableColumn, wider->n_columns);
    memcpy(columns, shape->columns, (size_t)shape->n_columns * sizeof *columns);
    memcpy(columns + shape->n_columns, added, sizeof added);
    wider->columns = columns;
    return wider;
}

DtrTable *site_rows_of_run(DtrContext *ctx, const Comparison *comparison, const FailedChecks *failed_checks)
{
    const DtrTable *estimates = comparison->estimates;
    int patients = cohort_patients(comparison->cohort)->n, least = comparison->options.min_count;
    size_t width = (size_t)estimates->shape->n_columns;
    DtrTable *table = table_create(ctx, with_site_columns(ctx, estimates->shape));
    for (int64_t row = 0; row < estimates->n_rows; row++) {
        table_add_row(ctx, table);
        memcpy(table_row(table, row), table_row(estimates, row), width * sizeof(TableCell));
        RowFailures failed = failed_checks_to_row(failed_checks, comparison, estimates, row);
        const char *own = failed.to_weights, *of_all = failed.others;
        table_set(table, "patients", least > 0 ? coarse_count(patients, least) : patients);
        table_set(table, "level", comparison->options.level);
        table_set_text(table, "fails_on",
                       own && of_all ? context_format(ctx, "%s, %s", own, of_all)
                       : own         ? own
                                     : of_all);
        context_poll(ctx);
    }
    return table;
}
