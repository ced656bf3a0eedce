package scramble

import (
	"slices"

	"github.com/keyladder/keyladder/ts"
)

// regroup gives services that share a scrambled PID one group. A group lives on,
// with its keys, while any of its services does.
func (s *stage) regroup() {
	before := s.byID
	s.byID = map[uint16]*service{}
	for _, svc := range s.services {
		for _, c := range svc.PMT.Components {
			if pid := &s.pids[c.PID]; pid.action == scramble || pid.action == passForeign {
				svc.components = append(svc.components, c.PID)
			}
		}
		if first := s.byID[svc.ID]; first != nil {
			first.begun = first.begun || len(svc.components) > 0
		} else {
			s.byID[svc.ID] = svc
			if old := before[svc.ID]; old != nil && slices.Equal(old.Section, svc.Section) {
				svc.signalled = old.signalled
			}
		}
	}

	var groups []*group
	members := map[*group][]uint16{}
	// When a group splits, the part that has already used its key for new components keeps it.
	begun := func(cluster []*service) bool {
		return slices.ContainsFunc(cluster, func(svc *service) bool { return before[svc.ID] != nil && before[svc.ID].begun })
	}
	clusters := s.clusters()
	if i := slices.IndexFunc(clusters, begun); i > 0 {
		clusters[0], clusters[i] = clusters[i], clusters[0]
	}
	for _, cluster := range clusters {
		g := s.fixed
		for _, svc := range cluster {
			if old := before[svc.ID]; g == nil && old != nil && members[old.group] == nil {
				g = old.group
			}
		}
		if g == nil {
			g = new(group)
		}
		if g != s.fixed {
			groups = append(groups, g)
		}
		for _, svc := range cluster {
			svc.group, members[g] = g, append(members[g], svc.ID)
			g.announced = g.announced || !svc.Early
			if old := before[svc.ID]; old != nil && old.group != nil && old.group != g && !svc.Early {
				svc.resend = resendNow
			}
			for _, number := range svc.components {
				s.pids[number].group = g
			}
		}
	}
	for _, g := range s.groups {
		if members[g] == nil {
			s.closeFeeds(g)
			s.freePIDs(g.ecmPIDs)
		}
	}
	s.groups = groups
	s.releaseComponents(members)

	for _, g := range groups {
		ids := slices.Compact(slices.Sorted(slices.Values(members[g])))
		if !slices.Equal(ids, g.services) {
			g.services = ids
			s.closeFeeds(g)
		}
	}
}

// clusters sorts the services that have something to scramble into those that must share keys.
func (s *stage) clusters() [][]*service {
	leader := map[uint16]uint16{}
	find := func(id uint16) uint16 {
		for leader[id] != id {
			id = leader[id]
		}
		return id
	}
	owner := map[ts.PID]uint16{}
	for _, svc := range s.services {
		pmt := svc.PMT
		if svc.Early {
			pmt, _ = ts.ParsePMT(svc.Section) // with the components that it will share
		}
		for _, c := range pmt.Components {
			number := c.PID
			if pid := &s.pids[number]; pid.action != scramble && (pid.action != passForeign || pid.group == nil) {
				continue
			}
			if _, ok := leader[svc.ID]; !ok {
				leader[svc.ID] = svc.ID
			}
			if other, shared := owner[number]; shared {
				leader[find(svc.ID)] = find(other)
			}
			owner[number] = svc.ID
		}
	}
	var clusters [][]*service
	position := map[uint16]int{}
	for _, svc := range s.services {
		if _, ok := leader[svc.ID]; !ok {
			continue
		}
		at, ok := position[find(svc.ID)]
		if !ok {
			at, position[find(svc.ID)], clusters = len(clusters), len(clusters), append(clusters, nil)
		}
		clusters[at] = append(clusters[at], svc)
	}
	return clusters
}

// releaseComponents ends the ties of PIDs to groups that are gone or no longer theirs.
func (s *stage) releaseComponents(live map[*group][]uint16) {
	for i := range s.pids {
		pid := &s.pids[i]
		switch {
		case pid.action == scramble && s.fixed != nil:
			pid.group = s.fixed
		case pid.action != scramble && pid.action != passForeign:
			pid.group, pid.key = nil, nil
		case !pid.listed && live[pid.group] == nil:
			pid.group, pid.key = nil, nil
			pid.action = s.unnamedAction(pid, false, true)
		}
	}
}
