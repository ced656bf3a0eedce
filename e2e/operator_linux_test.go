package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// feed starts the process with a pipe that stays open, and writes stream to it.
func (p *process) feed(stream []byte) io.WriteCloser {
	p.t.Helper()
	stdin, err := p.StdinPipe()
	if err != nil {
		p.t.Fatal(err)
	}
	p.start()
	if _, err := stdin.Write(stream); err != nil {
		p.t.Fatal(err)
	}
	return stdin
}

func TestSignalEndsARunThatWaitsForInput(t *testing.T) {
	t.Parallel()
	stream := programme(0x100, time.Second)
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		scrambler := command(t, "scrambler", "--cw", cw)
		scrambler.feed(stream)
		eventually(t, "all that was read is written", func() bool { return len(media(scrambler.stdout.Bytes())) == len(media(stream)) })
		if scrambler.stop(signal).says("250 packets scrambled"); len(scrambler.stdout.Bytes())%ts.PacketSize != 0 {
			t.Error("the output ends inside a packet")
		}
	}
	for _, url := range []string{local("udp", freePort()), local("srt", freePort()), local("srt", freePort()) + "?mode=listener"} {
		out := filepath.Join(t.TempDir(), "out.ts")
		listening(t, "descrambler", "--cw", cw, "-i", url, "-o", out).stop(syscall.SIGTERM)
		if _, err := os.Stat(out); err == nil {
			t.Errorf("%s: an output was made though nothing came", url)
		}
	}
}

func TestSignalEndsARunThatWaitsForItsOutput(t *testing.T) {
	t.Parallel()
	command(t, "scrambler", "--cw", cw, "-i", clipPath(t), "-o", local("srt", freePort())).start().
		says("waiting for an SRT receiver").stop(syscall.SIGINT).says(" 0 out")

	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	defer w.Close()
	scrambler := command(t, "scrambler", "--cw", cw, "-i", share(t, t.TempDir()+"/a.ts", programme(0x100, time.Minute)))
	scrambler.Stdout = w
	scrambler.start()
	eventually(t, "the pipe is full", func() bool {
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(w.Fd()), Events: unix.POLLOUT}}, 0)
		return ready == 0 && err == nil
	})
	scrambler.signal(syscall.SIGTERM).exits(1).says("could not be written")
}

func TestClosedPipeEndsARunWhoseInputGoesOn(t *testing.T) {
	t.Parallel()
	scrambler, head := command(t, "scrambler", "--cw", cw), command(t, "head", "-c", "188")
	stdin, err := scrambler.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	pipe(t, scrambler, head)
	for stream := programme(0x100, time.Second); err == nil; {
		_, err = stdin.Write(stream)
	}
	scrambler.exits(0).says("closed the pipe").says("packets scrambled")
}

// terminal returns a pseudo-terminal, and what is shown on it.
func terminal(t *testing.T) (*os.File, *transcript) {
	t.Helper()
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	check(err)
	check(unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)
	check(err)
	tty, err := os.OpenFile(fmt.Sprintf("/dev/pts/%d", number), os.O_RDWR|unix.O_NOCTTY, 0)
	check(err)
	t.Cleanup(func() { tty.Close() })
	var screen transcript
	go func() {
		defer master.Close()
		_, _ = io.Copy(&screen, master)
	}()
	return tty, &screen
}

func TestTerminalGetsNoStream(t *testing.T) {
	t.Parallel()
	tty, _ := terminal(t)
	p := command(t, "scrambler", "--cw", cw, "-i", clipPath(t))
	p.Stdout = tty
	p.start().exits(2).says("output is a terminal")
	command(t, "descrambler", "--cw", cw, "-i", clipPath(t), "-o", tty.Name()).start().exits(2).says("output is a terminal")
	p = command(t, "descrambler", "--cw", cw)
	p.Stdin = tty
	p.start().exits(2).says("input is a terminal")
}

func TestTerminalShowsProgress(t *testing.T) {
	t.Parallel()
	url := local("udp", freePort())
	for _, run := range []struct {
		args []string
		want string
	}{
		{[]string{"descrambler", "--cw", cw, "-i", url}, `\d+s  \d+ kbit/s  1 of 1 service descrambled`},
		{[]string{"scrambler", "--cw", cw, "-i", clipPath(t), "-o", url}, `scrambler \[#+-+\] +\d+%  \d+s left`},
	} {
		tty, screen := terminal(t)
		p := command(t, run.args[0], run.args[1:]...)
		p.Stderr, p.Env = tty, []string{"TERM=xterm"}
		p.start()
		eventually(t, "the status line is drawn", func() bool { return strings.Contains(screen.String(), "\r ") })
		defer eventually(t, "the screen shows "+run.want, func() bool { return regexp.MustCompile(run.want).Match(screen.Bytes()) })
	}
}

// get fetches a page from the address that the process has announced.
func (p *process) get(path string) (status int, body string) {
	p.t.Helper()
	address := regexp.MustCompile(`address=([\d.:]+)`).FindStringSubmatch(p.says("serving /metrics").stderr.String())[1]
	response, err := http.Get("http://" + address + path)
	if err != nil {
		p.t.Fatal(err)
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		p.t.Fatal(err)
	}
	return response.StatusCode, string(content)
}

func (p *process) serves(path string, status int, text string) {
	p.t.Helper()
	eventually(p.t, fmt.Sprintf("%s gives %d and %q", path, status, text), func() bool {
		got, body := p.get(path)
		return got == status && strings.Contains(body, text)
	})
}

func TestMetricsAndHealth(t *testing.T) {
	t.Parallel()
	headend, _, stranger := demoKeys(t)
	clip := readFile(t, clipPath(t))
	scrambler := command(t, "scrambler", "--headend", headend, "--crypto-period", "2s", "--metrics", "127.0.0.1:0")
	stdin := scrambler.feed(clip)
	for _, line := range []string{
		fmt.Sprintf("keyladder_input_packets_total %d\n", len(clip)/ts.PacketSize),
		`keyladder_service_key_changes_total{service="0x0001"} 5`,
		`keyladder_service_info{name="Test Card",service="0x0001"} 1`,
		"process_resident_memory_bytes",
	} {
		scrambler.serves("/metrics", http.StatusOK, line)
	}

	descrambler := command(t, "descrambler", "--decoder", stranger, "--metrics", "0")
	descrambler.feed(scrambler.stdout.Bytes())
	descrambler.serves("/healthz", http.StatusServiceUnavailable, "not entitled")
	descrambler.serves("/metrics", http.StatusOK, `keyladder_service_healthy{service="0x0001"} 0`)

	scrambler.serves("/healthz", http.StatusServiceUnavailable, "nothing has been read or written")
	if _, err := stdin.Write(clip); err != nil {
		t.Fatal(err)
	}
	scrambler.serves("/healthz", http.StatusOK, "ok")
	if bytes.ContainsRune(scrambler.stderr.Bytes(), '\r') {
		t.Error("a status line was drawn on a pipe")
	}
}

func TestServiceThatIsOnlyListedIsHealthyUnlessNamed(t *testing.T) {
	t.Parallel()
	b := tstest.Builder{Services: []tstest.Service{tstest.TV(0x100, 0x100), tstest.TV(0x200, 0x200)}}
	stream := tstest.Only(b.Play(12*time.Second), 0, 0x100, 0x101, 0x102)
	for healthy, choice := range [][]string{{"--service", "0x100", "--service", "0x200"}, nil} {
		scrambler := command(t, "scrambler", append(choice, "--cw", cw, "--metrics", "0")...)
		stdin := scrambler.feed(stream)
		eventually(t, "all that was read is written", func() bool { return len(media(scrambler.stdout.Bytes())) == len(media(stream)) })
		scrambler.serves("/metrics", http.StatusOK, fmt.Sprintf(`keyladder_service_healthy{service="0x0200"} %d`, healthy))
		if _, body := scrambler.get("/healthz"); strings.Contains(body, "no PMT") != (healthy == 0) {
			t.Errorf("with %q, /healthz says %q", choice, body)
		}
		stdin.Close()
		scrambler.says("it has no PMT")
	}
}

func TestStoppingHidesNoFailure(t *testing.T) {
	t.Parallel()
	headend, _, stranger := demoKeys(t)
	scrambled := send(t, programme(0x100, 12*time.Second), "--headend", headend).stdout.Bytes()

	descrambler := command(t, "descrambler", "--decoder", stranger)
	descrambler.feed(scrambled)
	descrambler.says("packets stay scrambled").signal(syscall.SIGINT).exits(3)

	descrambler = command(t, "descrambler", "--decoder", stranger)
	descrambler.Stdin = bytes.NewReader(scrambled)
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	r.Close()
	descrambler.Stdout = w
	descrambler.start().exits(3).says("closed the pipe").says("not entitled")
}

func TestMemoryStaysUnder64MiBWithTheHoldFull(t *testing.T) {
	t.Parallel()
	headend, _, _ := demoKeys(t)
	b := tstest.Builder{Services: []tstest.Service{tstest.TV(0x100, 0x100)}}
	b.Sections(0, tstest.PAT(0, b.Services...)) // the video waits for a PMT that never comes
	for len(b.Bytes) < 28<<20 {
		b.PES(0x101, 0xE0, b.PCRField(), 100)
	}
	scrambler := command(t, "scrambler", "--headend", headend, "--metrics", "0")
	scrambler.feed(b.Bytes)
	for range 400 { // each leaves garbage
		scrambler.get("/metrics")
	}
	_, status, _ := strings.Cut(string(readFile(t, fmt.Sprintf("/proc/%d/status", scrambler.Process.Pid))), "VmHWM:")
	var peak int
	if _, err := fmt.Sscan(status, &peak); err != nil || peak < 24<<10 || peak > 64<<10 {
		t.Errorf("the peak is %d KiB, %v; want between the hold's 24 MiB and 64 MiB", peak, err)
	}
}
