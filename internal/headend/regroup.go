package headend

import (
	"slices"

	"github.com/keyladder/keyladder/internal/psi"
	"github.com/keyladder/keyladder/ts"
)

// Our PIDs are taken from here up, where few multiplexers put anything.
const firstOwnPID ts.PID = 0x1A00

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

	taken := s.namedPIDs()
	for _, g := range groups {
		ids := slices.Compact(slices.Sorted(slices.Values(members[g])))
		if !slices.Equal(ids, g.services) {
			g.services = ids
			s.closeFeeds(g)
		}
		s.claimPIDs(&g.ecmPIDs, len(s.cfg.Systems), taken)
	}
	for _, feed := range s.emms {
		if s.claimPIDs(&feed.pid, 1, taken) {
			s.resendCAT, s.mustResend = s.opened, s.opened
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

// namedPIDs returns the PIDs that the input's tables name, now or further on.
func (s *stage) namedPIDs() *psi.PIDSet {
	var named psi.PIDSet
	for _, svc := range slices.Concat(s.guide.Now.Services, s.guide.Ahead().Services) {
		named[svc.PID], named[svc.PMT.PCRPID] = true, true
		for _, c := range svc.PMT.Components {
			named[c.PID] = true
		}
		for _, ca := range svc.CAs() {
			named[ca.PID] = true
		}
	}
	for _, ca := range slices.Concat(s.guide.Now.CAs(), s.guide.Ahead().CAs()) {
		named[ca.PID] = true
	}
	return &named
}

// claimPIDs sees to it that *pids holds count PIDs in a row that the input does
// not use, and reports whether it had to move. If none are left it holds none.
func (s *stage) claimPIDs(pids *[]ts.PID, count int, named *psi.PIDSet) (moved bool) {
	used := func(pid ts.PID) bool { return named[pid] || s.pids[pid].arrivals > 0 || s.pids[pid].asked }
	if moved = slices.ContainsFunc(*pids, used); moved {
		s.log.Warn("the input has begun to use a PID of our ECMs or EMMs, which move", "pid", (*pids)[0])
		s.freePIDs(*pids)
		*pids = nil
	}
	const lastOwnPID = 0x1FEF // ATSC and DOCSIS reserve some of the rest
	const span = lastOwnPID + 1 - firstFreePID
	for step := ts.PID(0); step < span && len(*pids) < count; step++ {
		pid := firstFreePID + (s.nextPID-firstFreePID+step)%span
		if used(pid) || s.pids[pid].ours || s.pids[pid].handOver {
			*pids = nil
		} else {
			*pids = append(*pids, pid)
		}
	}
	if len(*pids) < count {
		s.log.Error("no PID is free for ECMs or EMMs")
		*pids = nil
	}
	for _, pid := range *pids {
		if !s.pids[pid].ours {
			s.pids[pid].ours, s.nextPID = true, pid+1
		}
	}
	return moved
}

func (s *stage) freePIDs(pids []ts.PID) {
	for _, number := range pids {
		s.outbox.Discard(number)
		pid := &s.pids[number]
		pid.ours, pid.handOver = false, s.opened && pid.arrivals > 0
	}
}
