/* dtr.cohort and the functions that extend it: which relations and columns hold the records. */
#include "pg/reading/reader.h"

#include <math.h>

#include "catalog/pg_collation.h"
#include "catalog/pg_type.h"
#include "common/string.h"
#include "mb/pg_wchar.h"
#include "pgtime.h"
#include "utils/builtins.h"
#include "utils/formatting.h"
#include "utils/timestamp.h"

#include "base/suggest.h"
#include "pg/arguments.h"
#include "pg/host.h"
#include "pg/reading/cohort_parts.h"
#include "pg/reading/columns.h"

/* Normalising cannot be cancelled, and is slow on a long run of accents. */
#define LONGEST_NORMALISED 200
#define LEAST_EVERY (1.0 / (24 * 60)) /* days */

typedef struct {
    DtrContext *ctx;
    CohortParts parts;
    RelationColumns patients, visits, treatments, periods;
} Description;

static Datum required(const Description *description, int part)
{
    if (description->parts.is_null[part])
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                errmsg("%s cannot be NULL in a cohort", cohort_part_name(part)));
    return description->parts.value[part];
}

static const char *text_of(const Description *description, int part)
{
    return TextDatumGetCString(required(description, part));
}

static int choice_of(const Description *description, int part, const char *const *choices)
{
    return argument_match(description->ctx, cohort_part_name(part), text_of(description, part), choices);
}

static int column_of(const Description *description, const RelationColumns *relation, int part,
                     ColumnRole role)
{
    return relation_require_column(description->ctx, relation, text_of(description, part), role, part);
}

static const char *optional_column(const Description *description, const RelationColumns *relation, int part,
                                   ColumnRole role)
{
    if (description->parts.is_null[part])
        return NULL;
    return relation->column_names[column_of(description, relation, part, role)];
}

static const char *optional_time(const Description *description, int part)
{
    return optional_column(description, &description->patients, part, ROLE_TIME);
}

/* Whether the part is left to its default, which is its own name, and the relation has no such column. */
static bool default_is_absent(const Description *description, const RelationColumns *relation, int part)
{
    const char *name = cohort_part_name(part);
    return !description->parts.is_null[part] && strcmp(text_of(description, part), name) == 0 &&
           relation_find_words(relation, name) < 0;
}

static double days_of(const Description *description, int part, bool may_be_infinite)
{
    double days = DatumGetFloat8(required(description, part));
    if (isnan(days) || days < 0 || (isinf(days) && !may_be_infinite))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s cannot be %g", cohort_part_name(part), days),
                errhint("Give a number of days, 0 or more."));
    return days;
}

static const char *id_column(const Description *description, const RelationColumns *relation,
                             RecordLayout *layout)
{
    int id = column_of(description, relation, PART_ID, ROLE_ID);
    layout->numeric_ids |= column_type_family(relation->column_types[id]) == FAMILY_NUMBER;
    return relation->column_names[id];
}

static void resolve_enrolment(const Description *description, RecordLayout *layout)
{
    const RelationColumns *table = &description->periods;
    EnrolmentLayout *own = &layout->enrolment;
    own->name = table->name;
    own->id = id_column(description, table, layout);
    own->start = table->column_names[column_of(description, table, PART_PERIOD_START, ROLE_TIME)];
    own->stop = optional_column(description, table, PART_PERIOD_STOP, ROLE_TIME);
    own->gap = days_of(description, PART_PERIOD_GAP, false);
    own->washout = days_of(description, PART_WASHOUT, false);
    if (own->start == own->id || own->stop == own->id)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("column \"%s\" of %s is named twice", own->id, table->name),
                errhint("The id cannot be the start or the stop."));
}

static void resolve_treatments(const Description *description, RecordLayout *layout)
{
    static const char *const users[] = {"new", "starting", "current", "all", NULL};
    const RelationColumns *table = &description->treatments;
    TreatmentLayout *own = &layout->treatments;
    own->name = table->name;
    own->id = id_column(description, table, layout);
    own->start = table->column_names[column_of(description, table, PART_START, ROLE_TIME)];
    own->lacks_stops = default_is_absent(description, table, PART_STOP);
    own->stop = own->lacks_stops ? NULL : optional_column(description, table, PART_STOP, ROLE_TIME);
    own->days_supply = optional_column(description, table, PART_DAYS_SUPPLY, ROLE_NUMBER);
    if (!default_is_absent(description, table, PART_DRUG))
        own->drug = optional_column(description, table, PART_DRUG, ROLE_CATEGORY);
    own->gap = days_of(description, PART_GAP, false);
    own->users = (TreatmentUsers)choice_of(description, PART_USERS, users);
    const char *named[] = {own->id, own->start, own->stop, own->days_supply, own->drug};
    for (size_t i = 0; i < lengthof(named); i++)
        for (size_t j = 0; j < i; j++)
            if (named[i] && named[i] == named[j])
                ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                        errmsg("column \"%s\" of %s is named twice", named[i], table->name),
                        errhint("The id, drug, start, stop and days_supply are different columns. For single "
                                "doses, write stop => NULL."));
}

static void resolve_visit_columns(const Description *description, RecordLayout *layout)
{
    const RelationColumns *visits = &description->visits;
    layout->visit_id = id_column(description, visits, layout);
    if (!description->parts.is_null[PART_MARKER])
        layout->marker = visits->column_names[column_of(description, visits, PART_MARKER, ROLE_NUMBER)];
    layout->visit_time = visits->column_names[column_of(description, visits, PART_VISIT_TIME, ROLE_TIME)];
    if (layout->marker == layout->visit_time || layout->marker == layout->visit_id)
        ereport(
            ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("column \"%s\" cannot be the marker as well as the id or time of a visit", layout->marker),
            errhint("The marker is the measurement that triggers treatment."));
}

static void resolve_columns(const Description *description, RecordLayout *layout)
{
    const RelationColumns *patients = &description->patients;
    layout->patient_id = id_column(description, patients, layout);
    if (description->visits.name)
        resolve_visit_columns(description, layout);
    else if (!description->parts.is_null[PART_MARKER])
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("a cohort with a marker needs visits"),
                errhint("Name the table or view that holds the marker's measurements."));
    layout->entry = optional_time(description, PART_ENTRY);
    if (!default_is_absent(description, patients, PART_TREATMENT))
        layout->treatment = optional_time(description, PART_TREATMENT);
    if (description->treatments.name)
        resolve_treatments(description, layout);
    layout->cluster = optional_column(description, patients, PART_CLUSTER, ROLE_CATEGORY);
    layout->death = optional_time(description, PART_DEATH);
    if (!default_is_absent(description, patients, PART_LAST_CONTACT))
        layout->last_contact = optional_time(description, PART_LAST_CONTACT);
    if (description->periods.name)
        resolve_enrolment(description, layout);
}

__attribute__((noreturn)) static void refuse_unknown_covariate(const Description *description,
                                                               const char *name)
{
    const RelationColumns *patients = &description->patients, *visits = &description->visits;
    int n = patients->n_columns + visits->n_columns;
    const char **names = palloc((size_t)n * sizeof *names);
    for (int i = 0; i < n; i++)
        names[i] = i < patients->n_columns ? patients->column_names[i]
                                           : visits->column_names[i - patients->n_columns];
    context_fail(description->ctx, DTR_UNKNOWN_NAME, "covariate \"%s\" is not a column of %s%s%s", name,
                 patients->name, visits->name ? " or " : "", visits->name ? visits->name : "");
    suggest_hint(description->ctx, name, names, n);
    host_raise(description->ctx);
}

static const char *after_prefix(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0 ? name + strlen(prefix) : NULL;
}

static CovariateName resolve_covariate(const Description *description, const char *name)
{
    bool at_baseline = relation_find_column(&description->patients, name) >= 0;
    bool varying = description->visits.name && relation_find_column(&description->visits, name) >= 0;
    if (at_baseline && varying)
        ereport(
            ERROR, errcode(ERRCODE_AMBIGUOUS_COLUMN),
            errmsg("covariate \"%s\" is a column of both %s and %s", name, description->patients.name,
                   description->visits.name),
            errhint("Write patients.%s for its value at baseline, or visits.%s to let it vary.", name, name));
    if (!at_baseline && !varying) {
        const char *in_visits = after_prefix(name, "visits."), *in_patients = after_prefix(name, "patients.");
        if (in_visits ? !description->visits.name : !in_patients)
            refuse_unknown_covariate(description, name);
        varying = in_visits != NULL;
        name = varying ? in_visits : in_patients;
    }
    const RelationColumns *relation = varying ? &description->visits : &description->patients;
    int column = relation_require_column(description->ctx, relation, name, ROLE_COVARIATE, PART_COVARIATES);
    return (CovariateName){relation->column_names[column], varying};
}

static bool names_variable(const RecordLayout *layout, const char *name)
{
    bool taken = layout->marker && strcmp(name, layout->marker) == 0;
    for (int i = 0; i < layout->n_covariates; i++)
        taken |= strcmp(name, layout->covariates[i].name) == 0;
    for (int i = 0; i < layout->n_events; i++)
        taken |= strcmp(name, layout->events[i]) == 0;
    return taken;
}

static bool has_other_role(const RecordLayout *layout, const char *name)
{
    return name == layout->patient_id || name == layout->visit_id || name == layout->treatment ||
           name == layout->death || name == layout->last_contact;
}

/* Formulas know variables by name, and the future must not be among them. */
static void check_covariate_is_new(const RecordLayout *layout, const char *name)
{
    if (names_variable(layout, name))
        ereport(
            ERROR, errcode(ERRCODE_DUPLICATE_COLUMN),
            errmsg("\"%s\" is named twice among the marker and the covariates", name),
            errhint("The marker need not be listed. To use two columns of one name, rename one in a view."));
    if (has_other_role(layout, name))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("column \"%s\" cannot be a covariate", name),
                errhint("It is the id, or the time of treatment, death or last contact."));
}

static const char **names_of(const Description *description, int part, int limit, int *n)
{
    *n = 0;
    if (description->parts.is_null[part])
        return NULL;
    ArrayType *array = DatumGetArrayTypeP(description->parts.value[part]);
    *n = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
    if (*n > limit)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("there are %d %s, and the limit is %d", *n, cohort_part_name(part), limit));
    argument_require_list(array, cohort_part_name(part), "column names");
    Datum *texts;
    deconstruct_array(array, TEXTOID, -1, false, TYPALIGN_INT, &texts, NULL, n);
    const char **names = palloc((size_t)*n * sizeof *names);
    for (int i = 0; i < *n; i++)
        names[i] = TextDatumGetCString(texts[i]);
    return names;
}

static void resolve_covariates(const Description *description, RecordLayout *layout)
{
    int n;
    const char **names = names_of(description, PART_COVARIATES, MAX_COVARIATES, &n);
    layout->covariates = palloc((size_t)n * sizeof(CovariateName));
    for (int i = 0; i < n; i++) {
        CovariateName covariate = resolve_covariate(description, names[i]);
        check_covariate_is_new(layout, covariate.name);
        layout->covariates[layout->n_covariates++] = covariate;
    }
}

static void resolve_events(const Description *description, RecordLayout *layout)
{
    const RelationColumns *patients = &description->patients;
    int n;
    layout->events = names_of(description, PART_EVENTS, MAX_EVENTS, &n);
    for (int i = 0; i < n; i++) {
        const char *name = patients->column_names[relation_require_column(
            description->ctx, patients, layout->events[i], ROLE_TIME, PART_EVENTS)];
        if (names_variable(layout, name))
            ereport(ERROR, errcode(ERRCODE_DUPLICATE_COLUMN),
                    errmsg("\"%s\" is named twice among the marker, the covariates and the events", name),
                    errhint("An event is a covariate already, from its time on."));
        if (has_other_role(layout, name) || name == layout->entry)
            ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                    errmsg("column \"%s\" cannot be an event", name),
                    errhint("It is the id, or the time of entry, treatment, death or last contact."));
        layout->events[layout->n_events++] = name;
    }
}

static int64_t local_time(void *zone, int64_t utc)
{
    pg_time_t seconds = timestamptz_to_time_t(utc - (utc < 0 ? USECS_PER_SEC - 1 : 0));
    const struct pg_tm *local = pg_localtime(&seconds, zone);
    return local ? utc + local->tm_gmtoff * USECS_PER_SEC : utc;
}

/* Offsets are refused because POSIX reads UTC+3 as three hours west. */
static pg_tz *find_zone(const char *name)
{
    bool is_offset = strchr(name, '/') == NULL && strpbrk(name, "+-0123456789") != NULL;
    pg_tz *zone = is_offset || pg_strcasecmp(name, "localtime") == 0 ? NULL : pg_tzset(name);
    if (!zone)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("time_zone cannot be \"%s\"", name),
                errhint("Give a name from pg_timezone_names, such as Africa/Nairobi or UTC."));
    return zone;
}

static const char *lower_case(const char *text)
{
    return str_tolower(text, strlen(text), DEFAULT_COLLATION_OID);
}

/* Unicode's NFKC, less the characters that have no width. */
static const char *plain_characters(const char *label)
{
    static const char *const invisible[] = {"\xC2\xAD", "\xE2\x80\x8B", "\xE2\x80\x8E", "\xE2\x80\x8F",
                                            "\xEF\xBB\xBF"};
    if (GetDatabaseEncoding() != PG_UTF8 || pg_is_ascii(label) || strlen(label) > LONGEST_NORMALISED)
        return label;
    Datum plain =
        DirectFunctionCall2(unicode_normalize_func, CStringGetTextDatum(label), CStringGetTextDatum("NFKC"));
    for (size_t i = 0; i < lengthof(invisible); i++)
        plain = DirectFunctionCall3Coll(replace_text, C_COLLATION_OID, plain,
                                        CStringGetTextDatum(invisible[i]), CStringGetTextDatum(""));
    return TextDatumGetCString(plain);
}

static double time_unit_of(const Description *description)
{
    static const char *const names[] = {"hours", "days", "weeks", "months", "years", NULL};
    static const double days[] = {1.0 / 24, 1, 7, TIME_MONTH, TIME_YEAR};
    return days[choice_of(description, PART_TIME_UNIT, names)];
}

/* Read as a time in the records is. */
static Field study_end_of(const Description *description, const RecordLayout *layout)
{
    const char *text = text_of(description, PART_STUDY_END);
    Span trimmed = span_trim(span_of(text));
    Field end = {.kind = FIELD_NUMBER};
    if (field_parse_number(trimmed, &end.value.number) && isfinite(end.value.number))
        calendar_from_digits(end.value.number, &end);
    else if (!calendar_parse(trimmed, layout->date_order, &end))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("study_end cannot be \"%s\"", text),
                errhint("Give a date such as 2020-12-31, or a number where entry is one."));
    if (end.kind == FIELD_ZONED && layout->zone)
        end.value.moment = local_time(layout->zone, end.value.moment);
    return end;
}

static Trials trials_of(const Description *description, TreatmentUsers users)
{
    Trials trials = {.every = DatumGetFloat8(required(description, PART_EVERY))};
    if (!(trials.every >= LEAST_EVERY && isfinite(trials.every)))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("every cannot be %g", trials.every),
                errhint("Give the days from the opening of one trial to the next, such as 30."));
    if (!description->parts.is_null[PART_TRIALS]) {
        trials.most = DatumGetInt32(description->parts.value[PART_TRIALS]);
        if (trials.most < 1 || trials.most > MAX_TRIALS)
            ereport(
                ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("trials cannot be %d", trials.most),
                errhint("Give a number from 1 to %d, or NULL for as many as follow-up allows.", MAX_TRIALS));
    }
    if (users == USERS_STARTING)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("sequential trials cannot have users => 'starting'"),
                errdetail("Time zero would be the first start, which a patient has only once."),
                errhint("Use users => 'new', with a rule for each treatment, or leave out dtr.with_trials."));
    return trials;
}

static RecordLayout resolve(const Description *description)
{
    static const char *const on_invalid[] = {"error", "exclude", NULL}, *const orders[] = {"dmy", "mdy",
                                                                                           NULL};
    RecordLayout layout = {.patients = description->patients.name,
                           .visits = description->visits.name,
                           .lower_case = lower_case,
                           .plain_characters = plain_characters};
    resolve_columns(description, &layout);
    resolve_covariates(description, &layout);
    resolve_events(description, &layout);
    layout.lookback = days_of(description, PART_LOOKBACK, true);
    layout.exclude_invalid = choice_of(description, PART_ON_INVALID, on_invalid) == 1;
    if (!description->parts.is_null[PART_DATE_ORDER])
        layout.date_order = choice_of(description, PART_DATE_ORDER, orders) ? DATE_ORDER_MDY : DATE_ORDER_DMY;
    if (!description->parts.is_null[PART_TIME_ZONE]) {
        layout.zone = find_zone(text_of(description, PART_TIME_ZONE));
        layout.local_time = local_time;
    }
    if (!description->parts.is_null[PART_ELIGIBLE])
        layout.eligible = text_of(description, PART_ELIGIBLE);
    if (!description->parts.is_null[PART_TIME_UNIT])
        layout.time_unit = time_unit_of(description);
    if (!description->parts.is_null[PART_STUDY_END])
        layout.study_end = study_end_of(description, &layout);
    if (!description->parts.is_null[PART_EVERY])
        layout.trials = trials_of(description, layout.treatments.users);
    return layout;
}

static RelationColumns stored_relation(const Description *description, int part)
{
    if (part != PART_PATIENTS && description->parts.is_null[part])
        return (RelationColumns){0};
    return relation_by_name(text_of(description, part));
}

/* Takes the relation that an argument gives, and leaves its name in the part. */
static RelationColumns given_relation(Description *description, int part)
{
    RelationColumns relation = relation_by_oid(DatumGetObjectId(required(description, part)));
    description->parts.value[part] = CStringGetTextDatum(relation.name);
    return relation;
}

static RecordLayout resolve_stored(DtrContext *ctx, Datum stored)
{
    Description description = {.ctx = ctx, .parts = cohort_parts_load(stored)};
    description.patients = stored_relation(&description, PART_PATIENTS);
    description.visits = stored_relation(&description, PART_VISITS);
    description.treatments = stored_relation(&description, PART_TREATMENTS);
    description.periods = stored_relation(&description, PART_PERIODS);
    return resolve(&description);
}

/* What a function that extends the cohort could have supplied is asked for only now. */
RecordLayout description_layout(DtrContext *ctx, Datum stored)
{
    RecordLayout layout = resolve_stored(ctx, stored);
    CohortParts parts = cohort_parts_load(stored);
    if (!layout.last_contact && !layout.enrolment.name && !parts.is_null[PART_LAST_CONTACT]) {
        RelationColumns patients = relation_by_name(layout.patients);
        relation_require_column(ctx, &patients, cohort_part_name(PART_LAST_CONTACT), ROLE_TIME,
                                PART_LAST_CONTACT);
    }
    if (!layout.last_contact && !layout.enrolment.name && !layout.visits)
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                errmsg("a cohort with no visits needs last_contact"),
                errhint("Name the column with the time at which each patient was last known to be alive."));
    bool is_unnamed = parts.is_null[PART_TREATMENT];
    if (!layout.treatment && !layout.treatments.name)
        ereport(ERROR, errcode(is_unnamed ? ERRCODE_NULL_VALUE_NOT_ALLOWED : ERRCODE_UNDEFINED_COLUMN),
                is_unnamed ? errmsg("the cohort has no treatments")
                           : errmsg("column \"treatment\" does not exist in %s", layout.patients),
                errhint("Name the column with the start of treatment, as in dtr.cohort(..., treatment => "
                        "'art_start'), or add a table of treatments with dtr.with_treatments."));
    return layout;
}

void description_require_marker(Datum stored)
{
    if (cohort_parts_load(stored).is_null[PART_MARKER])
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                errmsg("this function needs a cohort with visits and a marker"),
                errhint("Name both in dtr.cohort, as in dtr.cohort('patients', 'visits', marker => 'cd4'). "
                        "dtr.risks can do without them."));
}

PG_FUNCTION_INFO_V1(dtr_cohort);

Datum dtr_cohort(PG_FUNCTION_ARGS)
{
    Description description = {.ctx = host_context(), .parts = cohort_parts_of_call(fcinfo)};
    description.patients = given_relation(&description, PART_PATIENTS);
    if (!description.parts.is_null[PART_VISITS])
        description.visits = given_relation(&description, PART_VISITS);
    description.parts.is_null[PART_ENTRY] |=
        default_is_absent(&description, &description.patients, PART_ENTRY);
    resolve(&description);
    host_finish(description.ctx);
    return cohort_parts_store(fcinfo, &description.parts);
}

/* `first` is the function's first argument after the cohort. */
static Datum extend(FunctionCallInfo call, int first, bool is_relation)
{
    Description description = {.ctx = host_context(), .parts = cohort_parts_extended(call, first)};
    if (is_relation)
        given_relation(&description, first);
    Datum extended = cohort_parts_store(call, &description.parts);
    resolve_stored(description.ctx, extended);
    host_finish(description.ctx);
    return extended;
}

PG_FUNCTION_INFO_V1(dtr_with_treatments);

Datum dtr_with_treatments(PG_FUNCTION_ARGS)
{
    return extend(fcinfo, PART_TREATMENTS, true);
}

PG_FUNCTION_INFO_V1(dtr_with_clusters);

Datum dtr_with_clusters(PG_FUNCTION_ARGS)
{
    return extend(fcinfo, PART_CLUSTER, false);
}

PG_FUNCTION_INFO_V1(dtr_with_enrolment);

Datum dtr_with_enrolment(PG_FUNCTION_ARGS)
{
    return extend(fcinfo, PART_PERIODS, true);
}

PG_FUNCTION_INFO_V1(dtr_with_trials);

Datum dtr_with_trials(PG_FUNCTION_ARGS)
{
    return extend(fcinfo, PART_EVERY, false);
}
