# Version 1.0, built from git, in the place of this checkout's library.
release_commit <- "886f01b"
release_folder <- "build/release-1.0-optimised"

shell <- function(command) system(command, ignore.stdout = TRUE, ignore.stderr = TRUE) == 0

build_release <- function() {
  if (file.exists(file.path(release_folder, "dtr.so"))) return(TRUE)
  if (!shell(sprintf("git cat-file -e %s:./dtr--1.0.sql", release_commit))) return(FALSE)
  built <- shell(sprintf("(mkdir -p %1$s && git archive %2$s | tar -x -C %1$s && MAKEFLAGS= make -C %1$s -j %3$d)",
                         release_folder, release_commit, parallel::detectCores()))
  if (!built) stop("version 1.0 does not build in ", release_folder)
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

# The value of `run`, which is evaluated under version 1.0. NULL, with a message, where git does not have that.
under_release <- function(what, run) {
  if (!build_release()) return(report_skip(what, "git does not have version 1.0"))
  install_library(release_folder, "VERSION '1.0'")
  on.exit(install_library("."))
  run
}

check_against_release <- function(now, before) {
  both <- merge(now, before, by = c("horizon", "regime", "measure"))
  given <- !is.na(both$estimate.y)
  check("1.0 estimates the same things", nrow(both) == nrow(before) && identical(given, !is.na(both$estimate.x)))
  check_close("the estimates are those of 1.0", both$estimate.x[given], both$estimate.y[given], 1e-7)
  given <- !is.na(both$std_error.y)
  check_close("so are the standard errors", both$std_error.x[given], both$std_error.y[given], 0.01)
}
