/*
 * The grammar of rules. Keywords may be in any case, and X may be left out where there is one treatment.
 *
 *     rule    = [name ":"] ("never" | "immediate" | clause {";" clause})
 *     clause  = change ["when" C | "whenever" C] [grace] | C [grace] | change number "times as often"
 *             | "may" change "when" C | "never" (change | "restart" X) | "until" C
 *     change  = ("start" | "stop") X
 *     grace   = "within" number ["days"] ["evenly" | "at the latest"]
 *
 * A text that is a condition as a whole is read as one, so a column called start or until keeps its meaning.
 */
#include "rules/strategy.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/text_buffer.h"
#include "formula/scanner.h"
#include "records/field.h"
#include "stats/sort.h"

#define MAX_NAME_BYTES 100
#define MAX_GRACE 100000
#define MAX_TIMES 100

typedef struct {
    Scanner scanner;
    double grace;
    Strategy *strategy;
    const char *clause, *clause_end;
    TextBuffer words;
} Parser;

/* The first place outside quotes at which one of the symbols, or else the word, stands; or `end`. */
static const char *find_unquoted(const char *text, const char *end, const char *symbols, const char *word)
{
    for (const char *c = text; c < end;) {
        const char *next = c + 1;
        if (*c == '\'' || *c == '"') {
            const char *closing = memchr(next, *c, (size_t)(end - next));
            next = closing ? closing + 1 : end;
        } else if (formula_starts_name(*c)) {
            while (next < end && formula_continues_name(*next))
                next++;
            if (word && span_is_word((Span){c, (size_t)(next - c)}, word))
                return c;
        } else if (strchr(symbols, *c)) {
            return c;
        }
        c = next;
    }
    return end;
}

static bool refuse(const Parser *parser, DtrErrorKind kind, const char *fault, const char *hint)
{
    return scanner_fail(&parser->scanner, parser->clause, kind, fault, hint);
}

static bool expected(const Parser *parser, const char *what)
{
    return scanner_fail(
        &parser->scanner, parser->scanner.next, DTR_BAD_SYNTAX,
        context_format(parser->scanner.ctx, "has a syntax error: expected %s", what),
        "Clauses are joined by \";\", as in 'start statin when ldl >= 130 within 60; never stop statin'.");
}

static void say(Parser *parser, const char *words)
{
    text_append(&parser->words, words);
}

static const char *days_in_words(DtrContext *ctx, double days)
{
    return context_format(ctx, "%g %s", days, days == 1 ? "day" : "days");
}

/* Reads up to `end`. The condition sees the decisions that come before `rank` at its instant. */
static Condition *read_condition(Parser *parser, const char *end, int rank)
{
    Scanner *scanner = &parser->scanner;
    Strategy *strategy = parser->strategy;
    const char *start = scanner->next;
    if (start >= end)
        return expected(parser, "a condition"), NULL;
    Condition *condition = condition_parse(scanner->ctx, scanner->cohort, FORMULA_RULE,
                                           context_format(scanner->ctx, "%.*s", (int)(end - start), start));
    if (!condition)
        return NULL;
    condition_set_rank(condition, rank);
    scanner_skip(scanner, (size_t)(end - start));
    if (!condition_has_threshold(condition)) {
        say(parser, condition_words(condition));
        return condition;
    }
    if (strategy->with_threshold)
        return refuse(parser, DTR_INVALID_ARGUMENT, "names the threshold in two conditions",
                      "Write a number in one of them."),
               NULL;
    strategy->with_threshold = condition;
    strategy->written = (AroundThreshold){
        context_format(scanner->ctx, "%.*s", (int)(start - scanner->text), scanner->text), end};
    strategy->words.before = parser->words.text;
    parser->words = text_buffer(scanner->ctx);
    return condition;
}

static Demand *find_demand(const Strategy *strategy, Process process)
{
    for (Demand *demand = strategy->demands; demand < strategy->demands + strategy->n_demands; demand++)
        if (process_rank(&demand->process) == process_rank(&process))
            return demand;
    return NULL;
}

static Demand *demand_on(Parser *parser, ProcessKind kind, int treatment)
{
    Process process = {parser->scanner.cohort, kind, INFINITY, treatment};
    Demand *demand = find_demand(parser->strategy, process);
    if (demand)
        return demand;
    APPEND(parser->scanner.ctx, parser->strategy->demands, parser->strategy->n_demands) =
        (Demand){.process = process};
    return &parser->strategy->demands[parser->strategy->n_demands - 1];
}

static bool names_no_treatment(Scanner ahead)
{
    return (!formula_starts_name(*ahead.next) && !strchr("\"'", *ahead.next)) || *ahead.next == '\0' ||
           scanner_keyword(&ahead, "when") || scanner_keyword(&ahead, "whenever") ||
           scanner_keyword(&ahead, "within");
}

/* Reads the treatment after "start" or "stop". NULL on error. */
static Demand *read_change(Parser *parser, ProcessKind kind, bool with_name)
{
    Scanner *scanner = &parser->scanner;
    int treatment = scanner_treatment(scanner, with_name && !names_no_treatment(*scanner));
    if (treatment < 0)
        return NULL;
    const char *name = cohort_treatment_name(scanner->cohort, treatment);
    TreatmentForm form = cohort_treatment_form(scanner->cohort, treatment);
    if (kind == PROCESS_STOP && (form == TREATMENT_LASTING || form == TREATMENT_DOSES))
        return refuse(parser, DTR_INVALID_ARGUMENT,
                      context_format(scanner->ctx, "is about stopping %s, and the cohort records no stops",
                                     name),
                      "Give dtr.with_treatments a table of treatments with a column of stops or of days' "
                      "supply."),
               NULL;
    say(parser, context_format(scanner->ctx, "%s %s", kind == PROCESS_STOP ? "stop" : "start", name));
    return demand_on(parser, kind, treatment);
}

static bool contradicts(const Parser *parser, const Demand *demand, const char *hint)
{
    return refuse(parser, DTR_INVALID_ARGUMENT,
                  context_format(parser->scanner.ctx, "has two clauses on %s that contradict each other",
                                 process_action(parser->scanner.ctx, &demand->process)),
                  hint);
}

static bool require_unscaled(const Parser *parser, const Demand *demand)
{
    return demand->times == 0 ||
           contradicts(parser, demand,
                       "\"Times as often\" sets its hazard throughout, so leave out one of them.");
}

static bool read_times(Parser *parser, Demand *demand)
{
    Scanner *scanner = &parser->scanner;
    bool alone = !demand->required && !demand->never && !demand->may && demand->times == 0;
    if (!scanner_number(scanner, &demand->times))
        return false;
    if (!scanner_keyword(scanner, "times") || !scanner_keyword(scanner, "as") ||
        !scanner_keyword(scanner, "often"))
        return expected(parser, "\"times as often\"");
    if (!(demand->times > 0 && demand->times <= MAX_TIMES))
        return refuse(parser, DTR_INVALID_ARGUMENT,
                      context_format(scanner->ctx,
                                     "needs a number above 0, and at most %d, before \"times as often\"",
                                     MAX_TIMES),
                      "For not at all, write never start or never stop.");
    say(parser, context_format(scanner->ctx, " at %g times the rate of usual care", demand->times));
    return alone || require_unscaled(parser, demand);
}

/* The spacing of visits, if all changes of treatment fall on its multiples; otherwise 0. */
static double period_of_records(DtrContext *ctx, const Process *process)
{
    const Cohort *cohort = process->cohort;
    double *gaps = NEW(ctx, double, cohort->n);
    int32_t n = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        gaps[n] = cohort_next_measurement(cohort, i, 0);
        n += isfinite(gaps[n]) != 0;
    }
    sort_values(ctx, gaps, n);
    double period = n > 0 ? gaps[n / 4] : 0;
    context_free(ctx, gaps);
    Spell spell;
    for (int32_t i = 0; i < cohort->n && period > 0; i++)
        for (int s = 0; process_spell(process, i, s, &spell); s++)
            if (spell.event && fabs(remainder(spell.to, period)) > TIME_TOLERANCE)
                return 0;
    return period;
}

static void plan_at_the_latest(Parser *parser, Demand *demand)
{
    DtrContext *ctx = parser->scanner.ctx;
    demand->timing = TIMING_LATEST;
    demand->period = period_of_records(ctx, &demand->process);
    demand->window = demand->period > 0 ? 0 : fmin(parser->grace, demand->grace);
    say(parser, demand->period > 0
                    ? ", as usual care does or else at the last visit of that time"
                    : context_format(ctx, ", as usual care does or else in the last %s of that time",
                                     days_in_words(ctx, demand->window)));
}

static bool read_grace(Parser *parser, Demand *demand)
{
    Scanner *scanner = &parser->scanner;
    /* An active comparator's time zero is the first start, so there is nothing to wait for. */
    bool at_zero =
        scanner->cohort->users == USERS_STARTING && demand->process.kind == PROCESS_START && !demand->when;
    demand->grace = at_zero ? 0 : parser->grace;
    bool stated = scanner_keyword(scanner, "within");
    if (stated && !scanner_number(scanner, &demand->grace))
        return expected(parser, "a number of days");
    if (!(demand->grace >= 0 && demand->grace < MAX_GRACE))
        return refuse(parser, DTR_INVALID_ARGUMENT,
                      "needs a number of days, from 0 to below 100000, after \"within\"", NULL);
    if (stated && !scanner_keyword(scanner, "days"))
        scanner_keyword(scanner, "day");
    demand->window = demand->grace;
    say(parser, demand->grace > 0
                    ? context_format(scanner->ctx, ", within %s", days_in_words(scanner->ctx, demand->grace))
                    : ", at once");
    if (stated && scanner_keyword(scanner, "evenly")) {
        demand->timing = TIMING_EVENLY;
        say(parser, ", at a time spread evenly over them");
    } else if (stated && scanner_keyword(scanner, "at")) {
        if (!scanner_keyword(scanner, "the") || !scanner_keyword(scanner, "latest"))
            return expected(parser, "\"at the latest\"");
        plan_at_the_latest(parser, demand);
    }
    return true;
}

static bool read_requirement(Parser *parser, Demand *demand, bool is_bare)
{
    Scanner *scanner = &parser->scanner;
    if (demand->required)
        return contradicts(parser, demand,
                           "Join their conditions by OR, or let one of them begin with \"may\".");
    demand->required = true;
    demand->each_time = !is_bare && scanner_keyword(scanner, "whenever");
    if (is_bare || demand->each_time || scanner_keyword(scanner, "when")) {
        say(parser, demand->each_time ? " whenever " : " when ");
        const char *end = parser->strategy->is_bare
                              ? parser->clause_end
                              : find_unquoted(scanner->next, parser->clause_end, "", "within");
        if (!(demand->when = read_condition(parser, end, process_rank(&demand->process))))
            return false;
    }
    return require_unscaled(parser, demand) && read_grace(parser, demand);
}

static bool read_verb(Parser *parser, bool or_restart, ProcessKind *kind)
{
    *kind = scanner_keyword(&parser->scanner, "stop") ? PROCESS_STOP : PROCESS_START;
    return *kind == PROCESS_STOP || scanner_keyword(&parser->scanner, "start") ||
           (or_restart && scanner_keyword(&parser->scanner, "restart"));
}

static bool read_never(Parser *parser)
{
    ProcessKind kind;
    if (!read_verb(parser, true, &kind))
        return expected(parser, "start, restart or stop");
    size_t said = parser->words.length;
    Demand *demand = read_change(parser, kind, true);
    if (!demand)
        return false;
    const char *change = context_format(parser->scanner.ctx, "%s", parser->words.text + said);
    parser->words.length = said;
    say(parser,
        context_format(parser->scanner.ctx, demand->required ? "never %s again" : "never %s", change));
    demand->never = true;
    return require_unscaled(parser, demand);
}

static bool read_may(Parser *parser)
{
    ProcessKind kind;
    say(parser, "usual care may ");
    if (!read_verb(parser, false, &kind))
        return expected(parser, "start or stop");
    Demand *demand = read_change(parser, kind, true);
    if (!demand || !require_unscaled(parser, demand))
        return false;
    if (demand->may)
        return contradicts(parser, demand, "Join their conditions by OR.");
    if (!scanner_keyword(&parser->scanner, "when"))
        return expected(parser, "\"when\" and a condition");
    say(parser, " only while ");
    return (demand->may = read_condition(parser, parser->clause_end, process_rank(&demand->process))) != NULL;
}

static bool read_until(Parser *parser)
{
    if (parser->strategy->until)
        return refuse(parser, DTR_INVALID_ARGUMENT, "has two \"until\" clauses",
                      "Join their conditions by OR.");
    say(parser, "all is left to usual care once ");
    return (parser->strategy->until = read_condition(parser, parser->clause_end, 0)) != NULL;
}

static bool read_clause(Parser *parser)
{
    Scanner *scanner = &parser->scanner;
    bool may_have_keywords = !parser->strategy->is_bare;
    if (may_have_keywords && scanner_keyword(scanner, "never"))
        return read_never(parser);
    if (may_have_keywords && scanner_keyword(scanner, "may"))
        return read_may(parser);
    if (may_have_keywords && scanner_keyword(scanner, "until"))
        return read_until(parser);
    ProcessKind kind = PROCESS_START;
    bool has_verb = may_have_keywords && read_verb(parser, false, &kind);
    Demand *demand = read_change(parser, kind, has_verb);
    if (!demand)
        return false;
    bool has_number = ascii_is_digit(*scanner->next) || *scanner->next == '.' || *scanner->next == '-';
    return has_verb && has_number ? read_times(parser, demand) : read_requirement(parser, demand, !has_verb);
}

static bool read_clauses(Parser *parser, const char *end)
{
    Scanner *scanner = &parser->scanner;
    int n = 0;
    do {
        parser->clause = scanner->next;
        parser->clause_end = parser->strategy->is_bare ? end : find_unquoted(scanner->next, end, ";", NULL);
        if (n > 0 && parser->clause == end)
            break;
        if (++n > STRATEGY_MAX_CLAUSES)
            return refuse(parser, DTR_PAST_LIMIT,
                          context_format(scanner->ctx, "has more than %d clauses", STRATEGY_MAX_CLAUSES),
                          NULL);
        say(parser, n > 1 ? "; " : "");
        if (!read_clause(parser))
            return false;
        if (scanner->next != parser->clause_end)
            return expected(parser, "\"when\", \"within\", \";\" or the end of the rule");
    } while (scanner_accept(scanner, ';'));
    return parser->strategy->n_demands > 0 ||
           refuse(parser, DTR_INVALID_ARGUMENT, "asks nothing of any treatment",
                  "Add a clause, such as start.");
}

static bool read_name(Parser *parser, const char *end)
{
    Scanner *scanner = &parser->scanner;
    /* A name is free text, in which a quote opens nothing. */
    const char *colon = strchr(scanner->next, ':');
    Span name = span_trim((Span){scanner->next, colon ? (size_t)(colon - scanner->next) : 0});
    bool in_literal =
        colon && colon != find_unquoted(scanner->next, end, ":", NULL) && ascii_is_digit(colon[1]);
    if (!colon || in_literal)
        return true;
    if (name.length == 0 || name.length > MAX_NAME_BYTES)
        return refuse(
            parser, DTR_INVALID_ARGUMENT,
            context_format(scanner->ctx, "needs a name of 1 to %d bytes before its colon", MAX_NAME_BYTES),
            NULL);
    parser->strategy->name = context_format(scanner->ctx, "%.*s", (int)name.length, name.bytes);
    scanner_skip(scanner, (size_t)(colon + 1 - scanner->next));
    return true;
}

static bool is_condition(DtrContext *ctx, const Cohort *cohort, const char *text)
{
    DtrMark mark = context_mark(ctx);
    ctx->quiet++;
    bool parsed = condition_parse(ctx, cohort, FORMULA_RULE, text) != NULL;
    ctx->quiet--;
    ctx->error.kind = DTR_NO_ERROR;
    context_release(ctx, mark);
    return parsed;
}

static bool read_rule(Parser *parser)
{
    Scanner *scanner = &parser->scanner;
    const char *end = scanner->text + strlen(scanner->text);
    Strategy *strategy = parser->strategy;
    strategy->is_bare = is_condition(scanner->ctx, scanner->cohort, scanner->text);
    if (!strategy->is_bare && !read_name(parser, end))
        return false;
    Span rest = strategy->is_bare ? span_of("") : span_trim(span_of(scanner->next));
    if (span_is_word(rest, "usual care"))
        return refuse(parser, DTR_INVALID_ARGUMENT, "cannot give usual care a name",
                      "Write 'usual care' alone.");
    if (!span_is_word(rest, "never") && !span_is_word(rest, "immediate"))
        return read_clauses(parser, end);
    strategy->is_bare = !strategy->name;
    if (span_is_word(rest, "immediate")) {
        Demand *demand = read_change(parser, PROCESS_START, false);
        return demand && read_requirement(parser, demand, false);
    }
    for (int treatment = 0; treatment < cohort_n_treatments(scanner->cohort); treatment++)
        demand_on(parser, PROCESS_START, treatment)->never = true;
    say(parser, "never start any treatment");
    return true;
}

/* "Start a statin" means "and not the other drug". */
static void hold_other_starts(Parser *parser)
{
    const Cohort *cohort = parser->scanner.cohort;
    bool starts = false;
    for (int d = 0; d < parser->strategy->n_demands; d++)
        starts |= parser->strategy->demands[d].required &&
                  parser->strategy->demands[d].process.kind == PROCESS_START;
    bool said = false;
    for (int treatment = 0; starts && treatment < cohort_n_treatments(cohort); treatment++)
        if (!find_demand(parser->strategy, (Process){cohort, PROCESS_START, INFINITY, treatment})) {
            demand_on(parser, PROCESS_START, treatment)->after_named = true;
            say(parser, said ? "" : "; start no other treatment before one of those named here");
            said = true;
        }
}

static int by_rank(const void *a, const void *b)
{
    return process_rank(&((const Demand *)a)->process) - process_rank(&((const Demand *)b)->process);
}

Strategy *strategy_parse(DtrContext *ctx, const Cohort *cohort, const char *text, double grace)
{
    if (!formula_check_length(ctx, FORMULA_RULE, text))
        return NULL;
    Strategy *strategy = NEW(ctx, Strategy, 1);
    *strategy = (Strategy){.written = {text}};
    Parser parser = {
        scanner_start(ctx, cohort, FORMULA_RULE, text), grace, strategy, text, NULL, text_buffer(ctx)};
    if (!read_rule(&parser))
        return NULL;
    hold_other_starts(&parser);
    qsort(strategy->demands, (size_t)strategy->n_demands, sizeof(Demand), by_rank);
    *(strategy->with_threshold ? &strategy->words.after : &strategy->words.before) = parser.words.text;
    return strategy;
}

const Demand *strategy_first_required(const Strategy *strategy)
{
    const Demand *first = NULL;
    /* Stops come before starts at an instant, but a rule that has both begins with its start. */
    for (const Demand *demand = strategy->demands; demand < strategy->demands + strategy->n_demands; demand++)
        if (demand->required &&
            (!first || (first->process.kind == PROCESS_STOP && demand->process.kind == PROCESS_START)))
            first = demand;
    return first;
}
