package cli

var transportHints = hints{}
