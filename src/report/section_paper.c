/* What a paper needs besides the results: its methods, and what no run can know. */
#include "report/emulation.h"

static void write_formulas(const Emulation *emulation)
{
    static const char *const models[][2] = {{"weight_model", "Starting treatment"},
                                            {"dropout_model", "Loss to follow-up"},
                                            {"marker_model", "The marker\u2019s mean"},
                                            {"random_effects", "Its random effects, with an intercept"},
                                            {"variance_model", "Its residual variance"},
                                            {"death_model", "Death"}};
    TextBuffer *page = emulation->report->page;
    if (!emulation->weighted && !emulation->imputes)
        return;
    html(page, "<p class=\"note\">The models&#8217; terms, for a supplement:</p><ul class=\"note\">");
    for (size_t m = 0; m < sizeof models / sizeof *models; m++)
        if (*emulation_setting(emulation, models[m][0]))
            html(page, "<li>%s: <code>%s</code></li>\n", models[m][1],
                 emulation_setting(emulation, models[m][0]));
    html(page, "</ul>\n");
}

static void write_task(const Emulation *emulation, const char *topic, const char *task)
{
    html(emulation->report->page, "<li><b>%s.</b> %s</li>\n", topic, task);
}

static void write_tasks(const Emulation *emulation)
{
    const Report *report = emulation->report;
    html(report->page, "<h3>What only the authors can supply</h3>\n<p class=\"note\">The TARGET statement "
                       "(Cashin and others, <i>JAMA</i>, 2025) "
                       "also asks for these. Check the paper against its own checklist.</p>\n<ul>");
    write_task(emulation, "The reason",
               "The background, why a trial was emulated and not run, and any real trials that shaped the "
               "protocol. Say in the abstract that this is an emulation.");
    write_task(emulation, "The data",
               "Their source, first purpose, setting, places and dates, and any linkage.");
    write_task(emulation, "Earlier selection",
               "Who was left out before the tables reached dtr, how many, and by what criteria. The counts "
               "here begin after that.");
    write_task(emulation, "The treatment",
               "What it is, its dose and duration, and how its start was found in the records.");
    write_task(emulation, "The variables",
               context_format(
                   report->ctx, "What each column means, its units, and how it was ascertained: %s.",
                   emulation_series(report->ctx, " and ",
                                    TEXTS("entry", "last contact", emulation->lacks_deaths ? "" : "death",
                                          report->marker,
                                          *emulation_setting(emulation, "covariates") ? "each covariate" : "",
                                          emulation_has_events(emulation) ? "each event" : ""))));
    write_task(emulation, "The choices",
               "Why these rules, horizons and covariates; which were fixed before results were seen; and "
               "what other analyses were run.");
    write_task(emulation, "The limits",
               context_format(report->ctx,
                              "Where the emulation falls short of the trial, which confounders the records "
                              "lack, and what the findings mean%s.",
                              report->failures.n > 0 ? ", given the checks that failed" : ""));
    write_task(emulation, "Declarations",
               "Ethics approval, registration, access to data and code, funding and conflicts of interest.");
    html(report->page, "</ul>\n");
}

void section_paper(const Report *report)
{
    Emulation emulation = emulation_of(report);
    html(report->page,
         "<h3>Methods</h3>\n<p class=\"note\">Written from this run&#8217;s settings and counts. Put your "
         "own words in place of the "
         "names of columns.</p>\n<div id=\"methods\" class=\"card\"><p>%s</p>\n<p>%s</p>\n<p>%s</p></div>\n",
         methods_design(&emulation), methods_analysis(&emulation), methods_counts(&emulation));
    write_formulas(&emulation);
    write_tasks(&emulation);
}
