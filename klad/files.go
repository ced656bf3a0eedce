package klad

import (
	"fmt"
	"io"

	"github.com/keyladder/keyladder/internal/format/keyfile"
)

const chipSecretKind keyfile.Kind = "chip secret key"

// WriteChipSecret writes the text of chip.key: what [NewChip] makes the chip
// from. Give the file mode 0600.
func WriteChipSecret(w io.Writer, kind ChipKind, secret Secret) error {
	if _, err := kind.kem(); err != nil {
		return err
	}
	_, err := w.Write(keyfile.Encode(chipSecretKind, append([]byte{byte(kind)}, secret[:]...)))
	return err
}

// ReadChipSecret reads the text of chip.key. An editor or a mailer may have
// changed its encoding, line ends and wrapping. Errors never quote the text.
func ReadChipSecret(r io.Reader) (ChipKind, Secret, error) {
	data, err := keyfile.One(r, chipSecretKind)
	if err != nil {
		return 0, Secret{}, err
	}
	if len(data) != 1+len(Secret{}) {
		return 0, Secret{}, fmt.Errorf("%s: %w", chipSecretKind, ErrMalformed)
	}
	kind := ChipKind(data[0])
	if _, err := kind.kem(); err != nil {
		return 0, Secret{}, err
	}
	return kind, Secret(data[1:]), nil
}

// WriteChipKey writes the text of chip.pub, for the authority to certify.
func WriteChipKey(w io.Writer, key ChipKey) error {
	if _, err := key.kind.kem(); err != nil {
		return err
	}
	_, err := w.Write(keyfile.Encode(keyfile.ChipPublicKey, key.Bytes()))
	return err
}

// ReadChipKey reads the text of chip.pub, as leniently as [ReadChipSecret].
func ReadChipKey(r io.Reader) (ChipKey, error) {
	data, err := keyfile.One(r, keyfile.ChipPublicKey)
	if err != nil {
		return ChipKey{}, err
	}
	return ParseChipKey(data)
}
