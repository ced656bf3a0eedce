package bissca

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/internal/format/keyfile"
)

// MaxReceivers is the number of entries in all the tables that an EMM can have.
const MaxReceivers = (lastTableID - tableEMM + 1) * entriesPerTable

// A folder turns the key files in a directory into the list of receivers.
type folder struct {
	dir string
	log *slog.Logger

	files    map[string]keyFileState
	entitled []receiverFile // the longest entitled first
	missing  map[EKID]bool  // those of entitled that the last scan did not find
	refused  map[EKID]bool  // for want of room, at the last scan
}

type keyFileState struct {
	info fs.FileInfo // nil if the file is to be read again
	keys []PublicKey
	err  error
}

type receiverFile struct {
	PublicKey
	path string
}

// isLeftover reports whether a name is that of a hidden file or an editor's copy,
// which must not keep a removed receiver entitled.
func isLeftover(name string) bool {
	return strings.HasPrefix(name, ".") || strings.HasSuffix(name, "~") || strings.EqualFold(filepath.Ext(name), ".bak")
}

// scan returns the receivers, and what is wrong with the files. If the directory
// cannot be read, it fails and changes nothing.
func (f *folder) scan() (receivers []PublicKey, faults []error, err error) {
	entries, err := os.ReadDir(f.dir)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot read the folder of BISS-CA receivers: %w", err)
	}
	files := map[string]keyFileState{}
	var found []receiverFile
	for _, entry := range entries {
		if isLeftover(entry.Name()) {
			continue
		}
		path := filepath.Join(f.dir, entry.Name())
		state := f.read(path)
		files[path] = state
		for _, key := range state.keys {
			found = append(found, receiverFile{key, path})
		}
		if state.err != nil {
			faults = append(faults, state.err)
		}
	}
	f.files = files
	f.dropMissing(found)
	if f.admit(found); len(f.refused) > 0 {
		faults = append(faults, fmt.Errorf("%s has %d receivers more than the %d that BISS-CA holds", f.dir, len(f.refused), MaxReceivers))
	}
	for _, r := range f.entitled {
		receivers = append(receivers, r.PublicKey)
	}
	return receivers, faults, nil
}

// read parses a file only when it has changed, and tells of each fault once.
func (f *folder) read(path string) keyFileState {
	before := f.files[path]
	var now keyFileState
	switch info, err := os.Stat(path); {
	case err != nil:
		now.err = err
	case !info.Mode().IsRegular():
	case before.info != nil && unchanged(before.info, info):
		return before
	default:
		now = f.parse(path, info)
	}
	if now.err != nil && (before.err == nil || before.err.Error() != now.err.Error()) {
		f.log.Warn("a BISS-CA receiver's key is left out", "error", now.err)
	}
	return now
}

func unchanged(a, b fs.FileInfo) bool {
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

func (f *folder) parse(path string, info fs.FileInfo) keyFileState {
	file, err := keyfile.ReadWith(path, ReadKeyFile)
	if len(file.Private) > 0 {
		f.log.Warn("a receiver's private key is in the scrambler's folder, which needs only the public one", "file", path)
	}
	if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		info = nil // permissions can be mended without changing the file
	}
	return keyFileState{info, file.Public, err}
}

// dropMissing waits for a second scan, so that a file that is being saved or
// renamed costs its receiver nothing.
func (f *folder) dropMissing(found []receiverFile) {
	missing := map[EKID]bool{}
	f.entitled = slices.DeleteFunc(f.entitled, func(r receiverFile) bool {
		switch {
		case slices.ContainsFunc(found, r.sameKey):
			return false
		case !f.missing[r.ID]:
			missing[r.ID] = true
			return false
		}
		f.log.Info("a BISS-CA receiver is no longer entitled", "ekid", r.ID.String(), "file", r.path)
		return true
	})
	f.missing = missing
}

// admit never lets a newcomer take the place of a receiver that is playing.
func (f *folder) admit(found []receiverFile) {
	refused := map[EKID]bool{}
	for _, r := range found {
		switch {
		case slices.ContainsFunc(f.entitled, r.sameKey):
		case len(f.entitled) < MaxReceivers:
			f.entitled = append(f.entitled, r)
			f.log.Info("a BISS-CA receiver is entitled", "ekid", r.ID.String(), "file", r.path)
		default:
			if refused[r.ID] = true; !f.refused[r.ID] {
				f.log.Warn("a BISS-CA receiver is left out, since the EMMs are full", "ekid", r.ID.String(), "file", r.path, "limit", MaxReceivers)
			}
		}
	}
	f.refused = refused
}

func (r receiverFile) sameKey(other receiverFile) bool { return r.ID == other.ID }
