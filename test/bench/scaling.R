# The job's time on 10,000, 100,000 and 1,000,000 patients. With timestamps nearly all event times differ.
source("test/bench/lib/jobs.R")

report_steps <- function(what, sizes, timestamps, ...) {
  seconds <- vapply(sizes, function(patients) {
    simulate_clinic("clinic", scaled(patients), timestamps)
    time_sql(compare_sql("clinic", stated_models, ...), times = if (patients < 1e5) 3 else 1)
  }, numeric(1))
  labels <- format(vapply(sizes, scaled, integer(1)), big.mark = ",", trim = TRUE)
  for (i in seq_along(sizes)[-1]) {
    report_figure(sprintf("%s, %s to %s patients", what, labels[i - 1], labels[i]), seconds[i] / seconds[i - 1],
                  "times as long", at_most = 13, detail = sprintf("%.2f s to %.2f s", seconds[i - 1], seconds[i]))
  }
}

report_steps("whole days", c(1e4, 1e5, 1e6), FALSE)
report_steps("timestamps", c(1e4, 1e5, 1e6), TRUE)
report_steps("joint_fit => 'likelihood'", c(1e4, 1e5), FALSE, "joint_fit => 'likelihood'")
finish()
