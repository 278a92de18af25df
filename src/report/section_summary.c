/* The question and the answer, in words. */
#include <math.h>

#include "report/emulation.h"

static void write_question(const Report *report)
{
    html(report->page,
         "<p><b>The question.</b> How would these patients have fared if all of them had %s by the same "
         "rule%s? The rules are judged by %s, %s days after entry.</p>\n",
         report->only_starts ? "started treatment" : "been treated",
         *selection_text(report->run, 0, "dropout_model") ? ", and none had been lost" : "",
         emulation_of(report).words.judged_by, report_listed(report, report->horizons, "horizon", " and "));
}

/* Runs that release 1.0 saved have no leader, and name it as the best rule. */
static const char *leader_of(Selection best)
{
    return selection_text(best, 0, *selection_text(best, 0, "regime") ? "regime" : "leader");
}

/* A rule is called the best only if it beats all others, and no failed check bears on it. */
const char *report_ranking_headline(const Report *report, Selection best)
{
    const char *rule = selection_text(best, 0, "regime");
    double horizon = selection_number(best, 0, "horizon");
    Selection of_all_rules = selection_with_text(report->failures, "regime", "");
    if (!*leader_of(best))
        return "No rule can be ranked first";
    if (*selection_text(best, 0, "caveat") || report_rule_failed(report, rule, horizon) ||
        selection_with_number(of_all_rules, "horizon", horizon).n > 0 ||
        selection_with_number(of_all_rules, "horizon", NAN).n > 0)
        return "No ranking to rely on";
    if (*rule && selection_number(best, 0, "tied_rules") == 0)
        return context_format(report->ctx, "Best: %s", rule);
    return "No clear winner";
}

static void write_card(const Report *report, Selection best, const char *measure)
{
    Selection row =
        report_measure_at(best, context_format(report->ctx, "smoothed_%s", measure), report->last_horizon);
    if (row.n == 0)
        row = report_measure_at(best, measure, report->last_horizon);
    html(report->page, "<div class=\"card\"><p class=\"note\">%s</p>",
         report_measure_title(report, measure, report->last_horizon));
    if (report_lacks_events(report)) {
        html(report->page, "<p class=\"lead\">None recorded</p><p>No patient has this outcome.</p></div>\n");
        return;
    }
    html(report->page, "<p class=\"lead\">%s</p>", report_ranking_headline(report, row));
    const char *rule = leader_of(row);
    if (!*rule) {
        html(report->page, "<p>%s</p></div>\n",
             row.n > 0 ? selection_text(row, 0, "explanation") : "No rule has an estimate.");
        return;
    }
    Selection estimate = selection_with_text(
        report_measure_at(report->estimates, selection_text(row, 0, "measure"), report->last_horizon),
        "regime", rule);
    const char *interval = report_interval(report, estimate, "ci_lower", "ci_upper");
    html(report->page, "<p>Best estimate: <b>");
    report_rule(report, rule, report->last_horizon);
    html(report->page, ", %s</b>", report_value(report, estimate, "estimate"));
    if (*interval)
        html(report->page, " <span class=\"note\">(%s %s)</span>", report_interval_name(report), interval);
    if (report->kind->explains_cards)
        html(report->page, "</p><p>%s", selection_text(row, 0, "explanation"));
    html(report->page, "</p></div>\n");
}

static void write_verdict(const Report *report)
{
    if (report->checks.n == 0) {
        html(report->page,
             "<div class=\"box fail\"><p><b>No checks are saved with these results.</b></p></div>\n");
    } else if (report->failures.n > 0) {
        html(report->page,
             "<div class=\"box fail\"><p><b>Read with care: some <a href=\"#checks\">checks</a> "
             "failed.</b></p>");
        section_checks_failures(report);
        html(report->page, "</div>\n");
    } else {
        bool has_cautions = checks_with_verdict(report->checks, VERDICT_CAUTION).n > 0;
        html(report->page,
             "<div class=\"box pass\"><p><b>No <a href=\"#checks\">check</a> failed.</b>%s</p></div>\n",
             has_cautions ? " Some call for caution." : "");
    }
}

static void write_withholding(const Report *report)
{
    double least = selection_number(report->run, 0, "min_count");
    if (!(least > 0))
        return;
    const char *count = wording_count(report->ctx, least);
    html(report->page,
         "<div class=\"box caution\"><p><b>Small counts are withheld.</b> Every count is rounded to a "
         "multiple "
         "of %s, so parts may not add up, and &lt;%s includes none. Estimates are rounded by as many "
         "patients, "
         "and their intervals allow for it. A dash or # stands for what could give a small count away, such "
         "as an estimate from under %s events, or an extreme. Rare categories are not named.</p></div>\n",
         count, count, count);
}

void section_summary(const Report *report)
{
    write_question(report);
    Selection best = report_table(report, &best_shape);
    if (best.table) {
        html(report->page, "<div class=\"cards\">");
        FOR_EACH_JUDGED (narrowed, report)
            if (!report_is_on_treatment(&narrowed) && !report_is_control(report, narrowed.outcome))
                write_card(&narrowed, report_own_rows(&narrowed, best), narrowed.measure);
        html(report->page, "</div>\n");
    }
    write_verdict(report);
    write_withholding(report);
    Emulation emulation = emulation_of(report);
    const char *adjusted_for = emulation_adjusted_for(&emulation, "weight_model");
    const char *decided = report->only_starts ? "the start of treatment" : "the changes of treatment";
    const char *or_loss = *selection_text(report->run, 0, "dropout_model") ? " or drop-out" : "";
    html(report->page, "<p class=\"note\">These are routine records, not a trial. ");
    if (selection_number(report->run, 0, "weighted") == 0)
        html(report->page,
             "<b>The estimates are not weighted</b>, so they do not allow for who was treated.");
    else if (!*adjusted_for)
        html(report->page,
             "<b>The estimates allow for no covariate</b>, and assume that none drove both the outcome and "
             "%s%s.",
             decided, or_loss);
    else
        html(report->page,
             "The estimates allow for %s, and assume that nothing else drove both "
             "the outcome and %s%s.",
             adjusted_for, decided, or_loss);
    if (!report->has_intervals)
        html(report->page, " <b>This run has no confidence intervals</b>, so any difference may be chance.");
    html(report->page, "</p>\n");
}
