/* Guards against rounding. */
#ifndef DTR_ROUNDING_H
#define DTR_ROUNDING_H

/* For a variance that may have been rounded below 0. fmax would also turn an unknown one, NaN, into 0. */
static inline double rounding_not_negative(double value)
{
    return value < 0 ? 0 : value;
}

#endif
