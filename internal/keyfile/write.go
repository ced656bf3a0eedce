package keyfile

import (
	"errors"
	"fmt"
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
	return write(path, content, mode, func(temp string) error {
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
	return write(path, content, mode, func(temp string) error { return os.Rename(temp, path) })
}

// write makes a temporary file beside path, which publish gives its name.
func write(path string, content []byte, mode fs.FileMode, publish func(temp string) error) error {
	dir, prefix := filepath.Dir(path), "."+filepath.Base(path)+".tmp"
	temp, err := os.CreateTemp(dir, prefix)
	if err != nil {
		return writeError(path, err)
	}
	defer os.Remove(temp.Name())
	if err := fill(temp, content, mode); err != nil {
		return writeError(path, err)
	}
	if err := publish(temp.Name()); err != nil {
		return writeError(path, err)
	}
	syncDir(dir)
	removeLeftovers(dir, prefix)
	return nil
}

func fill(file *os.File, content []byte, mode fs.FileMode) error {
	defer file.Close()
	if _, err := file.Write(content); err != nil {
		return err
	}
	if mode != Secret {
		_ = file.Chmod(mode) // a file system without modes refuses, and loses nothing by it
	}
	return file.Sync()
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
