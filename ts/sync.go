package ts

const (
	largestFrame = 204
	firstLock    = 5 // packets in a row that prove a packet size
	relock       = 3 // those that prove the known size again
	syncWindow   = (firstLock + 1) * largestFrame
)

// frameSizes are the distances between sync bytes. The prefix of a 192-byte
// packet is passed over as if it trailed the packet before.
var frameSizes = [...]int{PacketSize, 192, largestFrame}

// findSync returns where the first packet in data starts, and the packet size.
// A size of 0 means that no packet starts before offset and more data is needed.
// known is the size that the stream had so far; final says that data ends it.
func findSync(data []byte, known int, final bool) (offset, size int) {
	for offset = range data {
		if data[offset] != SyncByte {
			continue
		}
		if !final && len(data)-offset < syncWindow {
			return offset, 0
		}
		size, best := bestSize(data, offset, known)
		if size == 0 {
			continue
		}
		// A time stamp or a PID can repeat 0x47 as regularly as the sync byte does.
		first, firstSize := offset, size
		for rival := first + 1; rival < min(first+firstSize, len(data)); rival++ {
			if s, score := bestSize(data, rival, known); s == firstSize && score > best {
				offset, best = rival, score
			}
		}
		return offset, size
	}
	return len(data), 0
}

func bestSize(data []byte, offset, known int) (size, best int) {
	for _, candidate := range frameSizes {
		needed := firstLock
		if candidate == known {
			needed = relock
		}
		// Fewer packets do at the end of a stream, or if they are all of it.
		if whole := (len(data)-offset-PacketSize)/candidate + 1; whole < needed &&
			(candidate == known || offset <= 4 && (whole > 1 || len(data) == candidate)) {
			needed = whole
		}
		score := plausibility(data[offset:], candidate, needed)
		if score > best || score > 0 && score == best && candidate == known {
			size, best = candidate, score
		}
	}
	return size, best
}

// plausibility scores data as packets size bytes apart. It is 0 unless the
// needed number start with a sync byte and most of their headers make sense.
func plausibility(data []byte, size, needed int) int {
	var previous Packet
	count, sane, continuous := 0, 0, 0
	for at := 0; count < firstLock && at+PacketSize <= len(data) && data[at] == SyncByte; at += size {
		p := Packet(data[at:])
		count++
		followsOn := previous != nil && follows(p, previous)
		if followsOn {
			continuous++
		}
		// Letters read as the reserved scrambling value, so only a counter makes that believable.
		if p[3]&0x30 != 0 && (p.Scrambling() != 1 || followsOn) {
			sane++
		}
		previous = p
	}
	if count < needed || 2*sane <= count {
		return 0
	}
	return 2*sane + continuous
}

func follows(p, previous Packet) bool {
	return p.PID() == previous.PID() && (p.PID() == NullPID || p.Continuity() == (previous.Continuity()+1)&0x0F)
}
