// Package await waits for a live input at the least cost. A wake-up costs more
// than the packets that it brings, so a busy input is read at intervals.
package await

import "time"

// After so many reads in a row that each had to be waited for, a stream is too
// slow to gain from gathering.
const sparseReads = 2

// A Gatherer spaces the reads of a busy input, so that each brings more. It lets
// the first bytes after idleness through at once, and never delays a backlog.
type Gatherer struct {
	MaxDelay time.Duration // 0 turns gathering off
	Capacity int           // bytes that can wait for the next read

	last, due time.Time
	sparse    int
}

// Pause sleeps until the next read is due.
func (g *Gatherer) Pause() {
	if !g.due.IsZero() {
		SleepUntil(g.due)
	}
}

// A Read is what one look at the input brought.
type Read struct {
	At     time.Time
	Bytes  int
	Room   int  // the most that it could have brought
	Waited bool // the input was empty at first
}

// Took notes a read, and so settles when the next is due.
func (g *Gatherer) Took(read Read) {
	elapsed := read.At.Sub(g.last)
	g.last, g.due = read.At, time.Time{}
	if read.Waited && elapsed >= g.MaxDelay {
		g.sparse++
	} else {
		g.sparse = 0
	}
	enough := min(read.Room, g.Capacity) / 2
	if g.MaxDelay == 0 || g.sparse >= sparseReads || read.Bytes >= enough {
		return
	}
	// A fast stream is read sooner, before it fills the room.
	untilEnough := float64(elapsed) * float64(enough) / float64(max(read.Bytes, 1))
	g.due = read.At.Add(time.Duration(min(float64(g.MaxDelay), untilEnough)))
}
