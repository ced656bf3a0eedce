//go:build !linux

package socket

import (
	"bytes"
	"net"
	"net/netip"

	"github.com/keyladder/keyladder/internal/transport/await"
)

// A Receiver takes datagrams from a socket, one for each system call.
type Receiver struct {
	conn     *net.UDPConn
	capacity int
	arrived  chan Datagram
	err      error // set before arrived is closed
}

// NewReceiver takes conn over, and wakes waiter for each datagram.
func NewReceiver(conn *net.UDPConn, bufferSize int, waiter *await.Waiter) (*Receiver, error) {
	// Some systems refuse a size above their limit, where Linux lowers it.
	for conn.SetReadBuffer(bufferSize) != nil && bufferSize > MaxDatagram {
		bufferSize /= 2
	}
	r := &Receiver{conn: conn, capacity: bufferSize, arrived: make(chan Datagram, 2*maxDrained)}
	go r.listen(waiter)
	return r, nil
}

func (r *Receiver) listen(waiter *await.Waiter) {
	defer waiter.Wake()
	defer close(r.arrived)
	for buffer := make([]byte, MaxDatagram); ; waiter.Wake() {
		n, from, err := r.conn.ReadFromUDPAddrPort(buffer)
		if r.err = err; err != nil {
			return
		}
		r.arrived <- Datagram{Data: bytes.Clone(buffer[:n]), From: from.Addr().Unmap().WithZone("")}
	}
}

// Capacity returns about how many bytes can wait in the socket.
func (r *Receiver) Capacity() int { return r.capacity }

// Drain handles the datagrams that are there, without waiting, and reports whether it left some.
func (r *Receiver) Drain(handle func(Datagram)) (more bool, err error) {
	for range maxDrained {
		select {
		case datagram, open := <-r.arrived:
			if !open {
				return false, r.err
			}
			handle(datagram)
		default:
			return false, nil
		}
	}
	return true, nil
}

// Close releases the socket.
func (r *Receiver) Close() error {
	err := r.conn.Close()
	for range r.arrived { //nolint:revive // listen may be waiting for room
	}
	return err
}

// A Sender sends datagrams from a socket, one for each system call.
type Sender struct {
	conn *net.UDPConn
	host netip.Addr
}

// NewSender takes conn over. It sends to ports of one host.
func NewSender(conn *net.UDPConn, host netip.Addr, _ bool) (*Sender, error) {
	return &Sender{conn, host}, nil
}

// Send sends datagrams, and returns how many went.
func (s *Sender) Send(datagrams [][]byte, port uint16) (sent int, err error) {
	for i, datagram := range datagrams {
		if _, err := s.conn.WriteToUDPAddrPort(datagram, netip.AddrPortFrom(s.host, port)); err != nil {
			return i, err
		}
	}
	return len(datagrams), nil
}

// Close releases the socket.
func (s *Sender) Close() error { return s.conn.Close() }
