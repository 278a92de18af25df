#include "weights/over_time.h"

#include <math.h>

#include "stats/vector.h"

/* A patient's clones leave each outcome's risk set at the same few moments. */
#define MOMENTS_KEPT 4

/*
 * A forbidden policy's factor exp(H) at the points of the grid. Most of a resample's work is here, so the
 * exponentials are taken together, and a patient's clones share them if their policies begin alike.
 */
typedef struct {
    int32_t first; /* the event time from which H is counted; -1 for none yet */
    int n_filled;
    RowCursor rows;
    int32_t passed;
    double hazard;
    double *factor;
} Waiting;

/* What one process gives to the weights on the grid. Each array has a value for each point. */
typedef struct {
    const Ratios *ratios;
    int process;
    const int32_t *passed;
    Waiting waiting;
    /* The latest clone that was weighed after all its policies, or NULL; their end; and its ratio since. */
    const Clone *ended;
    int32_t ended_at;
    double final_ratio;
    double
        *weights; /* of the latest clone: the product of this track's ratio and those of the tracks before */
    /* Likewise, if calibrated. From point `n_changing` on, all have the same factor. */
    int n_changing;
    CalibrationFactor *factors;
} Track;

struct CloneWeigher {
    const TimeGrid *grid;
    Trials trials;
    bool weighted, with_dropout;
    const ChainFactors *chains; /* NULL for plain weights */
    Track *tracks;              /* one for each count of a moment, so the first is of drop-out */

    int32_t patient;
    /* The last few moments at which drop-out was asked about, and the answers. */
    unsigned n_asked;
    int32_t losses[MOMENTS_KEPT];
    double ipcw[MOMENTS_KEPT];
    int n_weights;
    const double *weights; /* of the latest clone */
    double *ones, *calibrated;
    int32_t *last; /* room for one moment */
};

CloneWeigher *clone_weigher_create(DtrContext *ctx, const TimeGrid *grid)
{
    int n = grid->n_points;
    CloneWeigher *weigher = NEW(ctx, CloneWeigher, 1);
    *weigher = (CloneWeigher){.grid = grid,
                              .tracks = NEW(ctx, Track, grid->n_counts),
                              .last = NEW(ctx, int32_t, grid->n_counts),
                              .ones = NEW(ctx, double, n),
                              .calibrated = NEW(ctx, double, n)};
    for (int t = 0; t < grid->n_counts; t++)
        weigher->tracks[t] = (Track){.process = t == PASSED_DROPOUT ? 0 : t - PASSED_TREATMENT,
                                     .waiting.factor = NEW(ctx, double, n),
                                     .weights = NEW(ctx, double, n),
                                     .factors = NEW(ctx, CalibrationFactor, n + 1)};
    return weigher;
}

static void fill(double *values, double value, int n)
{
    for (int j = 0; j < n; j++)
        values[j] = value;
}

void clone_weigher_use(CloneWeigher *weigher, const Weigher *fits, bool calibrated)
{
    weigher->weighted = fits && fits->plan->weighted;
    weigher->with_dropout = weigher->weighted && dropout_has_terms(fits->plan->dropout);
    weigher->chains = fits && calibrated ? fits->factors : NULL;
    if (fits)
        weigher->trials = fits->plan->treatment.clones.trials;
    for (int t = 0; fits && t < weigher->grid->n_counts; t++)
        weigher->tracks[t].ratios = t == PASSED_DROPOUT ? fits->dropout : fits->treatment;
    fill(weigher->ones, 1, weigher->grid->n_points);
}

/* The first of the points from .. n - 1 at which so many event times have passed, or n. */
static int first_point_past(const Track *track, int from, int n, int32_t passed)
{
    if (from == n || track->passed[n - 1] < passed)
        return n;
    for (int width = n - from; width > 1; width -= width / 2)
        from += track->passed[from + width / 2 - 1] < passed ? width / 2 : 0;
    return from;
}

/* Makes sure of the policy's factors at the points from .. end - 1. */
static const double *waiting_factors(Track *track, const RatioWalk *walk, int from, int end)
{
    Waiting *waiting = &track->waiting;
    int32_t first = walk->policies.first->first;
    if (waiting->first != first)
        *waiting = (Waiting){first, from, walk->rows, first, 0, waiting->factor};
    if (end <= waiting->n_filled)
        return waiting->factor;
    const Hazard observed = walk->hazards->observed;
    const int32_t *passed = track->passed;
    Waiting moved = *waiting;
    while (moved.n_filled < end) {
        int j = moved.n_filled;
        double hazard = moved.hazard + hazard_between(&observed, &moved.rows, moved.passed, passed[j]);
        /* Up to the end of this row, H is a straight line in the baseline's. */
        HazardSlope slope = hazard_slope(&observed, moved.rows, passed[j]);
        double baseline = observed.cumulative[passed[j]];
        moved.factor[j++] = hazard;
        for (; j < end && passed[j] <= slope.until; j++)
            moved.factor[j] = hazard + slope.risk * (observed.cumulative[passed[j]] - baseline);
        moved.hazard = moved.factor[j - 1];
        moved.passed = passed[j - 1];
        moved.n_filled = j;
    }
    vector_exp(moved.factor + waiting->n_filled, moved.factor + waiting->n_filled, end - waiting->n_filled);
    *waiting = moved;
    return waiting->factor;
}

static bool has_ended(const RatioWalk *walk, int32_t passed)
{
    return walk->policies.first == walk->policies.end || walk->policies.end[-1].end <= passed;
}

/* Most exits, and most points, come after all of a clone's policies, and so have the same ratio. */
static double ratio_at(Track *track, const Clone *clone, RatioWalk *walk, int32_t passed)
{
    if (!has_ended(walk, passed))
        return ratio_walk_to(walk, passed);
    if (track->ended != clone) {
        track->ended = clone;
        track->ended_at = walk->policies.first < walk->policies.end ? walk->policies.end[-1].end : passed;
        track->final_ratio = ratio_walk_to(walk, passed);
    }
    return track->final_ratio;
}

/* The earlier weights times ratio_walk_to at the first n points, by whole stretches where it can be. */
static void fill_weights(Track *track, int32_t patient, const Clone *clone, const double *earlier, int n)
{
    double *weights = track->weights;
    RatioWalk walk = ratio_walk(track->ratios, patient, clone, track->process);
    for (int j = 0, end; j < n; j = end) {
        if (has_ended(&walk, track->passed[j])) {
            vector_scale(weights + j, ratio_at(track, clone, &walk, track->passed[j]), earlier + j, n - j);
            return;
        }
        ratio_walk_close(&walk, track->passed[j]);
        const Policy *policy = walk.policies.first;
        if (track->passed[j] <= policy->first) {
            end = first_point_past(track, j, n, policy->first + 1);
            vector_scale(weights + j, walk.over, earlier + j, end - j);
        } else if (policy->kind == POLICY_FORBIDDEN) {
            end = first_point_past(track, j, n, policy->end + !policy->event);
            vector_multiply(weights + j, waiting_factors(track, &walk, j, end) + j, earlier + j, end - j);
            if (walk.over != 1)
                vector_scale(weights + j, walk.over, weights + j, end - j);
        } else {
            end = j + 1;
            weights[j] = earlier[j] * ratio_walk_to(&walk, track->passed[j]);
        }
    }
}

/* Once the clone's weights are filled. */
static void find_factors(const ChainFactors *chain, Track *track, int32_t patient, const Clone *clone,
                         const double *earlier, int n)
{
    PolicyList list = clone_policies_on(&track->ratios->plan->clones, clone, track->process);
    track->n_changing = list.first < list.end ? first_point_past(track, 0, n, list.end[-1].end) : 0;
    CalibrationFactor factor = calibration_factor(chain, patient, clone->rules.first, 0, 1);
    for (int j = 0; j <= track->n_changing && j < n; j++) {
        calibration_factor_move(chain, patient, clone->rules.first, track->passed[j],
                                track->weights[j] / earlier[j], &factor);
        track->factors[j] = factor;
    }
}

void clone_weigher_turn_to(CloneWeigher *weigher, int32_t patient, int n)
{
    weigher->patient = patient;
    weigher->n_asked = 0;
    const TimeGrid *grid = weigher->grid;
    ptrdiff_t trial = trials_number(&weigher->trials, patient);
    for (int t = 0; t < grid->n_counts; t++) {
        weigher->tracks[t].passed = grid->passed + (trial * grid->n_counts + t) * grid->n_points;
        weigher->tracks[t].waiting.first = -1;
        weigher->tracks[t].ended = NULL;
    }
    if (!weigher->with_dropout)
        return;
    Track *dropout = &weigher->tracks[PASSED_DROPOUT];
    const Clone *clone = clones_of(&dropout->ratios->plan->clones, patient);
    fill_weights(dropout, patient, clone, weigher->ones, n);
    if (!weigher->chains)
        return;
    find_factors(&weigher->chains[CHAIN_DROPOUT], dropout, patient, clone, weigher->ones, n);
    for (int j = 0; j < n; j++)
        dropout->weights[j] *=
            calibration_factor_under(&dropout->factors[j < dropout->n_changing ? j : dropout->n_changing], 0);
}

static double weight_for_dropout(CloneWeigher *weigher, int32_t losses)
{
    if (!weigher->with_dropout || losses == 0)
        return 1;
    for (unsigned m = 0; m < weigher->n_asked && m < MOMENTS_KEPT; m++)
        if (weigher->losses[m] == losses)
            return weigher->ipcw[m];
    double weight = ratio_of_dropout(weigher->tracks[PASSED_DROPOUT].ratios, weigher->patient, losses);
    if (weigher->chains)
        weight *= calibration_factor_of_dropout(weigher->chains, weigher->patient, losses, weight);
    unsigned slot = weigher->n_asked++ % MOMENTS_KEPT;
    weigher->losses[slot] = losses;
    return weigher->ipcw[slot] = weight;
}

double clone_weight(CloneWeigher *weigher, const Clone *clone, const int32_t *passed, double *factors)
{
    if (!weigher->weighted)
        return 1;
    if (weigher->chains)
        fill(factors + clone->rules.first, 1, (int)span_size(clone->rules));
    double weight = weight_for_dropout(weigher, passed[PASSED_DROPOUT]);
    for (int t = PASSED_TREATMENT; t < weigher->grid->n_counts; t++) {
        Track *track = &weigher->tracks[t];
        double ratio = track->final_ratio;
        if (track->ended != clone || passed[t] < track->ended_at) {
            RatioWalk walk = ratio_walk(track->ratios, weigher->patient, clone, track->process);
            ratio = ratio_at(track, clone, &walk, passed[t]);
        }
        weight *= ratio;
        if (weigher->chains)
            calibration_apply(&weigher->chains[CHAIN_TREATMENT + track->process], weigher->patient,
                              clone->rules, passed[t], ratio, factors);
    }
    return weight;
}

double clone_last_weight(CloneWeigher *weigher, const Clone *clone, double *factors)
{
    for (int t = 0; t < weigher->grid->n_counts; t++)
        weigher->last[t] = weigher->tracks[t].passed[weigher->grid->n_points - 1];
    if (weigher->with_dropout) {
        const Clones *staying = &weigher->tracks[PASSED_DROPOUT].ratios->plan->clones;
        const Policy *loss = clone_violation(staying, clones_of(staying, weigher->patient));
        weigher->last[PASSED_DROPOUT] = loss ? loss->end - 1 : weigher->last[PASSED_DROPOUT];
    }
    return clone_weight(weigher, clone, weigher->last, factors);
}

const double *clone_weights(CloneWeigher *weigher, const Clone *clone, int n)
{
    weigher->n_weights = n;
    weigher->weights = weigher->with_dropout ? weigher->tracks[PASSED_DROPOUT].weights : weigher->ones;
    for (int t = PASSED_TREATMENT; weigher->weighted && t < weigher->grid->n_counts; t++) {
        Track *track = &weigher->tracks[t];
        PolicyList asked = clone_policies_on(&track->ratios->plan->clones, clone, track->process);
        if (asked.first == asked.end && !weigher->chains)
            continue;
        fill_weights(track, weigher->patient, clone, weigher->weights, n);
        if (weigher->chains)
            find_factors(&weigher->chains[CHAIN_TREATMENT + track->process], track, weigher->patient, clone,
                         weigher->weights, n);
        weigher->weights = track->weights;
    }
    return weigher->weights;
}

const double *clone_weights_under(CloneWeigher *weigher, int rule)
{
    const double *weights = weigher->weights;
    for (int t = PASSED_TREATMENT; t < weigher->grid->n_counts; t++, weights = weigher->calibrated) {
        const Track *track = &weigher->tracks[t];
        int j = 0;
        for (; j < track->n_changing; j++)
            weigher->calibrated[j] = weights[j] * calibration_factor_under(&track->factors[j], rule);
        if (j < weigher->n_weights)
            vector_scale(weigher->calibrated + j, calibration_factor_under(&track->factors[j], rule),
                         weights + j, weigher->n_weights - j);
    }
    return weights;
}
