//go:build !linux

package transport

import "os"

// growPipe returns the capacity that pipes usually have; only Linux can raise it.
func growPipe(*os.File) int { return 16 << 10 }
