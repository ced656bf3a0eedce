package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/inspect"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/transport"
	"github.com/keyladder/keyladder/ts"
)

type inspection struct {
	console    *cli.Console
	json       bool
	page       string
	decoder    string
	chipSocket string
	duration   time.Duration
}

func newInspectCommand(console *cli.Console) *cobra.Command {
	job := &inspection{console: console}
	cmd := &cobra.Command{
		Use:   "inspect [IN]",
		Short: "Describe a stream's services, keys, ECMs and EMMs, and find its faults",
		Long: `Describe a stream's services, keys, ECMs and EMMs, and find its faults.

IN is a path, - for standard input (the default), or a udp://, rtp:// or srt://
URL. The report comes at the end of the stream, after --duration, or at Ctrl-C.
Findings do not change the exit status; it is 3 if --decoder cannot open a service.`,
		Example: `  casctl inspect scrambled.ts
  casctl inspect scrambled.ts --decoder keys/decoder --html report.html
  casctl inspect udp://239.1.1.1:1234 --duration 30s --json`,
		Args: arguments(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			location := "-"
			if len(args) == 1 {
				location = args[0]
			}
			if err := job.checkUsage(location); err != nil {
				return usage(cmd, err.Error())
			}
			return job.run(cmd.Context(), location, cmd.OutOrStdout())
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&job.json, "json", false, "write JSON in place of text")
	flags.StringVar(&job.page, "html", "", "also write a page with timelines to `FILE`")
	flags.StringVar(&job.decoder, "decoder", "", "check each step of the ladder with the decoder in `DIR`, which is left unchanged")
	flags.StringVar(&job.chipSocket, "chip-socket", "", "reach the decoder's chip at the Unix socket `PATH`")
	flags.DurationVar(&job.duration, "duration", 0, "stop after this `TIME`, such as 30s")
	return cmd
}

func (job *inspection) checkUsage(location string) error {
	switch {
	case job.duration < 0:
		return errors.New("--duration cannot be negative")
	case job.chipSocket != "" && job.decoder == "":
		return errors.New("--chip-socket needs --decoder")
	case job.page == "-":
		return errors.New("--html needs the name of a file")
	case location == "-" && human.IsTerminal(os.Stdin):
		return errors.New("no input was named, and none is piped in")
	}
	return nil
}

// checkPage refuses, before a long inspection, a page that could not or must not be written.
func (job *inspection) checkPage() error {
	if _, err := os.Stat(filepath.Dir(job.page)); err != nil {
		return cli.Hint(fmt.Errorf("cannot write %s: %w", job.page, errors.Unwrap(err)), "make its folder first")
	}
	info, err := os.Stat(job.page)
	if err != nil {
		return nil
	}
	if !info.Mode().IsRegular() {
		return cli.Usagef("%s is not an ordinary file; give --html a name such as report.html", job.page)
	}
	// A slip such as "casctl inspect --html recording.ts" must not cost a recording or a key.
	file, err := os.Open(job.page)
	if err != nil {
		return err
	}
	defer file.Close()
	head, err := io.ReadAll(io.LimitReader(file, 4096))
	namedPage := strings.HasPrefix(strings.ToLower(filepath.Ext(job.page)), ".htm") && !bytes.Contains(head, []byte{0})
	if len(head) > 0 && head[0] != '<' && !namedPage {
		return cli.Usagef("%s exists and is not a page; give --html a name such as report.html", job.page)
	}
	return err
}

func (job *inspection) run(ctx context.Context, location string, out io.Writer) error {
	if job.page != "" {
		if err := job.checkPage(); err != nil {
			return err
		}
	}
	report, readErr := job.read(ctx, location)
	if report == nil {
		return readErr
	}
	write := report.WriteText
	if job.json {
		write = report.WriteJSON
	}
	// The page goes first, so that a pager that quits early does not cost it.
	pageErr := job.writePage(report)
	for _, err := range []error{write(out), pageErr, readErr} {
		if err != nil {
			return err
		}
	}
	return job.verdict(report)
}

func (job *inspection) read(ctx context.Context, location string) (*inspect.Report, error) {
	options := inspect.Options{Limit: job.duration, Explain: cli.Explain}
	if job.decoder != "" {
		client, err := client.Open(job.decoder, client.Options{ChipSocket: job.chipSocket, ReadOnly: true, Log: job.console.Logger()})
		if err != nil {
			return nil, err
		}
		defer client.Close()
		options.Decoder = client
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	input, err := transport.OpenInput(ctx, location, transport.Options{Log: job.console.Logger()})
	if err != nil {
		return nil, err
	}
	defer input.Close()
	if job.duration > 0 && input.Size() == 0 {
		// Stream time stands still while a live input is silent.
		defer time.AfterFunc(job.duration, stop).Stop()
	}
	if input.Network() && job.duration == 0 {
		job.console.Logger().Info("inspecting until Ctrl-C", "input", input.String())
	}
	progress := job.console.Progress("inspecting")
	defer progress.Done()
	options.Input = input.String()
	options.Progress = func() { progress.Set(int64(input.Bytes.Load()), input.Size()) }

	report, err := inspect.Run(input, options)
	switch {
	case errors.Is(err, ts.ErrEmpty) && input.Network():
		err = fmt.Errorf("nothing came from %s; check the address, and that the sender is running", input)
	case errors.Is(err, ts.ErrEmpty):
		err = fmt.Errorf("%s: %w; check the program that writes it", input, err)
	case errors.Is(err, ts.ErrNotTransport):
		err = fmt.Errorf("%s: %w; other containers can be converted with ffmpeg -i FILE -c copy -f mpegts", input, err)
	}
	return report, err
}

func (job *inspection) writePage(report *inspect.Report) error {
	if job.page == "" {
		return nil
	}
	var page bytes.Buffer
	if err := report.WriteHTML(&page); err != nil {
		return err
	}
	return keyfile.Replace(job.page, page.Bytes(), keyfile.Public)
}

// verdict names the first step of the ladder that fails.
func (job *inspection) verdict(report *inspect.Report) error {
	tried := false
	for _, service := range report.Services {
		if service.Ladder != nil && !service.Ladder.OK {
			step := service.Ladder.Last()
			return cli.Incomplete(fmt.Errorf("service 0x%04X fails at the step %q: %s", service.ID, step.Name, step.Problem))
		}
		tried = tried || service.Ladder != nil
	}
	if job.decoder != "" && !tried {
		job.console.Logger().Warn("no service is scrambled, so the decoder was not tried")
	}
	return nil
}
