package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const defaultMulticastTTL = 16 // ffmpeg's

// multicaster is what IPv4 and IPv6 sockets have in common.
type multicaster interface {
	JoinGroup(via *net.Interface, group net.Addr) error
	JoinSourceSpecificGroup(via *net.Interface, group, source net.Addr) error
	SetMulticastInterface(via *net.Interface) error
}

func multicasterOf(conn *net.UDPConn, group netip.Addr) multicaster {
	if group.Is4() {
		return ipv4.NewPacketConn(conn)
	}
	return ipv6.NewPacketConn(conn)
}

func networkOf(address netip.Addr) string {
	switch {
	case address.Is4():
		return "udp4"
	case address.Is6() && !address.IsUnspecified():
		return "udp6"
	}
	return "udp"
}

func listenUnicast(network string, address netip.Addr, port uint16, reuse bool) (*net.UDPConn, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error { return setReuse(raw, reuse) }}
	conn, err := config.ListenPacket(context.Background(), network, net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, port)).String())
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

// above returns the URL of a port above u's own.
func (u *streamURL) above(ports uint16) *streamURL {
	other := *u
	other.port += ports
	return &other
}

// receivingSocket binds to the URL's address, and joins it if it is a group.
func (u *streamURL) receivingSocket() (*net.UDPConn, error) {
	address, err := u.resolve()
	if err != nil {
		return nil, err
	}
	via, err := u.findInterface(address.Addr())
	if err != nil {
		return nil, err
	}
	if !address.Addr().IsMulticast() {
		local := cmp.Or(u.localAddr, address.Addr())
		conn, err := listenUnicast(networkOf(local), local, u.port, u.reuse)
		return conn, u.bindError(err)
	}
	conn, err := listenGroup(address, via)
	if err != nil {
		return nil, u.bindError(err)
	}
	member, group := multicasterOf(conn, address.Addr()), net.UDPAddrFromAddrPort(address)
	if len(u.sources) == 0 {
		err = member.JoinGroup(via, group)
	}
	for _, source := range u.sources {
		err = cmp.Or(err, member.JoinSourceSpecificGroup(via, group, &net.UDPAddr{IP: source.AsSlice()}))
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("cannot join %s: %w; choose the network with ?localaddr=IP or ?interface=NAME", u, cause(err))
	}
	return conn, nil
}

// sendingSocket is left unconnected, so that a receiver which is not there yet causes no errors.
func (u *streamURL) sendingSocket(to netip.Addr) (*net.UDPConn, error) {
	via, err := u.findInterface(to)
	if err != nil {
		return nil, err
	}
	conn, err := listenUnicast(networkOf(to), u.localAddr, u.localPort, u.reuse)
	if err != nil {
		return nil, u.bindError(err)
	}
	_ = conn.SetWriteBuffer(u.bufferSize) // the system's own size will do
	if to.IsMulticast() && via != nil {
		err = multicasterOf(conn, to).SetMulticastInterface(via)
	}
	if err = cmp.Or(err, u.setIPHeader(conn, to)); err != nil {
		conn.Close()
		return nil, fmt.Errorf("cannot set up %s: %w; check its interface, ttl and tos", u, cause(err))
	}
	return conn, nil
}

func (u *streamURL) setIPHeader(conn *net.UDPConn, to netip.Addr) (err error) {
	four, six := ipv4.NewPacketConn(conn), ipv6.NewPacketConn(conn)
	setTTL, setGroupTTL, setTOS := four.SetTTL, four.SetMulticastTTL, four.SetTOS
	if to.Is6() {
		setTTL, setGroupTTL, setTOS = six.SetHopLimit, six.SetMulticastHopLimit, six.SetTrafficClass
	}
	switch {
	case to.IsMulticast() && u.ttl < 0:
		err = setGroupTTL(defaultMulticastTTL)
	case to.IsMulticast():
		err = setGroupTTL(u.ttl)
	case u.ttl > 0:
		err = setTTL(u.ttl)
	}
	if err == nil && u.tos >= 0 {
		err = setTOS(u.tos)
	}
	return err
}

// findInterface returns the interface that the URL chooses for a group, or nil
// to leave the choice to the routing table.
func (u *streamURL) findInterface(group netip.Addr) (*net.Interface, error) {
	if !group.IsMulticast() {
		if u.interfaceName != "" {
			return nil, fmt.Errorf("%s is not a multicast group, so it has no interface; use ?localaddr=IP", u)
		}
		return nil, nil
	}
	wanted := cmp.Or(u.interfaceName, group.Zone())
	if wanted == "" && u.localAddr.IsValid() && !u.localAddr.IsUnspecified() {
		wanted = u.localAddr.WithZone("").String()
	}
	if wanted == "" {
		return nil, nil
	}
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	var names []string
	for _, candidate := range interfaces {
		if candidate.Name == wanted || hasAddress(candidate, wanted) {
			return &candidate, nil
		}
		names = append(names, candidate.Name)
	}
	return nil, fmt.Errorf("this machine has no interface %q for %s; it has %s", wanted, u, strings.Join(names, ", "))
}

func hasAddress(candidate net.Interface, ip string) bool {
	addresses, _ := candidate.Addrs()
	for _, address := range addresses {
		if network, ok := address.(*net.IPNet); ok && network.IP.String() == ip {
			return true
		}
	}
	return false
}

func (u *streamURL) bindError(err error) error {
	fix := "to listen, give an address of this machine, or none"
	switch {
	case err == nil:
		return nil
	case isPortInUse(err):
		fix = "stop the program that holds the port, or choose another"
	case errors.Is(err, fs.ErrPermission):
		fix = "choose a port above 1023"
	case u.direction == sending && u.scheme != schemeSRT:
		fix = "localaddr must be an address of this machine"
	}
	return fmt.Errorf("cannot open %s: %w; %s", u, cause(err), fix)
}

// cause strips the operation and addresses that package net adds to an error.
func cause(err error) error {
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		return call.Err
	}
	return err
}
