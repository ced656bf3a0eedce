package descramble

import (
	"math/bits"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

// So many PES starts in a row show that a PID carries nothing else.
const provingStarts = 2

// A checkpoint is a packet of a batch's output at which the audit has something to do.
type checkpoint struct {
	index int
	pid   ts.PID
	at    time.Duration
	start []byte // the payload of a unit start; nil if the PID has other keys from here on, or none
	since uint64 // packets ahead of it that have had the wrong key, if any have

	proven   bool // the PID is taken to carry PES packets at once
	unproven bool // the PID may have gone over to units that are no PES packets
}

// An audit finds the changes of key that nothing could show in time. It looks at
// every PES start once the cipher has run, which costs nothing, where a trial
// beforehand would cost as much as hundreds of packets.
type audit struct {
	// For the batch whose turn it is to be reviewed.
	goodStarts [ts.NullPID + 1]uint8
	wrong      map[ts.PID]bool
	now        time.Duration // of the last checkpoint

	// For the stage.
	alarm atomic.Bool // a key has turned out wrong
	news  atomic.Bool // found is not empty
	mu    sync.Mutex
	found map[ts.PID]finding
}

// A finding is packets of one PID that have had a wrong key, or may have.
type finding struct {
	packets     uint64
	from, until time.Duration
	lasts       bool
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
	if c.unproven {
		a.goodStarts[pid] = 0
	} else if c.proven {
		a.goodStarts[pid] = provingStarts
	}
	switch a.now = c.at; {
	case c.start == nil:
		if !a.wrong[pid] {
			a.count(pid, c.since)
		}
		a.acquit(pid)
	case startsWell(c.start):
		a.goodStarts[pid] = min(a.goodStarts[pid]+1, provingStarts)
		a.acquit(pid)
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
		a.found = map[ts.PID]finding{}
	}
	f, known := a.found[pid]
	if !known {
		f.from = a.now
	}
	a.found[pid] = finding{f.packets + packets, f.from, a.now, a.wrong[pid]}
	a.news.Store(true)
}

// acquit ends a stretch under a wrong key, if the PID is in one.
func (a *audit) acquit(pid ts.PID) {
	if !a.wrong[pid] {
		return
	}
	delete(a.wrong, pid)
	a.mu.Lock()
	defer a.mu.Unlock()
	if f, known := a.found[pid]; known {
		f.lasts = false
		a.found[pid] = f
	}
}

// take returns the findings since the last call.
func (a *audit) take() map[ts.PID]finding {
	a.mu.Lock()
	defer a.mu.Unlock()
	found := a.found
	a.found = nil
	a.news.Store(false)
	return found
}

// noteChain takes the sequence of keys for p, which will be packet index of the
// output if it leaves: 0 if it is not descrambled.
func (s *stage) noteChain(p ts.Packet, pid *pidState, chain uint64, index int) {
	if s.isPlaced(pid) {
		pid.provenAt = pid.packets
	}
	since := s.Since(pid.keyedIn)
	skipped := pid.entered.packets == s.Left && pid.skipped
	skippedAhead := skipped && s.Leapt() && since > stream.Unbroken && since < stream.Cut
	if (chain != pid.chain || skippedAhead) && pid.chain != 0 {
		c := checkpoint{index: index, pid: p.PID(), at: s.Now}
		otherKeys := pid.challenged || skippedAhead || chain != 0 && since == stream.Cut
		if ranOn := p.Continuity() == (pid.continuity+1)&0x0F; ranOn && otherKeys {
			c.since = pid.packets - pid.provenAt
		}
		s.batch.checkpoints = append(s.batch.checkpoints, c)
	}
	pid.mayHaveChanged = pid.mayHaveChanged || since > stream.Loss
	if chain != pid.chain {
		pid.chain, pid.provenAt = chain, pid.packets
	}
	pid.keyedIn, pid.challenged = s.Era(), false
}

// noteKeys is noteChain for a packet that has just been appended. It has a unit start audited.
func (s *stage) noteKeys(p ts.Packet, pid *pidState, chain uint64) {
	index := s.Out.Len() - 1
	if s.noteChain(p, pid, chain, index); chain != 0 && stream.StartsUnit(p) {
		c := checkpoint{index: index, pid: p.PID(), at: s.Now, start: p.Payload(), since: pid.packets - pid.provenAt}
		s.probeContent(p, pid)
		c.unproven, pid.mayHaveChanged = pid.anyContent && pid.mayHaveChanged, false
		guessed := pid.service != nil && pid.service.Early && !pid.anyContent
		c.proven, pid.clearPES = pid.clearPES || guessed, false
		s.batch.checkpoints, pid.provenAt = append(s.batch.checkpoints, c), pid.packets
	}
}
