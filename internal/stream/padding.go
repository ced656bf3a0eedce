package stream

import (
	"math"
	"time"
)

const (
	// nullMemory is how long a null packet, or the start of a stream, promises another.
	nullMemory = 2 * time.Second

	// A constant bitrate is worth a long wait, since an encoder that fills its
	// buffer can leave no room for over a second.
	constantPatience = 1500 * time.Millisecond
	variablePatience = 100 * time.Millisecond
)

// padding judges from a stream's null packets and bitrate how long it is worth
// waiting for the next null packet.
type padding struct {
	now    time.Duration
	index  uint64
	rate   float64 // packets in a nanosecond during the last step
	steps  int
	uneven int // grows while the rate differs from step to step

	hadNull, ruledOut bool
	lastNull          time.Duration

	// Since windowStart.
	windowStart    time.Duration
	nulls          int
	sent, inserted int  // in the place of others, and between them
	starved        bool // the last window had too few null packets
}

// advance moves on to stream time now, which the input's packet index carries.
func (p *padding) advance(now time.Duration, index uint64) {
	rate := float64(index-p.index) / float64(now-p.now)
	if math.Abs(rate-p.rate) > rate/500 {
		p.uneven = min(p.uneven+1, 8)
		// The first two steps are measured from before the first PCR.
		p.ruledOut = p.ruledOut || p.steps >= 2
	} else {
		p.uneven = max(p.uneven-1, 0)
	}
	p.now, p.index, p.rate, p.steps = now, index, rate, min(p.steps+1, 2)
	if now-p.windowStart >= nullMemory {
		p.starved = p.inserted > 0 && p.nulls < p.sent+p.inserted
		p.windowStart, p.nulls, p.inserted, p.sent = now, 0, 0, 0
	}
}

// sawNull notes a null packet, here or a little way ahead.
func (p *padding) sawNull() { p.hadNull, p.lastNull = true, p.now }

// HadNull reports whether the stream has had any null packet.
func (p *padding) HadNull() bool { return p.hadNull }

// expectNoNull says that a look ahead has found no null packet.
func (p *padding) expectNoNull() { p.ruledOut = true }

// constant forgives two uneven steps, which the start and any PCR jump cause.
func (p *padding) constant() bool { return p.uneven <= 2 }

func (p *padding) padded() bool { return p.hadNull && p.now-p.lastNull < nullMemory }

// expectsNull gives a stream that has only just begun the benefit of the doubt.
func (p *padding) expectsNull() bool {
	if p.hadNull {
		return p.padded()
	}
	return !p.ruledOut && p.now < nullMemory
}

func (p *padding) patience() time.Duration {
	switch {
	case p.expectsNull() && p.constant() && !p.starved:
		return constantPatience
	case p.padded():
		return variablePatience
	}
	return 0
}
