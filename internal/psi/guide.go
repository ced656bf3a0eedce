package psi

import (
	"slices"

	"github.com/keyladder/keyladder/internal/pump"
	"github.com/keyladder/keyladder/ts"
)

// maxComing bounds the PMT versions that are remembered from inside a hold.
const maxComing = 4096

// A Guide follows the tables at both ends of a hold. Each packet is judged by the
// tables that came before it, and later tables only fill in what those leave open.
// The zero value is ready for use.
type Guide struct {
	// Now is for the packets that leave the hold. Push them to it.
	Now Tables

	ahead  Tables
	coming []*Service // every PMT that came into the hold, in order
}

// Name returns the name of a service, if the SDT has given one.
func (g *Guide) Name(id uint16) string { return g.ahead.names[id] }

// Ahead returns the tables as of the newest packet.
func (g *Guide) Ahead() *Tables { return &g.ahead }

// Scout takes each packet as it arrives, before it joins the hold, and reports
// whether it changed a table.
func (g *Guide) Scout(p ts.Packet, hold *pump.Hold) bool {
	if p.PID() > ts.SDTPID && !g.ahead.carriesPMT[p.PID()] {
		return false
	}
	first := g.ahead.PAT == nil
	if !g.ahead.Push(p) {
		return false
	}
	if hold.Empty() {
		g.coming = nil // Now is about to take the same packet
		for _, service := range g.ahead.Services {
			service.noted = true
		}
		return true
	}
	g.fillIn()
	if first && p.PID() == ts.PATPID { // a recording may start between a PAT and its PMTs
		for earlier := range hold.All() {
			if g.ahead.carriesPMT[earlier.PID()] && g.ahead.Push(earlier) {
				g.fillIn()
			}
		}
	}
	return true
}

// fillIn gives Now the tables of which it has no version at all.
func (g *Guide) fillIn() {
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
		} else if len(g.coming) < maxComing {
			g.coming = append(g.coming, service)
		}
	}
}

// Services returns the services as of Now. After them come Early ones, which hold
// just the components that wait in the hold for a PMT further on.
func (g *Guide) Services(waits func(ts.PID) bool) []*Service {
	services := slices.Clone(g.Now.Services)
	var named [ts.NullPID + 1]bool
	for _, service := range services {
		for _, c := range service.PMT.Components {
			named[c.PID] = true
		}
	}
	for _, service := range g.coming {
		early := *service
		early.Early = true
		early.PMT.Components = slices.DeleteFunc(slices.Clone(service.PMT.Components),
			func(c ts.Component) bool { return named[c.PID] || !waits(c.PID) })
		if len(early.PMT.Components) > 0 {
			services = append(services, &early)
		}
	}
	return services
}
