// Package socket moves UDP datagrams with as few system calls as the system allows.
package socket

import "net/netip"

const (
	// BatchSize is how many datagrams one system call takes.
	BatchSize = 64
	// MaxDatagram is more than any datagram holds.
	MaxDatagram = 1 << 16
	// maxDrained ends a Drain, so that one busy socket cannot starve another.
	maxDrained = 4 * BatchSize
)

// A Datagram is valid until its handler returns.
type Datagram struct {
	Data    []byte
	From    netip.Addr
	Dropped int // how many before it found the socket's buffer full; only Linux tells
}
