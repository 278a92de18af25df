# What the checks of the joint model share.
source("test/lib/common.R")

# Makes the tables. Patients have patient_id, last_contact, and optionally treatment, death and covariates.
load_cohort <- function(patients, visits) {
  for (column in c("treatment", "death")) if (is.null(patients[[column]])) patients[[column]] <- NA_real_
  write_table("patients", patients)
  write_table("visits", visits[c("patient_id", "visit_time", "y")])
  covariates <- setdiff(names(patients), c("patient_id", "treatment", "death", "last_contact"))
  sprintf("dtr.cohort('patients', 'visits', marker => 'y', covariates => '{%s}')", paste(covariates, collapse = ","))
}

joint_model <- function(cohort, ...) {
  given <- modifyList(list(marker_scale = "identity", death_model = "1"), list(...))
  arguments <- paste0(names(given), " => '", given, "'", collapse = ", ")
  query(sprintf("SELECT * FROM dtr.joint_model(%s, %s)", cohort, arguments))
}

rows_of <- function(fit, submodel, pattern = "") fit[fit$submodel == submodel & grepl(pattern, fit$term), ]

# The Mayo Clinic's trial in primary biliary cirrhosis, with bilirubin as the marker. Times are years.
pbc <- function() {
  visits <- with(survival::pbcseq, data.frame(patient_id = id, visit_time = day / 365.25, y = bili, age, trt))
  patients <- with(survival::pbcseq[!duplicated(survival::pbcseq$id), ], data.frame(
    patient_id = id, age, trt, last_contact = futime / 365.25, death = ifelse(status == 2, futime / 365.25, NA)
  ))
  list(patients = patients, visits = visits)
}

# Patients of dtr.simulate, as load_cohort takes them.
simulated <- function(n, ...) {
  rows <- query(sprintf("SELECT * FROM dtr.simulate(%s)", paste(c(n, ...), collapse = ", ")))
  patients <- rows[rows$visit_time == 0, c("patient_id", "age", "treatment", "death", "last_contact")]
  rows$y <- rows$marker
  rows$time_treated <- pmax(rows$visit_time - rows$treatment, 0, na.rm = TRUE)
  list(patients = patients, visits = rows[!is.na(rows$y), ])
}

# A search without derivatives finds only half the digits of an optimum, so a step of Newton's method follows.
polished_search <- function(par, fn, lower, upper, control, ...) {
  found <- minqa::bobyqa(par, fn, lower, upper, list(rhobeg = 2e-3, rhoend = 1e-9, maxfun = 1e5))$par
  if (all(found - lower > 0.01)) {
    differences <- function(step) apply(diag(step, length(found)), 1, function(by) fn(found + by) - fn(found - by))
    slope <- (8 * differences(5e-4) - differences(1e-3)) / 6e-3
    found <- found - solve(optimHess(found, fn), slope)
  }
  list(par = found, fval = fn(found), conv = 0)
}

exact_lmer <- function(formula, data, weights = NULL) {
  control <- lme4::lmerControl(optimizer = polished_search, calc.derivs = FALSE)
  suppressMessages(do.call(lme4::lmer, list(formula, data, weights = weights, control = control)))
}
