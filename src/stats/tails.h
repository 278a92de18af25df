/* Quantiles of distributions, where GSL's own inverses fail to converge for ordinary arguments. */
#ifndef DTR_TAILS_H
#define DTR_TAILS_H

/* What a Beta(a, b) variable exceeds with probability `tail`. 1 if b is 0; NaN for arguments out of range. */
double tails_beta_quantile(double tail, double a, double b);

#endif
