package transport

import (
	"errors"
	"math"
	"sync/atomic"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/ts"
)

const (
	// After a longer delay, such as a pause of the input, the schedule starts anew.
	maxLag = 100 * time.Millisecond
	// maxHeld bounds what waits for the next PCR: 100 ms at 500 Mbit/s.
	maxHeld = 6 << 20
	// guessedBitrate is for a stream that tells no time at all.
	guessedBitrate = 10_000_000

	// After a stop, what the command holds may be minutes of stream. It leaves at a
	// rate that starts gently, for the receiver's sake, and doubles until all is gone.
	firstHurriedRate = 1_000_000 // bytes a second
	hurryDoubling    = 200 * time.Millisecond
)

// A pacer sends packets at the times that the stream's clock gives them, spread
// evenly from one PCR to the next.
//
// The packets of a file wait until the next PCR has been seen. Those of a pipe
// cannot, since its writer may be live: they follow at the last known rate.
type pacer struct {
	link
	out     *packer
	hold    bool
	drained *atomic.Bool
	clock   ts.Clock

	queue     []byte
	origin    time.Time     // when stream time 0 was due
	at        time.Duration // the stream time of the first packet not yet sent
	reached   time.Duration // what the clock said when it last moved
	step      time.Duration // how far it moved
	since     int           // packets since then
	perPacket float64       // nanoseconds, over that step

	stopped time.Time // when the hurry began
	hurried int       // bytes sent since then
}

func newPacer(l link, out *packer, in *Input, bitrate int) *pacer {
	return &pacer{link: l, out: out, hold: in.regular(), drained: &in.drained, clock: ts.Clock{Bitrate: bitrate}}
}

func (p *pacer) Write(packets []byte) (int, error) {
	sent, end := 0, len(p.queue)+ts.PacketSize
	p.queue = append(p.queue, packets...)
	for ; end <= len(p.queue); end += ts.PacketSize {
		if p.since++; !p.clock.Observe(p.queue[end-ts.PacketSize : end]) {
			continue
		}
		p.step, p.reached = p.clock.Now()-p.reached, p.clock.Now()
		p.perPacket, p.since = float64(p.step)/float64(p.since), 0
		n, err := p.play(p.queue[sent:end], p.reached, false)
		if err != nil {
			return 0, err
		}
		sent += n
	}
	if sent > 0 {
		p.queue = p.queue[:copy(p.queue, p.queue[sent:])]
	}
	if !p.hold || len(p.queue) > maxHeld {
		if err := p.flush(); err != nil {
			return 0, err
		}
	}
	return len(packets), nil
}

// flush sends the queue without knowing the next PCR.
func (p *pacer) flush() error {
	if len(p.queue) == 0 {
		return nil
	}
	if p.perPacket == 0 && (p.hold || p.clock.Bitrate > 0) {
		if p.clock.Bitrate == 0 {
			p.clock.Bitrate = guessedBitrate
			p.log.Warn("the stream has no PCR to pace it by, so it is sent at a guessed rate", fault.GiveBitrate.Attr(), "bitrate", guessedBitrate)
		}
		p.perPacket = ts.PacketSize * 8 * float64(time.Second) / float64(p.clock.Bitrate)
	}
	until := p.at + time.Duration(p.perPacket*float64(len(p.queue)/ts.PacketSize))
	if p.step > 0 && len(p.queue) <= maxHeld {
		until = min(until, p.reached+p.step) // the rate may have risen since
	}
	_, err := p.play(p.queue, until, true)
	p.queue = p.queue[:0]
	return err
}

// play spreads packets from p.at to until, and returns how many bytes it took.
// Unless all is set, it leaves what does not fill a datagram.
func (p *pacer) play(packets []byte, until time.Duration, all bool) (int, error) {
	length := len(packets)
	if !all {
		length -= length % p.out.size
	}
	start, perByte := p.at, float64(max(until-p.at, 0))/float64(len(packets))
	timeOf := func(offset int) time.Duration { return start + time.Duration(perByte*float64(offset)) }
	for sent := 0; sent < length; {
		end := sent + p.out.size
		if p.ctx.Err() != nil {
			p.hurry(p.out.size)
		} else {
			for due := p.wait(timeOf(sent)); end < length && timeOf(end) <= due; {
				end += p.out.size
			}
		}
		end = min(end, length)
		if _, err := p.out.Write(packets[sent:end]); err != nil {
			return sent, err
		}
		sent = end
	}
	p.at = timeOf(length)
	if p.drained.Load() {
		// A live writer's clock may be faster than ours. Running 1% fast keeps a backlog from growing.
		p.origin = p.origin.Add(-(p.at - start) / 100)
	}
	return length, nil
}

// wait sleeps until the stream time at is due, and returns the stream time that is due then.
func (p *pacer) wait(at time.Duration) time.Duration {
	if p.origin.IsZero() || time.Since(p.origin)-at > maxLag {
		p.origin = time.Now().Add(-at)
	}
	if early := at - time.Since(p.origin); early > maxLag {
		sleep(p.ctx, early)
	} else {
		time.Sleep(early) // needs no allocation
	}
	return min(time.Since(p.origin), at+maxLag)
}

// hurry sleeps until so many more bytes may go after a stop.
func (p *pacer) hurry(bytes int) {
	if p.stopped.IsZero() {
		p.stopped = time.Now()
	}
	p.hurried += bytes
	doublings := math.Log2(1 + float64(p.hurried)*math.Ln2/(firstHurriedRate*hurryDoubling.Seconds()))
	time.Sleep(time.Duration(doublings*float64(hurryDoubling)) - time.Since(p.stopped))
}

func (p *pacer) Close() error { return errors.Join(p.flush(), p.out.Close()) }
