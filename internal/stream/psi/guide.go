package psi

import (
	"slices"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

// maxComing bounds the PMT versions that are remembered from inside a hold.
const maxComing = 4096

// A PIDSet is indexed by PID.
type PIDSet [ts.NullPID + 1]bool

// A Guide follows the tables at both ends of a hold. Each packet is judged by the
// tables that came before it, and later tables only fill in what those leave open.
// The zero value is ready for use.
type Guide struct {
	// Now is for the packets that leave the hold. Push them to it.
	Now Tables

	ahead   Tables
	awaited PIDSet
	coming  []heldPMT // in order
}

type heldPMT struct {
	*Service
	at stream.Cursor
}

// Name returns the name of a service, if the SDT has given one.
func (g *Guide) Name(id uint16) string { return g.ahead.names[id] }

// Ahead returns the tables as of the newest packet.
func (g *Guide) Ahead() *Tables { return &g.ahead }

// scout takes each packet as it arrives, before it joins the hold, and reports
// whether it changed a table.
func (g *Guide) scout(p ts.Packet, hold *stream.Hold) bool {
	if p.PID() > ts.SDTPID && !g.ahead.carriesPMT[p.PID()] {
		return false
	}
	first := g.ahead.PAT == nil
	if !g.ahead.Push(p) {
		return false
	}
	if hold.Empty() {
		g.coming = nil // and Now is about to take the same packet
		for _, service := range g.ahead.Services {
			service.noted = true
		}
		return true
	}
	g.fillIn(hold)
	if first && p.PID() == ts.PATPID { // a recording may start between a PAT and its PMTs
		for earlier := range hold.All() {
			if g.ahead.carriesPMT[earlier.PID()] && g.ahead.Push(earlier) {
				g.fillIn(hold)
			}
		}
	}
	return true
}

// fillIn gives Now the tables of which it has no version at all.
func (g *Guide) fillIn(hold *stream.Hold) {
	if g.Now.PAT == nil && g.ahead.PAT != nil {
		g.Now.PAT = g.ahead.PAT
		g.Now.followPAT()
	}
	if g.Now.CAT == nil {
		g.Now.CAT = g.ahead.CAT
	}
	for _, service := range g.ahead.Services {
		if service.Section == nil || service.noted {
			continue
		}
		service.noted = true
		if now := g.Now.Service(service.ID); now != nil && now.Section == nil {
			g.Now.takePMT(now.PID, service.Section)
		}
		if len(g.coming) < maxComing {
			g.coming = append(g.coming, heldPMT{service, hold.End()})
		}
	}
}

// Await lets a PMT further on speak for pid, until Now names it.
func (g *Guide) Await(pid ts.PID) { g.awaited[pid] = true }

// services returns the services as of Now. After them come Early ones, which hold
// just the awaited components, from the next PMT that names them.
func (g *Guide) services(hold *stream.Hold) []*Service {
	services := slices.Clone(g.Now.Services)
	var named PIDSet
	for _, service := range services {
		for _, c := range service.PMT.Components {
			named[c.PID], g.awaited[c.PID] = true, false
		}
	}
	g.coming = slices.DeleteFunc(g.coming, func(pmt heldPMT) bool { return hold.Left(pmt.at) })
	for _, service := range g.coming {
		early := *service.Service
		early.Early = true
		early.PMT.Components = slices.DeleteFunc(slices.Clone(service.PMT.Components),
			func(c ts.Component) bool { return named[c.PID] || !g.awaited[c.PID] })
		if len(early.PMT.Components) > 0 {
			services = append(services, &early)
		}
		for _, c := range early.PMT.Components {
			named[c.PID] = true
		}
	}
	return services
}
