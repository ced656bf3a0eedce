package main

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/keyladder/keyladder/internal/cli"
)

func openInput(c call, path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(c.InOrStdin()), nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, checkPath(err)
	}
	return file, nil
}

// fileIn lets a folder stand for the file of that name in it.
func fileIn(path, name string) string {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return filepath.Join(path, name)
	}
	return path
}

// checkPath adds the likely fix to the error of a file that is not there.
func checkPath(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return cli.Hint(err, "check the path")
	}
	return err
}

func inputName(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}
