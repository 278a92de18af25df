/*
 * The limits come from the sites' limits alone, so neither the level nor the way they were found need be
 * known.
 *
 * Each reach from an estimate to a limit is a symmetric spread plus a lean. Spreads add in squares, as
 * standard errors do. A lean stands for the third cumulant over the second (Cornish and Fisher), so leans are
 * averaged, and fade as sites are added. Adding whole reaches in squares would keep the skew of one site, and
 * miss too often on the short side. One site gets its own limits back, and K equal sites with no event get
 * one Kth of their upper limit, which is Poisson's exact one for them all.
 */
#include "sites/combination.h"

#include <math.h>

enum { BELOW = -1, ABOVE = 1 };

static double reach_of(Interval interval, int side)
{
    double reach = side * ((side == ABOVE ? interval.upper : interval.lower) - interval.estimate);
    return reach < 0 ? 0 : reach;
}

double combination_spread(Interval interval)
{
    return sqrt(reach_of(interval, BELOW)) * sqrt(reach_of(interval, ABOVE));
}

static double reach_of_mean(const Addend *addends, int n, double spread, int side)
{
    double squares = 0, leans = 0;
    for (int i = 0; i < n; i++) {
        double reach = addends[i].weight * reach_of(addends[i].interval, side);
        squares += reach * reach;
        leans += reach * reach * (reach - addends[i].weight * addends[i].spread);
    }
    if (!(squares > 0))
        return squares;
    double all_skew = sqrt(squares), reach = spread + leans / squares;
    return fmin(fmax(reach, fmin(spread, all_skew)), fmax(spread, all_skew));
}

Addend combination_mean(const Addend *addends, int n)
{
    Interval sums = {0};
    double spread = 0, total = 0;
    for (int i = 0; i < n; i++) {
        double weight = addends[i].weight;
        total += weight;
        sums.estimate += weight * addends[i].interval.estimate;
        sums.lower += weight * addends[i].interval.lower;
        sums.upper += weight * addends[i].interval.upper;
        sums.std_error = hypot(sums.std_error, weight * addends[i].interval.std_error);
        spread = hypot(spread, weight * addends[i].spread);
    }
    /* Dividing by the total, which is 1 but for rounding, keeps a mean of ones from passing 1. */
    Interval mean = {sums.estimate / total, sums.std_error, NAN, NAN};
    if (!isnan(spread + sums.lower + sums.upper)) {
        /* The mean of the sites' limits is within the measure's range, whatever that is. */
        mean.lower = fmax(mean.estimate - reach_of_mean(addends, n, spread, BELOW), sums.lower / total);
        mean.upper = fmin(mean.estimate + reach_of_mean(addends, n, spread, ABOVE), sums.upper / total);
    }
    return (Addend){1, mean, spread};
}

double combination_heterogeneity(const Addend *addends, int n)
{
    double total = 0, sum = 0, q = 0;
    for (int i = 0; i < n; i++) {
        Interval site = addends[i].interval;
        if (n < 2 || !(site.std_error > 0))
            return NAN;
        total += 1 / (site.std_error * site.std_error);
        sum += site.estimate / (site.std_error * site.std_error);
    }
    for (int i = 0; i < n; i++)
        q += pow((addends[i].interval.estimate - sum / total) / addends[i].interval.std_error, 2);
    return q <= n - 1 ? 0 : 1 - (n - 1) / q;
}
