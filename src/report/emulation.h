/*
 * How a run emulated its target trial. The protocol and the methods both take their facts and phrases from
 * here, so they cannot disagree. What a run did not save is left unsaid.
 */
#pragma once

#include "report/sections.h"

typedef enum {
    LOST_WEIGHTED, /* by inverse probability of censoring weights (IPCW) */
    LOST_CENSORED, /* dtr.risks with no weights */
    LOST_IMPUTED,
    LOST_NONE_MISSING /* dtr.compare with every outcome known */
} LostHandling;

typedef struct Emulation {
    const Report *report;
    DtrContext *ctx;
    Selection run;
    Selection flow, cohort_flow; /* the second is of all patients, by the last horizon */
    bool weighted, calibrated, as_in_paper, imputes, resampled, has_study_end;
    bool lacks_deaths; /* known to have no record of them */
    bool nobody_dies;  /* for that reason, or by the last horizon */
    LostHandling lost;
    OutcomeWords words;
} Emulation;

Emulation emulation_of(const Report *report);
const char *emulation_setting(const Emulation *emulation, const char *column);
bool emulation_setting_is(const Emulation *emulation, const char *column, const char *value);
/* Whether the call gave this argument, as against leaving it to dtr. */
bool emulation_was_given(const Emulation *emulation, const char *argument);

/* "a, b and c", of texts that end with NULL; empty ones are passed over. */
const char *emulation_series(DtrContext *ctx, const char *last_joint, const char *const *items);

/* Who the patients are, such as "on treatment at time zero"; NULL for those not yet treated. */
const char *emulation_users(const Emulation *emulation);
/* Of all rules but usual care: "per protocol", "intention to treat" or "neither"; empty if they differ. */
const char *emulation_estimand(const Emulation *emulation);
/* A sentence on when, within a grace period, changes are planned; empty if no rule has one. */
const char *emulation_timing(const Emulation *emulation);
/* "Of 120 patients in the records, 100 were analysed." Empty if that is not known. */
const char *emulation_patients(const Emulation *emulation);
/* "365 and 730 days" */
const char *emulation_horizons(const Emulation *emulation);
/* "death, last contact or day 730" */
const char *emulation_ends(const Emulation *emulation);
/* What a model allows for: "the recorded variables (cd4, age)", or the terms given. Empty if nothing. */
const char *emulation_adjusted_for(const Emulation *emulation, const char *model);
/* "at their 5% and 95% quantiles"; empty if the weights were not truncated. */
const char *emulation_truncation(const Emulation *emulation);
/* "20 times" */
const char *emulation_imputations(const Emulation *emulation);
/* Whether some outcome is neither death nor treatment alone. */
bool emulation_has_events(const Emulation *emulation);
