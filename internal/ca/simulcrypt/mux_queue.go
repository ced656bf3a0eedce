package simulcrypt

import (
	"bytes"
	"time"

	"github.com/keyladder/keyladder/ts"
)

// A queue entry costs this much besides its bytes, which bounds the memory of tiny sections.
const entryBytes = 32

type queuedSection struct {
	bytes []byte
	due   time.Time // when it would go on air if the granted rate had been kept to
}

// A sectionQueue packs sections end to end, a packet at a time. Only a packet
// that empties it has stuffing, so no bandwidth is wasted while any is needed.
type sectionQueue struct {
	sections []queuedSection
	cost     int       // of sections, in bytes of memory
	rest     []byte    // of the section that the last packet left unfinished
	freeAt   time.Time // when the next section is due at the earliest
}

func (q *sectionQueue) push(sections [][]byte, bitrate int) {
	if now := time.Now(); q.freeAt.Before(now) {
		q.freeAt = now
	}
	for _, section := range sections {
		q.sections, q.cost = append(q.sections, queuedSection{section, q.freeAt}), q.cost+len(section)+entryBytes
		q.freeAt = q.freeAt.Add(time.Duration(8*len(section)) * time.Second / time.Duration(bitrate))
	}
}

func (q *sectionQueue) pop() []byte {
	first := q.sections[0].bytes
	q.sections[0] = queuedSection{}
	q.sections, q.cost = q.sections[1:], q.cost-len(first)-entryBytes
	return first
}

// lateBy reports whether the first section was due more than d ago.
func (q *sectionQueue) lateBy(d time.Duration) bool {
	return len(q.sections) > 0 && time.Since(q.sections[0].due) > d
}

// packet returns nil if the queue is empty. Without more, it only goes on with an unfinished section.
func (q *sectionQueue) packet(more bool) []byte {
	if len(q.rest) == 0 && len(q.sections) == 0 {
		return nil
	}
	p := append(make([]byte, 0, ts.PacketSize), ts.SyncByte, 0x1F, 0xFF, 0x10)
	// Many receivers want a section's header in one packet.
	canStart := func(at int) bool { return more && len(q.sections) > 0 && at+sectionHeaderSize <= ts.PacketSize }
	starts := canStart(len(p) + 1 + len(q.rest))
	if starts {
		p[1] |= 0x40
		p = append(p, byte(len(q.rest)))
	}
	for {
		n := min(len(q.rest), ts.PacketSize-len(p))
		p, q.rest = append(p, q.rest[:n]...), q.rest[n:]
		if !starts || !canStart(len(p)) {
			return append(p, bytes.Repeat([]byte{stuffing}, ts.PacketSize-len(p))...)
		}
		q.rest = q.pop()
	}
}
