package playout

import (
	"testing"
	"time"
)

// play sends a byte each millisecond, holds back those from 1 s on for a while, and
// returns the longest pause and the largest burst of what comes out after the start.
func play(q *Queue, held time.Duration) (pause time.Duration, burst int, delay time.Duration) {
	start := time.Unix(1, 0)
	var put, read, last time.Duration
	for now := time.Duration(0); now < 3*time.Second; now += time.Millisecond {
		q.Advance(start.Add(now))
		for isHeld := now >= time.Second && now < time.Second+held; put <= now && !isHeld; put += time.Millisecond {
			q.Put(Piece{Data: []byte{0}, Arrived: start.Add(put)})
		}
		if n := q.Read(make([]byte, 1000)); n > 0 {
			if read > 0 {
				pause = max(pause, now-last)
			}
			burst, last, read = max(burst, n), now, read+time.Duration(n)*time.Millisecond
		}
	}
	return pause, burst, put - read
}

func TestALateRepairThatWasExpectedDoesNotShow(t *testing.T) {
	q := NewEven()
	q.Expect(300 * time.Millisecond)
	if pause, burst, delay := play(q, 300*time.Millisecond); pause > time.Millisecond || burst > 1 || delay != 300*time.Millisecond {
		t.Errorf("a pause of %v, a burst of %d, a delay of %v", pause, burst, delay)
	}
}

func TestAStreamThatWasHeldUpCatchesUpWithoutABurst(t *testing.T) {
	if _, burst, delay := play(NewEven(), 300*time.Millisecond); burst > 2 || delay != 0 {
		t.Errorf("a burst of %d, and a delay of %v at the end", burst, delay)
	}
}

func TestAnEventOutlivesAnEmptyPieceAndIsToldOnce(t *testing.T) {
	var q Queue
	q.Put(Piece{Data: []byte{1}})
	q.Put(Piece{Event: Event{Broke: true, Missed: 1}})
	q.Put(Piece{Data: []byte{2, 3, 4}, Event: Event{Missed: 2}})
	for _, want := range []struct {
		n int
		Event
	}{{1, Event{}}, {2, Event{true, 3}}, {1, Event{}}} {
		if n := q.Read(make([]byte, 2)); n != want.n || q.Event() != want.Event {
			t.Errorf("got %d bytes after %+v, want %+v", n, q.Event(), want)
		}
	}
}
