// Package twopath makes one stream of two inputs.
//
// If they are copies of one RTP stream, as in SMPTE ST 2022-7, each datagram is
// taken from whichever has it. If not, the second is a backup for the first. A
// shared SSRC does not prove them copies, since many senders use 0: their payloads
// must agree too.
package twopath

import (
	"log/slog"
	"time"

	"github.com/keyladder/keyladder/internal/transport/playout"
)

const (
	// MaxSkew is the most that one path may lag the other: class C of the standard.
	MaxSkew = 450 * time.Millisecond
	// Silence is how long an input may bring nothing before the other takes over.
	Silence = time.Second

	jitter = 20 * time.Millisecond
	// So many datagrams in a row must agree before inputs that have differed count as copies.
	proofRun = 64
)

// A relation is what is known of the two inputs.
type relation int

const (
	unproven relation = iota
	copies
	different
)

// Config says where a Merger's results go. Paths are numbered 0 and 1.
type Config struct {
	Log   *slog.Logger
	Names [2]string
	// Hold is the longest that an input keeps a datagram back, to put it in order or mend it.
	Hold     time.Duration
	Deliver  func(playout.Piece)
	Expect   func(skew time.Duration) // how late a datagram may be that only one path brings
	Lost     func(path, datagrams int)
	Switched func() // the inputs differ, and the other takes over
}

// A Merger takes the pieces of each input in their order.
type Merger struct {
	Config
	paths     [2]path
	active    int // the path that the last piece came from
	relation  relation
	agreed    int // datagrams in a row
	began     time.Time
	restarted time.Time // when the sender of copies last started again

	started  bool
	switched bool
	last     playout.Label // of the last piece that was delivered
	deadline time.Time

	mark     playout.Label // what last was at markTime
	markTime time.Time
}

// New returns a Merger that prefers path 0.
func New(config Config) *Merger { return &Merger{Config: config, began: time.Now()} }

// Add takes the next piece of a path. Advance passes it on.
func (m *Merger) Add(index int, piece playout.Piece) {
	p, other := &m.paths[index], &m.paths[1-index]
	if piece.Broke {
		if m.relation == copies {
			m.restarted = piece.Arrived
		}
		m.relation = unproven
	}
	m.countLost(index, piece)
	sinceStart := piece.Arrived.Sub(m.began)
	p.push(piece, sinceStart)
	other.alone = time.Time{}
	twin, ok := other.sighted(piece.Label)
	if lag := sinceStart - twin.arrived; ok && lag < m.memory() {
		m.compare(p, other, twin.sum == piece.Label.Sum, lag)
		// Neither may be taken for the next datagram with this number.
		p.seen[piece.Label.Sequence], other.seen[piece.Label.Sequence] = sighting{}, sighting{}
	}
}

// Holding tells that a path has just brought datagrams that it keeps back, and so is not silent.
func (m *Merger) Holding(index int) { m.paths[1-index].alone = time.Time{} }

func (m *Merger) compare(p, other *path, agree bool, lag time.Duration) {
	if !agree {
		if m.relation == copies {
			m.Log.Warn("the two inputs no longer carry the same stream, so the second is only a backup")
		}
		m.relation, m.agreed = different, 0
		return
	}
	if m.agreed++; m.relation == different && m.agreed < proofRun {
		return
	}
	if m.relation != copies {
		m.Log.Info("the two inputs are copies of one stream, and are merged", "skew", lag.Abs().Round(time.Millisecond))
	}
	m.relation = copies
	if lag.Abs() > MaxSkew+m.Hold {
		m.Log.Warn("one input lags the other by too much to make up for its losses", "limit", MaxSkew)
		return
	}
	p.lag, other.lag = max(lag, 0), max(-lag, 0)
	m.Expect(min(lag.Abs(), MaxSkew) + jitter)
}

// countLost counts a gap in a path, less what chargeSilentPaths has counted of it.
func (m *Merger) countLost(index int, piece playout.Piece) {
	p := &m.paths[index]
	if piece.Missed > p.charged {
		m.Lost(index, piece.Missed-p.charged)
	}
	p.charged = 0
}

// chargeSilentPaths counts what a copy is losing while it is down.
func (m *Merger) chargeSilentPaths(now time.Time) {
	if now.Sub(m.markTime) < Silence {
		return
	}
	for index := range m.paths {
		p := &m.paths[index]
		counted := p.last
		counted.Sequence += uint16(p.charged)
		isDown := m.relation == copies && now.Sub(p.heard) >= Silence
		if missed := distance(counted, m.mark); isDown && missed > 0 && sameSource(counted, m.mark) {
			m.Lost(index, missed)
			p.charged += missed
		}
	}
	m.mark, m.markTime = m.last, now
}

// Advance passes on every piece whose turn has come.
func (m *Merger) Advance(now time.Time) {
	for m.step(clock{now: now}) {
	}
	m.chargeSilentPaths(now)
}

// Flush passes on all that is held, at the end of the stream.
func (m *Merger) Flush(now time.Time) {
	for m.step(clock{now: now, ended: true}) {
	}
}

// Deadline returns when Advance may do more though nothing arrives, or zero.
func (m *Merger) Deadline() time.Time { return m.deadline }
