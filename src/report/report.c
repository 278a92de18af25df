/* The page's frame: brief at the top, detail below. */
#include "report/report.h"

#include <inttypes.h>
#include <math.h>

#include "report/sections.h"

#define MOST_TABLED_HORIZONS 12

static const char style[] =
    "body{margin:0;background:#fff;color:#1c252d;font:16px/1.5 "
    "system-ui,sans-serif;overflow-wrap:break-word}\nmain{max-width:920px;margin:0 auto;padding:24px 16px "
    "64px}\nh1{font-size:1.8em;line-height:1.2;margin:.4em 0 .2em}\nh2{font-size:1.35em;margin:2em 0 "
    ".5em;padding-top:.7em;border-top:2px solid #dde2e6}\nh3{font-size:1.05em;margin:1.6em 0 "
    ".3em}\np,ul,ol{margin:.6em 0}li{margin:.2em "
    "0}ul{padding-left:1.3em}\na{color:#17609c}nav{display:flex;flex-wrap:wrap;gap:2px "
    "16px;font-size:.9em;margin:.8em 0 "
    "1.4em}\n.note,figcaption,small{color:#56616b;font-size:.88em}figcaption "
    "b{color:#1c252d}\n.box{border-left:4px solid;border-radius:4px;padding:4px 14px;margin:12px "
    "0}\n.fail{border-color:#b3261e;background:#fcf0ef}.caution{border-color:#c98a00;background:#fdf7e7}\n."
    "pass{border-color:#2b7a4b;background:#eef7f1}\n.cards{display:grid;grid-template-columns:repeat(auto-"
    "fit,minmax(min(100%,280px),1fr));gap:12px}\n.card{background:#f2f6fa;border-radius:6px;padding:8px "
    "16px;min-width:0}.card p{margin:.3em 0}\n#methods p{margin:.7em "
    "0}\n.lead{font-size:1.3em;font-weight:600}\n.flag{display:inline-block;width:1.25em;line-height:1.25em;"
    "border-radius:50%;background:#b3261e;color:#fff;font-size:12px;font-weight:700;text-align:center;text-"
    "decoration:none;vertical-align:middle}\n.scroll{overflow-x:auto;margin:.6em "
    "0}\ntable{border-collapse:collapse;width:100%;font-size:.9em;line-height:1.3;font-variant-numeric:"
    "tabular-nums}\nth,td{padding:6px 8px;border-bottom:1px solid "
    "#e6e9ec;text-align:right;vertical-align:top}\ntd{white-space:nowrap}td small{display:block}tbody "
    "th{font-weight:400}\nthead th{border-bottom:2px solid "
    "#9aa3ab;vertical-align:bottom;font-weight:600}\nth:first-child{text-align:left;position:sticky;left:0;"
    "background:#fff}th.rule{min-width:7em;font-weight:600}\n.second "
    "tr>:nth-child(2){text-align:left;white-space:normal}\n#protocol{margin-top:1em}.protocol{table-layout:"
    "fixed;font-size:.85em}.protocol tr>:first-child{width:7.6em;position:static}\n.protocol th,.protocol "
    "td{text-align:left;white-space:normal;padding:4px 8px}.protocol th{font-weight:600}.protocol thead "
    "td{border-bottom:2px solid #9aa3ab}\n.protocol ul,.protocol li,.protocol "
    "p{list-style:none;margin:0;padding:0}\n.narrow{display:none}\nfigure{margin:1.6em "
    "0}.keys{display:block;margin-top:4px}.key{display:inline-block;margin-right:10px}\n.key "
    "svg{vertical-align:-3px;margin-right:2px}\n.panels{display:grid;grid-template-columns:1fr 1fr;gap:10px "
    "24px;margin-top:10px}\n.three{grid-template-columns:1fr 1fr 1fr;gap:8px}.panels "
    "svg{width:100%;height:auto;max-width:480px}\n.flow{max-width:560px;margin:1em 0}.flow "
    "p{margin:0;padding:6px 12px;border-radius:6px}\n.step{background:#f2f6fa;border:2px solid "
    "#17609c}\n.flow ul{position:relative;list-style:none;margin:0 0 0 28px;padding:8px 0 "
    "14px;border-left:2px solid #17609c}\n.flow "
    "ul:after{content:'';position:absolute;left:-8px;bottom:-8px;border:7px solid transparent;border-top:9px "
    "solid #17609c}\n.flow li{display:flex;align-items:center;margin:6px 0}.flow li:before{content:'';flex:0 "
    "0 24px;border-top:2px solid #9aa3ab}\n.flow li p{flex:1;border:1px solid "
    "#9aa3ab;font-size:.9em}\ndetails{margin:.7em "
    "0}summary{cursor:pointer;color:#17609c;font-size:.9em}\npre{background:#f4f5f7;padding:12px;border-"
    "radius:4px;font-size:.8em;white-space:pre-wrap;overflow-wrap:anywhere}\n@media(max-width:860px){.three{"
    "grid-template-columns:1fr "
    "1fr}}\n@media(max-width:620px){body{font-size:15px}h1{font-size:1.45em}.panels{grid-template-columns:"
    "1fr}th,td{padding:5px 6px}.narrow{display:block}.protocol thead{display:none}.protocol,.protocol "
    "tbody,.protocol tr,.protocol tr>*{display:block}.protocol tr>*{border:0;padding:1px 0}.protocol "
    "tr{padding:5px 0;border-bottom:1px solid #e6e9ec}.protocol tr>:first-child{width:auto}.protocol "
    "td+td:before{content:'Emulated: ';color:#56616b;font-style:italic}}\n@media "
    "print{body{font-size:13px}main{padding:0}nav,.narrow{display:none}.scroll{overflow:visible}th,td{"
    "padding:4px}th:first-child{position:static}.three{grid-template-columns:1fr 1fr 1fr}.panels "
    "svg,tr,.box,.card,figcaption{break-inside:avoid}#methods{break-inside:auto}h2,h3,figcaption{break-after:"
    "avoid}.flag{print-color-adjust:exact}}\n";

static const Section closing_sections[] = {
    {"cohort", "The patients", section_cohort}, {"weights", "Weights and balance", section_weights},
    {"models", "Models", section_models},       {"paper", "For a paper", section_paper},
    {"run", "This run", section_run},           {NULL}};

/* Release 1.0 had only dtr.compare, and did not save the name. */
static const ReportKind *kind_named(const char *analysis)
{
    return strcmp(analysis, "risks") == 0 ? &report_of_risks : &report_of_marker;
}

const TableShape *report_results_shape(const char *analysis)
{
    return kind_named(analysis)->results;
}

static void for_each_section(const Report *report, void (*write)(const Report *, const Section *))
{
    const Section *lists[] = {report->kind->sections, closing_sections};
    for (int i = 0; i < 2; i++)
        for (const Section *section = lists[i]; section->id; section++)
            if (!section->needs || *selection_text(report->run, 0, section->needs))
                write(report, section);
}

static Selection choose_key_rules(const Report *report)
{
    Selection rules = report->rules;
    Selection thresholds = selection_not_null(rules, "threshold");
    /* Thirds or halves of a grid, whichever fall on its points. */
    int wanted = thresholds.n > KEY_THRESHOLDS + 1 && thresholds.n % 2 == 1 ? 3 : KEY_THRESHOLDS;
    Selection spread = thresholds.n > KEY_THRESHOLDS + 1 ? selection_spread(thresholds, wanted) : thresholds;
    Selection others = report_rules_where(report, rules, true);
    others.n = others.n < KEY_OTHER_RULES ? others.n : KEY_OTHER_RULES;
    Selection key = {rules.ctx, rules.table, 0, NEW(rules.ctx, int, (size_t)rules.n)};
    for (int i = 0; i < rules.n; i++) {
        bool is_end =
            isnan(selection_number(rules, i, "threshold")) && !report_is_off_continuum(report, rules, i);
        if (is_end || selection_like(others, "regime", rules, i).n > 0 ||
            strcmp(selection_text(rules, i, "regime"), report->reference) == 0 ||
            selection_like(spread, "regime", rules, i).n > 0)
            key.row[key.n++] = rules.row[i];
    }
    return key;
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

/* The page shows failed checks in its own way, so the notes end before they name them. */
static void shorten_notes(DtrContext *ctx, Selection rows)
{
    for (int i = 0; i < rows.n; i++) {
        const char *note = selection_text(rows, i, "note"), *clause = note;
        while (*clause && !failed_checks_begin(clause + strspn(clause, "; ")))
            clause += 1 + strcspn(clause + 1, ";");
        if (*clause)
            table_row(rows.table, rows.row[i])[table_column(rows.table, "note")].text =
                clause > note ? context_format(ctx, "%.*s", (int)(clause - note), note) : NULL;
    }
}

static Report prepare(DtrContext *ctx, TextBuffer *page, const SavedRun *saved)
{
    Report report = {.ctx = ctx, .page = page, .saved = saved};
    report.run = report_table(&report, &runs_shape);
    report.has_ends = !(selection_number(report.run, 0, "clauses") > 0);
    report.only_starts = report.has_ends && !*selection_text(report.run, 0, "treatments");
    report.kind = kind_named(selection_text(report.run, 0, "analysis"));
    report.estimates = report_table(&report, report.kind->results);
    shorten_notes(ctx, report.estimates);
    report.kind->prepare(&report);
    report.checks = report_table(&report, &checks_shape);
    report.failures = checks_with_verdict(report.checks, VERDICT_FAIL);
    report.subject = report.marker = selection_text(report.run, 0, "marker");
    report.reference = selection_text(report.run, 0, "reference");
    report.quantile = choose_quantile(report.estimates);
    report.has_intervals = selection_not_null(report.estimates, "ci_lower").n > 0;

    Selection horizons = selection_distinct(report.estimates, "horizon", MAX_HORIZONS);
    report.horizons = selection_spread(horizons, MOST_TABLED_HORIZONS);
    report.drawn_horizons = selection_spread(horizons, report.kind->most_drawn_horizons);
    report.last_horizon = selection_number(horizons, horizons.n - 1, "horizon");
    report.rules = selection_distinct(report.estimates, "regime", MAX_RULES);
    report.key_rules = choose_key_rules(&report);
    return report;
}

static void write_link(const Report *report, const Section *section)
{
    html(report->page, "<a href=\"#%s\">%s</a>", section->id, section->title);
}

static void write_section(const Report *report, const Section *section)
{
    DtrMark mark = context_mark(report->ctx);
    html(report->page, "<h2 id=\"%s\">%s</h2>\n", section->id, section->title);
    section->write(report);
    context_release(report->ctx, mark);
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
         report_patients(report, selection_number(report->run, 0, "patients")),
         context_format(report->ctx, "%" PRId64, report->saved->run_id), report->saved->schema,
         selection_text(report->run, 0, "started_at"));
    for_each_section(report, write_link);
    html(page, "</nav>\n");
    section_summary(report);
    for_each_section(report, write_section);
    html(page, "</main></body></html>");
}

const char *report_page(DtrContext *ctx, const SavedRun *saved)
{
    TextBuffer page = text_buffer(ctx);
    Report report = prepare(ctx, &page, saved);
    write_page(&report);
    return page.text;
}

/* The page is written and thrown away, so that these are its figures, no more and no fewer. */
DtrTable *report_figures(DtrContext *ctx, const SavedRun *saved)
{
    static const TableColumn columns[] = {
        {"name", CELL_TEXT, NULL}, {"title", CELL_TEXT, NULL}, {"svg", CELL_TEXT, NULL}};
    static const TableShape shape = TABLE_SHAPE("figures", NULL, columns);
    TextBuffer page = text_buffer(ctx);
    Gallery gallery = {.texts = text_buffer(ctx)};
    Report report = prepare(ctx, &page, saved);
    report.gallery = &gallery;
    write_page(&report);
    DtrTable *figures = table_create(ctx, &shape);
    for (const char *text = gallery.texts.text; text < gallery.texts.text + gallery.texts.length;) {
        table_add_row(ctx, figures);
        for (int c = 0; c < shape.n_columns; c++, text += strlen(text) + 1)
            table_set_text(figures, columns[c].name, text);
    }
    return figures;
}
