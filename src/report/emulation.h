/*
 * How a run emulated its target trial. The protocol and the methods both take their facts and phrases from
 * here, so they cannot disagree. What a run did not save is left unsaid.
 */
#pragma once

#include "report/sections.h"

/* "a, b and c", of texts that end with NULL; empty ones are passed over. */
const char *emulation_series(DtrContext *ctx, const char *last_joint, const char *const *items);

/* Completes "Patients": "not yet treated, who meet ...". */
const char *emulation_eligibility(const Report *report);
/* Sentences on the i-th of the report's rules; NULL for a threshold, but for one that stands for them all. */
const char *emulation_rule(const Report *report, int i);
/* Sentences on what counted as following a rule; on time zero and the end of follow-up; and on the outcomes.
 */
const char *emulation_adherence(const Report *report);
const char *emulation_follow_up(const Report *report);
const char *emulation_measurement(const Report *report);
/* Of all rules but usual care, such as "per-protocol effect"; and what follows it, on loss to follow-up. */
const char *emulation_effect(const Report *report);
const char *emulation_world(const Report *report);
/* "A causal reading assumes ..." */
const char *emulation_assumptions(const Report *report);
/* "Of 120 patients in the records, 100 were analysed." Empty if that is not known. */
const char *emulation_patients(const Report *report);
/* "365 and 730 days" */
const char *emulation_horizons(const Report *report);
/* What a model allows for: the terms given, or "terms chosen from the data among ...". Empty if nothing. */
const char *emulation_adjusted_for(const Report *report, const char *model);
/* "at their 5% and 95% quantiles"; empty if the weights were not truncated. */
const char *emulation_truncation(const Report *report);
/* "200 bootstrap resamples of patients" */
const char *emulation_resamples(const Report *report);
/* "20 times" */
const char *emulation_imputations(const Report *report);
