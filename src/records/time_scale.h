/* Times that are numbers: their units, and the rounding that arithmetic leaves in them. */
#ifndef DTR_TIME_SCALE_H
#define DTR_TIME_SCALE_H

/* Days. Times this close are one time, as in R's survival. */
#define TIME_ROUNDING 1.5e-8

#define TIME_YEAR 365.25
#define TIME_MONTH (TIME_YEAR / 12)

/* The whole hour or minute that `days` is but for rounding, or else `days`. */
double time_scale_tidy(double days);
/* The days from `origin` to `time`, both in units of `unit` days. */
double time_scale_elapsed(double origin, double time, double unit);

#endif
