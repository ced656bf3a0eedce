package decoder_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/decoder"
	"github.com/keyladder/keyladder/internal/testkit/demodir"
	"github.com/keyladder/keyladder/internal/testkit/leaktest"
)

func TestMain(m *testing.M) { demodir.Run(m, "..") }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func recording() *bytes.Reader { return bytes.NewReader(must(os.ReadFile("keys/csa.ts"))) }

func TestErrorsNameTheMissingLink(t *testing.T) {
	links := []error{decoder.ErrNotEntitled, decoder.ErrNoCard}
	for dir, want := range map[string]error{"keys/stranger": decoder.ErrNotEntitled, "keys/spare": decoder.ErrNoCard} {
		d := must(decoder.Open(dir, nil))
		report, err := d.Descramble(t.Context(), io.Discard, recording(), nil)
		if !errors.Is(err, decoder.ErrIncomplete) {
			t.Fatalf("%s: got %v", dir, err)
		}
		for _, link := range links {
			if errors.Is(err, link) != errors.Is(want, link) {
				t.Errorf("%s: %q is wrong about %q", dir, err, link)
			}
		}
		if service := report.Services[0]; service.Packets != 0 || service.Missed != 155 {
			t.Errorf("%s: got %+v", dir, service)
		}
	}
}

func TestWarningsGoToTheNearestLogger(t *testing.T) {
	var ofDecoder, ofStream bytes.Buffer
	d := must(decoder.Open("keys/decoder", &decoder.Options{Logger: slog.New(slog.NewTextHandler(&ofDecoder, nil))}))
	for _, options := range []*decoder.StreamOptions{nil, {Logger: slog.New(slog.NewTextHandler(&ofStream, nil))}} {
		must(d.Descramble(t.Context(), io.Discard, io.MultiReader(strings.NewReader("no packet"), recording()), options))
	}
	for _, log := range []string{ofDecoder.String(), ofStream.String()} {
		if strings.Count(log, "skipped bytes") != 1 {
			t.Errorf("want one warning in %q", log)
		}
	}
}

func TestOpenRefusesWhatIsNoDecoder(t *testing.T) {
	for _, dir := range []string{"keys/nowhere", "keys/headend", "keys/csa.ts"} {
		if _, err := decoder.Open(dir, nil); err == nil || !strings.Contains(err.Error(), dir) {
			t.Errorf("%s: got %v", dir, err)
		}
	}
}

func TestCancellingABlockedWriteLeavesNoGoroutine(t *testing.T) {
	leaktest.Goroutines(t)
	d := must(decoder.Open("keys/decoder", nil))
	ctx, cancel := context.WithCancel(t.Context())
	player, dst := io.Pipe()
	go func() {
		must(player.Read(make([]byte, 1)))
		cancel()
	}()
	if _, err := d.Descramble(ctx, dst, recording(), nil); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
