package csa

// Batch collects payloads and scrambles or descrambles them together. The zero
// value is ready for use. A Batch belongs to one goroutine at a time.
type Batch struct {
	lanes []lane
}

type lane struct {
	key     *Key
	payload []byte
}

// Add queues a payload. Payloads in one batch must not overlap.
func (b *Batch) Add(key *Key, payload []byte) {
	b.lanes = append(b.lanes, lane{key, payload})
}

// Scramble scrambles the queued payloads in place and empties the batch.
func (b *Batch) Scramble() { b.run((*Key).Scramble) }

// Descramble descrambles the queued payloads in place and empties the batch.
func (b *Batch) Descramble() { b.run((*Key).Descramble) }

func (b *Batch) run(one func(*Key, []byte)) {
	for _, l := range b.lanes {
		one(l.key, l.payload)
	}
	clear(b.lanes)
	b.lanes = b.lanes[:0]
}

// Kernel names the code that batches run on this processor.
func Kernel() string { return "portable" }
