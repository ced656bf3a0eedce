package pair

import "time"

// A clock follows the wall clock forwards, but never back: periods, and so
// seeds, would come again. When the wall clock has been set back it runs at half
// speed until that has caught up, so that keys go on changing meanwhile.
type clock struct {
	read func() (wall time.Time, uptime time.Duration)

	last   time.Time
	uptime time.Duration // at last
	ahead  time.Duration // of the wall clock
}

func systemClock() clock {
	began := time.Now()
	return clock{read: func() (time.Time, time.Duration) {
		now := time.Now()
		return now.Round(0), now.Sub(began)
	}}
}

func (c *clock) now() time.Time {
	wall, uptime := c.read()
	slowest := c.last.Add((uptime - c.uptime) / 2)
	if c.last, c.uptime = wall, uptime; wall.Before(slowest) {
		c.last = slowest
	}
	c.ahead = c.last.Sub(wall)
	return c.last
}

// paceWindow is longer than any backlog that a live input builds up.
const paceWindow = 10 * time.Second

// A pace notices an input that comes much faster than real time, as a file does through a pipe.
type pace struct {
	streamTime time.Duration // at the start of the window
	wall       time.Time
	racing     bool
}

// observe reports whether the input has just been found to race.
func (p *pace) observe(streamTime time.Duration, wall time.Time) bool {
	if p.wall.IsZero() {
		p.streamTime, p.wall = streamTime, wall
	}
	passed := streamTime - p.streamTime
	if passed < paceWindow {
		return false
	}
	was := p.racing
	*p = pace{streamTime, wall, wall.Sub(p.wall) < passed/2}
	return p.racing && !was
}
