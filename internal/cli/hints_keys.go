package cli

var keysHints = hints{}
