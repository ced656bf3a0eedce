package ts

import (
	"cmp"
	"time"
)

const (
	// PCRRate is the number of PCR ticks in a second.
	PCRRate = 27_000_000
	// PCRCycle is the value at which the PCR wraps to 0, after about 26.5 hours.
	PCRCycle = 300 << 33
)

const (
	usualStep   = time.Second     // longer steps are jumps, unless they are the stream's habit
	firstStep   = 2 * time.Second // stands in for the habit at first
	longestStep = time.Minute
	takeover    = 200 * time.Millisecond // silence after which another PID gives the time
	quietUnits  = 32                     // PES packets and sections without a time stamp before the wall clock is asked
	wallStep    = 100 * time.Millisecond // so that a pause of the input is not counted
)

// A Clock tells how much of a stream has passed. It follows the PCRs of one PID,
// and moves to another PID if they stop. Without PCRs it follows PES time stamps,
// and without those Bitrate or the wall clock. It never runs backwards, and a
// jump in the stamps counts as one ordinary step. The zero value is ready for use.
type Clock struct {
	// Bitrate, in bit/s, replaces the wall clock if it is positive.
	Bitrate int

	now      time.Duration
	source   stamp
	lastPCR  uint64
	rivals   *[NullPID + 1]rival
	advances uint64
	step     time.Duration // the last step that counted
	lastSeen time.Duration // the last step, jump or not

	packets int           // since time last advanced, or was estimated
	units   int           // since the source's last stamp
	idle    time.Duration // estimated since the source's last stamp
	unpaid  time.Duration // the part of idle that now does not hold yet
	wall    time.Time
}

type stampKind uint8

const (
	noStamp stampKind = iota
	pesStamp
	pcrStamp
)

type stamp struct {
	kind  stampKind
	pid   PID
	ticks uint64
}

// A rival is the first stamp that a PID has had since the source's last.
type rival struct {
	stamp
	advances uint64 // the clock's count then
}

// since returns the time from earlier to s, the shorter way round the cycle.
func (s stamp) since(earlier stamp) time.Duration {
	ticks := int64((s.ticks+PCRCycle*3/2-earlier.ticks%PCRCycle)%PCRCycle) - PCRCycle/2
	return time.Duration(ticks * 1000 / (PCRRate / 1_000_000))
}

// Now returns the stream time since the first packet.
func (c *Clock) Now() time.Duration { return c.now }

// Observe takes the stream's next packet and reports whether time advanced.
func (c *Clock) Observe(p Packet) bool {
	c.packets++
	return p[1]&0x40|p[3]&0x20 != 0 && c.observe(p)
}

func (c *Clock) observe(p Packet) bool {
	if p.Damaged() {
		return false
	}
	before := c.now
	if ticks, ok := p.PCR(); ok {
		c.follow(stamp{pcrStamp, p.PID(), ticks}, p.Discontinuity())
		c.lastPCR = ticks
	}
	if ticks, ok := p.decodingTime(); ok && c.now == before {
		c.follow(stamp{pesStamp, p.PID(), ticks}, p.Discontinuity())
	}
	if c.now == before && p.UnitStart() {
		c.estimate()
	}
	return c.now != before
}

func (c *Clock) follow(s stamp, discontinuity bool) {
	if s.kind != c.source.kind || s.pid != c.source.pid {
		c.challenge(s)
		return
	}
	step := s.since(c.source)
	switch {
	case discontinuity || step < -usualStep:
		c.advance(s, c.step)
	case step > min(max(usualStep, 2*cmp.Or(c.lastSeen, firstStep)), longestStep):
		c.lastSeen = step
		c.advance(s, c.step)
	case step > 0:
		c.step, c.lastSeen = step, step
		c.advance(s, step)
	case s.kind == pcrStamp: // presentation times, in contrast, come out of order
		c.source = s
	}
}

// challenge makes s the source if it is of a better kind, or if the present
// source has fallen silent.
func (c *Clock) challenge(s stamp) {
	stuck := c.source.kind == pesStamp && s.ticks == c.lastPCR
	if s.kind > c.source.kind && !stuck {
		c.advance(s, 0)
		return
	}
	if c.rivals == nil {
		c.rivals = new([NullPID + 1]rival)
	}
	first := &c.rivals[s.pid]
	patience := max(takeover, 3*c.step)
	switch passed := s.since(first.stamp); {
	case first.advances == c.advances && first.kind > s.kind: // the PID has PCRs too
	case first.advances != c.advances || first.kind != s.kind || passed < -usualStep || passed > patience+2*usualStep:
		*first = rival{s, c.advances}
	case passed > patience:
		c.advance(s, passed)
	}
}

func (c *Clock) advance(source stamp, step time.Duration) {
	c.now += step
	c.source = source
	c.advances++
	c.packets, c.units, c.idle, c.unpaid, c.wall = 0, 0, 0, 0, time.Time{}
}

// estimate keeps time moving once no stamp has come for long.
func (c *Clock) estimate() {
	var step time.Duration
	if c.units++; c.Bitrate > 0 {
		step = time.Duration(float64(c.packets) * PacketSize * 8 / float64(c.Bitrate) * float64(time.Second))
	} else if c.units > quietUnits {
		now := time.Now()
		if !c.wall.IsZero() {
			step = min(now.Sub(c.wall), wallStep)
		}
		c.wall = now
	}
	c.packets = 0
	c.idle += step
	c.unpaid += step
	if c.idle > max(usualStep, 3*c.step) {
		c.now += c.unpaid
		c.unpaid = 0
	}
}
