package inspect

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

func (t Traffic) scrambled() uint64 { return t.Even + t.Odd }

func (t Traffic) state() State {
	switch {
	case t.Packets == 0:
		return Absent
	case t.scrambled() == 0:
		return Clear
	case t.Clear == 0:
		return Scrambled
	}
	return Mixed
}

func (c Component) isClearMedia() bool { return isMedia(c.Kind) && c.State == Clear && c.Clear > 0 }

func (in *inspector) bitrate(packets uint64) int64 {
	if in.now == 0 {
		return 0
	}
	return int64(math.Round(float64(packets) * ts.PacketSize * 8 / in.now.Seconds()))
}

func (in *inspector) report(input string, framing ts.Framing) *Report {
	in.concludeStream(framing)
	r := &Report{
		Format: format, Input: input, Network: in.si.network, PacketSize: framing.PacketSize,
		Packets: in.packets, Duration: Seconds(in.now), Bitrate: in.bitrate(in.packets),
		Services: []Service{}, CASystems: []CASystem{}, ECMStreams: []ECMStream{}, EMMStreams: []EMMStream{}, PIDs: []PID{},
	}
	for _, s := range in.byPID {
		if s == nil {
			continue
		}
		s.Bitrate = in.bitrate(s.Packets)
		if s.Packets > 0 {
			r.PIDs = append(r.PIDs, PID{s.id, cmp.Or(s.use, "unknown"), s.Traffic})
		}
		if s.ecm != nil {
			if in.prober != nil {
				s.ecm.verdict = in.prober.verdict(s.ecm)
			}
			s.ecm.Bitrate = s.Bitrate
			r.ECMStreams = append(r.ECMStreams, s.ecm.ECMStream)
		}
		if s.emm != nil {
			s.emm.Bitrate = s.Bitrate
			s.emm.BISSCA.conclude()
			r.EMMStreams = append(r.EMMStreams, *s.emm)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(in.systems)) {
		r.CASystems = append(r.CASystems, *in.systems[id])
	}
	for _, id := range slices.Sorted(maps.Keys(in.services)) {
		r.Services = append(r.Services, in.reportService(in.services[id]))
	}
	r.Findings, r.timeline = in.findings.sorted(), in.timeline
	return r
}

func (in *inspector) reportService(v *service) Service {
	out := Service{
		ID: v.id, PMTPID: v.pmtPID, Removed: v.listings == 0, State: NoPMT,
		CASystems: []uint16{}, ECMPIDs: []ts.PID{}, Components: []Component{}, Periods: []Period{},
	}
	if described := in.si.services[v.id]; described != nil {
		out.Name, out.Provider, out.FreeCAMode = described.name, described.provider, &described.freeCAMode
	}
	if v.section == nil {
		return out
	}
	for _, ca := range psi.ServiceCAs(v.pmt) {
		out.CASystems = insertSorted(out.CASystems, ca.SystemID)
		if ca.PID != ts.NullPID {
			out.ECMPIDs = insertSorted(out.ECMPIDs, ca.PID)
		}
	}
	busiest := &pidState{}
	for _, c := range v.pmt.Components {
		s := in.byPID[c.PID]
		kind, codec := describe(c)
		out.Components = append(out.Components, Component{c.PID, c.Type, kind, codec, language(c), s.state(), s.Traffic})
		if s.scrambled() > busiest.scrambled() {
			busiest = s
		}
	}
	out.State = stateOf(out.Components)
	if k := busiest.keys; busiest.scrambled() > 0 {
		out.KeyChanges, out.CryptoPeriod, out.ECMLead, out.Periods = k.changes, k.lengths, k.leads, k.periods
		out.Algorithm = in.algorithm(v, out.ECMPIDs)
		if out.ECMLead == nil {
			out.ECMLead = leadsOf(k.periods)
		}
	}
	if in.prober != nil {
		out.Ladder = in.ladder(v)
	}
	in.concludeService(out, busiest)
	return out
}

// stateOf lets subtitles and data be clear in a scrambled service, as they usually are.
func stateOf(components []Component) State {
	has := func(state State) bool {
		return slices.ContainsFunc(components, func(c Component) bool { return c.State == state })
	}
	switch {
	case has(Mixed), has(Scrambled) && slices.ContainsFunc(components, Component.isClearMedia):
		return Mixed
	case has(Scrambled):
		return Scrambled
	case has(Clear):
		return Clear
	}
	return Absent
}

// leadsOf is for a stream so short that every lead in it is only a lower bound.
func leadsOf(periods []Period) (spread *Spread) {
	for _, period := range periods {
		for _, lead := range period.Leads {
			if !lead.Missing {
				spread = spread.with(lead.Lead.duration())
			}
		}
	}
	return spread
}

// algorithm prefers the word of a Keyladder ECM, which alone tells csa from csa48.
func (in *inspector) algorithm(v *service, ecmPIDs []ts.PID) string {
	for _, id := range ecmPIDs {
		for _, e := range slices.Backward(in.byPID[id].ecm.ECMs) {
			if e.ECMHeader != nil {
				return e.Algorithm
			}
		}
	}
	mode, _ := v.pmt.Descriptors.Find(ts.TagScrambling)
	return scramblingMode(mode)
}
