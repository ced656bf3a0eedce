package inspect

import (
	"bytes"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

const (
	pmtPID, videoPID, audioPID, ecmPID, emmPID ts.PID = 0x100, 0x101, 0x102, 0x200, 0x300

	beat         = 100 * time.Millisecond
	cryptoPeriod = 2 * time.Second
)

// A broadcast is one service, scrambled without the scrambler so that a test can break any rule.
type broadcast struct {
	tstest.Builder
	t       testing.TB
	now     time.Duration
	decoder string

	headend   ecm.HeadendID
	signer    *klad.Sender // nil signs nothing
	senders   []klad.SenderKey
	key       ecm.PackageKey
	otherKeys []ecm.PackageKey
	seeds     map[uint32]klad.Seed
	period    uint32

	// What each beat sends; nil sends nothing.
	cat, sdt, ecm []byte
	emms          map[emm.Kind][]byte
	cw            []byte
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newBroadcast(t testing.TB) *broadcast {
	b := &broadcast{
		t: t, decoder: filepath.Join(t.TempDir(), "decoder"), headend: ecm.NewHeadendID(),
		key: ecm.NewPackageKey(ecm.KeyID{Package: 1, Epoch: 7}), seeds: map[uint32]klad.Seed{},
	}
	b.Services = []tstest.Service{tstest.TV(1, pmtPID)}
	b.Services[0].Descriptors = ts.CA{SystemID: defaultSystemID, PID: ecmPID}.Descriptor()
	b.cat = tstest.Section(ts.TableCAT, 0xFFFF, 0, ts.CA{SystemID: defaultSystemID, PID: emmPID}.Descriptor())
	b.sdt = sdt("Film", true)

	sender, issuer := klad.NewSender(klad.NewSecret()), emm.NewIssuer(defaultSystemID, b.headend, klad.NewSecret())
	chip := must(client.NewDecoder(b.decoder, klad.X25519))
	if err := client.InstallCard(b.decoder, must(issuer.Issue(1, chip.ID()))); err != nil {
		t.Fatal(err)
	}
	var cards emm.CardSet
	cards.Add(1)
	b.signer, b.senders = sender, []klad.SenderKey{sender.Key()}
	b.emms = map[emm.Kind][]byte{
		emm.KindSenderKeys: must(emm.MarshalSenderKeys(b.headend, b.senders)),
		emm.KindPairing:    must(issuer.SealStrictPairing(1, 1, must(sender.Pair(chip)))),
		emm.KindPackageKey: issuer.SealPackageKey(sender, b.key, &cards)[0],
	}
	b.begin(0)
	return b
}

func sdt(name string, freeCAMode bool) ts.Section {
	descriptor := append([]byte{0x48, byte(3 + len(name)), 1, 0, byte(len(name))}, name...)
	status := byte(0x80)
	if freeCAMode {
		status |= 0x10
	}
	return tstest.Section(tableSDT, 1, 0, append([]byte{0, 1, 0xFF, 0, 1, 0xFC, status, byte(len(descriptor))}, descriptor...))
}

func (b *broadcast) seed(period uint32) klad.Seed {
	if _, drawn := b.seeds[period]; !drawn {
		b.seeds[period] = klad.NewSeed()
	}
	return b.seeds[period]
}

func (b *broadcast) useKey(period uint32) {
	b.period, b.cw = period, klad.ControlWord(klad.CISSA, b.seed(period), b.senders)
}

func (b *broadcast) announce(period uint32, toggle bool) {
	set := ecm.SenderSetIDOf(b.senders)
	header := ecm.Header{Toggle: toggle, Headend: b.headend, Period: period, Algorithm: klad.CISSA, SenderSets: [2]ecm.SenderSetID{set, set}}
	seeds, keys := ecm.Seeds{b.seed(period), b.seed(period + 1)}, append([]ecm.PackageKey{b.key}, b.otherKeys...)
	if b.ecm = must(ecm.Seal(header, seeds, keys)); b.signer != nil {
		b.ecm = must(ecm.SealSigned(header, seeds, keys, b.signer))
	}
}

func (b *broadcast) begin(period uint32) {
	b.useKey(period)
	b.announce(period, period%2 == 1)
}

// periods plays whole crypto-periods by the rules, from first to last.
func (b *broadcast) periods(first, last uint32) {
	for period := first; period <= last; period++ {
		b.begin(period)
		b.play(cryptoPeriod)
	}
}

func (b *broadcast) send(pid ts.PID, section []byte) {
	if section != nil {
		b.Sections(pid, section)
	}
}

func (b *broadcast) play(d time.Duration) {
	for end := b.now + d; b.now < end; b.now += beat {
		b.Tables()
		b.send(ts.CATPID, b.cat)
		b.send(ts.SDTPID, b.sdt)
		for _, kind := range []emm.Kind{emm.KindSenderKeys, emm.KindPairing, emm.KindPackageKey} {
			b.send(emmPID, b.emms[kind])
		}
		b.send(ecmPID, b.ecm)
		start := len(b.Bytes)
		for range beat / tstest.FrameTime {
			b.Frame()
		}
		if b.cw != nil {
			b.scramble(b.Bytes[start:])
		}
	}
}

func (b *broadcast) scramble(packets []byte) {
	var batch payload.Batch
	key := must(payload.NewKey(klad.CISSA, b.cw))
	for p := range tstest.Packets(packets) {
		if p.PID() == videoPID || p.PID() == audioPID {
			p.SetScrambling(ts.EvenKey + ts.Scrambling(b.period%2))
			batch.Add(key, p.Payload())
		}
	}
	batch.Scramble()
}

// edit changes the packets of a PID written so far; a nil result drops the packet.
func (b *broadcast) edit(pid ts.PID, change func(n int, p ts.Packet) []byte) {
	var edited []byte
	n := 0
	for p := range tstest.Packets(b.Bytes) {
		if p.PID() == pid {
			p = change(n, slices.Clone(p))
			n++
		}
		edited = append(edited, p...)
	}
	b.Bytes = edited
}

// editOne changes the tenth packet of a PID.
func (b *broadcast) editOne(pid ts.PID, change func(p ts.Packet) []byte) {
	b.edit(pid, func(n int, p ts.Packet) []byte {
		if n == 10 {
			return change(p)
		}
		return p
	})
}

func inspect(t testing.TB, stream []byte, options Options) *Report {
	t.Helper()
	r, err := Run(bytes.NewReader(stream), options)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// codes returns the codes of the findings, sorted and without repeats.
func codes(r *Report) []string {
	var all []string
	for _, f := range r.Findings {
		all = append(all, f.Code)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func near(got Seconds, want time.Duration) bool {
	return (got.duration() - want).Abs() <= 2*tstest.FrameTime
}
