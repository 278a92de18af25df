# Risk curves by cloning, censoring and weighting on monthly rows. Patients are cloned once; a resample is a vector
# of counts, and its fits start from the whole cohort's. Patient ids are 1..n, in order.
suppressMessages({
  library(data.table)
  library(parallel)
  library(splines)
})
setDTthreads(1)

month_days <- 365 / 12
last_months <- c(12, 24)
# The last is usual care.
thresholds <- c(-Inf, seq(200, 500, 10), Inf, NA)
outcomes <- c("death", "illness", "illness or death")

month_of <- function(day) fifelse(is.na(day), Inf, floor(day / month_days) + 1)

# A row for each patient and month in follow-up, with the latest result by its end or by the start of treatment.
monthly_rows <- function(patients, visits) {
  rows <- patients[rep(seq_len(.N), pmin(month_of(last_contact), max(last_months)))][, month := rowid(patient_id)]
  rows[, day := pmin(month * month_days, treatment, na.rm = TRUE)]
  latest <- visits[!is.na(cd4), .(patient_id, day = as.numeric(visit_time), visit_time, cd4, lowest = cd4)]
  latest <- latest[, lowest := cummin(cd4), by = patient_id][rows, on = .(patient_id, day), roll = TRUE]
  rows[, `:=`(cd4 = latest$cd4, lowest = fcoalesce(as.numeric(latest$lowest), 1e9),
              since = pmin(month - month_of(latest$visit_time), 2))]
  rows[, `:=`(open = month <= month_of(treatment), starts = month == month_of(treatment),
              ill = month >= month_of(illness), well = month <= month_of(illness), dies = month == month_of(death),
              lost = is.na(death) & month == month_of(last_contact))]
  rows[, `:=`(unmeasured = is.na(cd4), root = fcoalesce(sqrt(cd4), 0), since = factor(fifelse(is.na(cd4), 2, since)),
              due = (cd4 < 350) %in% TRUE | ill, falls_ill = well & ill)][]
}

# A clone may start in the month of its trigger and must in the next. Its rows end before the month that breaks that.
clone <- function(rows, threshold) {
  clones <- rows[, .(row = .I, patient_id, month, open, starts, well, falls_ill, dies)]
  if (is.na(threshold)) return(clones[, `:=`(waits = FALSE, forced = FALSE)])
  clones[, months_due := cumsum(rows$lowest[row] < threshold), by = patient_id]
  clones[, `:=`(waits = open & months_due == 0, forced = open & months_due == 2)]
  clones[, broken := cumsum(waits & starts | forced & !starts), by = patient_id]
  clones[broken == 0, !c("months_due", "broken")]
}

prepare_clones <- function(patients, visits) {
  rows <- monthly_rows(patients, visits)
  clones <- rbindlist(lapply(thresholds, clone, rows = rows), idcol = "rule")
  clones[, first := .I - month + 1L]
  list(rows = rows, clones = clones, n = nrow(patients),
       starting = model.matrix(~ ns(month, 3) + root + unmeasured + age + due * since, rows[(open)]),
       leaving = model.matrix(~ ns(month, 3) + ill + I(starts | !open) + age, rows))
}

logistic <- function(x, y, weights, start = NULL) glm.fit(x, y, weights, start, family = quasibinomial())

# Rules differ by a spline in the threshold; never and immediate by their own terms; usual care is the reference.
rule_terms <- cbind(thresholds %in% -Inf, thresholds %in% Inf,
                    rbind(0, ns(thresholds[is.finite(thresholds)], 4, intercept = TRUE), 0, 0))
month_terms <- cbind(1, ns(seq_len(max(last_months)), 3))

# Pooled logistic models, for hazard ratios. Sums by rule and month give the fit that the clones' own rows give.
log_hazard_ratios <- function(rule, month, share, weight) {
  x <- cbind(rule_terms[rule, ], month_terms[month, ])
  drop(rule_terms %*% logistic(x, share, weight)$coefficients[seq_len(ncol(rule_terms))])
}

analyse_clones <- function(study, count = rep(1, study$n), whole = NULL, models_on_sums = TRUE) {
  rows <- study$rows
  copies <- count[rows$patient_id]
  starting <- logistic(study$starting, rows$starts[rows$open], copies[rows$open], whole$starting)
  leaving <- logistic(study$leaving, rows$lost, copies * !rows$dies, whole$leaving)
  chance <- replace(rep(0.5, nrow(rows)), rows$open, starting$fitted.values)
  log_staying <- log1p(-shift(leaving$fitted.values, fill = 0)) * (rows$month > 1)
  clones <- study$clones[, {
    step <- -log_staying[row] - waits * log1p(-chance)[row] - forced * log(chance)[row]
    total <- cumsum(step)
    weight <- copies[row] * exp(total - (total - step)[first])
    .(rule, month, weight, well = weight * well, death = weight * dies, illness = weight * falls_ill,
      either = weight * (well & dies | falls_ill))
  }]
  sums <- clones[, lapply(.SD, sum), keyby = .(rule, month)]
  curves <- sums[, {
    event_free <- cumprod(1 - either / well)
    .(month = rep(month, 3), outcome = rep(outcomes, each = .N),
      risk = c(1 - cumprod(1 - death / weight), cumsum(shift(event_free, fill = 1) * illness / well), 1 - event_free))
  }, by = rule]
  curves[, restricted_mean := month_days * cumsum(1 - (risk + shift(risk, fill = 0)) / 2), by = .(rule, outcome)]
  ratios <- Map(c("death", "illness", "either"), c("weight", "well", "well"), f = function(events, at_risk) {
    used <- (if (models_on_sums) sums else clones)[get(at_risk) > 0]
    log_hazard_ratios(used$rule, used$month, used[[events]] / used[[at_risk]], used[[at_risk]])
  })
  list(starting = starting$coefficients, leaving = leaving$coefficients, ratios = ratios,
       estimates = curves[month %in% last_months][, `:=`(threshold = thresholds[rule], horizon = month * month_days)])
}

# Resamples are spread over all cores.
resample_clones <- function(study, whole, resamples, ...) {
  mclapply(seq_len(resamples), mc.cores = detectCores(), function(b) {
    set.seed(b)
    analyse_clones(study, tabulate(sample.int(study$n, study$n, TRUE), study$n), whole, ...)$estimates
  })
}
