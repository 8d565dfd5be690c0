# Prints the seconds that a package takes for 1,000 resamples of one marker.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
if (!requireNamespace(package, quietly = TRUE)) quit(status = 3)
data <- read.csv(arguments[2])
markers <- setdiff(names(data), "ill")

resample <- list(
  pROC = function(x) {
    curve <- pROC::roc(data$ill, x, levels = c(0, 1), direction = "<", quiet = TRUE)
    pROC::ci.coords(curve, "best", ret = c("threshold", "sensitivity", "specificity"),
                    boot.n = 1000, best.policy = "random", progress = "none")
  },
  cutpointr = function(x) {
    cutpointr::cutpointr(x, data$ill, pos_class = 1, direction = ">=",
                         metric = cutpointr::youden, boot_runs = 1000, silent = TRUE)
  }
)[[package]]

cat(median(sapply(markers, function(name) system.time(resample(data[[name]]))[["elapsed"]])))
