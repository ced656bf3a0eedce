package main

import (
	"time"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// Every media PID lies in this range, and no other PID does.
const (
	firstMediaPID = 0x1400
	lastMediaPID  = 0x14FF
)

func isMedia(p ts.Packet) bool { return p.PID() >= firstMediaPID && p.PID() <= lastMediaPID }

// A streamKind is a multiplex of services with one component each.
type streamKind struct {
	name       string
	bitrate    int
	services   int
	streamType uint8
	streamID   uint8
	datagram   int // packets in each
}

var streams = []streamKind{
	// One packet a datagram gives seven times as many samples of a slow stream.
	{"radio", 128_000, 1, tstest.MPEGAudio, 0xC0, 1},
	{"multiplex", 80_000_000, 16, tstest.H264, 0xE0, 7},
	{"flood", 1_000_000_000, 50, tstest.H264, 0xE0, 7},
}

// build makes a stream without null packets, with a PCR each 40 ms and tables each 200 ms.
func (k streamKind) build(length time.Duration) []byte {
	const frame = 40 * time.Millisecond
	bytesBy := func(t time.Duration) int { return int(t.Seconds() * float64(k.bitrate) / 8) }
	b := tstest.Builder{Bytes: make([]byte, 0, bytesBy(length+time.Second))}
	for i := range ts.PID(k.services) {
		pid := firstMediaPID + i
		pmt := ts.PMT{ServiceID: uint16(i + 1), PCRPID: pid, Components: []ts.Component{{Type: k.streamType, PID: pid}}}
		b.Services = append(b.Services, tstest.Service{PMT: pmt, PID: 0x100 + i})
	}
	for now := time.Duration(0); now < length; now += frame {
		if now%(5*frame) == 0 {
			b.Tables()
		}
		each := max(1, (bytesBy(now+frame)-len(b.Bytes))/ts.PacketSize/k.services)
		for _, service := range b.Services {
			b.PES(service.PCRPID, k.streamID, b.PCRField(), each)
		}
		b.Ticks += uint64(frame * ts.PCRRate / time.Second)
	}
	return b.Bytes
}
