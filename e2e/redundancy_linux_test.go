package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// These tests back the table of failures in docs/redundancy.md.

// A cable carries UDP from one port on loopback to another, unless it is cut.
type cable struct {
	port int
	cut  atomic.Bool
}

func layCable(t *testing.T, to int) *cable {
	c := &cable{port: freePort()}
	socket, err := net.ListenPacket("udp", fmt.Sprint("127.0.0.1:", c.port))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	go func() {
		for datagram := make([]byte, 2048); ; {
			n, _, err := socket.ReadFrom(datagram)
			if err != nil {
				return
			}
			if !c.cut.Load() {
				_, _ = socket.WriteTo(datagram[:n], &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: to})
			}
		}
	}()
	return c
}

// A drill makes one thing fail after another, and judges what a viewer sees meanwhile.
type drill struct {
	*testing.T
	source *encoder
	viewer *process
}

// A switch between inputs that are not copies goes by when their datagrams came,
// which a busy machine blurs.
const switchLoss = 500 * time.Millisecond

// survives wants the viewer to lose no more than so much of the programme that is sent during a failure.
func (d drill) survives(failure string, mayLose time.Duration, fail func()) {
	d.Helper()
	from := len(media(d.source.sent()))
	fail()
	d.source.plays(d.T, 500*time.Millisecond)
	clear := d.source.sent()
	if lost := d.loss(d.viewer, clear, from); lost > mayLose {
		d.Errorf("%s: the viewer loses %v", failure, lost)
	} else {
		d.Logf("%s: the viewer loses %v", failure, lost)
	}
}

// loss waits until a viewer has the end of clear, and returns how much of its media
// from an offset on is missing. No packet may be wrong.
func (d drill) loss(viewer *process, clear []byte, from int) (lost time.Duration) {
	d.Helper()
	shown := map[string]bool{}
	for p := range tstest.Packets(viewer.ends(clear)) {
		shown[string(p)] = true
	}
	for p := range tstest.Packets(media(clear)[from:]) {
		if !shown[string(p)] {
			lost += tstest.FrameTime / mediaPerFrame
		}
	}
	for p := range tstest.Packets(media(d.source.sent())) {
		delete(shown, string(p))
	}
	for p := range shown {
		if ts.Packet(p).Scrambling() == ts.Clear {
			d.Fatal("the viewer is shown garbage")
		}
	}
	return lost
}

func kill(p *process) { _ = p.signal(syscall.SIGKILL).Wait() }

// saysAgain runs an action, and waits until the process says a text once more.
func (p *process) saysAgain(text string, action func()) {
	p.t.Helper()
	before := strings.Count(p.stderr.String(), text)
	action()
	eventually(p.t, fmt.Sprintf("it says %q again", text), func() bool { return strings.Count(p.stderr.String(), text) > before })
}

func awaitPage(t *testing.T, port int, path, text string) {
	t.Helper()
	eventually(t, fmt.Sprintf("%s shows %q", path, text), func() bool {
		response, err := http.Get(local("http", port) + path)
		if err != nil {
			return false
		}
		defer response.Body.Close()
		page, _ := io.ReadAll(response.Body)
		return strings.Contains(string(page), text)
	})
}

func TestAPairSurvivesTheLossOfEachPart(t *testing.T) {
	t.Parallel()
	headend, decoder, _ := demoKeys(t)
	ins, outs, metrics := [2]int{freePort(), freePort()}, [2]int{freePort(), freePort()}, freePort()
	start := func(side int, more ...string) *process {
		return listening(t, "scrambler", append(more, "--headend", headend, "--pair", "mux1", "--crypto-period", "2s",
			"-i", local("udp", ins[side]), "-o", local("rtp", outs[side]))...)
	}
	viewer := listening(t, "descrambler", "--decoder", decoder, "-i", local("rtp", outs[0]), "-i", local("rtp", outs[1]))
	a, b := start(0), start(1)
	d := drill{t, startEncoder(t, ins[:]...), viewer}
	d.survives("nothing", switchLoss, func() {})

	d.survives("the first scrambler", switchLoss, func() { viewer.saysAgain("so the other is used", func() { kill(a) }) })
	d.survives("its return", switchLoss, func() {
		viewer.saysAgain("the first input is back", func() { a = start(0, "--metrics", fmt.Sprint(metrics)) })
	})
	awaitPage(t, metrics, "/metrics", `keyladder_pair_clock_tolerance_seconds{pair="mux1"} 0.5`)
	d.survives("the second scrambler", 0, func() {
		kill(b)
		start(1)
	})
	d.survives("the head-end", 0, func() {
		if err := os.Rename(headend, headend+".away"); err != nil {
			t.Fatal(err)
		}
		a.says("the head-end cannot be read")
		d.source.plays(t, 2*time.Second)
	})
	d.survives("the first scrambler's input, with the head-end still away", switchLoss, func() {
		viewer.saysAgain("so the other is used", func() { d.source.with(func() { d.source.ports = ins[1:] }) })
	})
}

func TestOneScramblerSurvivesTheLossOfEachPeer(t *testing.T) {
	t.Parallel()
	headend, decoder, _ := demoKeys(t)
	second, secondDecoder, _ := demoKeys(t)
	ins, outs, ecmgPorts := [2]int{freePort(), freePort()}, [2]int{freePort(), freePort()}, [2]int{freePort(), freePort()}
	mux, metrics := fmt.Sprint(freePort()), freePort()
	startECMG := func(side int) *process {
		return command(t, "casctl", "ecmg", "--headend", second, "--listen", fmt.Sprint(ecmgPorts[side]), "--mux", mux+"?standby=1").start().says("the ECMG is listening")
	}
	ecmgs, cables := [2]*process{startECMG(0), startECMG(1)}, [2]*cable{layCable(t, outs[0]), layCable(t, outs[1])}
	// The viewer's card is of the system behind the ECMGs.
	viewer := listening(t, "descrambler", "--decoder", secondDecoder, "-i", local("rtp", outs[0]), "-i", local("rtp", outs[1]))
	scrambler := listening(t, "scrambler", "--headend", headend, "--crypto-period", "1s", "--max-freeze", "2s", "--metrics", fmt.Sprint(metrics),
		"--ecmg", fmt.Sprintf("%s?super_cas_id=0xFF000000&backup=127.0.0.1:%d", local("tcp", ecmgPorts[0]), ecmgPorts[1]), "--mux", mux,
		"-i", local("udp", ins[0]), "-i", local("udp", ins[1]), "-o", local("rtp", cables[0].port), "-o", local("rtp", cables[1].port))
	d := drill{t, startEncoder(t, ins[:]...), viewer}
	d.survives("nothing", switchLoss, func() {})

	for i, c := range cables {
		d.survives(fmt.Sprint("path ", i+1), 0, func() {
			c.cut.Store(true)
			d.source.plays(t, 1500*time.Millisecond)
			c.cut.Store(false)
		})
	}
	d.survives("the main ECMG", 0, func() {
		kill(ecmgs[0])
		awaitPage(t, metrics, "/metrics", fmt.Sprintf(`keyladder_ecmg_on_backup{address="127.0.0.1:%d",ecmg="1"} 1`, ecmgPorts[0]))
		d.source.plays(t, 2*time.Second)
	})
	d.survives("the main input", switchLoss, func() {
		scrambler.saysAgain("so the other is used", func() { d.source.with(func() { d.source.ports = ins[1:] }) })
	})

	// Now a card of the scrambler's own head-end tunes in, and the other system is lost altogether.
	viewer.stop(syscall.SIGTERM)
	d.viewer = listening(t, "descrambler", "--decoder", decoder, "-i", local("rtp", outs[0]))
	leftOut := listening(t, "descrambler", "--decoder", secondDecoder, "-i", local("rtp", outs[1]))
	for _, p := range []*process{d.viewer, leftOut} {
		eventually(t, "there is a picture", func() bool { return len(media(p.stdout.Bytes())) > 0 })
	}
	from := len(media(d.source.sent()))
	d.survives("both ECMGs", 0, func() {
		kill(ecmgs[1])
		awaitPage(t, metrics, "/healthz", fmt.Sprintf("the ECMG at 127.0.0.1:%d is left out", ecmgPorts[0]))
		d.source.plays(t, 2*time.Second)
		scrambler.saysAgain("left out is back", func() { startECMG(0) })
	})
	awaitPage(t, metrics, "/healthz", "ok\n")
	if d.loss(leftOut, d.source.sent(), from) == 0 {
		t.Error("the keys have not changed without the lost system")
	}
}
