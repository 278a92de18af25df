# The job's time on 10,000, 100,000 and 1,000,000 patients. With timestamps nearly all event times differ.
source("test/bench/lib/jobs.R")

report_steps("whole days", c(1e4, 1e5, 1e6), compare_sql("clinic", stated_models))
report_steps("timestamps", c(1e4, 1e5, 1e6), compare_sql("clinic", stated_models), timestamps = TRUE)
report_steps("joint_fit => 'likelihood'", c(1e4, 1e5),
             compare_sql("clinic", stated_models, "joint_fit => 'likelihood'"))
report_steps("calibrate => true", c(1e3, 1e4, 1e5), compare_sql("clinic", stated_models, "calibrate => true"))
finish()
