package simulcrypt_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

const pmtPID, videoPID, audioPID = 0x100, 0x101, 0x102

func clearStream(d time.Duration) []byte {
	b := tstest.Builder{Services: []tstest.Service{tstest.TV(1, pmtPID)}}
	return b.Play(d)
}

func scrambleAll(t *testing.T, config scramble.Config, in io.Reader) []byte {
	t.Helper()
	scrambler, err := scramble.New(config)
	check(t, err)
	var out bytes.Buffer
	check(t, scrambler.Run(t.Context(), in, &out))
	return out.Bytes()
}

// viewing is what a receiver of the mock's ECMs saw.
type viewing struct {
	keyChanges []time.Duration            // when period 1, 2... began
	ecms       map[uint16][]time.Duration // when each period's ECM was played
}

// view descrambles with no keys but those in the ECMs that have gone by, and
// checks that this gives back the clear stream.
func view(t *testing.T, scrambled, clear []byte, algorithm klad.Algorithm, systemID uint16) viewing {
	t.Helper()
	scrambled = bytes.Clone(scrambled)
	pmt, err := ts.ParsePMT(tstest.Sections(scrambled, pmtPID)[0])
	check(t, err)
	cas := pmt.Descriptors.CAs()
	system := slices.IndexFunc(cas, func(ca ts.CA) bool { return ca.SystemID == systemID })
	if system < 0 {
		t.Fatalf("the PMT names %v", cas)
	}
	v := viewing{ecms: map[uint16][]time.Duration{}}
	keys := map[uint16]*payload.Key{}
	var clock ts.Clock
	var assembler ts.Assembler
	var batch payload.Batch
	for p := range tstest.Packets(scrambled) {
		clock.Observe(p)
		switch p.PID() {
		case cas[system].PID:
			assembler.Push(p, func(ecm ts.Section) {
				number, words := openECM(ecm)
				v.ecms[number] = append(v.ecms[number], clock.Now())
				for period, word := range words {
					keys[period], err = payload.NewKey(algorithm, word)
					check(t, err)
				}
			})
		case videoPID, audioPID:
			if p.Scrambling() == ts.Clear {
				t.Fatal("a packet is clear at", clock.Now())
			}
			if int(p.Scrambling()&1) != len(v.keyChanges)&1 {
				v.keyChanges = append(v.keyChanges, clock.Now())
			}
			key := keys[uint16(len(v.keyChanges))]
			if key == nil {
				t.Fatalf("period %d begins at %v, ahead of its key", len(v.keyChanges), clock.Now())
			}
			batch.Add(key, p.Payload())
			p.SetScrambling(ts.Clear)
		}
	}
	batch.Descramble()
	if !bytes.Equal(tstest.Only(scrambled, videoPID, audioPID), tstest.Only(clear, videoPID, audioPID)) {
		t.Fatal("the control words in the ECMs do not descramble the stream")
	}
	return v
}

// near allows for an ECM that follows one PCR, and so precedes the next.
func near(got, want time.Duration) bool { return (got - want).Abs() <= 2*tstest.FrameTime }

func TestAConventionalSystemsECMsPlayOnTime(t *testing.T) {
	clear := clearStream(9 * time.Second)
	for algorithm, all := range map[klad.Algorithm][]ecmgTerms{
		klad.CSA: {
			{version: 2, lead: 1, perMessage: 2, delayStart: 200, repeat: 100, packets: true},
			{version: 3, lead: 1, perMessage: 1, delayStart: 0, repeat: 200},
			{version: 3, lead: 1, perMessage: 2, delayStart: -1500, repeat: 500, minCP: 25},
		},
		klad.CSA48: {
			{version: 3, lead: 0, perMessage: 1, delayStart: -600, repeat: 300, padding: 500},
			{version: 2, lead: 0, perMessage: 2, delayStart: -200, repeat: 100},
		},
		klad.CISSA: {
			{version: 2, lead: 2, perMessage: 3, delayStart: 900, repeat: 140, packets: true, padding: 200},
			{version: 2, lead: 2, perMessage: 1, delayStart: 0, repeat: 100},
			{version: 2, lead: 1, perMessage: 3, delayStart: -100, repeat: 100},
		},
	} {
		for _, terms := range all {
			t.Run(fmt.Sprintf("%v lead %d of %d delay %d", algorithm, terms.lead, terms.perMessage, terms.delayStart), func(t *testing.T) {
				config := scramble.Config{Algorithm: algorithm, CryptoPeriod: 2 * time.Second}
				config.Systems = []ca.System{dial(t, startECMG(t, terms).url(""), nil)}
				v := view(t, scrambleAll(t, config, bytes.NewReader(clear)), clear, algorithm, 0x1234)

				length := max(config.CryptoPeriod, time.Duration(terms.minCP)*100*time.Millisecond)
				if want := int(9 * time.Second / length); len(v.keyChanges) != want {
					t.Fatalf("keys change at %v, want %d changes", v.keyChanges, want)
				}
				for i, change := range v.keyChanges[:3] {
					played := v.ecms[uint16(i+1)]
					if !near(change, time.Duration(i+1)*length) || len(played) < 3 ||
						!near(played[0]-change, time.Duration(terms.delayStart)*time.Millisecond) {
						t.Fatalf("period %d begins at %v, and its ECM plays at %v", i+1, change, played)
					}
					for j := range played[1:] {
						if !near(played[j+1]-played[j], time.Duration(terms.repeat)*time.Millisecond) {
							t.Fatalf("the ECM of period %d plays at %v", i+1, played)
						}
					}
				}
			})
		}
	}
}

func TestAFileWaitsForASlowECMG(t *testing.T) {
	terms := usualTerms
	terms.intercept = func(net.Conn, message) bool {
		time.Sleep(30 * time.Millisecond) // the whole file takes less than this
		return false
	}
	clear := clearStream(50 * time.Second)
	config := scramble.Config{Systems: []ca.System{dial(t, startECMG(t, terms).url(""), nil)}}
	if v := view(t, scrambleAll(t, config, bytes.NewReader(clear)), clear, klad.CSA, 0x1234); len(v.keyChanges) != 4 {
		t.Errorf("keys change at %v", v.keyChanges)
	}
}

// liveInput gives the scrambler a stream in steps of 100 ms, at most 20 times as fast as real time.
type liveInput struct {
	tstest.Builder
	given int
	more  func(now time.Duration) bool
	now   time.Duration
}

func (in *liveInput) Read(p []byte) (int, error) {
	if in.given == len(in.Bytes) {
		if !in.more(in.now) {
			return 0, io.EOF
		}
		time.Sleep(5 * time.Millisecond)
		in.Services = []tstest.Service{tstest.TV(1, pmtPID)}
		in.Play(100 * time.Millisecond)
		in.now += 100 * time.Millisecond
	}
	n := copy(p, in.Bytes[in.given:])
	in.given += n
	return n, nil
}

func TestAnECMGThatIsGoneStretchesThePeriod(t *testing.T) {
	for _, terms := range []ecmgTerms{
		{version: 2, lead: 1, perMessage: 2, repeat: 100},
		{version: 3, lead: 1, perMessage: 1, repeat: 100, delayStart: 200},
		{version: 3, lead: 0, perMessage: 1, repeat: 100, delayStart: -400},
	} {
		t.Run(fmt.Sprintf("lead %d of %d", terms.lead, terms.perMessage), func(t *testing.T) {
			t.Parallel()
			var mended atomic.Bool
			terms.intercept = func(conn net.Conn, provision message) bool {
				gone := provision.number(0x12) == 3 && !mended.Load()
				if gone {
					conn.Close()
				}
				return gone
			}
			ecmg, log := startECMG(t, terms), new(transcript)
			in := &liveInput{more: func(now time.Duration) bool {
				mended.Store(now > 6*time.Second)
				provisions := ecmg.received(0x0201)
				return now < 10*time.Minute && (len(provisions) == 0 || provisions[len(provisions)-1].number(0x12) != 6)
			}}
			config := scramble.Config{CryptoPeriod: time.Second, Log: log.logger(), Systems: []ca.System{dial(t, ecmg.url(""), nil)}}
			v := view(t, scrambleAll(t, config, in), in.Bytes, klad.CSA, 0x1234)

			if len(v.keyChanges) < 4 || !near(v.keyChanges[1], 2*time.Second) || v.keyChanges[2] < 6*time.Second ||
				!near(v.keyChanges[3]-v.keyChanges[2], time.Second) {
				t.Errorf("keys change at %v", v.keyChanges)
			}
			if last := v.ecms[2][len(v.ecms[2])-1]; last < 5800*time.Millisecond {
				t.Error("the ECM of the stretched period stops at", last)
			}
			log.await(t, "crypto-period is stretched")
			for _, key := range ecmg.keysInHex() {
				if strings.Contains(strings.ToLower(log.String()), key) {
					t.Error("the log holds a control word")
				}
			}
		})
	}
}

func TestOutsideEMMsPlayAtTheGrantedBandwidth(t *testing.T) {
	mux, address, _ := openMux(t, "tcp://:0?bandwidth=30")
	emmg := openEMMG(t, address, 0x56780000, 0, 0)
	var sent [][]byte
	for n := range 150 {
		sent = append(sent, emm(n, 100))
	}
	emmg.send(0x0211, tlv16(8, 0), tlv(5, slices.Concat(sent...)...))
	emmg.sync()
	config := scramble.Config{FixedCW: make([]byte, 8), EMMSources: mux.Sources}
	out := scrambleAll(t, config, bytes.NewReader(clearStream(8*time.Second)))

	descriptors, err := ts.ParseCAT(tstest.Sections(out, ts.CATPID)[0])
	check(t, err)
	cas := descriptors.CAs()
	if len(cas) != 1 || cas[0].SystemID != 0x5678 {
		t.Fatal("the CAT names", cas)
	}
	if got := tstest.Sections(out, cas[0].PID); !slices.EqualFunc(got, sent, func(a ts.Section, b []byte) bool { return bytes.Equal(a, b) }) {
		t.Fatalf("%d of %d EMMs are on air", len(got), len(sent))
	}
	var clock ts.Clock
	bits := 0.0
	for p := range tstest.Packets(out) {
		if clock.Observe(p); p.PID() == cas[0].PID {
			const oneDraw = 8 * 188 * 8
			if bits += 188 * 8; bits > 30000*clock.Now().Seconds()+oneDraw {
				t.Fatalf("%v bits of EMMs in %v", bits, clock.Now())
			}
		}
	}
}

func TestPrivateDataGoesIntoThePMTAndTheCAT(t *testing.T) {
	mux, address, _ := openMux(t, "tcp://:0?private_data=01&private_data.0x56780000=0203")
	openEMMG(t, address, 0x12340000, 0, 0)
	openEMMG(t, address, 0x56780000, 0, 0)
	longest := strings.Repeat("ab", ca.MaxPrivateData)
	scs := dial(t, startECMG(t, usualTerms).url("&private_data=C0FFEE&private_data.2="+longest), nil)
	b := tstest.Builder{Services: []tstest.Service{tstest.TV(1, pmtPID), tstest.TV(2, 0x200)}}
	out := scrambleAll(t, scramble.Config{Systems: []ca.System{scs}, EMMSources: mux.Sources}, bytes.NewReader(b.Play(time.Second)))

	cat, err := ts.ParseCAT(tstest.Sections(out, ts.CATPID)[0])
	check(t, err)
	loops := []ts.Descriptors{cat}
	for _, pid := range []ts.PID{pmtPID, 0x200} {
		pmt, err := ts.ParsePMT(tstest.Sections(out, pid)[0])
		check(t, err)
		loops = append(loops, pmt.Descriptors)
	}
	var got []string
	for _, loop := range loops {
		for tag, contents := range loop.All() {
			if tag == ts.TagCA {
				got = append(got, fmt.Sprintf("%x %x", contents[:2], contents[4:]))
			}
		}
	}
	if want := []string{"1234 01", "5678 0203", "1234 c0ffee", "1234 " + longest}; !slices.Equal(got, want) {
		t.Errorf("the descriptors hold %q", got)
	}
}
