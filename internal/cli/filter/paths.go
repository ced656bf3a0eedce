package filter

import (
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/keyladder/keyladder/internal/transport"
	"github.com/keyladder/keyladder/ts"
)

// locations are the values of -i or -o.
type locations []string

func (l *locations) Set(location string) error {
	*l = append(*l, location)
	return nil
}

func (l *locations) String() string { return l.orStandard()[0] }
func (*locations) Type() string     { return "string" }

func (l *locations) orStandard() []string {
	if len(*l) == 0 {
		return []string{"-"}
	}
	return *l
}

// A watchedPath is one of two inputs, whose silence the other would hide.
type watchedPath struct {
	*transport.Path
	flow   flow
	silent bool
}

func (m *monitor) watchPaths(now time.Time) {
	for i := range m.paths {
		p := &m.paths[i]
		p.flow.update(p.Bytes.Load(), now)
		silent := now.Sub(p.flow.moved) >= stallTime
		switch {
		case silent == p.silent:
		case silent:
			m.filter.Log.Warn("one of the two inputs is silent; check its sender and its network", "input", p.Name, "for", stallTime)
		default:
			m.filter.Log.Info("one of the two inputs is flowing again", "input", p.Name)
		}
		p.silent = silent
	}
}

func (m *monitor) addPathMetrics(add AddMetric) {
	for role, paths := range map[string][]*transport.Path{"input": m.in.Paths, "output": m.out.Paths} {
		for i, p := range paths {
			labels := prometheus.Labels{"path": strconv.Itoa(i + 1), "url": p.Name}
			add(role+"_path_packets_total", "Packets that have passed by one URL.", float64(p.Bytes.Load()/ts.PacketSize), labels)
			add(role+"_path_lost_datagrams_total", "Datagrams that one URL has lost, even if they were made up for.", float64(p.Lost.Load()), labels)
		}
	}
	add("input_switches_total", "Switches to or from the backup input.", float64(m.in.Switches.Load()), nil)
	add("input_fec_mended_datagrams_total", "Datagrams that FEC has rebuilt.", float64(m.in.Mended.Load()), nil)
	add("input_fec_malformed_datagrams_total", "FEC datagrams that were malformed, and ignored.", float64(m.in.Malformed.Load()), nil)
}
