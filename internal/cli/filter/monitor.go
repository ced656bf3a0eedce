package filter

import (
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/internal/transport"
	"github.com/keyladder/keyladder/ts"
)

// stallTime is how long a stream may stand still before that is a fault.
const stallTime = 5 * time.Second

// A monitor watches a run: it draws the status line, notices when the stream
// stands still, and answers for metrics and health.
type monitor struct {
	filter  *Filter
	in      *transport.Input
	out     *transport.Output
	started time.Time
	silent  bool          // the input's silence has been warned of
	paths   []watchedPath // none unless the input has two

	stopTicks func()
	server    *http.Server // nil without --metrics

	mu            sync.Mutex
	read, written flow
}

// A flow follows a count of bytes.
type flow struct {
	bytes uint64
	moved time.Time

	markBytes uint64
	markTime  time.Time
	bitrate   float64 // over about a second
}

func (f *flow) update(bytes uint64, now time.Time) {
	if bytes != f.bytes {
		f.bytes, f.moved = bytes, now
	}
	if span := now.Sub(f.markTime); span >= time.Second || f.markBytes == 0 && span > 0 {
		f.bitrate = float64(bytes-f.markBytes) * 8 / span.Seconds()
		f.markBytes, f.markTime = bytes, now
	}
}

func newMonitor(f *Filter, in *transport.Input, out *transport.Output) *monitor {
	now := time.Now()
	start := flow{moved: now, markTime: now}
	m := &monitor{filter: f, in: in, out: out, started: now, read: start, written: start}
	if len(in.Paths) > 1 {
		for _, path := range in.Paths {
			m.paths = append(m.paths, watchedPath{Path: path, flow: start})
		}
	}
	return m
}

func (m *monitor) start() error {
	if m.filter.Flags.Changed("metrics") {
		if err := m.serve(m.filter.metrics); err != nil {
			return err
		}
	}
	m.stopTicks = every(cli.RedrawInterval, m.tick)
	return nil
}

func (m *monitor) stop() {
	m.stopTicks()
	if m.server != nil {
		m.server.Close()
	}
}

// report counts as output only what has really left.
func (m *monitor) report() report.Report {
	totals := m.filter.watched.report()
	totals.PacketsOut = m.out.Bytes.Load() / ts.PacketSize
	return totals
}

func (m *monitor) flows(now time.Time) (read, written flow) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.read.update(m.in.Bytes.Load(), now)
	m.written.update(m.out.Bytes.Load(), now)
	return m.read, m.written
}

func (m *monitor) tick(now time.Time) {
	read, written := m.flows(now)
	if silent := m.in.Network() && now.Sub(read.moved) >= stallTime; silent != m.silent {
		if m.silent = silent; silent {
			m.filter.Log.Warn("nothing is being read from the input; check the sender", "input", m.in.String(), "for", stallTime)
		} else {
			m.filter.Log.Info("the input is flowing", "input", m.in.String())
		}
	}
	m.watchPaths(now)
	if m.filter.console.Interactive() {
		m.filter.console.SetStatus(m.statusLine(read, written, now))
	}
}

func (m *monitor) statusLine(read, written flow, now time.Time) string {
	name := m.filter.description.Name
	if size := m.in.Size(); size > 0 {
		if m.out.Paced() { // the input is far ahead
			read = written
		}
		return fmt.Sprintf("%s %s  %s", name, cli.Bar(int64(read.bytes), size, now.Sub(m.started)), human.Bitrate(read.bitrate))
	}
	if read.bytes == 0 {
		return name + " is waiting for " + m.in.String()
	}
	totals := m.report()
	var working, keyChanges uint64
	for _, s := range totals.Services {
		if s.Problem == nil && s.Packets > 0 {
			working++
		}
		keyChanges = max(keyChanges, s.KeyChanges)
	}
	return fmt.Sprintf("%v  %s  %d of %s %s", totals.StreamTime.Round(time.Second), human.Bitrate(read.bitrate),
		working, counted(uint64(len(totals.Services)), "service", "services"), m.filter.description.Done) +
		ifAny(keyChanges, "key change", "key changes") + ifAny(m.in.Lost.Load()+m.out.Lost.Load(), "datagram lost", "datagrams lost")
}

// every calls f at each interval until the returned function is called.
func every(interval time.Duration, f func(now time.Time)) (stop func()) {
	done := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				f(time.Now())
			case <-done:
				return
			}
		}
	})
	return func() {
		close(done)
		running.Wait()
	}
}
