# Writes the files in this folder. Run it here, in a UTF-8 locale: Rscript write.R
trial <- data.frame(
  dose = factor(c("low", "high", NA, "mid", "low"), levels = c("low", "mid", "high", "unused")),
  grade = ordered(c("b", "a", "c", "a", NA), levels = c("c", "b", "a")),
  count = c(1L, NA, 3L, 4L, 5L),
  id = 1:5,
  weight = c(1.5, 2.25, NA, 1234.5, -0.125),
  cured = c(TRUE, FALSE, NA, TRUE, FALSE),
  site = c("Z\u00fcrich", "say \"hi\", twice", NA, "New York", "Z\u00fcrich"),
  day = as.Date(c("2020-01-31", NA, "2020-03-01", "2020-03-02", "2020-03-03"))
)
saveRDS(trial, "trial.rds")
saveRDS(trial, "trial-xz.rds", compress = "xz")
saveRDS(trial, "trial-version2.rds", version = 2, compress = "bzip2")
saveRDS(trial, "trial-ascii.rds", ascii = TRUE, compress = FALSE)
helper <- function(x) x + 1
lazy <- (function(value) function() value)(1 + 1) # holds an unevaluated promise, as a glm fit does
save(helper, lazy, trial, file = "one.RData")
other <- trial[c(2, 4), c("id", "dose")]
other$scaled <- scale(other$id)
other$pair <- cbind(1:2, 3:4)
other$label <- as.character(other$id)
other$sorted <- sort(factor(c("y", "x")))
save(trial, other, file = "two.RData")
saveRDS(1:3, "vector.rds")

write.table(trial, "write-table.txt")
write.table(trial, "write-table-comma.txt", dec = ",")
write.table(trial, "write-table-tabs.txt", sep = "\t", na = "")
write.csv(trial, "write-csv.csv")
write.csv2(trial, "write-csv2.csv")

headers <- c("log dose", "2nd", "a-b", "_x", ".5", ".a", "if", "a.b", "% cured", "caf\u00e9", "a b")
writeLines(c(paste(headers, collapse = ","), paste(seq_along(headers), collapse = ",")), "headers.csv")
writeLines(names(read.csv("headers.csv")), "headers-in-r.txt")
