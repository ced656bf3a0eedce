package feed_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/klad"
)

func TestDatabaseThatHasGoneBack(t *testing.T) {
	t.Parallel()
	for name, markSurvives := range map[string]bool{"the database alone": true, "with its key file": false} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, filepath.Join(t.TempDir(), "headend"))
			stays, leaver := w.newViewer(klad.X25519, "all"), w.newViewer(klad.X25519, "all")
			w.ok(os.CopyFS(w.Location+".backup", os.DirFS(w.Location)))
			s := w.newStation(0, nil, stays, leaver)
			lost := w.newViewer(klad.X25519)
			w.cancel(leaver)
			s.play(3*time.Second, stays)

			w.Headend.Close()
			w.ok(errors.Join(os.Rename(w.Location, w.Location+".newer"), os.Rename(w.Location+".backup", w.Location)))
			w.Headend = must(operator.Open(w.Context(), w.Location, w.Options))
			if !markSurvives {
				w.ok(os.Remove(must(filepath.Glob(w.KeyFile() + ".*.mark"))[0]))
				s.play(2*time.Second, stays)
			}
			_, err := w.Issue(w.Context(), []klad.ChipID{stays.id()})
			if _, late := w.start(0, nil); !errors.Is(err, operator.ErrGoneBack) || !errors.Is(late, operator.ErrGoneBack) || !must(w.Status(w.Context())).GoneBack {
				t.Errorf("a change gave %v, and a new scrambler %v", err, late)
			}
			s.play(3*time.Second, stays)
			if s.wantOnAir(1, 2); leaver.failure == nil || len(s.Feed.Health().Faults()) != 1 {
				t.Errorf("the cancelled card says %v, and the scrambler %v", leaver.failure, s.Feed.Health().Faults())
			}

			w.ok(w.Rekey(w.Context()))
			w.cancel(leaver)
			next := s.join(w.newViewer(klad.X25519, "all"))
			s.play(6*time.Second, stays)
			if next.card.Info().Number <= lost.card.Info().Number || next.failure != nil || leaver.failure == nil || s.Feed.Health().Faults() != nil {
				t.Errorf("after the re-key: card %d says %v, the cancelled one %v, and the scrambler %v", next.card.Info().Number, next.failure, leaver.failure, s.Feed.Health().Faults())
			}
			s.wantOnAir(1, 4)
		})
	}
}
