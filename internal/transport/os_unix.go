//go:build unix

package transport

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func isBrokenPipe(err error) bool {
	return errors.Is(err, unix.EPIPE) || errors.Is(err, unix.ECONNRESET)
}
func isDiskFull(err error) bool  { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }
func isPortInUse(err error) bool { return errors.Is(err, unix.EADDRINUSE) }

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
