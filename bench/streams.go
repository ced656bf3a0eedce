package main

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

const (
	pidCount   = 8192
	madeUpTime = 2 * time.Second
)

// looper is a stream that repeats a clip without end. It numbers the packets
// anew, so that the joins are not continuity errors.
type looper struct {
	clip, unread []byte
	counts       [pidCount]uint8
	advance      uint64 // ticks to add to the PCRs at each repeat
}

// madeUpClip is two seconds of a television service of 8 Mbit/s, with a PCR in
// every frame, its tables ten times a second and no null packets.
func madeUpClip() []byte {
	const video, morePackets = 0xe0, 100
	service := tstest.TV(1, 0x100)
	service.Name = "Bench"
	b := tstest.Builder{Services: []tstest.Service{service}}
	for frame := range madeUpTime / tstest.FrameTime {
		if frame%5 == 0 {
			b.Tables()
		}
		b.PES(service.PCRPID, video, nil, morePackets)
		b.Frame()
	}
	return b.Bytes
}

// loopedStream returns about so many megabytes of whole packets, from a file if a path is given.
func loopedStream(path string, megabytes int64) (_ io.Reader, err error) {
	var clip []byte
	var advance uint64
	if path == "" {
		clip, advance = madeUpClip(), uint64(madeUpTime/time.Second)*ts.PCRRate
	} else if clip, err = os.ReadFile(path); err != nil {
		return nil, err
	}
	if len(clip) == 0 || len(clip)%ts.PacketSize != 0 {
		return nil, fmt.Errorf("%s is not made of whole packets of %d bytes", path, ts.PacketSize)
	}
	return io.LimitReader(&looper{clip: clip, advance: advance}, megabytes*1e6/ts.PacketSize*ts.PacketSize), nil
}

func (l *looper) Read(buf []byte) (int, error) {
	if len(l.unread) == 0 {
		for data := range slices.Chunk(l.clip, ts.PacketSize) {
			p := ts.Packet(data)
			if p.HasPayload() {
				l.counts[p.PID()]++
			}
			p.SetContinuity(l.counts[p.PID()] % 16)
			if ticks, ok := p.PCR(); ok && l.advance > 0 {
				copy(p.AdaptationField(), tstest.PCRField(ticks+l.advance))
			}
		}
		l.unread = l.clip
	}
	n := copy(buf, l.unread)
	l.unread = l.unread[n:]
	return n, nil
}

// pidDigest sums up the packets of one PID.
type pidDigest struct {
	packets, payloads          uint32 // checksums
	clearBytes, scrambledBytes int64  // of payload
	keyChanges                 int64
	odd                        bool
}

type digest [pidCount]pidDigest

func digestOf(stream io.Reader) (*digest, error) {
	var d digest
	buffered, p := bufio.NewReaderSize(stream, 1<<20), make(ts.Packet, ts.PacketSize)
	for {
		if _, err := io.ReadFull(buffered, p); errors.Is(err, io.EOF) {
			return &d, nil
		} else if err != nil {
			return nil, err
		}
		pid := &d[p.PID()]
		pid.packets = crc32.Update(pid.packets, crc32.IEEETable, p)
		pid.payloads = crc32.Update(pid.payloads, crc32.IEEETable, p.Payload())
		if p.Scrambling() == ts.Clear {
			pid.clearBytes += int64(len(p.Payload()))
		} else {
			pid.scrambledBytes += int64(len(p.Payload()))
			if odd := p.Scrambling() == ts.OddKey; odd != pid.odd {
				pid.odd, pid.keyChanges = odd, pid.keyChanges+1
			}
		}
	}
}

func digestOfFile(path string) (*digest, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return digestOf(file)
}

// checkRoundTrip makes sure that each scrambled PID was scrambled throughout and
// came back whole. It returns the bytes of payload that were scrambled.
func checkRoundTrip(before, scrambled, after *digest) (total int64, err error) {
	for pid, s := range scrambled {
		switch {
		case s.scrambledBytes == 0:
			continue
		case s.clearBytes > 0 || s.payloads == before[pid].payloads:
			return 0, fmt.Errorf("PID %#x left the scrambler with clear payloads", pid)
		case after[pid] != before[pid]:
			return 0, fmt.Errorf("PID %#x did not come back as it was", pid)
		}
		total += s.scrambledBytes
	}
	if total == 0 {
		return 0, errors.New("nothing was scrambled")
	}
	return total, nil
}

// writeFile copies with plain reads and writes, as a filter must. It hides both
// ends from io.Copy, which might have the kernel share the blocks.
func writeFile(path string, contents io.Reader) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.CopyBuffer(struct{ io.Writer }{file}, struct{ io.Reader }{contents}, make([]byte, 256<<10))
	return errors.Join(err, file.Close())
}
