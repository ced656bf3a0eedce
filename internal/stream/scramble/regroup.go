package scramble

import (
	"cmp"
	"slices"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

// regroup gives services that share a scrambled PID one group. A group lives on,
// with its keys, while any of its services does.
func (s *stage) regroup() {
	before := s.byID
	s.byID = map[uint16]*service{}
	for _, svc := range s.services {
		for _, c := range svc.PMT.Components {
			if s.pids[c.PID].isScrambled() {
				svc.components = append(svc.components, c.PID)
			}
		}
		if first := s.byID[svc.ID]; first != nil {
			first.begun = first.begun || len(svc.components) > 0
		} else {
			s.byID[svc.ID], svc.begun = svc, svc.Early && len(svc.components) > 0
			if old := before[svc.ID]; old != nil && slices.Equal(old.Section, svc.Section) {
				svc.signalled = old.signalled
			}
		}
	}

	var groups []*group
	members := map[*group][]uint16{}
	// When a group splits, the part that has already used its key for new components keeps it.
	var begun, others [][]*service
	for _, cluster := range s.clusters() {
		if slices.ContainsFunc(cluster, func(svc *service) bool { return before[svc.ID] != nil && before[svc.ID].begun }) {
			begun = append(begun, cluster)
		} else {
			others = append(others, cluster)
		}
	}
	for _, cluster := range append(begun, others...) {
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
			for _, number := range svc.components {
				s.join(&s.pids[number], g, svc.Early)
			}
		}
	}
	for _, g := range s.groups {
		if members[g] == nil {
			s.retire(g)
		}
	}
	s.groups = groups
	s.releaseComponents()

	for _, g := range groups {
		ids := slices.Compact(slices.Sorted(slices.Values(members[g])))
		if !slices.Equal(ids, g.services) {
			g.services = ids
			s.closeFeeds(g)
		}
	}
}

// join puts a component under the keys of g. Decoders must hear of that before its next packet.
func (s *stage) join(pid *pidState, g *group, early bool) {
	if pid.group != g {
		s.changes.keys = s.changes.keys || pid.group != nil
		pid.handOver = pid.handOver || pid.group != nil && early
		s.changes.urgent = s.changes.urgent || pid.arrivals > 0
	}
	pid.group = g
}

// retire ends a group that has no service left. Its key stays with the PIDs that
// trail, so an ECM that is still waiting goes out now.
func (s *stage) retire(g *group) {
	s.flushECMs(g)
	s.closeFeeds(g)
	s.freePIDs(g.ecmPIDs)
}

// flushECMs sends the ECMs that g has yet to send, before it gives up their PIDs.
func (s *stage) flushECMs(g *group) {
	if slices.ContainsFunc(g.feeds, func(f *ecmFeed) bool { return !f.air.sent }) {
		s.runGroup(g)
	}
	if slices.ContainsFunc(g.ecmPIDs, s.Outbox.Waiting) {
		s.Outbox.Insert(stream.ECMRank, s.Out)
	}
}

// clusters sorts the services that have something to scramble into those that must
// share keys. The lowest id comes first, since the ECM PID and the keys stay with it.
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
		for _, c := range slices.Concat(svc.PMT.Components, svc.Shared) {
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
	byID := func(a, b *service) int { return cmp.Compare(a.ID, b.ID) }
	for _, svc := range slices.SortedStableFunc(slices.Values(s.services), byID) {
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

// releaseComponents ends the ties to groups of the PIDs that are not scrambled.
func (s *stage) releaseComponents() {
	for i := range s.pids {
		switch pid := &s.pids[i]; {
		case pid.action == scramble && s.fixed != nil:
			pid.group = s.fixed
		case !pid.isScrambled() && pid.group != nil:
			pid.group, pid.key = nil, nil
		}
	}
}
