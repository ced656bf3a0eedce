// Package playout holds what a network input has received until it is read, with
// the places where the stream broke or datagrams are missing.
//
// An input that mends its losses does so late. Were the rest passed on at once,
// each loss would stop the stream and then release it in a burst. So such an input
// is delayed evenly, by as long as mending takes.
package playout

import (
	"bytes"
	"time"
)

// A Piece is the payload of one datagram, in its place in the stream.
type Piece struct {
	Data    []byte // valid only during the call that is given it
	Arrived time.Time
	Event
	Label Label
}

// An Event is what lies between a piece and the one before it.
type Event struct {
	Broke  bool // the stream may be another
	Missed int  // datagrams that are known to be lost
}

// A Label is what RTP says of a piece. It is zero for any other.
type Label struct {
	Numbered bool
	Sequence uint16
	Source   uint32
	Sum      uint32 // of the data
}

// maxDelay bounds the delay, and with it the memory.
const maxDelay = 2 * time.Second

// A Queue joins pieces into one stream of bytes. The zero value delays nothing.
type Queue struct {
	even bool
	data bytes.Buffer
	runs FIFO[run]
	last Event
	owed Event // of empty pieces, for the next that has bytes

	floor, delay time.Duration
	now          time.Time
}

// A run is the pieces that can be read as one.
type run struct {
	Event
	size    int
	arrived time.Time
}

// NewEven returns a Queue that lets pieces out as far apart as they arrived.
func NewEven() *Queue { return &Queue{even: true} }

// Expect makes an even Queue delay everything by at least so much from now on.
func (q *Queue) Expect(lateness time.Duration) {
	q.floor = max(q.floor, min(lateness, maxDelay))
	q.delay = max(q.delay, q.floor)
}

// Advance sets the time. A stream that was held up catches up at one and a half times its speed.
func (q *Queue) Advance(now time.Time) {
	q.delay = max(q.floor, q.delay-now.Sub(q.now)/2)
	q.now = now
}

// Put adds a piece.
func (q *Queue) Put(piece Piece) {
	piece.Broke, piece.Missed = piece.Broke || q.owed.Broke, piece.Missed+q.owed.Missed
	if q.owed = (Event{}); len(piece.Data) == 0 {
		q.owed = piece.Event
		return
	}
	q.data.Write(piece.Data)
	if q.even {
		q.delay = max(q.delay, min(q.now.Sub(piece.Arrived), maxDelay))
	}
	if n := q.runs.Len(); n > 0 && piece.Event == (Event{}) {
		if last := q.runs.At(n - 1); !q.even || !piece.Arrived.After(last.arrived) {
			last.size += len(piece.Data)
			return
		}
	}
	*q.runs.Push() = run{piece.Event, len(piece.Data), piece.Arrived}
}

// Release ends all delay, for an input that has ended.
func (q *Queue) Release() { q.even = false }

// Ready reports whether Read has anything to give.
func (q *Queue) Ready() bool {
	tooSoon := q.even && q.Due().After(q.now)
	return q.runs.Len() > 0 && !tooSoon
}

// Due returns when the first piece may be read, or zero if there is none.
func (q *Queue) Due() time.Time {
	if q.runs.Len() == 0 {
		return time.Time{}
	}
	return q.runs.At(0).arrived.Add(q.delay)
}

// Read gives what is due, up to the next event.
func (q *Queue) Read(p []byte) int {
	q.last = Event{}
	n := 0
	for n < len(p) && q.Ready() {
		first := q.runs.At(0)
		if n == 0 {
			q.last, first.Event = first.Event, Event{}
		} else if first.Event != (Event{}) {
			break
		}
		size := copy(p[n:], q.data.Next(min(first.size, len(p)-n)))
		n += size
		if first.size -= size; first.size == 0 {
			q.runs.Pop()
		}
	}
	return n
}

// Event returns what came just before the bytes of the last Read.
func (q *Queue) Event() Event { return q.last }

// Earlier returns the earlier of two deadlines, of which zero means none.
func Earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
