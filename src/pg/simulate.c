/* dtr.simulate, dtr.simulate_records, dtr.simulate_treatments and dtr.simulate_truth. */
#include "postgres.h"

#include "datatype/timestamp.h"
#include "utils/timestamp.h"

#include "pg/arguments.h"
#include "pg/host.h"
#include "pg/rows.h"
#include "simulate/simulate.h"

/* 1 January 2010, in days from PostgreSQL's epoch. */
#define OPENING_DAY 3653

typedef struct {
    DtrContext *ctx;
    Arguments arguments;
    Options options;
    Clinic clinic;
    int32 n;
} Request;

static const ClinicTraits *read_traits(DtrContext *ctx, const Arguments *arguments)
{
    const char *names[N_CLINICS + 1] = {NULL};
    for (int c = 0; c < N_CLINICS; c++)
        names[c] = clinic_traits[c].name;
    return &clinic_traits[argument_choice(ctx, arguments, "clinic", names, 0)];
}

static Request read_request(FunctionCallInfo call)
{
    Request request = {.ctx = host_context(), .arguments = arguments_of(call)};
    const Arguments *arguments = &request.arguments;
    arguments_options(request.ctx, arguments, NULL, &request.options);
    arguments_require_rules(arguments, &request.options);
    request.n = DatumGetInt32(argument_required(arguments, "n"));
    request.clinic = (Clinic){
        .traits = read_traits(request.ctx, arguments),
        .seed = request.options.seed,
        .whole_days = !argument_boolean(arguments, "timestamps", false),
        .dropout = argument_number(arguments, "dropout", 1),
        .lost_mortality = argument_number(arguments, "lost_mortality", 1),
        .noise = argument_number(arguments, "noise", 1),
        .link = argument_number(arguments, "link", 1),
    };
    request.options.rules.above = clinic_has_adults(request.clinic.traits);
    if (!simulate_check(request.ctx, &request.clinic, request.n))
        host_raise(request.ctx);
    return request;
}

static void write_event(RowWriter *rows, double time)
{
    rows_number(rows, isfinite(time) ? time : NAN);
}

static void write_visit(RowWriter *rows, int32 index, const SimulatedPatient *patient, int v)
{
    rows_datum(rows, Int32GetDatum(index + 1), false);
    rows_number(rows, patient->age);
    rows_text(rows, clinic_sexes[patient->male]);
    rows_text(rows, clinic_stages[patient->stage]);
    rows_datum(rows, TimestampGetDatum((Timestamp)((OPENING_DAY + patient->entry) * USECS_PER_DAY)), false);
    write_event(rows, patient->treatment);
    write_event(rows, patient->death);
    rows_number(rows, patient->last_contact);
    rows_number(rows, patient->visit[v].time);
    rows_number(rows, patient->visit[v].marker);
    rows_number(rows, patient->visit[v].covariate);
    /* dtr.simulate ends here, and dtr.simulate_records goes on. */
    if (rows->filled < rows->description->natts) {
        rows_text(rows, patient->site->name);
        write_event(rows, patient->illness);
    }
    rows_end_row(rows);
}

static SimulatedRule read_rule(const Request *request)
{
    SimulatedRule rule;
    if (!simulate_one_rule(request->ctx, &request->clinic, request->options.rules,
                           argument_text(&request->arguments, "rule"),
                           argument_number(&request->arguments, "threshold", NAN), &rule))
        host_raise(request->ctx);
    return rule;
}

PG_FUNCTION_INFO_V1(dtr_simulate);
Datum dtr_simulate(PG_FUNCTION_ARGS)
{
    Request request = read_request(fcinfo);
    SimulatedRule rule = read_rule(&request);
    bool entry_only = argument_boolean(&request.arguments, "entry_only", false);
    RowWriter *rows = rows_begin(fcinfo);
    SimulatedPatient patient;
    for (int32 i = 0; i < request.n; i++) {
        simulate_patient(&request.clinic, &rule, i, &patient);
        for (int v = 0; v < (entry_only ? 1 : patient.n_visits); v++)
            write_visit(rows, i, &patient, v);
    }
    host_finish(request.ctx);
    return (Datum)0;
}

/* A row for each episode, dose or refill. A rule that stops between refills cuts the last short. */
static void write_treatment(RowWriter *rows, int32 index, const Cohort *chart, int treatment,
                            double last_contact)
{
    bool refills = cohort_treatment_form(chart, treatment) == TREATMENT_REFILLS;
    Episodes episodes = cohort_episodes(chart, treatment, 0);
    for (int32 e = 0; e < episodes.n; e++) {
        double start = episodes.start[e], stop = episodes_stop(episodes, e);
        do {
            rows_datum(rows, Int32GetDatum(index + 1), false);
            rows_text(rows, cohort_treatment_name(chart, treatment));
            rows_number(rows, start);
            write_event(rows, refills ? INFINITY : stop);
            rows_number(rows, refills ? fmin(DAYS_SUPPLY, stop - start) : NAN);
            rows_end_row(rows);
            start += DAYS_SUPPLY;
        } while (refills && start < stop && start <= last_contact);
    }
}

PG_FUNCTION_INFO_V1(dtr_simulate_treatments);
Datum dtr_simulate_treatments(PG_FUNCTION_ARGS)
{
    Request request = read_request(fcinfo);
    SimulatedRule rule = read_rule(&request);
    RowWriter *rows = rows_begin(fcinfo);
    SimulatedPatient patient;
    for (int32 i = 0; i < request.n; i++) {
        context_poll_at(request.ctx, i);
        simulate_patient(&request.clinic, &rule, i, &patient);
        rule.chart->treatment[0] = patient.treatment;
        for (int treatment = 0; treatment < cohort_n_treatments(rule.chart); treatment++)
            write_treatment(rows, i, rule.chart, treatment, patient.last_contact);
    }
    host_finish(request.ctx);
    return (Datum)0;
}

PG_FUNCTION_INFO_V1(dtr_simulate_truth);
Datum dtr_simulate_truth(PG_FUNCTION_ARGS)
{
    Request request = read_request(fcinfo);
    const DtrTable *truth = simulate_truth(request.ctx, &request.clinic, request.n, &request.options);
    if (!truth)
        host_raise(request.ctx);
    rows_from_table(rows_begin(fcinfo), truth);
    host_finish(request.ctx);
    return (Datum)0;
}
