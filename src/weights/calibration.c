#include "weights/calibration.h"

#include <math.h>
#include <string.h>

#include "stats/tilt.h"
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
/* A smaller chance of leaving is rounding. */
#define LEAST_EXPOSURE 1e-9

static size_t solution_at(const Steps *steps, int stage, int rule)
{
    return ((size_t)stage * (size_t)steps->n_rules + (size_t)rule) * (size_t)steps->n_traits;
}

static size_t solution_size(const Steps *steps)
{
    return solution_at(steps, steps->n_stages, 0);
}

bool calibration_plan(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes,
                      const NumberList *horizons, WeightPlan *plan)
{
    const Weighting *weighting = &(Weighting){cohort, regimes, horizons, plan};
    Calibration *calibration = plan->calibration = NEW(ctx, Calibration, 1);
    if (dropout_has_terms(plan->dropout) &&
        !steps_of_staying(ctx, weighting, &calibration->chains[CHAIN_STAYING].steps))
        return false;
    if (!steps_of_rules(ctx, weighting, &calibration->chains[CHAIN_RULES].steps))
        return false;
    for (Chain *chain = calibration->chains; chain < calibration->chains + N_CHAINS; chain++) {
        if (!context_afford(ctx, 2.0 * (double)solution_size(&chain->steps) * sizeof(double), "calibration",
                            "Use fewer rules or covariates, or raise dtr.max_memory."))
            return false;
        chain->coef = NEW_SHARED(ctx, double, solution_size(&chain->steps));
        chain->excess = NEW(ctx, double, solution_size(&chain->steps));
    }
    return true;
}

void calibration_share(Share *share, Calibration *calibration)
{
    for (Chain *chain = calibration->chains; chain < calibration->chains + N_CHAINS; chain++) {
        steps_share(share, &chain->steps);
        SHARE_ARRAY(share, chain->coef, solution_size(&chain->steps));
    }
}

static double gain_by(const Chain *chain, int rule, int trait, double horizon)
{
    const Steps *steps = &chain->steps;
    double gain = 0;
    for (int stage = 0; stage < steps->n_stages; stage++)
        if (steps->stage_time[stage] <= horizon)
            gain += chain->excess[solution_at(steps, stage, rule) + (size_t)trait];
    return gain / steps->n_patients;
}

Remainder calibration_remainder(const Chain *chain, int rule, double horizon)
{
    double total = gain_by(chain, rule, 0, horizon);
    Remainder worst = {NULL, total};
    for (int j = 1; j < chain->steps.n_traits; j++) {
        const Trait *trait = &chain->steps.traits[j];
        double gain =
            trait->label ? (gain_by(chain, rule, j, horizon) - total * trait->mean) / trait->std_dev : 0;
        if (fabs(gain) > fabs(worst.gain))
            worst = (Remainder){trait->label, gain};
    }
    return worst;
}

/* A counted step of the stage in hand. Its weights are of all copies, and without the rule's tilts. */
typedef struct {
    GroupSpan rules;
    int32_t cell, previous_cell;
    int32_t next; /* the next member with the same first rule, or -1 */
    const float *x;
    bool kept;
    double copies, before, after, exposure; /* for one who leaves, the last two are until they do */
} Member;

typedef struct {
    const Chain *chain;
    double *ratio; /* after each step; for one who leaves, until they do */
    float *tilt;   /* for each cell, the product of the tilts so far */
    TiltSolver *solver;
} ChainState;

struct Calibrator {
    const WeightPlan *plan;
    ChainState chains[N_CHAINS];
    Member *members;
    int32_t *joining; /* for each rule, the first member whose first rule it is, or -1 */
    /*
     * One rule's rows. Those that can be tilted fill them from the front, and the others from the back.
     * Neighbouring rules share most of them, so they are kept from one rule to the next.
     */
    int32_t capacity, n_front, first_back;
    const Member **member;
    double *x, *before, *after, *exposure, *factor;
    double *carried; /* the tilt before the stage, times any cut */
    double *target, *ridge, *coef, *excess;
};

/* The most steps in a stage, of those under one rule, and of traits. */
typedef struct {
    int32_t members, rows;
    int traits;
} Room;

static Room room_for(const Calibration *calibration)
{
    Room room = {0};
    for (const Chain *chain = calibration->chains; chain < calibration->chains + N_CHAINS; chain++) {
        const Steps *steps = &chain->steps;
        for (int stage = 0; stage < steps->n_stages; stage++)
            room.members =
                (int32_t)fmax(room.members, steps->stage_start[stage + 1] - steps->stage_start[stage]);
        room.traits = steps->n_traits > room.traits ? steps->n_traits : room.traits;
    }
    room.rows = (int32_t)fmin(room.members, calibration->chains[CHAIN_RULES].steps.n_patients);
    return room;
}

double calibrator_bytes(const WeightPlan *plan)
{
    Room room = room_for(plan->calibration);
    double bytes = (double)room.members * sizeof(Member) +
                   ((double)room.rows + 2 * room.traits) * (room.traits + 6) * sizeof(double);
    for (int c = 0; c < N_CHAINS; c++) {
        const Steps *steps = &plan->calibration->chains[c].steps;
        bytes += (double)steps->n_steps * sizeof(double) + (double)steps->n_cells * sizeof(float);
    }
    return bytes;
}

Calibrator *calibrator_create(DtrContext *ctx, const WeightPlan *plan)
{
    Room room = room_for(plan->calibration);
    Calibrator *calibrator = NEW(ctx, Calibrator, 1);
    *calibrator = (Calibrator){.plan = plan,
                               .members = NEW(ctx, Member, room.members),
                               .joining = NEW(ctx, int32_t, plan->followers.n_rules),
                               .capacity = room.rows,
                               .member = NEW(ctx, const Member *, room.rows),
                               .x = NEW(ctx, double, (size_t)room.rows *(size_t)room.traits),
                               .before = NEW(ctx, double, room.rows),
                               .after = NEW(ctx, double, room.rows),
                               .exposure = NEW(ctx, double, room.rows),
                               .factor = NEW(ctx, double, room.rows),
                               .carried = NEW(ctx, double, room.rows),
                               .target = NEW(ctx, double, room.traits),
                               .ridge = NEW(ctx, double, room.traits),
                               .coef = NEW(ctx, double, room.traits),
                               .excess = NEW(ctx, double, room.traits)};
    for (int c = 0; c < N_CHAINS; c++) {
        const Chain *chain = &plan->calibration->chains[c];
        calibrator->chains[c] =
            (ChainState){chain, NEW(ctx, double, chain->steps.n_steps), NEW(ctx, float, chain->steps.n_cells),
                         tilt_solver(ctx, chain->steps.n_traits)};
        for (int rule = 0; rule < chain->steps.n_rules; rule++)
            calibrator->chains[c].tilt[rule] = 1;
    }
    return calibrator;
}

void calibrator_free(DtrContext *ctx, Calibrator *calibrator)
{
    context_free(ctx, calibrator->members);
    context_free(ctx, calibrator->x);
    for (int c = 0; c < N_CHAINS; c++) {
        context_free(ctx, calibrator->chains[c].ratio);
        context_free(ctx, calibrator->chains[c].tilt);
    }
}

static double ratio_before(const ChainState *state, const Step *step)
{
    return step->previous >= 0 ? state->ratio[step->previous] : 1;
}

static Tilt tilt_at(const ChainState *state, int32_t patient, int rule, int32_t passed, double ratio)
{
    const Steps *steps = &state->chain->steps;
    Tilt tilt = {state->tilt, state->tilt, 0, steps->n_rules - 1};
    for (int32_t s = steps->first_step[patient]; s < steps->first_step[patient + 1]; s++) {
        const Step *step = &steps->steps[s];
        if (step->rules.last < rule)
            continue;
        int alike = step->rules.first > rule ? step->rules.first - 1 : step->rules.last;
        tilt.last_rule = alike < tilt.last_rule ? alike : tilt.last_rule;
        if (step->rules.first > rule)
            continue;
        if (passed >= 0 && (step->to_start || passed <= step->from))
            break;
        tilt.after = state->tilt + step->cell;
        if (passed >= 0 && passed < step->to) {
            double before = ratio_before(state, step), exposure = 1 - before / state->ratio[s];
            tilt.share = exposure > LEAST_EXPOSURE ? fmin(fmax((1 - before / ratio) / exposure, 0), 1) : 0;
            break;
        }
        tilt.before = tilt.after;
    }
    return tilt;
}

Tilt calibrator_tilt(const Calibrator *calibrator, int32_t patient, int rule, int32_t waited, double ratio)
{
    return tilt_at(&calibrator->chains[CHAIN_RULES], patient, rule, waited, ratio);
}

double calibrator_tilt_of_staying(const Calibrator *calibrator, int32_t patient, int32_t losses,
                                  double weight)
{
    const ChainState *state = &calibrator->chains[CHAIN_STAYING];
    if (state->chain->steps.n_stages == 0)
        return 1;
    Tilt tilt = tilt_at(state, patient, 0, losses, weight);
    return tilt_under(&tilt, 0);
}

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
    if (pass->calibrator->chains[CHAIN_STAYING].chain->steps.n_stages == 0 || is_of_staying(pass))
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
    size_t at = solution_at(&chain->steps, stage, rule);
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
