/* dtr.compliance and dtr.weights: rows for each patient and rule. */
#include "postgres.h"

#include <math.h>

#include "diagnostics/checks.h"
#include "inference/reasons.h"
#include "pg/arguments.h"
#include "pg/host.h"
#include "pg/reading/reader.h"
#include "pg/rows.h"

typedef struct {
    DtrContext *ctx;
    RowWriter *rows;
    Options options;
    const Cohort *cohort;
    PatientIds *ids;
    const Regimes *regimes;
} RuleCall;

static RuleCall begin_call(FunctionCallInfo fcinfo)
{
    RuleCall call = {.rows = rows_begin(fcinfo)};
    call.ctx = host_context();
    Arguments arguments = arguments_of(fcinfo);
    arguments_options(call.ctx, &arguments, NULL, &call.options);
    call.cohort = reader_read_cohort(call.ctx, argument_required(&arguments, "cohort"), &call.ids);
    call.regimes = regimes_build(call.ctx, call.cohort, &call.options.rules);
    if (!call.regimes)
        host_raise(call.ctx);
    return call;
}

static void begin_row(const RuleCall *call, int32 patient, int rule)
{
    rows_start_row(call->rows);
    rows_datum(call->rows, reader_patient_id(call->ids, patient), false);
    rows_text(call->rows, call->regimes->label[rule]);
    rows_number(call->rows, call->regimes->threshold[rule]);
}

static void write_clone(const RuleCall *call, int32 patient, const Clone *clone)
{
    double horizon = call->options.horizons.value[0],
           end = fmin(call->cohort->last_contact[patient], horizon);
    for (int rule = clone->rules.first; rule <= clone->rules.last; rule++) {
        double trigger = regime_trigger(call->regimes, rule, call->cohort, patient);
        begin_row(call, patient, rule);
        rows_number(call->rows, trigger <= end ? trigger : NAN);
        rows_number(call->rows, fmin(clone->censored, end));
        rows_datum(call->rows, BoolGetDatum(clone_is_uncensored(clone, horizon)), false);
        rows_end_row(call->rows);
    }
}

PG_FUNCTION_INFO_V1(dtr_compliance);
Datum dtr_compliance(PG_FUNCTION_ARGS)
{
    RuleCall call = begin_call(fcinfo);
    Clones clones;
    if (!clones_of_rules(call.ctx, call.regimes, call.options.horizons.value[0], &clones))
        host_raise(call.ctx);
    for (int32 patient = 0; patient < call.cohort->n; patient++)
        for (int32 c = clones.first_clone[patient + 1] - 1; c >= clones.first_clone[patient]; c--)
            write_clone(&call, patient, &clones.clones[c]);
    host_finish(call.ctx);
    return (Datum)0;
}

static void warn_of_coefficients(DtrContext *ctx, const HazardModel *model)
{
    const Process *process = &model->process;
    if (model->at_zero)
        warn_of_coefficients(ctx, model->at_zero);
    for (int j = 0; j < model->data.n_columns; j++)
        if (hazard_model_doubts_column(model, j))
            ereport(WARNING,
                    errmsg("the coefficient of %s in %s may be infinite", model->design->column_names[j],
                           process->cohort->n_treatments > 0 ? process_title(ctx, process) : "weight_model"),
                    errhint("Some kind of patient never %s, or always does. Merge or leave out that term.",
                            process->kind == PROCESS_STOP ? "stops" : "starts"));
}

static void warn_of_later_visits(const RuleCall *call, const Weighting *weighting, int process)
{
    const FollowUp *rules = follow_up_measure(call->ctx, weighting, weight_summaries(call->ctx, weighting),
                                              &weighting->plan->treatment, process);
    if (!rules)
        host_raise(call->ctx);
    const char *finding;
    for (int rule = 0; rule < call->regimes->n; rule++)
        if (checks_judge_later_visits(call->ctx, &rules[rule], &call->regimes->processes[process],
                                      &finding) == VERDICT_FAIL) {
            ereport(
                WARNING,
                errmsg("the weights cannot plan for later visits in a grace period, as under the rule \"%s\"",
                       call->regimes->label[rule]),
                errdetail("%s", finding), errhint("%s", check_descriptions[CHECK_LATER_VISITS].advice));
            return;
        }
}

static void warn_of_doubts(const RuleCall *call, const WeightPlan *plan, const HorizonWeights *weights)
{
    Weighting weighting = {call->cohort, call->regimes, &call->options.horizons, plan, weights};
    for (int process = 0; process < ratio_n_models(&plan->treatment); process++) {
        warn_of_coefficients(call->ctx, &plan->treatment.models[process]);
        if (call->regimes->longest_grace > 0 && weights_are_likelihood_ratios(plan))
            warn_of_later_visits(call, &weighting, process);
    }
    int unsupported = 0, first = 0;
    for (int rule = call->regimes->n - 1; rule >= 0; rule--)
        if (plan->followers.horizon[0].support[rule] != RULE_FOLLOWED) {
            unsupported++;
            first = rule;
        }
    if (unsupported > 0)
        ereport(WARNING,
                errmsg("the records do not show anyone following the rule \"%s\" in full",
                       call->regimes->label[first]),
                unsupported > 1 ? errdetail("The same holds for %d more.", unsupported - 1) : 0,
                errhint("Look at dtr.compliance, and try rules nearer to practice: %s.",
                        reasons_for_no_support(call->ctx, plan, call->options.horizons.value[0], first,
                                               plan->followers.horizon[0].support[first])));
}

PG_FUNCTION_INFO_V1(dtr_weights);
Datum dtr_weights(PG_FUNCTION_ARGS)
{
    RuleCall call = begin_call(fcinfo);
    WeightPlan plan;
    const HorizonWeights *weights = NULL;
    host_advise_on_memory(call.ctx, "weighting",
                          "Use fewer thresholds or patients, or raise dtr.max_memory.");
    if (weights_plan(call.ctx, call.cohort, call.regimes, &call.options.horizons, &call.options.weights,
                     &plan))
        weights = weights_of_cohort(call.ctx, &plan, call.options.weights.truncation);
    if (!weights)
        host_raise(call.ctx);
    warn_of_doubts(&call, &plan, weights);
    const RunWeights *runs = &weights->runs;
    for (int32 run = 0; run < weights->n_runs; run++)
        for (int rule = runs->span[run].first; rule <= runs->span[run].last; rule++) {
            begin_row(&call, weights->patient[run], rule);
            rows_number(call.rows, run_scale(weights_for_treatment(weights), run, rule));
            rows_number(call.rows, run_weight(runs, run, rule));
            rows_end_row(call.rows);
        }
    host_finish(call.ctx);
    return (Datum)0;
}
