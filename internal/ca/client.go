package ca

import "github.com/keyladder/keyladder/klad"

// A Client is a CA client with its chip. It is called from one goroutine at a
// time, but for the Flush of its batches.
type Client interface {
	// Handles reports whether it has a card with the CA_system_id.
	Handles(systemID uint16) bool
	// HandleEMM reports whether the ECMs on air are now worth another try.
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
	// Unnumbered is set if the ECM holds an even and an odd key, and does not say
	// which is in use. Current is then the even key, Next the odd one, and Period 0.
	// Such an ECM may change at any time in a period, and stay on air into the next.
	Unnumbered bool
}

// A BreakWatcher is a [Client] whose ECMs give wrong keys, and no error, when it
// has missed an EMM.
type BreakWatcher interface {
	// Break says that the input may have lost much, or be another. ECMs then fail
	// until an EMM has shown what still holds.
	Break()
}

// A Batch collects payloads for the chip, and descrambles them in place at Flush.
type Batch interface {
	Add(slot klad.Slot, payload []byte)
	Flush() error
}
