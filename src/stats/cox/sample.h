/* Cox's data from plain start-stop rows. */
#pragma once

#include "stats/cox/cox.h"
#include "stats/sample.h"

/* The key is the stop time. */
enum { COX_ROW_START = SAMPLE_REST, COX_ROW_EVENT, COX_ROW_X };

/* Merges near ties and prepares the data. Fails if that leaves a row with no length. */
bool cox_data_from_sample(DtrContext *ctx, const Sample *sorted, CoxData *data);
/* Only the spans, events and weights, from what sample_columns gave. The weights stay in those columns. */
bool cox_spans_from_columns(DtrContext *ctx, const Sample *sorted, double *columns, CoxData *data);
