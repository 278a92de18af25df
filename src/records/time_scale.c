#include "records/time_scale.h"

#include <math.h>

#include "records/calendar.h"
#include "records/cohort.h"

#define HOURS_PER_DAY 24
#define MINUTES_PER_DAY 1440

/* The finer grid has the tighter tolerance, so that continuous times are hardly ever near either. */
double time_scale_tidy(double days)
{
    if (days == rint(days))
        return days;
    double hour = rint(days * HOURS_PER_DAY) / HOURS_PER_DAY;
    if (fabs(days - hour) <= TIME_ROUNDING)
        return hour + 0.0;
    double minute = rint(days * MINUTES_PER_DAY) / MINUTES_PER_DAY;
    return fabs(days - minute) <= TIME_TOLERANCE ? minute : days;
}

double time_scale_elapsed(double origin, double time, double unit)
{
    if (origin == 0 && unit == 1)
        return time;
    double days = (time - origin) * unit;
    /* Years that were stored as a real, or to six decimals, miss their day by some seconds. */
    if (unit > 1 && fabs(days - rint(days)) < 1.0 / MINUTES_PER_DAY)
        return rint(days) + 0.0;
    return round(days * (double)MICROSECONDS_PER_DAY) / (double)MICROSECONDS_PER_DAY + 0.0;
}
