package simulcrypt_test

import (
	"bytes"
	"context"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// recordingFeed stands for a head-end, and notes what it is asked.
type recordingFeed struct {
	mu       sync.Mutex
	state    ca.State
	services []uint16
	requests []ca.ECMRequest
}

func (*recordingFeed) Name() string              { return "a head-end" }
func (*recordingFeed) SystemID() uint16          { return 0xFF00 }
func (*recordingFeed) Bitrate() int              { return 80_000 }
func (*recordingFeed) Opening(int) []byte        { return packets(emm(1, 30)) }
func (*recordingFeed) Next(time.Duration) []byte { return packets(emm(2, 30)) }
func (*recordingFeed) Close()                    {}

func (f *recordingFeed) with(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

func (f *recordingFeed) State() (state ca.State) {
	f.with(func() { state = f.state })
	return state
}

func (f *recordingFeed) OpenECMs(services []uint16) ca.ECMStream {
	f.with(func() { f.services = services })
	return f
}

func (f *recordingFeed) ECM(_ context.Context, r ca.ECMRequest) (ecm []byte, _ error) {
	f.with(func() {
		ecm = packets(section(0x80|flag(r.Toggle), []byte{byte(r.Number)}))
		f.requests = append(f.requests, r)
	})
	return ecm, nil
}

type servedFeed struct {
	*recordingFeed
	address string
	log     *transcript
	stop    func()
}

func generate(t *testing.T, listen, mux string) servedFeed {
	t.Helper()
	var config simulcrypt.GeneratorConfig
	check(t, config.Listen(listen))
	if mux != "" {
		check(t, config.SendEMMsTo(mux))
	}
	feed := servedFeed{recordingFeed: &recordingFeed{state: ca.State{Senders: []klad.SenderKey{{2}}}}, log: new(transcript)}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if err := simulcrypt.Generate(ctx, config, feed.recordingFeed, 0xABCD0007, feed.log.logger()); err != nil {
			t.Error(err)
		}
	})
	feed.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(feed.stop)
	feed.address = feed.log.await(t, listening)
	return feed
}

const ladderID = "?super_cas_id=0xFF000000"

func TestAKeyladderECMGGetsSeedsAndSenderKeys(t *testing.T) {
	mux, muxAddress, _ := openMux(t, "0")
	feed := generate(t, "0", muxAddress)
	scs := dial(t, feed.address+ladderID, mux)
	stream := scs.OpenECMs([]uint16{0x101, 7})

	// The low 16 bits wrap, and the second period has another head-end's key too.
	asked := request(scs, 0x1FFFF)
	asked.Duration, asked.Periods[1].Senders = 2*time.Second, []klad.SenderKey{{1}, {2}}
	asked.Toggle = true // it follows from the number
	for range 2 {
		ecm, err := stream.ECM(t.Context(), asked)
		check(t, err)
		if want := packets(section(0x81, []byte{0xFF})); !bytes.Equal(ecm, want) {
			t.Errorf("the ECM is %x", ecm)
		}
	}
	feed.with(func() {
		if !reflect.DeepEqual(feed.requests[0], asked) || !slices.Equal(feed.services, []uint16{0x101, 7}) {
			t.Errorf("the head-end was asked %+v for %v", feed.requests[0], feed.services)
		}
		feed.state = ca.State{Senders: []klad.SenderKey{{2}, {3}}, Emergencies: 4}
	})
	eventually(t, "the scrambler follows", func() bool {
		state := scs.State()
		return slices.Equal(state.Senders, []klad.SenderKey{{2}, {3}}) && state.Emergencies == 4
	})

	source := mux.Sources()[0]
	if opening := source.Opening(10); !bytes.Equal(opening, packets(emm(1, 30))) {
		t.Errorf("the opening is %x", opening)
	}
	eventually(t, "the EMMG's EMMs come on the same PID", func() bool {
		return slices.ContainsFunc(drain(source), func(s ts.Section) bool { return bytes.Equal(s, emm(2, 30)) })
	})
	if len(mux.Sources()) != 1 || source.Bitrate() != 100_000 {
		t.Errorf("%d sources, at %d bit/s", len(mux.Sources()), source.Bitrate())
	}
}

func TestAKeyladderECMGRefusesWhatItCannotUse(t *testing.T) {
	feed := generate(t, "0", "")
	scs := connect(t, feed.address, tlv16(0x0E, 1))
	scs.send(0x0001, tlv32(1, 0x12340000))
	scs.expectError(0x0005, 0x0005)
	// A strict SCS would stop at a parameter that it does not know, and never learn the reason.
	for _, request := range [][]byte{scs.message(0x0001, tlv32(1, 0xFF000000)), scs.message(0x0002)} {
		_, err := scs.Write(request)
		check(t, err)
		tags := slices.Sorted(maps.Keys(scs.expect(0x0003).params))
		if !slices.Equal(tags, slices.Sorted(slices.Values(allowedParams[0x0003][0]))) {
			t.Errorf("the channel_status has the parameters %#x", tags)
		}
	}
	stream := tlv16(0x0F, 1)
	scs.send(0x0101, stream, tlv16(0x19, 1), tlv16(0x10, 100))
	scs.expect(0x0103)

	word := func(period byte, size int) []byte {
		return tlv(0x14, append([]byte{0, period}, bytes.Repeat([]byte{0xA7}, size)...)...)
	}
	for _, size := range []int{8, 16} {
		scs.send(0x0201, stream, tlv16(0x12, 0), word(0, size), word(1, size))
		if reason := string(scs.expectError(0x0106, 0x0011).first(0x7001)); !strings.Contains(reason, "no r can be found") {
			t.Errorf("the reason is %q", reason)
		}
	}
	feed.log.await(t, "cannot use a bare control word")

	detail := func(period, algorithm byte, keys int) []byte {
		return tlv(0x8006, append([]byte{0, 0, 0, period, algorithm}, make([]byte, 32*keys)...)...)
	}
	for _, c := range []struct {
		second []byte
		status int
	}{
		{nil, 0x000B},
		{append(word(1, 8), detail(1, 1, 1)...), 0x000F},
		{append(word(1, 16), detail(1, 1, 0)...), 0x000F},
		{append(word(1, 16), detail(1, 1, 2)...), 0x0011},
		{append(word(1, 16), detail(1, 9, 1)...), 0x0011},
		{append(word(2, 16), detail(2, 1, 1)...), 0x0011},
	} {
		scs.send(0x0201, stream, tlv16(0x12, 0), word(0, 16), detail(0, 1, 1), c.second)
		scs.expectError(0x0106, c.status)
	}
	feed.stop()
	if len(feed.requests) > 0 || strings.Contains(strings.ToLower(feed.log.String()), "a7a7") {
		t.Errorf("the head-end was asked %v, and the log is %s", feed.requests, feed.log)
	}
}

func TestSCSGivesNoControlWordToASystemThatReplacesAHeadend(t *testing.T) {
	mux, _, _ := openMux(t, "0")
	terms := usualTerms
	terms.anySystem = true
	feed, conventional := generate(t, "0", ""), startECMG(t, terms)
	relay := startRelay(t, feed.address)
	scs := dial(t, relay.address+ladderID, mux)
	relay.redirect(conventional.address)
	feed.stop()
	eventually(t, "the SCS has turned it down", func() bool { return len(conventional.received(0x0004)) > 0 })
	if _, err := scs.OpenECMs(nil).ECM(t.Context(), request(scs, 0)); err == nil || len(conventional.received(0x0201)) > 0 {
		t.Error("the SCS went on with it")
	}
}

func TestAStandbySendsEMMsOnlyWhileItIsUsed(t *testing.T) {
	mux, muxAddress, _ := openMux(t, "0")
	main, backup := generate(t, "0", muxAddress+"?standby=1"), generate(t, "0", muxAddress+"?standby=1")
	for _, used := range []servedFeed{backup, main} {
		scs := dial(t, used.address+ladderID, mux)
		_, err := scs.OpenECMs(nil).ECM(t.Context(), request(scs, 0))
		check(t, err)
		used.log.await(t, "sending EMMs to the MUX")
		if used.address == backup.address && strings.Contains(main.log.String(), "MUX") {
			t.Error("the idle one says", main.log)
		}
		scs.Close()
		used.log.await(t, "leaves the MUX")
	}
}
