package transport

import (
	"bytes"
	"io"
	"sync"
	"time"

	srt "github.com/datarhei/gosrt"
)

const (
	maxSRTBacklog = 4 << 20 // bytes received and not yet read
	// A sender that has been silent this long gives way to a new caller, which
	// is most likely itself after a crash.
	takeoverSilence = time.Second
)

// An srtReader reads one sender after another as a single stream.
type srtReader struct {
	link
	connector srtConnector
	changed   chan struct{}

	mu      sync.Mutex
	backlog bytes.Buffer
	conn    srt.Conn // nil between senders
	heard   time.Time
	err     error
}

func openSRTReader(l link, u *streamURL) (*srtReader, error) {
	r := &srtReader{link: l, changed: make(chan struct{}, 1)}
	return r, r.connector.start(l, u, r)
}

func (r *srtReader) Read(p []byte) (int, error) {
	var timeout <-chan time.Time
	if u := r.connector.url; u.timeout > 0 {
		timeout = time.After(u.timeout)
	}
	for {
		r.mu.Lock()
		n, _ := r.backlog.Read(p)
		err := r.err
		r.mu.Unlock()
		if n > 0 {
			return n, nil
		}
		if err != nil {
			return 0, err
		}
		select {
		case <-r.changed:
		case <-timeout:
			return 0, r.endOfSilence(r.connector.url)
		case <-r.ctx.Done():
			return 0, io.EOF
		}
	}
}

// update changes the reader's state, and wakes Read.
func (r *srtReader) update(change func()) {
	r.mu.Lock()
	change()
	r.mu.Unlock()
	select {
	case r.changed <- struct{}{}:
	default:
	}
}

func (r *srtReader) hasRoom() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.conn == nil || r.connector.leaving.Load() > 0 || time.Since(r.heard) > takeoverSilence
}

func (r *srtReader) fail(err error) { r.update(func() { r.err = err }) }

func (r *srtReader) serve(conn srt.Conn) {
	var previous srt.Conn
	r.update(func() { previous, r.conn, r.heard = r.conn, conn, time.Now() })
	if previous != nil && r.connector.leaving.Load() == 0 {
		previous.Close()
	}
	var expected uint32
	for first := true; ; first = false {
		message, err := conn.ReadPacket()
		if err != nil {
			break
		}
		const sequenceMask = 1<<31 - 1
		sequence := message.Header().PacketSequenceNumber.Val()
		if gap := (sequence - expected) & sequenceMask; gap != 0 && !first {
			r.Lost.Add(uint64(gap))
			r.log.Warn("SRT could not recover datagrams in time; raise the latency", "datagrams", gap)
		}
		expected = sequence + 1
		r.store(message.Data())
		message.Decommission()
	}
	r.update(func() {
		if r.conn != conn {
			return
		}
		if r.conn = nil; !r.connector.url.reconnect {
			r.err = io.EOF
		}
	})
}

func (r *srtReader) store(data []byte) {
	full := false
	r.update(func() {
		r.heard = time.Now()
		if full = r.backlog.Len() >= maxSRTBacklog; !full {
			r.backlog.Write(data)
		}
	})
	if full {
		r.Lost.Add(1)
		r.log.Warn("datagrams came faster than they were read, and were lost; check that the output keeps up")
	}
}

func (r *srtReader) Close() error {
	r.connector.close()
	return nil
}
