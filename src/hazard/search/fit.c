/* Fits the smooth formula with the search's terms, and leaves the residuals that new terms are scored by. */
#include "hazard/search/parts.h"

#include <math.h>
#include <string.h>

#include "stats/cox/cox.h"
#include "stats/matrix.h"

SearchModel *search_model_create(DtrContext *ctx, const SearchRows *rows)
{
    SearchModel *model = NEW(ctx, SearchModel, 1);
    model->smooth_coef = NEW(ctx, double, rows->smooth.data.n_columns);
    model->n_smooth = rows->smooth.data.n_columns;
    model->holds = NEW(ctx, uint64_t, rows->n_rows);
    model->observed = NEW(ctx, double, rows->n_rows);
    model->expected = NEW(ctx, double, rows->n_rows);
    return model;
}

static void find_where_terms_hold(DtrContext *ctx, const SearchRows *rows, SearchModel *model, int32_t *list)
{
    memset(model->holds, 0, (size_t)rows->n_rows * sizeof *model->holds);
    for (int t = 0; t < model->terms.n; t++) {
        context_poll(ctx);
        for (int32_t i = 0, n = search_term_rows(rows, &model->terms.term[t], list); i < n; i++)
            model->holds[list[i]] |= UINT64_C(1) << t;
    }
}

/* Neighbouring rows that no term tells apart are fitted as one. Fills the first of each, then their end. */
static int32_t join_rows(const SearchRows *rows, const SearchModel *model, int32_t *first)
{
    int32_t n = 0;
    for (int32_t row = 0; row < rows->n_rows; row++)
        if (row == 0 || rows->smooth_row[row] != rows->smooth_row[row - 1] ||
            model->holds[row] != model->holds[row - 1])
            first[n++] = row;
    first[n] = rows->n_rows;
    return n;
}

static CoxData cox_rows(DtrContext *ctx, const SearchRows *rows, const SearchModel *model,
                        const int32_t *first, int32_t n)
{
    const CoxData *smooth = &rows->smooth.data;
    int p = model->n_smooth + model->terms.n;
    CoxData data = {.n_rows = n,
                    .n_columns = p,
                    .n_times = smooth->n_times,
                    .ties = COX_GROUPED,
                    .time = smooth->time,
                    .from = NEW(ctx, int32_t, n),
                    .to = NEW(ctx, int32_t, n),
                    .event = NEW(ctx, uint8_t, n),
                    .x = NEW(ctx, double, (size_t)n *(size_t)p)};
    for (int32_t i = 0; i < n; i++) {
        data.from[i] = rows->stretch[first[i]].from;
        data.to[i] = rows->stretch[first[i + 1] - 1].to;
        data.event[i] = rows->starts[first[i + 1] - 1];
    }
    double *column = data.x;
    for (int j = 0; j < model->n_smooth; j++, column += n) {
        PatternColumn x = patterns_column(smooth->patterns, j);
        for (int32_t i = 0; i < n; i++)
            column[i] = x.entries[x.of_row[rows->smooth_row[first[i]]]];
    }
    for (int t = 0; t < model->terms.n; t++, column += n) {
        context_poll(ctx);
        for (int32_t i = 0; i < n; i++)
            column[i] = (double)(model->holds[first[i]] >> t & 1) *
                        search_slope_at(rows, &model->terms.term[t], first[i]);
    }
    cox_prepare(ctx, &data);
    return data;
}

/* A Poisson count with these two has the row's score and information. */
static void set_residuals(DtrContext *ctx, const SearchRows *rows, const CoxFit *fit, const int32_t *first,
                          int32_t n, SearchModel *model)
{
    int32_t n_times = rows->smooth.data.n_times;
    double *cumulative = NEW(ctx, double, n_times + 1);
    cox_cumulative(fit, n_times, cumulative);
    for (int32_t i = 0; i < n; i++)
        for (int32_t row = first[i]; row < first[i + 1]; row++) {
            int32_t waited = rows->stretch[row].to - rows->starts[row];
            GroupedEvent start = {0, 0};
            if (rows->starts[row])
                start = cox_grouped_event(fit->risk[i] * fit->jump[waited]);
            model->observed[row] = start.score + start.information;
            model->expected[row] =
                fit->risk[i] * (cumulative[waited] - cumulative[rows->stretch[row].from]) + start.information;
        }
}

void search_fit(DtrContext *ctx, const SearchRows *rows, SearchModel *model)
{
    DtrMark mark = context_mark(ctx);
    int n_smooth = model->n_smooth;
    int32_t *first = NEW(ctx, int32_t, rows->n_rows + 1);
    find_where_terms_hold(ctx, rows, model, first);
    int32_t n = join_rows(rows, model, first);
    CoxData data = cox_rows(ctx, rows, model, first, n);
    double *start = NEW(ctx, double, data.n_columns);
    memcpy(start, model->smooth_coef, (size_t)n_smooth * sizeof *start);
    memcpy(start + n_smooth, model->terms.coef, (size_t)model->terms.n * sizeof *start);

    /* Where a guideline is never broken, a spline could otherwise steepen until it matched the step. */
    const double *penalty = cox_weak_prior(ctx, &data);

    const CoxFit *fit = cox_fit_roughly(ctx, &data, start, penalty);
    double prior = matrix_quadratic(data.n_columns, penalty, fit->coef), deviance = prior - 2 * fit->loglik;
    model->steep = prior > 1;
    model->length = fit->converged ? deviance + search_charges(rows, &model->terms) : NAN;
    memcpy(model->smooth_coef, fit->coef, (size_t)n_smooth * sizeof *start);
    for (int t = 0, j = n_smooth; t < model->terms.n; t++, j++) {
        double variance = fit->variance[matrix_at(data.n_columns, j, j)];
        model->terms.coef[t] = fit->coef[j];
        model->wald[t] = variance > 0 ? fit->coef[j] * fit->coef[j] / variance : 0;
    }
    set_residuals(ctx, rows, fit, first, n, model);
    context_release(ctx, mark);
}
