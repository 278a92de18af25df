/* What holds for a whole site, and has to be read from its rows: size, reference, level and failed checks. */
#include "sites/network.h"

#include <stdio.h>

#include "sites/pooled_estimate.h"

/* Counts may have been rounded, to hide small ones. */
#define COUNT_SLACK 10
/* Limits at 95% reach 1.19 times as far as at 90%. */
#define OTHER_LEVEL 1.15
#define NEARLY_EVEN 1.25

/* Everyone follows usual care, so in dtr.risks its followers are all who are at risk. NaN if not known. */
static double count_at_risk(RowSpan rows)
{
    for (SiteRow **row = rows.first; row < rows.end; row++)
        if (strcmp((*row)->text[KEY_REGIME], USUAL_CARE) == 0)
            return (*row)->followers;
    return NAN;
}

bool site_facts_all_at_risk(const char *outcome)
{
    return !outcome || strcmp(outcome, "death") == 0 || strcmp(outcome, "treatment") == 0;
}

static bool find_patients(DtrContext *ctx, RowSpan rows, Site *site)
{
    *site = (Site){(*rows.first)->text[KEY_SITE], (*rows.first)->patients};
    for (SiteRow **row = rows.first; row < rows.end; row++)
        if ((*row)->patients != site->patients) {
            context_fail(ctx, DTR_BAD_DATA, "site \"%s\" has both %.0f and %.0f patients", site->name,
                         site->patients, (*row)->patients);
            return context_hint(ctx, "Give the number that the site analysed in all of its rows, those of "
                                     "subgroups too.");
        }
    return true;
}

/* The rows are by horizon, outcome and subgroup. */
static void find_populations(RowSpan rows, Site *site)
{
    double counted = NAN, most = site->patients;
    site->all_subgroups = true;
    FOR_EACH_SPAN (horizon, rows, KEY_HORIZON) {
        FOR_EACH_SPAN (outcome, horizon, KEY_OUTCOME) {
            double all = site->patients, in_subgroups = 0;
            FOR_EACH_SPAN (subgroup, outcome, KEY_SUBGROUP) {
                const SiteRow *row = *subgroup.first;
                double at_risk = count_at_risk(subgroup);
                if (row->text[KEY_SUBGROUP])
                    in_subgroups += at_risk;
                else
                    all = at_risk;
                if (!row->text[KEY_SUBGROUP] && site_facts_all_at_risk(row->text[KEY_OUTCOME]))
                    counted = fmax(counted, at_risk);
            }
            /* Each of several groupings counts everyone once. */
            site->all_subgroups &=
                in_subgroups == all || (in_subgroups > all && fmod(in_subgroups, all) == 0);
        }
    }
    for (SiteRow **row = rows.first; row < rows.end; row++)
        most = fmax(most, (*row)->followers);
    site->everyone = counted > 0 ? counted : most;
}

static void doubt_patients(Network *network)
{
    for (const Site *site = network->sites; site < network->sites + network->n_sites; site++) {
        if (fabs(site->everyone - site->patients) <= COUNT_SLACK)
            continue;
        DtrError *warning = &network->warnings[network->n_warnings++];
        snprintf(warning->message, sizeof warning->message,
                 "site \"%s\" is weighted as %.0f patients, but its rows count %.0f", site->name,
                 site->patients, site->everyone);
        snprintf(warning->hint, sizeof warning->hint,
                 "Give the number that each site analysed, without those who were left out.");
        return;
    }
}

/* The names that follow `lead` in a note of these rows. */
static const char *checks_in_notes(DtrContext *ctx, RowSpan rows, const char *lead)
{
    for (SiteRow **row = rows.first; row < rows.end; row++) {
        const char *found = (*row)->note ? strstr((*row)->note, lead) : NULL;
        if (found)
            return context_format(ctx, "%.*s", (int)strcspn(found + strlen(lead), ";"), found + strlen(lead));
    }
    return NULL;
}

/* Up to version 1.1, only ranked rows name failed checks, though these bear on the others as much. */
static void spread_failures(DtrContext *ctx, RowSpan rows)
{
    FOR_EACH_SPAN (horizon, rows, KEY_HORIZON) {
        const char *of_winner = checks_in_notes(ctx, horizon, NOTE_BEST_BUT NOTE_ANALYSIS_FAILS);
        FOR_EACH_SPAN (rule, horizon, KEY_REGIME) {
            const char *of_rule = checks_in_notes(ctx, rule, NOTE_WEIGHTS_FAIL);
            for (SiteRow **row = rule.first; row < rule.end; row++) {
                if ((*row)->fails_on)
                    continue;
                const char *others = checks_in_notes(ctx, (RowSpan){row, row + 1}, NOTE_ANALYSIS_FAILS);
                others = others ? others : of_winner;
                (*row)->fails_on = of_rule && others ? context_format(ctx, "%s, %s", of_rule, others)
                                   : of_rule         ? of_rule
                                                     : others;
            }
            context_poll(ctx);
        }
    }
}

/* Whether a rule's contrasts are those of the reference with itself. A rule may have none. */
typedef struct {
    int for_it, against_it;
} Evidence;

static Evidence evidence_of(RowSpan rule)
{
    Evidence evidence = {0};
    for (SiteRow **row = rule.first; row < rule.end; row++) {
        bool is_ratio = (*row)->measure->is_ratio;
        Interval contrast = is_ratio ? (*row)->value : (*row)->difference;
        if (isnan(contrast.estimate))
            continue;
        if (contrast.estimate == (is_ratio ? 1 : 0) && !(contrast.upper > contrast.lower))
            evidence.for_it++;
        else
            evidence.against_it++;
    }
    return evidence;
}

/* The rows are by rule. Rules that differ from the reference in name only serve as well as it does. */
static const SiteRow *find_reference(RowSpan rows)
{
    const SiteRow *reference = NULL;
    int most = 0;
    FOR_EACH_SPAN (rule, rows, KEY_REGIME) {
        Evidence evidence = evidence_of(rule);
        if (evidence.against_it == 0 && evidence.for_it > most) {
            reference = *rule.first;
            most = evidence.for_it;
        }
    }
    return reference;
}

/* The rows are by site and rule. */
static bool check_references(DtrContext *ctx, const Network *network, RowSpan rows)
{
    const SiteRow *first = NULL, *other = NULL;
    bool shared = true;
    FOR_EACH_SPAN (site, rows, KEY_SITE) {
        const SiteRow *own = find_reference(site);
        if (!own)
            continue;
        shared &= evidence_of(rows_with(site, KEY_REGIME, network->reference)).for_it > 0;
        if (!first)
            first = own;
        else if (!other && own->key[KEY_REGIME] != first->key[KEY_REGIME])
            other = own;
    }
    if (shared || !other)
        return true;
    context_fail(ctx, DTR_BAD_DATA, "the sites have different references");
    context_detail(ctx, "Site \"%s\" takes its differences from \"%s\", and site \"%s\" from \"%s\".",
                   first->text[KEY_SITE], first->text[KEY_REGIME], other->text[KEY_SITE],
                   other->text[KEY_REGIME]);
    return context_hint(ctx, "Run every site with the same reference.");
}

static bool check_stated_levels(DtrContext *ctx, RowSpan rows)
{
    const SiteRow *first = NULL;
    for (SiteRow **row = rows.first; row < rows.end; row++) {
        if (isnan((*row)->level))
            continue;
        first = first ? first : *row;
        if (fabs((*row)->level - first->level) > 1e-6) {
            context_fail(ctx, DTR_BAD_DATA, "site \"%s\" has limits at level %g, and site \"%s\" at %g",
                         first->text[KEY_SITE], first->level, (*row)->text[KEY_SITE], (*row)->level);
            return context_hint(ctx, "Run every site with the same level.");
        }
    }
    return true;
}

/* Few events and few degrees of freedom only widen limits, so the narrowest even ones show the level. */
static double critical_value_shown(RowSpan rows)
{
    double least = NAN;
    for (SiteRow **row = rows.first; row < rows.end; row++) {
        Interval value = (*row)->value;
        double below = value.estimate - value.lower, above = value.upper - value.estimate;
        if (isnan((*row)->level) && value.std_error > 0 && below < NEARLY_EVEN * above &&
            above < NEARLY_EVEN * below)
            least = fmin(least, combination_spread(value) / value.std_error);
    }
    return least;
}

static void doubt_levels(Network *network, RowSpan rows)
{
    double least = INFINITY, greatest = 0;
    const char *narrow = "", *wide = "";
    FOR_EACH_SPAN (site, rows, KEY_SITE) {
        double shown = critical_value_shown(site);
        if (shown < least) {
            least = shown;
            narrow = (*site.first)->text[KEY_SITE];
        }
        if (shown > greatest) {
            greatest = shown;
            wide = (*site.first)->text[KEY_SITE];
        }
    }
    if (!(greatest > OTHER_LEVEL * least))
        return;
    DtrError *warning = &network->warnings[network->n_warnings++];
    snprintf(warning->message, sizeof warning->message, "the sites' limits seem to be at different levels");
    snprintf(warning->detail, sizeof warning->detail,
             "They reach %.2f standard errors at site \"%s\", and %.2f at site \"%s\".", least, narrow,
             greatest, wide);
    snprintf(warning->hint, sizeof warning->hint, "Run every site with the same level.");
}

bool site_facts_find(DtrContext *ctx, Network *network)
{
    RowSpan all = network_rows(network);
    network->sites = NEW(ctx, Site, network->n_sites);
    RowSpan rows = rows_sorted(ctx, all, (RowKey[]){KEY_SITE, KEY_HORIZON, KEY_OUTCOME}, 3);
    FOR_EACH_SPAN (site, rows, KEY_SITE) {
        if (!find_patients(ctx, site, &network->sites[row_site(*site.first)]))
            return false;
        find_populations(site, &network->sites[row_site(*site.first)]);
        context_poll(ctx);
    }
    doubt_patients(network);
    doubt_levels(network, rows);

    rows = rows_sorted(ctx, all, (RowKey[]){KEY_SITE, KEY_HORIZON, KEY_REGIME}, 3);
    FOR_EACH_SPAN (site, rows, KEY_SITE)
        spread_failures(ctx, site);

    const SiteRow *reference = find_reference(rows_sorted(ctx, all, (RowKey[]){KEY_REGIME}, 1));
    network->reference = reference ? reference->text[KEY_REGIME] : NULL;
    return check_stated_levels(ctx, all) &&
           check_references(ctx, network, rows_sorted(ctx, all, (RowKey[]){KEY_SITE, KEY_REGIME}, 2));
}
