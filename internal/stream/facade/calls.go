package facade

import (
	"context"
	"errors"
	"sync"
)

// ErrClosed ends the calls on something that has been closed.
var ErrClosed = errors.New("closed")

// Calls keeps track of the streams that are running. The zero value is ready for use.
type Calls struct {
	mu      sync.Mutex
	closed  bool
	cancels map[context.Context]context.CancelCauseFunc
	running sync.WaitGroup
}

// Run calls call with a context that also ends at Close. If call fails because
// that context has ended, Run's error matches both ctx.Err() and its cause.
func (c *Calls) Run(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if !c.begin(ctx, cancel) {
		return ErrClosed
	}
	defer c.end(ctx)
	err := ctx.Err()
	if err == nil {
		err = call(ctx)
	}
	if err != nil && ctx.Err() != nil {
		return endedError{context.Cause(ctx), ctx.Err()}
	}
	return err
}

func (c *Calls) begin(ctx context.Context, cancel context.CancelCauseFunc) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return false
	}
	if c.cancels == nil {
		c.cancels = map[context.Context]context.CancelCauseFunc{}
	}
	c.cancels[ctx] = cancel
	c.running.Add(1)
	return true
}

func (c *Calls) end(ctx context.Context) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.cancels, ctx)
	c.running.Done()
}

// Close ends the running calls, waits for them, and refuses later ones.
func (c *Calls) Close() {
	c.mu.Lock()
	c.closed = true
	for _, cancel := range c.cancels {
		cancel(ErrClosed)
	}
	c.mu.Unlock()
	c.running.Wait()
}

type endedError struct{ cause, kind error }

func (e endedError) Error() string   { return e.cause.Error() }
func (e endedError) Unwrap() []error { return []error{e.cause, e.kind} }
