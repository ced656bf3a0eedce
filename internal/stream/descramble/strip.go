package descramble

import (
	"slices"

	"github.com/keyladder/keyladder/internal/stream/doubling"
	"github.com/keyladder/keyladder/ts"
)

// spent returns the CA_descriptors of a loop that a descrambled service no longer
// needs. With a fixed key that is all. With a card it is those that it opened, and
// their SimulCrypt partners, which the scrambler puts on neighbouring PIDs.
func (s *stage) spent(svc *service, loop ts.Descriptors) []ts.CA {
	all := loop.CAs()
	if !svc.opened {
		return nil
	}
	if s.fixed != nil {
		return all
	}
	var spent []ts.CA
	for grown := true; grown; {
		grown = false
		for _, ca := range all {
			src := s.sources[ca.PID]
			neighbour := slices.ContainsFunc(spent, func(other ts.CA) bool { return other.PID == ca.PID+1 || other.PID == ca.PID-1 })
			if (neighbour || src != nil && src.latest.open) && !slices.Contains(spent, ca) {
				spent, grown = append(spent, ca), true
			}
		}
	}
	return spent
}

// planRemoval finds the ECMs and EMMs that no service needs any more, and the tables to edit.
func (s *stage) planRemoval() {
	ecmPIDs, systems := map[ts.PID]bool{}, map[uint16]bool{} // false once some service needs it
	for _, svc := range s.services {
		loops := []ts.Descriptors{svc.PMT.Descriptors}
		for _, c := range svc.PMT.Components {
			loops = append(loops, c.Descriptors)
		}
		for _, loop := range loops {
			spent := s.spent(svc, loop)
			for _, ca := range loop.CAs() {
				vote(ecmPIDs, ca.PID, slices.Contains(spent, ca))
				vote(systems, ca.SystemID, slices.Contains(spent, ca))
			}
		}
	}
	s.removed = systems
	for _, ca := range s.Guide.Now.CAs() {
		vote(ecmPIDs, ca.PID, systems[ca.SystemID])
	}
	for number, remove := range ecmPIDs {
		if pid := s.caPID(number); pid != nil {
			pid.remove = remove
		}
	}

	if s.Rewriter.Invalidate(); !s.Opened {
		return
	}
	for _, svc := range s.byID {
		if svc.Section != nil && !slices.Equal(s.EditPMT(svc.Section), svc.Section) {
			s.Rewriter.Claim(svc.PID)
		}
	}
	for _, section := range s.Guide.Now.CAT {
		if !slices.Equal(s.EditCAT(section), section) {
			s.Rewriter.Claim(ts.CATPID)
		}
	}
}

// vote keeps votes[key] true only while every vote for it is.
func vote[K ts.PID | uint16](votes map[K]bool, key K, yes bool) {
	earlier, voted := votes[key]
	votes[key] = yes && (earlier || !voted)
}

func (s *stage) EditPMT(section ts.Section) ts.Section {
	svc := s.byID[section.Extension()]
	if svc == nil || !svc.opened {
		return section
	}
	edited, err := ts.EditPMT(doubling.Strip(section), func(_ ts.PID, loop ts.Descriptors) ts.Descriptors {
		spent := s.spent(svc, loop)
		return loop.Without(func(tag uint8, contents []byte) bool {
			ca, _ := ts.ParseCA(contents)
			return tag == ts.TagCA && slices.Contains(spent, ca) || tag == ts.TagScrambling && !s.staysScrambled(svc)
		})
	})
	if err != nil {
		return section
	}
	return edited
}

// EditCAT takes out the spent systems, and the scrambler's own CAT if nothing needs it.
func (s *stage) EditCAT(section ts.Section) ts.Section {
	loop := ts.Descriptors(section.Body()).Without(func(tag uint8, contents []byte) bool {
		ca, ok := ts.ParseCA(contents)
		return tag == ts.TagCA && ok && s.removed[ca.SystemID]
	})
	_, last := section.Number()
	opened := slices.ContainsFunc(s.services, func(svc *service) bool { return svc.opened })
	needed := slices.ContainsFunc(s.services, func(svc *service) bool { return s.staysScrambled(svc) })
	// The scrambler's own CAT starts as version 0, and moves on when descriptors are added.
	standIn := last == 0 && section.Version() == uint8(min(len(section.Body()), 1))
	if len(loop) == 0 && standIn && opened && !needed {
		return nil
	}
	edited, err := ts.EditCAT(section, loop)
	if err != nil {
		return section
	}
	return edited
}

func (s *stage) staysScrambled(svc *service) bool {
	return slices.ContainsFunc(svc.PMT.Components, func(c ts.Component) bool {
		return s.pids[c.PID].leftScrambled || s.pids[c.PID].fixed.verdict == misfits
	})
}

func (s *stage) FreeCAMode(id uint16) (scrambled, ours bool) {
	svc := s.byID[id]
	return false, svc != nil && svc.opened && !s.staysScrambled(svc)
}
