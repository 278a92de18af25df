/*
 * Tells the end of the study from drop-out. It is certain given the date of entry, so a model of drop-out
 * that took it for loss would give some patients no chance of staying.
 */
#pragma once

#include "records/cohort.h"

typedef struct {
    bool *reached; /* for each patient: by study_end, or where last contacts pile up */
    /*
     * Where the pile is spread over the last visits before the data's cut: how many it censors before the
     * last horizon, and where it begins, as a date or a day of follow-up. Otherwise 0 and NULL. Not for
     * workers.
     */
    int32_t n_spread;
    const char *spread_from;
    bool spread_on_calendar;
    double spread_time; /* the same as a number, on its scale */
} StudyEnd;

/* Notes each pile that ends someone's follow-up before day `until`. */
StudyEnd study_end_find(DtrContext *ctx, const Cohort *cohort, double until);
