package transport

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// growPipe raises a pipe's capacity to 1 MiB, the most that a user may ask for
// by default, and returns the capacity. Any other file is left alone.
func growPipe(file *os.File) int {
	capacity := 64 << 10
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if size, err := unix.FcntlInt(fd, unix.F_SETPIPE_SZ, 1<<20); err == nil {
				capacity = size
			}
		})
	}
	return capacity
}

// message is the kernel's struct mmsghdr. The batch calls of x/net allocate for
// each datagram, so recvmmsg and sendmmsg are called here.
type message struct {
	header unix.Msghdr
	length uint32
}

func transfer(call, fd uintptr, messages []message) (int, syscall.Errno) {
	for {
		n, _, errno := unix.Syscall6(call, fd, uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), unix.MSG_DONTWAIT, 0, 0)
		if errno != unix.EINTR {
			return int(n), errno
		}
	}
}

// dropCount is the control message that SO_RXQ_OVFL adds once the kernel has dropped a datagram.
type dropCount struct {
	header unix.Cmsghdr
	total  uint32
}

type batchReader struct {
	raw      syscall.RawConn
	messages [batchSize]message
	vectors  [batchSize]unix.Iovec
	senders  [batchSize]unix.RawSockaddrInet6
	drops    [batchSize]dropCount
	buffers  []byte // only the pages that datagrams reach take memory
	dropped  uint32

	// The arguments and results of drain. A closure over them would be allocated at each call.
	drainFunc func(fd uintptr) bool
	handle    func([]byte, netip.Addr)
	room      int
	errno     syscall.Errno
}

func newBatchReader(conn *net.UDPConn, bufferSize int) (*batchReader, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	// Each option is an improvement that the input can do without.
	err = raw.Control(func(socket uintptr) {
		fd := int(socket)
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, bufferSize) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, bufferSize)
		}
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1)
		// By default a socket also gets the groups that other sockets have joined.
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
	})
	r := &batchReader{raw: raw, buffers: make([]byte, batchSize*maxDatagram)}
	r.drainFunc = r.drain
	for i := range r.messages {
		r.vectors[i].Base = &r.buffers[i*maxDatagram]
		r.vectors[i].SetLen(maxDatagram)
		header := &r.messages[i].header
		header.Iov, header.Iovlen = &r.vectors[i], 1
		header.Name = (*byte)(unsafe.Pointer(&r.senders[i]))
		header.Control = (*byte)(unsafe.Pointer(&r.drops[i]))
		r.reset(i)
	}
	return r, err
}

func (r *batchReader) reset(i int) {
	r.messages[i].header.Namelen = unix.SizeofSockaddrInet6
	r.messages[i].header.SetControllen(int(unsafe.Sizeof(dropCount{})))
}

// receive waits for a datagram, then handles all that are there, up to about
// room bytes. It returns how many the kernel has dropped since the last call.
func (r *batchReader) receive(room int, handle func([]byte, netip.Addr)) (dropped uint32, err error) {
	before := r.dropped
	r.room, r.handle, r.errno = room, handle, 0
	if err = r.raw.Read(r.drainFunc); err == nil && r.errno != 0 {
		err = os.NewSyscallError("recvmmsg", r.errno)
	}
	return r.dropped - before, err
}

func (r *batchReader) drain(fd uintptr) (done bool) {
	for {
		n, errno := transfer(unix.SYS_RECVMMSG, fd, r.messages[:])
		if errno == unix.EAGAIN {
			return done
		}
		if r.errno = errno; errno != 0 {
			return true
		}
		for i := range n {
			if r.messages[i].header.Controllen > 0 && r.drops[i].header.Type == unix.SO_RXQ_OVFL {
				r.dropped = r.drops[i].total
			}
			length := int(r.messages[i].length)
			r.handle(r.buffers[i*maxDatagram:][:length], addressOf(&r.senders[i]))
			r.room -= max(length, 1)
			r.reset(i)
		}
		if done = true; n < batchSize || r.room <= 0 {
			return true
		}
	}
}

func addressOf(raw *unix.RawSockaddrInet6) netip.Addr {
	if raw.Family == unix.AF_INET {
		return netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(raw)).Addr)
	}
	return netip.AddrFrom16(raw.Addr).Unmap()
}

type batchWriter struct {
	raw      syscall.RawConn
	messages [batchSize]message
	vectors  [batchSize]unix.Iovec
	to       unix.RawSockaddrInet6

	// The arguments and results of flush.
	flushFunc func(fd uintptr) bool
	unsent    []message
	errno     syscall.Errno
}

func newBatchWriter(conn *net.UDPConn, to netip.AddrPort) (*batchWriter, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	w := &batchWriter{raw: raw}
	w.flushFunc = w.flush
	port := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, to.Port()))
	if to.Addr().Is4() {
		*(*unix.RawSockaddrInet4)(unsafe.Pointer(&w.to)) = unix.RawSockaddrInet4{Family: unix.AF_INET, Port: port, Addr: to.Addr().As4()}
	} else {
		w.to = unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: port, Addr: to.Addr().As16()}
		if zone, err := net.InterfaceByName(to.Addr().Zone()); err == nil {
			w.to.Scope_id = uint32(zone.Index)
		}
	}
	for i := range w.messages {
		header := &w.messages[i].header
		header.Iov, header.Iovlen = &w.vectors[i], 1
		header.Name, header.Namelen = (*byte)(unsafe.Pointer(&w.to)), unix.SizeofSockaddrInet6
	}
	return w, nil
}

func (w *batchWriter) send(datagrams [][]byte) (sent int, err error) {
	for i, datagram := range datagrams {
		w.vectors[i].Base = &datagram[0]
		w.vectors[i].SetLen(len(datagram))
	}
	w.unsent, w.errno = w.messages[:len(datagrams)], 0
	if err = w.raw.Write(w.flushFunc); err == nil && w.errno != 0 {
		err = w.errno
	}
	return len(datagrams) - len(w.unsent), err
}

func (w *batchWriter) flush(fd uintptr) (done bool) {
	for len(w.unsent) > 0 {
		n, errno := transfer(unix.SYS_SENDMMSG, fd, w.unsent)
		if errno == unix.EAGAIN {
			return false
		}
		if w.errno = errno; errno != 0 {
			break
		}
		w.unsent = w.unsent[n:]
	}
	return true
}
