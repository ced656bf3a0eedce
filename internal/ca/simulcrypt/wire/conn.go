package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// Patience is how long a peer may take to connect, to answer, to finish a
// message that it has begun, or to take one of ours.
const Patience = 5 * time.Second

// What a message that does no useful work costs its sender, who has 4000 to
// spend at once and 1000 more each second.
const (
	CostOfChatter = 1   // a test, a set-up, a message that is skipped
	CostOfFault   = 100 // a message that is refused
)

// Why a connection ends, or is silent.
var (
	ErrIdle     = errors.New("no answer in time")
	ErrHungUp   = errors.New("the peer closed the connection")
	ErrStalled  = errors.New("the peer stalled in the middle of a message")
	ErrFlooding = errors.New("the peer floods the connection")
)

// Conn is one connection, and so one channel. One goroutine may receive while
// any number send.
type Conn struct {
	Interface
	socket net.Conn
	in     *bufio.Reader
	credit *rate.Limiter

	sending sync.Mutex
	version uint8
	address []Param
}

// NewConn speaks the interface over the socket.
func NewConn(socket net.Conn, i Interface) *Conn {
	return &Conn{
		Interface: i,
		socket:    socket,
		in:        bufio.NewReader(socket),
		credit:    rate.NewLimiter(1000, 4000),
	}
}

// Peer returns the address of the other end.
func (c *Conn) Peer() net.Addr { return c.socket.RemoteAddr() }

// Address sets the version of each message sent from now on, and the parameters
// that open it and name the channel.
func (c *Conn) Address(version uint8, channel ...Param) {
	c.sending.Lock()
	defer c.sending.Unlock()
	c.version, c.address = version, channel
}

// Send sends a message about the channel.
func (c *Conn) Send(kind Kind, params ...Param) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	m := Message{Version: c.version, Type: uint16(kind) + c.typeOffset()}
	m.Params = append(append(m.Params, c.address...), params...)
	data, err := m.Marshal()
	if err != nil {
		return err
	}
	if err := c.socket.SetWriteDeadline(time.Now().Add(Patience)); err != nil {
		return err
	}
	_, err = c.socket.Write(data)
	return err
}

// SendStream sends a message about one stream.
func (c *Conn) SendStream(kind Kind, stream uint16, params ...Param) error {
	return c.Send(kind, append([]Param{Uint16(c.StreamTag(), stream)}, params...)...)
}

// Receive returns the next message, or ErrIdle if none begins by the deadline;
// the zero time is no deadline. A *Refusal comes with what could be read. After
// ErrIdle and InvalidMessage the connection is still in step.
func (c *Conn) Receive(deadline time.Time) (Message, error) {
	if err := c.socket.SetReadDeadline(deadline); err != nil {
		return Message{}, err
	}
	first, err := c.in.Peek(1)
	if err != nil {
		return Message{}, readError(err, ErrIdle)
	}
	if version := first[0]; version != Version2 && version != Version3 {
		// The length may be junk too, so take only what has come.
		arrived, _ := c.in.Peek(c.in.Buffered())
		m, _ := Parse(arrived)
		return m, &Refusal{Fault: UnsupportedVersion}
	}
	if err := c.socket.SetReadDeadline(time.Now().Add(Patience)); err != nil {
		return Message{}, err
	}
	header, err := c.in.Peek(headerSize)
	if err != nil {
		return Message{}, readError(err, ErrStalled)
	}
	data := make([]byte, headerSize+int(binary.BigEndian.Uint16(header[3:])))
	if _, err := io.ReadFull(c.in, data); err != nil {
		return Message{}, readError(err, ErrStalled)
	}
	return Parse(data)
}

func readError(err, onTimeout error) error {
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return onTimeout
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return ErrHungUp
	}
	if socket, ok := errors.AsType[*net.OpError](err); ok && socket.Op == "read" {
		return fmt.Errorf("%w (%w)", ErrHungUp, socket.Err)
	}
	return err
}

// Charge makes the peer pay for the message just received, and returns
// ErrFlooding once it cannot. Only the receiving goroutine calls it.
func (c *Conn) Charge(cost int) error {
	if !c.credit.AllowN(time.Now(), cost) {
		return ErrFlooding
	}
	return nil
}

// Close ends the connection at once.
func (c *Conn) Close() { c.socket.Close() }

// Linger ends the connection after the peer has had a moment to read our last
// words, which closing over unread input would destroy.
func (c *Conn) Linger() {
	const maxUnread = 4 << 20
	if c.closeWrite() {
		_ = c.socket.SetReadDeadline(time.Now().Add(time.Second))
		_, _ = io.CopyN(io.Discard, c.socket, maxUnread)
	}
	c.Close()
}

// closeWrite tells the peer that no more will come, and reports whether it could.
func (c *Conn) closeWrite() bool {
	half, ok := c.socket.(interface{ CloseWrite() error })
	return ok && half.CloseWrite() == nil
}
