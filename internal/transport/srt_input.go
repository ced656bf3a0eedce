package transport

import (
	"io"
	"sync"
	"time"

	srt "github.com/datarhei/gosrt"

	"github.com/keyladder/keyladder/internal/transport/await"
	"github.com/keyladder/keyladder/internal/transport/playout"
)

const (
	maxSRTBacklog = 4 << 20 // bytes received and not yet read
	// A sender that has been silent this long gives way to a new caller, which
	// is most likely itself after a crash.
	takeoverSilence = time.Second
)

// An srtFeed reads one sender after another as a single stream.
type srtFeed struct {
	link
	connector srtConnector
	waiter    *await.Waiter
	deliver   func(playout.Piece)

	mu      sync.Mutex
	backlog playout.FIFO[playout.Piece]
	size    int      // of the backlog, in bytes
	missed  int      // datagrams since the last that was stored
	stored  srt.Conn // which sent that one
	conn    srt.Conn // nil between senders
	heard   time.Time
	err     error
}

func openSRTFeed(l link, u *streamURL, waiter *await.Waiter, deliver func(playout.Piece)) (*srtFeed, error) {
	f := &srtFeed{link: l, waiter: waiter, deliver: deliver}
	return f, f.connector.start(l, u, f)
}

func (f *srtFeed) collect(now time.Time) (haul, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.backlog.Len() > 0 {
		piece := *f.backlog.Pop()
		piece.Arrived = now
		f.deliver(piece)
	}
	got := haul{bytes: f.size}
	f.size = 0
	return got, f.err
}

// SRT has put the datagrams in order, so none is held here.
func (*srtFeed) deadline(time.Time) time.Time { return time.Time{} }
func (*srtFeed) flush(time.Time)              {}
func (*srtFeed) hold() time.Duration          { return 0 }
func (*srtFeed) capacity() int                { return maxSRTBacklog }

// update changes the feed's state, and wakes its reader.
func (f *srtFeed) update(change func()) {
	f.mu.Lock()
	change()
	f.mu.Unlock()
	f.waiter.Wake()
}

func (f *srtFeed) hasRoom() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.conn == nil || f.connector.leaving.Load() > 0 || time.Since(f.heard) > takeoverSilence
}

func (f *srtFeed) fail(err error) { f.update(func() { f.err = err }) }

func (f *srtFeed) join(conn srt.Conn) (serve func()) {
	var previous srt.Conn
	f.update(func() { previous, f.conn, f.heard = f.conn, conn, time.Now() })
	if previous != nil && f.connector.leaving.Load() == 0 {
		previous.Close()
	}
	return func() {
		f.receive(conn)
		f.update(func() {
			if f.conn != conn {
				return
			}
			if f.conn = nil; !f.connector.url.reconnect {
				f.err = io.EOF
			}
		})
	}
}

func (f *srtFeed) receive(conn srt.Conn) {
	var expected uint32
	connected := time.Now()
	for last, first := connected, true; ; first = false {
		message, err := conn.ReadPacket()
		if err != nil {
			return
		}
		const sequenceMask = 1<<31 - 1
		now, header, gap := time.Now(), *message.Header(), uint32(0)
		if !first {
			gap = (header.PacketSequenceNumber.Val() - expected) & sequenceMask
		}
		if gap != 0 {
			f.log.Warn("SRT could not recover datagrams in time; raise the latency", "datagrams", gap)
		}
		f.store(conn, message.Data(), int(gap), now)
		message.Decommission()
		if missesWrap(now.Sub(connected), now.Sub(last), header.Timestamp) && !f.carriesOnWithoutBuffer() {
			return
		}
		expected, last = header.PacketSequenceNumber.Val()+1, now
	}
}

// carriesOnWithoutBuffer is for a connection whose clock has gone wrong. Only a new one mends it.
func (f *srtFeed) carriesOnWithoutBuffer() bool {
	const cause = "the SRT stream paused while its time stamps wrapped"
	if !f.connector.url.reconnect {
		f.log.Warn(cause + ", so lost datagrams are no longer sent again")
		return true
	}
	f.log.Warn(cause + ", so the connection is made anew")
	return false
}

func (f *srtFeed) store(conn srt.Conn, data []byte, missed int, now time.Time) {
	f.mu.Lock()
	wasEmpty, full := f.backlog.Len() == 0, f.size >= maxSRTBacklog
	f.heard, f.missed = now, f.missed+missed
	if full {
		f.missed++
	} else {
		piece := f.backlog.Push()
		piece.Data = append(piece.Data[:0], data...)
		piece.Event = playout.Event{Broke: f.stored != nil && f.stored != conn, Missed: f.missed}
		f.size, f.missed, f.stored = f.size+len(data), 0, conn
	}
	f.mu.Unlock()
	if wasEmpty {
		f.waiter.Wake()
	}
	if full {
		f.log.Warn("datagrams came faster than they were read, and were lost; check that the output keeps up")
	}
}

func (f *srtFeed) Close() error {
	f.connector.close()
	return nil
}
