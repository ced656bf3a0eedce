package cli

var traceHints = hints{}
