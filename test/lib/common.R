# What the scripts of `make validate` and `make bench` share. They run from the project's root, with the PG*
# variables set to a throwaway cluster, and begin with source("test/lib/common.R") and end with finish().

# A number from the environment, by which a run can be shrunk.
setting <- function(name, default) as.numeric(Sys.getenv(name, default))

# A count of rows or patients, times DTR_SCALE. Targets are judged only at full size.
scaled <- function(n) as.integer(max(1, round(n * setting("DTR_SCALE", 1))))
full_size <- function() setting("DTR_SCALE", 1) == 1

# Runs statements in one new session, and returns the lines printed. An error stops the script.
psql <- function(..., flags = c("-A", "-t")) {
  script <- tempfile(fileext = ".sql")
  on.exit(unlink(script))
  lines <- c("SET client_min_messages = error", ...)
  writeLines(ifelse(startsWith(lines, "\\"), lines, paste0(lines, ";")), script)
  arguments <- c("-X", "-q", "-v", "ON_ERROR_STOP=1", flags, "-f", script)
  output <- suppressWarnings(system2("psql", arguments, stdout = TRUE))
  if (!is.null(attr(output, "status"))) stop("psql failed on: ", substr(paste(lines[-1], collapse = "; "), 1, 500))
  invisible(output)
}

# The rows of the last statement, as a data frame. Earlier statements must print nothing.
query <- function(...) read.csv(text = psql(..., flags = "--csv"), na.strings = "", check.names = FALSE)

# Copies a data frame into a new table, doubles to their last bit.
write_table <- function(name, data) {
  data <- as.data.frame(data)
  type_of <- function(x) {
    if (is.logical(x)) "boolean" else if (is.integer(x)) "integer" else if (is.numeric(x)) "float8" else "text"
  }
  types <- vapply(data, type_of, "")
  data[types == "float8"] <- lapply(data[types == "float8"], function(x) ifelse(is.na(x), NA, sprintf("%.17g", x)))
  file <- tempfile(fileext = ".csv")
  on.exit(unlink(file))
  write.csv(data, file, row.names = FALSE, na = "", quote = which(types == "text"))
  psql(sprintf("DROP TABLE IF EXISTS %s", name),
       sprintf("CREATE TABLE %s (%s)", name, paste0('"', names(data), '" ', types, collapse = ", ")),
       sprintf("\\copy %s FROM '%s' (FORMAT csv, HEADER)", name, file),
       sprintf("VACUUM ANALYZE %s", name))
}

# The median wall time, in seconds, of a statement as psql sees it. Its rows go to the file.
time_sql <- function(statement, times = 3, before = NULL, file = "/dev/null") {
  output <- psql(before, paste("\\o", file), "\\timing on", rep(statement, times))
  median(as.numeric(sub("Time: ([0-9]+)[.,]([0-9]+) ms.*", "\\1.\\2", grep("^Time: ", output, value = TRUE)))) / 1000
}

# The same for a function of no arguments.
time_r <- function(run, times = 3) median(replicate(times, system.time(run())[["elapsed"]]))

outcome <- new.env()
outcome$failures <- 0

read_known_misses <- function(file, study) {
  misses <- read.table(file, sep = "|", header = TRUE, strip.white = TRUE, quote = "", colClasses = "character")
  misses <- misses[misses$study == study, ]
  cbind(misses, state = rep("not run", nrow(misses)))
}
outcome$known <- read_known_misses("test/validate/known_misses.txt",
                                   sub(".*/(.*)[.]R$", "\\1", grep("^--file=", commandArgs(), value = TRUE)[1]))

# Returns the cells that no line of known_misses.txt excuses. Each line takes the first cell that it fits.
new_misses <- function(what, cells) {
  for (line in which(outcome$known$check == what)) {
    fits <- grep(sprintf("^(%s)$", outcome$known$cell[line]), cells)
    outcome$known$state[line] <- if (length(fits) > 0) "missed" else "gone"
    if (length(fits) > 0) cells <- cells[-fits[1]]
  }
  cells
}

# Prints a verdict on the cells, named in `missed`, that miss an aim. One that is not known makes finish() fail.
check_cells <- function(what, missed, figures = "") {
  new <- new_misses(what, missed)
  if (length(new) > 0) outcome$failures <- outcome$failures + 1
  verdict <- if (length(new) > 0) "FAILED" else if (length(missed) > 0) "known" else "ok"
  cat(sprintf("%-6s %-62s %s\n", verdict, what, figures), sprintf("         new miss: %s\n", new[new != ""]), sep = "")
  invisible(length(missed) == 0)
}

# The same for an aim that is met or missed as a whole.
check <- function(what, holds, figures = "") check_cells(what, if (!isTRUE(holds)) "", figures)

# The largest relative difference; an absolute one where the expected value is below `floor`.
check_close <- function(what, actual, expected, tolerance, floor = 1e-12) {
  alike <- length(actual) == length(expected) && length(actual) > 0
  worst <- if (alike) max(abs(actual - expected) / ifelse(abs(expected) < floor, 1, abs(expected))) else NA
  check(what, worst <= tolerance, sprintf("differs by %.1e (allowed: %.0e)", worst, tolerance))
}

# A row of a benchmark: a figure beside its target. A miss is shown, and does not fail the run.
report_figure <- function(what, figure, unit, at_least = -Inf, at_most = Inf, detail = "") {
  verdict <- if (!full_size()) "shrunk" else if (figure >= at_least && figure <= at_most) "met" else "MISSED"
  target <- if (is.finite(at_least)) paste("at least", at_least) else paste("at most", at_most)
  cat(sprintf("%-6s %-62s %7.1f %s (target: %s)  %s\n", verdict, what, figure, unit, target, detail))
}

report_speed <- function(what, dtr_seconds, peer_seconds, at_least, peer = "R") {
  report_figure(what, peer_seconds / dtr_seconds, "times as fast", at_least,
                detail = sprintf("dtr %.3f s, %s %.3f s", dtr_seconds, peer, peer_seconds))
}

finish <- function() {
  stale <- outcome$known[outcome$known$state != "missed", ]
  advice <- c(gone = "no longer misses; if this run was of full size, take it out of known_misses.txt and the manual",
              "not run" = "is in known_misses.txt, and was not checked in this run")
  cat(sprintf("%-6s %s [%s] %s\n", ifelse(stale$state == "gone", "GONE", "unseen"), stale$check, stale$cell,
              advice[stale$state]), sep = "")
  quit(status = as.integer(outcome$failures > 0))
}
