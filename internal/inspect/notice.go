package inspect

import (
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/ts"
)

// A notice is a finding as people read it. Services that have the same one share it.
type notice struct {
	Finding
	When     string
	Services []Service // that it is about, or whose PID it is about
}

// notices returns the findings, in their order.
func (r *Report) notices() []*notice {
	type likeness struct{ code, message string }
	var all []*notice
	shared := map[likeness]*notice{}
	for _, f := range r.Findings {
		n, like := &notice{Finding: f, When: f.When(), Services: r.servicesOf(f)}, likeness{f.Code, f.Message}
		first := shared[like]
		switch {
		case f.Service == nil:
			all = append(all, n)
		case first == nil:
			all, shared[like] = append(all, n), n
		default:
			first.join(n)
		}
	}
	return all
}

func (n *notice) join(later *notice) {
	if later.When != n.When {
		n.When = fmt.Sprintf("first at %v", n.First)
	}
	n.Services = append(n.Services, later.Services...)
}

func (r *Report) servicesOf(f Finding) (services []Service) {
	for _, v := range r.Services {
		if f.Service != nil && *f.Service == v.ID || f.PID != nil && v.uses(*f.PID) {
			services = append(services, v)
		}
	}
	return services
}

func (v Service) uses(pid ts.PID) bool {
	return v.PMTPID == pid || slices.Contains(v.ECMPIDs, pid) || slices.ContainsFunc(v.Components, func(c Component) bool { return c.PID == pid })
}

// Where names the place, or counts the services that share the notice.
func (n *notice) Where() string {
	if n.Service != nil && len(n.Services) > 1 {
		return fmt.Sprintf("%d services", len(n.Services))
	}
	return n.Finding.Where()
}

// Title is the service's name, or its id if it has none.
func (v Service) Title() string {
	if v.Name == "" {
		return "service " + hex16(v.ID)
	}
	return v.Name
}
