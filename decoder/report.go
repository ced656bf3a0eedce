package decoder

import (
	"time"

	"github.com/keyladder/keyladder/internal/stream/report"
)

// A Report holds the totals of one stream.
type Report struct {
	PacketsIn, PacketsOut uint64
	Dropped               uint64 // packets of content that were left out
	StreamTime            time.Duration
	Services              []ServiceReport // the chosen ones, in the order of their ids
}

// A ServiceReport holds the totals of one service.
type ServiceReport struct {
	ID         uint16
	Name       string // as the stream gives it, so escape it before you show it
	Packets    uint64 // descrambled
	Missed     uint64 // wanted, but not descrambled
	KeyChanges uint64
}

func newReport(r report.Report) Report {
	totals := Report{PacketsIn: r.PacketsIn, PacketsOut: r.PacketsOut, Dropped: r.Dropped, StreamTime: r.StreamTime}
	for _, s := range r.Services {
		totals.Services = append(totals.Services, ServiceReport{s.ID, s.Name, s.Packets, s.Missed, s.KeyChanges})
	}
	return totals
}
