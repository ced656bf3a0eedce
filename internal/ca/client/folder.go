package client

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/klad"
)

// The files in a decoder folder.
const (
	secretFile    = "chip.key"
	publicFile    = "chip.pub"
	cardsFolder   = "cards"
	cardSuffix    = ".card"
	learnedSuffix = ".learned"
	previousMark  = ".previous"
)

// NewDecoder makes a decoder folder with a new chip and no card.
func NewDecoder(dir string, kind klad.ChipKind) (klad.ChipKey, error) {
	secret := klad.NewSecret()
	chip, err := klad.NewChip(kind, secret)
	if err != nil {
		return klad.ChipKey{}, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return klad.ChipKey{}, err
	}
	taken := fmt.Errorf("%s holds a chip already, and keys are never overwritten; choose another folder", dir)
	if _, err := os.Lstat(filepath.Join(dir, publicFile)); err == nil {
		return klad.ChipKey{}, taken
	}
	writeSecret := func(w io.Writer) error { return klad.WriteChipSecret(w, kind, secret) }
	if err := keyfile.CreateWith(filepath.Join(dir, secretFile), keyfile.Secret, writeSecret); errors.Is(err, fs.ErrExist) {
		// Finish the work of a run that ended between the two files.
		if chip, err = OpenChip(dir); err != nil || chip.Key().Kind() != kind {
			return klad.ChipKey{}, taken
		}
	} else if err != nil {
		return klad.ChipKey{}, err
	}
	writeKey := func(w io.Writer) error { return klad.WriteChipKey(w, chip.Key()) }
	if err := keyfile.CreateWith(filepath.Join(dir, publicFile), keyfile.Public, writeKey); errors.Is(err, fs.ErrExist) {
		return klad.ChipKey{}, taken
	} else if err != nil {
		return klad.ChipKey{}, err
	}
	return chip.Key(), nil
}

// OpenChip returns the chip of a decoder folder.
func OpenChip(dir string) (*klad.Chip, error) {
	if err := checkIsFolder(dir); err != nil {
		return nil, err
	}
	chip, err := keyfile.ReadWith(filepath.Join(dir, secretFile), readChip)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fault.GiveDecoder.Mends(fmt.Errorf("%s is not a decoder folder: it has no %s", dir, secretFile))
	case errors.Is(err, fs.ErrPermission):
		return nil, fault.ReachChip.Mends(err)
	case errors.Is(err, klad.ErrMalformed):
		return nil, fmt.Errorf("%w; restore it from a copy", err)
	}
	return chip, err
}

func readChip(r io.Reader) (*klad.Chip, error) {
	kind, secret, err := klad.ReadChipSecret(r)
	if err != nil {
		return nil, err
	}
	return klad.NewChip(kind, secret)
}

// ChipKey returns the public key of a decoder folder's chip. It reads chip.key
// only if there is no chip.pub.
func ChipKey(dir string) (klad.ChipKey, error) {
	if err := checkIsFolder(dir); err != nil {
		return klad.ChipKey{}, err
	}
	key, err := readPublic(dir)
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	chip, err := OpenChip(dir)
	if err != nil {
		return klad.ChipKey{}, err
	}
	return chip.Key(), nil
}

func readPublic(dir string) (klad.ChipKey, error) {
	return keyfile.ReadWith(filepath.Join(dir, publicFile), klad.ReadChipKey)
}

func checkIsFolder(dir string) error {
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fault.MakeDecoder.Mends(fmt.Errorf("the decoder folder %s does not exist", dir))
	case err != nil:
		return err
	case !info.IsDir():
		return fmt.Errorf("%s is a file; give the decoder folder", dir)
	}
	return nil
}
