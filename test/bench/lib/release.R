# A released version, built from git, in the place of this checkout's library.
release_commits <- c("1.0" = "886f01b", "1.1" = "1be6ad9")
release_folder <- function(version) sprintf("build/release-%s-optimised", version)

shell <- function(command) system(command, ignore.stdout = TRUE, ignore.stderr = TRUE) == 0

build_release <- function(version) {
  folder <- release_folder(version)
  if (file.exists(file.path(folder, "dtr.so"))) return(TRUE)
  if (!shell(sprintf("git cat-file -e %s:./dtr--1.0.sql", release_commits[[version]]))) return(FALSE)
  built <- shell(sprintf("(mkdir -p %1$s && git archive %2$s | tar -x -C %1$s && MAKEFLAGS= make -C %1$s -j %3$d)",
                         folder, release_commits[[version]], parallel::detectCores()))
  if (!built) stop("version ", version, " does not build in ", folder)
  TRUE
}

# Later sessions of the throwaway cluster load this library.
install_library <- function(folder, version = "") {
  libraries <- psql("SELECT setting FROM pg_config WHERE name = 'PKGLIBDIR'")
  stopifnot(startsWith(libraries, normalizePath(Sys.getenv("DTR_STAGE"), mustWork = TRUE)))
  psql("DROP EXTENSION dtr CASCADE")
  unlink(file.path(libraries, "dtr.so"))
  stopifnot(file.copy(file.path(folder, "dtr.so"), libraries))
  psql(paste("CREATE EXTENSION dtr", version))
}

# The value of `run`, which is evaluated under that version. NULL, with a message, where git does not have it.
under_release <- function(what, run, version = "1.0") {
  if (!build_release(version)) return(report_skip(what, paste("git does not have version", version)))
  install_library(release_folder(version), sprintf("VERSION '%s'", version))
  on.exit(install_library("."))
  run
}

check_against_release <- function(now, before) {
  both <- merge(now, before, by = c("horizon", "regime", "measure"))
  given <- !is.na(both$estimate.y)
  check("1.0 estimates the same things", nrow(both) == nrow(before) && identical(given, !is.na(both$estimate.x)))
  check_close("the estimates are those of 1.0", both$estimate.x[given], both$estimate.y[given], 1e-7)
  # The allowance for long waits can only widen an interval, and under immediate nobody waits.
  given <- !is.na(both$std_error.y)
  at_once <- given & both$regime == "immediate"
  check_close("so are immediate's standard errors", both$std_error.x[at_once], both$std_error.y[at_once], 0.01)
  check("and no other is smaller", all(both$std_error.x[given] >= 0.99 * both$std_error.y[given]))
}
