// Package doubling sends short runs of a service's video twice, under the keys of
// two variants, and puts a decoder's own copy back. docs/format.md gives the rules.
//
// Copy 0 stands in the place of the packets that it was made from, so it keeps their
// order and timing. Copy 1 and the keys follow in the place of null packets.
package doubling

import (
	"encoding/binary"
	"slices"

	"github.com/keyladder/keyladder/internal/format/length"
	"github.com/keyladder/keyladder/ts"
)

// PIDs is how many a [Layout] takes beside the main one.
const PIDs = 3

const (
	copyStreamType = 0xF6 // one of the private range
	copyEntrySize  = 18
	copyMark       = 0x54 // opens the private data of a copy's CA_descriptor

	crcSize       = 4
	componentHead = 5
	maxPMTSize    = 1024
)

// A Layout names the PIDs of one doubled component.
type Layout struct {
	SystemID uint16
	Main     ts.PID
	Copies   [2]ts.PID
	Keys     ts.PID
}

// entry returns a copy's entry in the PMT. Either tells the whole layout.
func (l Layout) entry(which int) []byte {
	appendPID := func(b []byte, pid ts.PID) []byte { return binary.BigEndian.AppendUint16(b, 0xE000|uint16(pid)) }
	b := append(appendPID([]byte{copyStreamType}, l.Copies[which]), 0xF0, copyEntrySize-componentHead)
	b = append(b, ts.TagCA, copyEntrySize-componentHead-2)
	b = appendPID(binary.BigEndian.AppendUint16(b, l.SystemID), l.Keys)
	return appendPID(appendPID(appendPID(append(b, copyMark), l.Main), l.Copies[0]), l.Copies[1])
}

// LayoutOf returns the layout of which a component is a copy.
func LayoutOf(c ts.Component) (l Layout, isCopy bool) {
	if c.Type != copyStreamType || len(c.Descriptors) != copyEntrySize-componentHead {
		return Layout{}, false
	}
	d := c.Descriptors
	pidAt := func(i int) ts.PID { return ts.PID(binary.BigEndian.Uint16(d[i:])) & ts.NullPID }
	l = Layout{SystemID: binary.BigEndian.Uint16(d[2:]), Keys: pidAt(4), Main: pidAt(7), Copies: [2]ts.PID{pidAt(9), pidAt(11)}}
	return l, l.isSound() && slices.Contains(l.Copies[:], c.PID) && slices.Equal(l.entry(0)[componentHead:], d)
}

// isSound reports whether the layout has four different PIDs, none of which is reserved.
func (l Layout) isSound() bool {
	const firstFreePID = 0x0020
	pids := []ts.PID{l.Main, l.Copies[0], l.Copies[1], l.Keys}
	slices.Sort(pids)
	return pids[0] >= firstFreePID && pids[PIDs] < ts.NullPID && len(slices.Compact(pids)) == PIDs+1
}

// IsCopy reports whether a component is a copy in some layout.
func IsCopy(c ts.Component) bool {
	_, isCopy := LayoutOf(c)
	return isCopy
}

// Separate returns the components that a viewer gets, and the layouts of the copies among the others.
func Separate(components []ts.Component) (plain []ts.Component, layouts []Layout) {
	for _, c := range components {
		if layout, isCopy := LayoutOf(c); !isCopy {
			plain = append(plain, c)
		} else if !slices.Contains(layouts, layout) {
			layouts = append(layouts, layout)
		}
	}
	return plain, layouts
}

// Announce returns a PMT with entries for the copies, if it lists the main PID. It fails if they do not fit.
func (l Layout) Announce(section ts.Section) (_ ts.Section, fits bool) {
	pmt, err := ts.ParsePMT(section)
	if err != nil || !slices.ContainsFunc(pmt.Components, func(c ts.Component) bool { return c.PID == l.Main }) {
		return section, true
	}
	if len(section)+len(l.Copies)*copyEntrySize > maxPMTSize {
		return section, false
	}
	return editEntries(section, pmt, func(ts.Component) bool { return true }, slices.Concat(l.entry(0), l.entry(1))), true
}

// Strip undoes [Layout.Announce].
func Strip(section ts.Section) ts.Section {
	pmt, err := ts.ParsePMT(section)
	if err != nil || !slices.ContainsFunc(pmt.Components, IsCopy) {
		return section
	}
	return editEntries(section, pmt, func(c ts.Component) bool { return !IsCopy(c) }, nil)
}

// editEntries keeps every other bit of the section, so that a round trip gives it back.
func editEntries(section ts.Section, pmt ts.PMT, keep func(ts.Component) bool, added []byte) ts.Section {
	const fixedFields = 12
	at := fixedFields + len(pmt.Descriptors)
	edited := slices.Clone(section[:at])
	for _, c := range pmt.Components {
		end := at + componentHead + len(c.Descriptors)
		if keep(c) {
			edited = append(edited, section[at:end]...)
		}
		at = end
	}
	edited = slices.Concat(edited, added, section[at:len(section)-crcSize])
	length.Set(edited[1:], len(edited)+crcSize-length.SectionHeader)
	return binary.BigEndian.AppendUint32(edited, ts.CRC(edited))
}
