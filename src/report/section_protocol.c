/* The protocol of the target trial, beside what the run did in its place. */
#include "report/emulation.h"

static void write_strategies(const Report *report, Grid *grid)
{
    Selection rules = report->rules;
    grid_row(grid,
             TEXTS("Strategies", "Each patient follows one of these rules.", emulation_adherence(report)));
    for (int i = 0; i < rules.n; i++) {
        const char *words = emulation_rule(report, i);
        if (words)
            grid_row(grid,
                     TEXTS(context_format(rules.ctx, "\u201c%s\u201d", rule_name(rules, i)), words, ""));
    }
}

static void write_analysis(const Report *report, Grid *grid)
{
    const char *truncation = emulation_truncation(report);
    TextBuffer done = text_buffer(report->ctx);
    if (report->weighted)
        SAY(&done, "%s%s, by %sregression%s%s%s.",
            report->as_in_paper   ? "Hu and Hogan\u2019s weights for starting"
            : report->only_starts ? "Weights for starting (IPTW)"
                                  : "Weights for treatment (IPTW)",
            report->lost == LOST_WEIGHTED ? " and for drop-out (IPCW)" : "",
            report->only_starts && !report->has_propensity ? "Cox " : "",
            report->calibrated ? ", calibrated" : "", *truncation ? ", truncated " : "", truncation);
    else
        SAY(&done, "No weights.");
    if (*report->words.protocol_estimator)
        SAY(&done, "%s", report->words.protocol_estimator);
    if (report->resampled)
        SAY(&done, "Intervals from %s.", emulation_resamples(report));
    else
        SAY(&done, "No intervals.");
    const char *subgroups = report_setting(report, "subgroups");
    grid_row(grid, TEXTS("Analysis",
                         context_format(report->ctx,
                                        "Compare those who keep to each rule, adjusted for who does%s%s.",
                                        *subgroups ? "; also by " : "", subgroups),
                         done.text));
}

void section_protocol(const Report *report)
{
    DtrContext *ctx = report->ctx;
    Grid grid = grid_open(report, "protocol", "The target trial, and its emulation", GRID_WORDS);
    grid_row(&grid, TEXTS("", "The trial that would answer the question", "Its emulation in these records"));
    grid_row(&grid, TEXTS("Eligibility", context_format(ctx, "Patients %s.", emulation_eligibility(report)),
                          context_format(ctx, "The same. %s", emulation_patients(report))));
    write_strategies(report, &grid);
    grid_row(&grid,
             TEXTS("Assignment", "At random, and not blinded.",
                   "A patient counted under every rule that their care agreed with (cloning), until it "
                   "did not (artificial censoring)."));
    grid_row(&grid, TEXTS("Time zero and follow-up",
                          context_format(ctx, "From assignment to %sday %s.",
                                         report->lacks_deaths ? "" : "death or ",
                                         wording_exact(ctx, report->last_horizon)),
                          emulation_follow_up(report)));
    grid_row(&grid,
             TEXTS("Outcomes",
                   context_format(ctx, "At %s: %s.", emulation_horizons(report), report->words.outcomes),
                   emulation_measurement(report)));
    grid_row(&grid, TEXTS("Contrast",
                          context_format(ctx, "The %s, against \u201c%s\u201d: %s.", emulation_effect(report),
                                         report->reference, report->words.contrasts),
                          report->weighted
                              ? context_format(ctx, "Its observational analogue%s.", emulation_world(report))
                              : "The same measures, unadjusted: they are associations."));
    grid_row(&grid,
             TEXTS("Assumptions", "Whatever drives both the outcome and non-adherence, or loss, is recorded.",
                   emulation_assumptions(report)));
    write_analysis(report, &grid);
    grid_close(&grid, "");
}
