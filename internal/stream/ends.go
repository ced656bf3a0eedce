package stream

import (
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// How long the end of a run waits for a call that it could not interrupt, and for one that it could.
const (
	blockedGrace     = 100 * time.Millisecond
	interruptedGrace = 5 * time.Second
)

// ends are the input and the output of a run. They know which call a thread is
// in, so that the run can end while it is blocked there.
type ends struct {
	src     io.Reader
	dst     io.Writer
	written *atomic.Uint64 // bytes

	working          sync.RWMutex // each thread holds it for reading, but during a call
	reading, writing bool
	closed           bool
}

func (e *ends) Read(p []byte) (int, error) {
	e.beginCall(&e.reading)
	defer e.endCall(&e.reading)
	return e.src.Read(p)
}

// Broke passes on what a transport tells of the last Read.
func (e *ends) Broke() bool {
	src, ok := e.src.(interface{ Broke() bool })
	return ok && src.Broke()
}

func (e *ends) Write(p []byte) (int, error) {
	e.beginCall(&e.writing)
	defer e.endCall(&e.writing)
	n, err := e.dst.Write(p)
	e.written.Add(uint64(n))
	return n, err
}

func (e *ends) beginCall(inCall *bool) {
	*inCall = true
	e.working.RUnlock()
}

// endCall ends the thread if the run is over. A write may come from deep inside a
// stage, which must not go on to use a CA system that its owner has closed.
func (e *ends) endCall(inCall *bool) {
	e.working.RLock()
	if *inCall = false; e.closed {
		runtime.Goexit()
	}
}

// close waits for the threads, which have been told to stop. It interrupts a
// blocked call where it can. Where it cannot, it leaves that call behind.
func (e *ends) close(threadsEnded <-chan struct{}) {
	e.working.Lock()
	e.closed = true
	reading, writing := e.reading, e.writing
	e.working.Unlock()

	grace := interruptedGrace
	if reading {
		var setDeadline func(time.Time) error
		if src, ok := e.src.(interface{ SetReadDeadline(time.Time) error }); ok {
			setDeadline = src.SetReadDeadline
		}
		pipe, _ := e.src.(closerWithError)
		defer interrupt(setDeadline, pipe, &grace)()
	}
	if writing {
		var setDeadline func(time.Time) error
		if dst, ok := e.dst.(interface{ SetWriteDeadline(time.Time) error }); ok {
			setDeadline = dst.SetWriteDeadline
		}
		pipe, _ := e.dst.(closerWithError)
		defer interrupt(setDeadline, pipe, &grace)()
	}
	select {
	case <-threadsEnded:
	case <-time.After(grace):
	}
}

// A closerWithError is an end of an [io.Pipe].
type closerWithError interface{ CloseWithError(error) error }

// interrupt makes a blocked call return in either way, or shortens the grace if it has neither.
func interrupt(setDeadline func(time.Time) error, pipe closerWithError, grace *time.Duration) (undo func()) {
	if setDeadline != nil && setDeadline(time.Unix(1, 0)) == nil {
		return func() { _ = setDeadline(time.Time{}) } // it has just worked
	}
	if pipe == nil || pipe.CloseWithError(io.ErrClosedPipe) != nil {
		*grace = blockedGrace
	}
	return func() {}
}
