package stream

import (
	"time"

	"github.com/keyladder/keyladder/ts"
)

type queued struct {
	bytes [ts.PacketSize]byte
	at    time.Duration
}

func (q *queued) pid() ts.PID { return ts.Packet(q.bytes[:]).PID() }

// A queue is first in, first out, and reuses its memory.
type queue struct {
	all   []queued
	first int
}

func (q *queue) items() []queued { return q.all[q.first:] }

func (q *queue) push(item queued) {
	if q.first > len(q.all)/2 {
		q.all, q.first = q.all[:copy(q.all, q.items())], 0
	}
	q.all = append(q.all, item)
}

// pop returns the first packet, which is valid until the next push.
func (q *queue) pop() ts.Packet {
	q.first++
	return q.all[q.first-1].bytes[:]
}
