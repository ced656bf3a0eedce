package pair

import (
	"time"

	"golang.org/x/sys/unix"
)

// kernelClockError returns the estimate that an NTP or PTP daemon has left with the kernel.
func kernelClockError() (estimate time.Duration, synchronised bool) {
	var timex unix.Timex // with no modes set, the call only reads
	if state, err := unix.Adjtimex(&timex); err != nil || state == unix.TIME_ERROR {
		return 0, false
	}
	return time.Duration(timex.Esterror) * time.Microsecond, true
}
