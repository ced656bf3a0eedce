package await

import (
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A wait this brief is hidden from Go's scheduler. Told of it, the scheduler hands
// the processor on and has its monitor wake every 20 µs, which costs more than
// the stream does. To the scheduler it is a busy goroutine, which a signal interrupts.
const brief = 5 * time.Millisecond

// poll waits until one of fds is ready or the time is up; a negative one never is.
// It may return early.
func poll(fds []unix.PollFd, timeout time.Duration) error {
	first := brief
	if timeout >= 0 {
		first = min(timeout, brief)
	}
	if runtime.GOMAXPROCS(0) == 1 {
		runtime.Gosched() // nothing else can run while we wait
	}
	limit := unix.NsecToTimespec(int64(first))
	ready, _, errno := unix.RawSyscall6(unix.SYS_PPOLL,
		uintptr(unsafe.Pointer(unsafe.SliceData(fds))), uintptr(len(fds)), uintptr(unsafe.Pointer(&limit)), 0, 0, 0)
	switch {
	case errno != 0:
		return errno
	case ready > 0 || first == timeout:
		return nil
	}
	rest := &limit
	if limit = unix.NsecToTimespec(int64(timeout - first)); timeout < 0 {
		rest = nil
	}
	_, err := unix.Ppoll(fds, rest, nil)
	return err
}

// SleepUntil is exact, where Go's timers wake a whole millisecond late.
func SleepUntil(due time.Time) {
	for left := time.Until(due); left > 0; left = time.Until(due) {
		_ = poll(nil, left) // only a signal can cut it short
	}
}
