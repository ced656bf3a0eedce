package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/transport/playout"
)

const standardStream = "-"

var errEmptyPath = fault.Invalidf(`a path is empty; give a file, a URL, or "-" for standard input or output`)

func (in *Input) openFile(ctx context.Context, path string, maxDelay time.Duration) error {
	file := os.Stdin
	in.name = "standard input"
	if path == "" {
		return errEmptyPath
	}
	if path != standardStream {
		var err error
		in.name = path
		if file, err = openUnlessDone(ctx, path); err != nil {
			return fileError("read", path, err)
		}
	}
	info, err := file.Stat()
	switch {
	case err != nil:
		err = fileError("read", in.name, err)
	case info.IsDir():
		err = fmt.Errorf("the input %s is a folder; name a transport stream in it", in.name)
	case human.IsTerminal(file):
		err = fault.Invalidf("the input is a terminal; name a file or URL, or pipe a transport stream in")
	}
	if err != nil {
		file.Close()
		return err
	}
	in.file = info
	var source io.ReadCloser = file
	if !in.regular() {
		source, err = newPipeReader(ctx, file, maxDelay, &in.drained)
	}
	in.source = fileReader{source, ctx}
	return err
}

// A fileReader ends with its context. A file or pipe loses nothing, so it has no breaks to tell of.
type fileReader struct {
	io.ReadCloser
	ctx context.Context
}

func (r fileReader) Read(p []byte) (int, error) {
	if r.ctx.Err() != nil {
		return 0, io.EOF
	}
	n, err := r.ReadCloser.Read(p)
	if err != nil && r.ctx.Err() != nil {
		err = io.EOF
	}
	return n, err
}

func (fileReader) event() playout.Event { return playout.Event{} }

// openUnlessDone gives up on a named pipe that is still without a writer when ctx ends.
func openUnlessDone(ctx context.Context, path string) (*os.File, error) {
	type result struct {
		file *os.File
		err  error
	}
	opened := make(chan result, 1)
	go func() {
		file, err := os.Open(path)
		opened <- result{file, err}
	}()
	select {
	case r := <-opened:
		return r.file, r.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (out *Output) prepareFile(path string, in *Input) error {
	w := &fileWriter{Counters: &out.Counters, name: path}
	var err error
	switch path {
	case "":
		return errEmptyPath
	case standardStream:
		w.name = "standard output"
		if err := w.adopt(os.Stdout); err != nil {
			return err
		}
		out.file, err = os.Stdout.Stat()
	default:
		if out.file, err = os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			// Say so now: a live input may be long in coming.
			_, err = os.Stat(filepath.Dir(path))
		}
	}
	out.name, out.sink = w.name, w
	switch {
	case err != nil:
		return fileError("write", w.name, err)
	case out.file == nil:
	case out.file.IsDir():
		return fmt.Errorf("the output %s is a folder; name a file in it", path)
	case out.file.Mode()&(fs.ModeCharDevice|fs.ModeSocket) == 0 && out.Overwrites(in.file):
		return fault.Invalidf("the input and the output are the same file (%s); write to another file", in)
	}
	return nil
}

// Overwrites reports whether writing would change the given file.
func (out *Output) Overwrites(file fs.FileInfo) bool { return os.SameFile(out.file, file) }

// A fileWriter opens its file at the first write.
type fileWriter struct {
	*Counters
	name string
	file *os.File
}

func (w *fileWriter) adopt(file *os.File) error {
	if human.IsTerminal(file) {
		return fault.NameOutput.Mends(fault.Invalidf("the output is a terminal, and a transport stream is binary"))
	}
	growPipe(file)
	w.file = file
	return nil
}

func (w *fileWriter) Write(p []byte) (int, error) {
	if w.file == nil {
		file, err := os.OpenFile(w.name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
		if err != nil {
			return 0, fileError("write", w.name, err)
		}
		if err := w.adopt(file); err != nil {
			file.Close()
			return 0, err
		}
	}
	n, err := w.file.Write(p)
	w.Bytes.Add(uint64(n))
	if isBrokenPipe(err) {
		return n, ErrReaderGone
	}
	return n, fileError("write", w.name, err)
}

func (w *fileWriter) Close() error {
	if w.file == nil {
		return nil
	}
	return fileError("write", w.name, w.file.Close())
}

func fileError(verb, name string, err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if name != human.Redact(name) {
		name = human.RedactArgument(name)
	}
	err = fmt.Errorf("cannot %s %s: %w", verb, name, err)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w; check the path", err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; check the permissions of the file and its folder", err)
	case isDiskFull(err):
		return fmt.Errorf("%w; free some space, or write elsewhere", err)
	}
	return err
}
