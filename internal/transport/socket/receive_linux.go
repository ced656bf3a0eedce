package socket

import (
	"net"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/keyladder/keyladder/internal/transport/await"
)

// message is the kernel's struct mmsghdr. The batch calls of x/net allocate for
// each datagram, so recvmmsg and sendmmsg are called here.
type message struct {
	header unix.Msghdr
	length uint32
}

// transfer never blocks, so the scheduler need not know of it.
func transfer(call, fd uintptr, messages []message) (int, syscall.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), unix.MSG_DONTWAIT, 0, 0)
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

// stride is no power of two, or all buffers would compete for the same lines of the cache.
const stride = MaxDatagram + 1344

// A Receiver takes datagrams from a socket.
type Receiver struct {
	file     *os.File
	fd       uintptr
	capacity int
	messages [BatchSize]message
	vectors  [BatchSize]unix.Iovec
	senders  [BatchSize]unix.RawSockaddrInet6
	drops    [BatchSize]dropCount
	buffers  []byte // only the pages that datagrams reach take memory
	dropped  uint32
}

// NewReceiver takes conn over, even if it fails, and has waiter watch it.
func NewReceiver(conn *net.UDPConn, bufferSize int, waiter *await.Waiter) (*Receiver, error) {
	file, err := await.Detach(conn)
	if err != nil {
		return nil, err
	}
	r := &Receiver{file: file, fd: file.Fd(), buffers: make([]byte, BatchSize*stride)}
	waiter.Watch(r.fd)

	// Each option is an improvement that the input can do without.
	fd := int(r.fd)
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, bufferSize) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, bufferSize)
	}
	granted, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	r.capacity = granted / 2 // the kernel's own records take the rest
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1)
	// By default a socket also gets the groups that other sockets have joined.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)

	for i := range r.messages {
		r.vectors[i].Base = &r.buffers[i*stride]
		r.vectors[i].SetLen(MaxDatagram)
		header := &r.messages[i].header
		header.Iov, header.Iovlen = &r.vectors[i], 1
		header.Name = (*byte)(unsafe.Pointer(&r.senders[i]))
		header.Control = (*byte)(unsafe.Pointer(&r.drops[i]))
		r.reset(i)
	}
	return r, nil
}

func (r *Receiver) reset(i int) {
	r.messages[i].header.Namelen = unix.SizeofSockaddrInet6
	r.messages[i].header.SetControllen(int(unsafe.Sizeof(dropCount{})))
}

// Capacity returns about how many bytes can wait in the socket.
func (r *Receiver) Capacity() int { return r.capacity }

// Drain handles the datagrams that are there, without waiting, and reports whether it left some.
func (r *Receiver) Drain(handle func(Datagram)) (more bool, err error) {
	for range maxDrained / BatchSize {
		n, errno := transfer(unix.SYS_RECVMMSG, r.fd, r.messages[:])
		if errno == unix.EAGAIN {
			return false, nil
		}
		if errno != 0 {
			return false, errno
		}
		for i := range n {
			before := r.dropped
			if r.messages[i].header.Controllen > 0 && r.drops[i].header.Type == unix.SO_RXQ_OVFL {
				r.dropped = r.drops[i].total
			}
			handle(Datagram{r.buffers[i*stride:][:r.messages[i].length], addressOf(&r.senders[i]), int(r.dropped - before)})
			r.reset(i)
		}
		if n < BatchSize {
			return false, nil
		}
	}
	return true, nil
}

// Close releases the socket. No Drain may be under way, or follow.
func (r *Receiver) Close() error { return r.file.Close() }

func addressOf(raw *unix.RawSockaddrInet6) netip.Addr {
	if raw.Family == unix.AF_INET {
		return netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(raw)).Addr)
	}
	return netip.AddrFrom16(raw.Addr).Unmap()
}
