/*
 * Each stage has one set of equations for each rule. Its rows are the steps of that stage whose clones cover
 * the rule. Neighbouring rules share most of them, so the rows are kept from one rule to the next.
 */
#include "weights/calibrator.h"

#include <math.h>
#include <string.h>

#include "stats/calibration_solver.h"
#include "stats/vector.h"

/* Each row's factor is in a cache line of its own, which a large cohort must fetch ahead. */
#define FETCH_AHEAD 32
/* Newton's decrement, in squared standard errors of a stage's totals. */
#define WHOLE_TOLERANCE 1e-14
#define RESAMPLE_TOLERANCE 1e-3
/* Keeps a product of many factors within a float. */
#define LEAST_FACTOR 1e-12
#define MOST_FACTOR 1e12

/* A counted step of the stage in hand. Its weights are of all copies, and without the rule's factors. */
typedef struct {
    GroupSpan rules;
    int32_t cell, previous_cell;
    int32_t next; /* the next member with the same first rule, or -1 */
    const float *x;
    bool uncensored;
    double copies, before, after, exposure; /* if it is censored, the last two are until then */
} Member;

struct Calibrator {
    int n_chains;
    ChainFactors *chains;
    CalibrationSolver **solvers; /* for each chain */
    double *others;              /* for each step of the chain in hand: see other_weights */
    Member *members;
    int32_t *joining; /* for each rule, the first member whose first rule it is, or -1 */
    /* One rule's rows: those whose weights can move from the front, and the others from the back. */
    int32_t capacity, n_front, first_back;
    const Member **member;
    double *x; /* covariates x capacity */
    double *before, *after, *exposure, *factor;
    double *carried;                        /* the factor before the stage, times any cut */
    double *target, *ridge, *coef, *excess; /* for each covariate */
};

/* The most steps in a chain, in a stage, of those under one rule, and of covariates. */
typedef struct {
    int32_t steps, members, rows;
    int covariates;
} Room;

static Room room_for(const Calibration *calibration)
{
    Room room = {0};
    for (int c = 0; c < calibration->n_chains; c++) {
        const CalibrationSteps *steps = &calibration->chains[c].steps;
        for (int stage = 0; stage < steps->n_stages; stage++)
            room.members =
                (int32_t)fmax(room.members, steps->stage_start[stage + 1] - steps->stage_start[stage]);
        room.steps = (int32_t)fmax(room.steps, steps->n_steps);
        room.rows = (int32_t)fmax(room.rows, fmin(room.members, steps->n_patients));
        room.covariates = (int)fmax(room.covariates, steps->n_covariates);
    }
    return room;
}

Calibrator *calibrator_create(DtrContext *ctx, const Calibration *calibration)
{
    Room room = room_for(calibration);
    int n_chains = calibration->n_chains;
    Calibrator *calibrator = NEW(ctx, Calibrator, 1);
    *calibrator = (Calibrator){.n_chains = n_chains,
                               .chains = NEW(ctx, ChainFactors, n_chains),
                               .solvers = NEW(ctx, CalibrationSolver *, n_chains),
                               .others = NEW(ctx, double, room.steps),
                               .members = NEW(ctx, Member, room.members),
                               .joining = NEW(ctx, int32_t, calibration->chains[n_chains - 1].steps.n_rules),
                               .capacity = room.rows,
                               .member = NEW(ctx, const Member *, room.rows),
                               .x = NEW(ctx, double, (size_t)room.rows *(size_t)room.covariates),
                               .before = NEW(ctx, double, room.rows),
                               .after = NEW(ctx, double, room.rows),
                               .exposure = NEW(ctx, double, room.rows),
                               .factor = NEW(ctx, double, room.rows),
                               .carried = NEW(ctx, double, room.rows),
                               .target = NEW(ctx, double, room.covariates),
                               .ridge = NEW(ctx, double, room.covariates),
                               .coef = NEW(ctx, double, room.covariates),
                               .excess = NEW(ctx, double, room.covariates)};
    for (int c = 0; c < n_chains; c++) {
        const CalibrationSteps *steps = &calibration->chains[c].steps;
        calibrator->chains[c] = (ChainFactors){&calibration->chains[c], NEW(ctx, double, steps->n_steps),
                                               NEW(ctx, float, steps->n_cells)};
        calibrator->solvers[c] = calibration_solver(ctx, steps->n_covariates);
        for (int rule = 0; rule < steps->n_rules; rule++)
            calibrator->chains[c].factor[rule] = 1;
    }
    return calibrator;
}

/* The calibration of one chain, under one set of fits. */
typedef struct {
    Calibrator *calibrator;
    ChainFactors *chain;
    CalibrationSolver *solver;
    const Ratios *ratios;
    int process;
    const Ratios *dropout; /* NULL unless its calibrated weights come before this chain's */
    const int32_t *count;
} Pass;

static double ratio_after(const Pass *pass, const CalibrationStep *step)
{
    const Clone *clone = &pass->ratios->plan->clones.clones[step->clone];
    return step->is_grace && !step->uncensored
               ? 0
               : ratio_of_process(pass->ratios, step->patient, clone, pass->process, step->to);
}

/* What else the clone's weight holds as the step begins. */
static double other_weights(const Pass *pass, const CalibrationStep *step)
{
    const CalibrationSteps *steps = &pass->chain->chain->steps;
    double weight = 1;
    if (pass->dropout) {
        weight = ratio_of_dropout(pass->dropout, step->patient, step->losses);
        weight *=
            calibration_factor_of_dropout(pass->calibrator->chains, step->patient, step->losses, weight);
    }
    for (int p = 0; p < steps->n_others; p++)
        if (p != pass->process)
            weight *=
                ratio_of_process(pass->ratios, step->patient, &pass->ratios->plan->clones.clones[step->clone],
                                 p, steps->others[(step - steps->steps) * steps->n_others + p]);
    return weight;
}

/* No ratio depends on this chain's factors, so all are found first, in the order of the patients. */
static void weigh_steps(DtrContext *ctx, const Pass *pass)
{
    const CalibrationSteps *steps = &pass->chain->chain->steps;
    for (int32_t s = 0; s < steps->n_steps; s++) {
        const CalibrationStep *step = &steps->steps[s];
        if (!pass->count || pass->count[step->patient] > 0) {
            pass->chain->ratio[s] = ratio_after(pass, step);
            pass->calibrator->others[s] = other_weights(pass, step);
        }
        context_poll_at(ctx, s);
    }
}

static void list_members(DtrContext *ctx, const Pass *pass, int stage)
{
    Calibrator *calibrator = pass->calibrator;
    const CalibrationSteps *steps = &pass->chain->chain->steps;
    int32_t n = 0;
    for (int rule = 0; rule < steps->n_rules; rule++)
        calibrator->joining[rule] = -1;
    calibrator->n_front = 0;
    calibrator->first_back = calibrator->capacity;
    for (int32_t place = steps->stage_start[stage]; place < steps->stage_start[stage + 1]; place++) {
        int32_t s = steps->by_stage[place];
        const CalibrationStep *step = &steps->steps[s];
        double copies = pass->count ? pass->count[step->patient] : 1;
        context_poll_at(ctx, place);
        if (copies == 0)
            continue;
        double before = chain_ratio_before(pass->chain, step), after = pass->chain->ratio[s];
        double base = copies * calibrator->others[s];
        double exposure = step->is_grace && !step->met ? 0 : 1 - before / after;
        calibrator->members[n] =
            (Member){.rules = step->rules,
                     .cell = step->cell,
                     .next = calibrator->joining[step->rules.first],
                     .previous_cell = step->previous >= 0 ? steps->steps[step->previous].cell : 0,
                     .x = steps->x + (size_t)place * (size_t)steps->n_covariates,
                     .copies = copies,
                     .before = base * before,
                     .uncensored = step->uncensored,
                     .after = base * after,
                     .exposure = exposure > LEAST_EXPOSURE ? exposure : 0};
        calibrator->joining[step->rules.first] = n++;
    }
}

static void set_row(Calibrator *calibrator, int n_covariates, int32_t row, const Member *member)
{
    calibrator->member[row] = member;
    calibrator->exposure[row] = member->exposure;
    for (int j = 0; j < n_covariates; j++)
        calibrator->x[(size_t)j * (size_t)calibrator->capacity + (size_t)row] = member->x[j];
}

/* From the rows of the rule before to this one's. */
static void turn_rows(DtrContext *ctx, Calibrator *calibrator, int n_covariates, int rule)
{
    for (int32_t row = calibrator->n_front - 1; row >= 0; row--)
        if (calibrator->member[row]->rules.last < rule)
            set_row(calibrator, n_covariates, row, calibrator->member[--calibrator->n_front]);
    for (int32_t row = calibrator->first_back; row < calibrator->capacity; row++)
        if (calibrator->member[row]->rules.last < rule)
            set_row(calibrator, n_covariates, row, calibrator->member[calibrator->first_back++]);
    for (int32_t m = calibrator->joining[rule], n = 1; m >= 0; m = calibrator->members[m].next, n++) {
        const Member *member = &calibrator->members[m];
        bool movable = member->uncensored && member->exposure > 0;
        set_row(calibrator, n_covariates, movable ? calibrator->n_front++ : --calibrator->first_back, member);
        context_poll_at(ctx, n);
    }
}

typedef struct {
    double weight, copies;
} Total;

/* The weights before the stage, under the rule's factors so far. */
static Total carry_factors(Calibrator *calibrator, const float *factor, int32_t first, int32_t end)
{
    Total total = {0, 0};
    for (int32_t row = first; row < end; row++) {
        const Member *member = calibrator->member[row];
        if (row + FETCH_AHEAD < end)
            __builtin_prefetch(factor + calibrator->member[row + FETCH_AHEAD]->previous_cell);
        calibrator->carried[row] = factor[member->previous_cell];
        calibrator->before[row] = calibrator->carried[row] * member->before;
        total.weight += calibrator->before[row];
        total.copies += member->copies;
    }
    return total;
}

/*
 * A wrong model can give one patient more weight than all the rest, which no smooth factor would undo. So
 * they are cut back first, as in truncated importance sampling, and the factors restore the totals. Returns
 * the typical weight that one of these rows has to give.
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
static double keep_factors(const Calibrator *calibrator, ChainFactors *chain, int rule, int32_t first,
                           int32_t end)
{
    for (int32_t row = first; row < end; row++) {
        const Member *member = calibrator->member[row];
        if (row + FETCH_AHEAD < end)
            __builtin_prefetch(chain->factor + calibrator->member[row + FETCH_AHEAD]->cell + rule, 1);
        double product = calibrator->carried[row] * calibrator->factor[row];
        chain->factor[member->cell + rule] = (float)(product < LEAST_FACTOR  ? LEAST_FACTOR
                                                     : product > MOST_FACTOR ? MOST_FACTOR
                                                                             : product);
    }
    return vector_sum(calibrator->factor + first, end - first);
}

/* Fills the rows' weights, and the target that the front rows must add up to. Returns as cut_back. */
static double weigh_rows(Calibrator *calibrator, const ChainFactors *chain, int rule)
{
    int p = chain->chain->steps.n_covariates;
    int32_t front = calibrator->n_front, back = calibrator->first_back, end = calibrator->capacity;
    Total movable = carry_factors(calibrator, chain->factor + rule, 0, front);
    Total others = carry_factors(calibrator, chain->factor + rule, back, end);
    double most = (movable.weight + others.weight) / sqrt(movable.copies + others.copies);
    cut_back(calibrator, most, back, end);
    for (int32_t row = back; row < end; row++)
        calibrator->before[row] -= calibrator->member[row]->uncensored ? calibrator->after[row] : 0;
    memset(calibrator->target, 0, (size_t)p * sizeof(double));
    vector_add_dots(calibrator->target, calibrator->x, end, p, calibrator->before, front);
    vector_add_dots(calibrator->target, calibrator->x + back, end, p, calibrator->before + back, end - back);
    return cut_back(calibrator, most, 0, front);
}

static bool calibrate_rule(DtrContext *ctx, const Pass *pass, int stage, int rule)
{
    Calibrator *calibrator = pass->calibrator;
    const Chain *chain = pass->chain->chain;
    int p = chain->steps.n_covariates;
    size_t at = calibration_solution_at(&chain->steps, stage, rule);
    turn_rows(ctx, calibrator, p, rule);
    double typical = weigh_rows(calibrator, pass->chain, rule);
    int32_t end = calibrator->capacity, back = calibrator->first_back;
    CalibrationProblem movable = {.n_rows = calibrator->n_front,
                                  .x = calibrator->x,
                                  .stride = end,
                                  .weight = calibrator->after,
                                  .exposure = calibrator->exposure,
                                  .target = calibrator->target,
                                  .ridge = calibrator->ridge,
                                  .tolerance =
                                      typical * (pass->count ? RESAMPLE_TOLERANCE : WHOLE_TOLERANCE)};
    vector_scale(calibrator->ridge, typical, chain->steps.ridge, p);
    vector_scale(calibrator->coef, typical > 0, chain->coef + at, p);
    if (movable.n_rows > 0)
        calibration_solve(ctx, pass->solver, &movable, calibrator->coef, calibrator->factor,
                          calibrator->excess);
    else
        vector_scale(calibrator->excess, -1, calibrator->target, p);
    if (!pass->count) {
        memcpy(chain->coef + at, calibrator->coef, (size_t)p * sizeof(double));
        memcpy(chain->excess + at, calibrator->excess, (size_t)p * sizeof(double));
    }
    /* A censored clone is at risk until then, and gets the factor that those like it get. */
    CalibrationProblem others = {end - back, calibrator->x + back, end, NULL, calibrator->exposure + back};
    calibration_factors(pass->solver, &others, calibrator->coef, calibrator->factor + back);
    double factors = keep_factors(calibrator, pass->chain, rule, 0, movable.n_rows) +
                     keep_factors(calibrator, pass->chain, rule, back, end);
    return isfinite(typical + calibrator->excess[0] + factors);
}

const ChainFactors *calibrator_run(DtrContext *ctx, Calibrator *calibrator, const Ratios *treatment,
                                   const Ratios *dropout, const int32_t *count)
{
    bool with_dropout = calibrator->chains[CHAIN_DROPOUT].chain->steps.n_stages > 0;
    for (int c = 0; c < calibrator->n_chains; c++) {
        Pass pass = {.calibrator = calibrator,
                     .chain = &calibrator->chains[c],
                     .solver = calibrator->solvers[c],
                     .ratios = c == CHAIN_DROPOUT ? dropout : treatment,
                     .process = c == CHAIN_DROPOUT ? 0 : c - CHAIN_TREATMENT,
                     .dropout = c != CHAIN_DROPOUT && with_dropout ? dropout : NULL,
                     .count = count};
        const CalibrationSteps *steps = &pass.chain->chain->steps;
        weigh_steps(ctx, &pass);
        for (int stage = 0; stage < steps->n_stages; stage++) {
            list_members(ctx, &pass, stage);
            for (int rule = 0; rule < steps->n_rules; rule++) {
                if (!calibrate_rule(ctx, &pass, stage, rule))
                    return NULL;
                context_poll(ctx);
            }
        }
    }
    return calibrator->chains;
}
