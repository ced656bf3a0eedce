package ts

import (
	"bytes"
	"errors"
	"io"
)

// MinReadSize is the smallest buffer that [Reader.ReadPackets] takes.
const MinReadSize = 4096

// maxLeadingJunk is how far a Reader looks for the first packet.
const maxLeadingJunk = 16 << 20

// Errors for an input in which no packet was found.
var (
	ErrEmpty        = errors.New("the input is empty")
	ErrNotTransport = errors.New("the input is not an MPEG transport stream")
)

// Framing tells what a [Reader] has found so far.
type Framing struct {
	PacketSize int    // 188, 192 or 204; 0 before the first packet
	SyncLosses uint64 // how often the packets had to be found again
	Skipped    uint64 // bytes of junk and of cut packets
	Breaks     uint64 // that the source has told of; see [NewReader]
}

// A Reader finds the packets in a byte stream. It takes packets of 188, 192 and
// 204 bytes, cut anywhere by the source, and gives 188 bytes of each. It skips
// junk (up to 16 MiB ahead of the first packet) and packets that were cut short
// or spliced from two. A null packet just before a loss of sync is blanked, since it
// may end in a piece of another.
type Reader struct {
	source  io.Reader
	err     error
	carried []byte // read, but not yet a whole packet
	trailer int    // bytes after the last packet that have not arrived yet
	locked  bool
	framing Framing

	recent   [32]counter // a ring
	recentAt int
}

type counter struct {
	pid   PID
	count uint8
	valid bool
}

// NewReader returns a Reader on source. The source may have a method Broke() bool,
// which reports whether the bytes of its last Read do not follow on from those
// before. No packet is then made of bytes from both sides.
func NewReader(source io.Reader) *Reader { return &Reader{source: source} }

// Framing returns what the Reader has found so far.
func (r *Reader) Framing() Framing { return r.framing }

// ReadPackets puts whole packets at the start of buf and returns them. It reads
// from the source only until it has one, so it never waits to fill buf. It returns
// either packets or an error, which is [io.EOF] at the end.
func (r *Reader) ReadPackets(buf []byte) ([]byte, error) {
	if len(buf) < MinReadSize {
		return nil, io.ErrShortBuffer
	}
	for r.err == nil {
		filled := copy(buf, r.carried)
		n, err := r.source.Read(buf[filled:])
		r.err = err
		if n > 0 && r.sourceBroke() {
			r.framing.Breaks++
			if r.locked && filled < PacketSize {
				copy(buf, buf[filled:filled+n])
				r.framing.Skipped += uint64(filled)
				filled, r.trailer = 0, 0
			}
		}
		packets := r.frame(buf[:filled+n], err != nil)
		if len(packets) > 0 {
			return packets, nil
		}
		if r.framing.PacketSize == 0 && r.framing.Skipped > maxLeadingJunk {
			r.err = ErrNotTransport
		}
	}
	switch {
	case !errors.Is(r.err, io.EOF) || r.framing.PacketSize != 0:
		return nil, r.err
	case r.framing.Skipped == 0:
		return nil, ErrEmpty
	}
	return nil, ErrNotTransport
}

func (r *Reader) sourceBroke() bool {
	source, ok := r.source.(interface{ Broke() bool })
	return ok && source.Broke()
}

// frame moves the packets in data to its start and carries the undecided rest over.
func (r *Reader) frame(data []byte, final bool) []byte {
	from, to := r.trailer, 0
	for len(data)-from >= PacketSize {
		if !r.locked || data[from] != SyncByte {
			if r.locked {
				r.locked = false
				r.framing.SyncLosses++
			}
			offset, size := findSync(data[from:], r.framing.PacketSize, final)
			from += offset
			r.framing.Skipped += uint64(offset)
			if size == 0 {
				break
			}
			r.locked, r.framing.PacketSize = true, size
		}
		size := r.framing.PacketSize
		if from == to && size == PacketSize {
			from += inStep(data[from:])
			to = from
		}
		if next := from + size; next < len(data) && data[next] != SyncByte {
			// Either junk follows this packet, or the next starts inside it, or it
			// ends in a piece of another, which might be clear video.
			offset, found := findSync(data[from+1:], size, final)
			resumes := offset + 1
			if found == 0 && resumes < 2*size && (!final || resumes < PacketSize) {
				break
			}
			spliced := found != 0 && resumes < 2*size && r.lostSome(data[:to], data[from:from+PacketSize], data[from+resumes:], found)
			if resumes < PacketSize || spliced {
				from += resumes
				r.framing.Skipped += uint64(resumes)
				r.framing.SyncLosses++
				r.framing.PacketSize = found
				continue
			}
			if Packet(data[from:]).PID() == NullPID {
				copy(data[from+headerSize:from+PacketSize], bytes.Repeat([]byte{stuffing}, PacketSize))
			}
		}
		if from != to {
			copy(data[to:], data[from:from+PacketSize])
		}
		from, to = from+size, to+PacketSize
	}
	r.trailer = max(from-len(data), 0)
	r.carried = append(r.carried[:0], data[min(from, len(data)):]...)
	if final {
		r.framing.Skipped += uint64(len(r.carried))
	}
	r.remember(data[:to])
	return data[:to]
}

// remember notes the continuity counters of the last of packets.
func (r *Reader) remember(packets []byte) {
	for at := max(len(packets)-32*PacketSize, 0); at < len(packets); at += PacketSize {
		p := Packet(packets[at:])
		r.recent[r.recentAt%len(r.recent)] = counter{p.PID(), p.Continuity(), true}
		r.recentAt++
	}
}

// lostSome reports whether continuity counters show that packets are missing
// between last and the first few of after.
func (r *Reader) lostSome(before, last, after []byte, size int) bool {
	r.remember(before)
	r.remember(last)
	counts := map[PID]uint8{}
	for i := range r.recent {
		if c := r.recent[(r.recentAt+i)%len(r.recent)]; c.valid {
			counts[c.pid] = c.count
		}
	}
	for at := 0; at < firstLock*size && at+PacketSize <= len(after); at += size {
		p := Packet(after[at:])
		if count, known := counts[p.PID()]; known && p.PID() != NullPID && (p.Continuity()-count)&0x0F > 1 {
			return true
		}
		delete(counts, p.PID())
	}
	return false
}

// inStep returns the size of the packets at the start that need no moving: each
// is followed by a whole one with its sync byte.
func inStep(data []byte) (size int) {
	for size <= len(data)-2*PacketSize && data[size+PacketSize] == SyncByte {
		size += PacketSize
	}
	return size
}
