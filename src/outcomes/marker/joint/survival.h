/*
 * The likelihood of one patient's survival, as a function of their random effects.
 *
 * The effects are written as mean + root x, where x is standard normal given the measurements. In each
 * segment of follow-up the log hazard depends on x through one number, the level. So the death design is made
 * at a few levels around the expected one, and interpolated: exactly if it is linear in the level, and
 * otherwise by cubics (Catmull-Rom) that go on as straight lines.
 */
#pragma once

#include "outcomes/marker/joint/parts.h"
#include "stats/random.h"

#define SURVIVAL_MAX_LEVELS 25

typedef struct {
    const double *coef, *baseline;
} DeathHazard;

/* A segment at risk, or the death itself. */
typedef struct {
    bool is_death;
    int interval;
    double spacing;                         /* between the levels */
    double pull[MIXED_MAX_RANDOM];          /* the level is at middle + pull' x, counted in levels */
    double log_hazard[SURVIVAL_MAX_LEVELS]; /* at each level */
    double *fixed, *random, *death;         /* design rows; of death, one for each level */
} SurvivalPiece;

typedef struct {
    const DeathFit *death;
    Path path;
    int n_effects, n_levels, n_pieces;
    double middle;
    SurvivalPiece *pieces;
    DeathSegment *segments;
    double mode[MIXED_MAX_RANDOM]; /* of x given survival too */
    Small root;                    /* of the covariance of x, by the curvature at the mode */
    double log_root_determinant;
} Survival;

Survival *survival_new(DtrContext *ctx, const JointModel *model, const DeathFit *death);
void survival_load(Survival *survival, int32_t patient, const double *fixed, const MixedEffects *given,
                   const DeathHazard *hazard);
/* Draws x given the measurements and the survival. */
void survival_draw(const Survival *survival, Random *random, double *x);

/* How a value at some place follows from those at four neighbouring levels, and how its slope does. */
typedef struct {
    int level[4];
    double weight[4], slope[4];
} Stencil;

static inline Stencil survival_stencil(int n_levels, double place)
{
    int last = n_levels - 1;
    if (!(place > 0) || place >= last || n_levels == 2) {
        int low = place > 0 ? last - 1 : 0;
        return (Stencil){{low, low + 1, low, low}, {low + 1 - place, place - low}, {-1, 1}};
    }
    int low = (int)place;
    double t = place - low, s = 1 - t;
    /* Hermite's cubic, with slopes from the neighbours on either side, or from the chord at an end. */
    int before = low > 0 ? low - 1 : low, after = low + 1 < last ? low + 2 : low + 1;
    double into = low > 0 ? 0.5 : 1, out = low + 1 < last ? 0.5 : 1;
    double rise = t * t * (3 - 2 * t), leave = into * t * s * s, arrive = -out * t * t * s;
    double d_rise = 6 * t * s, d_leave = into * s * (1 - 3 * t), d_arrive = out * t * (3 * t - 2);
    return (Stencil){{before, low, low + 1, after},
                     {-leave, 1 - rise - arrive, rise + leave, arrive},
                     {-d_leave, -d_rise - d_arrive, d_rise + d_leave, d_arrive}};
}

/* The log hazard at a place, and its slope. */
static inline double survival_log_hazard(int n_levels, const SurvivalPiece *piece, double place,
                                         double *slope)
{
    const double *at = piece->log_hazard;
    if (n_levels == 2) {
        *slope = at[1] - at[0];
        return at[0] + place * *slope;
    }
    Stencil stencil = survival_stencil(n_levels, place);
    double value = 0, rate = 0;
    for (int k = 0; k < 4; k++) {
        value += stencil.weight[k] * at[stencil.level[k]];
        rate += stencil.slope[k] * at[stencil.level[k]];
    }
    *slope = rate;
    return value;
}
