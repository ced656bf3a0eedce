package headend_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyladder/keyladder/decoder"
	"github.com/keyladder/keyladder/headend"
	"github.com/keyladder/keyladder/internal/testkit/demodir"
	"github.com/keyladder/keyladder/internal/testkit/leaktest"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

func TestMain(m *testing.M) { demodir.Run(m, "..") }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func content(stream []byte) []byte { return tstest.Only(stream, 0x100, 0x101) }

func open(t *testing.T) *headend.Headend {
	h := must(headend.Open(t.Context(), "keys/headend", nil))
	t.Cleanup(func() { h.Close() })
	return h
}

// roundTrip returns the report of the scrambling.
func roundTrip(t *testing.T, h *headend.Headend, d *decoder.Decoder, options *headend.StreamOptions, back *decoder.StreamOptions) headend.Report {
	clip := must(os.ReadFile("samples/clip.ts"))
	var scrambled, restored bytes.Buffer
	report, err := h.Scramble(t.Context(), &scrambled, bytes.NewReader(clip), options)
	if err != nil {
		t.Error(err)
	}
	if bytes.Equal(content(scrambled.Bytes()), content(clip)) {
		t.Error("nothing is scrambled")
	}
	if want := uint64(scrambled.Len() / ts.PacketSize); report.PacketsOut != want {
		t.Errorf("the report has %d packets out, want %d", report.PacketsOut, want)
	}
	if _, err := d.Descramble(t.Context(), &restored, &scrambled, back); err != nil {
		t.Error(err)
	}
	if !bytes.Equal(content(restored.Bytes()), content(clip)) {
		t.Error("the clip does not come back")
	}
	return report
}

func TestSeveralStreamsAtOnce(t *testing.T) {
	leaktest.Goroutines(t)
	h, d := open(t), must(decoder.Open("keys/decoder", nil))
	defer d.Close()
	var streams sync.WaitGroup
	for algorithm := klad.CSA; algorithm.Valid(); algorithm++ {
		streams.Go(func() {
			report := roundTrip(t, h, d, &headend.StreamOptions{Algorithm: algorithm, CryptoPeriod: time.Second}, nil)
			if len(report.Services) != 1 || report.Services[0].KeyChanges < 2 {
				t.Errorf("%v: want one service whose key changes each second, got %+v", algorithm, report)
			}
		})
	}
	streams.Wait()
}

func TestFixedKeyInEachAlgorithm(t *testing.T) {
	for algorithm, key := range map[klad.Algorithm]string{
		klad.CSA: "8 bytes.", klad.CSA48: "8 bytes.", klad.CISSA: "sixteen byte key", klad.IDSA: "sixteen byte key",
	} {
		h, d := headend.Fixed([]byte(key)), decoder.Fixed([]byte(key))
		roundTrip(t, h, d, &headend.StreamOptions{Algorithm: algorithm}, &decoder.StreamOptions{Algorithm: algorithm})
		roundTrip(t, h, d, nil, nil)
		leaktest.Check(t, h, []byte(key))
		leaktest.Check(t, d, []byte(key))
	}
}

func TestBadRequestsWriteNothing(t *testing.T) {
	if _, err := headend.Open(t.Context(), "keys/nowhere", nil); err == nil {
		t.Error("a head-end that is not there opens")
	}
	h := open(t)
	for name, test := range map[string]struct {
		h       *headend.Headend
		options headend.StreamOptions
	}{
		"no key":          {h: headend.Fixed(nil)},
		"never opened":    {h: new(headend.Headend)},
		"short key":       {headend.Fixed([]byte("8 bytes.")), headend.StreamOptions{Algorithm: klad.CISSA}},
		"short period":    {h, headend.StreamOptions{CryptoPeriod: time.Millisecond}},
		"no such cipher":  {h, headend.StreamOptions{Algorithm: 9}},
		"no such service": {h, headend.StreamOptions{Services: []string{"News"}}},
	} {
		var out bytes.Buffer
		_, err := test.h.Scramble(t.Context(), &out, bytes.NewReader(must(os.ReadFile("samples/clip.ts"))), &test.options)
		if err == nil || out.Len() > 0 {
			t.Errorf("%s: %d bytes written, error %v", name, out.Len(), err)
		}
	}
}

// blocked starts a stream whose input has run dry, and returns its result.
func blocked(ctx context.Context, h *headend.Headend) <-chan error {
	src, feed := io.Pipe()
	result := make(chan error, 1)
	go func() {
		_, err := h.Scramble(ctx, io.Discard, src, nil)
		result <- err
	}()
	must(feed.Write(must(os.ReadFile("samples/clip.ts"))))
	return result
}

func TestCancellingLeavesNoGoroutine(t *testing.T) {
	leaktest.Goroutines(t)
	h := open(t)
	ctx, cancel := context.WithCancel(t.Context())
	result := blocked(ctx, h)
	cancel()
	if err := <-result; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	roundTrip(t, h, must(decoder.Open("keys/decoder", nil)), nil, nil)
}

func TestCloseEndsStreams(t *testing.T) {
	leaktest.Goroutines(t)
	h := open(t)
	result := blocked(t.Context(), h)
	h.Close()
	if err := <-result; !errors.Is(err, headend.ErrClosed) {
		t.Errorf("the running stream ends with %v", err)
	}
	if _, err := h.Scramble(t.Context(), io.Discard, strings.NewReader(""), nil); !errors.Is(err, headend.ErrClosed) {
		t.Errorf("a later stream ends with %v", err)
	}
}
