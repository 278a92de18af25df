/* Whether the records mean what they seem to. A check that has nothing to weigh adds no row. */
#include <ctype.h>

#include "diagnostics/checks.h"

#define CAUTION_EXCLUDED_SHARE 0.02
#define FAIL_UNMEASURED_SHARE 0.5
#define CAUTION_UNMEASURED_SHARE 0.2
/* Of the longest follow-up. A grace period past this was hardly meant in the unit of the times. */
#define LONG_GRACE 0.1

static void add_doubt(const Checklist *list, CheckKind kind, const CohortDoubt *doubt, Verdict verdict)
{
    if (!doubt->finding)
        return;
    char *sentence = context_format(list->ctx, "%s.", doubt->finding);
    sentence[0] = (char)toupper((unsigned char)sentence[0]);
    checks_add(list, kind, verdict, doubt->value, sentence);
}

static void check_grace(const Checklist *list)
{
    const Options *options = &list->comparison->options;
    double grace = options->rules.grace;
    int outlasted = 0;
    while (outlasted < options->horizons.n && options->horizons.value[outlasted] <= grace)
        outlasted++;
    if (outlasted > 0)
        checks_add(
            list, CHECK_GRACE, checks_verdict(outlasted == options->horizons.n, true), grace,
            context_format(list->ctx,
                           "The grace period is %g days, so up to day %g hardly anyone can start too late.",
                           grace, options->horizons.value[outlasted - 1]));
}

static void check_measured(const Checklist *list)
{
    const Cohort *cohort = list->comparison->cohort;
    double horizon = number_list_last(&list->comparison->options.horizons);
    int32_t unmeasured = 0;
    for (int32_t i = 0; i < cohort->n; i++)
        unmeasured += cohort_latest(&cohort->variables[COHORT_MARKER], i, horizon) < 0;
    double share = (double)unmeasured / cohort->n;
    if (unmeasured > 0)
        checks_add(list, CHECK_MEASURED,
                   checks_verdict(share > FAIL_UNMEASURED_SHARE, share > CAUTION_UNMEASURED_SHARE), share,
                   context_format(list->ctx,
                                  "By day %g, %d of the %d patients have no value of the marker, so it can "
                                  "never trigger a rule for them.",
                                  horizon, unmeasured, cohort->n));
}

void checks_of_records(const Checklist *list)
{
    const CohortDoubt *doubts = list->comparison->cohort->doubts;
    const CohortDoubt *excluded = &doubts[DOUBT_EXCLUSIONS], *unit = &doubts[DOUBT_TIME_UNIT];
    add_doubt(list, CHECK_EXCLUSIONS, excluded,
              checks_verdict(excluded->grave, excluded->value > CAUTION_EXCLUDED_SHARE));
    add_doubt(list, CHECK_CODED_VALUE, &doubts[DOUBT_CODED_VALUE], VERDICT_FAIL);
    add_doubt(list, CHECK_MIXED_UNITS, &doubts[DOUBT_MIXED_UNITS],
              checks_verdict(doubts[DOUBT_MIXED_UNITS].grave, true));
    add_doubt(list, CHECK_TIME_UNIT, unit,
              checks_verdict(unit->grave || list->comparison->options.rules.grace > LONG_GRACE * unit->value,
                             true));
    check_grace(list);
    if (cohort_has_marker(list->comparison->cohort))
        check_measured(list);
}
