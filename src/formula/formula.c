/*
 * Expands a formula into its terms, in R's order.
 *
 *     formula     = ["~"] sum
 *     sum         = addend {"+" addend}
 *     addend      = "1" | ridge | crossing
 *     crossing    = interaction {"*" interaction}
 *     interaction = operand {":" operand}
 *     operand     = factor | "(" sum ")"
 */
#include "formula/scanner.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"

static bool read_sum(Scanner *scanner, Formula *formula, TermList *terms);

static bool too_many_terms(const Scanner *scanner)
{
    return scanner_fail(scanner, scanner->next, DTR_PAST_LIMIT,
                        context_format(scanner->ctx, "has more than %d terms", FORMULA_MAX_TERMS),
                        "Leave some out, or put covariates in ridge(). Each * doubles the number of terms.");
}

static bool add_term(const Scanner *scanner, TermList *terms, const Term *term)
{
    for (int t = 0; t < terms->n; t++)
        if (memcmp(&terms->term[t], term, sizeof *term) == 0)
            return true;
    if (terms->n == FORMULA_MAX_TERMS)
        return too_many_terms(scanner);
    terms->term[terms->n++] = *term;
    return true;
}

static bool add_terms(const Scanner *scanner, TermList *terms, const TermList *more)
{
    for (int t = 0; t < more->n; t++)
        if (!add_term(scanner, terms, &more->term[t]))
            return false;
    return true;
}

/* False if the term is full. */
static bool include_factor(Term *term, uint8_t factor)
{
    if (memchr(term->factor, factor, term->order))
        return true;
    if (term->order == FORMULA_MAX_ORDER)
        return false;
    int place = term->order++;
    for (; place > 0 && term->factor[place - 1] > factor; place--)
        term->factor[place] = term->factor[place - 1];
    term->factor[place] = factor;
    return true;
}

static bool multiply_term(const Scanner *scanner, const char *place, const Formula *formula, Term *term,
                          const Term *by)
{
    for (int f = 0; f < by->order; f++)
        if (!include_factor(term, by->factor[f]))
            return scanner_fail(scanner, place, DTR_PAST_LIMIT,
                                context_format(scanner->ctx, "has an interaction of more than %d variables",
                                               FORMULA_MAX_ORDER),
                                NULL);
    for (int f = 0; term->order > 1 && f < term->order; f++)
        if (formula->factor[term->factor[f]].kind == FACTOR_SMOOTH)
            return scanner_fail(scanner, place, DTR_INVALID_ARGUMENT, "cannot have s() in an interaction",
                                "Use ns() there.");
    return true;
}

/* Adds the product of each left term with each right term. `place` is that of the operator. */
static bool add_products(const Scanner *scanner, const char *place, const Formula *formula, TermList *terms,
                         const TermList *left, const TermList *right)
{
    if (left->n == 0 || right->n == 0)
        return scanner_fail(scanner, place, DTR_BAD_SYNTAX, "cannot have 1 in an interaction", NULL);
    context_poll(scanner->ctx);
    for (int l = 0; l < left->n; l++)
        for (int r = 0; r < right->n; r++) {
            Term product = left->term[l];
            if (!multiply_term(scanner, place, formula, &product, &right->term[r]) ||
                !add_term(scanner, terms, &product))
                return false;
        }
    return true;
}

static void add_factor(Formula *formula, Factor factor)
{
    int time = INPUT_TIME(formula->n_variables);
    if (factor.source.input == INPUT_DERIVED) {
        factor.source.input = formula_n_inputs(formula);
        formula->derived[formula->n_derived++] = factor.condition;
    }
    if (factor.missing_with == INPUT_DERIVED)
        factor.missing_with = factor.source.input;
    for (int f = 0; f < formula->n_factors; f++)
        if (strcmp(formula->factor[f].input_name, factor.input_name) == 0)
            factor.missing_with = formula->factor[f].missing_with;
    if (factor.kind != FACTOR_CONDITION && formula_sees_history(formula->use))
        formula->has_clock |= factor.source.input == time ||
                              (factor.condition && factor.condition->nodes->kind == NODE_CALENDAR);
    formula->factor[formula->n_factors++] = factor;
}

static bool read_operand(Scanner *scanner, Formula *formula, TermList *terms)
{
    if (*scanner->next == '(')
        return scanner_open(scanner) && read_sum(scanner, formula, terms) && scanner_close(scanner);

    Factor factor;
    if (!formula_read_factor(scanner, &factor))
        return false;
    int index = 0;
    while (index < formula->n_factors && strcmp(formula->factor[index].name, factor.name) != 0)
        index++;
    if (index == FORMULA_MAX_TERMS)
        return too_many_terms(scanner);
    if (index == formula->n_factors)
        add_factor(formula, factor);
    terms->n = 1;
    terms->term[0] = (Term){.order = 1, .factor = {(uint8_t)index}};
    return true;
}

static bool read_interaction(Scanner *scanner, Formula *formula, TermList *terms)
{
    if (!read_operand(scanner, formula, terms))
        return false;
    for (const char *place = scanner->next; scanner_accept(scanner, ':'); place = scanner->next) {
        TermList left = *terms, right = {0};
        terms->n = 0;
        if (!read_operand(scanner, formula, &right) ||
            !add_products(scanner, place, formula, terms, &left, &right))
            return false;
    }
    return true;
}

static bool read_crossing(Scanner *scanner, Formula *formula, TermList *terms)
{
    if (!read_interaction(scanner, formula, terms))
        return false;
    for (const char *place = scanner->next; scanner_accept(scanner, '*'); place = scanner->next) {
        TermList left = *terms, right = {0};
        if (!read_interaction(scanner, formula, &right) || !add_terms(scanner, terms, &right) ||
            !add_products(scanner, place, formula, terms, &left, &right))
            return false;
    }
    return true;
}

static bool ridge_is_next(Scanner ahead)
{
    return ahead.depth == 0 && scanner_keyword(&ahead, "ridge") && *ahead.next == '(';
}

static bool read_sum(Scanner *scanner, Formula *formula, TermList *terms)
{
    terms->n = 0;
    do {
        TermList more = {0};
        if (ridge_is_next(*scanner)) {
            if (!formula_read_ridge(scanner, formula))
                return false;
        } else if (!scanner_accept(scanner, '1') &&
                   !(read_crossing(scanner, formula, &more) && add_terms(scanner, terms, &more))) {
            return false;
        }
    } while (scanner_accept(scanner, '+'));
    return true;
}

static void gather_cuts(DtrContext *ctx, Formula *formula)
{
    formula->n_cuts = NEW(ctx, int, formula->n_variables);
    formula->cuts = NEW(ctx, double *, formula->n_variables);
    for (int f = 0; f < formula->n_factors; f++) {
        const Factor *factor = &formula->factor[f];
        if (factor->kind != FACTOR_BANDS)
            continue;
        int v = factor->source.input - INPUT_SINCE(formula->n_variables, 0);
        int n = formula->n_cuts[v] + factor->n_cuts;
        double *cuts = context_resize(ctx, formula->cuts[v], (size_t)n, sizeof *cuts);
        memcpy(cuts + formula->n_cuts[v], factor->cut, (size_t)factor->n_cuts * sizeof *cuts);
        sort_values(ctx, cuts, n);
        formula->n_cuts[v] = (int)sort_unique(cuts, n);
        formula->cuts[v] = cuts;
    }
}

/* A cohort may have a thousand variables, and each row needs only these. */
static void list_read(DtrContext *ctx, Formula *formula)
{
    for (int v = 0; v < formula->n_variables; v++) {
        /* The joint model's conditions take their values from the inputs. */
        bool read = formula->n_cuts[v] > 0 || !formula_sees_history(formula->use);
        for (const Factor *factor = formula->factor; factor < formula->factor + formula->n_factors; factor++)
            read = read || factor->source.input == v || factor->missing_with == v;
        if (read)
            APPEND(ctx, formula->read, formula->n_read) = v;
    }
}

Formula *formula_parse(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *text)
{
    return formula_parse_as(ctx, cohort, use, formula_argument(use), text);
}

Formula *formula_parse_as(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *subject,
                          const char *text)
{
    if (!formula_check_length(ctx, use, text))
        return NULL;
    Formula *formula = NEW(ctx, Formula, 1);
    formula->use = use;
    formula->subject = subject;
    formula->n_variables = cohort->n_variables;
    formula->ridge_of = NEW(ctx, int, cohort->n_variables);

    Scanner scanner = scanner_start(ctx, cohort_patients(cohort), use, text);
    scanner.subject = subject;
    TermList terms;
    scanner_accept(&scanner, '~');
    if (!read_sum(&scanner, formula, &terms))
        return NULL;
    if (*scanner.next != '\0') {
        scanner_expected(&scanner, "+, : or *");
        return NULL;
    }
    for (int order = 1; order <= FORMULA_MAX_ORDER; order++)
        for (int t = 0; t < terms.n; t++)
            if (terms.term[t].order == order)
                formula->terms.term[formula->terms.n++] = terms.term[t];
    gather_cuts(ctx, formula);
    list_read(ctx, formula);
    formula_ridge_rest(formula, cohort);
    return formula;
}

bool formula_uses_input(const Formula *formula, int input)
{
    for (int f = 0; f < formula->n_factors; f++)
        if (formula->factor[f].source.input == input)
            return true;
    return false;
}

int formula_since_cuts(const Formula *formula, int variable, const double **cuts)
{
    *cuts = formula->cuts[variable];
    return formula->n_cuts[variable];
}

/* What a formula sees of a patient at one time, the history H(t), and when that may next change. */

int formula_n_inputs(const Formula *formula)
{
    return INPUT_COUNT(formula->n_variables) + formula->n_derived;
}

void formula_step_time(Formula *formula, const double *event_times, int32_t n_times)
{
    int n = n_times < FORMULA_TIME_STEPS ? n_times : FORMULA_TIME_STEPS;
    formula->n_steps = formula->has_clock ? n : 0;
    for (int s = 0; s < formula->n_steps; s++) {
        int64_t first = (int64_t)s * n_times / n, end = (int64_t)(s + 1) * n_times / n;
        formula->step_start[s] = event_times[first];
        formula->step_value[s] = event_times[(first + end - 1) / 2];
    }
}

static int step_of(const Formula *formula, double time)
{
    return (int)sort_count_up_to(formula->step_start + 1, formula->n_steps - 1, time + TIME_TOLERANCE);
}

void formula_set_rank(Formula *formula, int rank)
{
    for (int d = 0; d < formula->n_derived; d++)
        condition_set_rank(formula->derived[d], rank);
}

void formula_inputs(const Formula *formula, const Cohort *cohort, int32_t patient, double time,
                    double seen_until, double *inputs)
{
    int n = formula->n_variables;
    cohort_some_inputs(cohort, formula->read, formula->n_read, patient, seen_until < time ? seen_until : time,
                       inputs);
    for (int r = 0; seen_until < time && r < formula->n_read; r++)
        inputs[INPUT_SINCE(n, formula->read[r])] += time - seen_until;
    inputs[INPUT_TIME(n)] = formula->n_steps > 0 ? formula->step_value[step_of(formula, time)] : time;
    for (int d = 0; d < formula->n_derived; d++) {
        Condition *derived = formula->derived[d];
        double next = INFINITY, value = condition_value(derived, cohort, patient, time, seen_until, &next);
        inputs[INPUT_COUNT(n) + d] = derived->nodes->kind == NODE_CALENDAR && derived->n_nodes == 1
                                         ? value + inputs[INPUT_TIME(n)]
                                         : value;
    }
}

double formula_next_change(const Formula *formula, const Cohort *cohort, int32_t patient, double time,
                           double seen_until)
{
    double next = INFINITY;
    for (int r = 0; r < formula->n_read; r++) {
        int v = formula->read[r];
        const CohortVariable *variable = &cohort->variables[v];
        if (!variable->varying)
            continue;
        const double *cuts;
        int n_cuts = formula_since_cuts(formula, v, &cuts);
        if (n_cuts == 0 && !formula_uses_input(formula, v))
            continue;
        int32_t latest = cohort_latest(variable, patient, seen_until < time ? seen_until : time);
        int32_t following = latest < 0 ? variable->first[patient] : latest + 1;
        if (following < variable->first[patient + 1] && variable->time[following] <= seen_until)
            next = fmin(next, variable->time[following]);
        for (int c = 0; latest >= 0 && c < n_cuts; c++) {
            double crossing = cohort_measured_at(cohort, v, patient, latest) + cuts[c];
            if (crossing > time)
                next = fmin(next, crossing);
        }
    }
    if (formula_sees_treated(formula->use) && cohort->treatment[patient] > time &&
        formula_uses_input(formula, INPUT_TREATED(cohort->n_variables)))
        next = fmin(next, cohort->treatment[patient]);
    for (int d = 0; d < formula->n_derived; d++)
        condition_value(formula->derived[d], cohort, patient, time, seen_until, &next);
    int step = formula->n_steps > 0 ? step_of(formula, time) + 1 : 0;
    return step < formula->n_steps ? fmin(next, formula->step_start[step]) : next;
}
