package simulcrypt_test

import (
	"encoding/binary"
	"encoding/hex"
	"maps"
	"net"
	"slices"
	"sync"
	"testing"
)

// ecmgTerms is the behaviour of a conventional ECMG.
type ecmgTerms struct {
	version                   byte
	lead, perMessage          int
	delayStart, repeat, minCP int // as sent
	delayStop                 int
	standIns                  map[uint16]int // the transition and AC delays, by tag
	packets, alwaysCriteria   bool
	anySystem                 bool
	maxStreams                int
	padding                   int // bytes added to each ECM
	takenChannels, takenECMID int // ids up to these are in use
	// intercept, if set, sees each CW_provision first and reports whether it has dealt with it.
	intercept func(conn net.Conn, provision message) bool
}

// mockECMG is as strict as TSDuck's about what it takes, sends tests at awkward
// moments, and puts control words into its ECMs in the clear: the CP_number,
// then the number and the control word of each period that it knows from there on.
type mockECMG struct {
	ecmgTerms
	t        *testing.T
	address  string
	listener net.Listener

	mu    sync.Mutex
	seen  []message
	conns []net.Conn
}

// allowedParams lists, by message type, the mandatory parameters and then the optional ones.
var allowedParams = map[uint16][2][]uint16{
	0x0001: {{0x0E, 0x01}},
	0x0003: {{0x0E, 0x02, 0x03, 0x04, 0x07, 0x08, 0x09, 0x0A, 0x0B, 0x0C}, {0x05, 0x06, 0x16, 0x17}},
	0x0004: {{0x0E}},
	0x0005: {{0x0E, 0x7000}},
	0x0101: {{0x0E, 0x0F, 0x19, 0x10}},
	0x0103: {{0x0E, 0x0F, 0x19, 0x11}},
	0x0104: {{0x0E, 0x0F}},
	0x0201: {{0x0E, 0x0F, 0x12, 0x14}, {0x0D, 0x13}},
}

func startECMG(t *testing.T, terms ecmgTerms) *mockECMG {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	e := &mockECMG{ecmgTerms: terms, t: t, address: listener.Addr().String(), listener: listener}
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			e.mu.Lock()
			e.conns = append(e.conns, conn)
			e.mu.Unlock()
			running.Go(func() { e.serve(conn) })
		}
	})
	t.Cleanup(func() {
		e.die()
		running.Wait()
	})
	return e
}

func (e *mockECMG) url(options string) string {
	return "tcp://" + e.address + "?super_cas_id=0x12340001" + options
}

func (e *mockECMG) hangUp() {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, conn := range e.conns {
		conn.Close()
	}
}

func (e *mockECMG) die() {
	e.listener.Close()
	e.hangUp()
}

// refuse answers a CW_provision with a stream_error.
func refuse(conn net.Conn, provision message, status int) {
	_, _ = conn.Write(encode(provision.version, 0x0106, tlv16(0x0E, provision.number(0x0E)), tlv16(0x0F, provision.number(0x0F)), tlv16(0x7000, status)))
}

func (e *mockECMG) received(kind uint16) []message {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(e.seen), func(m message) bool { return m.kind != kind })
}

func (e *mockECMG) checkSyntax(m message) {
	allowed, known := allowedParams[m.kind]
	for tag, values := range m.params {
		if !known || !slices.Contains(slices.Concat(allowed[:]...), tag) || len(values) > 1 && tag != 0x14 {
			e.t.Errorf("message 0x%04X has %d of parameter 0x%04X", m.kind, len(values), tag)
		}
	}
	for _, tag := range allowed[0] {
		if m.params[tag] == nil {
			e.t.Errorf("message 0x%04X lacks parameter 0x%04X", m.kind, tag)
		}
	}
}

func flag(set bool) byte {
	if set {
		return 1
	}
	return 0
}

func (e *mockECMG) serve(conn net.Conn) {
	defer conn.Close()
	words := map[int]map[uint16][]byte{} // by stream and period
	for {
		m, err := decode(conn)
		if err != nil {
			return
		}
		e.checkSyntax(m)
		e.mu.Lock()
		e.seen = append(e.seen, m)
		e.mu.Unlock()
		send := func(kind uint16, params ...[]byte) {
			_, _ = conn.Write(encode(e.version, kind, append(params, tlv16(0x0E, m.number(0x0E)))...))
		}
		stream := tlv16(0x0F, m.number(0x0F))
		switch {
		case m.version != e.version:
			send(0x0005, tlv16(0x7000, 0x02))
		case m.kind == 0x0001 && m.number(0x01) != 0x12340001 && !e.anySystem:
			send(0x0005, tlv16(0x7000, 0x05))
		case m.kind == 0x0001 && m.number(0x0E) <= e.takenChannels:
			send(0x0005, tlv16(0x7000, 0x13))
		case m.kind == 0x0001:
			send(0x0002)
			var standIns []byte
			for tag, delay := range e.standIns {
				standIns = append(standIns, tlv16(tag, delay)...)
			}
			send(0x0003, standIns, tlv(0x8000, 1, 2, 3), tlv(0x02, flag(e.packets)), tlv16(0x03, e.delayStart), tlv16(0x04, e.delayStop),
				tlv16(0x07, e.repeat), tlv16(0x08, e.maxStreams), tlv16(0x09, e.minCP),
				tlv(0x0A, byte(e.lead)), tlv(0x0B, byte(e.perMessage)), tlv16(0x0C, 20), tlv(0x0077, 0))
		case m.kind == 0x0101 && m.number(0x19) <= e.takenECMID:
			send(0x0106, stream, tlv16(0x7000, 0x15))
		case m.kind == 0x0101:
			if m.number(0x10) < e.minCP {
				e.t.Errorf("nominal_CP_duration is %d, below the minimum of %d", m.number(0x10), e.minCP)
			}
			words[m.number(0x0F)] = map[uint16][]byte{}
			send(0x0102, stream)
			send(0x0103, stream, tlv16(0x19, m.number(0x19)), tlv(0x11, flag(e.alwaysCriteria)))
		case m.kind == 0x0104:
			send(0x0105, stream)
		case m.kind == 0x0201 && (e.intercept == nil || !e.intercept(conn, m)):
			send(0x0102, stream)
			send(0x8123, tlv(0x8001, 9))
			send(0x0202, stream, tlv16(0x12, m.number(0x12)), tlv(0x15, e.ecm(m, words[m.number(0x0F)])...), tlv(0x8007, 7))
		}
	}
}

func (e *mockECMG) ecm(provision message, words map[uint16][]byte) []byte {
	number := uint16(provision.number(0x12))
	if got := len(provision.params[0x14]); got != e.perMessage {
		e.t.Errorf("got %d control words, want %d", got, e.perMessage)
	}
	for i, combination := range provision.params[0x14] {
		period := binary.BigEndian.Uint16(combination)
		if want := number + uint16(e.lead-e.perMessage+1+i); period != want {
			e.t.Errorf("control word %d of CP_number %d is for period %d, want %d", i, number, period, want)
		}
		words[period] = combination[2:]
	}
	body := binary.BigEndian.AppendUint16(nil, number)
	for period := number; words[period] != nil; period++ {
		body = append(body, tlv(period, words[period]...)...)
	}
	maps.DeleteFunc(words, func(period uint16, _ []byte) bool { return period == number-2 })
	ecm := section(0x80|byte(number&1), append(body, make([]byte, e.padding)...))
	if e.packets {
		return packets(ecm)
	}
	return ecm
}

// openECM reads what mockECMG wrote.
func openECM(ecm []byte) (number uint16, words map[uint16][]byte) {
	number, words = binary.BigEndian.Uint16(ecm[3:]), map[uint16][]byte{}
	for rest := ecm[5:]; len(rest) >= 4 && rest[3] != 0; rest = rest[4+rest[3]:] {
		words[binary.BigEndian.Uint16(rest)] = slices.Clone(rest[4 : 4+rest[3]])
	}
	return number, words
}

// keysInHex returns every control word that the ECMG was given.
func (e *mockECMG) keysInHex() []string {
	var keys []string
	for _, provision := range e.received(0x0201) {
		for _, combination := range provision.params[0x14] {
			keys = append(keys, hex.EncodeToString(combination[2:]))
		}
	}
	return keys
}
