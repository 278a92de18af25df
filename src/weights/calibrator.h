/* One process's room for calibrating, and the tilts that its latest run left. */
#ifndef DTR_CALIBRATOR_H
#define DTR_CALIBRATOR_H

#include "weights/calibration.h"

double calibrator_bytes(const WeightPlan *plan);
Calibrator *calibrator_create(DtrContext *ctx, const WeightPlan *plan);
/* Gives back the larger part of its memory. */
void calibrator_free(DtrContext *ctx, Calibrator *calibrator);
/*
 * Under the weigher's latest fits. With a `count` of NULL it solves for the whole cohort, and keeps that in
 * the plan for resamples to start from. False if a weight is not finite.
 */
bool calibrator_run(DtrContext *ctx, Calibrator *calibrator, const Weigher *fits, const int32_t *count);

/* What a weight is multiplied by at some moment, under each rule up to `last_rule`. A wait's comes by
 * degrees. */
typedef struct {
    const float *before, *after;
    double share;
    int last_rule;
} Tilt;

static inline double tilt_under(const Tilt *tilt, int rule)
{
    return tilt->before[rule] + tilt->share * ((double)tilt->after[rule] - tilt->before[rule]);
}

/*
 * Of a counted patient under `rule` and those above it that are alike. They have passed `waited` times of
 * starting, or with -1 have started, and `ratio` is their likelihood ratio then.
 */
Tilt calibrator_tilt(const Calibrator *calibrator, int32_t patient, int rule, int32_t waited, double ratio);
/* The same for `weight`, their weight for drop-out after so many times of loss. */
double calibrator_tilt_of_staying(const Calibrator *calibrator, int32_t patient, int32_t losses,
                                  double weight);

#endif
