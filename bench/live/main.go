// Live measures what scrambler and descrambler do to a stream that reaches them
// over UDP: the delay that they add, and whether they lose anything. A relay that
// only copies datagrams is measured beside them. Run it from the top of the
// project: go run ./bench/live
package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/spf13/pflag"
)

// ready is in the line that a program prints once its input is open.
const ready = "waiting for the stream"

type options struct {
	length time.Duration
	only   string
	bin    string
}

func main() {
	log.SetFlags(0)
	var o options
	pflag.DurationVar(&o.length, "time", 10*time.Second, "how long each program gets each stream")
	pflag.StringVar(&o.only, "stream", "", "measure only this stream: radio, multiplex or flood")
	pflag.StringVar(&o.bin, "bin", "", "the folder of the three commands (default: build them)")
	asRelay := pflag.Bool("relay", false, "be the relay, from -i to -o")
	in, out := pflag.StringP("input", "i", "", "the relay's input"), pflag.StringP("output", "o", "", "the relay's output")
	pflag.Parse()
	if *asRelay {
		log.Fatal(relay(*in, *out))
	}
	if err := run(o); err != nil {
		log.Fatal(err)
	}
}

func run(o options) error {
	dir, err := os.MkdirTemp("", "keyladder-live")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if o.bin == "" {
		o.bin = dir
		if err := execute(nil, nil, "go", "build", "-o", dir, "./cmd/..."); err != nil {
			return err
		}
	}
	keys := filepath.Join(dir, "keys")
	if err := execute(nil, nil, filepath.Join(o.bin, "casctl"), "demo", keys); err != nil {
		return err
	}
	scrambler := []string{filepath.Join(o.bin, "scrambler"), "--headend", filepath.Join(keys, "headend"), "--crypto-period", "2s"}
	descrambler := []string{filepath.Join(o.bin, "descrambler"), "--decoder", filepath.Join(keys, "decoder")}

	fmt.Println("| stream | program | packets | lost | median | 99th percentile | over the relay's | longest | CPU |")
	fmt.Println("| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: |")
	for _, kind := range streams {
		if o.only != "" && o.only != kind.name {
			continue
		}
		clear := kind.build(warmUp + o.length)
		scrambled := bytes.NewBuffer(make([]byte, 0, len(clear)+len(clear)/8))
		if err := execute(bytes.NewReader(clear), scrambled, scrambler...); err != nil {
			return err
		}
		var baseline time.Duration
		for _, t := range []trial{
			{"relay", []string{self, "--relay"}, clear, clear},
			{"scrambler", scrambler, clear, nil},
			{"descrambler", descrambler, scrambled.Bytes(), clear},
		} {
			r, err := t.measure(kind, warmUp+o.length)
			if err != nil {
				return fmt.Errorf("%s with %s: %w", t.name, kind.name, err)
			}
			if t.name == "relay" {
				baseline = r.percentile(99)
			}
			fmt.Printf("| %s, %s | %s | %s | %d | %s | %.0f%% |\n", kind.name, human.Bitrate(r.bitrate), t.name,
				human.Count(uint64(r.packets)), r.lost, r.delayColumns(baseline), 100*r.load)
		}
	}
	return nil
}

func execute(stdin io.Reader, stdout io.Writer, args ...string) error {
	var stderr bytes.Buffer
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, &stderr
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w\n%s", args[0], err, &stderr)
	}
	return nil
}

// launch starts a program and waits until it listens.
func launch(args []string, in, out string) (*exec.Cmd, error) {
	cmd := exec.Command(args[0], append(args[1:len(args):len(args)], "-i", in, "-o", out)...)
	stderr, err := cmd.StderrPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	lines := bufio.NewReader(stderr)
	for said := ""; !strings.Contains(said, ready); {
		line, err := lines.ReadString('\n')
		if said += line; err != nil {
			return nil, errors.Join(cmd.Wait(), errors.New(said))
		}
	}
	go func() { _, _ = io.Copy(os.Stderr, lines) }()
	return cmd, nil
}

// relay is the least that a program between two sockets can do.
func relay(in, out string) error {
	from, err := net.ListenPacket("udp", strings.TrimPrefix(in, "udp://"))
	if err != nil {
		return err
	}
	source := from.(*net.UDPConn)
	if err := source.SetReadBuffer(4 << 20); err != nil {
		return err
	}
	to, err := net.Dial("udp", strings.TrimPrefix(out, "udp://"))
	log.Print(ready)
	for datagram := make([]byte, 1500); err == nil; {
		var n int
		if n, err = source.Read(datagram); err == nil {
			_, err = to.Write(datagram[:n])
		}
	}
	return err
}
