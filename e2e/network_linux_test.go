package e2e

import (
	"bytes"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// programme returns one service with its video and audio on base+1 and base+2.
func programme(base ts.PID, length time.Duration) []byte {
	b := tstest.Builder{Services: []tstest.Service{tstest.TV(uint16(base), base)}}
	return b.Play(length)
}

// media returns the video and audio of every programme that these tests use.
func media(stream []byte) []byte {
	return tstest.Only(stream[:len(stream)-len(stream)%ts.PacketSize], 0x101, 0x102, 0x201, 0x202, 0x301, 0x302)
}

// ends waits until a process has written the last media packet of stream, and returns its media.
func (p *process) ends(stream []byte) []byte {
	p.t.Helper()
	want := media(stream)
	eventually(p.t, "the last packet has come", func() bool { return bytes.Contains(p.stdout.Bytes(), want[len(want)-ts.PacketSize:]) })
	return media(p.stdout.Bytes())
}

// send runs a scrambler on stream.
func send(t *testing.T, stream []byte, args ...string) *process {
	t.Helper()
	p := command(t, "scrambler", args...)
	p.Stdin = bytes.NewReader(stream)
	return p.succeeds()
}

// inOwnNetwork runs the test again in a new network namespace, and reports
// whether this is that run.
func inOwnNetwork(t *testing.T) bool {
	const marker = "KEYLADDER_OWN_NETWORK"
	if os.Getenv(marker) != "" {
		return true
	}
	testenv.Program(t, "ip")
	testenv.Commands(t)
	again := exec.Command(os.Args[0], "-test.run", "^"+t.Name()+"$")
	again.Env = append(os.Environ(), marker+"=1")
	again.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	if os.Geteuid() != 0 {
		again.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		again.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		again.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	if output, err := again.CombinedOutput(); again.ProcessState == nil {
		testenv.Missing(t, "the right to make a network namespace: "+err.Error())
	} else if err != nil {
		t.Errorf("%v\n%s", err, output)
	}
	return false
}

// https://github.com/tsduck/tsduck/issues/22
func TestMulticastGroupsThatShareAPort(t *testing.T) {
	t.Parallel()
	if !inOwnNetwork(t) {
		return
	}
	ip := command(t, "ip", "-batch", "-")
	ip.Stdin = strings.NewReader(`link set lo up
		link add tv0 type veth peer name tv1
		link set tv0 up
		link set tv1 up
		address add 192.0.2.1/24 dev tv0
		address add 192.0.2.2/24 dev tv0
		address add 2001:db8::1/64 dev tv0 nodad
		route add 239.0.0.0/8 dev tv0
`)
	ip.succeeds()

	one, two, three := programme(0x100, 200*time.Millisecond), programme(0x200, 200*time.Millisecond), programme(0x300, 200*time.Millisecond)
	wanted := map[string][]byte{
		"udp://@239.1.1.1:5000":                                      one,
		"udp://239.1.1.1:5000?localaddr=192.0.2.1":                   one,
		"rtp://239.1.1.2:5000":                                       two,
		"udp://192.0.2.1@232.1.1.1:5000?interface=tv0":               one,
		"udp://232.1.1.1:5000?sources=192.0.2.2&localaddr=192.0.2.1": two,
		"udp://232.1.1.1:5000?block=192.0.2.1&interface=tv0":         two,
		"udp://[ff15::1]:5000?interface=tv0":                         three,
		"udp://[2001:db8::1]@[ff35::1%tv0]:5000":                     one,
		"udp://0.0.0.0:5000?reuse=1":                                 three,
	}
	receivers := map[string]*process{}
	for url := range wanted {
		receivers[url] = listening(t, "descrambler", "--cw", cw, "-i", url)
	}
	for _, sender := range []struct {
		url    string
		stream []byte
	}{
		{"udp://239.1.1.1:5000?ttl=1", one},
		{"rtp://239.1.1.2:5000?interface=tv0", two},
		{"udp://232.1.1.1:5000?localaddr=192.0.2.1", one},
		{"udp://232.1.1.1:5000?localaddr=192.0.2.2", two},
		{"udp://[ff15::1]:5000?interface=tv0", three},
		{"udp://[ff35::1%tv0]:5000?localaddr=2001:db8::1", one},
		{"udp://127.0.0.1:5000?pkt_size=1316", three},
	} {
		send(t, sender.stream, "--cw", cw, "-o", sender.url+"&pace=0")
	}
	for url, want := range wanted {
		receivers[url].ends(want)
		if got := receivers[url].stop(syscall.SIGINT).stdout.Bytes(); !bytes.Equal(media(got), media(want)) {
			t.Errorf("%s did not receive its own stream and no other", url)
		}
	}

	command(t, "descrambler", "--cw", cw, "-i", "udp://232.1.1.1:5000").start().exits(1).says("choose the network with")
	command(t, "descrambler", "--cw", cw, "-i", "udp://239.1.1.1:5000?interface=tv7").start().exits(1).says("tv0")
	command(t, "scrambler", "--cw", cw, "-i", clipPath(t), "-o", "udp://232.1.1.1:5000").start().exits(1).says("check the route")
}

func TestLossAndReorderingCostOnlyThosePackets(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"udp", "rtp"} {
		headend, decoder, _ := demoKeys(t)
		clear := programme(0x100, 30*time.Second)
		scrambled := send(t, clear, "--headend", headend, "--crypto-period", "1s").stdout.Bytes()

		// Each datagram knows the clear form of its media.
		type datagram struct{ bytes, clear []byte }
		var datagrams []datagram
		random, rest, sequence := rand.New(rand.NewPCG(5, 5)), media(clear), 65000
		for packets := range slices.Chunk(scrambled, 7*ts.PacketSize) {
			d := datagram{packets, rest[:len(media(packets))]}
			rest, sequence = rest[len(d.clear):], sequence+1
			if scheme == "rtp" {
				d.bytes = append([]byte{0x80, 33, byte(sequence >> 8), byte(sequence), 11: 0}, packets...)
			}
			if len(datagrams) < 5 || len(rest) == 0 || random.IntN(100) > 0 {
				datagrams = append(datagrams, d)
			}
		}
		inOrder := slices.Clone(datagrams)
		for i := 5; i < len(datagrams)-2; i++ {
			if random.IntN(100) == 0 {
				datagrams[i], datagrams[i+1] = datagrams[i+1], datagrams[i]
			}
		}
		if scheme == "udp" { // only RTP can put them back
			inOrder = datagrams
		}
		var want []byte
		for _, d := range inOrder {
			want = append(want, d.clear...)
		}

		port := freePort()
		descrambler := listening(t, "descrambler", "--decoder", decoder, "-i", local(scheme, port))
		conn, err := net.DialUDP("udp", nil, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		for i, d := range datagrams {
			if _, err := conn.Write(d.bytes); err != nil {
				t.Fatal(err)
			}
			// Stay within the smallest socket buffer, and never wait inside a swapped pair.
			if i%40 == 39 && bytes.Equal(d.bytes, inOrder[i].bytes) {
				eventually(t, "the descrambler has read what was sent", func() bool { return queued(port) == 0 })
			}
		}
		if got := descrambler.ends(clear); !bytes.Equal(got, want) {
			t.Errorf("%s: %d media packets came out, which are not the %d that got through", scheme, len(got)/ts.PacketSize, len(want)/ts.PacketSize)
		}
	}
}

func TestRestartedScramblerIsFollowed(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"udp", "rtp", "srt"} {
		headend, decoder, _ := demoKeys(t)
		port := freePort()
		descrambler := listening(t, "descrambler", "--decoder", decoder, "-i", strings.Replace(local(scheme, port), "//", "//@", 1))
		b := tstest.Builder{Services: []tstest.Service{tstest.TV(1, 0x100)}}
		for range 3 {
			from := len(b.Bytes)
			send(t, b.Play(1500 * time.Millisecond)[from:], "--headend", headend, "--crypto-period", "1s", "-o", local(scheme, port)+"?pace=0")
			descrambler.ends(b.Bytes)
		}
		if got := descrambler.stop(syscall.SIGINT).stdout.Bytes(); !bytes.Equal(media(got), media(b.Bytes)) {
			t.Errorf("%s: the media of three runs did not all come back", scheme)
		}
	}
}

func TestFileSentToTheNetworkTakesItsOwnTime(t *testing.T) {
	t.Parallel()
	url, stream := local("udp", freePort()), programme(0x100, time.Second)
	descrambler := listening(t, "descrambler", "--cw", cw, "-i", url)
	start := time.Now()
	command(t, "scrambler", "--cw", cw, "-i", share(t, t.TempDir()+"/a.ts", stream), "-o", url).succeeds()
	if took := time.Since(start); took < 900*time.Millisecond {
		t.Errorf("a second of stream was sent in %v", took)
	}
	if !bytes.Equal(descrambler.ends(stream), media(stream)) {
		t.Error("the media has changed")
	}
}
