#include "records/visit_order.h"

#include <string.h>

#include "records/time_scale.h"
#include "stats/sort.h"

#define FEW_VISITS 32

static void sort_visits(DtrContext *ctx, PatientVisits *visits)
{
    if (visits->n > FEW_VISITS) {
        int32_t *order = NEW(ctx, int32_t, visits->n);
        sort_order(ctx, visits->time, visits->n, order);
        for (int32_t i = 0; i < visits->n; i++) {
            visits->scratch[i] = visits->time[order[i]];
            order[i] = visits->row[order[i]];
        }
        memcpy(visits->time, visits->scratch, (size_t)visits->n * sizeof(double));
        memcpy(visits->row, order, (size_t)visits->n * sizeof(int32_t));
        context_free(ctx, order);
        return;
    }
    for (int32_t i = 1; i < visits->n; i++) {
        double time = visits->time[i];
        int32_t row = visits->row[i], j = i;
        for (; j > 0 && visits->time[j - 1] > time; j--) {
            visits->time[j] = visits->time[j - 1];
            visits->row[j] = visits->row[j - 1];
        }
        visits->time[j] = time;
        visits->row[j] = row;
    }
}

void visit_order_settle(PatientVisits *visits, Findings *findings)
{
    sort_visits(findings->records->ctx, visits);
    for (int32_t i = 1; i < visits->n; i++) {
        if (visits->time[i] > visits->time[i - 1] && visits->time[i] - visits->time[i - 1] <= TIME_ROUNDING) {
            Place place = {&findings->records->visits.columns[VISIT_TIME], visits->row[i]};
            findings_add(findings, FINDING_ROUNDED_TIME, place, NOWHERE);
            visits->time[i] = visits->time[i - 1];
        }
    }
}
