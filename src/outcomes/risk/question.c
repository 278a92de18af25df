/* What dtr.risks is asked about: which outcomes, and in whom. */
#include "outcomes/risk/plan.h"

#include <math.h>
#include <string.h>
#include <strings.h>

#include "base/suggest.h"
#include "records/field.h"
#include "stats/sort.h"

enum { PART_DEATH, PART_TREATMENT, FIRST_EVENT_PART };

/* What an outcome can be made of. */
typedef struct {
    int n;
    const char **names;
    int *variable;
} Parts;

static Parts parts_of(DtrContext *ctx, const Cohort *cohort)
{
    size_t most = FIRST_EVENT_PART + (size_t)cohort->n_variables;
    Parts parts = {FIRST_EVENT_PART, NEW(ctx, const char *, most), NEW(ctx, int, most)};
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

/* An exact name wins over one that differs in case or quotes. -1 if there is none. */
static int find_name(DtrContext *ctx, Span typed, const char *const *names, int n)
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

/* The text up to the next "or" between spaces and outside quotes. `rest` becomes what follows, or NULL. */
static Span next_part(const char **rest)
{
    const char *text = *rest;
    bool quoted = false;
    *rest = NULL;
    size_t at = 0;
    for (; text[at] && !*rest; at++) {
        quoted ^= text[at] == '"';
        if (!quoted && ascii_is_space(text[at]) && strncasecmp(text + at + 1, "or", 2) == 0 &&
            ascii_is_space(text[at + 3]))
            *rest = text + at + 3;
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
                        "several of them joined by \"or\".");
    return suggest_hint(ctx, text, parts->names, parts->n);
}

static bool parse_outcome(DtrContext *ctx, const Parts *parts, const char *text, NamedOutcome *outcome)
{
    int whole = find_name(ctx, span_trim(span_of(text)), parts->names, parts->n);
    if (whole >= 0) {
        add_part(ctx, parts, whole, outcome);
        return true;
    }
    for (const char *rest = text; rest;) {
        DtrMark mark = context_mark(ctx);
        Span typed = next_part(&rest);
        int part = find_name(ctx, typed, parts->names, parts->n);
        context_release(ctx, mark);
        if (part < 0)
            return refuse_part(ctx, parts, typed);
        add_part(ctx, parts, part, outcome);
        context_poll(ctx);
    }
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
        else if (!parse_outcome(ctx, &parts, options->outcomes[o], &outcome))
            return false;
        if (outcome.death && cohort->lacks_deaths) {
            context_fail(ctx, DTR_INVALID_ARGUMENT,
                         "the outcome \"%s\" needs a column of deaths, and the cohort has none",
                         outcome.name);
            return context_hint(
                ctx, "Name that column with death => '...' in dtr.cohort, or leave death out of outcomes.");
        }
        if (question_find_outcome(question, outcome.name) < 0)
            question->outcomes[question->n_outcomes++] = outcome;
    }
    return true;
}

/* A copy of a number with a level for each of its values. Past the limit, it only counts them. */
static const CohortVariable *as_category(DtrContext *ctx, const CohortVariable *number, int32_t n,
                                         int min_count)
{
    CohortVariable *category = context_copy(ctx, number, 1, sizeof *number);
    double *codes = NEW(ctx, double, n);
    int32_t known = 0;
    for (int32_t i = 0; i < n; i++)
        if (!isnan(number->value[i]))
            codes[known++] = number->value[i] + 0.0; /* -0 is 0 */
    sort_values(ctx, codes, known);
    category->n_levels = (int)sort_unique(codes, known);
    if (category->n_levels <= MAX_SUBGROUPS) {
        category->levels = NEW(ctx, const char *, category->n_levels);
        for (int level = 0; level < category->n_levels; level++)
            category->levels[level] = context_format(ctx, "%.15g", codes[level]);
        category->value = context_copy(ctx, number->value, (size_t)n, sizeof *number->value);
        for (int32_t i = 0; i < n; i++)
            if (!isnan(number->value[i]))
                category->value[i] = (double)sort_count_below(codes, category->n_levels, number->value[i]);
        rare_levels_rename(ctx, &(Cohort){.n = n, .n_variables = 1, .variables = category}, min_count);
    }
    context_free(ctx, codes);
    return category;
}

static const CohortVariable *find_covariate(DtrContext *ctx, const Cohort *cohort, const char *typed,
                                            int min_count)
{
    const char **names = NEW(ctx, const char *, cohort->n_variables);
    for (int v = 0; v < cohort->n_variables; v++)
        names[v] = cohort->variables[v].name;
    int v = find_name(ctx, span_trim(span_of(typed)), names, cohort->n_variables);
    if (v < 0 || !names[v][0]) {
        context_fail(ctx, DTR_UNKNOWN_NAME, "subgroups names \"%s\", which is not a covariate of the cohort",
                     typed);
        const char *nearest = suggest_nearest(typed, names, cohort->n_variables);
        if (nearest && nearest[0])
            suggest_hint(ctx, typed, &nearest, 1);
        else
            context_hint(ctx, "List it in the covariates of dtr.cohort.");
        return NULL;
    }
    const CohortVariable *variable = &cohort->variables[v];
    if (variable->varying) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "subgroups cannot be \"%s\", which changes over time",
                     variable->name);
        context_hint(ctx, "Give a column of the patients. A view can make one from the value at entry.");
        return NULL;
    }
    if (variable->n_levels == 0)
        variable = as_category(ctx, variable, cohort->n, min_count);
    if (variable->n_levels > MAX_SUBGROUPS) {
        context_fail(ctx, DTR_PAST_LIMIT, "\"%s\" would make %d subgroups, and the limit is %d",
                     variable->name, variable->n_levels, MAX_SUBGROUPS);
        context_hint(ctx, "Group its values in a view, such as with age >= 65 AS older.");
        return NULL;
    }
    return variable;
}

static bool read_subgroups(DtrContext *ctx, const Cohort *cohort, const Options *options,
                           OutcomeQuestion *question)
{
    const char *typed = options->risks.subgroups;
    const CohortVariable *variable = typed ? find_covariate(ctx, cohort, typed, options->min_count) : NULL;
    question->n_subgroups = 1 + (variable ? variable->n_levels : 0);
    question->subgroup_names = NEW(ctx, const char *, question->n_subgroups);
    question->subgroup = NEW_SHARED(ctx, uint8_t, cohort->n);
    if (!variable)
        return !typed;
    question->covariate = variable->name;
    int32_t size[1 + MAX_SUBGROUPS] = {0};
    for (int32_t i = 0; i < cohort->n; i++) {
        question->subgroup[i] = isnan(variable->value[i]) ? 0 : (uint8_t)(1 + variable->value[i]);
        size[question->subgroup[i]]++;
    }
    if (size[0] > 0)
        context_note(ctx,
                     "patients with no value of \"%s\" (%d) count among all patients, and in no subgroup",
                     variable->name, size[0]);
    for (int s = 1; s < question->n_subgroups; s++) {
        question->subgroup_names[s] = variable->levels[s - 1];
        if (size[s] == 0)
            context_note(ctx, "the subgroup \"%s\" is empty, so it has no estimates",
                         variable->levels[s - 1]);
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

static void note_earlier_events(DtrContext *ctx, const Cohort *cohort, const NamedOutcome *outcome)
{
    int32_t earlier = 0;
    for (int32_t i = 0; i < cohort->n; i++)
        earlier += risk_outcome_onset(outcome, cohort, i) < 0;
    if (earlier > 0)
        context_note(ctx,
                     "patients who had %s before time zero (%d) are not at risk of it, and are left out of "
                     "its estimates",
                     outcome->name, earlier);
    context_poll(ctx);
}

bool risk_question_read(DtrContext *ctx, const Cohort *cohort, const Options *options,
                        OutcomeQuestion *question)
{
    *question = (OutcomeQuestion){0};
    if (!read_outcomes(ctx, cohort, &options->risks, question) ||
        !read_subgroups(ctx, cohort, options, question) ||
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
    SHARE_ARRAY(share, question->subgroup, n_patients);
}

double risk_outcome_onset(const NamedOutcome *outcome, const Cohort *cohort, int32_t patient)
{
    double onset = INFINITY;
    for (int v = 0; outcome->n_events > 0 && v < cohort->n_variables; v++)
        if (outcome->event[v])
            onset = fmin(onset, cohort->variables[v].onset[patient]);
    return onset;
}

int32_t risk_population_members(const OutcomeQuestion *question, const Cohort *cohort, int population,
                                bool *members)
{
    int subgroup = population / question->n_outcomes;
    int32_t n = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        members[i] = (subgroup == 0 || question->subgroup[i] == subgroup) &&
                     risk_outcome_onset(question_outcome(question, population), cohort, i) >= 0;
        n += members[i];
    }
    return n;
}
