# Two cohorts that dtr.simulate_tables does not make.

# Stays in twelve intensive-care units, timed in hours. A transfusion mostly comes within six hours of a haemoglobin
# that is below the unit's limit, and less often of one that is within 1 of it.
simulate_ward <- function(n) {
  set.seed(1)
  limits <- rep(c(7, 7.5, 8, 9), c(4, 2, 4, 2))
  unit <- sample(12, n, TRUE)
  apache <- round(pmax(rnorm(n, 17, 6), 0))
  entry <- sample(400 * 24, n, TRUE)
  leaves <- ceiling(24 * rexp(n, 1 / 5.8)) + 6
  death <- ceiling(24 * rexp(n, 0.0033 * exp(0.06 * (apache - 17))))
  bleed <- ceiling(24 * rexp(n, 0.019))
  last <- pmin(death, 30 * 24, ifelse(runif(n) < 0.075, sample(28 * 24, n, TRUE), Inf))
  end <- pmin(leaves, last)
  hb <- rnorm(n, 9.75, 1.2)
  lactate <- rnorm(n, 0.75, 0.6)
  now <- rep(0, n)
  treatment <- rep(Inf, n)
  visits <- list()
  while (length(i <- which(now < end)) > 0) {
    shown <- data.frame(patient_id = i, hour = now[i], hb = round(hb[i], 1), lactate = round(exp(lactate[i]), 1))
    gap <- pmin(ceiling(rgamma(length(i), 2, scale = 6.8 * exp(0.15 * (hb[i] - 9.4)))), 24)
    rate <- 0.003 * exp(2 * (shown$hb < limits[unit[i]] + 1) + 1.9 * (shown$hb < limits[unit[i]]) +
                          0.6 * (shown$lactate > 4) + 0.6 * (bleed[i] <= now[i]))
    spent <- rexp(length(i)) / rate
    wait <- floor(ifelse(spent < 7, spent, 7 + (spent - 7) / 0.06))
    given <- wait < pmin(gap, end[i] - now[i])
    treatment[i] <- pmin(treatment[i], ifelse(given, now[i] + wait, Inf))
    shown$lactate[runif(length(i)) < 0.28] <- NA
    visits[[length(visits) + 1]] <- shown
    hb[i] <- hb[i] + rnorm(length(i), -0.1, 0.44) + given
    lactate[i] <- 0.75 + 0.9 * (lactate[i] - 0.75) + rnorm(length(i), 0, 0.26)
    now[i] <- now[i] + gap
  }
  seen <- function(hour, until) ifelse(hour <= until, hour, NA)
  psql("DROP SCHEMA IF EXISTS ward CASCADE", "CREATE SCHEMA ward")
  write_table("ward.hours", data.frame(
    patient_id = seq_len(n), site = paste("unit", LETTERS[unit]), age = round(rnorm(n, 63, 14)), apache, entry,
    treatment = seen(treatment, end), bleed = seen(bleed, end), discharge = seen(leaves, last - 1),
    death = seen(death, last), last_contact = last
  ))
  write_table("ward.labs", do.call(rbind, visits))
  at <- function(hour, name = hour) {
    sprintf("timestamp '2021-01-01' + (entry + %s) * interval '1 hour' AS %s", hour, name)
  }
  psql(sprintf("CREATE TABLE ward.stays AS SELECT patient_id, site, age, apache, %s FROM ward.hours",
               toString(c(at(0, "entry"), at(c("treatment", "bleed", "discharge", "death", "last_contact"))))),
       sprintf("CREATE TABLE ward.visits AS SELECT patient_id, %s, hb, lactate
                FROM ward.labs JOIN ward.hours USING (patient_id)", at("hour", "visit_time")),
       "VACUUM ANALYZE ward.stays, ward.visits")
}

# Twelve periods of 90 days, with a row for each patient. In each, two measurements are followed by the decision to
# treat, by loss and by death. Given a `limit`, everybody starts when cd4 is first below it, and nobody is lost.
simulate_periods <- function(n, limit = NULL) {
  set.seed(1)
  wide <- data.frame(age = round(rnorm(n, 38, 10)), sex = rbinom(n, 1, 0.5), stage = rbinom(n, 1, 0.3))
  root <- rnorm(n, 21 - 2 * wide$stage, 4)
  waz <- rnorm(n, -0.5 * wide$stage)
  treated <- lost <- dead <- rep(FALSE, n)
  happens <- function(log_odds) runif(n) < plogis(log_odds)
  for (period in 1:12) {
    cd4 <- round(pmax(root, 1)^2)
    starts <- happens(-3 + 1.5 * (cd4 < 350) - 0.1 * (root - 20) - 0.3 * waz + 0.4 * wide$stage)
    treated <- treated | if (is.null(limit)) starts else cd4 < limit
    lost <- lost | !dead & is.null(limit) & happens(-4 - 0.2 * waz - 0.4 * treated)
    dead <- dead | !lost & happens(-4.2 - 0.15 * (root - 20) - 0.3 * waz + 0.02 * (wide$age - 38) - 0.5 * treated)
    wide[paste0(c("cd4", "waz", "treated", "lost", "dead"), "_", period)] <-
      list(cd4, round(waz, 2), +treated, +lost, +dead)
    root <- root + rnorm(n, ifelse(treated, 0.5, -0.5), 1.2)
    waz <- 0.9 * waz + rnorm(n, 0.05 * treated, 0.4)
  }
  wide
}

write_periods <- function(wide) {
  of <- function(name) as.matrix(wide[paste0(name, "_", 1:12)])
  first_day <- function(name) ifelse(of(name)[, 12] == 1, 90 * rowSums(of(name) == 0), NA)
  death <- first_day("dead") + 60
  last_contact <- pmin(first_day("lost") + 30, death, 1080, na.rm = TRUE)
  treatment <- ifelse(first_day("treated") < last_contact, first_day("treated"), NA)
  visits <- data.frame(patient_id = seq_len(nrow(wide)), visit_time = rep(90 * 0:11, each = nrow(wide)),
                       cd4 = c(of("cd4")), waz = c(of("waz")))
  psql("CREATE SCHEMA IF NOT EXISTS periods")
  write_table("periods.patients", data.frame(
    patient_id = seq_len(nrow(wide)), wide[c("age", "sex", "stage")], treatment, death, last_contact
  ))
  write_table("periods.visits", visits[visits$visit_time < last_contact, ])
}
