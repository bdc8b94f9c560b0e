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

odd <- data.frame(time = c(1.5, 2, 4), row.names = c("a", "b", "c"))
odd$standard <- scale(c(1, 2, 3))
odd$outcome <- survival::Surv(odd$time, c(1, 0, 1))
odd$seen <- strptime(c("2021-03-04 10:30", NA, "2021-07-01 00:00"), "%Y-%m-%d %H:%M", tz = "Europe/Berlin")
odd$left <- as.POSIXct(c("2021-01-01 00:30", NA, "2021-07-01 00:30"), tz = "Asia/Tokyo")
odd$until <- as.Date(c("2021-01-01", "9999-12-31", NA))
odd$person <- bit64::as.integer64(c("9007199254740993", "-25", NA))
odd$sex <- haven::labelled(c("f", "m", "f"), c(female = "f", male = "m"))
gap <- haven::tagged_na("r")
odd$insured <- haven::labelled(c(1, 2, gap), c(yes = 1, no = 2, refused = gap))
odd$visits <- list(1:2, "x", NULL)
half <- compiler::cmpfun(function(x) x / 2)
model <- lm(time ~ standard, odd)
save(odd, half, model, file = "odd.RData")
