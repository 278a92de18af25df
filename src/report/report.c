/* The page's frame: the contrast, and then the sections in the order of a paper. */
#include "report/report.h"

#include <inttypes.h>
#include <math.h>

#include "report/sections.h"

#define MOST_TABLED_HORIZONS 12

static const char style[] =
    "body{margin:0;background:#fff;color:#1c252d;font:16px/1.5 "
    "system-ui,sans-serif;overflow-wrap:break-word}\n"
    "main{max-width:920px;margin:0 auto;padding:24px 16px 64px}\n"
    "h1{font-size:1.8em;line-height:1.2;margin:.4em 0 .2em}h3{font-size:1.1em;margin:1.5em 0 .3em}\n"
    "h2{font-size:1.4em;margin:1.8em 0 .5em;padding-top:.7em;border-top:2px solid #dde2e6}\n"
    "p,ul{margin:.6em 0}li{margin:.2em 0}ul{padding-left:1.3em}a,summary{color:#17609c}\n"
    "nav{display:flex;flex-wrap:wrap;gap:2px 16px;font-size:.9em;margin:.8em 0}\n"
    ".note,figcaption,small{color:#4a555f;font-size:.88em}figcaption b{color:#1c252d;font-size:1.1em}\n"
    ".lines{white-space:pre-line}.box{border-left:4px solid #9aa3ab;background:#f4f6f8;padding:4px "
    "14px;margin:12px 0}\n"
    ".fail{border-color:#b3261e;background:#fcf0ef}.caution{border-color:#c98a00;background:#fdf7e7}\n"
    ".flag,.aside{font-weight:700;text-decoration:none}\n"
    ".flag{color:#b3261e;border:1.5px solid;border-radius:1em;padding:0 .4em;font-size:.85em}\n"
    ".table,figure{margin:1.3em 0}.title{font-weight:700;margin:0}.scroll{overflow-x:auto}\n"
    "table{border-collapse:collapse;width:100%;font-size:.88em;line-height:1.3}\n"
    "th,td{padding:5px 7px;border-bottom:1px solid #dde2e6;text-align:right;vertical-align:top}\n"
    "td{white-space:nowrap;font-variant-numeric:tabular-nums}small{display:block;font-weight:400}\n"
    "thead th{border-bottom:2px solid #78828c;vertical-align:bottom;min-width:3.5em}\n"
    "tbody th{font-weight:400;min-width:7em}\n"
    "th:first-child{text-align:left}.numbers th:first-child{position:sticky;left:0;background:#fff}\n"
    ".words tr>*{text-align:left;white-space:normal}.words tbody th{font-weight:600}\n"
    "#table_table_1:has(th:nth-child(7)) td{white-space:normal;width:8%;word-spacing:4em}\n"
    "#table_protocol{table-layout:fixed}#table_protocol thead th:first-child{width:18%}\n"
    ".keys{display:block;margin-top:4px}.key{display:inline-block;margin-right:12px}\n"
    ".key svg{vertical-align:-3px;margin-right:3px}\n"
    ".panels{display:grid;grid-template-columns:1fr 1fr;gap:10px 20px;margin-top:10px}\n"
    ".panels svg{width:100%;max-width:460px}.small{grid-template-columns:1fr 1fr 1fr}\n"
    ".panels>svg:only-child{grid-column:1/-1;margin:auto;max-width:540px}\n"
    "details{margin:.7em 0}summary{cursor:pointer;font-size:.9em}.narrow{display:none}\n"
    "pre{background:#f4f6f8;padding:12px;font-size:.8em;white-space:pre-wrap;overflow-wrap:anywhere}\n"
    "@media screen and (max-width:700px){body{font-size:15px}h1{font-size:1.45em}.narrow{display:block}\n"
    ".panels{grid-template-columns:1fr}.small svg{max-width:300px}th,td{padding:5px 4px}\n"
    "[id^=table_contrast] tr>*{white-space:normal;min-width:0;font-size:.9em;padding:5px 3px}\n"
    "#table_contrast:has(th:nth-child(6)) tr>*{font-size:.85em;font-weight:400;padding:5px 2px}\n"
    "#table_contrast:has(th:nth-child(6)) td small{max-width:4.8em;margin-left:auto}\n"
    ".scroll{background:linear-gradient(#fff,#fff) right/16px 100% no-repeat local,\n"
    "linear-gradient(90deg,#fff,#9aa3ab) right/16px 100% no-repeat}\n"
    "#table_checks th+td:before{content:'Looks for: ';font-style:italic}\n"
    ".words thead{display:none}.words,.words tbody,.words tr,.words tr>*{display:block}\n"
    ".words tr{padding:5px 0;border-bottom:1px solid #dde2e6}.words tr>*{border:0;padding:0}\n"
    "#table_protocol td+td:not(:empty):before{content:'Emulated: ';font-style:italic}}\n"
    "@media print{body{font-size:12px}main{padding:0}nav{display:none}\n"
    ".scroll{overflow:visible}th,td{padding:3px 5px}.numbers th:first-child{position:static}\n"
    ".panels>svg:only-child{max-width:420px}svg,tr,.box,figcaption,.numbers{break-inside:avoid}\n"
    "details:not([open])>summary:after{content:' (open it to print it)'}\n"
    "h2,h3,h2+p,h3+p,.title,[open]>summary,figcaption{break-after:avoid}#methods{break-inside:auto}}\n";

static const struct {
    const char *id, *title;
    void (*write)(const Report *report);
} sections[] = {{"protocol", "Protocol", section_protocol},
                {"patients", "Patients", section_flow},
                {"drawn", "Curves", section_curves},
                {"results", "Results", section_results},
                {"checks", "Checks", section_checks},
                {"sensitivity", "Sensitivity", section_sensitivity},
                {"models", "Models", section_models},
                {"paper", "For a paper", section_paper},
                {"run", "This run", section_run}};

/* Release 1.0 had only dtr.compare, and did not save the name. */
static const ReportKind *kind_named(const char *analysis)
{
    return strcmp(analysis, "risks") == 0 ? &report_of_risks : &report_of_marker;
}

const TableShape *report_results_shape(const char *analysis)
{
    return kind_named(analysis)->results;
}

/* The median if there is one, and otherwise the first quantile. */
static const char *choose_quantile(Selection rows)
{
    Selection measures = selection_distinct(rows, "measure", MAX_QUANTILES + 2);
    for (int i = 0; i < measures.n && selection_with_text(measures, "measure", "median").n == 0; i++)
        if (selection_text(measures, i, "measure")[0] == 'p')
            return selection_text(measures, i, "measure");
    return "median";
}

static bool is_shown_elsewhere(const char *clause)
{
    return failed_checks_begin(clause) || note_begins(clause, NOTE_NOT_RANKED);
}

/* The page shows the ranking and the failed checks in its own way, so the notes end before those. */
static void shorten_notes(DtrContext *ctx, Selection rows)
{
    for (int i = 0; i < rows.n; i++) {
        const char *note = selection_text(rows, i, "note"), *clause = note;
        while (*clause && !is_shown_elsewhere(clause + strspn(clause, "; ")))
            clause += 1 + strcspn(clause + 1, ";");
        if (*clause)
            table_row(rows.table, rows.row[i])[table_column(rows.table, "note")].text =
                clause > note ? context_format(ctx, "%.*s", (int)(clause - note), note) : NULL;
    }
}

static void read_settings(Report *report)
{
    Selection run = report->run;
    report->kind = kind_named(report_setting(report, "analysis"));
    report->subject = report->marker = report_label(report, report_setting(report, "marker"));
    report->reference = report_setting(report, "reference");
    report->level = wording_exact_percent(report->ctx, selection_number(run, 0, "level"));
    report->min_count = fmax(selection_number(run, 0, "min_count"), 0);
    report->weighted = selection_number(run, 0, "weighted") != 0;
    report->calibrated = report->weighted && selection_number(run, 0, "calibrate") > 0;
    report->as_in_paper = report_setting_is(report, "method", "hu_hogan");
    report->imputes = *report_setting(report, "marker_model");
    report->resampled = selection_number(run, 0, "bootstraps") > 0;
    report->has_trials = selection_number(run, 0, "trial_every") > 0;
    report->has_enrolment = selection_number(run, 0, "washout") >= 0;
    report->lacks_deaths = selection_number(run, 0, "deaths_recorded") == 0;
    report->has_ends = !(selection_number(run, 0, "clauses") > 0);
    report->only_starts = report->has_ends && !*report_setting(report, "treatments");
    report->lost = *report_setting(report, "dropout_model") ? LOST_WEIGHTED
                   : report->kind->censors_lost             ? LOST_CENSORED
                   : report->imputes                        ? LOST_IMPUTED
                                                            : LOST_NONE_MISSING;
}

static void read_results(Report *report)
{
    report->checks = report_table(report, &checks_shape);
    report->failures = checks_with_verdict(report->checks, VERDICT_FAIL);
    report->estimates = report_table(report, report->kind->results);
    shorten_notes(report->ctx, report->estimates);
    report->kind->prepare(report);
    report->quantile = choose_quantile(report->estimates);
    report->has_curves = report_has_measure(report, report->kind->smoothed);
    report->has_intervals = selection_not_null(report->estimates, "ci_lower").n > 0;

    Selection horizons = selection_distinct(report->estimates, "horizon", MAX_HORIZONS);
    report->horizons = selection_spread(horizons, MOST_TABLED_HORIZONS);
    report->drawn_horizons = selection_spread(horizons, report->kind->most_drawn_horizons);
    report->last_horizon = selection_number(horizons, horizons.n - 1, "horizon");
    report->rules = selection_distinct(report->estimates, "regime", MAX_RULES);
    report->key_rules = report_choose_key_rules(report);

    Selection flow = selection_with_text(report_table(report, &flow_shape), "scope", "cohort");
    report->cohort_flow = selection_with_number(flow, "horizon", report->last_horizon);
    report->has_study_end =
        *report_setting(report, "study_end") || report_count(report->cohort_flow, "reached study_end") > 0;
    Selection terms = report_table(report, &coefficients_shape);
    report->has_propensity = selection_with_text(terms, "model", "initiation at time zero").n > 0;
    report->words = report->kind->words(report);
}

static void write_page(const Report *report)
{
    TextBuffer *page = report->page;
    const char *title = !report->only_starts ? "Treatment strategies compared"
                        : *report->marker
                            ? context_format(report->ctx, "When to start treatment, by %s", report->marker)
                            : "When to start treatment";
    html(page,
         "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n<meta name=\"viewport\" "
         "content=\"width=device-width, initial-scale=1\">\n<meta http-equiv=\"Content-Security-Policy\" "
         "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n<title>%s</title>\n<style>\n",
         title);
    text_append(page, style);
    html(page, "</style></head><body><main>\n<h1>%s</h1>\n", title);
    html(page, "<p class=\"note\">%s patients &#183; run %s of %s &#183; %s</p>\n<nav>",
         report_patients(report, report->run, "patients"),
         context_format(report->ctx, "%" PRId64, report->saved->run_id), report->saved->schema,
         report_setting(report, "started_at"));
    for (size_t s = 0; s < sizeof sections / sizeof *sections; s++)
        html(page, "<a href=\"#%s\">%s</a>", sections[s].id, sections[s].title);
    html(page, "</nav><p class=\"note narrow\">Wide tables scroll sideways.</p>\n");
    section_summary(report);
    for (size_t s = 0; s < sizeof sections / sizeof *sections; s++) {
        DtrMark mark = context_mark(report->ctx);
        html(page, "<h2 id=\"%s\">%s</h2>\n", sections[s].id, sections[s].title);
        sections[s].write(report);
        context_release(report->ctx, mark);
    }
    html(page, "</main></body></html>");
}

static const char *write_report(DtrContext *ctx, const SavedRun *saved, Exhibits *exhibits)
{
    TextBuffer page = text_buffer(ctx);
    Report report = {.ctx = ctx, .page = &page, .exhibits = exhibits, .saved = saved, .share_decimals = 1};
    /* Allocated here, so that they outlive the sections that fill them. */
    exhibits->texts = text_buffer(ctx);
    RESERVE(ctx, exhibits->table_names, 1);
    report.run = report_table(&report, &runs_shape);
    read_settings(&report);
    read_results(&report);
    write_page(&report);
    return page.text;
}

const char *report_page(DtrContext *ctx, const SavedRun *saved)
{
    return write_report(ctx, saved, &(Exhibits){WANT_PAGE});
}

void report_export(const Report *report, const char *text)
{
    text_append_bytes(&report->exhibits->texts, text, strlen(text) + 1);
}

const char *report_warning(const Report *report)
{
    TextBuffer words = text_buffer(report->ctx);
    text_append(&words, report_failures_in_words(report));
    if (report->has_trials)
        SAY(&words, COUNTED_ONCE);
    if (report->min_count > 0)
        SAY(&words, "Small counts are withheld, and figures are rounded by %s patients.",
            wording_count(report->ctx, report->min_count));
    return words.text;
}

/* They come from writing the page, so that they are its own, no more and no fewer. */
static DtrTable *exhibits_table(DtrContext *ctx, const SavedRun *saved, Exhibits exhibits,
                                const TableShape *shape)
{
    write_report(ctx, saved, &exhibits);
    DtrTable *rows = table_create(ctx, shape);
    for (const char *text = exhibits.texts.text; text < exhibits.texts.text + exhibits.texts.length;) {
        context_poll(ctx);
        table_add_row(ctx, rows);
        for (int c = 0; c < shape->n_columns; c++, text += strlen(text) + 1)
            table_row(rows, rows->n_rows - 1)[c].text = text;
    }
    return rows;
}

DtrTable *report_figures(DtrContext *ctx, const SavedRun *saved)
{
    static const TableColumn columns[] = {{"name", CELL_TEXT}, {"title", CELL_TEXT}, {"svg", CELL_TEXT}};
    static const TableShape shape = TABLE_SHAPE("figures", NULL, columns);
    return exhibits_table(ctx, saved, (Exhibits){WANT_FIGURES}, &shape);
}

DtrTable *report_tables(DtrContext *ctx, const SavedRun *saved)
{
    TableColumn *columns = NEW(ctx, TableColumn, 2 + REPORT_TABLE_COLUMNS);
    for (int c = 0; c < 2 + REPORT_TABLE_COLUMNS; c++)
        columns[c] = (TableColumn){c == 0   ? "name"
                                   : c == 1 ? "title"
                                            : context_format(ctx, "%c", 'a' + c - 2),
                                   CELL_TEXT};
    TableShape shape = {"tables", NULL, 2 + REPORT_TABLE_COLUMNS, columns};
    return exhibits_table(ctx, saved, (Exhibits){WANT_TABLES}, context_copy(ctx, &shape, 1, sizeof shape));
}
