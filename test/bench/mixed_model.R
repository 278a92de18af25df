# dtr.joint_model beside lmer. dtr's time includes reading its tables and fitting the death model's baseline.
source("test/validate/joint/common.R")

n <- scaled(20000)
psql(sprintf("SELECT dtr.simulate_tables('clinic', %d)", n), "VACUUM ANALYZE")
visits <- query("SELECT patient_id, cd4, age, sex, visit_time / 365.0 AS years,
                        greatest(visit_time - treatment, 0) / 365.0 AS years_treated
                 FROM clinic.visits JOIN clinic.patients USING (patient_id) WHERE cd4 IS NOT NULL")
statement <- "SELECT * FROM dtr.joint_model(
  dtr.cohort('clinic.patients', 'clinic.visits', marker => 'cd4', covariates => '{age,sex}'),
  marker_scale => 'sqrt', marker_model => 'age + sex + time + time_treated', random_effects => 'time + time_treated',
  death_model => '1')"

fits <- new.env()
seconds <- time_r(times = 1, function() {
  fits$lmer <- lme4::lmer(sqrt(cd4) ~ age + sex + years + years_treated + (years + years_treated | patient_id), visits,
                          control = lme4::lmerControl(calc.derivs = FALSE))
})
check_close("the mixed model equals lmer's", rows_of(query(statement), "marker")$estimate * c(1, 1, 1, 365, 365),
            lme4::fixef(fits$lmer), 1e-3)
report_speed(sprintf("dtr.joint_model, %s patients", format(n, big.mark = ",")),
             time_sql(statement), seconds, 20, "lmer")
finish()
