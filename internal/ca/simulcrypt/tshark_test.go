package simulcrypt_test

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

// relay stands between two parties and records their messages.
type relay struct {
	address string

	mu       sync.Mutex
	server   string
	recorded []recording
}

type recording struct {
	connection int
	fromServer bool
	data       []byte
}

func startRelay(t *testing.T, server string) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	r := &relay{address: listener.Addr().String(), server: server}
	go func() {
		for connection := 0; ; connection++ {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			r.mu.Lock()
			server, err := net.Dial("tcp", r.server)
			r.mu.Unlock()
			if err != nil {
				client.Close()
				continue
			}
			go r.forward(server, client, recording{connection: connection})
			go r.forward(client, server, recording{connection: connection, fromServer: true})
		}
	}()
	return r
}

func (r *relay) redirect(server string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.server = server
}

func (r *relay) forward(to, from net.Conn, as recording) {
	defer to.Close()
	for {
		var raw bytes.Buffer
		if _, err := decode(io.TeeReader(from, &raw)); err != nil {
			return
		}
		as.data = raw.Bytes()
		r.mu.Lock()
		r.recorded = append(r.recorded, as)
		r.mu.Unlock()
		if _, err := to.Write(as.data); err != nil {
			return
		}
	}
}

func (r *relay) saw(kind uint16) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, m := range r.recorded {
		if binary.BigEndian.Uint16(m.data[1:]) == kind {
			return true
		}
	}
	return false
}

// pcap returns a capture of raw IPv4 with one TCP segment for each message, to port 2222.
func pcap(relays ...*relay) (file []byte, messages int) {
	be := binary.BigEndian
	for _, word := range []uint32{0xA1B2C3D4, 2<<16 | 4, 0, 0, 1 << 17, 101} {
		file = be.AppendUint32(file, word)
	}
	for i, r := range relays {
		r.mu.Lock()
		defer r.mu.Unlock()
		sent := map[[2]uint16]uint32{}
		for _, m := range r.recorded {
			ports := [2]uint16{uint16(50000 + 100*i + m.connection), 2222}
			if m.fromServer {
				ports[0], ports[1] = ports[1], ports[0]
			}
			size := uint32(40 + len(m.data))
			for _, word := range []uint32{
				uint32(messages), 0, size, size,
				0x4500<<16 | size, 0, 64<<24 | 6<<16, 0x7F000001, 0x7F000001,
				uint32(ports[0])<<16 | uint32(ports[1]), sent[ports], sent[[2]uint16{ports[1], ports[0]}], 0x5018FFFF, 0,
			} {
				file = be.AppendUint32(file, word)
			}
			file = append(file, m.data...)
			sent[ports] += uint32(len(m.data))
			messages++
		}
	}
	return file, messages
}

func TestTsharkDecodesOurConversations(t *testing.T) {
	t.Parallel()
	tshark := testenv.Program(t, "tshark")
	mux, muxAddress, _ := openMux(t, "0")
	toMux := startRelay(t, muxAddress)
	feed := generate(t, "0", toMux.address)
	toFeed := startRelay(t, feed.address)
	toMock := startRelay(t, startECMG(t, ecmgTerms{version: 3, lead: 1, perMessage: 2}).address)

	for _, url := range []string{toFeed.address + ladderID, toMock.address + "?super_cas_id=0x12340001&access_criteria=C0FFEE"} {
		scs := dial(t, url, mux)
		for _, services := range [][]uint16{{1}, nil} {
			_, err := scs.OpenECMs(services).ECM(t.Context(), request(scs, 0))
			check(t, err)
		}
		eventually(t, "tests and EMMs have gone by", func() bool { return toFeed.saw(0x0002) && toMux.saw(0x0211) })
		scs.Close()
	}
	bare := connect(t, toFeed.address, tlv16(0x0E, 1))
	bare.send(0x0001, tlv32(1, 0xFF000000))
	bare.expect(0x0003)
	bare.send(0x0101, tlv16(0x0F, 1), tlv16(0x19, 1), tlv16(0x10, 100))
	bare.expect(0x0103)
	bare.send(0x0201, tlv16(0x0F, 1), tlv16(0x12, 0), tlv(0x14, make([]byte, 10)...))
	bare.expect(0x0106)
	wrong := openEMMG(t, toMux.address, 0x12340000, 0, 0)
	wrong.send(0x0111, tlv16(4, 2))
	wrong.expect(0x0116)
	wrong.send(0x0011, tlv(2, 0))
	wrong.expect(0x0015)
	feed.stop()
	eventually(t, "the channels are closed", func() bool { return toMux.saw(0x0014) && toFeed.saw(0x0004) })

	capture, messages := pcap(toFeed, toMock, toMux)
	decoder := exec.Command(tshark, "-n", "-r", "-", "-d", "tcp.port==2222,simulcrypt",
		"-T", "fields", "-e", "simulcrypt.message.type", "-e", "_ws.malformed", "-e", "_ws.expert.message")
	decoder.Stdin = bytes.NewReader(capture)
	out, err := decoder.Output()
	check(t, err)
	lines := strings.Split(strings.TrimSpace(string(out)), "\n")
	for i, line := range lines {
		if len(strings.Fields(line)) != 1 || !strings.HasPrefix(line, "0x") {
			t.Errorf("message %d decodes as %q", i, line)
		}
	}
	if len(lines) != messages {
		t.Errorf("tshark finds %d messages of %d", len(lines), messages)
	}
	for kind := range strings.FieldsSeq(`0001 0002 0003 0004 0005 0101 0102 0103 0104 0105 0106 0201 0202
		0011 0013 0014 0015 0111 0113 0114 0115 0116 0117 0118 0211`) {
		if !strings.Contains(string(out), "0x"+kind) {
			t.Errorf("the conversations lack message 0x%s", kind)
		}
	}
}
