/* Pooling of estimates over imputations, and the critical values of their intervals. */
#pragma once

typedef struct {
    double estimate, variance;
    double df; /* infinite where the imputations agree */
    double missing_information;
} Pooled;

/* Rubin's rules for m imputations, from the estimates' mean and variance and the mean of their variances. */
Pooled pool_rubin(int m, double mean, double between, double within);
/* Von Hippel and Bartlett's rule, from the mean squares between and within b resamples of m imputations. */
Pooled pool_bootstrap(int b, int m, double mean, double between_square, double within_square);
/* The multiple of the standard error for a two-sided interval: Student's t, or normal at infinite df. */
double pool_critical_value(double level, double df);

/* What a Beta(a, b) variable exceeds with probability `tail`. 1 if b is 0; NaN for arguments out of range. */
double pool_beta_quantile(double tail, double a, double b);
