/*
 * From the rows as read to a cohort. Whole columns are judged first (column_checks.c). The rows of each table
 * are then grouped by id, by a counting sort, and the patients are taken one at a time in the order of their
 * ids: their times (timeline.c), their values (series.c), their episodes (treatments.c) and their
 * enrolment (enrolment.c). Last, the cohort is judged as a whole (doubts.c).
 */
#include "records/cleaning.h"

#include <math.h>
#include <string.h>

#define LOOK_AHEAD 12

/* Group 0 holds the rows with no id, and group r + 1 those whose id has rank r. */
typedef struct {
    int32_t *first;
    int32_t *row; /* followed by LOOK_AHEAD zeros */
    int32_t largest;
} Groups;

typedef struct {
    CleanRecords *clean;
    TimeRules rules;
    PatientVisits visits;
} Cleaner;

/* The rows that have one id. */
typedef struct {
    Rows patients, visits, treatments, periods;
} RowsOfId;

static int32_t group_of(const int32_t *id_rank, const RecordTable *table, int32_t row)
{
    int32_t id = records_id(table, row);
    return id < 0 ? 0 : id_rank[id] + 1;
}

static Groups group_rows(const CleanRecords *clean, const RecordTable *table)
{
    DtrContext *ctx = clean->records->ctx;
    int32_t n_groups = clean->records->ids.n + 1;
    Groups groups = {NEW(ctx, int32_t, n_groups + 2), NEW(ctx, int32_t, table->n_rows + LOOK_AHEAD), 0};
    for (int32_t row = 0; row < table->n_rows; row++) {
        context_poll_at(ctx, row);
        groups.first[group_of(clean->id_rank, table, row) + 2]++;
    }
    for (int32_t i = 2; i < n_groups + 2; i++) {
        if (groups.first[i] > groups.largest)
            groups.largest = groups.first[i];
        groups.first[i] += groups.first[i - 1];
    }
    for (int32_t row = 0; row < table->n_rows; row++) {
        context_poll_at(ctx, row);
        groups.row[groups.first[group_of(clean->id_rank, table, row) + 1]++] = row;
    }
    return groups;
}

static Rows rows_of(const Groups *groups, int32_t group)
{
    return (Rows){groups->first[group + 1] - groups->first[group], groups->row + groups->first[group]};
}

static void check_values(CleanRecords *clean, bool in_visits, int32_t row)
{
    for (int i = 0; i < clean->records->n_variables; i++)
        if (clean->series[i].column->in_visits == in_visits && !clean->series[i].variable.event)
            series_check_value(&clean->series[i], row, &clean->findings);
}

/* A patient's visits may lie anywhere in the table. */
__attribute__((always_inline)) static inline void prefetch_visit(const RecordTable *visits, int32_t row)
{
    for (int i = VISIT_TIME; i < visits->n_columns; i++) {
        __builtin_prefetch(&visits->columns[i].kind[row]);
        __builtin_prefetch(&visits->columns[i].value[row]);
    }
}

static void gather_visits(Cleaner *cleaner, Timeline *timeline, Rows rows)
{
    DtrContext *ctx = cleaner->clean->records->ctx;
    PatientVisits *visits = &cleaner->visits;
    visits->n = 0;
    for (int32_t i = 0; i < rows.n; i++) {
        context_poll_at(ctx, i + 1);
        prefetch_visit(&cleaner->clean->records->visits, rows.row[i + LOOK_AHEAD]);
        bool values_matter;
        double time = timeline_add_visit(&cleaner->rules, timeline, rows.row[i], &values_matter);
        if (values_matter)
            check_values(cleaner->clean, true, rows.row[i]);
        if (!isnan(time)) {
            visits->time[visits->n] = time;
            visits->row[visits->n++] = rows.row[i];
        }
    }
    visit_order_settle(visits, &cleaner->clean->findings);
}

static bool same_field(Field a, Field b)
{
    if (a.kind != b.kind || a.kind == FIELD_MISSING)
        return a.kind == b.kind;
    if (a.kind == FIELD_NUMBER)
        return a.value.number == b.value.number || (isnan(a.value.number) && isnan(b.value.number));
    return a.kind == FIELD_TEXT ? a.value.text.label == b.value.text.label : a.value.moment == b.value.moment;
}

/* Whether the rows of one patient agree in all the columns that are read. */
static bool check_duplicates(CleanRecords *clean, Rows rows)
{
    const RecordTable *patients = &clean->records->patients;
    bool agree = true;
    for (int32_t i = 1; i < rows.n; i++) {
        context_poll(clean->records->ctx);
        const RecordColumn *column = &patients->columns[PATIENT_ENTRY];
        const RecordColumn *end = patients->columns + patients->n_columns;
        while (column < end &&
               same_field(records_field(column, rows.row[0]), records_field(column, rows.row[i])))
            column++;
        if (column == end) {
            findings_add(&clean->findings, FINDING_REPEATED_ROW,
                         (Place){&patients->columns[PATIENT_ID], rows.row[i]}, NOWHERE);
        } else {
            findings_add(&clean->findings, FINDING_CONFLICTING_ROWS, (Place){column, rows.row[i]},
                         (Place){column, rows.row[0]});
            agree = false;
        }
    }
    clean->tally[FINDING_REPEATED_ROW] += rows.n - 1;
    return agree;
}

/* None of a patient's conflicting rows is the true one, so each is checked. */
static void check_other_rows(Cleaner *cleaner, Rows rows)
{
    for (int32_t i = 1; i < rows.n; i++) {
        context_poll(cleaner->clean->records->ctx);
        Timeline timeline;
        timeline_begin(&cleaner->rules, rows.row[i], (Rows){0}, &timeline);
        check_values(cleaner->clean, false, rows.row[i]);
    }
}

/* Fills the next place in the cohort, which is taken only if the caller then counts it. */
static void store_patient(Cleaner *cleaner, Timeline *timeline, const RowsOfId *rows)
{
    CleanRecords *clean = cleaner->clean;
    int32_t patient = clean->n;
    int64_t errors_before = clean->findings.n_errors;
    check_values(clean, false, timeline->row);
    const RecordColumn *cluster = &clean->records->patients.columns[PATIENT_CLUSTER];
    if (cluster->name && cluster->kind[timeline->row] == FIELD_MISSING)
        findings_add(&clean->findings, FINDING_NO_CLUSTER, (Place){cluster, timeline->row}, NOWHERE);
    treatments_gather(&clean->treatments, &cleaner->rules, timeline, rows->treatments);
    gather_visits(cleaner, timeline, rows->visits);
    int first_event = clean->records->n_variables - clean->records->layout.n_events;
    for (int i = 0; i < first_event; i++)
        series_set_patient(&clean->series[i], patient, timeline->row, &cleaner->visits, &clean->findings);

    const CohortVariable *marker = &clean->series[COHORT_MARKER].variable;
    int32_t n_measured = marker->first[patient + 1] - marker->first[patient];
    if (n_measured == 0 && clean->records->layout.marker && timeline->has_entry &&
        clean->findings.n_errors == errors_before)
        findings_add(&clean->findings, FINDING_NO_VISITS,
                     (Place){&clean->records->patients.columns[PATIENT_ID], timeline->row}, NOWHERE);
    if (clean->records->periods.name)
        enrolment_set_patient(&clean->enrolment, &cleaner->rules, timeline, rows->periods, patient);
    bool is_stated = clean->records->layout.last_contact || clean->records->periods.name;
    clean->stated_contact[patient] = !is_stated                      ? 0
                                     : isnan(timeline->last_contact) ? INFINITY
                                                                     : timeline->last_contact;
    timeline_finish(&cleaner->rules, timeline, marker->time + marker->first[patient], n_measured);
    if (clean->treatments.n > 0)
        treatments_set_patient(&clean->treatments, &cleaner->rules, timeline, patient);
    for (int i = first_event; i < clean->records->n_variables; i++)
        series_set_event(&clean->series[i], patient, timeline->onset[i - first_event]);
    clean->ends_with_study[patient] = timeline->ends_with_study;
    clean->row[patient] = timeline->row;
    clean->treatment[patient] = timeline->treatment;
    clean->death[patient] = timeline->death;
    clean->last_contact[patient] = timeline->last_contact;
}

/* What was found in the records of a patient who is left out is listed, but not tallied. */
static void untally(CleanRecords *clean, const int64_t *count_before)
{
    for (FindingKind kind = 0; kind < N_FINDING_KINDS; kind++)
        if (finding_type(kind)->severity > SEVERITY_ERROR)
            clean->tally[kind] -= clean->findings.count[kind] - count_before[kind];
}

static void clean_patient(Cleaner *cleaner, const RowsOfId *rows)
{
    CleanRecords *clean = cleaner->clean;
    Findings *findings = &clean->findings;
    const RecordColumn *columns = clean->records->patients.columns;
    int64_t errors_before = findings->n_errors, count_before[N_FINDING_KINDS];
    bool rows_agree = check_duplicates(clean, rows->patients);
    memcpy(count_before, findings->count, sizeof count_before);

    int32_t row = rows->patients.row[0];
    Timeline timeline = {.row = row};
    bool is_enrolled = !enrolment_is_lacking(clean->records, rows->periods);
    bool eligible = is_enrolled && timeline_begin(&cleaner->rules, row, rows->treatments, &timeline);
    if (!rows_agree) {
        check_other_rows(cleaner, rows->patients);
        timeline.has_entry = false;
    }
    if (eligible || !rows_agree)
        store_patient(cleaner, &timeline, rows);
    if (eligible && findings->n_errors == errors_before) {
        clean->n++;
        return;
    }
    untally(clean, count_before);
    clean->visits_of_left_out += rows->visits.n;
    clean->treatments_of_left_out += rows->treatments.n;
    clean->invalid[row] = findings->n_errors > errors_before;
    if (clean->invalid[row])
        clean->invalid_patients++;
    else if (!is_enrolled)
        findings_add(findings, FINDING_NOT_ENROLLED, (Place){&columns[PATIENT_ID], row}, NOWHERE);
    else if (timeline.last_in_study < 0)
        findings_add(findings, FINDING_ENTRY_AFTER_END, (Place){&columns[PATIENT_ENTRY], row}, NOWHERE);
    else
        findings_add(findings, FINDING_TREATED_BEFORE_ENTRY, timeline.treatment_place,
                     (Place){&columns[PATIENT_ENTRY], row});
}

static void report_patients_without_id(CleanRecords *clean, Rows rows)
{
    const RecordTable *patients = &clean->records->patients;
    for (int32_t i = 0; i < rows.n; i++) {
        context_poll(clean->records->ctx);
        Place id = {&patients->columns[PATIENT_ID], rows.row[i]}, given = NOWHERE;
        for (int column = patients->n_columns - 1; column >= PATIENT_ENTRY; column--)
            if (patients->columns[column].kind[id.row] != FIELD_MISSING)
                given = (Place){&patients->columns[column], id.row};
        findings_add(&clean->findings, given.column ? FINDING_NO_ID : FINDING_EMPTY_ROW, id, given);
        clean->invalid[id.row] = given.column != NULL;
        clean->invalid_patients += given.column != NULL;
    }
}

/* A spreadsheet strips the zeros from 007, and so would cost the first 99 patients their visits. */
static Place find_similar_id(const Records *records, const Groups *patients, int32_t group, const char *id)
{
    for (int32_t near = group - 1; group > 0 && near <= group + 1; near += 2) {
        if (near == 0 || near > records->ids.n || rows_of(patients, near).n == 0)
            continue;
        int32_t row = rows_of(patients, near).row[0];
        if (ids_equal_as_numbers(labels_text(&records->ids, records_id(&records->patients, row)), id))
            return (Place){&records->patients.columns[PATIENT_ID], row};
    }
    return NOWHERE;
}

static void report_unknown_patient(CleanRecords *clean, const Groups *patients, int32_t group,
                                   const RecordTable *table, Rows rows, FindingKind unknown)
{
    const Records *records = clean->records;
    if (rows.n == 0)
        return;
    Place similar = find_similar_id(records, patients, group, records_id_text(records, table, rows.row[0]));
    for (int32_t i = 0; i < rows.n; i++) {
        context_poll(records->ctx);
        findings_add(&clean->findings, similar.column ? FINDING_SIMILAR_ID : unknown,
                     (Place){&table->columns[PATIENT_ID], rows.row[i]}, similar);
    }
}

static void clean_all_patients(CleanRecords *clean)
{
    const Records *records = clean->records;
    DtrContext *ctx = records->ctx;
    Groups patients = group_rows(clean, &records->patients), visits = group_rows(clean, &records->visits);
    Groups treatments = group_rows(clean, &records->treatments),
           periods = group_rows(clean, &records->periods);
    Cleaner cleaner = {clean,
                       time_rules(records, &clean->findings),
                       {.time = NEW(ctx, double, visits.largest),
                        .row = NEW(ctx, int32_t, visits.largest),
                        .scratch = NEW(ctx, double, visits.largest)}};
    if (records->treatments.name)
        treatments_create(&clean->treatments, &cleaner.rules, treatments.largest);
    report_patients_without_id(clean, rows_of(&patients, 0));
    for (int32_t group = 0; group <= records->ids.n; group++) {
        context_poll(ctx);
        RowsOfId rows = {rows_of(&patients, group), rows_of(&visits, group), rows_of(&treatments, group),
                         rows_of(&periods, group)};
        if (group > 0 && rows.patients.n > 0) {
            clean_patient(&cleaner, &rows);
            continue;
        }
        report_unknown_patient(clean, &patients, group, &records->visits, rows.visits,
                               FINDING_UNKNOWN_PATIENT);
        report_unknown_patient(clean, &patients, group, &records->treatments, rows.treatments,
                               FINDING_UNKNOWN_TREATED);
        report_unknown_patient(clean, &patients, group, &records->periods, rows.periods,
                               FINDING_UNKNOWN_ENROLLED);
    }
}

static void allocate(CleanRecords *clean)
{
    const Records *records = clean->records;
    DtrContext *ctx = records->ctx;
    int32_t n = records->patients.n_rows;
    clean->row = NEW(ctx, int32_t, n);
    clean->treatment = NEW(ctx, double, n);
    clean->death = NEW(ctx, double, n);
    clean->last_contact = NEW(ctx, double, n);
    clean->stated_contact = NEW(ctx, double, n);
    clean->ends_with_study = NEW(ctx, bool, n);
    clean->invalid = NEW(ctx, bool, n);
    if (records->periods.name)
        clean->enrolment =
            (Enrolment){NEW(ctx, int32_t, n + 1), NEW(ctx, EnrolledPeriod, records->periods.n_rows),
                        !records->layout.entry, NEW(ctx, bool, n)};
    clean->series = NEW(ctx, Series, records->n_variables);
    for (int i = 0; i < records->n_variables; i++)
        clean->series[i] = series_create(records, i);
}

static void check_cohort(CleanRecords *clean)
{
    const Records *records = clean->records;
    const RecordTable *patients = &records->patients;
    Findings *findings = &clean->findings;
    if (clean->n > 0) {
        bool complete = clean->invalid_patients == 0 || records->layout.exclude_invalid;
        for (int i = 0; i < records->n_variables; i++)
            series_finish(&clean->series[i], clean->n, complete, findings);
        doubts_raise(clean);
    } else if (patients->n_rows == findings->count[FINDING_EMPTY_ROW]) {
        findings_add_general(findings, FINDING_NO_PATIENTS, NULL,
                             context_format(records->ctx, "%s is empty", patients->name));
    } else if (findings->n_errors == 0 && findings->count[FINDING_NOT_ENROLLED] > 0) {
        findings_add_general(
            findings, FINDING_NOBODY_LEFT, NULL,
            context_format(records->ctx, "nobody who could enter has a period in %s", records->periods.name));
    } else if (findings->n_errors == 0) {
        findings_add_general(
            findings, FINDING_NOBODY_LEFT, NULL,
            context_format(records->ctx, "everyone in %s %swas treated before entry", patients->name,
                           findings->count[FINDING_ENTRY_AFTER_END] > 0 ? "entered after study_end or "
                                                                        : ""));
    }
}

CleanRecords *cleaning_run(Records *records, bool keep_all_findings)
{
    CleanRecords *clean = NEW(records->ctx, CleanRecords, 1);
    clean->records = records;
    clean->findings = (Findings){.records = records, .keep_all = keep_all_findings};
    enrolment_supply_entries(records);
    column_check_times(records, &clean->findings);
    for (int i = COHORT_MARKER + 1; i < records->n_variables; i++)
        if (records->variables[i]->role != ROLE_TIME)
            column_settle_covariate(records, records->variables[i], &clean->findings);
    column_settle_covariate(records, &records->treatments.columns[PRESCRIPTION_DRUG], &clean->findings);
    clean->id_rank = ids_rank(records->ctx, &records->ids);
    allocate(clean);
    clean_all_patients(clean);
    check_cohort(clean);
    for (FindingKind kind = 0; kind < N_FINDING_KINDS; kind++)
        if (kind != FINDING_REPEATED_ROW)
            clean->tally[kind] += clean->findings.count[kind];
    return clean;
}
