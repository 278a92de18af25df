/*
 * All runs of a schema have the same min_count, or none: the tables and the view of runs show every run, and
 * one set against another would undo the rounding. A constraint on the runs holds a schema to it.
 */
#ifndef DTR_RESULT_MIN_COUNT_H
#define DTR_RESULT_MIN_COUNT_H

#include "pg/saving/result_schema.h"

/* Raises an error unless the schema can take a run with this min_count, which is 0 for none. */
void result_require_min_count(const ResultSchema *schema, int min_count);
/* The same, once the layout is complete; then holds the schema to any min_count. */
void result_fix_min_count(const ResultSchema *schema, int min_count);

#endif
