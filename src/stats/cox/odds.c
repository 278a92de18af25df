/*
 * Decisions at known instants: logistic regression, as a model of proportional odds. Each row is one
 * decision. In the notation of sums.h, a row of stratum s has the odds o_i = baseline_s r_i of its event, and
 * so the chance p_i = o_i / (1 + o_i):
 *
 *   loglik      = sum_i w_i log(p_i if it has the event, and 1 - p_i if not),
 *   score       = sum_i w_i (event_i - p_i) x_i,
 *   information = sum_i v_i x_i x_i' - sum_s V_s m_s m_s',   with v_i = w_i p_i (1 - p_i),
 *
 * where V_s is a stratum's sum of v, and m_s its mean of x by v. The baselines are profiled out, as the jumps
 * of Cox's model are, so the same code fits, smooths and refits both. A stratum in which all have the event,
 * or none, has the chance 1 or 0 exactly, and says nothing of the coefficients.
 */
#include "stats/cox/sums.h"

#include <math.h>

#include "stats/matrix.h"
#include "stats/vector.h"

/* Stands for infinity: exp(-h) is 0, also for a small multiple of h, and differences stay finite. */
#define CERTAIN_HAZARD 1e6
#define GREATEST_LOG_ODDS 700
#define MAX_STEPS 100
/* Newton's next step would be about the square of this. */
#define LAST_STEP 1e-7

static int stratum_of(const CoxData *data, int64_t row)
{
    return data->stratum ? data->stratum[row] : 0;
}

static double odds_of(double baseline, double risk)
{
    return baseline == 0 || isinf(baseline) ? baseline : baseline * risk;
}

double cox_odds_hazard(double baseline, double risk)
{
    double odds = odds_of(baseline, risk);
    return isinf(odds) ? CERTAIN_HAZARD : log1p(odds);
}

/* The odds against what the row did. */
static double odds_against(const CoxSums *sums, int64_t row)
{
    double odds = odds_of(sums->baseline_odds[stratum_of(sums->data, row)], cox_row_risk(sums, row));
    return sums->data->event[row] ? 1 / odds : odds;
}

/* A row's w |event - p| and its v, or their sums. */
typedef struct {
    double miss, information;
} Misfit;

static Misfit misfit_of(const CoxSums *sums, int64_t row)
{
    double weight = cox_row_weight(sums, row);
    if (weight == 0)
        return (Misfit){0, 0};
    double against = odds_against(sums, row), hit = 1 / (1 + against);
    double miss = weight * (isinf(against) ? 1 : against * hit);
    return (Misfit){miss, miss * hit};
}

/*
 * At the root the misses of the events equal those of the others. The logarithm of their ratio is nearly
 * straight in the log odds, so Newton's method takes few steps. One that leaves the bracket bisects it.
 */
static void solve_baseline(CoxSums *sums, int stratum)
{
    const CoxData *data = sums->data;
    double log_odds = 0, low = -GREATEST_LOG_ODDS, high = GREATEST_LOG_ODDS, step = INFINITY;
    for (int i = 0; i < MAX_STEPS && !(fabs(step) <= LAST_STEP); i++) {
        Misfit by_event[2] = {{0, 0}, {0, 0}};
        sums->baseline_odds[stratum] = exp(log_odds);
        for (int64_t row = 0; row < data->n_rows; row++) {
            if (stratum_of(data, row) != stratum)
                continue;
            Misfit own = misfit_of(sums, row);
            by_event[data->event[row]].miss += own.miss;
            by_event[data->event[row]].information += own.information;
        }
        context_poll(sums->ctx);
        Misfit others = by_event[0], events = by_event[1];
        if (events.miss == others.miss)
            break;
        *(events.miss > others.miss ? &low : &high) = log_odds;
        step = log(events.miss / others.miss) /
               (events.information / events.miss + others.information / others.miss);
        bool inside = log_odds + step >= low && log_odds + step <= high;
        log_odds = inside ? log_odds + step : (low + high) / 2;
    }
    sums->baseline_odds[stratum] = exp(log_odds);
}

void cox_odds_set_baselines(CoxSums *sums, double *loglik)
{
    const CoxData *data = sums->data;
    bool seen[COX_STRATA][2] = {{false}};
    for (int64_t row = 0; row < data->n_rows; row++)
        seen[stratum_of(data, row)][data->event[row]] |= cox_row_weight(sums, row) > 0;
    for (int stratum = 0; stratum < COX_STRATA; stratum++) {
        if (seen[stratum][0] && seen[stratum][1])
            solve_baseline(sums, stratum);
        else
            sums->baseline_odds[stratum] = seen[stratum][1] ? INFINITY : 0;
    }
    if (!loglik)
        return;
    *loglik = 0;
    for (int64_t row = 0; row < data->n_rows; row++)
        if (cox_row_weight(sums, row) > 0)
            *loglik -= cox_row_weight(sums, row) * log1p(odds_against(sums, row));
}

void cox_odds_fill_hazards(CoxSums *sums)
{
    const CoxData *data = sums->data;
    for (int64_t row = 0; row < data->n_rows; row++)
        sums->risk[row] =
            cox_odds_hazard(sums->baseline_odds[stratum_of(data, row)], cox_row_risk(sums, row));
    for (int32_t t = 0; t < data->n_times; t++)
        sums->jump[t] = 1;
}

void cox_odds_block(const CoxSums *sums, int64_t first, int n, double *information, double *residual)
{
    for (int i = 0; i < n; i++) {
        Misfit own = misfit_of(sums, first + i);
        information[i] = own.information;
        residual[i] = sums->data->event[first + i] ? -own.miss : own.miss;
    }
}

/* Adds m_s to `mean`, and returns V_s. */
static double stratum_mean(const CoxSums *sums, int stratum, double *mean)
{
    const CoxData *data = sums->data;
    double information[COX_BLOCK_ROWS], total = 0;
    for (int64_t first = 0, stride; first < data->n_rows; first += COX_BLOCK_ROWS) {
        int n = cox_block_rows(sums, first);
        for (int i = 0; i < n; i++)
            information[i] =
                stratum_of(data, first + i) == stratum ? misfit_of(sums, first + i).information : 0;
        const double *x = cox_block_columns(sums, first, n, &stride);
        vector_add_dots(mean, x, stride, data->n_columns, information, n);
        total += vector_sum(information, n);
    }
    for (int j = 0; total > 0 && j < data->n_columns; j++)
        mean[j] /= total;
    return total;
}

void cox_odds_subtract_means(const CoxSums *sums, double *gram)
{
    int p = sums->data->n_columns;
    for (int stratum = 0; p > 0 && stratum < (sums->data->stratum ? COX_STRATA : 1); stratum++) {
        double *mean = NEW(sums->ctx, double, p), total = stratum_mean(sums, stratum, mean);
        for (int j = 0; j < p; j++)
            vector_axpy(gram + matrix_at(p, j, 0), -total * mean[j], mean, j + 1);
        context_free(sums->ctx, mean);
    }
    matrix_mirror(p, gram);
}

/* At m_s the log odds have the variance 1 / V_s, and are uncorrelated with the coefficients. */
CoxIntercept cox_intercept(DtrContext *ctx, const CoxData *data, const CoxFit *fit, int stratum)
{
    int p = data->n_columns;
    DtrMark mark = context_mark(ctx);
    CoxSums *sums = cox_sums_create(ctx, data, cox_fit_create(ctx, data, NULL));
    cox_sums_set_counts(sums, NULL);
    cox_sums_set_coef(sums, fit->coef, NULL);
    double *mean = NEW(ctx, double, p), total = stratum_mean(sums, stratum, mean);
    vector_axpy(mean, 1, data->center, p);
    CoxIntercept intercept = {log(fit->baseline_odds[stratum]) - vector_dot(data->center, fit->coef, p),
                              1 / total + matrix_quadratic(p, fit->variance, mean)};
    context_release(ctx, mark);
    return intercept;
}
