package operator

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// ErrGoneBack is the refusal of a database that is older than one which has been in use.
var ErrGoneBack = errors.New("the head-end's database has gone back to an earlier state, in which cancelled cards are valid and card numbers would be given out twice")

// A Mark is how far a head-end's counters have come. None of them ever falls, so
// a database that is behind a mark has gone back. Marks are kept outside it: in a
// file beside the key file, and in the memory of running scramblers.
type Mark struct {
	Revision     int64             `json:"revision"`
	NextCard     emm.CardNumber    `json:"next_card"`
	NextPackage  int               `json:"next_package"`
	Generation   uint32            `json:"generation"`
	OldestSender uint32            `json:"oldest_sender"`
	Emergencies  uint64            `json:"emergencies"`
	Epochs       map[uint16]uint32 `json:"epochs"`
}

func (s *state) mark(revision int64) Mark {
	m := Mark{revision, s.NextCard, s.NextPackage, s.newest().Number, s.OldestSender, s.Emergencies, map[uint16]uint32{}}
	for _, p := range s.packages {
		m.Epochs[p.ID] = p.Epoch
	}
	return m
}

// Behind reports whether some counter is lower than in another mark.
func (m Mark) Behind(other Mark) bool {
	for id, epoch := range m.Epochs {
		if epoch < other.Epochs[id] {
			return true
		}
	}
	return m.Revision < other.Revision || m.NextCard < other.NextCard || m.NextPackage < other.NextPackage ||
		m.Generation < other.Generation || m.OldestSender < other.OldestSender || m.Emergencies < other.Emergencies
}

// highest returns the higher of each counter.
func (m Mark) highest(other Mark) Mark {
	epochs := map[uint16]uint32{}
	maps.Copy(epochs, m.Epochs)
	for id, epoch := range other.Epochs {
		epochs[id] = max(epochs[id], epoch)
	}
	return Mark{
		max(m.Revision, other.Revision), max(m.NextCard, other.NextCard), max(m.NextPackage, other.NextPackage),
		max(m.Generation, other.Generation), max(m.OldestSender, other.OldestSender), max(m.Emergencies, other.Emergencies), epochs,
	}
}

// Leave writes the mark into a database that is behind it, for every other program to find.
func (m Mark) Leave(tx *store.Tx) error {
	text, _ := json.Marshal(m) // every field has a JSON form
	return tx.AddHighWater(text)
}

// branchSecret is drawn when a head-end is made anew from a backup. It gives the copy a mark
// of its own: with the same one, a trial of a backup would leave the original behind.
const branchSecret = "branch"

func branchOf(secrets store.Secrets) string {
	secret, restored := secrets[branchSecret]
	if !restored {
		return ""
	}
	digest := sha256.Sum256(secret[:])
	return fmt.Sprintf("-%x", digest[:4])
}

const markSuffix = ".mark"

// markStem has the id in it, since several head-ends may share a key file.
func (s *state) markStem(keyFile string) string { return fmt.Sprintf("%s.%s", keyFile, s.ID) }

func (s *state) markPath(keyFile string) string { return s.markStem(keyFile) + s.branch + markSuffix }

// furthestMark returns how far any copy of the head-end is known to have come.
func (s *state) furthestMark(keyFile string) Mark {
	dir, stem := filepath.Split(s.markStem(keyFile))
	furthest := readMark(s.markPath(keyFile))
	files, _ := os.ReadDir(cmp.Or(dir, ".")) // as in save, this only notices less
	for _, file := range files {
		if strings.HasPrefix(file.Name(), stem) && strings.HasSuffix(file.Name(), markSuffix) {
			furthest = furthest.highest(readMark(dir + file.Name()))
		}
	}
	return furthest
}

// ReadMarkOf returns the mark of a head-end, for a reader to check a later transaction
// against. Within that one, a writer could have moved the mark past what it sees.
func ReadMarkOf(ctx context.Context, db *store.DB) (m Mark, err error) {
	err = db.View(ctx, func(tx *store.Tx) error {
		s, err := loadState(tx)
		if err == nil {
			m = readMark(s.markPath(db.KeyFile()))
		}
		return err
	})
	return m, err
}

// readMark returns zero if there is no such file, or if a power cut has left half of one.
func readMark(path string) Mark {
	var m Mark
	if text, err := os.ReadFile(path); err != nil || json.Unmarshal(text, &m) != nil {
		return Mark{}
	}
	return m
}

// save does not wait for the disk, and cannot fail the change that it follows: an
// older mark, or none in a folder that is read-only, only notices less.
func (m Mark) save(path string) {
	file, err := os.CreateTemp(filepath.Dir(path), ".mark")
	if err != nil {
		return
	}
	defer os.Remove(file.Name())
	// It holds no secret, and a scrambler may run as another user.
	if errors.Join(json.NewEncoder(file).Encode(m), file.Chmod(0o644), file.Close()) == nil {
		_ = os.Rename(file.Name(), path)
	}
}

// highWater returns the highest of a mark and of those that were left in the database.
func highWater(tx *store.Tx, known Mark) (Mark, error) {
	left, err := tx.HighWater()
	for _, text := range left {
		var m Mark
		if json.Unmarshal(text, &m) == nil {
			known = known.highest(m)
			// Whoever left it saw more than this database holds, however far that has come since.
			known.Revision = max(known.Revision, tx.Revision()+1)
		}
	}
	return known, err
}

// checkMark refuses a database that has gone back.
func (s *state) checkMark(tx *store.Tx, known Mark) error {
	high, err := highWater(tx, known)
	if err == nil && s.mark(tx.Revision()).Behind(high) {
		return fault.RekeyAfterRestore.Mends(ErrGoneBack)
	}
	return err
}

// hasGoneBack reports whether changes would be refused.
func (h *Headend) hasGoneBack(ctx context.Context) (bool, error) {
	known, err := ReadMarkOf(ctx, h.db)
	if err == nil {
		err = h.view(ctx, func(tx *store.Tx, s *state) error { return s.checkMark(tx, known) })
	}
	if errors.Is(err, ErrGoneBack) {
		return true, nil
	}
	return false, err
}

// catchUp moves the counters past those of a lost state, so that no card number or
// epoch gets a second meaning. It returns the last generation that was in use.
func (s *state) catchUp(tx *store.Tx, known Mark) (generation uint32, err error) {
	high, err := highWater(tx, known)
	own := s.mark(tx.Revision())
	if err != nil || !own.Behind(high) {
		return own.Generation, err
	}
	high = high.highest(own)
	s.NextCard, s.NextPackage, s.OldestSender, s.Emergencies = high.NextCard, high.NextPackage, high.OldestSender, high.Emergencies
	for _, p := range s.packages {
		p.Epoch = high.Epochs[p.ID]
	}
	return high.Generation, tx.CatchUp(high.Revision)
}
