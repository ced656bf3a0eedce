package cli

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	burst       = 10          // lines that one message may print before it is held back
	quietPeriod = time.Minute // after that, one line this often, with a count
	maxMessages = 256         // further messages share one allowance
)

// A limiter holds back the repeats of each message, and counts them.
type limiter struct {
	mu       sync.Mutex
	messages map[string]*repeats
	lastLine string // the latest that was let through
}

// repeats is a message's recent history. It ends after a period without a repeat.
type repeats struct {
	printed int
	held    int
	last    slog.Record
	handler slog.Handler // the one that last was meant for
	timer   *time.Timer
}

type limitedHandler struct {
	slog.Handler
	limiter *limiter
	attrs   string
}

func (h limitedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return limitedHandler{h.Handler.WithAttrs(attrs), h.limiter, h.attrs + formatAttrs("", attrs)}
}

func (h limitedHandler) WithGroup(name string) slog.Handler {
	return limitedHandler{h.Handler.WithGroup(name), h.limiter, h.attrs}
}

func (h limitedHandler) Handle(ctx context.Context, record slog.Record) error {
	if !h.limiter.admit(h, record) {
		return nil
	}
	return h.Handler.Handle(ctx, record)
}

func (l *limiter) admit(h limitedHandler, record slog.Record) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	key := record.Message
	if l.messages[key] == nil && len(l.messages) >= maxMessages {
		key = ""
	}
	r := l.messages[key]
	if r == nil {
		if l.messages == nil {
			l.messages = map[string]*repeats{}
		}
		r = &repeats{}
		r.timer = time.AfterFunc(quietPeriod, func() { l.endPeriod(key, r) })
		l.messages[key] = r
	}
	if r.printed < burst {
		// After another line it is news again, as when a link is lost and comes back.
		if line := record.Message + h.attrs + formatAttrs("", attrsOf(record)); r.printed == 0 || line != l.lastLine {
			r.printed, l.lastLine = r.printed+1, line
			return true
		}
	}
	r.held++
	r.last, r.handler = record.Clone(), h.Handler
	return false
}

func (l *limiter) endPeriod(key string, r *repeats) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if r.held == 0 {
		delete(l.messages, key)
		return
	}
	r.report()
	r.timer.Reset(quietPeriod)
}

func (l *limiter) flush() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, key := range slices.Sorted(maps.Keys(l.messages)) {
		l.messages[key].timer.Stop()
		l.messages[key].report()
	}
	clear(l.messages)
}

// report prints the last line that was held back, with how many it stands for.
func (r *repeats) report() {
	if r.held == 0 {
		return
	}
	r.last.AddAttrs(slog.Int("repeats", r.held))
	r.held = 0
	_ = r.handler.Handle(context.Background(), r.last) // the console's handlers cannot fail
}
