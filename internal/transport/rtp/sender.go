package rtp

import (
	"hash/maphash"
	"time"
)

const (
	// A datagram at most so far behind is late or repeated, whatever else it shows (RFC 3550, A.1).
	maxMisorder = 100
	// Further behind or ahead than this, it belongs to another numbering, unless an outage explains it.
	maxJump = 8192
	// No path is slower than another by this much, and so none brings only old datagrams for so long.
	maxLateness = time.Second
	// A time stamp that is out by more than this comes from another clock.
	maxClockError = time.Minute
)

var seed = maphash.MakeSeed()

func sumOf(payload []byte) uint32 { return uint32(maphash.Bytes(seed, payload)) | 1 }

// A sender is one run of a numbering. It tells datagrams that are late, repeated or
// early from those of a sender that has started again, which may keep its SSRC.
type sender struct {
	source        uint32
	first, newest int64 // positions: sequence numbers that do not wrap
	timestamp     uint32
	started       time.Time
	heard         time.Time       // when newest came
	sums          [maxJump]uint32 // of the payloads up to newest; 0 if one has not come
}

func (s *sender) start(p Packet, position int64, now time.Time) {
	*s = sender{source: p.Source, first: position, newest: position - 1, timestamp: p.Timestamp, started: now, heard: now}
}

// positionOf returns the position nearest to the newest that has this sequence number.
func (s *sender) positionOf(sequence uint16) int64 {
	return s.newest + int64(int16(sequence-uint16(s.newest)))
}

// owns reports whether a packet with this sum belongs to the numbering.
func (s *sender) owns(p Packet, sum uint32, now time.Time) bool {
	position := s.positionOf(p.Sequence)
	ahead, silence := position-s.newest, now.Sub(s.heard)
	switch {
	case p.Source != s.source:
		return false
	case ahead >= -maxMisorder && ahead <= 1:
		return true
	case s.clockError(p.Timestamp, silence) > maxClockError:
		return false
	case ahead > 0:
		return ahead <= maxJump+2*s.countIn(silence)
	case ahead <= -maxJump || silence >= maxLateness:
		return false
	}
	known := s.sums[position%maxJump]
	return known == 0 || known == sum
}

func (s *sender) clockError(timestamp uint32, elapsed time.Duration) time.Duration {
	moved := time.Duration(int32(timestamp-s.timestamp)) * time.Second / clockRate
	return (moved - elapsed).Abs()
}

// countIn guesses how many datagrams are sent in a given time.
func (s *sender) countIn(d time.Duration) int64 {
	lasted := max(s.heard.Sub(s.started), reorderWait)
	return int64(float64(s.newest-s.first) * d.Seconds() / lasted.Seconds())
}

func (s *sender) note(p Packet, position int64, sum uint32, now time.Time) {
	if position > s.newest {
		for skipped := max(s.newest+1, position-maxJump); skipped < position; skipped++ {
			s.sums[skipped%maxJump] = 0
		}
		s.newest, s.timestamp, s.heard = position, p.Timestamp, now
	}
	s.sums[position%maxJump] = sum
}
