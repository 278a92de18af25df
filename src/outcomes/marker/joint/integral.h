/* The full log-likelihood of marker and death, and its score, by adaptive Gauss-Hermite quadrature. */
#ifndef DTR_JOINT_INTEGRAL_H
#define DTR_JOINT_INTEGRAL_H

#include "outcomes/marker/joint/parts.h"

typedef struct JointIntegral JointIntegral;

/* `fit` gives the layout of the parameters and the grid of death times. `count` may be NULL. */
JointIntegral *joint_integral_new(DtrContext *ctx, const JointModel *model, const JointFit *fit,
                                  const int32_t *count);
/* The parameters are those of a JointFit, then the log of each interval's baseline. */
double joint_integral(DtrContext *ctx, JointIntegral *integral, const double *parameters, double *score);

#endif
