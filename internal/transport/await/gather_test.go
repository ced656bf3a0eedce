package await

import (
	"testing"
	"time"
)

func TestWhenTheNextReadIsDue(t *testing.T) {
	const ms, room = time.Millisecond, 100_000
	g, now := Gatherer{MaxDelay: 2 * ms, Capacity: 2 * room}, time.Unix(1, 0)
	for _, step := range []struct {
		name   string
		after  time.Duration
		bytes  int
		waited bool
		want   time.Duration
	}{
		{"the first of a burst", time.Second, 1000, true, 2 * ms},
		{"a steady stream", 2 * ms, 20_000, false, 2 * ms},
		{"a stream that would fill half the room sooner", ms, 40_000, false, 1250 * time.Microsecond},
		{"a backlog", ms, room, false, 0},
		{"one wait", 3 * ms, 1000, true, 2 * ms},
		{"a slow stream", 3 * ms, 1000, true, 0},
		{"it has become busy", ms, 1000, true, 2 * ms},
	} {
		now = now.Add(step.after)
		g.Took(Read{At: now, Bytes: step.bytes, Room: room, Waited: step.waited})
		if got := max(g.due.Sub(now), 0); got != step.want {
			t.Errorf("%s: the next read is due in %v, want %v", step.name, got, step.want)
		}
	}
	g.MaxDelay = 0
	if g.Took(Read{At: now.Add(ms), Bytes: 1, Room: room}); !g.due.IsZero() {
		t.Error("a read is put off with gathering turned off")
	}
}

func TestPauseLastsUntilTheReadIsDue(t *testing.T) {
	g, start := Gatherer{MaxDelay: 20 * time.Millisecond, Capacity: 1000}, time.Now()
	g.Took(Read{At: start, Bytes: 1, Room: 1000})
	if g.Pause(); time.Since(start) < g.MaxDelay {
		t.Errorf("it lasted %v", time.Since(start))
	}
}
