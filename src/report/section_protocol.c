/* The protocol of the target trial, beside what the run did in its place. */
#include "report/emulation.h"

static void write_strategies(const Emulation *emulation, Grid *grid)
{
    Selection rules = emulation->report->rules;
    grid_row(grid,
             TEXTS("Strategies", "Each patient follows one of these rules.", emulation_adherence(emulation)));
    for (int i = 0; i < rules.n; i++) {
        const char *words = emulation_rule(emulation, i);
        if (words)
            grid_row(grid,
                     TEXTS(context_format(rules.ctx, "\u201c%s\u201d", selection_text(rules, i, "regime")),
                           words, ""));
    }
}

static void write_contrast(const Emulation *emulation, Grid *grid)
{
    DtrContext *ctx = emulation->ctx;
    grid_row(grid,
             TEXTS("Contrast",
                   context_format(ctx, "The %s, against \u201c%s\u201d: %s.", emulation_effect(emulation),
                                  emulation->report->reference, emulation->words.contrasts),
                   emulation->weighted
                       ? context_format(ctx, "Its observational analogue%s.", emulation_world(emulation))
                       : "The same measures, unadjusted: they are associations."));
}

static void write_analysis(const Emulation *emulation, Grid *grid)
{
    const Report *report = emulation->report;
    const char *truncation = emulation_truncation(emulation);
    TextBuffer done = text_buffer(report->ctx);
    if (emulation->weighted)
        SAY(&done, "%s%s, by %sregression%s%s%s.",
            emulation->as_in_paper ? "Hu and Hogan\u2019s weights for starting"
            : report->only_starts  ? "Weights for starting (IPTW)"
                                   : "Weights for treatment (IPTW)",
            emulation->lost == LOST_WEIGHTED ? " and for drop-out (IPCW)" : "",
            report->only_starts && !emulation->has_propensity ? "Cox " : "",
            emulation->calibrated ? ", calibrated" : "", *truncation ? ", truncated " : "", truncation);
    else
        SAY(&done, "No weights.");
    if (*emulation->words.protocol_estimator)
        SAY(&done, "%s", emulation->words.protocol_estimator);
    if (emulation->resampled)
        SAY(&done, "Intervals from %s.", emulation_resamples(emulation));
    else
        SAY(&done, "No intervals.");
    const char *subgroups = report_setting(emulation->report, "subgroups");
    grid_row(grid, TEXTS("Analysis",
                         context_format(report->ctx,
                                        "Compare those who keep to each rule, adjusted for who does%s%s.",
                                        *subgroups ? "; also by " : "", subgroups),
                         done.text));
}

void section_protocol(const Report *report)
{
    DtrContext *ctx = report->ctx;
    Emulation emulation = emulation_of(report);
    Grid grid = grid_open(report, "protocol", "The target trial, and its emulation", GRID_WORDS);
    grid_row(&grid, TEXTS("", "The trial that would answer the question", "Its emulation in these records"));
    grid_row(&grid,
             TEXTS("Eligibility", context_format(ctx, "Patients %s.", emulation_eligibility(&emulation)),
                   context_format(ctx, "The same. %s", emulation_patients(&emulation))));
    write_strategies(&emulation, &grid);
    grid_row(&grid,
             TEXTS("Assignment", "At random, and not blinded.",
                   "A patient counted under every rule that their care agreed with (cloning), until it "
                   "did not (artificial censoring)."));
    grid_row(&grid, TEXTS("Time zero and follow-up",
                          context_format(ctx, "From assignment to %sday %s.",
                                         emulation.lacks_deaths ? "" : "death or ",
                                         wording_exact(ctx, report->last_horizon)),
                          emulation_follow_up(&emulation)));
    grid_row(&grid, TEXTS("Outcomes",
                          context_format(ctx, "At %s: %s.", emulation_horizons(&emulation),
                                         emulation.words.outcomes),
                          emulation_measurement(&emulation)));
    write_contrast(&emulation, &grid);
    grid_row(&grid,
             TEXTS("Assumptions", "Whatever drives both the outcome and non-adherence, or loss, is recorded.",
                   emulation_assumptions(&emulation)));
    write_analysis(&emulation, &grid);
    grid_close(&grid, "");
}
