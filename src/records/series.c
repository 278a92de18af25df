/*
 * A variable's measurements, patient by patient, in the layout of CohortVariable. Those at one time become
 * one, and of those up to entry only the latest is kept, as the value at entry.
 */
#include "records/cleaning.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"

#define FEW_VISITS 32
/* Beyond this, sums of squares overflow. */
#define LARGEST_VALUE 1e100
/* In a smaller cohort, real categories may each have one patient. */
#define MIN_UNIQUE_CATEGORIES 10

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

Series series_create(const Records *records, int variable)
{
    DtrContext *ctx = records->ctx;
    const RecordColumn *column = records->variables[variable];
    bool is_event = column->role == ROLE_TIME;
    size_t n_values = column->in_visits ? (size_t)(column->count[FIELD_NUMBER] + column->count[FIELD_TEXT])
                                        : (is_event ? 2 : 1) * (size_t)records->patients.n_rows;
    Series series = {column,
                     variable == COHORT_MARKER,
                     {.name = column->name ? column->name : "",
                      .event = is_event,
                      .varying = column->in_visits || is_event}};
    series.variable.value = NEW(ctx, double, n_values);
    if (is_event)
        series.variable.onset = NEW(ctx, double, records->patients.n_rows);
    if (series.variable.varying) {
        series.variable.time = NEW(ctx, double, n_values);
        series.variable.first = NEW(ctx, int32_t, records->patients.n_rows + 1);
    }
    return series;
}

void series_check_value(const Series *series, int32_t row, Findings *findings)
{
    const RecordColumn *column = series->column;
    Place place = {column, row};
    Field field = records_field(column, row);
    if (field.kind == FIELD_NUMBER) {
        if (isnan(field.value.number))
            findings_add(findings, FINDING_NAN, place, NOWHERE);
        else if (fabs(field.value.number) > LARGEST_VALUE)
            findings_add(findings, FINDING_INFINITE, place, NOWHERE);
        else if (series->is_marker && field.value.number < 0)
            findings_add(findings, FINDING_NEGATIVE_MARKER, place, NOWHERE);
    } else if (field.kind == FIELD_TEXT && column->role == ROLE_NUMBER) {
        findings_add(findings, FINDING_UNREADABLE_NUMBER, place, NOWHERE);
    } else if (field.kind == FIELD_TEXT) {
        int32_t usual = column->usual_spelling ? column->usual_spelling[field.value.text.label] : -1;
        int32_t alike = column->usual_look ? column->usual_look[field.value.text.label] : -1;
        if (usual >= 0)
            findings_add(findings, FINDING_SIMILAR_CATEGORY, place, (Place){column, usual});
        else if (alike >= 0)
            findings_add(findings, FINDING_LOOKALIKE_CATEGORY, place, (Place){column, alike});
        if (field.value.text.padded)
            findings_add(findings, FINDING_PADDED_CATEGORY, place, NOWHERE);
    }
}

/* NaN if it is missing or unusable. */
static double value_at(const RecordColumn *column, int32_t row)
{
    Field field = records_field(column, row);
    if (field.kind == FIELD_NUMBER)
        return fabs(field.value.number) <= LARGEST_VALUE ? field.value.number : NAN;
    return field.kind == FIELD_TEXT && column->role == ROLE_CATEGORY ? (double)field.value.text.label : NAN;
}

/* Neither rule depends on the order of the values, even in the last bit. */
static double merge_values(DtrContext *ctx, const RecordColumn *column, double *values, int32_t n)
{
    if (column->role == ROLE_CATEGORY) {
        int32_t first = (int32_t)values[0];
        for (int32_t i = 1; i < n; i++)
            if (strcmp(labels_text(&column->labels, (int32_t)values[i]),
                       labels_text(&column->labels, first)) < 0)
                first = (int32_t)values[i];
        return first;
    }
    sort_values(ctx, values, n);
    if (values[0] == values[n - 1])
        return values[0];
    double sum = 0;
    for (int32_t i = 0; i < n; i++)
        sum += values[i];
    return sum / n;
}

/* The value of the visits from `start` to before `end`, which share a time; NaN if they have none. */
static double value_at_instant(const RecordColumn *column, const PatientVisits *visits, int32_t start,
                               int32_t end, Place *first, Findings *findings)
{
    int32_t n = 0;
    for (int32_t i = start; i < end; i++) {
        Place place = {column, visits->row[i]};
        double value = value_at(column, place.row);
        if (isnan(value))
            continue;
        if (n == 0)
            *first = place;
        else if (column->role == ROLE_CATEGORY && value != visits->scratch[0])
            findings_add(findings, FINDING_TIED_CATEGORIES, place, *first);
        else
            findings_add(findings, FINDING_REPEATED_MEASUREMENT, place, *first);
        visits->scratch[n++] = value;
    }
    if (n <= 1)
        return n == 0 ? NAN : visits->scratch[0];
    return merge_values(findings->records->ctx, column, visits->scratch, n);
}

void series_set_patient(Series *series, int32_t patient, int32_t row, const PatientVisits *visits,
                        Findings *findings)
{
    CohortVariable *variable = &series->variable;
    if (!variable->varying) {
        variable->value[patient] = value_at(series->column, row);
        return;
    }
    int32_t next = variable->first[patient];
    Place place = NOWHERE;
    for (int32_t start = 0, end = 0; start < visits->n; start = end) {
        double time = visits->time[start];
        while (end < visits->n && visits->time[end] == time)
            end++;
        Place previous = place;
        double value = value_at_instant(series->column, visits, start, end, &place, findings);
        if (isnan(value))
            continue;
        if (time <= 0 && next > variable->first[patient]) {
            findings_add(findings, FINDING_SUPERSEDED, previous, NOWHERE);
            next--;
        }
        variable->time[next] = time;
        variable->value[next++] = value;
    }
    variable->first[patient + 1] = next;
}

void series_set_event(Series *series, int32_t patient, double onset)
{
    CohortVariable *variable = &series->variable;
    int32_t next = variable->first[patient];
    variable->onset[patient] = onset;
    if (onset > 0) {
        variable->time[next] = 0;
        variable->value[next++] = 0;
    }
    if (isfinite(onset)) {
        variable->time[next] = onset;
        variable->value[next++] = 1;
    }
    variable->first[patient + 1] = next;
}

static void number_levels(DtrContext *ctx, const Labels *labels, CohortVariable *variable, int32_t n_values)
{
    int32_t *seen_as = NEW(ctx, int32_t, labels->n); /* from 1 */
    const char **seen = NEW(ctx, const char *, labels->n);
    int32_t n_seen = 0;
    for (int32_t i = 0; i < n_values; i++) {
        if (isnan(variable->value[i]))
            continue;
        int32_t label = (int32_t)variable->value[i];
        if (seen_as[label] == 0) {
            seen[n_seen++] = labels_text(labels, label);
            seen_as[label] = n_seen;
        }
    }
    variable->n_levels = n_seen;
    if (n_seen > MAX_CATEGORIES)
        return;

    int32_t order[MAX_CATEGORIES], level[MAX_CATEGORIES];
    labels_order(ctx, seen, n_seen, order);
    variable->levels = NEW(ctx, const char *, n_seen);
    for (int32_t i = 0; i < n_seen; i++) {
        variable->levels[i] = seen[order[i]];
        level[order[i]] = i;
    }
    for (int32_t i = 0; i < n_values; i++)
        if (!isnan(variable->value[i]))
            variable->value[i] = level[seen_as[(int32_t)variable->value[i]] - 1];
}

void series_finish(Series *series, int32_t n, bool complete, Findings *findings)
{
    DtrContext *ctx = findings->records->ctx;
    CohortVariable *variable = &series->variable;
    const char *name = variable->name;
    int32_t n_values = cohort_count_values(variable, n), n_given = 0;
    context_poll(ctx);
    if (series->column->role == ROLE_CATEGORY)
        number_levels(ctx, &series->column->labels, variable, n_values);
    for (int32_t i = 0; i < n_values; i++)
        n_given += !isnan(variable->value[i]);

    if (!series->column->name)
        return;
    FindingKind kind;
    const char *text;
    if (n_given == 0) {
        kind = series->is_marker ? FINDING_NO_MARKER : FINDING_EMPTY_COVARIATE;
        text = context_format(ctx, "column \"%s\" has no value for any patient in the cohort", name);
    } else if (variable->n_levels == n_given && n_given >= MIN_UNIQUE_CATEGORIES) {
        kind = FINDING_UNIQUE_CATEGORIES;
        text = context_format(ctx, "covariate \"%s\" has %d values, all different", name, n_given);
    } else if (variable->n_levels > MAX_CATEGORIES) {
        kind = FINDING_MANY_CATEGORIES;
        text = context_format(ctx, "covariate \"%s\" has %d, and the limit is %d", name, variable->n_levels,
                              MAX_CATEGORIES);
    } else if (!series->is_marker && cohort_is_constant(variable, n)) {
        kind = FINDING_CONSTANT_COVARIATE;
        text = context_format(ctx, "%s \"%s\" is the same for every patient",
                              variable->event ? "event" : "covariate", name);
    } else {
        return;
    }
    if (complete || variable->n_levels > 1)
        findings_add_general(findings, kind, series->column, text);
}
