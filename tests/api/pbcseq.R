# Rscript pbcseq.R > pbcseq.csv
library(survival)
first <- pbcseq[!duplicated(pbcseq$id), c("id", "futime", "status", "age")]
rows <- tmerge(first, first, id = id, cause = event(futime, status))
rows <- tmerge(rows, pbcseq, id = id, log_bili = tdc(day, log(bili)),
               albumin = tdc(day, albumin), log_protime = tdc(day, log(protime)))
cat("# coxph of survival", format(packageVersion("survival")), "in", R.version.string, "\n")
cat("model,risk,term,estimate,se,rows\n")
for (model in c("age+log_bili+albumin", "age+log_bili+albumin+log_protime")) for (risk in 1:2) {
  fit <- coxph(as.formula(paste("Surv(tstart, tstop, cause == risk) ~", model)), rows)
  cat(sprintf("%s,%d,%s,%.6f,%.6f,%d\n", model, risk, names(coef(fit)), coef(fit),
              sqrt(diag(vcov(fit))), nrow(rows)), sep = "")
}
