package transport

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
)

const standardStream = "-"

var errEmptyPath = cli.Usagef(`a path is empty; give a file, a URL, or "-" for standard input or output`)

func (in *Input) openFile(path string) error {
	file := os.Stdin
	in.name = "standard input"
	if path == "" {
		return errEmptyPath
	}
	if path != standardStream {
		var err error
		in.name = path
		if file, err = openUnlessDone(in.ctx, path); err != nil {
			return fileError("read", path, err)
		}
	}
	info, err := file.Stat()
	switch {
	case err != nil:
		err = fileError("read", in.name, err)
	case info.IsDir():
		err = fmt.Errorf("the input %s is a folder; name a transport stream in it", in.name)
	case cli.IsTerminal(file):
		err = cli.Usagef("the input is a terminal; name a file or URL, or pipe a transport stream in")
	}
	if err != nil {
		file.Close()
		return err
	}
	in.file, in.source = info, file
	if !in.regular() {
		in.source, err = newPipeReader(in.ctx, file, &in.drained)
	}
	return err
}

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
		return cli.Usagef("the input and the output are the same file (%s); write to another file", in)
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
	if cli.IsTerminal(file) {
		return cli.Usagef("the output is a terminal, and a transport stream is binary; give -o FILE, or pipe it to a player")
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
		return cli.Hint(err, "check the path")
	case errors.Is(err, fs.ErrPermission):
		return cli.Hint(err, "check the permissions of the file and its folder")
	case isDiskFull(err):
		return cli.Hint(err, "free some space, or write elsewhere")
	}
	return err
}
