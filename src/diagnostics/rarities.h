/* What the names in a saved row stand for: how much one patient weighs in it, and whether few have it. */
#ifndef DTR_RARITIES_H
#define DTR_RARITIES_H

#include "records/cohort.h"

#define BASELINE_DAYS "days of follow-up"

typedef struct {
    const char *name;
    bool is_rare;
    double unit;    /* about what one patient adds to a sum of it; NaN if a few patients stand far apart */
    double std_dev; /* in the cohort at entry */
} Subject;

typedef struct Rarities Rarities;

Rarities *rarities_find(DtrContext *ctx, const Cohort *cohort, int least);
/* A name that is not a variable's or a category's is rare if it mentions what is, and has a unit of 1. */
Subject rarities_subject(const Rarities *rarities, const char *name);

#endif
