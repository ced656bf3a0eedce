package psi

import (
	"maps"
	"slices"

	"github.com/keyladder/keyladder/ts"
)

// maxUnlisted bounds the PMTs that are kept for the next PAT.
const maxUnlisted = 1024

// unlisted keeps the PMTs that the PAT does not name, until the next PAT or cut.
// A new source may send its PMTs first, and a recording may start between the two.
type unlisted struct {
	assemblers map[ts.PID]*ts.Assembler // of those that have begun
	pmts       map[ts.PATEntry]ts.Section
}

// StartsPMT reports whether p begins with a PMT section.
func StartsPMT(p ts.Packet) bool {
	if !p.UnitStart() || p.Scrambling() != ts.Clear {
		return false
	}
	b := p.Payload()
	return len(b) > 1 && b[0] == 0 && b[1] == ts.TablePMT
}

func (u *unlisted) concerns(p ts.Packet) bool {
	return StartsPMT(p) || len(u.assemblers) > 0 && u.assemblers[p.PID()] != nil
}

func (u *unlisted) push(p ts.Packet) {
	pid := p.PID()
	if u.assemblers == nil {
		u.assemblers = map[ts.PID]*ts.Assembler{}
	}
	if u.assemblers[pid] == nil {
		u.assemblers[pid] = new(ts.Assembler)
	}
	Assemble(u.assemblers[pid], p, func(s ts.Section) {
		u.keep(pid, s)
		delete(u.assemblers, pid)
	})
}

func (u *unlisted) keep(pid ts.PID, s ts.Section) {
	if !isCurrentPMT(s) || len(u.pmts) == maxUnlisted {
		return
	}
	if u.pmts == nil {
		u.pmts = map[ts.PATEntry]ts.Section{}
	}
	u.pmts[ts.PATEntry{ServiceID: s.Extension(), PID: pid}] = slices.Clone(s)
}

func (u *unlisted) clone() unlisted {
	return unlisted{cloneAssemblers(u.assemblers), maps.Clone(u.pmts)}
}

// Overhear is Push for a packet whose PID may be of anything. It changes no table.
func (t *Tables) Overhear(p ts.Packet) {
	if t.unlisted.concerns(p) && !t.carriesPMT[p.PID()] {
		t.unlisted.push(p)
	}
}

// takeUnlisted takes the PMTs that a new PAT names, and that have come ahead of it.
func (t *Tables) takeUnlisted() {
	for _, service := range t.Services {
		pmt, ok := t.unlisted.pmts[ts.PATEntry{ServiceID: service.ID, PID: service.PID}]
		if ok && !t.takePMT(service.PID, pmt) && service.Section != nil {
			t.news = append(t.news, service) // it has moved
		}
	}
}
