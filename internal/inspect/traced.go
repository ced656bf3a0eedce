package inspect

import (
	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/stream/doubling"
	"github.com/keyladder/keyladder/ts"
)

// A tracing follows the PID with the keys of a service that is sent in variants.
type tracing struct {
	doubling.Layout
	service  uint16
	round    uint32
	hasRound bool
}

func (in *inspector) announceCopies(layout doubling.Layout, service uint16) {
	in.refer(layout.Copies[0], "copy 0").standsFor = in.pid(layout.Main)
	in.refer(layout.Copies[1], "copy 1")
	if keys := in.refer(layout.Keys, "trace keys"); keys.tracing == nil || keys.tracing.Layout != layout {
		keys.tracing = &tracing{Layout: layout, service: service}
	}
}

func (in *inspector) releaseCopies(layout doubling.Layout) {
	for _, id := range []ts.PID{layout.Copies[0], layout.Copies[1], layout.Keys} {
		if s := in.release(id); s.references == 0 {
			s.standsFor, s.tracing = nil, nil
		}
	}
}

func (in *inspector) readTraceKeys(s *pidState, section ts.Section) {
	if !isECM(section.TableID()) {
		in.timeline.mark(s.lane, markEMM)
		if parsed, err := emm.Parse(section); err != nil {
			in.raise(malformedEMM, onPID(s.id), "not a Keyladder EMM: %v", err)
		} else if parsed.Kind == emm.KindSenderKeys {
			in.noteSenders(parsed.Senders)
		}
		return
	}
	parsed, err := ecm.Parse(section)
	if err != nil {
		in.raise(malformedECM, onPID(s.id), "not a Keyladder ECM: %v", err)
		return
	}
	in.timeline.mark(s.lane, markECM0<<(section.TableID()&1))
	if t := s.tracing; !t.hasRound || t.round != parsed.Period {
		t.round, t.hasRound = parsed.Period, true
		in.judgeECM(s, parsed, len(section))
		in.raise(serviceTraced, onService(t.service), "runs of the video on PID %v are sent twice, on %v and %v, with their keys on %v; older receivers cannot watch",
			t.Main, t.Copies[0], t.Copies[1], t.Keys)
	}
}
