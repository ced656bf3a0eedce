package client

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/keyladder/keyladder/internal/format/keyfile"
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

const (
	secretKind  keyfile.Kind = "chip secret key"
	cardKind    keyfile.Kind = "card"
	learnedKind keyfile.Kind = "learned state"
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
	content := keyfile.Encode(secretKind, append([]byte{byte(kind)}, secret[:]...))
	if err := keyfile.Create(filepath.Join(dir, secretFile), content, keyfile.Secret); errors.Is(err, fs.ErrExist) {
		// Finish the work of a run that ended between the two files.
		if chip, err = OpenChip(dir); err != nil || chip.Key().Kind() != kind {
			return klad.ChipKey{}, taken
		}
	} else if err != nil {
		return klad.ChipKey{}, err
	}
	content = keyfile.Encode(keyfile.ChipPublicKey, chip.Key().Bytes())
	if err := keyfile.Create(filepath.Join(dir, publicFile), content, keyfile.Public); errors.Is(err, fs.ErrExist) {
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
	path := filepath.Join(dir, secretFile)
	data, err := keyfile.Read(path, secretKind)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s is not a decoder folder: it has no %s; give one made by casctl chip new or casctl demo", dir, secretFile)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%w; run as its owner, or have its owner run casctl chip serve", err)
	case err != nil:
		return nil, err
	case len(data) != 1+len(klad.Secret{}):
		return nil, fmt.Errorf("%s: %w; restore it from a copy", path, klad.ErrMalformed)
	}
	chip, err := klad.NewChip(klad.ChipKind(data[0]), klad.Secret(data[1:]))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return chip, nil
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
	path := filepath.Join(dir, publicFile)
	data, err := keyfile.Read(path, keyfile.ChipPublicKey)
	if err != nil {
		return klad.ChipKey{}, err
	}
	key, err := klad.ParseChipKey(data)
	if err != nil {
		return klad.ChipKey{}, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

func checkIsFolder(dir string) error {
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("the decoder folder %s does not exist; check the path, or make one with casctl chip new or casctl demo", dir)
	case err != nil:
		return err
	case !info.IsDir():
		return fmt.Errorf("%s is a file; give the decoder folder", dir)
	}
	return nil
}
