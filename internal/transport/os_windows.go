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
	"time"

	"golang.org/x/sys/windows"
)

func isBrokenPipe(err error) bool {
	return errors.Is(err, windows.ERROR_BROKEN_PIPE) || errors.Is(err, windows.ERROR_NO_DATA)
}
func isDiskFull(err error) bool  { return errors.Is(err, windows.ERROR_DISK_FULL) }
func isPortInUse(err error) bool { return errors.Is(err, windows.WSAEADDRINUSE) }

// newPipeReader relies on Close, which here ends a Read that is waiting.
func newPipeReader(ctx context.Context, file *os.File, _ time.Duration, _ *atomic.Bool) (io.ReadCloser, error) {
	context.AfterFunc(ctx, func() { file.Close() })
	return file, nil
}

func setReuse(raw syscall.RawConn, reuse bool) (err error) {
	value := 0
	if reuse {
		value = 1
	}
	controlErr := raw.Control(func(fd uintptr) {
		err = windows.SetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, windows.SO_REUSEADDR, value)
	})
	return errors.Join(controlErr, err)
}

// listenGroup binds to the wildcard, as Windows demands. A socket there gets
// only the groups that it has joined itself.
func listenGroup(group netip.AddrPort, _ *net.Interface) (*net.UDPConn, error) {
	return net.ListenUDP(networkOf(group.Addr()), net.UDPAddrFromAddrPort(group))
}
