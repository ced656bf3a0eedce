package bissca

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream/descramble"
	"github.com/keyladder/keyladder/internal/stream/scramble"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

const videoPID, audioPID ts.PID = 0x101, 0x102

// timed is a source that acts when it has given a share of its bytes.
type timed struct {
	*bytes.Reader
	at     []float64
	events []func()
}

func (r *timed) Read(b []byte) (int, error) {
	if len(r.at) > 0 && float64(r.Len()) < (1-r.at[0])*float64(r.Size()) {
		r.events[0]()
		r.at, r.events = r.at[1:], r.events[1:]
	}
	return r.Reader.Read(b[:min(len(b), 7*ts.PacketSize)])
}

func scrambleWith(t *testing.T, sender *Sender, period time.Duration, in io.Reader) []byte {
	t.Helper()
	var out bytes.Buffer
	sources := []ca.EMMSource{sender}
	config := scramble.Config{
		Algorithm: klad.CISSA, CryptoPeriod: period, Threads: 1,
		Systems: []ca.System{sender}, EMMSources: func() []ca.EMMSource { return sources },
	}
	must(0, must(scramble.New(config)).Run(t.Context(), in, &out))
	return out.Bytes()
}

// receive returns, for each media packet, whether it came out clear. One that
// came out wrong fails the test. The stream may lack packets of source.
func receive(t *testing.T, key PrivateKey, stream, source []byte) (clear []bool, err error) {
	t.Helper()
	var out bytes.Buffer
	err = must(descramble.New(descramble.Config{Client: NewReceiver([]PrivateKey{key}, nil)})).Run(t.Context(), bytes.NewReader(stream), &out)
	genuine := map[string]bool{}
	for p := range tstest.Packets(source) {
		genuine[string(p)] = true
	}
	for p := range tstest.Packets(tstest.Only(out.Bytes(), videoPID, audioPID)) {
		if clear = append(clear, p.Scrambling() == ts.Clear); p.Scrambling() == ts.Clear && !genuine[string(p)] {
			t.Fatalf("media packet %d is noise, and marked as clear", len(clear))
		}
	}
	return clear, err
}

func play(d time.Duration) []byte {
	b := tstest.Builder{Services: []tstest.Service{tstest.TV(1, 0x100)}}
	return b.Play(d)
}

func openFolder(t *testing.T, keys ...PrivateKey) (*Sender, func(PrivateKey) string) {
	dir := t.TempDir()
	path := func(key PrivateKey) string { return filepath.Join(dir, key.Public.ID.String()) }
	for _, key := range keys {
		must(0, os.WriteFile(path(key), key.Public.PEM(), 0o600))
	}
	sender := must(OpenSender(dir, Options{Session: Session{1, 1}}))
	t.Cleanup(sender.Close)
	return sender, path
}

func TestStreamFollowsTheFolder(t *testing.T) {
	keys := testKeys(3)
	stayer, leaver, joiner := keys[0], keys[1], keys[2]
	sender, path := openFolder(t, stayer, leaver)
	await := func(receivers int) {
		for n, _ := sender.Status(); n != receivers && t.Context().Err() == nil; n, _ = sender.Status() {
			time.Sleep(10 * time.Millisecond)
		}
	}
	source := play(40 * time.Second)
	stream := scrambleWith(t, sender, scramble.DefaultCryptoPeriod, &timed{bytes.NewReader(source), []float64{0.3, 0.6}, []func(){
		func() { must(0, os.WriteFile(path(joiner), joiner.Public.PEM(), 0o600)); await(3) },
		func() { must(0, os.Remove(path(leaver))); await(2) },
	}})

	total := len(tstest.Only(source, videoPID, audioPID)) / ts.PacketSize
	if clear, err := receive(t, stayer, stream, source); err != nil || len(clear) != total || slices.Contains(clear, false) {
		t.Errorf("the receiver that stayed got %d packets of %d, and %v", len(clear), total, err)
	}
	if clear, _ := receive(t, joiner, stream, source); clear[total/10] || slices.Contains(clear[total*4/10:], false) {
		t.Error("the receiver that joined at 30% does not play from 40% on, or plays at 10%")
	}
	clear, err := receive(t, leaver, stream, source)
	if !errors.Is(err, emm.ErrNotEntitled) || slices.Contains(clear[:total/2], false) || slices.Contains(clear[total*8/10:], true) {
		t.Errorf("the receiver that left at 60%% does not play until 50%%, or plays after 80%%; error %v", err)
	}
}

// The ECM does not say which word is in use, and the idle one is replaced within a period.
func TestTuningInAnywhereGivesNoNoise(t *testing.T) {
	key := testKeys(1)[0]
	sender, _ := openFolder(t, key)
	source := play(8 * time.Second)
	stream := scrambleWith(t, sender, MinPeriod, bytes.NewReader(source))
	packets := len(stream) / ts.PacketSize
	if first := tstest.Only(stream, ts.CATPID, 0x100); ts.Packet(first[:ts.PacketSize]).PID() != ts.CATPID {
		t.Error("a PMT comes before the first CAT")
	}
	for start := 0; start < packets/2; start += packets / 41 {
		if clear, _ := receive(t, key, stream[start*ts.PacketSize:], source); slices.Contains(clear[len(clear)/4:], false) {
			t.Errorf("from packet %d it does not play", start)
		}
	}
}

func TestGapsAndRestartsGiveNoNoise(t *testing.T) {
	key, source := testKeys(1)[0], play(12*time.Second)
	var runs [2][]byte
	for i := range runs {
		sender, _ := openFolder(t, key)
		runs[i] = scrambleWith(t, sender, MinPeriod, bytes.NewReader(source))
	}
	random, packets := rand.New(rand.NewPCG(3, 4)), len(runs[0])/ts.PacketSize
	for trial := range 12 {
		// Every other gap also hides a change of scrambler, and so of both session keys.
		from := packets/8 + random.IntN(packets/8)
		to := from + packets/10 + random.IntN(packets/4)
		spliced := slices.Concat(runs[0][:from*ts.PacketSize], runs[trial%2][to*ts.PacketSize:])
		if clear, _ := receive(t, key, spliced, source); slices.Contains(clear[len(clear)*2/3:], false) {
			t.Errorf("after a gap from packet %d to %d it does not play", from, to)
		}
	}
}
