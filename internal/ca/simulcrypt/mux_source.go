package simulcrypt

import (
	"cmp"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
	"github.com/keyladder/keyladder/ts"
)

const (
	// An EMMG may run ahead of its bandwidth by burstSeconds and burstBytes.
	burstSeconds = 2
	burstBytes   = 16 << 10
	// Sections that are later than this play a quarter faster than the grant. Packets
	// cost more than the sections in them, and the stream may have stood still.
	tolerableDelay = 80 * time.Millisecond
	// An EMMG is told of lost EMMs no more often, since each error counts against it as a flood.
	lossReportInterval = time.Second
)

// emmSource is the queue of one EMM PID, and is a ca.EMMSource. It outlives
// its EMMG's connections. Arrivals are policed on the wall clock, and the
// pipeline drains it on stream time.
type emmSource struct {
	name        dataName
	privateData []byte
	log         *slog.Logger

	mu           sync.Mutex
	host         string    // of the EMMG; empty while there is none
	left         time.Time // when the last one left
	reserved     bool
	bitrate      int
	allowance    *rate.Limiter // in bytes
	reader       sectionReader
	queue        sectionQueue
	lossReported time.Time
	now          time.Duration // of the stream

	// What a Keyladder ECMG has sent with its ECMs; it goes ahead of the queue.
	opening       [][]byte
	openingAsked  bool
	openedAt      time.Time
	openedAtClock time.Duration
}

func newEMMSource(name dataName, bandwidth uint16, log *slog.Logger) *emmSource {
	s := &emmSource{name: name, log: log, left: time.Now(), allowance: rate.NewLimiter(0, allowedBurst(bandwidth))}
	s.grant(bandwidth)
	return s
}

func (s *emmSource) SystemID() uint16 { return uint16(s.name.client >> 16) }

func (s *emmSource) StreamID() uint64 { return uint64(s.name.client)<<16 | uint64(s.name.data) }

func (s *emmSource) EMMPrivateData() []byte { return s.privateData }

func (s *emmSource) granted() (bandwidth uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return uint16(s.bitrate / 1000)
}

func (s *emmSource) Bitrate() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.queue.lateBy(tolerableDelay) {
		return s.bitrate + s.bitrate/4
	}
	return s.bitrate
}

// Opening gives nothing of an outside EMMG's, which would exceed its bandwidth.
func (s *emmSource) Opening(maxPackets int) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	var packets []byte
	for len(s.opening) > 0 {
		longer := ts.AppendSections(packets, ts.NullPID, s.opening[0])
		if len(longer) > maxPackets*ts.PacketSize {
			break
		}
		packets = longer
		s.opening = s.opening[1:]
	}
	return packets
}

func (s *emmSource) Next(now time.Duration) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.now = now
	if len(s.opening) > 0 && len(s.queue.rest) == 0 {
		first := s.opening[0]
		s.opening = s.opening[1:]
		return ts.AppendSections(nil, ts.NullPID, first)
	}
	return s.queue.packet(len(s.opening) == 0)
}

func (s *emmSource) grant(bandwidth uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bitrate = int(bandwidth) * 1000
	s.allowance.SetLimit(rate.Limit(s.bitrate) / 8)
	s.allowance.SetBurst(allowedBurst(bandwidth))
}

// allowedBurst is how many bytes an EMMG may run ahead of its bandwidth.
func allowedBurst(bandwidth uint16) int { return int(bandwidth)*1000/8*burstSeconds + burstBytes }

// take queues the sections of a data_provision.
func (s *emmSource) take(m wire.Message) error {
	if !m.Has(wire.Datagram) {
		return &wire.Refusal{Fault: wire.MissingParameter, Tag: wire.Datagram}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.enqueue(m.All(wire.Datagram))
	return cmp.Or(err, s.trim())
}

func (s *emmSource) enqueue(datagrams [][]byte) error {
	for _, datagram := range datagrams {
		if !s.allowance.AllowN(time.Now(), len(datagram)) {
			s.reader = sectionReader{} // the section in progress has lost a part
			return &wire.Refusal{Fault: wire.BandwidthExceeded}
		}
		sections, ok := s.reader.read(datagram)
		if !ok {
			return &wire.Refusal{Fault: wire.InvalidValue, Tag: wire.Datagram}
		}
		s.queue.push(sections, s.bitrate)
	}
	return nil
}

// trim drops the oldest sections of a queue that has grown too long.
func (s *emmSource) trim() error {
	limit := 2 * s.allowance.Burst()
	if s.queue.cost <= limit {
		return nil
	}
	for s.queue.cost > limit {
		s.queue.pop()
	}
	if time.Since(s.lossReported) < lossReportInterval {
		return nil
	}
	s.lossReported = time.Now()
	s.log.Warn("dropped the oldest EMMs of an EMMG, since the stream is not moving fast enough to carry them")
	return &wire.Refusal{Fault: wire.BandwidthExceeded}
}

func (s *emmSource) attach(host string, bandwidth uint16) error {
	s.mu.Lock()
	taken := s.host != ""
	if !taken {
		s.host, s.reader = host, sectionReader{}
	}
	s.mu.Unlock()
	if taken {
		return &wire.Refusal{Fault: wire.IDInUse}
	}
	s.grant(bandwidth)
	return nil
}

func (s *emmSource) attachedTo(host string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.host == host
}

func (s *emmSource) detach() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.host, s.left = "", time.Now()
}

func (s *emmSource) reserve() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reserved = true
}

func (s *emmSource) abandonedBefore(t time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.reserved && s.host == "" && !s.left.After(t)
}

// claimOpening reports whether the caller should ask the ECMG for EMMs, and then
// call settleOpening. They are needed at the start, and whenever the stream has
// gained a second on the EMMG: it is away, or a file is being read at full speed.
func (s *emmSource) claimOpening() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	unserved := s.now - s.openedAtClock
	if s.host != "" {
		unserved -= time.Since(s.openedAt)
	}
	if s.openingAsked || len(s.opening) > 0 || !s.openedAt.IsZero() && unserved < time.Second {
		return false
	}
	s.openingAsked = true
	return true
}

// settleOpening takes the packets that were asked for, if any came.
func (s *emmSource) settleOpening(packets []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.openingAsked = false
	if sections, _ := new(sectionReader).read(packets); len(sections) > 0 {
		s.opening = sections
		s.openedAt, s.openedAtClock = time.Now(), s.now
	}
}
