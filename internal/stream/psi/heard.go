package psi

import (
	"maps"
	"slices"

	"github.com/keyladder/keyladder/ts"
)

// unheard is earlier than any round.
const unheard = -1

// A hearing tells which tables have come since the last break, changed or not.
// Each break starts a round.
type hearing struct {
	round    int
	pat      int  // the round in which it last came
	namesLag bool // the PAT or a PMT has changed since the last SDT
	// straddling has the PIDs of PMTs on which no section has begun in this round.
	straddling map[ts.PID]bool
}

// roundOf returns the round for a PMT that is now whole. One that began before a break says nothing of after it.
func (h *hearing) roundOf(pid ts.PID) int {
	if h.straddling[pid] {
		return h.round - 1
	}
	return h.round
}

// Doubt says that the tables may no longer hold, until they come again.
// After a cut, no PMT from before may serve the next PAT.
func (t *Tables) Doubt(cut bool) {
	if cut {
		t.unlisted = unlisted{}
	}
	t.heard.round++
	t.heard.straddling = map[ts.PID]bool{}
	for pid := range t.pmtAssemblers {
		t.heard.straddling[pid] = true
	}
}

// HeardPAT reports whether the PAT has come since Doubt.
func (t *Tables) HeardPAT() bool { return t.PAT != nil && t.heard.pat == t.heard.round }

// HeardPMT reports whether a service's PMT has come since Doubt.
func (t *Tables) HeardPMT(id uint16) bool {
	service := t.Service(id)
	return service != nil && service.heard == t.heard.round
}

// Heard reports whether the PAT and the PMTs have all come since Doubt. No PMT is
// expected of a service that had none before either.
func (t *Tables) Heard() bool {
	return t.HeardPAT() && !slices.ContainsFunc(t.Services, func(s *Service) bool {
		joined := s.listed == t.heard.round && t.heard.round > 0
		return s.heard != t.heard.round && (s.Section != nil || joined)
	})
}

// NamesLag reports whether the services have changed since the SDT last named them.
func (t *Tables) NamesLag() bool { return t.heard.namesLag }

// Fork returns a copy that can be taken on through the stream by itself.
func (t *Tables) Fork() *Tables {
	fork := &Tables{PAT: t.PAT, CAT: t.CAT, Services: t.Services, index: t.index, heard: t.heard,
		nextPAT: t.nextPAT.clone(), nextCAT: t.nextCAT.clone(), unlisted: t.unlisted.clone()}
	fork.heard.straddling = maps.Clone(t.heard.straddling)
	fork.pmtAssemblers = cloneAssemblers(t.pmtAssemblers)
	fork.fixedAssemblers[ts.PATPID] = *t.fixedAssemblers[ts.PATPID].Clone()
	fork.followPAT()
	return fork
}

func cloneAssemblers(all map[ts.PID]*ts.Assembler) map[ts.PID]*ts.Assembler {
	clones := make(map[ts.PID]*ts.Assembler, len(all))
	for pid, a := range all {
		clones[pid] = a.Clone()
	}
	return clones
}

// Adopt takes on the PAT, the PMTs and the CAT of a fork. It reports whether the
// PAT changed, and returns the services whose PMTs changed or moved.
func (t *Tables) Adopt(fork *Tables) (newPAT bool, changed []*Service) {
	newPAT = !sameSections(t.PAT, fork.PAT)
	for _, service := range fork.Services {
		if service.Section != nil && !service.equals(t.Service(service.ID)) {
			changed = append(changed, service)
		}
	}
	t.PAT, t.CAT, t.Services, t.index, t.heard = fork.PAT, fork.CAT, fork.Services, fork.index, fork.heard
	t.nextPAT, t.nextCAT = fork.nextPAT.clone(), fork.nextCAT.clone()
	t.followPAT()
	return newPAT, changed
}

func (s *Service) equals(other *Service) bool {
	return other != nil && s.PID == other.PID && slices.Equal(s.Section, other.Section)
}
