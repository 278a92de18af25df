#include "weights/regime.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/suggest.h"

/* Twelve digits hide the rounding of 0.1 + 0.2; all digits are used where they would hide a real difference.
 */
static int label_digits(const NumberList *thresholds)
{
    for (int i = 1; i < thresholds->n; i++)
        if (thresholds->value[i] - thresholds->value[i - 1] < 1e-10 * fabs(thresholds->value[i]))
            return 17;
    return 12;
}

Regimes *regimes_create(DtrContext *ctx, const RuleOptions *options)
{
    int n = options->thresholds.n + 2, digits = label_digits(&options->thresholds);
    Regimes *regimes = NEW(ctx, Regimes, 1);
    *regimes = (Regimes){.n = n,
                         .threshold = NEW(ctx, double, n),
                         .label = NEW(ctx, const char *, n),
                         .above = options->above,
                         .treat_unmeasured = options->treat_unmeasured,
                         .grace = options->grace};
    regimes->threshold[0] = options->above ? INFINITY : -INFINITY;
    regimes->label[0] = "never";
    for (int k = 1; k < n - 1; k++) {
        regimes->threshold[k] = options->thresholds.value[options->above ? n - 2 - k : k - 1];
        regimes->label[k] =
            context_format(ctx, "%c %.*g", options->above ? '>' : '<', digits, regimes->threshold[k]);
    }
    regimes->threshold[n - 1] = -regimes->threshold[0];
    regimes->label[n - 1] = "immediate";
    return regimes;
}

/* A threshold may be named with or without its sign, as "< 350", "<350" or "350". */
int regimes_find(DtrContext *ctx, const Regimes *regimes, const char *name)
{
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

static RegimeSpan span_of(const Regimes *regimes, const Cohort *cohort, int32_t patient, int first, int last,
                          double trigger)
{
    double start = cohort->treatment[patient], contact = cohort->last_contact[patient];
    double deadline = trigger + regimes->grace, left = INFINITY;
    if (start < trigger)
        left = start;
    else if (start > deadline + TIME_TOLERANCE && deadline <= contact + TIME_TOLERANCE)
        left = fmin(deadline, contact);
    return (RegimeSpan){first, last, trigger, left};
}

static bool triggers(const Regimes *regimes, int k, double value)
{
    return regimes->above ? value > regimes->threshold[k] : value < regimes->threshold[k];
}

int regime_spans(const Regimes *regimes, const Cohort *cohort, int32_t patient, RegimeSpan *spans)
{
    const CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    int32_t at = marker->first[patient], end = marker->first[patient + 1];
    bool unmeasured = at == end || marker->time[at] > 0;
    int n = 0, last = regimes->n - 1;
    int waiting = unmeasured && regimes->treat_unmeasured ? 0 : last - 1; /* the last rule not triggered */
    double time = 0;
    for (;;) {
        if (at < end && marker->time[at] == time) {
            while (triggers(regimes, waiting, marker->value[at]))
                waiting--;
            at++;
        }
        if (waiting < last) {
            spans[n++] = span_of(regimes, cohort, patient, waiting + 1, last, time);
            last = waiting;
        }
        if (at == end)
            break;
        time = marker->time[at];
    }
    spans[n++] = span_of(regimes, cohort, patient, 0, last, INFINITY);
    return n;
}
