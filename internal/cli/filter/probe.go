package filter

import (
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/keyladder/keyladder/internal/stream/report"
)

// AddMetric adds one sample to a scrape. The name gets the prefix keyladder_, and
// one that ends in _total is a counter.
type AddMetric func(name, help string, value float64, labels prometheus.Labels)

// A Probe lets a part of a command speak in /healthz and /metrics. Its functions
// may be nil. They are called from any goroutine, and must not block.
type Probe struct {
	// Faults returns what an operator should be woken for now.
	Faults func() []error
	// Notes returns lines for /healthz?verbose.
	Notes   func() []string
	Metrics func(add AddMetric)
}

// A Pipeline is the scrambler's or the descrambler's.
type Pipeline interface{ Report() report.Report }

// watched are the parts that a monitor asks. They join as the run builds them.
type watched struct {
	mu       sync.Mutex
	pipeline Pipeline
	probes   []Probe
}

// Follow makes pipeline the source of the totals. It may be called during Run.
func (f *Filter) Follow(pipeline Pipeline) {
	f.watched.mu.Lock()
	defer f.watched.mu.Unlock()
	f.watched.pipeline = pipeline
}

// Watch adds a probe. It may be called before or during Run.
func (f *Filter) Watch(probe Probe) {
	f.watched.mu.Lock()
	defer f.watched.mu.Unlock()
	f.watched.probes = append(f.watched.probes, probe)
}

func (w *watched) parts() (Pipeline, []Probe) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.pipeline, slices.Clone(w.probes)
}

func (w *watched) report() report.Report {
	if pipeline, _ := w.parts(); pipeline != nil {
		return pipeline.Report()
	}
	return report.Report{}
}

func (w *watched) faults() (faults []error) {
	_, probes := w.parts()
	for _, probe := range probes {
		if probe.Faults != nil {
			faults = append(faults, probe.Faults()...)
		}
	}
	return faults
}

func (w *watched) notes() (notes []string) {
	_, probes := w.parts()
	for _, probe := range probes {
		if probe.Notes != nil {
			notes = append(notes, probe.Notes()...)
		}
	}
	return notes
}

func (w *watched) addMetrics(add AddMetric) {
	_, probes := w.parts()
	for _, probe := range probes {
		if probe.Metrics != nil {
			probe.Metrics(add)
		}
	}
}
