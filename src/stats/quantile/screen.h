/* Quantile regression on many rows, by way of the few that lie near the fit. */
#ifndef DTR_QUANTILE_SCREEN_H
#define DTR_QUANTILE_SCREEN_H

#include "stats/quantile/simplex.h"

/* Finds an exact minimum, from any vertex->coef. False if rounding got in the way. */
bool quantile_screen_solve(DtrContext *ctx, const QuantileRows *rows, QuantileVertex *vertex);
/* What that takes, unless the band must be widened more than once. */
double quantile_screen_bytes(int32_t n_rows, int n_columns);

#endif
