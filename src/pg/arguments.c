#include "pg/arguments.h"

#include <limits.h>
#include <math.h>

#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/pg_proc.h"
#include "funcapi.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/guc.h"
#include "utils/syscache.h"

#include "base/suggest.h"
#include "pg/host.h"

static int default_min_count;

void arguments_init(void)
{
    const char *placeholder = GetConfigOption("dtr.min_count", true, false);
    const char *earlier = pstrdup(placeholder ? placeholder : "");
    DefineCustomIntVariable("dtr.min_count", "Sets min_count for analyses that are given none.",
                            "0 stands for none.", &default_min_count, 0, 0, INT_MAX, PGC_USERSET, 0, NULL,
                            NULL, NULL);
    /* If a parallel query is loading the library, the server has just dropped the value that was set. */
    if (IsInParallelMode())
        parse_int(earlier, &default_min_count, 0, NULL);
}

/* NAME_site, NAME_shards and the like do the work of NAME, so a REVOKE on NAME must stop them too. */
static void require_right_to_original(Form_pg_proc form)
{
    const char *name = NameStr(form->proname), *end = strrchr(name, '_');
    if (!end || (strcmp(end, "_site") != 0 && strcmp(end, "_shards") != 0 && strcmp(end, "_records") != 0 &&
                 strcmp(name, "simulate_treatments") != 0))
        return;
    const char *original = pnstrdup(name, end - name);
    CatCList *namesakes = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum(original));
    for (int i = 0; i < namesakes->n_members; i++) {
        Form_pg_proc other = (Form_pg_proc)GETSTRUCT(&namesakes->members[i]->tuple);
        if (other->pronamespace == form->pronamespace &&
            OidIsValid(getExtensionOfObject(ProcedureRelationId, other->oid)) &&
            !DatumGetBool(DirectFunctionCall2(has_function_privilege_id, ObjectIdGetDatum(other->oid),
                                              CStringGetTextDatum("EXECUTE"))))
            ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                    errmsg("permission denied for function %s", original),
                    errhint("To run dtr.%s, a role needs EXECUTE on dtr.%s too.", name, original));
    }
    ReleaseSysCacheList(namesakes);
}

Arguments arguments_of(FunctionCallInfo call)
{
    Arguments arguments = {.call = call, .n = call->nargs};
    HeapTuple function = SearchSysCache1(PROCOID, ObjectIdGetDatum(call->flinfo->fn_oid));
    if (!HeapTupleIsValid(function))
        elog(ERROR, "cache lookup failed for function %u", call->flinfo->fn_oid);
    require_right_to_original((Form_pg_proc)GETSTRUCT(function));
    char *modes;
    /* Inputs come before the columns of RETURNS TABLE. */
    get_func_arg_info(function, &arguments.types, &arguments.names, &modes);
    ReleaseSysCache(function);
    return arguments;
}

static int position_of(const Arguments *arguments, const char *name)
{
    for (int i = 0; arguments->names && i < arguments->n; i++)
        if (strcmp(arguments->names[i], name) == 0)
            return i;
    return -1;
}

bool argument_datum(const Arguments *arguments, const char *name, Datum *value)
{
    int i = position_of(arguments, name);
    if (i < 0 || arguments->call->args[i].isnull)
        return false;
    *value = arguments->call->args[i].value;
    return true;
}

static bool is_given(const Arguments *arguments, const char *name)
{
    return argument_datum(arguments, name, &(Datum){0});
}

Datum argument_required(const Arguments *arguments, const char *name)
{
    Datum value;
    if (!argument_datum(arguments, name, &value))
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("%s cannot be NULL", name));
    return value;
}

const char *argument_text(const Arguments *arguments, const char *name)
{
    Datum value;
    return argument_datum(arguments, name, &value) ? TextDatumGetCString(value) : NULL;
}

double argument_number(const Arguments *arguments, const char *name, double fallback)
{
    Datum value;
    if (!argument_datum(arguments, name, &value))
        return fallback;
    if (isnan(DatumGetFloat8(value)))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("%s cannot be NaN", name),
                errhint("Give a number."));
    return DatumGetFloat8(value);
}

int64 argument_integer(const Arguments *arguments, const char *name, int64 fallback)
{
    Datum value;
    if (!argument_datum(arguments, name, &value))
        return fallback;
    bool wide = arguments->types[position_of(arguments, name)] == INT8OID;
    return wide ? DatumGetInt64(value) : DatumGetInt32(value);
}

bool argument_boolean(const Arguments *arguments, const char *name, bool fallback)
{
    Datum value;
    return argument_datum(arguments, name, &value) ? DatumGetBool(value) : fallback;
}

int argument_min_count(const Arguments *arguments)
{
    int least = (int)argument_integer(arguments, "min_count", default_min_count);
    if (least < 2 && (least != 0 || is_given(arguments, "min_count")))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("min_count cannot be %d", least),
                errhint("Give the least count that may be shown, such as 5, or leave it out."));
    return least;
}

int argument_match(DtrContext *ctx, const char *name, const char *text, const char *const *choices)
{
    int n = 0;
    for (; choices[n]; n++)
        if (pg_strcasecmp(text, choices[n]) == 0)
            return n;
    context_fail(ctx, DTR_INVALID_ARGUMENT, "%s cannot be \"%s\"", name, text);
    suggest_hint(ctx, text, choices, n);
    host_raise(ctx);
}

int argument_choice(DtrContext *ctx, const Arguments *arguments, const char *name, const char *const *choices,
                    int fallback)
{
    const char *text = argument_text(arguments, name);
    return text ? argument_match(ctx, name, text, choices) : fallback;
}

void argument_require_list(ArrayType *array, const char *name, const char *elements)
{
    if (ARR_NDIM(array) > 1 || array_contains_nulls(array))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s must be a plain list of %s", name, elements),
                errhint("Give an array of one dimension with no NULL in it."));
}

/* Empty where argument_datum is false. */
static NumberList argument_list(DtrContext *ctx, const Arguments *arguments, const char *name)
{
    Datum value;
    if (!argument_datum(arguments, name, &value))
        return (NumberList){0, NULL};
    ArrayType *array = DatumGetArrayTypeP(value);
    argument_require_list(array, name, "numbers");
    int n = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
    return (NumberList){n, context_copy(ctx, ARR_DATA_PTR(array), (size_t)n, sizeof(double))};
}

/* Empty only if the function has no such argument. */
static NumberList required_list(DtrContext *ctx, const Arguments *arguments, const char *name)
{
    NumberList list = argument_list(ctx, arguments, name);
    if (list.n == 0 && position_of(arguments, name) >= 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("%s has no values", name),
                errhint("Give at least one."));
    return list;
}

#define CHOICE(name, fallback, ...)                                                                          \
    argument_choice(ctx, arguments, name, (const char *const[]){__VA_ARGS__, NULL}, fallback)

/* Returns how many; 0 where argument_datum is false. */
static int argument_texts(DtrContext *ctx, const Arguments *arguments, const char *name, int most,
                          const char *advice, const char ***texts)
{
    Datum value, *elements;
    if (!argument_datum(arguments, name, &value))
        return 0;
    ArrayType *array = DatumGetArrayTypeP(value);
    argument_require_list(array, name, "texts");
    int n;
    deconstruct_array(array, TEXTOID, -1, false, TYPALIGN_INT, &elements, NULL, &n);
    if (n > most)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("%s has %d values, and the limit is %d", name, n, most), errhint("%s", advice));
    *texts = NEW(ctx, const char *, n);
    for (int i = 0; i < n; i++)
        (*texts)[i] = TextDatumGetCString(elements[i]);
    return n;
}

static void read_risks(DtrContext *ctx, const Arguments *arguments, RiskOptions *risks)
{
    risks->subgroups = argument_text(arguments, "subgroups");
    risks->n_outcomes = argument_texts(ctx, arguments, "outcomes", MAX_OUTCOMES, "Give fewer in each call.",
                                       &risks->outcomes);
    if (risks->n_outcomes == 0 && is_given(arguments, "outcomes"))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("outcomes has no values"),
                errhint("Give at least one, or leave it out for death, each event and treatment."));
}

void arguments_require_rules(const Arguments *arguments, const Options *options)
{
    if (position_of(arguments, "thresholds") >= 0 && options->rules.n_written == 0 &&
        !is_given(arguments, "thresholds"))
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("thresholds cannot be NULL"),
                position_of(arguments, "rules") >= 0 ? errhint("Give thresholds, rules, or both.") : 0);
}

static void read_rules(DtrContext *ctx, const Arguments *arguments, Options *options)
{
    options->rules.n_written =
        argument_texts(ctx, arguments, "rules", MAX_WRITTEN_RULES,
                       "Write rules that differ in one number as one, with threshold in its place.",
                       &options->rules.written);
    if (options->kind->needs_rules)
        arguments_require_rules(arguments, options);
    options->rules.thresholds = argument_list(ctx, arguments, "thresholds");
    options->horizons = required_list(ctx, arguments, "horizons");
    if (position_of(arguments, "horizon") >= 0) {
        double horizon = DatumGetFloat8(argument_required(arguments, "horizon"));
        double both[] = {horizon, argument_number(arguments, "last_horizon", horizon)};
        if (both[1] < horizon)
            ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                    errmsg("last_horizon cannot be before horizon"),
                    errhint("Give the latest horizon of the comparison, or leave it out."));
        options->horizons = (NumberList){2, context_copy(ctx, both, 2, sizeof horizon)};
    }
    options->rules.above = CHOICE("direction", 0, "below", "above");
    options->higher_is_better = CHOICE("better", !options->rules.above, "lower", "higher");
    options->better_is_stated = options->rules.above || is_given(arguments, "better");
    options->rules.treat_unmeasured =
        CHOICE("unmeasured_at_entry", options->rules.treat_unmeasured, "wait", "treat");
    options->rules.grace = argument_number(arguments, "grace", options->rules.grace);
}

static void read_weighting(DtrContext *ctx, const Arguments *arguments, Options *options)
{
    options->weights.weighted = argument_boolean(arguments, "weighted", true);
    options->weights.calibrate = argument_boolean(arguments, "calibrate", false);
    options->weights.formula = argument_text(arguments, "weight_model");
    options->weights.dropout_formula = argument_text(arguments, "dropout_model");
    options->weights.for_dropout =
        options->kind->imputes ? CHOICE("dropout", 0, "impute", "weight") : options->kind->weights_dropout;
    options->weights.ties = CHOICE("ties", COX_EFRON, "efron", "breslow", "grouped");
    options->weights.choose_ties = !argument_text(arguments, "ties") && !options->weights.as_printed;
    if (!is_given(arguments, "truncation"))
        return;
    NumberList cuts = argument_list(ctx, arguments, "truncation");
    if (cuts.n != 0 && cuts.n != 2)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("truncation must have two values"),
                errhint("Give two ascending shares, such as '{0.01,0.99}', or '{0,1}' for none."));
    options->weights.truncation[0] = cuts.n ? cuts.value[0] : 0;
    options->weights.truncation[1] = cuts.n ? cuts.value[1] : 1;
}

static void read_joint_model(DtrContext *ctx, const Arguments *arguments, JointOptions *joint)
{
    joint->marker_model = argument_text(arguments, "marker_model");
    joint->random_effects = argument_text(arguments, "random_effects");
    joint->death_model = argument_text(arguments, "death_model");
    joint->variance_model = argument_text(arguments, "variance_model");
    joint->scale = CHOICE("marker_scale", SCALE_AUTO, "auto", "identity", "sqrt", "log");
    joint->method = CHOICE("joint_fit", JOINT_TWO_STEP, "two_step", "likelihood");
    joint->quadrature_points = (int)argument_integer(arguments, "quadrature_points", 0);
    joint->until = argument_number(arguments, "until", INFINITY);
}

static void read_estimation(DtrContext *ctx, const Arguments *arguments, Options *options)
{
    double median = 0.5;
    options->quantiles = is_given(arguments, "quantiles")
                             ? argument_list(ctx, arguments, "quantiles")
                             : (NumberList){1, context_copy(ctx, &median, 1, sizeof median)};
    options->outcomes.window = argument_number(arguments, "outcome_window", NAN);
    options->outcomes.align = argument_boolean(arguments, "align_outcomes", false);
    options->knots = (int)argument_integer(arguments, "knots", options->knots);
    options->imputations = (int)argument_integer(arguments, "imputations", options->imputations);
    bool resamples = position_of(arguments, "bootstraps") >= 0;
    options->bootstraps = resamples ? (int)argument_integer(arguments, "bootstraps", options->bootstraps) : 0;
    options->inference = CHOICE("inference", INFERENCE_RUBIN, "rubin", "bootstrap");
    options->level = argument_number(arguments, "level", options->level);
    options->seed = argument_integer(arguments, "seed", options->seed);
    const char *reference = argument_text(arguments, "reference");
    options->reference = reference ? reference : options->kind->reference;
    options->rules.with_usual_care =
        regime_is_usual_care(options->kind->reference) || regime_is_usual_care(options->reference);
    options->lost_hazard = argument_list(ctx, arguments, "lost_hazard");
    options->lost_shift = argument_list(ctx, arguments, "lost_shift");
}

void arguments_options(DtrContext *ctx, const Arguments *arguments, const OutcomeKind *kind, Options *options)
{
    static const OutcomeKind no_outcome = {.reference = "immediate"};
    options_default(options, CHOICE("method", METHOD_DTR, "dtr", "hu_hogan"));
    options->kind = kind ? kind : &no_outcome;
    read_risks(ctx, arguments, &options->risks);
    read_rules(ctx, arguments, options);
    read_weighting(ctx, arguments, options);
    read_joint_model(ctx, arguments, &options->joint);
    read_estimation(ctx, arguments, options);
    if (!options_check(ctx, options))
        host_raise(ctx);
}
