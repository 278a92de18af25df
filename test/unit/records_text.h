/* Records from text, for programs that clean them without a server. */
#pragma once

#include <string.h>

#include "records/cleaning.h"

/* Patients are id|entry|treatment|death|last_contact|baseline and visits are id|time|marker|varying. */
static inline RecordLayout records_text_layout(void)
{
    static CovariateName covariates[] = {{"baseline", false}, {"varying", true}};
    return (RecordLayout){.patients = "patients",
                          .visits = "visits",
                          .patient_id = "id",
                          .entry = "entry",
                          .treatment = "treatment",
                          .death = "death",
                          .last_contact = "last_contact",
                          .visit_id = "id",
                          .visit_time = "time",
                          .marker = "marker",
                          .n_covariates = 2,
                          .covariates = covariates,
                          .lookback = 90};
}

static inline Span take_until(Span *rest, char separator)
{
    const char *end = memchr(rest->bytes, separator, rest->length);
    Span taken = {rest->bytes, end ? (size_t)(end - rest->bytes) : rest->length};
    size_t used = taken.length + (end != NULL);
    *rest = (Span){rest->bytes + used, rest->length - used};
    return taken;
}

static inline void fill(Records *records, RecordTable *table, Span text)
{
    while (text.length > 0) {
        records_add_row(records, table);
        Span row = take_until(&text, '\n');
        for (int i = 0; i < table->n_columns; i++)
            if (table->columns[i].name)
                records_put_text(records, &table->columns[i], take_until(&row, '|'));
    }
}

/* Rows end with a newline, and values with a bar. */
static inline Records *records_from_text(DtrContext *ctx, const RecordLayout *layout, Span patients,
                                         Span visits)
{
    Records *records = records_create(ctx, layout);
    fill(records, &records->patients, patients);
    fill(records, &records->visits, visits);
    return records;
}
