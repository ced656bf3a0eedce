package client

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/format/keyfile"
)

// syncInterval is how often the client saves what it has learned and looks for
// new cards. The disk is never touched on the path of a packet.
const syncInterval = 500 * time.Millisecond

// heldCard is a card in use.
type heldCard struct {
	*emm.Card
	path    string
	unsaved bool // guarded by Client.mu, like the card
	warned  bool // about the last save
}

func (h *heldCard) learnedPath() string {
	return learnedBeside(h.path)
}

// keepInSync runs until Close.
func (c *Client) keepInSync() {
	ticker := time.NewTicker(syncInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			c.save()
			if err := c.scan(); err != nil {
				c.log.Warn("cannot take up a new card", "error", err)
			}
		case <-c.closing:
			c.save()
			return
		}
	}
}

// scan brings the cards in use into line with the card files. It reports a file
// that it cannot use once, and not again until the file changes.
func (c *Client) scan() error {
	folder := filepath.Join(c.dir, cardsFolder)
	entries, err := os.ReadDir(folder)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var failure error
	seen := map[string]fs.FileInfo{}
	// Backward, so that a replaced card is in use under its new name before it goes under the old.
	for _, entry := range slices.Backward(entries) {
		path := filepath.Join(folder, entry.Name())
		if !strings.EqualFold(filepath.Ext(path), cardSuffix) || strings.HasPrefix(entry.Name(), ".") {
			continue
		}
		info, err := os.Stat(path)
		if err != nil {
			failure = err
			continue
		}
		seen[path] = info
		if before := c.files[path]; before != nil && os.SameFile(before, info) && before.ModTime().Equal(info.ModTime()) {
			continue
		}
		if err := c.takeUp(path); err != nil {
			failure = err
		}
	}
	c.files = seen
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cards = slices.DeleteFunc(c.cards, func(h *heldCard) bool { return seen[h.path] == nil })
	return failure
}

func (c *Client) takeUp(path string) error {
	card, err := ReadCard(path)
	if err != nil {
		return err
	}
	if chip := c.chip.Key().ID(); card.Info().Chip != chip {
		return fmt.Errorf("%s is a card for chip %v, and this decoder's chip is %v; remove it, and have one issued for this chip", path, card.Info().Chip, chip)
	}
	held := &heldCard{Card: card, path: path}
	sections, err := readLearned(held.learnedPath())
	if err != nil {
		c.log.Warn("cannot read what a card has learned; waiting for the EMMs to come round", "error", err)
	}
	teach(card, sections)

	c.mu.Lock()
	defer c.mu.Unlock()
	c.cards = append(slices.DeleteFunc(c.cards, func(h *heldCard) bool { return h.path == path }), held)
	// Of two cards from one head-end, the later one speaks first.
	slices.SortStableFunc(c.cards, func(a, b *heldCard) int { return int(b.Info().Number) - int(a.Info().Number) })
	return nil
}

func teach(card *emm.Card, sections [][]byte) {
	for _, section := range sections {
		// Those that the card refuses were meant for one that it has replaced.
		_, _ = card.Learn(section)
	}
}

// readLearned returns the EMMs in a file, and none if there is no file.
func readLearned(path string) ([][]byte, error) {
	sections, err := keyfile.ReadWith(path, emm.ReadLearned)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return sections, err
}

func writeLearned(path string, sections [][]byte) error {
	return keyfile.ReplaceWith(path, keyfile.Secret, func(w io.Writer) error { return emm.WriteLearned(w, sections) })
}

// save writes what the cards have learned. After a failure it tries again at
// the next call, and warns once.
func (c *Client) save() {
	if c.readOnly {
		return
	}
	type snapshot struct {
		card    []byte
		learned [][]byte
	}
	due := map[*heldCard]snapshot{}
	c.mu.Lock()
	for _, held := range c.cards {
		if held.unsaved {
			due[held], held.unsaved = snapshot{held.Bytes(), held.Learned()}, false
		}
	}
	c.mu.Unlock()

	maps.DeleteFunc(due, func(held *heldCard, s snapshot) bool {
		err := mergeLearned(held.learnedPath(), s.card, s.learned)
		if err != nil && !held.warned {
			c.log.Warn("cannot keep what the card has learned; the next start will wait for the EMMs again", "error", err)
		}
		held.warned = err != nil
		return err == nil
	})
	c.mu.Lock()
	defer c.mu.Unlock()
	for held := range due {
		held.unsaved = true
	}
}

// mergeLearned lets a copy of the card choose the newest from the file and from
// learned. So a descrambler that plays an old recording does not undo what
// another, in the same folder, has saved meanwhile.
func mergeLearned(path string, cardBytes []byte, learned [][]byte) error {
	card, err := emm.ParseCard(cardBytes)
	if err != nil {
		return err
	}
	saved, _ := readLearned(path) // a damaged file is replaced
	teach(card, saved)
	teach(card, learned)
	merged := card.Learned()
	if slices.EqualFunc(merged, saved, bytes.Equal) {
		return nil
	}
	return writeLearned(path, merged)
}
