package stream

import (
	"slices"

	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// maxComing bounds the PMT versions that are remembered from inside a hold.
const maxComing = 4096

// A Guide follows the tables at both ends of a hold. Each packet is judged by the
// tables that came before it, and later tables only fill in what those leave open.
// The zero value is ready for use.
type Guide struct {
	// Now is for the packets that leave the hold. Push them to it.
	Now psi.Tables

	ahead   psi.Tables
	awaited psi.PIDSet
	coming  []heldPMT // in order
}

type heldPMT struct {
	*psi.Service
	at Cursor
}

// Ahead returns the tables as of the newest packet.
func (g *Guide) Ahead() *psi.Tables { return &g.ahead }

// scout takes each packet as it arrives, before it joins the hold, and reports
// whether it changed a table. Ahead of a scrambler's notice, that fills in nothing.
func (g *Guide) scout(p ts.Packet, hold *Hold, pastNotice bool) bool {
	if !g.ahead.Push(p) {
		return false
	}
	if hold.Empty() {
		g.coming = nil // and Now is about to take the same packet
		return true
	}
	if !pastNotice {
		g.Now.FillIn(&g.ahead)
	}
	for _, service := range g.ahead.News() {
		if len(g.coming) < maxComing {
			g.coming = append(g.coming, heldPMT{service, hold.End()})
		}
	}
	return true
}

// Await lets a PMT further on speak for pid, until Now names it.
func (g *Guide) Await(pid ts.PID) { g.awaited[pid] = true }

// GiveUp takes back Await.
func (g *Guide) GiveUp(pid ts.PID) { g.awaited[pid] = false }

// services returns the services as of Now. After them come Early ones, which hold
// just the awaited components, from the next PMT ahead of end that names them.
func (g *Guide) services(hold *Hold, end Cursor) []*psi.Service {
	services := slices.Clone(g.Now.Services)
	var named psi.PIDSet
	for _, service := range services {
		for _, c := range service.PMT.Components {
			named[c.PID], g.awaited[c.PID] = true, false
		}
	}
	g.coming = slices.DeleteFunc(g.coming, func(pmt heldPMT) bool { return hold.Left(pmt.at) })
	for i, service := range g.coming {
		if service.at > end {
			break
		}
		early := *service.Service
		early.Early = true
		early.PMT.Components = slices.DeleteFunc(slices.Clone(service.PMT.Components),
			func(c ts.Component) bool { return named[c.PID] || !g.awaited[c.PID] })
		if len(early.PMT.Components) > 0 {
			early.Shared = g.sharedBy(i)
			services = append(services, &early)
		}
		for _, c := range early.PMT.Components {
			named[c.PID] = true
		}
	}
	return services
}

// sharedBy returns the components of a coming PMT that other services list when it
// comes. A component that has only passed from one service to another is not shared.
func (g *Guide) sharedBy(index int) []ts.Component {
	latest := map[uint16]*psi.Service{}
	for _, service := range g.Now.Services {
		latest[service.ID] = service
	}
	for _, service := range g.coming[:index] {
		latest[service.ID] = service.Service
	}
	var listed psi.PIDSet
	for id, service := range latest {
		if id != g.coming[index].ID && g.ahead.Service(id) != nil {
			for _, c := range service.PMT.Components {
				listed[c.PID] = true
			}
		}
	}
	return slices.DeleteFunc(slices.Clone(g.coming[index].PMT.Components), func(c ts.Component) bool { return !listed[c.PID] })
}
