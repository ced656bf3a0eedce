package rtp

import "time"

const (
	// MaxReach is the furthest behind the newest that a datagram can still be rebuilt.
	MaxReach = 1000

	mendingSlots = 4096
	// maxMendingPause ends the wait for a repair if the stream has stopped, or has only just begun.
	maxMendingPause = time.Second
)

// Mending is a Receiver as seen by what rebuilds its lost datagrams. Its
// unexported methods take nil for a Receiver that has none.
type Mending struct {
	// Reach is how many more datagrams may pass before a lost one is rebuilt.
	Reach int

	r *Receiver
	// joining holds a numbering's first datagrams, since earlier ones may yet be rebuilt.
	joining bool
}

// Mending makes an unused Receiver keep the payloads that it has passed on, and wait longer at gaps.
func (r *Receiver) Mending() *Mending {
	r.slots, r.window = make([]slot, mendingSlots), mendingSlots/2
	r.mending = &Mending{r: r}
	return r.mending
}

// Position returns where a sequence number lies in the stream, unless that has not begun.
// Positions never wrap, and those of an earlier sender lie far behind.
func (m *Mending) Position(sequence uint16) (int64, bool) {
	return m.r.sender.positionOf(sequence), m.r.started
}

// First returns the position at which the present sender was first heard.
func (m *Mending) First() int64 { return m.r.sender.first }

// Newest returns the furthest position that has come, and when it did.
func (m *Mending) Newest() (int64, time.Time) { return m.r.sender.newest, m.r.sender.heard }

// Payload returns a recent payload, and when it came.
func (m *Mending) Payload(position int64) (payload []byte, arrived time.Time, ok bool) {
	s := m.r.slotOf(position)
	return s.data, s.arrived, s.position == position
}

// Wants reports whether a missing datagram would still be of use.
func (m *Mending) Wants(position int64) bool {
	if m.joining {
		return position >= m.r.next-MaxReach
	}
	return position >= m.r.next
}

// Restore adds a datagram that was rebuilt.
func (m *Mending) Restore(position int64, payload []byte, now time.Time) {
	m.r.accept(Packet{Sequence: uint16(position), Timestamp: m.r.sender.timestamp, Payload: payload}, sumOf(payload), now)
}

func (m *Mending) isJoining() bool { return m != nil && m.joining }

func (m *Mending) keepForStart(position int64, payload []byte, sum uint32, arrived time.Time) {
	if m.isJoining() && m.Wants(position) {
		m.r.store(position, payload, sum, arrived)
	}
}

// settleStart begins the stream as far back as it is whole.
func (m *Mending) settleStart() {
	m.joining = false
	for r := m.r; r.holds(r.next - 1); r.waiting++ {
		r.next--
		r.slotOf(r.next).arrived = r.earliest
	}
}

func (m *Mending) mayYetMend() bool { return m != nil && m.r.sender.newest-m.r.next < int64(m.Reach) }

func (m *Mending) deadline() time.Time {
	if m.joining {
		return m.r.sender.started.Add(maxMendingPause)
	}
	return m.r.sender.heard.Add(maxMendingPause)
}
