package socket

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/keyladder/keyladder/internal/transport/await"
)

// maxSegmented is the most that one message may hold for the kernel to cut up.
const maxSegmented = 65000

// segmentSize is the control message that asks for segmentation offload.
type segmentSize struct {
	header unix.Cmsghdr
	bytes  uint16
}

// A Sender sends datagrams from a socket. With segmentation offload, a run of
// them that have one size passes through the network stack as one.
type Sender struct {
	file     *os.File
	raw      syscall.RawConn
	offload  bool
	to       unix.RawSockaddrInet6
	messages [BatchSize]message
	vectors  [BatchSize]unix.Iovec
	sizes    [BatchSize]segmentSize

	// The arguments and results of flush. A closure over them would be allocated at each call.
	flushFunc func(fd uintptr)
	unsent    []message
	errno     syscall.Errno
}

// NewSender takes conn over, even if it fails. It sends to ports of one host.
func NewSender(conn *net.UDPConn, host netip.Addr, offload bool) (*Sender, error) {
	file, err := await.Detach(conn)
	if err != nil {
		return nil, err
	}
	s := &Sender{file: file}
	s.flushFunc = s.flush
	if s.raw, err = file.SyscallConn(); err != nil {
		file.Close()
		return nil, err
	}
	// A kernel that does not know the option would send a run as one datagram.
	_, err = unix.GetsockoptInt(int(file.Fd()), unix.SOL_UDP, unix.UDP_SEGMENT)
	s.offload = offload && err == nil

	if host.Is4() {
		*(*unix.RawSockaddrInet4)(unsafe.Pointer(&s.to)) = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: host.As4()}
	} else {
		s.to = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: host.As16()}
		if zone, err := net.InterfaceByName(host.Zone()); err == nil {
			s.to.Scope_id = uint32(zone.Index)
		}
	}
	for i := range s.messages {
		header := &s.messages[i].header
		header.Name, header.Namelen = (*byte)(unsafe.Pointer(&s.to)), unix.SizeofSockaddrInet6
		header.Control = (*byte)(unsafe.Pointer(&s.sizes[i]))
		s.sizes[i].header = unix.Cmsghdr{Level: unix.SOL_UDP, Type: unix.UDP_SEGMENT}
		s.sizes[i].header.SetLen(unix.CmsgLen(2))
	}
	return s, nil
}

// Send sends up to BatchSize datagrams, none of them empty, and returns how many went.
func (s *Sender) Send(datagrams [][]byte, port uint16) (sent int, err error) {
	binary.BigEndian.PutUint16((*[2]byte)(unsafe.Pointer(&s.to.Port))[:], port)
	sent, err = s.send(datagrams, s.offload)
	if err == nil || len(s.unsent) == 0 || s.unsent[0].header.Iovlen == 1 {
		return sent, err
	}
	// Some routes cannot offload, such as IPsec and those with a small MTU.
	rest, err := s.send(datagrams[sent:], false)
	if err == nil {
		s.offload = false
	}
	return sent + rest, err
}

func (s *Sender) send(datagrams [][]byte, offload bool) (sent int, err error) {
	for i, datagram := range datagrams {
		s.vectors[i].Base = &datagram[0]
		s.vectors[i].SetLen(len(datagram))
	}
	count := 0
	for first := 0; first < len(datagrams); count++ {
		header, run := &s.messages[count].header, 1
		if offload {
			run = runLength(datagrams[first:])
		}
		header.Iov = &s.vectors[first]
		header.SetIovlen(run)
		if header.SetControllen(0); run > 1 {
			s.sizes[count].bytes = uint16(len(datagrams[first]))
			header.SetControllen(unix.CmsgSpace(2))
		}
		first += run
	}
	s.unsent, s.errno = s.messages[:count], 0
	if err = s.raw.Control(s.flushFunc); err == nil && s.errno != 0 {
		err = s.errno
	}
	sent = len(datagrams)
	for i := range s.unsent {
		sent -= int(s.unsent[i].header.Iovlen)
	}
	return sent, err
}

// runLength counts the datagrams that can go as one: only the last may be shorter.
func runLength(datagrams [][]byte) int {
	size := len(datagrams[0])
	most := min(len(datagrams), maxSegmented/size)
	n := 1
	for n < most && len(datagrams[n-1]) == size && len(datagrams[n]) <= size {
		n++
	}
	return n
}

func (s *Sender) flush(fd uintptr) {
	for len(s.unsent) > 0 && s.errno == 0 {
		switch n, errno := transfer(unix.SYS_SENDMMSG, fd, s.unsent); errno {
		case 0:
			s.unsent = s.unsent[n:]
		case unix.EAGAIN:
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, -1) // the next try tells
		default:
			s.errno = errno
		}
	}
}

// Close releases the socket.
func (s *Sender) Close() error { return s.file.Close() }
