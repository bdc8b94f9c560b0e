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

# R keeps these in short forms, as long as nothing has looked at their values.
short <- list(
  year = 2020:2017,
  large = 3000000003:3000000000,
  code = as.character(c(1L, 2L, NA, 40L)),
  dose = as.character(c(0.1 + 0.2, 1e5, NA, 123456.5)),
  sorted = sort(c(3, 1.5, 7, 2)),
  group = structure(4:1, levels = as.character(1:4), class = "factor"),
  day = structure(as.integer(as.Date(c("1899-05-17", "2021-03-04", "2045-06-30", NA))),
                  class = c("IDate", "Date"))  # as data.table stores dates
)
saveRDS(structure(short, class = "data.frame", row.names = 1:4), "short.rds")
