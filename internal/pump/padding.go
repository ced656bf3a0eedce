package pump

import (
	"math"
	"time"
)

const (
	// A constant bitrate is worth a long wait, since a large picture can leave no
	// room for most of a second. Before any null packet is seen the hope is smaller.
	constantPatience = 900 * time.Millisecond
	firstPatience    = 300 * time.Millisecond
	variablePatience = 100 * time.Millisecond

	nullMemory    = 2 * time.Second  // for so long a null packet promises more
	starvedMemory = 10 * time.Second // for so long a wait in vain shortens the next
)

// Padding judges from a stream's null packets and bitrate how long it is worth
// waiting for the next null packet.
type Padding struct {
	now          time.Duration
	index        uint64
	rate         float64 // packets in a nanosecond during the last step
	uneven       int     // steps in a row whose rate differed from the one before
	hadNull      bool
	lastNull     time.Duration
	starvedUntil time.Duration
}

// Advance moves on to stream time now, which the input's packet index carries.
func (p *Padding) Advance(now time.Duration, index uint64) {
	rate := float64(index-p.index) / float64(now-p.now)
	if math.Abs(rate-p.rate) > rate/500 {
		p.uneven = min(p.uneven+1, 8)
	} else {
		p.uneven = max(p.uneven-1, 0)
	}
	p.now, p.index, p.rate = now, index, rate
}

// SawNull notes a null packet, here or a little way ahead.
func (p *Padding) SawNull() { p.hadNull, p.lastNull = true, p.now }

// HadNull reports whether the stream has had any null packet.
func (p *Padding) HadNull() bool { return p.hadNull }

// constant forgives two uneven steps, which the start and any PCR jump cause.
func (p *Padding) constant() bool { return p.uneven <= 2 }

func (p *Padding) padded() bool { return p.hadNull && p.now-p.lastNull < nullMemory }

// overdue reports whether a packet that was queued at since should wait no more.
func (p *Padding) overdue(since time.Duration) bool {
	var patience time.Duration
	switch starved := p.now < p.starvedUntil; {
	case p.padded() && p.constant() && !starved:
		patience = constantPatience
	case p.padded():
		patience = variablePatience
	case p.constant() && p.now <= firstPatience+variablePatience:
		patience = firstPatience
	}
	if p.now-since < patience {
		return false
	}
	if p.padded() {
		p.starvedUntil = p.now + starvedMemory
	}
	return true
}
