package transport

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/message/fault"
)

// describe lists every setting of u as words.
func describe(u *streamURL) string {
	return fmt.Sprintf(" %s size=%d ttl=%d tos=%d local=%v via=%s sources=%v timeout=%v listener=%t latency=%v id=%s passphrase=%s ignored=%v fec=%t matrix=%dx%d keylen=%d ",
		u, u.datagramSize, u.ttl, u.tos, u.localAddr, u.interfaceName, u.sources, u.timeout, u.listener,
		u.srt.ReceiverLatency, u.srt.StreamId, u.srt.Passphrase, u.ignored,
		u.fec, u.matrix.Columns, u.matrix.Rows, u.srt.PBKeylen)
}

var goodURLs = []struct {
	dir       direction
	url, want string
}{
	{receiving, "udp://@:1234", "udp://:1234"},
	{receiving, "UDP://@239.1.1.1:1234/", "udp://239.1.1.1:1234 sources=[]"},
	{receiving, "udp://192.0.2.1@232.1.1.1:1234", "udp://232.1.1.1:1234 sources=[192.0.2.1]"},
	{receiving, "rtp://[2001:db8::1]@[ff3e::1%25eth0]:1234", "rtp://[ff3e::1%eth0]:1234 sources=[2001:db8::1]"},
	{receiving, "udp://232.1.1.1:1234?sources=192.0.2.1,192.0.2.2&localaddr=192.0.2.9", "sources=[192.0.2.1 192.0.2.2] local=192.0.2.9"},
	{receiving, "udp://localhost:1234?fifo_size=1000000&overrun_nonfatal=1&timeout=2000000", "timeout=2s ignored=[]"},
	{sending, "udp://239.1.1.1:1234?pkt_size=1316&ttl=4&dscp=46&miface=eth1", "size=1316 ttl=4 tos=184 via=eth1"},
	{sending, "udp://h:1?pkt_size=1000&bitrate=5000000&timeout=1", "size=940 ignored=[bitrate timeout]"},
	{sending, "udp://h:1?pkt_size=9000", "size=1316"},
	{sending, "rtp://h:2?pkt_size=1328", "size=1316"},
	{sending, "rtp://h:2?pkt_size=1320", "size=1128"},
	{sending, "rtp://h:2?pkt_size=1316", "size=1128"},
	{sending, "rtp://h:2?pkt_size=-1&ttl=-1&dscp=-1&buffer_size=-1&localport=-1", "size=1316 ttl=-1 tos=-1"},
	{sending, "srt://h:1?pbkeylen=0&latency=-1", "keylen=16 latency=120ms"},
	{sending, "rtp://h:2?fec=prompeg=l=8:d=4", "fec=true matrix=8x4"},
	{sending, "rtp://h:2?fec=prompeg", "fec=true matrix=5x5"},
	{sending, "udp://h:2?fec=prompeg", "fec=false ignored=[fec]"},
	{receiving, "rtp://h:2?fec=1", "fec=true"},
	{receiving, "rtp://h:2?fec=0", "fec=false"},
	{sending, "srt://h:1", "listener=false latency=120ms"},
	{sending, "srt://:1?latency=200", "listener=true latency=200ms"},
	{receiving, "srt://0.0.0.0:1?mode=listener&latency=200000&transtype=live", "listener=true latency=200ms"},
	{receiving, "srt://h:1?streamid=#!::r=live/a,m=request&passphrase=100%safe=x", "id=#!::r=live/a,m=request passphrase=100%safe=x"},
	{receiving, "srt://h:1?passphrase=tom%26jerry%2B1&latency=5ms", "passphrase=tom&jerry+1 latency=5ms"},
}

var badURLs = []struct {
	dir       direction
	url, want string
}{
	{receiving, "http://user:hunter2@h/a.ts", "give a path"},
	{sending, "udp:/h:1", "no valid host and port"},
	{sending, "udp://h", "no valid host and port"},
	{sending, "udp://h:65536", "no valid host and port"},
	{sending, "udp://@:1234", "names no host"},
	{sending, "udp://h:1?ttl=256", "bad ttl; give a number from 0 to 255"},
	{sending, "udp://h:1?passphrase=hunter2hunter2", `unknown option "passphrase"`},
	{sending, "udp://192.0.2.1@232.1.1.1:1", "names sources"},
	{sending, "srt://h:1&passphrase=hunter2hunter2", "no valid host and port"},
	{sending, "srt://user:hunter2@h:1", "has a user name"},
	{sending, "srt://h:1?pasphrase=hunter2hunter2", `unknown option "pasphrase"`},
	{sending, "srt://h:1?passphrase=hunter2", "10 to 79"},
	{sending, "srt://h:1?passphrase=0123456789&hunter2=x", "unknown option in place 2"},
	{sending, "srt://h:1?hunter2hunter2", "unknown option in place 1"},
	{sending, "srt://h:1?latency=1?passphrase=hunter2hunter2", "bad latency"},
	{sending, "srt://h:1?mode=rendezvous", "no rendezvous"},
	{sending, "rtp://h:2?fec=prompeg=l=20:d=6", "at most 100 cells"},
	{sending, "rtp://h:2?fec=prompeg=l=5:d=3", "bad fec"},
	{receiving, "rtp://h:65532?fec=1", "no room for FEC"},
	{sending, "srt://:1?mode=caller", "names no host"},
}

func TestURLSpellings(t *testing.T) {
	for _, test := range goodURLs {
		u, err := parseURL(test.url, test.dir)
		if err != nil {
			t.Errorf("%s: %v", test.url, err)
			continue
		}
		for word := range strings.FieldsSeq(test.want) {
			if !strings.Contains(describe(u), " "+word+" ") {
				t.Errorf("%s: no %s in%s", test.url, word, describe(u))
			}
		}
	}
}

func TestBadURLsAreRefusedWithoutTheirSecret(t *testing.T) {
	for _, test := range badURLs {
		_, err := parseURL(test.url, test.dir)
		if text := fmt.Sprint(err); !errors.Is(err, fault.ErrInvalid) || !strings.Contains(text, test.want) || strings.Contains(text, "hunter2") {
			t.Errorf("%s: got %q, want %q", test.url, text, test.want)
		}
	}
}

func TestPathsAreNotURLs(t *testing.T) {
	for _, path := range []string{"-", "udp", "./udp://a", `C:\a.ts`, "C://a.ts", "12:00.ts"} {
		if isURL(path) {
			t.Errorf("%s is taken for a URL", path)
		}
	}
}

func FuzzURL(f *testing.F) {
	for _, test := range append(goodURLs, badURLs...) {
		f.Add(test.url, test.dir == sending)
	}
	f.Fuzz(func(t *testing.T, location string, send bool) {
		dir := receiving
		if send {
			dir = sending
		}
		u, err := parseURL(location, dir)
		if err != nil {
			return
		}
		if u.datagramSize <= 0 || u.datagramSize > fullDatagram || u.datagramSize%188 != 0 {
			t.Errorf("datagrams of %d bytes", u.datagramSize)
		}
		if again, err := parseURL(u.String(), receiving); err != nil || again.port != u.port || again.srt.Passphrase != "" {
			t.Errorf("%q is named %q: %v", location, u, err)
		}
	})
}
