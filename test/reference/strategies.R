# Writes strategies.csv, which test/tap/strategies.sql holds dtr to: weights and risks under rules with clauses, worked
# month by month with glm. The timings "evenly" and "at the latest" are those of Cain and others (2010).
# Also charts.csv, for test/tap/outcome_models.sql: modelled risks, states and starts under the same rules.
#   test/scripts/with-cluster Rscript test/reference/strategies.R
source("test/lib/common.R")
psql(paste(readLines("test/reference/monthly.sql"), collapse = "\n"))
patients <- query("SELECT * FROM with_strokes ORDER BY patient_id")
visits <- query("SELECT * FROM visits ORDER BY patient_id, visit_time")
episodes <- query("SELECT * FROM treatments")
horizon <- 300
processes <- c("stop a", "stop b", "start a", "start b")

# A row for each decision that a patient faces, with the chart just before it.
decisions_of <- function(id) {
  own <- episodes[episodes$patient_id == id, ]
  on <- c(a = FALSE, b = FALSE)
  began <- -Inf
  rows <- list()
  for (v in which(visits$patient_id == id)) {
    day <- visits$visit_time[v]
    was_on <- on
    for (process in processes) {
      verb <- sub(" .", "", process)
      drug <- sub(".* ", "", process)
      if (was_on[[drug]] != (verb == "stop")) next
      happened <- day %in% own[own$drug == drug, verb]
      rows[[length(rows) + 1]] <- data.frame(id, process, day, happened, ldl = visits$ldl[v], weak = visits$weak[v],
                                             on_a = on[["a"]], began)
      if (happened) on[[drug]] <- verb == "start"
      if (happened && process == "start a") began <- day
    }
  }
  do.call(rbind, rows)
}
decisions <- do.call(rbind, lapply(patients$patient_id, decisions_of))

terms <- c("stop a" = "weak", "start a" = "I(ldl >= 130) + weak", "start b" = "on_a + weak")
fits <- lapply(setNames(nm = names(terms)), function(process) {
  glm(as.formula(paste("happened ~ factor(day) +", terms[[process]])), binomial("cloglog"),
      decisions[decisions$process == process & decisions$day <= horizon + 90, ], control = list(epsilon = 1e-13))
})
usual <- function(process, chart, days = chart$day) {
  unname(predict(fits[[process]], data.frame(chart[names(chart) != "day"], day = days, row.names = NULL), "response"))
}

must <- function(when = function(x) TRUE, within = 30, ...) list(when = when, within = within, ...)
high <- function(limit) function(x) x$ldl >= limit
rules <- list(
  "start a within 90 evenly" = list("start a" = must(within = 90, timing = "evenly")),
  "start a within 90 at the latest" = list("start a" = must(within = 90, timing = "latest")),
  "start a when ldl >= 130 within 75 at the latest" = list("start a" = must(high(130), 75, timing = "latest")),
  "start a when ldl >= 130 within 60 evenly; never stop a" =
    list("start a" = must(high(130), 60, timing = "evenly"), "stop a" = list()),
  "start a; stop a when time_on(a) >= 90 within 60; never restart a" =
    list("start a" = must(never = TRUE), "stop a" = must(function(x) x$day - x$began >= 90, 60)),
  "start a when ldl >= 150; may start a when ldl >= 120" = list("start a" = must(high(150), may = high(120))),
  "stop a 0.5 times as often; start b 2 times as often" =
    list("stop a" = list(times = 0.5), "start b" = list(times = 2)),
  "start a; may stop a when weak; until ldl >= 160" =
    list("start a" = must(), "stop a" = list(may = function(x) x$weak == 1), until = high(160)),
  "start a whenever ldl >= 130" = list("start a" = must(high(130), never = TRUE, each = TRUE))
)

# The planned chance of the event at one of the visits of a grace period.
chance_in_grace <- function(clause, open, x, observed) {
  left <- seq(x$day, open$trigger + clause$within, by = 30)
  if (length(left) == 1) return(1)
  if (identical(clause$timing, "evenly")) return(1 / length(left))
  if (identical(clause$timing, "latest")) return(observed)
  frozen <- usual(x$process, open$chart, left)
  frozen[1] / (1 - prod(1 - frozen))
}

planned_chance <- function(rule, state, x, observed) {
  clause <- rule[[x$process]]
  if (is.null(clause)) {
    waits_for_a <- x$process == "start b" && !is.null(rule[["start a"]]$when) && state$first_start >= x$day
    return(if (waits_for_a) 0 else observed)
  }
  if (!is.null(clause$times)) return(1 - (1 - observed)^clause$times)
  met <- x$process %in% state$met
  due <- !is.null(clause$when) && (!met || isTRUE(clause$each)) && clause$when(x)
  if (due && is.null(state$open[[x$process]])) state$open[[x$process]] <- list(trigger = x$day, chart = x)
  if (!is.null(state$open[[x$process]])) return(chance_in_grace(clause, state$open[[x$process]], x, observed))
  natural <- (met && !is.null(clause$when) && !isTRUE(clause$never)) || (!is.null(clause$may) && clause$may(x))
  if (natural) observed else 0
}

record_event <- function(rule, state, x) {
  state$met <- c(state$met, x$process)
  state$open[[x$process]] <- NULL
  if (x$process == "start a") state$first_start <- min(state$first_start, x$day)
  # "Whenever" is triggered again on the day after a stop.
  if (x$process == "stop a" && isTRUE(rule[["start a"]]$each) && rule[["start a"]]$when(x)) {
    state$open[["start a"]] <- list(trigger = x$day + 1, chart = x)
  }
}

# The weight after the decisions of each month.
weights_of <- function(rule, rows) {
  state <- list2env(list(open = list(), met = NULL, first_start = Inf))
  weight <- rep(1, horizon / 30 + 1)
  for (r in which(rows$day <= horizon & rows$process %in% names(terms))) {
    x <- rows[r, ]
    if (weight[length(weight)] == 0 || (!is.null(rule$until) && rule$until(x))) break
    planned <- planned_chance(rule, state, x, x$observed)
    later <- seq(x$day / 30 + 1, length(weight))
    weight[later] <- weight[later] * if (x$happened) planned / x$observed else (1 - planned) / (1 - x$observed)
    if (x$happened) record_event(rule, state, x)
  }
  weight
}

for (process in names(terms)) {
  rows <- decisions$process == process & decisions$day <= horizon
  decisions$observed[rows] <- usual(process, decisions[rows, ])
}
died <- ifelse(is.na(patients$death), Inf, patients$death)
weights_by_rule <- lapply(rules, function(rule) {
  t(vapply(split(decisions, decisions$id), function(rows) weights_of(rule, rows), numeric(11)))
})
expected <- lapply(names(rules), function(name) {
  weights <- weights_by_rule[[name]]
  deaths <- seq(15, horizon, by = 30)
  hazard <- vapply(seq_along(deaths), function(k) {
    weighted.mean(died == deaths[k], weights[, k] * (died >= deaths[k]))
  }, 0)
  data.frame(regime = name, risk = 1 - prod(1 - hazard), sum = sum(weights[, 11]),
             sum_by_id = sum(weights[, 11] * patients$patient_id), greatest = max(weights[, 11]))
})
write.csv(do.call(rbind, expected), "test/reference/strategies.csv", row.names = FALSE)

# The chart after each month's decisions. Deaths come 15 days on, and strokes 30 days on, before the next visit.
chart <- merge(visits[visits$visit_time <= horizon, ], patients)
a <- episodes[episodes$drug == "a", ]
chart <- within(chart, {
  month <- visit_time / 30 + 1
  on <- mapply(function(id, day) any(a$patient_id == id & a$start <= day & (is.na(a$stop) | a$stop > day)),
               patient_id, visit_time)
  starts <- paste(patient_id, visit_time) %in% paste(a$patient_id, a$start)
  dies <- (death == visit_time + 15) %in% TRUE
  free <- is.na(stroke) | stroke > visit_time
  has_stroke <- (stroke == visit_time + 30) %in% TRUE
})
months <- chart[chart$month <= 10, ]
with_chances <- function(rows, happened, step) {
  rows$chance <- fitted(glm(happened ~ factor(step) + weak + ldl + on, binomial("cloglog"), rows,
                            control = list(epsilon = 1e-13)))
  rows
}
of_death <- with_chances(months, months$dies, months$month)
free <- months[months$free, ]
alive <- free[!free$dies, ]
of_stroke <- with_chances(alive, alive$has_stroke, alive$month)
step <- c(2 * free$month - 1, 2 * alive$month)
of_either <- cbind(with_chances(rbind(free, alive), c(free$dies, alive$has_stroke), step), step)

charts <- lapply(names(rules), function(name) {
  means <- function(rows, value, by = rows$month) {
    weight <- weights_by_rule[[name]][cbind(rows$patient_id, rows$month)]
    c(tapply(weight * value, by, sum) / tapply(weight, by, sum))
  }
  survival <- c(1, cumprod(1 - means(months, months$dies)))
  survivors <- months[!months$dies, ]
  stroke <- means(of_stroke, of_stroke$chance)
  at_risk <- cumprod(1 - means(free, free$dies)) * c(1, cumprod(1 - stroke)[-10])
  data.frame(regime = name,
             outcome = c("death", "stroke", "stroke or death", "on(a)", "on(a)", "ldl < 110", "starts(a)"),
             measure = c(rep("modelled_risk", 3), "days", "share", "share", "mean"),
             estimate = c(1 - prod(1 - means(of_death, of_death$chance)), sum(at_risk * stroke),
                          1 - prod(1 - means(of_either, of_either$chance, of_either$step)),
                          15 * sum(survival[-11] * means(months, months$on) +
                                     survival[-1] * means(survivors, survivors$on)),
                          survival[11] * means(chart, chart$on)[11], survival[11] * means(chart, chart$ldl < 110)[11],
                          sum(survival * means(chart, chart$starts))))
})
write.csv(do.call(rbind, charts), "test/reference/charts.csv", row.names = FALSE)
