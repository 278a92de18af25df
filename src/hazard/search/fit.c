/*
 * Fits the smooth formula with some terms, and a weak normal prior. Ties are grouped (stats/cox/grouped.h):
 * at event time t, a row with columns x has the event with chance 1 - exp(-h), for h = exp(x' coef) jump[t].
 *
 *     deviance = -2 log likelihood + coef' precision coef.
 *
 * x has the smooth columns, then one for each term. Neighbouring rows that no column tells apart are fitted
 * as one. Each of the search's rows then gets a Poisson count with the same score and information in log h:
 *
 *     observed = U + I,    expected = I + the sum of h over the times at which the row has no event.
 *
 * U and I are the score and information of its event, or 0. For small h, U is 1 and I is 0, so that observed
 * less expected is the martingale residual. New terms and moved cuts are scored from these, with no fit.
 */
#include "hazard/search/parts.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"

/* A call makes between a few fits and a hundred or so. */
#define PROGRESS_OF_FIT 0.025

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

static void find_where_terms_hold(DtrContext *ctx, const SearchRows *rows, SearchModel *model)
{
    memset(model->holds, 0, (size_t)rows->n_rows * sizeof *model->holds);
    for (int t = 0; t < model->terms.n; t++) {
        context_poll(ctx);
        RowSet set = search_term_rows(rows, &model->terms.term[t]);
        for (int32_t i = 0; i < set.n; i++)
            model->holds[set.row[i]] |= UINT64_C(1) << t;
    }
}

/* Joined row i is made of the search's rows first[i] .. first[i + 1] - 1. */
typedef struct {
    int32_t n, *first;
} JoinedRows;

static JoinedRows join_rows(const SearchRows *rows, const SearchModel *model)
{
    JoinedRows joined = {0, rows->scratch};
    for (int32_t row = 0; row < rows->n_rows; row++)
        if (row == 0 || rows->smooth_row[row] != rows->smooth_row[row - 1] ||
            model->holds[row] != model->holds[row - 1])
            joined.first[joined.n++] = row;
    joined.first[joined.n] = rows->n_rows;
    return joined;
}

static CoxData cox_rows(DtrContext *ctx, const SearchRows *rows, const SearchModel *model, JoinedRows joined)
{
    const int32_t n = joined.n, *first = joined.first;
    const CoxData *smooth = &rows->smooth.data;
    int p = model->n_smooth + model->terms.n;
    CoxData data = {.n_rows = n,
                    .n_columns = p,
                    .n_times = smooth->n_times,
                    .ties = smooth->ties == COX_LOGISTIC ? COX_LOGISTIC : COX_GROUPED,
                    .time = smooth->time,
                    .from = NEW(ctx, int32_t, n),
                    .to = NEW(ctx, int32_t, n),
                    .event = NEW(ctx, uint8_t, n),
                    .x = rows->columns};
    for (int32_t i = 0; i < n; i++) {
        data.from[i] = rows->interval[first[i]].from;
        data.to[i] = rows->interval[first[i + 1] - 1].to;
        data.event[i] = rows->event[first[i + 1] - 1];
    }
    double *restrict column = data.x;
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

static void set_residuals(DtrContext *ctx, const SearchRows *rows, const CoxFit *fit, JoinedRows joined,
                          SearchModel *model)
{
    double *cumulative = NEW(ctx, double, rows->smooth.data.n_times + 1);
    cox_cumulative(fit, rows->smooth.data.n_times, cumulative);
    for (int32_t i = 0; i < joined.n; i++)
        for (int32_t row = joined.first[i]; row < joined.first[i + 1]; row++) {
            if (rows->smooth.data.ties == COX_LOGISTIC) {
                double chance = -expm1(-fit->risk[i]);
                model->expected[row] = chance * (1 - chance);
                model->observed[row] = model->expected[row] + rows->event[row] - chance;
                continue;
            }
            /* The row has no event at times from .. to - 1; if it has one, that is at `to`. */
            int32_t from = rows->interval[row].from, to = rows->interval[row].to - rows->event[row];
            GroupedEvent event = {0, 0};
            if (rows->event[row])
                event = cox_grouped_event(fit->risk[i] * fit->jump[to]);
            model->observed[row] = event.score + event.information;
            model->expected[row] = fit->risk[i] * (cumulative[to] - cumulative[from]) + event.information;
        }
}

bool search_fit(DtrContext *ctx, SearchRows *rows, SearchModel *model, double to_beat)
{
    find_where_terms_hold(ctx, rows, model);
    JoinedRows joined = join_rows(rows, model);
    int n_smooth = model->n_smooth;
    size_t n_cells = (size_t)joined.n * (size_t)(n_smooth + model->terms.n);
    /* Unlike RESERVE, this never holds the old array beside the new, nor room to spare. */
    if (GROWTH(rows->columns, n_cells) > 0) {
        context_free(ctx, rows->columns);
        rows->columns = NEW(ctx, double, n_cells);
    }
    DtrMark mark = context_mark(ctx);
    CoxData data = cox_rows(ctx, rows, model, joined);
    double *start = NEW(ctx, double, data.n_columns);
    memcpy(start, model->smooth_coef, (size_t)n_smooth * sizeof *start);
    memcpy(start + n_smooth, model->terms.coef, (size_t)model->terms.n * sizeof *start);

    /* Where a guideline is never broken, a spline could otherwise steepen until it matched the threshold. */
    const double *precision = cox_weak_prior(ctx, &data);
    double penalty = search_penalty(rows, &model->terms);
    const CoxFit *fit = cox_fit_roughly(ctx, &data, start, precision, (penalty - to_beat) / 2);

    double prior = matrix_quadratic(data.n_columns, precision, fit->coef), deviance = prior - 2 * fit->loglik;
    model->steep = prior > 1;
    model->penalised_deviance = fit->converged ? deviance + penalty : NAN;
    memcpy(model->smooth_coef, fit->coef, (size_t)n_smooth * sizeof *start);
    for (int t = 0, j = n_smooth; t < model->terms.n; t++, j++) {
        double variance = fit->variance[matrix_at(data.n_columns, j, j)];
        model->terms.coef[t] = fit->coef[j];
        model->wald[t] = variance > 0 ? fit->coef[j] * fit->coef[j] / variance : 0;
    }
    set_residuals(ctx, rows, fit, joined, model);
    context_release(ctx, mark);
    context_step(ctx, PROGRESS_OF_FIT);
    return model->penalised_deviance < to_beat;
}
