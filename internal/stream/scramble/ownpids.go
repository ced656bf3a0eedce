package scramble

import (
	"slices"

	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// Our PIDs are taken from here up, where few multiplexers put anything.
const firstOwnPID ts.PID = 0x1A00

// assignPIDs gives PIDs to the ECMs and EMMs that have none, or whose PIDs the input has taken.
func (s *stage) assignPIDs() {
	named := s.namedPIDs()
	for _, g := range s.groups {
		if s.claimPIDs(&g.ecmPIDs, len(s.cfg.Systems), named) {
			g.replay()
		}
	}
	for _, feed := range s.emms {
		if s.claimPIDs(&feed.pid, 1, named) && s.Opened {
			s.resendCAT, s.mustResend = true, true
		}
	}
}

// namedPIDs returns the PIDs that the input's tables name, now or further on.
func (s *stage) namedPIDs() *psi.PIDSet {
	var named psi.PIDSet
	for _, svc := range slices.Concat(s.Guide.Now.Services, s.Guide.Ahead().Services) {
		named[svc.PID], named[svc.PMT.PCRPID] = true, true
		for _, c := range svc.PMT.Components {
			named[c.PID] = true
		}
		for _, ca := range psi.ServiceCAs(svc.PMT) {
			named[ca.PID] = true
		}
	}
	for _, ca := range slices.Concat(s.Guide.Now.CAs(), s.Guide.Ahead().CAs()) {
		named[ca.PID] = true
	}
	return &named
}

// claimPIDs sees to it that *pids holds count PIDs in a row that the input does
// not use, and reports whether it had to move. If none are left it holds none.
func (s *stage) claimPIDs(pids *[]ts.PID, count int, named *psi.PIDSet) (moved bool) {
	used := func(pid ts.PID) bool { return named[pid] || s.pids[pid].arrivals > 0 || s.pids[pid].asked }
	if moved = slices.ContainsFunc(*pids, used); moved {
		s.Log.Warn("the input has begun to use a PID of our ECMs or EMMs, which move", "pid", (*pids)[0])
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
		s.Log.Error("no PID is free for ECMs or EMMs")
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
		s.Outbox.Discard(number)
		pid := &s.pids[number]
		pid.ours, pid.handOver = false, s.Opened && pid.arrivals > 0
	}
}
