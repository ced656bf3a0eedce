package simulcrypt_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

var usualTerms = ecmgTerms{version: 2, lead: 1, perMessage: 2, repeat: 100}

func tryDial(t *testing.T, url string, mux *simulcrypt.Mux) (*simulcrypt.SCS, error) {
	t.Helper()
	config, err := simulcrypt.ParseSCSConfig(url)
	check(t, err)
	scs, err := simulcrypt.DialECMG(t.Context(), config, mux, quiet)
	if err == nil {
		t.Cleanup(scs.Close)
	}
	return scs, err
}

func dial(t *testing.T, url string, mux *simulcrypt.Mux) *simulcrypt.SCS {
	t.Helper()
	scs, err := tryDial(t, url, mux)
	check(t, err)
	return scs
}

func period(number uint32, senders []klad.SenderKey) ca.Period {
	return ca.Period{Number: number, Algorithm: klad.CSA48, Seed: klad.Seed{byte(number), 0x5E}, Senders: senders}
}

func request(system ca.System, number uint32) ca.ECMRequest {
	state := system.State()
	r := ca.ECMRequest{Number: number, Duration: 2050 * time.Millisecond}
	for i := state.Timing.Lead - state.Timing.PerMessage + 1; i <= state.Timing.Lead; i++ {
		r.Periods = append(r.Periods, period(number+uint32(i), state.Senders))
	}
	return r
}

// checkECM verifies that the mock's ECM holds its own period's control word.
func checkECM(t *testing.T, packets []byte, number uint32) {
	t.Helper()
	for i, p := range slices.Collect(tstest.Packets(packets)) {
		p.SetContinuity(uint8(i))
	}
	got, words := openECM(tstest.Sections(packets, ts.NullPID)[0])
	if got != uint16(number) || !bytes.Equal(words[got], period(number, nil).ControlWord()) {
		t.Errorf("the ECM for period %d is for %d, with control words %x", number, got, words)
	}
}

func TestSCSFollowsTheTermsOfTheECMG(t *testing.T) {
	for _, terms := range []ecmgTerms{
		{version: 2, lead: 1, perMessage: 2, delayStart: 200, repeat: 100, packets: true},
		{version: 3, lead: 0, perMessage: 1, delayStart: -500, repeat: 250, padding: 400, alwaysCriteria: true},
		{version: 3, lead: 2, perMessage: 3, minCP: 21, packets: true, padding: 400},
		{version: 2, lead: 1, perMessage: 3, takenChannels: 3, takenECMID: 200},
	} {
		t.Run(fmt.Sprintf("lead %d of %d", terms.lead, terms.perMessage), func(t *testing.T) {
			ecmg := startECMG(t, terms)
			scs := dial(t, ecmg.url("&access_criteria=DEADbeef&access_criteria.0x101=0102"), nil)
			want := ca.Timing{
				DelayStart: time.Duration(terms.delayStart) * time.Millisecond, Repeat: time.Duration(terms.repeat) * time.Millisecond,
				MinPeriod: time.Duration(max(100*terms.minCP, 20)) * time.Millisecond, MaxCompute: 20 * time.Millisecond,
				Lead: terms.lead, PerMessage: terms.perMessage,
			}
			if state := scs.State(); state.Timing != want || state.Senders != nil || scs.SystemID() != 0x1234 {
				t.Fatalf("the state is %+v, want timing %+v", state, want)
			}
			for _, stream := range []ca.ECMStream{scs.OpenECMs([]uint16{7}), scs.OpenECMs([]uint16{7, 0x101})} {
				for number := uint32(65534); number < 65538; number++ {
					ecm, err := stream.ECM(t.Context(), request(scs, number))
					check(t, err)
					checkECM(t, ecm, number)
				}
			}
			scs.Close()
			eventually(t, "the channel is closed", func() bool { return len(ecmg.received(0x0004)) > 0 })

			for i, provision := range ecmg.received(0x0201) {
				criteria := []string{"deadbeef", "0102"}[i/4]
				if i%4 > 0 && !terms.alwaysCriteria {
					criteria = ""
				}
				if got := hex.EncodeToString(provision.first(0x0D)); got != criteria || provision.number(0x0F) != 1+i/4 {
					t.Errorf("provision %d is on stream %d with criteria %q, want %q", i, provision.number(0x0F), got, criteria)
				}
			}
			if channel, streams, closed := len(ecmg.received(0x0003)), len(ecmg.received(0x0103)), len(ecmg.received(0x0104)); channel != 1 || streams != 10 || closed != 2 {
				t.Errorf("%d channel tests and %d stream tests were answered, and %d streams closed; want 1, 10 and 2", channel, streams, closed)
			}
		})
	}
}

func TestSCSUsesTheIDsThatItIsGiven(t *testing.T) {
	ecmg := startECMG(t, usualTerms)
	scs := dial(t, ecmg.url("&Channel-ID=010&stream_id=0x20&ecm_id=30&version=2"), nil)
	_, err := scs.OpenECMs(nil).ECM(t.Context(), request(scs, 0))
	check(t, err)
	if m := ecmg.received(0x0101)[0]; m.number(0x0E) != 10 || m.number(0x0F) != 32 || m.number(0x19) != 30 {
		t.Errorf("stream_setup is %v", m)
	}
}

func TestSCSPrimesARestartedECMG(t *testing.T) {
	ecmg := startECMG(t, ecmgTerms{version: 3, lead: 1, perMessage: 1})
	scs := dial(t, ecmg.url(""), nil)
	stream := scs.OpenECMs(nil)
	for _, number := range []uint32{0xFFFFFFFF, 0} {
		_, err := stream.ECM(t.Context(), request(scs, number))
		check(t, err)
	}
	ecmg.hangUp()
	var ecm []byte
	eventually(t, "the SCS is back", func() bool {
		var err error
		ecm, err = stream.ECM(t.Context(), request(scs, 1))
		return err == nil
	})
	checkECM(t, ecm, 1)
}

func TestSCSRecoversFromBadAnswers(t *testing.T) {
	answer := func(kind uint16, params ...[]byte) []byte {
		return encode(2, kind, append(params, tlv16(0x0E, 1), tlv16(0x0F, 1))...)
	}
	key := hex.EncodeToString(period(0, nil).ControlWord())
	for name, c := range map[string]struct {
		reply []byte
		cause string
	}{
		"junk":               {[]byte("HTTP/1.1 400 Bad Request\r\n\r\n"), "unsupported protocol version"},
		"flood":              {bytes.Repeat(encode(2, 0x8000), 50000), "floods"},
		"broken parameters":  {bytes.Repeat(encode(2, 0x0202, []byte{0, 1, 9, 9}), 500), "floods"},
		"forgotten stream":   {answer(0x0106, tlv16(0x7000, 7)), "error 0x0007, unknown stream id"},
		"error with our key": {answer(0x0106, tlv16(0x7000, 0x11), tlv(0x7001, []byte("bad CW "+key)...)), "error 0x0011"},
		"channel error":      {answer(0x0005, tlv16(0x7000, 0x9999)), "error 0x9999"},
		"no ECM":             {answer(0x0202, tlv16(0x12, 0)), "no ECM_datagram"},
		"cut section":        {answer(0x0202, tlv16(0x12, 0), tlv(0x15, 0x80, 0x70, 0x20, 1)), "neither whole sections"},
		"endless ECM":        {answer(0x0202, tlv16(0x12, 0), tlv(0x15, bytes.Repeat(packets(section(0x80, nil)), 49)...)), "limit of 48"},
		"another period's":   {append(answer(0x0202, tlv16(0x12, 9), tlv(0x15)), answer(0x0106, tlv16(0x7000, 0x0D))...), "error 0x000D"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var spent atomic.Bool
			terms := usualTerms
			terms.intercept = func(conn net.Conn, _ message) bool {
				first := !spent.Swap(true)
				if first {
					_, _ = conn.Write(c.reply)
				}
				return first
			}
			scs := dial(t, startECMG(t, terms).url(""), nil)
			stream := scs.OpenECMs(nil)
			ecm, err := stream.ECM(t.Context(), request(scs, 0))
			if err == nil || !strings.Contains(err.Error(), c.cause) || strings.Contains(err.Error(), key) {
				t.Fatalf("got %v, want %q and no key", err, c.cause)
			}
			eventually(t, "an ECM comes", func() bool {
				ecm, err = stream.ECM(t.Context(), request(scs, 0))
				return err == nil
			})
			checkECM(t, ecm, 0)
		})
	}
}

func TestSCSKeepsToMaxStreams(t *testing.T) {
	terms := usualTerms
	terms.maxStreams = 1
	scs := dial(t, startECMG(t, terms).url(""), nil)
	first, second := scs.OpenECMs(nil), scs.OpenECMs(nil)
	_, err := first.ECM(t.Context(), request(scs, 0))
	check(t, err)
	if _, err := second.ECM(t.Context(), request(scs, 0)); err == nil || !strings.Contains(err.Error(), "max_streams is 1") {
		t.Error(err)
	}
	first.Close()
	eventually(t, "the second takes its place", func() bool {
		_, err := second.ECM(t.Context(), request(scs, 0))
		return err == nil
	})
}

func TestAFailedStartNamesTheFix(t *testing.T) {
	t.Parallel()
	taken := usualTerms
	taken.takenChannels = 100
	ecmg, busy := startECMG(t, usualTerms), startECMG(t, taken)
	for url, want := range map[string]string{
		ecmg.address + "?super_cas_id=0x99990000":   "error 0x0005, unknown Super_CAS_id or client_id; correct super_cas_id",
		ecmg.url("&version=3"):                      "leave out version",
		busy.url(""):                                "its own channel_id",
		startECMG(t, ecmgTerms{version: 2}).url(""): "CW_per_msg is 0",
		freeAddress(t) + "?super_cas_id=0x12340001": "cannot reach the ECMG at 127.0.0.1:",
	} {
		if _, err := tryDial(t, url, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", url, err, want)
		}
	}
}

func TestWrongURLsAreExplained(t *testing.T) {
	const good = "tcp://localhost:2222?super_cas_id=0x12340000"
	for url, want := range map[string]string{
		"":                                                  "tcp://HOST:PORT",
		"tcp://localhost":                                   "tcp://HOST:PORT",
		"udp://localhost:2222":                              "over TCP",
		"tcp://localhost:2222":                              "super_cas_id is missing",
		"tcp://localhost:2222?supercasid=1":                 `unknown option "supercasid"; choose from super_cas_id, version`,
		"localhost:2222?super_cas_id=0x1234":                "all eight hex digits",
		"localhost:2222?super_cas_id=4ADC0000":              "0x ahead of hex digits",
		good + "&version=5":                                 "from 2 to 3",
		good + "&channel_id=65536":                          "from 0 to 65535",
		good + "&access_criteria=ABC":                       "pairs of hex digits",
		good + "&ecm_id=1&ecm_id=2":                         "given twice",
		good + "&ecm_id.1=7&ecm_id.2=7":                     "the same ecm_id",
		good + "&ecm_id.1=7&ecm_id.0x1=8":                   "given twice",
		good + "&ecm_id.65536=7":                            "unknown option",
		good + "&backup=elsewhere":                          "HOST:PORT",
		good + "&backup=tls://localhost:2223":               "HOST:PORT",
		good + "&private_data=" + strings.Repeat("00", 252): "at most 251 bytes",
		good + "&cert=a.pem":                                "write tls://",
		"tls://localhost:2222?cert=a.pem":                   "key=FILE&ca=FILE",
	} {
		if _, err := simulcrypt.ParseSCSConfig(url); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", url, err, want)
		}
	}
}
