/* Keeps a run in a result schema. */
#pragma once

#include "pg/arguments.h"
#include "pg/reading/reader.h"

#include "datatype/timestamp.h"

#include "small_cells/small_cells.h"

/* Raises, before any work is done, the error that saving would meet. */
void save_check_target(const char *schema, bool with_patients, int min_count);
/* `ids` is NULL unless results about single patients were asked for. */
void save_run(DtrContext *ctx, const char *schema, const Arguments *arguments, const Comparison *comparison,
              const Diagnostics *diagnostics, const Withholding *withholding, const PatientIds *ids,
              TimestampTz started);
/* The SQL of argument i, or NULL if it was left out. */
const char *saved_call_argument(const Arguments *arguments, int i);
