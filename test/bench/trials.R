# 24 sequential trials of a year each beside one trial, and beside a script that stacks them.
source("test/bench/lib/jobs.R")
source("test/lib/months.R")
source("test/reference/stacking.R")

design <- list(eligible = is_eligible, trials = 24, length = 12, grace = 0,
               models = list(start = "score + sick", loss = "sick + on"),
               rules = list("never start" = never_start, "start within 0" = start_at_once))

job <- function(trials) {
  sprintf("SELECT * FROM dtr.risks(%s, rules => '{never start,start within 0}', horizons => '{360}',
                                   outcomes => '{death}', %s, ties => 'efron', bootstraps => %d)",
          trials_sql(trials), stated_formulas, bootstraps)
}

set.seed(1)
write_months(simulate_months(scaled(100000), 36))
one <- run_watched(job(1))
all <- run_watched(job(24))
what <- sprintf("%s patients, 24 trials against one:", count_text(100000))
report_figure(paste(what, "time"), all$seconds / one$seconds, "times as long", at_most = 8,
              detail = sprintf("%.1f s against %.1f s", all$seconds, one$seconds))
report_figure(paste(what, "memory"), all$megabytes / one$megabytes, "times as much", at_most = 2,
              detail = sprintf("%.0f MB against %.0f MB", all$megabytes, one$megabytes))

# Each of the script's resamples is a whole analysis, so a few of them give the time of all.
months <- simulate_months(scaled(10000), 36)
write_months(months)
ours <- run_watched(job(24))
risks <- subset(ours$rows, measure == "risk")
check_close("the risks equal those of the stacked trials", risks$estimate[match(names(design$rules), risks$regime)],
            stacked_risks(months, design), 1e-6)
seconds <- system.time(resampled_risks(months, design, 5))[["elapsed"]] / 5 * (1 + bootstraps)
report_speed(sprintf("%s patients in 24 trials, beside stacking", count_text(10000)), ours$seconds, seconds, 100)
finish()
