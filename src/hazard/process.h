/*
 * A process is something that can happen to a patient: starting treatment, or being lost to follow-up. It is
 * a counting process N(t), with an at-risk indicator Y(t) that is 1 during the patient's spells at risk.
 */
#pragma once

#include "formula/design.h"

typedef enum { PROCESS_START, PROCESS_DROPOUT } ProcessKind;

typedef struct {
    const Cohort *cohort; /* not for workers */
    ProcessKind kind;
    double until; /* the spells are cut after this day */
} Process;

/* Days at risk, with both ends included. If `event`, the process happened at `to`. */
typedef struct {
    double from, to;
    bool event;
} Spell;

/* A patient's spells are numbered from 0, in order of time. False if there is no such spell. */
bool process_spell(const Process *process, int32_t patient, int index, Spell *spell);
/* When the chart next changes after `time`, other than by this process itself; infinite if it never does. */
double process_next_change(const Process *process, int32_t patient, double time);

/* The last time at which the process bears on an outcome at a horizon. Loss comes after the outcome. */
static inline double process_last_before(const Process *process, double horizon)
{
    return process->kind == PROCESS_DROPOUT ? horizon - TIME_TOLERANCE : horizon;
}

static inline FormulaUse process_formula_use(const Process *process)
{
    return process->kind == PROCESS_DROPOUT ? FORMULA_DROPOUT : FORMULA_WEIGHT;
}

/* As the column `model` of the views has it. */
const char *process_name(const Process *process);
/* "the model of starting treatment", or "the model of drop-out". */
const char *process_title(const Process *process);
