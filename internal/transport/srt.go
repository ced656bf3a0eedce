package transport

import (
	"bytes"
	"io"
	"slices"
	"sync"
	"time"

	srt "github.com/datarhei/gosrt"
)

const (
	maxSRTBacklog   = 4 << 20 // bytes received and not yet read
	maxSRTReceivers = 8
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

// An srtSender sends to every receiver that is connected.
type srtSender struct {
	link
	connector srtConnector
	patient   bool          // the input can wait for the first receiver
	settled   chan struct{} // closed at the first connection, or on failure
	settle    func()
	lastSent  time.Time

	mu        sync.Mutex
	receivers []srtReceiver // replaced, never changed in place
	err       error
}

type srtReceiver struct {
	conn srt.Conn
	gone chan struct{}
}

func openSRTSender(l link, u *streamURL, patient bool) (*srtSender, error) {
	s := &srtSender{link: l, patient: patient, settled: make(chan struct{})}
	s.settle = sync.OnceFunc(func() { close(s.settled) })
	return s, s.connector.start(l, u, s)
}

func (s *srtSender) state() ([]srtReceiver, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.receivers, s.err
}

func (s *srtSender) hasRoom() bool {
	receivers, _ := s.state()
	return len(receivers) < maxSRTReceivers
}

func (s *srtSender) fail(err error) {
	s.mu.Lock()
	s.err = err
	s.mu.Unlock()
	s.settle()
}

func (s *srtSender) serve(conn srt.Conn) {
	receiver := srtReceiver{conn, make(chan struct{})}
	s.mu.Lock()
	s.receivers = append(slices.Clone(s.receivers), receiver)
	s.mu.Unlock()
	s.settle()

	_, _ = io.Copy(io.Discard, conn) // only Read tells for sure that the peer has gone
	close(receiver.gone)
	s.mu.Lock()
	s.receivers = slices.DeleteFunc(slices.Clone(s.receivers), func(r srtReceiver) bool { return r == receiver })
	s.mu.Unlock()
}

func (s *srtSender) send(datagrams [][]byte) error {
	if s.patient {
		s.patient = false
		if s.Connections.Load() == 0 {
			s.log.Info("waiting for an SRT receiver")
		}
		select {
		case <-s.settled:
		case <-s.ctx.Done():
		}
	}
	receivers, err := s.state()
	if len(receivers) == 0 && err == nil && s.ctx.Err() == nil {
		s.Lost.Add(uint64(len(datagrams)))
		s.log.Warn("no SRT receiver is connected, so the output is dropped")
	}
	for _, receiver := range receivers {
		for _, datagram := range datagrams {
			receiver.write(datagram)
		}
	}
	if len(receivers) > 0 {
		s.Bytes.Add(totalSize(datagrams))
		s.lastSent = time.Now()
	}
	return err
}

// write tries again on an error, which gosrt also gives when its queue is full.
func (r srtReceiver) write(datagram []byte) {
	for {
		if _, err := r.conn.Write(datagram); err == nil {
			return
		}
		select {
		case <-r.gone:
			return
		case <-time.After(time.Millisecond):
		}
	}
}

// Close first lets the receivers play out: many drop their buffer at the goodbye.
func (s *srtSender) Close() error {
	time.Sleep(s.connector.linger() - time.Since(s.lastSent))
	s.connector.close()
	_, err := s.state()
	return err
}
