/*
 * Scores every way to add a term: a parent times an indicator or a slope. With O and E the sums of observed
 * and expected (fit.c) where a new indicator holds, its score is U = O - E, its information V = share E, and
 *
 *     gain = 2 ((V + U) log(1 + U / V) - U) - penalty,    or U^2 / V - penalty for a slope.
 *
 * Sums by bin give O and E for all cuts of a quantity in one pass. `share` is the part of the new column that
 * the model's columns leave. It is found on a sample of rows, with the columns made orthonormal: it is then 1
 * less the squared length of their sum within the indicator, over its weight.
 */
#include "hazard/search/parts.h"

#include <math.h>
#include <string.h>

#include "stats/matrix.h"
#include "stats/sort.h"
#include "stats/vector.h"

#define MAX_PARENTS 200
#define SAMPLE_ROWS 3000
/* A quantity with no cut past this deviance, before allowing for the columns, is not looked at further. */
#define WORTH_A_LOOK 3
/* Below this share, an indicator is one that the model has already. */
#define LEAST_NEW_SHARE 1e-6
/* A slope differs by about this share from its bins' means. */
#define LEAST_NEW_SHARE_OF_SLOPE 0.01

/* Rows drawn in proportion to their information. */
typedef struct {
    int32_t n, width;
    int32_t *place; /* for each row of the search; -1 if it is not drawn */
    double *part;   /* by row: its weight, then that weight times each orthonormal column */
} Sample;

typedef struct {
    int n;
    SearchTerm term[MAX_PARENTS];
} Parents;

typedef struct {
    double observed, expected;
} Count;

typedef struct {
    const SearchRows *rows;
    const SearchModel *model;
    Sample sample;
    int n_proposals;
    Proposal *proposals;

    /* Of the parent in hand. */
    SearchTerm parent;
    double parent_penalty;
    int32_t n_drawn, *drawn; /* its rows that are in the sample */
    bool spanned;            /* by the model's columns; if not, a slope's zero would mean something */
    Count *counts;           /* by quantity, then bin */
    double *parts, *sum;     /* the sample's parts by bin, of one quantity; a sum of them */
} Scorer;

static void add_parent(Parents *parents, SearchTerm term)
{
    for (int i = 0; i < parents->n; i++)
        if (memcmp(&parents->term[i], &term, sizeof term) == 0)
            return;
    if (parents->n < MAX_PARENTS)
        parents->term[parents->n++] = term;
}

/* Nothing; a fresh result; entry; and each term whole, less an indicator, or with one turned round. */
static void near_parents(const SearchRows *rows, const SearchTerms *terms, Parents *parents)
{
    add_parent(parents, (SearchTerm){0, -1});
    const int clocks[] = {rows->since, rows->time};
    for (int k = 0; k < 2; k++)
        for (int c = 0; c < rows->quantity[clocks[k]].n_cuts; c++)
            add_parent(parents, (SearchTerm){1, -1, {{clocks[k], IS_BELOW, (uint64_t)c}}});
    for (int t = 0; t < terms->n; t++)
        for (int s = -1; s < terms->term[t].n_indicators; s++)
            add_parent(parents, search_term_without(&terms->term[t], s));
    for (int t = 0; t < terms->n; t++)
        for (int s = 0; s < terms->term[t].n_indicators; s++)
            add_parent(parents, search_term_turned(rows, &terms->term[t], s));
}

/* Its indicators on the marker, and on the time since that was measured. */
static SearchTerm guideline_of(const SearchRows *rows, const SearchTerm *term)
{
    SearchTerm guideline = {.slope = -1};
    for (const Indicator *indicator = term->indicator; indicator < term->indicator + term->n_indicators;
         indicator++) {
        const Quantity *quantity = &rows->quantity[indicator->quantity];
        if (quantity->variable == COHORT_MARKER &&
            (quantity->kind == QUANTITY_LATEST || quantity->kind == QUANTITY_SINCE))
            search_term_add(&guideline, *indicator);
    }
    return guideline;
}

static void add_each_level(const SearchRows *rows, SearchTerm within, Parents *parents)
{
    for (int q = 0; q < rows->n_quantities; q++)
        for (int level = 0; level < rows->quantity[q].n_levels; level++) {
            SearchTerm parent = within;
            if (search_term_add(&parent, (Indicator){q, IS_AMONG, UINT64_C(1) << level}))
                add_parent(parents, parent);
        }
}

/* Each category on each side of the limits found: a site's own limit is two indicators from any term. */
static void level_parents(const SearchRows *rows, const SearchTerms *terms, Parents *parents)
{
    for (int t = 0; t < terms->n; t++) {
        SearchTerm guideline = guideline_of(rows, &terms->term[t]);
        for (int s = 0; s < guideline.n_indicators; s++)
            if (rows->quantity[guideline.indicator[s].quantity].kind == QUANTITY_LATEST) {
                add_each_level(rows, guideline, parents);
                add_each_level(rows, search_term_turned(rows, &guideline, s), parents);
            }
    }
}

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

/* Poisson's deviance, which unlike a score statistic is not carried away by a few events in a tiny cell. */
static double deviance(double excess, double information)
{
    if (!(information > 0))
        return 0;
    double count = information + excess;
    return count > 0 ? 2 * (count * log(count / information) - excess) : -2 * excess;
}

/* `share`, from a new column's sum of squares and its products with the orthonormal columns. */
static double new_share(const Sample *sample, double squares, const double *products)
{
    return squares > 0 ? 1 - vector_dot(products, products, sample->width - 1) / squares : 1;
}

static void offer(Scorer *scorer, const Proposal *proposal)
{
    for (int i = 0; i < scorer->n_proposals; i++)
        if (memcmp(&scorer->proposals[i].term, &proposal->term, sizeof proposal->term) == 0)
            return;
    int place = scorer->n_proposals;
    while (place > 0 && scorer->proposals[place - 1].gain < proposal->gain)
        place--;
    if (place == SEARCH_PROPOSALS || !isfinite(proposal->gain))
        return;
    scorer->n_proposals += scorer->n_proposals < SEARCH_PROPOSALS;
    memmove(scorer->proposals + place + 1, scorer->proposals + place,
            (size_t)(scorer->n_proposals - 1 - place) * sizeof *proposal);
    scorer->proposals[place] = *proposal;
}

/* scorer->sum holds the indicator's parts. */
static void score_indicator(const Scorer *scorer, Indicator indicator, Count count, Proposal *best)
{
    double share = new_share(&scorer->sample, scorer->sum[0], scorer->sum + 1);
    if (share < LEAST_NEW_SHARE)
        return;
    double gain = deviance(count.observed - count.expected, share * count.expected) - scorer->parent_penalty;
    SearchTerm term = scorer->parent;
    if (!(gain > best->gain) || !search_term_add(&term, indicator))
        return;
    gain -= search_indicator_penalty(scorer->rows, &scorer->model->terms, indicator);
    if (gain > best->gain)
        *best = (Proposal){term, gain};
}

/* Takes n bins in turn into an indicator that grows. With all bins it would be the parent, less NULLs. */
static double grow_indicator(Scorer *scorer, int q, IndicatorKind kind, const int32_t *order, int n,
                             Proposal *best)
{
    int width = scorer->sample.width;
    Count count = {0, 0};
    Indicator indicator = {q, kind, 0};
    double greatest = 0;
    memset(scorer->sum, 0, (size_t)width * sizeof *scorer->sum);
    for (int i = 0; i < n; i++) {
        int bin = order ? order[i] : kind == IS_NULL ? SEARCH_NULL_BIN : kind == IS_BELOW ? i : n - i;
        add_count(&count, scorer->counts[q * SEARCH_BINS + bin]);
        indicator.at = kind == IS_AMONG  ? indicator.at | UINT64_C(1) << bin
                       : kind == IS_NULL ? 0
                                         : (uint64_t)(bin - (kind == IS_FROM));
        double excess = count.observed - count.expected;
        if (excess * excess > greatest * count.expected)
            greatest = excess * excess / count.expected;
        if (!best)
            continue;
        vector_axpy(scorer->sum, 1, scorer->parts + (ptrdiff_t)bin * width, width);
        score_indicator(scorer, indicator, count, best);
    }
    return greatest;
}

/* With no `best`, only finds the greatest plain statistic. Levels go by their events over those expected. */
static double grow_indicators(DtrContext *ctx, Scorer *scorer, int q, Proposal *best)
{
    const Quantity *quantity = &scorer->rows->quantity[q];
    double greatest = grow_indicator(scorer, q, IS_NULL, NULL,
                                     quantity->has_nulls && quantity->kind <= QUANTITY_PREVIOUS, best);
    if (quantity->n_levels == 0) {
        greatest = fmax(greatest, grow_indicator(scorer, q, IS_BELOW, NULL, quantity->n_cuts, best));
        return fmax(greatest, grow_indicator(scorer, q, IS_FROM, NULL, quantity->n_cuts, best));
    }
    for (int sign = -1; sign <= 1; sign += 2) {
        double ratio[SEARCH_MAX_LEVELS];
        int32_t order[SEARCH_MAX_LEVELS];
        for (int level = 0; level < quantity->n_levels; level++) {
            const Count *count = &scorer->counts[q * SEARCH_BINS + level];
            ratio[level] = sign * (count->observed + 1) / (fabs(count->expected) + 1);
        }
        sort_order(ctx, ratio, quantity->n_levels, order);
        greatest = fmax(greatest, grow_indicator(scorer, q, IS_AMONG, order, quantity->n_levels - 1, best));
    }
    return greatest;
}

static const double *part_of(const Sample *sample, int32_t row)
{
    return sample->part + (size_t)sample->place[row] * (size_t)sample->width;
}

/* The slope is taken at each bin's mean, and about its mean within the parent, which NULLs are then given. */
static void score_slope(Scorer *scorer, int s)
{
    const Slope *slope = &scorer->rows->slope[s];
    const Count *count = scorer->counts + (ptrdiff_t)slope->quantity * SEARCH_BINS;
    int n_bins = scorer->rows->quantity[slope->quantity].n_cuts + 1, width = scorer->sample.width;
    double expected = 0, sum = 0, squares = 0, score = 0, sample_squares = 0;
    for (int bin = 0; bin < n_bins; bin++) {
        expected += count[bin].expected;
        sum += slope->of_bin[bin] * count[bin].expected;
    }
    memset(scorer->sum, 0, (size_t)width * sizeof *scorer->sum);
    for (int bin = 0; bin < n_bins; bin++) {
        const double x = slope->of_bin[bin] - sum / expected, *parts = scorer->parts + (ptrdiff_t)bin * width;
        score += x * (count[bin].observed - count[bin].expected);
        squares += x * x * count[bin].expected;
        sample_squares += x * x * parts[0];
        vector_axpy(scorer->sum, x, parts, width);
    }
    double share = new_share(&scorer->sample, sample_squares, scorer->sum + 1);
    Proposal proposal = {scorer->parent, score * score / (share * squares) - scorer->parent_penalty};
    proposal.term.slope = s;
    proposal.gain -= search_slope_penalty(scorer->rows, s);
    if (share >= LEAST_NEW_SHARE_OF_SLOPE && squares > LEAST_NEW_SHARE * sum * sum / expected)
        offer(scorer, &proposal);
}

static void score_quantity(DtrContext *ctx, Scorer *scorer, int q)
{
    if (scorer->parent.n_indicators > 0 && grow_indicators(ctx, scorer, q, NULL) < WORTH_A_LOOK)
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
    grow_indicators(ctx, scorer, q, &best);
    offer(scorer, &best);
    for (int s = 0; scorer->spanned && s < scorer->rows->n_slopes; s++)
        if (scorer->rows->slope[s].quantity == q)
            score_slope(scorer, s);
}

static inline void tally_bins(Count *counts, const uint8_t *bin, int first, int end, Count count)
{
    for (int q = first; q < end; q++)
        add_count(&counts[q * SEARCH_BINS + bin[q]], count);
}

/* Sums the parent's rows by bin. Returns its own `share`. */
static double tally_parent(Scorer *scorer)
{
    const SearchRows *rows = scorer->rows;
    RowSet set = search_term_rows(rows, &scorer->parent);
    Count *counts = scorer->counts;
    int n_clocks = rows->n_clocks, n_quantities = rows->n_quantities;
    scorer->n_drawn = 0;
    memset(counts, 0, (size_t)n_quantities * SEARCH_BINS * sizeof(Count));
    memset(scorer->sum, 0, (size_t)scorer->sample.width * sizeof *scorer->sum);
    for (int32_t i = 0; i < set.n;) {
        int32_t first = set.row[i], visit = rows->visit[first];
        Count of_visit = {0, 0};
        for (; i < set.n && rows->visit[set.row[i]] == visit; i++) {
            int32_t row = set.row[i];
            Count count = {scorer->model->observed[row], scorer->model->expected[row]};
            tally_bins(counts, search_bins(rows, row), 0, n_clocks, count);
            add_count(&of_visit, count);
            if (scorer->sample.place[row] >= 0) {
                scorer->drawn[scorer->n_drawn++] = row;
                vector_axpy(scorer->sum, 1, part_of(&scorer->sample, row), scorer->sample.width);
            }
        }
        tally_bins(counts, search_bins(rows, first), n_clocks, n_quantities, of_visit);
    }
    return new_share(&scorer->sample, scorer->sum[0], scorer->sum + 1);
}

static void score_parent(Scorer *scorer, double share)
{
    Count all = {0, 0};
    for (int bin = 0; bin < SEARCH_BINS; bin++)
        add_count(&all, scorer->counts[bin]);
    offer(scorer, &(Proposal){scorer->parent, deviance(all.observed - all.expected, share * all.expected) -
                                                  scorer->parent_penalty});
}

int search_propose(DtrContext *ctx, const SearchRows *rows, const SearchModel *model, ParentKind kind,
                   Proposal *proposals)
{
    Parents parents = {0};
    (kind == PARENTS_NEAR ? near_parents : level_parents)(rows, &model->terms, &parents);
    if (parents.n == 0)
        return 0;
    DtrMark mark = context_mark(ctx);
    Scorer scorer = {rows, model, draw_sample(ctx, rows, model), .proposals = proposals};
    scorer.drawn = NEW(ctx, int32_t, scorer.sample.n);
    scorer.counts = NEW(ctx, Count, (size_t)rows->n_quantities * SEARCH_BINS);
    scorer.parts = NEW(ctx, double, (size_t)scorer.sample.width *SEARCH_BINS);
    scorer.sum = NEW(ctx, double, scorer.sample.width);
    SearchTerms extended = model->terms;
    extended.n++;
    for (int p = 0; p < parents.n; p++) {
        context_poll(ctx);
        scorer.parent = extended.term[model->terms.n] = parents.term[p];
        scorer.parent_penalty = search_penalty(rows, &extended) - search_penalty(rows, &model->terms);
        double share = tally_parent(&scorer);
        scorer.spanned = share < LEAST_NEW_SHARE;
        if (!scorer.spanned)
            score_parent(&scorer, share);
        for (int q = 0; q < rows->n_quantities; q++)
            score_quantity(ctx, &scorer, q);
    }
    context_release(ctx, mark);
    return scorer.n_proposals;
}
