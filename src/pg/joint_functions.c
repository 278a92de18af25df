/* dtr.joint_model and dtr.impute. */
#include "postgres.h"

#include <math.h>

#include "outcomes/marker/outcome.h"
#include "pg/arguments.h"
#include "pg/host.h"
#include "pg/reading/reader.h"
#include "pg/rows.h"

static const Cohort *read_patients(DtrContext *ctx, const Arguments *arguments, PatientIds **ids)
{
    Datum description = argument_required(arguments, "cohort");
    description_require_marker(description);
    if (description_layout(ctx, description).trials.every > 0)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("the joint model knows no sequential trials"), errhint("Leave out dtr.with_trials."));
    return reader_read_cohort(ctx, description, ids);
}

/* The two steps have no likelihood in common, and the second one's depends on its grid. */
static double log_likelihood_of(const JointSummary *summary, const JointTerm *term)
{
    return isnan(summary->loglik) && strcmp(term->submodel, "death") != 0 ? summary->marker_loglik
                                                                          : summary->loglik;
}

PG_FUNCTION_INFO_V1(dtr_joint_model);
Datum dtr_joint_model(PG_FUNCTION_ARGS)
{
    RowWriter *rows = rows_begin(fcinfo);
    DtrContext *ctx = host_context();
    Arguments arguments = arguments_of(fcinfo);
    Options options;
    arguments_options(ctx, &arguments, &marker_outcome, &options);
    const Cohort *cohort = read_patients(ctx, &arguments, NULL);
    const JointModel *model = joint_build(ctx, cohort, &options.joint);
    if (!model)
        host_raise(ctx);

    JointSummary summary = joint_summary(model);
    JointTerm *terms;
    int n_terms = joint_terms(ctx, model, &terms);
    for (const JointTerm *term = terms; term < terms + n_terms; term++) {
        rows_text(rows, term->submodel);
        rows_text(rows, term->term);
        rows_number(rows, term->estimate);
        rows_number(rows, term->std_error);
        rows_number(rows, log_likelihood_of(&summary, term));
        rows_text(rows, term->note);
        rows_end_row(rows);
    }
    host_finish(ctx);
    return (Datum)0;
}

static void write_imputation(RowWriter *rows, const PatientIds *ids, const KnownOutcomes *known,
                             const OutcomeDraw *draw, int number)
{
    for (int32 patient = 0; patient < known->n; patient++)
        for (int h = 0; h < known->n_horizons; h++) {
            size_t at = (size_t)h * (size_t)known->n + (size_t)patient;
            bool dead = draw->fatal_factor[at] <= 1;
            rows_datum(rows, Int32GetDatum(number), false);
            rows_datum(rows, reader_patient_id(ids, patient), false);
            rows_number(rows, known->horizon[h]);
            rows_datum(rows, BoolGetDatum(dead), false);
            rows_number(rows, dead ? NAN : draw->value[at]);
            rows_datum(rows, BoolGetDatum(!outcome_is_known(known, at)), false);
            rows_end_row(rows);
        }
}

PG_FUNCTION_INFO_V1(dtr_impute);
Datum dtr_impute(PG_FUNCTION_ARGS)
{
    RowWriter *rows = rows_begin(fcinfo);
    DtrContext *ctx = host_context();
    Arguments arguments = arguments_of(fcinfo);
    Options options;
    argument_required(&arguments, "horizons");
    arguments_options(ctx, &arguments, &marker_outcome, &options);
    PatientIds *ids;
    const Cohort *cohort = read_patients(ctx, &arguments, &ids);

    size_t cells = (size_t)options.horizons.n * (size_t)cohort->n;
    host_advise_on_memory(ctx, "dtr.impute",
                          "Use fewer patients, covariates or horizons, or raise dtr.max_memory.");
    KnownOutcomes *known = outcome_known(ctx, cohort, &options.horizons, &options.outcomes);
    const JointModel *model = NULL;
    if (!outcome_check(ctx, cohort, known, options.outcomes.window) ||
        (outcome_count_missing(known) > 0 && !(model = outcome_model(ctx, cohort, &options, known))))
        host_raise(ctx);
    if (model && known->treatment_unseen)
        ereport(WARNING, errmsg("nobody is measured after starting treatment"),
                errdetail("Treated patients' markers are drawn as if they were untreated."),
                errhint("Do not use these outcomes to compare rules."));
    OutcomeDraw draw = {NEW(ctx, double, cells), NEW(ctx, double, cells)};
    for (int m = 0; m < options.imputations; m++) {
        Random random;
        random_init(&random, options.seed, RANDOM_IMPUTATION, (uint64_t)m);
        outcome_draw(ctx, model, joint_whole_fit(model), known, NULL, &random, &draw);
        write_imputation(rows, ids, known, &draw, m + 1);
    }
    host_finish(ctx);
    return (Datum)0;
}
