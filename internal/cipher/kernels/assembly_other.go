//go:build purego || !(amd64 || arm64)

package kernels

func csaAssembly() []candidate { return nil }
func aesAssembly() []candidate { return nil }
