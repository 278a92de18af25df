/* Gauss-Hermite rules for functions that are close to a standard normal density. */
#pragma once

#include "base/context.h"

/* The integral of f / (2 pi)^(dimensions / 2) is about the sum of exp(log_weight) f(node). */
typedef struct {
    int n_nodes;
    double *node; /* a column for each dimension */
    double *log_weight;
} Quadrature;

/* The product of rules with this many points in each dimension. */
Quadrature quadrature_normal(DtrContext *ctx, int dimensions, int points);
