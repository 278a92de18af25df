/*
 * The parts of a cohort's description, and how a dtr.cohort value stores them.
 *
 * The type keeps the fourteen fields of version 1.0 for ever: PostgreSQL refuses a dump or a ROW(...) that
 * has fewer fields than the type. When a later part is given, the last field holds a JSON object of
 * date_order and the later parts. An older library refuses such a value, where it would overlook a further
 * field.
 *
 * A function that extends a cohort has its arguments as further parts. Name them here.
 */
#pragma once

#include "postgres.h"

#include "fmgr.h"

/*
 * The arguments of dtr.cohort, and then those after the cohort of each function that extends one, in their
 * order. Each has the fields of `known` in cohort_parts.c.
 */
#define COHORT_PARTS(PART)                                                                                   \
    PART(PART_PATIENTS, "patients", TEXTOID, .function = "cohort")                                           \
    PART(PART_VISITS, "visits", TEXTOID)                                                                     \
    PART(PART_MARKER, "marker", TEXTOID)                                                                     \
    PART(PART_COVARIATES, "covariates", TEXTARRAYOID)                                                        \
    PART(PART_ID, "id", TEXTOID)                                                                             \
    PART(PART_ENTRY, "entry", TEXTOID, true)                                                                 \
    PART(PART_TREATMENT, "treatment", TEXTOID, true)                                                         \
    PART(PART_DEATH, "death", TEXTOID, true)                                                                 \
    PART(PART_LAST_CONTACT, "last_contact", TEXTOID, true)                                                   \
    PART(PART_VISIT_TIME, "visit_time", TEXTOID)                                                             \
    PART(PART_LOOKBACK, "lookback", FLOAT8OID)                                                               \
    PART(PART_ON_INVALID, "on_invalid", TEXTOID)                                                             \
    PART(PART_TIME_ZONE, "time_zone", TEXTOID)                                                               \
    PART(PART_DATE_ORDER, "date_order", TEXTOID)                                                             \
    PART(PART_EVENTS, "events", TEXTARRAYOID)                                                                \
    PART(PART_ELIGIBLE, "eligible", TEXTOID)                                                                 \
    PART(PART_TIME_UNIT, "time_unit", TEXTOID)                                                               \
    PART(PART_STUDY_END, "study_end", TEXTOID)                                                               \
    PART(PART_TREATMENTS, "treatments", TEXTOID, .function = "with_treatments")                              \
    PART(PART_DRUG, "drug", TEXTOID, true)                                                                   \
    PART(PART_START, "start", TEXTOID)                                                                       \
    PART(PART_STOP, "stop", TEXTOID, true)                                                                   \
    PART(PART_DAYS_SUPPLY, "days_supply", TEXTOID)                                                           \
    PART(PART_GAP, "gap", FLOAT8OID)                                                                         \
    PART(PART_USERS, "users", TEXTOID)                                                                       \
    PART(PART_CLUSTER, "cluster", TEXTOID, .function = "with_clusters")                                      \
    PART(PART_PERIODS, "periods", TEXTOID, .function = "with_enrolment")                                     \
    PART(PART_PERIOD_START, "start", TEXTOID)                                                                \
    PART(PART_PERIOD_STOP, "stop", TEXTOID, true)                                                            \
    PART(PART_PERIOD_GAP, "gap", FLOAT8OID)                                                                  \
    PART(PART_WASHOUT, "washout", FLOAT8OID)                                                                 \
    PART(PART_EVERY, "every", FLOAT8OID, .function = "with_trials")                                          \
    PART(PART_TRIALS, "trials", INT4OID)

#define PART_NUMBER(part, ...) part,
enum { COHORT_PARTS(PART_NUMBER) N_PARTS };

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
