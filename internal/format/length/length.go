// Package length reads and writes the 12-bit length that stands before the body
// of an MPEG section, and before each of its loops.
package length

// SectionHeader is the size of a section's table_id and length.
const SectionHeader = 3

// Of returns the length in the first two bytes of b.
func Of(b []byte) int { return int(b[0]&0x0F)<<8 | int(b[1]) }

// Set writes n there, and keeps the four bits above it.
func Set(b []byte, n int) {
	b[0] = b[0]&0xF0 | byte(n>>8)&0x0F
	b[1] = byte(n)
}

// Cut splits b after the two bytes of a length and the body that they count. It
// fails if b ends sooner.
func Cut(b []byte) (body, rest []byte, ok bool) {
	if len(b) < 2 || len(b) < 2+Of(b) {
		return nil, b, false
	}
	return b[2 : 2+Of(b)], b[2+Of(b):], true
}

// CutSection splits b after the whole section that it starts with.
func CutSection(b []byte) (section, rest []byte, ok bool) {
	if len(b) < SectionHeader || len(b) < SectionHeader+Of(b[1:]) {
		return nil, b, false
	}
	size := SectionHeader + Of(b[1:])
	return b[:size:size], b[size:], true
}
