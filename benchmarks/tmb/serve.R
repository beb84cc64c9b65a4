# Runs a TMB template on request, so that its timings can be interleaved with ours.
# Each line of input is an R expression; its numbers come back on a line that starts with "=".
suppressMessages(library(TMB))
seconds <- function(expression) {
  start <- Sys.time()
  force(expression)
  as.numeric(Sys.time() - start, units = "secs")
}
build <- function(name, framework = "CppAD") seconds({
  capture.output(compile(paste0(name, ".cpp"), flags = "-O2", framework = framework))
  dyn.load(dynlib(name))
  dll <<- name
})
make <- function(data = inputs$data, parameters = inputs$parameters)
  MakeADFun(data, parameters, random = inputs$random, DLL = dll, silent = TRUE)
optimum <- function(object, start = object$par)
  nlminb(start, object$fn, object$gr, lower = inputs$lower, upper = inputs$upper,
         control = list(eval.max = 5000, iter.max = 5000))
fit <- function() seconds({
  object <<- make()
  best <<- optimum(object)
  errors <<- sdreport(object, best$par)
})
gradient <- function(repeats) seconds(for (i in seq_len(repeats)) { object$fn(best$par); object$gr(best$par) }) / repeats

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  answer <- eval(parse(text = line), globalenv())
  cat("=", sprintf("%.17g", as.numeric(answer)), "\n")
  flush(stdout())
}
