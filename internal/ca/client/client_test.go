package client

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/testkit/leaktest"
	"github.com/keyladder/keyladder/klad"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// headend has one card, for one chip. All its secrets follow from its id.
type headend struct {
	id      ecm.HeadendID
	issuer  *emm.Issuer
	sender  *klad.Sender
	senders []klad.SenderKey
	card    *emm.Card
	pairing []byte
}

var seeds = ecm.Seeds{klad.NewSeed(), klad.NewSeed()}

func newHeadend(id byte, chip klad.ChipKey, number emm.CardNumber) *headend {
	h := &headend{id: ecm.HeadendID{id}, sender: klad.NewSender(klad.Secret{id, 1})}
	h.issuer, h.senders = emm.NewIssuer(0xFF00, h.id, klad.Secret{id, 2}), []klad.SenderKey{h.sender.Key(), {9}}
	h.card = must(h.issuer.Issue(number, chip.ID()))
	h.pairing = must(h.issuer.SealStrictPairing(number, 1, must(h.sender.Pair(chip))))
	return h
}

func (h *headend) key(epoch uint32) ecm.PackageKey {
	return ecm.PackageKey{ID: ecm.KeyID{Package: 1, Epoch: epoch}, Secret: ecm.PackageSecret{h.id[0], byte(epoch), byte(epoch >> 8)}}
}

func (h *headend) senderKeys() []byte { return must(emm.MarshalSenderKeys(h.id, h.senders)) }

func (h *headend) grant(epoch uint32) []byte {
	var set emm.CardSet
	set.Add(h.card.Info().Number)
	return h.issuer.SealPackageKey(h.sender, h.key(epoch), &set)[0]
}

func (h *headend) teach(c *Client, epochs ...uint32) {
	c.HandleEMM(h.pairing)
	c.HandleEMM(h.senderKeys())
	for _, epoch := range epochs {
		c.HandleEMM(h.grant(epoch))
	}
}

func (h *headend) ecm(epoch uint32) []byte {
	set := ecm.SenderSetIDOf(h.senders)
	header := ecm.Header{Headend: h.id, Period: 3, Algorithm: klad.CSA, SenderSets: [2]ecm.SenderSetID{set, set}}
	return must(ecm.SealSigned(header, seeds, []ecm.PackageKey{h.key(epoch)}, h.sender))
}

// play checks that a client descrambles both periods of an ECM.
func (h *headend) play(c *Client, epoch uint32) error {
	keys, err := c.OpenECM(h.ecm(epoch))
	if err != nil {
		return err
	}
	defer c.Release(keys)
	var scrambler payload.Batch
	data, batch := make([]byte, 2*184), c.NewBatch()
	for i, slot := range []klad.Slot{keys.Current, keys.Next} {
		scrambler.Add(must(payload.NewKey(klad.CSA, klad.ControlWord(klad.CSA, seeds[i], h.senders))), data[i*184:][:184])
		batch.Add(slot, data[i*184:][:184])
	}
	scrambler.Scramble()
	if err := batch.Flush(); err != nil || !keys.HasNext || keys.Period != 3 || !bytes.Equal(data, make([]byte, len(data))) {
		return errors.Join(errors.New("wrong keys"), err)
	}
	return nil
}

// newFolder makes a decoder with the card of head-end 1.
func newFolder(t *testing.T) (string, *headend) {
	dir := filepath.Join(t.TempDir(), "decoder")
	h := newHeadend(1, must(NewDecoder(dir, klad.X25519)), 1)
	check(t, InstallCard(dir, h.card))
	return dir, h
}

func open(t *testing.T, dir string, opts Options) *Client {
	t.Helper()
	c, err := Open(dir, opts)
	check(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("still waiting for " + what)
		}
	}
}

func cardPath(dir, suffix string) string {
	return filepath.Join(dir, cardsFolder, ecm.HeadendID{1}.String()+suffix)
}

func TestNamesTheMissingLink(t *testing.T) {
	dir, h := newFolder(t)
	c := open(t, dir, Options{})
	want := func(section []byte, step, words string) {
		t.Helper()
		steps := c.Diagnose(section)
		last := steps[len(steps)-1]
		if _, err := c.OpenECM(section); err == nil || !strings.Contains(err.Error(), words) || last.Name != step || last.Err.Error() != err.Error() {
			t.Errorf("got %v at step %q, want %q at %q", err, last.Name, words, step)
		}
		leaktest.Check(t, steps, seeds[0][:], h.card.Bytes()[23:])
	}
	want([]byte{0x80, 0x70, 0}, "ECM format", "malformed")
	want(newHeadend(2, c.chip.Key(), 1).ecm(1), "card", "no card for this head-end")
	want(h.ecm(1), "pairing", "not paired yet")
	c.HandleEMM(h.pairing)
	want(h.ecm(1), "sender keys", "no sender keys yet")
	c.HandleEMM(h.senderKeys())
	want(h.ecm(1), "package key", "not entitled")
	if !c.HandleEMM(h.grant(1)) || c.HandleEMM(h.grant(1)) || c.HandleEMM([]byte("junk")) {
		t.Error("only the first grant is news")
	}
	damaged := h.ecm(1)
	damaged[len(damaged)-1]++
	want(damaged, "ECM seal", "damaged")
	header, keys := must(ecm.Parse(h.ecm(1))).Header, []ecm.PackageKey{h.key(1)}
	want(must(ecm.Seal(header, seeds, keys)), "ECM signature", "not signed")
	want(must(ecm.SealSigned(header, seeds, keys, klad.NewSender(klad.Secret{}))), "ECM signature", "not valid")
	if steps := c.Diagnose(h.ecm(1)); len(steps) != len(rungNames) || steps[len(steps)-1].Err != nil {
		t.Errorf("got %v", steps)
	}
	check(t, h.play(c, 1))
	leaktest.Check(t, c.chip, seeds[0][:], klad.ControlWord(klad.CSA, seeds[0], h.senders))

	otherChip := must(klad.NewChip(klad.X25519, klad.Secret{})).Key()
	c.HandleEMM(must(h.issuer.SealPairing(1, 2, must(h.sender.Pair(otherChip)))))
	want(h.ecm(1), "chip takes the blob", "another chip")
	if len(c.freeSlots) != klad.SlotCount {
		t.Errorf("%d slots were lost", klad.SlotCount-len(c.freeSlots))
	}
}

func TestClaimsNoSignatureThatItDidNotCheck(t *testing.T) {
	dir, h := newFolder(t)
	c := open(t, dir, Options{})
	h.pairing = must(h.issuer.SealPairing(1, 1, must(h.sender.Pair(c.chip.Key()))))
	h.teach(c, 1)
	steps := c.Diagnose(h.ecm(1))
	if len(steps) != len(rungNames)-1 || steps[len(steps)-1].Err != nil || slices.Contains(steps, Step{Name: rungNames[rungSignature]}) {
		t.Errorf("got %v", steps)
	}
}

func TestKeepsWhatUnrelatedHeadendsTaught(t *testing.T) {
	dir, first := newFolder(t)
	second := newHeadend(2, must(ChipKey(dir)), 1)
	check(t, InstallCard(dir, second.card))
	c := open(t, dir, Options{})
	first.teach(c, 1)
	second.teach(c, 1)
	check(t, c.Close())

	c = open(t, dir, Options{})
	check(t, first.play(c, 1), second.play(c, 1), first.play(c, 1))
	if !c.Handles(0xFF00) || c.Handles(0xFF01) {
		t.Error("wrong CA_system_ids")
	}
}

func TestOldRecordingUndoesNothing(t *testing.T) {
	dir, h := newFolder(t)
	live, recording := open(t, dir, Options{}), open(t, dir, Options{})
	h.teach(live, 20, 21, 22, 23)
	check(t, live.Close())
	saved := must(os.ReadFile(cardPath(dir, learnedSuffix)))

	h.teach(recording, 1, 2, 3, 4, 5)
	check(t, h.play(recording, 1), recording.Close())
	if !bytes.Equal(must(os.ReadFile(cardPath(dir, learnedSuffix))), saved) {
		t.Error("old EMMs changed the folder")
	}
}

func TestTakesUpANewCardWhileRunning(t *testing.T) {
	dir, old := newFolder(t)
	c := open(t, dir, Options{})
	old.teach(c, 1)
	replacement := newHeadend(1, c.chip.Key(), 2)
	check(t, InstallCard(dir, replacement.card))
	eventually(t, "the new card", func() bool { return c.HandleEMM(replacement.pairing) })
	replacement.teach(c, 2)
	check(t, replacement.play(c, 2), os.RemoveAll(filepath.Join(dir, cardsFolder)))
	eventually(t, "the cards to go", func() bool { return !c.Handles(0xFF00) })
}

func TestReplacedCardPlaysOn(t *testing.T) {
	dir, old := newFolder(t)
	c := open(t, dir, Options{})
	old.teach(c, 1)
	replacement := newHeadend(1, c.chip.Key(), 2)
	// To install the same card again pushes nothing out.
	check(t, c.Close(), InstallCard(dir, replacement.card), InstallCard(dir, replacement.card))

	c = open(t, dir, Options{})
	check(t, old.play(c, 1))
	if err := replacement.play(c, 2); !errors.Is(err, emm.ErrNotPaired) {
		t.Errorf("got %v, want what the new card lacks", err)
	}
}

func TestPlaysWhenItCannotReadOrKeepWhatItLearned(t *testing.T) {
	dir, h := newFolder(t)
	readOnly := open(t, dir, Options{ReadOnly: true})
	h.teach(readOnly, 1)
	// A folder in the file's place stops even root, and is there only if nothing was saved.
	check(t, readOnly.Close(), os.Mkdir(cardPath(dir, learnedSuffix), 0o700))

	var log bytes.Buffer
	c := open(t, dir, Options{Log: slog.New(slog.NewTextHandler(&log, nil))})
	h.teach(c, 1)
	check(t, h.play(c, 1), c.Close())
	if strings.Count(log.String(), "cannot read") != 1 || strings.Count(log.String(), "cannot keep") != 1 {
		t.Errorf("the log is %s", &log)
	}
}

func TestSlotsRunOut(t *testing.T) {
	dir, h := newFolder(t)
	c := open(t, dir, Options{})
	h.teach(c, 1)
	section := h.ecm(1)
	first := must(c.OpenECM(section))
	for range klad.SlotCount/2 - 1 {
		must(c.OpenECM(section))
	}
	if err := h.play(c, 1); err == nil || !strings.Contains(err.Error(), "slots") {
		t.Errorf("got %v", err)
	}
	c.Release(first)
	check(t, h.play(c, 1))
}

func TestBadFolders(t *testing.T) {
	stranger := newHeadend(1, must(klad.NewChip(klad.X25519, klad.Secret{})).Key(), 1).card
	for want, spoil := range map[string]func(dir string) error{
		"does not exist":        os.RemoveAll,
		"not a decoder folder":  func(dir string) error { return os.Remove(filepath.Join(dir, secretFile)) },
		"secret key is damaged": func(dir string) error { return os.Truncate(filepath.Join(dir, secretFile), 60) },
		"card is damaged":       func(dir string) error { return os.Truncate(cardPath(dir, cardSuffix), 600) },
		"is a card for chip":    func(dir string) error { return WriteCard(cardPath(dir, cardSuffix), stranger) },
	} {
		dir, _ := newFolder(t)
		if InstallCard(dir, stranger) == nil {
			t.Error("installed another chip's card")
		}
		check(t, spoil(dir))
		if _, err := Open(dir, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestNewDecoderFinishesButNeverOverwrites(t *testing.T) {
	dir := t.TempDir()
	key := must(NewDecoder(dir, klad.Hybrid))
	if _, err := NewDecoder(dir, klad.Hybrid); err == nil {
		t.Error("made a second chip")
	}
	check(t, os.Remove(filepath.Join(dir, publicFile)))
	if must(NewDecoder(dir, klad.Hybrid)) != key || must(readPublic(dir)) != key {
		t.Error("the chip has changed")
	}
}

func BenchmarkEMMForAnotherCard(b *testing.B) {
	dir := b.TempDir()
	chip := must(NewDecoder(dir, klad.X25519))
	must(0, InstallCard(dir, newHeadend(1, chip, 1).card))
	c, section := must(Open(dir, Options{})), newHeadend(1, chip, 2).pairing
	defer c.Close()
	for b.Loop() {
		c.HandleEMM(section)
	}
}
