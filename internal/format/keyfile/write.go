package keyfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// The modes of files.
const (
	Secret fs.FileMode = 0o600
	Public fs.FileMode = 0o644
)

// Create writes a new file, whole or not at all. If the file exists it is left
// alone, and the error is [fs.ErrExist].
func Create(path string, content []byte, mode fs.FileMode) error {
	return CreateWith(path, mode, writing(content))
}

// CreateWith is Create for content that fill writes.
func CreateWith(path string, mode fs.FileMode, fill func(io.Writer) error) error {
	return write(path, mode, fill, func(temp string) error {
		err := os.Link(temp, path)
		if err == nil || errors.Is(err, fs.ErrExist) {
			return err
		}
		// FAT and some network file systems have no hard links.
		if _, err := os.Lstat(path); err == nil {
			return fs.ErrExist
		}
		return os.Rename(temp, path)
	})
}

// Replace writes a file, which holds either its old content or the new at every
// moment.
func Replace(path string, content []byte, mode fs.FileMode) error {
	return ReplaceWith(path, mode, writing(content))
}

// ReplaceWith is Replace for content that fill writes bit by bit. If fill fails,
// its error is returned as it is.
func ReplaceWith(path string, mode fs.FileMode, fill func(io.Writer) error) error {
	return write(path, mode, fill, func(temp string) error { return os.Rename(temp, path) })
}

// ReplaceVia is Replace for a library that wants a path. fill is given that of an empty file.
func ReplaceVia(path string, mode fs.FileMode, fill func(temp string) error) error {
	return ReplaceWith(path, mode, func(w io.Writer) error { return fill(w.(namedWriter).temp.Name()) })
}

func writing(content []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	}
}

// write fills a temporary file beside path, which publish then gives its name.
func write(path string, mode fs.FileMode, fill func(io.Writer) error, publish func(temp string) error) error {
	dir, prefix := filepath.Dir(path), "."+filepath.Base(path)+".tmp"
	temp, err := os.CreateTemp(dir, prefix)
	if err != nil {
		return writeError(path, err)
	}
	defer os.Remove(temp.Name())
	defer temp.Close()
	if err := fill(namedWriter{temp, path}); err != nil {
		return err
	}
	if mode != Secret {
		_ = temp.Chmod(mode) // a file system without modes refuses, and loses nothing by it
	}
	if err := cmp.Or(temp.Sync(), temp.Close()); err != nil {
		return writeError(path, err)
	}
	if err := publish(temp.Name()); err != nil {
		return writeError(path, err)
	}
	syncDir(dir)
	removeLeftovers(dir, prefix)
	return nil
}

type namedWriter struct {
	temp *os.File
	path string
}

func (w namedWriter) Write(p []byte) (int, error) {
	n, err := w.temp.Write(p)
	if err != nil {
		err = writeError(w.path, err)
	}
	return n, err
}

// writeError names the user's file in place of the temporary one.
func writeError(path string, err error) error {
	if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return fmt.Errorf("cannot write %s: %w", path, err)
}

// syncDir makes a new name last through a power cut, on the systems that can.
func syncDir(dir string) {
	if d, err := os.Open(dir); err == nil {
		_ = d.Sync()
		d.Close()
	}
}

// removeLeftovers deletes the temporary files of writers that were killed.
func removeLeftovers(dir, prefix string) {
	d, err := os.Open(dir)
	if err != nil {
		return
	}
	defer d.Close()
	// A bounded look keeps writing cheap in a folder of a million cards.
	entries, _ := d.ReadDir(256)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), prefix) {
			continue
		}
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > time.Hour {
			os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}
