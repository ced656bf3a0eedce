// Package client is the CA client of a decoder folder. It hands EMMs to the
// cards, keeps what they learn, and turns ECMs into keys inside the chip.
package client

import (
	"cmp"
	"errors"
	"io/fs"
	"log/slog"
	"slices"
	"sync"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/chipsocket"
	"github.com/keyladder/keyladder/klad"
)

// Options are the choices of [Open].
type Options struct {
	// ChipSocket is where the chip runs as a process of its own. If it is empty
	// the client reads chip.key.
	ChipSocket string
	// ReadOnly keeps the client from saving what it learns.
	ReadOnly bool
	Log      *slog.Logger
}

// chip is a klad.Chip, in this process or behind a socket.
type chip interface {
	Key() klad.ChipKey
	Pair(sender klad.SenderKey, blob []byte) error
	Load(slot klad.Slot, m klad.KeyMessage) error
}

// Client is a ca.Client.
type Client struct {
	dir      string
	readOnly bool
	log      *slog.Logger

	chip      chip
	newBatch  func() ca.Batch
	closeChip func()
	freeSlots []klad.Slot

	mu    sync.Mutex
	cards []*heldCard

	files   map[string]fs.FileInfo // the card files at the last scan
	closing chan struct{}
	syncing sync.WaitGroup
}

var _ ca.Client = (*Client)(nil)

// Open starts the client of a decoder folder. To have no card is no error here:
// [Client.OpenECM] says so when it matters.
func Open(dir string, opts Options) (*Client, error) {
	c := &Client{
		dir:      dir,
		readOnly: opts.ReadOnly,
		log:      cmp.Or(opts.Log, slog.New(slog.DiscardHandler)),
		closing:  make(chan struct{}),
	}
	if err := c.openChip(opts.ChipSocket); err != nil {
		return nil, err
	}
	if err := c.scan(); err != nil {
		c.closeChip()
		return nil, err
	}
	for slot := klad.Slot(klad.SlotCount); slot > 0; slot-- {
		c.freeSlots = append(c.freeSlots, slot-1)
	}
	c.syncing.Go(c.keepInSync)
	return c, nil
}

func (c *Client) openChip(socket string) error {
	if socket == "" {
		local, err := OpenChip(c.dir)
		c.chip, c.closeChip = local, func() {}
		c.newBatch = func() ca.Batch { return local.NewBatch() }
		return err
	}
	if err := checkIsFolder(c.dir); err != nil {
		return err
	}
	remote, err := chipsocket.Dial(socket)
	c.chip, c.closeChip = remote, remote.Close
	c.newBatch = func() ca.Batch { return remote.NewBatch() }
	return err
}

// Close saves what the cards have learned. A failure to save is a warning and no
// error, since the stream has lost nothing by it.
func (c *Client) Close() error {
	select {
	case <-c.closing:
	default:
		close(c.closing)
		c.syncing.Wait()
		c.closeChip()
	}
	return nil
}

// Handles reports whether a card has this CA_system_id.
func (c *Client) Handles(systemID uint16) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.ContainsFunc(c.cards, func(h *heldCard) bool { return h.Info().SystemID == systemID })
}

// HandleEMM reports whether a card learned something from a section.
func (c *Client) HandleEMM(section []byte) (learned bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, held := range c.cards {
		switch news, err := held.Learn(section); {
		case news:
			held.unsaved, learned = true, true
		case err != nil && !errors.Is(err, klad.ErrMalformed) && !errors.Is(err, klad.ErrVersion):
			// Sections that do not parse may be another CA system's.
			c.log.Warn("refused an EMM for this card", "headend", held.Info().Headend.String(), "error", err)
		}
	}
	return learned
}

// OpenECM loads the keys of an ECM into the chip.
func (c *Client) OpenECM(section []byte) (ca.Keys, error) {
	keys, _, err := c.climb(section)
	return keys, err
}

// Release frees the slots that OpenECM took.
func (c *Client) Release(keys ca.Keys) {
	c.freeSlots = append(c.freeSlots, keys.Current)
	if keys.HasNext {
		c.freeSlots = append(c.freeSlots, keys.Next)
	}
}

// NewBatch returns a batch for one thread.
func (c *Client) NewBatch() ca.Batch { return c.newBatch() }
