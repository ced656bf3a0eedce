package stream

// preludeOver plays the prelude, if there is one, as far as it goes for now.
func (e *Engine) preludeOver() bool {
	if e.Prelude != nil && e.Prelude() {
		e.Prelude = nil
	}
	return e.Prelude == nil
}

// Pad lets out null packets that stand for none of the input's.
func (e *Engine) Pad(count int) {
	for range count {
		e.Out.Append(nullPacket)
	}
}
