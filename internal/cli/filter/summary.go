package filter

import (
	"fmt"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/internal/transport"
)

// summarize prints a line for each service, and one for the whole run. It does
// not repeat a problem that the verdict is about to name.
func (f *Filter) summarize(totals report.Report, in *transport.Input, out *transport.Output, elapsed time.Duration, verdict error) {
	log, lost := f.console.Reporter(), in.Lost.Load()+out.Lost.Load()
	if f.console.JSON() {
		for _, s := range totals.Services {
			log.Info("service summary", "service", s.ID, "name", s.Name, "packets", s.Packets,
				"missed", s.Missed, "key_changes", s.KeyChanges, "problem", problemText(s))
		}
		log.Info("summary", "packets_in", totals.PacketsIn, "packets_out", totals.PacketsOut, "dropped", totals.Dropped,
			"sync_losses", totals.SyncLosses, "lost_datagrams", lost, "mended_datagrams", in.Mended.Load(),
			"stream_time", totals.StreamTime, "elapsed", elapsed)
		return
	}
	for _, s := range totals.Services {
		line := fmt.Sprintf("%s: %s %s", serviceName(s), counted(s.Packets, "packet", "packets"), f.description.Done) +
			ifAny(s.Missed, "missed", "missed") + ifAny(s.KeyChanges, "key change", "key changes")
		if s.Problem != nil && (verdict == nil || !strings.Contains(verdict.Error(), s.Problem.Error())) {
			line += " (" + problemText(s) + ")"
		}
		log.Info(line)
	}
	log.Info(fmt.Sprintf("%s in, %s out", counted(totals.PacketsIn, "packet", "packets"), human.Count(totals.PacketsOut)) +
		ifAny(totals.Dropped, "dropped", "dropped") + ifAny(totals.SyncLosses, "loss of sync", "losses of sync") +
		ifAny(lost, "datagram lost", "datagrams lost") + ifAny(in.Mended.Load(), "datagram mended", "datagrams mended") +
		fmt.Sprintf("; %v of stream in %v", totals.StreamTime.Round(100*time.Millisecond), elapsed.Round(time.Millisecond)))
}

func problemText(s report.Service) string {
	if s.Problem == nil {
		return ""
	}
	return cli.Explain(s.Problem)
}

func serviceName(s report.Service) string {
	if s.Name == "" {
		return "service " + serviceID(s)
	}
	return fmt.Sprintf("service %s %q", serviceID(s), s.Name)
}

func serviceID(s report.Service) string { return fmt.Sprintf("0x%04X", s.ID) }

func counted(n uint64, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return human.Count(n) + " " + many
}

func ifAny(n uint64, one, many string) string {
	if n == 0 {
		return ""
	}
	return ", " + counted(n, one, many)
}
