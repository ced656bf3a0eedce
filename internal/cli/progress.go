package cli

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/keyladder/keyladder/internal/message/human"
	"golang.org/x/text/width"
)

// RedrawInterval is how often a status line is worth drawing. Work that is over
// sooner shows none.
const RedrawInterval = 250 * time.Millisecond

// Interactive reports whether a status line would be seen.
func (c *Console) Interactive() bool { return c.columns != nil && !c.quiet && !c.JSON() }

// SetStatus keeps line below the messages on a terminal. "" takes it away.
func (c *Console) SetStatus(line string) {
	if !c.Interactive() {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.status = human.Safe(human.Redact(line))
	_, _ = io.WriteString(c.out, c.erase()+c.draw())
}

// erase uses spaces, since not every Windows console knows escape sequences.
func (c *Console) erase() string {
	if c.drawn == 0 {
		return ""
	}
	blank := strings.Repeat(" ", min(c.drawn, c.columns()-1))
	c.drawn = 0
	return "\r" + blank + "\r"
}

// draw cuts the status line to the terminal: a line that wraps cannot be erased.
func (c *Console) draw() string {
	if c.status == "" {
		return ""
	}
	room := c.columns() - 1
	for i, r := range c.status {
		cells := 1
		if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
			cells = 2
		}
		if c.drawn+cells > room {
			return c.status[:i]
		}
		c.drawn += cells
	}
	return c.status
}

// Bar draws how far a job has come and, from the time taken, how long is left.
func Bar(done, total int64, elapsed time.Duration) string {
	const cells = 24
	part := max(0, min(1, float64(done)/float64(max(total, 1))))
	full := int(part * cells)
	bar := fmt.Sprintf("[%s%s] %3d%%", strings.Repeat("#", full), strings.Repeat("-", cells-full), int(part*100))
	if part < 0.01 {
		return bar
	}
	left := time.Duration(float64(elapsed) * (1 - part) / part)
	return fmt.Sprintf("%s  %v left", bar, left.Round(time.Second))
}

// A Progress is the bar of one long job. It is safe for many goroutines.
type Progress struct {
	console *Console
	label   string
	start   time.Time

	mu    sync.Mutex
	drawn time.Time
}

// Progress starts a bar. Call Done when the job ends.
func (c *Console) Progress(label string) *Progress {
	now := time.Now()
	return &Progress{console: c, label: label, start: now, drawn: now}
}

// Set says how far the job has come; total is 0 if unknown. It is cheap enough
// to call for each item.
func (p *Progress) Set(done, total int64) {
	if !p.console.Interactive() {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.drawn) < RedrawInterval {
		return
	}
	p.drawn = time.Now()
	if total > 0 {
		p.console.SetStatus(p.label + " " + Bar(done, total, time.Since(p.start)))
	} else {
		p.console.SetStatus(p.label + " " + human.Count(uint64(done)))
	}
}

// Done takes the bar away.
func (p *Progress) Done() { p.console.SetStatus("") }
