package textfile

import (
	"bytes"
	"io"
	"os"
)

// ReadTrimmed returns the text of a small file, without empty lines and indentation.
func ReadTrimmed(path string) ([]byte, error) {
	const maxSize = 1 << 20
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(NewReader(io.LimitReader(file, maxSize)))
	if err != nil {
		return nil, err
	}
	var clean []byte
	for line := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' }) {
		clean = append(append(clean, bytes.TrimSpace(line)...), '\n')
	}
	return clean, nil
}
