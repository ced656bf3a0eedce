package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/keyladder/keyladder/internal/transport/await"
	"github.com/keyladder/keyladder/internal/transport/playout"
	"github.com/keyladder/keyladder/internal/transport/twopath"
)

const (
	// breakingSilence is so long that whatever follows it may be another stream.
	breakingSilence = time.Second
	// A socket is not left alone for longer than a burst of this many bytes a second takes to fill it.
	burstRate = 125_000_000
)

// A feed is the input of one URL. It hands its pieces on in order.
type feed interface {
	// collect takes in what has come, without waiting. It returns io.EOF if no more will.
	collect(now time.Time) (haul, error)
	deadline(now time.Time) time.Time // when collect has work though nothing comes; zero if never
	flush(now time.Time)              // hands on what it holds
	capacity() int                    // the bytes that can wait for collect
	hold() time.Duration              // about the longest that it keeps a piece back
	Close() error
}

// A haul is what a feed has collected.
type haul struct {
	bytes int
	more  bool // it left some
}

// A networkReader joins the datagrams of one or two feeds into one stream of bytes,
// wherever they cut it. It does all its work within Read, on the caller's thread.
type networkReader struct {
	link
	name     string
	stop     context.CancelFunc
	timeout  time.Duration // 0 for none
	waiter   *await.Waiter
	gatherer await.Gatherer
	reading  sync.Mutex

	feeds   []feed
	ended   []bool
	merger  *twopath.Merger // nil with one feed
	queue   *playout.Queue
	silence time.Duration // spent in waiting, since time that the caller spends elsewhere is none
	begun   bool          // something has come
	hushed  time.Time     // when a long silence began, until a piece has followed it
	err     error         // for when the queue is empty
}

func openNetworkReader(ctx context.Context, urls []*streamURL, opts Options, counters *Counters) (*networkReader, error) {
	waiter, err := await.NewWaiter()
	if err != nil {
		return nil, err
	}
	r := &networkReader{name: nameOf(urls), waiter: waiter, queue: &playout.Queue{}, ended: make([]bool, len(urls))}
	ctx, r.stop = context.WithCancel(ctx)
	context.AfterFunc(ctx, waiter.Wake)
	r.link = newLink(ctx, opts, counters, string(receiving), r.name)
	if len(urls) > 1 || urls[0].fec {
		r.queue = playout.NewEven()
	}
	capacity := math.MaxInt
	for index, u := range urls {
		f, err := r.openFeed(newPath(ctx, opts, counters, u, urls), u, index)
		if err != nil {
			r.Close()
			return nil, err
		}
		r.feeds, r.timeout, capacity = append(r.feeds, f), max(r.timeout, u.timeout), min(capacity, f.capacity())
	}
	r.gatherer = await.Gatherer{MaxDelay: min(opts.MaxDelay, time.Duration(capacity)*time.Second/burstRate), Capacity: capacity}
	if len(urls) > 1 {
		r.merger = r.newMerger(opts)
	}
	return r, nil
}

func (r *networkReader) openFeed(l link, u *streamURL, index int) (feed, error) {
	deliver := func(piece playout.Piece) {
		l.path.Bytes.Add(uint64(len(piece.Data)))
		if r.merger != nil {
			r.merger.Add(index, piece)
			return
		}
		l.path.Lost.Add(uint64(piece.Missed))
		r.put(piece)
	}
	if u.scheme == schemeSRT {
		return openSRTFeed(l, u, r.waiter, deliver)
	}
	return openUDPFeed(l, u, r.waiter, deliver, r.queue.Expect)
}

func (r *networkReader) newMerger(opts Options) *twopath.Merger {
	return twopath.New(twopath.Config{
		Log: opts.logger(), Names: [2]string{r.Paths[0].Name, r.Paths[1].Name},
		Hold: max(r.feeds[0].hold(), r.feeds[1].hold()), Deliver: r.put, Expect: r.queue.Expect,
		Lost:     func(path, datagrams int) { r.Paths[path].Lost.Add(uint64(datagrams)) },
		Switched: func() { r.Switches.Add(1) },
	})
}

func (r *networkReader) put(piece playout.Piece) {
	if piece.Missed > 0 {
		r.Lost.Add(uint64(piece.Missed))
		if piece.Label.Numbered {
			r.log.Warn("RTP datagrams are missing", "datagrams", piece.Missed)
		}
	}
	if !r.hushed.IsZero() && piece.Arrived.After(r.hushed) {
		piece.Broke, r.hushed = true, time.Time{}
	}
	r.queue.Put(piece)
}

func (r *networkReader) Read(p []byte) (int, error) {
	r.reading.Lock()
	defer r.reading.Unlock()
	for !r.queue.Ready() {
		if r.err != nil {
			return 0, r.err
		}
		if r.err = r.receive(len(p)); r.err != nil {
			r.flush()
		}
	}
	return r.queue.Read(p), nil
}

func (r *networkReader) event() playout.Event { return r.queue.Event() }

// receive returns once something has come or is due.
func (r *networkReader) receive(room int) error {
	r.gatherer.Pause()
	for waited := false; ; waited = true {
		stopping, now := r.ctx.Err() != nil, time.Now()
		got, err := r.collect(now)
		switch {
		case err != nil:
			return err
		case stopping:
			return io.EOF
		case got.bytes > 0 || got.more || r.queue.Ready():
			if got.more {
				got.bytes = room
			}
			r.gatherer.Took(await.Read{At: now, Bytes: got.bytes, Room: room, Waited: waited})
			return nil
		case r.timeout > 0 && r.silence >= r.timeout:
			return r.endOfSilence()
		}
		if _, err := r.waiter.Wait(r.deadline(now)); err != nil {
			return err
		}
		if r.silence += time.Since(now); r.silence >= breakingSilence && r.begun {
			r.hushed = time.Now().Add(-r.silence)
		}
	}
}

func (r *networkReader) collect(now time.Time) (all haul, err error) {
	r.queue.Advance(now)
	for i, f := range r.feeds {
		got, err := f.collect(now)
		if r.ended[i] = errors.Is(err, io.EOF); err != nil && !r.ended[i] {
			return all, err
		}
		if r.merger != nil && got.bytes > 0 && !f.deadline(now).IsZero() {
			r.merger.Holding(i)
		}
		all = haul{all.bytes + got.bytes, all.more || got.more}
	}
	if r.merger != nil {
		r.merger.Advance(now)
	}
	if all.bytes > 0 {
		r.silence, r.begun = 0, true
	}
	if !slices.Contains(r.ended, false) {
		return all, io.EOF
	}
	return all, nil
}

func (r *networkReader) deadline(now time.Time) time.Time {
	deadline := r.queue.Due()
	for _, f := range r.feeds {
		deadline = playout.Earlier(deadline, f.deadline(now))
	}
	if r.merger != nil {
		deadline = playout.Earlier(deadline, r.merger.Deadline())
	}
	if r.timeout > 0 {
		deadline = playout.Earlier(deadline, now.Add(r.timeout-r.silence))
	}
	return deadline
}

// flush makes all that is held ready, at the end of the input.
func (r *networkReader) flush() {
	now := time.Now()
	for _, f := range r.feeds {
		f.flush(now)
	}
	if r.merger != nil {
		r.merger.Flush(now)
	}
	r.queue.Release()
}

func (r *networkReader) endOfSilence() error {
	if !r.begun {
		return fmt.Errorf("nothing arrived on %s in %v; check the sender, the address and any firewall", r.name, r.timeout)
	}
	r.log.Info("the input has been silent for its timeout, so it ends", "timeout", r.timeout)
	return io.EOF
}

func (r *networkReader) Close() (err error) {
	r.stop()
	r.reading.Lock()
	defer r.reading.Unlock()
	for _, f := range r.feeds {
		err = errors.Join(err, f.Close())
	}
	r.feeds, r.err = nil, cmp.Or(r.err, io.EOF)
	return errors.Join(err, r.waiter.Close())
}
