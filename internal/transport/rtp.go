package transport

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/keyladder/keyladder/ts"
)

const (
	rtpHeaderSize   = 12
	rtpVersion2     = 0x80
	payloadTypeMP2T = 33

	// A datagram that comes early waits for those before it, within both limits.
	reorderWindow = 256
	reorderWait   = 100 * time.Millisecond
	// So many datagrams in a row from the past mean that the sender has started again.
	maxLateRun = 8
)

type rtpPacket struct {
	payloadType byte
	sequence    uint16
	source      uint32
	payload     []byte
}

// parseRTP skips the CSRCs, extension and padding of RFC 3550, section 5.
func parseRTP(datagram []byte) (rtpPacket, bool) {
	if len(datagram) < rtpHeaderSize || datagram[0]&0xC0 != rtpVersion2 {
		return rtpPacket{}, false
	}
	start, end := rtpHeaderSize+4*int(datagram[0]&0x0F), len(datagram)
	if hasExtension := datagram[0]&0x10 != 0; hasExtension {
		if start+4 > end {
			return rtpPacket{}, false
		}
		start += 4 + 4*int(binary.BigEndian.Uint16(datagram[start+2:]))
	}
	if hasPadding := datagram[0]&0x20 != 0; hasPadding {
		end -= int(datagram[end-1])
	}
	if start > end {
		return rtpPacket{}, false
	}
	return rtpPacket{
		payloadType: datagram[1] & 0x7F,
		sequence:    binary.BigEndian.Uint16(datagram[2:]),
		source:      binary.BigEndian.Uint32(datagram[8:]),
		payload:     datagram[start:end],
	}, true
}

// isRTCP reports whether the packet is a report that shares the port (RFC 5761).
func (p rtpPacket) isRTCP() bool { return p.payloadType >= 64 && p.payloadType <= 95 }

func isWholePackets(data []byte) bool {
	return len(data) > 0 && data[0] == ts.SyncByte && (len(data)%ts.PacketSize == 0 || len(data)%204 == 0)
}

// An rtpReceiver puts payloads in order. One that is in order is not delayed.
// Its methods append what is ready to stream.
type rtpReceiver struct {
	link
	started bool
	source  uint32
	next    uint16
	lateRun int

	early    [reorderWindow]earlyPayload // by sequence number
	waiting  int
	deadline time.Time // when the gap at next is given up; zero if there is none
}

type earlyPayload struct {
	data    []byte
	arrived time.Time // zero if the place is free
}

func (r *rtpReceiver) add(stream []byte, packet rtpPacket) []byte {
	if packet.isRTCP() {
		return stream
	}
	ahead := int(int16(packet.sequence - r.next))
	switch sameSender := r.started && packet.source == r.source; {
	case sameSender && ahead < 0 && r.lateRun < maxLateRun && ahead > -16*reorderWindow:
		r.lateRun++
		return stream // a duplicate, or too late to be of use
	case !sameSender || ahead < 0 || ahead > 16*reorderWindow:
		if r.started {
			r.log.Warn("the RTP sender has changed or started again", "ssrc", packet.source)
		}
		for r.waiting > 0 {
			stream = r.skipGap(stream)
		}
		r.started, r.source, r.next = true, packet.source, packet.sequence
	}
	r.lateRun = 0
	for r.waiting > 0 && packet.sequence-r.next >= reorderWindow {
		stream = r.skipGap(stream)
	}
	if gap := packet.sequence - r.next; gap >= reorderWindow {
		r.lose(gap)
	}
	if packet.sequence == r.next {
		r.next++
		return r.release(append(stream, packet.payload...))
	}
	if place := &r.early[packet.sequence%reorderWindow]; place.arrived.IsZero() {
		place.data, place.arrived = append(place.data[:0], packet.payload...), time.Now()
		if r.waiting++; r.waiting == 1 {
			r.deadline = place.arrived.Add(reorderWait)
		}
	}
	return stream
}

// expire gives up the gaps that have been waited for long enough.
func (r *rtpReceiver) expire(stream []byte, now time.Time) []byte {
	for r.waiting > 0 && !now.Before(r.deadline) {
		stream = r.skipGap(stream)
	}
	return stream
}

func (r *rtpReceiver) skipGap(stream []byte) []byte {
	r.lose(r.gap())
	return r.release(stream)
}

// gap counts the datagrams missing before the first that waits. One must be waiting.
func (r *rtpReceiver) gap() uint16 {
	var n uint16
	for r.early[(r.next+n)%reorderWindow].arrived.IsZero() {
		n++
	}
	return n
}

func (r *rtpReceiver) lose(datagrams uint16) {
	r.next += datagrams
	r.Lost.Add(uint64(datagrams))
	r.log.Warn("RTP datagrams are missing", "datagrams", datagrams)
}

// release appends the early payloads whose turn has come.
func (r *rtpReceiver) release(stream []byte) []byte {
	for ; r.waiting > 0; r.waiting-- {
		place := &r.early[r.next%reorderWindow]
		if place.arrived.IsZero() {
			r.deadline = r.early[(r.next+r.gap())%reorderWindow].arrived.Add(reorderWait)
			return stream
		}
		stream, place.arrived = append(stream, place.data...), time.Time{}
		r.next++
	}
	r.deadline = time.Time{}
	return stream
}

// An rtpWrapper adds the header of RFC 2250.
type rtpWrapper struct {
	start            time.Time
	sequence         uint16
	source, timeBase uint32
	buffers          [batchSize][rtpHeaderSize + fullDatagram]byte
}

func newRTPWrapper() *rtpWrapper {
	return &rtpWrapper{start: time.Now(), sequence: uint16(rand.Uint32()), source: rand.Uint32(), timeBase: rand.Uint32()}
}

// wrap replaces each payload with a datagram that is valid until the next call.
func (w *rtpWrapper) wrap(payloads [][]byte) [][]byte {
	timestamp := w.timeBase + uint32(time.Since(w.start).Microseconds()*9/100) // 90 kHz
	for i, payload := range payloads {
		datagram := append(w.buffers[i][:0], rtpVersion2, payloadTypeMP2T)
		datagram = binary.BigEndian.AppendUint16(datagram, w.sequence)
		datagram = binary.BigEndian.AppendUint32(datagram, timestamp)
		datagram = binary.BigEndian.AppendUint32(datagram, w.source)
		payloads[i] = append(datagram, payload...)
		w.sequence++
	}
	return payloads
}
