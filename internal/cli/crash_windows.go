package cli

func forbidCoreDumps() {}
