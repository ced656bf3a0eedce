package await

import "time"

// A Waiter waits for another goroutine to wake it.
type Waiter struct{ bell chan struct{} }

// NewWaiter returns a Waiter.
func NewWaiter() (*Waiter, error) { return &Waiter{make(chan struct{}, 1)}, nil }

// Wake ends the present Wait, or else the next. Any goroutine may call it.
func (w *Waiter) Wake() {
	select {
	case w.bell <- struct{}{}:
	default:
	}
}

// Wait returns at the deadline, unless that is zero, or earlier. It watches no files.
func (w *Waiter) Wait(deadline time.Time) (readable bool, err error) {
	var timeUp <-chan time.Time
	if !deadline.IsZero() {
		timeUp = time.After(time.Until(deadline))
	}
	select {
	case <-w.bell:
	case <-timeUp:
	}
	return false, nil
}

// Close does nothing.
func (*Waiter) Close() error { return nil }

// SleepUntil is as exact as the system allows.
func SleepUntil(due time.Time) { time.Sleep(time.Until(due)) }
