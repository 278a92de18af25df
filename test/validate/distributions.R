# The quantile and tail functions behind every interval and p-value, swept against R's.
source("test/lib/common.R")

library_file <- tempfile(fileext = ".so")
stopifnot(system2("cc", c("-O1 -shared -fPIC -Isrc -o", library_file, "test/validate/driver/distributions.c",
                          "src/stats/pool.c -lgsl -lgslcblas -lm")) == 0)
dyn.load(library_file)

ours <- function(name, x, a = 0, b = 0) {
  n <- length(x)
  .C(paste0("driver_", name), n, x, rep_len(as.double(a), n), rep_len(as.double(b), n), result = double(n),
     NAOK = TRUE)$result
}
compare <- function(what, actual, expected, tolerance) {
  check_close(sprintf("%s, at %d points", what, length(expected)), actual, expected, tolerance, floor = 1e-300)
}
confidence <- c(0.01, 0.2, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999, 0.999999)

# Under one death, or one survivor, among n effective patients.
with(subset(expand.grid(tail = (1 - confidence) / 2, deaths = seq(0, 0.99, 0.03), n = 10^seq(0, 8, 0.05)),
            deaths <= n / 2),
     compare("Clopper and Pearson's limit", ours("beta_quantile", tail, deaths + 1, n - deaths),
             qbeta(tail, deaths + 1, n - deaths, lower.tail = FALSE), 1e-6))

# An interval is not given under one degree of freedom.
with(expand.grid(level = confidence, df = c(10^seq(0, 9, 0.002), 1:200, Inf)),
     compare("Student's t", ours("critical_value", level, df), qt((1 - level) / 2, df, lower.tail = FALSE), 1e-6))

shares <- c(10^seq(-300, -1, 0.1), seq(0.1005, 0.9, 0.001), 1 - 10^seq(-1, -15, -0.1))
compare("the normal quantile", ours("normal_quantile", shares), qnorm(shares), 1e-6)
compare("the upper normal quantile", ours("upper_normal_quantile", shares), qnorm(shares, lower.tail = FALSE), 1e-6)
z <- c(seq(0, 40, 0.01), 1e10, Inf)
compare("the normal tail", ours("normal_tail", z), pnorm(z, lower.tail = FALSE), 1e-6)
with(expand.grid(x = c(0, 10^seq(-8, 8, 0.02)), df = c(10^seq(-3, 3, 0.1), 1:30)),
     compare("the chi-squared tail", ours("chisq_tail", x, df), pchisq(x, df, lower.tail = FALSE), 1e-6))
finish()
