package filter

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/internal/transport"
	"github.com/keyladder/keyladder/ts"
)

// stopPatience is how long a pipeline gets to write what it holds once it is told to stop.
const stopPatience = 3 * time.Second

// A Job takes a stream from src to dst, and passes its pipeline to [Filter.Follow].
type Job func(ctx context.Context, dst io.Writer, src io.Reader) error

// Run takes the input through job to the output. When ctx ends, so does the
// input. The output may not be one of keyPaths, or a key file in one of them.
func (f *Filter) Run(ctx context.Context, job Job, keyPaths ...string) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	options := transport.Options{Log: f.Log, Bitrate: int(f.Bitrate), MaxDelay: f.maxDelay}
	in, err := transport.OpenInputs(ctx, f.input.orStandard(), options)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := transport.OpenOutputs(ctx, f.output.orStandard(), in, options)
	if err != nil {
		return err
	}
	watch := newMonitor(f, in, out)
	err = refuseKeyFiles(out, append(keyPaths, f.cw.path, f.bissID.path))
	if err == nil {
		err = watch.start()
	}
	if err != nil {
		out.Close()
		return err
	}
	if in.Network() {
		f.Log.Info("waiting for the stream", "input", in.String(), "output", out.String())
	}
	err = f.pump(ctx, job, in, stoppingWriter{out, stop})
	watch.stop()

	totals := watch.report()
	if ctx.Err() != nil {
		f.Log.Info("stopped", "reason", context.Cause(ctx).Error())
		if errors.Is(err, ts.ErrEmpty) {
			err = nil
		}
	}
	switch {
	case errors.Is(err, report.ErrIncomplete):
		err = cli.Incomplete(err)
	case errors.Is(err, ts.ErrEmpty):
		err = cli.Hint(err, "check "+in.String()+", or name another input with -i")
	case errors.Is(err, ts.ErrNotTransport):
		err = cli.Hint(err, "convert it with ffmpeg -i IN -c copy -f mpegts OUT.ts")
	}
	if cli.Status(err) == cli.StatusIncomplete || totals.PacketsOut > 0 || err == nil && totals.PacketsIn > 0 {
		f.console.Flush()
		f.summarize(totals, in, out, time.Since(watch.started), err)
	}
	return err
}

// pump runs the job and closes out, or gives up on both if they outlast ctx for too long.
func (f *Filter) pump(ctx context.Context, job Job, in io.Reader, out io.WriteCloser) error {
	runCtx, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	result := make(chan error, 1)
	go func() {
		err := job(runCtx, out, in)
		if closeErr := out.Close(); closeErr != nil && (err == nil || errors.Is(err, report.ErrIncomplete)) {
			err = closeErr
		}
		result <- err
	}()
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-result:
		return err
	case <-time.After(stopPatience):
		return fmt.Errorf("the last packets could not be written within %v of the stop, and are lost; check that the output is being read", stopPatience)
	}
}

// A stoppingWriter ends the input when the output's reader goes away, so that
// the pipeline still finishes and gives its verdict.
type stoppingWriter struct {
	*transport.Output
	stop context.CancelCauseFunc
}

func (w stoppingWriter) Write(p []byte) (int, error) {
	n, err := w.Output.Write(p)
	if errors.Is(err, transport.ErrReaderGone) {
		w.stop(err)
		return len(p), nil
	}
	return n, err
}
