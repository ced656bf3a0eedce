//go:build unix && !linux

package await

import (
	"time"

	"golang.org/x/sys/unix"
)

// poll waits until one of fds is ready or the time is up; a negative one never is.
// It may return early.
func poll(fds []unix.PollFd, timeout time.Duration) error {
	milliseconds := -1
	if timeout >= 0 {
		milliseconds = int(min(timeout, time.Hour).Milliseconds()) + 1
	}
	_, err := unix.Poll(fds, milliseconds)
	return err
}

// SleepUntil is as exact as the system allows.
func SleepUntil(due time.Time) { time.Sleep(time.Until(due)) }
