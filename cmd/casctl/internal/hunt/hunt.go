// Package hunt plays whole traces on made-up cards, for casctl trace demo. The
// head-end, the broadcast and the cards are real, and the pirate is simulated.
package hunt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/keyladder/keyladder/cmd/casctl/internal/site"
	"github.com/keyladder/keyladder/decoder"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/headend"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/operator/trace"
	"github.com/keyladder/keyladder/klad"
)

// shortPeriod gives a round for each run, where a broadcast has one in 10 s.
const shortPeriod = 200 * time.Millisecond

// A Hunt is an operation with an honest viewer, and a crowd in which traitors hide.
type Hunt struct {
	// Choose is given what tells apart the keys of the pirate's cards that still work, and returns the card whose key he hands out.
	Choose func(held []int) int
	// Report is told of each round.
	Report func(trace.Step)
	// Algorithm scrambles the broadcasts. With Seeds the pirate hands out those, and not control words.
	Algorithm klad.Algorithm
	Seeds     bool

	site     *site.Site
	observer trace.Observer
	crowd    []klad.ChipID
	stream   []byte
	watched  []byte // by the honest viewer, before any trace
	traitors []*traitor
}

// New makes the operation in a folder, with so many cards. It broadcasts a stream that is clear.
func New(ctx context.Context, dir string, cards int, stream []byte) (*Hunt, error) {
	s, err := site.Make(ctx, dir, klad.X25519, []string{"viewer"}, nil)
	if err != nil {
		return nil, err
	}
	h := &Hunt{site: s, stream: stream, Choose: func(held []int) int { return rand.IntN(len(held)) }, Report: func(trace.Step) {}}
	if h.observer.Headend, err = operator.Open(ctx, s.Headend, store.Options{}); err != nil {
		return nil, err
	}
	if h.crowd, err = s.AddCrowd(ctx, h.observer.Headend, cards-1); err == nil {
		_, err = h.broadcast(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// Close leaves the folder as it is.
func (h *Hunt) Close() error { return h.observer.Headend.Close() }

// Recruit gives the pirate some cards of the crowd, and returns their chips.
func (h *Hunt) Recruit(ctx context.Context, count int) (chips []klad.ChipID, err error) {
	rand.Shuffle(len(h.crowd), func(i, j int) { h.crowd[i], h.crowd[j] = h.crowd[j], h.crowd[i] })
	chips, h.crowd = h.crowd[:count], h.crowd[count:]
	return chips, h.observer.Headend.Cards(ctx, chips, func(card *emm.Card) error {
		h.traitors = append(h.traitors, &traitor{Card: card})
		return nil
	})
}

// broadcast scrambles the stream once. It fails unless the honest viewer gets the same bytes as ever.
func (h *Hunt) broadcast(ctx context.Context) (recording, error) {
	sender, err := headend.Open(ctx, h.site.Headend, nil)
	if err != nil {
		return recording{}, err
	}
	defer sender.Close()
	var air, watched bytes.Buffer
	if _, err := sender.Scramble(ctx, &air, bytes.NewReader(h.stream), &headend.StreamOptions{Algorithm: h.Algorithm, CryptoPeriod: shortPeriod}); err != nil {
		return recording{}, err
	}
	viewer, err := decoder.Open(h.site.Decoders[0].Dir, nil)
	if err != nil {
		return recording{}, err
	}
	defer viewer.Close()
	if _, err := viewer.Descramble(ctx, &watched, bytes.NewReader(air.Bytes()), nil); err != nil {
		return recording{}, fmt.Errorf("the honest viewer cannot watch: %w", err)
	}
	if h.watched == nil {
		h.watched = watched.Bytes()
	}
	if !bytes.Equal(watched.Bytes(), h.watched) {
		return recording{}, errors.New("the honest viewer got other bytes than before the trace")
	}
	r := record(air.Bytes())
	for _, t := range h.traitors {
		t.hear(r)
	}
	h.traitors = slices.DeleteFunc(h.traitors, func(t *traitor) bool { return t.packageKey == nil })
	return r, nil
}

// Package traces the package's key until the pirate has no card that works.
func (h *Hunt) Package(ctx context.Context) (trace.Status, error) {
	first, err := trace.StartPackage(ctx, h.observer.Headend, site.Package)
	if err != nil {
		return trace.Status{}, err
	}
	return h.follow(ctx, first, func(recording) [][]byte {
		var held []int
		for _, t := range h.traitors {
			held = append(held, slices.IndexFunc(h.traitors, func(other *traitor) bool { return bytes.Equal(other.packageKey, t.packageKey) }))
		}
		return [][]byte{h.traitors[h.Choose(held)].packageKey}
	})
}

// Service traces a service's keys likewise. They come late, after each whole broadcast.
func (h *Hunt) Service(ctx context.Context, id uint16) (trace.Status, error) {
	first, err := trace.StartService(ctx, h.observer.Headend, id)
	if err != nil {
		return trace.Status{}, err
	}
	return h.follow(ctx, first, h.variantKeys)
}

func (h *Hunt) variantKeys(r recording) (keys [][]byte) {
	var rounds []uint32
	loots := make([]map[uint32]loot, len(h.traitors))
	for i, t := range h.traitors {
		rounds, loots[i] = t.plunder(r)
	}
	for _, round := range rounds {
		var held []int
		for _, loot := range loots {
			held = append(held, loot[round].variant)
		}
		if chosen := loots[h.Choose(held)][round]; h.Seeds {
			keys = append(keys, chosen.seed)
		} else {
			keys = append(keys, chosen.controlWord)
		}
	}
	return keys
}

// follow observes what the pirate hands out of each broadcast, and then stops the trace.
func (h *Hunt) follow(ctx context.Context, first trace.Step, handOut func(recording) [][]byte) (status trace.Status, err error) {
	h.Report(first)
	for {
		r, err := h.broadcast(ctx)
		if err != nil {
			return status, err
		}
		if len(h.traitors) == 0 {
			break
		}
		if err := h.observe(ctx, handOut(r)); err != nil {
			return status, err
		}
	}
	if err := trace.Stop(ctx, h.observer.Headend); err != nil {
		return status, err
	}
	return trace.ReadStatus(ctx, h.observer.Headend)
}

// observe cancels the subscription of each card that is accused, as an operator would.
func (h *Hunt) observe(ctx context.Context, keys [][]byte) error {
	if len(keys) == 0 {
		return errors.New("the broadcast had no round, so the pirate has nothing to hand out")
	}
	for _, key := range keys {
		step, err := h.observer.Observe(ctx, key)
		if errors.Is(err, trace.ErrRepeated) {
			continue // each run of the scrambler starts at a random round
		}
		if err != nil {
			return err
		}
		h.Report(step)
		for _, a := range step.Accused {
			chip, err := klad.ParseChipID(a.Chip)
			if err == nil {
				_, err = h.observer.Headend.Unentitle(ctx, []operator.Entitlement{{Chip: chip, Package: site.Package}})
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}
