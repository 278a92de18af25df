/* The top of the page: the contrast, and what to be careful of. */
#include "report/emulation.h"

static void write_confounding(const Report *report)
{
    const char *terms = emulation_adjusted_for(report, "weight_model");
    const char *decided = report->lost == LOST_WEIGHTED ? "either treatment or drop-out" : "treatment";
    if (!report->weighted)
        html(report->page,
             "<li><b>The estimates are not weighted</b>, so they do not allow for who was treated.</li>\n");
    else if (!*terms)
        html(report->page,
             "<li><b>The estimates allow for no covariate</b>, and assume that none drove both the outcome "
             "and %s.</li>\n",
             decided);
    else
        html(report->page,
             "<li>The estimates allow for %s, and assume that nothing else drove both the outcome and "
             "%s.</li>\n",
             terms, decided);
}

static void write_verdicts(const Report *report, Selection failures)
{
    Selection cautions =
        report_where(report, checks_with_verdict(report->checks, VERDICT_CAUTION), report_is_aside, false);
    if (report->checks.n > 0 && failures.n == 0)
        html(report->page, "<li>No <a href=\"#checks\">check</a> failed%s.</li>\n",
             report->failures.n > 0 ? ", except as the footnote says" : "");
    if (cautions.n > 0)
        html(report->page, "<li>These <a href=\"#checks\">checks</a> call for caution: %s.</li>\n",
             report_check_names(cautions));
}

static void write_withholding(const Report *report)
{
    const char *count = wording_count(report->ctx, report->min_count);
    html(report->page,
         "<li><b>Small counts are withheld.</b> Every count is rounded to a multiple of %s, so parts may not "
         "add up, and &lt;%s may be none. Estimates are rounded by as many patients, and their intervals "
         "allow for it. A dash or # stands for what could give a small count away, such as an estimate from "
         "under %s events, or an extreme. Rare categories are not named.</li>\n",
         count, count, count);
}

static void write_cares(const Report *report)
{
    Selection failures = report_where(report, report->failures, report_is_aside, false);
    html(report->page, "<h3 id=\"care\">What to be careful of</h3>\n");
    if (report->checks.n == 0)
        html(report->page,
             "<div class=\"box fail\"><p><b>No checks are saved with these results.</b></p></div>\n");
    if (failures.n > 0) {
        html(report->page, "<div class=\"box fail\"><p><b>These <a href=\"#checks\">checks</a> failed.</b> "
                           "Do not use the results that they name as they stand.</p><ul>");
        section_checks_list(report, failures);
        html(report->page, "</ul></div>\n");
    }
    html(report->page, "<ul>");
    if (!report->has_intervals)
        html(report->page,
             "<li><b>This run has no confidence intervals</b>, so any difference may be chance.</li>\n");
    write_confounding(report);
    write_verdicts(report, failures);
    if (*report_setting(report, "cluster"))
        html(report->page,
             "<li>The intervals allow for clusters. The effective sample sizes, and the checks of "
             "balance and of proportional hazards, take patients as independent.</li>\n");
    if (*report_setting(report, "notes"))
        html(report->page, "<li>The run noted:<small class=\"lines\">%s</small></li>\n",
             report_setting(report, "notes"));
    if (report->min_count > 0)
        write_withholding(report);
    html(report->page, "</ul>\n");
}

static void write_footnote(const Report *report)
{
    Selection failures = report_where(report, report->failures, report_is_aside, true);
    Selection rules = selection_distinct(failures, "regime", MOST_KEY_RULES);
    for (int i = 0; i < rules.n; i++)
        html(report->page,
             "<p class=\"note\">&#8224; &#8220;%s&#8221; was added by default, and failed a check (%s). Do "
             "not rely on its estimates where it is marked.</p>\n",
             rule_name(rules, i), report_check_names(selection_like(failures, "regime", rules, i)));
}

void section_summary(const Report *report)
{
    if (!report->weighted)
        html(report->page, "<p>These are the outcomes of those who followed each rule.");
    else
        html(report->page, "<p>These are the outcomes to expect if every patient had followed each rule%s.",
             report->lost == LOST_WEIGHTED ? ", and none had been lost" : "");
    html(report->page, "%s Differences and ratios are against <b>%s</b>.</p>\n",
         report->has_trials ? " They pool sequential trials, and days count from each trial\u2019s opening."
                            : "",
         report->reference);
    report->kind->write_contrast(report);
    if (report->rules.n > report->key_rules.n)
        html(report->page,
             "<p class=\"note\">These are %d of the %d rules. All are under <a "
             "href=\"#results\">Results</a>.</p>\n",
             report->key_rules.n, report->rules.n);
    write_cares(report);
    write_footnote(report);
}
