package chipsocket

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/klad"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	chip    = must(klad.NewChip(klad.Hybrid, klad.Secret{1}))
	sender  = klad.NewSender(klad.Secret{2})
	pairing = must(sender.Pair(chip.Key()))
	senders = []klad.SenderKey{sender.Key(), {1}}
)

func message(r klad.Seed) klad.KeyMessage {
	return klad.KeyMessage{Algorithm: klad.IDSA, Senders: senders, Signer: sender.Key(), Seed: pairing.Key.Wrap(r)}
}

// scrambledZeros is a payload that descrambles to zeros.
func scrambledZeros(r klad.Seed, size int) []byte {
	data := make([]byte, size)
	var batch payload.Batch
	batch.Add(must(payload.NewKey(klad.IDSA, klad.ControlWord(klad.IDSA, r, senders))), data)
	batch.Scramble()
	return data
}

func isZeros(data []byte) bool { return bytes.Count(data, []byte{0}) == len(data) }

// socketPath is shorter than one in t.TempDir, which can be too long for a socket.
func socketPath(t *testing.T) string {
	dir := must(os.MkdirTemp("", "chip"))
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

func serve(t *testing.T, path string, chip *klad.Chip) (stop func()) {
	listener := must(Listen(path, 0o600))
	ctx, cancel := context.WithCancel(t.Context())
	var server sync.WaitGroup
	server.Go(func() { Serve(ctx, listener, chip, slog.New(slog.DiscardHandler)) })
	stop = func() { cancel(); server.Wait() }
	t.Cleanup(stop)
	return stop
}

func dial(t *testing.T, path string) *Chip {
	remote := must(Dial(path))
	t.Cleanup(remote.Close)
	return remote
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got error %v, want %v", got, want)
	}
}

func TestPayloadsGetTheKeyThatTheirSlotHad(t *testing.T) {
	path := socketPath(t)
	serve(t, path, chip)
	remote := dial(t, path)
	wantError(t, remote.Pair(sender.Key(), pairing.Blob), nil)

	random := rand.New(rand.NewPCG(1, 2))
	batches := []*Batch{remote.NewBatch(), remote.NewBatch()}
	var seeds [3]klad.Seed
	var payloads [][]byte
	// The last run of payloads is too long for one message.
	for i := range 30_000 {
		slot := i % len(seeds)
		if i < len(seeds) || i < 1000 && random.IntN(20) == 0 {
			seeds[slot] = klad.NewSeed()
			wantError(t, remote.Load(klad.Slot(slot), message(seeds[slot])), nil)
		}
		payloads = append(payloads, scrambledZeros(seeds[slot], random.IntN(185)))
		batches[i%2].Add(klad.Slot(slot), payloads[i])
	}
	var flushing sync.WaitGroup
	for _, batch := range batches {
		flushing.Go(func() { wantError(t, batch.Flush(), nil) })
	}
	wantError(t, remote.Load(0, message(klad.NewSeed())), nil)
	flushing.Wait()
	if i := slices.IndexFunc(payloads, func(p []byte) bool { return !isZeros(p) }); i >= 0 {
		t.Errorf("payload %d is wrong", i)
	}
}

func TestRefusalsCrossTheSocket(t *testing.T) {
	path := socketPath(t)
	serve(t, path, chip)
	first, remote := dial(t, path), dial(t, path)
	wantError(t, errors.Join(first.Pair(sender.Key(), pairing.Blob), first.Load(0, message(klad.Seed{}))), nil)

	// One connection has neither the pairings nor the keys of another.
	wantError(t, remote.Load(0, message(klad.Seed{})), klad.ErrNotPaired)
	wantError(t, remote.control.exchange(append(frame(nil).begin(requestDescramble), 0, 0, 1, 0xaa)), klad.ErrEmptySlot)

	wantError(t, remote.Pair(klad.SenderKey{1}, pairing.Blob), klad.ErrSignature)
	wantError(t, remote.Pair(sender.Key(), must(sender.Pair(must(klad.NewChip(klad.X25519, klad.Secret{})).Key())).Blob), klad.ErrWrongChip)
	wantError(t, remote.Load(0, klad.KeyMessage{Algorithm: klad.CSA}), klad.ErrSigner)
	wantError(t, remote.Load(klad.SlotCount, message(klad.Seed{})), klad.ErrMalformed)
	wantError(t, remote.control.exchange(frame(nil).begin(99)), klad.ErrMalformed)
	batch := remote.NewBatch()
	batch.Add(0, nil)
	wantError(t, batch.Flush(), klad.ErrEmptySlot)
}

func TestRestartLosesNoPayload(t *testing.T) {
	path := socketPath(t)
	stop := serve(t, path, chip)
	remote, r := dial(t, path), klad.NewSeed()
	wantError(t, errors.Join(remote.Pair(sender.Key(), pairing.Blob), remote.Load(0, message(r))), nil)
	batch := remote.NewBatch()
	for range 2 {
		data := scrambledZeros(r, 184)
		batch.Add(0, data)
		stop()
		flushed := make(chan error)
		go func() { flushed <- batch.Flush() }()
		stop = serve(t, path, chip)
		if err := <-flushed; err != nil || !isZeros(data) {
			t.Fatalf("error %v, payload %x", err, data)
		}
	}

	stop()
	serve(t, path, must(klad.NewChip(klad.X25519, klad.NewSecret())))
	remote.patience = 100 * time.Millisecond
	batch.Add(0, nil)
	if err := batch.Flush(); err == nil || !strings.Contains(err.Error(), "lost the chip") {
		t.Errorf("with another chip on the socket: %v", err)
	}
}

func TestListenReplacesOnlyADeadSocket(t *testing.T) {
	path := socketPath(t)
	listener := must(Listen(path, 0o600)).(*net.UnixListener)
	if _, err := Listen(path, 0o600); err == nil {
		t.Error("took over a socket in use")
	}
	listener.SetUnlinkOnClose(false)
	listener.Close()
	must(Listen(path, 0o600)).Close()

	wantError(t, os.WriteFile(path, []byte("precious"), 0o600), nil)
	if _, err := Listen(path, 0o600); err == nil || string(must(os.ReadFile(path))) != "precious" {
		t.Error("replaced a file")
	}
}

func FuzzConversation(f *testing.F) {
	var talk bytes.Buffer
	for _, request := range []frame{
		frame(nil).pair(sender.Key(), pairing.Blob), frame(nil).load(1, message(klad.Seed{})),
		append(frame(nil).begin(requestDescramble), 0, 1, 2, 0xaa, 0xbb),
	} {
		must(0, request.writeTo(&talk))
		f.Add(bytes.Clone(talk.Bytes()))
	}
	f.Add([]byte{requestPair, 0xff, 0xff, 0xff, 0xff})
	k := klad.ControlWord(klad.IDSA, klad.Seed{}, senders)
	f.Fuzz(func(t *testing.T, requests []byte) {
		var replies bytes.Buffer
		_ = converse(struct {
			io.Reader
			io.Writer
		}{bytes.NewReader(requests), &replies}, chip.Fresh())
		if bytes.Contains(replies.Bytes(), k) || bytes.Contains(replies.Bytes(), pairing.Key[:]) {
			t.Error("a key crossed the socket")
		}
		if extra := replies.Len() - len(requests); extra > headerSize+1+len(chip.Key().Bytes()) {
			t.Errorf("the replies are %d bytes longer than the requests", extra)
		}
	})
}
