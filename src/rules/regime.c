/* From the arguments of a call to the list of its rules. */
#include "rules/regime.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/suggest.h"
#include "records/field.h"
#include "stats/rounding.h"

/* Twelve digits hide the rounding of 0.1 + 0.2; all digits are used where they would hide a real difference.
 */
static int label_digits(const NumberList *thresholds)
{
    for (int i = 1; i < thresholds->n; i++)
        if (thresholds->value[i] - thresholds->value[i - 1] < 1e-10 * fabs(thresholds->value[i]))
            return 17;
    return 12;
}

static bool is_word(const char *text, const char *word)
{
    return span_is_word(span_trim(span_of(text)), word);
}

bool regime_is_usual_care(const char *name)
{
    return is_word(name, "usual care");
}

/* The name of a rule that is always compared, or NULL. */
static const char *as_end_of_continuum(const char *text)
{
    return is_word(text, "never") ? "never" : is_word(text, "immediate") ? "immediate" : NULL;
}

static bool has_column(const Cohort *cohort, const char *name)
{
    for (int v = 0; v < cohort->n_variables; v++)
        if (strcmp(cohort->variables[v].name, name) == 0)
            return true;
    return false;
}

/* Leaves NULL for the rules that are no conditions. */
static bool parse_rules(DtrContext *ctx, const Cohort *cohort, const RuleOptions *options, Condition **parsed)
{
    for (int w = 0; w < options->n_written; w++) {
        const char *text = options->written[w], *end = as_end_of_continuum(text);
        if (regime_is_usual_care(text) || (end && !has_column(cohort, end)))
            continue;
        parsed[w] = condition_parse(ctx, cohort, FORMULA_RULE, text);
        if (!parsed[w])
            return false;
    }
    return true;
}

static bool take_continuum(DtrContext *ctx, const Cohort *cohort, const char *text,
                           const Condition *condition, Regimes *regimes)
{
    if (regimes->continuum) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "only one rule can name the threshold");
        context_detail(ctx, "Both \"%s\" and \"%s\" do.", regimes->continuum, text);
        return context_hint(ctx, "Write a number in the other, or make a call for each.");
    }
    if (regimes->immediate == 1) {
        context_fail(ctx, DTR_INVALID_ARGUMENT,
                     "the rule \"%s\" names the threshold, and there are no thresholds", text);
        return context_hint(ctx, "Give them, as in thresholds => dtr.grid(200, 500, 10).");
    }
    Trend trend = condition_trend_in_threshold(condition, cohort);
    if (trend != TREND_RISING && trend != TREND_FALLING) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "the rule \"%s\" does not make a continuum", text);
        context_detail(ctx, "A higher threshold must always start treatment earlier, or always later.");
        return context_hint(ctx, "Use the threshold on one side of < or >, or write a rule for each value.");
    }
    regimes->continuum = text;
    regimes->above = trend == TREND_FALLING;
    return true;
}

static void list_continuum(DtrContext *ctx, const NumberList *thresholds, Condition *condition,
                           Regimes *regimes)
{
    int digits = label_digits(thresholds);
    regimes->threshold[0] = regimes->above ? INFINITY : -INFINITY;
    regimes->label[0] = "never";
    for (int k = 1; k <= thresholds->n; k++) {
        regimes->threshold[k] = thresholds->value[regimes->above ? thresholds->n - k : k - 1];
        const char *value = context_format(ctx, "%.*g", digits, regimes->threshold[k]);
        regimes->condition[k] = condition;
        if (condition) {
            regimes->label[k] = condition_fill_threshold(ctx, condition, value);
            regimes->starts_when[k] = condition_words_at(ctx, condition, value);
        } else {
            regimes->label[k] = context_format(ctx, "%c %s", regimes->above ? '>' : '<', value);
            regimes->starts_when[k] =
                context_format(ctx, "the marker is %s %s", regimes->above ? "above" : "below", value);
        }
    }
    regimes->threshold[regimes->immediate] = -regimes->threshold[0];
    regimes->label[regimes->immediate] = "immediate";
    regimes->n = regimes->immediate + 1;
}

static int find_label(const Regimes *regimes, const char *label)
{
    for (int k = 0; k < regimes->n; k++)
        if (strcmp(label, regimes->label[k]) == 0)
            return k;
    return -1;
}

/* A rule that is there already is not added again. Returns its place. */
static int add_rule(Regimes *regimes, const char *label, Condition *condition)
{
    int rule = find_label(regimes, label);
    if (rule >= 0)
        return rule;
    regimes->threshold[regimes->n] = NAN;
    regimes->label[regimes->n] = label;
    regimes->starts_when[regimes->n] = condition ? condition_words(condition) : NULL;
    regimes->condition[regimes->n] = condition;
    return regimes->n++;
}

static void list_others(DtrContext *ctx, const RuleOptions *options, Condition **parsed, Regimes *regimes)
{
    for (int w = 0; w < options->n_written; w++) {
        const char *text = options->written[w], *end = as_end_of_continuum(text);
        if (regime_is_usual_care(text))
            regimes->usual_care = add_rule(regimes, "usual care", NULL);
        else if (parsed[w] && !condition_has_threshold(parsed[w]))
            add_rule(regimes, end ? context_format(ctx, "\"%s\"", end) : text, parsed[w]);
    }
    if (options->with_usual_care)
        regimes->usual_care = add_rule(regimes, "usual care", NULL);
}

static bool starts_unmeasured(const Regimes *regimes, int rule, const Cohort *cohort, int32_t patient)
{
    const Condition *condition = regimes->condition[rule];
    return regimes->treat_unmeasured && (!condition || condition_uses_variable(condition, COHORT_MARKER)) &&
           cohort_latest(&cohort->variables[COHORT_MARKER], patient, 0) < 0;
}

static bool is_past(const Regimes *regimes, int rule, double marker)
{
    double threshold = regimes->threshold[rule];
    double excess = rounding_difference(marker, threshold, fabs(marker) + fabs(threshold));
    return regimes->above ? excess > 0 : excess < 0;
}

double regime_trigger(const Regimes *regimes, int rule, const Cohort *cohort, int32_t patient, double until)
{
    if (rule == 0 || rule == regimes->usual_care)
        return INFINITY;
    if (rule == regimes->immediate || starts_unmeasured(regimes, rule, cohort, patient))
        return 0;
    if (regimes->condition[rule]) {
        condition_set_threshold(regimes->condition[rule], regimes->threshold[rule]);
        double time = condition_first(regimes->condition[rule], cohort, patient, 0, until);
        /* A time found by addition may miss by rounding the start that it should meet. */
        return fabs(time - cohort->treatment[patient]) <= TIME_TOLERANCE ? cohort->treatment[patient] : time;
    }
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    for (int32_t at = marker->first[patient]; at < marker->first[patient + 1] && marker->time[at] <= until;
         at++)
        if (is_past(regimes, rule, marker->value[at]))
            return marker->time[at];
    return INFINITY;
}

/* Whether the rule is for everyone the same as never or, if `at_once`, as immediate. */
static bool is_trivial(DtrContext *ctx, const Regimes *regimes, int rule, const Cohort *cohort, bool at_once)
{
    for (int32_t patient = 0; patient < cohort->n; patient++) {
        double trigger = regime_trigger(regimes, rule, cohort, patient, cohort->last_contact[patient]);
        if (at_once ? trigger > 0 : isfinite(trigger) && trigger <= cohort->treatment[patient])
            return false;
        context_poll_at(ctx, patient);
    }
    return true;
}

/* Along the continuum, the trivial rules lie together at each end, so the innermost speaks for the rest. */
static void note_trivial(DtrContext *ctx, const Regimes *regimes, const Cohort *cohort, int outermost, int n,
                         bool at_once)
{
    int step = at_once ? -1 : 1, trivial = 0;
    for (int unknown = n; trivial < unknown;) {
        int middle = (trivial + unknown) / 2;
        if (is_trivial(ctx, regimes, outermost + step * middle, cohort, at_once))
            trivial = middle + 1;
        else
            unknown = middle;
    }
    if (trivial == 0)
        return;
    context_note(ctx, "the rule \"%s\" is %s, so it is the same as %s%s",
                 regimes->label[outermost + step * (trivial - 1)],
                 at_once ? "always true at time zero" : "never true before treatment",
                 at_once ? "immediate" : "never", trivial > 1 ? ", as are the thresholds beyond it" : "");
}

static void note_trivial_rules(DtrContext *ctx, const Regimes *regimes, const Cohort *cohort)
{
    for (int at_once = 0; at_once <= 1; at_once++) {
        if (regimes->continuum)
            note_trivial(ctx, regimes, cohort, at_once ? regimes->immediate - 1 : 1, regimes->immediate - 1,
                         at_once);
        for (int rule = regimes->immediate + 1; rule < regimes->n; rule++)
            if (rule != regimes->usual_care)
                note_trivial(ctx, regimes, cohort, rule, 1, at_once);
    }
}

Regimes *regimes_build(DtrContext *ctx, const Cohort *cohort, const RuleOptions *options)
{
    int most = options->thresholds.n + 2 + options->n_written + 1;
    Regimes *regimes = NEW(ctx, Regimes, 1);
    *regimes = (Regimes){.immediate = options->thresholds.n + 1,
                         .usual_care = -1,
                         .threshold = NEW(ctx, double, most),
                         .label = NEW(ctx, const char *, most),
                         .starts_when = NEW(ctx, const char *, most),
                         .condition = NEW(ctx, Condition *, most),
                         .above = options->above,
                         .treat_unmeasured = options->treat_unmeasured,
                         .grace = options->grace};
    Condition **parsed = NEW(ctx, Condition *, options->n_written), *continuum = NULL;
    if (!parse_rules(ctx, cohort, options, parsed))
        return NULL;
    for (int w = 0; w < options->n_written; w++)
        if (parsed[w] && condition_has_threshold(parsed[w])) {
            if (!take_continuum(ctx, cohort, options->written[w], parsed[w], regimes))
                return NULL;
            continuum = parsed[w];
        }
    if (options->thresholds.n > 0 && !continuum && !cohort_has_marker(cohort)) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "there are thresholds, and the cohort has no marker");
        context_hint(ctx, "Name the marker in dtr.cohort, or say what they are of, as in rules => "
                          "ARRAY['time >= threshold'].");
        return NULL;
    }
    list_continuum(ctx, &options->thresholds, continuum, regimes);
    list_others(ctx, options, parsed, regimes);
    if (options->n_written > 0 && cohort->n > 1)
        note_trivial_rules(ctx, regimes, cohort);
    return regimes;
}

/* A threshold may be named with or without its sign, as "< 350", "<350" or "350". */
int regimes_find(DtrContext *ctx, const Regimes *regimes, const char *name)
{
    int exact = regime_is_usual_care(name) ? regimes->usual_care : find_label(regimes, name);
    if (exact >= 0)
        return exact;
    const char *number = name + (name[0] == (regimes->above ? '>' : '<'));
    char *end;
    double threshold = strtod(number, &end);
    for (int k = 0; k < regimes->n; k++)
        if (strcasecmp(name, regimes->label[k]) == 0 ||
            (end != number && *end == '\0' && threshold == regimes->threshold[k]))
            return k;
    context_fail(ctx, DTR_INVALID_ARGUMENT, "reference \"%s\" is not one of the rules compared", name);
    suggest_hint(ctx, name, regimes->label, regimes->n);
    return -1;
}

Trend regimes_trend_in_marker(const Regimes *regimes, const Cohort *cohort)
{
    Trend trend = TREND_NONE;
    if (regimes->immediate > 1 && !regimes->continuum)
        trend = regimes->above ? TREND_RISING : TREND_FALLING;
    for (int rule = regimes->immediate - 1; rule < regimes->n; rule++)
        if (regimes->condition[rule])
            trend =
                (Trend)(trend | condition_trend_in_variable(regimes->condition[rule], cohort, COHORT_MARKER));
    return trend;
}
