package scramble

import (
	"fmt"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

const (
	// maxOpeningEMMs bounds, in packets, each source's part of the opening.
	maxOpeningEMMs = 2000
	// maxEMMBurst is how much unused bitrate a source may save up.
	maxEMMBurst = 200 * time.Millisecond
)

// An emmFeed plays the EMMs of one source.
type emmFeed struct {
	source ca.EMMSource
	pid    []ts.PID // one, unless none was free
	credit float64  // in packets
}

// Open starts the output with all that a decoder needs ahead of the first payload.
func (s *stage) Open() error {
	s.pollSystems()
	s.pollEMMSources()
	s.pollTrace()
	s.replan()
	if err := s.checkSetPIDs(); err != nil {
		return err
	}
	s.startGroups()
	for _, g := range s.groups {
		for _, feed := range g.feeds {
			if err := feed.awaitFirst(s, g); err != nil {
				return fmt.Errorf("%s gave no first ECM: %w", feed.system.Name(), err)
			}
		}
	}
	s.Opened = true
	s.noteObstacles()

	tables := map[ts.PID][]ts.Section{ts.PATPID: s.Guide.Now.PAT}
	order := []ts.PID{ts.PATPID}
	for _, svc := range s.Guide.Now.Services {
		if svc.Section != nil {
			tables[svc.PID], order = append(tables[svc.PID], svc.Section), append(order, svc.PID)
		}
	}
	firsts := map[ts.PID]ts.Packet{}
	for p := range s.Hold.All() {
		if tables[p.PID()] != nil && firsts[p.PID()] == nil && !p.Damaged() {
			firsts[p.PID()] = p
		}
	}
	for _, pid := range order {
		if first := firsts[pid]; first != nil {
			s.Rewriter.SendAhead(first, tables[pid], s.Out)
			delete(firsts, pid)
		}
		if pid == ts.PATPID {
			s.sendCAT() // some receivers look for a PMT's EMM PID only once
		}
	}
	for _, feed := range s.emms {
		for _, pid := range feed.pid {
			s.Outbox.Queue(stream.EMMRank, pid, feed.source.Opening(maxOpeningEMMs), s.Out)
		}
	}
	for _, rank := range []stream.Rank{stream.TableRank, stream.EMMRank, stream.ECMRank} {
		s.Outbox.Insert(rank, s.Out)
	}
	s.noteSentECMs()
	s.startLeadIn()
	return nil
}

// Advance plays what falls due.
func (s *stage) Advance() {
	if leap := s.Leap(); leap > 0 {
		s.eachFeed(func(_ *group, f *ecmFeed) { f.air.sentAt += leap }) // decoders have had no time to read the ECM
	}
	s.pollSystems()
	if s.pollEMMSources() {
		s.catDue = s.Now
		s.Plan()
	}
	if s.pollTrace() {
		s.Plan()
	}
	if s.Now >= s.catDue && !s.Outbox.Waiting(ts.CATPID) {
		s.sendCAT()
	}
	for _, g := range s.groups {
		s.runGroup(g)
	}
	s.playTrace()
	for _, feed := range s.emms {
		s.playEMMs(feed)
	}
	if s.Outbox.InsertOverdue(s.Out) {
		s.Log.Warn("the input has too few null packets for the ECMs and EMMs, so its bitrate grows; raise its mux rate")
	}
	s.noteSentECMs()
}

func (s *stage) noteSentECMs() {
	s.eachFeed(func(g *group, f *ecmFeed) { f.noteSent(s, g) })
}

func (s *stage) pollSystems() {
	for i, system := range s.cfg.Systems {
		state := system.State()
		if s.cfg.Schedule != nil {
			state.Timing.DelayStart = s.ecmTurn()
		}
		if s.Opened && state.Emergencies != s.states[i].Emergencies {
			s.meetEmergency(system)
		}
		s.states[i] = state
	}
}

func (s *stage) meetEmergency(system ca.System) {
	if s.cfg.Schedule != nil {
		s.Log.Info("a pair keeps to its periods, so the seeds given out before the emergency stay in use a little longer",
			"at_most", s.cfg.CryptoPeriod+s.ecmTurn())
		return
	}
	s.Log.Info("changing keys at once", "system", system.Name())
	for _, g := range s.groups {
		g.cutShort()
	}
}

func (s *stage) pollEMMSources() (changed bool) {
	if s.cfg.EMMSources == nil {
		return false
	}
	sources := s.cfg.EMMSources()
	s.emms = slices.DeleteFunc(s.emms, func(feed *emmFeed) bool {
		gone := !slices.Contains(sources, feed.source)
		if gone {
			s.freePIDs(feed.pid)
			changed = true
		}
		return gone
	})
	for _, source := range sources {
		if !slices.ContainsFunc(s.emms, func(feed *emmFeed) bool { return feed.source == source }) {
			s.emms, changed = append(s.emms, &emmFeed{source: source}), true
		}
	}
	return changed
}

func (s *stage) playEMMs(feed *emmFeed) {
	rate := float64(feed.source.Bitrate()) / (8 * ts.PacketSize)
	feed.credit = min(feed.credit+rate*s.Step.Seconds(), max(rate*max(s.Step, maxEMMBurst).Seconds(), 1))
	if len(feed.pid) == 0 || s.Outbox.Waiting(feed.pid[0]) {
		return
	}
	for feed.credit >= 1 {
		packets := feed.source.Next(s.Now)
		if len(packets) == 0 {
			return
		}
		feed.credit -= float64(len(packets) / ts.PacketSize)
		s.Outbox.Queue(stream.EMMRank, feed.pid[0], packets, s.Out)
	}
}
