package simulcrypt_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"regexp"
	"sync"
	"testing"
	"time"
)

// The peers in these tests share no code with the product, and use the
// standard's numbers as they stand.

const longWait = 30 * time.Second

type message struct {
	version byte
	kind    uint16
	params  map[uint16][][]byte
}

func (m message) first(tag uint16) []byte {
	if len(m.params[tag]) == 0 {
		return nil
	}
	return m.params[tag][0]
}

// number returns a parameter's value, or -1 if it is absent.
func (m message) number(tag uint16) int {
	if len(m.params[tag]) == 0 {
		return -1
	}
	n := 0
	for _, b := range m.first(tag) {
		n = n<<8 | int(b)
	}
	return n
}

func tlv(tag uint16, value ...byte) []byte {
	return append([]byte{byte(tag >> 8), byte(tag), byte(len(value) >> 8), byte(len(value))}, value...)
}

func tlv16(tag uint16, v int) []byte { return tlv(tag, byte(v>>8), byte(v)) }

func tlv32(tag uint16, v uint32) []byte { return tlv(tag, binary.BigEndian.AppendUint32(nil, v)...) }

func encode(version byte, kind uint16, params ...[]byte) []byte {
	return append([]byte{version}, tlv(kind, bytes.Join(params, nil)...)...)
}

func decode(r io.Reader) (message, error) {
	var header [5]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return message{}, err
	}
	body := make([]byte, binary.BigEndian.Uint16(header[3:]))
	if _, err := io.ReadFull(r, body); err != nil {
		return message{}, err
	}
	m := message{header[0], binary.BigEndian.Uint16(header[1:]), map[uint16][][]byte{}}
	for len(body) > 0 {
		tag, end := binary.BigEndian.Uint16(body), 4+int(binary.BigEndian.Uint16(body[2:]))
		m.params[tag], body = append(m.params[tag], body[4:end]), body[end:]
	}
	return m, nil
}

// peer is a client that a test drives by hand.
type peer struct {
	net.Conn
	t       *testing.T
	address []byte // opens every message
}

func connect(t *testing.T, to string, address ...[]byte) peer {
	t.Helper()
	conn, err := net.Dial("tcp", to)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(longWait)))
	return peer{conn, t, bytes.Join(address, nil)}
}

func (p peer) message(kind uint16, params ...[]byte) []byte {
	return encode(3, kind, append([][]byte{p.address}, params...)...)
}

func (p peer) send(kind uint16, params ...[]byte) {
	p.t.Helper()
	_, err := p.Write(p.message(kind, params...))
	check(p.t, err)
}

func (p peer) expect(kind uint16) message {
	p.t.Helper()
	m, err := decode(p)
	if err != nil || m.kind != kind {
		p.t.Fatalf("got message 0x%04X with status %#x, %v; want 0x%04X", m.kind, m.number(0x7000), err, kind)
	}
	return m
}

func (p peer) expectError(kind uint16, status int) message {
	p.t.Helper()
	m := p.expect(kind)
	if m.number(0x7000) != status {
		p.t.Fatalf("got error 0x%04X, want 0x%04X", m.number(0x7000), status)
	}
	return m
}

// openEMMG sets up channel 1 and stream 1 with a MUX.
func openEMMG(t *testing.T, mux string, client uint32, dataID int, packetFlag byte) peer {
	t.Helper()
	p := connect(t, mux, tlv32(1, client), tlv16(3, 1))
	p.send(0x0011, tlv(2, packetFlag))
	p.expect(0x0013)
	p.send(0x0111, tlv16(4, 1), tlv16(8, dataID), tlv(7, 0))
	p.expect(0x0113)
	return p
}

// sync returns once the MUX has handled all that was sent before.
func (p peer) sync() {
	p.t.Helper()
	p.send(0x0112, tlv16(4, 1))
	p.expect(0x0113)
}

func section(tableID byte, body []byte) []byte {
	return append([]byte{tableID, 0x70 | byte(len(body)>>8), byte(len(body))}, body...)
}

// packets puts one section into packets as TSDuck does: PID 0x1FFF, and no counting.
func packets(section []byte) []byte {
	var out []byte
	for rest, start := append([]byte{0}, section...), byte(0x40); len(rest) > 0; start = 0 {
		packet := append([]byte{0x47, start | 0x1F, 0xFF, 0x10}, bytes.Repeat([]byte{0xFF}, 184)...)
		rest = rest[copy(packet[4:], rest):]
		out = append(out, packet...)
	}
	return out
}

// freeAddress avoids the ports that the kernel hands out, so that no other
// socket takes this one while it is unbound.
func freeAddress(t *testing.T) string {
	for try := 0; ; try++ {
		listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", 2000+rand.IntN(8000)))
		if err == nil || try == 100 {
			check(t, err)
			defer listener.Close()
			return listener.Addr().String()
		}
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Since(began) > longWait {
			t.Fatal("gave up waiting until", what)
		}
	}
}

// transcript collects a log or a command's output.
type transcript struct {
	mu   sync.Mutex
	text []byte
}

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text = append(l.text, p...)
	return len(p), nil
}

func (l *transcript) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return string(l.text)
}

func (l *transcript) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

// await waits for the pattern, and returns its last group.
func (l *transcript) await(t *testing.T, pattern string) string {
	t.Helper()
	var match []string
	defer func() {
		if match == nil {
			t.Log(l.String())
		}
	}()
	re := regexp.MustCompile(pattern)
	eventually(t, "the log says "+pattern, func() bool {
		match = re.FindStringSubmatch(l.String())
		return match != nil
	})
	return match[len(match)-1]
}

const listening = `is listening\W+address\W+(127\.0\.0\.1:\d+)`

var quiet = slog.New(slog.DiscardHandler)
