/*
 * The parts of a cohort's description, and how a dtr.cohort value stores them.
 *
 * The type keeps the fourteen fields of version 1.0 for ever: PostgreSQL refuses a dump or a ROW(...) that
 * has fewer fields than the type. When a later part is given, the last field holds a JSON object of
 * date_order and the later parts. An older library refuses such a value, where it would overlook a further
 * field.
 *
 * A function that extends a cohort has its arguments as further parts. Name them here and in cohort_parts.c.
 */
#pragma once

#include "postgres.h"

#include "fmgr.h"

/* The arguments of dtr.cohort, and then those after the cohort of each function that extends one, in their
 * order. */
enum {
    PART_PATIENTS,
    PART_VISITS,
    PART_MARKER,
    PART_COVARIATES,
    PART_ID,
    PART_ENTRY,
    PART_TREATMENT,
    PART_DEATH,
    PART_LAST_CONTACT,
    PART_VISIT_TIME,
    PART_LOOKBACK,
    PART_ON_INVALID,
    PART_TIME_ZONE,
    PART_DATE_ORDER,
    PART_EVENTS,
    PART_ELIGIBLE,
    PART_TIME_UNIT,
    PART_STUDY_END,

    PART_TREATMENTS,
    PART_DRUG,
    PART_START,
    PART_STOP,
    PART_DAYS_SUPPLY,
    PART_GAP,
    PART_USERS,

    PART_CLUSTER,

    PART_PERIODS,
    PART_PERIOD_START,
    PART_PERIOD_STOP,
    PART_PERIOD_GAP,
    PART_WASHOUT,

    PART_EVERY,
    PART_TRIALS,
    N_PARTS
};

typedef struct {
    Datum value[N_PARTS];
    bool is_null[N_PARTS];
} CohortParts;

const char *cohort_part_name(int part);
/* The function that takes it, without its schema. */
const char *cohort_part_function(int part);

/* From a call of dtr.cohort of any version. The relations are OIDs here, and names everywhere else. */
CohortParts cohort_parts_of_call(FunctionCallInfo call);
/* From a call of the function that extends a cohort by the parts from `first` on. */
CohortParts cohort_parts_extended(FunctionCallInfo call, int first);
/* The dtr.cohort value for either call to return. */
Datum cohort_parts_store(FunctionCallInfo call, const CohortParts *parts);
CohortParts cohort_parts_load(Datum stored);
/* The SQL of the calls that give these parts. */
const char *cohort_parts_sql(const CohortParts *parts);
