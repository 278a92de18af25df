/*
 * Conditions on a patient's records, such as cd4 < 350 OR illness, for rules, eligibility and formulas.
 *
 * A condition is true, false or NULL as in SQL, and only "true" holds. It is constant from one change up to,
 * but not including, the next, and sees no measurement after the time asked about.
 *
 * Clocks (time, calendar, since) may be added, subtracted and scaled, so the moment at which a comparison
 * turns is solved for, not searched for. A clock equals a value for CONDITION_INSTANT: time >= 90 holds from
 * day 90, and time > 90 from an instant later. The calendar equals a date for that whole day.
 */
#pragma once

#include "formula/design.h"

#define CONDITION_INSTANT 1e-6 /* days */
#define CONDITION_MAX_NODES 500

typedef struct Condition Condition;

/*
 * `use` is FORMULA_RULE or a later one. NULL on error. The result suits any cohort with the same
 * variables and levels, whose records may change between calls.
 */
Condition *condition_parse(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *text);
/* In plain words, such as "cd4 is below 350 or illness". */
const char *condition_words(const Condition *condition);
/* In a standard spelling, which does not depend on the spaces and capitals that were typed. */
const char *condition_spelled(const Condition *condition);
bool condition_uses_variable(const Condition *condition, int variable);

bool condition_has_threshold(const Condition *condition);
/* The text as written, with `value` wherever it names the threshold. */
const char *condition_fill_threshold(DtrContext *ctx, const Condition *condition, const char *value);
const char *condition_words_at(DtrContext *ctx, const Condition *condition, const char *value);
/* The value of `threshold` from now on. */
void condition_set_threshold(Condition *condition, double threshold);

/* At an instant it sees the changes of treatment before this rank (records/cohort.h); at first, none. */
void condition_set_rank(Condition *condition, int rank);

/* Whether a higher value can make it true, or false, in a cohort with these records. */
typedef enum { TREND_NONE, TREND_RISING, TREND_FALLING, TREND_MIXED } Trend;
Trend condition_trend_in_threshold(const Condition *condition, const Cohort *cohort);
Trend condition_trend_in_variable(const Condition *condition, const Cohort *cohort, int variable);

/* Each takes time in proportion to the patient's measurements. */
bool condition_holds(Condition *condition, const Cohort *cohort, int32_t patient, double time);
/* 1, 0, or NaN for NULL. */
double condition_truth(Condition *condition, const Cohort *cohort, int32_t patient, double time);
/* The first time from `from` to `until`, both included, at which it holds; infinite if there is none. */
double condition_first(Condition *condition, const Cohort *cohort, int32_t patient, double from,
                       double until);

/* The same for its not holding. */
double condition_first_failing(Condition *condition, const Cohort *cohort, int32_t patient, double from,
                               double until);
/* The first time from `from` on at which it would hold if nothing more were recorded. */
double condition_first_unchanged(Condition *condition, const Cohort *cohort, int32_t patient, double from);
/*
 * When the condition can next say something new after an event at `time`: at the next measurement of a
 * variable that it reads. If it reads none, that is at once where it has a treatment's clock, and otherwise
 * at any next measurement.
 */
double condition_next_news(const Condition *condition, const Cohort *cohort, int32_t patient, double time);

/* A category's level as a condition must spell it: in single quotes. */
const char *condition_literal(DtrContext *ctx, const char *level);

/*
 * When each patient first meets `eligible`, in days since entry, for a cohort whose time zero has not yet
 * moved; infinite for those who were treated or gone first, and TIME_ZERO_RULED_OUT for those whom their
 * values at entry exclude. It fills the cohort's `criteria`. NULL on error.
 */
double *eligibility_times(DtrContext *ctx, Cohort *cohort);
/*
 * With sequential trials, each of those times is the opening of the first that the patient enters. This lists
 * all their person-trials, numbering the patients as they will be once the others are left out, fills the
 * cohort's `joined`, and moves `zero` back to the opening of trial 0. Returns how many there are, or -1 on
 * error.
 */
int32_t eligibility_trials(DtrContext *ctx, Cohort *cohort, double *zero, Trials *trials);
