package hunt

import (
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/format/casection"
	"github.com/keyladder/keyladder/internal/stream/doubling"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// A recording is the sections of a broadcast that a traitor cares for, in order.
type recording struct {
	emms     []ts.Section
	variants []ts.Section // trace keys and ECMs
}

func record(stream []byte) (r recording) {
	var tables psi.Tables
	sinks, assemblers := map[ts.PID]*[]ts.Section{}, map[ts.PID]*ts.Assembler{}
	listen := func(pid ts.PID, sink *[]ts.Section) {
		if sinks[pid] == nil {
			sinks[pid], assemblers[pid] = sink, new(ts.Assembler)
		}
	}
	seen := map[string]bool{}
	for bytes := range slices.Chunk(stream, ts.PacketSize) {
		p := ts.Packet(bytes)
		if sink := sinks[p.PID()]; sink != nil {
			assemblers[p.PID()].Push(p, func(section ts.Section) {
				if !seen[string(section)] {
					seen[string(section)], *sink = true, append(*sink, slices.Clone(section))
				}
			})
		}
		if !tables.Push(p) {
			continue
		}
		for _, ca := range tables.CAs() {
			listen(ca.PID, &r.emms)
		}
		for _, service := range tables.Services {
			for _, c := range service.PMT.Components {
				if layout, isCopy := doubling.LayoutOf(c); isCopy {
					listen(layout.Keys, &r.variants)
				}
			}
		}
	}
	return r
}

// A traitor is a made-up card whose owner has opened it. He has only its secrets and the broadcast.
type traitor struct {
	*emm.Card
	longTermKey [16]byte
	packageKey  []byte // that the last recording gave him, or nil
}

// The places in a card and in sections, from docs/format.md.
const (
	treeHeight                     = 24
	cardKeyAt, labelsAt            = 23, 39
	entriesAt, entrySize, signSize = 51, 20, 64
	pairingSealedSize              = 64
)

func (t *traitor) hear(r recording) {
	t.packageKey = nil
	var newest uint32
	for _, section := range r.emms {
		_, _ = t.Learn(section) // most are for other cards
		switch e, err := emm.Parse(section); {
		case err != nil:
		case e.Kind == emm.KindPairing && e.Card == t.Info().Number:
			t.openPairing(section)
		case e.Kind == emm.KindPackageKey && e.Key.Epoch > newest:
			if key := t.unwrap(section); key != nil {
				t.packageKey, newest = key, e.Key.Epoch
			}
		}
	}
}

func (t *traitor) openPairing(section []byte) {
	head, sealed := section[:len(section)-pairingSealedSize], section[len(section)-pairingSealedSize:]
	plain, err := casection.AEAD([16]byte(t.Bytes()[cardKeyAt:])).Open(nil, head[len(head)-casection.NonceSize:], sealed, head)
	if err == nil {
		t.longTermKey = [16]byte(plain[len(klad.SenderKey{}):])
	}
}

// unwrap returns the key in a package-key EMM, or nil if no subset holds the card.
func (t *traitor) unwrap(section []byte) []byte {
	leaf := 1<<treeHeight | uint32(t.Info().Number)
	for entry := range slices.Chunk(section[entriesAt:len(section)-signSize], entrySize) {
		subset := binary.BigEndian.Uint32(entry)
		top, hole := int(subset>>(treeHeight+1)), subset&(1<<(treeHeight+1)-1)
		depth := bits.Len32(hole) - 1
		fork := depth + 1 - bits.Len32(hole^leaf>>(treeHeight-depth))
		if fork > depth || fork <= top {
			continue
		}
		label := [16]byte(t.Bytes()[labelsAt+16*(top*treeHeight-top*(top-1)/2+fork-top-1):])
		for below := depth - fork - 1; below >= 0; below-- {
			label = step(label, byte(hole>>below&1))
		}
		key := casection.Unwrap(step(label, 2), [16]byte(entry[4:]))
		return key[:]
	}
	return nil
}

func step(label [16]byte, branch byte) [16]byte {
	digest := sha256.Sum256(append(label[:], branch))
	return [16]byte(digest[:])
}

// A loot is a traitor's keys for one round.
type loot struct {
	variant           int
	seed, controlWord []byte
}

// plunder returns what the traitor gets of each round in a recording, and the rounds in order.
func (t *traitor) plunder(r recording) (rounds []uint32, loots map[uint32]loot) {
	loots = map[uint32]loot{}
	for _, section := range r.variants {
		e, err := ecm.Parse(section)
		if err != nil {
			_, _ = t.Learn(section) // a trace key, if it is for this card
			continue
		}
		grants, err := t.Open(e)
		if err != nil {
			continue
		}
		message := grants[0].Message
		seed := casection.Unwrap(t.longTermKey, message.Seed)
		rounds = append(rounds, e.Period)
		loots[e.Period] = loot{int(section.TableID() & 1), seed[:], klad.ControlWord(message.Algorithm, seed, message.Senders)}
	}
	return slices.Compact(rounds), loots
}
