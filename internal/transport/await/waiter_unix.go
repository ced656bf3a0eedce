//go:build unix

package await

import (
	"errors"
	"io"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A Waiter waits for any of several files, or for another goroutine to wake it.
type Waiter struct {
	fds          []unix.PollFd // the first is bell's
	bell, ringer *os.File
	rung         atomic.Bool
}

// NewWaiter returns a Waiter that watches nothing yet.
func NewWaiter() (*Waiter, error) {
	bell, ringer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	w := &Waiter{bell: bell, ringer: ringer}
	w.Watch(bell.Fd())
	return w, nil
}

// Watch makes Wait return while a file can be read.
func (w *Waiter) Watch(fd uintptr) {
	w.fds = append(w.fds, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
}

// Wake ends the present Wait, or else the next. Any goroutine may call it, even after Close.
func (w *Waiter) Wake() {
	if !w.rung.Swap(true) {
		_, _ = w.ringer.Write([]byte{0}) // it fails only once nobody waits
	}
}

// Wait returns at the deadline, unless that is zero, or earlier. It reports
// whether a watched file can be read.
func (w *Waiter) Wait(deadline time.Time) (readable bool, err error) {
	timeout := time.Duration(-1)
	if !deadline.IsZero() {
		timeout = max(time.Until(deadline), 0)
	}
	switch err := poll(w.fds, timeout); {
	case errors.Is(err, unix.EINTR):
		return false, nil
	case err != nil:
		return false, os.NewSyscallError("poll", err)
	}
	if w.fds[0].Revents != 0 {
		_, err = w.bell.Read(make([]byte, 1))
		w.rung.Store(false)
	}
	for _, fd := range w.fds[1:] {
		readable = readable || fd.Revents != 0
	}
	return readable, err
}

// Close releases the Waiter. No Wait may be under way.
func (w *Waiter) Close() error { return errors.Join(w.bell.Close(), w.ringer.Close()) }

// Detach returns a copy of a file or socket that Go's poller does not watch, and
// closes the original. The poller would wake a thread for each datagram or write.
func Detach(original interface {
	syscall.Conn
	io.Closer
}) (*os.File, error) {
	defer original.Close()
	raw, err := original.SyscallConn()
	if err != nil {
		return nil, err
	}
	var copied int
	var copyErr error
	err = raw.Control(func(fd uintptr) {
		if copyErr = unix.SetNonblock(int(fd), false); copyErr == nil {
			copied, copyErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0)
		}
	})
	if err = errors.Join(err, copyErr); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(copied), "stream"), nil
}
