# Bias and coverage of the default models of dtr.risks with 500 diagnoses, or with 1,000 sites.
#   DTR_CLINICS   some of the names below, with spaces between; all by default
#   DTR_COHORTS   how many of each; 200 by default, which take about half an hour for each large clinic
#   DTR_RESULTS   a folder that keeps each cohort's result, so that a stopped run can go on
source("test/lib/common.R")
source("test/lib/claims_clinic.R")

most_bias <- 0.3
least_coverage <- 0.92
resamples <- 40

# No weak confounder is a clear predictor, and their signs differ, so that no count of diagnoses stands for them.
strong_on_start <- rep(c(0.15, 0.25, 0.35, 0.45), 5)
strong_on_death <- rep(c(0.45, 0.35, 0.25, 0.3, 0.4), 4)
weak <- rep(c(0.06, 0.06, -0.06), length.out = 500)
clinics <- list(
  twenty = c(claims_clinic(500, strong_on_start, strong_on_death), n = 20000),
  weak = c(claims_clinic(500, weak, weak, clustered = FALSE), n = 20000),
  weak_small = c(claims_clinic(500, 1.5 * weak, 1.5 * weak, clustered = FALSE), n = 3000),
  sites = c(claims_clinic(2, c(0.3, 0.3), c(0.3, 0.3), sites = 1000, site_spread = 0.4), n = 20000)
)
thresholds <- c(never = 0, "< 350" = 350, immediate = Inf)
cells <- c(names(thresholds), "immediate less never")

estimates <- function(covariates, arguments) {
  rows <- query(sprintf("SELECT * FROM dtr.risks(%s, '{350}', '{%d}', grace => 0, reference => 'never', %s)
                         WHERE measure = 'risk' AND outcome = 'death'", claims_cohort(covariates), horizon, arguments))
  rows <- rows[match(names(thresholds), rows$regime), ]
  data.frame(estimate = c(rows$estimate, rows$difference[3]), lower = c(rows$ci_lower, rows$difference_lower[3]),
             upper = c(rows$ci_upper, rows$difference_upper[3]), warned = grepl("fail", rows$note[c(1:3, 3)]),
             of_shrinkage = grepl("shrinkage", rows$note[c(1:3, 3)]))
}

# Beside the default: with the true scores as the only covariates, and with none.
study_cohort <- function(clinic) {
  load_claims(clinic, clinic$n)
  covariates <- c(diagnosis_names(clinic), if (length(clinic$site_effect) > 1) "site")
  cbind(estimates(covariates, paste("bootstraps =>", resamples)),
        informed = estimates(c("start_score", "death_score"), "bootstraps => 0, dropout_model => 'death_score',
                             weight_model => 'sqrt(cd4) + since(cd4) + start_score', ties => 'grouped'")$estimate,
        crude = estimates(NULL, "bootstraps => 0, weight_model => 'sqrt(cd4) + since(cd4)'")$estimate)
}

kept <- function(name, seed, compute) {
  file <- file.path(Sys.getenv("DTR_RESULTS", tempdir()), sprintf("%s-%d.rds", name, seed))
  set.seed(seed)
  if (!file.exists(file)) {
    result <- compute()
    saveRDS(result, file)
  }
  readRDS(file)
}

for (name in strsplit(Sys.getenv("DTR_CLINICS", paste(names(clinics), collapse = " ")), " ")[[1]]) {
  truth <- kept(name, 0, function() true_risks(clinics[[name]], thresholds))
  truth <- c(truth, truth[3] - truth[1])
  cohorts <- setting("DTR_COHORTS", scaled(200))
  results <- lapply(seq_len(cohorts), kept, name = name, compute = function() study_cohort(clinics[[name]]))
  column <- function(what) sapply(results, `[[`, what)
  spread <- apply(column("estimate"), 1, sd)
  bias <- (rowMeans(column("estimate")) - truth) / spread
  covers <- column("lower") <= truth & truth <= column("upper")
  covers[is.na(covers)] <- FALSE
  apart <- (column("estimate") - column("informed")) / spread
  cat(sprintf("\n%s: %d cohorts. Monte Carlo errors: %.2f of a bias, %.3f of a coverage of 95%%\n", name, cohorts,
              1 / sqrt(cohorts), sqrt(0.95 * 0.05 / cohorts)))
  print(round(data.frame(truth, spread, bias, coverage = rowMeans(covers), warned = rowMeans(column("warned")),
                         of_shrinkage = rowMeans(column("of_shrinkage")),
                         crude_bias = (rowMeans(column("crude")) - truth) / spread, from_informed = rowMeans(apart),
                         its_error = apply(apart, 1, sd) / sqrt(cohorts), row.names = cells), 3))
  # With twenty confounders dtr must be right. Elsewhere it may instead say that it is not.
  excused <- name != "twenty" & rowMeans(column("warned")) >= 0.8
  check_cells(paste0(name, ": bias is under 0.3 SD"), cells[abs(bias) >= most_bias & !excused])
  check_cells(paste0(name, ": coverage is at least 92%"), cells[rowMeans(covers) < least_coverage & !excused])
}
finish()
