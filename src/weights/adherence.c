#include "weights/adherence.h"

#include <math.h>
#include <string.h>

#include "stats/sort.h"
#include "stats/vector.h"

#define FETCH_AHEAD 16

static Departure departure_of(const Clones *clones, int32_t patient, const Clone *clone)
{
    if (isfinite(clone->censored))
        return (Departure){clone->censored, patient, clone->rules, true};
    return (Departure){clones->processes->cohort->last_contact[patient], patient, clone->rules};
}

static bool continues(const Departure *before, const Departure *next)
{
    return before->patient == next->patient && before->time == next->time && before->leaves == next->leaves &&
           before->rules.first == next->rules.last + 1;
}

void adherence_build(DtrContext *ctx, const Clones *clones, double until, Adherence *adherence)
{
    Departure *found = NEW(ctx, Departure, clones->n_clones);
    int32_t n = 0;
    for (int32_t patient = 0; patient < clones->n_patients; patient++) {
        for (const Clone *clone = clones_of(clones, patient); clone < clones_of(clones, patient + 1);
             clone++) {
            Departure next = departure_of(clones, patient, clone);
            if (n > 0 && continues(&found[n - 1], &next))
                found[n - 1].rules.first = next.rules.first;
            else if (next.time <= until)
                found[n++] = next;
        }
        context_poll_at(ctx, patient);
    }
    *adherence = (Adherence){clones->n_patients, n, clones->n_rules, NEW_SHARED(ctx, Departure, n)};

    DtrMark mark = context_mark(ctx);
    double *time = NEW(ctx, double, n);
    int32_t *order = NEW(ctx, int32_t, n);
    for (int32_t i = 0; i < n; i++)
        time[i] = found[i].time;
    sort_order(ctx, time, n, order);
    for (int32_t i = 0; i < n; i++)
        adherence->departures[i] = found[order[i]];
    context_release(ctx, mark);
    context_free(ctx, found);
}

/* A rule's curve is kept as Kaplan and Meier's product, or as minus the cumulative hazard. */
static inline double after_hazard(AdherenceEstimator estimator, double curve, double hazard)
{
    return curve - hazard * (estimator == ADHERENCE_KAPLAN_MEIER ? curve : 1);
}

/*
 * Takes in the departures of one instant; returns the index after them. Whole numbers are tallied first, so
 * the result does not depend on the order of patients. The tallies hold differences between neighbouring
 * rules.
 */
VECTOR_CLONES static int32_t pass_instant(const Adherence *adherence, AdherenceEstimator estimator,
                                          const int32_t *count, int32_t at, double *restrict tallies,
                                          double *restrict at_risk, double *restrict curve)
{
    int n_rules = adherence->n_rules, first = n_rules, last = -1;
    double *gone = tallies, *left = tallies + n_rules + 1, time = adherence->departures[at].time;
    for (; at < adherence->n_departures && adherence->departures[at].time == time; at++) {
        const Departure *departure = &adherence->departures[at];
        double copies = count ? count[departure->patient] : 1, leaving = departure->leaves * copies;
        gone[departure->rules.first] += copies;
        gone[departure->rules.last + 1] -= copies;
        left[departure->rules.first] += leaving;
        left[departure->rules.last + 1] -= leaving;
        first = departure->rules.first < first ? departure->rules.first : first;
        last = departure->rules.last > last ? departure->rules.last : last;
    }
    double gone_now = 0, left_now = 0;
    for (int k = first; k <= last; k++) {
        gone_now += gone[k];
        left_now += left[k];
        gone[k] = left[k] = 0;
        curve[k] = after_hazard(estimator, curve[k], left_now / (at_risk[k] > 1 ? at_risk[k] : 1));
        at_risk[k] -= gone_now;
    }
    gone[last + 1] = left[last + 1] = 0;
    return at;
}

/* The same for a departure that is alone in its instant, as nearly all are among timestamps. */
VECTOR_CLONES static void pass_one(const Departure *departure, AdherenceEstimator estimator, double copies,
                                   double *restrict at_risk, double *restrict curve)
{
    int first = departure->rules.first, last = departure->rules.last;
    if (departure->leaves)
        for (int k = first; k <= last; k++)
            curve[k] = after_hazard(estimator, curve[k], copies / at_risk[k]);
    for (int k = first; k <= last; k++)
        at_risk[k] -= copies;
}

void adherence_survival(DtrContext *ctx, const Adherence *adherence, AdherenceEstimator estimator,
                        const int32_t *count, int32_t n_times, const double *times, double *survival)
{
    size_t n_rules = (size_t)adherence->n_rules;
    double *at_risk = NEW(ctx, double, 4 * n_rules + 2);
    double *curve = at_risk + n_rules, *tallies = curve + n_rules;
    int64_t everyone = 0;
    for (int32_t patient = 0; patient < adherence->n_patients; patient++)
        everyone += count ? count[patient] : 1;
    for (size_t k = 0; k < n_rules; k++) {
        at_risk[k] = (double)everyone;
        curve[k] = estimator == ADHERENCE_KAPLAN_MEIER ? 1 : 0;
    }

    int32_t at = 0, steps = 0;
    for (int32_t t = 0; t < n_times; t++) {
        while (at < adherence->n_departures && adherence->departures[at].time <= times[t]) {
            const Departure *departure = &adherence->departures[at];
            if (count && at + FETCH_AHEAD < adherence->n_departures)
                __builtin_prefetch(count + departure[FETCH_AHEAD].patient);
            if (at + 1 < adherence->n_departures && departure[1].time == departure->time) {
                at = pass_instant(adherence, estimator, count, at, tallies, at_risk, curve);
            } else {
                double copies = count ? count[departure->patient] : 1;
                if (copies > 0)
                    pass_one(departure, estimator, copies, at_risk, curve);
                at++;
            }
            context_poll_at(ctx, ++steps);
        }
        if (estimator == ADHERENCE_KAPLAN_MEIER)
            memcpy(survival + (size_t)t * n_rules, curve, n_rules * sizeof *curve);
        else
            vector_exp(survival + (size_t)t * n_rules, curve, (int64_t)n_rules);
    }
    context_free(ctx, at_risk);
}

void adherence_share(Share *share, Adherence *adherence)
{
    SHARE_ARRAY(share, adherence->departures, adherence->n_departures);
}
