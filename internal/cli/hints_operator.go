package cli

var operatorHints = hints{}
