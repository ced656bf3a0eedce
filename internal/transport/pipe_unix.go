//go:build unix

package transport

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyladder/keyladder/internal/transport/await"
)

// A pipeReader reads a pipe or device straight into the caller's buffer, and can
// be woken. Non-blocking mode would do too, but other processes share the pipe's mode.
type pipeReader struct {
	ctx      context.Context
	stop     context.CancelFunc
	file     *os.File
	waiter   *await.Waiter
	gatherer await.Gatherer
	drained  *atomic.Bool
	reading  sync.Mutex
}

func newPipeReader(ctx context.Context, file *os.File, maxDelay time.Duration, drained *atomic.Bool) (_ io.ReadCloser, err error) {
	if info, _ := file.Stat(); file != os.Stdin && info.Mode()&fs.ModeNamedPipe != 0 {
		if file, err = await.Detach(file); err != nil {
			return nil, err
		}
	}
	waiter, err := await.NewWaiter()
	if err != nil {
		file.Close()
		return nil, err
	}
	waiter.Watch(file.Fd())
	r := &pipeReader{file: file, waiter: waiter, gatherer: await.Gatherer{MaxDelay: maxDelay, Capacity: growPipe(file)}, drained: drained}
	r.ctx, r.stop = context.WithCancel(ctx)
	context.AfterFunc(r.ctx, waiter.Wake)
	return r, nil
}

func (r *pipeReader) Read(p []byte) (int, error) {
	r.reading.Lock()
	defer r.reading.Unlock()
	r.gatherer.Pause()
	waited := false
	for deadline := time.Now(); ; deadline, waited = (time.Time{}), true {
		if r.ctx.Err() != nil {
			return 0, io.EOF
		}
		readable, err := r.waiter.Wait(deadline)
		if err != nil {
			return 0, err
		}
		if readable {
			break
		}
	}
	n, err := r.file.Read(p)
	r.gatherer.Took(await.Read{At: time.Now(), Bytes: n, Room: len(p), Waited: waited})
	r.drained.Store(err == nil && n < min(len(p), r.gatherer.Capacity)/2)
	return n, err
}

func (r *pipeReader) Close() error {
	r.stop()
	r.reading.Lock()
	defer r.reading.Unlock()
	return errors.Join(r.waiter.Close(), r.file.Close())
}
