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
    Selection cohort_flow; /* of all patients, by the last horizon */
    bool weighted, calibrated, as_in_paper, imputes, resampled, has_study_end, has_enrolment;
    bool has_propensity; /* starting at time zero has a logistic model of its own */
    bool lacks_deaths;   /* known to have no record of them */
    LostHandling lost;
    OutcomeWords words;
} Emulation;

Emulation emulation_of(const Report *report);
bool emulation_setting_is(const Emulation *emulation, const char *column, const char *value);

/* "a, b and c", of texts that end with NULL; empty ones are passed over. */
const char *emulation_series(DtrContext *ctx, const char *last_joint, const char *const *items);

/* Completes "Patients": "not yet treated, who meet ...". */
const char *emulation_eligibility(const Emulation *emulation);
/* Sentences on the i-th of the report's rules; NULL for a threshold, but for one that stands for them all. */
const char *emulation_rule(const Emulation *emulation, int i);
/* Sentences on what counted as following a rule; on time zero and the end of follow-up; and on the outcomes.
 */
const char *emulation_adherence(const Emulation *emulation);
const char *emulation_follow_up(const Emulation *emulation);
const char *emulation_measurement(const Emulation *emulation);
/* Of all rules but usual care, such as "per-protocol effect"; and what follows it, on loss to follow-up. */
const char *emulation_effect(const Emulation *emulation);
const char *emulation_world(const Emulation *emulation);
/* "A causal reading assumes ..." */
const char *emulation_assumptions(const Emulation *emulation);
/* "Of 120 patients in the records, 100 were analysed." Empty if that is not known. */
const char *emulation_patients(const Emulation *emulation);
/* "365 and 730 days" */
const char *emulation_horizons(const Emulation *emulation);
/* What a model allows for: the terms given, or "terms chosen from the data among ...". Empty if nothing. */
const char *emulation_adjusted_for(const Emulation *emulation, const char *model);
/* "at their 5% and 95% quantiles"; empty if the weights were not truncated. */
const char *emulation_truncation(const Emulation *emulation);
/* "200 bootstrap resamples of patients" */
const char *emulation_resamples(const Emulation *emulation);
/* "20 times" */
const char *emulation_imputations(const Emulation *emulation);
