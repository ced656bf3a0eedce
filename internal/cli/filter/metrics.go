package filter

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
)

// Describe implements prometheus.Collector. It names nothing, since services come and go.
func (*monitor) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (m *monitor) Collect(metrics chan<- prometheus.Metric) {
	add := func(name, help string, value float64, labels prometheus.Labels) {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		metrics <- prometheus.MustNewConstMetric(prometheus.NewDesc("keyladder_"+name, help, nil, labels), kind, value)
	}
	totals := m.report()
	add("build_info", "The program and its version.", 1, prometheus.Labels{"program": m.filter.description.Name, "version": cli.Version()})
	add("healthy", "1 if /healthz says ok.", oneIf(len(m.faults(totals)) == 0), nil)
	add("input_packets_total", "Packets read.", float64(totals.PacketsIn), nil)
	add("output_packets_total", "Packets written.", float64(totals.PacketsOut), nil)
	add("dropped_packets_total", "Packets of content that were left out.", float64(totals.Dropped), nil)
	add("sync_losses_total", "Times that the packets had to be found again.", float64(totals.SyncLosses), nil)
	add("stream_seconds_total", "Stream time that has passed.", totals.StreamTime.Seconds(), nil)
	add("input_lost_datagrams_total", "Datagrams known to be missing from the input.", float64(m.in.Lost.Load()), nil)
	add("output_lost_datagrams_total", "Datagrams that could not be sent.", float64(m.out.Lost.Load()), nil)
	add("input_connections_total", "SRT connections made for the input.", float64(m.in.Connections.Load()), nil)
	add("output_connections_total", "SRT connections made for the output.", float64(m.out.Connections.Load()), nil)
	for _, s := range totals.Services {
		service := prometheus.Labels{"service": serviceID(s)}
		add("service_info", "The name of a service.", 1, prometheus.Labels{"service": serviceID(s), "name": human.Safe(s.Name)})
		add("service_healthy", "1 unless the service has a problem now.", oneIf(!m.filter.isFaulty(s)), service)
		add("service_packets_total", "Packets scrambled or descrambled.", float64(s.Packets), service)
		add("service_missed_packets_total", "Packets that were wanted but could not be scrambled or descrambled.", float64(s.Missed), service)
		add("service_key_changes_total", "Changes of control word.", float64(s.KeyChanges), service)
	}
	m.addPathMetrics(add)
	m.filter.watched.addMetrics(add)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
