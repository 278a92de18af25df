/* Hands over the cleaned records as a cohort, with an account of all that was left out or changed. */
#include "records/cleaning.h"

#include <string.h>

static void note_warning(DtrContext *ctx, FindingKind kind, int64_t count)
{
    const FindingType *type = finding_type(kind);
    if (type->severity == SEVERITY_WARNING && type->tally && count > 0)
        context_note(ctx, "%s: %lld (%s)", type->tally, (long long)count, type->outcome);
}

void cleaning_account(DtrContext *ctx, Cohort *cohort, FindingKind kind, int64_t count,
                      bool patients_left_out)
{
    cohort_tally(ctx, cohort, finding_type(kind)->tally, count, patients_left_out);
    note_warning(ctx, kind, count);
}

static void add_tallies(DtrContext *ctx, const CleanRecords *clean, Cohort *cohort)
{
    cohort_tally(ctx, cohort, "rows of treatments read", clean->records->treatments.n_rows, false);
    cohort_tally(ctx, cohort, "periods of enrolment read", clean->records->periods.n_rows, false);
    cohort_tally(ctx, cohort, TALLY_INVALID, clean->invalid_patients, true);
    for (FindingKind kind = 0; kind < N_FINDING_KINDS; kind++) {
        bool left_out = kind == FINDING_NOT_ENROLLED || kind == FINDING_TREATED_BEFORE_ENTRY ||
                        kind == FINDING_ENTRY_AFTER_END || kind == FINDING_REPEATED_ROW ||
                        kind == FINDING_EMPTY_ROW;
        if (finding_type(kind)->tally)
            cohort_tally(ctx, cohort, finding_type(kind)->tally, clean->tally[kind], left_out);
    }
    cohort_tally(ctx, cohort, "visits of patients who were left out", clean->visits_of_left_out, false);
    cohort_tally(ctx, cohort, "treatments of patients who were left out", clean->treatments_of_left_out,
                 false);
    cohort_tally(ctx, cohort, "blank or NA texts read as NULL", clean->records->texts_missing, false);
}

static void add_notes(DtrContext *ctx, const CleanRecords *clean)
{
    const Findings *findings = &clean->findings;
    if (clean->invalid_patients > 0)
        context_note(ctx, "patients with invalid records: %lld (left out; dtr.problems lists them)",
                     (long long)clean->invalid_patients);
    for (FindingKind kind = 0; kind < N_FINDING_KINDS; kind++)
        if (findings->count[kind] > 0)
            note_warning(ctx, kind, clean->tally[kind]);
    for (int64_t i = 0; i < findings->n; i++)
        if (findings->list[i].text)
            context_note(ctx, "%s", finding_detail(clean->records, &findings->list[i]));
}

static void *copy_shared(DtrContext *ctx, const void *source, int32_t count, size_t size)
{
    context_poll(ctx);
    return memcpy(context_alloc(ctx, (size_t)count, size, true), source, (size_t)count * size);
}

/* By its levels and not its type, since a CSV import leaves a boolean as text. */
static void mark_boolean(CohortVariable *variable)
{
    int n_true = 0, n_false = 0;
    variable->true_level = -1;
    for (int i = 0; i < variable->n_levels; i++) {
        Span level = span_of(variable->levels[i]);
        n_false += span_is_word(level, "false") || span_is_word(level, "f");
        if (span_is_word(level, "true") || span_is_word(level, "t")) {
            n_true++;
            variable->true_level = i;
        }
    }
    variable->boolean =
        variable->n_levels > 0 && n_true + n_false == variable->n_levels && n_true <= 1 && n_false <= 1;
}

/* With `as_history`, times before entry stay negative; otherwise they are 0. */
static CohortVariable series_copy(DtrContext *ctx, const Series *series, int32_t n, bool as_history)
{
    const CohortVariable *source = &series->variable;
    CohortVariable copy = {.name = context_format(ctx, "%s", source->name),
                           .n_levels = source->n_levels,
                           .event = source->event,
                           .varying = source->varying};
    if (source->n_levels > 0)
        copy.levels = NEW(ctx, const char *, source->n_levels);
    for (int i = 0; i < source->n_levels; i++)
        copy.levels[i] = context_format(ctx, "%s", source->levels[i]);
    mark_boolean(&copy);
    copy.value = copy_shared(ctx, source->value, cohort_count_values(source, n), sizeof(double));
    if (source->varying) {
        copy.time = copy_shared(ctx, source->time, cohort_count_values(source, n), sizeof(double));
        copy.first = copy_shared(ctx, source->first, n + 1, sizeof(int32_t));
    }
    for (int32_t i = 0; source->varying && !as_history && i < n; i++)
        if (copy.first[i] < copy.first[i + 1] && copy.time[copy.first[i]] < 0)
            copy.time[copy.first[i]] = 0;
    if (source->event)
        copy.onset = copy_shared(ctx, source->onset, n, sizeof(double));
    return copy;
}

static double *copy_entries(DtrContext *ctx, const CleanRecords *clean)
{
    const RecordColumn *column = &clean->records->patients.columns[PATIENT_ENTRY];
    if (!field_is_moment(records_field(column, clean->row[0]).kind))
        return NULL;
    double *entry = NEW_SHARED(ctx, double, clean->n);
    for (int32_t i = 0; i < clean->n; i++) {
        int64_t moment = column->value[clean->row[i]].moment + DAYS_FROM_1970_TO_2000 * MICROSECONDS_PER_DAY;
        entry[i] = (double)moment / (double)MICROSECONDS_PER_DAY;
    }
    return entry;
}

static CohortVariable *copy_variables(DtrContext *ctx, const CleanRecords *clean, bool as_history)
{
    CohortVariable *variables = NEW(ctx, CohortVariable, clean->records->n_variables);
    for (int i = 0; i < clean->records->n_variables; i++)
        variables[i] = series_copy(ctx, &clean->series[i], clean->n, as_history);
    return variables;
}

static void copy_treatments(DtrContext *ctx, const CleanRecords *clean, Cohort *cohort)
{
    int32_t n = clean->n;
    cohort->users = clean->records->layout.treatments.users;
    cohort->n_treatments = clean->treatments.n;
    if (cohort->n_treatments > 0)
        cohort->treatments =
            context_copy(ctx, clean->treatments.list, (size_t)cohort->n_treatments, sizeof(Treatment));
    for (Treatment *own = cohort->treatments; own < cohort->treatments + cohort->n_treatments; own++) {
        own->name = context_format(ctx, "%s", own->name);
        own->first = copy_shared(ctx, own->first, n + 1, sizeof(int32_t));
        own->start = copy_shared(ctx, own->start, own->first[n], sizeof(double));
        own->stop = copy_shared(ctx, own->stop, own->first[n], sizeof(double));
        if (own->due) {
            own->first_due = copy_shared(ctx, own->first_due, n + 1, sizeof(int32_t));
            own->due = copy_shared(ctx, own->due, own->first_due[n], sizeof(double));
        }
    }
    treatments_settle(cohort);
}

static void copy_doubts(DtrContext *ctx, const CleanRecords *clean, Cohort *cohort)
{
    for (DoubtKind kind = 0; kind < N_DOUBTS; kind++) {
        cohort->doubts[kind] = clean->doubts[kind];
        if (clean->doubts[kind].finding)
            cohort->doubts[kind].finding = context_format(ctx, "%s", clean->doubts[kind].finding);
    }
}

Cohort *cleaning_cohort(DtrContext *ctx, const CleanRecords *clean)
{
    const Records *records = clean->records;
    /* If exclusion leaves nobody, the errors themselves are what the user needs to see. */
    if (!findings_permit(ctx, &clean->findings, records->layout.exclude_invalid && clean->n > 0))
        return NULL;

    Cohort *cohort = NEW(ctx, Cohort, 1);
    cohort->n = clean->n;
    cohort->treatment = copy_shared(ctx, clean->treatment, clean->n, sizeof(double));
    cohort->death = copy_shared(ctx, clean->death, clean->n, sizeof(double));
    cohort->last_contact = copy_shared(ctx, clean->last_contact, clean->n, sizeof(double));
    cohort->stated_contact = copy_shared(ctx, clean->stated_contact, clean->n, sizeof(double));
    cohort->lacks_deaths = records->patients.columns[PATIENT_DEATH].name == NULL;
    cohort->entry = copy_entries(ctx, clean);
    cohort->n_variables = records->n_variables;
    cohort->variables = copy_variables(ctx, clean, false);
    copy_treatments(ctx, clean, cohort);
    if (records->layout.eligible)
        cohort->eligible = context_format(ctx, "%s", records->layout.eligible);
    cohort->trials = records->layout.trials;
    if (layout_seeks_time_zero(&records->layout))
        cohort->history = copy_variables(ctx, clean, true);
    if (records->layout.study_end.kind != FIELD_MISSING)
        cohort->ends_with_study = copy_shared(ctx, clean->ends_with_study, clean->n, sizeof(bool));
    cohort->has_enrolment = records->periods.name != NULL;
    cohort->washout = records->layout.enrolment.washout;
    if (cohort->has_enrolment)
        cohort->enrolment = context_copy(records->ctx, &clean->enrolment, 1, sizeof(Enrolment));
    copy_doubts(ctx, clean, cohort);
    cohort->patients_read = records->patients.n_rows;
    cohort->visits_read = records->visits.n_rows;
    add_tallies(ctx, clean, cohort);
    add_notes(ctx, clean);
    return cohort;
}

bool cleaning_clusters(DtrContext *ctx, const CleanRecords *clean, Cohort *cohort)
{
    const RecordColumn *column = &clean->records->patients.columns[PATIENT_CLUSTER];
    if (!column->name)
        return true;
    cohort->cluster_column = context_format(ctx, "%s", column->name);
    cohort->cluster = NEW_SHARED(ctx, int32_t, cohort->n);
    int32_t *number_from_one = NEW(clean->records->ctx, int32_t, column->labels.n);
    for (int32_t i = 0; i < cohort->n; i++) {
        int32_t label = column->value[clean->row[i]].text.label;
        if (number_from_one[label] == 0)
            number_from_one[label] = ++cohort->n_clusters;
        cohort->cluster[i] = number_from_one[label] - 1;
    }
    cohort_tally(ctx, cohort, "clusters analysed", cohort->n_clusters, false);
    if (cohort->n_clusters > 1)
        return true;
    context_fail(ctx, DTR_TOO_LITTLE_DATA, "all patients are in one cluster of \"%s\"", column->name);
    return context_hint(ctx,
                        "For an interval that holds for this cluster alone, leave out dtr.with_clusters.");
}
