package cli

var streamHints = hints{}
