package client

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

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
	// What an earlier card learned means nothing to this one, and goes at the next save.
	return keyfile.Replace(stem+cardSuffix, EncodeCard(card), keyfile.Secret)
}

// keepAsPrevious lets a replaced card open its recordings, and carry the picture
// until the new one has its keys.
func keepAsPrevious(stem string, card *emm.Card) error {
	learned, _ := readLearned(stem + learnedSuffix) // the EMMs make up for a damaged file
	if err := keyfile.Replace(stem+previousMark+learnedSuffix, keyfile.Encode(learnedKind, slices.Concat(learned...)), keyfile.Secret); err != nil {
		return err
	}
	return keyfile.Replace(stem+previousMark+cardSuffix, EncodeCard(card), keyfile.Secret)
}

// EncodeCard returns the text of a card file.
func EncodeCard(card *emm.Card) []byte { return keyfile.Encode(cardKind, card.Bytes()) }

// ReadCard reads a card file.
func ReadCard(path string) (*emm.Card, error) {
	data, err := keyfile.Read(path, cardKind)
	if err != nil {
		return nil, err
	}
	card, err := emm.ParseCard(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; have the card issued again", path, err)
	}
	return card, nil
}
