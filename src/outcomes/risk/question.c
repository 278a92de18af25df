/* What dtr.risks is asked about: which outcomes, and in whom. */
#include "outcomes/risk/plan.h"

#include <math.h>
#include <string.h>
#include <strings.h>

#include "base/suggest.h"
#include "formula/scanner.h"

enum { PART_DEATH, PART_TREATMENT, FIRST_EVENT_PART };

/* What an outcome can be made of. */
typedef struct {
    int n;
    const char **names;
    int *variable;
    int n_variables; /* of the cohort */
} Parts;

static Parts parts_of(DtrContext *ctx, const Cohort *cohort)
{
    size_t most = FIRST_EVENT_PART + (size_t)cohort->n_variables;
    Parts parts = {FIRST_EVENT_PART, NEW(ctx, const char *, most), NEW(ctx, int, most), cohort->n_variables};
    parts.names[PART_DEATH] = "death";
    parts.names[PART_TREATMENT] = "treatment";
    for (int v = 0; v < cohort->n_variables; v++) {
        const char *name = cohort->variables[v].name;
        if (!cohort->variables[v].event)
            continue;
        /* Quotes tell an event from the outcome of the same name. */
        bool hidden = strcmp(name, "death") == 0 || strcmp(name, "treatment") == 0;
        parts.names[parts.n] = hidden ? context_format(ctx, "\"%s\"", name) : name;
        parts.variable[parts.n++] = v;
    }
    return parts;
}

int risk_find_name(DtrContext *ctx, Span typed, const char *const *names, int n)
{
    const char *text = context_format(ctx, "%.*s", (int)typed.length, typed.bytes);
    for (int i = 0; i < n; i++)
        if (strcmp(text, names[i]) == 0)
            return i;
    for (int i = 0; i < n; i++)
        if (strcasecmp(text, names[i]) == 0 || strcmp(text, context_format(ctx, "\"%s\"", names[i])) == 0)
            return i;
    return -1;
}

/* The text up to the next `word` between spaces and outside quotes. `rest` becomes what follows, or NULL. */
static Span text_until(const char *word, const char **rest)
{
    const char *text = *rest;
    bool quoted = false;
    *rest = NULL;
    size_t at = 0, length = strlen(word);
    for (; text[at] && !*rest; at++) {
        quoted ^= text[at] == '"';
        if (!quoted && ascii_is_space(text[at]) && strncasecmp(text + at + 1, word, length) == 0 &&
            ascii_is_space(text[at + 1 + length]))
            *rest = text + at + 1 + length;
    }
    return span_trim((Span){text, at});
}

static void add_part(DtrContext *ctx, const Parts *parts, int part, NamedOutcome *outcome)
{
    bool *has = part == PART_DEATH       ? &outcome->death
                : part == PART_TREATMENT ? &outcome->treatment
                                         : &outcome->event[parts->variable[part]];
    if (*has)
        return;
    *has = true;
    outcome->n_events += part >= FIRST_EVENT_PART;
    outcome->name = outcome->name ? context_format(ctx, "%s or %s", outcome->name, parts->names[part])
                                  : parts->names[part];
}

static bool refuse_part(DtrContext *ctx, const Parts *parts, Span typed)
{
    const char *text = context_format(ctx, "%.*s", (int)typed.length, typed.bytes);
    context_fail(ctx, DTR_UNKNOWN_NAME, "\"%s\" is not an outcome", text);
    context_detail(ctx, "An outcome is death, treatment, a column named in the events of dtr.cohort, or "
                        "several of them joined by \"or\". Events that compete follow \"before\".");
    return suggest_hint(ctx, text, parts->names, parts->n);
}

/* Reads "a or b". If a part is not known, it is left in `unknown` and there is no error yet. */
static bool read_parts(DtrContext *ctx, const Parts *parts, Span typed, NamedOutcome *outcome, Span *unknown)
{
    *outcome = (NamedOutcome){.event = NEW(ctx, bool, parts->n_variables)};
    int whole = risk_find_name(ctx, span_trim(typed), parts->names, parts->n);
    if (whole >= 0) {
        add_part(ctx, parts, whole, outcome);
        return true;
    }
    for (const char *rest = context_format(ctx, "%.*s", (int)typed.length, typed.bytes); rest;) {
        DtrMark mark = context_mark(ctx);
        *unknown = text_until("or", &rest);
        int part = risk_find_name(ctx, *unknown, parts->names, parts->n);
        context_release(ctx, mark);
        if (part < 0)
            return false;
        add_part(ctx, parts, part, outcome);
        context_poll(ctx);
    }
    return true;
}

static bool read_competing(DtrContext *ctx, const Parts *parts, const char *text, NamedOutcome *outcome)
{
    NamedOutcome others;
    Span unknown;
    if (!read_parts(ctx, parts, span_of(text), &others, &unknown))
        return refuse_part(ctx, parts, unknown);
    outcome->name = context_format(ctx, "%s before %s", outcome->name, others.name);
    outcome->competing = others.n_events > 0 ? others.event : NULL;
    if (others.treatment) {
        context_fail(ctx, DTR_INVALID_ARGUMENT,
                     "treatment cannot compete in \"%s\", since the rules decide it", outcome->name);
        return context_hint(ctx, "For the risk without treatment, read the rule never.");
    }
    bool is_on_both_sides = outcome->death && others.death;
    for (int v = 0; v < parts->n_variables; v++)
        is_on_both_sides |= outcome->event[v] && others.event[v];
    if (!is_on_both_sides)
        return true;
    context_fail(ctx, DTR_INVALID_ARGUMENT, "the outcome \"%s\" competes with itself", outcome->name);
    return context_hint(ctx, "Name each event on one side of \"before\" only.");
}

/* What follows "negative control:", or NULL. */
static const char *control_in(const char *text)
{
    size_t length = strcspn(NEGATIVE_CONTROL, ":");
    text = span_trim(span_of(text)).bytes;
    if (strncasecmp(text, NEGATIVE_CONTROL, length) != 0)
        return NULL;
    text = span_trim(span_of(text + length)).bytes;
    return *text == ':' ? text + 1 : NULL;
}

/* [negative control:] a [or b] [before c [or d]]. Those words may also be within the name of an event. */
static bool parse_outcome(DtrContext *ctx, const Parts *parts, const char *text, NamedOutcome *outcome)
{
    Span unknown;
    if (read_parts(ctx, parts, span_of(text), outcome, &unknown))
        return true;
    const char *control = control_in(text), *body = control ? control : text, *competing = body;
    Span own = text_until("before", &competing), whole = span_trim(span_of(body));
    if (read_parts(ctx, parts, whole, outcome, &unknown))
        competing = NULL;
    else if (!read_parts(ctx, parts, competing ? own : span_of(body), outcome, &unknown))
        return refuse_part(ctx, parts, unknown);
    if (competing && !read_competing(ctx, parts, competing, outcome))
        return false;
    /* Without its quotes the name might be read otherwise when the run is repeated. */
    if (strchr(body, '"'))
        outcome->name = context_format(ctx, "%.*s", (int)whole.length, whole.bytes);
    if (!control)
        return true;
    outcome->is_control = true;
    outcome->name = context_format(ctx, NEGATIVE_CONTROL "%s", outcome->name);
    if (!outcome->treatment)
        return true;
    context_fail(ctx, DTR_INVALID_ARGUMENT,
                 "treatment cannot be a negative control, since the rules decide it");
    return context_hint(ctx, "Name an event that treatment does not affect.");
}

static bool read_starts(DtrContext *ctx, const Cohort *cohort, const char *text, NamedOutcome *outcome)
{
    const Formula *formula = formula_parse(ctx, cohort, FORMULA_OUTCOME, text);
    if (!formula || formula->n_factors != 1 ||
        strncmp(formula->factor->name, "starts(", strlen("starts(")) != 0)
        return false;
    *outcome = (NamedOutcome){formula->factor->name, .form = OUTCOME_STARTS,
                              .counted = formula->factor->condition->nodes->input};
    return true;
}

/* With no operator, and nothing that changes over time, the text was more likely meant as an event. */
static bool read_state(DtrContext *ctx, const Cohort *cohort, const char *text, NamedOutcome *outcome)
{
    DtrError as_event = ctx->error;
    Condition *state = condition_parse(ctx, cohort, FORMULA_OUTCOME, text);
    bool is_meant = scanner_find_symbol(text, "<>=(") != NULL;
    for (int v = 0; state && v < cohort->n_variables; v++)
        is_meant |= cohort->variables[v].varying && condition_uses_variable(state, v);
    if (!is_meant)
        ctx->error = as_event;
    if (!is_meant || !state)
        return false;
    condition_set_rank(state, RANK_AFTER_TREATMENTS);
    *outcome = (NamedOutcome){condition_spelled(state), .form = OUTCOME_STATE, .state = state};
    return true;
}

/* An event, a number of starts, or a condition. */
static bool read_subject(DtrContext *ctx, const Cohort *cohort, const Parts *parts, const char *text,
                         NamedOutcome *outcome)
{
    if (parse_outcome(ctx, parts, text, outcome))
        return true;
    DtrError as_event = ctx->error;
    if (as_event.kind != DTR_UNKNOWN_NAME || control_in(text))
        return false;
    bool is_count = read_starts(ctx, cohort, text, outcome);
    ctx->error = as_event;
    if (!is_count && !read_state(ctx, cohort, text, outcome))
        return false;
    ctx->error.kind = DTR_NO_ERROR;
    outcome->death = true;
    outcome->event = NEW(ctx, bool, cohort->n_variables);
    return true;
}

/* subject [~ formula]. The name of an event may itself have a tilde. */
static bool read_outcome(DtrContext *ctx, const Cohort *cohort, const Parts *parts, const char *text,
                         NamedOutcome *outcome)
{
    const char *tilde = scanner_find_symbol(text, "~");
    if (!tilde || read_parts(ctx, parts, span_of(text), outcome, &(Span){0}))
        return read_subject(ctx, cohort, parts, text, outcome);
    if (!read_subject(ctx, cohort, parts, context_format(ctx, "%.*s", (int)(tilde - text), text), outcome))
        return false;
    if (outcome->treatment || outcome->form != OUTCOME_EVENT) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "the outcome \"%s\" cannot have a model", outcome->name);
        return context_hint(ctx, "Only death and events can. Leave out the ~ and what follows it.");
    }
    Span terms = span_trim(span_of(tilde + 1));
    outcome->is_modelled = true;
    if (terms.length == 1 && *terms.bytes == '.')
        return true;
    /* A saved run lists its outcomes one a line. */
    char *formula = context_format(ctx, "%.*s", (int)terms.length, terms.bytes);
    for (const char *end = formula; (end = scanner_find_symbol(end, "\r\n"));)
        formula[end - formula] = ' ';
    outcome->formula = formula;
    return formula_parse_as(ctx, cohort, FORMULA_OUTCOME,
                            context_format(ctx, "formula for %s", outcome->name), outcome->formula) != NULL;
}

/* An outcome that is listed again is still one outcome, and has at most one model. */
static bool add_outcome(DtrContext *ctx, const NamedOutcome *outcome, OutcomeQuestion *question)
{
    int o = question_find_outcome(question, outcome->name);
    if (o >= 0 && outcome->is_modelled && question->outcomes[o].is_modelled) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "the outcome \"%s\" has two models", outcome->name);
        return context_hint(ctx, "Keep one. To compare them, make a call for each.");
    }
    if (o < 0 || outcome->is_modelled)
        question->outcomes[o < 0 ? question->n_outcomes++ : o] = *outcome;
    return true;
}

static bool read_outcomes(DtrContext *ctx, const Cohort *cohort, const RiskOptions *options,
                          OutcomeQuestion *question)
{
    Parts parts = parts_of(ctx, cohort);
    int n = options->n_outcomes > 0 ? options->n_outcomes : parts.n;
    question->outcomes = NEW(ctx, NamedOutcome, n);
    for (int o = options->n_outcomes == 0 && cohort->lacks_deaths; o < n; o++) {
        NamedOutcome outcome = {.event = NEW(ctx, bool, cohort->n_variables)};
        if (options->n_outcomes == 0)
            add_part(ctx, &parts, o == 0 ? PART_DEATH : o == n - 1 ? PART_TREATMENT : o + 1, &outcome);
        else if (!read_outcome(ctx, cohort, &parts, options->outcomes[o], &outcome))
            return false;
        if (outcome.death && outcome.form == OUTCOME_EVENT && cohort->lacks_deaths) {
            context_fail(ctx, DTR_INVALID_ARGUMENT,
                         "the outcome \"%s\" needs a column of deaths, and the cohort has none",
                         outcome.name);
            return context_hint(
                ctx, "Name that column with death => '...' in dtr.cohort, or leave death out of outcomes.");
        }
        /* By default, that everyone is treated from time zero is no result, unless there is no other. */
        bool all_treated = cohort->users == USERS_STARTING || cohort->users == USERS_CURRENT;
        bool says_nothing =
            options->n_outcomes == 0 && outcome.treatment && all_treated && question->n_outcomes > 0;
        if (!says_nothing && !add_outcome(ctx, &outcome, question))
            return false;
    }
    return true;
}

static bool check_horizon(DtrContext *ctx, const Cohort *cohort, double horizon)
{
    double longest = cohort_longest_follow_up(cohort);
    if (horizon <= longest)
        return true;
    context_fail(ctx, DTR_TOO_LITTLE_DATA, "nobody is followed to day %g", horizon);
    context_detail(ctx, "The longest follow-up is %g days.", longest);
    return context_hint(ctx,
                        "Give an earlier horizon. If the times are not days, state time_unit in dtr.cohort.");
}

static bool is_at_risk(const NamedOutcome *outcome, const Cohort *cohort, int32_t patient)
{
    return risk_outcome_onset(outcome, cohort, patient) >= 0 &&
           risk_competing_onset(outcome, cohort, patient) >= 0;
}

static void note_earlier_events(DtrContext *ctx, const Cohort *cohort, const NamedOutcome *outcome)
{
    int32_t earlier = 0;
    for (int32_t i = 0; i < cohort->n; i++)
        earlier += !is_at_risk(outcome, cohort, i);
    if (earlier > 0 && outcome->competing)
        context_note(ctx,
                     "%s who had an event of \"%s\" before time zero (%d) are not at risk of it, and "
                     "are left out of its estimates",
                     cohort_members(cohort), outcome->name, earlier);
    else if (earlier > 0)
        context_note(ctx,
                     "%s who had %s before time zero (%d) are not at risk of it, and are left out of "
                     "its estimates",
                     cohort_members(cohort), outcome->name, earlier);
    context_poll(ctx);
}

bool risk_question_read(DtrContext *ctx, const Cohort *cohort, const Options *options,
                        OutcomeQuestion *question)
{
    *question = (OutcomeQuestion){0};
    if (!read_outcomes(ctx, cohort, &options->risks, question) ||
        !risk_subgroups_read(ctx, cohort, options, question) ||
        !check_horizon(ctx, cohort, number_list_last(&options->horizons)))
        return false;
    for (int o = 0; o < question->n_outcomes; o++)
        note_earlier_events(ctx, cohort, &question->outcomes[o]);
    return true;
}

/* Workers have no use for names and events. */
void risk_question_share(Share *share, OutcomeQuestion *question, int32_t n_patients)
{
    SHARE_ARRAY(share, question->outcomes, question->n_outcomes);
    SHARE_ARRAY(share, question->subgroup, (size_t)n_patients * (size_t)question->n_groupings);
}

static double first_onset(const bool *events, const Cohort *cohort, int32_t patient)
{
    double onset = INFINITY;
    for (int v = 0; v < cohort->n_variables; v++)
        if (events[v])
            onset = fmin(onset, cohort->variables[v].onset[patient]);
    return onset;
}

double risk_outcome_onset(const NamedOutcome *outcome, const Cohort *cohort, int32_t patient)
{
    return outcome->n_events > 0 ? first_onset(outcome->event, cohort, patient) : INFINITY;
}

double risk_competing_onset(const NamedOutcome *outcome, const Cohort *cohort, int32_t patient)
{
    return outcome->competing ? first_onset(outcome->competing, cohort, patient) : INFINITY;
}

int32_t risk_population_members(const OutcomeQuestion *question, const Cohort *cohort, int population,
                                bool *members)
{
    int subgroup = population / question->n_outcomes;
    int32_t n = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        members[i] = question_in_subgroup(question, subgroup, i) &&
                     is_at_risk(question_outcome(question, population), cohort, i);
        n += members[i];
    }
    return n;
}
