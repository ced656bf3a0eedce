//go:build unix

package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

func isBrokenPipe(err error) bool {
	return errors.Is(err, unix.EPIPE) || errors.Is(err, unix.ECONNRESET)
}
func isDiskFull(err error) bool  { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }
func isPortInUse(err error) bool { return errors.Is(err, unix.EADDRINUSE) }

// A pipeReader reads a pipe or device straight into the caller's buffer, and can
// be woken. Non-blocking mode would do too, but other processes share the pipe's mode.
type pipeReader struct {
	file     *os.File
	wake     *os.File // readable once the context has ended
	stop     func()
	waitFor  []unix.PollFd
	capacity int
	drained  *atomic.Bool
}

func newPipeReader(ctx context.Context, file *os.File, drained *atomic.Bool) (io.ReadCloser, error) {
	wake, waker, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { waker.Close() })
	waitFor := []unix.PollFd{{Fd: int32(file.Fd()), Events: unix.POLLIN}, {Fd: int32(wake.Fd()), Events: unix.POLLIN}}
	return &pipeReader{file, wake, stop, waitFor, growPipe(file), drained}, nil
}

func (r *pipeReader) Read(p []byte) (int, error) {
	_, err := unix.Poll(r.waitFor, -1)
	for errors.Is(err, unix.EINTR) {
		_, err = unix.Poll(r.waitFor, -1)
	}
	if err != nil {
		return 0, os.NewSyscallError("poll", err)
	}
	if r.waitFor[1].Revents != 0 {
		return 0, io.EOF
	}
	n, err := r.file.Read(p)
	r.drained.Store(err == nil && n < min(len(p), r.capacity)/2)
	return n, err
}

func (r *pipeReader) Close() error {
	r.stop()
	return errors.Join(r.wake.Close(), r.file.Close())
}

func setReuse(raw syscall.RawConn, reuse bool) (err error) {
	value := 0
	if reuse {
		value = 1
	}
	controlErr := raw.Control(func(fd uintptr) {
		err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, value)
	})
	return errors.Join(controlErr, err)
}

// listenGroup binds to the group's own address, which keeps out all else that
// is sent to the port. Package net would bind to the wildcard.
func listenGroup(group netip.AddrPort, via *net.Interface) (*net.UDPConn, error) {
	var family int
	var address unix.Sockaddr
	if group.Addr().Is4() {
		family, address = unix.AF_INET, &unix.SockaddrInet4{Port: int(group.Port()), Addr: group.Addr().As4()}
	} else {
		six := &unix.SockaddrInet6{Port: int(group.Port()), Addr: group.Addr().As16()}
		if via != nil {
			six.ZoneId = uint32(via.Index)
		}
		family, address = unix.AF_INET6, six
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "multicast")
	defer file.Close()
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1); err != nil {
		return nil, err
	}
	if err := unix.Bind(fd, address); err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}
