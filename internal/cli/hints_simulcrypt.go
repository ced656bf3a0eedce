package cli

var simulcryptHints = hints{}
