spells <- data.frame(
  time = as.difftime(c(1, 2.5, 3), units = "weeks"),
  cause = factor(c("job", "none", "job")),
  code = c("007", "NA", NA),
  start = as.Date(c("2020-01-31", "2020-02-29", NA)),
  count = c(1L, NA, 3L)
)
spells$wage <- structure(c(10.5, -1, -99), labels = c(refused = -99), na_values = -1,
                         class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
class(spells) <- c("tbl_df", "tbl", "data.frame")
other <- data.frame(x = 1:2)
saveRDS(spells, "spells.rds")
save(spells, other, file = "both.RData", compress = "xz")
