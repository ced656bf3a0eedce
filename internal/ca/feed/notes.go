package feed

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/operator/store"
)

const noteKind keyfile.Kind = "airing"

const noteSuffix = ".airing"

// notes is the folder with the reports of the scramblers on this machine that may
// only read one head-end. It is empty if there is no place for it.
type notes string

// notesOf tells a head-end from a copy of it elsewhere.
func notesOf(stateDir, location string, id ecm.HeadendID) notes {
	if stateDir = cmp.Or(stateDir, defaultStateDir()); stateDir == "" {
		return ""
	}
	if store.IsURL(location) {
		return notes(filepath.Join(stateDir, "airings", id.String()))
	}
	if absolute, err := filepath.Abs(location); err == nil {
		location = absolute
	}
	place := sha256.Sum256([]byte(location))
	return notes(filepath.Join(stateDir, "airings", fmt.Sprintf("%s-%x", id, place[:4])))
}

// defaultStateDir is systemd's for a service, and otherwise the user's.
func defaultStateDir() string {
	if dirs := filepath.SplitList(os.Getenv("STATE_DIRECTORY")); len(dirs) > 0 {
		return dirs[0]
	}
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "keyladder")
	}
	if home, err := os.UserHomeDir(); err == nil {
		return filepath.Join(home, ".local", "state", "keyladder")
	}
	return ""
}

func (n notes) path(run int64) string {
	return filepath.Join(string(n), fmt.Sprintf("%016x%s", run, noteSuffix))
}

// read returns the sealed reports that can be read. To lack one is safe.
func (n notes) read() (sealed [][]byte) {
	entries, _ := os.ReadDir(string(n))
	for _, entry := range entries {
		if !strings.HasSuffix(entry.Name(), noteSuffix) {
			continue
		}
		if data, err := keyfile.Read(filepath.Join(string(n), entry.Name()), noteKind); err == nil {
			sealed = append(sealed, data)
		}
	}
	return sealed
}

func (n notes) has(run int64) bool {
	_, err := os.Stat(n.path(run))
	return n != "" && err == nil
}

func (n notes) write(run int64, sealed []byte) error {
	if n == "" {
		return errors.New("the head-end may only be read, and this user has no home folder")
	}
	if err := os.MkdirAll(string(n), 0o700); err != nil {
		return err
	}
	return keyfile.Replace(n.path(run), keyfile.Encode(noteKind, sealed), keyfile.Secret)
}

func (n notes) remove(runs []int64) {
	for _, run := range runs {
		if n.has(run) {
			_ = os.Remove(n.path(run)) // one that stays only makes the next start more careful
		}
	}
}
