//go:build !linux

package pair

import "time"

func kernelClockError() (estimate time.Duration, synchronised bool) { return 0, false }
