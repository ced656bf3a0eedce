package ca

import "github.com/keyladder/keyladder/klad"

// A Client is a CA client with its chip. It is called from one goroutine at a
// time, but for the Flush of its batches.
type Client interface {
	// Handles reports whether it has a card with the CA_system_id.
	Handles(systemID uint16) bool
	// HandleEMM reports whether ECMs that failed are now worth another try.
	HandleEMM(section []byte) (learned bool)
	// OpenECM loads the ECM's keys into the chip. Its error tells the user which link is missing.
	OpenECM(section []byte) (Keys, error)
	// Release frees the slots. Payloads that a batch already holds still get the old key.
	Release(Keys)
	// NewBatch is called once for each thread.
	NewBatch() Batch
}

// Keys names the slots of the chip that one ECM has filled.
type Keys struct {
	Period        uint32
	Algorithm     klad.Algorithm
	Current, Next klad.Slot
	HasNext       bool
}

// A Batch collects payloads for the chip, and descrambles them in place at Flush.
type Batch interface {
	Add(slot klad.Slot, payload []byte)
	Flush() error
}
