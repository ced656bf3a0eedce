package transport

import (
	"io"
	"slices"
	"sync"
	"time"

	srt "github.com/datarhei/gosrt"
)

const maxSRTReceivers = 8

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

func (s *srtSender) join(conn srt.Conn) (serve func()) {
	receiver := srtReceiver{conn, make(chan struct{})}
	s.mu.Lock()
	s.receivers = append(slices.Clone(s.receivers), receiver)
	s.mu.Unlock()
	s.settle()
	return func() { s.serve(receiver) }
}

func (s *srtSender) serve(receiver srtReceiver) {
	_, _ = io.Copy(io.Discard, receiver.conn) // only Read tells for sure that the peer has gone
	close(receiver.gone)
	s.mu.Lock()
	s.receivers = slices.DeleteFunc(slices.Clone(s.receivers), func(r srtReceiver) bool { return r == receiver })
	s.mu.Unlock()
}

func (s *srtSender) send(datagrams [][]byte) (sent int, err error) {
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
	if err != nil {
		return 0, err
	}
	if len(receivers) == 0 {
		s.log.Warn("no SRT receiver is connected, so the output is dropped")
		return 0, nil
	}
	for _, receiver := range receivers {
		for _, datagram := range datagrams {
			receiver.write(datagram)
		}
	}
	s.lastSent = time.Now()
	return len(datagrams), nil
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
