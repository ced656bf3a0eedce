package main

import "slices"

// hoist moves each gate up to where it can take over the register of an input
// that nothing else needs any more. That shortens the lives of its other inputs.
func hoist(values []*value) (order []*value) {
	readers := map[*value]int{}
	for _, v := range values {
		for _, in := range v.inputs() {
			readers[in]++
		}
	}
	for _, v := range values {
		ready, free := 0, len(order)
		for _, in := range v.inputs() {
			readers[in]--
			ready = max(ready, slices.Index(order, in)+1)
			if v.isGate && readers[in] == 0 && in.loaded == nil {
				free = min(free, lastMention(order, in)+1)
			}
		}
		order = slices.Insert(order, max(ready, free), v)
	}
	return order
}

func lastMention(order []*value, wanted *value) int {
	for i, v := range slices.Backward(order) {
		if v == wanted || slices.Contains(v.inputs(), wanted) {
			return i
		}
	}
	return -1
}
