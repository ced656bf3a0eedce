package tstest

import (
	"fmt"
	"iter"
	"slices"

	"github.com/keyladder/keyladder/ts"
)

// Packets yields the packets of an aligned stream.
func Packets(stream []byte) iter.Seq[ts.Packet] {
	return func(yield func(ts.Packet) bool) {
		for p := range slices.Chunk(stream, ts.PacketSize) {
			if len(p) < ts.PacketSize || !yield(p) {
				return
			}
		}
	}
}

// Only returns a copy of the packets on the given PIDs.
func Only(stream []byte, pids ...ts.PID) []byte {
	var kept []byte
	for p := range Packets(stream) {
		if slices.Contains(pids, p.PID()) {
			kept = append(kept, p...)
		}
	}
	return kept
}

// Sections returns copies of the sections on a PID.
func Sections(stream []byte, pid ts.PID) []ts.Section {
	var assembler ts.Assembler
	var all []ts.Section
	for p := range Packets(Only(stream, pid)) {
		assembler.Push(p, func(s ts.Section) { all = append(all, slices.Clone(s)) })
	}
	return all
}

// ContinuityErrors describes each break in the continuity counters.
func ContinuityErrors(stream []byte) []string {
	var breaks []string
	last, repeated := map[ts.PID]uint8{}, map[ts.PID]bool{}
	index := -1
	for p := range Packets(stream) {
		index++
		pid := p.PID()
		want, seen := last[pid]
		duplicate := seen && p.HasPayload() && p.Continuity() == want && !repeated[pid]
		if p.HasPayload() {
			want = (want + 1) & 0x0F
		}
		if seen && pid != ts.NullPID && p.Continuity() != want && !duplicate && !p.Discontinuity() {
			breaks = append(breaks, fmt.Sprintf("packet %d on PID %v counts %d, not %d", index, pid, p.Continuity(), want))
		}
		last[pid], repeated[pid] = p.Continuity(), duplicate
	}
	return breaks
}
