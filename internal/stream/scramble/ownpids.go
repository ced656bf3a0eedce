package scramble

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// Our PIDs lie where few multiplexers put anything. The spans are prime, so that
// ids in steps of any round number spread out.
const (
	firstECMPID, ecmSpan        = 0x1A00, 1279
	firstEMMPID, emmSpan        = 0x1F00, 239
	lastOwnPID           ts.PID = 0x1FEF // ATSC and DOCSIS reserve some of the rest
)

// AnyID stands for every service in Config.ECMPIDs, and for every system in Config.EMMPIDs.
const AnyID = 0

// An origin is who chose a claim's place. Claims are met in this order.
type origin uint8

const (
	pinned origin = iota // no PMT could tell decoders of a move
	setForID
	setForAny
	fromID
)

// A claim asks for PIDs in a row, for a group's ECMs or a source's EMMs.
type claim struct {
	pids   *[]ts.PID
	count  int
	wish   ts.PID
	origin origin
	group  *group // nil for EMMs and a trace
	got    ts.PID // 0 until it has a place
}

// wishFor returns the PID that the user has set for one of ids, or else usual.
func wishFor(set map[uint16]ts.PID, usual ts.PID, ids ...uint16) (ts.PID, origin) {
	for _, id := range ids {
		if pid, ok := set[id]; ok {
			return pid, setForID
		}
	}
	if pid, ok := set[AnyID]; ok {
		return pid, setForAny
	}
	return usual, fromID
}

func (s *stage) ecmClaim(g *group) claim {
	c := claim{pids: &g.ecmPIDs, count: len(s.cfg.Systems), group: g}
	c.wish, c.origin = wishFor(s.cfg.ECMPIDs, ts.PID(firstECMPID+int(g.services[0])*c.count%ecmSpan), g.services...)
	if len(g.ecmPIDs) > 0 && slices.ContainsFunc(g.services, s.lostPMTPID) {
		c.wish, c.origin = g.ecmPIDs[0], pinned
	}
	return c
}

// lostPMTPID reports whether a new source has put the PID of a service's PMT to another use.
func (s *stage) lostPMTPID(id uint16) bool { return s.pids[s.byID[id].PID].action != table }

func streamIDOf(source ca.EMMSource) (id uint64, ok bool) {
	if identified, ok := source.(ca.Identified); ok {
		return identified.StreamID(), true
	}
	return 0, false
}

// claims returns what is needed now, in an order that owes nothing to the past.
func (s *stage) claims() (claims []claim) {
	slices.SortStableFunc(s.emms, func(a, b *emmFeed) int {
		idA, _ := streamIDOf(a.source)
		idB, _ := streamIDOf(b.source)
		return cmp.Or(cmp.Compare(a.source.SystemID(), b.source.SystemID()), cmp.Compare(idA, idB))
	})
	for _, feed := range s.emms {
		c, system := claim{pids: &feed.pid, count: 1}, feed.source.SystemID()
		id, _ := streamIDOf(feed.source)
		c.wish, c.origin = wishFor(s.cfg.EMMPIDs, ts.PID(firstEMMPID+(uint64(system)+id%emmSpan)%emmSpan), system)
		claims = append(claims, c)
	}
	byService := func(a, b *group) int { return cmp.Compare(a.services[0], b.services[0]) }
	for _, g := range slices.SortedFunc(slices.Values(s.groups), byService) {
		claims = append(claims, s.ecmClaim(g))
	}
	claims = append(claims, s.traceClaims()...)
	slices.SortStableFunc(claims, func(a, b claim) int { return cmp.Compare(a.origin, b.origin) })
	return claims
}

// assignPIDs places all ECMs and EMMs afresh, so that their PIDs follow from the
// ids, the configuration and what the input uses, whatever came first.
func (s *stage) assignPIDs() {
	claims, input := s.claims(), s.inputPIDs()
	place(claims, *input)
	moved := slices.DeleteFunc(claims, func(c claim) bool { return c.got == firstOf(*c.pids) })
	for _, c := range moved {
		if slices.ContainsFunc(*c.pids, func(pid ts.PID) bool { return input[pid] }) && s.Opened {
			s.Log.Warn("the input has begun to use a PID of our ECMs or EMMs, which move", "pid", firstOf(*c.pids))
		} else if c.group != nil && c.group.feeds != nil {
			s.flushECMs(c.group) // for the packets that have had its key already
		}
		s.freePIDs(*c.pids)
	}
	s.freezeTrails(moved)
	for _, c := range moved {
		s.settle(c)
	}
}

// freezeTrails leaves the PIDs that trail in groups whose ECMs move with the key that
// they have, since no PMT can lead a decoder after them.
func (s *stage) freezeTrails(moved []claim) {
	groups := map[*group]bool{}
	for _, c := range moved {
		if c.group != nil && len(*c.pids) > 0 {
			groups[c.group] = true
		}
	}
	for i := 0; i < len(s.pids) && len(groups) > 0; i++ {
		if pid := &s.pids[i]; !pid.listed && pid.action == scramble && groups[pid.group] {
			pid.group = &group{key: pid.group.key, mark: pid.group.mark}
		}
	}
}

func firstOf(pids []ts.PID) ts.PID {
	if len(pids) == 0 {
		return 0
	}
	return pids[0]
}

// place grants every wish that it can, and then gives the others the next free PIDs.
func place(claims []claim, taken psi.PIDSet) {
	grant := func(c *claim, first ts.PID) {
		end := first + ts.PID(c.count)
		if end > lastOwnPID+1 || slices.Contains(taken[first:end], true) {
			return
		}
		c.got = first
		for pid := first; pid < end; pid++ {
			taken[pid] = true
		}
	}
	for i := range claims {
		grant(&claims[i], claims[i].wish)
	}
	const span = lastOwnPID + 1 - firstFreePID
	noRoomFor := int(span)
	for i := range claims {
		c := &claims[i]
		for step := ts.PID(1); step < span && c.got == 0 && c.count < noRoomFor; step++ {
			grant(c, firstFreePID+(c.wish-firstFreePID+step)%span)
		}
		if c.got == 0 {
			noRoomFor = min(noRoomFor, c.count)
		}
	}
}

// settle moves a claim to the place that it got.
func (s *stage) settle(c claim) {
	hadPlace := len(*c.pids) > 0
	*c.pids = nil
	for pid := c.got; c.got != 0 && len(*c.pids) < c.count; pid++ {
		*c.pids = append(*c.pids, pid)
		// A decoder may still have the keys that another group sent on the PID.
		s.changes.keys = s.changes.keys || c.group != nil && (hadPlace || s.pids[pid].wasOurs)
		s.pids[pid].ours, s.pids[pid].wasOurs = true, s.Opened
	}
	if c.group == nil {
		s.changes.cat = true
		return
	}
	c.group.replay()
	s.changes.moved = append(s.changes.moved, c.group)
}

// inputPIDs returns the PIDs that the input uses, or that its tables name now or further on.
func (s *stage) inputPIDs() *psi.PIDSet {
	var used psi.PIDSet
	for i := range s.pids {
		used[i] = s.pids[i].arrivals > 0 || s.pids[i].asked
	}
	for _, svc := range slices.Concat(s.Guide.Now.Services, s.Guide.Ahead().Services) {
		used[svc.PID], used[svc.PMT.PCRPID] = true, true
		for _, c := range svc.PMT.Components {
			used[c.PID] = true
		}
		for _, ca := range psi.ServiceCAs(svc.PMT) {
			used[ca.PID] = true
		}
	}
	for _, ca := range slices.Concat(s.Guide.Now.CAs(), s.Guide.Ahead().CAs()) {
		used[ca.PID] = true
	}
	return &used
}

// checkSetPIDs refuses to start on a PID that the user has set and the input uses.
func (s *stage) checkSetPIDs() error {
	input := s.inputPIDs()
	for _, c := range s.claims() {
		if c.origin != fromID && input[c.wish] {
			return fault.SetOtherPIDs.Mends(fmt.Errorf("the input uses PID %v, so it cannot carry ECMs or EMMs", c.wish))
		}
	}
	return nil
}

func (s *stage) freePIDs(pids []ts.PID) {
	for _, number := range pids {
		s.Outbox.Discard(number)
		pid := &s.pids[number]
		pid.ours, pid.wasOurs, pid.handOver = false, s.Opened, s.Opened && pid.arrivals > 0
	}
}

// variant numbers what we add to a table where that is not the usual, so that
// its version tells the two apart after a restart as well.
func (s *stage) variant(section ts.Section) (variant uint8) {
	const spread = 13
	if section.TableID() == ts.TableCAT {
		for _, feed := range s.emms {
			if _, comesAndGoes := streamIDOf(feed.source); comesAndGoes {
				variant += 1 + uint8(firstOf(feed.pid)%spread)
			}
		}
		return variant % 29
	}
	svc := s.byID[section.Extension()]
	if svc == nil || svc.group == nil || len(svc.group.ecmPIDs) == 0 {
		return 0
	}
	if c := s.ecmClaim(svc.group); c.origin == fromID && c.wish != svc.group.ecmPIDs[0] {
		return 1 + uint8(svc.group.ecmPIDs[0]%spread)
	}
	return 0
}
