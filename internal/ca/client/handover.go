package client

import (
	"path/filepath"
	"strings"

	"github.com/keyladder/keyladder/emm"
)

func learnedBeside(cardPath string) string {
	return strings.TrimSuffix(cardPath, filepath.Ext(cardPath)) + learnedSuffix
}

// WriteHandover writes a card file, and beside it what the card has learned.
func WriteHandover(path string, card *emm.Card) error {
	// First, since a running descrambler reads both as soon as the card changes.
	if learned := card.Learned(); len(learned) > 0 {
		if err := mergeLearned(learnedBeside(path), card.Bytes(), learned); err != nil {
			return err
		}
	}
	return WriteCard(path, card)
}

// ReadHandover reads a card file, and teaches the card what lies beside it, if anything does.
func ReadHandover(path string) (*emm.Card, error) {
	card, err := ReadCard(path)
	if err != nil {
		return nil, err
	}
	learned, _ := readLearned(learnedBeside(path)) // the EMMs make up for a damaged file
	teach(card, learned)
	return card, nil
}
