package descramble

import (
	"bytes"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// trialSize is the bytes that every algorithm needs to give the first four.
const trialSize = 16

var startCode = []byte{0, 0, 1}

// startsWell reports whether a descrambled payload starts a PES packet.
func startsWell(payload []byte) bool { return bytes.HasPrefix(payload, startCode) }

// startsSection reports whether it has the pointer and the header of a section.
func startsSection(payload []byte) bool { return payload[0] == 0 && payload[2]&0x30 == 0x30 }

// chipTrials descramble samples on the side, to learn about keys that stay in the chip.
type chipTrials struct {
	batch   ca.Batch
	samples [2][trialSize]byte
	// sawSection says that a sample has come out as the start of a section, which no more refutes a key than proves it.
	sawSection bool
}

// run descrambles the same sample under each of up to two slots.
func (t *chipTrials) run(sample []byte, slots ...klad.Slot) bool {
	for i, slot := range slots {
		copy(t.samples[i][:], sample)
		t.batch.Add(slot, t.samples[i][:])
	}
	return t.batch.Flush() == nil // a chip that has failed ends the run at the next chunk
}

func (t *chipTrials) opens(slot klad.Slot, start ts.Packet) bool {
	return t.run(start.Payload(), slot) && t.judge(t.samples[0][:])
}

func (t *chipTrials) judge(sample []byte) (opened bool) {
	t.sawSection = t.sawSection || startsSection(sample)
	return startsWell(sample)
}

func (t *chipTrials) sameKey(a, b klad.Slot) bool {
	var zeros [trialSize]byte
	return t.run(zeros[:], a, b) && t.samples[0] == t.samples[1]
}

// trySource reports whether one of the source's keys opens start, and goes by
// which it was, since parity alone cannot tell the next period from the one before.
func (s *stage) trySource(start ts.Packet, index uint64, src *source) bool {
	keys := src.latest.keys
	switch {
	case !src.latest.open:
		return false
	case stream.HasParity(start.Scrambling(), keys.Period):
		return s.trials.opens(keys.Current, start)
	case keys.HasNext && s.trials.opens(keys.Next, start):
		if src.phase == beforeECM && index > src.ecmAt {
			return true // which says nothing of the period of the packets ahead of the ECM
		}
		s.forget(&src.previous)
		if src.phase == beforeECM {
			src.phase = inPeriod
		}
		return true
	case src.previous.open && s.trials.opens(src.previous.keys.Current, start):
		if !src.justChanged(s.position()) {
			src.phase = beforeECM
		}
		return true
	}
	return false
}
