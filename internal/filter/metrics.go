package filter

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/report"
)

const (
	maxScrapers   = 32
	scrapeTimeout = 10 * time.Second
)

// serve starts the HTTP server. A port alone means the loopback address.
func (m *monitor) serve(address string) error {
	if _, err := strconv.ParseUint(address, 10, 16); err == nil {
		address = "127.0.0.1:" + address
	}
	_, port, err := net.SplitHostPort(address)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return cli.Usagef("--metrics cannot be %q; give HOST:PORT, such as 127.0.0.1:9100", cli.RedactArgument(address))
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("cannot serve --metrics: %w; choose a free port on an address of this machine", err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(m, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true, ErrorHandling: promhttp.ContinueOnError}))
	mux.HandleFunc("GET /healthz", m.serveHealth)
	log := m.filter.Log
	m.server = &http.Server{
		Handler: mux, ReadTimeout: scrapeTimeout, WriteTimeout: scrapeTimeout, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	go func() {
		if err := m.server.Serve(netutil.LimitListener(listener, maxScrapers)); !errors.Is(err, http.ErrServerClosed) {
			log.Error("metrics are no longer served", "error", err)
		}
	}()
	log.Info("serving /metrics and /healthz", "address", listener.Addr().String())
	return nil
}

// faults lists what an operator should be woken for.
func (m *monitor) faults(totals report.Report) []string {
	var faults []string
	now := time.Now()
	read, written := m.flows(now)
	if still := now.Sub(written.moved); still >= stallTime && now.Sub(read.moved) >= stallTime {
		faults = append(faults, fmt.Sprintf("nothing has been read or written for %v", still.Truncate(time.Second)))
	} else if still >= stallTime {
		faults = append(faults, fmt.Sprintf("the input flows, but nothing has been written for %v", still.Truncate(time.Second)))
	}
	for _, s := range totals.Services {
		if s.Problem != "" {
			faults = append(faults, cli.Safe(cli.Redact(serviceName(s)+": "+s.Problem)))
		}
	}
	return faults
}

func (m *monitor) serveHealth(w http.ResponseWriter, _ *http.Request) {
	if faults := m.faults(m.report()); len(faults) > 0 {
		http.Error(w, strings.Join(faults, "\n"), http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n")
}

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
		add("service_info", "The name of a service.", 1, prometheus.Labels{"service": serviceID(s), "name": cli.Safe(s.Name)})
		add("service_healthy", "1 unless the service has a problem now.", oneIf(s.Problem == ""), service)
		add("service_packets_total", "Packets scrambled or descrambled.", float64(s.Packets), service)
		add("service_missed_packets_total", "Packets that were wanted but could not be scrambled or descrambled.", float64(s.Missed), service)
		add("service_key_changes_total", "Changes of control word.", float64(s.KeyChanges), service)
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
