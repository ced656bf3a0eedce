package descramble

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

// So many PES starts in a row show that a PID carries nothing else.
const provingStarts = 2

// A checkpoint is a packet of a batch's output at which the audit has something to do.
type checkpoint struct {
	index int
	pid   ts.PID
	start []byte // the payload of a PES start; nil if the PID has other keys from here on, or none
	since uint64 // packets ahead of it that have had the wrong key, if any have
}

// An audit finds the changes of key that nothing could show in time. It looks at
// every PES start once the cipher has run, which costs nothing, where a trial
// beforehand would cost as much as hundreds of packets.
type audit struct {
	// For the batch whose turn it is to be reviewed.
	goodStarts [ts.NullPID + 1]uint8
	wrong      map[ts.PID]bool

	// For the stage.
	alarm atomic.Bool // a key has turned out wrong
	news  atomic.Bool // found is not empty
	mu    sync.Mutex
	found map[ts.PID]uint64
}

// looksRight forgives two wrong bits. A wrong key gives so few once in 50,000 times.
func looksRight(payload []byte) bool {
	return bits.OnesCount8(payload[0])+bits.OnesCount8(payload[1])+bits.OnesCount8(payload[2]^1) <= 2 || startsSection(payload)
}

// review counts the packets that have had a wrong key, and takes back those of them
// that come from the first bad start on: it marks them as scrambled and as damaged.
func (a *audit) review(checkpoints []checkpoint, out *stream.Output) {
	from := 0
	for ; len(checkpoints) > 0 && len(a.wrong) == 0; checkpoints = checkpoints[1:] {
		a.check(checkpoints)
		from = checkpoints[0].index
	}
	if len(a.wrong) > 0 {
		a.takeBack(checkpoints, from, out)
	}
}

func (a *audit) takeBack(checkpoints []checkpoint, from int, out *stream.Output) {
	index := 0
	for p := range out.Packets() {
		for ; len(checkpoints) > 0 && checkpoints[0].index == index; checkpoints = checkpoints[1:] {
			a.check(checkpoints)
		}
		if index >= from && a.wrong[p.PID()] && p.Scrambling() == ts.Clear && len(p.Payload()) > 0 {
			p.SetScrambling(ts.EvenKey)
			p[1] |= 0x80
			a.count(p.PID(), 1)
		}
		index++
	}
	for ; len(checkpoints) > 0; checkpoints = checkpoints[1:] {
		a.check(checkpoints)
	}
}

// check takes the first of checkpoints.
func (a *audit) check(checkpoints []checkpoint) {
	c := checkpoints[0]
	pid := c.pid
	switch {
	case c.start == nil:
		if !a.wrong[pid] {
			a.count(pid, c.since)
		}
		delete(a.wrong, pid)
	case startsWell(c.start):
		a.goodStarts[pid] = min(a.goodStarts[pid]+1, provingStarts)
		delete(a.wrong, pid)
	case a.goodStarts[pid] < provingStarts:
		a.goodStarts[pid] = 0
	case !a.wrong[pid] && !looksRight(c.start) && !recovers(pid, checkpoints[1:]):
		a.wrong[pid] = true
		a.count(pid, c.since)
		a.alarm.Store(true)
	}
}

// recovers reports whether the PID's next start is good under the same keys, so that this one was only damaged.
func recovers(pid ts.PID, later []checkpoint) bool {
	for _, c := range later {
		if c.pid == pid {
			return startsWell(c.start)
		}
	}
	return false
}

func (a *audit) count(pid ts.PID, packets uint64) {
	if packets == 0 {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.found == nil {
		a.found = map[ts.PID]uint64{}
	}
	a.found[pid] += packets
	a.news.Store(true)
}

// take returns the counts since the last call.
func (a *audit) take() map[ts.PID]uint64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	found := a.found
	a.found = nil
	a.news.Store(false)
	return found
}

// noteKeys follows p, which has just been appended, with the sequence of keys that
// it had: 0 if it was not descrambled.
func (s *stage) noteKeys(p ts.Packet, pid *pidState, chain uint64) {
	if pid.keyedIn < s.placedIn && pid != s.ranOn {
		pid.provenAt = pid.packets
	}
	if pid.keyedIn = s.Era(); chain != pid.chain && pid.chain != 0 {
		c := checkpoint{index: s.Out.Len() - 1, pid: p.PID()}
		if ranOn := p.Continuity() == (pid.continuity+1)&0x0F; pid.challenged && ranOn {
			c.since = pid.packets - pid.provenAt
		}
		s.batch.checkpoints = append(s.batch.checkpoints, c)
	}
	if chain != pid.chain {
		pid.chain, pid.provenAt = chain, pid.packets
	}
	if pid.challenged = false; chain == 0 || !stream.StartsUnit(p) {
		return
	}
	c := checkpoint{index: s.Out.Len() - 1, pid: p.PID()}
	if !pid.anyContent {
		c.start, c.since = p.Payload(), pid.packets-pid.provenAt
	}
	s.batch.checkpoints = append(s.batch.checkpoints, c)
	pid.provenAt = pid.packets
}
