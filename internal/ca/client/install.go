package client

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/klad"
)

// CheckFolder says whether a card for a chip may go into dir. The folder need
// not hold the chip, which may be in another process or on another machine, but
// it must not hold a different one.
func CheckFolder(dir string, chip klad.ChipID) error {
	if err := checkIsFolder(dir); err != nil {
		return err
	}
	switch key, err := readPublic(dir); {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case key.ID() != chip:
		return fmt.Errorf("%s holds chip %v, not %v; give that chip's own decoder folder", dir, key.ID(), chip)
	}
	return nil
}

// InstallCard puts a card into a decoder folder, ahead of any other from the
// same head-end. A descrambler that is running takes it up.
func InstallCard(dir string, card *emm.Card) error {
	if err := CheckFolder(dir, card.Info().Chip); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Join(dir, cardsFolder), 0o700); err != nil {
		return err
	}
	stem := filepath.Join(dir, cardsFolder, card.Info().Headend.String())
	if earlier, err := ReadCard(stem + cardSuffix); err == nil && earlier.Info().Number != card.Info().Number && earlier.Info().Chip == card.Info().Chip {
		if err := keepAsPrevious(stem, earlier); err != nil {
			return err
		}
	}
	// What an earlier card learned means nothing to this one, and goes at the first save.
	return WriteHandover(stem+cardSuffix, card)
}

// keepAsPrevious lets a replaced card open its recordings, and carry the picture
// until the new one has its keys.
func keepAsPrevious(stem string, card *emm.Card) error {
	learned, _ := readLearned(stem + learnedSuffix) // the EMMs make up for a damaged file
	if err := writeLearned(stem+previousMark+learnedSuffix, learned); err != nil {
		return err
	}
	return WriteCard(stem+previousMark+cardSuffix, card)
}

// WriteCard writes a card file, whole or not at all.
func WriteCard(path string, card *emm.Card) error {
	return keyfile.ReplaceWith(path, keyfile.Secret, func(w io.Writer) error { return emm.WriteCard(w, card) })
}

// ReadCard reads a card file.
func ReadCard(path string) (*emm.Card, error) {
	card, err := keyfile.ReadWith(path, emm.ReadCard)
	if errors.Is(err, klad.ErrMalformed) || errors.Is(err, klad.ErrVersion) {
		err = fmt.Errorf("%w; have the card issued again", err)
	}
	return card, err
}
