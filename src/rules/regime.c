/* From the arguments of a call to the list of its rules. */
#include "rules/regime.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/suggest.h"
#include "records/field.h"
#include "stats/rounding.h"

static const Strategy usual_care = {.words = {"whatever usual care does"}};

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

static bool take_continuum(DtrContext *ctx, const Cohort *cohort, const char *text, const Strategy *strategy,
                           Regimes *regimes)
{
    if (regimes->continuum) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "only one rule can name the threshold");
        context_detail(ctx, "Both \"%s\" and \"%s\" do.", regimes->continuum, text);
        return context_hint(ctx, "Write a number in the other, or make a call for each.");
    }
    if (regimes->n_thresholds == 0) {
        context_fail(ctx, DTR_INVALID_ARGUMENT,
                     "the rule \"%s\" names the threshold, and there are no thresholds", text);
        return context_hint(ctx, "Give them, as in thresholds => dtr.grid(200, 500, 10).");
    }
    Trend trend = condition_trend_in_threshold(strategy->with_threshold, cohort);
    if (trend != TREND_RISING && trend != TREND_FALLING) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "the rule \"%s\" does not make a continuum", text);
        context_detail(ctx, "A higher threshold must always start treatment earlier, or always later.");
        return context_hint(ctx, "Use the threshold on one side of < or >, or write a rule for each value.");
    }
    regimes->continuum = text;
    regimes->above = trend == TREND_FALLING;
    return true;
}

static int find_label(const Regimes *regimes, const char *label)
{
    for (int k = 0; k < regimes->n; k++)
        if (strcmp(label, regimes->label[k]) == 0)
            return k;
    return -1;
}

static int add_rule(Regimes *regimes, const char *label, const Strategy *strategy, double threshold)
{
    const Demand *start = strategy_first_required(strategy);
    bool has_condition = start && start->process.kind == PROCESS_START && start->when;
    regimes->threshold[regimes->n] = threshold;
    regimes->label[regimes->n] = label;
    regimes->starts_when[regimes->n] = has_condition ? condition_words(start->when) : NULL;
    regimes->words[regimes->n] = strategy->words.before;
    regimes->strategy[regimes->n] = strategy;
    return regimes->n++;
}

static const char *label_at(DtrContext *ctx, const Strategy *strategy, const char *value)
{
    if (!strategy->name)
        return context_format(ctx, "%s%s%s", strategy->written.before,
                              condition_fill_threshold(ctx, strategy->with_threshold, value),
                              strategy->written.after);
    const char *place = strstr(strategy->name, "threshold");
    return place ? context_format(ctx, "%.*s%s%s", (int)(place - strategy->name), strategy->name, value,
                                  place + strlen("threshold"))
                 : context_format(ctx, "%s (%s)", strategy->name, value);
}

static void add_threshold(DtrContext *ctx, Regimes *regimes, const Strategy *strategy, double threshold,
                          int digits)
{
    const char *value = context_format(ctx, "%.*g", digits, threshold);
    const Demand *start = strategy_first_required(strategy);
    if (!strategy->with_threshold) {
        int rule = add_rule(regimes, context_format(ctx, "%c %s", regimes->above ? '>' : '<', value),
                            strategy, threshold);
        regimes->starts_when[rule] =
            context_format(ctx, "the marker is %s %s", regimes->above ? "above" : "below", value);
        regimes->words[rule] =
            context_format(ctx, "%s, once %s", strategy->words.before, regimes->starts_when[rule]);
        return;
    }
    int rule = add_rule(regimes, label_at(ctx, strategy, value), strategy, threshold);
    regimes->words[rule] =
        context_format(ctx, "%s%s%s", strategy->words.before,
                       condition_words_at(ctx, strategy->with_threshold, value), strategy->words.after);
    if (regimes->starts_when[rule])
        regimes->starts_when[rule] = condition_words_at(ctx, start->when, value);
}

/* The strategies that nobody wrote, and then the written ones. NULL stands for one that is not needed. */
enum { NEVER, IMMEDIATE, BY_MARKER, FIRST_WRITTEN };

static void list_continuum(DtrContext *ctx, const NumberList *thresholds, const Strategy *continuum,
                           Strategy **parsed, Regimes *regimes)
{
    double latest = regimes->above ? INFINITY : -INFINITY;
    regimes->never = parsed[NEVER] ? add_rule(regimes, "never", parsed[NEVER], latest) : -1;
    regimes->first_threshold = regimes->n;
    for (int k = 0, digits = label_digits(thresholds); k < thresholds->n; k++)
        add_threshold(ctx, regimes, continuum, thresholds->value[regimes->above ? thresholds->n - 1 - k : k],
                      digits);
    regimes->immediate = parsed[IMMEDIATE] ? add_rule(regimes, "immediate", parsed[IMMEDIATE], -latest) : -1;
    regimes->n_continuum = regimes->n;
}

static const char *label_of(DtrContext *ctx, const char *text, const Strategy *strategy)
{
    const char *word = is_word(text, "never") ? "never" : is_word(text, "immediate") ? "immediate" : NULL;
    if (strategy->name || !word)
        return strategy->name ? strategy->name : text;
    return strategy->demands->when ? context_format(ctx, "\"%s\"", word)
                                   : word; /* a column may have that name */
}

/* A rule that is there already is not added again. */
static bool list_others(DtrContext *ctx, const RuleOptions *options, Strategy **written, Regimes *regimes)
{
    for (int w = 0; w < options->n_written + options->with_usual_care; w++) {
        if (w == options->n_written || !written[w]) {
            if (regimes->usual_care < 0)
                regimes->usual_care = add_rule(regimes, "usual care", &usual_care, NAN);
            continue;
        }
        if (written[w]->with_threshold)
            continue;
        const char *label = label_of(ctx, options->written[w], written[w]);
        int same = find_label(regimes, label);
        const Strategy *other = same < 0 ? NULL : regimes->strategy[same];
        bool clashes = other && (other->name || written[w]->name) &&
                       strcmp(other->written.before ? other->written.before : "", options->written[w]) != 0;
        if (clashes || (written[w]->name && regime_is_usual_care(label))) {
            context_fail(ctx, DTR_INVALID_ARGUMENT, "two rules have the name \"%s\"", label);
            return context_hint(ctx, "Give each rule a name of its own.");
        }
        if (!other)
            add_rule(regimes, label, written[w], NAN);
    }
    return true;
}

/* Moves the strategies' demands into one list, and lists their processes. */
static void gather_demands(DtrContext *ctx, const Cohort *cohort, Strategy **parsed, int n_parsed,
                           Regimes *regimes)
{
    size_t most = 2 * (size_t)cohort_n_treatments(cohort);
    regimes->demands = NEW(ctx, Demand, most * (size_t)n_parsed);
    regimes->processes = NEW(ctx, Process, most);
    for (int s = 0; s < n_parsed; s++)
        if (parsed[s]) {
            parsed[s]->demands = memcpy(regimes->demands + regimes->n_demands, parsed[s]->demands,
                                        (size_t)parsed[s]->n_demands * sizeof(Demand));
            regimes->n_demands += parsed[s]->n_demands;
        }
    for (int rank = 0; rank < RANK_AFTER_TREATMENTS; rank++) {
        int index = regimes->n_processes;
        for (Demand *demand = regimes->demands; demand < regimes->demands + regimes->n_demands; demand++)
            if (process_rank(&demand->process) == rank) {
                demand->index = index;
                regimes->processes[index] = demand->process;
                regimes->n_processes = index + 1;
                regimes->longest_grace = fmax(regimes->longest_grace, demand->grace);
            }
    }
}

const Strategy *regime_strategy(const Regimes *regimes, int rule)
{
    if (regimes->strategy[rule]->with_threshold)
        condition_set_threshold(regimes->strategy[rule]->with_threshold, regimes->threshold[rule]);
    return regimes->strategy[rule];
}

/* The index of the last measurement of the marker by a day of the patient's follow-up, or -1. */
static int32_t latest_marker(const Cohort *cohort, int32_t patient, double day)
{
    return cohort_latest(&cohort_patients(cohort)->variables[COHORT_MARKER],
                         trials_patient(&cohort->trials, patient),
                         trials_record_time(&cohort->trials, patient, day));
}

static bool starts_unmeasured(const Regimes *regimes, const Demand *demand, const Cohort *cohort,
                              int32_t patient)
{
    return regimes->treat_unmeasured && demand->process.kind == PROCESS_START &&
           (demand->by_marker || condition_uses_variable(demand->when, COHORT_MARKER)) &&
           latest_marker(cohort, patient, 0) < 0;
}

static bool is_past(const Regimes *regimes, int rule, double marker)
{
    double threshold = regimes->threshold[rule];
    double excess = rounding_difference(marker, threshold, fabs(marker) + fabs(threshold));
    return regimes->above ? excess > 0 : excess < 0;
}

double regime_demand_trigger(const Regimes *regimes, int rule, const Demand *demand, const Cohort *cohort,
                             int32_t patient, double from, double until)
{
    if ((!demand->when && !demand->by_marker) ||
        (from == 0 && starts_unmeasured(regimes, demand, cohort, patient)))
        return from;
    if (demand->when) {
        double time = condition_first(demand->when, cohort, patient, from, until);
        /* A time found by addition may miss by rounding the start that it should meet. */
        return fabs(time - cohort->treatment[patient]) <= TIME_TOLERANCE ? cohort->treatment[patient] : time;
    }
    const Trials *trials = &cohort->trials;
    const CohortVariable *marker = &cohort_patients(cohort)->variables[COHORT_MARKER];
    const int32_t *first = marker->first + trials_patient(trials, patient);
    double last = trials_record_time(trials, patient, until);
    int32_t at = from > 0 || cohort->patients ? latest_marker(cohort, patient, from) : -1;
    for (at = at < 0 ? first[0] : at; at < first[1] && marker->time[at] <= last; at++)
        if (is_past(regimes, rule, marker->value[at]))
            return fmax(trials_day(trials, patient, marker->time[at]), from);
    return INFINITY;
}

double regime_trigger(const Regimes *regimes, int rule, const Cohort *cohort, int32_t patient)
{
    const Demand *demand = strategy_first_required(regime_strategy(regimes, rule));
    if (!demand)
        return INFINITY;
    Process process = demand->process;
    process.cohort = cohort;
    Spell spell;
    double trigger = INFINITY;
    for (int s = 0; isinf(trigger) && process_spell(&process, patient, s, &spell); s++)
        trigger =
            regime_demand_trigger(regimes, rule, demand, cohort, patient, spell.from,
                                  process.kind == PROCESS_START ? cohort->last_contact[patient] : spell.to);
    return trigger;
}

/* Whether the rule is for everyone the same as never or, if `at_once`, as immediate. */
static bool is_trivial(DtrContext *ctx, const Regimes *regimes, int rule, const Cohort *cohort, bool at_once)
{
    for (int32_t patient = 0; patient < cohort->n; patient++) {
        double trigger = regime_trigger(regimes, rule, cohort, patient);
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
            note_trivial(ctx, regimes, cohort, at_once ? regimes->n_thresholds : 1, regimes->n_thresholds,
                         at_once);
        for (int rule = regimes->n_continuum; rule < regimes->n; rule++)
            if (rule != regimes->usual_care)
                note_trivial(ctx, regimes, cohort, rule, 1, at_once);
    }
}

/* Adds what the continuum needs beside the written rules. `bare` if it is to have its two ends. */
static bool parse_unwritten(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes, bool bare,
                            Strategy **parsed)
{
    if (bare) {
        parsed[NEVER] = strategy_parse(ctx, cohort, "never start", regimes->grace);
        parsed[IMMEDIATE] = strategy_parse(ctx, cohort, "start;", regimes->grace);
    }
    if (regimes->n_thresholds == 0 || regimes->continuum)
        return true;
    if (cohort_n_treatments(cohort) > 1) {
        context_fail(ctx, DTR_INVALID_ARGUMENT,
                     "there are thresholds, and no rule says which treatment they start");
        return context_hint(ctx, "Write a rule with a clause such as 'start statin when ldl >= threshold'.");
    }
    if (!cohort_has_marker(cohort)) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "there are thresholds, and the cohort has no marker");
        return context_hint(ctx, "Name the marker in dtr.cohort, or say what they are of, as in rules => "
                                 "ARRAY['time >= threshold'].");
    }
    parsed[BY_MARKER] = strategy_parse(ctx, cohort, "start;", regimes->grace);
    parsed[BY_MARKER]->demands->by_marker = true;
    parsed[BY_MARKER]->demands->grace = parsed[BY_MARKER]->demands->window = regimes->grace;
    return true;
}

Regimes *regimes_build(DtrContext *ctx, const Cohort *cohort, const RuleOptions *options)
{
    int most = options->thresholds.n + 2 + options->n_written + 1;
    Regimes *regimes = NEW(ctx, Regimes, 1);
    *regimes = (Regimes){.n_thresholds = options->thresholds.n,
                         .usual_care = -1,
                         .threshold = NEW(ctx, double, most),
                         .label = NEW(ctx, const char *, most),
                         .starts_when = NEW(ctx, const char *, most),
                         .words = NEW(ctx, const char *, most),
                         .strategy = NEW(ctx, const Strategy *, most),
                         .above = options->above,
                         .treat_unmeasured = options->treat_unmeasured,
                         .grace = options->grace};
    Strategy **parsed = NEW(ctx, Strategy *, FIRST_WRITTEN + options->n_written),
             **written = parsed + FIRST_WRITTEN;
    const Strategy *continuum = NULL;
    bool bare = cohort_n_treatments(cohort) == 1;
    for (int w = 0; w < options->n_written; w++) {
        if (regime_is_usual_care(options->written[w]))
            continue;
        if (!(written[w] = strategy_parse(ctx, cohort, options->written[w], options->grace)) ||
            (written[w]->with_threshold &&
             !take_continuum(ctx, cohort, options->written[w], written[w], regimes)))
            return NULL;
        continuum = written[w]->with_threshold ? written[w] : continuum;
        bare &= written[w]->is_bare;
    }
    if (!parse_unwritten(ctx, cohort, regimes, bare, parsed))
        return NULL;
    gather_demands(ctx, cohort, parsed, FIRST_WRITTEN + options->n_written, regimes);
    if (regimes->n_processes == 0) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "the cohort has several treatments, and no rule names one");
        context_hint(ctx, "Give rules, such as 'start %s'.",
                     formula_quote(ctx, cohort_treatment_name(cohort, 0)));
        return NULL;
    }
    list_continuum(ctx, &options->thresholds, continuum ? continuum : parsed[BY_MARKER], parsed, regimes);
    if (!list_others(ctx, options, written, regimes))
        return NULL;
    if (bare && options->n_written > 0 && cohort->n > 1)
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
    for (const Demand *demand = regimes->demands; demand < regimes->demands + regimes->n_demands; demand++) {
        if (demand->by_marker)
            trend = (Trend)(trend | (regimes->above ? TREND_RISING : TREND_FALLING));
        if (demand->when && demand->process.kind == PROCESS_START)
            trend = (Trend)(trend | condition_trend_in_variable(demand->when, cohort, COHORT_MARKER));
    }
    return trend;
}
