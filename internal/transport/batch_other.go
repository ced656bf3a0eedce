//go:build !linux

package transport

import (
	"net"
	"net/netip"
	"os"
)

// growPipe returns the capacity that pipes usually have; only Linux can raise it.
func growPipe(*os.File) int { return 16 << 10 }

// A batchReader takes one datagram for each system call.
type batchReader struct {
	conn   *net.UDPConn
	buffer [maxDatagram]byte
}

func newBatchReader(conn *net.UDPConn, bufferSize int) (*batchReader, error) {
	// Some systems refuse a size above their limit, where Linux lowers it.
	for conn.SetReadBuffer(bufferSize) != nil && bufferSize > maxDatagram {
		bufferSize /= 2
	}
	return &batchReader{conn: conn}, nil
}

func (r *batchReader) receive(_ int, handle func([]byte, netip.Addr)) (dropped uint32, err error) {
	n, from, err := r.conn.ReadFromUDPAddrPort(r.buffer[:])
	if err == nil {
		handle(r.buffer[:n], from.Addr().Unmap().WithZone(""))
	}
	return 0, err
}

// A batchWriter sends one datagram for each system call.
type batchWriter struct {
	conn *net.UDPConn
	to   netip.AddrPort
}

func newBatchWriter(conn *net.UDPConn, to netip.AddrPort) (*batchWriter, error) {
	return &batchWriter{conn, to}, nil
}

func (w *batchWriter) send(datagrams [][]byte) (sent int, err error) {
	for i, datagram := range datagrams {
		if _, err := w.conn.WriteToUDPAddrPort(datagram, w.to); err != nil {
			return i, err
		}
	}
	return len(datagrams), nil
}
