/* How each kind of finding is judged and worded, and the error that findings raise. */
#include "records/findings.h"

#include <math.h>
#include <string.h>

#define N_EXAMPLES 3

static const FindingType types[N_FINDING_KINDS] = {
#define FINDING(kind, ...) [kind] = {__VA_ARGS__},
#include "records/finding_list.h"
#undef FINDING
};

const FindingType *finding_type(FindingKind kind)
{
    return &types[kind];
}

static void record(Findings *findings, Finding finding)
{
    FindingKind kind = finding.kind;
    bool is_example = false;
    findings->count[kind]++;
    if (finding_type(kind)->severity <= SEVERITY_ERROR) {
        findings->n_errors++;
        if (findings->count[kind] == 1)
            findings->first_column[kind] = finding.place.column;
        if (finding.place.column == findings->first_column[kind])
            is_example = ++findings->count_in_first_column[kind] <= N_EXAMPLES;
    }
    if (findings->keep_all || is_example || finding.text)
        APPEND(findings->records->ctx, findings->list, findings->n) = finding;
}

void findings_add(Findings *findings, FindingKind kind, Place place, Place related)
{
    if (findings)
        record(findings, (Finding){kind, place, related, NULL});
}

void findings_add_general(Findings *findings, FindingKind kind, const RecordColumn *column, const char *text)
{
    record(findings, (Finding){kind, {column, -1}, NOWHERE, text});
}

const char *finding_patient(const Records *records, const Finding *finding)
{
    Place place = finding->place;
    return place.row < 0 ? NULL : records_id_text(records, place.column->table, place.row);
}

const char *finding_severity(const Finding *finding)
{
    static const char *const names[] = {"error", "error", "warning", "note"};
    return names[finding_type(finding->kind)->severity];
}

static const char *describe_number(DtrContext *ctx, double number)
{
    if (isfinite(number))
        return context_format(ctx, "%.15g", number);
    if (isnan(number))
        return "NaN";
    return number > 0 ? "infinity" : "-infinity";
}

static const char *describe_value(const Records *records, Place place)
{
    DtrContext *ctx = records->ctx;
    Field field = records_field(place.column, place.row);
    if (field.kind == FIELD_MISSING)
        return "NULL";
    if (field.kind == FIELD_NUMBER)
        return describe_number(ctx, field.value.number);
    if (field.kind == FIELD_TEXT) {
        const Labels *labels = place.column->role == ROLE_ID ? &records->ids : &place.column->labels;
        return context_format(ctx, "'%s'",
                              span_excerpt(ctx, span_of(labels_text(labels, field.value.text.label))));
    }
    char *text = NEW(ctx, char, CALENDAR_TEXT_SIZE);
    calendar_format(field, text);
    return text;
}

static const char *describe_place(const Records *records, Place place)
{
    const RecordTable *table = place.column->table;
    /* Periods of enrolment have their start where treatments do. */
    const RecordColumn *times = &table->columns[place.column->in_visits ? VISIT_TIME : PRESCRIPTION_START];
    if (place.column->name == NULL)
        return "no such column was named";
    const char *text =
        context_format(records->ctx, "%s = %s", place.column->name, describe_value(records, place));
    if (table == &records->patients || place.column == times)
        return text;
    return context_format(records->ctx, "%s at %s = %s", text, times->name,
                          describe_value(records, (Place){times, place.row}));
}

static const char *describe(const Records *records, const Finding *finding)
{
    if (finding->text)
        return finding->text;
    const char *text = describe_place(records, finding->place);
    const RecordColumn *related = finding->related.column;
    if (related == NULL || related->name == NULL)
        return text;
    const char *value = describe_value(records, finding->related);
    if (strcmp(related->name, finding->place.column->name) == 0)
        return context_format(records->ctx, "%s, against %s", text, value);
    return context_format(records->ctx, "%s, %s = %s", text, related->name, value);
}

const char *finding_detail(const Records *records, const Finding *finding)
{
    const FindingType *type = finding_type(finding->kind);
    return context_format(records->ctx, "%s%s %s", describe(records, finding),
                          type->severity <= SEVERITY_ERROR ? "." : ":", type->outcome);
}

static const char *list_examples(const Findings *findings, FindingKind kind)
{
    const Records *records = findings->records;
    DtrContext *ctx = records->ctx;
    const char *text = "";
    int listed = 0;
    for (int64_t i = 0; i < findings->n && listed < N_EXAMPLES; i++) {
        const Finding *finding = &findings->list[i];
        if (finding->kind != kind || finding->place.column != findings->first_column[kind])
            continue;
        const char *patient = finding_patient(records, finding);
        text = context_format(ctx, "%s%s%s%s: %s.", text, listed++ ? "\n" : "",
                              patient ? "Patient " : "A row with no id",
                              patient ? span_excerpt(ctx, span_of(patient)) : "", describe(records, finding));
    }
    int64_t others = findings->n_errors - findings->count_in_first_column[kind];
    if (others > 0)
        text = context_format(ctx, "%s\nErrors of other kinds or in other columns: %lld.", text,
                              (long long)others);
    return text;
}

static DtrErrorKind error_kind(FindingKind kind)
{
    if (kind == FINDING_NO_PATIENTS || kind == FINDING_NOBODY_LEFT || kind == FINDING_NO_MARKER)
        return DTR_TOO_LITTLE_DATA;
    if (kind == FINDING_UNSUITED_STUDY_END || kind == FINDING_ENDLESS_PERIOD)
        return DTR_INVALID_ARGUMENT;
    return kind == FINDING_MANY_CATEGORIES ? DTR_PAST_LIMIT : DTR_BAD_DATA;
}

static bool refuse(DtrContext *ctx, const Findings *findings, FindingKind kind)
{
    const Records *records = findings->records;
    const FindingType *type = finding_type(kind);
    const Finding *first = findings->list;
    while (first->kind != kind)
        first++;
    if (first->text) {
        context_fail(ctx, error_kind(kind), "%s: %s", type->problem, first->text);
    } else {
        const RecordColumn *column = first->place.column;
        int64_t count = findings->count_in_first_column[kind];
        context_fail(ctx, error_kind(kind), "%s: %lld %s in column \"%s\" of %s", type->problem,
                     (long long)count, count == 1 && !ctx->withholds ? "row" : "rows", column->name,
                     column->table->name);
        context_detail(ctx, "%s", list_examples(findings, kind));
    }
    bool can_exclude = type->severity == SEVERITY_ERROR && !records->layout.exclude_invalid;
    return context_hint(ctx, "%s dtr.problems(cohort) lists every finding%s.", type->outcome,
                        can_exclude ? "; on_invalid => 'exclude' leaves these patients out" : "");
}

bool findings_permit(DtrContext *ctx, const Findings *findings, bool exclude_invalid)
{
    Severity blocking = exclude_invalid ? SEVERITY_FATAL : SEVERITY_ERROR;
    for (FindingKind kind = 0; kind < N_FINDING_KINDS; kind++)
        if (findings->count[kind] > 0 && finding_type(kind)->severity <= blocking)
            return refuse(ctx, findings, kind);
    return true;
}
