package simulcrypt

import (
	"encoding/hex"
	"fmt"
	"log/slog"
	"strings"
	"sync"

	"github.com/keyladder/keyladder/internal/format/textfile"
)

const maxCriteriaSize = 4096

// criteria are access criteria: fixed, or in a file that may change at any time.
type criteria struct {
	path string

	mu    sync.Mutex
	bytes []byte
}

// parseCriteria reads hex digits, or @FILE. Its error says what the value must be.
func parseCriteria(text string) (*criteria, error) {
	if path, isFile := strings.CutPrefix(text, "@"); isFile && path != "" {
		return &criteria{path: path}, nil
	}
	bytes, ok := decodeCriteria(text)
	if !ok {
		return nil, fmt.Errorf("pairs of hex digits, for at most %d bytes, or @FILE", maxCriteriaSize)
	}
	return &criteria{bytes: bytes}, nil
}

func decodeCriteria(text string) ([]byte, bool) {
	digits := strings.Join(strings.Fields(strings.ToLower(text)), "")
	bytes, err := hex.DecodeString(strings.TrimPrefix(digits, "0x"))
	return bytes, err == nil && len(bytes) <= maxCriteriaSize
}

// load refuses an empty file, which is what an editor leaves for a moment.
func (c *criteria) load() error {
	if c == nil || c.path == "" {
		return nil
	}
	text, err := textfile.ReadTrimmed(c.path)
	if err != nil {
		return fmt.Errorf("cannot read the access criteria: %w", err)
	}
	bytes, ok := decodeCriteria(string(text))
	if !ok || len(bytes) == 0 {
		return fmt.Errorf("%s holds no access criteria; write pairs of hex digits, for 1 to %d bytes", c.path, maxCriteriaSize)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.bytes = bytes
	return nil
}

// current gives the last good criteria while the file is faulty.
func (c *criteria) current(log *slog.Logger) []byte {
	if c == nil {
		return nil
	}
	if err := c.load(); err != nil {
		log.Warn("the access criteria stay as they were", "cause", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.bytes
}
