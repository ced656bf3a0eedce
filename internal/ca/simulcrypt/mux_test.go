package simulcrypt_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

func openMux(t *testing.T, url string) (mux *simulcrypt.Mux, address string, log *transcript) {
	t.Helper()
	config, err := simulcrypt.ParseMuxConfig(url)
	check(t, err)
	log = new(transcript)
	mux, err = simulcrypt.OpenMux(config, log.logger())
	check(t, err)
	t.Cleanup(mux.Close)
	return mux, log.await(t, listening), log
}

func drain(source ca.EMMSource) []ts.Section {
	var all []byte
	for next := source.Next(0); next != nil; next = source.Next(0) {
		all = append(all, next...)
	}
	for i, p := range slices.Collect(tstest.Packets(all)) {
		p.SetContinuity(uint8(i))
	}
	return tstest.Sections(all, ts.NullPID)
}

func emm(n, size int) []byte { return section(0x82+byte(n%14), bytes.Repeat([]byte{byte(n)}, size)) }

func TestMuxTakesBothFormsOverTCPAndUDP(t *testing.T) {
	for _, name := range []string{"sections over TCP", "packets over TCP", "sections over UDP", "packets over UDP"} {
		t.Run(name, func(t *testing.T) {
			mux, address, _ := openMux(t, "0")
			inPackets := strings.HasPrefix(name, "packets")
			emmg := openEMMG(t, address, 0x12340007, 5, flag(inPackets))
			want := [][]byte{emm(0, 10), emm(0, 10), emm(1, 180), emm(2, 181), emm(3, 4093), emm(4, 0)}
			datagrams := [][]byte{slices.Concat(want[:3]...), nil, want[3], want[4], want[5]}
			if inPackets {
				var all []byte
				for _, section := range want {
					all = append(all, packets(section)...)
				}
				datagrams = slices.Collect(slices.Chunk(all, 2*188))
			}
			out := net.Conn(emmg)
			if strings.HasSuffix(name, "UDP") {
				var err error
				out, err = net.Dial("udp", address)
				check(t, err)
				defer out.Close()
			}
			for _, datagram := range datagrams {
				_, err := out.Write(encode(3, 0x0211, tlv32(1, 0x12340007), tlv16(8, 5), tlv(0x8001), tlv(5, datagram...)))
				check(t, err)
			}
			source := mux.Sources()[0]
			var got []ts.Section
			eventually(t, "all EMMs have come", func() bool {
				got = append(got, drain(source)...)
				return len(got) >= len(want)
			})
			if !slices.EqualFunc(got, want, func(a ts.Section, b []byte) bool { return bytes.Equal(a, b) }) || source.SystemID() != 0x1234 {
				t.Errorf("system 0x%04X sends %x", source.SystemID(), got)
			}
		})
	}
}

func TestMuxKeepsAnEMMGWithinItsBandwidth(t *testing.T) {
	mux, address, _ := openMux(t, "tcp://:0?bandwidth=64")
	emmg := openEMMG(t, address, 0x12340000, 0, 0)
	for _, c := range []struct{ asked, granted int }{{-1, 64}, {5000, 64}, {8, 8}, {-1, 8}} {
		params := [][]byte{tlv16(4, 1)}
		if c.asked >= 0 {
			params = append(params, tlv16(6, c.asked))
		}
		emmg.send(0x0117, params...)
		if got := emmg.expect(0x0118).number(6); got != c.granted || mux.Sources()[0].Bitrate() != 1000*got {
			t.Fatalf("asking for %d gets %d, want %d", c.asked, got, c.granted)
		}
	}
	for n := range 10 {
		emmg.send(0x0211, tlv16(4, 1), tlv16(8, 0), tlv(5, emm(n, 4000)...))
	}
	emmg.expectError(0x0116, 0x000F)
	if got := len(drain(mux.Sources()[0])); got < 4 || got > 6 {
		t.Errorf("%d sections of 4 kB got through at 1 kB/s", got)
	}
}

func TestMuxDropsTheOldestWhenTheStreamStandsStill(t *testing.T) {
	mux, address, log := openMux(t, "tcp://:0?bandwidth=8")
	emmg := openEMMG(t, address, 0x12340000, 0, 0)
	emmg.send(0x0211, tlv16(4, 1), tlv16(8, 0), tlv(5, bytes.Repeat(emm(0, 0), 4000)...), tlv(5, emm(1, 9)...))
	emmg.expectError(0x0116, 0x000F)
	if got := drain(mux.Sources()[0]); len(got) > 2000 || !bytes.Equal(got[len(got)-1], emm(1, 9)) {
		t.Errorf("the queue held %d sections", len(got))
	}
	log.await(t, "dropped the oldest EMMs")
}

func TestASourceOutlivesItsConnection(t *testing.T) {
	mux, address, log := openMux(t, "0")
	first := openEMMG(t, address, 0x12340000, 0, 0)
	source := mux.Sources()[0]

	second := connect(t, address, first.address)
	second.send(0x0011, tlv(2, 0))
	second.expect(0x0013)
	second.send(0x0111, tlv16(4, 1), tlv16(8, 0), tlv(7, 0))
	second.expectError(0x0116, 0x0013)

	first.Close()
	log.await(t, "left without closing")
	second.send(0x0111, tlv16(4, 1), tlv16(8, 0), tlv(7, 0))
	second.expect(0x0113)
	second.send(0x0211, tlv16(8, 0), tlv(5, emm(1, 20)...))
	second.sync()
	if sources := mux.Sources(); len(sources) != 1 || sources[0] != source || len(drain(source)) != 1 {
		t.Error("the EMMG has a new source")
	}
}

func TestMuxLimitsItsSources(t *testing.T) {
	mux, address, _ := openMux(t, "0")
	var last peer
	for id := range 32 {
		last = openEMMG(t, address, 0x12340000, id, 0)
	}
	last.send(0x0111, tlv16(4, 2), tlv16(8, 99), tlv(7, 0))
	last.expectError(0x0116, 0x0009)
	last.send(0x0114, tlv16(4, 1))
	last.expect(0x0115)
	last.send(0x0111, tlv16(4, 2), tlv16(8, 99), tlv(7, 0))
	last.expect(0x0113)
	if got := len(mux.Sources()); got != 32 {
		t.Errorf("there are %d sources", got)
	}
}

func TestMuxAnswersFaultsWithTheStandardsErrors(t *testing.T) {
	mux, address, log := openMux(t, "0")
	early := connect(t, address, tlv32(1, 1), tlv16(3, 1))
	early.send(0x0111, tlv16(4, 1), tlv16(8, 0), tlv(7, 0))
	early.expectError(0x0015, 0x0006)

	emmg := openEMMG(t, address, 0x12340000, 0, 0)
	for _, c := range []struct {
		message []byte
		kind    uint16
		status  int
	}{
		{emmg.message(0x0012, []byte{0, 9, 0, 9}), 0x0015, 0x0001},
		{emmg.message(0x0777), 0x0015, 0x0003},
		{emmg.message(0x0001), 0x0015, 0x0003},
		{emmg.message(0x0112, tlv16(4, 9)), 0x0116, 0x0005},
		{encode(3, 0x0012, tlv32(1, 0x12340000), tlv16(3, 2)), 0x0015, 0x0006},
		{encode(3, 0x0011, tlv32(1, 0x12340000), tlv16(3, 2), tlv(2, 0)), 0x0015, 0x0007},
		{emmg.message(0x0117, tlv16(4, 1), tlv(6, 1)), 0x0116, 0x000B},
		{emmg.message(0x0111, tlv16(4, 2), tlv(7, 0)), 0x0116, 0x000C},
		{emmg.message(0x0211, tlv16(4, 1), tlv16(8, 0)), 0x0116, 0x000C},
		{emmg.message(0x0111, tlv16(4, 2), tlv16(8, 1), tlv(7, 2)), 0x0116, 0x000D},
		{emmg.message(0x0211, tlv16(4, 1), tlv16(8, 0), tlv(5, 0x82, 0x70, 0x09, 1)), 0x0116, 0x000D},
		{encode(3, 0x0012, tlv32(1, 5), tlv16(3, 1)), 0x0015, 0x000E},
		{emmg.message(0x0211, tlv16(4, 1), tlv16(8, 9), tlv(5, emm(0, 1)...)), 0x0116, 0x0010},
		{emmg.message(0x0011, tlv(2, 0)), 0x0015, 0x0011},
		{emmg.message(0x0111, tlv16(4, 1), tlv16(8, 1), tlv(7, 0)), 0x0116, 0x0012},
	} {
		_, err := emmg.Write(c.message)
		check(t, err)
		emmg.expectError(c.kind, c.status)
	}
	emmg.send(0x8001, tlv(0x8002, 1))
	emmg.sync()

	udp, err := net.Dial("udp", address)
	check(t, err)
	defer udp.Close()
	_, err = udp.Write(encode(3, 0x0211, tlv32(1, 0x12340000), tlv16(8, 1), tlv(5, emm(0, 1)...)))
	check(t, err)
	log.await(t, "dropped a UDP datagram.*unknown ECM_id or data_id")
	if got := drain(mux.Sources()[0]); len(got) > 0 || len(mux.Sources()) > 1 {
		t.Errorf("%x got through", got)
	}
}

func TestMuxDropsJunkAndFloodsButNotItsOtherPeers(t *testing.T) {
	_, address, _ := openMux(t, "0")
	honest := openEMMG(t, address, 0x12340000, 0, 0)

	junk := connect(t, address)
	_, err := junk.Write([]byte("GET / HTTP/1.1\r\n\r\n"))
	check(t, err)
	junk.expectError(0x0015, 0x0002)
	expectDrop(t, junk)

	for id, flood := range [][]byte{
		honest.message(0x0012),
		honest.message(0x0777),
		honest.message(0x0211, tlv16(4, 1), tlv(5)),
		honest.message(0x0211, tlv16(4, 1), tlv(5, emm(0, 1000)...)),
	} {
		flooder := openEMMG(t, address, 0x12340000, 1+id, 0)
		go func() {
			for many := bytes.Repeat(flood, 100); ; {
				if _, err := flooder.Write(many); err != nil {
					return
				}
			}
		}()
		expectDrop(t, flooder)
		honest.sync()
	}
}

func expectDrop(t *testing.T, p peer) {
	t.Helper()
	defer p.Close()
	if _, err := io.Copy(io.Discard, p); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the peer was not dropped")
	}
}
