package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// An encoder sends a live programme, a frame to a datagram, to some ports on loopback.
type encoder struct {
	mu     sync.Mutex
	b      tstest.Builder
	ports  []int
	frames int
	stop   func()
}

func startEncoder(t *testing.T, ports ...int) *encoder {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	e := &encoder{b: tstest.Builder{Services: []tstest.Service{tstest.TV(1, 0x100)}}, ports: ports}
	stopping := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		defer socket.Close()
		for ticks := time.Tick(tstest.FrameTime); ; {
			select {
			case <-stopping:
				return
			case <-ticks:
			}
			e.with(func() {
				sent := len(e.b.Bytes)
				frame := e.b.Play(tstest.FrameTime)[sent:]
				for _, port := range e.ports {
					_, _ = socket.WriteTo(frame, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
				}
				e.frames++
			})
		}
	})
	e.stop = sync.OnceFunc(func() {
		close(stopping)
		running.Wait()
	})
	t.Cleanup(e.stop)
	return e
}

func (e *encoder) with(do func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	do()
}

func (e *encoder) sent() (stream []byte) {
	e.with(func() { stream = slices.Clone(e.b.Bytes) })
	return stream
}

// plays waits while so much more of the programme is sent.
func (e *encoder) plays(t *testing.T, d time.Duration) {
	t.Helper()
	var from, now int
	e.with(func() { from = e.frames })
	eventually(t, "the programme has moved on", func() bool {
		e.with(func() { now = e.frames })
		return now-from >= int(d/tstest.FrameTime)
	})
}

// mediaPerFrame is how many packets of video and audio each frame has.
const mediaPerFrame = 5

// piecesOf cuts a scrambler's output after each packet of video or audio. A
// piece's index is that packet's place in the whole programme.
func piecesOf(out []byte) map[int][]byte {
	pieces, index, start, end := map[int][]byte{}, -1, 0, 0
	for p := range tstest.Packets(out[:len(out)-len(out)%ts.PacketSize]) {
		if ticks, ok := p.PCR(); ok {
			index = mediaPerFrame * int(time.Duration(ticks)*time.Second/ts.PCRRate/tstest.FrameTime)
		}
		if end += ts.PacketSize; len(media(p)) > 0 {
			pieces[index], start = out[start:end], end
			index++
		}
	}
	return pieces
}

// zigzag switches between two outputs at random packets, and wherever one has a gap.
func zigzag(t *testing.T, sides [2]map[int][]byte, length, stay int) (switched []byte) {
	random, side := rand.New(rand.NewPCG(15, uint64(stay))), 0
	for i := range length {
		if random.IntN(stay) == 0 {
			side = 1 - side
		}
		if sides[side][i] == nil {
			side = 1 - side
		}
		if sides[side][i] == nil {
			t.Fatal("neither scrambler has put out packet", i)
		}
		switched = append(switched, sides[side][i]...)
	}
	return switched
}

// freshDecoder returns a copy of a decoder, so that what one run learns does not help the next.
func freshDecoder(t *testing.T, decoder string) string {
	dir := filepath.Join(t.TempDir(), "decoder")
	if err := os.CopyFS(dir, os.DirFS(decoder)); err != nil {
		t.Fatal(err)
	}
	return dir
}

// signalling returns the different PMTs and CATs of a stream.
func signalling(stream []byte) (tables []string) {
	for _, section := range slices.Concat(tstest.Sections(stream, 0x100), tstest.Sections(stream, ts.CATPID)) {
		tables = append(tables, fmt.Sprintf("%x", []byte(section)))
	}
	return slices.Compact(tables)
}

func ecmsOf(t *testing.T, stream []byte) (all []*ecm.ECM) {
	pmt, err := ts.ParsePMT(tstest.Sections(stream, 0x100)[0])
	if err != nil {
		t.Fatal(err)
	}
	for _, section := range tstest.Sections(stream, pmt.Descriptors.CAs()[0].PID) {
		parsed, err := ecm.Parse(section)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, parsed)
	}
	return all
}

func TestASwitchWithinAPairLosesNothing(t *testing.T) {
	t.Parallel()
	headend, decoder, _ := demoKeys(t)
	casctl := func(args ...string) *process {
		return command(t, "casctl", append(args, "--headend", headend)...).succeeds()
	}
	leaver := filepath.Join(filepath.Dir(headend), "stranger")
	chip := strings.TrimSpace(command(t, "casctl", "chip", "id", leaver).succeeds().stdout.String())
	casctl("entitle", chip, "all")
	ports := [2]int{freePort(), freePort()}
	start := func(side int) *process {
		return listening(t, "scrambler", "--headend", headend, "--pair", "mux 1", "--crypto-period", "2s", "-i", local("udp", ports[side]))
	}
	runs := [2][]*process{{start(0)}, {start(1)}}
	source := startEncoder(t, ports[:]...)
	restart := func(side int) {
		t.Helper()
		kill(runs[side][0])
		again := start(side)
		eventually(t, "it is on air again", func() bool { return len(media(again.stdout.Bytes())) > 0 })
		runs[side] = append(runs[side], again)
	}

	source.plays(t, time.Second)
	casctl("unentitle", chip, "all")
	source.plays(t, time.Second)
	casctl("headend", "rekey")
	restart(1)
	runs[1][1].says("old one is retired")
	source.with(func() { source.b.Services[0].Version++ })
	source.plays(t, time.Second)
	restart(0)
	casctl("package", "rotate", "all", "--emergency")
	source.plays(t, 7*time.Second)
	source.stop()

	clear := media(source.sent())
	length := len(clear) / ts.PacketSize
	var sides [2]map[int][]byte
	var last [2][]byte
	for side, run := range runs {
		eventually(t, "the last packet is out", func() bool { return piecesOf(run[1].stdout.Bytes())[length-1] != nil })
		last[side], sides[side] = run[1].stop(syscall.SIGTERM).stdout.Bytes(), piecesOf(run[0].stdout.Bytes())
		for i, piece := range piecesOf(last[side]) {
			sides[side][i] = piece
		}
	}
	for _, stay := range []int{2, 30, 300} {
		watcher := command(t, "descrambler", "--decoder", freshDecoder(t, decoder))
		watcher.Stdin = bytes.NewReader(zigzag(t, sides, length, stay))
		if got := media(watcher.succeeds().stdout.Bytes()); !bytes.Equal(got, clear) {
			t.Errorf("with a switch about every %d packets, %d of %d come out, or some are wrong", stay, len(got)/ts.PacketSize, length)
		}
	}

	if a, b := signalling(last[0]), signalling(last[1]); len(a) != 2 || !slices.Equal(a, b[len(b)-2:]) {
		t.Errorf("one ends with the tables %v, and the other with %v", a, b)
	}
	before, after := ecmsOf(t, runs[0][0].stdout.Bytes()), ecmsOf(t, last[0])
	if before[0].SenderSets[0] == after[len(after)-1].SenderSets[0] {
		t.Error("the re-key has not taken effect")
	}
	cancelled := command(t, "descrambler", "--decoder", leaver)
	cancelled.Stdin = bytes.NewReader(zigzag(t, sides, length, 300))
	if got := media(cancelled.start().exits(3).stdout.Bytes()); !bytes.HasPrefix(got, clear[:100*ts.PacketSize]) || bytes.HasSuffix(got, clear[len(clear)-ts.PacketSize:]) {
		t.Error("the cancelled card does not watch at first, or still does at the end")
	}
}

func TestAPairRefusesWhatCannotWork(t *testing.T) {
	t.Parallel()
	headend, _, _ := demoKeys(t)
	file := filepath.Join(t.TempDir(), "clear.ts")
	if err := os.WriteFile(file, programme(0x100, time.Second), 0o600); err != nil {
		t.Fatal(err)
	}
	for reason, args := range map[string][]string{
		"needs a live input":       {"--headend", headend, "-i", file},
		"may hold up a key change": {"--headend", headend, "--ecmg", local("tcp", freePort()) + "?super_cas_id=0x12340000"},
		"feeds one scrambler":      {"--headend", headend, "--mux", "0"},
		"session keys of its own":  {"--headend", headend, "--biss-ca", t.TempDir()},
		"agree already":            {"--cw", cw},
		"needs four ECMs":          {"--headend", headend, "--ecm-interval", "3s"},
		"1 to 64 characters":       {"--headend", headend, "--pair", ""},
	} {
		p := command(t, "scrambler", append([]string{"--pair", "one"}, args...)...).start().exits(2)
		if !strings.Contains(p.stderr.String(), reason) || len(p.stdout.Bytes()) > 0 {
			t.Errorf("%q says %q, want %q", args, &p.stderr, reason)
		}
	}
}
