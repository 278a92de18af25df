/*
 * A process is something that can happen to a patient: starting a treatment, stopping it, being lost, or
 * having an outcome. It is a counting process N(t), with an at-risk indicator Y(t) that is 1 during the
 * patient's spells at risk.
 */
#pragma once

#include "formula/design.h"

typedef enum { PROCESS_START, PROCESS_STOP, PROCESS_DROPOUT, PROCESS_OUTCOME } ProcessKind;

/* Days at risk, with both ends included. If `event`, the process happened at `to`. */
typedef struct {
    double from, to;
    bool event;
} Spell;

typedef struct {
    const char *name;
    const bool *is_part; /* for each of the cohort's variables: whether it is an event that ends the spell */
    const Spell *spells; /* one for each patient, which is empty if they are never at risk */
} OutcomeProcess;

typedef struct {
    const Cohort *cohort; /* not for workers */
    ProcessKind kind;
    double until;                  /* the spells are cut after this day */
    int treatment;                 /* that is started or stopped */
    const OutcomeProcess *outcome; /* not for workers */
} Process;

static inline bool process_is_decision(const Process *process)
{
    return process->kind == PROCESS_START || process->kind == PROCESS_STOP;
}

/* A patient's spells are numbered from 0, in order of time. False if there is no such spell. */
bool process_spell(const Process *process, int32_t patient, int index, Spell *spell);
int process_count_events(const Process *process);
/* A treatment that is refilled can stop only at the moments when a refill is due. */
static inline bool process_has_due_moments(const Process *process)
{
    return process->kind == PROCESS_STOP &&
           cohort_treatment_form(process->cohort, process->treatment) == TREATMENT_REFILLS;
}

/* The first of them at or after `time`; infinite if there is none. */
double process_next_due(const Process *process, int32_t patient, double time);
/* When the chart next changes after `time`, other than by this process itself; infinite if it never does. */
double process_next_change(const Process *process, int32_t patient, double time);

/* The last time at which the process bears on an outcome at a horizon. Loss comes after the outcome. */
static inline double process_last_before(const Process *process, double horizon)
{
    return process->kind == PROCESS_DROPOUT ? horizon - TIME_TOLERANCE : horizon;
}

static inline FormulaUse process_formula_use(const Process *process)
{
    if (process_is_decision(process))
        return FORMULA_WEIGHT;
    return process->kind == PROCESS_DROPOUT ? FORMULA_DROPOUT : FORMULA_OUTCOME;
}

/* Its place among the decisions at one instant. */
static inline int process_rank(const Process *process)
{
    return !process_is_decision(process)   ? RANK_AFTER_TREATMENTS
           : process->kind == PROCESS_STOP ? RANK_OF_STOP(process->treatment)
                                           : RANK_OF_START(process->treatment);
}

#define OUTCOME_MODEL "outcome " /* how the name of such a process begins */
/* As the column `model` of the views has it: "dropout", "outcome death", "stop statin", or with no table of
 * treatments "initiation". */
const char *process_name(DtrContext *ctx, const Process *process);
/* "starting treatment", "stopping statin" or "drop-out"; and "the model of" that. */
const char *process_action(DtrContext *ctx, const Process *process);
const char *process_title(DtrContext *ctx, const Process *process);
/* "dropout_model", "weight_model for stopping statin", or with no table of treatments "weight_model". */
const char *process_argument(DtrContext *ctx, const Process *process);
/* A formula whose terms see what a decision of this process does. NULL on error. */
Formula *process_parse(DtrContext *ctx, const Process *process, const char *text);
