package bissca

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
)

func emmsIn(packets []byte) (all []EMM) {
	for _, section := range tstest.Sections(packets, 0) {
		all = append(all, must(ParseEMM(section)))
	}
	return all
}

func publicKeys(keys ...PrivateKey) (public []PublicKey) {
	for _, key := range keys {
		public = append(public, key.Public)
	}
	return public
}

// A broadcast plays a schedule to receivers, as late as a scrambler may.
type broadcast struct {
	*schedule
	receivers []*Receiver
	now       time.Duration
	queue     [][]byte
}

const step = 100 * time.Millisecond

func newBroadcast(entitled []PublicKey, listening ...PrivateKey) *broadcast {
	b := &broadcast{schedule: newSchedule(Session{1, 1}, 0, entitled), queue: make([][]byte, onAirDelay/step)}
	for _, key := range listening {
		b.receivers = append(b.receivers, NewReceiver([]PrivateKey{key}, nil))
	}
	for _, table := range b.tables {
		b.send(table)
	}
	return b
}

func (b *broadcast) send(packets []byte) {
	for _, section := range tstest.Sections(packets, 0) {
		for _, r := range b.receivers {
			r.HandleEMM(section)
		}
	}
}

func (b *broadcast) step() {
	b.now += step
	b.send(b.queue[0])
	b.queue = append(b.queue[1:], b.next(b.now))
}

// plays reports whether a receiver has the key in use. One with a wrong key fails the test.
func (b *broadcast) plays(t *testing.T, receiver int) bool {
	t.Helper()
	parity, key := b.keyInUse()
	held, err := b.receivers[receiver].sessionKey(&ECM{Session: b.session, KeyParity: parity})
	if err != nil && !errors.Is(err, emm.ErrNotEntitled) || err == nil && held() != key() {
		t.Fatalf("at %v receiver %d has a wrong key, or the error %v", b.now, receiver, err)
	}
	return err == nil
}

func TestReceiversComeAndGo(t *testing.T) {
	const limit = 8 * time.Second
	keys, random := testKeys(4), rand.New(rand.NewPCG(1, 2))
	b := newBroadcast(publicKeys(keys[0]), keys...)
	entitled, changed := []bool{true, false, false, false}, make([]time.Duration, len(keys))
	// What each receiver knew when it was removed, as if it kept its keys.
	known := make([][][16]byte, len(keys))
	for b.now < 2*time.Minute {
		if i := 1 + random.IntN(3); random.IntN(25) == 0 {
			entitled[i], changed[i] = !entitled[i], b.now
			known[i] = [][16]byte{b.data.keys[0](), b.data.keys[1]()}
			var list []PublicKey
			for i, key := range keys {
				if entitled[i] {
					list = append(list, key.Public)
				}
			}
			b.entitle(list)
		}
		b.step()
		for i := range keys {
			plays, settled := b.plays(t, i), i == 0 || b.now-changed[i] > limit
			if _, key := b.keyInUse(); settled && (plays != entitled[i] || !entitled[i] && slices.Contains(known[i], key())) {
				t.Fatalf("at %v receiver %d: entitled %v since %v, plays %v", b.now, i, entitled[i], changed[i], plays)
			}
		}
	}
}

func TestEachChangeCutsTheCryptoPeriodsShortOnce(t *testing.T) {
	keys := testKeys(2)
	b := newBroadcast(publicKeys(keys[0]))
	for i, list := range [][]PrivateKey{keys, keys[:1]} {
		b.entitle(publicKeys(list...))
		for range 100 {
			b.step()
		}
		if b.emergencies != uint64(i+1) {
			t.Errorf("%d cuts after %d changes", b.emergencies, i+1)
		}
	}
}

func TestSessionKeyChangesByItself(t *testing.T) {
	keys := testKeys(1)
	b := newBroadcast(publicKeys(keys...), keys...)
	used, versions := map[[16]byte]bool{}, map[string]bool{}
	for ; b.now < 7*keyLife/2; b.step() {
		_, key := b.keyInUse()
		used[key()], versions[string(b.tables[0])] = true, true
		if !b.plays(t, 0) {
			t.Fatalf("dark at %v", b.now)
		}
	}
	if len(used) != 4 || len(versions) != 4 || b.emergencies != 0 {
		t.Errorf("%d keys, %d versions and %d emergencies", len(used), len(versions), b.emergencies)
	}
}

// Removing the first receiver moves the sixteenth to another table, and ends the last table.
func TestEntriesMoveBetweenTables(t *testing.T) {
	keys := testKeys(31)
	b := newBroadcast(publicKeys(keys...), keys[0], keys[15], keys[30])
	if len(b.tables) != 3 || len(emmsIn(b.tables[1])[0].Entries) != 15 || emmsIn(b.tables[2])[0].Table != 0x83 {
		t.Fatalf("%d tables", len(b.tables))
	}
	for _, list := range [][]PrivateKey{keys[1:], append(keys[:1:1], keys[2:]...)} {
		b.entitle(publicKeys(list...))
		for range 100 {
			if b.step(); !b.plays(t, 1) || !b.plays(t, 2) {
				t.Fatalf("dark at %v", b.now)
			}
		}
		if first := list[0].Public.ID == keys[0].Public.ID; b.plays(t, 0) != first {
			t.Errorf("the first receiver plays: %v", !first)
		}
	}
}

func TestNoKeyIsTrustedAfterABreak(t *testing.T) {
	keys := testKeys(1)
	b := newBroadcast(publicKeys(keys...), keys...)
	if b.receivers[0].Break(); b.plays(t, 0) {
		t.Error("it plays with no EMM")
	}
	if b.send(b.tables[0]); !b.plays(t, 0) {
		t.Error("the same EMM did not bring the keys back")
	}
}

func TestECMChangesOnlyWithItsContents(t *testing.T) {
	sender := &Sender{schedule: newSchedule(Session{1, 1}, 0, nil)}
	stream := sender.OpenECMs(nil)
	periods := []ca.Period{{Number: 5, Algorithm: klad.CISSA, Seed: klad.NewSeed()}, {Number: 6, Algorithm: klad.CISSA, Seed: klad.NewSeed()}}
	next := func() ECM {
		return must(ParseECM(tstest.Sections(must(stream.ECM(t.Context(), ca.ECMRequest{Periods: periods})), 0)[0]))
	}
	first, again := next(), next()
	if words := first.open(sender.schedule.data.keys[0]); first != again || !bytes.Equal(words[1], periods[0].ControlWord()) {
		t.Error("a repeat differs, or the odd word is not that of period 5")
	}
	sender.schedule.switchKeys()
	if moved := next(); moved.KeyParity != 1 || moved.Version != (first.Version+1)%32 || moved.iv == first.iv {
		t.Errorf("%+v follows %+v", moved, first)
	}
}
