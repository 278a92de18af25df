#include "weights/calibrator_parts.h"

#include <math.h>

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
    if (!calibrates_staying(calibrator))
        return 1;
    Tilt tilt = tilt_at(&calibrator->chains[CHAIN_STAYING], patient, 0, losses, weight);
    return tilt_under(&tilt, 0);
}
