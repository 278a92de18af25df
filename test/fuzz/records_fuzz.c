/*
 * The input is a byte of options, the patients, a '#' and the visits, as records_text.h reads them. Any
 * cohort must keep the promises of cohort.h, and be the same with the rows reversed.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "formula/condition.h"
#include "heap_host.h"
#include "records/cleaning.h"
#include "records_text.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(bool holds)
{
    if (!holds)
        abort();
}

static void check_variable(const Cohort *cohort, const CohortVariable *variable)
{
    for (int32_t i = 0; variable->varying && i < cohort->n; i++) {
        for (int32_t k = variable->first[i]; k < variable->first[i + 1]; k++) {
            require(isfinite(variable->value[k]));
            require(variable->time[k] >= 0 && variable->time[k] <= cohort->last_contact[i]);
            require(k == variable->first[i] || variable->time[k] > variable->time[k - 1]);
        }
    }
    int32_t n_values = variable->varying ? variable->first[cohort->n] : cohort->n;
    for (int32_t k = 0; k < n_values; k++)
        require(!isinf(variable->value[k]) &&
                !(variable->n_levels > 0 && variable->value[k] >= variable->n_levels));
}

static void check_cohort(const Cohort *cohort)
{
    for (int32_t i = 0; i < cohort->n; i++) {
        require(isfinite(cohort->last_contact[i]) && cohort->last_contact[i] >= 0);
        require(cohort->death[i] == INFINITY || cohort->death[i] == cohort->last_contact[i]);
        require(cohort->treatment[i] == INFINITY ||
                (cohort->treatment[i] >= 0 && cohort->treatment[i] <= cohort->last_contact[i]));
    }
    for (int i = 0; i < cohort->n_variables; i++)
        check_variable(cohort, &cohort->variables[i]);
    int64_t accounted = cohort->n;
    for (int i = 0; i < cohort->n_tallies; i++)
        accounted += cohort->tallies[i].patients_left_out ? cohort->tallies[i].count : 0;
    require(accounted == cohort->patients_read);
}

static bool same_bits(const double *a, const double *b, int32_t n)
{
    return memcmp((const char *)a, (const char *)b, (size_t)n * sizeof(double)) == 0;
}

static void check_equal(const Cohort *a, const Cohort *b)
{
    require(a->n == b->n && same_bits(a->treatment, b->treatment, a->n) &&
            same_bits(a->death, b->death, a->n) && same_bits(a->last_contact, b->last_contact, a->n));
    for (int i = 0; i < a->n_variables; i++) {
        const CohortVariable *x = &a->variables[i], *y = &b->variables[i];
        int32_t n = x->varying ? x->first[a->n] : a->n;
        require(!x->varying || (y->first[a->n] == n && same_bits(x->time, y->time, n)));
        require(x->n_levels == y->n_levels && same_bits(x->value, y->value, n));
    }
}

static Span reverse_rows(DtrContext *ctx, Span text)
{
    char *reversed = NEW(ctx, char, text.length);
    for (size_t start = 0, end = 0; start < text.length; start = end + 1) {
        for (end = start; end < text.length && text.bytes[end] != '\n';)
            end++;
        memcpy(reversed + text.length - end, text.bytes + start, end - start);
        if (end < text.length)
            reversed[text.length - end - 1] = '\n';
    }
    return (Span){reversed, text.length};
}

static const Cohort *read_cohort(DtrContext *ctx, const RecordLayout *layout, Span patients, Span visits)
{
    const CleanRecords *clean = cleaning_run(records_from_text(ctx, layout, patients, visits), true);
    for (int64_t i = 0; i < clean->findings.n; i++)
        require(finding_detail(clean->records, &clean->findings.list[i])[0] != '\0');
    Cohort *cohort = cleaning_cohort(ctx, clean);
    if (!cohort || !cohort->eligible)
        return cohort;
    check_cohort(cohort);
    const double *zero = eligibility_times(ctx, cohort);
    return zero && time_zero_move(ctx, cohort, zero, layout->lookback, clean->row) ? cohort : NULL;
}

/* Patients then have an event as their last value. */
static void describe_study(RecordLayout *layout)
{
    static const char *events[] = {"event"};
    layout->n_events = 1;
    layout->events = events;
    layout->eligible = "held(marker < 400, 7) OR event";
    layout->time_unit = layout->last_contact ? 0 : 7;
    layout->study_end = field_of_number(100);
    if (layout->entry)
        calendar_from_digits(20151231, &layout->study_end);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *text = (const char *)data, *split = size > 1 ? memchr(text + 1, '#', size - 1) : NULL;
    if (!split || memchr(text + 1, '\0', size - 1))
        return 0;
    RecordLayout layout = records_text_layout();
    layout.exclude_invalid = data[0] & 1;
    layout.numeric_ids = data[0] & 2;
    layout.entry = data[0] & 4 ? NULL : layout.entry;
    layout.last_contact = data[0] & 8 ? NULL : layout.last_contact;
    layout.date_order = (CalendarOrder)((data[0] >> 4) % 3);
    if (data[0] & 128)
        describe_study(&layout);
    Span patients = {text + 1, (size_t)(split - text) - 1}, visits = {split + 1, size - patients.length - 2};

    DtrContext ctx;
    heap_context_init(&ctx);
    const Cohort *cohort = read_cohort(&ctx, &layout, patients, visits);
    const Cohort *reversed =
        read_cohort(&ctx, &layout, reverse_rows(&ctx, patients), reverse_rows(&ctx, visits));
    require(!cohort == !reversed);
    if (cohort && reversed) {
        check_cohort(cohort);
        check_equal(cohort, reversed);
    }
    context_destroy(&ctx);
    return 0;
}
