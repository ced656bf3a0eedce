package inspect

import (
	"slices"

	"github.com/keyladder/keyladder/ts"
)

const m2tsPacketSize = 192

// throughout is one breach that lasts as long as the inspection.
func (in *inspector) throughout() occurrences { return occurrences{count: 1, last: in.now} }

// concludeStream raises what is still overdue at the end, and what only the whole stream shows.
func (in *inspector) concludeStream(framing ts.Framing) {
	// The prefix of the first 192-byte packet counts as skipped.
	if framing.Skipped > uint64(framing.PacketSize-ts.PacketSize) {
		in.findings.conclude(bytesSkipped, wholeStream, in.throughout(), "%d bytes were not part of a whole packet", framing.Skipped)
	}
	if in.now == 0 {
		in.findings.conclude(noClock, wholeStream, in.throughout(), "too few time stamps to measure bitrates and intervals")
	}
	if in.pat.seen() {
		in.checkPAT()
	} else {
		in.findings.conclude(patError, onPID(ts.PATPID), in.throughout(), "there is no PAT, so no service can be found")
	}
	for _, v := range in.services {
		if v.listings > 0 {
			in.checkPMT(v)
		}
	}
	// Only a stream that is stuffed with null packets claims a constant bitrate. M2TS has arrival times instead.
	constantBitrate := in.pid(ts.NullPID).Packets > 0 && framing.PacketSize != m2tsPacketSize
	_, longEnough := in.overdue(0, ecmSilence)
	witnesses := map[*ecmStream]*pidState{}
	for _, s := range in.pids {
		in.checkPresence(s)
		if constantBitrate {
			in.findings.conclude(pcrAccuracy, onPID(s.id), s.pcr.inaccurate, "PCRs are over 500 ns from where a constant bitrate puts them; packets were added or removed")
		}
		if s.emm != nil && s.emm.Sections == 0 && longEnough {
			in.findings.conclude(emmAbsent, onPID(s.id), in.throughout(), "the CAT names this PID for EMMs, but none came")
		}
		if s.scrambled() == 0 {
			continue
		}
		if !in.cat.seen() {
			in.findings.conclude(catError, onPID(ts.CATPID), in.throughout(), "packets are scrambled, but there is no CAT")
		}
		in.findings.conclude(clearPackets, onPID(s.id), s.keys.clear, "clear packets in a scrambled component")
		for _, e := range s.guards {
			s.keys.guard(e)
		}
		for e := range s.keys.guarded {
			if witnesses[e] == nil || s.scrambled() > witnesses[e].scrambled() {
				witnesses[e] = s
			}
		}
	}
	for e, witness := range witnesses {
		in.concludeECMs(e, witness)
	}
}

// concludeECMs judges an ECM stream by the busiest component that depends on it.
// A sparse one, such as subtitles, may sleep through whole periods.
func (in *inspector) concludeECMs(e *ecmStream, witness *pidState) {
	g, at := witness.keys.guarded[e], onPID(e.PID)
	in.findings.conclude(keyChangeWithoutECM, at, g.missing, "PID %v changed key, but no ECM for the new key had come", witness.id)
	in.findings.conclude(ecmLate, at, g.late, "an ECM came less than %v before its key change on PID %v", Seconds(shortestLead), witness.id)
	if e.Sections > 0 {
		in.findings.conclude(ecmGap, at, g.silent, "no ECM for over %v while PID %v was scrambled", Seconds(ecmSilence), witness.id)
	} else if _, late := in.overdue(e.announced, tableInterval); late {
		in.findings.conclude(ecmAbsent, at, in.throughout(), "a PMT names this PID for ECMs, but none came")
	}
}

// concludeService compares what the tables say of a service with what its packets show.
func (in *inspector) concludeService(v Service, busiest *pidState) {
	at, described := onService(v.ID), in.si.services[v.ID]
	switch v.State {
	case Clear:
		if described != nil && !described.saidFree {
			in.findings.conclude(freeCAModeWrong, at, in.throughout(), "the SDT has free_CA_mode 1, but the service is clear; receivers may show it as locked")
		}
		if len(v.CASystems) > 0 {
			in.findings.conclude(caWithoutScrambling, at, in.throughout(), "the PMT has a CA_descriptor, but nothing is scrambled")
		}
	case Scrambled, Mixed:
		if described != nil && !described.saidCA {
			in.findings.conclude(freeCAModeWrong, at, in.throughout(), "the SDT has free_CA_mode 0, but the service is scrambled")
		}
		in.findings.conclude(keyChangeWithoutECM, at, busiest.keys.unguarded, "PID %v changed key, but the PMT names no ECM PID", busiest.id)
		if len(v.CASystems) == 0 && v.State == Scrambled {
			in.findings.conclude(noCADescriptor, at, in.throughout(), "scrambled with no CA_descriptor, as with a fixed key")
		}
		if i := slices.IndexFunc(v.Components, Component.isClearMedia); i >= 0 {
			c := v.Components[i]
			in.findings.conclude(clearComponent, at, in.throughout(), "the %s on PID %v is clear, though the service is scrambled", c.Kind, c.PID)
		}
	}
}
