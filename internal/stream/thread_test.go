package stream

import (
	"bytes"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// roster notes which thread's batch each chunk goes to.
type roster struct {
	threads int
	turns   []int
}

type numberedBatch int

func (numberedBatch) Flush() error   { return nil }
func (numberedBatch) Review(*Output) {}

func (r *roster) NewBatch() numberedBatch { r.threads++; return numberedBatch(r.threads) }
func (r *roster) Use(b numberedBatch)     { r.turns = append(r.turns, int(b)) }

// steady is a source that gives each of its parts in one Read.
type steady struct{ *reconnecting }

func (steady) Broke() bool { return false }

func TestOnlyALargeChunkWakesAnotherThread(t *testing.T) {
	in := tv().Play(20 * time.Second)
	var parts reconnecting
	size := 0
	for _, packets := range []int{56, 7, 600, 7, 7, 600, 600, 56} {
		parts, size = append(parts, in[size:][:packets*ts.PacketSize]), size+packets*ts.PacketSize
	}
	r, threads := new(relay), new(roster)
	r.Init(r, Descrambling, psi.Selection{}, slog.New(slog.DiscardHandler))
	pump, _ := NewPump(&r.Engine, threads, 3)
	var out bytes.Buffer
	if err := pump.Run(t.Context(), steady{&parts}, &out); err != nil || !bytes.Equal(out.Bytes(), in[:size]) {
		t.Fatalf("%d of %d bytes came out: %v", out.Len(), size, err)
	}
	if want := []int{1, 1, 1, 2, 2, 2, 3, 1, 1}; !slices.Equal(threads.turns, want) {
		t.Errorf("the chunks went to the threads %v, not %v", threads.turns, want)
	}
}
