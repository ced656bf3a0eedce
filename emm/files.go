package emm

import (
	"io"
	"slices"

	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/format/length"
)

const (
	cardKind    keyfile.Kind = "card"
	learnedKind keyfile.Kind = "learned state"
)

// WriteCard writes the text of a .card file: the card as it was issued, secrets
// and all. Give the file mode 0600.
func WriteCard(w io.Writer, card *Card) error {
	_, err := w.Write(keyfile.Encode(cardKind, card.Bytes()))
	return err
}

// ReadCard reads the text of a .card file. An editor or a mailer may have changed
// its encoding, line ends and wrapping. Errors never quote the text.
func ReadCard(r io.Reader) (*Card, error) {
	data, err := keyfile.One(r, cardKind)
	if err != nil {
		return nil, err
	}
	return ParseCard(data)
}

// WriteLearned writes the text of a .learned file, for the EMMs that [Card.Learned] returned.
func WriteLearned(w io.Writer, sections [][]byte) error {
	_, err := w.Write(keyfile.Encode(learnedKind, slices.Concat(sections...)))
	return err
}

// ReadLearned returns the EMMs in the text of a .learned file, for [Card.Learn].
func ReadLearned(r io.Reader) ([][]byte, error) {
	data, err := keyfile.One(r, learnedKind)
	if err != nil {
		return nil, err
	}
	var sections [][]byte
	for {
		section, rest, ok := length.CutSection(data)
		if !ok {
			return sections, nil
		}
		sections, data = append(sections, section), rest
	}
}
