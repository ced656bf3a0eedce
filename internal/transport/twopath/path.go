package twopath

import (
	"time"

	"github.com/keyladder/keyladder/internal/transport/playout"
)

// maxQueued is half of the sequence numbers: beyond it, ahead cannot be told from behind.
const maxQueued = 1 << 15

// A path holds the pieces of one input that have not been passed on or dropped.
type path struct {
	queue playout.FIFO[entry]
	heard time.Time
	alone time.Time // since when the other path has brought nothing; zero if it has
	since time.Time // since when it has flowed without a silence

	last      playout.Label // of the newest piece
	position  int64         // of the newest piece; it jumps at a restart
	numbering int           // how often its sender has started again
	playing   int           // the numbering of the last piece that left the queue
	seen      []sighting    // by sequence number
	lag       time.Duration // behind the other path, if they are copies
	charged   int           // datagrams beyond the newest that are already counted as lost
}

type entry struct {
	playout.Piece
	numbering int
}

// A sighting is what a path brought under a sequence number.
type sighting struct {
	position int64
	sum      uint32
	arrived  time.Duration // since the merger began
}

func (p *path) push(piece playout.Piece, sinceStart time.Duration) {
	if piece.Arrived.Sub(p.heard) >= Silence {
		p.since, p.alone = piece.Arrived, piece.Arrived
	}
	if piece.Arrived.After(p.heard) {
		p.heard = piece.Arrived
	}
	if p.alone.IsZero() {
		p.alone = piece.Arrived
	}
	if p.position += int64(piece.Missed) + 1; piece.Broke {
		p.numbering++
		p.position += 1 << 16
	}
	if p.last = piece.Label; p.last.Numbered {
		if p.seen == nil {
			p.seen = make([]sighting, 1<<16)
		}
		p.seen[p.last.Sequence] = sighting{p.position, p.last.Sum, sinceStart}
	}
	e := p.queue.Push()
	piece.Data = append(e.Data[:0], piece.Data...)
	*e = entry{piece, p.numbering}
}

// sighted returns what the path brought under a label's numbers, if it has passed them.
func (p *path) sighted(label playout.Label) (sighting, bool) {
	if !label.Numbered || !sameSource(p.last, label) {
		return sighting{}, false
	}
	behind, s := distance(label, p.last), p.seen[label.Sequence]
	return s, behind >= 0 && s.sum != 0 && s.position == p.position-int64(behind)
}

// head returns the first piece in the queue, or nil.
func (p *path) head() *entry {
	if p.queue.Len() == 0 {
		return nil
	}
	return p.queue.At(0)
}

func (p *path) pop() *entry {
	e := p.queue.Pop()
	p.playing = e.numbering
	return e
}

func (p *path) dropWhile(unwanted func(*entry) bool) {
	for p.queue.Len() > 0 && unwanted(p.head()) {
		p.pop()
	}
}

// offers reports whether a wanted piece is in the queue.
func (p *path) offers(wanted func(playout.Label) bool) bool {
	for i := range p.queue.Len() {
		if wanted(p.queue.At(i).Label) {
			return true
		}
	}
	return false
}

func sameSource(a, b playout.Label) bool { return a.Numbered && b.Numbered && a.Source == b.Source }

// distance returns how far b is ahead of a.
func distance(a, b playout.Label) int { return int(int16(b.Sequence - a.Sequence)) }

func follows(a, b playout.Label) bool { return sameSource(a, b) && distance(a, b) == 1 }
