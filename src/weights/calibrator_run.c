/* Solves for the tilts, stage after stage and rule after rule. */
#include "weights/calibrator_parts.h"

#include <math.h>
#include <string.h>

#include "stats/vector.h"

#define POLL_EVERY 16384
/* Each row's tilt is in a cache line of its own, which a large cohort must fetch ahead. */
#define FETCH_AHEAD 32
/* Newton's decrement, in squared standard errors of a stage's totals. */
#define WHOLE_TOLERANCE 1e-14
#define RESAMPLE_TOLERANCE 1e-3
/* Keeps a product of many tilts within a float. */
#define LEAST_TILT 1e-12
#define MOST_TILT 1e12

typedef struct {
    Calibrator *calibrator;
    ChainState *state;
    const Staying *staying;
    RatioHazards hazards;
    const int32_t *count;
} Pass;

static bool is_of_staying(const Pass *pass)
{
    return pass->state == &pass->calibrator->chains[CHAIN_STAYING];
}

static bool has_started(const Pass *pass, const Step *step)
{
    return step->history >= 0 && pass->calibrator->plan->followers.histories[step->history].started;
}

static double ratio_after(const Pass *pass, const Step *step)
{
    if (is_of_staying(pass))
        return exp(staying_hazard(pass->staying, step->patient, step->to));
    if (!step->to_start)
        return ratio_at(&pass->hazards, step->patient, -1, step->to, false);
    if (!step->kept)
        return 0;
    return ratio_at(&pass->hazards, step->patient, step->history,
                    pass->calibrator->plan->ratios.waited[step->history], has_started(pass, step));
}

static double weight_for_loss(const Pass *pass, const Step *step)
{
    if (!calibrates_staying(pass->calibrator) || is_of_staying(pass))
        return 1;
    double weight = exp(staying_hazard(pass->staying, step->patient, step->losses));
    return weight * calibrator_tilt_of_staying(pass->calibrator, step->patient, step->losses, weight);
}

static void list_members(DtrContext *ctx, const Pass *pass, int stage)
{
    Calibrator *calibrator = pass->calibrator;
    const Steps *steps = &pass->state->chain->steps;
    int32_t n = 0;
    for (int rule = 0; rule < steps->n_rules; rule++)
        calibrator->joining[rule] = -1;
    calibrator->n_front = 0;
    calibrator->first_back = calibrator->capacity;
    for (int32_t place = steps->stage_start[stage]; place < steps->stage_start[stage + 1]; place++) {
        int32_t s = steps->by_stage[place];
        const Step *step = &steps->steps[s];
        double copies = pass->count ? pass->count[step->patient] : 1;
        if (place % POLL_EVERY == 0)
            context_poll(ctx);
        if (copies == 0)
            continue;
        double before = ratio_before(pass->state, step),
               after = pass->state->ratio[s] = ratio_after(pass, step);
        double base = copies * weight_for_loss(pass, step);
        double exposure = step->to_start && !has_started(pass, step) ? 0 : 1 - before / after;
        calibrator->members[n] =
            (Member){.rules = step->rules,
                     .cell = step->cell,
                     .next = calibrator->joining[step->rules.first],
                     .previous_cell = step->previous >= 0 ? steps->steps[step->previous].cell : 0,
                     .x = steps->x + (size_t)place * (size_t)steps->n_traits,
                     .copies = copies,
                     .before = base * before,
                     .kept = step->kept,
                     .after = base * after,
                     .exposure = exposure > LEAST_EXPOSURE ? exposure : 0};
        calibrator->joining[step->rules.first] = n++;
    }
}

static void set_row(Calibrator *calibrator, int n_traits, int32_t row, const Member *member)
{
    calibrator->member[row] = member;
    calibrator->exposure[row] = member->exposure;
    for (int j = 0; j < n_traits; j++)
        calibrator->x[(size_t)j * (size_t)calibrator->capacity + (size_t)row] = member->x[j];
}

/* From the rows of the rule before to this one's. */
static void turn_rows(DtrContext *ctx, Calibrator *calibrator, int n_traits, int rule)
{
    for (int32_t row = calibrator->n_front - 1; row >= 0; row--)
        if (calibrator->member[row]->rules.last < rule)
            set_row(calibrator, n_traits, row, calibrator->member[--calibrator->n_front]);
    for (int32_t row = calibrator->first_back; row < calibrator->capacity; row++)
        if (calibrator->member[row]->rules.last < rule)
            set_row(calibrator, n_traits, row, calibrator->member[calibrator->first_back++]);
    for (int32_t m = calibrator->joining[rule], n = 1; m >= 0; m = calibrator->members[m].next, n++) {
        const Member *member = &calibrator->members[m];
        bool movable = member->kept && member->exposure > 0;
        set_row(calibrator, n_traits, movable ? calibrator->n_front++ : --calibrator->first_back, member);
        if (n % POLL_EVERY == 0)
            context_poll(ctx);
    }
}

typedef struct {
    double weight, copies;
} Total;

/* The weights before the stage, under the rule's tilts so far. */
static Total carry_tilts(Calibrator *calibrator, const float *tilt, int32_t first, int32_t end)
{
    Total total = {0, 0};
    for (int32_t row = first; row < end; row++) {
        const Member *member = calibrator->member[row];
        if (row + FETCH_AHEAD < end)
            __builtin_prefetch(tilt + calibrator->member[row + FETCH_AHEAD]->previous_cell);
        calibrator->carried[row] = tilt[member->previous_cell];
        calibrator->before[row] = calibrator->carried[row] * member->before;
        total.weight += calibrator->before[row];
        total.copies += member->copies;
    }
    return total;
}

/*
 * A wrong model can give one patient more weight than all the rest, which no smooth tilt would undo. So they
 * are cut back first, as in truncated importance sampling, and the tilt restores the totals. Returns the
 * typical weight that one of these rows has to give.
 */
static double cut_back(Calibrator *calibrator, double most, int32_t first, int32_t end)
{
    double sum = 0, squares = 0;
    for (int32_t row = first; row < end; row++) {
        const Member *member = calibrator->member[row];
        double after = member->after * calibrator->carried[row], limit = most * member->copies;
        if (after > limit && member->exposure > 0) {
            calibrator->carried[row] *= limit / after;
            after = limit;
        }
        calibrator->after[row] = after;
        double movable = after * member->exposure;
        sum += movable;
        squares += movable * movable / member->copies;
    }
    return sum > 0 ? squares / sum : 0;
}

/* Returns the sum of the factors. */
static double keep_tilts(const Calibrator *calibrator, ChainState *state, int rule, int32_t first,
                         int32_t end)
{
    for (int32_t row = first; row < end; row++) {
        const Member *member = calibrator->member[row];
        if (row + FETCH_AHEAD < end)
            __builtin_prefetch(state->tilt + calibrator->member[row + FETCH_AHEAD]->cell + rule, 1);
        double tilt = calibrator->carried[row] * calibrator->factor[row];
        state->tilt[member->cell + rule] = (float)(tilt < LEAST_TILT  ? LEAST_TILT
                                                   : tilt > MOST_TILT ? MOST_TILT
                                                                      : tilt);
    }
    return vector_sum(calibrator->factor + first, end - first);
}

/* Fills the rows' weights and the target, which is what the front rows must add up to. Returns as cut_back.
 */
static double weigh_rows(Calibrator *calibrator, const ChainState *state, int rule)
{
    int p = state->chain->steps.n_traits;
    int32_t front = calibrator->n_front, back = calibrator->first_back, end = calibrator->capacity;
    Total movable = carry_tilts(calibrator, state->tilt + rule, 0, front);
    Total others = carry_tilts(calibrator, state->tilt + rule, back, end);
    double most = (movable.weight + others.weight) / sqrt(movable.copies + others.copies);
    cut_back(calibrator, most, back, end);
    for (int32_t row = back; row < end; row++)
        calibrator->before[row] -= calibrator->member[row]->kept ? calibrator->after[row] : 0;
    memset(calibrator->target, 0, (size_t)p * sizeof(double));
    vector_add_dots(calibrator->target, calibrator->x, end, p, calibrator->before, front);
    vector_add_dots(calibrator->target, calibrator->x + back, end, p, calibrator->before + back, end - back);
    return cut_back(calibrator, most, 0, front);
}

static bool calibrate_rule(DtrContext *ctx, const Pass *pass, int stage, int rule)
{
    Calibrator *calibrator = pass->calibrator;
    ChainState *state = pass->state;
    const Chain *chain = state->chain;
    int p = chain->steps.n_traits;
    size_t at = calibration_solution_at(&chain->steps, stage, rule);
    turn_rows(ctx, calibrator, p, rule);
    double typical = weigh_rows(calibrator, state, rule);
    int32_t end = calibrator->capacity, back = calibrator->first_back;
    TiltProblem movable = {.n_rows = calibrator->n_front,
                           .x = calibrator->x,
                           .stride = end,
                           .weight = calibrator->after,
                           .exposure = calibrator->exposure,
                           .target = calibrator->target,
                           .ridge = calibrator->ridge,
                           .tolerance = typical * (pass->count ? RESAMPLE_TOLERANCE : WHOLE_TOLERANCE)};
    vector_scale(calibrator->ridge, typical, chain->steps.ridge, p);
    vector_scale(calibrator->coef, typical > 0, chain->coef + at, p);
    if (movable.n_rows > 0)
        tilt_solve(ctx, state->solver, &movable, calibrator->coef, calibrator->factor, calibrator->excess);
    else
        vector_scale(calibrator->excess, -1, calibrator->target, p);
    if (!pass->count) {
        memcpy(chain->coef + at, calibrator->coef, (size_t)p * sizeof(double));
        memcpy(chain->excess + at, calibrator->excess, (size_t)p * sizeof(double));
    }
    /* Those who leave are at risk until they do, and are tilted as those like them are. */
    TiltProblem others = {end - back, calibrator->x + back, end, NULL, calibrator->exposure + back};
    tilt_factors(state->solver, &others, calibrator->coef, calibrator->factor + back);
    double factors = keep_tilts(calibrator, state, rule, 0, movable.n_rows) +
                     keep_tilts(calibrator, state, rule, back, end);
    return isfinite(typical + calibrator->excess[0] + factors);
}

bool calibrator_run(DtrContext *ctx, Calibrator *calibrator, const Weigher *fits, const int32_t *count)
{
    const WeightPlan *plan = calibrator->plan;
    Pass pass = {.calibrator = calibrator,
                 .staying = fits->staying,
                 .hazards = ratio_hazards(&plan->ratios, &plan->initiation, fits->starting, fits->workspace),
                 .count = count};
    for (pass.state = calibrator->chains; pass.state < calibrator->chains + N_CHAINS; pass.state++) {
        const Steps *steps = &pass.state->chain->steps;
        for (int stage = 0; stage < steps->n_stages; stage++) {
            list_members(ctx, &pass, stage);
            for (int rule = 0; rule < steps->n_rules; rule++) {
                if (!calibrate_rule(ctx, &pass, stage, rule))
                    return false;
                context_poll(ctx);
            }
        }
    }
    return true;
}
