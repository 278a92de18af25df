/*
 * Scores every way to add a term: a parent times a step or a slope.
 *
 * Sums of residuals by bin score all cuts of a quantity in one pass. But the model's columns could take up
 * much of a step, so its information is only the part that they leave. That share is found on a sample of
 * rows, with the columns made orthonormal: it is then 1 less the squared length of their sum within the step.
 */
#include "hazard/search/parts.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"
#include "stats/sort.h"
#include "stats/vector.h"

#define SAMPLE_ROWS 3000
/* A quantity with no cut past this deviance, before allowing for the columns, is not looked at further. */
#define WORTH_A_LOOK 3
/* Below this share, a step is one that the model has already. */
#define LEAST_NEW_SHARE 1e-6

/* Rows drawn in proportion to their information. */
typedef struct {
    int32_t n, width;
    int32_t *place; /* for each row of the search; -1 if it is not drawn */
    double *part;   /* by row: its weight, then that weight times each orthonormal column */
} Sample;

typedef struct {
    double observed, expected;
} Count;

typedef struct {
    const SearchRows *rows;
    const SearchModel *model;
    Sample sample;
    int n_wanted, n_proposals;
    Proposal *proposals;

    /* Of the parent in hand. */
    SearchTerm parent;
    double parent_charge;
    int32_t n_drawn, *list, *drawn;
    int32_t n_visits; /* `list` is cut down to a row for each */
    Count *of_visit;
    Count *counts;       /* by quantity, then bin */
    double *parts, *sum; /* the sample's parts by bin, of one quantity; a sum of them */
} Scorer;

static inline void add_count(Count *total, Count count)
{
    *total = (Count){total->observed + count.observed, total->expected + count.expected};
}

/* The model's columns, and bands of time to stand for the baseline hazard. */
static void fill_columns(const SearchRows *rows, const SearchModel *model, int32_t row, double *columns)
{
    for (int band = 0; band <= rows->quantity[rows->time].n_cuts; band++)
        *columns++ = search_bins(rows, row)[rows->time] == band;
    if (model->n_smooth > 0)
        patterns_expand(rows->smooth.data.patterns, rows->smooth_row[row], 1, columns);
    columns += model->n_smooth;
    for (int t = 0; t < model->terms.n; t++)
        *columns++ = (double)(model->holds[row] >> t & 1) * search_slope_at(rows, &model->terms.term[t], row);
}

static Sample draw_sample(DtrContext *ctx, const SearchRows *rows, const SearchModel *model)
{
    int p = rows->quantity[rows->time].n_cuts + 1 + model->n_smooth + model->terms.n;
    Sample sample = {0, 1 + p, NEW(ctx, int32_t, rows->n_rows),
                     NEW(ctx, double, (size_t)SAMPLE_ROWS *(1 + p))};
    double *gram = NEW(ctx, double, matrix_at(p, p, 0));
    double each = vector_sum(model->expected, rows->n_rows) / SAMPLE_ROWS, owed = each / 2;
    for (int32_t row = 0; row < rows->n_rows; row++) {
        sample.place[row] = -1;
        owed += fmin(model->expected[row], each);
        if (!(owed > each) || sample.n == SAMPLE_ROWS)
            continue;
        owed -= each;
        sample.place[row] = sample.n;
        double *part = sample.part + (size_t)sample.n++ * (size_t)sample.width;
        part[0] = fmax(model->expected[row], each);
        fill_columns(rows, model, row, part + 1);
        for (int j = 0; j < p; j++)
            vector_axpy(gram + matrix_at(p, j, 0), part[0] * part[1 + j], part + 1, j + 1);
    }
    matrix_cholesky(p, gram, MATRIX_TOLERANCE);
    for (int32_t i = 0; i < sample.n; i++) {
        double *part = sample.part + (size_t)i * (size_t)sample.width;
        matrix_forward(p, gram, part + 1);
        vector_scale(part + 1, part[0], part + 1, p);
    }
    return sample;
}

/* Poisson's deviance, which unlike a score statistic is not carried away by a few starts in a tiny cell. */
static double deviance(double excess, double information)
{
    if (!(information > 0))
        return 0;
    double count = information + excess;
    return count > 0 ? 2 * (count * log(count / information) - excess) : -2 * excess;
}

/* The share of a new column that the model's columns leave, from its sum of squares and products in the
 * sample. */
static double new_share(const Sample *sample, double squares, const double *products)
{
    return squares > 0 ? 1 - vector_dot(products, products, sample->width - 1) / squares : 1;
}

static void keep_if_better(Proposal *best, const SearchTerm *term, double gain)
{
    if (gain > best->gain)
        *best = (Proposal){*term, gain};
}

static void offer(Scorer *scorer, const Proposal *proposal)
{
    for (int i = 0; i < scorer->n_proposals; i++)
        if (memcmp(&scorer->proposals[i].term, &proposal->term, sizeof proposal->term) == 0)
            return;
    int place = scorer->n_proposals;
    while (place > 0 && scorer->proposals[place - 1].gain < proposal->gain)
        place--;
    if (place == scorer->n_wanted || !isfinite(proposal->gain))
        return;
    scorer->n_proposals += scorer->n_proposals < scorer->n_wanted;
    memmove(scorer->proposals + place + 1, scorer->proposals + place,
            (size_t)(scorer->n_proposals - 1 - place) * sizeof *proposal);
    scorer->proposals[place] = *proposal;
}

/* scorer->sum holds the step's parts. */
static void score_step(const Scorer *scorer, Step step, Count count, Proposal *best)
{
    double share = new_share(&scorer->sample, scorer->sum[0], scorer->sum + 1);
    if (share < LEAST_NEW_SHARE)
        return;
    double gain = deviance(count.observed - count.expected, share * count.expected) - scorer->parent_charge;
    SearchTerm term = scorer->parent;
    if (gain > best->gain && search_term_add(&term, step))
        keep_if_better(best, &term, gain - search_step_charge(scorer->rows, &scorer->model->terms, step));
}

/* Takes the bins in turn into a step that grows. The last step would be the parent itself, less its NULLs. */
static double grow_step(Scorer *scorer, int q, StepKind kind, const int32_t *order, int n_steps,
                        Proposal *best)
{
    int width = scorer->sample.width;
    Count count = {0, 0};
    Step step = {q, kind, 0};
    double greatest = 0;
    memset(scorer->sum, 0, (size_t)width * sizeof *scorer->sum);
    for (int i = 0; i < n_steps; i++) {
        int bin = order                ? order[i]
                  : kind == STEP_NULL  ? SEARCH_NULL_BIN
                  : kind == STEP_BELOW ? i
                                       : n_steps - i;
        add_count(&count, scorer->counts[q * SEARCH_BINS + bin]);
        step.at = kind == STEP_AMONG  ? step.at | UINT64_C(1) << bin
                  : kind == STEP_NULL ? 0
                                      : (uint64_t)(bin - (kind == STEP_FROM));
        double excess = count.observed - count.expected;
        if (excess * excess > greatest * count.expected)
            greatest = excess * excess / count.expected;
        if (!best)
            continue;
        vector_axpy(scorer->sum, 1, scorer->parts + (ptrdiff_t)bin * width, width);
        score_step(scorer, step, count, best);
    }
    return greatest;
}

/* With no `best`, only finds the greatest plain statistic. Levels go by their starts over those expected. */
static double grow_steps(DtrContext *ctx, Scorer *scorer, int q, Proposal *best)
{
    const Quantity *quantity = &scorer->rows->quantity[q];
    double greatest = grow_step(scorer, q, STEP_NULL, NULL,
                                quantity->has_nulls && quantity->kind <= QUANTITY_PREVIOUS, best);
    if (quantity->n_levels == 0) {
        greatest = fmax(greatest, grow_step(scorer, q, STEP_BELOW, NULL, quantity->n_cuts, best));
        return fmax(greatest, grow_step(scorer, q, STEP_FROM, NULL, quantity->n_cuts, best));
    }
    for (int sign = -1; sign <= 1; sign += 2) {
        double ratio[SEARCH_MAX_LEVELS];
        int32_t order[SEARCH_MAX_LEVELS];
        for (int level = 0; level < quantity->n_levels; level++) {
            const Count *count = &scorer->counts[q * SEARCH_BINS + level];
            ratio[level] = sign * (count->observed + 1) / (fabs(count->expected) + 1);
        }
        sort_order(ctx, ratio, quantity->n_levels, order);
        greatest = fmax(greatest, grow_step(scorer, q, STEP_AMONG, order, quantity->n_levels - 1, best));
    }
    return greatest;
}

static const double *part_of(const Sample *sample, int32_t row)
{
    return sample->part + (size_t)sample->place[row] * (size_t)sample->width;
}

static void score_quantity(DtrContext *ctx, Scorer *scorer, int q)
{
    if (scorer->parent.n_steps > 0 && grow_steps(ctx, scorer, q, NULL) < WORTH_A_LOOK)
        return;
    const Quantity *quantity = &scorer->rows->quantity[q];
    size_t width = (size_t)scorer->sample.width;
    memset(scorer->parts, 0, (size_t)(quantity->n_cuts + quantity->n_levels + 1) * width * sizeof(double));
    memset(scorer->parts + SEARCH_NULL_BIN * width, 0, width * sizeof(double));
    for (int32_t i = 0; i < scorer->n_drawn; i++) {
        int32_t row = scorer->drawn[i];
        vector_axpy(scorer->parts + search_bins(scorer->rows, row)[q] * width, 1,
                    part_of(&scorer->sample, row), (int64_t)width);
    }
    Proposal best = {.gain = -INFINITY};
    grow_steps(ctx, scorer, q, &best);
    offer(scorer, &best);
}

/* The slope is taken about its mean within the parent, which NULLs are then given. */
static void score_slope(Scorer *scorer, int s)
{
    const Slope *slope = &scorer->rows->slope[s];
    double expected = 0, sum = 0, squares = 0, excess = 0, score = 0, sample_squares = 0;
    for (int32_t i = 0; i < scorer->n_visits; i++) {
        int32_t row = scorer->list[i];
        Count count = scorer->of_visit[i];
        double known = search_bins(scorer->rows, row)[slope->quantity] != SEARCH_NULL_BIN,
               x = slope->value[row];
        expected += known * count.expected;
        sum += x * count.expected;
        squares += x * x * count.expected;
        excess += known * (count.observed - count.expected);
        score += x * (count.observed - count.expected);
    }
    double mean = sum / expected;
    memset(scorer->sum, 0, (size_t)scorer->sample.width * sizeof *scorer->sum);
    for (int32_t i = 0; i < scorer->n_drawn; i++) {
        int32_t row = scorer->drawn[i];
        double x =
            search_bins(scorer->rows, row)[slope->quantity] != SEARCH_NULL_BIN ? slope->value[row] - mean : 0;
        vector_axpy(scorer->sum, x, part_of(&scorer->sample, row), scorer->sample.width);
        sample_squares += x * x * part_of(&scorer->sample, row)[0];
    }
    double share = new_share(&scorer->sample, sample_squares, scorer->sum + 1),
           information = share * (squares - mean * sum);
    Proposal proposal = {scorer->parent, pow(score - mean * excess, 2) / information - scorer->parent_charge};
    proposal.term.slope = s;
    proposal.gain -= search_slope_charge(scorer->rows, s);
    if (share >= LEAST_NEW_SHARE && information > LEAST_NEW_SHARE * share * squares)
        offer(scorer, &proposal);
}

static inline void tally_bins(Scorer *scorer, int32_t row, int first, int end, Count count)
{
    const uint8_t *bin = search_bins(scorer->rows, row);
    for (int q = first; q < end; q++)
        add_count(&scorer->counts[q * SEARCH_BINS + bin[q]], count);
}

/* Returns whether the model's columns span the parent. Without that, a slope's zero would mean something. */
static bool tally_parent(Scorer *scorer)
{
    const SearchRows *rows = scorer->rows;
    int32_t n = search_term_rows(rows, &scorer->parent, scorer->list), visit = -1;
    scorer->n_drawn = scorer->n_visits = 0;
    memset(scorer->counts, 0, (size_t)rows->n_quantities * SEARCH_BINS * sizeof(Count));
    memset(scorer->sum, 0, (size_t)scorer->sample.width * sizeof *scorer->sum);
    for (int32_t i = 0; i < n; i++) {
        int32_t row = scorer->list[i];
        Count count = {scorer->model->observed[row], scorer->model->expected[row]};
        tally_bins(scorer, row, 0, rows->n_clocks, count);
        if (rows->visit[row] != visit) {
            visit = rows->visit[row];
            scorer->list[scorer->n_visits] = row;
            scorer->of_visit[scorer->n_visits++] = (Count){0, 0};
        }
        add_count(&scorer->of_visit[scorer->n_visits - 1], count);
        if (scorer->sample.place[row] >= 0) {
            scorer->drawn[scorer->n_drawn++] = row;
            vector_axpy(scorer->sum, 1, part_of(&scorer->sample, row), scorer->sample.width);
        }
    }
    for (int32_t i = 0; i < scorer->n_visits; i++)
        tally_bins(scorer, scorer->list[i], rows->n_clocks, rows->n_quantities, scorer->of_visit[i]);
    return new_share(&scorer->sample, scorer->sum[0], scorer->sum + 1) < LEAST_NEW_SHARE;
}

/* The parent itself, as tally_parent left it. */
static void score_parent(Scorer *scorer)
{
    Count all = {0, 0};
    for (int bin = 0; bin < SEARCH_BINS; bin++)
        add_count(&all, scorer->counts[bin]);
    double share = new_share(&scorer->sample, scorer->sum[0], scorer->sum + 1);
    offer(scorer, &(Proposal){scorer->parent, deviance(all.observed - all.expected, share * all.expected) -
                                                  scorer->parent_charge});
}

int search_propose(DtrContext *ctx, const SearchRows *rows, const SearchModel *model, const Parents *parents,
                   int n, Proposal *proposals)
{
    DtrMark mark = context_mark(ctx);
    Scorer scorer = {rows, model, draw_sample(ctx, rows, model), n, 0, proposals};
    scorer.list = NEW(ctx, int32_t, rows->n_rows);
    scorer.of_visit = NEW(ctx, Count, rows->visit[rows->n_rows - 1] + 1);
    scorer.drawn = NEW(ctx, int32_t, scorer.sample.n);
    scorer.counts = NEW(ctx, Count, (size_t)rows->n_quantities * SEARCH_BINS);
    scorer.parts = NEW(ctx, double, (size_t)scorer.sample.width *SEARCH_BINS);
    scorer.sum = NEW(ctx, double, scorer.sample.width);
    SearchTerms extended = model->terms;
    extended.n++;
    for (int p = 0; p < parents->n; p++) {
        context_poll(ctx);
        scorer.parent = extended.term[model->terms.n] = parents->term[p];
        scorer.parent_charge = search_charges(rows, &extended) - search_charges(rows, &model->terms);
        bool spanned = tally_parent(&scorer);
        if (!spanned)
            score_parent(&scorer);
        for (int q = 0; q < rows->n_quantities; q++)
            score_quantity(ctx, &scorer, q);
        for (int s = 0; spanned && s < rows->n_slopes; s++)
            score_slope(&scorer, s);
    }
    context_release(ctx, mark);
    return scorer.n_proposals;
}
